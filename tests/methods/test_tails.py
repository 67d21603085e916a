"""Probabilities near 1, whose complements float32 cannot hold."""

import jax
import numpy as np
import pytest

import reljax as rj
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
PAIR = [(0, 1), (0, 1)]
NEAR_ONE = 1 - 1e-9
PLAN = rj.prepare(rj.from_edges(PAIR), "exact")


@pytest.mark.parametrize(
    "method", ["exact", "frontier", *map(thorough, ["sequential", "splitting", "dag_paths"])]
)
def test_a_concrete_value_keeps_its_complement(method):
    plan = rj.prepare(rj.from_edges(PAIR, directed=method == "dag_paths"), method, p_fail=NEAR_ONE)
    for given in ({"p_fail": NEAR_ONE}, {"logit_fail": np.log(1e9).item()}):
        estimate = rj.evaluate(plan, key=KEY, **given)
        assert estimate.reliability.dtype == np.float32
        assert estimate.reliability == approx(2e-9, rel=0.05 if estimate.num_samples else 1e-5)


@pytest.mark.thorough
def test_so_do_nodes_stacks_carried_values_polynomials_and_paths():
    assert rj.evaluate(PLAN, 0.0, p_node_fail=[NEAR_ONE, 0]).reliability == approx(1e-9)
    assert rj.evaluate(rj.stack([PLAN] * 2), [[NEAR_ONE] * 2, [NEAR_ONE, 1]]).reliability == approx(
        [2e-9, 1e-9]
    )
    carried = rj.prepare(rj.from_edges(PAIR, p_fail=NEAR_ONE), "exact")
    assert jax.jit(rj.evaluate)(carried).reliability == approx(2e-9)
    polynomial = jax.device_put(rj.polynomial(rj.from_edges(PAIR)))
    assert polynomial(NEAR_ONE).reliability == approx(2e-9, rel=1e-5)
    paths = rj.prepare(rj.from_edges(PAIR, directed=True), "dag_paths")
    assert rj.log_expected_paths(paths, NEAR_ONE) == approx(np.log(2e-9))


def test_a_carried_value_that_jit_flushes_gives_nan():
    assert np.isnan(jax.jit(rj.evaluate)(rj.prepare(rj.from_edges(PAIR, p_fail=1e-60), "exact")).reliability)


def test_traced_logits_keep_both_tails_and_their_gradients():
    def logs(logit):
        estimate = rj.evaluate(PLAN, logit_fail=logit)
        return estimate.log_unreliability, estimate.log_reliability

    x = np.array([-80, -20, 0, 20, 80])
    p, q = 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x))
    run = jax.jit(jax.vmap(lambda x: jax.jvp(logs, (x,), (np.float32(1),))))
    (log_u, log_r), (slope_u, slope_r) = run(np.float32(x))
    np.testing.assert_allclose(log_u, -2 * np.logaddexp(0, -x), rtol=1e-5)
    np.testing.assert_allclose(log_r[2:], np.log(q * (1 + p))[2:], rtol=1e-5)
    np.testing.assert_allclose(slope_u, 2 * q, rtol=1e-5)
    np.testing.assert_allclose(slope_r[1:], -2 * (p**2 / (1 + p))[1:], rtol=1e-5)
    log_u, _ = run(np.float32([-np.inf, np.inf, -100, 100, np.nan]))[0]
    np.testing.assert_array_equal(log_u, [-np.inf, 0, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"logit_fail": 100.0}, "within 86 of 0"),
        ({"logit_fail": [0, np.nan]}, "holds nan"),
        ({"logit_fail": "high"}, "must be a number"),
        ({"logit_fail": 0.0, "p_fail": 0.5}, "only one"),
        ({"logit_fail": [0.0] * 3}, "2 edges"),
    ],
)
def test_bad_logits(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rj.evaluate(PLAN, **arguments)
