"""Links that could be added to a graph, for `upgrades` to choose among.

The user lists them, or takes the defaults: a second link beside each present one, and short links between
near nodes. A new link that is given no failure probability gets one like those of the present links.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._graph.geography import are_degrees, in_space
from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.labels import Labels
from reljax._graph.model import FIELDS, blank_as_unlimited
from reljax._graph.probabilities import in_range
from reljax._types import Value

NO_TWIN = -1
NO_GROUP = -1
OWN_FIELDS = ("length_km", "capacity")  # of the failure model, which a candidate may state beside its p_fail
_NEW_LINKS_A_NODE = 2  # the most default candidates from a node to others that are not yet its neighbours
_NEAR_NODES = 12  # how many of the nodes nearest to it, itself included, are searched for those
_LENGTH_QUANTILE = 0.9  # no such candidate is longer than this quantile of the present links' lengths
_SAME_SPREAD = 1e-9  # two standard deviations that differ by less than this differ by rounding alone


class Candidates(NamedTuple):
    """Links that could be added. A candidate's *twin* is a present link that it runs beside, and is like."""

    ends: np.ndarray  # (candidates, 2) node positions
    p_fail: np.ndarray  # (candidates,)
    twins: np.ndarray  # (candidates,): the position of the twin, or NO_TWIN
    two_way: np.ndarray  # (candidates,) bool
    # (candidates, the most of any): the shared risk groups that each would join, filled up with NO_GROUP.
    groups: np.ndarray
    length_km: np.ndarray  # (candidates,), NaN where it is unknown
    capacity: np.ndarray  # likewise


def listed_candidates(graph: Graph, rows: Iterable[Value]) -> Candidates:
    """The user's candidates, from rows of (label, label) or (label, label, p_fail).

    A row may end with a mapping, which gives some of the `OWN_FIELDS`.
    """
    listed, own_fields = _checked_rows(rows)
    length_km = own_fields["length_km"]
    labels = labels_of(graph)
    flat_ends = [labels.index(end, "end of a candidate") for row in listed for end in row[:2]]
    ends = np.array(flat_ends, int).reshape(-1, 2)

    stated = [row[2] if len(row) == 3 else None for row in listed]
    is_stated = np.array([p is not None for p in stated], bool)
    p_fail = in_range([0 if p is None else p for p in stated], "p_fail of the candidates")
    if not is_stated.all():
        usual, _ = like_the_rest(graph, ends, None if np.isnan(length_km).all() else length_km)
        p_fail = np.where(is_stated, p_fail, usual)
    return _without_twins(graph, ends, p_fail)._replace(**own_fields)


def _checked_rows(rows: Iterable[Value]) -> tuple[list[Value], dict[str, np.ndarray]]:
    """The rows without their mappings, and what those gave for each of the `OWN_FIELDS`."""
    listed = (
        [row.tolist() if hasattr(row, "tolist") else row for row in rows] if np.iterable(rows) else [None]
    )
    plain = []
    mappings = []
    for row in listed:
        has_mapping = isinstance(row, tuple | list) and bool(row) and isinstance(row[-1], Mapping)
        plain.append(row[:-1] if has_mapping else row)
        mappings.append(row[-1] if has_mapping else {})
    if not all(isinstance(row, tuple | list) and len(row) in (2, 3) for row in plain):
        raise ValueError(
            "candidates must be a list of (label, label) or of (label, label, p_fail); each may end with a "
            "mapping such as {'length_km': 12}"
        )
    for name in {name for mapping in mappings for name in mapping} - set(OWN_FIELDS):
        raise ValueError(f"a candidate has no field {name!r} to set; it has {', '.join(OWN_FIELDS)}")

    def column(name: str) -> np.ndarray:
        is_stated = np.array([name in mapping for mapping in mappings], bool)
        values = FIELDS[name].check(
            [mapping.get(name, 0) for mapping in mappings], f"{name} of the candidates"
        )
        return np.where(is_stated, values, np.nan)

    return plain, {name: column(name) for name in OWN_FIELDS}


def with_known(graph: Graph, candidates: Candidates, name: str) -> Candidates:
    """The candidates with a value of one of the `OWN_FIELDS` each, for a criterion that needs it.

    One that has no length is given its straight distance, times the usual detour of the present links. One
    that has no capacity is given their median.
    """
    values = getattr(candidates, name)
    points = _points(graph)
    if name == "length_km" and points is not None and graph.length_km is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            detours = model_of(graph)["length_km"] / _distances(points, ends_of(graph))
        detours = detours[np.isfinite(detours)]
        if len(detours):
            values = np.where(
                np.isnan(values), np.median(detours) * _distances(points, candidates.ends), values
            )
    if name == "capacity" and graph.capacity is not None:
        present = model_of(graph)["capacity"]
        limited = present[np.isfinite(present)]
        values = np.where(np.isnan(values), np.median(limited) if len(limited) else np.inf, values)
    for ends in candidates.ends[np.isnan(values)][:1].tolist():
        tail, head = map(labels_of(graph).describe, ends)
        raise ValueError(
            f"the criterion needs the {name} of each new link, and the candidate {tail} - {head} has none; "
            f"give it in a column {name}, or end its row with a mapping such as {{'{name}': 12}}"
        )
    return candidates._replace(**{name: values})


def default_candidates(graph: Graph) -> Candidates:
    """A second link beside each present one, and short links between near nodes that no link joins yet."""
    beside = _second_links(graph)
    points = _points(graph)
    if points is None:
        return beside
    present_lengths = _distances(points, beside.ends)
    if not np.isfinite(present_lengths).any():
        return beside

    ends = _near_pairs(points, ends_of(graph), longest=np.nanquantile(present_lengths, _LENGTH_QUANTILE))
    p_fail, _ = like_the_rest(graph, ends)
    short = _without_twins(graph, ends, p_fail)
    lists = [beside, short]
    # A one-way link could be built in either direction.
    if not short.two_way.all():
        lists.append(short._replace(ends=ends[:, ::-1]))
    return Candidates(*(np.concatenate(column) for column in zip(*lists, strict=True)))


def _second_links(graph: Graph) -> Candidates:
    """A copy of each present link that is no loop. It has a route of its own, and so is in no group."""
    ends = ends_of(graph)
    model = model_of(graph)
    twins = np.flatnonzero(ends[:, 0] != ends[:, 1])
    p_fail = model.get("p_fail", np.zeros(0))
    two_way = model.get("two_way", np.full(len(ends), not graph.directed))
    own = [model.get(name, np.full(len(ends), np.nan))[twins] for name in OWN_FIELDS]
    return Candidates(ends[twins], p_fail[twins], twins, two_way[twins], _in_no_group(len(twins)), *own)


def _near_pairs(points: np.ndarray, present: np.ndarray, longest: float) -> np.ndarray:
    """(pairs, 2): each node with the few nearest to which none of the (num_edges, 2) `present` links leads.

    No pair is further apart than `longest`. Each comes once, with its smaller node first.
    """
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    ranks = list(range(1, min(len(placed), _NEAR_NODES) + 1))
    # Both are (placed, ranks), with the nearest first in each row. So `pairs` is (placed, ranks, 2).
    distances, nearest = KDTree(points[placed]).query(points[placed], ranks)
    pairs = np.stack(np.broadcast_arrays(placed[:, None], placed[nearest]), axis=-1)
    pairs = np.sort(pairs, axis=-1)

    # `isin` compares single numbers, so a pair (u, v) is written as u * num_nodes + v.
    as_number = [len(points), 1]
    is_linked = np.isin(pairs @ as_number, np.sort(present, axis=-1) @ as_number)
    is_new = (pairs[..., 0] != pairs[..., 1]) & ~is_linked
    is_among_first = is_new.cumsum(axis=1) <= _NEW_LINKS_A_NODE
    return np.unique(pairs[is_new & is_among_first & (distances <= longest)], axis=0)


def _without_twins(graph: Graph, ends: np.ndarray, p_fail: np.ndarray) -> Candidates:
    """Candidates that copy no present link. They are one-way only if every link of the graph is."""
    count = len(ends)
    is_two_way = not graph.directed or (graph.two_way is not None and bool(np.any(graph.two_way)))
    unknown = [np.full(count, np.nan) for _ in OWN_FIELDS]
    return Candidates(
        ends, p_fail, np.full(count, NO_TWIN), np.full(count, is_two_way), _in_no_group(count), *unknown
    )


def _in_no_group(count: int) -> np.ndarray:
    return np.zeros((count, 0), int)


def _points(graph: Graph) -> np.ndarray | None:
    """(num_nodes, 2 or 3) points between which straight lines measure distance, or None if too few are known.

    A node whose place is unknown has NaN.
    """
    points = labels_of(graph).positions
    if points is None or np.isfinite(points).all(axis=1).sum() < 2:
        return None
    return in_space(points) if are_degrees(points, may_be_whole=False) else points


def _distances(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)


@np.errstate(divide="ignore", invalid="ignore")
def like_the_rest(
    graph: Graph, ends: np.ndarray, length_km: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """A (candidates,) `p_fail` for new links with those (candidates, 2) ends, and whether it goes by length.

    Two models are fitted to the present links: that all are alike, and that the hazard -log(1 - p_fail) is in
    proportion to the length. The one that leaves less spread in the logs is used, and a tie goes to length.
    Lengths are in km if the new links and the graph both have them, and otherwise come from coordinates.
    """
    model = model_of(graph)
    p_fail = model.get("p_fail")
    if p_fail is None or not len(p_fail):
        raise ValueError(
            "the graph has no links to take a probability from; give each candidate its own p_fail"
        )
    alike = np.full(len(ends), np.median(p_fail))

    points = _points(graph)
    if length_km is not None and graph.length_km is not None:
        present_lengths = model["length_km"]
        new_lengths = length_km
    elif points is not None:
        present_lengths = _distances(points, ends_of(graph))
        new_lengths = _distances(points, ends)
    else:
        return alike, False

    # A link says nothing here if it has no length, or if it never or always fails.
    hazards = -np.log1p(-p_fail)
    log_rates = np.log(hazards / present_lengths)
    is_telling = np.isfinite(log_rates)
    if not is_telling.any():
        return alike, False
    log_rates = log_rates[is_telling]
    if log_rates.std() > np.log(hazards[is_telling]).std() + _SAME_SPREAD:
        return alike, False

    by_length = -np.expm1(-new_lengths * np.exp(np.median(log_rates)))
    return np.where(np.isfinite(new_lengths), by_length, alike), True


def with_links(graph: Graph, candidates: Candidates, chosen: Iterable[int]) -> Graph:
    """The graph with the `chosen` candidates as new links, after its own."""
    positions = np.array(list(chosen), int)
    added = Candidates(*(column[positions] for column in candidates))
    labels = _labels_with(labels_of(graph), added, int(graph.num_edges))
    ends = np.vstack([ends_of(graph), added.ends])
    model = _model_with(graph, added)
    return build_graph(ends, labels, directed=graph.directed, terminals=terminals_of(graph), **model)


def _model_with(graph: Graph, added: Candidates) -> dict[str, np.ndarray]:
    """The graph's failure model, with each per-link field continued for the `added` links."""
    model = model_of(graph)
    model["p_fail"] = np.append(model.get("p_fail", []), added.p_fail)
    if graph.directed and ("two_way" in model or added.two_way.any()):
        present = model.get("two_way", np.zeros(int(graph.num_edges), bool))
        model["two_way"] = np.append(present, added.two_way)

    if "repair_hours" in model:
        hours = model["repair_hours"]
        known = hours[~np.isnan(hours)]
        usual = np.median(known) if len(known) else np.nan
        # As an index, NO_TWIN picks the last entry.
        model["repair_hours"] = np.append(hours, np.append(hours, usual)[added.twins])
    for name in model.keys() & OWN_FIELDS:
        model[name] = np.append(model[name], getattr(added, name))
    if "capacity" not in model and np.isfinite(added.capacity).any():
        model["capacity"] = np.append(np.full(int(graph.num_edges), np.inf), added.capacity)
    if "capacity" in model:
        model["capacity"] = blank_as_unlimited(model["capacity"])
    return model


def _labels_with(labels: Labels, added: Candidates, first_new_link: int) -> Labels:
    """The labels of a graph that gains the `added` links, which have no names."""
    groups = list(labels.groups)
    for link, joined in enumerate(added.groups.tolist(), first_new_link):
        for group in set(joined) - {NO_GROUP}:
            groups[group] = replace(groups[group], links=(*groups[group].links, link))

    blanks = (None,) * len(added.ends)
    by_link = {name: getattr(labels, name) for name in ("edge_names", "stated_ends", "is_unit")}
    continued: dict[str, Value] = {name: values + blanks for name, values in by_link.items() if values}
    if labels.source_at:
        # A second link starts at the same one of the merged sources. As an index, NO_TWIN picks the None.
        with_none = (*labels.source_at, None)
        continued["source_at"] = labels.source_at + tuple(with_none[twin] for twin in added.twins.tolist())
    if not len(added.ends) and labels.per_year is None:
        return labels  # with their look-up tables, which are slow to make
    # The new links have no failure rates, and the rates are kept for all links or for none.
    return replace(labels, **continued, per_year=None, groups=tuple(groups))
