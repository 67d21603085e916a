import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from reljax._graph.parts import Parts
from reljax._kernels.bernoulli import DIGITS, MARKS, Section, draw_into, thresholds
from reljax._kernels.threefry import seed_of, threefry


@pytest.mark.parametrize(
    "vector",
    [  # counter, key and output, from the known-answer tests of Random123
        "0 0 0 0 0 0 0 0 531c7e4f 39491ee5 2c855a92 3d6abf9a",
        "ffffffff " * 8 + "c4189358 1c9cc83a d5881c67 6a0a89e0",
        "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 082efa98 ec4e6c89 "
        "4aa71d8f 734738c2 431fc6a8 ae6debf1",
    ],
)
def test_threefry_matches_its_published_vectors(vector):
    counter, key, output = np.array([int(word, 16) for word in vector.split()], np.uint32).reshape(3, 4)
    assert np.array(threefry(jnp.asarray(key), list(counter))).tolist() == output.tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_thresholds_give_the_probability_to_a_millionth(dtype, x64):
    small = np.concatenate(
        [
            np.geomspace(2e-15, 0.5, 400),
            np.linspace(0.05, 0.5, 900),
            np.arange(1, 17) / 32,
            np.arange(1, 17) / 32 - 1e-7,
        ]
    )
    p_fail = np.concatenate([small, 1 - small[small > 1e-6]]).astype(dtype)
    for p, row in zip(
        p_fail.tolist(), jax.jit(lambda p: thresholds(Parts.of(p, xp=jnp)))(p_fail).tolist(), strict=True
    ):
        tails = [Fraction(high, 2**32) for high in row[:MARKS]]
        tails[:2] = [tail + Fraction(low, 2**64) for tail, low in zip(tails[:2], row[MARKS:-1], strict=True)]
        marked = sum(tail * Fraction(31, 32) ** j / 32 for j, tail in enumerate(tails))
        head = Fraction(row[-1] % 2**DIGITS, 2**DIGITS)
        marked = head + (1 - head) * marked
        down = 1 - marked if row[-1] >> DIGITS else marked
        assert abs(down - Fraction(p)) <= 1e-6 * min(p, 1 - p)


@jax.jit
def draw(key, p_fail, stream=0):
    table = thresholds(Parts.of(jnp.full(8, p_fail), xp=jnp))
    words = jnp.arange(1 << 17)
    blank = jnp.zeros((8, len(words)), jnp.uint32)
    return ~draw_into(blank, seed_of(key), table, [Section(0, jnp.int32(8), 0)], words, stream)


@pytest.mark.parametrize("p", [1e-5, 0.003, 0.031, 0.06, 0.061, 0.2, 0.245, 0.499, 0.5, 0.73, 0.999])
def test_the_bits_of_a_word_are_independent_trials(p):
    words = np.asarray(draw(jax.random.key(1), p)).ravel()
    seen = np.bincount(np.bitwise_count(words), minlength=33)
    expected = len(words) * stats.binom.pmf(np.arange(33), 32, p)
    enough = expected > 10
    assert (
        stats.chi2.sf(((seen - expected) ** 2 / np.maximum(expected, 1))[enough].sum(), enough.sum()) > 1e-4
    )
    by_position = np.array([np.count_nonzero(words >> bit & 1) for bit in range(32)])
    assert stats.chi2.sf(((by_position - len(words) * p) ** 2).sum() / (len(words) * p * (1 - p)), 32) > 1e-4


def test_rows_words_streams_and_keys_do_not_overlap():
    p = 0.3
    base = np.asarray(draw(jax.random.key(0), p))
    others = [
        np.roll(base, 1, axis=0),
        np.roll(base, 1, axis=1),
        draw(jax.random.key(0), p, 1),
        draw(jax.random.key(1), p),
    ]
    for other in others:
        both = np.bitwise_count(base & np.asarray(other)).sum()
        trials = 32 * base.size
        assert abs(both - trials * p**2) < 5 * math.sqrt(trials * p**2 * (1 + 2 * p))


def test_certain_parts_never_change():
    assert not np.asarray(draw(jax.random.key(0), 0.0)).any()
    assert not (~np.asarray(draw(jax.random.key(0), 1.0))).any()
