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
    Failures,
    RepairColumn,
    from_mean_times,
    from_probabilities,
    from_rate,
    from_two_rates,
    repair_column,
)
from reljax._formats.attributes.names import (
    FAILURE_KINDS,
    Meaning,
    is_stated,
    meaning_of,
    meant,
    simplified,
)
from reljax._formats.attributes.quantities import meaning_of_quantity, record_use
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.labels import shortened

# Names that suggest a probability, but do not say whether of being up or down.
SUGGESTIVE = re.compile(r"[pqw]|weight|value|p(up|down|ok)|.*(prob|avail|uptime|reliab).*")
# A whole number under 50 is a grade, such as a reliability of 3 out of 5. As a percentage it would be absurd.
_GRADE = re.compile(r"[1-4]?[0-9]")
# A column that is written to six decimals is off by up to this much, however small its values are.
_ROUNDING_ATOL = 1e-6
_REPAIR_REMEDIES = {
    "link": "pass --repair-hours, or use with_rates",
    "node": "pass --node-repair-hours, or add a column such as mttr_hours",
    "group": "pass --group-repair-hours, or add a column such as mttr_hours",
}


def failures_of(columns: Columns, length_km: np.ndarray | None, source: Source) -> Failures:
    """How the items fail, by their columns. `length_km` is (items,), for values given by the length."""
    notes = source.notes
    meanings = _failure_columns(columns)
    repair = repair_column(columns, meanings, source)
    readings, last_fault = _read_each(columns, meanings, length_km, repair, source)
    repair_hours = None if repair is None else repair.hours

    # A rate that is at fault may be one that adds to the others, so only stated values can do without it.
    if not readings or (last_fault and not any(reading.is_stated for reading in readings.values())):
        if last_fault and columns.item == "node":
            source.faults["node_per_year"] = last_fault
        return Failures(repair_hours=repair_hours, hint=last_fault or _hint(columns, length_km))

    (name, chosen), *others = readings.items()
    for other_name, other in others:
        # Some items may have one kind of value, and some another.
        if chosen.p_fail is not None and other.p_fail is not None and np.isnan(chosen.p_fail).any():
            chosen = chosen._replace(
                p_fail=np.where(np.isnan(chosen.p_fail), other.p_fail, chosen.p_fail),
                per_year=None,
                origin=f"{chosen.origin}, or else {other.origin}",
                read_from=chosen.read_from + other.read_from,
            )

        row = _first_disagreement(chosen, other)
        if row is None:
            continue
        cause = (
            f"{name!r} and {other_name!r} give different probabilities; "
            f"choose one with --column, or with such as {columns.flag(other_name, IGNORE)}"
        )
        if _is_binding(columns, other_name, meanings[other_name], repair):
            raise FormatError(cause, columns.line(row))
        # Of two values that were both worked out, neither has the better claim.
        if not chosen.is_stated:
            hint = f"No rate was used: {cause}."
            notes.append(hint)
            return Failures(repair_hours=repair_hours, hint=hint)
        notes.append(
            f"Column {name!r} was used, though {other_name!r} gives other probabilities. "
            f"To use those, pass {columns.flag(name, IGNORE)}."
        )

    for used, meaning in chosen.read_from:
        record_use(columns, used, meaning.kind, meaning.unit)
        if meaning.unknown_unit:  # only the ratio of two times is known, and no role says that
            del columns.roles[used]
    return _with_gaps_noted(chosen._replace(repair_hours=repair_hours), columns, notes)


def _failure_columns(columns: Columns) -> dict[str, Meaning]:
    meanings = {name: meaning_of_quantity(name) for name in columns.of_kind(*FAILURE_KINDS)}
    # A name such as mtbf_source or "Availability (notes)" ends in a word that only passes for a unit.
    meanings = {
        name: meaning
        for name, meaning in meanings.items()
        if not meaning.unknown_unit or columns.is_numeric(name)
    }
    # Beside a plain column, "availability (target)" and "failure rate (old)" are not missed. But a rate with
    # a true unit that is not known, such as "(per furlong)", may be one that adds.
    understood = [name for name, each in meanings.items() if not each.unknown_unit and each.kind != "repair"]
    if not any(map(columns.is_numeric, understood)):
        return meanings
    return {name: each for name, each in meanings.items() if not _has_a_label(each)}


def _has_a_label(meaning: Meaning) -> bool:
    """Whether what passes for its unit may only tell it from another column."""
    if meaning.kind == "rate":
        return bool(re.fullmatch("(?!.*per)[a-z]+|(19|20)[0-9][0-9]", meaning.unknown_unit))
    return meaning.is_probability and bool(meaning.unknown_unit)


def _read_each(
    columns: Columns,
    meanings: dict[str, Meaning],
    length_km: np.ndarray | None,
    repair: RepairColumn | None,
    source: Source,
) -> tuple[dict[str, Failures], str | None]:
    """What each column gives, in order of preference, and the note on the last one that was at fault."""
    readings = {}
    last_fault = None
    added_rates = _rates_that_add(meanings)
    for name in sorted(meanings, key=lambda name: FAILURE_KINDS.index(meanings[name].kind)):
        meaning = meanings[name]
        try:
            with columns.reading(name):
                if meaning.is_probability:
                    readings[name] = from_probabilities(columns, name, meaning, length_km, source)
                elif meaning.kind == "uptime":
                    readings[name] = from_mean_times(columns, name, meaning, repair, source)
                elif name in added_rates:
                    # The two make one reading, which goes by the name of the first.
                    if name == next(iter(added_rates)):
                        readings[name] = from_two_rates(columns, added_rates, length_km, repair, source)
                elif meaning.kind == "rate":
                    readings[name] = from_rate(columns, name, meaning, length_km, repair, source)
        except FormatError as error:
            if _is_binding(columns, name, meaning, repair):
                raise
            fault = f"Column {name!r} was not used: {error}."
            source.notes.append(fault)
            # Prose under such a name, as in a column of remarks, is not meant to give probabilities.
            if columns.is_numeric(name) or not readings:
                last_fault = fault
    return readings, last_fault


def _rates_that_add(meanings: dict[str, Meaning]) -> dict[str, Meaning]:
    """The rates with a unit, if they are just one by the length and one that is not. Otherwise none."""
    rates = {
        name: meaning
        for name, meaning in meanings.items()
        if meaning.kind == "rate" and meaning.unit and meaning.unit.dimension.time
    }
    num_by_length = sum(meaning.is_by_length for meaning in rates.values())
    return rates if len(rates) == 2 and num_by_length == 1 else {}


def _is_binding(columns: Columns, name: str, meaning: Meaning, repair: RepairColumn | None) -> bool:
    """Whether a fault in this column is an error, and not only a note."""
    if is_stated(name):
        return True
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
    if "mtbf" in meant(name) and repair is not None and "mttr" in meant(repair.name):
        return True
    # A downtime a year, or a value by the km, has a unit with a "per".
    is_outright = meaning.unit is None or "per " not in meaning.unit.text
    return meaning.is_probability and is_outright and not meaning.unknown_unit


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
    # Nodes and groups keep their NaNs, since another table or row may give the values that are lacking here.
    per_year = found.per_year
    if per_year is not None and columns.item == "link":
        per_year = np.nan_to_num(per_year)
    if found.p_fail is None:
        hint = (
            f"The {columns.item}s have {found.origin}, but no repair time; {_REPAIR_REMEDIES[columns.item]}, "
            f"or name a column with such as {columns.flag('COLUMN', 'repair time (h)')}."
        )
        notes.append(hint)
        return found._replace(hint=hint, per_year=per_year)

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
            f"{columns.flag(name, 'p_fail')} or {columns.flag(name, 'availability')}, "
            "or with --column-is (map= or column_is= in read)"
        )
    if length_km is not None:
        return (
            "The links have lengths, so --failures-per-km-year with --repair-hours would do too (with_rates)"
        )
    unknown = [name for name in columns.cells if not (name in columns.uses or meaning_of(name))]
    if numeric := [name for name in unknown if not name.isdigit() and columns.is_numeric(name)]:
        return (
            f"If one of the file's columns gives them ({shortened([repr(name) for name in numeric])}), "
            f"pass such as {columns.flag(numeric[0], 'p_fail')}"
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
        is_suggestive = is_lone_unnamed or SUGGESTIVE.fullmatch(simplified(name))
        if is_suggestive and not meaning_of(name):
            sample = columns.sample(name)
            if sample and all(_could_be_probability(text, name) for text in sample):
                return name
    return None


def _could_be_probability(text: str, name: str) -> bool:
    if not looks_numeric(text):
        return False
    return "%" in text or "%" in name or 0 <= float(text.replace(",", ".")) <= 1
