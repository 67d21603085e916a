"""Cut sets and upgrades under a criterion, against trying everything."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY
from tests.criteria.brute_force import LIMITS, TWO_WAYS, Net, Truth, by_paths, nets
from tests.tolerance import approx


def as_parts(found, net):
    firsts = (0, len(net.edges), net.first_group)
    kinds = zip(found.links, found.nodes, found.groups, strict=True)
    return [tuple(first + i for first, own in zip(firsts, cut, strict=True) for i in own) for cut in kinds]


@settings(max_examples=80)
@given(nets(p=ANY_RARITY), LIMITS, st.booleans(), st.data())
def test_cut_sets_are_all_the_minimal_ones_in_order(net, limits, is_protected, data):
    targets = data.draw(st.lists(st.integers(1, net.num_nodes - 1), min_size=1, max_size=2, unique=True))
    paths = [net.within([0], target, limits) for target in targets]
    criterion = limits
    if is_protected and all(paths):
        criterion = rj.Protected([[links for links, _ in own] for own in paths])
    expected = Truth(net, by_paths(*paths)).cut_sets()

    def listed(**limit):
        return rj.cut_sets(net.graph, terminals=[0, *targets], criterion=criterion, **limit)

    found = listed(top=None)
    assert sorted(as_parts(found, net)) == sorted(expected) and found.complete
    for cut, cut_off in zip(as_parts(found, net), found.cut_off, strict=True):
        state = net.applied([part not in cut for part in range(len(net.p))])
        lost = [target for target, own in zip(targets, paths, strict=True) if not by_paths(own)(*state)]
        assert list(cut_off) == sorted(lost)
    assert listed(top=3).log_probability == approx(found.log_probability[:3], abs=1e-9)
    assert set(as_parts(listed(max_order=2), net)) == {cut for cut in expected if len(cut) <= 2}


def test_cut_sets_of_a_monotone_function():
    def works(state):
        return (state.edge_up[:4].sum() >= 3) | (state.edge_up[5] & state.node_up[4])

    truth = Truth(TWO_WAYS, lambda *up: works(rj.State(*map(np.array, up))))
    found = rj.cut_sets(TWO_WAYS.graph, criterion=rj.Custom(works, monotone=True), top=None)
    assert set(as_parts(found, TWO_WAYS)) == truth.cut_sets()
    with pytest.raises(ValueError, match="not monotone has no cut sets"):
        rj.cut_sets(TWO_WAYS.graph, criterion=rj.Custom(works))


def test_the_smallest_cuts_of_a_wide_grid_are_at_its_terminals():
    grid = rj.from_networkx(nx.grid_2d_graph(20, 20))
    found = rj.cut_sets(grid, 1e-3, terminals=[(5, 5), (14, 14)], criterion=rj.Within(hops=22), top=2)
    ends = [set.intersection(*(set(grid.edges[link]) for link in cut)) for cut in found.links]
    assert found.complete and sorted(map(list, ends)) == [[(5, 5)], [(14, 14)]]


RING = Net(
    5,
    ((0, 1), (1, 2), (2, 3), (3, 4), (4, 0)),
    (1.0, 2.0, 1.0, 3.0, 1.0),
    (0.01, 0.1, 0.02, 1e-4, 0.05) + (0.0,) * 5,
)
OFFERS = ((0, 2, 0.2, 1.0), (0, 3, 0.01, 4.5), (1, 2, 0.05, 2.0), (1, 3, 0.3, 0.5), (4, 2, 1e-3, 2.5))


def built(chosen):
    new = [OFFERS[i] for i in chosen]
    return replace(
        RING,
        edges=RING.edges + tuple(offer[:2] for offer in new),
        lengths=RING.lengths + tuple(offer[3] for offer in new),
        p=RING.p[:5] + tuple(offer[2] for offer in new) + RING.p[5:],
    )


@pytest.mark.parametrize("limits", [rj.Within(km=4.5), rj.Within(stretch=1.3), rj.Within(hops=2)], ids=str)
@pytest.mark.parametrize("is_searched", [False, True])
def test_upgrades_find_the_best_links(limits, is_searched, monkeypatch):
    def unserved(chosen):
        net = built(chosen)
        return float(
            sum(Truth(net, by_paths(net.within([0], node, limits))).unreliability for node in range(5)) / 5
        )

    if is_searched:
        monkeypatch.setattr("reljax._questions.upgrades.search.UpgradeSearch._full_choices", lambda *_: None)
    offers = [(u, v, p, {"length_km": km}) for u, v, p, km in OFFERS]
    found = rj.upgrades(RING.graph, sources=[0], candidates=offers, budget=2, criterion=limits)
    choices = [choice for size in range(3) for choice in itertools.combinations(range(5), size)]
    assert found.values[-1] == approx(min(map(unserved, choices)), 1e-9)
    assert found.values == approx([unserved(found.chosen[:k]) for k in range(len(found.values))], 1e-9)
    assert found.exhaustive != is_searched


def test_a_short_cut_that_would_do_harm_is_not_built():
    """With it, the stretch allows no other way from 0 to 2."""
    offers = [(0, 2, 0.2, {"length_km": 1}), (1, 2, 0.05, {"length_km": 2})]
    criterion = rj.Within(stretch=1.2)
    found = rj.upgrades(RING.graph, terminals=[0, 2], candidates=offers, budget=2, criterion=criterion)
    assert found.chosen == (1,) and found.values == approx([1 - 0.99 * 0.9, 1 - 0.99 * 0.995], 1e-9)


def test_upgrades_choose_protected_paths_anew():
    found = rj.upgrades(RING.graph, terminals=[0, 1], budget=1, criterion=rj.Protected())
    assert found.chosen == (0,) and found.values[-1] == approx(1e-4, 1e-9)


def test_a_new_link_takes_its_length_from_coordinates():
    graph = rj.read("topohub:sndlib/abilene")
    found = rj.upgrades(
        graph,
        0.01,
        terminals=["NYCMng", "CHINng"],
        candidates=[("NYCMng", "CHINng")],
        budget=1,
        criterion=rj.Within(km=1300),
    )
    assert found.values == approx([0.01, 1e-4], 1e-9)
    assert found.graph.length_km[-1] == approx(1145, 0.01)


@pytest.mark.parametrize(
    ("criterion", "candidate", "words"),
    [
        (rj.Within(km=5), (0, 2), "the candidate 0 - 2 has none"),
        (rj.Within(km=5), (0, 2, {"km": 1}), "no field 'km'"),
        (rj.Protected([[0]]), (0, 2), "lies on none of them"),
        (rj.Custom(lambda state: state.edge_up[0]), (0, 2), "written for the present ones"),
    ],
)
def test_upgrades_that_make_no_sense_are_refused(criterion, candidate, words):
    with pytest.raises(ValueError, match=words):
        rj.upgrades(RING.graph, terminals=[0, 1], candidates=[candidate], budget=1, criterion=criterion)


@pytest.mark.parametrize("criterion", [rj.Within(hops=1), rj.Protected()], ids=str)
def test_a_network_of_one_node_has_no_cut_sets(criterion):
    assert len(rj.cut_sets(rj.from_edges([], nodes=["a"]), 0.1, criterion=criterion)) == 0
