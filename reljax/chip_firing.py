"""The chip-firing game, whose critical configurations count the H-vector (Merino's theorem).

A configuration is (..., num_nodes) chips, in the order of `graph.nodes`; leading axes are batch axes. A node
with as many chips as edges may fire, sending one along each. The sink never fires and its entry is kept at 0.
It is a label, and by default the first node of the largest degree. Loops are ignored.
"""

import math
from collections.abc import Hashable

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph, labels_of, network_of, spanning
from reljax._graph.padding import bucket, padded
from reljax._kernels.connectivity import is_connected
from reljax._kernels.isolation import is_traced, isolated, isolated_jit
from reljax._kernels.loops import while_loop
from reljax._kernels.spanning_trees import require_one_undirected
from reljax._questions.polynomial.result import Polynomial, from_counts
from reljax._structure.spanning_trees import sparse_log_count
from reljax._types import ArrayLike

__all__ = [
    "complete_graph_polynomial",
    "critical_configurations",
    "h_vector",
    "is_critical",
    "monomials",
    "stabilise",
]

_MOST_CONFIGURATIONS = 2_000_000
_MOST_CHIPS = 1 << 30  # so that no count overflows 32 bits


def _degrees(graph: Graph) -> Array:
    return _received(graph, jnp.ones(len(graph.node_mask), jnp.int32))


@isolated
def _received(graph: Graph, firings: Array) -> Array:
    u, v, real = graph.senders, graph.receivers, graph.edge_mask & (graph.senders != graph.receivers)
    received = jnp.zeros_like(firings).at[..., u].add(firings[..., v] * real)
    return received.at[..., v].add(firings[..., u] * real)


def _sink_mask(graph: Graph, sink: Hashable | None) -> Array:
    require_one_undirected(graph, "chip firing")
    index = jnp.argmax(_degrees(graph)) if sink is None else labels_of(graph).index(sink, "sink")
    return jnp.arange(len(graph.node_mask)) == index


def _chips(graph: Graph, chips: ArrayLike) -> Array:
    if (
        not is_traced(chips)
        and np.abs(np.atleast_1d(chips).astype(float)).sum(axis=-1).max(initial=0) > _MOST_CHIPS
    ):
        raise ValueError(f"a configuration may hold at most {_MOST_CHIPS:,} chips; use fewer")
    chips = jnp.asarray(chips)
    if chips.shape[-1:] != graph.node_mask.shape or not jnp.issubdtype(chips.dtype, jnp.integer):
        raise ValueError(
            f"chips must be integers whose last axis has one entry for each of {len(graph.node_mask)} nodes"
        )
    return chips.astype(jnp.promote_types(chips.dtype, jnp.int32))


def stabilise(graph: Graph, chips: ArrayLike, *, sink: Hashable | None = None) -> Array:
    """Fire until no node can. Pure. A disconnected graph might never stop, so it gives -1 throughout.

    Returns
    -------
    (..., num_nodes) int array
        With 0 on the sink, which by default is a node of the largest degree.

    Raises
    ------
    ValueError
        If the graph is directed, or `chips` is not an integer for each node.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.chip_firing.stabilise(rj.from_edges([(0, 1), (1, 2), (2, 0)]), [0, 3, 0], sink=0).tolist()
    [0, 1, 1]
    """
    return _stabilise(graph, _sink_mask(graph, sink), _chips(graph, chips))[0]


@isolated_jit
def _stabilise(graph: Graph, is_sink: Array, chips: Array) -> tuple[Array, Array]:
    """The stable configuration, and how often each node fired. The order of firing does not matter."""
    degrees, connected = _degrees(graph), is_connected(spanning(graph), graph.edge_mask)
    free = graph.node_mask & ~is_sink & connected

    def ready(chips: Array) -> Array:
        return jnp.where(free, jnp.maximum(chips, 0) // jnp.maximum(degrees, 1), 0)

    def fire(state: tuple[Array, Array]) -> tuple[Array, Array]:
        now = ready(state[0])
        return state[0] - now * degrees + _received(graph, now), state[1] + now

    chips, fired = while_loop(lambda state: ready(state[0]).any(), fire, (chips, jnp.zeros_like(chips)))
    return jnp.where(connected, chips * free, -1), fired


def is_critical(graph: Graph, chips: ArrayLike, *, sink: Hashable | None = None) -> Array:
    """Dhar's burning test: stable, and firing the sink makes every other node fire exactly once. Pure.

    Returns
    -------
    (...) bool array

    Raises
    ------
    ValueError
        If the graph is directed, or `chips` is not an integer for each node.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.chip_firing.is_critical(triangle, [[0, 1, 0], [0, 0, 0]], sink=0).tolist()
    [True, False]
    """
    return _is_critical(graph, _sink_mask(graph, sink), _chips(graph, chips))


@isolated_jit
def _is_critical(graph: Graph, is_sink: Array, chips: Array) -> Array:
    fired = _stabilise(graph, is_sink, chips + _received(graph, is_sink.astype(chips.dtype)))[1]
    stable = (chips >= 0) & (chips < _degrees(graph))
    return jnp.all((stable & (fired == 1)) | is_sink | ~graph.node_mask, axis=-1)


@isolated
def monomials(graph: Graph, chips: ArrayLike, *, sink: Hashable | None = None) -> Array:
    """The exponents degree - 1 - chips of each configuration's monomial, with 0 for the sink. Pure.

    Returns
    -------
    (..., num_nodes) int array

    Raises
    ------
    ValueError
        If the graph is directed, or `chips` is not an integer for each node.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.chip_firing.monomials(triangle, [0, 1, 0], sink=0).tolist()
    [0, 0, 1]
    """
    ignored = _sink_mask(graph, sink) | ~graph.node_mask
    return jnp.where(ignored, 0, _degrees(graph) - 1 - _chips(graph, chips))


def critical_configurations(graph: Graph, *, sink: Hashable | None = None) -> np.ndarray:
    """Every critical configuration of a small graph, by rising degree of their monomials.

    Returns
    -------
    (spanning trees, num_nodes) int array

    Raises
    ------
    ValueError
        If the graph is directed, or has too many of them.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.chip_firing.critical_configurations(triangle, sink=0).tolist()
    [[0, 1, 1], [0, 0, 1], [0, 1, 0]]
    """
    require_one_undirected(graph, "chip firing")
    network = network_of(graph)
    log_count = sparse_log_count(network.num_nodes, network.ends, np.ones(network.num_edges))
    # Each costs more on more nodes.
    if log_count + 4 * math.log(max(network.num_nodes / 12, 1)) > math.log(_MOST_CONFIGURATIONS):
        raise ValueError(
            "the graph has too many critical configurations to list at its size; for its H-vector use "
            "polynomial"
        )
    is_sink = _sink_mask(graph, sink)
    free = np.asarray(graph.node_mask & ~is_sink)
    level = ((np.asarray(_degrees(graph)) - 1) * free)[None][: int(log_count > -np.inf)].astype(np.int32)
    levels = [level]
    while len(level):  # the monomials are closed under division, so each level comes from the last
        fewer = level[:, None] - np.eye(len(free), dtype=np.int32)[free]
        fewer = np.unique(fewer.reshape(-1, len(free)), axis=0)
        critical = _is_critical(graph, is_sink, padded(fewer, bucket(len(fewer), 4096)))
        level = fewer[np.asarray(critical)[: len(fewer)]]
        levels.append(level)
    return np.concatenate(levels)


def h_vector(graph: Graph, *, sink: Hashable | None = None) -> tuple[int, ...]:
    """The number of critical configurations whose monomial has each degree.

    Returns
    -------
    tuple of int

    Raises
    ------
    ValueError
        If the graph is directed, or has too many of them.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.chip_firing.h_vector(triangle)
    (1, 2)
    """
    degrees = np.asarray(monomials(graph, critical_configurations(graph, sink=sink), sink=sink)).sum(axis=1)
    length = int(graph.num_edges - graph.num_nodes) + 2 if len(degrees) else 0
    return tuple(np.bincount(degrees, minlength=length).tolist())


def complete_graph_polynomial(n: int) -> Polynomial:
    """The exact polynomial of the complete graph on n nodes, by Gilbert's recursion.

    Returns
    -------
    Polynomial

    Raises
    ------
    ValueError
        If n is below 1.

    References
    ----------
    Gilbert, Random graphs, 1959.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.chip_firing.complete_graph_polynomial(4).counts
    (0, 0, 0, 16, 15, 6, 1)
    """
    from flint import fmpz_poly

    if n < 1:
        raise ValueError(f"n is {n}, but a graph needs at least one node")
    # In y = 1 + x, where x marks a working edge, all graphs on k nodes are y^C(k, 2).
    connected = [fmpz_poly([0])]
    for k in range(1, n + 1):
        split = (math.comb(k - 1, j - 1) * connected[j].left_shift(math.comb(k - j, 2)) for j in range(1, k))
        connected.append(fmpz_poly([1]).left_shift(math.comb(k, 2)) - sum(split))
    return from_counts([int(count) for count in connected[n](fmpz_poly([1, 1])).coeffs()], "exact")
