"""`pairwise`: the availability between many pairs of nodes."""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from jax.sharding import Mesh

from reljax._graph.graph import Graph, labels_of, network_of
from reljax._graph.labels import Traffic
from reljax._graph.model import amounts, checked_traffic
from reljax._graph.probabilities import check_shape
from reljax._questions.outages.question import Table, parts_and_rates, served, weights_of
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import Service
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, Progress, Value

_MOST_PAIRS = 10_000_000  # that are taken unasked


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
    ends, volumes = traffic_of(graph, pairs)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    parts, rates = parts_and_rates(graph, p_fail, p_node_fail, p_group_fail, repair_hours, node_repair_hours)
    if demand is not None:
        check_shape((volumes := amounts(demand, "demand")).shape, {len(ends)}, "demand", "pair")
        volumes = np.broadcast_to(volumes, len(ends)).copy()
    network, weights, nodes = replace(network_of(graph), other_roots=None), weights_of(volumes), graph.nodes
    source = ends[:, 0] if graph.directed else _shared_ends(ends, network.num_nodes)
    order = np.argsort(source, kind="stable")
    passes = [
        Service(
            replace(network, terminals=source[own[:1]]),
            parts,
            ends[own].sum(axis=1) - source[own],
            weights[own],
            rates,
        )
        for own in np.split(order, np.flatnonzero(np.diff(source[order])) + 1)
    ]
    table = Table(tuple((nodes[u], nodes[v]) for u, v in ends.tolist()), volumes, np.argsort(order))
    result = served(passes, table, method, settings, atol, reduce, progress)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result


def all_pairs(graph: Graph) -> np.ndarray:
    """(pairs, 2) node positions."""
    n = len(labels_of(graph).ids)
    if n * (n - 1) / (1 if graph.directed else 2) > _MOST_PAIRS:
        raise ValueError(
            f"{n:,} nodes make too many pairs to take them all; list those that matter, with pairs= or --pair"
        )
    return np.argwhere(~np.eye(n, dtype=bool) if graph.directed else ~np.tri(n, dtype=bool))


def traffic_of(graph: Graph, pairs: Iterable[Value] | None) -> Traffic:
    labels = labels_of(graph)
    if pairs is None:
        traffic = labels.traffic or Traffic(ends := all_pairs(graph), np.ones(len(ends)))
    else:
        rows = [(*pair, x) for pair, x in pairs.items()] if isinstance(pairs, Mapping) else list(pairs)
        rows = [row.tolist() if hasattr(row, "tolist") else row for row in rows]
        if not all(isinstance(row, tuple | list) and len(row) in (2, 3) for row in rows):
            raise ValueError("pairs must be a list of (label, label) or of (label, label, volume)")
        traffic = checked_traffic([(*row, 1)[:3] for row in rows], labels) or Traffic(
            np.zeros((0, 2)), np.zeros(0)
        )
    if not len(traffic.ends):
        raise ValueError("there are no pairs; name at least one, in a graph of two nodes or more")
    return traffic


def _shared_ends(ends: np.ndarray, num_nodes: int) -> np.ndarray:
    """An end of each pair, chosen greedily so that few nodes serve for all."""
    order, source = np.argsort(ends.ravel(), kind="stable") // 2, np.full(len(ends), -1)
    own = np.split(order, np.cumsum(np.bincount(ends.ravel(), minlength=num_nodes))[:-1])
    heap = sorted((-len(pairs), node) for node, pairs in enumerate(own) if len(pairs))
    while heap:
        count, node = heapq.heappop(heap)
        own[node] = own[node][source[own[node]] < 0]
        if len(own[node]) == -count:
            source[own[node]] = node
        elif len(own[node]):
            heapq.heappush(heap, (-len(own[node]), node))
    return source
