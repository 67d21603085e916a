import itertools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from jax.test_util import check_grads
from scipy import stats

import reljax as rj
from tests.brute_force import BRIDGE, cases
from tests.tolerance import approx

ROOMY = rj.from_edges([(0, 1)] * 9, nodes=range(6))
on_a_stack = jax.jit(jax.vmap(rj.log_spanning_trees))


@settings(max_examples=80)
@given(cases(directed=False, all_terminal=True, nodes_fail=False))
def test_counts_agree_with_brute_force(case):
    trees = [*case.counts(), *[0] * 6][case.num_nodes - 1]
    assert rj.count_spanning_trees(case.graph) == trees
    assert np.exp(on_a_stack(rj.stack([case.graph, ROOMY]))[0]) == approx(trees, rel=1e-5)


@pytest.mark.thorough
def test_weights_and_gradients(x64):
    weights = jnp.array(BRIDGE.p_fail)
    check_grads(lambda w: rj.log_spanning_trees(BRIDGE.graph, w), (weights,), order=2)
    assert jnp.vdot(jax.grad(rj.log_spanning_trees, 1)(BRIDGE.graph, weights), weights) == approx(3)  # Foster
    value, slope = jax.value_and_grad(rj.log_spanning_trees, 1)(BRIDGE.graph, weights.at[:2].set(0))
    assert value == -np.inf
    assert np.isfinite(slope).all()
    assert np.isnan(jax.jit(rj.log_spanning_trees)(BRIDGE.graph, -weights))


def test_the_sparse_route_against_the_spectrum_of_a_torus(x64):
    waves = 2 - 2 * np.cos(2 * np.pi * np.arange(60) / 60)
    expected = np.log(np.add.outer(waves, waves).ravel()[1:]).sum() - np.log(3600)
    assert rj.log_spanning_trees(rj.from_networkx(nx.grid_2d_graph(60, 60, True))) == approx(
        expected, rel=1e-12
    )


def test_cayleys_formula_exactly():
    assert rj.count_spanning_trees(rj.from_networkx(nx.complete_graph(40))) == 40**38


@pytest.mark.parametrize("graph", [BRIDGE.graph, rj.from_networkx(nx.grid_2d_graph(3, 3))])
def test_trees_are_uniform(graph):
    masks = np.asarray(rj.random_spanning_trees(graph, key=jax.random.key(0), num_samples=100_000))
    trees, seen = np.unique(masks, axis=0, return_counts=True)
    assert len(trees) == rj.count_spanning_trees(graph)
    assert (trees.sum(axis=1) == graph.num_nodes - 1).all()
    assert rj.is_connected(graph, trees).all()
    assert stats.chisquare(seen).pvalue > 1e-3


def test_a_disconnected_graph_has_no_tree():
    assert not rj.random_spanning_trees(ROOMY, key=jax.random.key(0)).any()


def tree_sums(edges, weights):
    """The sum of the trees' weight products, and its derivative in each weight, in exact fractions."""
    nodes = {node for edge in edges for node in edge}
    total = 0
    slopes = [0] * len(edges)
    for tree in itertools.combinations(range(len(edges)), len(nodes) - 1):
        graph = nx.MultiGraph([edges[i] for i in tree])
        if len(graph) == len(nodes) and nx.is_tree(graph):
            total += (product := math.prod(Fraction(float(weights[i])) for i in tree))
            slopes = [s + product / Fraction(float(weights[i])) * (i in tree) for i, s in enumerate(slopes)]
    return math.log(total.numerator) - math.log(total.denominator), [float(s / total) for s in slopes]


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-5), ("float64", 1e-13)])
def test_weights_that_span_thirty_decades(dtype, tolerance):
    """Two triangles and two links between them."""
    edges = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (2, 3), (0, 5)]
    rng = np.random.default_rng(0)
    run = jax.jit(jax.value_and_grad(rj.log_spanning_trees, 1))
    exponents = [[0] * 6 + [-k, -30] for k in (8, 16, 30)] + [
        rng.uniform(low, low + 30, 8) for low in (-30, -15, 0) * 8
    ]
    for weights in (10.0 ** np.array(exponents)).astype(dtype):
        with jax.enable_x64(dtype == "float64"):
            value, slopes = run(rj.from_edges(edges), weights)
        expected = tree_sums(edges, weights)
        assert value == approx(expected[0], rel=tolerance, abs=10 * tolerance)
        np.testing.assert_allclose(slopes, expected[1], rtol=tolerance)


@pytest.mark.parametrize("cliques", [20, 600])
def test_light_links_between_many_cliques_on_both_routes(cliques, x64):
    """A ring of complete graphs on four nodes, each with 16 trees and a resistance of 1/2 across it."""
    edges = [(4 * i + u, 4 * i + v) for i in range(cliques) for u, v in nx.complete_graph(4).edges]
    edges += [(4 * i, (4 * i + 5) % (4 * cliques)) for i in range(cliques)]
    light = np.geomspace(1e-30, 1, cliques)
    expected = cliques * np.log(16) + np.log(light).sum() + np.log(np.sum(1 / light + 1 / 2))
    assert rj.log_spanning_trees(rj.from_edges(edges), np.r_[[1] * 6 * cliques, light]) == approx(
        expected, rel=1e-13
    )


def test_weights_beyond_float32_are_not_flushed():
    assert rj.log_spanning_trees(rj.from_edges([(0, 1), (1, 2)]), [1e-60, 1e45]) == approx(np.log(1e-15))


@pytest.mark.parametrize(("heavy", "light"), [(1, 1e-30), (1e30, 1), (1e15, 1e-15)])
def test_forward_derivatives_keep_their_digits_in_float32(heavy, light):
    graph = rj.from_edges([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3)])
    weights = np.float32([heavy] * 3 + [light] + [heavy] * 3)
    slopes = jax.jacfwd(lambda w: rj.log_spanning_trees(graph, w))(weights)
    np.testing.assert_allclose(slopes * weights, [2 / 3] * 3 + [1] + [2 / 3] * 3, rtol=1e-5)


def test_a_graph_too_wide_to_factor_is_eliminated_in_blocks():
    """K(a, b) has a^(b - 1) b^(a - 1) spanning trees."""
    graph = rj.from_networkx(nx.complete_bipartite_graph(70, 2100))
    assert float(rj.log_spanning_trees(graph)) == approx(2099 * np.log(70) + 69 * np.log(2100), rel=1e-6)
