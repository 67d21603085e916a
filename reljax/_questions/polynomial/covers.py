"""When each edge of a spanning tree stops being a bridge, as other edges are added. This is the wide form.

An edge outside the tree covers the tree edges on the path between its ends, and a tree edge is a bridge until
the first edge that covers it is added. `orders.py` walks these paths one edge at a time. Here all of them are
handled together, in a number of turns that grows only with the log of the graph's size:

1. An Euler tour roots the tree, and gives each node the span of the tour that lies within its subtree. So one
   comparison tells whether a node is an ancestor of another.
2. Each end of each other edge climbs toward the lowest common ancestor of the two, in jumps whose lengths are
   falling powers of two. Each jump records the earliest edge that made it.
3. A jump's record is handed down to its two halves, and so at last to single edges.

The code is written for one sample, and `vmap` widens it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.forests import lowered
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, loop, put, take, while_loop


class Rings(NamedTuple):
    """The arcs that leave each node, as a circular list.

    Arc 2e leaves the first end of edge e, and arc 2e + 1 leaves the second.
    """

    after: Array  # (arcs,): the next in its ring
    first: Array  # (nodes,): one of each node's

    @classmethod
    def of(cls, ends: Array, num_edges: Array, nodes: int) -> "Rings":
        """From the (edge capacity, 2) `ends`. The padding has a ring of its own, at a node past the last."""
        arcs = jnp.arange(ends.size, dtype=jnp.int32)
        tails = jnp.where(arcs < 2 * num_edges, ends.ravel(), nodes)
        tails, by_tail = lax.sort((tails, arcs), num_keys=1)
        first = lowered(jnp.full(nodes + 1, len(arcs), jnp.int32), tails, by_tail)
        # Sorted by tail, an arc is followed by the next one, or at the end of its ring by the first.
        ring_goes_on = (jnp.roll(tails, -1) == tails) & (arcs < len(arcs) - 1)
        after = jnp.where(ring_goes_on, jnp.roll(by_tail, -1), first[tails])
        return cls(arcs.at[by_tail].set(after), first[:-1])


def cover_times(rings: Rings, ends: Array, in_tree: Array, others: Array, count: Array) -> Array:
    """(nodes,): for each node's edge to its parent, the place in `others` of the first edge that covers it.

    `in_tree` is an (edge capacity,) mask. The first `count` of `others` are the remaining edges, in the order
    in which they are added. Where none covers the edge, and at the root, the time is `len(others)`.
    """
    parent, spans = _rooted(rings, ends, in_tree)
    never = jnp.full_like(parent, len(others))
    jumps, num_levels = _jumps(parent)

    # Each of `others` has two climbers, one for each end. A climber's goal is the other end's place in the
    # tour.
    pairs = gathered(ends, others)
    times = jnp.repeat(jnp.arange(len(others), dtype=jnp.int32), 2)
    goals = gathered(spans[:, 0], pairs[:, ::-1].ravel())
    is_real = times < count

    def is_below_common_ancestor(nodes: Array) -> Array:
        low, high = gathered(spans, nodes).T
        return is_real & ((goals < low) | (high < goals))

    def climb(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """One length of jump. `earliest` has the time of the first jump of the last length from each node."""
        climbers, earliest = state
        jump = take(jumps, num_levels - 1 - i)
        landings = gathered(jump, climbers)
        does_jump = is_below_common_ancestor(landings)
        # A longer jump's first half starts where it does, and its second half starts one `jump` higher.
        earliest = lowered(earliest, jump, earliest)
        earliest = lowered(earliest, jnp.where(does_jump, climbers, len(jump)), times)
        return jnp.where(does_jump, landings, climbers), earliest

    climbers, earliest = loop(num_levels, climb, (pairs.ravel(), never))
    # The climbers have stopped one edge short of the common ancestor, unless they began there.
    return lowered(earliest, jnp.where(is_below_common_ancestor(climbers), climbers, len(parent)), times)


def _rooted(rings: Rings, ends: Array, in_tree: Array) -> tuple[Array, Array]:
    """Each node's (nodes,) parent toward node 0, and the (nodes, 2) span of its subtree in an Euler tour."""
    num_nodes = len(rings.first)
    there, back = _tour_places(rings, ends, in_tree)

    # The tour goes down each tree edge before it comes back up, and in between it stays in the subtree.
    both_ends = ends.T
    u_is_parent = there < back
    u, v = both_ends
    rows = jnp.stack(
        [jnp.where(u_is_parent, u, v), jnp.minimum(there, back), jnp.maximum(there, back)], axis=1
    )
    root_rows = jnp.tile(np.array([0, -1, ends.size + 1], np.int32), (num_nodes, 1))
    children = jnp.where(in_tree, jnp.where(u_is_parent, v, u), num_nodes)
    table = root_rows.at[children].set(rows, mode="drop")
    return table[:, 0], table[:, 1:]


def _tour_places(rings: Rings, ends: Array, in_tree: Array) -> tuple[Array, Array]:
    """(edge capacity,) each: the places of arcs 2e and 2e + 1 in an Euler tour of the tree from node 0."""
    arcs = jnp.arange(ends.size, dtype=jnp.int32)

    # The tour crosses a tree arc, and goes on in the ring of its head. It steps over any other arc.
    is_tree_arc = jnp.repeat(in_tree, 2)
    after_reverse = rings.after.reshape(-1, 2)[:, ::-1].ravel()
    after = jnp.where(is_tree_arc, after_reverse, rings.after)
    is_last = after == rings.first[0]

    # Pointer doubling finds each arc's distance to the last. A row holds a later arc, and the distance to it.
    def double(_: Array, rows: Array) -> Array:
        further = gathered(rows, rows[:, 0])
        return jnp.stack([further[:, 0], rows[:, 1] + further[:, 1]], axis=1)

    start = jnp.stack([jnp.where(is_last, arcs, after), (~is_last).astype(jnp.int32)], axis=1)
    distances = loop((len(arcs) - 1).bit_length(), double, start)[:, 1]
    there, back = len(arcs) - distances.reshape(-1, 2).T
    return there, back


class _Doubling(NamedTuple):
    jumps: Array
    jump: Array  # (nodes,): the next row of `jumps`
    num_levels: Array


def _jumps(parent: Array) -> tuple[Array, Array]:
    """(levels, nodes): in row k, each node's ancestor 2^k edges up, or the root. Also the number of rows.

    Rows are filled only until a jump would take every node to the root, which is node 0.
    """
    most_levels = (len(parent) - 1).bit_length()

    def goes_on(state: _Doubling) -> Array:
        return any_in_batch(state.jump.any()) & (state.num_levels < most_levels)

    def double(state: _Doubling) -> _Doubling:
        jumps, jump, level = state
        return _Doubling(put(jumps, level, jump), gathered(jump, jump), level + 1)

    start = _Doubling(jnp.zeros((most_levels, len(parent)), jnp.int32), parent, jnp.int32(0))
    end = while_loop(goes_on, double, start)
    return end.jumps, end.num_levels
