"""Union-find for use inside `as_one_kernel`."""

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
    above_u: Array
    above_v: Array
    merged: Array


def unite(parent: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Join two sets by Rem's splicing, which keeps `parent[v] <= v`. Also returns whether they were two."""

    def splice(state: _Splice) -> _Splice:
        parent, u, v, above_u, above_v, _ = state
        swap = above_u < above_v
        high, low = jnp.where(swap, v, u), jnp.where(swap, u, v)
        above_high, above_low = jnp.maximum(above_u, above_v), jnp.minimum(above_u, above_v)
        parent = put(parent, high, above_low)
        return _Splice(parent, above_high, low, take(parent, above_high), above_low, above_high == high)

    state = _Splice(parent, u, v, take(parent, u), take(parent, v), jnp.bool_(False))
    state = while_loop(lambda state: state.above_u != state.above_v, splice, state)
    return state.parent, state.merged


def number_sets(parent: Array, count: AnyArray) -> tuple[Array, Array]:
    """Replace each of the first `count` parents by its set's number. Also returns the number of sets."""

    def step(v: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        labels, sets = state[0].done(), state[1]
        above = take(labels, v)
        return Later(labels, v, jnp.where(above == v, sets, take(labels, above))), sets + (above == v)

    labels, sets = loop(count, step, (Later.start(parent), jnp.int32(0)))
    return labels.done(), sets
