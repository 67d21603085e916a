"""Failure probabilities of links or of nodes, from columns of probabilities, mean times or rates."""

import re
from typing import NamedTuple

import numpy as np

from reljax._formats.cells import BLANK, failure_probability, looks_numeric
from reljax._formats.columns import Columns, or_noted
from reljax._formats.errors import FormatError
from reljax._formats.names import FAILURE_KINDS, HOURS, Meaning, meaning, simplified
from reljax._formats.source import Source
from reljax._graph.rates import HOURS_A_YEAR, unavailability

_SUGGESTIVE = re.compile(r"[pqw]|weight|value|p(up|down|ok)|.*(prob|avail|uptime|reliab).*")
# A largest rate in this range is one a year. By the hour it would be absurdly high, and in FIT absurdly low.
_YEARLY = 0.005, 20
_USES = {"down": "p_fail", "up": "availability", "uptime": "mean time to failure", "rate": "failure rate"}


class Failures(NamedTuple):
    p_fail: np.ndarray | None = None
    repair_hours: np.ndarray | None = None
    per_year: np.ndarray | None = None
    origin: str = ""
    hint: str | None = None  # what would give probabilities, if there are none
    is_stated: bool = False  # as probabilities, and not worked out


def failures(columns: Columns, length_km: np.ndarray | None, source: Source) -> Failures:
    """A column of probabilities comes before mean times, and those before rates.

    A fault in probabilities or in MTBF with MTTR is an error. One in rates is noted, and raised only once
    probabilities are called for, since a file of rates is often given a `p_fail` instead.
    """
    declared = _declared(columns, source)
    repair = _Repair.of(columns, declared, source.notes)
    found, hint = dict[str, Failures](), None
    for name, kind in sorted(declared.items(), key=lambda item: FAILURE_KINDS.index(item[1].kind)):
        try:
            if kind.kind in ("down", "up"):
                found[name] = _from_probabilities(columns, name, kind, length_km)
            elif kind.kind != "repair":
                found[name] = _from_rates(columns, name, kind, repair, length_km, source.notes)
        except FormatError as error:
            if _is_binding(columns, name, kind, repair):
                raise
            source.notes.append(hint := f"Column {name!r} was not used: {error}.")
    if repair and repair.hours is not None:
        columns.uses[repair.name] = "repair time"
    if not found:
        return Failures(repair_hours=repair and repair.hours, hint=hint or _hint(columns, length_km))
    (name, first), *others = found.items()
    for other, second in others:
        if not (rows := _disagreeing(first, second)).size:
            continue
        cause = f"{name!r} and {other!r} give different probabilities; choose one with --column"
        if _is_binding(columns, other, declared[other], repair):
            raise FormatError(cause, columns.line(rows[0]))
        if not first.is_stated:
            source.notes.append(hint := f"No rate was used: {cause}.")
            return Failures(repair_hours=repair and repair.hours, hint=hint)
        source.notes.append(f"Column {name!r} was used, though {other!r} gives other probabilities.")
    columns.uses[name] = _USES[declared[name].kind]
    return _completed(first._replace(repair_hours=repair and repair.hours), columns, source.notes)


def _is_binding(columns: Columns, name: str, kind: Meaning, repair: "_Repair | None") -> bool:
    if columns.item == "node":  # no flag stands in for these, so to leave them out would change the answer
        return columns.is_numeric(name) and (kind.kind in ("down", "up") or repair is not None)
    is_mtbf = "mtbf" in simplified(name) and repair is not None and "mttr" in simplified(repair.name)
    return is_mtbf or (kind.kind in ("down", "up") and kind.per_km is None)


def _disagreeing(first: Failures, second: Failures) -> np.ndarray:
    a, b = first.p_fail, second.p_fail
    if a is None and first.per_year is not None and second.per_year is not None:
        a, b = first.per_year, second.per_year
    return np.zeros(0, int) if a is None or b is None else np.flatnonzero(abs(b - a) > 0.05 * a + 1e-6)


def _completed(found: Failures, columns: Columns, notes: list[str]) -> Failures:
    if found.p_fail is None:
        remedy = (
            "pass --repair-hours, or use with_rates"
            if columns.item == "link"
            else "add a column such as mttr_hours"
        )
        notes.append(hint := f"The {columns.item}s have {found.origin}, but no repair time; {remedy}.")
        return found._replace(
            hint=hint, per_year=None if found.per_year is None else np.nan_to_num(found.per_year)
        )
    if blank := np.count_nonzero(np.isnan(found.p_fail)):
        notes.append(f"{blank:,} {columns.item}(s) have no value in {found.origin}, and so never fail.")
    per_year = None if found.per_year is None else np.nan_to_num(found.per_year)
    return found._replace(p_fail=np.nan_to_num(found.p_fail), per_year=per_year)


def _declared(columns: Columns, source: Source) -> dict[str, Meaning]:
    """By their names, except that the user may choose the links' column and say what it holds."""
    declared = {name: kind for name in columns.named(*FAILURE_KINDS) if (kind := meaning(name))}
    wanted, stated = source.settings.column, source.settings.column_is
    if columns.item == "node" or (wanted is None and stated is None):
        return declared
    if wanted is None:
        numeric = [name for name in columns.cells if name not in declared and columns.is_numeric(name)]
        plain = [name for name in numeric if not meaning(name)]
        givers = [name for name, kind in declared.items() if kind.kind != "repair"]
        suggested = [name for name in plain if _SUGGESTIVE.fullmatch(simplified(name))]
        alike = [
            name
            for name in givers
            if declared[name].kind == (meaning(stated or "") or Meaning("")).kind == "rate"
        ]
        candidates = alike or suggested or plain or givers
    else:
        candidates = [name for name in columns.cells if simplified(name) == simplified(wanted)]
    if len(candidates) != 1:
        names = ", ".join(map(repr, columns.cells))
        what = "name the column of probabilities with --column" if wanted is None else f"no column {wanted!r}"
        raise FormatError(
            f"{what}; {f'the choices are {names}' if names else 'the links have no such values'}"
        )
    name = candidates[0]
    if (kind := meaning(stated or name)) is None or kind.kind not in FAILURE_KINDS:
        raise FormatError(f"say what {name!r} holds, with --column-is p_fail or --column-is availability")
    if kind.kind in ("down", "up") and ("%" in name or (meaning(name) or kind).unit == "%"):
        kind = kind._replace(unit="%")
    return {other: each for other, each in declared.items() if each.kind == "repair"} | {name: kind}


def _hint(columns: Columns, length_km: np.ndarray | None) -> str | None:
    """A column is offered only if both its name and its values suit a probability."""
    names = set(map(simplified, columns.cells))
    for name in () if names >= {"r", "x"} else columns.cells:  # beside impedances, p and q are powers
        is_suggestive = _SUGGESTIVE.fullmatch(simplified(name)) or (name.isdigit() and len(names) == 1)
        sample = columns.sample(name) if is_suggestive and not meaning(name) else []
        if sample and all(
            looks_numeric(text) and ("%" in text + name or 0 <= float(text.replace(",", ".")) <= 1)
            for text in sample
        ):
            what = f"an unnamed column {name}" if name.isdigit() else f"a column {name!r}"
            return (
                f"The file has {what}, which could mean up or down; to use it, say which with "
                "--column-is p_fail or --column-is availability (column_is= in read)"
            )
    if length_km is not None:
        return (
            "The links have lengths, so --failures-per-km-year with --repair-hours would do too (with_rates)"
        )
    return None


def _require_lengths(length_km: np.ndarray | None, name: str) -> np.ndarray:
    if length_km is None:
        raise FormatError(
            f"{name!r} is given by the length, but none is known; add length_km, or pass --length-unit"
        )
    return np.nan_to_num(length_km)


def _from_probabilities(columns: Columns, name: str, kind: Meaning, length_km: np.ndarray | None) -> Failures:
    def convert(text: str, line: int | None) -> float:
        is_blank = columns.may_be_blank and text.casefold() in BLANK
        return np.nan if is_blank else failure_probability(text, name, kind.kind, kind.unit, line)

    p_fail = np.array(columns.each(name, convert), float)
    if kind.per_km is not None:
        spans = kind.per_km * _require_lengths(length_km, name)
        p_fail = -np.expm1(spans * np.log1p(-np.minimum(p_fail, 1 - 1e-16)))
    return Failures(p_fail, origin=f"the column {name!r}", is_stated=kind.per_km is None)


class _Repair(NamedTuple):
    name: str
    kind: Meaning
    hours: np.ndarray | None  # None if it could not be read, or its unit is unknown

    @classmethod
    def of(cls, columns: Columns, declared: dict[str, Meaning], notes: list[str]) -> "_Repair | None":
        """A bare "duration" is a repair time only beside a rate, as in RTS-GMLC."""
        named = [(name, kind) for name, kind in declared.items() if kind.kind == "repair"]
        if any(kind.kind == "rate" for kind in declared.values()):
            named += [(name, kind) for name in columns.named("duration") if (kind := meaning(name))]
        if not named:
            return None
        name, kind = min(named, key=lambda item: bool(item[1].unit) and not item[1].scale)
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


def _filled(values: np.ndarray, columns: Columns, name: str) -> np.ndarray:
    if not columns.may_be_blank and np.isnan(values).any():
        raise FormatError(
            f"{name!r} is empty; every link needs a value", columns.line(int(np.argmax(np.isnan(values))))
        )
    return values


def _from_rates(
    columns: Columns,
    name: str,
    kind: Meaning,
    repair: _Repair | None,
    length_km: np.ndarray | None,
    notes: list[str],
) -> Failures:
    if kind.kind == "uptime":
        return _from_times(columns, name, kind, repair, notes)
    rates = _filled(columns.amounts(name, kind.scale or 1), columns, name)
    if kind.scale is None:
        may_be_by_length = kind.per_km is None and columns.named("length")
        if may_be_by_length or not _YEARLY[0] <= np.nan_to_num(rates).max(initial=0) <= _YEARLY[1]:
            flag = ", or say so with --column-is" * (columns.item == "link")
            raise FormatError(
                f"{name!r} has no unit; name it failures_per_year, failures_per_km_year or fit{flag}"
            )
        notes.append(f"Column {name!r} has no unit of time, and was read as failures a year.")
    if kind.per_km is not None:
        rates = rates * kind.per_km * _require_lengths(length_km, name)
    if repair is None:
        return Failures(per_year=rates, origin=f"the column {name!r}")
    if repair.hours is None:
        raise FormatError(f"its repair time, {repair.name!r}, could not be read in hours")
    lacking = np.flatnonzero(np.isnan(repair.hours) & (rates > 0))
    if lacking.size:
        raise FormatError(f"{repair.name!r} is empty; a rate needs a repair time", columns.line(lacking[0]))
    p_fail = unavailability(rates, np.nan_to_num(repair.hours))
    return Failures(p_fail, per_year=rates, origin=f"the columns {name!r} and {repair.name!r}")


def _from_times(
    columns: Columns, name: str, kind: Meaning, repair: _Repair | None, notes: list[str]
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
    up = _filled(_hours(columns, name, kind, notes), columns, name)
    per_year = HOURS_A_YEAR / np.maximum(up, 1e-100) if has_unit or not kind.unit else None
    if repair is None:
        return Failures(per_year=per_year, origin=f"the column {name!r}")
    down = _filled(_hours(columns, repair.name, repair.kind, notes), columns, repair.name)
    if (rows := np.flatnonzero((up + down == 0) | (np.isnan(down) & ~np.isnan(up)))).size:
        cause = (
            f"{name!r} and {repair.name!r} are both 0" if down[rows[0]] == 0 else f"{repair.name!r} is empty"
        )
        raise FormatError(cause, columns.line(rows[0]))
    origin = f"the columns {name!r} and {repair.name!r}"
    return Failures(
        down / (up + down), per_year=per_year, origin=origin, is_stated="mtbf" in simplified(name)
    )
