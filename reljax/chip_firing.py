"""The chip-firing game, whose critical configurations count the H-vector (Merino's theorem).

A configuration is (..., num_nodes) chips, in the order of `graph.nodes`; leading axes are batch axes. A node
with as many chips as edges may fire, sending one along each. The sink never fires and its entry is kept at 0.
It is a label, and by default the first node of the largest degree. Loops are ignored.

A configuration is stable if no node can fire. It is critical if it is stable, and the game comes back to it
after the sink has sent one chip along each of its edges. Its monomial has a variable for each node but the
sink, with the exponent degree - 1 - chips. Then H[i] is the number of critical configurations whose monomial
has degree i. A triangle with sink 0 has three: [0, 1, 1] of degree 0, and [0, 0, 1] and [0, 1, 0] of degree
1. So its H-vector is (1, 2).

The source is section 3.1 of Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability
bounds, 2009.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph, labels_of
from reljax._graph.host_data import is_traced
from reljax._graph.padding import bucket, padded
from reljax._graph.views import network_of, spanning
from reljax._kernels.connectivity import is_connected
from reljax._kernels.isolation import isolated, isolated_jit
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

_MOST_CHIPS = 1 << 30  # so that no count overflows 32 bits

# No more configurations than this are listed, on up to `_SMALL_NODES` nodes. Each costs more on a larger
# graph, so there the limit falls with the fourth power of the number of nodes.
_MOST_CONFIGURATIONS = 2_000_000
_SMALL_NODES = 12
_LEAST_BATCH = 4096  # configurations are tested in padded batches, so that few shapes are compiled


def _degrees(graph: Graph) -> Array:
    """(num_nodes,): a node's degree is what it receives when every node fires once."""
    return _received(graph, jnp.ones(len(graph.node_mask), jnp.int32))


@isolated
def _received(graph: Graph, firings: Array) -> Array:
    """(..., num_nodes): the chips that each node receives, given how many times each one fires."""
    u, v = graph.senders, graph.receivers
    carries_chips = graph.edge_mask & (u != v)
    received = jnp.zeros_like(firings).at[..., u].add(firings[..., v] * carries_chips)
    return received.at[..., v].add(firings[..., u] * carries_chips)


def _sink_mask(graph: Graph, sink: Hashable | None) -> Array:
    """(num_nodes,): true at the sink alone."""
    require_one_undirected(graph, "chip firing")
    if sink is None:
        index = jnp.argmax(jnp.where(graph.node_mask, _degrees(graph), -1))
    else:
        index = np.flatnonzero(graph.node_mask)[labels_of(graph).index(sink, "sink")]
    return jnp.arange(len(graph.node_mask)) == index


def _checked_chips(graph: Graph, chips: ArrayLike) -> Array:
    """The caller's configurations, as (..., num_nodes) integers of at least 32 bits."""
    if not is_traced(chips):
        # The sum is in floats, since in integers it could itself overflow.
        totals = np.abs(np.atleast_1d(chips).astype(float)).sum(axis=-1)
        if totals.max(initial=0) > _MOST_CHIPS:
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
    return _stabilise(graph, _sink_mask(graph, sink), _checked_chips(graph, chips)).chips


class _Game(NamedTuple):
    """The state of a game, as (..., num_nodes) arrays."""

    chips: Array
    firings: Array  # how many times each node has fired


@isolated_jit
def _stabilise(graph: Graph, is_sink: Array, chips: Array) -> _Game:
    """Play until no node can fire.

    The end does not depend on the order of firing, so in each turn every node fires as often as it can.
    """
    degrees = _degrees(graph)
    # Chips that cannot reach the sink might go round for ever, so in a disconnected graph nothing fires.
    connected = is_connected(spanning(graph), graph.edge_mask)
    may_fire = graph.node_mask & ~is_sink & connected

    def possible_firings(game: _Game) -> Array:
        return jnp.where(may_fire, jnp.maximum(game.chips, 0) // jnp.maximum(degrees, 1), 0)

    def fire(game: _Game) -> _Game:
        firings = possible_firings(game)
        chips = game.chips - firings * degrees + _received(graph, firings)
        return _Game(chips, game.firings + firings)

    start = _Game(chips, jnp.zeros_like(chips))
    end = while_loop(lambda game: possible_firings(game).any(), fire, start)
    return end._replace(chips=jnp.where(connected, end.chips * may_fire, -1))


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
    return _is_critical(graph, _sink_mask(graph, sink), _checked_chips(graph, chips))


@isolated_jit
def _is_critical(graph: Graph, is_sink: Array, chips: Array) -> Array:
    after_sink_fires = chips + _received(graph, is_sink.astype(chips.dtype))
    firings = _stabilise(graph, is_sink, after_sink_fires).firings
    is_stable = (chips >= 0) & (chips < _degrees(graph))
    return jnp.all((is_stable & (firings == 1)) | is_sink | ~graph.node_mask, axis=-1)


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
    has_no_variable = _sink_mask(graph, sink) | ~graph.node_mask
    return jnp.where(has_no_variable, 0, _degrees(graph) - 1 - _checked_chips(graph, chips))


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
    # There are as many critical configurations as spanning trees.
    log_count = sparse_log_count(network.num_nodes, network.ends, np.ones(network.num_edges))
    log_cost_of_each = 4 * math.log(max(network.num_nodes / _SMALL_NODES, 1))
    if log_count + log_cost_of_each > math.log(_MOST_CONFIGURATIONS):
        raise ValueError(
            "the graph has too many critical configurations to list at its size; for its H-vector use "
            "polynomial"
        )
    is_sink = _sink_mask(graph, sink)
    holds_chips = np.asarray(graph.node_mask & ~is_sink)
    if log_count == -np.inf:  # the graph is disconnected
        return np.zeros((0, len(holds_chips)), np.int32)

    # The fullest stable configuration has the monomial 1. The monomials are closed under division, so each
    # critical configuration of the next degree is one of this degree with a chip taken away.
    fullest = (np.asarray(_degrees(graph)) - 1) * holds_chips
    by_degree = [fullest[None].astype(np.int32)]
    while len(by_degree[-1]):
        by_degree.append(_critical_with_a_chip_fewer(graph, is_sink, holds_chips, by_degree[-1]))
    return np.concatenate(by_degree)


def _critical_with_a_chip_fewer(
    graph: Graph, is_sink: Array, holds_chips: np.ndarray, configurations: np.ndarray
) -> np.ndarray:
    """The critical ones among all that are a chip short of one of the (count, num_nodes) `configurations`."""
    num_nodes = len(holds_chips)
    single_chips = np.eye(num_nodes, dtype=np.int32)[holds_chips]
    fewer = np.unique((configurations[:, None] - single_chips).reshape(-1, num_nodes), axis=0)
    passes = _is_critical(graph, is_sink, padded(fewer, bucket(len(fewer), _LEAST_BATCH)))
    return fewer[np.asarray(passes)[: len(fewer)]]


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
    configurations = critical_configurations(graph, sink=sink)
    if not len(configurations):
        return ()
    monomial_degrees = np.asarray(monomials(graph, configurations, sink=sink)).sum(axis=1)
    length = int(graph.num_edges - graph.num_nodes) + 2  # each loop adds a 0 to the end
    return tuple(np.bincount(monomial_degrees, minlength=length).tolist())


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

    # Let x mark a working edge, and work in y = 1 + x. Then all the graphs on k nodes are y^C(k, 2), and to
    # multiply by them is a shift. `connected[k]` is the polynomial of those that are connected.
    connected = [fmpz_poly([0])]
    for k in range(1, n + 1):
        all_graphs = fmpz_poly([1]).left_shift(math.comb(k, 2))
        # In a disconnected graph, the first node's component has j < k nodes, and the rest is any graph.
        disconnected = sum(
            math.comb(k - 1, j - 1) * connected[j].left_shift(math.comb(k - j, 2)) for j in range(1, k)
        )
        connected.append(all_graphs - disconnected)
    in_x = connected[n](fmpz_poly([1, 1]))
    return from_counts([int(count) for count in in_x.coeffs()], "exact")
