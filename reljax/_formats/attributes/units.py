"""The one parser of units, for the names of columns, for cells, and for columns of units.

A unit is understood whole or not at all, since a part that was dropped would change every value. Its text is
first `spelled` without case, spacing or punctuation, so that "per 1,000 km·year" is "per<3>kmyear". That is
cut into known words, in the first way that gives a dimension which the caller expects.

>>> unit = unit_of(spelled("per 1,000 km·year"), RATES)
>>> unit.text, unit.size, unit.dimension
('per 1000 km year', Fraction(1, 1000), Dimension(time=-1, length=-1, carried=''))
>>> unit_of(spelled("per furlong"), RATES) is None
True

A general library of units would not serve. Files write "failures_km_yr" and "FIT", mean a year by "a", and
leave the sign of a power of ten to the reader.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from reljax._graph.rates import HOURS_A_YEAR


class Dimension(NamedTuple):
    """The powers of time and of length. `carried` is "power", "apparent power", "data" or nothing."""

    time: int = 0
    length: int = 0
    carried: str = ""


NUMBER = Dimension()
TIME = Dimension(time=1)
LENGTH = Dimension(length=1)
PER_LENGTH = Dimension(length=-1)
PER_TIME = Dimension(time=-1)
PER_TIME_AND_LENGTH = Dimension(time=-1, length=-1)
_VOLUME = Dimension(length=3)
_FLOW = Dimension(time=-1, length=3)
_POWER = Dimension(carried="power")
_APPARENT_POWER = Dimension(carried="apparent power")
_DATA = Dimension(carried="data")
_DATA_RATE = Dimension(time=-1, carried="data")

# The dimensions that each sort of quantity can have.
PROBABILITIES = (NUMBER, PER_LENGTH)
RATES = (PER_TIME, PER_TIME_AND_LENGTH)
DEMANDS = (_POWER, _APPARENT_POWER, _FLOW, _DATA_RATE, NUMBER)
ANY_DIMENSION = (TIME, LENGTH, *PROBABILITIES, *RATES, *DEMANDS)


class Unit(NamedTuple):
    """A unit of measure.

    Attributes
    ----------
    size : in years, km, MW, MVA and Gbit.
    text : a plain spelling that reads as the same unit.
    per : the size of what stands below the line, such as 100 for "% per 100 km".
    """

    size: Fraction
    dimension: Dimension
    text: str
    per: Fraction = Fraction(1)

    @property
    def is_by_length(self) -> bool:
        return self.dimension.length == -1


ONE = Unit(Fraction(1), NUMBER, "")


def _units(dimension: Dimension, *rows: tuple[str, str, Fraction | int]) -> dict[str, Unit]:
    """Each row has a unit's plain spelling, its other spellings, and its size."""
    return {
        word: Unit(Fraction(size), dimension, text)
        for text, others, size in rows
        for word in (text.casefold(), *others.split())
    }


_HOUR = Fraction(1, HOURS_A_YEAR)
_METRE = Fraction(1, 1000)
_INCH = Fraction(254, 10_000) * _METRE
_LITRE = _METRE**3 / 1000
_GALLON = 231 * _INCH**3  # of the US

_TIMES = _units(
    TIME,
    ("ms", "millisecond milliseconds", _HOUR / 3_600_000),
    ("s", "sec secs second seconds", _HOUR / 3600),
    ("min", "mins minute minutes", _HOUR / 60),
    ("h", "hr hrs hour hours", _HOUR),
    ("day", "d days", 24 * _HOUR),
    ("week", "wk weeks", 168 * _HOUR),
    ("month", "months", Fraction(1, 12)),
    ("year", "a y yr yrs years annum", 1),
)
_LENGTHS = _units(
    LENGTH,
    ("km", "kms kilometer kilometers kilometre kilometres", 1),
    ("m", "meter meters metre metres", _METRE),
    ("cm", "centimeter centimeters centimetre centimetres", _METRE / 100),
    ("mm", "millimeter millimeters millimetre millimetres", _METRE / 1000),
    ("inch", "inches", _INCH),
    ("ft", "foot feet", 12 * _INCH),
    ("yd", "yard yards", 36 * _INCH),
    ("kft", "", 12_000 * _INCH),
    ("mi", "mile miles", 63_360 * _INCH),
    ("nmi", "nauticalmile nauticalmiles", 1852 * _METRE),
)
# Only a time or a length can stand below the line. So "per year (%)" is a percentage a year.
_OTHERS = {
    **_units(
        NUMBER,
        ("%", "percent pct percentage", Fraction(1, 100)),
        ("permille", "‰ promille permil", Fraction(1, 1000)),
        ("‱", "", Fraction(1, 10_000)),
        ("ppm", "", Fraction(1, 10**6)),
        ("fraction", "pu perunit", 1),
    ),
    **_units(
        PER_TIME,
        ("FIT", "fits", 1 / (10**9 * _HOUR)),
        ("FPMH", "", 1 / (10**6 * _HOUR)),
        ("annual", "annually yearly pa", 1),
    ),
    **_units(
        _POWER,
        ("W", "watt watts", Fraction(1, 10**6)),
        ("kW", "", Fraction(1, 1000)),
        ("MW", "", 1),
        ("GW", "", 1000),
    ),
    **_units(_APPARENT_POWER, ("VA", "", Fraction(1, 10**6)), ("kVA", "", Fraction(1, 1000)), ("MVA", "", 1)),
    **_units(
        _VOLUME,
        ("l", "liter liters litre litres", _LITRE),
        ("m3", "", 1000 * _LITRE),
        ("gal", "gallon gallons", _GALLON),
    ),
    **_units(
        _FLOW,
        ("lps", "ls", 3600 * _LITRE / _HOUR),
        ("lpm", "", 60 * _LITRE / _HOUR),
        ("m3s", "cms", 3_600_000 * _LITRE / _HOUR),
        ("m3h", "cmh", 1000 * _LITRE / _HOUR),
        ("m3d", "cmd", 1000 * _LITRE / (24 * _HOUR)),
        ("MLD", "", 10**6 * _LITRE / (24 * _HOUR)),
        ("gpm", "", 60 * _GALLON / _HOUR),
        ("MGD", "", 10**6 * _GALLON / (24 * _HOUR)),
        ("cfs", "", 3600 * (12 * _INCH) ** 3 / _HOUR),
    ),
    **_units(
        _DATA,
        ("kbit", "", Fraction(1, 10**6)),
        ("Mbit", "", Fraction(1, 1000)),
        ("Gbit", "", 1),
        ("Tbit", "", 1000),
    ),
    **_units(
        _DATA_RATE,
        ("kbps", "", Fraction(3600, 10**6) / _HOUR),
        ("Mbps", "", Fraction(3600, 1000) / _HOUR),
        ("Gbps", "", 3600 / _HOUR),
        ("Tbps", "", 3_600_000 / _HOUR),
    ),
}
HOUR = _TIMES["h"]
KILOMETRE = _LENGTHS["km"]
PER_YEAR = Unit(Fraction(1), PER_TIME, "per year")
# For the formats that fix their own units: the size of each length in km, and of each time in hours.
KM = {word: float(unit.size) for word, unit in _LENGTHS.items()} | {"in": float(_INCH)}
HOURS = {word: float(unit.size / _HOUR) for word, unit in _TIMES.items()}

EVENT = "(?:failure|fail|fault|outage|break|burst|cut)s?"
_PER = ("per", "/")
_INVERSE = "^-1"
_MULTIPLES = {"hundred": 2, "thousand": 3, "thousands": 3, "million": 6, "millions": 6, "billion": 9}
# What a rate counts, and other words that leave a unit as it is.
_IDLE = re.compile(f"{EVENT}|occurrences?|occ|events?|times|rate|and|of|in|no|f|#")
_WORDS = sorted({*_TIMES, *_LENGTHS, *_OTHERS, *_PER, _INVERSE, *_MULTIPLES}, key=len, reverse=True)
_POWER_OF_TEN = re.compile(r"<(-?\d+)>")
# No unit has more words. The limit also keeps the search through ways to cut a text short.
_MOST_WORDS = 10

_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+")
# Such as 10^-6, 10**6, 1e-6 and E-6, and 10-6, which is what pasting leaves of 10⁻⁶.
_WITH_EXPONENT = re.compile(
    r"(?<![\d.,])(?:10 ?(?:\^|\*\*) ?[({]?|10(?=-\d)|1(?:\.0)?e|(?<![a-z])e(?=-))([-+]?\d\d?)(?!\d)"
)
# Such as 0.001, 100 and 1,000,000, but not within another number or a mark that has been made already.
_WRITTEN_OUT = re.compile(
    r"(?<![\d<])(?<!\d[.,])(?<![<^]-)(?:0\.(?P<below>0*)1|1(?P<above>0*(?:[,. '’]000)*))(?![.,]?\d)"
)
_PUNCTUATION = re.compile(r"""[\s_\-.,:;'’"()\[\]{}·⋅•*×=]""")


def spelled(text: str) -> str:
    """Text in the form that `unit_of` takes. A power of ten becomes such as <-6>, and other symbols stay."""
    # Normalising would turn 10³ into 103, so superscripts are marked first.
    text = _SUPERSCRIPTS.sub(lambda raised: "^" + raised[0], text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("λ", "lambda")
    text = re.sub(r"(?<![a-z])x ?(?=1)", "", text).replace("m^3", "m3")
    text = _WITH_EXPONENT.sub(lambda power: f"<{int(power[1])}>", text)
    text = re.sub(r"(?<=[a-z])\^?-1(?!\d)", _INVERSE, text)
    text = _WRITTEN_OUT.sub(_as_power, text)
    # The minus signs of the marks are not punctuation.
    pieces = re.split(r"(<-?\d+>|\^-1)", text)
    return "".join(piece if i % 2 else _PUNCTUATION.sub("", piece) for i, piece in enumerate(pieces))


def _as_power(number: re.Match[str]) -> str:
    if number["below"] is not None:
        return f"<{-1 - len(number['below'])}>"
    return f"<{number['above'].count('0')}>"


@lru_cache(maxsize=4096)
def unit_of(
    text: str, dimensions: Collection[Dimension], *, is_rate: bool = False, is_small: bool = False
) -> Unit | None:
    """The unit that `spelled` text stands for, or None if it is none that has one of these dimensions.

    The two options are for the name of a column.

    Parameters
    ----------
    is_rate : every time and length stands below the line, even with no "per", as in failures_km_year.
    is_small : a power of ten makes the unit smaller, whatever its sign. Over a column of probabilities,
        "x10⁶" says that they were multiplied by a million, and "x10⁻⁶" that they are to be divided by one.
    """
    # Only on its own is "in" an inch, and not in "length in km".
    text = "inch" if text == "in" else re.sub("^in(?!ch)", "", text)
    for words in _ways_to_cut(text, _MOST_WORDS):
        unit = _product(words, is_rate, is_small)
        if words and unit is not None and unit.dimension in dimensions:
            return unit
    return None


def _ways_to_cut(text: str, most_words: int) -> Iterator[list[str]]:
    """Every list of known words that makes up the text. Longer words come first, so "min" before "m"."""
    if not text:
        yield []
    if not text or not most_words:
        return
    firsts = [word for word in _WORDS if text.startswith(word)]
    firsts += [match[0] for pattern in (_POWER_OF_TEN, _IDLE) if (match := pattern.match(text))]
    if "min" in firsts:  # which is never "m in"
        firsts = [word for word in firsts if word != "m"]
    for first in sorted(firsts, key=len, reverse=True):
        for rest in _ways_to_cut(text[len(first) :], most_words - 1):
            yield [first, *rest]


def _product(words: list[str], is_rate: bool, is_small: bool) -> Unit | None:
    """The unit that these words make together, or None if they make no sense."""
    above: list[Unit] = []
    below: list[Unit] = []
    is_past_per = False
    for word, following in zip(words, [*words[1:], ""], strict=False):
        exponent = _exponent(word)
        # The "a" of "minutes a year" is no year.
        if word in _PER or (word == "a" and following in _TIMES and len(following) > 1):
            is_past_per = True
            if not following:
                return None
        elif exponent:
            # "Per 10⁻⁶ h" is a slip for "10⁻⁶ per h", so only a multiple can stand below the line.
            if exponent > 0 and (is_past_per or is_rate):
                below.append(_power_of_ten(exponent))
            else:
                above.append(_power_of_ten(-abs(exponent) if is_small else exponent))
        elif word in _OTHERS:
            above.append(_OTHERS[word])
        elif unit := _TIMES.get(word) or _LENGTHS.get(word):
            is_below = is_past_per or is_rate or following == _INVERSE
            (below if is_below else above).append(unit)
    # "Annual failure rate (1/yr)" says its time twice.
    if _TIMES["year"] in below:
        above = [unit for unit in above if unit.text != "annual"]
    # Short words can be cut out of anything. "Hours per year" is not an hour times a second, per year.
    if _repeats_a_dimension(above) or _repeats_a_dimension(below):
        return None
    has_idle_words = any(word not in _WORDS and _IDLE.fullmatch(word) for word in words)
    unit = _quotient(above, below)
    # Only a rate counts events. Otherwise "availability of" would be a plain number.
    return None if has_idle_words and unit.dimension.time != -1 and not is_rate else unit


def _repeats_a_dimension(units: list[Unit]) -> bool:
    dimensions = [unit.dimension for unit in units if unit.dimension != NUMBER]
    return len(set(dimensions)) < len(dimensions)


def _exponent(word: str) -> int | None:
    power = _POWER_OF_TEN.fullmatch(word)
    return int(power[1]) if power else _MULTIPLES.get(word)


def _power_of_ten(exponent: int) -> Unit:
    text = str(10**exponent) if 0 < exponent <= 3 else f"1e{exponent}"
    return Unit(Fraction(10) ** exponent, NUMBER, text)


def _quotient(above: list[Unit], below: list[Unit]) -> Unit:
    size = Fraction(1)
    time = 0
    length = 0
    for units, power in ((above, 1), (below, -1)):
        for unit in units:
            size *= unit.size**power
            time += power * unit.dimension.time
            length += power * unit.dimension.length
    carried = " ".join(unit.dimension.carried for unit in above if unit.dimension.carried)
    per = math.prod((unit.size for unit in below), start=Fraction(1))
    words = [unit.text for unit in above]
    if below:
        words += ["per", *(unit.text for unit in below)]
    return Unit(size, Dimension(time, length, carried), " ".join(words), per)
