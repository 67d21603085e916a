"""Every question, on networks with shared risk groups."""

import math
from dataclasses import replace

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.brute_force import ANY_RARITY, log_of
from tests.groups import Shared, local_groups, mesh_with_groups, regional_groups, shared
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
PAIR = rj.from_edges([("a", "b"), ("a", "b")]).replace(
    groups=[rj.Group("duct", 0.01, [0, 1], repair_hours=12)]
)
KINDS = "undirected", "mixed", "directed"


def holds(estimate, truth):
    low, high = estimate.unreliability_interval
    return np.all(
        (low <= np.asarray(truth, float) * (1 + 1e-12)) & (np.asarray(truth, float) <= high * (1 + 1e-12))
    )


def test_one_event_takes_both_links():
    assert rj.solve(PAIR, 0).unreliability == approx(0.01, rel=1e-14)
    assert rj.solve(PAIR, 0.1, p_group_fail={"duct": 0.5}).unreliability == approx(0.505, rel=1e-14)
    assert rj.frequency(PAIR, 0).per_year == approx(8760 * 0.01 / 12, rel=1e-12)


@settings(max_examples=250)
@given(shared(ANY_RARITY))
def test_exact(case):
    truth = case.unreliability()
    for reduce in (True, False):
        found = rj.solve(case.asked, method="exact", reduce=reduce)
        assert found.log_unreliability == approx(log_of(truth), rel=1e-11, abs=1e-13)
        assert found.log_reliability == approx(log_of(1 - truth), rel=1e-11, abs=1e-13)


@settings(max_examples=250)
@given(shared())
def test_every_node(case):
    truth = list(map(float, case.unserved()))
    for reduce in (True, False):
        assert rj.outages(case.graph, method="exact", reduce=reduce).estimate.unreliability == approx(
            truth, rel=1e-12
        )


@settings(max_examples=200)
@given(shared())
def test_cut_sets(case):
    truth = case.minimal_cuts()
    found = rj.cut_sets(case.asked, top=None)
    m = len(case.base.edges)
    rows = zip(found.links, found.nodes, found.groups, strict=True)
    cuts = [frozenset([*a, *(m + x for x in b), *(case.first_group + x for x in c)]) for a, b, c in rows]
    assert dict(zip(cuts, map(set, found.cut_off), strict=True)) == truth and len(cuts) == len(truth)
    likeliest = sorted((sum(math.log(case.p[part]) for part in cut) for cut in truth), reverse=True)[:3]
    assert rj.cut_sets(case.asked, top=3).log_probability == approx(likeliest, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 1, *map(thorough, range(2, 12))])
@pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")
def test_a_mesh(seed, kind):
    case = mesh_with_groups(seed, kind, seed % 2, seed % 4 < 2)
    truth = case.unreliability()
    rows = case.unserved()
    assert rj.solve(case.asked).unreliability == approx(float(truth), rel=1e-12)
    assert holds(rj.solve(case.asked, method=rj.Frontier(max_states=3)), truth)
    assert holds(rj.solve(case.asked, method="factoring", rtol=1e-6), truth)
    assert rj.outages(case.graph).estimate.unreliability == approx(list(map(float, rows)), rel=1e-12)
    assert holds(rj.outages(case.graph, method=rj.Frontier(max_states=8)).estimate, rows)
    assert len(rj.cut_sets(case.asked, top=None)) == len(case.minimal_cuts())


def test_sources_in_a_group_stay_apart():
    case = mesh_with_groups(3)
    case = replace(case, groups=(*case.groups[:2], ([], case.base.sources[:1])), p=(*case.p[:-1], 0.3))
    assert len(case.base.sources) == 2
    for node in set(range(5)) - set(case.base.sources):
        found = rj.solve(rj.with_sources(case.graph, terminals=[node]))
        assert found.unreliability == approx(float(case.unserved()[node]), rel=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "kind"),
    [("auto", "mixed"), thorough("monte_carlo", "undirected"), thorough("factoring", "mixed")],
)
def test_importance_and_frequency(method, kind):
    case = mesh_with_groups(1, kind, True)
    slopes = case.slopes()
    found = rj.importance(case.asked, method=method, key=KEY)
    values, errors = (
        np.concatenate([getattr(x, name) for x in (found, found.nodes, found.groups)])
        for name in ("birnbaum", "birnbaum_error")
    )
    assert (abs(values - slopes) <= 4 * errors + 1e-12).all() and errors.max() < 0.02
    graph = case.asked.replace(
        repair_hours=5, node_repair_hours=5, groups=[replace(x, repair_hours=50) for x in case.graph.groups]
    )
    rates = 8760 * np.array(case.p) / np.repeat([5, 50], [case.first_group, 3])
    assert rj.frequency(graph, method=method, key=KEY).per_year == approx(slopes @ rates, rel=0.02)
    if method == "auto":
        assert rj.outages(graph).per_year == approx(rates @ case.slopes(Shared.unserved), rel=1e-10)


def test_sweep_and_pairs():
    case = mesh_with_groups(2)
    ps = [1e-9, 1e-3, 0.1, 0.5]
    m = len(case.base.edges)
    assert rj.sweep(case.asked, ps).unreliability == approx(
        [rj.solve(case.asked, p).unreliability for p in ps], rel=1e-11
    )
    assert rj.solve(case.asked, 0).unreliability == approx(
        float(replace(case, p=(0,) * m + case.p[m:]).unreliability()), rel=1e-12
    )
    found = rj.pairwise(case.graph)
    each = [rj.solve(case.graph, terminals=pair).unreliability for pair in found.labels]
    assert found.estimate.unreliability == approx(each, rel=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "method", ["monte_carlo", "splitting", thorough("contraction"), thorough("permutation")]
)
@pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")
def test_samplers_where_a_group_and_the_links_are_two_ways_to_fail(method):
    graph = rj.from_networkx(nx.complete_graph(6))
    graph = graph.replace(
        groups=[rj.Group("a", 0.02, [0, 1, 2]), rj.Group("b", 0.1, [2, 3, 4]), rj.Group("c", 1e-3, [5, 9])]
    )
    ps = [0.25] if method == "monte_carlo" else [0.25, 0.01, 0.97]
    for p in ps:
        truth = rj.solve(graph, p, method="exact")
        found = rj.solve(graph, p, method=method, key=KEY, rtol=0.05, confidence=0.999, max_seconds=20)
        assert holds(found, truth.unreliability) and found.rel_error < 0.1


@pytest.mark.thorough
def test_a_wide_network_with_few_groups_is_conditioned_on_them():
    """A clique fails at a node, and far more often at the one whose links share a duct, but for two."""
    graph = rj.from_networkx(nx.complete_graph(16)).replace(groups=[rj.Group("duct", 1e-3, range(13))])
    found = rj.solve(graph, 0.01, key=KEY)
    assert found.converged and found.unreliability == approx(1e-3 * 0.01**2, rel=0.015)


def test_the_cost_does_not_double_with_each_group():
    germany = rj.read("topohub:sndlib/germany50")
    local = local_groups(germany, 40, 0.01)
    assert rj.solve(local, 0.01).kind == "exact"
    row = rj.outages(local, 0.01, sources=[0], method="exact").estimate.unreliability[30]
    assert row == approx(rj.solve(local, 0.01, terminals=[0, 30]).unreliability, rel=1e-11)
    regional = regional_groups(germany, 200, 1e-5)
    found = rj.solve(regional, 1e-3)
    cuts = rj.cut_sets(regional, 1e-3, top=None, max_order=2)
    assert found.kind == "certified" and found.converged
    assert found.unreliability == approx(np.exp(cuts.log_probability).sum(), rel=0.02)


def test_what_cannot_take_groups_says_so():
    for call in (rj.polynomial, rj.bounds, lambda graph: rj.prepare(graph, "contraction")):
        with pytest.raises(ValueError, match="groups"):
            call(PAIR)
    with pytest.raises(ValueError, match="no groups"):
        rj.solve(PAIR.replace(groups=None), 0.1, p_group_fail=0.1)
    with pytest.raises(ValueError, match="group duct"):
        rj.frequency(PAIR.replace(groups=[rj.Group("duct", 0.1, [0])]), 0)
