"""The mean demand of each junction of an EPANET file.

A junction has one *category* of demand in its own row, or else any number in [DEMANDS], which replace that
one. A category is a base demand with a pattern of factors that repeats in equal steps of time:

    mean demand = multiplier * sum over the categories of (base * mean of the pattern)

The base alone says little, since a file may give a base of 1 and put the flow in the pattern. A category that
names no pattern has the default one, or a factor of 1 if the file lacks that. A junction whose mean demand is
negative feeds water in, as a well does, and so is a source.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from statistics import fmean

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.readers.epanet_sections import SectionRow, Sections, rows_in
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._graph.labels import shortened

# The position of the base demand in a row of each section. The pattern's id follows it.
_BASE = {"JUNCTIONS": 2, "DEMANDS": 1}
# EPANET's own choice, where [OPTIONS] names no pattern.
_DEFAULT_PATTERN = "1"
# Categories that cancel leave a rounding error of about this share of their sizes, which is no inflow.
_CANCELLATION = 1e-12


def demands_and_inflows(
    sections: Sections, index: Mapping[Hashable, int], source: Source
) -> tuple[np.ndarray | None, list[int]]:
    """The (num_nodes,) demands in the file's unit of flow, and the junctions that feed water in."""
    try:
        demand = _mean_demands(sections, index)
    except FormatError as error:
        source.defer_fault("demand", "The demands", error)
        # The sign of a base demand still tells a well, and the sources must not be lost with the demands.
        bases = np.zeros(len(index))
        for row in _categories(sections, index):
            if row.id in index:
                bases[index[row.id]] += np.nan_to_num(row.number(_BASE[row.section]))
        return None, _inflows(bases, index, source.notes)
    return np.maximum(demand, 0), _inflows(demand, index, source.notes)


def _inflows(demand: np.ndarray, index: Mapping[Hashable, int], notes: list[str]) -> list[int]:
    labels = [label for label, node in index.items() if demand[node] < 0]
    if labels:
        notes.append(
            f"{len(labels):,} junction(s) have a negative demand, and so are sources: "
            f"{shortened([repr(label) for label in labels], 5)}."
        )
    return [index[label] for label in labels]


def _mean_demands(sections: Sections, index: Mapping[Hashable, int]) -> np.ndarray:
    """(num_nodes,) which may be negative."""
    means = _pattern_means(sections)
    default_mean = means.get(_default_pattern(sections), 1.0)
    multiplier = _multiplier(sections, index)
    demand = np.zeros(len(index))
    sizes = np.zeros(len(index))
    for row in _categories(sections, index):
        if row.id not in index:
            raise FormatError(f"there is no junction {row.id!r:.40}", row.line)
        position = _BASE[row.section]
        base = row.checked_number(position, "the demand")
        pattern = row.words[position + 1] if len(row.words) > position + 1 else ""
        if pattern and pattern not in means and base != 0:
            raise FormatError(f"there is no pattern {pattern!r:.40}", row.line)
        flow = base * means.get(pattern, default_mean) * multiplier
        if abs(flow) > MAX_MAGNITUDE:
            raise FormatError("the demand is too large to be a flow", row.line)
        demand[index[row.id]] += flow
        sizes[index[row.id]] += abs(flow)
    return np.where(abs(demand) > _CANCELLATION * sizes, demand, 0)


def _categories(sections: Sections, index: Mapping[Hashable, int]) -> Iterator[SectionRow]:
    """The rows that give a demand. EPANET passes over one for a tank or a reservoir."""
    junctions = {row.id for row in sections["JUNCTIONS"]}
    listed = {row.id for row in sections["DEMANDS"]}
    for row in sections["JUNCTIONS"]:
        if row.id not in listed and len(row.words) > _BASE["JUNCTIONS"]:
            yield row
    for row in sections["DEMANDS"]:
        is_unknown = row.id not in index and not _sets_multiplier(row, index)
        if row.id in junctions or is_unknown:
            yield row


def _pattern_means(sections: Sections) -> dict[str, float]:
    """By id. A pattern goes on over all the rows with its id, and one with no factors is a constant 1."""
    factors: dict[str, list[float]] = defaultdict(list)
    for row in sections["PATTERNS"]:
        factors[row.id] += [row.checked_number(j, "a pattern's factor") for j in range(1, len(row.words))]
    return {pattern: fmean(own or [1.0]) for pattern, own in factors.items()}


def _default_pattern(sections: Sections) -> str:
    pattern = _DEFAULT_PATTERN
    for row in sections["OPTIONS"]:
        if len(row.words) > 1 and row.id.upper().startswith("PATT"):
            pattern = row.words[1]
    return pattern


def _multiplier(sections: Sections, index: Mapping[Hashable, int]) -> float:
    """The factor on all demands, by the last row that sets it."""
    multiplier = 1.0
    for row in rows_in(sections, ("OPTIONS", "DEMANDS")):
        if _sets_multiplier(row, index):
            position = 2 if row.section == "OPTIONS" else 1
            multiplier = row.checked_number(position, "the demand multiplier")
            if multiplier < 0:
                raise FormatError("the demand multiplier cannot be negative", row.line)
    return multiplier


def _sets_multiplier(row: SectionRow, index: Mapping[Hashable, int]) -> bool:
    """Whether it is DEMAND MULTIPLIER in [OPTIONS], or MULTIPLY in [DEMANDS], as older files have it."""
    if row.section == "DEMANDS":
        return row.id not in index and row.id.upper().startswith("MULT")
    return (
        len(row.words) > 2 and row.id.upper().startswith("DEMA") and row.words[1].upper().startswith("MULT")
    )
