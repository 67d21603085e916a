"""The numbers, the words and the lists of names in a file's cells.

A *cell* is one value of a column or an attribute. It is mostly text, as a person or a spreadsheet wrote it:
"99,9 %", "8,760", "12 km", "Yes" or "#N/A". The functions that can fail take the column's name and the cell's
line, for the message.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from reljax._formats.attributes.units import ANY_DIMENSION, TIME, Dimension, Unit, spelled, unit_of
from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_MAGNITUDE
from reljax._types import Value

# The reader of workbooks puts this in place of a formula whose value was never saved.
UNSTORED_FORMULA = "#FORMULA!"
SPREADSHEET_ERRORS = frozenset(
    [
        UNSTORED_FORMULA,
        *("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#SPILL!", "#CALC!"),
        *("#NV", "#WERT!", "#BEZUG!"),  # from a German Excel
    ]
)
# The ways to write that there is no value, in lower case.
BLANK = frozenset(["", "nan", "none", "null", "na", "n/a", "n.a.", "n.a", "-", "–", "—", "?"])
_TRUE_WORDS = ("1", "true", "t", "yes", "y", "x", "on", "wahr", "ja", "vrai", "oui")
_FALSE_WORDS = ("0", "false", "f", "no", "n", "off", "falsch", "nein", "faux", "non")
TRUTH_VALUES = dict.fromkeys(_TRUE_WORDS, True) | dict.fromkeys(_FALSE_WORDS, False)

# Such as 8.760, which is over eight thousand in much of Europe.
POINT_MAY_PART_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")

# Unlike `float`, this takes no "inf", no underscores and no digits of other scripts.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,6})?", re.ASCII)
# Such as 8,760 or 1 234 567,5.
_WITH_THOUSANDS = re.compile(
    r"[1-9]\d{0,2}(?P<separator>[,. '’])\d{3}"
    r"(?P<further_thousands>(?P=separator)\d{3})*"
    r"(?P<decimals>(?!(?P=separator))[.,]\d+)?"
)
_WITH_DECIMALS = re.compile(r"[-\d,. '’]*(?P<mark>[.,])\d+")
# A unit begins with a letter, a slash, a sign such as % or a bracket. So "5-10" and "2 x 10 km" have none.
_WITH_UNIT = re.compile(
    r"(?P<number>[-+−]?[\d.,'’ ]*\d(?:[eE][-+]?\d+)?+) ?(?P<unit>(?![xX]\b)(?:[^\W\d]|[/%‰‱(\[]).*)"
)
# Such as the end of 3x10^-6, which may have lost its caret.
_TIMES_TEN = re.compile(r"(?<=\d) ?[x×*·] ?10(?:\^|(?=[-−]))(?P<exponent>[-+−]?\d+)")
_CLOCK_TIME = re.compile(r"(?P<hours>[0-9]{1,6}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9]))?")
# The ".0" of a whole number, and the gaps within "out of service" or "one-way".
_IDLE_IN_A_WORD = re.compile(r"(?<=\d)[.,]0+$|(?<=[a-z])[ _-]+(?=[a-z])")
# Any whole number of up to 18 digits fits in an int64.
_MOST_DIGITS = 18
_LONGEST_CODE = 2

# What parts the names of a list, from the surest to the least sure. Spaces come after all of these.
_LIST_SEPARATORS = (re.compile(r"[;|\n]"), re.compile(","))
_BRACKETED = re.compile(r"\[.*\]|\{.*\}|\(.*\)", re.S)


def text_of(cell: Value) -> str:
    """A cell as trimmed text, without the apostrophe by which a spreadsheet marks a number as text."""
    if cell is None:
        return ""
    return unicodedata.normalize("NFKC", str(cell)).strip().removeprefix("'")


def word_of(cell: Value) -> str:
    """A cell as a key into a vocabulary: "In Service" is "inservice", 1.0 is "1", and a blank is ""."""
    text = text_of(cell).casefold()
    return "" if text in BLANK else _IDLE_IN_A_WORD.sub("", text)


def are_codes(words: Iterable[str]) -> bool:
    """Whether the words are so short that they may be a file's own codes, as 0 to 3, IN and NY, or N and SW.

    That one of them is also in a vocabulary is then no evidence.
    """
    return all(len(word) <= _LONGEST_CODE for word in words)


def looks_numeric(cell: Value) -> bool:
    """Whether a cell is a number, perhaps with a decimal comma or a percent sign."""
    text = str(cell).rstrip("% \xa0\u202f").replace(",", ".")
    return bool(_NUMBER.fullmatch(text))


def is_natural_number(word: str) -> bool:
    """Whether a word is all digits, and few enough of them for an array of integers."""
    return word.isdecimal() and len(word) <= _MOST_DIGITS


def refuse_spreadsheet_error(text: str, name: str, line: int | None) -> None:
    """Raise if a cell holds an error such as #N/A, or a formula with no value."""
    if text == UNSTORED_FORMULA:
        raise FormatError(
            f"{name!r} is a formula with no stored value; open the workbook and save it again", line
        )
    if text in SPREADSHEET_ERRORS:
        raise FormatError(f"{name!r} is the spreadsheet error {text}; mend that cell", line)


def _decimal(text: str, name: str, line: int | None) -> Decimal:
    if not text:
        raise FormatError(f"{name!r} is empty; every link needs a value", line)
    plain = text.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        refuse_spreadsheet_error(text, name, line)
        raise FormatError(f"{name!r} is {text!r:.40}, which is not a number", line)
    return Decimal(plain)


def exact_probability(text: str) -> Decimal:
    """Read a probability such as "0.01", "1e-2" or "1%", without rounding it to a float."""
    scale = 100 if text.endswith("%") else 1
    try:
        value = Decimal(text.removesuffix("%")) / scale
        is_in_range = 0 <= value <= 1  # comparing NaN raises too
    except ArithmeticError:
        raise ValueError(f"{text!r} is not a number; write it as 0.01, 1e-2 or 1%") from None
    if not is_in_range:
        raise ValueError(f"{text} is not a probability; it must lie in [0, 1], or have a % sign")
    return value


def failure_probability(
    number: str, unit: Unit, name: str, line: int | None, *, is_availability: bool
) -> float:
    """The chance to be down, from a number that gives that chance or else the availability.

    If the unit is by the length, it is the chance for the stretch that the unit names. The complement is
    taken in decimal, so that 0.999999999999 keeps its digits.
    """
    scale = unit.size * unit.per if unit.is_by_length else unit.size
    value = _decimal(number, name, line) * scale.numerator / scale.denominator
    if not 0 <= value <= 1:
        shown = f"{number} {unit.text}".strip().replace(" %", "%")
        cause = f"{name!r} is {shown}, but a probability lies in [0, 1]"
        if 1 < value <= 100 and scale == 1:
            cause += "; if it is a percentage, add a % sign to it or to the column's name"
        raise FormatError(cause, line)
    return float(1 - value if is_availability else value)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Which of "." and "," these cells show to be decimal marks.

    A cell such as 0,5 or 12.25 shows its mark, and so settles what 8,760 or 8.760 means in the same file.
    """
    marks = set()
    for text in texts:
        if _WITH_THOUSANDS.fullmatch(text):
            continue
        number = _WITH_DECIMALS.fullmatch(text)
        # A mark that comes twice, as in the date 1.2.2020, is not a decimal one.
        if number and text.count(number["mark"]) == 1:
            marks.add(number["mark"])
    return marks


def split_unit(text: str, dimensions: tuple[Dimension, ...]) -> tuple[str, Unit | None]:
    """The number of a cell such as "12 km", and its unit if it has one of these dimensions.

    Any other text comes back whole, and is then no number. As a time, "1:30" is an hour and a half.
    """
    clock = _CLOCK_TIME.fullmatch(text) if TIME in dimensions else None
    if clock:
        seconds = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"]) + int(clock["seconds"] or 0)
        return str(seconds), unit_of("s", dimensions)
    text = _TIMES_TEN.sub(lambda power: "e" + power["exponent"].replace("−", "-"), text)
    match = _WITH_UNIT.fullmatch(text)
    # "5/10" may be a date, and "5 (10)" anything, so a unit needs more than digits.
    if match and re.search(r"[^\W\d]|[%‰‱]", match["unit"]):
        unit = unit_of(spelled(match["unit"]), dimensions)
        if unit is not None:
            return match["number"], unit
    return text, None


def is_measurement(text: str) -> bool:
    """Whether a cell is a number, with or without a unit and thousands separators."""
    number, _ = split_unit(text, ANY_DIMENSION)
    return looks_numeric(number) or bool(_WITH_THOUSANDS.fullmatch(number))


def has_a_suffix(text: str) -> bool:
    """Whether a cell is a number and then something that may be a unit, known or not."""
    return bool(_WITH_UNIT.fullmatch(text))


def amount(text: str, name: str, marks: set[str], line: int | None) -> float:
    """A finite number, which may have thousands separators. `marks` are the file's `decimal_marks`."""
    text = without_thousands(text, name, marks, line)
    value = float(_decimal(text, name, line))
    if abs(value) > MAX_MAGNITUDE:
        raise FormatError(f"{name!r} is {text:.40}, which is far too large", line)
    return value


def without_thousands(text: str, name: str, marks: set[str], line: int | None) -> str:
    """A number without its thousands separators. It raises if it cannot tell one from a decimal mark."""
    number = _WITH_THOUSANDS.fullmatch(text)
    if not number:
        return text
    separator = number["separator"]
    could_be_decimal = separator in ",." and not number["further_thousands"] and not number["decimals"]
    if not could_be_decimal:
        return text.replace(separator, "")

    # What is left is such as 8,760 or 8.760, which the file's other numbers have to settle.
    other_mark = "." if separator == "," else ","
    if marks == {other_mark}:
        return text.replace(separator, "")
    # With no evidence either way, a point is decimal, since that is how programs write numbers.
    if marks == {separator} or (separator == "." and not marks):
        return text
    raise FormatError(f"{name!r} is {text}, which is ambiguous; write it without a thousands separator", line)


def name_of(cell: Value) -> str:
    """The name of a group or of a member, or "" for a blank. 7.0 is 7, since a spreadsheet stores it so."""
    if isinstance(cell, dict):
        cell = cell.get("name", cell.get("id"))
    text = text_of(cell)
    return "" if text.casefold() in BLANK else re.sub(r"^(\d+)\.0+$", r"\1", text)


def names_in(cell: Value, is_known: Callable[[str], bool]) -> list[str]:
    """The names that a cell lists, as in "g1; g2", "['g1', 'g2']" or "101 102".

    Names may hold separators themselves, so text that `is_known` as a name is never split further.
    """
    if isinstance(cell, list | tuple):
        return [name for name in map(name_of, cell) if name]
    text = name_of(cell)
    if _BRACKETED.fullmatch(text) and not is_known(text):
        unquoted = re.sub(r"[\"']", "", text[1:-1])
        return names_in(unquoted, is_known)
    return _split_names(text, is_known, _LIST_SEPARATORS)


def _split_names(
    text: str, is_known: Callable[[str], bool], separators: Sequence[re.Pattern[str]]
) -> list[str]:
    """Split at the first of `separators`, and each piece at the others in turn."""
    if not text:
        return []
    if is_known(text):
        return [text]
    if separators:
        names = []
        for piece in separators[0].split(text):
            names += _split_names(name_of(piece), is_known, separators[1:])
        return names
    # "river crossing" and "3/4" are single names. So spaces and plus signs part only known names or ids,
    # which each have a digit, and slashes part only known names.
    words = re.split(r"\s*[\s+/]\s*", text)
    are_ids = "/" not in text and all(re.search(r"\d", word) for word in words)
    return words if are_ids or all(map(is_known, words)) else [text]
