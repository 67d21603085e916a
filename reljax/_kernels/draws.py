"""Uniform and exponential variates from the counter-based generator."""

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import loop, put_rows
from reljax._kernels.threefry import threefry
from reljax._types import AnyArray, DType, Words

_BLOCK = 64


def unit(word: Array, dtype: DType) -> Array:
    """A word as a uniform on (0, 1], with all 32 bits near 0."""
    return (word.astype(dtype) + 0.5) * 2.0**-32


def _high_word(a: Array, b: Array) -> Array:
    """Of the 64-bit product. `lax.mulhi` does not compile under `shard_map` in JAX 0.10."""
    (a1, a0), (b1, b0) = ((x >> 16, x & 0xFFFF) for x in (a, b))
    middle = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (middle >> 16) + (a0 * b1 + (middle & 0xFFFF) >> 16)


def below(word: Array, count: AnyArray) -> Array:
    """A word as an integer from 0 to `count` - 1, uniform to within count / 2^32."""
    return _high_word(word, jnp.broadcast_to(count, word.shape).astype(jnp.uint32)).astype(jnp.int32)


def exponentials(seed: Array, counter: Words, dtype: DType) -> Array:
    """Standard exponentials in the shape of the counter. A part of weight w fails when its draw is >= w."""
    return -jnp.log(unit(threefry(seed, counter)[0], dtype))


def systematic(weights: Array, uniform: Array, search: str = "scan") -> Array:
    """As many indices as weights, in order, each on average in proportion to its weight."""
    running, size = jnp.cumsum(weights), len(weights)
    points = (jnp.arange(size, dtype=weights.dtype) + uniform) / size * running[-1]
    return jnp.minimum(jnp.searchsorted(running, points, method=search), size - 1).astype(jnp.int32)


def refill(draws: Array, count: AnyArray, seed: Array, name: Words) -> Array:
    """Fresh exponentials in the first `count` entries. `name` is the rest of their counter."""

    def block(i: Array, draws: Array) -> Array:
        first = i * _BLOCK
        places = first + jnp.arange(_BLOCK, dtype=jnp.int32)
        return put_rows(draws, first, exponentials(seed, (places, *name), draws.dtype))

    return loop((count + _BLOCK - 1) // _BLOCK, block, draws)
