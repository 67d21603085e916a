"""`outage_size`, against the loss in every state."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._structure.cycle_space import CutOffDemand
from tests.brute_force import ANY_RARITY, states_of
from tests.criteria.brute_force import CAPACITIES, LIMITS, TWO_WAYS, Truth, by_paths, nets, unmet
from tests.criteria.test_drivers import assert_holds
from tests.formats.samples import FILES, published
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
SHARES = [0, 0.25, 0.5, 0.6, 1]
WEIGHTS = st.sampled_from([0, 1, 1, 2, 5])


def assert_sizes_hold(found, net, loss_in, reach=1):
    """`loss_in(edge_up, node_up)` is a share. `reach` is how many errors a frequency may be off."""
    for row, share in enumerate(found.thresholds.tolist()):
        truth = Truth(net, lambda *up, share=share: loss_in(*up) <= Fraction(str(share)))
        assert_holds(found.estimate, truth.unreliability, row)
        if found.per_year is not None:
            off = abs(found.per_year[row] - truth.per_year)
            assert off <= reach * found.per_year_error[row] + 1e-9 * truth.per_year
    states, unit = states_of(net.p)
    mean = float(sum(weight * Fraction(loss_in(*net.applied(up))) for up, weight in states) / unit)
    low, high = found.mean_interval
    assert low * (1 - 1e-7) <= mean <= high * (1 + 1e-7) + 1e-300 and found.converged


def lost_share(paths_by_row, weights):
    def loss_in(*up):
        lost = sum(
            weight for paths, weight in zip(paths_by_row, weights, strict=True) if not by_paths(paths)(*up)
        )
        return Fraction(lost, sum(weights))

    return loss_in


@pytest.mark.parametrize("method", ["auto", "exact", "enumeration"])
@settings(max_examples=20)
@given(nets(edges=6), st.sampled_from([(0,), (0, 1)]), st.booleans(), st.data())
def test_nodes_that_are_cut_off(method, net, sources, only_links_fail, data):
    m = len(net.edges)
    p = net.p[:m] + (0.0,) * net.num_nodes if only_links_fail else net.p[: net.first_group]
    if method == "exact" or only_links_fail:
        net = replace(net, p=p, two_way=None, groups=())
    weights = [1, *(data.draw(WEIGHTS) for _ in range(1, net.num_nodes))]
    found = rj.outage_size(
        net.graph, sources=sources, demand=weights, thresholds=SHARES, method=method, atol=0
    )
    assert_sizes_hold(found, net, lost_share([net.paths(sources, v) for v in range(net.num_nodes)], weights))
    assert found.total_demand == sum(weights) and (method != "exact" or found.estimate.kind == "exact")


@settings(max_examples=15)
@given(nets(p=ANY_RARITY, edges=6), st.none() | LIMITS, st.data())
def test_traffic_that_is_lost(net, limits, data):
    traffic = [(0, 1, 1), (net.num_nodes - 1, 0, data.draw(WEIGHTS)), (1, 1, 2)]
    found = rj.outage_size(net.graph.replace(traffic=traffic), criterion=limits, thresholds=SHARES, atol=0)
    paths = [net.within([u], v, limits) for u, v, _ in traffic]
    assert_sizes_hold(found, net, lost_share(paths, [volume for *_, volume in traffic]))


@settings(max_examples=15)
@given(nets(p=ANY_RARITY, nodes=4, edges=5), st.data())
def test_demand_that_is_shed(net, data):
    capacities = [data.draw(CAPACITIES) for _ in net.edges]
    demands = Counter({0: 0.1, 1: 0.1}) + Counter({net.num_nodes - 1: 0.2})
    demands = {node: round(demand, 1) for node, demand in demands.items()}
    graph = net.graph.replace(capacity=capacities, supply={0: 0.5})
    found = rj.outage_size(graph, sources=[0], demand=demands, criterion=rj.Flow(), thresholds=SHARES, atol=0)
    assert_sizes_hold(
        found, net, lambda *up: unmet(net, capacities, {0: 0.5}, demands, *up) / Fraction("0.4")
    )


def test_a_function_that_is_not_monotone():
    def is_served(state):
        return state.edge_up[:5] == state.edge_up[1:6]

    found = rj.outage_size(TWO_WAYS.graph, criterion=rj.Custom(is_served), thresholds=SHARES, atol=0)
    assert found.per_year is None
    assert_sizes_hold(
        found, TWO_WAYS, lambda *up: Fraction(int((~is_served(rj.State(*map(np.array, up)))).sum()), 5)
    )


@pytest.mark.parametrize("method", ["monte_carlo", rj.Enumeration(16)], ids=str)
def test_sampled_sizes_are_within_their_errors(method):
    asked = {"sources": [0], "thresholds": [0, 0.25], "key": KEY, "rtol": 0.1, "confidence": 0.9999}
    found = rj.outage_size(TWO_WAYS.graph, criterion=rj.Within(km=3), method=method, **asked)
    paths = [TWO_WAYS.within([0], node, rj.Within(km=3)) for node in range(5)]
    assert found.estimate.kind == "statistical"
    assert_sizes_hold(found, TWO_WAYS, lost_share(paths, [1] * 5), reach=4)


@given(st.integers(2, 12), st.integers(0, 2**32))
def test_labels_find_what_a_search_finds(n, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(n, size=(rng.integers(1, 2 * n), 2))
    demands = rng.integers(100, size=n)
    failed = np.array([rng.permutation(np.arange(-5, len(ends)).clip(-1))[:6] for _ in range(20)])
    for links, lost in zip(failed, CutOffDemand(ends, 0, demands).lost(failed), strict=True):
        left = nx.empty_graph(n)
        left.add_edges_from(np.delete(ends, links[links >= 0], axis=0).tolist())
        assert lost == demands.sum() - demands[list(nx.node_connected_component(left, 0))].sum()


KNOWN = {
    ("sndlib/germany50", 0.001): (1.1024948e-5, 4.0181473e-9, 1.0030181e-9, 1.003006e-9, 2.417632e-7),
    ("topozoo/TataNld", 0.001): (0.010123585, 1.725593e-5, 6.167098e-6, 6.093843e-6, 7.879452e-5),
    ("sndlib/cost266", 0.05): (0.029538794, 0.005547221, 0.00301076, 1.906786e-5, 0.001160563),
}


@pytest.mark.parametrize(("name", "p_fail"), KNOWN)
def test_known_sizes_are_certified(name, p_fail):
    """The known values are from another search, which dropped under 2e-11. They have seven digits."""
    graph = rj.read(f"topohub:{name}")
    found = rj.outage_size(
        graph, p_fail, sources=graph.nodes[:1], demand=1, thresholds=[0, 0.045, 0.105, 0.505], atol=0
    )
    low, high = np.column_stack([found.estimate.unreliability_interval, found.mean_interval])
    known = np.array(KNOWN[name, p_fail])
    assert np.all(low <= known * (1 + 1e-6) + 2e-11) and np.all(known * (1 - 1e-6) <= high)
    assert found.converged and found.estimate.kind == "certified"


def test_the_search_bounds_what_it_drops_of_the_frequency():
    graph = rj.read("topohub:sndlib/cost266").replace(p_fail=0.01, repair_hours=10, demand=1)
    found = rj.outage_size(graph, sources=graph.nodes[:1], thresholds=[0], rtol=0.3)
    exact = rj.frequency(graph).per_year
    assert 0 < abs(found.per_year[0] - exact) <= found.per_year_error[0] < exact


@pytest.mark.parametrize("runs", [1, thorough(40)])
def test_large_shortfalls_of_many_units_are_sampled_with_a_tilt(runs, monkeypatch):
    """Two unlike ways to lose much: many of 40 weak units, or the one strong line that carries them all."""
    monkeypatch.setattr("reljax._methods.states.enumeration_run.MOST_STATES", 64)
    graph = rj.from_edges([("units", "plant")] * 40 + [("plant", "town")])
    graph = graph.replace(p_fail=[0.05] * 40 + [2e-10], capacity=[1] * 40 + [50], repair_hours=24)
    graph = graph.replace(sources=["units"], demand={"town": 36})

    def chance(down):
        return math.comb(40, down) * 0.05**down * 0.95 ** (40 - down)

    # It is over 30% from 15 units down, and begins as one more goes down of the 26 that are up.
    truth = sum(map(chance, range(15, 41))) + 2e-10
    per_year = 8760 / 24 * (chance(14) * 26 * 0.05 / 0.95 + 2e-10)
    held = 0
    for key in jax.random.split(KEY, runs):
        found = rj.outage_size(graph, criterion=rj.Flow(), thresholds=[0.3], key=key, atol=0, rtol=0.1)
        low, high = found.estimate.unreliability_interval
        held += low[0] <= truth <= high[0]
        assert found.converged and "monte_carlo" in found.estimate.method
        assert found.estimate.unreliability[0] == approx(truth, 0.2)
        assert abs(found.per_year[0] - per_year) < 4 * found.per_year_error[0] < per_year
    assert held >= math.floor(0.85 * runs)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sources": [0], "pairs": [(0, 1)]}, "only one of them"),
        ({"sources": [0], "thresholds": [10]}, "thresholds"),
        ({"sources": [0], "thresholds": []}, "list of shares"),
        ({"sources": [0], "method": "factoring"}, "gives no sizes"),
        ({"sources": [0], "method": "exact"}, "without groups; use 'enumeration'"),
        ({"sources": [0], "criterion": rj.Flow(2), "demand": 1}, "no amount and no share"),
        ({"sources": [0], "criterion": rj.Flow()}, "needs the demand"),
    ],
)
def test_what_has_no_size_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        rj.outage_size(TWO_WAYS.graph.replace(capacity=1), **arguments)


def test_more_than_can_be_lost_never_is():
    """The source's own share is a fiftieth."""
    graph = rj.read("topohub:sndlib/germany50")
    asked = {"sources": graph.nodes[:1], "demand": 1, "method": "frontier", "atol": 0}
    found = rj.outage_size(graph, 1e-3, thresholds=[0.97, 0.98, 1], **asked)
    _, high = found.estimate.unreliability_interval
    assert high[0] > 1e-9 and high[1:].tolist() == [0, 0] and found.converged


@published
@pytest.mark.thorough
def test_the_test_system_of_1979():
    """The known values are from a convolution of the units, with sampled flows."""
    graph = rj.read(FILES / "rts79_links.csv", nodes=FILES / "rts79_nodes.csv")
    found = rj.outage_size(graph, criterion=rj.Flow(), key=KEY)
    assert found.converged and found.mean * found.total_demand == approx(14.70, 0.01)
    assert found.estimate.unreliability[[0, 4, 5]] == approx([0.0846, 0.0151, 0.00195], 0.015)


@published
@pytest.mark.thorough
def test_the_sizes_of_a_water_network_agree_with_its_nodes():
    graph = rj.with_rates(rj.read(FILES / "Net6.inp"), per_km_year=0.1, repair_hours=12)
    found = rj.outage_size(graph, key=KEY)
    assert found.converged and found.mean == approx(rj.outages(graph).unserved, 0.01)
    with_demand = [node for node, demand in zip(graph.nodes, graph.demand, strict=True) if demand]
    any_lost = rj.solve(rj.with_sources(graph, terminals=with_demand), key=KEY)
    assert found.estimate.unreliability[0] == approx(any_lost.unreliability, 0.01)


@pytest.mark.parametrize("method", ["exact", "enumeration"])
@pytest.mark.parametrize("total", [4000, 5000, 10**6])
def test_a_loss_of_just_a_small_threshold_is_not_over_it(method, total):
    graph = rj.from_edges([("s", "a"), ("s", "b")], p_fail=[0.1, 0.001]).replace(sources=["s"])
    found = rj.outage_size(graph, demand={"a": 1, "b": total - 1}, thresholds=[1 / total], method=method)
    assert found.estimate.unreliability == approx([0.001])
    traffic = rj.outage_size(graph, pairs=[("s", "a", 1), ("s", "b", total - 1)], thresholds=[1 / total])
    assert traffic.estimate.unreliability == approx([0.001])


@pytest.mark.thorough
def test_a_rare_loss_of_load_among_many_unlike_units():
    rng = np.random.default_rng(0)
    sizes = rng.integers(10, 400, 60)
    p_fail = rng.uniform(0.01, 0.1, 60)
    chances = np.ones(1)  # of each capacity that is up
    for size, p in zip(sizes, p_fail, strict=True):
        chances = p * np.pad(chances, (0, size)) + (1 - p) * np.pad(chances, (size, 0))
    shares = np.maximum(1 - np.arange(len(chances)) / 9206, 0)
    graph = rj.from_edges([("s", "t")] * 60, p_fail=p_fail).replace(
        capacity=sizes, sources=["s"], demand={"t": 9206}
    )

    found = rj.outage_size(graph, criterion=rj.Flow(), key=KEY, confidence=0.999, rtol=0.02)
    low, high = np.column_stack([found.estimate.unreliability_interval, found.mean_interval])
    truths = [*(chances[shares > share].sum() for share in found.thresholds), chances @ shares]
    assert found.converged and np.all((low <= truths) & (truths <= high))
    low, high = rj.solve(
        graph, criterion=rj.Flow(), key=KEY, confidence=0.999, rtol=0.02
    ).unreliability_interval
    assert low <= truths[0] <= high


def test_a_state_with_too_many_failures_for_the_labels_is_searched(monkeypatch):
    monkeypatch.setattr("reljax._questions.outage_size.losses.MOST_FAILED", 0)
    net = replace(TWO_WAYS, p=TWO_WAYS.p[:8] + (0.0,) * 5, groups=())
    found = rj.outage_size(net.graph, sources=[0], thresholds=SHARES, method="enumeration", atol=0)
    assert_sizes_hold(found, net, lost_share([net.paths([0], node) for node in range(5)], [1] * 5))
