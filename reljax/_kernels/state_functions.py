"""`components` and `distances`: pure functions of one state of a graph that may itself be traced."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph, has_traced_structure, labels_of, require_graph
from reljax._graph.host_data import is_traced
from reljax._graph.labels import node_indices
from reljax._graph.probabilities import as_numbers, check_shape
from reljax._graph.terminals import traced_positions, traced_rank
from reljax._graph.views import spanning, structure_of
from reljax._kernels.bellman_ford import bellman_ford
from reljax._kernels.connectivity import as_booleans
from reljax._kernels.forests import component_labels, lowered
from reljax._kernels.inputs import float_dtype
from reljax._kernels.isolation import isolated, isolated_jit
from reljax._kernels.loops import gathered
from reljax._types import AnyArray, ArrayLike, NodeLabels

_DOWN = -1  # the component of a node that is down


def components(graph: Graph, edge_up: ArrayLike, node_up: ArrayLike = None) -> Array:
    """The connected components of what is up. Directions are ignored. Pure: `graph` may be traced.

    Parameters
    ----------
    graph : Graph
    edge_up : (..., num_edges) bool
        Leading axes are batch axes, as under `vmap`.
    node_up : (..., num_nodes) bool, optional
        By default all nodes are up. A masked node is down, whatever this says.

    Returns
    -------
    (..., num_nodes) int32 array
        The least position of a node in each node's component, or -1 for a node that is down. All are -1 in a
        graph that was made from a traced index out of range.

    Raises
    ------
    ValueError
        If a state has the wrong shape, or the graph is a stack.

    Examples
    --------
    >>> import reljax as rj
    >>> path = rj.from_edges([(0, 1), (1, 2), (2, 3), (3, 4)])
    >>> rj.components(path, [True, False, True, True], [True, True, True, True, False]).tolist()
    [0, 0, 2, 2, -1]
    """
    state = _checked_state(graph, edge_up, node_up, "components")
    return _components(spanning(structure_of(graph)), *state)


def distances(
    graph: Graph,
    edge_up: ArrayLike,
    sources: NodeLabels,
    node_up: ArrayLike = None,
    lengths: ArrayLike = None,
) -> Array:
    """Each node's distance from the nearest source, over what is up. Pure: `graph` may be traced.

    In a directed graph a path follows the arcs, and a `two_way` link either way.

    Parameters
    ----------
    graph : Graph
    edge_up : (..., num_edges) bool
        Leading axes are batch axes, as under `vmap`.
    sources : list of labels
        A JAX array, traced or not, holds positions. A scalar is one source, so that `vmap` can go over the
        origins.
    node_up : (..., num_nodes) bool, optional
        By default all nodes are up. A masked node is down, whatever this says.
    lengths : float or (num_edges,) array, optional
        From 0 up, such as `graph.length_km`. By default each link counts 1. The derivative in them is that of
        a shortest path's length, and where several paths tie, that of one with the fewest links.

    Returns
    -------
    (..., num_nodes) float array
        Infinite for a node that is down or is not reached. All are NaN if a traced length is negative or NaN,
        or a position is no node's.

    Raises
    ------
    ValueError
        If an array has the wrong shape, a concrete length is negative or NaN, a source is unknown, or the
        graph is a stack.

    Examples
    --------
    >>> import reljax as rj
    >>> ring = rj.from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")])
    >>> rj.distances(ring, [False, True, True, True], ["a"]).tolist()
    [0.0, 3.0, 2.0, 1.0]
    """
    state = _checked_state(graph, edge_up, node_up, "distances")
    positions = _positions_of(graph, sources)
    return _distances(spanning(structure_of(graph)), *state, positions, _checked_lengths(graph, lengths))


# The arguments.


def _checked_state(
    graph: Graph, edge_up: ArrayLike, node_up: ArrayLike, function: str
) -> tuple[AnyArray, AnyArray]:
    require_graph(graph)
    if graph.senders.ndim != 1:
        raise ValueError(f"{function} takes one graph; vmap it over a stack")

    def checked(is_up: ArrayLike, mask: AnyArray, item: str) -> AnyArray:
        is_up = as_booleans(is_up, item)
        if is_up.shape[-1:] != mask.shape:
            raise ValueError(
                f"{item}_up has shape {is_up.shape}, but the graph has {len(mask)} {item}s, masked ones "
                "included; pass one boolean for each"
            )
        return is_up

    node_up = graph.node_mask if node_up is None else node_up
    return checked(edge_up, graph.edge_mask, "edge"), checked(node_up, graph.node_mask, "node")


def _positions_of(graph: Graph, sources: NodeLabels) -> AnyArray:
    """(sources,): where they are in the per-node arrays."""
    # A JAX array must mean the same whether or not `jit` traces it.
    if is_traced(sources) or isinstance(sources, Array):
        positions = jnp.atleast_1d(jnp.asarray(sources))
        if positions.ndim != 1 or not jnp.issubdtype(positions.dtype, jnp.integer):
            raise TypeError(
                "sources in a JAX array must be one integer or a list of them: the nodes' positions"
            )
        return positions
    if isinstance(sources, str | bytes) or not np.iterable(sources):
        raise TypeError(f"sources must be a list of node labels, such as [{sources!r}]")
    listed = sources.tolist() if isinstance(sources, np.ndarray) else list(sources)
    if not listed:
        raise ValueError("the list of sources is empty; name at least one node")
    if has_traced_structure(graph):
        return traced_positions(graph._token, graph._labels.value, listed)
    return np.flatnonzero(graph.node_mask)[node_indices(labels_of(graph), listed, "source")]


def _checked_lengths(graph: Graph, lengths: ArrayLike) -> AnyArray:
    """A scalar or (edges,), in the caller's floating type."""
    dtype = float_dtype(lengths)
    if lengths is None:
        return np.ones((), dtype)
    lengths = jnp.asarray(lengths, dtype) if is_traced(lengths) else as_numbers(lengths, "lengths")
    check_shape(lengths.shape, {len(graph.senders)}, "lengths", "edge")
    if not is_traced((lengths, graph.edge_mask)):
        in_use = np.broadcast_to(lengths, graph.edge_mask.shape)[np.asarray(graph.edge_mask)]
        if not (in_use >= 0).all():
            raise ValueError(
                f"lengths holds {in_use[~(in_use >= 0)][0]}, but each must be a number from 0 up"
            )
    return lengths.astype(dtype)


# The compiled functions.


def _usable(graph: Graph, edge_up: Array, node_up: Array) -> tuple[Array, Array]:
    """The links that are up with both their ends, and the nodes that are up. What is masked is down."""
    node_up = node_up & graph.node_mask
    ends_are_up = gathered(node_up, graph.senders) & gathered(node_up, graph.receivers)
    return edge_up & graph.edge_mask & ends_are_up, node_up


@isolated_jit
def _components(graph: Graph, edge_up: Array, node_up: Array) -> Array:
    def of_one_state(edge_up: Array, node_up: Array) -> Array:
        edge_up, node_up = _usable(graph, edge_up, node_up)
        labels = component_labels((graph.senders, graph.receivers, graph.node_mask), edge_up[:, None])
        return jnp.where(node_up & graph._is_valid, labels[:, 0], _DOWN)

    return jnp.vectorize(of_one_state, signature="(m),(n)->(n)")(edge_up, node_up)


class _PathSearch(NamedTuple):
    """A search for shortest paths, but for the lengths."""

    tails: Array  # (arcs,)
    heads: Array
    is_source: Array  # (nodes,)

    def run(self, lengths: Array) -> Array:
        """(nodes,) distances, from (arcs,) lengths that are infinite where an arc is down."""
        start = jnp.where(self.is_source, 0, jnp.inf).astype(lengths.dtype)
        return bellman_ford(self.tails, self.heads, lengths, start, np.int32(len(start)))


@isolated_jit
def _distances(graph: Graph, edge_up: Array, node_up: Array, sources: Array, lengths: Array) -> Array:
    rank, are_nodes = traced_rank(sources, graph.node_mask)
    is_valid = graph._is_valid & are_nodes & jnp.all((lengths >= 0) | ~graph.edge_mask)

    def of_one_state(edge_up: Array, node_up: Array) -> Array:
        edge_up, node_up = _usable(graph, edge_up, node_up)
        tails = graph.senders
        heads = graph.receivers
        by_arc = jnp.where(edge_up, lengths, jnp.inf)
        goes_back = graph.two_way if graph.directed else True
        if goes_back is not None:
            tails = jnp.append(graph.senders, graph.receivers)
            heads = jnp.append(graph.receivers, graph.senders)
            by_arc = jnp.append(by_arc, jnp.where(goes_back, by_arc, jnp.inf))
        # With no source the search ends at once, whatever the lengths are.
        return _shortest(_PathSearch(tails, heads, (rank > 0) & node_up & is_valid), by_arc)

    found = jnp.vectorize(of_one_state, signature="(m),(n)->(n)")(edge_up, node_up)
    # The NaN is made from the lengths, so that it reaches their gradient too.
    return found + jnp.where(is_valid, 0, lengths).sum() * jnp.where(is_valid, 0, jnp.nan).astype(found.dtype)


@jax.custom_jvp
def _shortest(search: _PathSearch, lengths: Array) -> Array:
    return search.run(lengths)


@_shortest.defjvp
@isolated
def _shortest_jvp(
    primals: tuple[_PathSearch, Array], tangents: tuple[_PathSearch, Array]
) -> tuple[Array, Array]:
    """A distance changes by the sum of the changes along its path, in a tree of shortest paths."""
    search, lengths = primals
    _, changes = tangents
    found = _shortest(search, lengths)
    tails, heads, _ = search
    num_arcs = len(tails)

    # Links of length 0 can make a cycle of arcs that are all on shortest paths. To count hops breaks it.
    is_tight = (gathered(found, tails) + lengths == gathered(found, heads)) & (
        gathered(found, heads) < jnp.inf
    )
    hops = search.run(jnp.where(is_tight, 1, jnp.inf).astype(lengths.dtype))
    leads_on = is_tight & (gathered(hops, tails) + 1 == gathered(hops, heads))
    arcs = jnp.where(leads_on, jnp.arange(num_arcs, dtype=jnp.int32), num_arcs)
    last_arc = lowered(jnp.full(len(found), num_arcs, jnp.int32), heads, arcs)

    # By pointer jumping. A node with no last arc is its own ancestor, and its distance does not change.
    sums = gathered(jnp.pad(changes, (0, 1)), last_arc)
    own = jnp.arange(len(found), dtype=jnp.int32)
    ancestor = jnp.where(last_arc < num_arcs, gathered(jnp.pad(tails, (0, 1)), last_arc), own)
    for _ in range(len(found).bit_length()):
        sums = sums + gathered(sums, ancestor)
        ancestor = gathered(ancestor, ancestor)
    return found, sums
