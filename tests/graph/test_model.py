"""The failure model that a graph carries, and that every question takes it."""

import json
import warnings

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.brute_force import Case
from tests.tolerance import approx

PLAIN = rj.from_edges([("a", "b"), ("a", "b"), ("b", "c"), ("c", "a")], directed=True)
WHOLE = {
    "p_fail": [0.1, 0.2, 0.3, 1e-12],
    "repair_hours": [1, 2, 3, np.nan],
    "length_km": [5, np.nan, 7, 8],
    "two_way": [True, False, True, False],
    "p_node_fail": [0, 0.5, 0.25],
    "node_repair_hours": [np.nan, 4, 5],
    "demand": [0, 2, 3],
    "terminals": ("b", "c"),
    "sources": ("c", "a"),
    "traffic": (("a", "c", 2.5),),
}
GRAPH = PLAIN.replace(**WHOLE)
RING = Case(4, ((0, 1), (1, 2), (2, 3), (3, 0)), (0.1, 0.2, 0.3, 0.4), (0, 2), (0.05, 0.5, 0.0, 0.25))
CARRYING = RING.graph.replace(p_fail=RING.p_fail, p_node_fail=RING.p_node_fail, terminals=RING.terminals)


def assert_whole(graph):
    for name, values in WHOLE.items():
        np.testing.assert_equal(
            getattr(graph, name), values if isinstance(values, tuple) else np.array(values), name
        )


def test_replace_sets_keeps_and_takes_away():
    assert all(getattr(PLAIN, name) is None for name in WHOLE)
    assert_whole(GRAPH.replace())
    for name in WHOLE:
        assert [other for other in WHOLE if getattr(GRAPH.replace(**{name: None}), other) is None] == [name]
    changed = GRAPH.replace(length_km=2, p_node_fail={"c": 0.5}, traffic={("b", "a"): 1})
    assert (changed.length_km.tolist(), changed.p_node_fail.tolist()) == ([2] * 4, [0, 0, 0.5])
    assert changed.traffic == (("b", "a", 1),) and not changed.length_km.flags.writeable


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"p_node_fail": 1.5}, r"p_node_fail is 1.5.*\[0, 1\]"),
        ({"length_km": [1, 2, -3, 4]}, r"length_km\[2\] is -3"),
        ({"repair_hours": np.inf}, "finite"),
        ({"demand": [1, 2]}, "has 3 nodes"),
        ({"demand": np.nan}, "demand is nan"),
        ({"demand": {"z": 1}}, "unknown node 'z'"),
        ({"two_way": [0, 1, 2, 0]}, "True or False"),
        ({"two_way": True, "directed": False}, "directed=True"),
        ({"sources": "a"}, "list of node labels"),
        ({"traffic": [("a", "b")]}, "label, label, volume"),
        ({"traffic": [("a", "b", -1)]}, "not negative"),
        ({"lenght_km": 1}, "no field 'lenght_km'.*length_km"),
    ],
)
def test_replace_checks(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PLAIN.replace(**fields)


def test_it_survives_networkx_and_the_files_that_networkx_writes(write):
    assert_whole(rj.from_networkx(rj.to_networkx(GRAPH)))
    assert_whole(
        rj.read(write(json.dumps(nx.node_link_data(rj.to_networkx(GRAPH), edges="edges")), "g.json"))
    )


def test_an_attribute_that_means_something_else_is_left_out_with_a_note():
    flow = nx.path_graph(2)
    nx.set_node_attributes(flow, {0: -5, 1: 5}, "demand")
    nx.set_edge_attributes(flow, 0.5, "p_fail")
    graph = rj.from_networkx(flow)
    assert graph.demand is None and graph.p_fail is None and "'demand'" in graph.notes[0]


def test_it_survives_a_stack_beside_a_graph_without_it():
    other = rj.from_edges([(i, i + 1) for i in range(6)], directed=True, p_fail=0.5)
    first, second = (jax.tree.map(lambda x, i=i: x[i], rj.stack([GRAPH, other])).replace() for i in range(2))
    assert_whole(first)
    assert not second.two_way.any() and not second.p_node_fail.any() and np.isnan(second.length_km).all()


def test_rates_give_the_share_of_time_under_repair():
    graph = rj.with_rates(GRAPH, per_year=[1, 2, 0, 0], per_km_year=0.5, repair_hours=10)
    assert graph.p_fail == approx([x / (8760 + x) for x in (35, 20, 35, 40)], rel=1e-15)
    assert graph.repair_hours.tolist() == [10] * 4 and graph.sources == ("c", "a")
    assert "1 link(s) have no length" in graph.notes[0]
    assert rj.with_rates(graph, repair_hours=20).p_fail[0] == approx(70 / 8830)
    assert rj.with_rates(graph, per_year=876, repair_hours=None).p_fail[0] == 0.5


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"per_km_year": 1, "repair_hours": 1}, "needs lengths"),
        ({"repair_hours": 1}, "pass per_year or per_km_year"),
        ({"per_year": 1, "repair_hours": None}, "--repair-hours"),
        ({"per_year": -1, "repair_hours": 1}, "per_year is -1"),
        ({"per_year": [1, 2], "repair_hours": 1}, "4 edges"),
    ],
)
def test_rates_are_checked(rates, message):
    with pytest.raises(ValueError, match=message):
        rj.with_rates(PLAIN, **rates)


def test_drivers_and_plans_take_the_nodes_that_a_graph_carries():
    truth = float(RING.unreliability())
    plan = rj.prepare(CARRYING, "exact")
    assert rj.solve(CARRYING).unreliability == approx(truth, rel=1e-12)
    assert rj.sweep(CARRYING, [RING.p_fail] * 4).unreliability == approx([truth] * 4, rel=1e-12)
    assert rj.importance(CARRYING).birnbaum == approx(RING.slopes(), rel=1e-12)
    assert float(jax.jit(rj.evaluate)(plan).unreliability) == approx(truth)
    found = rj.gradient(plan, RING.p_fail, of="unreliability")
    assert found.nodes is None and found.edges.tolist() == approx(RING.slopes(), rel=1e-5)
    perfect = rj.solve(CARRYING, p_node_fail=0).unreliability
    assert perfect == approx(0.28 * 0.58) and float(rj.evaluate(plan, p_node_fail=0).unreliability) == approx(
        perfect
    )
    plans = rj.stack([plan, rj.prepare(CARRYING.replace(p_node_fail=None), "exact")])
    assert rj.evaluate(plans).unreliability.tolist() == approx([truth, perfect])


def test_a_plan_that_cannot_take_them_refuses():
    plan = rj.prepare(
        rj.from_edges([(0, 1), (1, 2)], directed=True).replace(p_node_fail=0.1), "dag_paths", terminals=[0, 2]
    )
    with pytest.raises(ValueError, match="node"):
        rj.evaluate(plan, 0.5, key=jax.random.key(0))


@pytest.mark.parametrize("count", [rj.polynomial, lambda graph: rj.bounds(graph).lower])
def test_counting_links_says_that_it_takes_nodes_as_perfect(count):
    graph = rj.with_rates(RING.graph, per_year=[1, 2, 3, 4], repair_hours=1)
    with pytest.warns(Warning, match="taken as perfect"):
        assert count(graph.replace(p_node_fail=0.1)).counts == (0, 0, 0, 4, 1)
    with warnings.catch_warnings(action="error"):
        count(graph.replace(p_node_fail=0))
