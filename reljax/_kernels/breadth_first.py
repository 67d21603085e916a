"""Breadth-first search in one graph, which may be traced."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.graph import Graph
from reljax._kernels.forests import lowered
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import Later, as_one_kernel, gathered, loop_from, put, take, while_loop

UNREACHED = -1


class Arcs(NamedTuple):
    """A graph's arcs, sorted by tail. Those that leave node v are entries starts[v] to starts[v + 1] - 1.

    Loops and padding lie past the last node's arcs.
    """

    starts: Array  # (nodes + 1,)
    tails: Array  # (arcs,), with the number of nodes for loops and padding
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
    return Arcs(jnp.cumsum(degrees), tail, head, edge)


def breadth_first_ranks(arcs: Arcs, root: Array, is_wide: bool) -> Array:
    """(nodes,): each one's place in a breadth-first order from the root, or UNREACHED."""
    if not is_wide:
        return _search_with_queue(arcs.starts, arcs.heads, root)
    levels = _search_by_levels(arcs, root)
    ranks = jnp.argsort(jnp.argsort(levels)).astype(jnp.int32)
    return jnp.where(levels < len(levels), ranks, UNREACHED)


def _search_by_levels(arcs: Arcs, root: Array) -> Array:
    """The wide form, in which each turn follows every arc.

    Returns each node's distance from the root, or the number of nodes if there is no path.
    """
    num_nodes = len(arcs.starts) - 1

    def has_changed(state: tuple[Array, Array]) -> Array:
        _, changed = state
        return any_in_batch(changed)

    def next_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        levels, _ = state
        nearer = lowered(levels, arcs.heads, gathered(levels, arcs.tails) + 1)
        return nearer, jnp.any(nearer != levels)

    # The tail of loops and padding is a spare node, which is never reached.
    levels = jnp.where(jnp.arange(num_nodes + 1) == root, 0, num_nodes).astype(jnp.int32)
    levels, _ = while_loop(has_changed, next_level, (levels, jnp.bool_(True)))
    return levels[:-1]


class _Queue(NamedTuple):
    """A linked list of all the nodes that have been seen, in that order.

    It also says which those are, so a turn of the search has only one array to write.
    """

    following: Array  # (nodes + 1,): the next node in the list, or -1 for the last and for those not in it
    front: Array  # the next to visit, or -1 if none is left
    last: Array


@as_one_kernel
def _search_with_queue(starts: Array, heads: Array, root: Array) -> Array:
    """The scalar form."""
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

    def number_node(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, node, rank = state
        return put(ranks, node, rank), take(end.following, node), rank + 1

    unranked = jnp.full(num_nodes, UNREACHED, np.int32)
    ranks, _, _ = while_loop(lambda state: state[1] >= 0, number_node, (unranked, root, jnp.int32(0)))
    return ranks
