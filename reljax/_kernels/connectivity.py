"""Whether given edges connect a graph that may itself be traced.

The samplers prepare a network on the host, and then test 32 trials a word (`reachability.py`). A traced graph
cannot be prepared so. Here an undirected one has its components labelled (`forests.py`), and a directed one
is searched breadth first from its root.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.graph import Graph, require_graph, structure_of
from reljax._kernels.forests import Components, components, lowered
from reljax._kernels.forms import any_in_batch, by_platform, forms_for
from reljax._kernels.isolation import is_traced, isolated_jit
from reljax._kernels.loops import Later, as_one_kernel, gathered, loop_from, take, while_loop
from reljax._types import AnyArray, ArrayLike


def is_connected(graph: Graph, edge_up: ArrayLike) -> Array:
    """Whether the edges that are up connect the graph's terminals, or all its nodes if it carries none.

    In a directed graph the first of them must reach the others. Pure: `graph` may be traced.

    Parameters
    ----------
    graph : Graph
    edge_up : (..., num_edges) bool
        Leading axes are batch axes. Entries on padding are ignored. Floats must be 0 or 1; traced ones
        cannot be checked, and count as the nearer of the two.

    Returns
    -------
    (...) bool array

    Raises
    ------
    ValueError
        If the last axis of `edge_up` is not the edges, or the graph is a stack.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> rj.is_connected(triangle, [[True, True, False], [True, False, False]]).tolist()
    [True, False]
    """
    require_graph(graph)
    edge_up = _as_booleans(edge_up)
    if graph.senders.ndim != 1:
        raise ValueError("is_connected takes one graph; vmap it over a stack")
    if edge_up.shape[-1:] != graph.senders.shape:
        raise ValueError(
            f"edge_up has shape {edge_up.shape}, but the graph has {len(graph.senders)} edges; pass one "
            "boolean an edge"
        )
    return _is_connected(structure_of(graph), edge_up, forms_for(is_traced((graph, edge_up))))


def _as_booleans(edge_up: ArrayLike) -> AnyArray:
    edge_up = jnp.asarray(edge_up) if is_traced(edge_up) else np.asarray(edge_up)
    if not jnp.issubdtype(edge_up.dtype, jnp.floating):
        return edge_up.astype(bool)
    if not is_traced(edge_up) and not np.isin(edge_up, (0, 1)).all():
        raise ValueError(
            "edge_up holds floats other than 0 and 1, but must say which edges are up; for "
            "probabilities use evaluate, or draw states with jax.random.bernoulli"
        )
    return edge_up > 0.5


class Arcs(NamedTuple):
    """A graph's arcs, sorted by tail. Those that leave node v are entries starts[v] to starts[v + 1] - 1.

    Loops and padding lie past the last node's arcs.
    """

    starts: Array  # (nodes + 1,)
    heads: Array  # (arcs,)
    edges: Array  # (arcs,): the edge that each stands for


def arcs_by_tail(graph: Graph) -> Arcs:
    """An undirected edge, or a two-way link of a directed graph, gives an arc in each direction."""
    num_nodes = len(graph.node_mask)
    tail, head = graph.senders, graph.receivers
    edge = jnp.arange(len(tail), dtype=jnp.int32)
    is_real = graph.edge_mask
    if not graph.directed or graph.two_way is not None:
        tail, head = jnp.concatenate([tail, head]), jnp.concatenate([head, tail])
        edge = jnp.tile(edge, 2)
        reverse_is_real = is_real & graph.two_way if graph.directed else is_real
        is_real = jnp.concatenate([is_real, reverse_is_real])
    tail = jnp.where(is_real & (tail != head), tail, num_nodes)
    tail, head, edge = lax.sort((tail, head, edge), num_keys=1)
    # Node v's arcs are counted at v + 1, so that the running total at v is where they start.
    degrees = jnp.zeros(num_nodes + 1, jnp.int32).at[tail + 1].add(1, mode="drop")
    return Arcs(jnp.cumsum(degrees), head, edge)


def terminal_mask(graph: Graph) -> tuple[Array, Array]:
    """The (nodes,) mask of the terminals, and the first of them, which is the root."""
    if graph._terminal_rank is None:
        return graph.node_mask, jnp.int32(0)
    return graph._terminal_rank > 0, jnp.argmax(graph._terminal_rank == 1).astype(jnp.int32)


def with_one_root(graph: Graph) -> Graph:
    """The graph with all its roots merged into the first, which is as good while no node fails."""
    if graph._terminal_rank is None:
        return graph
    rank = jnp.asarray(graph._terminal_rank)
    nodes = jnp.arange(len(graph.node_mask), dtype=jnp.int32)
    rank = abs(rank)  # so that every root has rank 1
    merged_into = jnp.where(rank == 1, jnp.argmax(rank == 1).astype(jnp.int32), nodes)
    senders = merged_into[graph.senders]
    receivers = merged_into[graph.receivers]
    # The other roots are left without edges, and get rank 0, so they need not be reached.
    return replace(graph, senders=senders, receivers=receivers, _terminal_rank=rank * (merged_into == nodes))


@partial(isolated_jit, static_argnums=2)
def _is_connected(graph: Graph, edge_up: Array, forms: tuple[bool, ...]) -> Array:
    graph = with_one_root(graph)
    is_terminal, root = terminal_mask(graph)
    batch_shape = edge_up.shape[:-1]
    if len(graph.senders) == 0:
        return jnp.full(batch_shape, is_terminal.sum() <= 1)

    if not graph.directed:
        # This has only a wide form, since on a CPU that is as fast as a search.
        u, v = graph.senders, graph.receivers
        is_up = (edge_up & graph.edge_mask).reshape(-1, len(u)).T  # (edges, samples)
        start = Components.apart(u, v, len(is_terminal), is_up.shape[1])
        labels = components(start, u, v, is_up).labels
        return jnp.all((labels == labels[root]) | ~is_terminal[:, None], axis=0).reshape(batch_shape)

    arcs = arcs_by_tail(graph)

    def in_form(is_wide: bool) -> Array:
        search = _search_by_levels if is_wide else _search_with_queue

        def one_state(edge_up: Array) -> Array:
            # An arc that is down is made to lead back to the root, which is seen already.
            heads = jnp.where(edge_up[arcs.edges], arcs.heads, root)
            return jnp.all(search(arcs.starts, heads, root) | ~is_terminal)

        return jnp.vectorize(one_state, signature="(m)->()")(edge_up)

    return by_platform(in_form, forms)


def _search_by_levels(starts: Array, heads: Array, root: Array) -> Array:
    """The (nodes,) mask of those that the root reaches, in the wide form: each turn follows every arc."""
    # The arcs past the last node's get a spare node for their tail, which is never seen.
    tails = jnp.cumsum(jnp.zeros(len(heads), jnp.int32).at[starts[1:]].add(1, mode="drop"))

    def has_changed(state: tuple[Array, Array]) -> Array:
        _, changed = state
        return any_in_batch(changed)

    # XLA has no scatter that takes an OR. So a node holds 1 until it is seen, and takes its tails' minimum.
    def next_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        unseen, _ = state
        still_unseen = lowered(unseen, heads, gathered(unseen, tails))
        return still_unseen, jnp.any(still_unseen != unseen)

    unseen = (jnp.arange(len(starts)) != root).astype(jnp.int32)
    unseen, _ = while_loop(has_changed, next_level, (unseen, jnp.bool_(True)))
    return unseen[:-1] == 0


class _Queue(NamedTuple):
    """A linked list of all the nodes that have been seen, in that order.

    It also says which those are, so a turn of the search has only one array to write.
    """

    following: Array  # (nodes + 1,): the next node in the list, or -1 for the last and for those not in it
    front: Array  # the next to visit, or -1 if none is left
    last: Array


@as_one_kernel
def _search_with_queue(starts: Array, heads: Array, root: Array) -> Array:
    """The (nodes,) mask of those that the root reaches, in the scalar form."""
    num_nodes = len(starts) - 1
    spare = num_nodes  # the entry that takes the write of an arc which finds nothing new

    def follow_arc(arc: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        pending, last = state
        following = pending.done()
        head = take(heads, arc)
        is_new = (take(following, head) < 0) & (head != last)
        return Later(following, jnp.where(is_new, last, spare), head), jnp.where(is_new, head, last)

    def visit_front(queue: _Queue) -> _Queue:
        node = queue.front
        start = (Later(queue.following, jnp.int32(spare), node), queue.last)
        pending, last = loop_from(take(starts, node), take(starts, node + 1), follow_arc, start)
        following = pending.done()
        return _Queue(following, take(following, node), last)

    start = _Queue(jnp.full(num_nodes + 1, -1, np.int32), root, root)
    end = while_loop(lambda queue: queue.front >= 0, visit_front, start)
    return (end.following[:num_nodes] >= 0) | (jnp.arange(num_nodes) == end.last)
