"""How numbers are written for people and by them: probabilities, counts and lengths of time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

UNKNOWN_TEXT = "unknown"
# A frequency is shown with its error once that is more than this share of it.
_NOTABLE_ERROR = 0.02


def counted(count: int, noun: str) -> str:
    """Such as "1 link" or "1,200 links"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def distinct(texts: Iterable[str]) -> list[str]:
    """The texts in order, without repeats. The ends of a range that read alike once rounded become one."""
    return list(dict.fromkeys(texts))


def number_text(value: float, style: str) -> str:
    """A number in that format, or the word for NaN."""
    return UNKNOWN_TEXT if math.isnan(value) else format(value, style)


def unknown_within(low: str, high: str) -> str:
    """For a table: a probability that is unknown, with the ends of its interval if they say anything."""
    return UNKNOWN_TEXT if (low, high) == ("0", "1") else f"{UNKNOWN_TEXT} ({low} to {high})"


def frequency_text(per_year: float, error: float) -> str:
    if error == math.inf:
        return UNKNOWN_TEXT
    if error > _NOTABLE_ERROR * per_year:
        return f"{per_year:.4g} ±{error:.1g}"
    return f"{per_year:.4g}"


class TimeUnit(NamedTuple):
    name: str
    short_name: str
    minutes: float


_TIME_UNITS = (
    TimeUnit("days", "days", 1440),
    TimeUnit("hours", "hours", 60),
    TimeUnit("minutes", "min", 1),
    TimeUnit("seconds", "s", 1 / 60),
)


def time_unit_for(minutes: float) -> TimeUnit:
    """The largest unit of which this time holds at least two, or else seconds."""
    for unit in _TIME_UNITS:
        if minutes >= 2 * unit.minutes:
            return unit
    return _TIME_UNITS[-1]
