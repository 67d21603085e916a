"""The contraction on the host that `auto` takes for very rare failures."""

from contextlib import suppress

import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._estimate.outcome import precise_decimals
from reljax._methods.rare.node_cuts import NodeCutsRun
from reljax._methods.scope import Refusal
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from tests.marks import thorough
from tests.tolerance import approx


def run(graph, p_fail, seed, rtol=0.05):
    settings = settings_of(rtol, 0.95, None, np.array([0, seed], np.uint32), None)
    started = NodeCutsRun(problem_of(graph, p_fail, None, None), settings)
    with precise_decimals():
        answer = started.improve(1.0)
        while answer.rel_width > rtol and started.count < 3000:
            answer = started.improve(rtol / answer.rel_width)
        return answer.estimate("", True, "")


@pytest.mark.parametrize("name", ["torus", thorough("spread"), thorough("hidden")])
def test_it_covers_the_truth(name):
    """In the last, two nodes hang on as a pair by as few links as one node has.

    Other cuts add under 0.01%.
    """
    network = nx.grid_2d_graph(14, 14, periodic=True) if name == "torus" else nx.complete_graph(30)
    graph = rj.from_networkx(network)
    hidden = []
    if name == "hidden":
        hidden = [(30 + i % 2, i) for i in range(29)]
        graph = rj.from_edges([*network.edges, *[(30, 31)] * 25, *hidden])
    p_fail = 1e-4 * (
        np.random.default_rng(0).uniform(0.5, 2, graph.num_edges)
        if name == "spread"
        else np.ones(graph.num_edges)
    )
    ends = np.append(graph.senders, graph.receivers)
    truth = np.exp(np.bincount(ends, np.tile(np.log(p_fail), 2))).sum()
    if hidden:
        truth += 1e-4**29
    found = []
    for seed in range(20):
        with suppress(Refusal):
            found.append(run(graph, p_fail, seed))
    held = [low <= truth <= high for low, high in (x.unreliability_interval for x in found)]
    assert len(found) >= 10 and np.mean(held) >= 0.85
    if not hidden:  # there its two bounds stay apart, and the value between them is no unbiased one
        assert np.mean([x.unreliability for x in found]) == approx(truth, rel=0.02)


def test_it_refuses_where_a_lighter_cut_is_no_node():
    network = nx.disjoint_union(nx.complete_graph(12), nx.complete_graph(12))
    with pytest.raises(Refusal):
        run(rj.from_edges([*network.edges, *((i, 12 + i) for i in range(5))]), 1e-3, 0)
