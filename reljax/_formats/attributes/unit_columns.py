"""Columns that hold the units of another, such as length_unit beside length, or a bare "unit".

The unit of each row is joined to the cell that it belongs to, as in "12 (km)", where `units` then reads it.
A column may say by its name whose units it holds. A bare one is judged by its values: it belongs to the
columns that have no unit yet and whose quantity its units can measure.
"""

import re
from dataclasses import replace

from reljax._formats.attributes.cells import BLANK, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import DIMENSIONS, is_stated, meaning_of, meant, read_as, simplified
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.attributes.units import Unit, spelled, unit_of
from reljax._formats.errors import FormatError

# The number is that which `by_column` adds to a name that repeats.
_OF_UNITS = re.compile(
    r"(?P<before>.*?)(?:units?ofmeasure(?:ment)?|units?|uom|einheit)(?:of)?(?P<after>.*?)\d*"
)


def with_unit_columns(columns: Columns) -> Columns:
    """The columns with the units of each such column joined to the cells of its owners."""
    unit_columns = [name for name in columns.cells if _holds_units(name)]
    cells = dict(columns.cells)
    owned: set[str] = set()
    # Those that name their owners choose first.
    for name in sorted(unit_columns, key=lambda name: not _owner_by_name(columns, name)):
        owners = _owners(columns, name, unit_columns, owned)
        for owner in owners:
            cells[owner] = list(map(_joined, cells[owner], columns.cells[name]))
        if owners:
            owned.update(owners)
            columns.use(name, "unit", f"unit of {owners[0]}" if len(owners) == 1 else "unit")
    return replace(columns, cells=cells)


def _holds_units(name: str) -> bool:
    meaning = meaning_of(name)
    # "mttr_unit" passes for a time with an unknown unit.
    return (meaning is None or bool(meaning.unknown_unit)) and bool(_OF_UNITS.fullmatch(meant(name)))


def _joined(value: object, unit: object) -> str:
    value_text = text_of(value)
    unit_text = text_of(unit)
    if value_text.casefold() in BLANK or unit_text.casefold() in BLANK:
        return value_text
    return f"{value_text} ({unit_text})"


def _quantities(columns: Columns) -> list[str]:
    return [name for name in columns.of_kind(*DIMENSIONS) if not _holds_units(name)]


def _owner_by_name(columns: Columns, name: str) -> str | None:
    stems = (_stem(name), simplified(read_as(name).removeprefix("unit of ")))
    return next((other for other in _quantities(columns) if simplified(other) in stems), None)


def _owners(columns: Columns, name: str, unit_columns: list[str], owned: set[str]) -> list[str]:
    if owner := _owner_by_name(columns, name):
        return [owner]
    # Its name is such as "unit" or "time_unit". If it is "business_unit", its values fit nothing.
    free = [other for other in _quantities(columns) if other not in owned]
    fitting = [other for other in free if _units_for(columns, name, other)]
    without_unit = [other for other in fitting if not _own_unit(columns, other)]

    # Where several columns of units could serve, each belongs to the column before it.
    rivals = [other for other in unit_columns if any(_units_for(columns, other, own) for own in without_unit)]
    if len(rivals) > 1:
        names = list(columns.cells)
        before = names[names.index(name) - 1]
        if before not in without_unit:
            advice = columns.flag(name, f"unit of {without_unit[0]}")
            raise FormatError(f"cannot tell whose units {name!r} holds; say so, as with {advice}")
        return [before]
    if without_unit:
        return without_unit

    # It may only repeat the unit that a column has in its name. If it says otherwise, one is wrong.
    for other in fitting:
        own = _own_unit(columns, other)
        if own and all(unit.size == own.size for unit in _units_for(columns, name, other)):
            return [other]
    if fitting:
        raise FormatError(
            f"{name!r} gives {fitting[0]!r} another unit than its name does; "
            f"pass {columns.flag(name, f'unit of {fitting[0]}')} or {columns.flag(name, IGNORE)}"
        )
    return []


def _own_unit(columns: Columns, name: str) -> Unit | None:
    meaning = meaning_of(name)
    return meaning and (meaning.unit or columns.first_unit(name, DIMENSIONS[meaning.kind]))


def _units_for(columns: Columns, name: str, owner: str) -> list[Unit]:
    """Those among the top cells of a column of units that could measure the owner's quantity."""
    meaning = meaning_of(owner)
    if meaning is None or _is_for_another(columns, name):
        return []
    texts = set(columns.sample(name))
    if not is_stated(name):
        # A whole number counts dwellings or names a machine, though 1 and 100 would pass for units.
        texts = {text for text in texts if not text.isdecimal()}
    found = [unit_of(spelled(text), DIMENSIONS[meaning.kind]) for text in texts]
    # Among the letters A, B and C, the first is no year.
    if None in found and all(len(text) == 1 and text.isalpha() for text in texts):
        return []
    return [unit for unit in found if unit is not None]


def _is_for_another(columns: Columns, name: str) -> bool:
    """Whether it holds the units of a column that is no known quantity, such as a pipe's diameter."""
    if is_stated(name):
        return False
    if stem := _stem(name):
        return any(simplified(other) == stem for other in columns.cells)
    names = list(columns.cells)
    before = names[max(names.index(name) - 1, 0)]
    return not meaning_of(before) and columns.is_numeric(before)


def _stem(name: str) -> str:
    """The name without its word for a unit, which may be that of its owner."""
    match = _OF_UNITS.fullmatch(meant(name))
    return "" if match is None else match["before"] + match["after"]
