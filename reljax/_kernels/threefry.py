"""Counter-based random words: Threefry-4x32 of Salmon, Moraes, Dror and Shaw (SC 2011).

The output is a keyed bijection of a 128-bit counter. Kernels spell out in the counter what a word is
for (sample, edge, purpose), so streams cannot overlap, and no result depends on how work is split.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.isolation import isolated
from reljax._types import AnyArray, Key, Words

# The authors found that 12 rounds pass TestU01's BigCrush; 13 is the least with published test vectors.
ROUNDS = 13
# The cipher's own constants: by how many bits each round rotates two of the words, and the key's parity.
_ROTATIONS = ((10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20))
_PARITY = np.uint32(0x1BD11BDA)
_ROUNDS_A_KEY = 4  # after so many, the key is added again


def threefry(seed: Array, counter: Words) -> list[Array]:
    """Four random uint32 arrays, from a (4,) uint32 seed and a counter of four arrays that broadcast."""
    keys = [seed[i] for i in range(4)]
    keys.append(keys[0] ^ keys[1] ^ keys[2] ^ keys[3] ^ _PARITY)
    keyed_counter = [jnp.asarray(word).astype(jnp.uint32) + keys[i] for i, word in enumerate(counter)]
    words = jnp.broadcast_arrays(*keyed_counter)
    for round_ in range(ROUNDS):
        words = _mixed(words, *_ROTATIONS[round_ % len(_ROTATIONS)])
        times_keyed, rounds_since = divmod(round_ + 1, _ROUNDS_A_KEY)
        if not rounds_since:
            # Each time, the five words of the key move on by one, and the last word gains the count too.
            extras = np.array([0, 0, 0, times_keyed], np.uint32)
            words = [words[i] + (keys[(times_keyed + i) % 5] + extras[i]) for i in range(4)]
    # An odd number of rounds leaves words 1 and 3 swapped.
    return [words[0], words[3], words[2], words[1]]


def _mixed(words: Sequence[Array], first_rotation: int, second_rotation: int) -> list[Array]:
    """One round: add, rotate and XOR within each pair of words, and then swap words 1 and 3."""
    first_sum = words[0] + words[1]
    second_sum = words[2] + words[3]
    second_mix = _rotate(words[3], second_rotation) ^ second_sum
    first_mix = _rotate(words[1], first_rotation) ^ first_sum
    return [first_sum, second_mix, second_sum, first_mix]


def _rotate(x: Array, bits: int) -> Array:
    return (x << np.uint32(bits)) | (x >> np.uint32(32 - bits))


@isolated
def seed_of(key: Key) -> AnyArray:
    """The (4,) uint32 seed of a JAX key, typed or raw. A concrete key gives a NumPy array."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    elif dtype != np.uint32 or key.ndim == 0:
        raise TypeError(f"key must be a JAX random key such as jax.random.key(0), not {key!r:.60}")
    if key.ndim != 1 or len(key) not in (1, 2, 4):
        raise ValueError("key must be a single key; vmap over an array of keys")
    # JAX's generators have keys of one, two or four words, and zeros fill up the shorter ones.
    xp = jnp if isinstance(key, jax.core.Tracer) else np
    return xp.concatenate([xp.asarray(key), xp.zeros(4 - len(key), np.uint32)])


def substream(seed: np.ndarray, index: int) -> np.ndarray:
    """An independent seed for each index, on the host. It may be applied again to its own result."""
    return np.random.SeedSequence(seed, spawn_key=(index,)).generate_state(4)


def missing_key(method: str) -> ValueError:
    """The error for a method that samples, and was given no key."""
    return ValueError(f"method {method!r} draws random samples and needs a key; pass key=jax.random.key(0)")


def require_key(key: Key, method: str) -> AnyArray:
    """The seed of `key`, which a sampling method cannot do without."""
    if key is None:
        raise missing_key(method)
    return seed_of(key)
