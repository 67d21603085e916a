"""Every node at once, against enumeration and against solving for one node at a time."""

import warnings

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY, log_of
from tests.formats.samples import FILES, published
from tests.marks import thorough
from tests.service import Fed, fed, meshed
from tests.tolerance import approx

KEY = jax.random.key(0)
MESHES = [(kind, nodes_fail) for kind in ("undirected", "mixed", "directed") for nodes_fail in (False, True)]


def assert_exact(found, truth):
    assert found.estimate.kind == "exact" and found.estimate.converged.all()
    for side, values in (("unreliability", truth), ("reliability", [1 - x for x in truth])):
        assert getattr(found.estimate, side).tolist() == approx(
            list(map(float, values)), rel=1e-12, abs=1e-300
        )
        assert getattr(found.estimate, f"log_{side}").tolist() == approx(
            list(map(log_of, values)), rel=1e-12, abs=1e-13
        )


@settings(max_examples=200)
@given(fed(p=ANY_RARITY, edges=8), st.booleans())
def test_exact_at_any_rarity(case, reduce):
    assert_exact(rj.outages(case.graph, reduce=reduce), case.unserved())


@pytest.mark.parametrize(("kind", "nodes_fail"), MESHES)
def test_chains_and_spurs_on_a_core(kind, nodes_fail):
    for seed in range(6):
        case = meshed(seed, kind, nodes_fail)
        assert_exact(rj.outages(case.graph), case.unserved())


def derivatives(case, demand, hours):
    """The links' shares and the nodes' frequencies."""
    slopes = case.jacobian()
    p = np.array(case.p)
    m = len(case.edges)
    total = demand @ np.array(case.unserved(), float)
    return (p * (demand @ slopes))[:m] / (total or 1), slopes @ (8760 * p * (p < 1) / hours)


@settings(max_examples=60)
@given(fed(nodes=5, edges=7))
def test_shares_and_frequencies(case):
    demand = 1.0 + np.arange(case.num_nodes)
    hours = 2.0 + np.arange(len(case.p))
    m = len(case.edges)
    found = rj.outages(case.graph, demand=demand, repair_hours=hours[:m], node_repair_hours=hours[m:])
    shares, per_year = derivatives(case, demand, hours)
    assert found.link_share == approx(shares, abs=1e-12) and found.per_year == approx(per_year, abs=1e-9)
    assert found.unserved == approx(demand @ found.estimate.unreliability / demand.sum())


@pytest.mark.parametrize("method", [rj.Frontier(max_states=3), "factoring", "monte_carlo"], ids=str)
@pytest.mark.parametrize(("kind", "nodes_fail"), MESHES)
def test_every_number_is_within_its_error(method, kind, nodes_fail):
    for seed in range(4):
        graph = meshed(seed, kind, nodes_fail).graph.replace(repair_hours=5, node_repair_hours=50)
        with warnings.catch_warnings(action="ignore", category=rj.ConvergenceWarning):
            found = rj.outages(graph, method=method, key=KEY, rtol=0.3, atol=1e-3, confidence=0.9999)
        truth = rj.outages(graph)
        errors = 5 if method == "monte_carlo" else 1
        low, high = found.estimate.unreliability_interval
        assert np.all(
            (low <= truth.estimate.unreliability * (1 + 1e-12))
            & (truth.estimate.unreliability <= high * (1 + 1e-12))
        )
        assert found.unserved_interval[0] - 1e-12 <= truth.unserved <= found.unserved_interval[1] + 1e-12
        assert np.all(abs(found.link_share - truth.link_share) <= errors * found.link_share_error + 1e-9)
        assert np.all(abs(found.per_year - truth.per_year) <= errors * found.per_year_error + 1e-9)


@pytest.mark.parametrize(
    ("name", "p_node_fail"),
    [("topohub:sndlib/germany50", 0.002), pytest.param(FILES / "Kdl.gml", 0, marks=published)],
)
def test_a_backbone_agrees_with_two_terminals(name, p_node_fail):
    graph = rj.read(name).replace(p_fail=0.01, p_node_fail=p_node_fail)
    found = rj.outages(graph, sources=graph.nodes[:1])
    for i in (7, 23, 49):
        alone = rj.solve(graph, terminals=[graph.nodes[0], graph.nodes[i]], method="exact")
        assert found.estimate.unreliability[i] == approx(alone.unreliability, rel=1e-12)


def test_a_beam_holds_the_exact_values():
    graph = rj.from_networkx(nx.grid_2d_graph(8, 8))
    question = {"p_fail": 0.01, "sources": [(2, 3), (7, 7)]}
    found = rj.outages(graph, method="frontier", **question).estimate
    truth = rj.outages(graph, method="exact", **question).estimate.unreliability
    low, high = found.unreliability_interval
    assert found.kind == "certified" and found.converged.all() and np.all((low <= truth) & (truth <= high))


@pytest.mark.thorough
@pytest.mark.parametrize(("p", "method"), [(1e-4, "factoring"), (0.3, "monte_carlo")])
def test_too_wide_for_any_beam(p, method):
    graph = rj.from_networkx(nx.random_regular_graph(6, 300, 0))
    found = rj.outages(graph, p, sources=[0], key=KEY, atol=0, rtol=0.2).estimate
    assert found.method == method and found.converged.all()
    assert found.unreliability[1:] == approx(2 * p**6, rel=0.4)  # either end is cut off


@pytest.mark.thorough
@published
@pytest.mark.parametrize("name", ["Net6.inp", thorough("pglib_opf_case6470_rte.m")])
def test_a_utility_from_its_own_sources(name):
    graph = rj.read(FILES / name)
    found = rj.outages(graph, 1e-3).estimate
    assert found.converged.all() and found.kind != "statistical"
    for i in np.argsort(found.unreliability)[[2500, -1]]:
        alone = rj.solve(rj.with_sources(graph, terminals=[graph.nodes[i]]), 1e-3, rtol=1e-4)
        assert found.unreliability[i] == approx(alone.unreliability, rel=0.01, abs=1e-9)


def test_a_node_with_no_path_spoils_no_other_row():
    graph = rj.from_edges([("s", "a"), ("s", "a"), ("x", "y")])
    found = rj.outages(graph, 1e-200, sources=["s"], demand={"a": 1}, repair_hours=1)
    assert found.estimate.log_unreliability.tolist() == approx([-np.inf, 2 * np.log(1e-200), 0, 0])
    assert found.estimate.log_reliability[2] == -np.inf and found.per_year.tolist()[2:] == [0, 0]
    assert found.link_share == approx([1, 1, 0])


def test_out_of_time_it_says_so():
    graph = rj.from_networkx(nx.random_regular_graph(6, 300, 0))
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.outages(graph, 0.2, sources=[0], max_seconds=0.01).estimate
    assert found.converged[0] and not found.converged[1:].any()
    assert np.all(found.unreliability_interval[1][1:] > 2 * 0.2**6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sources": None}, "carries no sources"),
        ({"demand": 0}, "every demand is 0"),
        ({"atol": -1}, "atol"),
        ({"method": "splitting", "key": KEY}, "no row for each node"),
        ({"repair_hours": 3, "p_node_fail": 0.1}, "node_repair_hours"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        rj.outages(rj.from_edges([(0, 1)]), 0.1, **{"sources": [0]} | arguments)


@pytest.mark.parametrize(("kind", "nodes_fail"), MESHES[1:4])
def test_pairs_agree_with_two_terminals(kind, nodes_fail):
    graph = meshed(1, kind, nodes_fail).graph
    found = rj.pairwise(graph)
    n = graph.num_nodes
    alone = [rj.solve(graph, terminals=pair).unreliability for pair in found.labels]
    assert len(set(found.labels)) == n * (n - 1) // (1 if graph.directed else 2)
    assert found.estimate.unreliability == approx(np.array(alone), rel=1e-12)


def test_traffic_weighs_the_pairs():
    graph = rj.from_edges([("a", "b"), ("b", "c")]).replace(
        traffic=[("c", "a", 3), ("a", "b", 1), ("b", "b", 4)]
    )
    found = rj.pairwise(graph, [0.1, 0.2])
    assert found.labels == (("c", "a"), ("a", "b"), ("b", "b")) and found.unserved == approx(
        (3 * 0.28 + 0.1) / 8
    )
    assert found.link_share == approx(np.array([0.1 * (3 * 0.8 + 1), 0.2 * 3 * 0.9]) / 0.94)
    assert rj.pairwise(graph, [0.1, 0.2], pairs=[("b", "c")]).unserved == approx(0.2)


def test_a_chain_that_passes_nothing_either_way():
    edges = (5, 1), (3, 1), (0, 3), (3, 5), (0, 2), (5, 2), (1, 4), (0, 4)
    case = Fed(6, edges, (0.1,) * 8 + (0,) * 6, (5,), (True,) * 6 + (False,) * 2)
    assert_exact(rj.outages(case.graph), case.unserved())


def test_a_link_that_is_never_up_never_goes_down():
    found = rj.outages(rj.from_edges([(0, 1), (0, 1)]), [1, 0.01], sources=[0], repair_hours=10)
    assert found.per_year[1] == approx(8.76)


def test_a_bracket_near_1_is_rounded_outward():
    case = Fed(3, ((0, 1), (1, 2), (2, 0)), (1 - 1e-9,) * 3 + (0,) * 3, (0,))
    low, high = rj.outages(case.graph, method="factoring").estimate.reliability_interval
    assert low[1] <= 1 - case.unserved()[1] <= high[1]
