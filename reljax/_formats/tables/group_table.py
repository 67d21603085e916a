"""A table of shared risk groups: each one's probability or rate, and perhaps its members."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import BLANK, looks_numeric, require_whole, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failures import failures
from reljax._formats.attributes.names import FAILURE_KINDS, HOURS, KM, kind_of, meaning, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows, body, by_column, with_units
from reljax._formats.tables.ends import end_columns
from reljax._types import Value

_OWN_WORD = re.compile(r"(?i)(shared.?)?(risk.?)?group|sr[ln]?g|duct")  # as in p_group_fail
_KEY = re.compile("groups?(id|name|number|no|nr)?")
_ANY_KEY = re.compile("id|name|label|code|event|hazard|risk")
LINKS = re.compile(
    "(member|affected)?(link|edge|line|pipe|cable|fib(er|re)|span|branch(e)?|circuit)s?((id|name)s?)?\\d*"
)
NODES = re.compile("(member|affected)?(node|site|bus(e)?|station|junction|vertices)s?((id|name)s?)?\\d*")
MEMBERS = re.compile("members?((id|name)s?)?\\d*|affected|parts?|elements?|components?")


class Chances(NamedTuple):
    """NaN where the table has none."""

    p_fail: float
    repair_hours: float


def names_groups(heading: str) -> bool:
    return kind_of(heading) == "group" or bool(_KEY.fullmatch(simplified(heading)))


def _plain(heading: str) -> str:
    """Such as p_fail for p_group_fail. A bare "probability" is here the event's."""
    rest = _OWN_WORD.sub("", heading)
    if re.fullmatch("p|prob(ability)?", simplified(rest)):
        return "p_fail" + " %" * ("%" in heading)
    return rest.strip(" _-").replace("__", "_") if kind_of(rest) in FAILURE_KINDS else heading


def lists_members(heading: str) -> bool:
    return any(words.fullmatch(simplified(heading)) for words in (LINKS, NODES, MEMBERS))


def says_much_of_groups(row: Sequence[str]) -> bool:
    """Whether a header is that of a table of groups, in a sheet that nobody has said is one."""
    has_chances = any(kind_of(_plain(cell)) in FAILURE_KINDS for cell in row)
    return (
        names_groups(row[0])
        if end_columns(row)
        else has_chances or any(kind_of(cell) == "group" for cell in row)
    )


def is_group_header(row: Sequence[str]) -> bool:
    says = any(kind_of(_plain(cell)) in FAILURE_KINDS or lists_members(cell) for cell in row)
    return len(row) > 1 and (says or any(map(names_groups, row))) and not any(map(looks_numeric, row))


def group_header_row(rows: Rows) -> int | None:
    return next((i for i, row in enumerate(rows.cells[:SEARCHED]) if is_group_header(row)), None)


def group_table(rows: Rows, notes: list[str]) -> Columns:
    """Its columns, with a cell for each row."""
    if (start := group_header_row(rows)) is None:
        raise FormatError("a table of groups needs a header, such as group,p_fail,links")
    listed = body(rows, start + 1, rows.cells[start], notes)
    if not listed.cells:
        raise FormatError("there is a header but no groups", rows.lines[start])
    header, listed = with_units(rows.cells[start], listed, notes)
    cells = by_column(listed, list(map(_plain, header)), len(header), rows.lines[start])
    return Columns("group", cells, listed.lines, may_be_blank=True)


def name_of(cell: Value) -> str:
    """7.0 is group 7, as a spreadsheet stores it."""
    text = text_of(cell.get("name", cell.get("id")) if isinstance(cell, dict) else cell)
    return "" if text.casefold() in BLANK else re.sub(r"^(\d+)\.0+$", r"\1", text)


def group_names(table: Columns) -> list[str]:
    """Of each row."""
    keys = [
        *filter(names_groups, table.cells),
        *(x for x in table.cells if _ANY_KEY.fullmatch(simplified(x))),
    ]
    keys += [x for x in list(table.cells)[:1] if not kind_of(x) and not lists_members(x)]
    if not keys:
        raise FormatError("no column names the groups; call the one that does 'group'")
    table.uses[key := keys[0]] = "group"
    names = list(map(name_of, table.cells[key]))
    for row, name in enumerate(names):
        require_whole(name, key, table.line(row))
        if not name:
            raise FormatError(f"{key!r} is empty; every row needs the name of its group", table.line(row))
    return names


def chances_of(table: Columns, names: Sequence[str], source: Source) -> dict[str, Chances]:
    """A group may have a row for each member. Those that give it a value must agree."""
    lengths = [
        table.amounts(x, kind.scale, KM) for x in table.named("length") if (kind := meaning(x)) and kind.scale
    ]
    given = source.settings.group_repair_hours
    if given is not None:
        table = table.without(table.named("repair"))
        table = replace(table, cells={**table.cells, "repair_hours": [given] * len(names)})
    for name in table.named("repair"):  # a fault in it is an error here, with its line
        table.amounts(name, 1, HOURS)
    found = failures(table, lengths[0] if lengths else None, source)
    unknown = np.full(len(names), np.nan)
    values = np.column_stack([unknown if x is None else x for x in (found.p_fail, found.repair_hours)])
    result: dict[str, np.ndarray] = {}
    for row, (name, own) in enumerate(zip(names, values, strict=True)):
        if (abs(own - result.setdefault(name, own)) > 0).any():
            raise FormatError(f"group {name!r} has two rows with different values; keep one", table.line(row))
        result[name] = np.fmax(result[name], own)
    return {name: Chances(*own.tolist()) for name, own in result.items()}
