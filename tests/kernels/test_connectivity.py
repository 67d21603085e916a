import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from reljax._graph.views import network_of
from reljax._kernels.arc_order import arc_order
from tests.brute_force import cases

PADDING = {d: rj.from_edges([(0, 1)] * 6, nodes=range(6), directed=d) for d in (False, True)}
STATES = np.array(list(itertools.product([False, True], repeat=6)))
on_a_stack = jax.jit(jax.vmap(rj.is_connected, in_axes=(0, None)))


@settings(max_examples=60)
@given(cases(all_terminal=True, nodes_fail=False, edges=6))
def test_every_edge_state_of_a_padded_traced_graph(case):
    found = on_a_stack(rj.stack([case.graph, PADDING[case.directed]]), STATES)[0]
    assert found.tolist() == [case.works(up[: len(case.edges)]) for up in STATES]


def test_graphs_without_edges():
    assert rj.is_connected(rj.from_edges([], nodes=[0]), [])
    assert not rj.is_connected(rj.from_edges([], nodes=[0, 1]), [])


def test_a_wrong_length_is_refused():
    with pytest.raises(ValueError, match="has 6 edges"):
        rj.is_connected(PADDING[False], [True])


@pytest.mark.parametrize("shape", [nx.path_graph, nx.cycle_graph])
def test_two_passes_cover_a_long_shuffled_path_or_cycle(shape):
    rng = np.random.default_rng(0)
    edges = rng.permutation(5000)[rng.permutation(np.array(shape(5000).edges))]
    plan = arc_order(network_of(rj.from_edges(edges)))
    seen = {int(plan.terminals[0])}
    failed = 17 if shape is nx.cycle_graph else None
    for head, tail, edge in plan.arcs[: plan.halves[2]].tolist():
        if tail in seen and edge != failed:
            seen.add(head)
    assert len(seen) == 5000


def test_a_probability_is_not_taken_for_a_state():
    wire = rj.from_edges([(0, 1)])
    with pytest.raises(ValueError, match="for probabilities use evaluate"):
        rj.is_connected(wire, [1e-9])
    assert rj.is_connected(wire, [[0.0], [1.0]]).tolist() == [False, True]
    assert jax.jit(rj.is_connected)(wire, np.array([[0], [1e-9], [1]])).tolist() == [False, False, True]
