from functools import cache

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from reljax._methods.rare.fpras import num_means
from reljax._methods.sampling.run import SamplerRun
from tests.brute_force import ANY_RARITY, cases, log_of
from tests.coverage import RARE, REGIMES, many_runs
from tests.known import DODECAHEDRON, by_exact, known
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
KARGER = rj.Contraction("karger")
PAPER = rj.Contraction("paper")
UNIFORM = rj.TreePacking("paper")


@cache
def runs_of(method, name, samples):
    return many_runs(REGIMES[name](), method, 100, samples)


@pytest.mark.parametrize(
    ("method", "name", "samples"),
    [
        *(("contraction", name, 1024) for name in ("common", *RARE)),
        *((PAPER, name, 128) for name in RARE),
        (KARGER, "spread", 128),
        thorough(KARGER, "cycle", 128),
        ("tree_packing", "rare", 1024),
        *(thorough("tree_packing", name, 1024) for name in ("hidden", "common", "cycle", "spread")),
        thorough(UNIFORM, "rare", 1024),
        thorough(UNIFORM, "hidden", 1024),
        *(("permutation", name, 1024) for name in ("rare", "spread", "tiny")),
        *(thorough("permutation", name, 1024) for name in ("hidden", "cycle")),
        thorough("permutation", "two terminals", 4096),
        *(("two_step", name, 4096) for name in ("common", "common spread")),
    ],
    ids=str,
)
def test_unbiased_and_covering(method, name, samples):
    runs = runs_of(method, name, samples)
    assert runs.covered >= 0.89  # three standard errors under 95%; benchmarks/ has 1000 runs
    assert abs(runs.bias) < 4 * runs.bias_error + 1e-5
    assert runs.half_width < 0.5


@pytest.mark.parametrize(("method", "name"), [(PAPER, "cycle"), (PAPER, "rare"), (KARGER, "spread")], ids=str)
def test_recursion_lowers_the_variance_of_contraction(method, name):
    assert runs_of(method, name, 128).variance < runs_of("contraction", name, 1024).variance / 2


@pytest.mark.thorough
@pytest.mark.both_forms
def test_listing_the_light_cuts_leaves_almost_no_variance():
    assert runs_of("tree_packing", "rare", 1024).variance < 1e-3 < 1 < runs_of(UNIFORM, "rare", 1024).variance


def test_two_step_has_less_variance_than_one_trial():
    u = np.exp(REGIMES["common"]().low)
    assert runs_of("two_step", "common", 4096).variance < (1 - u) / u / 3


@pytest.mark.thorough
def test_sparsification_keeps_the_mean():
    case = REGIMES["dense"]()
    assert rj.prepare(case.graph, PAPER, p_fail=case.p_fail)._arrays.dropped.max() > 0.5
    runs = many_runs(case, PAPER, 10, 64)
    assert abs(runs.bias) < 4 * runs.bias_error < 0.1


@pytest.mark.parametrize("method", ["contraction", thorough("tree_packing"), "permutation", "two_step"])
@settings(max_examples=60)
@given(case=cases(directed=False, all_terminal=True, p=ANY_RARITY, nodes=9, edges=11, nodes_fail=False))
def test_never_sure_and_wrong_on_small_multigraphs(x64, method, case):
    plan = rj.prepare(case.graph, method, p_fail=case.p_fail)
    u = case.unreliability()
    estimate = rj.evaluate(plan, case.p_fail, key=KEY, num_samples=2048)
    for side, truth in (("unreliability", log_of(u)), ("reliability", log_of(1 - u))):
        value = getattr(estimate, f"log_{side}")
        low, high = getattr(estimate, f"log_{side}_interval")
        assert low <= value <= high
        if not low <= truth <= high:  # one run in twenty may miss, but not by more than the width again
            assert min(abs(truth - low), abs(truth - high)) < high - low


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("tree_packing", "grid_2d(8, 8) at 0.1"),
        ("two_step", "dodecahedral() at 1e-06"),
        ("contraction", "grid_2d(10, 10) at 0.8"),
    ],
)
def test_outside_its_regime_a_method_says_so(method, name):
    with pytest.warns(rj.ConvergenceWarning):
        estimate = known(name).solve(method=method, key=KEY, reduce=False, max_seconds=1)
    assert not estimate.converged
    assert known(name).holds(estimate)


@pytest.mark.parametrize("method", ["contraction", thorough("tree_packing"), thorough("permutation")])
def test_the_log_is_right_in_float32_where_the_value_underflows(method):
    case = known("dodecahedral() at 1e-20")
    estimate = rj.evaluate(rj.prepare(case.graph, method, p_fail=1e-20), 1e-20, key=KEY, num_samples=1 << 15)
    assert (estimate.unreliability, estimate.log_unreliability.dtype) == (0, np.float32)
    assert estimate.log_unreliability == approx(case.low, abs=0.02)


@pytest.mark.thorough
@pytest.mark.both_forms
def test_one_key_gives_a_smooth_curve():
    graph = rj.from_networkx(nx.dodecahedral_graph())
    plan = rj.prepare(graph, "permutation")
    poly = rj.polynomial(graph)
    ps = np.geomspace(1e-9, 0.5, 60)
    curve = jax.vmap(lambda p: rj.evaluate(plan, p, key=KEY, num_samples=2048))(ps)
    error = curve.log_unreliability - np.array([poly(p).log_unreliability for p in ps])
    assert np.abs(error).max() < 0.1
    assert np.abs(np.diff(error, 2)[:-10]).max() < 0.1 * curve.rel_error.mean()


@pytest.mark.parametrize("method", ["two_step", "contraction", "tree_packing", "fpras"])
def test_other_questions_are_refused(method):
    with pytest.raises(ValueError, match="every node to be a terminal.*'frontier'"):
        known("dodecahedral() at 0.1, 2 terminals").solve(method=method, key=KEY)
    with pytest.raises(ValueError, match="undirected.*'monte_carlo'"):
        rj.solve(rj.from_networkx(nx.complete_graph(4, nx.DiGraph)), 0.1, method=method, key=KEY)


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize(
    ("branch", "case"),
    [
        ("Karger's", lambda: known("complete(12) at 0.1")),
        ("tree_packing", lambda: known("dodecahedral() at 0.001")),
        ("monte_carlo", lambda: by_exact(DODECAHEDRON, 0.45)),
        (
            "two_step",
            lambda: by_exact(
                {"networkx": "lollipop_graph", "args": [8, 50]}, (0.1,) * 28 + (1e-9,) * 49 + (0.16,)
            ),
        ),
        ("branch recursive", lambda: known("dodecahedral() at 0.1")),
    ],
)
def test_every_branch_of_fpras(branch, case):
    case = case()
    estimate = case.solve(method="fpras", key=KEY, rtol=0.05, confidence=0.99, reduce=False)
    low, high = getattr(estimate, f"{case.side}_interval")
    assert branch in estimate.reason
    assert (estimate.method, estimate.converged) == ("fpras", True)
    assert case.holds(estimate)
    assert (high - low) / 2 <= 0.05 * getattr(estimate, case.side)


def test_fpras_takes_the_median_of_means_sized_by_chebyshev(monkeypatch):
    """One wild mean must leave the answer alone."""
    draw = SamplerRun.draw_in_rounds
    sizes = []

    def spoil_the_first(run, chunks):
        tally = yield from draw(run, chunks)
        sizes.append(int(tally.count))
        if len(sizes) == 1:
            tally = tally._replace(mean=10 * tally.mean)
        means.append(tally.mean * np.exp(tally.log_scale))
        return tally

    means = []
    case = known("dodecahedral() at 0.1")
    monkeypatch.setattr(SamplerRun, "draw_in_rounds", spoil_the_first)
    estimate = case.solve(method="fpras", key=KEY, rtol=0.05, reduce=False)
    assert estimate.unreliability == approx(np.median(means[-3:]), rel=1e-12)
    assert len(sizes) == 3 and case.holds(estimate)
    variance = many_runs(case, PAPER, 50, 32).variance
    assert variance / (min(sizes) * 0.05**2) < 1 / 8


def test_more_confidence_takes_more_means():
    assert [num_means(confidence) for confidence in (0.8, 0.95, 0.99)] == [1, 3, 7]


def test_permutation_claims_nothing_about_a_tiny_two_terminal_reliability():
    graph = rj.from_networkx(nx.cycle_graph(11))
    p = np.full(11, 0.99)
    p[1] = 1 - 1e-7  # the edge (0, 10), which no sampled order takes early
    estimate = rj.evaluate(rj.prepare(graph, "permutation", terminals=[0, 10], p_fail=p), p, key=KEY)
    assert estimate.reliability_interval[1] > 1e-7


def test_contraction_far_from_its_tuning_still_allows_for_a_hidden_cut(x64):
    p = np.tile([1e-40, 1e-300], 250)
    p[[0, 250]] = 1e-35
    graph = rj.from_edges([(i, (i + 1) % 500) for i in range(500)])
    plan = rj.prepare(graph, "contraction")
    truth = rj.solve(graph, p).unreliability
    for key in jax.random.split(KEY, 8):
        assert rj.evaluate(plan, p, key=key, num_samples=256).unreliability_interval[1] >= truth


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("method", ["contraction", thorough("tree_packing"), thorough("permutation")])
def test_the_slope_of_an_edge_that_is_far_more_reliable_than_the_rest(x64, method):
    graph = rj.from_networkx(nx.dodecahedral_graph())
    p = np.array([1e-12] + [1e-3] * 29)
    plan = rj.prepare(graph, method, p_fail=p)
    slopes = jax.grad(lambda p: rj.evaluate(plan, p, key=KEY, num_samples=1 << 16).unreliability)(p)
    np.testing.assert_allclose(slopes, rj.importance(graph, p).birnbaum, rtol=0.3)


@pytest.mark.thorough
def test_two_step_compiles_for_thousands_of_edges():
    n = 4000
    p = 1 / n
    plan = rj.prepare(rj.from_networkx(nx.cycle_graph(n)), "two_step", p_fail=p)
    truth = 1 - (1 - p) ** n - n * p * (1 - p) ** (n - 1)
    assert rj.evaluate(plan, p, key=KEY, num_samples=128).unreliability == approx(truth, abs=0.08)
