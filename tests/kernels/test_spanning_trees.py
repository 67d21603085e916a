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
