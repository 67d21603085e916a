"""`pairwise`: the availability between many pairs of nodes."""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import Traffic
from reljax._graph.model import amounts, checked_traffic
from reljax._graph.parts import Parts
from reljax._graph.probabilities import check_shape
from reljax._graph.views import network_of
from reljax._methods.table import named_method
from reljax._questions.outages.judged import JudgedOutages, judged_by
from reljax._questions.outages.passes import Passes, parts_and_rates
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import Service, weights_of
from reljax._questions.outages.totals import RowLabels
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, Progress, Value

_MOST_PAIRS = 10_000_000  # that are taken unasked
_NO_SOURCE = -1


def pairwise(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    pairs: Iterable[Value] | None = None,
    demand: ArrayLike = None,
    atol: float = 1e-9,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    repair_hours: ArrayLike = None,
    node_repair_hours: ArrayLike = None,
    criterion: Criterion | None = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Outages:
    """For each pair of nodes, the chance that one of them is down or the first does not reach the second.

    One pass serves all the pairs that share an end.

    Parameters
    ----------
    graph : Graph
    pairs : list of (label, label) or (label, label, volume), optional
        By default the graph's `traffic`, or else all pairs: both ways round if the graph is directed.
    demand : float or (pairs,) array, optional
        By default the volumes, or else all pairs weigh alike.

    The other arguments are those of `outages`.

    Returns
    -------
    Outages
        With a row for each pair, which `labels` names. `unserved` is the expected share of traffic that is
        lost.

    Raises
    ------
    ValueError
        If a pair names an unknown node, or there are no pairs.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Nakamura, Inoue, Nishino and Yasuda, Efficient network reliability evaluation for client-server model,
    GLOBECOM 2021.

    Examples
    --------
    >>> import reljax as rj
    >>> found = rj.pairwise(rj.from_edges([("a", "b"), ("b", "c")]), 0.1)
    >>> found.labels, found.estimate.unreliability.round(2).tolist()
    ((('a', 'b'), ('a', 'c'), ('b', 'c')), [0.1, 0.19, 0.1])
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    connections, rows = rows_of_pairs(graph, pairs, demand)
    parts, rates = parts_and_rates(graph, p_fail, p_node_fail, p_group_fail, repair_hours, node_repair_hours)
    chosen = named_method(method, settings)
    structure = judged_by(criterion, chosen, graph, connections)
    if structure is None:
        services, order = _passes_for(graph, connections, weights_of(rows.demand), parts, rates)
        result = schedule(
            Passes(services, rows._replace(order=order), method, settings, atol, reduce), progress
        )
    else:
        result = schedule(JudgedOutages(structure, parts, rates, rows, chosen, settings, atol), progress)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result


def rows_of_pairs(
    graph: Graph, pairs: Iterable[Value] | None, demand: ArrayLike
) -> tuple[Connections, RowLabels]:
    """From those arguments of `pairwise`."""
    listed = None if pairs is None else _as_rows(pairs)
    ends, weights = traffic_of(graph, listed)
    # A pair with no volume of its own weighs 1, but that is no amount for `Flow`.
    has_volume = (
        np.full(len(ends), graph.traffic is not None) if listed is None else [len(row) == 3 for row in listed]
    )
    connections = Connections.of_pairs(ends, np.where(has_volume, weights, np.nan))
    if demand is not None:
        weights = amounts(demand, "demand")
        check_shape(weights.shape, {len(ends)}, "demand", "pair")
        weights = np.broadcast_to(weights, len(ends)).copy()
    nodes = graph.nodes
    labels = tuple((nodes[u], nodes[v]) for u, v in ends.tolist())
    return connections, RowLabels(labels, weights, np.arange(len(ends)))


def _passes_for(
    graph: Graph, pairs: Connections, weights: np.ndarray, parts: Parts, rates: np.ndarray | None
) -> tuple[list[Service], np.ndarray]:
    """A pass for all the pairs with the same source, and `RowLabels.order`."""
    network = replace(network_of(graph), other_roots=None)
    ends = pairs.as_pairs
    # In an undirected graph either end can be the source.
    sources = ends[:, 0] if graph.directed else _shared_ends(ends, network.num_nodes)
    targets = ends.sum(axis=1) - sources
    by_source = np.argsort(sources, kind="stable")
    services = []
    for own in np.split(by_source, np.flatnonzero(np.diff(sources[by_source])) + 1):
        fed = replace(network, terminals=sources[own[:1]])
        services.append(Service(fed, parts, targets[own], weights[own], rates))
    return services, np.argsort(by_source)


def all_pairs(graph: Graph) -> np.ndarray:
    """(pairs, 2) node positions: both ways round if the graph is directed."""
    n = len(labels_of(graph).ids)
    count = n * (n - 1) if graph.directed else n * (n - 1) // 2
    if count > _MOST_PAIRS:
        raise ValueError(
            f"{n:,} nodes make too many pairs to take them all; list those that matter, with pairs= or --pair"
        )
    is_left_out = np.eye(n, dtype=bool) if graph.directed else np.tri(n, dtype=bool)
    return np.argwhere(~is_left_out)


def traffic_of(graph: Graph, pairs: Iterable[Value] | None) -> Traffic:
    """The pairs and their volumes. None means the graph's own traffic, or else all pairs alike."""
    labels = labels_of(graph)
    traffic = labels.traffic
    if pairs is not None:
        traffic = checked_traffic([row if len(row) == 3 else (*row, 1) for row in _as_rows(pairs)], labels)
    if traffic is None and pairs is None:
        ends = all_pairs(graph)
        traffic = Traffic(ends, np.ones(len(ends)))
    if traffic is None or not len(traffic.ends):
        raise ValueError("there are no pairs; name at least one, in a graph of two nodes or more")
    return traffic


def _as_rows(pairs: Iterable[Value]) -> list[tuple[Value, ...]]:
    """(label, label) or (label, label, volume) for each pair, from a mapping, a list or an array."""
    if isinstance(pairs, Mapping):
        pairs = [(*pair, volume) for pair, volume in pairs.items()]
    rows = []
    for given in pairs:
        row = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(row, tuple | list) or len(row) not in (2, 3):
            raise ValueError("pairs must be a list of (label, label) or of (label, label, volume)")
        rows.append(tuple(row))
    return rows


def _shared_ends(ends: np.ndarray, num_nodes: int) -> np.ndarray:
    """(pairs,): an end of each, so that few nodes serve for all. This is the greedy vertex cover."""
    pairs_by_node = np.argsort(ends.ravel(), kind="stable") // 2
    degrees = np.bincount(ends.ravel(), minlength=num_nodes)
    open_pairs = np.split(pairs_by_node, np.cumsum(degrees)[:-1])
    sources = np.full(len(ends), _NO_SOURCE)
    # A node's count in the heap may be out of date. It only falls, so it is put right when the node comes up.
    heap = sorted((-len(pairs), node) for node, pairs in enumerate(open_pairs) if len(pairs))
    while heap:
        minus_count, node = heapq.heappop(heap)
        pairs = open_pairs[node]
        pairs = pairs[sources[pairs] == _NO_SOURCE]
        open_pairs[node] = pairs
        if len(pairs) == -minus_count:
            sources[pairs] = node
        elif len(pairs):
            heapq.heappush(heap, (-len(pairs), node))
    return sources
