"""The failure probabilities that one column of probabilities, mean times or rates stands for."""

from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import BLANK, failure_probability
from reljax._formats.attributes.columns import Columns, or_noted
from reljax._formats.attributes.names import HOURS, Meaning, meaning, simplified
from reljax._formats.errors import FormatError
from reljax._graph.rates import HOURS_A_YEAR, unavailability

# A largest rate in this range is one a year. By the hour it would be absurdly high, and in FIT absurdly low.
_YEARLY = 0.005, 20
USES = {"down": "p_fail", "up": "availability", "uptime": "mean time to failure", "rate": "failure rate"}


class Failures(NamedTuple):
    p_fail: np.ndarray | None = None
    repair_hours: np.ndarray | None = None
    per_year: np.ndarray | None = None
    origin: str = ""
    hint: str | None = None  # what would give probabilities, if there are none
    is_stated: bool = False  # as probabilities, and not worked out


def _require_lengths(length_km: np.ndarray | None, name: str) -> np.ndarray:
    if length_km is None:
        raise FormatError(
            f"{name!r} is given by the length, but none is known; add length_km, or pass --length-unit"
        )
    return np.nan_to_num(length_km)


def from_probabilities(columns: Columns, name: str, kind: Meaning, length_km: np.ndarray | None) -> Failures:
    def convert(text: str, line: int | None) -> float:
        is_blank = columns.may_be_blank and text.casefold() in BLANK
        return np.nan if is_blank else failure_probability(text, name, kind.kind, kind.unit, line)

    if kind.scale:  # a time a year
        p_fail = np.minimum(filled(columns.amounts(name, kind.scale), columns, name), 1)
    else:
        p_fail = np.array(columns.each(name, convert), float)
    if kind.per_km is not None:
        spans = kind.per_km * _require_lengths(length_km, name)
        p_fail = -np.expm1(spans * np.log1p(-np.minimum(p_fail, 1 - 1e-16)))
    return Failures(p_fail, origin=f"the column {name!r}", is_stated=kind.per_km is None)


class Repair(NamedTuple):
    name: str
    kind: Meaning
    hours: np.ndarray | None  # None if it could not be read, or its unit is unknown

    @classmethod
    def of(cls, columns: Columns, declared: dict[str, Meaning], notes: list[str]) -> "Repair | None":
        """A bare "duration" is a repair time only beside a rate, as in RTS-GMLC."""
        named = [(name, kind) for name, kind in declared.items() if kind.kind == "repair"]
        if any(kind.kind == "rate" for kind in declared.values()):
            named += [(name, kind) for name in columns.named("duration") if (kind := meaning(name))]
        if not named:
            return None
        name, kind = min(named, key=lambda x: (bool(x[1].unit) and not x[1].scale, "outage" in x[0].lower()))
        notes += [f"Of several columns of repair times, {name!r} was used."] * (len(named) > 1)
        with or_noted(name, notes):
            return cls(
                name, kind, _hours(columns, name, kind, notes) if kind.scale or not kind.unit else None
            )
        return cls(name, kind, None)


def _hours(columns: Columns, name: str, kind: Meaning, notes: list[str]) -> np.ndarray:
    hours = columns.amounts(name, kind.scale or 1, HOURS)
    note = f"Column {name!r} has no unit, and was read as hours."
    if not kind.unit and not columns.has_units(name, HOURS) and note not in notes:
        notes.append(note)
    return hours


def filled(values: np.ndarray, columns: Columns, name: str) -> np.ndarray:
    if not columns.may_be_blank and np.isnan(values).any():
        raise FormatError(
            f"{name!r} is empty; every link needs a value", columns.line(int(np.argmax(np.isnan(values))))
        )
    return values


def yearly_rates(
    columns: Columns, name: str, kind: Meaning, length_km: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """In failures a year."""
    rates = columns.amounts(name, kind.scale or 1)
    if kind.scale is None:
        may_be_by_length = kind.per_km is None and columns.named("length")
        if may_be_by_length or not _YEARLY[0] <= np.nan_to_num(rates).max(initial=0) <= _YEARLY[1]:
            flag = ", or say so with --column-is" * (columns.item == "link")
            raise FormatError(
                f"{name!r} has no unit; name it failures_per_year, failures_per_km_year or fit{flag}"
            )
        notes.append(f"Column {name!r} has no unit of time, and was read as failures a year.")
    return rates if kind.per_km is None else rates * kind.per_km * _require_lengths(length_km, name)


def summed(
    columns: Columns, kinds: dict[str, Meaning], length_km: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """Two rates add, unless the one was worked out from the other."""
    a, b = (yearly_rates(columns, name, kind, length_km, notes) for name, kind in kinds.items())
    columns.uses.update(dict.fromkeys(kinds, USES["rate"]))
    if np.isclose(a, b, rtol=0.05, atol=0).mean() > 0.5:
        notes.append(f"Columns {' and '.join(map(repr, kinds))} mostly agree, and were read as one rate.")
        return filled(np.fmax(a, b), columns, next(iter(kinds)))
    notes.append(f"The rates of the columns {' and '.join(map(repr, kinds))} were added.")
    total = np.where(np.isnan(a) & np.isnan(b), np.nan, np.nan_to_num(a) + np.nan_to_num(b))
    return filled(total, columns, next(iter(kinds)))


def from_rates(columns: Columns, names: str, rates: np.ndarray, repair: Repair | None) -> Failures:
    if repair is None:
        return Failures(per_year=rates, origin=f"the column {names}")
    if repair.hours is None:
        raise FormatError(f"its repair time, {repair.name!r}, could not be read in hours")
    lacking = np.flatnonzero(np.isnan(repair.hours) & (rates > 0))
    if lacking.size:
        raise FormatError(f"{repair.name!r} is empty; a rate needs a repair time", columns.line(lacking[0]))
    p_fail = unavailability(rates, np.nan_to_num(repair.hours))
    return Failures(p_fail, per_year=rates, origin=f"the columns {names} and {repair.name!r}")


def from_times(
    columns: Columns, name: str, kind: Meaning, repair: Repair | None, notes: list[str]
) -> Failures:
    """The long-run share of time under repair, mttr / (mtbf + mttr)."""
    has_unit = bool(kind.scale or columns.has_units(name, HOURS))
    if (
        repair
        and kind.unit != repair.kind.unit
        and not (has_unit and (repair.kind.scale or columns.has_units(repair.name, HOURS)))
    ):
        raise FormatError(
            f"cannot tell whether {name!r} and {repair.name!r} share a unit; give both one, as in "
            "mtbf_years and mttr_hours"
        )
    up = filled(_hours(columns, name, kind, notes), columns, name)
    per_year = HOURS_A_YEAR / np.maximum(up, 1e-100) if has_unit or not kind.unit else None
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {name!r}")
    down = filled(_hours(columns, repair.name, repair.kind, notes), columns, repair.name)
    if (rows := np.flatnonzero((up + down == 0) | (np.isnan(down) & ~np.isnan(up)))).size:
        cause = (
            f"{name!r} and {repair.name!r} are both 0" if down[rows[0]] == 0 else f"{repair.name!r} is empty"
        )
        raise FormatError(cause, columns.line(rows[0]))
    origin = f"the columns {name!r} and {repair.name!r}"
    return Failures(
        down / (up + down), per_year=per_year, origin=origin, is_stated="mtbf" in simplified(name)
    )
