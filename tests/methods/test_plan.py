import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.tolerance import approx

KEY = jax.random.key(0)
TRIANGLE = rj.from_edges([("a", "b"), ("b", "c"), ("c", "a")])
PLAN = rj.prepare(TRIANGLE, "monte_carlo")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p_fail": np.nan}, "p_fail is NaN"),
        ({"p_fail": [0.1, 1.5, 0.1]}, r"p_fail\[1\] is 1.5"),
        ({"p_fail": [0.1, 0.1]}, "3 edges"),
        ({"p_fail": [0.1]}, "3 edges"),
        ({"p_fail": np.full(64, 0.1)}, "3 edges"),
        ({"p_fail": 1e-60}, "too small for float32"),
        ({"p_fail": None}, "carries none"),
        ({"p_node_fail": [0.1] * 4}, "3 nodes"),
        ({"key": None}, "needs a key"),
        ({"key": 0}, "jax.random.key"),
        ({"num_samples": 0}, "positive integer"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rj.evaluate(PLAN, **({"p_fail": 0.1, "key": KEY} | arguments))


@pytest.mark.parametrize(
    ("terminals", "message"),
    [(["a", "B"], "unknown terminal 'B'.*did you mean 'b'"), ([], "empty"), ("ab", "a list")],
)
def test_bad_terminals(terminals, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rj.prepare(TRIANGLE, "monte_carlo", terminals=terminals)


def test_a_bad_traced_value_gives_nan():
    run = jax.jit(jax.vmap(lambda p: rj.evaluate(PLAN, p, key=KEY)))
    estimate = run(jnp.array([0.1, -0.1, 1.5, jnp.nan, jnp.inf]))
    for value in (estimate.reliability, estimate.log_unreliability, *estimate.unreliability_interval):
        assert np.isnan(value).tolist() == [False, True, True, True, True]
    assert estimate.converged.tolist() == [True, False, False, False, False]
    assert np.isnan(jax.grad(lambda p: rj.evaluate(PLAN, p, key=KEY).reliability)(1.5))


def test_graphs_of_one_size_share_compiled_code_and_lengths_are_still_checked():
    traces = []
    run = jax.jit(lambda plan, p: traces.append(1) or rj.evaluate(plan, p, key=KEY).unreliability)
    other = rj.prepare(rj.from_networkx(nx.petersen_graph()), "monte_carlo")
    assert run(PLAN, jnp.full(3, 0.5)) == approx(0.5, abs=0.01)
    assert np.isnan(run(other, jnp.full(3, 0.5)))
    assert len(traces) == 1
    with pytest.raises(ValueError, match="15 edges"):
        run(other, jnp.full(4, 0.5))


def test_integer_probabilities_and_carried_ones():
    assert rj.evaluate(PLAN, 0, key=KEY).reliability == 1
    assert rj.evaluate(PLAN, 1, key=KEY).reliability == 0
    carried = rj.prepare(rj.from_edges([(0, 1), (1, 2)], p_fail=[0, 1]), "monte_carlo")
    assert rj.evaluate(carried, None, key=KEY).reliability == 0


def test_the_result_has_the_dtype_of_the_caller(x64):
    for dtype in (np.float32, np.float64):
        assert rj.evaluate(PLAN, dtype(0.1), key=KEY).log_reliability.dtype == dtype


def test_constants_inside_a_callers_jit():
    assert (
        jax.jit(lambda: rj.evaluate(PLAN, 0.1, key=KEY))().reliability
        == rj.evaluate(PLAN, 0.1, key=KEY).reliability
    )
