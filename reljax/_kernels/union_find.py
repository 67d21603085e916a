"""Union-find for use inside `as_one_kernel`."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.loops import Later, put, take
from reljax._types import AnyArray, PyTree


def reset(parent: Array, count: AnyArray) -> Array:
    """Make the first `count` nodes singletons."""
    return lax.fori_loop(np.int32(0), count, lambda v, parent: put(parent, v, v), parent)


def unite(parent: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Join two sets by Rem's splicing, which keeps `parent[v] <= v`. Also returns whether they were two."""

    def splice(state: PyTree) -> PyTree:
        parent, u, v, above_u, above_v, _ = state
        swap = above_u < above_v
        high, low = jnp.where(swap, v, u), jnp.where(swap, u, v)
        above_high, above_low = jnp.maximum(above_u, above_v), jnp.minimum(above_u, above_v)
        parent = put(parent, high, above_low)
        return parent, above_high, low, take(parent, above_high), above_low, above_high == high

    state = (parent, u, v, take(parent, u), take(parent, v), jnp.bool_(False))
    state = lax.while_loop(lambda state: state[3] != state[4], splice, state)
    return state[0], state[5]


def number_sets(parent: Array, count: AnyArray) -> tuple[Array, Array]:
    """Replace each of the first `count` parents by its set's number. Also returns the number of sets."""

    def step(v: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        labels, sets = state[0].done(), state[1]
        above = take(labels, v)
        return Later(labels, v, jnp.where(above == v, sets, take(labels, above))), sets + (above == v)

    labels, sets = lax.fori_loop(np.int32(0), count, step, (Later.start(parent), jnp.int32(0)))
    return labels.done(), sets
