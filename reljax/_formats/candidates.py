"""A table of links that could be built, with their costs and probabilities."""

import os
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._estimate.outcome import precise_decimals
from reljax._formats.assemble import with_lengths
from reljax._formats.attributes import topology
from reljax._formats.attributes.cells import decimal_marks, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failures import failures
from reljax._formats.attributes.group_columns import names_in
from reljax._formats.attributes.names import simplified
from reljax._formats.detect import detect
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed
from reljax._formats.read import READERS
from reljax._formats.readers.xlsx import read_candidate_sheet
from reljax._formats.source import Settings, Source
from reljax._graph.candidates import Candidates, like_the_rest, listed_candidates
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.rates import unavailability

_COST = re.compile("cost|price|capex|kosten|preis")
_PART_OF_A_COST = re.compile(r"(?i)per|/|unit|opex|annual|yearly|cent(er|re)|code")
_CURRENCY = re.compile(r"^([$€£¥]|[A-Z]{3}(?= ))\s*|\s*([$€£¥]|(?<= )[A-Z]{3})$")
_THOUSANDS_OR_NOT = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class Defaults(NamedTuple):
    """What was said of every link, and so holds for a candidate that says nothing else."""

    p_fail: float | None = None
    per_year: float | None = None
    per_km_year: float | None = None
    repair_hours: float | None = None


def read_candidates(
    path: str | os.PathLike[str], graph: Graph, settings: Settings, defaults: Defaults
) -> tuple[Candidates, np.ndarray | None, list[str]]:
    """With their costs, if it has a column of them, and notes. Every row counts, whatever its status."""
    source = Source(path, settings)
    with precise_decimals(), in_file(path):
        parsed = (READERS | {"xlsx": read_candidate_sheet})[detect(source)](source)
        parsed = with_lengths(replace(parsed, link_columns=parsed.link_columns.with_unit_columns()), source)
        columns, notes = parsed.link_columns, source.notes
        links = _directed(listed_candidates(graph, _rows(parsed, graph)), columns, graph, notes)
        p_fail = _probabilities(parsed, links, graph, source, defaults)
        circuits = topology.circuits(columns, [])
        p_fail = p_fail if circuits is None else p_fail**circuits
        links = links._replace(p_fail=p_fail, groups=_groups(columns, links, graph, notes))
        costs = _costs(columns, notes)
    if unused := [repr(name) for name in columns.cells if name not in columns.uses]:
        notes.append(f"Of the candidates' columns, {shortened(unused)} went unused.")
    return links, costs, [note for note in notes if "no repair time" not in note]


def _rows(parsed: Parsed, graph: Graph) -> list[tuple[object, ...]]:
    labels, rows = labels_of(graph), []
    for row, ends in enumerate(parsed.ends.tolist()):
        try:
            rows.append((*(labels.ids[labels.index(parsed.ids[end], "node")] for end in ends), 0))
        except ValueError as error:
            raise FormatError(str(error), parsed.link_columns.line(row)) from None
    return rows


def _directed(links: Candidates, columns: Columns, graph: Graph, notes: list[str]) -> Candidates:
    ways = topology.ways(columns, topology.BOTH if links.two_way.all() else topology.FORWARD, notes)
    if ways is None:
        return links
    if not graph.directed and (is_one_way := ways != topology.BOTH).any():
        cause = "a candidate is one-way, but the network is undirected; make it two-way"
        raise FormatError(cause, columns.line(int(is_one_way.argmax())))
    ends = np.where((ways == topology.BACKWARD)[:, None], links.ends[:, ::-1], links.ends)
    return links._replace(ends=ends, two_way=ways == topology.BOTH)


def _probabilities(
    parsed: Parsed, links: Candidates, graph: Graph, source: Source, defaults: Defaults
) -> np.ndarray:
    columns, lengths, count = parsed.link_columns, parsed.length_km, len(links.ends)
    found = failures(columns, lengths, source)
    if (p_fail := found.p_fail if parsed.p_fail is None else parsed.p_fail) is not None:
        return p_fail
    hours = np.full(count, defaults.repair_hours or np.nan)
    hours = (
        hours
        if found.repair_hours is None
        else np.where(np.isnan(found.repair_hours), hours, found.repair_hours)
    )
    if found.per_year is not None and not np.isnan(hours).any():
        return unavailability(found.per_year, hours)
    if found.hint in source.notes:
        raise FormatError(str(found.hint))
    by_length = defaults.per_km_year * (np.nan if lengths is None else lengths) if defaults.per_km_year else 0
    p_fail = unavailability(np.full(count, defaults.per_year or 0) + by_length, hours)
    how = "the rates of the flags"
    if not (defaults.per_year or defaults.per_km_year) or np.isnan(p_fail).any():
        for name in columns.named("repair"):
            columns.uses.pop(name, None)
        if defaults.p_fail is not None:
            p_fail, how = np.full(count, defaults.p_fail), "that of the flags"
        else:
            p_fail, is_by_length = like_the_rest(graph, links.ends, lengths)
            how = f"the median of the present links{', in proportion to their length' * is_by_length}"
            if is_by_length and lengths is not None and (lacking := np.count_nonzero(np.isnan(lengths))):
                how += f", but for {lacking:,} that have none"
    source.notes.append(f"The candidates have no probabilities, and so got {how}.")
    return p_fail


def _groups(columns: Columns, links: Candidates, graph: Graph, notes: list[str]) -> np.ndarray:
    places = {str(group.name): i for i, group in enumerate(labels_of(graph).groups)}
    members, unknown = links.groups.copy(), dict[str, None]()
    for column in columns.named("group"):
        columns.uses[column] = "groups"
        for row, cell in enumerate(columns.cells[column]):
            names = names_in(cell, places.__contains__)
            members[row, [places[name] for name in names if name in places]] = True
            unknown |= dict.fromkeys(repr(name) for name in names if name not in places)
    if unknown:
        notes.append(
            "The candidates name groups that the network lacks, which were left out: "
            f"{shortened([*unknown])}."
        )
    return members


def _costs(columns: Columns, notes: list[str]) -> np.ndarray | None:
    if not (names := [name for name in columns.cells if _COST.search(simplified(name))]):
        notes.append("The candidates have no column such as 'cost', so the budget is a count of links.")
        return None
    if len(whole := [name for name in names if not _PART_OF_A_COST.search(name)]) != 1:
        raise FormatError(
            f"both {whole[0]!r} and {whole[1]!r} could be the cost; keep one"
            if whole
            else f"{names[0]!r} does not look like a link's whole cost; add a column 'cost'"
        )
    name, texts = whole[0], list(map(text_of, columns.cells[whole[0]]))
    if len(signs := {found[0].strip() for text in texts if (found := _CURRENCY.search(text))}) > 1:
        raise FormatError(f"{name!r} mixes {' and '.join(sorted(signs))}; give every cost in one currency")
    plain = replace(columns, cells={**columns.cells, name: [_CURRENCY.sub("", text) for text in texts]})
    if not decimal_marks(text_of(cell) for cells in plain.cells.values() for cell in cells):
        for row, text in enumerate(plain.cells[name]):
            if _THOUSANDS_OR_NOT.fullmatch(text):
                cause = f"{name!r} is {text}, which is ambiguous; write it without a thousands separator"
                raise FormatError(cause, columns.line(row))
    costs, columns.uses[name] = plain.amounts(name), "cost"
    if np.isnan(costs).any():
        raise FormatError(
            f"{name!r} is empty; every candidate needs a cost", columns.line(int(np.isnan(costs).argmax()))
        )
    notes.append(f"The budget is in the unit of the candidates' column {name!r}.")
    return costs
