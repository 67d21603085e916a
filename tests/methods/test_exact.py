import random
from dataclasses import replace
from decimal import Decimal

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads

import reljax as rj
from reljax._graph.views import network_of
from reljax._structure.frontier import states, trees
from reljax._structure.frontier.masses import FloatMasses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import FrontierSearch, Limits
from reljax._structure.reductions import Block, PartStates
from tests.brute_force import ANY_RARITY, BRIDGE, Case, cases, log_of
from tests.marks import thorough
from tests.tolerance import approx

SEARCHABLE = cases(directed=False, p=ANY_RARITY) | cases(directed=True, p=ANY_RARITY)
K4 = Case(4, tuple(nx.complete_graph(4).edges), (0.1, 0.2, 0.3, 0.4, 0.5, 0.6))


def assert_exact(estimate, u):
    for side, truth in (("unreliability", u), ("reliability", 1 - u)):
        assert getattr(estimate, side) == approx(float(truth), rel=1e-12, abs=1e-307)
        assert getattr(estimate, f"log_{side}") == approx(log_of(truth), rel=1e-12, abs=1e-307)
    assert (estimate.kind, estimate.method, estimate.rel_error) == ("exact", "exact", 0)


@settings(max_examples=400)
@given(SEARCHABLE)
def test_solve_and_plans_agree_with_brute_force(x64, case):
    u = case.unreliability()
    nodes = {"p_node_fail": case.p_node_fail}
    for reduce in (True, False):
        assert_exact(
            rj.solve(
                case.graph, case.p_fail, terminals=case.terminals, method="exact", reduce=reduce, **nodes
            ),
            u,
        )
    assert_exact(
        rj.evaluate(rj.prepare(case.graph, "exact", terminals=case.terminals), case.p_fail, **nodes), u
    )


@jax.jit
def slopes(plan, p, p_node):
    return jax.grad(lambda p, p_node: rj.evaluate(plan, p, p_node_fail=p_node).unreliability, (0, 1))(
        p, p_node
    )


@settings(max_examples=60)
@given(
    cases(directed=False, nodes_fail=True, nodes=5, edges=8)
    | cases(directed=True, nodes_fail=True, nodes=5, edges=8)
)
def test_gradients_agree_with_brute_force(x64, case):
    largest = rj.prepare(rj.from_edges([(0, 1)] * 8, nodes=range(5)), "exact")
    plan = jax.tree.map(
        lambda leaf: leaf[0], rj.stack([rj.prepare(case.graph, "exact", terminals=case.terminals), largest])
    )
    m, n = len(case.edges), case.num_nodes
    edges, nodes = slopes(plan, np.pad(case.p_fail, (0, 8 - m)), np.pad(case.p_node_fail, (0, 5 - n)))
    np.testing.assert_allclose(edges, np.pad(case.slopes(), (0, 8 - m)), atol=1e-14)
    np.testing.assert_allclose(nodes, np.pad(case.slopes("p_node_fail"), (0, 5 - n)), atol=1e-14)


@pytest.mark.thorough
@pytest.mark.parametrize("field", ["unreliability", thorough("log_reliability")])
def test_check_grads_to_second_order(x64, field):
    plan = rj.prepare(K4.graph, "exact", terminals=[0, 3])
    run = jax.jit(lambda p: getattr(rj.evaluate(plan, p, p_node_fail=0.1), field))
    check_grads(run, (jnp.array(K4.p_fail),), order=2)


def test_the_second_derivative_at_zero():
    plan = rj.prepare(rj.from_networkx(nx.cycle_graph(5)), "exact")
    assert jax.grad(jax.grad(lambda p: rj.evaluate(plan, p).unreliability))(0.0) == 20


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 5, None]))
def test_joins_agree_with_a_plain_search(seed, num_terminals):
    rng = random.Random(seed)
    graph = rj.from_networkx(nx.connected_watts_strogatz_graph(14, 4, 0.5, seed=seed))
    network = network_of(graph, num_terminals and rng.sample(range(14), num_terminals))
    block = Block(network, [PartStates(1 - p, p) for p in (Decimal(rng.random()) for _ in network.ends)], {})
    search = OrderSearch(network, joins=False)
    branching = trees.tree(search.shape, rng).order
    assert any(isinstance(item, list) for item in branching)
    plain, joined = (
        FrontierSearch([(block, FloatMasses())], Limits()).run(p)[0] for p in (search.best.order, branching)
    )
    assert list(map(float, joined)) == approx(list(map(float, plain)), rel=1e-12)


@pytest.mark.thorough
def test_a_graph_of_small_treewidth_and_large_pathwidth(x64):
    graph = nx.complete_graph(3)
    faces = [(0, 1, 2)]
    for node in range(3, 1096):  # a stacked triangulation
        a, b, c = faces.pop(0)
        graph.add_edges_from([(node, a), (node, b), (node, c)])
        faces += [(a, b, node), (a, c, node), (b, c, node)]
    leaves = sum(degree == 3 for _, degree in graph.degree)
    graph = rj.from_networkx(graph)
    assert rj.solve(graph, 1e-20, method="exact").unreliability == approx(leaves * 1e-60, rel=1e-12)
    assert rj.evaluate(rj.prepare(graph, "exact"), 1e-20).unreliability == approx(leaves * 1e-60, rel=1e-12)


def test_states_are_never_merged_by_their_hash(monkeypatch):
    monkeypatch.setattr(states, "_GOLDEN", np.uint64(0))
    assert_exact(rj.solve(K4.graph, K4.p_fail, method="exact"), K4.unreliability())


def test_logs_survive_underflow_in_float32():
    plan = rj.prepare(rj.from_networkx(nx.dodecahedral_graph()), "exact")
    value, slope = jax.value_and_grad(lambda p: rj.evaluate(plan, p).log_unreliability)(1e-20)
    assert (value, slope) == approx((np.log(2e-59), 3e20), rel=1e-5)


def test_the_compiled_program_does_not_grow_with_the_graph():
    def size(length):
        plan = rj.prepare(rj.from_networkx(nx.circular_ladder_graph(length)), "exact")
        return (
            jax.jit(jax.grad(lambda p, plan: rj.evaluate(plan, p).reliability))
            .lower(0.1, plan)
            .as_text()
            .count("\n")
        )

    assert size(200) == size(5)


def test_refusals_name_a_method_that_fits():
    with pytest.raises(ValueError, match="'frontier'"):
        rj.solve(rj.from_networkx(nx.complete_graph(40)), 0.1, method="exact")
    with pytest.raises(ValueError, match="more than 3 states.*'frontier'"):
        rj.prepare(rj.from_networkx(nx.petersen_graph()), rj.Exact(max_states=3))
    cyclic = rj.from_edges(
        [("s", "a"), ("s", "b"), ("a", "b"), ("b", "a"), ("a", "t"), ("b", "t")], directed=True
    )
    with pytest.raises(ValueError, match="a -> b -> a.*'exact'"):
        rj.solve(cyclic, 0.1, terminals=["s", "t"], method="dag_paths", key=np.zeros(2, np.uint32))


def test_a_plan_without_node_failures_does_not_ignore_them():
    plan = rj.prepare(BRIDGE.graph, rj.Exact(node_failures=False), terminals=[0, 3])
    assert rj.evaluate(plan, BRIDGE.p_fail).unreliability == approx(
        float(replace(BRIDGE, terminals=(0, 3)).unreliability()), rel=1e-5
    )
    with pytest.raises(ValueError, match="node_failures=True"):
        rj.evaluate(plan, 0.1, p_node_fail=0.1)
    assert np.isnan(jax.jit(lambda plan: rj.evaluate(plan, 0.1, p_node_fail=0.1))(plan).reliability)
