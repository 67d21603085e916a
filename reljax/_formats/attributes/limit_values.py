"""Find a table's column of capacities, supplies or sizes, and read it in the common unit."""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import BLANK, TRUTH_VALUES, text_of, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.common_unit import CommonUnit
from reljax._formats.attributes.limit_names import (
    SUPPLY_AMOUNTS,
    LimitName,
    limit_named,
    limit_role,
    unit_at_end,
)
from reljax._formats.attributes.names import Heading, authority_of, foremost, is_stated, meant, simplified
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.attributes.units import DEMANDS, NUMBER, ONE
from reljax._formats.errors import FormatError

_UNLIMITED = frozenset(["inf", "+inf", "infinity", "infinite", "unlimited", "∞"])
# These names are also those of a grade, a capacitance or a band of frequencies, so their use gets a note.
_DOUBTFUL = re.compile("(link|edge|line|pipe|cable)?(rating|cap)|bw")
_RATE_A = re.compile("(?i)rate[ _]?a")
_PLAIN = re.compile(r"\d+([.,]\d*)?([eE][-+]?\d+)?")
# No link fails more often than this, so a larger value is a rating.
_MOST_FAILURES_A_YEAR = 20


def with_supplies_told_from_sources(columns: Columns) -> Columns:
    """A column "supply" of yes and no marks the sources. One of amounts gets a role that does not."""
    headings = []
    for name in columns.cells:
        if meant(name) == "supply" and _holds_more_than_ticks(columns, name):
            name = Heading(name, SUPPLY_AMOUNTS, authority=authority_of(name))
        headings.append(name)
    return columns.with_headings(headings)


def with_ratings_told_from_rates(columns: Columns) -> Columns:
    """MATPOWER's rate_a may also mean "failure rate a year". Its values and neighbours tell which."""
    headings = []
    for name in columns.cells:
        if not isinstance(name, Heading) and _RATE_A.fullmatch(name) and _holds_ratings(columns, name):
            name = Heading(name, "capacity")
        headings.append(name)
    return columns.with_headings(headings)


def _holds_ratings(columns: Columns, name: str) -> bool:
    numbers = [float(text.replace(",", ".")) for text in columns.sample(name) if _PLAIN.fullmatch(text)]
    has_sibling = "rateb" in map(simplified, columns.cells)
    return has_sibling or max(numbers, default=0) > _MOST_FAILURES_A_YEAR


def _holds_more_than_ticks(columns: Columns, name: str) -> bool:
    words = set(map(word_of, columns.sample(name)))
    others = words - TRUTH_VALUES.keys()
    has_ticks = any(not word.isdigit() for word in words - others)
    return not has_ticks and replace(columns, cells={name: list(others)}).holds_amounts(name)


def limit_column(columns: Columns, role: str) -> str | None:
    """The best column for this role: the user's, or else one whose unit is known, or else the plainest."""
    names = [name for name in columns.cells if _reading(name, role) and name not in columns.uses]
    names = [name for name in names if is_stated(name) or columns.holds_amounts(name)]

    def preference(name: str) -> tuple[bool, bool, bool]:
        reading = _reading(name, role)
        is_unknown = reading is not None and bool(reading.unknown_unit)
        return is_unknown, bool(_DOUBTFUL.fullmatch(meant(name))), not meant(name).startswith(role)

    return min(foremost(names), key=preference, default=None)


def _reading(name: str, role: str) -> LimitName | None:
    if not isinstance(name, Heading):
        return limit_named(name, role)
    word, reading = limit_role(name.role) or ("", LimitName())
    # In a table of units, any of the three words is their size.
    if word != role and not (word and role == "size"):
        return None
    return reading if reading.unit or reading.unknown_unit else LimitName(unit_at_end(name))


def limits_in(columns: Columns, name: str, role: str, common: CommonUnit) -> np.ndarray:
    """(rows,) limits in the common unit: NaN for a blank, and infinity where a cell says so."""
    reading = _reading(name, role) or LimitName()
    if reading.unknown_unit:
        raise FormatError(
            f"the unit of {name!r} is none of power, flow or data; if it is that of the demand, "
            f"pass {columns.flag(name, role)}"
        )
    texts = [text_of(cell) for cell in _with_own_units(columns, name)]
    is_unlimited = np.array([text.casefold() in _UNLIMITED for text in texts], bool)
    cells = ["" if unlimited else text for text, unlimited in zip(texts, is_unlimited, strict=True)]
    columns = columns.with_column(name, cells)

    unit = reading.unit or columns.first_unit(name, DEMANDS)
    if unit is not None and unit.dimension == NUMBER and unit.size < 1:
        raise FormatError(f"{name!r} is in {unit.text}, but a {role} is an amount, such as MW")
    if unit is None or unit.dimension == NUMBER:
        unit = None
        values = columns.measured(name, ONE, ONE, (NUMBER,)).values
    else:
        # Beside "3 MW", a bare 500 could be in any unit.
        values = columns.measured(name, reading.unit, unit, (unit.dimension,)).values
    doubtful = columns.doubtful_point(name, DEMANDS)
    if doubtful is not None and not is_stated(name):
        raise FormatError(
            f"{name!r} is {doubtful}, which is ambiguous; write it without a thousands separator, or pass "
            f"{columns.flag(name, role)} if the point is a decimal one"
        )

    values = common.converted(values, unit, f"the column {name!r}")
    _note_choice(columns, name, role, common.notes)
    columns.use(name, role, f"{role} ({reading.unit.text})" if reading.unit else role)
    return np.where(is_unlimited, np.inf, values)


def _with_own_units(columns: Columns, name: str) -> list[object]:
    """Its cells, joined with those of a column such as capacity_unit, or of a bare "unit" of their kind."""
    stem = simplified(name)
    for other in columns.cells:
        is_named = meant(other) in (f"{stem}unit", f"{stem}units", f"{stem}uom", f"unitof{stem}")
        is_bare = meant(other) in ("unit", "units", "uom") and any(map(unit_at_end, columns.sample(other)))
        if is_named or is_bare:
            columns.uses.setdefault(other, "unit")
            pairs = zip(map(text_of, columns.cells[name]), map(text_of, columns.cells[other]), strict=True)
            return [
                value if {value.casefold(), unit.casefold()} & (BLANK | _UNLIMITED) else f"{value} ({unit})"
                for value, unit in pairs
            ]
    return list(columns.cells[name])


def _note_choice(columns: Columns, name: str, role: str, notes: list[str]) -> None:
    if is_stated(name):
        return
    if rival := limit_column(columns.without_exactly([name]), role):
        notes.append(
            f"Of several columns that could be the {role}, {name!r} was used. "
            f"For another, pass such as {columns.flag(rival, role)}."
        )
    elif _DOUBTFUL.fullmatch(meant(name)):
        notes.append(
            f"Column {name!r} was read as the {role}, in the unit of the demand. "
            f"If it is something else, pass {columns.flag(name, IGNORE)}."
        )
