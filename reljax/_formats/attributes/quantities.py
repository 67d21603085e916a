"""The unit of a column that holds a quantity, and the role that records how it was read."""

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import DIMENSIONS, Meaning, meaning_of
from reljax._formats.attributes.units import Unit
from reljax._formats.errors import FormatError
from reljax._formats.source import Source

# For each kind of quantity: what the user is told that it was read as, its role, and a unit to suggest.
_WORDS = {
    "down": ("p_fail", "p_fail", "%"),
    "up": ("availability", "availability", "%"),
    "uptime": ("mean time to failure", "mtbf", "year"),
    "repair": ("repair time", "repair time", "h"),
    "duration": ("repair time", "repair time", "h"),
    "rate": ("failure rate", "failure rate", "per year"),
    "length": ("length", "length", "km"),
    "demand": ("demand", "demand", ""),
}


def meaning_of_quantity(name: str) -> Meaning:
    """For a column that is known to hold one."""
    meaning = meaning_of(name)
    assert meaning is not None and meaning.kind in DIMENSIONS
    return meaning


def role_of(kind: str, unit_text: str = "") -> str:
    _, role, _ = _WORDS[kind]
    return f"{role} ({unit_text})" if unit_text else role


def suggested_flag(columns: Columns, name: str, kind: str) -> str:
    """A --map that gives the column its kind and a usual unit, for the user to adapt."""
    _, _, unit_text = _WORDS[kind]
    return columns.flag(name, role_of(kind, unit_text))


def record_use(columns: Columns, name: str, kind: str, unit: Unit | None) -> None:
    use, _, _ = _WORDS[kind]
    columns.use(name, use, role_of(kind, "" if unit is None else unit.text))


def has_unit(columns: Columns, name: str, meaning: Meaning) -> bool:
    """Whether a column has a unit that is known, in its name or in its cells."""
    return bool(meaning.unit or columns.first_unit(name, DIMENSIONS[meaning.kind]))


def refuse_unknown_unit(columns: Columns, name: str, meaning: Meaning) -> None:
    if meaning.unknown_unit:
        raise FormatError(
            f"the unit of {name!r} is not understood as one for its {_WORDS[meaning.kind][0]}; "
            f"say what the column holds, as with {suggested_flag(columns, name, meaning.kind)}"
        )


def note_doubtful_point(columns: Columns, name: str, kind: str, source: Source) -> None:
    text = columns.doubtful_point(name, DIMENSIONS[kind])
    if text is not None:
        source.note_once(
            f"The point in {text} was read as a decimal one. If it parts thousands in {name!r}, take it out, "
            f"or leave the column out with {columns.flag(name, 'ignore')}."
        )
