"""The numbers and the words in a file's cells."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal

from reljax._formats.errors import FormatError
from reljax._types import Value

UNSTORED = "#FORMULA!"  # stands for a formula whose value a workbook does not hold
BROKEN = frozenset(
    f"{UNSTORED} #N/A #REF! #VALUE! #DIV/0! #NAME? #NULL! #NUM! #SPILL! #CALC! #NV #WERT! #BEZUG!".split()
)
BLANK = frozenset(["", "nan", "none", "null", "na", "n/a", "-", "–", "—", "?"])
YES = dict.fromkeys(["1", "true", "t", "yes", "y", "x", "on", "wahr", "ja", "vrai", "oui"], True)
YES |= dict.fromkeys(["0", "false", "f", "no", "n", "off", "falsch", "nein", "faux", "non"], False)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,6})?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z]+)\.?")


def text_of(cell: Value) -> str:
    return "" if cell is None else unicodedata.normalize("NFKC", str(cell)).strip().removeprefix("'")


def word_of(cell: Value) -> str:
    """In lower case and without spacing, and empty if the cell is blank. 1.0 is 1."""
    text = text_of(cell).casefold()
    return "" if text in BLANK else re.sub(r"(?<=\d)[.,]0+$|(?<=[a-z])[ _-]+(?=[a-z])", "", text)


def looks_numeric(cell: Value) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).rstrip("% \xa0\u202f").replace(",", ".")))


def require_whole(text: str, name: str, line: int | None) -> None:
    """Refuse a spreadsheet's error, and a formula with no value."""
    if text == UNSTORED:
        raise FormatError(
            f"{name!r} is a formula with no stored value; open the workbook and save it again", line
        )
    if text in BROKEN:
        raise FormatError(f"{name!r} is the spreadsheet error {text}; mend that cell", line)


def _number(text: str, name: str, line: int | None) -> Decimal:
    if not text:
        raise FormatError(f"{name!r} is empty; every link needs a value", line)
    plain = text.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        require_whole(text, name, line)
        raise FormatError(f"{name!r} is {text!r:.40}, which is not a number", line)
    return Decimal(plain)


def failure_probability(cell: Value, name: str, kind: str, unit: str, line: int | None) -> float:
    """One cell. The complement is taken in decimal, so 0.999999999999 keeps its digits."""
    text = text_of(cell)
    value = _number(text.removesuffix("%").rstrip(), name, line)
    if unit or text.endswith("%"):
        value /= 100
    if not 0 <= value <= 1:
        hint = (
            "; if it is a percentage, add a % sign to it or to the column's name" if 1 < value <= 100 else ""
        )
        raise FormatError(f"{name!r} is {text}, but a probability lies in [0, 1]{hint}", line)
    return float(1 - value if kind == "up" else value)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """A file that shows its decimal mark anywhere settles whether 8,760 or 8.760 has one."""
    shown = (re.fullmatch(r"[-\d,. '’]*([.,])\d+", text) for text in texts if not _GROUPED.fullmatch(text))
    return {found[1] for found in shown if found and found[0].count(found[1]) == 1}


def without_unit(text: str, units: Mapping[str, float]) -> tuple[str, float | None]:
    """Such as "12" and the size of a km, for "12 km"."""
    if "h" in units and (clock := re.fullmatch(r"([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9]))?", text)):
        return str(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)), units["s"]
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], units[found[2].lower()]) if found and found[2].lower() in units else (text, None)


def amount(text: str, name: str, marks: set[str], line: int | None) -> float:
    """A finite number, which may have thousands separators."""
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        lone = separator in ",." and not grouped[2] and not grouped[3]
        if lone and marks != {",", "."} - {separator}:
            if marks != {separator} and (separator == "," or marks):
                raise FormatError(
                    f"{name!r} is {text}, which is ambiguous; write it without a thousands separator", line
                )
        else:
            text = text.replace(separator, "")
    value = float(_number(text, name, line))
    if abs(value) > 1e100:
        raise FormatError(f"{name!r} is {text:.40}, which is far too large", line)
    return value
