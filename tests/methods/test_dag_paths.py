import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from jax.test_util import check_grads

import reljax as rj
from reljax import generators
from reljax._methods.sampling import dklr
from tests.brute_force import Case, cases
from tests.coverage import many_runs
from tests.known import graph_of, known
from tests.tolerance import approx

KEY = jax.random.key(0)
ESTIMATORS = [rj.DagPaths(), rj.DagPaths("zero_one")]
DIAMOND = Case(4, ((0, 1), (0, 2), (1, 2), (1, 3), (2, 3)), (0.9,) * 5, (0, 3), directed=True)


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("method", ESTIMATORS, ids=str)
@settings(max_examples=120)
@given(case=cases(directed=True, acyclic=True, nodes_fail=False))
def test_agrees_with_brute_force(method, case):
    case = replace(case, terminals=(0, case.num_nodes - 1))
    plan = rj.prepare(case.graph, method, terminals=case.terminals)
    r = float(1 - case.unreliability())
    paths = np.exp(rj.log_expected_paths(plan, case.p_fail))
    estimate = rj.evaluate(plan, case.p_fail, key=KEY, num_samples=1 << 14)
    assert abs(estimate.reliability - r) <= 5 * math.sqrt(max(r * (paths - r), 0) / 2**14) + 1e-5 * r


@pytest.mark.parametrize(("method", "variance"), [(ESTIMATORS[0], 0.00687279), (ESTIMATORS[1], 0.01361882)])
def test_the_mean_and_variance_of_a_worked_example(method, variance, x64):
    plan = rj.prepare(DIAMOND.graph, method, terminals=[0, 3])
    estimate = rj.evaluate(plan, 0.9, key=KEY, num_samples=10**6)
    assert np.exp(rj.log_expected_paths(plan, 0.9)) == approx(0.021)
    assert estimate.reliability == approx(0.02071, rel=5e-4)
    assert (estimate.rel_error * estimate.reliability / 0.021) ** 2 * 10**6 == approx(variance, rel=0.04)


@pytest.mark.parametrize("method", ESTIMATORS, ids=str)
def test_unbiased_and_covering(method):
    runs = many_runs(known("layered_dag(4, 10) at 0.9, 2 terminals"), method, 400, 1024)
    assert runs.covered >= 0.93
    assert abs(runs.bias) < 4 * runs.bias_error


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", ["layered_dag(30, 20) at 0.995, 2 terminals", "layered_dag(100, 100) at 0.999, 2 terminals"]
)
def test_known_tiny_reliabilities(name):
    estimate = known(name).solve(method="dag_paths", key=KEY, confidence=0.999)
    assert estimate.converged
    assert known(name).holds(estimate)


def test_path_counts_do_not_overflow_float32():
    plan = rj.prepare(graph_of({"layered_dag": {"width": 4, "layers": 100}}), "dag_paths", terminals=[0, 1])
    assert rj.log_expected_paths(plan, 0.0) == approx(100 * math.log(4), rel=1e-5)
    assert rj.evaluate(plan, 0.0, key=KEY, num_samples=4).reliability == approx(1, rel=1e-3)


def test_the_expected_paths_are_differentiable(x64):
    plan = rj.prepare(DIAMOND.graph, "dag_paths", terminals=[0, 3])
    check_grads(lambda p: rj.log_expected_paths(plan, p), (jnp.linspace(0.2, 0.9, 5),), order=1)
    at_the_ends = jax.grad(lambda p: jnp.exp(rj.log_expected_paths(plan, p)))(jnp.array([0.0, 1, 0, 0, 0]))
    np.testing.assert_allclose(at_the_ends, [-2, -1, -1, -1, -1])


def test_solve_takes_node_failures():
    case = replace(DIAMOND, p_node_fail=(0.1, 0.5, 0.3, 0.2))
    estimate = rj.solve(
        case.graph,
        0.9,
        terminals=[0, 3],
        p_node_fail=case.p_node_fail,
        method="dag_paths",
        key=KEY,
        reduce=False,
    )
    assert estimate.reliability == approx(float(1 - case.unreliability()), rel=0.02)


def test_a_cycle_is_shown_unless_it_is_off_the_paths():
    arcs = [("s", "a"), ("a", "t"), ("a", "x"), ("x", "y"), ("y", "x")]
    assert (
        rj.prepare(rj.from_edges(arcs, directed=True), "dag_paths", terminals=["s", "t"]).method
        == "dag_paths"
    )
    with pytest.raises(ValueError, match="x -> y -> (x|a).*'monte_carlo'"):
        rj.prepare(rj.from_edges([*arcs, ("y", "t")], directed=True), "dag_paths", terminals=["s", "t"])


@pytest.mark.thorough
@pytest.mark.parametrize("stopping", ["dklr", "aa"])
@pytest.mark.parametrize(("method", "p"), [("dag_paths", 0.7), ("monte_carlo", 0.9)])
def test_the_guarantee_holds_over_repeated_runs(stopping, method, p):
    truth = float(1 - replace(DIAMOND, p_fail=(p,) * 5).unreliability())
    options = {"rtol": 0.1, "confidence": 0.9}
    runs = [
        rj.solve(DIAMOND.graph, p, terminals=[0, 3], method=method, key=key, stopping=stopping, **options)
        for key in jax.random.split(KEY, 60)
    ]
    assert all(run.converged for run in runs)
    assert np.mean([abs(run.reliability / truth - 1) <= 0.1 for run in runs]) >= 0.9
    assert len({run.reliability for run in runs}) > 10


@pytest.mark.thorough
def test_the_stopping_rule_with_one_sample_a_chunk():
    triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    for key in jax.random.split(KEY, 3):
        estimate = rj.solve(
            triangle, 0.4, method="splitting", key=key, stopping="dklr", rtol=0.3, reduce=False
        )
        assert estimate.unreliability == approx(0.352, rel=0.02)  # a sample is 4096 trials


def test_the_stopping_rule_stops_at_the_very_sample():
    wire = rj.from_edges([(0, 1), (1, 2)], directed=True)  # every sample is 1
    estimate = rj.solve(
        wire, 0.9, terminals=[0, 2], method="dag_paths", key=KEY, stopping="dklr", rtol=0.05, reduce=False
    )
    epsilon = dklr.epsilon_for(0.05)
    goal = 1 + (1 + epsilon) * rj.theory.upsilon(epsilon, 0.9 * 0.05)
    assert estimate.num_samples == math.ceil(goal)
    assert estimate.reliability == approx(0.01 * goal / math.ceil(goal), rel=1e-12)


@pytest.mark.parametrize(
    "build",
    [
        lambda seed: generators.delaunay_dag(300, 0.5, seed=seed),
        lambda seed: generators.topological_dag(300, 0.5, seed=seed),
    ],
)
def test_generators_are_seeded_and_every_node_is_on_a_path(build):
    graph = build(1)
    digraph = nx.DiGraph(rj.to_networkx(graph))
    assert graph.terminals == (0, 299)
    assert nx.is_directed_acyclic_graph(digraph)
    assert len(nx.descendants(digraph, 0)) == len(nx.ancestors(digraph, 299)) == 299
    assert digraph.number_of_edges() == graph.num_edges
    assert build(1).receivers.tolist() == graph.receivers.tolist() != build(2).receivers.tolist()


def test_the_families_have_their_degrees():
    assert generators.topological_dag(20_000, 0.5, seed=0).num_edges == approx(100_000, rel=0.01)
    assert generators.topological_dag(6, 1, seed=0, density=1).num_edges == 15
    assert nx.is_planar(rj.to_networkx(generators.delaunay_dag(100, 0.5, seed=0)))


def test_aa_needs_far_fewer_samples_where_they_vary_little():
    """Its count follows the variance, and that of the Stopping Rule the mean alone."""
    question = {"terminals": [0, 3], "method": "dag_paths", "key": KEY, "rtol": 0.005, "reduce": False}
    plain, aa = (
        rj.solve(DIAMOND.graph, 0.9, stopping=rule, **question).num_samples for rule in ("dklr", "aa")
    )
    mean = 0.02071 / 0.021
    variance = 0.00687279
    upsilon = rj.theory.upsilon(0.005, 0.9 * 0.05)
    assert plain == approx(upsilon / mean, rel=0.01)
    assert 2 * upsilon * variance / mean**2 < aa < plain / 10
