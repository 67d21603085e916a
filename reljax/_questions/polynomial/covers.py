"""When each edge of a spanning tree stops being a bridge, in the wide form. It is written for one sample."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.forests import lowered
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, loop, put, take, while_loop


class Rings(NamedTuple):
    """Arc 2e leaves the first end of edge e, and arc 2e + 1 the second. Each node's arcs form a ring."""

    after: Array  # (arcs,): the next in its ring
    first: Array  # (nodes,): one of each node's

    @classmethod
    def of(cls, ends: Array, num_edges: Array, nodes: int) -> "Rings":
        arcs = jnp.arange(ends.size, dtype=jnp.int32)
        tails, order = lax.sort((jnp.where(arcs < 2 * num_edges, ends.ravel(), nodes), arcs), num_keys=1)
        first = lowered(jnp.full(nodes + 1, len(arcs), jnp.int32), tails, order)
        after = jnp.where(
            (jnp.roll(tails, -1) == tails) & (arcs < len(arcs) - 1), jnp.roll(order, -1), first[tails]
        )
        return cls(arcs.at[order].set(after), first[:-1])


def _rooted(rings: Rings, ends: Array, in_tree: Array) -> tuple[Array, Array]:
    """(nodes,) each: the parent toward node 0, and the two ends of the subtree's span in an Euler tour."""
    arcs, nodes = jnp.arange(ends.size, dtype=jnp.int32), len(rings.first)
    after = jnp.where(jnp.repeat(in_tree, 2), rings.after.reshape(-1, 2)[:, ::-1].ravel(), rings.after)
    is_last = after == rings.first[0]

    def double(_: Array, state: Array) -> Array:
        further = gathered(state, state[:, 0])
        return jnp.stack([further[:, 0], state[:, 1] + further[:, 1]], axis=1)

    start = jnp.stack([jnp.where(is_last, arcs, after), (~is_last).astype(jnp.int32)], axis=1)
    there, back = len(arcs) - loop((len(arcs) - 1).bit_length(), double, start)[:, 1].reshape(-1, 2).T
    (u, v), is_down = ends.T, there < back
    rows = jnp.stack([jnp.where(is_down, u, v), jnp.minimum(there, back), jnp.maximum(there, back)], axis=1)
    whole = jnp.tile(np.array([0, -1, len(arcs) + 1], np.int32), (nodes, 1))
    found = whole.at[jnp.where(in_tree, jnp.where(is_down, v, u), nodes)].set(rows, mode="drop")
    return found[:, 0], found[:, 1:]


def cover_times(rings: Rings, ends: Array, in_tree: Array, others: Array, count: Array) -> Array:
    """(nodes,): for each one's edge to its parent, the first of the `count` `others` whose cycle holds it.

    That is their number if there is none. Each end of another edge climbs toward the cycle's top in jumps of
    a power of two, and a jump's time is then handed down to its two halves.
    """
    parent, spans = _rooted(rings, ends, in_tree)
    never, levels = jnp.full_like(parent, len(others)), (len(parent) - 1).bit_length()

    def lift(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        jumps, jump, level = state
        return put(jumps, level, jump), gathered(jump, jump), level + 1

    start = jnp.zeros((levels, len(parent)), jnp.int32), parent, jnp.int32(0)
    jumps, _, height = while_loop(lambda s: any_in_batch(s[1].any()) & (s[2] < levels), lift, start)
    pairs, times = gathered(ends, others), jnp.repeat(jnp.arange(len(others), dtype=jnp.int32), 2)
    goal, is_real = gathered(spans[:, 0], pairs[:, ::-1].ravel()), times < count

    def is_below_top(node: Array) -> Array:
        low, high = gathered(spans, node).T
        return is_real & ((goal < low) | (high < goal))

    def climb(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (node, longer), jump = state, take(jumps, height - 1 - i)
        moves = is_below_top(above := gathered(jump, node))
        first = lowered(lowered(longer, jump, longer), jnp.where(moves, node, len(jump)), times)
        return jnp.where(moves, above, node), first

    node, first = loop(height, climb, (pairs.ravel(), never))
    return lowered(first, jnp.where(is_below_top(node), node, len(parent)), times)
