import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.brute_force import ANY_RARITY, cases, log_of
from tests.coverage import REGIMES, many_runs
from tests.known import by_exact, known
from tests.tolerance import approx

KEY = jax.random.key(0)
GRID = {"networkx": "grid_2d_graph", "args": [6, 6]}


def estimate_and_truth(case):
    plan = rj.prepare(case.graph, "sequential", p_fail=case.p_fail)
    with jax.enable_x64(True):
        estimate = rj.evaluate(plan, np.array(case.p_fail), key=KEY, num_samples=512)
    return jax.tree.map(float, estimate), log_of(1 - case.unreliability())


@settings(max_examples=60)
@given(cases(directed=False, all_terminal=True, nodes_fail=False))
def test_it_agrees_with_brute_force(case):
    estimate, truth = estimate_and_truth(case)
    assert estimate.log_reliability == approx(truth, abs=0.03)


@settings(max_examples=100)
@given(cases(directed=False, all_terminal=True, nodes_fail=False, p=ANY_RARITY))
def test_its_interval_holds_for_probabilities_of_any_scale(case):
    estimate, truth = estimate_and_truth(case)
    low, high = estimate.log_reliability_interval
    assert low <= truth <= high


@pytest.mark.parametrize(
    "case",
    [
        REGIMES["tiny"],
        REGIMES["tiny spread"],
        lambda: by_exact(GRID, 1 - 1e-12),
        lambda: by_exact({"networkx": "cycle_graph", "args": [60]}, 0.3),
    ],
)
def test_unbiased_and_covered(case):
    runs = many_runs(case(), "sequential", 100, 64)
    assert abs(runs.bias) < 4 * runs.bias_error and runs.covered >= 0.9 and runs.half_width < 0.3


@pytest.mark.parametrize("tuned", [True, False])
def test_weak_links_between_strong_cycles_stay_inside_the_interval(tuned, x64):
    graph = nx.ring_of_cliques(8, 3)
    graph.add_edges_from((3 * i + 2, (3 * i + 6) % 24) for i in range(8))
    p_fail = np.array([0.1 if u // 3 == v // 3 else 1 - 1e-5 for u, v in graph.edges])
    graph = rj.from_networkx(graph)
    plan = rj.prepare(graph, "sequential", p_fail=p_fail if tuned else None)
    estimate = rj.evaluate(plan, p_fail, key=KEY, num_samples=512)
    truth = rj.solve(graph, p_fail).log_reliability
    assert estimate.log_reliability < truth - 1  # the look-ahead does fail here
    assert truth < estimate.log_reliability_interval[1]


def test_a_terminal_subset_is_refused():
    with pytest.raises(ValueError, match="splitting"):
        rj.prepare(rj.from_edges([(0, 1), (1, 2)]), "sequential", terminals=[0, 2])


def test_a_strong_ring_among_many_weak_chords(x64):
    graph = rj.from_edges([(i, (i + step) % 12) for step in (1, 3, 4) for i in range(12)])
    p_fail = np.array([0.99] * 12 + [1 - 1e-10] * 24)
    estimate = rj.evaluate(rj.prepare(graph, "sequential", p_fail=p_fail), p_fail, key=KEY, num_samples=512)
    assert estimate.log_reliability == approx(rj.solve(graph, p_fail).log_reliability, abs=0.1)


@pytest.mark.thorough
def test_the_slopes_of_edges_that_hardly_ever_change():
    graph = rj.from_networkx(nx.grid_2d_graph(5, 6))
    p_fail = np.full(49, 0.8)
    p_fail[20] = 1 - 1e-7
    p_fail[::7] = 1e-8
    sampled = rj.importance(graph, p_fail, method="sequential", key=KEY, rtol=0.05)
    assert (abs(sampled.birnbaum - rj.importance(graph, p_fail).birnbaum) < 5 * sampled.birnbaum_error).all()


@pytest.mark.thorough
def test_float32_does_not_drift_along_a_long_order():
    plan = rj.prepare(rj.from_networkx(nx.path_graph(8001)), "sequential")
    estimate = rj.evaluate(plan, np.float32(0.875), key=KEY, num_samples=1)
    assert estimate.log_reliability == approx(8000 * np.log(0.125), abs=0.01)


@pytest.mark.thorough
def test_resampling_keeps_the_variance_small_on_a_wide_grid():
    runs = many_runs(known("grid_2d(10, 10) at 0.8"), "sequential", 30, 16)
    assert runs.variance < 0.08  # 0.17 without it
