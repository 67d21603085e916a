"""A table of links that could be built, for the question of which upgrades to buy.

The table is read as a network is, so its columns mean the same. Each row is one candidate between two nodes
of the present graph, whatever its status says: a candidate is by nature not in service yet. One more column
may give the costs.
"""

import os
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._estimate.outcome import precise_decimals
from reljax._formats.accounting import (
    check_names_exist,
    check_roles_were_used,
    column_uses,
    names_of,
    note_unused,
)
from reljax._formats.attributes import topology
from reljax._formats.attributes.cells import POINT_MAY_PART_THOUSANDS, decimal_marks, names_in, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.common_unit import CommonUnit
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.limit_columns import with_capacities
from reljax._formats.attributes.link_columns import with_lengths
from reljax._formats.attributes.names import is_stated, meant, read_as
from reljax._formats.attributes.roles import map_flag
from reljax._formats.attributes.settled import settled
from reljax._formats.detect import detect
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed
from reljax._formats.read import READERS
from reljax._formats.readers.xlsx import read_candidate_sheet
from reljax._formats.source import Settings, Source
from reljax._graph.candidates import NO_GROUP, Candidates, like_the_rest, listed_candidates, with_known
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import Column, shortened
from reljax._graph.rates import unavailability

_COST = re.compile("cost|price|capex|kosten|preis")
# Such as "cost per km", "annual cost" or "cost centre", none of which is what a link costs to build.
_NOT_A_WHOLE_COST = re.compile(r"(?i)per|/|unit|opex|annual|yearly|cent(er|re)|code")
# A sign or a code of three capitals, before or after the number.
_CURRENCY = re.compile(r"^([$€£¥]|[A-Z]{3}(?= ))\s*|\s*([$€£¥]|(?<= )[A-Z]{3})$")


class Defaults(NamedTuple):
    """What the flags said of every link, and so holds for a candidate that says nothing else."""

    p_fail: float | None = None
    per_year: float | None = None
    per_km_year: float | None = None
    repair_hours: float | None = None


class CandidateTable(NamedTuple):
    links: Candidates
    costs: np.ndarray | None  # (candidates,), if it has a column of them
    notes: list[str]
    columns: tuple[Column, ...]


def candidate_columns(path: str | os.PathLike[str], settings: Settings) -> tuple[str, ...]:
    """The names of a table's columns."""
    with precise_decimals(), in_file(path):
        return tuple(map(str, names_of(_parsed(Source(path, settings, item="candidate")).link_columns)))


def read_candidates(
    path: str | os.PathLike[str],
    graph: Graph,
    settings: Settings,
    defaults: Defaults,
    needs_lengths: bool = False,
    needs_capacities: bool = False,
) -> CandidateTable:
    """`needs_lengths` if the question goes by each candidate's length, and `needs_capacities` likewise."""
    source = Source(path, settings, item="candidate")
    notes = source.notes
    with precise_decimals(), in_file(path):
        parsed = _parsed(source)
        as_given = parsed.link_columns
        as_given = replace(as_given, prefixes=dict.fromkeys(as_given.cells, "candidates:"))
        check_names_exist([as_given], source)
        parsed = with_lengths(replace(parsed, link_columns=settled(as_given, source)), source)
        columns = parsed.link_columns

        links = _placed_in_graph(parsed, graph)
        links = _with_directions(links, columns, graph, notes)
        if parsed.length_km is not None:
            links = links._replace(length_km=parsed.length_km)
        if needs_lengths:
            links = _with_all_lengths(links, parsed, graph, source)
        p_fail = _probabilities(parsed, links, graph, source, defaults)
        # The circuits of a row are bought together, so they stay one candidate, which is down only if all
        # are. The note that rows were read as several links would be wrong here.
        circuits = topology.circuits(columns, notes=[])
        if circuits is not None:
            p_fail = p_fail**circuits
        links = links._replace(p_fail=p_fail, groups=_group_memberships(columns, links, graph, notes))
        links = _with_capacities(links, replace(parsed, circuits=circuits), graph, source, needs_capacities)
        costs = _costs(columns, notes)
        check_roles_were_used([as_given], source)

    note_unused([as_given], source)
    # If the table had rates without repair times, then the flags have given those.
    notes = [note for note in notes if "no repair time" not in note]
    described = tuple(column._replace(item="candidate") for column in column_uses([as_given]))
    return CandidateTable(links, costs, notes, described)


def _parsed(source: Source) -> Parsed:
    format = detect(source)
    return read_candidate_sheet(source) if format == "xlsx" else READERS[format](source)


def _placed_in_graph(parsed: Parsed, graph: Graph) -> Candidates:
    """The rows as links between the graph's nodes. Their probability of 0 only holds the place."""
    labels = labels_of(graph)
    rows = []
    for row, ends in enumerate(parsed.ends.tolist()):
        try:
            u, v = (labels.index(parsed.ids[end], "node") for end in ends)
        except ValueError as error:
            raise FormatError(str(error), parsed.link_columns.line(row)) from None
        rows.append((labels.ids[u], labels.ids[v], 0))
    return listed_candidates(graph, rows)


def _with_directions(links: Candidates, columns: Columns, graph: Graph, notes: list[str]) -> Candidates:
    unstated = topology.BOTH if links.two_way.all() else topology.FORWARD
    directions = topology.directions(columns, unstated, notes)
    if directions is None:
        return links
    is_one_way = directions != topology.BOTH
    if is_one_way.any() and not graph.directed:
        raise FormatError(
            "a candidate is one-way, but the network is undirected; make it two-way",
            columns.first_line_where(is_one_way),
        )
    return links._replace(ends=topology.turned_forward(links.ends, directions), two_way=~is_one_way)


def _with_all_lengths(links: Candidates, parsed: Parsed, graph: Graph, source: Source) -> Candidates:
    """A length that the table lacks is estimated from the coordinates of the ends, or else is an error."""
    if "length_km" in source.faults:
        raise FormatError(source.faults["length_km"].removesuffix("."))
    is_lacking = np.isnan(links.length_km)
    if not is_lacking.any():
        return links
    if source.settings.missing_length_km is not None:
        return links._replace(
            length_km=np.where(is_lacking, source.settings.missing_length_km, links.length_km)
        )
    try:
        links = with_known(graph, links, "length_km")
    except ValueError:
        raise FormatError(
            "the criterion goes by length, and this candidate has none; give it one in a column length_km, "
            "or pass --missing-length-km",
            parsed.link_columns.first_line_where(is_lacking),
        ) from None
    source.notes.append(
        f"{np.count_nonzero(is_lacking):,} candidate(s) have no length, and so got their straight distance "
        "times the usual detour of the present links."
    )
    return links


def _with_capacities(
    links: Candidates, parsed: Parsed, graph: Graph, source: Source, is_needed: bool
) -> Candidates:
    """With the capacity of all of each row's circuits, in the unit of the graph's own."""
    origins = labels_of(graph).origins
    origin = origins.get("capacity") or origins.get("supply") or origins.get("demand", "")
    common = CommonUnit.described_by(origin, source.notes)
    common.origin = common.origin and f"{common.origin} of the network"
    capacity = with_capacities(parsed, common, source).capacity
    if is_needed and "capacity" in source.faults:
        raise FormatError(source.faults["capacity"].removesuffix("."))
    if capacity is None:
        return links
    if parsed.circuits is not None and (parsed.circuits > 1).any():
        capacity = capacity * np.maximum(parsed.circuits, 1)
        source.notes.append(
            "A candidate of several circuits has the capacity of all while any is up, which flatters it. "
            "To have them fail one by one, give each a row."
        )
    return links._replace(capacity=capacity)


def _probabilities(
    parsed: Parsed, links: Candidates, graph: Graph, source: Source, defaults: Defaults
) -> np.ndarray:
    """(candidates,) `p_fail`: from the table, else from the flags, else like the present links."""
    columns = parsed.link_columns
    count = len(links.ends)
    own = failures_of(columns, parsed.length_km, source)
    if parsed.p_fail is not None:
        return parsed.p_fail
    if any(meaning.is_by_length for _, meaning in own.read_from):
        _refuse_missing_lengths(parsed)
    if own.p_fail is not None:
        return own.p_fail

    repair_hours = np.full(count, defaults.repair_hours or np.nan)
    if own.repair_hours is not None:
        repair_hours = np.where(np.isnan(own.repair_hours), repair_hours, own.repair_hours)
    if own.per_year is not None and not np.isnan(repair_hours).any():
        return unavailability(own.per_year, repair_hours)
    # A hint that is also a note is about rates that the table has, but that could not be used. Other values
    # must not take their place.
    if own.hint in source.notes:
        raise FormatError(str(own.hint))

    if "length_km" in source.faults:
        raise FormatError(source.faults["length_km"].removesuffix("."))
    p_fail = _from_default_rates(defaults, parsed.length_km, repair_hours)
    origin = "the rates of the flags"
    if p_fail is None:
        # With no rate to go with them, the table's repair times are not used after all.
        for name in columns.of_kind("repair"):
            columns.uses.pop(name, None)
        if defaults.p_fail is None:
            p_fail, origin = _like_present_links(graph, links, parsed.length_km)
        else:
            p_fail = np.full(count, defaults.p_fail)
            origin = "that of the flags"
    source.notes.append(f"The candidates have no probabilities, and so got {origin}.")
    return p_fail


def _refuse_missing_lengths(parsed: Parsed) -> None:
    """A candidate that is taken to have no length would never fail, and so would seem the best buy."""
    if parsed.length_km is not None and np.isnan(parsed.length_km).any():
        raise FormatError(
            "this candidate has a rate by the km but no length; give it one, or pass --missing-length-km",
            parsed.link_columns.first_line_where(np.isnan(parsed.length_km)),
        )


def _from_default_rates(
    defaults: Defaults, length_km: np.ndarray | None, repair_hours: np.ndarray
) -> np.ndarray | None:
    """None if the flags give no rate, or if a candidate lacks the length or the repair time for it."""
    if not (defaults.per_year or defaults.per_km_year):
        return None
    per_year = np.full(len(repair_hours), defaults.per_year or 0)
    if defaults.per_km_year:
        if length_km is None:
            return None
        per_year = per_year + defaults.per_km_year * length_km
    p_fail = unavailability(per_year, repair_hours)
    return None if np.isnan(p_fail).any() else p_fail


def _like_present_links(
    graph: Graph, links: Candidates, length_km: np.ndarray | None
) -> tuple[np.ndarray, str]:
    """A `p_fail` that is typical of the graph, and a phrase that says how it was found."""
    p_fail, is_by_length = like_the_rest(graph, links.ends, length_km)
    origin = "the median of the present links"
    if is_by_length:
        origin += ", in proportion to their length"
        num_lacking = 0 if length_km is None else np.count_nonzero(np.isnan(length_km))
        if num_lacking:
            origin += f", but for {num_lacking:,} that have none"
    return p_fail, origin


def _group_memberships(columns: Columns, links: Candidates, graph: Graph, notes: list[str]) -> np.ndarray:
    """`Candidates.groups`: the graph's shared risk groups that each candidate would join."""
    position_of = {str(group.name): i for i, group in enumerate(labels_of(graph).groups)}
    joined: list[list[int]] = [[] for _ in links.ends]
    unknown = []
    for column in columns.of_kind("group"):
        columns.use(column, "groups", "group")
        for row, cell in enumerate(columns.cells[column]):
            for name in names_in(cell, is_known=position_of.__contains__):
                if name in position_of:
                    joined[row].append(position_of[name])
                else:
                    unknown.append(repr(name))
    if unknown:
        listed = shortened(list(dict.fromkeys(unknown)))
        notes.append(f"The candidates name groups that the network lacks, which were left out: {listed}.")
    table = np.full((len(joined), max(map(len, joined), default=0)), NO_GROUP)
    for row, groups in enumerate(joined):
        table[row, : len(groups)] = groups
    return table


def _costs(columns: Columns, notes: list[str]) -> np.ndarray | None:
    """(candidates,) costs, or None if no column has them."""
    name = _cost_column(columns)
    if name is None:
        notes.append(
            "The candidates have no column such as 'cost', so the budget is a count of links. "
            f"To name one, pass {map_flag('candidates:COLUMN', 'cost')}."
        )
        return None
    columns = _without_currency(columns, name)
    _refuse_ambiguous_points(columns, name)
    costs = columns.amounts(name)
    columns.use(name, "cost", "cost")
    is_blank = np.isnan(costs)
    if is_blank.any():
        cause = f"{name!r} is empty; every candidate needs a cost"
        raise FormatError(cause, columns.first_line_where(is_blank))
    notes.append(f"The budget is in the unit of the candidates' column {name!r}.")
    return costs


def _cost_column(columns: Columns) -> str | None:
    names = [name for name in columns.cells if _COST.search(meant(name))]
    names = [name for name in names if is_stated(name)] or names
    if not names:
        return None
    whole = [name for name in names if not _NOT_A_WHOLE_COST.search(read_as(name))]
    if not whole:
        raise FormatError(
            f"{names[0]!r} does not look like a link's whole cost; add a column 'cost', "
            f"or pass {columns.flag(names[0], 'cost')}"
        )
    if len(whole) > 1:
        raise FormatError(
            f"both {whole[0]!r} and {whole[1]!r} could be the cost; keep one, "
            f"or pass such as {columns.flag(whole[0], 'cost')}"
        )
    return whole[0]


def _without_currency(columns: Columns, name: str) -> Columns:
    """The columns with bare numbers in that of the costs, which must all be in one currency."""
    texts = [text_of(cell) for cell in columns.cells[name]]
    matches = map(_CURRENCY.search, texts)
    currencies = sorted({match[0].strip() for match in matches if match})
    if len(currencies) > 1:
        raise FormatError(f"{name!r} mixes {' and '.join(currencies)}; give every cost in one currency")
    return columns.with_column(name, [_CURRENCY.sub("", text) for text in texts])


def _refuse_ambiguous_points(columns: Columns, name: str) -> None:
    """Elsewhere 260.000 is read as 260, but a cost so written is more likely to be in the thousands."""
    if decimal_marks(text_of(cell) for cells in columns.cells.values() for cell in cells):
        return
    for row, text in enumerate(columns.cells[name]):
        if POINT_MAY_PART_THOUSANDS.fullmatch(text):
            cause = f"{name!r} is {text}, which is ambiguous; write it without a thousands separator"
            raise FormatError(cause, columns.line(row))
