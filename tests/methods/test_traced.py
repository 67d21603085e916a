"""Graphs that are made or changed under `jit`, with masks anywhere, against enumeration."""

from dataclasses import replace
from functools import cache

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.experimental.sparse import BCOO

import reljax as rj
from reljax._kernels.min_cut import terminal_min_cut
from tests.brute_force import BRIDGE, cases
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

KEY = jax.random.key(0)
EDGE_SLOTS = 12
NODE_SLOTS = 7


class Scattered:
    """A case in random slots. The edges that are masked have wild ends and probabilities."""

    def __init__(self, case, seed=0):
        rng = np.random.default_rng(seed)
        self.edges = np.sort(rng.permutation(EDGE_SLOTS)[: len(case.edges)])
        self.nodes = np.sort(rng.permutation(NODE_SLOTS)[: case.num_nodes])
        ends = rng.integers(-3, 20, (EDGE_SLOTS, 2))
        ends[self.edges] = self.nodes[np.reshape(case.edges, (-1, 2)).astype(int)]
        self.arrays = (
            *ends.T,
            np.isin(range(EDGE_SLOTS), self.edges),
            np.isin(range(NODE_SLOTS), self.nodes),
        )
        self.p_fail = np.full(EDGE_SLOTS, 0.77, np.float32)
        self.p_fail[self.edges] = case.p_fail
        self.p_node_fail = np.full(NODE_SLOTS, 0.77, np.float32)
        self.p_node_fail[self.nodes] = case.p_node_fail or 0
        # A terminal may be named twice, so every case has as many.
        self.terminals = np.resize(self.nodes[list(case.terminals or range(case.num_nodes))], NODE_SLOTS)


def graph_of(arrays, directed=False):
    senders, receivers, edge_mask, node_mask = arrays
    return rj.from_arrays(
        senders, receivers, NODE_SLOTS, edge_mask=edge_mask, node_mask=node_mask, directed=directed
    )


@cache
def estimator(method, directed=False):
    @jax.jit
    def estimate(arrays, terminals, p_fail, p_node_fail):
        plan = rj.prepare(graph_of(arrays, directed), method, terminals=terminals)
        return rj.evaluate(
            plan, p_fail, p_node_fail=None if method == "permutation" else p_node_fail, key=KEY
        )

    return estimate


def assert_holds(estimate, truth):
    """Within five standard errors, as a 95% interval reaches two."""
    low, high = estimate.unreliability_interval
    assert abs(estimate.unreliability - truth) <= 1.25 * (high - low) + 1e-5 * truth
    assert high - low < 0.05


@pytest.mark.parametrize(
    ("method", "directed"),
    [
        ("subsets", False),
        pytest.param("monte_carlo", False, marks=pytest.mark.both_forms),
        thorough_in_both_forms("monte_carlo", True),
        thorough_in_both_forms("permutation", False),
    ],
)
@settings(max_examples=40)
@given(data=st.data(), seed=st.integers(0, 99))
def test_a_traced_graph_agrees_with_enumeration(method, directed, data, seed):
    case = data.draw(cases(directed=directed, nodes_fail=False if method == "permutation" else None, edges=8))
    slots = Scattered(case, seed)
    found = estimator(method, directed)(slots.arrays, slots.terminals, slots.p_fail, slots.p_node_fail)
    assert_holds(found, float(case.unreliability()))


@pytest.mark.parametrize("method", ["subsets", "monte_carlo", thorough("permutation")])
def test_what_is_out_of_range_gives_nan(method):
    slots = Scattered(BRIDGE)

    def found(arrays=slots.arrays, terminals=slots.terminals):
        return estimator(method)(arrays, terminals, slots.p_fail, slots.p_node_fail)

    assert found().converged
    for index in (-1, NODE_SLOTS, 2**31 - 1):
        senders = slots.arrays[0].copy()
        senders[slots.edges[2]] = index
        for estimate in (
            found((senders, *slots.arrays[1:])),
            found(terminals=np.r_[slots.terminals[1:], index]),
        ):
            assert np.isnan(estimate.reliability) and not estimate.converged
    masked_node = np.argmin(slots.arrays[3])
    assert np.isnan(found(terminals=np.r_[slots.terminals[1:], masked_node]).reliability)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["subsets", "monte_carlo", "permutation"])
def test_gradients_in_a_scan_of_a_vmap(method):
    family = [Scattered(BRIDGE, seed) for seed in range(4)]
    rows = jax.tree.map(lambda *leaves: np.stack(leaves), *((each.arrays, each.p_fail) for each in family))

    def slopes(arrays, p_fail):
        def unreliability(p):
            plan = rj.prepare(graph_of(arrays).replace(p_fail=p), method)
            return rj.evaluate(plan, key=KEY).unreliability

        return jax.grad(unreliability)(p_fail)

    pairs = jax.tree.map(lambda leaf: leaf.reshape(2, 2, -1), rows)
    _, found = jax.lax.scan(lambda _, pair: (None, jax.vmap(slopes)(*pair)), None, pairs)
    for slots, row in zip(family, found.reshape(4, -1), strict=True):
        truth = np.zeros(EDGE_SLOTS)
        truth[slots.edges] = BRIDGE.slopes()
        assert np.asarray(row) == approx(truth, abs=1e-6 if method == "subsets" else 0.015)


def test_the_host_takes_a_masked_graph_that_came_out_of_jit():
    case = replace(BRIDGE, terminals=(3, 0), p_node_fail=(0.1, 0.2, 0.0, 0.3))
    slots = Scattered(case)
    carried = {"p_fail": slots.p_fail, "p_node_fail": slots.p_node_fail, "terminals": slots.terminals}
    graph = jax.jit(lambda arrays, carried: graph_of(arrays).replace(**carried))(slots.arrays, carried)
    truth = approx(float(case.unreliability()))
    assert graph.nodes == tuple(slots.nodes) and graph.terminals == tuple(slots.nodes[[3, 0]])
    assert rj.solve(graph).unreliability == truth == rj.solve(graph, slots.p_fail).unreliability
    assert rj.polynomial(graph.replace(p_node_fail=None)).counts == tuple(
        replace(case, p_node_fail=None).counts()
    )

    # A plan's vectors keep their slots, as they do under jit.
    found = rj.gradient(rj.prepare(graph, "exact"), slots.p_fail, of="unreliability")
    assert found.estimate.unreliability == truth
    assert found.edges[slots.edges].tolist() == approx(case.slopes(), abs=1e-6)
    assert not np.delete(found.edges, slots.edges).any()
    rows = rj.evaluate(rj.prepare(graph, "exact", sources=[slots.nodes[3]])).unreliability
    assert rows[slots.nodes[0]] == truth and not np.delete(rows, slots.nodes).any()


def test_every_driver_takes_a_masked_graph_and_vectors_of_either_length():
    slots = Scattered(BRIDGE)
    masked = graph_of(slots.arrays)
    plain = rj.from_edges(masked.edges)
    source = [slots.nodes[0]]
    demand = np.arange(1.0, NODE_SLOTS + 1)
    hours = np.arange(1.0, EDGE_SLOTS + 1)

    def answers(graph, p_fail, hours, demand):
        outages = rj.outages(graph, p_fail, sources=source, repair_hours=hours, demand=demand)
        return [
            outages.unserved,
            *outages.per_year,
            *rj.upgrades(graph, p_fail, budget=1).values,
            rj.solve(rj.with_sources(graph, source), p_fail).unreliability,
            rj.solve(rj.with_rates(graph, per_year=hours, repair_hours=hours)).unreliability,
            *rj.sweep(graph, [p_fail, p_fail]).unreliability,
        ]

    in_use = (slots.p_fail[slots.edges], hours[slots.edges], demand[slots.nodes])
    truth = approx(answers(plain, *in_use))
    assert answers(masked, *in_use) == truth
    assert answers(masked, slots.p_fail, hours, demand) == truth


@pytest.mark.thorough
@pytest.mark.both_forms
def test_the_other_pure_functions_take_masks_anywhere():
    @jax.jit
    def all_of_them(arrays):
        graph = graph_of(arrays)
        polynomial = rj.sample_polynomial(graph, "top_down", key=KEY, num_samples=4096)
        trees = rj.random_spanning_trees(graph, key=KEY, num_samples=64)
        return rj.log_spanning_trees(graph), trees, rj.is_connected(graph, trees), polynomial

    # Node 0 must be masked, as it would otherwise be the root.
    slots = next(each for each in (Scattered(BRIDGE, seed) for seed in range(99)) if each.nodes[0] > 0)
    log_trees, trees, are_connected, polynomial = all_of_them(slots.arrays)
    counts = BRIDGE.counts()
    assert np.exp(log_trees) == approx(counts[3], rel=1e-5)
    assert np.exp(polynomial.log_counts[:8]).tolist() == approx(counts, rel=0.05)
    assert are_connected.all() and (trees.sum(axis=1) == 3).all()
    assert all(BRIDGE.works(tree[slots.edges]) for tree in np.asarray(trees))

    log_trees, trees, are_connected, polynomial = all_of_them((slots.arrays[0] + 100, *slots.arrays[1:]))
    assert np.isnan(log_trees) and not trees.any() and not are_connected.any()
    assert np.isnan(polynomial.log_counts).all() and np.isnan(polynomial(0.1).reliability)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_traced_adjacency_matrix(is_sparse):
    @jax.jit
    def converted(matrix):
        return rj.from_adjacency(BCOO.fromdense(matrix, nse=14) if is_sparse else matrix)

    matrix = np.float32([[1, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]])
    assert converted(matrix).edges == rj.from_adjacency(matrix).edges
    for bad in (2 * matrix, 0.5 * matrix, np.triu(matrix), -matrix):
        with pytest.raises(ValueError, match="out of range"):
            rj.solve(converted(bad), 0.1)
    with pytest.raises(TypeError, match="no derivative.*soft links"):
        jax.grad(lambda matrix: rj.log_spanning_trees(converted(matrix)))(matrix)


@pytest.mark.thorough
def test_a_stack_of_labelled_graphs_is_prepared_under_vmap():
    family = [
        rj.from_edges([("a", "b"), ("b", "c")]),
        rj.from_edges([("c", "a"), ("a", "b"), ("b", "c"), ("c", "d")]),
    ]

    @jax.jit
    @jax.vmap
    def unreliability(graph):
        return rj.evaluate(rj.prepare(graph, "subsets", terminals=["a", "c"]), 0.5).unreliability

    assert unreliability(rj.stack(family)).tolist() == approx([0.75, 0.375])
    # The compiled code is used again here, and can see neither other labels nor groups.
    family[0] = family[0].replace(groups=[rj.Group("duct", 0.5, links=(0,))])
    assert np.isnan(unreliability(rj.stack(family))).tolist() == [True, False]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda graph: rj.prepare(graph, "exact"), "on the host.*'monte_carlo', 'permutation', 'subsets'"),
        (lambda graph: rj.prepare(graph, "monte_carlo", sources=[0]), "sources is prepared on the host"),
        (lambda graph: rj.solve(graph, 0.1), "on the host.*'subsets'"),
        (lambda graph: graph.replace(sources=[0]), "sources is kept on the host"),
        (lambda graph: rj.prepare(replace(graph, directed=True), "subsets"), "undirected"),
        (lambda graph: rj.from_arrays(graph.senders, graph.receivers, graph.senders[0]), "cannot be traced"),
        (lambda graph: rj.from_arrays(graph.senders * 1.0, graph.receivers, 4), "as integers"),
        (lambda graph: rj.from_arrays(graph.senders[1:], graph.receivers, 4), "receivers has 7"),
        (lambda _: rj.solve(BRIDGE.graph, 0.1, terminals=np.arange(4) > 1), "not a mask"),
        (lambda _: rj.from_arrays([0], [2**32], 4), "outside the nodes 0 to 3"),
        (lambda _: rj.from_arrays([0], [1], 4, edge_mask=[0.5]), "True or False"),
    ],
)
def test_refusals(use, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jax.eval_shape(use, BRIDGE.graph)


def test_groups_are_not_dropped_in_silence():
    grouped = BRIDGE.graph.replace(groups=[rj.Group("duct", 0.5, links=(0, 1))])
    with pytest.raises(ValueError, match="groups are kept on the host"):
        jax.eval_shape(lambda graph: rj.prepare(graph, "monte_carlo"), grouped)


def test_the_traced_minimum_cut_agrees_with_maximum_flows():
    rng = np.random.default_rng(0)
    min_cut = jax.jit(terminal_min_cut)
    for _ in range(40):
        ends = rng.integers(0, 9, (24, 2))
        weights = np.float32(rng.choice([0, 0.01, 1, 3, 40], 24))
        first, *others = terminals = rng.permutation(9)[: rng.integers(2, 10)]
        graph = nx.empty_graph(9)
        for (u, v), weight in zip(ends.tolist(), weights.tolist(), strict=True):
            graph.add_edge(u, v, capacity=weight + graph.get_edge_data(u, v, {"capacity": 0})["capacity"])
        truth = min(nx.maximum_flow_value(graph, first, other) for other in others)
        assert min_cut(ends, weights, np.isin(range(9), terminals)) == approx(truth, rel=1e-5, abs=1e-5)
