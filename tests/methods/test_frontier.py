import warnings
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads

import reljax as rj
from tests.brute_force import ANY_RARITY, cases, log_of
from tests.marks import thorough
from tests.tolerance import approx

GRID = rj.from_networkx(nx.grid_2d_graph(7, 7))
SEARCHABLE = cases(directed=False, p=ANY_RARITY, edges=10) | cases(directed=True, p=ANY_RARITY)


def assert_brackets(estimate, u):
    assert estimate.kind == "certified"
    for side, truth in (("unreliability", u), ("reliability", 1 - u)):
        low, high = (Fraction(float(end)) for end in getattr(estimate, f"{side}_interval"))
        assert low <= truth <= high
        low, high = getattr(estimate, f"log_{side}_interval")
        assert low - 1e-300 <= log_of(truth) * (1 - 1e-13) and log_of(truth) * (1 + 1e-13) <= high + 1e-300


@pytest.mark.thorough
@settings(max_examples=300)
@given(SEARCHABLE, st.integers(1, 4))
def test_a_narrow_beam_holds_the_truth_in_exact_arithmetic(x64, case, size):
    u = case.unreliability()
    method = rj.Frontier(max_states=size)
    question = {"terminals": case.terminals, "p_node_fail": case.p_node_fail}
    with warnings.catch_warnings(action="ignore", category=rj.ConvergenceWarning):
        assert_brackets(rj.solve(case.graph, case.p_fail, method=method, reduce=False, **question), u)
        assert_brackets(rj.solve(case.graph, case.p_fail, method=method, **question), u)
    plan = rj.prepare(case.graph, method, terminals=case.terminals, p_fail=0.01)
    assert_brackets(rj.evaluate(plan, case.p_fail, p_node_fail=case.p_node_fail), u)


@pytest.mark.parametrize("size", [30, 1000])
def test_a_plan_brackets_at_other_probabilities_in_float32(size):
    plan = rj.prepare(GRID, rj.Frontier(max_states=size), p_fail=0.01)
    ps = np.array([0, 1e-30, 1e-4, 0.01, 0.3, 0.9, 1], np.float32)
    low, high = jax.vmap(lambda p: rj.evaluate(plan, p))(ps).log_unreliability_interval
    truth = np.array([rj.solve(GRID, p, method="exact").log_unreliability for p in ps])
    assert ((low <= truth + 1e-37) & (truth <= high)).all()
    assert high[3] - low[3] < 0.1  # and says something where it was tuned


@pytest.mark.thorough
def test_gradients(x64):
    plan = rj.prepare(GRID, rj.Frontier(max_states=50))
    check_grads(jax.jit(lambda p: rj.evaluate(plan, p).unreliability), (0.1,), order=1)
    check_grads(jax.jit(lambda p: rj.evaluate(plan, p).log_unreliability_interval), (0.1,), order=1)


def test_solve_widens_until_rtol_holds():
    graph = rj.from_networkx(nx.grid_2d_graph(10, 10))
    loose, tight = (rj.solve(graph, 0.1, method="frontier", rtol=rtol) for rtol in (0.1, 1e-7))
    assert tight.rel_error <= 1e-7 < loose.rel_error <= 0.1
    assert tight.unreliability_interval[0] <= 0.08567895320519826 <= tight.unreliability_interval[1]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("p", "terminals"), [(0.7, None), thorough(0.2, None), thorough(0.8, [(0, 0), (4, 4)])]
)
def test_resampling_is_unbiased_and_covers(p, terminals):
    graph = rj.from_networkx(nx.grid_2d_graph(5, 5))
    truth = rj.solve(graph, p, terminals=terminals).reliability
    method = rj.Frontier(max_states=12, resample=True)
    runs = [
        rj.solve(graph, p, terminals=terminals, method=method, rtol=0.2, key=key)
        for key in jax.random.split(jax.random.key(0), 40)
    ]
    assert {run.kind for run in runs} == {"statistical"}
    assert sum(run.reliability_interval[0] <= truth <= run.reliability_interval[1] for run in runs) >= 36
    values = [run.reliability for run in runs]
    assert abs(np.mean(values) - truth) < 4 * np.std(values) / np.sqrt(len(runs))


@pytest.mark.thorough
def test_a_key_rescues_a_tiny_reliability():
    graph = rj.from_networkx(nx.grid_2d_graph(10, 10))
    method = rj.Frontier(max_states=500)
    with pytest.warns(rj.ConvergenceWarning, match="pass a key"):
        assert rj.solve(graph, 0.8, method=method).rel_error > 0.9
    estimate = rj.solve(graph, 0.8, method=method, rtol=0.05, confidence=0.999, key=jax.random.key(0))
    assert estimate.log_reliability_interval[0] < -75.7601828878114 < estimate.log_reliability_interval[1]


def test_resampling_keeps_a_route_whose_weak_links_come_first():
    edges = list(nx.grid_2d_graph(8, 12).edges)

    def strong(u, v):
        return (
            u[1] in (0, 11)
            if u[1] == v[1]
            else (u[0], u[1] >= 6) == (0, True) or (u[0], u[1] < 5) == (7, True)
        )

    graph = rj.from_edges(edges)
    p_fail = [0.001 if strong(*edge) else 0.99 for edge in edges]
    question = {"terminals": [(4, 0), (4, 11)], "rtol": 0.2, "key": jax.random.key(0)}
    with pytest.warns(rj.ConvergenceWarning):  # it cannot rule out a third route
        estimate = rj.solve(graph, p_fail, method=rj.Frontier(64, True), **question)
    low, high = estimate.reliability_interval
    truth = rj.solve(graph, p_fail, method="exact", **question).reliability
    assert low <= truth <= high and estimate.reliability == approx(truth, rel=0.2)


def test_the_value_of_a_wide_bracket_stays_by_the_mass_that_was_found(x64):
    question = {"p_fail": 1e-4, "terminals": [(2, 2), (4, 4)]}
    method = rj.Frontier(max_states=3)
    truth = rj.solve(GRID, **question).unreliability
    with pytest.warns(rj.ConvergenceWarning):
        estimate = rj.solve(GRID, method=method, **question)
    low, high = estimate.unreliability_interval
    assert low < truth < high / 1e4 and truth / 2 < estimate.unreliability < 2 * truth
    assert repr(estimate).startswith("Estimate(unreliability in [")
    pure = rj.evaluate(rj.prepare(GRID, rj.Frontier(max_states=200), p_fail=0.8), 0.8)
    low, high = map(float, pure.reliability_interval)
    assert pure.reliability == approx(2 * low) and high > 1e4 * low and not pure.converged
    assert pure.log_reliability == approx(np.log(2 * low)) and pure.unreliability == approx(1)


def test_while_most_is_undecided_the_value_follows_the_shares_that_were_found(x64):
    method = rj.Frontier(max_states=2)
    ends = [(2, 2), (4, 4)]
    with pytest.warns(rj.ConvergenceWarning):
        solved = rj.solve(GRID, 0.2, terminals=ends, method=method)
    for estimate in solved, rj.evaluate(rj.prepare(GRID, method, terminals=ends), 0.2):
        fails = float(estimate.unreliability_interval[0])
        works = float(estimate.reliability_interval[0])
        assert works < 0.5 and float(estimate.unreliability) == approx(fails / (fails + works), rel=1e-9)
