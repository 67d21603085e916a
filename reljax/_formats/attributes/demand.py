"""The nodes' demands, from a column of them.

Only their ratios count, so they stay in the unit of the column's name. Cells may give their own units, and
are then brought to that of the name, or else to that of the first.
"""

import numpy as np

from reljax._formats.attributes.cells import POINT_MAY_PART_THOUSANDS
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import counts_people, is_stated
from reljax._formats.attributes.quantities import (
    meaning_of_quantity,
    note_doubtful_point,
    record_use,
    refuse_unknown_unit,
)
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.attributes.units import DEMANDS, NUMBER, ONE, Unit
from reljax._formats.errors import FormatError
from reljax._formats.source import Source


def demand_column(columns: Columns) -> str | None:
    """The first column of demands that holds numbers. One with a unit that is not known comes last."""
    names = [name for name in columns.of_kind("demand") if is_stated(name) or columns.is_numeric(name)]
    names = names or [name for name in columns.of_kind("demand") if columns.holds_amounts(name)]
    return min(names, key=lambda name: bool(meaning_of_quantity(name).unknown_unit), default=None)


def demands_in(columns: Columns, name: str, source: Source) -> tuple[np.ndarray, Unit | None]:
    """(rows,) demands, which may be negative or NaN, and their unit if they have one."""
    meaning = meaning_of_quantity(name)
    refuse_unknown_unit(columns, name, meaning)
    unit = meaning.unit or columns.first_unit(name, DEMANDS)
    # Beside "3 MW", a bare 500 could be in any unit. Beside "3 million" it is just 500.
    of_bare_numbers = meaning.unit or (ONE if unit is None or unit.dimension == NUMBER else None)
    dimensions = DEMANDS if unit is None else (unit.dimension,)
    _settle_points(columns, name, source)
    values = columns.measured(name, of_bare_numbers, unit or ONE, dimensions, signed=True).values

    record_use(columns, name, "demand", meaning.unit)
    if counts_people(name):
        columns.use(name, "demand", "customers")
    return values, unit


def _settle_points(columns: Columns, name: str, source: Source) -> None:
    """In a number such as 1.200 the point may part thousands, which matters beside one such as 300."""
    sample = columns.sample(name)
    if counts_people(name):
        text = next(filter(POINT_MAY_PART_THOUSANDS.fullmatch, sample), None)
        if text is not None and columns.decimal_marks(name, DEMANDS) == {","}:
            source.notes.append(
                f"Column {name!r} is a count, so the point in {text} was read as parting thousands. "
                f"If it is a decimal one, pass {columns.flag(name, 'demand')}."
            )
        return
    text = columns.doubtful_point(name, DEMANDS)
    if text is not None and not is_stated(name) and any("." not in cell and cell != "0" for cell in sample):
        raise FormatError(
            f"{name!r} is {text}, which is ambiguous; write it without a thousands separator, or pass "
            f"{columns.flag(name, 'demand')} if the point is a decimal one, or {columns.flag(name, IGNORE)}"
        )
    note_doubtful_point(columns, name, "demand", source)
