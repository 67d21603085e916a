import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._questions.upgrades.search import UpgradeSearch
from tests.brute_force import cases
from tests.marks import thorough
from tests.service import fed
from tests.tolerance import approx
from tests.upgrading import offer

PATH = rj.from_edges([("a", "b"), ("b", "c")], p_fail=0.1)


@pytest.fixture
def searching(monkeypatch):
    """As if the choices were too many to try."""
    monkeypatch.setattr(UpgradeSearch, "_full_choices", lambda self, most: None)


def new_links(data, num_nodes):
    node = st.integers(0, num_nodes - 1)
    return data.draw(st.lists(st.tuples(node, node, st.sampled_from([0, 1e-6, 0.2])), min_size=2, max_size=4))


@settings(max_examples=40)
@given(cases(nodes=5, edges=5), st.data())
def test_the_unreliability_against_brute_force(case, data):
    links = new_links(data, case.num_nodes)

    def value(choice):
        edges = tuple(links[i][:2] for i in choice)
        p_fail = tuple(links[i][2] for i in choice)
        return float(
            replace(case, edges=(*case.edges, *edges), p_fail=(*case.p_fail, *p_fail)).unreliability()
        )

    found = rj.upgrades(
        case.graph,
        case.p_fail,
        candidates=links,
        budget=2,
        terminals=case.terminals,
        p_node_fail=case.p_node_fail,
    )
    assert found.exhaustive and found.converged
    assert found.values == approx([value(found.chosen[:i]) for i in range(len(found.chosen) + 1)])
    assert found.values[-1] == approx(min(map(value, itertools.combinations(range(len(links)), 2))))


@settings(max_examples=25)
@given(fed(nodes=4, edges=4), st.data())
def test_the_unserved_demand_against_brute_force(case, data):
    links = new_links(data, case.num_nodes)
    m = len(case.edges)
    demand = np.arange(1, case.num_nodes + 1)

    def value(i):
        two_way = None if case.two_way is None else (*case.two_way, any(case.two_way))
        grown = replace(
            case,
            edges=(*case.edges, links[i][:2]),
            p=(*case.p[:m], links[i][2], *case.p[m:]),
            two_way=two_way,
        )
        return demand @ np.array(grown.unserved(), float) / demand.sum()

    found = rj.upgrades(case.graph, candidates=links, budget=1, demand=demand)
    assert found.objective == "unserved"
    assert found.values[-1] == approx(min(map(value, range(len(links)))))


@pytest.mark.parametrize("has_costs", [False, True])
@pytest.mark.parametrize("objective", ["unreliability", "unserved", "traffic"])
@pytest.mark.parametrize("seed", [0, thorough(1), thorough(2)])
def test_the_search_comes_near_the_best_choice(seed, objective, has_costs, searching):
    asked = offer(seed, objective, has_costs, nodes=8, count=9)
    found = asked.upgrades()
    assert not found.exhaustive and asked.costs[list(found.chosen)].sum() <= asked.budget
    assert found.values[-1] == approx(asked.value(found.chosen))
    assert found.values[-1] <= 1.05 * asked.best()


def test_two_links_that_help_only_together(searching):
    """A second route through a node that has no link yet, among many twins that each help a little."""
    graph = rj.from_edges(nx.path_graph(30).edges, nodes=range(31), p_fail=0.001)
    links = [*graph.edges, (0, 30), (30, 29)]
    found = rj.upgrades(graph, candidates=links, budget=2, terminals=[0, 29])
    assert sorted(found.chosen) == [29, 30]
    assert found.values[-1] == approx((1 - 0.999**29) * (1 - 0.999**2))


def test_pieces_are_joined_though_no_one_link_does_it(searching):
    apart = rj.from_edges([(0, 1), (2, 3), (4, 5), (6, 7)], p_fail=0.1)
    found = rj.upgrades(apart, candidates=[(0, 1), (2, 3), (1, 2), (3, 4), (4, 5), (5, 6)], budget=3)
    assert sorted(found.chosen) == [2, 3, 5] and found.values == approx([1, 1, 1, 1 - 0.9**7])


def test_a_dear_link_can_beat_the_cheap_ones(searching):
    graph = rj.from_edges(nx.path_graph(12).edges, p_fail=0.001)
    found = rj.upgrades(graph, candidates=[(0, 1), (0, 11)], costs=[0.1, 10], budget=10)
    assert found.chosen == (1,)


def test_a_second_link_gains_by_its_birnbaum_importance():
    graph = rj.from_networkx(nx.petersen_graph()).replace(p_fail=np.geomspace(1e-4, 0.2, 15))
    gains = rj.importance(graph).birnbaum * graph.p_fail * (1 - graph.p_fail)
    found = rj.upgrades(graph, budget=1)
    assert found.chosen == (gains.argmax(),) and -np.diff(found.values) == approx([gains.max()])


def test_coordinates_add_short_new_links():
    graph = rj.read("topohub:sndlib/polska")
    found = rj.upgrades(graph, 0.01, budget=0)
    pairs = [frozenset(link[:2]) for link in found.candidates]
    m = graph.num_edges
    assert pairs[:m] == list(map(frozenset, graph.edges)) and len(set(pairs)) == len(pairs) > m
    assert found.chosen == () and len(found.values) == 1


def test_a_new_link_is_in_no_group():
    ducted = PATH.replace(groups=[rj.Group("duct", 0.5, links=[0])], repair_hours=[4, 6])
    found = rj.upgrades(ducted, budget=1)
    assert found.values == approx([1 - 0.45 * 0.9, 1 - (1 - 0.55 * 0.1) * 0.9])
    assert found.graph.edges[-1] == ("a", "b") and found.graph.repair_hours.tolist() == [4, 6, 4]


def test_a_link_that_adds_nothing_is_not_bought():
    assert rj.upgrades(PATH, terminals=["a", "b"], budget=2).chosen == (0,)


def test_out_of_time_it_says_so():
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.upgrades(rj.read("topohub:sndlib/germany50"), 0.01, budget=5, max_seconds=1e-3)
    assert not found.converged and len(found.values) == len(found.chosen) + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"candidates": [("a", "z")]}, "'z'"),
        ({"candidates": ["ab"]}, "list of"),
        ({"candidates": [("a", "c", 2)]}, "p_fail"),
        ({"costs": [1, 2, 3]}, "costs"),
        ({"costs": -1}, "costs"),
        ({"budget": -1}, "budget"),
        ({"objective": "profit"}, "unserved"),
        ({"objective": "unserved"}, "sources"),
        ({"objective": "traffic", "terminals": ["a", "b"]}, "takes no terminals"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        rj.upgrades(PATH, **{"budget": 1} | arguments)


@pytest.mark.parametrize("terminals", ["AC", "CA"])
def test_a_source_that_is_a_terminal_must_be_up(terminals):
    graph = rj.from_edges([("A", "C"), ("B", "C")], p_fail=0.01)
    graph = graph.replace(p_node_fail={"A": 0.1, "B": 0.1}, sources=["A", "B"], terminals=list(terminals))
    truth = 1 - 0.9 * (1 - 0.01 * (1 - 0.9 * 0.99))
    assert rj.solve(rj.with_sources(graph)).unreliability == approx(truth)
    assert rj.upgrades(graph, budget=0).values == approx([truth])


def test_tiny_gains_count_in_a_network_that_starts_apart():
    apart = rj.from_edges([(0, 1), (2, 3)], p_fail=0)
    assert rj.upgrades(apart, candidates=[(1, 2, 1e-13), (0, 3, 1e-15)], budget=1).chosen == (1,)


def test_three_links_that_help_only_together(searching):
    graph = rj.from_edges([(0, 1)], nodes=range(4), p_fail=0.5)
    links = [*[(0, 1, 0.9)] * 6, (0, 2, 0), (2, 3, 0), (3, 1, 0)]
    assert rj.upgrades(graph, candidates=links, budget=3, terminals=[0, 1]).values[-1] == 0
