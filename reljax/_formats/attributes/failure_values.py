"""The failure probabilities that one column of probabilities, mean times or rates stands for.

Each `from_` function reads one way to state them. `failures` decides which columns to read, and what to do
where they are at fault or disagree.
"""

from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import BLANK, failure_probability
from reljax._formats.attributes.columns import Columns, noting_faults
from reljax._formats.attributes.names import HOURS, Meaning, meaning_of, simplified
from reljax._formats.errors import FormatError
from reljax._graph.rates import HOURS_A_YEAR, unavailability

# For each kind of column that can give probabilities, what the user is told that it was read as.
USES = {"down": "p_fail", "up": "availability", "uptime": "mean time to failure", "rate": "failure rate"}

# A rate with no unit is taken as one a year if its largest value lies in this range. By the hour such a rate
# would be absurdly high, and in FIT absurdly low.
_LEAST_YEARLY_RATE = 0.005
_MOST_YEARLY_RATE = 20
# Two columns that state one quantity differ by their rounding, which at two digits is up to this share.
ROUNDING_RTOL = 0.05
# These keep a logarithm and a quotient finite, where a part is always down or is never up.
_ALMOST_ONE = 1 - 1e-16
_LEAST_UPTIME_HOURS = 1e-100


class Failures(NamedTuple):
    """What the columns say of how items fail. Each array is (items,), or None if they do not say.

    Attributes
    ----------
    per_year : failure rates.
    origin : a phrase that names the columns.
    hint : if there are no probabilities, what would give them.
    is_stated : whether the file gives the probabilities outright, or as MTBF with MTTR. Those that are worked
        out from rates or lengths are not stated.
    """

    p_fail: np.ndarray | None = None
    repair_hours: np.ndarray | None = None
    per_year: np.ndarray | None = None
    origin: str = ""
    hint: str | None = None
    is_stated: bool = False


class RepairColumn(NamedTuple):
    """The column of repair times. Its (items,) `hours` are None if it is at fault, or has an unknown unit."""

    name: str
    meaning: Meaning
    hours: np.ndarray | None


def repair_column(columns: Columns, meanings: dict[str, Meaning], notes: list[str]) -> RepairColumn | None:
    """Choose and read the column of repair times, among the columns of the failure model in `meanings`."""
    choices = {name: meaning for name, meaning in meanings.items() if meaning.kind == "repair"}
    # A bare "Duration" is a repair time only beside a rate, as in the RTS-GMLC data.
    if any(meaning.kind == "rate" for meaning in meanings.values()):
        for name in columns.of_kind("duration"):
            if meaning := meaning_of(name):
                choices[name] = meaning
    if not choices:
        return None

    # A known unit comes first, and then a time that is called a repair's and not an outage's.
    name = min(choices, key=lambda name: (has_unknown_unit(choices[name]), "outage" in name.lower()))
    meaning = choices[name]
    if len(choices) > 1:
        notes.append(f"Of several columns of repair times, {name!r} was used.")
    hours = None
    if not has_unknown_unit(meaning):
        with noting_faults(name, notes):
            hours = _hours(columns, name, meaning, notes)
    return RepairColumn(name, meaning, hours)


def has_unknown_unit(meaning: Meaning) -> bool:
    """Whether the name of a time ends in a word that is no unit of time, as mttr_cycles does."""
    return bool(meaning.unit) and not meaning.scale


def from_probabilities(
    columns: Columns, name: str, meaning: Meaning, length_km: np.ndarray | None
) -> Failures:
    """From a column of the kind "down" or "up"."""

    def convert(text: str, line: int | None) -> float:
        if columns.may_be_blank and text.casefold() in BLANK:
            return np.nan
        return failure_probability(
            text, name, line, is_availability=meaning.kind == "up", is_percent=meaning.unit == "%"
        )

    if meaning.scale:
        # Only a downtime a year has a scale.
        share_of_year = columns.amounts(name, meaning.scale)
        _refuse_blanks(share_of_year, columns, name)
        p_fail = np.minimum(share_of_year, 1)
    else:
        p_fail = np.array(columns.converted(name, convert), float)

    if meaning.per_km is not None:
        # The link is so many stretches in series, each with that probability: 1 - (1 - p) ** stretches.
        stretches = meaning.per_km * _known_lengths(length_km, name)
        p_fail = -np.expm1(stretches * np.log1p(-np.minimum(p_fail, _ALMOST_ONE)))
    return Failures(p_fail, origin=f"the column {name!r}", is_stated=meaning.per_km is None)


def from_rate(
    columns: Columns,
    name: str,
    meaning: Meaning,
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    notes: list[str],
) -> Failures:
    """From a column of failure rates. Without repair times, only `per_year` is known."""
    per_year = _yearly_rates(columns, name, meaning, length_km, notes)
    _refuse_blanks(per_year, columns, name)
    return _with_repairs(columns, repr(name), per_year, repair)


def from_two_rates(
    columns: Columns,
    meanings: dict[str, Meaning],
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    notes: list[str],
) -> Failures:
    """From a rate by the length, such as a cable's, and one that is not, such as its end equipment's."""
    first_name, second_name = meanings
    first = _yearly_rates(columns, first_name, meanings[first_name], length_km, notes)
    second = _yearly_rates(columns, second_name, meanings[second_name], length_km, notes)
    columns.uses[first_name] = USES["rate"]
    columns.uses[second_name] = USES["rate"]

    # If the two agree on most links, the one was worked out from the other, and a sum would count it twice.
    agrees = np.isclose(first, second, rtol=ROUNDING_RTOL, atol=0)
    if agrees.mean() > 0.5:
        notes.append(f"Columns {first_name!r} and {second_name!r} mostly agree, and were read as one rate.")
        per_year = np.fmax(first, second)
    else:
        notes.append(f"The rates of the columns {first_name!r} and {second_name!r} were added.")
        has_neither = np.isnan(first) & np.isnan(second)
        per_year = np.where(has_neither, np.nan, np.nan_to_num(first) + np.nan_to_num(second))
    _refuse_blanks(per_year, columns, first_name)
    return _with_repairs(columns, f"{first_name!r} plus {second_name!r}", per_year, repair)


def from_mean_times(
    columns: Columns, name: str, meaning: Meaning, repair: RepairColumn | None, notes: list[str]
) -> Failures:
    """From a mean time to failure: the long-run share of time under repair is mttr / (mtbf + mttr)."""
    has_known_unit = _has_known_unit(columns, name, meaning)
    # The ratio needs the two times in one unit, which may be unknown if both names spell it alike.
    if repair is not None and meaning.unit != repair.meaning.unit:
        are_both_known = has_known_unit and _has_known_unit(columns, repair.name, repair.meaning)
        if not are_both_known:
            raise FormatError(
                f"cannot tell whether {name!r} and {repair.name!r} share a unit; "
                "give both one, as in mtbf_years and mttr_hours"
            )

    uptime = _hours(columns, name, meaning, notes)
    _refuse_blanks(uptime, columns, name)
    per_year = None
    if has_known_unit or not meaning.unit:
        per_year = HOURS_A_YEAR / np.maximum(uptime, _LEAST_UPTIME_HOURS)
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {name!r}")

    # These are read afresh, because `repair.hours` is None for an unknown unit, and a fault must now raise.
    downtime = _hours(columns, repair.name, repair.meaning, notes)
    _refuse_blanks(downtime, columns, repair.name)
    lacks_repair = np.isnan(downtime) & ~np.isnan(uptime)
    is_undefined = lacks_repair | (uptime + downtime == 0)
    if is_undefined.any():
        row = int(np.argmax(is_undefined))
        if lacks_repair[row]:
            raise FormatError(f"{repair.name!r} is empty", columns.line(row))
        raise FormatError(f"{name!r} and {repair.name!r} are both 0", columns.line(row))
    return Failures(
        p_fail=downtime / (uptime + downtime),
        per_year=per_year,
        origin=f"the columns {name!r} and {repair.name!r}",
        is_stated="mtbf" in simplified(name),
    )


def _has_known_unit(columns: Columns, name: str, meaning: Meaning) -> bool:
    """Whether a column of times has a unit, in its name or in its cells."""
    return bool(meaning.scale) or columns.has_units(name, HOURS)


def _hours(columns: Columns, name: str, meaning: Meaning, notes: list[str]) -> np.ndarray:
    """(items,) times in hours. Those in an unknown unit are left as they are."""
    hours = columns.amounts(name, meaning.scale or 1, HOURS)
    if not meaning.unit and not columns.has_units(name, HOURS):
        note = f"Column {name!r} has no unit, and was read as hours."
        if note not in notes:
            notes.append(note)
    return hours


def _yearly_rates(
    columns: Columns, name: str, meaning: Meaning, length_km: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """(items,) failures a year of each whole item."""
    rates = columns.amounts(name, meaning.scale or 1)
    if meaning.scale is None:
        # Beside a column of lengths, a bare rate is as likely to be by the km as by the link.
        may_be_by_length = meaning.per_km is None and bool(columns.of_kind("length"))
        largest = np.nan_to_num(rates).max(initial=0)
        if may_be_by_length or not _LEAST_YEARLY_RATE <= largest <= _MOST_YEARLY_RATE:
            cause = f"{name!r} has no unit; name it failures_per_year, failures_per_km_year or fit"
            if columns.item == "link":
                cause += ", or say so with --column-is"
            raise FormatError(cause)
        notes.append(f"Column {name!r} has no unit of time, and was read as failures a year.")
    if meaning.per_km is None:
        return rates
    return rates * meaning.per_km * _known_lengths(length_km, name)


def _with_repairs(
    columns: Columns, quoted_names: str, per_year: np.ndarray, repair: RepairColumn | None
) -> Failures:
    """Turn (items,) rates into probabilities, if there are repair times."""
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {quoted_names}")
    if repair.hours is None:
        raise FormatError(f"its repair time, {repair.name!r}, could not be read in hours")
    # An item that never fails needs no repair time.
    lacks_repair = np.isnan(repair.hours) & (per_year > 0)
    if lacks_repair.any():
        cause = f"{repair.name!r} is empty; a rate needs a repair time"
        raise FormatError(cause, columns.first_line_where(lacks_repair))
    p_fail = unavailability(per_year, np.nan_to_num(repair.hours))
    return Failures(p_fail, per_year=per_year, origin=f"the columns {quoted_names} and {repair.name!r}")


def _known_lengths(length_km: np.ndarray | None, name: str) -> np.ndarray:
    """The lengths that the column `name` needs. A link that has none, such as a pump, counts as 0 km."""
    if length_km is None:
        raise FormatError(
            f"{name!r} is given by the length, but none is known; add length_km, or pass --length-unit"
        )
    return np.nan_to_num(length_km)


def _refuse_blanks(values: np.ndarray, columns: Columns, name: str) -> None:
    is_blank = np.isnan(values)
    if is_blank.any() and not columns.may_be_blank:
        raise FormatError(f"{name!r} is empty; every link needs a value", columns.first_line_where(is_blank))
