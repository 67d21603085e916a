"""Union-find for use inside `as_one_kernel`, by Rem's algorithm with splicing.

The sets are a (nodes,) array of parents, in which a root is its own parent and `parent[v] <= v` always holds.
Rem's algorithm needs no ranks, and finds both roots and shortens both paths in one loop with one write a
turn, which XLA can make in place.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import Later, loop, put, take, while_loop
from reljax._types import AnyArray


def reset(parent: Array, count: AnyArray) -> Array:
    """Make the first `count` nodes singletons."""
    return loop(count, lambda v, parent: put(parent, v, v), parent)


class _Splice(NamedTuple):
    parent: Array
    u: Array
    v: Array
    above_u: Array  # the parent of u
    above_v: Array
    has_merged: Array


def unite(parent: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Join the sets of u and v. Returns the new parents, and whether they were two sets."""

    # Of the two nodes, the one with the higher parent moves under the other's parent, and the climb goes on
    # from its old parent. If it was a root, that move has merged two sets, and the two parents now agree.
    def splice(state: _Splice) -> _Splice:
        parent, u, v, above_u, above_v, _ = state
        v_is_higher = above_u < above_v
        high = jnp.where(v_is_higher, v, u)
        low = jnp.where(v_is_higher, u, v)
        above_high = jnp.maximum(above_u, above_v)
        above_low = jnp.minimum(above_u, above_v)
        parent = put(parent, high, above_low)
        return _Splice(parent, above_high, low, take(parent, above_high), above_low, above_high == high)

    start = _Splice(parent, u, v, take(parent, u), take(parent, v), jnp.bool_(False))
    end = while_loop(lambda state: state.above_u != state.above_v, splice, start)
    return end.parent, end.has_merged


def number_sets(parent: Array, count: AnyArray) -> tuple[Array, Array]:
    """Replace each of the first `count` parents by its set's number. Also returns how many sets there are."""

    # A parent comes before its children, so by a node's turn its parent's entry is already a set's number.
    def number_node(v: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        pending, num_sets = state
        labels = pending.done()
        above = take(labels, v)
        label = jnp.where(above == v, num_sets, take(labels, above))
        return Later(labels, v, label), num_sets + (above == v)

    pending, num_sets = loop(count, number_node, (Later.start(parent), jnp.int32(0)))
    return pending.done(), num_sets
