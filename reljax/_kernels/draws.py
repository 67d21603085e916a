"""Turn the random words of `threefry.py` into uniforms, integers, exponentials and resampled indices."""

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import loop, put_rows
from reljax._kernels.threefry import threefry
from reljax._types import AnyArray, DType, Words

_DRAWS_A_TURN = 64  # of `refill`; padded arrays are a multiple of this long


def unit(word: Array, dtype: DType) -> Array:
    """A word as a uniform on (0, 1]. Near 0, even a float32 keeps all 32 bits."""
    return (word.astype(dtype) + 0.5) * 2.0**-32


def uniform_table(seed: Array, shape: tuple[int, int], name: Words, dtype: DType) -> Array:
    """Uniforms on (0, 1), each of which depends only on its row, its column and the two words of `name`."""
    num_rows, num_columns = shape
    rows = jnp.arange(num_rows, dtype=jnp.int32)[:, None]
    # One counter gives the words of four columns.
    fours = jnp.arange(-(-num_columns // 4), dtype=jnp.int32)
    words = jnp.stack(threefry(seed, (rows, fours, *name)), axis=-1).reshape(num_rows, -1)
    return jnp.minimum(unit(words[:, :num_columns], dtype), 1 - jnp.finfo(dtype).epsneg)


def below(word: Array, count: AnyArray) -> Array:
    """A word as an integer from 0 to `count` - 1, uniform to within count / 2^32."""
    return _high_word(word, jnp.broadcast_to(count, word.shape).astype(jnp.uint32)).astype(jnp.int32)


def _high_word(a: Array, b: Array) -> Array:
    """The high word of the 64-bit product, by long multiplication of 16-bit halves.

    `lax.mulhi` would do, but it does not compile under `shard_map` in JAX 0.10.
    """
    a_high, a_low = a >> 16, a & 0xFFFF
    b_high, b_low = b >> 16, b & 0xFFFF
    # The two middle terms are added apart, since their sum could overflow.
    first_middle = a_high * b_low + (a_low * b_low >> 16)
    high = a_high * b_high + (first_middle >> 16)
    second_middle = a_low * b_high + (first_middle & 0xFFFF)
    return high + (second_middle >> 16)


def exponentials(seed: Array, counter: Words, dtype: DType) -> Array:
    """Standard exponentials, in the shape that the counter's words broadcast to.

    A part of weight w = -log(p_fail) fails when its draw is at least w.
    """
    return -jnp.log(unit(threefry(seed, counter)[0], dtype))


def systematic(weights: Array, uniform: Array, search: str = "scan") -> Array:
    """Systematic resampling: as many indices as `weights`, each drawn on average in proportion to its weight.

    The weights are laid end to end, and evenly spaced points, all shifted by the one `uniform`, pick from
    them. So the indices come in order. `search` is the method of `jnp.searchsorted`.
    """
    size = len(weights)
    running_total = jnp.cumsum(weights)
    points = (jnp.arange(size, dtype=weights.dtype) + uniform) / size * running_total[-1]
    return jnp.minimum(jnp.searchsorted(running_total, points, method=search), size - 1).astype(jnp.int32)


def refill(draws: Array, count: AnyArray, seed: Array, name: Words) -> Array:
    """`draws` with fresh exponentials in at least its first `count` entries.

    The counter of each is its own place, followed by the three words of `name`.
    """

    def fill_some(turn: Array, draws: Array) -> Array:
        first = turn * _DRAWS_A_TURN
        places = first + jnp.arange(_DRAWS_A_TURN, dtype=jnp.int32)
        return put_rows(draws, first, exponentials(seed, (places, *name), draws.dtype))

    return loop((count + _DRAWS_A_TURN - 1) // _DRAWS_A_TURN, fill_some, draws)
