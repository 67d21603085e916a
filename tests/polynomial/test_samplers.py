import json
import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._questions.polynomial import choice, pilot
from reljax._questions.polynomial.options import with_defaults
from reljax._questions.polynomial.top_down import _sorted_at_random
from tests.brute_force import BRIDGE
from tests.marks import thorough, thorough_in_both_forms
from tests.polynomial.graphs import COUNTED
from tests.tolerance import approx

KEY = jax.random.key(0)
GRAPHS = [
    *COUNTED.values(),
    BRIDGE.graph,
    rj.from_edges([(0, 1), (2, 3)]),
    rj.from_edges([(0, 1), (1, 2)]),
]
GRID = GRAPHS[2]


@pytest.fixture(scope="module")
def exact():
    return [rj.polynomial(graph) for graph in GRAPHS]


@cache
def sampled(method, samples, runs):
    """Polynomials with leading axes over runs and over `GRAPHS`."""
    sample = jax.jit(
        jax.vmap(lambda graph, key: rj.sample_polynomial(graph, method, key=key, num_samples=samples))
    )
    rows = [sample(rj.stack(GRAPHS), keys) for keys in jax.random.split(KEY, (runs, len(GRAPHS)))]
    return jax.tree.map(lambda *leaves: np.array(leaves), *rows)


def at_each(polys, ps):
    return _at_each(replace(polys, method=""), ps)  # so that every method shares the compiled code


@jax.jit
def _at_each(polys, ps):
    return jax.vmap(jax.vmap(lambda poly: jax.vmap(poly)(ps)))(polys)


@pytest.mark.parametrize(
    ("method", "samples", "runs"),
    [
        ("top_down", 1024, 40),
        thorough(rj.TopDown("simple"), 1024, 40),
        thorough(rj.BottomUp(0), 256, 30),
        thorough_in_both_forms("bottom_up", 256, 30),
        thorough("hybrid", 256, 30),
        thorough(rj.Smc(16), 32, 20),
    ],
    ids=str,
)
def test_a_stack_is_unbiased_and_covered(exact, method, samples, runs):
    polys = sampled(method, samples, runs)
    ps = np.array([0, 1e-6, 0.05, 0.3, 0.6, 1], np.float32)
    held = []
    curves = at_each(polys, ps)
    for i, truth in enumerate(exact):
        size = len(truth.log_counts)
        present = np.isfinite(truth.log_counts)
        logs = np.asarray(polys.log_counts[:, i])
        errors = np.asarray(polys.rel_error[:, i, :size])[:, present]
        assert np.isneginf(logs[:, size:]).all()
        assert np.isneginf(logs[:, :size][:, ~present]).all()
        ratios = np.exp(logs[:, :size][:, present] - truth.log_counts[present])
        measurable = np.median(errors, axis=0) < 0.2
        bias = np.abs(ratios.mean(axis=0) - 1)
        error = np.hypot(ratios.std(axis=0), np.median(errors, axis=0) / 2)
        assert (bias <= 5 * error / np.sqrt(runs) + 1e-5)[measurable].all()
        ratios = ratios[:, measurable]
        errors = errors[:, measurable]
        held += (np.abs(ratios - 1) <= 1.96 * errors * ratios + 1e-6).ravel().tolist()
        low, high = (np.asarray(end[:, i]) for end in curves.log_unreliability_interval)
        expected = np.array([truth(p).log_unreliability for p in ps])
        inside = (low <= expected + 1e-5) & (expected - 1e-5 <= high)
        assert inside.mean() >= 0.9, (i, inside.mean(axis=0))
    assert np.mean(held) >= 0.92


def variances(method, samples, runs, graph):
    """Of one sample of each count, relative to the count."""
    logs = sampled(method, samples, runs).log_counts[:, graph].astype(float)
    with np.errstate(invalid="ignore"):
        return (
            np.exp(logs - logs.max(axis=0)).var(axis=0)
            / np.exp(logs - logs.max(axis=0)).mean(axis=0) ** 2
            * samples
        )


def one_step_variance(graph, rho):
    """Of bottom-up's estimate for n edges. It adds an edge in proportion to its cycle's length ** -rho."""
    first = second = count = 0
    for tree in nx.SpanningTreeIterator(graph):
        lengths = np.array([nx.shortest_path_length(tree, *edge) + 1.0 for edge in graph.edges - tree.edges])
        chances = lengths**-rho / np.sum(lengths**-rho)
        first = first + np.sum(1 / lengths)
        second = second + np.sum(1 / lengths**2 / chances)
        count = count + 1
    return second * count / first**2 - 1


@pytest.mark.thorough
@pytest.mark.parametrize("rho", [0.6, thorough(0), thorough(1)])
def test_rho_sets_the_variance_of_bottom_up(rho):
    graph = nx.cycle_graph(16)
    graph.add_edges_from([(0, 2), (4, 6), (8, 10)])
    expected = one_step_variance(graph, rho)
    ours = rj.from_networkx(graph)
    others = [one_step_variance(graph, other) for other in {0, 0.6, 1} - {rho}]
    assert all(not 0.7 < other / expected < 1.4 for other in others)
    keys = np.asarray(jax.random.key_data(jax.random.split(KEY, 800)))
    counts = np.exp(
        [rj.sample_polynomial(ours, rj.BottomUp(rho), key=key, num_samples=32).log_counts for key in keys]
    )
    assert 32 * counts[:, 16].var() / counts[:, 16].mean() ** 2 == approx(expected, rel=0.2)


@pytest.mark.parametrize("method", [rj.BottomUp(), rj.Hybrid()])
def test_rho_is_by_default_the_best_for_the_degree(method):
    assert with_defaults(method, 100, 400, True).rho == approx(rj.theory.rho_star(8), abs=0.03)


@pytest.mark.thorough
def test_hybrid_has_the_smaller_variance_at_each_end():
    down = variances("top_down", 1024, 40, 2)
    up = variances("bottom_up", 256, 30, 2)
    hybrid = variances("hybrid", 256, 30, 2)
    few = slice(64, 67)
    many = slice(104, 109)
    assert (10 * hybrid[few] < down[few]).all() and (10 * hybrid[many] < up[many]).all()


@pytest.mark.thorough
@pytest.mark.both_forms
def test_removing_only_nonbridges_lowers_the_variance():
    """By about 13 times. So many runs measure that ratio to 11%."""
    simple, nonbridge = (variances(method, 128, 320, 1) for method in (rj.TopDown("simple"), "top_down"))
    assert (10 * nonbridge[19:26] < simple[19:26]).all()


@pytest.mark.thorough
def test_float32_drift_is_far_below_the_reported_error():
    graph = rj.from_networkx(nx.gnm_random_graph(60, 300, seed=1))
    single = rj.sample_polynomial(graph, rj.BottomUp(0), key=KEY, num_samples=256)
    with jax.enable_x64(True):  # unweighted choices are the same in both, so the difference is drift alone
        double = jax.tree.map(
            np.asarray, rj.sample_polynomial(graph, rj.BottomUp(0), key=KEY, num_samples=256)
        )
    assert (single.log_counts.dtype, double.log_counts.dtype) == (np.float32, np.float64)
    assert (np.abs(single.log_counts[60:-1] - double.log_counts[60:-1]) < double.rel_error[60:-1] / 10).all()


@pytest.mark.parametrize("method", ["auto", "smc", thorough("hybrid")])
def test_the_driver_meets_rtol(exact, method, monkeypatch):
    monkeypatch.setattr(choice, "CHEAP_WORK", 1)
    poly = rj.polynomial(GRID, method=method, key=KEY)
    truth = exact[2]
    assert (poly.kind, poly.counts, poly.converged) == ("statistical", None, True)
    assert poly.rel_error.max() <= 0.1 / 1.96
    assert (np.abs(poly.log_counts[63:] - truth.log_counts[63:]) <= 4 * poly.rel_error[63:] + 1e-10).all()
    for p in (1e-9, 1e-3, 0.1, 0.7):
        low, high = poly(p).log_unreliability_interval
        assert low - (high - low) / 2 <= truth(p).log_unreliability <= high + (high - low) / 2
    if method == "auto":
        assert poly.method == "bottom_up+top_down"
        assert (poly.rel_error[[63, 110, 111]] == 0).all()
        assert poly(1e-9).rel_error < 1e-6
        assert poly(1e-9).converged


def test_auto_turns_to_smc_where_no_pilot_is_steady(monkeypatch):
    monkeypatch.setattr(choice, "CHEAP_WORK", 1)
    monkeypatch.setattr(pilot, "_MEASURABLE", 10**6)
    assert rj.polynomial(GRID, key=KEY).method.startswith("smc")


@pytest.mark.thorough
def test_a_sampled_polynomial_is_differentiable(exact, x64):
    poly = rj.sample_polynomial(GRAPHS[1], "top_down", key=KEY, num_samples=1 << 14)
    ps = np.array([0, 0.3, 1])
    sampled, true = (
        jax.vmap(jax.grad(lambda p, each=each: each(p).unreliability))(ps) for each in (poly, exact[1])
    )
    np.testing.assert_allclose(sampled, true, rtol=0.03)


def test_a_subset_of_terminals():
    truth = rj.polynomial(GRAPHS[0], terminals=[0, 1]).log_counts
    poly = rj.polynomial(GRAPHS[0], terminals=[0, 1], method="top_down", key=KEY, rtol=0.2)
    assert (np.abs(poly.log_counts[2:] - truth[2:]) <= 4 * poly.rel_error[2:]).all()
    with pytest.raises(ValueError, match="'top_down'"):
        rj.polynomial(GRAPHS[0], terminals=[0, 1], method="smc", key=KEY)


def test_refusals():
    with pytest.raises(ValueError, match="needs a key"):
        rj.polynomial(GRID, method="smc")
    with pytest.raises(ValueError, match="pass a key"):
        rj.polynomial(rj.from_networkx(nx.complete_graph(40)))
    with pytest.raises(ValueError, match="rho"):
        rj.BottomUp(2)


def test_the_command(cli, write):
    path = write("1 2\n2 3\n3 1\n")
    assert json.loads(cli("polynomial", path, "--json")[1])["h_vector"] == [1, 2]
    assert "rel_error" in cli("polynomial", path, "--method", "top_down", "--p-fail", 0.1)[1]


@pytest.mark.thorough
@pytest.mark.both_forms
def test_a_run_that_missed_the_heavy_weights_does_not_look_precise():
    graph = rj.from_networkx(nx.grid_2d_graph(10, 10))
    polys = jax.lax.map(
        lambda key: rj.sample_polynomial(graph, "top_down", key=key), jax.random.split(KEY, 50)
    )
    assert not polys.converged.any() and polys.rel_error[:, 99].min() > 0.2


@pytest.mark.thorough
def test_smc_resamples_on_a_dense_graph():
    graph = rj.from_networkx(nx.circulant_graph(100, range(1, 8)))
    poly = rj.sample_polynomial(graph, rj.Smc(16), key=KEY)
    assert abs(poly.log_counts[99] - rj.log_spanning_trees(graph)) < 3 * poly.rel_error[99] < 0.9


def test_converged_means_that_the_reported_error_is_within_rtol():
    poly = rj.polynomial(rj.from_networkx(nx.cycle_graph(8)), method="top_down", key=KEY, rtol=1e-3)
    assert poly.converged and 1.96 * poly.rel_error.max() <= 1e-3


@pytest.mark.thorough
def test_bottom_up_compiles_for_thousands_of_edges():
    poly = rj.sample_polynomial(
        rj.from_networkx(nx.complete_graph(100)), "bottom_up", key=KEY, num_samples=32
    )
    one_cycle = sum(math.perm(100, k) * 100 ** (100 - k) for k in range(3, 101)) // 200
    assert abs(poly.log_counts[100] - math.log(one_cycle)) < 4 * poly.rel_error[100] < 0.6


@pytest.mark.thorough
def test_moves_keep_the_variance_of_smc_small():
    assert np.mean(sampled(rj.Smc(16), 32, 20).rel_error[:, 2, 63] ** 2) < 0.015  # 0.037 without them


def test_a_wide_order_of_many_edges_favours_none():
    """With so many, one word has few random bits, and its ties would keep the edges in their order."""
    m = 100_000
    graph = SimpleNamespace(ends=np.zeros((m + 50, 2)), num_edges=m)
    order = np.asarray(_sorted_at_random(graph, np.arange(4, dtype=np.uint32), 0, 0))
    assert np.array_equal(np.sort(order[:m]), np.arange(m))
    assert abs(np.sum(np.diff(order[:m]) > 0) - (m - 1) / 2) < 4 * np.sqrt(m / 12)
