"""`Flow`, against the max-flow min-cut theorem in every state."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY
from tests.criteria.brute_force import CAPACITIES, TWO_WAYS, Truth, nets, unmet
from tests.criteria.test_decisions import as_parts
from tests.criteria.test_drivers import assert_holds, assert_rows_hold
from tests.marks import thorough
from tests.tolerance import approx

AMOUNTS = st.sampled_from([0.1, 0.3, 1.0, 1.3])
METHODS = ["factoring", "enumeration"]


def carrying(net, capacities, sources, demands, spare=0):
    return Truth(net, lambda *up: unmet(net, capacities, sources, demands, *up) <= spare)


@pytest.mark.parametrize("method", ["factoring", thorough("enumeration")])
@settings(max_examples=12)
@given(nets(p=ANY_RARITY, nodes=4, edges=6), st.data())
def test_each_pair_carries_its_own_traffic(method, net, data):
    capacities = [data.draw(CAPACITIES) for _ in net.edges]
    traffic = [(0, 1, data.draw(AMOUNTS)), (net.num_nodes - 1, 0, data.draw(AMOUNTS))]
    graph = net.graph.replace(capacity=[1.0, *capacities[1:]], traffic=traffic)
    truths = [carrying(net, [1.0, *capacities[1:]], {u: None}, {v: volume}) for u, v, volume in traffic]
    assert_rows_hold(rj.pairwise(graph, criterion=rj.Flow(), method=method, atol=0), truths)
    assert_holds(
        rj.solve(graph, terminals=[0, 1], criterion=rj.Flow(), method=method), truths[0].unreliability
    )


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=30)
@given(nets(p=ANY_RARITY, nodes=4, edges=6), st.sampled_from([None, 0.5]), st.booleans(), st.data())
def test_all_the_demand_is_met_at_once(method, net, share, is_merged, data):
    capacities = [data.draw(CAPACITIES) for _ in net.edges]
    supplies = {0: data.draw(AMOUNTS), 1: data.draw(CAPACITIES)}
    demands = {node: data.draw(st.sampled_from([0, 0.1, 0.2])) for node in range(net.num_nodes)} | {1: 0.1}
    graph = net.graph.replace(capacity=capacities, sources=[0, 1], supply=supplies, demand=demands)
    spare = sum(Fraction(str(demand)) for demand in demands.values()) / 2 if share else 0
    found = rj.solve(
        rj.with_sources(graph) if is_merged else graph, criterion=rj.Flow(share=share), method=method
    )
    assert_holds(found, carrying(net, capacities, supplies, demands, spare).unreliability)


CAPACITY = [2, 1.5, 1, 0.5, None, 1, 1, 0.7]
SUPPLIED = TWO_WAYS.graph.replace(capacity=CAPACITY, sources=[0], demand={3: 1.7, 2: 0.5})
TRUTH = carrying(TWO_WAYS, CAPACITY, {0: None}, {3: 1.7, 2: 0.5})


def test_importance_frequency_and_cut_sets_find_the_bottlenecks():
    found = rj.importance(SUPPLIED, criterion=rj.Flow())
    expected = [float(TRUTH.slope(link)) for link in range(8)]
    assert np.all(abs(found.birnbaum - expected) <= found.birnbaum_error + 1e-12) and found.estimate.converged
    assert rj.frequency(SUPPLIED, criterion=rj.Flow()).per_year == approx(TRUTH.per_year, 1e-9)

    cuts = rj.cut_sets(SUPPLIED, criterion=rj.Flow(), top=None)
    assert set(as_parts(cuts, TWO_WAYS)) == TRUTH.cut_sets()
    # Without the link from 1 to 3, only 1.5 reaches the node 3. The node 2 is on the near side of that.
    assert cuts.cut_off[cuts.links.index((1,))] == (3,)


@pytest.mark.parametrize("method", ["exact", thorough("enumeration")])
def test_a_plan_and_its_gradient(method):
    plan = rj.prepare(SUPPLIED, method, criterion=rj.Flow())
    slopes = jax.grad(lambda p: rj.evaluate(plan, p).unreliability)(SUPPLIED.p_fail)
    assert slopes == approx([float(TRUTH.slope(link)) for link in range(8)], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_a_flow_that_just_meets_the_demand_meets_it(method, scale):
    graph = rj.from_edges([(0, 1)] * 3).replace(capacity=scale * np.array([0.1, 0.2, 0.3 - 1e-7]))
    found = rj.solve(graph, [0.1, 0.1, 0.5], criterion=rj.Flow(0.3 * scale), method=method)
    assert found.unreliability == approx(0.5 * 0.19 + 0.5 * 0.01, 1e-9)


def test_merged_sources_keep_their_own_supplies():
    """The large one has a thin link, and the small one a thick link."""
    graph = rj.from_edges([("large", "town"), ("small", "town"), ("large", "town")])
    graph = graph.replace(capacity=[1, 9, 3], supply={"large": 9, "small": 1}, demand={"town": 4})
    fed = rj.with_sources(graph, ["large", "small"])
    assert fed.num_nodes == 2
    assert rj.solve(fed, 0.1, criterion=rj.Flow()).unreliability == approx(1 - 0.9 * 0.99, 1e-9)


def test_an_amount_between_named_terminals_takes_no_heed_of_the_demand():
    graph = rj.from_edges([(0, 1)] * 2).replace(capacity=2, sources=[0], demand={1: 1})
    assert rj.solve(graph, 0.1, terminals=[0, 1], criterion=rj.Flow(3)).unreliability == approx(0.19)
    assert rj.solve(graph, 0.1, terminals=[0, 1], criterion=rj.Flow()).unreliability == approx(0.01)


def test_upgrades_widen_the_bottleneck():
    net = replace(TWO_WAYS, p=(0.01,) * 8 + (0.0,) * 5, groups=())
    graph = net.graph.replace(capacity=CAPACITY, sources=[0], demand={3: 1.7, 2: 0.5})
    offers = [(0, 3, 0.01, 0.1), (0, 3, 0.1, 1.0), (1, 3, 0.01, 1.5), (0, 2, 0.01, 5.0)]

    def with_links(chosen):
        new = [offers[i] for i in chosen]
        built = replace(net, edges=net.edges + tuple(offer[:2] for offer in new))
        built = replace(built, p=net.p[:8] + tuple(offer[2] for offer in new) + net.p[8:])
        return float(
            carrying(built, CAPACITY + [offer[3] for offer in new], {0: None}, {3: 1.7, 2: 0.5}).unreliability
        )

    candidates = [(u, v, p, {"capacity": capacity}) for u, v, p, capacity in offers]
    found = rj.upgrades(graph, candidates=candidates, budget=1, criterion=rj.Flow())
    assert found.objective == "unreliability" and found.graph.capacity[-1] == offers[found.chosen[0]][3]
    assert found.values[-1] == approx(min(map(with_links, itertools.combinations(range(4), 1))), 0.01)


@pytest.mark.parametrize("side", [12, thorough(20)])
def test_three_units_across_a_grid(side):
    """To leading order it fails if two of the four links at either end do."""
    grid = rj.from_networkx(nx.grid_2d_graph(side, side)).replace(capacity=1)
    ends = [(side // 4,) * 2, (side - 1 - side // 4,) * 2]
    found = rj.solve(grid, 1e-4, terminals=ends, criterion=rj.Flow(3))
    low, high = found.unreliability_interval
    assert found.converged and found.kind == "certified" and low <= 1.1999e-7 and high >= 1.1998e-7


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rj.outages(SUPPLIED, criterion=rj.Flow()), "who is shed is a policy; use outage_size"),
        (lambda: rj.solve(SUPPLIED.replace(capacity=None), criterion=rj.Flow()), "needs capacities"),
        (lambda: rj.solve(SUPPLIED.replace(capacity=math.inf), criterion=rj.Flow(1)), "needs capacities"),
        (lambda: rj.solve(SUPPLIED, criterion=rj.Flow(3)), "the whole demand is 2.2"),
        (lambda: rj.solve(SUPPLIED, terminals=[1, 3], criterion=rj.Flow()), "how much must flow from 1 to 3"),
        (
            lambda: rj.pairwise(SUPPLIED, pairs=[(0, 3)], criterion=rj.Flow()),
            "how much must flow from 0 to 3",
        ),
        (lambda: SUPPLIED.replace(capacity=-1), "must not be negative"),
        (lambda: SUPPLIED.replace(capacity=[math.nan, *range(7)]), "or unknown; for no limit give None"),
        (lambda: rj.Flow(0), "asks for nothing"),
        (lambda: rj.Flow(1, share=0.5), "not both"),
    ],
)
def test_what_flow_cannot_judge_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


UNLIKE = rj.from_edges([("large", "town"), ("small", "town")], p_fail=[0.1, 0.01]).replace(
    sources=["large", "small"], supply={"large": 10, "small": 1}, demand={"town": 5}, capacity=10
)


@pytest.mark.parametrize(("supplies", "best", "after"), [((10, 1), 0, 0.01), ((1, 10), 1, 1e-4)])
def test_a_second_link_starts_at_its_own_merged_source(supplies, best, after):
    fed = rj.with_sources(UNLIKE.replace(supply=dict(zip(UNLIKE.sources, supplies, strict=True))))
    found = rj.upgrades(fed, budget=1, criterion=rj.Flow())
    assert found.chosen == (best,) and found.values[-1] == approx(after)


def test_merged_sources_keep_their_shares_of_a_new_supply():
    fed = rj.with_sources(UNLIKE)
    for factor, unreliability in ((1, 0.1), (1.01, 0.1), (5, 0.001)):
        scaled = fed.replace(supply=fed.supply * factor)
        assert rj.solve(scaled, criterion=rj.Flow()).unreliability == approx(unreliability)
    with pytest.raises(ValueError, match="merged"):
        rj.solve(rj.from_networkx(rj.to_networkx(fed)), criterion=rj.Flow())


@pytest.mark.parametrize("spurs", [[], [("s", "spur")]])
def test_named_terminals_each_get_the_amount(spurs):
    graph = rj.from_edges([("s", "x")] * 2 + [("s", "y")] * 2 + spurs, p_fail=0.1)
    graph = graph.replace(capacity=10, sources=["s"], demand={"x": 10, "y": 10})
    named = rj.with_sources(graph, terminals=["x", "y"])
    assert rj.solve(named, criterion=rj.Flow(15)).unreliability == approx(1 - 0.9**4)
    assert rj.solve(rj.with_sources(graph), criterion=rj.Flow(15)).unreliability == approx(1 - 0.99**2)


def test_a_source_never_sends_more_than_its_supply():
    found = rj.pairwise(UNLIKE, pairs=[("small", "town", 2), ("town", "small", 2)], criterion=rj.Flow())
    assert found.estimate.unreliability == approx([1, 0.01])


@pytest.mark.parametrize("amount", [None, 25])
@pytest.mark.parametrize(("terminals", "unreliability"), [(["a", "b"], 0.109), (["b"], 0.1), (["a"], 0.01)])
def test_a_terminal_may_be_a_source_with_too_little(amount, terminals, unreliability):
    graph = rj.from_edges([("P", "a"), ("P", "b")], p_fail=[0.01, 0.1]).replace(
        capacity=100, sources=["P", "b"]
    )
    graph = graph.replace(supply={"P": 100, "b": 5}, demand={"a": 50, "b": 30})
    found = rj.solve(rj.with_sources(graph, terminals=terminals), criterion=rj.Flow(amount))
    assert found.unreliability == approx(unreliability)


def test_one_answer_does_not_pass_for_all_the_traffic():
    graph = rj.from_edges([(0, 1), (1, 2)]).replace(capacity=5, traffic=[(0, 1, 1), (0, 2, 1), (1, 2, 9)])
    with pytest.raises(ValueError, match="only the first node's traffic"):
        rj.solve(graph, 0.1, criterion=rj.Flow())
