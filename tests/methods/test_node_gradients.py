"""Slopes in the nodes' probabilities, for the samplers of weights. `monte_carlo` has its own test."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import reljax as rj
from reljax._engine.scheduler import schedule
from reljax._methods.table import planned_method
from reljax._questions.solve.question import Reliability
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from tests.brute_force import BRIDGE
from tests.marks import thorough

KEY = jax.random.key(0)
FACTOR = ["permutation", *map(thorough, ["contraction", "tree_packing", "sequential", "two_step"])]


def assert_slopes(method, case, samples):
    plan = rj.prepare(case.graph, method, terminals=case.terminals, p_fail=case.p_fail)

    def unreliability(p, p_node):
        return rj.evaluate(plan, p, p_node_fail=p_node, key=KEY, num_samples=samples).unreliability

    edges, nodes = jax.grad(unreliability, (0, 1))(jnp.array(case.p_fail), jnp.array(case.p_node_fail))
    np.testing.assert_allclose(edges, case.slopes(), atol=0.02)
    np.testing.assert_allclose(nodes, case.slopes("p_node_fail"), atol=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("method", FACTOR)
@pytest.mark.parametrize("p_node_fail", [(0.1, 0.0, 0.3, 0.2), (0.1, 1.0, 0.3, 0.2), (1.0, 1.0, 0.3, 0.0)])
def test_where_every_node_is_a_terminal(method, p_node_fail):
    assert_slopes(
        method, replace(BRIDGE, p_node_fail=p_node_fail), 2048 if method == "sequential" else 1 << 16
    )


@pytest.mark.thorough
@pytest.mark.parametrize("p_node_fail", [(0.05, 0.2, 0.1, 0.3), (0.0, 1.0, 1e-9, 0.0)])
def test_where_nodes_are_sampled(p_node_fail):
    assert_slopes("splitting", replace(BRIDGE, terminals=(0, 3), p_node_fail=p_node_fail), 64)


@pytest.mark.parametrize("name", ["exact", "frontier", thorough("monte_carlo")])
def test_a_driver_differentiates_in_every_kind_of_part(name):
    case = replace(BRIDGE, terminals=(0, 3), p_node_fail=(0.05, 0.2, 0.1, 0.3))
    problem = problem_of(case.graph, case.p_fail, case.terminals, case.p_node_fail)
    method = planned_method(name)
    settings = settings_of(0.01, 0.95, None, KEY, None)
    found = method.gradient(schedule(Reliability(problem, method, settings, True)), (True, True), settings)
    value = np.exp(found.log_value)
    error = np.exp(found.log_half_width)
    assert (abs(value - [*case.slopes(), *case.slopes("p_node_fail")]) <= 2 * error + 1e-14).all()
    assert error.max() < 0.04
