"""Counts stay exact in the longest run that one key allows. Chunks of one word make that quick."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import reljax as rj
from reljax._kernels.long_sums import LongSum
from reljax._methods.monte_carlo import MonteCarloMethod
from reljax._methods.sampling.span import MAX_CHUNKS
from reljax._questions.outages.trials import Chunk
from tests.tolerance import approx

KEY = jax.random.key(0)
LINK = rj.from_edges([(0, 1)])


def test_a_long_sum_counts_on_where_a_float_would_stall():
    total = LongSum(jnp.float32(2**40), jnp.float32(0))
    total = jax.lax.fori_loop(0, 100_001, lambda _, total: total.plus(jnp.float32(31)), total)
    assert sum(map(int, total)) == 2**40 + 3_100_031
    small = LongSum(jnp.float32(3), jnp.float32(0))
    assert sum(map(int, small.merge(total, jnp))) == 2**40 + 3_100_034


@pytest.fixture
def one_word_a_chunk(monkeypatch):
    monkeypatch.setattr(MonteCarloMethod, "batch", lambda *_: 32)


@pytest.mark.thorough
def test_no_counter_wraps(one_word_a_chunk):
    found = rj.evaluate(rj.prepare(LINK, "monte_carlo"), 0.0, key=KEY, num_samples=32 * MAX_CHUNKS)
    _, high = found.unreliability_interval
    assert found.reliability == 1 and high == approx(-np.log(0.025) / 2**32, rel=1e-3)


@pytest.mark.thorough
def test_the_counts_of_rows_do_not_drift(monkeypatch, one_word_a_chunk):
    """Each chunk stands for as many trials as a wide one has, and they add up to more than 2^38."""
    counts = jnp.array([[100_001.0], [424_287.0]])
    monkeypatch.setattr(Chunk, "counts", lambda chunk: counts * jnp.ones(len(chunk.reach)))
    jax.clear_caches()
    found = rj.evaluate(rj.prepare(LINK, "monte_carlo", sources=[0]), 0.0, key=KEY, num_samples=32 * 2**20)
    jax.clear_caches()
    assert found.unreliability[1] == approx(100_001 / 2**19, rel=2e-6)


@pytest.mark.thorough
def test_the_count_of_pivotal_trials_does_not_stall(one_word_a_chunk):
    plan = rj.prepare(LINK, "monte_carlo")
    slope = jax.grad(lambda p: rj.evaluate(plan, p, key=KEY, num_samples=32 * 2**25).unreliability)(0.0)
    assert slope == approx(1, rel=1e-5)
