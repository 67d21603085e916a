"""A table of shared risk groups: find its header, and read each group's name and probability or rate.

A group may have one row, or a row for each of its members. `group_members` reads those.
"""

import re
from collections.abc import Sequence

import numpy as np

from reljax._formats.attributes.cells import looks_numeric, name_of, refuse_spreadsheet_error
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.names import FAILURE_KINDS, Heading, authority_of, is_stated, kind_of, meant
from reljax._formats.attributes.quantities import has_unit, meaning_of_quantity, record_use
from reljax._formats.attributes.roles import map_flag
from reljax._formats.attributes.units import HOUR, KILOMETRE, LENGTH, TIME
from reljax._formats.errors import FormatError
from reljax._formats.parsed import GroupFailure
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import (
    TOP_ROWS,
    CellRows,
    by_column,
    rows_below_header,
    with_units_in_header,
)
from reljax._formats.tables.end_names import ends_by_name
from reljax._formats.tables.group_members import lists_members

# The word for a group within another heading, as in p_group_fail.
_GROUP_WORD = re.compile(r"(?i)(shared.?)?(risk.?)?group|sr[ln]?g|duct")
# A bare "group" could be anything in a table of links, but here it names the groups.
_GROUP_HEADING = re.compile("groups?(id|name|number|no|nr)?")
# A group is an event, so its bare probability or frequency can only be that of failing.
_OF_AN_EVENT = {
    "p|prob|probability": "p_fail",
    "(annual|yearly).?(frequency|rate)": "annual failure rate",
    "(event.?|occurrence.?)?(frequency|freq|rate)|events|occurrences": "failure rate",
    "return.?period|recurrence(.?interval)?": "mtbf",
}
# The column that stands for the flag, in place of the table's own.
_STATED_HOURS = Heading("--group-repair-hours", "repair time (h)")
_GENERAL_HEADING = re.compile("id|name|label|code|event|hazard|risk")


def _names_groups(heading: str) -> bool:
    return kind_of(heading) == "group" or bool(_GROUP_HEADING.fullmatch(meant(heading)))


def _as_for_links(heading: str) -> str:
    """A heading of the failure model with the role that a table of links would call it by."""
    if is_stated(heading):
        return heading
    rest = _GROUP_WORD.sub("", heading).strip(" _-")
    for pattern, word in _OF_AN_EVENT.items():
        role = re.sub(f"(?i)^(?:{pattern})(?![a-z])", word, rest)
        if role != rest and kind_of(role) in FAILURE_KINDS:
            # A return period is in years, unless it says otherwise.
            return Heading(heading, "mtbf (year)" if role == "mtbf" else role)
    if rest != heading and kind_of(rest) in FAILURE_KINDS:
        return Heading(heading, rest)
    return heading


def _has_failure_heading(row: Sequence[str]) -> bool:
    return any(kind_of(_as_for_links(cell)) in FAILURE_KINDS for cell in row)


def is_group_header(row: Sequence[str]) -> bool:
    """Whether a row can be the header, in a table that is known to be one of groups."""
    if any(map(is_stated, row)):
        return True
    if len(row) < 2 or any(map(looks_numeric, row)):
        return False
    return _has_failure_heading(row) or any(map(lists_members, row)) or any(map(_names_groups, row))


def is_clearly_group_header(header: Sequence[str]) -> bool:
    """A stricter test, for a sheet of which only the name suggests that it holds groups."""
    # A table of links may have a column of groups too, but does not begin with it.
    if ends_by_name(header):
        return _names_groups(header[0])
    return _has_failure_heading(header) or any(kind_of(cell) == "group" for cell in header)


def group_header_row(rows: CellRows) -> int | None:
    """The position of the header of a table of groups, if these rows have one."""
    return next((i for i, row in enumerate(rows.cells[:TOP_ROWS]) if is_group_header(row)), None)


def parse_group_table(rows: CellRows, notes: list[str]) -> Columns:
    """The columns of a table of groups, with a cell for each row."""
    start = group_header_row(rows)
    if start is None:
        raise FormatError(
            "a table of groups needs a header, such as group,p_fail,links; for other names, pass such as "
            '--map "COLUMN=group"'
        )
    body = rows_below_header(rows, start, notes)
    if not body.cells:
        raise FormatError("there is a header but no groups", rows.lines[start])
    header, body = with_units_in_header(
        [_as_for_links(heading) for heading in rows.cells[start]], body, notes
    )
    cells = by_column(body, header, len(header), rows.lines[start])
    return Columns("group", cells, body.lines, may_be_blank=True, has_semicolons=rows.has_semicolons)


def group_names(table: Columns) -> list[str]:
    """The name of each row's group."""
    key = _key_column(table)
    table.use(key, "group", "group")
    names = [name_of(cell) for cell in table.cells[key]]
    for row, name in enumerate(names):
        refuse_spreadsheet_error(name, key, table.line(row))
        if not name:
            raise FormatError(f"{key!r} is empty; every row needs the name of its group", table.line(row))
    return names


def _key_column(table: Columns) -> str:
    """A column called "group", or else one such as "name", or else the first if it means nothing else."""
    headings = sorted(table.cells, key=authority_of, reverse=True)
    for heading in headings:
        if _names_groups(heading):
            return heading
    for heading in headings:
        if _GENERAL_HEADING.fullmatch(meant(heading)):
            return heading
    headings = list(table.cells)
    if headings and not kind_of(headings[0]) and not lists_members(headings[0]):
        return headings[0]
    raise FormatError(
        f"no column names the groups; call the one that does 'group', or pass {map_flag('COLUMN', 'group')}"
    )


def group_failures(table: Columns, names: Sequence[str], source: Source) -> dict[str, GroupFailure]:
    """How each group fails. Of a group's several rows, those that give a value must agree."""
    values = _row_failures(table, len(names), source)
    merged: dict[str, np.ndarray] = {}
    for row, (name, own) in enumerate(zip(names, values, strict=True)):
        # A blank is NaN, which neither differs from anything nor survives `fmax`.
        earlier = merged.get(name, own)
        if (abs(own - earlier) > 0).any():
            raise FormatError(f"group {name!r} has two rows with different values; keep one", table.line(row))
        merged[name] = np.fmax(earlier, own)
    return {name: GroupFailure(*own.tolist()) for name, own in merged.items()}


def _row_failures(table: Columns, num_rows: int, source: Source) -> np.ndarray:
    """(num_rows, 2) the `p_fail` and the repair hours of each row, NaN where it has none."""
    # A duct may have a rate by the km, and so a length.
    length_km = None
    for name in table.of_kind("length"):
        meaning = meaning_of_quantity(name)
        if length_km is None and has_unit(table, name, meaning):
            length_km = table.measured(name, meaning.unit, KILOMETRE, (LENGTH,)).values
            record_use(table, name, "length", meaning.unit)

    stated_hours = source.settings.group_repair_hours
    if stated_hours is not None:
        table = table.without(table.of_kind("repair", "duration"))
        table = table.with_column(_STATED_HOURS, [stated_hours] * num_rows)
    # `failures_of` would only note a fault in the repair times, so they are read once here to raise it.
    for name in table.of_kind("repair"):
        table.measured(name, HOUR, HOUR, (TIME,))

    found = failures_of(table, length_km, source)
    table.uses.pop(_STATED_HOURS, None)
    unknown = np.full(num_rows, np.nan)
    p_fail = unknown if found.p_fail is None else found.p_fail
    repair_hours = unknown if found.repair_hours is None else found.repair_hours
    return np.column_stack([p_fail, repair_hours])
