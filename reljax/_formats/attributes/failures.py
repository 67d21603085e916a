"""Which columns give the failure probabilities of the links or of the nodes."""

import re

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failure_values import (
    USES,
    Failures,
    Repair,
    filled,
    from_probabilities,
    from_rates,
    from_times,
    summed,
    yearly_rates,
)
from reljax._formats.attributes.names import FAILURE_KINDS, Meaning, meaning, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source

_SUGGESTIVE = re.compile(r"[pqw]|weight|value|p(up|down|ok)|.*(prob|avail|uptime|reliab).*")


def failures(columns: Columns, length_km: np.ndarray | None, source: Source) -> Failures:
    """A column of probabilities comes before mean times, and those before rates.

    A fault in probabilities or in MTBF with MTTR is an error. One in rates is noted, and raised only once
    probabilities are called for, since a file of rates is often given a `p_fail` instead.
    """
    declared = _declared(columns, source)
    repair = Repair.of(columns, declared, source.notes)
    found, hint = dict[str, Failures](), None
    added = _two_kinds_of_rate(declared)
    for name, kind in sorted(declared.items(), key=lambda item: FAILURE_KINDS.index(item[1].kind)):
        try:
            if name in added:
                if name == added[0]:
                    rates = summed(columns, {each: declared[each] for each in added}, length_km, source.notes)
                    found[name] = from_rates(columns, " plus ".join(map(repr, added)), rates, repair)
            elif kind.kind == "uptime":
                found[name] = from_times(columns, name, kind, repair, source.notes)
            elif kind.kind in ("down", "up"):
                found[name] = from_probabilities(columns, name, kind, length_km)
            elif kind.kind != "repair":
                rates = filled(yearly_rates(columns, name, kind, length_km, source.notes), columns, name)
                found[name] = from_rates(columns, repr(name), rates, repair)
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
        if first.p_fail is not None and second.p_fail is not None and np.isnan(first.p_fail).any():
            first, columns.uses[other] = _filled_in(first, second), USES[declared[other].kind]
        if not (rows := _disagreeing(first, second)).size:
            continue
        cause = f"{name!r} and {other!r} give different probabilities; choose one with --column"
        if _is_binding(columns, other, declared[other], repair):
            raise FormatError(cause, columns.line(rows[0]))
        if not first.is_stated:
            source.notes.append(hint := f"No rate was used: {cause}.")
            return Failures(repair_hours=repair and repair.hours, hint=hint)
        source.notes.append(f"Column {name!r} was used, though {other!r} gives other probabilities.")
    columns.uses[name] = USES[declared[name].kind]
    return _completed(first._replace(repair_hours=repair and repair.hours), columns, source.notes)


def _filled_in(first: Failures, second: Failures) -> Failures:
    """Some items may have one kind of value, and some another."""
    p_fail = np.where(np.isnan(np.asarray(first.p_fail)), np.asarray(second.p_fail), np.asarray(first.p_fail))
    return first._replace(p_fail=p_fail, per_year=None, origin=f"{first.origin}, or else {second.origin}")


def _two_kinds_of_rate(declared: dict[str, Meaning]) -> list[str]:
    """One by the length and one that is not."""
    rates = {name: kind for name, kind in declared.items() if kind.kind == "rate" and kind.scale}
    return list(rates) if sorted(kind.per_km is None for kind in rates.values()) == [False, True] else []


def _is_binding(columns: Columns, name: str, kind: Meaning, repair: "Repair | None") -> bool:
    if columns.item == "group":
        return kind.kind in ("down", "up") or repair is not None
    if columns.item == "node":  # no flag stands in for these, so to leave them out would change the answer
        is_score = all(re.fullmatch(r"[1-4]?[0-9]", text) for text in columns.sample(name))  # such as 3 of 5
        return columns.is_numeric(name) and (
            not is_score if kind.kind in ("down", "up") else repair is not None
        )
    is_mtbf = "mtbf" in simplified(name) and repair is not None and "mttr" in simplified(repair.name)
    return is_mtbf or (kind.kind in ("down", "up") and not (kind.per_km or kind.scale))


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
    if columns.item != "link":  # another table may give the values that this one lacks
        return found
    if blank := np.count_nonzero(np.isnan(found.p_fail)):
        notes.append(f"{blank:,} {columns.item}(s) have no value in {found.origin}, and so never fail.")
    per_year = None if found.per_year is None else np.nan_to_num(found.per_year)
    return found._replace(p_fail=np.nan_to_num(found.p_fail), per_year=per_year)


def _is_a_remark(columns: Columns, name: str, kind: Meaning) -> bool:
    """Such as mtbf_source."""
    return (
        kind.kind in ("uptime", "repair")
        and bool(kind.unit)
        and not kind.scale
        and not columns.is_numeric(name)
    )


def _declared(columns: Columns, source: Source) -> dict[str, Meaning]:
    """By their names, except that the user may choose the links' column and say what it holds."""
    declared = {name: kind for name in columns.named(*FAILURE_KINDS) if (kind := meaning(name))}
    declared = {name: kind for name, kind in declared.items() if not _is_a_remark(columns, name, kind)}
    wanted, stated = source.settings.column, source.settings.column_is
    if columns.item != "link" or (wanted is None and stated is None):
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
