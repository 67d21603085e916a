import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._graph.views import network_of
from reljax._methods.rare.cut_draws import cut_weight
from reljax._methods.rare.cut_proposal import log_chances, proposal
from reljax._methods.rare.schedule import gamma
from reljax._methods.rare.tuning import tune
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.cuts.packing import pack_trees, sparsify
from reljax._structure.cuts.tours import lightest_pairs, single_cuts, tour
from reljax._structure.traversal import components
from tests.known import graph_of
from tests.tolerance import approx


def multigraph(seed, connected=False):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 16))
    ends = rng.integers(0, n, (int(rng.integers(0, 4 * n)), 2))
    if connected:
        ends = np.vstack([ends, [(rng.integers(v), v) for v in range(1, n)]])
    return n, ends, rng


def across(side, ends, weights):
    return weights[side[ends[:, 0]] != side[ends[:, 1]]].sum()


def side_of(tree, node):
    """The mask of the nodes that are cut off with `node` when the edge to its parent is removed."""
    others = np.delete(np.arange(len(tree.parent)), node)
    _, component = components(len(tree.parent), np.stack([others, tree.parent[others]], axis=1))
    return component == component[node]


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
def test_every_edge_of_the_cut_tree_is_a_minimum_cut(seed, weighted):
    n, ends, rng = multigraph(seed)
    weights = rng.exponential(size=len(ends)) ** 3 if weighted else np.ones(len(ends))
    graph = nx.empty_graph(n)
    for (u, v), weight in zip(ends.tolist(), weights, strict=True):
        graph.add_edge(u, v, capacity=weight + graph.get_edge_data(u, v, {"capacity": 0})["capacity"])
    tree = gomory_hu(n, ends, weights)
    assert np.isinf(tree.weight).sum() == 1
    for node in np.flatnonzero(np.isfinite(tree.weight)).tolist():
        expected = approx(tree.weight[node], abs=1e-7)
        assert nx.minimum_cut_value(graph, node, int(tree.parent[node])) == expected
        assert across(side_of(tree, node), ends, weights) == expected
    terminals = rng.permutation(n)[:3]
    flows = [nx.minimum_cut_value(graph, int(terminals[0]), int(other)) for other in terminals[1:]]
    assert tree.min_cut(terminals) == approx(min(flows), abs=1e-7)


def assert_packing(n, ends, rng):
    count = int(gomory_hu(n, ends).min_cut())
    trees = pack_trees(n, ends, count, rng)
    assert trees.shape == (count, n - 1)
    assert np.bincount(trees.ravel()).max() <= 2
    assert all(nx.is_tree(nx.MultiGraph(ends[tree].tolist())) for tree in trees)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_a_packing_has_as_many_trees_as_the_minimum_cut_has_edges(seed):
    assert_packing(*multigraph(seed, connected=True))


@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_2d_graph(20, 20, True),
        nx.hypercube_graph(7),
        nx.complete_graph(25),
        nx.ring_of_cliques(9, 5),
        nx.random_regular_graph(3, 300, 0),
    ],
)
def test_packings_with_no_edge_to_spare(graph):
    network = network_of(rj.from_networkx(graph))
    assert gomory_hu(network.num_nodes, network.ends).min_cut() == nx.edge_connectivity(graph)
    assert_packing(network.num_nodes, network.ends, np.random.default_rng(0))


def test_a_sparsifier_scales_every_cut():
    ends = np.array(nx.complete_graph(10).edges).repeat(400, axis=0)
    rng = np.random.default_rng(0)
    kept = sparsify(np.ones(len(ends)), 3600, 360, rng)
    assert set(kept) == {0, 1}
    for side in list(itertools.product([False, True], repeat=10))[1:512]:
        side = np.array(side)
        assert across(side, ends, kept) == approx(across(side, ends, np.ones(len(ends))) / 10, rel=0.2)


def below(tree, edges):
    inside = [(tree.position >= start) & (tree.position < stop) for start, stop in tree.intervals[edges]]
    return np.logical_xor.reduce(inside)


@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_cuts_that_cross_a_tree_once_or_twice(seed):
    n, ends, rng = multigraph(seed, connected=True)
    tree = tour(ends[-(n - 1) :], np.arange(n))
    weights = rng.integers(1, 100, len(ends))
    assert single_cuts(tree, ends, weights).tolist() == [
        across(below(tree, [e]), ends, weights) for e in range(n - 1)
    ]
    every = sorted(
        across(below(tree, list(pair)), ends, weights) for pair in itertools.combinations(range(n - 1), 2)
    )
    pairs, values, bound = lightest_pairs(tree, ends, weights, 5)
    assert sorted(values) == every[:5] == sorted(across(below(tree, pair), ends, weights) for pair in pairs)
    assert len(every) <= 5 or bound == every[5]


def test_range_sums_give_cut_weights_on_both_packings():
    network = network_of(graph_of({"joined_cliques": [10, 4]}))
    tuning = tune(network, None)
    cuts = proposal(network, tuning, concentrated=False)
    rng = np.random.default_rng(0)
    assert set(cuts.trees.num_drawable.tolist()) - {0} == {19, 1}  # the second packing is on two nodes
    assert cuts.trees.mixture.sum() == approx(1)
    weigh = jax.jit(cut_weight)
    for tree in np.flatnonzero(cuts.trees.num_drawable).astype(np.int32):
        for count in range(1, min(8, cuts.trees.num_drawable[tree] + 1)):
            boundaries = cuts.trees.intervals[
                tree, rng.permutation(cuts.trees.num_drawable[tree])[:count]
            ].ravel()
            side = np.logical_xor.reduce(cuts.trees.position[tree] >= boundaries[:, None])
            found = weigh(cuts, tree, np.pad(boundaries, (0, 14 - 2 * count)), np.int32(2 * count))
            assert found * cuts.unit == approx(across(side, network.ends, tuning.weights), rel=1e-5)


def test_the_stirling_weights_are_the_chances_of_each_set():
    mixture = np.array([0, 0, 0.5, 0.2, 0.3, 0, 0, 0])
    for size in range(1, 5):
        hits = [
            sum(set(draw) == set(range(size)) for draw in itertools.product(range(5), repeat=j))
            for j in range(5)
        ]
        expected = sum(mixture[j] * hits[j] / 5**j for j in range(5))
        assert np.exp(log_chances(mixture, 5)[size]) == approx(expected)


def test_gamma_at_both_ends_of_its_range():
    cycle = network_of(rj.from_networkx(nx.cycle_graph(30)))
    dumbbell = network_of(graph_of({"joined_cliques": [10, 4]}))
    assert gamma(gomory_hu(30, cycle.ends)) == 1.5
    assert gamma(gomory_hu(20, dumbbell.ends)) == 4
