from dataclasses import replace

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.brute_force import BRIDGE, cases
from tests.tolerance import approx

KEY = jax.random.key(0)
N = 1 << 16


def plan_of(case):
    return rj.prepare(case.graph, "monte_carlo", terminals=case.terminals)


@settings(max_examples=200)
@given(cases())
def test_agrees_with_brute_force(case):
    estimate = rj.evaluate(plan_of(case), case.p_fail, p_node_fail=case.p_node_fail, key=KEY, num_samples=N)
    u = float(case.unreliability())
    assert abs(estimate.unreliability - u) <= 5 * np.sqrt(u * (1 - u) / N) + (3 / N if 0 < u < 1 else 0)


@pytest.mark.parametrize(("p", "trials"), [(0.3, 1000), (0.02, 4001), (0.97, 5000)])
def test_intervals_cover_and_the_error_is_the_spread(p, trials):
    case = replace(BRIDGE, p_fail=(p,) * 7)
    u = float(case.unreliability())
    plan = plan_of(case)
    runs = jax.vmap(lambda key: rj.evaluate(plan, p, key=key, num_samples=trials))(
        jax.random.split(KEY, 4000)
    )
    low, high = runs.unreliability_interval
    assert np.mean((low <= u) & (u <= high)) >= 0.945
    assert np.std(runs.unreliability) == approx(np.sqrt(u * (1 - u) / trials), rel=0.05)
    assert (runs.num_samples == trials).all()


def test_no_failures_seen_gives_an_upper_limit():
    estimate = rj.evaluate(plan_of(BRIDGE), 1e-9, key=KEY, num_samples=N)
    assert estimate.unreliability == 0
    assert estimate.unreliability_interval[1] == approx(3.689 / N, rel=1e-3)
    assert not estimate.converged


@pytest.mark.thorough
def test_a_probability_of_one_in_a_million_is_not_rounded():
    plan = rj.prepare(rj.from_networkx(nx.path_graph(65)), "monte_carlo")
    estimate = rj.evaluate(plan, 1e-6, key=KEY, num_samples=1 << 28)
    assert estimate.unreliability == approx(64e-6, rel=0.03)


@pytest.mark.thorough
@pytest.mark.both_forms
def test_a_stack_gives_each_graph_its_own_answer():
    graphs = [rj.from_networkx(g) for g in (nx.cycle_graph(5), nx.grid_2d_graph(9, 9), nx.empty_graph(1))]
    plans = [rj.prepare(graph, "monte_carlo") for graph in graphs]
    p = np.linspace(0.05, 0.3, 144)

    def run(plan, p):
        return rj.evaluate(plan, p, p_node_fail=0.001, key=KEY, num_samples=N).unreliability

    together = jax.jit(jax.vmap(run, in_axes=(0, None)))(rj.stack(plans), p)
    assert together.tolist() == [run(plan, p[: g.num_edges]) for plan, g in zip(plans, graphs, strict=True)]


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("directed", [False, True])
def test_slopes_in_edges_and_nodes_at_0_at_1_and_between(directed):
    p_fail = (0.1, 0.0, 0.3, 1.0, 0.15, 0.6, 0.5)
    case = replace(
        BRIDGE, p_fail=p_fail, terminals=(0, 3), p_node_fail=(0.0, 0.2, 0.1, 0.05), directed=directed
    )
    plan = plan_of(case)

    def unreliability(p, p_node):
        return rj.evaluate(plan, p, p_node_fail=p_node, key=KEY, num_samples=1 << 22).unreliability

    edges, nodes = jax.grad(unreliability, argnums=(0, 1))(jnp.array(p_fail), jnp.array(case.p_node_fail))
    np.testing.assert_allclose(edges, case.slopes(), atol=0.004)
    np.testing.assert_allclose(nodes, case.slopes("p_node_fail"), atol=0.004)


@pytest.mark.thorough
@pytest.mark.both_forms
def test_a_second_derivative_raises():
    plan = plan_of(BRIDGE)
    with pytest.raises(TypeError, match="first derivatives only"):
        jax.hessian(lambda p: rj.evaluate(plan, p, key=KEY).unreliability)(0.1)


@pytest.mark.thorough
@pytest.mark.both_forms
def test_memory_does_not_depend_on_the_number_of_samples():
    plan = plan_of(BRIDGE)

    def scratch(n):
        compiled = jax.jit(lambda key: rj.evaluate(plan, 0.1, key=key, num_samples=n)).lower(KEY).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(10**10) <= 1.1 * scratch(10**8)  # a full batch in either form
