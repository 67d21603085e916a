import itertools

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax import chip_firing
from tests.brute_force import BRIDGE
from tests.known import known


def fire_one_at_a_time(graph, chips, sink):
    chips = list(chips)
    while ready := [v for v in graph if v != sink and chips[v] >= graph.degree(v)]:
        chips[ready[-1]] -= graph.degree(ready[-1])
        for _, other in graph.edges(ready[-1]):
            chips[other] += 1
    chips[sink] = 0
    return chips


def test_batched_stabilisation_agrees_with_single_firings():
    graph = nx.MultiGraph([edge for edge in BRIDGE.edges if edge[0] != edge[1]])
    chips = np.random.default_rng(0).integers(0, 30, (5, 8, 4))
    stable = jax.jit(lambda chips: chip_firing.stabilise(BRIDGE.graph, chips, sink=2))(chips)
    assert stable.reshape(-1, 4).tolist() == [
        fire_one_at_a_time(graph, row, 2) for row in chips.reshape(-1, 4).tolist()
    ]


@pytest.mark.thorough
def test_the_burning_test_picks_the_recurrent_configurations():
    stable = np.array(list(itertools.product([0], range(4), range(3), range(3))))
    recurrent = np.unique(
        chip_firing.stabilise(BRIDGE.graph, stable + np.array([0, 3, 2, 2]), sink=0), axis=0
    )
    assert (
        stable[np.asarray(chip_firing.is_critical(BRIDGE.graph, stable, sink=0))].tolist()
        == recurrent.tolist()
    )
    assert sorted(chip_firing.critical_configurations(BRIDGE.graph, sink=0).tolist()) == recurrent.tolist()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "graph",
    [
        BRIDGE.graph,
        *map(
            rj.from_networkx,
            (nx.complete_bipartite_graph(4, 4), nx.path_graph(3), nx.empty_graph(2), nx.empty_graph(1)),
        ),
    ],
)
def test_merinos_theorem(graph):
    assert chip_firing.h_vector(graph) == rj.polynomial(graph).h_vector


def test_the_top_monomials_of_a_complete_graph():
    graph = rj.from_networkx(nx.complete_graph(5))
    exponents = np.asarray(chip_firing.monomials(graph, chip_firing.critical_configurations(graph)))
    assert sorted(map(tuple, exponents[exponents.sum(axis=1) == 6, 1:].tolist())) == list(
        itertools.permutations(range(4))
    )


def test_gilberts_recursion():
    assert (
        chip_firing.complete_graph_polynomial(7).counts
        == rj.polynomial(rj.from_networkx(nx.complete_graph(7))).counts
    )
    assert known("complete(30) at 0.5").holds(chip_firing.complete_graph_polynomial(30)(0.5))


def test_sizes_that_would_overflow_or_hang():
    with pytest.raises(ValueError, match="at most"):
        rj.chip_firing.stabilise(rj.from_edges([(0, 1), (1, 2), (1, 3)]), [0, 0, 2**30, 2**30])
    with pytest.raises(ValueError, match="use polynomial"):
        rj.chip_firing.h_vector(rj.from_networkx(nx.cycle_graph(1000)))
