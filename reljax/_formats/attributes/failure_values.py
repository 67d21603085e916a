"""The failure probabilities that one column of probabilities, mean times or rates stands for.

Each `from_` function reads one way to state them. `failures` decides which columns to read, and what to do
where they are at fault or disagree.
"""

from typing import NamedTuple

import numpy as np

from reljax._formats.attributes import units
from reljax._formats.attributes.cells import BLANK, failure_probability, split_unit, without_thousands
from reljax._formats.attributes.columns import Columns, deferring_faults
from reljax._formats.attributes.names import Meaning, is_stated, meant
from reljax._formats.attributes.quantities import (
    has_unit,
    meaning_of_quantity,
    note_doubtful_point,
    record_use,
    refuse_unknown_unit,
    suggested_flag,
)
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.attributes.units import Unit
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.rates import HOURS_A_YEAR, unavailability

# For each sort of item, the field of a graph that holds its repair times.
_REPAIR_FIELDS = {"link": "repair_hours", "node": "node_repair_hours", "group": "group_repair_hours"}
# In a unit that is smaller than this, such as minutes a year, a probability may run to thousands.
_LEAST_PLAIN_UNIT = 1e-3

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
    read_from : the columns, each with the meaning and the unit that it was read in.
    """

    p_fail: np.ndarray | None = None
    repair_hours: np.ndarray | None = None
    per_year: np.ndarray | None = None
    origin: str = ""
    hint: str | None = None
    is_stated: bool = False
    read_from: tuple[tuple[str, Meaning], ...] = ()


class RepairColumn(NamedTuple):
    """The column of repair times. Its (items,) `hours` are None if it is at fault, or has an unknown unit."""

    name: str
    meaning: Meaning
    hours: np.ndarray | None


def repair_column(columns: Columns, meanings: dict[str, Meaning], source: Source) -> RepairColumn | None:
    """Choose and read the column of repair times, among the columns of the failure model in `meanings`."""
    choices = {name: meaning for name, meaning in meanings.items() if meaning.kind == "repair"}
    # A bare "Duration" is a repair time only beside a rate, as in the RTS-GMLC data, or a return period.
    beside = ("rate", "uptime") if columns.item == "group" else ("rate",)
    is_beside_a_rate = any(meaning.kind in beside for meaning in meanings.values())
    for name in columns.of_kind("duration"):
        if is_beside_a_rate or is_stated(name):
            choices[name] = meaning_of_quantity(name)
    if not choices:
        return None

    # A known unit comes first, and then a time that is called a repair's and not an outage's.
    name = min(choices, key=lambda name: (bool(choices[name].unknown_unit), "outage" in name.lower()))
    meaning = choices[name]
    if len(choices) > 1:
        other = next(other for other in choices if other != name)
        source.notes.append(
            f"Of several columns of repair times, {name!r} was used. "
            f"For another, pass such as {columns.flag(other, 'repair time')}."
        )
    hours = None
    if not meaning.unknown_unit:
        with deferring_faults(_REPAIR_FIELDS[columns.item], columns, name, source):
            hours = _hours(columns, name, meaning, source)
            record_use(columns, name, "repair", _unit_of_time(columns, name, meaning))
    return RepairColumn(name, meaning, hours)


def from_probabilities(
    columns: Columns, name: str, meaning: Meaning, length_km: np.ndarray | None, source: Source
) -> Failures:
    """From a column of the kind "down" or "up"."""
    refuse_unknown_unit(columns, name, meaning)
    marks = columns.decimal_marks(name, units.PROBABILITIES)

    def convert(text: str, line: int | None) -> tuple[float, float]:
        """The chance to be down, and the km that it is given for, or 0 if it is for the whole item."""
        if columns.may_be_blank and text.casefold() in BLANK:
            return np.nan, 0
        number, own_unit = split_unit(text, units.PROBABILITIES)
        unit = _unit_of_probability(own_unit, meaning.unit)
        if unit.size < _LEAST_PLAIN_UNIT and not unit.is_by_length:
            number = without_thousands(number, name, marks, line)
        p_fail = failure_probability(number, unit, name, line, is_availability=meaning.kind == "up")
        return p_fail, float(unit.per) if unit.is_by_length else 0

    p_fail, stretch_km = np.array(columns.converted(name, convert), float).reshape(-1, 2).T
    is_by_length = stretch_km > 0
    if is_by_length.any():
        # The link is so many stretches in series, each with that probability: 1 - (1 - p) ** stretches.
        stretches = _known_lengths(length_km, columns, name, source) / np.where(is_by_length, stretch_km, 1)
        in_series = -np.expm1(stretches * np.log1p(-np.minimum(p_fail, _ALMOST_ONE)))
        p_fail = np.where(is_by_length, in_series, p_fail)
    origin = f"the column {name!r}"
    return Failures(p_fail, origin=origin, is_stated=not is_by_length.any(), read_from=((name, meaning),))


def _unit_of_probability(of_cell: Unit | None, of_column: Unit | None) -> Unit:
    """A cell's own unit comes first. But "99.9%" under "availability per km" is still by the km."""
    if of_cell is None:
        return of_column or units.ONE
    if of_column is None or not of_column.is_by_length or of_cell.is_by_length:
        return of_cell
    return of_column._replace(size=of_cell.size / of_column.per)


def from_rate(
    columns: Columns,
    name: str,
    meaning: Meaning,
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    source: Source,
) -> Failures:
    """From a column of failure rates. Without repair times, only `per_year` is known."""
    per_year, meaning = _yearly_rates(columns, name, meaning, length_km, source)
    _refuse_blanks(per_year, columns, name)
    return _with_repairs(columns, repr(name), per_year, repair, source)._replace(read_from=((name, meaning),))


def from_two_rates(
    columns: Columns,
    meanings: dict[str, Meaning],
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    source: Source,
) -> Failures:
    """From a rate by the length, such as a cable's, and one that is not, such as its end equipment's."""
    first_name, second_name = meanings
    first, _ = _yearly_rates(columns, first_name, meanings[first_name], length_km, source)
    second, _ = _yearly_rates(columns, second_name, meanings[second_name], length_km, source)

    # If the two agree on most links, the one was worked out from the other, and a sum would count it twice.
    agrees = np.isclose(first, second, rtol=ROUNDING_RTOL, atol=0)
    if agrees.mean() > 0.5:
        decision = f"Columns {first_name!r} and {second_name!r} mostly agree, and were read as one rate."
        per_year = np.fmax(first, second)
    else:
        decision = f"The rates of the columns {first_name!r} and {second_name!r} were added."
        has_neither = np.isnan(first) & np.isnan(second)
        per_year = np.where(has_neither, np.nan, np.nan_to_num(first) + np.nan_to_num(second))
    source.notes.append(f"{decision} To use one alone, pass such as {columns.flag(second_name, IGNORE)}.")
    _refuse_blanks(per_year, columns, first_name)
    found = _with_repairs(columns, f"{first_name!r} plus {second_name!r}", per_year, repair, source)
    return found._replace(read_from=tuple(meanings.items()))


def from_mean_times(
    columns: Columns, name: str, meaning: Meaning, repair: RepairColumn | None, source: Source
) -> Failures:
    """From a mean time to failure: the long-run share of time under repair is mttr / (mtbf + mttr)."""
    is_known = has_unit(columns, name, meaning)
    # The ratio needs the two times in one unit, which may be unknown if both names spell it alike.
    if repair is not None:
        is_repair_known = has_unit(columns, repair.name, repair.meaning)
        if is_known != is_repair_known or meaning.unknown_unit != repair.meaning.unknown_unit:
            lacking, kind = (repair.name, "repair") if is_known else (name, "uptime")
            raise FormatError(
                f"cannot tell whether {name!r} and {repair.name!r} share a unit; give both one, "
                f"as in mtbf_years and mttr_hours, or with {suggested_flag(columns, lacking, kind)}"
            )
    else:
        refuse_unknown_unit(columns, name, meaning)

    uptime = _hours(columns, name, meaning, source)
    _refuse_blanks(uptime, columns, name)
    per_year = None
    read_from: tuple[tuple[str, Meaning], ...] = ((name, meaning),)
    if not meaning.unknown_unit:
        per_year = HOURS_A_YEAR / np.maximum(uptime, _LEAST_UPTIME_HOURS)
        read_from = ((name, meaning._replace(unit=_unit_of_time(columns, name, meaning))),)
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {name!r}", read_from=read_from)

    # These are read afresh, because `repair.hours` is None for an unknown unit, and a fault must now raise.
    downtime = _hours(columns, repair.name, repair.meaning, source)
    _refuse_blanks(downtime, columns, repair.name)
    lacks_repair = np.isnan(downtime) & ~np.isnan(uptime)
    is_undefined = lacks_repair | (uptime + downtime == 0)
    if is_undefined.any():
        row = int(np.argmax(is_undefined))
        if lacks_repair[row]:
            raise FormatError(f"{repair.name!r} is empty", columns.line(row))
        raise FormatError(f"{name!r} and {repair.name!r} are both 0", columns.line(row))
    if meaning.unknown_unit:
        read_from += ((repair.name, repair.meaning),)
    return Failures(
        p_fail=downtime / (uptime + downtime),
        per_year=per_year,
        origin=f"the columns {name!r} and {repair.name!r}",
        is_stated="mtbf" in meant(name),
        read_from=read_from,
    )


def _unit_of_time(columns: Columns, name: str, meaning: Meaning) -> Unit | None:
    """That of its name, or else hours. None if its cells give their own."""
    return meaning.unit if has_unit(columns, name, meaning) else units.HOUR


def _hours(columns: Columns, name: str, meaning: Meaning, source: Source) -> np.ndarray:
    """(items,) times in hours. Those in an unknown unit are left as they are."""
    hours = columns.measured(name, meaning.unit or units.HOUR, units.HOUR, (units.TIME,)).values
    note_doubtful_point(columns, name, meaning.kind, source)
    if not meaning.unknown_unit and not has_unit(columns, name, meaning):
        role = "mtbf (year)" if meaning.kind == "uptime" else "repair time (day)"
        source.note_once(
            f"Column {name!r} has no unit, and was read as hours. "
            f"For another, pass such as {columns.flag(name, role)}."
        )
    return hours


def _yearly_rates(
    columns: Columns, name: str, meaning: Meaning, length_km: np.ndarray | None, source: Source
) -> tuple[np.ndarray, Meaning]:
    """(items,) failures a year of each whole item, and the meaning with the unit that they were read in."""
    refuse_unknown_unit(columns, name, meaning)
    unit = meaning.unit
    if unit is None or not unit.dimension.time:
        has_own_units = unit is None and has_unit(columns, name, meaning)
        unit = None if has_own_units else _guessed_unit(columns, name, meaning, source)
    rates, is_by_length = columns.measured(name, unit, units.PER_YEAR, units.RATES)
    note_doubtful_point(columns, name, "rate", source)
    if is_by_length.any():
        rates = rates * np.where(is_by_length, _known_lengths(length_km, columns, name, source), 1)
    return rates, meaning._replace(unit=unit)


def _guessed_unit(columns: Columns, name: str, meaning: Meaning, source: Source) -> Unit:
    """For a rate whose name gives no time: by the year, if its values suit that and nothing else."""
    # Beside a column of lengths, a bare rate is as likely to be by the km as by the link.
    may_be_by_length = not meaning.is_by_length and bool(columns.of_kind("length"))
    largest = np.nan_to_num(columns.amounts(name)).max(initial=0)
    if may_be_by_length or not _LEAST_YEARLY_RATE <= largest <= _MOST_YEARLY_RATE:
        raise FormatError(
            f"{name!r} has no unit; name it failures_per_year, failures_per_km_year or fit, "
            f"or say so, as with {suggested_flag(columns, name, 'rate')}"
        )
    source.notes.append(
        f"Column {name!r} has no unit of time, and was read as failures a year. "
        f"For another, pass such as {columns.flag(name, 'failure rate (per day)')}."
    )
    if meaning.unit is None:
        return units.PER_YEAR
    return meaning.unit._replace(dimension=units.PER_TIME_AND_LENGTH, text=f"{meaning.unit.text} year")


def _with_repairs(
    columns: Columns, quoted_names: str, per_year: np.ndarray, repair: RepairColumn | None, source: Source
) -> Failures:
    """Turn (items,) rates into probabilities, if there are repair times."""
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {quoted_names}")
    if repair.hours is None:
        # They are read again for the sake of the error, which names the line.
        refuse_unknown_unit(columns, repair.name, repair.meaning)
        _hours(columns, repair.name, repair.meaning, source)
        raise FormatError(f"its repair time, {repair.name!r}, could not be read in hours")
    # An item that never fails needs no repair time.
    lacks_repair = np.isnan(repair.hours) & (per_year > 0)
    if lacks_repair.any():
        cause = f"{repair.name!r} is empty; a rate needs a repair time"
        raise FormatError(cause, columns.first_line_where(lacks_repair))
    p_fail = unavailability(per_year, np.nan_to_num(repair.hours))
    return Failures(p_fail, per_year=per_year, origin=f"the columns {quoted_names} and {repair.name!r}")


def _known_lengths(length_km: np.ndarray | None, columns: Columns, name: str, source: Source) -> np.ndarray:
    """The lengths that the column `name` needs. A link that has none, such as a pump, counts as 0 km."""
    if length_km is None:
        fault = source.faults.get("length_km") if columns.item == "link" else None
        if fault is not None:
            raise FormatError(f"{name!r} is given by the length. {fault.removesuffix('.')}")
        raise FormatError(
            f"{name!r} is given by the length, but none is known; add length_km, or pass --length-unit "
            f"or such as {columns.flag('COLUMN', 'length (km)')}"
        )
    return np.nan_to_num(length_km)


def _refuse_blanks(values: np.ndarray, columns: Columns, name: str) -> None:
    is_blank = np.isnan(values)
    if is_blank.any() and not columns.may_be_blank:
        raise FormatError(f"{name!r} is empty; every link needs a value", columns.first_line_where(is_blank))
