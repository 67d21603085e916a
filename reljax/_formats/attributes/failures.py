"""Which columns give the failure probabilities of the links, of the nodes or of the groups.

A file may state them in several ways at once. Every such column is read. The first by `FAILURE_KINDS` is
used, so probabilities come before mean times and those before rates, and the others serve to check it.

A column is *binding* if a fault in it makes the whole file an error. A fault in any other is noted, and kept
as the hint that the user sees once probabilities are called for. A file of rates is often given a `p_fail`
in their place, and must then be readable whatever its rates hold.
"""

import re

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failure_values import (
    ROUNDING_RTOL,
    USES,
    Failures,
    RepairColumn,
    from_mean_times,
    from_probabilities,
    from_rate,
    from_two_rates,
    has_unknown_unit,
    repair_column,
)
from reljax._formats.attributes.names import FAILURE_KINDS, Meaning, kind_of, meaning_of, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source

# Names that suggest a probability, but do not say whether of being up or down.
_SUGGESTIVE = re.compile(r"[pqw]|weight|value|p(up|down|ok)|.*(prob|avail|uptime|reliab).*")
# A whole number under 50 is a grade, such as a reliability of 3 out of 5. As a percentage it would be absurd.
_GRADE = re.compile(r"[1-4]?[0-9]")
# A column that is written to six decimals is off by up to this much, however small its values are.
_ROUNDING_ATOL = 1e-6


def failures_of(columns: Columns, length_km: np.ndarray | None, source: Source) -> Failures:
    """How the items fail, by their columns. `length_km` is (items,), for values given by the length."""
    notes = source.notes
    meanings = _failure_columns(columns, source)
    repair = repair_column(columns, meanings, notes)
    readings, last_fault = _read_each(columns, meanings, length_km, repair, notes)

    repair_hours = None
    if repair is not None and repair.hours is not None:
        repair_hours = repair.hours
        columns.uses[repair.name] = "repair time"
    if not readings:
        return Failures(repair_hours=repair_hours, hint=last_fault or _hint(columns, length_km))

    (name, chosen), *others = readings.items()
    for other_name, other in others:
        # Some items may have one kind of value, and some another.
        if chosen.p_fail is not None and other.p_fail is not None and np.isnan(chosen.p_fail).any():
            chosen = chosen._replace(
                p_fail=np.where(np.isnan(chosen.p_fail), other.p_fail, chosen.p_fail),
                per_year=None,
                origin=f"{chosen.origin}, or else {other.origin}",
            )
            columns.uses[other_name] = USES[meanings[other_name].kind]

        row = _first_disagreement(chosen, other)
        if row is None:
            continue
        cause = f"{name!r} and {other_name!r} give different probabilities; choose one with --column"
        if _is_binding(columns, other_name, meanings[other_name], repair):
            raise FormatError(cause, columns.line(row))
        # Of two values that were both worked out, neither has the better claim.
        if not chosen.is_stated:
            hint = f"No rate was used: {cause}."
            notes.append(hint)
            return Failures(repair_hours=repair_hours, hint=hint)
        notes.append(f"Column {name!r} was used, though {other_name!r} gives other probabilities.")

    columns.uses[name] = USES[meanings[name].kind]
    return _with_gaps_noted(chosen._replace(repair_hours=repair_hours), columns, notes)


def _failure_columns(columns: Columns, source: Source) -> dict[str, Meaning]:
    """The columns of the failure model, by their names or, for links, by the user's choice."""
    meanings = {}
    for name in columns.of_kind(*FAILURE_KINDS):
        meaning = meaning_of(name)
        if meaning and not _is_a_remark(columns, name, meaning):
            meanings[name] = meaning

    settings = source.settings
    if columns.item != "link" or (settings.column is None and settings.column_is is None):
        return meanings
    name = _chosen_column(columns, meanings, settings.column, settings.column_is)
    # The chosen column displaces all others, but a rate still needs its repair times.
    repairs = {other: meaning for other, meaning in meanings.items() if meaning.kind == "repair"}
    return repairs | {name: _chosen_meaning(name, settings.column_is)}


def _is_a_remark(columns: Columns, name: str, meaning: Meaning) -> bool:
    """Whether it is such as mtbf_source, whose last word only passes for a unit."""
    is_time = meaning.kind in ("uptime", "repair")
    return is_time and has_unknown_unit(meaning) and not columns.is_numeric(name)


def _chosen_column(
    columns: Columns, meanings: dict[str, Meaning], column: str | None, column_is: str | None
) -> str:
    """The one column that --column names, or that --column-is must be about."""
    if column is None:
        matches = _columns_that_could_be(column_is or "", columns, meanings)
        problem = "name the column of probabilities with --column"
    else:
        matches = [name for name in columns.cells if simplified(name) == simplified(column)]
        problem = f"no column {column!r}"
    if len(matches) == 1:
        return matches[0]
    if not columns.cells:
        raise FormatError(f"{problem}; the links have no such values")
    raise FormatError(f"{problem}; the choices are {', '.join(map(repr, columns.cells))}")


def _columns_that_could_be(column_is: str, columns: Columns, meanings: dict[str, Meaning]) -> list[str]:
    """The likeliest columns for --column-is to describe, when it comes without --column."""
    # A rate is named to give its unit to a column that is already known to be one.
    rates = [name for name, meaning in meanings.items() if meaning.kind == "rate"]
    if rates and kind_of(column_is) == "rate":
        return rates
    unexplained = [name for name in columns.cells if not meaning_of(name) and columns.is_numeric(name)]
    suggestive = [name for name in unexplained if _SUGGESTIVE.fullmatch(simplified(name))]
    explained = [name for name, meaning in meanings.items() if meaning.kind != "repair"]
    return suggestive or unexplained or explained


def _chosen_meaning(name: str, column_is: str | None) -> Meaning:
    meaning = meaning_of(column_is or name)
    if meaning is None or meaning.kind not in FAILURE_KINDS:
        raise FormatError(f"say what {name!r} holds, with --column-is p_fail or --column-is availability")
    # The column's own name still says whether it is in percent.
    own_meaning = meaning_of(name) or meaning
    if meaning.is_probability and ("%" in name or own_meaning.unit == "%"):
        return meaning._replace(unit="%")
    return meaning


def _read_each(
    columns: Columns,
    meanings: dict[str, Meaning],
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    notes: list[str],
) -> tuple[dict[str, Failures], str | None]:
    """What each column gives, in order of preference, and the note on the last one that was at fault."""
    readings = {}
    last_fault = None
    added_rates = _rates_that_add(meanings)
    for name in sorted(meanings, key=lambda name: FAILURE_KINDS.index(meanings[name].kind)):
        meaning = meanings[name]
        try:
            if meaning.is_probability:
                readings[name] = from_probabilities(columns, name, meaning, length_km)
            elif meaning.kind == "uptime":
                readings[name] = from_mean_times(columns, name, meaning, repair, notes)
            elif name in added_rates:
                # The two make one reading, which goes by the name of the first.
                if name == next(iter(added_rates)):
                    readings[name] = from_two_rates(columns, added_rates, length_km, repair, notes)
            elif meaning.kind == "rate":
                readings[name] = from_rate(columns, name, meaning, length_km, repair, notes)
        except FormatError as error:
            if _is_binding(columns, name, meaning, repair):
                raise
            last_fault = f"Column {name!r} was not used: {error}."
            notes.append(last_fault)
    return readings, last_fault


def _rates_that_add(meanings: dict[str, Meaning]) -> dict[str, Meaning]:
    """The rates with a unit, if they are just one by the length and one that is not. Otherwise none."""
    rates = {name: meaning for name, meaning in meanings.items() if meaning.kind == "rate" and meaning.scale}
    num_by_length = sum(meaning.per_km is not None for meaning in rates.values())
    return rates if len(rates) == 2 and num_by_length == 1 else {}


def _is_binding(columns: Columns, name: str, meaning: Meaning, repair: RepairColumn | None) -> bool:
    """Whether a fault in this column is an error, and not only a note."""
    # Nodes and groups need not fail at all, so nothing would later ask for their probabilities. To leave out
    # a column that could have given them would change the answer.
    if columns.item == "group":
        return meaning.is_probability or repair is not None
    if columns.item == "node":
        # A node's attribute may also be prose or a grade that merely has such a name.
        if not columns.is_numeric(name):
            return False
        if meaning.is_probability:
            return not all(map(_GRADE.fullmatch, columns.sample(name)))
        return repair is not None

    # Of the links' columns, only those that state the probabilities are binding.
    if "mtbf" in simplified(name) and repair is not None and "mttr" in simplified(repair.name):
        return True
    return meaning.is_probability and not (meaning.per_km or meaning.scale)


def _first_disagreement(chosen: Failures, other: Failures) -> int | None:
    """The first row in which two readings differ by more than rounding, if they can be compared."""
    if chosen.p_fail is None:
        ours = chosen.per_year
        theirs = other.per_year
    else:
        ours = chosen.p_fail
        theirs = other.p_fail
    if ours is None or theirs is None:
        return None
    differs = abs(theirs - ours) > ROUNDING_RTOL * ours + _ROUNDING_ATOL
    return int(np.argmax(differs)) if differs.any() else None


def _with_gaps_noted(found: Failures, columns: Columns, notes: list[str]) -> Failures:
    """Say what is still missing: the repair times for rates, or the values of some links."""
    per_year = None if found.per_year is None else np.nan_to_num(found.per_year)
    if found.p_fail is None:
        if columns.item == "link":
            remedy = "pass --repair-hours, or use with_rates"
        else:
            remedy = "add a column such as mttr_hours"
        hint = f"The {columns.item}s have {found.origin}, but no repair time; {remedy}."
        notes.append(hint)
        return found._replace(hint=hint, per_year=per_year)

    # Nodes and groups keep their NaNs, since another table or row may give the values that are lacking here.
    if columns.item != "link":
        return found
    if num_blank := np.count_nonzero(np.isnan(found.p_fail)):
        notes.append(f"{num_blank:,} link(s) have no value in {found.origin}, and so never fail.")
    return found._replace(p_fail=np.nan_to_num(found.p_fail), per_year=per_year)


def _hint(columns: Columns, length_km: np.ndarray | None) -> str | None:
    """For a file with no failure model, what it has that could give one."""
    name = _possible_probabilities(columns)
    if name is not None:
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


def _possible_probabilities(columns: Columns) -> str | None:
    """The first column whose name and values both suit a probability."""
    simple_names = set(map(simplified, columns.cells))
    # Beside the impedances r and x, the columns p and q are powers.
    if {"r", "x"} <= simple_names:
        return None
    for name in columns.cells:
        # A column with no name goes by its number. It counts if it is the only one, as in "a b 0.9".
        is_lone_unnamed = name.isdigit() and len(simple_names) == 1
        is_suggestive = is_lone_unnamed or _SUGGESTIVE.fullmatch(simplified(name))
        if is_suggestive and not meaning_of(name):
            sample = columns.sample(name)
            if sample and all(_could_be_probability(text, name) for text in sample):
                return name
    return None


def _could_be_probability(text: str, name: str) -> bool:
    if not looks_numeric(text):
        return False
    return "%" in text or "%" in name or 0 <= float(text.replace(",", ".")) <= 1
