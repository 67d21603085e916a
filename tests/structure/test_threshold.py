"""Searches along a tree that drop what is light, and the merging of cores before them."""

import random
from decimal import Decimal

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import WORKS, precise_decimals
from reljax._graph.views import network_of
from reljax._methods.diagrams import costs, exact, threshold_run
from reljax._runs.problem import problem_of
from reljax._runs.subproblems import split
from reljax._structure.cores import with_cores_merged
from reljax._structure.frontier import trees
from reljax._structure.frontier.cost import BlockShape
from reljax._structure.frontier.steps import lay_out
from reljax._structure.frontier.threshold import search_above
from tests.brute_force import cases
from tests.tolerance import approx


@pytest.mark.parametrize("seed", range(12))
def test_the_bracket_holds_and_closes(seed):
    rng = np.random.default_rng(seed)
    network = nx.random_regular_graph(3 + seed % 2, 26, seed)
    graph = rj.from_networkx(network)
    terminals = [None, [0, 9], [1, 2, 20]][seed % 3]
    p_fail = 10 ** rng.uniform(-5, -0.5, graph.num_edges)
    truth = Decimal(rj.solve(graph, p_fail, terminals=terminals, method="exact").unreliability)
    with precise_decimals():
        block = split(problem_of(graph, p_fail, terminals, None), False)[1][0].block
        shape = BlockShape(26, block.network.ends.tolist(), list(range(graph.num_edges)))
        layout = lay_out(trees.tree(shape, random.Random(seed)).order, shape.ends, shape.degree)
        for threshold in (1e-2, 1e-6, 1e-12, 1e-40):
            outcome, _, roundings = search_above(threshold, block, layout, 1e7)
            found = Interval.bracket(outcome, roundings + 2000)
            assert found.best.fails <= truth <= found.worst.fails
            assert float(sum(outcome)) == approx(1, rel=1e-5)
        assert found.rel_width < 1e-10


@settings(max_examples=150)
@given(cases(directed=False, nodes_fail=False, nodes=5, edges=10))
def test_merging_cores_raises_the_reliability_by_no_more_than_it_says(case):
    with np.errstate(divide="ignore"):
        merged, rise = with_cores_merged(network_of(case.graph, case.terminals), np.log(case.p_fail), 0.3)
    graph = rj.from_edges(merged.ends.tolist(), nodes=range(merged.num_nodes))
    gain = (
        float(case.unreliability())
        - rj.solve(graph, list(case.p_fail), terminals=merged.terminals).unreliability
    )
    assert -1e-14 <= gain <= rise + 1e-14 and rise <= 0.3


def test_exact_drops_only_what_cannot_show(monkeypatch):
    graph = rj.from_networkx(nx.barabasi_albert_graph(24, 3, 1))
    graph = rj.from_edges([*graph.edges, *nx.complete_graph(9).edges])
    whole = rj.solve(graph, 0.003, method="exact").unreliability
    monkeypatch.setattr(costs, "WORTH_PRUNING_SECONDS", 0)
    monkeypatch.setattr(exact, "search_exactly", None)
    assert rj.solve(graph, 0.003, method="exact").unreliability == approx(whole, rel=3e-13)


@pytest.mark.parametrize(("p_fail", "most"), [(0.3, 0), (0.03, 1)])
def test_exact_soon_gives_up_dropping_where_failures_are_common(monkeypatch, p_fail, most):
    searches = []

    def counted(*given):
        searches.append(given)
        return search_above(*given)

    monkeypatch.setattr(threshold_run, "search_above", counted)
    monkeypatch.setattr(exact, "search_exactly", lambda *_: WORKS)
    rj.solve(rj.from_networkx(nx.grid_2d_graph(12, 12)), p_fail, method="exact")
    assert len(searches) == most


def test_a_dense_core_is_exact_and_certified_alike():
    graph = rj.read("topohub:caida/2024-08/12874")
    found = rj.solve(graph, 0.01, method="exact")
    low, high = rj.solve(graph, 0.01, method=rj.Frontier(2048), rtol=1e-5).unreliability_interval
    assert found.kind == "exact" and low <= found.unreliability <= high
