"""Gradients where links differ by many decades, and their errors."""

from dataclasses import replace
from functools import cache

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.brute_force import BRIDGE, Case
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
ARCS = (
    (0, 1),
    (0, 2),
    (0, 3),
    (0, 4),
    (1, 2),
    (2, 1),
    (1, 5),
    (2, 5),
    (3, 5),
    (4, 5),
    (3, 4),
    (4, 3),
    (5, 6),
    (6, 1),
)
DAG = (0, 2), (0, 3), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5), (4, 1), (5, 1)
PETERSEN = tuple(nx.petersen_graph().edges)
CASES = {
    "only way in": Case(7, ARCS, (0.1,) * 4 + (1e-9,) * 10, (0, 6), directed=True),
    "alternating": Case(10, PETERSEN, (1e-8, 0.3) * 7 + (1e-8,)),
    "alternating pair": Case(10, PETERSEN, (1e-8, 0.3) * 7 + (1e-8,), (3, 7)),
    "mostly strong": Case(10, PETERSEN, (0.8, 1e-9, 1e-9) * 5),
    "weak and strong": Case(10, PETERSEN, (0.8, 0.7, 1 - 2**-20, 1e-7, 0.9) * 3),
    "acyclic": Case(6, DAG, (0.99, 0.98) + (1e-9,) * 6 + (1 - 2**-20,), (0, 1), directed=True),
}
SAMPLES = {"splitting": 64, "sequential": 256, "monte_carlo": 1 << 20}
PAIRS = [
    thorough("splitting", "only way in"),
    ("permutation", "alternating"),
    thorough("monte_carlo", "only way in"),
    *(thorough(method, "alternating") for method in ("contraction", "tree_packing", "splitting")),
    thorough("permutation", "alternating pair"),
    *(thorough(method, "mostly strong") for method in ("contraction", "permutation")),
    *(thorough(method, "weak and strong") for method in ("sequential", "splitting", "permutation")),
    thorough("dag_paths", "acyclic"),
]


@cache
def truth(name):
    """One pass over the states: a part is pivotal where it alone decides the outcome."""
    case = CASES[name]
    m = len(case.edges)
    p = np.array(case.p_fail)
    up = np.arange(2**m)[:, None] >> np.arange(m) & 1 == 1
    works = np.array([case.works(row) for row in up.tolist()])
    factors = np.where(up, 1 - p, p)
    pivotal = ~works[:, None] & works[np.arange(2**m)[:, None] | 1 << np.arange(m)]
    return factors.prod(axis=1) @ ~works, factors.prod(axis=1) @ pivotal / p


def plan_of(method, name):
    case = CASES[name]
    return rj.prepare(case.graph, method, terminals=case.terminals, p_fail=case.p_fail)


@pytest.mark.thorough
@pytest.mark.parametrize(("method", "name"), [*PAIRS, thorough("two_step", "mostly strong")])
def test_a_gradient_is_right_on_every_key_and_within_its_error(method, name):
    plan = plan_of(method, name)
    slopes = truth(name)[1]
    errors = []
    for key in jax.random.split(KEY, 4):
        found = rj.gradient(
            plan, CASES[name].p_fail, of="unreliability", key=key, num_samples=SAMPLES.get(method, 1 << 14)
        )
        np.testing.assert_allclose(found.edges, slopes, atol=0.1 * slopes.max())
        errors += (abs(found.edges - slopes) / (found.edges_error + 1e-6 * slopes.max())).tolist()
    assert max(errors) < 5 and np.mean(np.array(errors) < 2.2) > 0.85


@pytest.mark.parametrize(("method", "name"), [PAIRS[0], thorough(*PAIRS[1])])
def test_so_is_that_of_jax_grad(method, name):
    plan = plan_of(method, name)
    u, slopes = truth(name)
    for key in jax.random.split(KEY, 6):
        found = jax.grad(lambda p, key=key: rj.evaluate(plan, p, key=key).log_unreliability)(
            np.float32(CASES[name].p_fail)
        )
        np.testing.assert_allclose(found, slopes / u, atol=0.15 * slopes.max() / u)


@pytest.mark.parametrize(
    ("method", "name"),
    [thorough("splitting", "only way in"), *(thorough(*getattr(pair, "values", pair)) for pair in PAIRS[1:])],
)
def test_every_measure_of_importance_is_in_range_and_within_its_error(method, name):
    case = CASES[name]
    u, slopes = truth(name)
    p = np.array(case.p_fail)
    with np.errstate(divide="ignore"):
        expected = slopes, p * slopes / u, 1 + (1 - p) * slopes / u, 1 / np.maximum(1 - p * slopes / u, 0)
    for key in jax.random.split(KEY, 2):
        result = rj.importance(case.graph, p, terminals=case.terminals, method=method, key=key, rtol=0.03)
        assert result.estimate.converged
        for measure, values in zip(
            ("birnbaum", "criticality", "risk_achievement", "risk_reduction"), expected, strict=True
        ):
            found = getattr(result, measure)
            error = getattr(result, f"{measure}_error")
            has_digits = values < 1e12
            assert (abs(found - values)[has_digits] <= (5 * error + 1e-9 * values)[has_digits]).all(), measure
            assert (1.96 * error <= 0.3 * (found if "risk" in measure else found.max())).all(), measure
        assert result.birnbaum.min() >= 0 and max(result.birnbaum.max(), result.criticality.max()) <= 1
        assert (
            result.risk_achievement <= np.minimum(1 / p, 1 / result.estimate.unreliability) * (1 + 1e-12)
        ).all()
        assert min(result.risk_achievement.min(), result.risk_reduction.min()) >= 1


@pytest.mark.thorough
def test_importance_by_a_sampler_that_never_sees_a_failure_has_not_converged():
    """The unreliability is 2.5e-9, far too rare for two_step."""
    case = CASES["mostly strong"]
    u, slopes = truth("mostly strong")
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.importance(case.graph, case.p_fail, method="two_step", key=KEY, max_seconds=6)
    assert (abs(found.birnbaum - slopes) <= 5 * found.birnbaum_error).all()
    assert (abs(found.criticality - np.array(case.p_fail) * slopes / u) <= 5 * found.criticality_error).all()


def test_a_risk_ratio_that_stays_rough_is_not_converged():
    """A narrow beam drops every state in which a strong link is down."""
    graph = rj.from_networkx(nx.grid_2d_graph(5, 5))
    p = np.full(40, 0.01)
    p[[0, 1]] = 1e-30
    with pytest.warns(rj.ConvergenceWarning):
        result = rj.importance(graph, p, method=rj.Frontier(max_states=8), rtol=0.01)
    exact = rj.importance(graph, p)
    assert not result.estimate.converged
    assert (abs(result.risk_achievement - exact.risk_achievement) <= result.risk_achievement_error).all()


@pytest.mark.parametrize(
    ("method", "p"), [thorough("contraction", 0.999), thorough("sequential", 1e-3), ("monte_carlo", 1e-4)]
)
def test_outside_its_regime_the_error_covers_a_slope_that_was_not_seen(method, p):
    graph = rj.from_networkx(nx.petersen_graph())
    found = rj.gradient(rj.prepare(graph, method, p_fail=p), p, of="unreliability", key=KEY)
    assert not found.estimate.converged
    assert abs(found.edges - rj.importance(graph, p).birnbaum.sum()) < 2 * found.edges_error


@pytest.mark.parametrize("of", ["log_unreliability", "reliability", thorough("log_reliability")])
def test_an_exact_gradient_in_each_argument(of):
    case = replace(BRIDGE, terminals=(0, 3), p_node_fail=(0.05,) * 4)
    plan = rj.prepare(case.graph, "exact", terminals=case.terminals)
    p = np.array(case.p_fail)
    u = float(case.unreliability())
    factor = {"log_unreliability": 1 / u, "reliability": -1, "log_reliability": -1 / (1 - u)}[of]
    found = rj.gradient(plan, logit_fail=np.log(p / (1 - p)), p_node_fail=0.05, of=of)
    np.testing.assert_allclose(found.edges, factor * np.array(case.slopes()) * p * (1 - p), atol=1e-6)
    assert found.nodes == approx(factor * sum(case.slopes("p_node_fail")), rel=1e-5)
    assert not found.edges_error.any() and found.nodes_error == 0


def test_a_certified_gradient_is_within_its_bounds(x64):
    graph = rj.from_networkx(nx.grid_2d_graph(6, 6))
    p = np.full(60, 0.05)
    found = rj.gradient(rj.prepare(graph, rj.Frontier(40), p_fail=p), p)
    exact = rj.importance(graph, p)
    slopes = exact.birnbaum / exact.estimate.unreliability
    assert (
        abs(found.edges - slopes) <= found.edges_error
    ).all() and found.edges_error.max() < slopes.max() / 4


def test_bad_arguments():
    plan = rj.prepare(BRIDGE.graph, "exact")
    with pytest.raises(ValueError, match="needs p_fail or logit_fail"):
        rj.gradient(plan)
    with pytest.raises(ValueError, match="choose one of log_unreliability"):
        rj.gradient(plan, 0.1, of="risk")
    with pytest.raises(ValueError, match="vmap"):
        rj.gradient(rj.stack([plan]), 0.1)
    assert np.isnan(jax.jit(rj.gradient)(plan, 1.5).edges)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "p"), [("contraction", (0.5, 1e-9, 0.999, 0.999)), thorough("sequential", (1e-3, 1e-9, 1e-9))]
)
def test_outside_its_regime_the_error_covers_the_slope_of_a_forced_part(method, p):
    """The two forced runs are compared on the side that the sampler cannot see."""
    graph = rj.from_edges(PETERSEN)
    p = np.resize(p, 15)
    plan = rj.prepare(graph, method, p_fail=p)
    slopes = rj.importance(graph, p).birnbaum
    for key in jax.random.split(KEY, 4):
        found = rj.gradient(plan, p, of="unreliability", key=key)
        assert (abs(found.edges - slopes) <= 4 * found.edges_error).all()
