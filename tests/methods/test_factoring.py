"""Factoring on minimum cuts: its bounds, its sampler and its slopes, against enumeration."""

import math

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._estimate.outcome import precise_decimals
from reljax._methods.factoring.broken_paths import TRIALS, BrokenPaths
from reljax._runs.problem import problem_of
from reljax._runs.subproblems import split
from reljax._structure.cuts.factoring import FactoringTree
from reljax._structure.cuts.factoring_bounds import log_bounds, log_slopes
from tests.brute_force import ANY_RARITY, Case, cases, log_of
from tests.tolerance import approx

KEY = jax.random.key(0)


def tree_of(case):
    """The problem, whose terminals never fail, and a tree for it."""
    nodes = case.p_node_fail and [
        0 if case.terminals is None or i in case.terminals else p for i, p in enumerate(case.p_node_fail)
    ]
    case = Case(case.num_nodes, case.edges, case.p_fail, case.terminals, nodes, case.directed)
    with precise_decimals():
        problem = split(problem_of(case.graph, case.p_fail, case.terminals, nodes), False)[1][0].problem
    return case, problem, FactoringTree(problem)


@settings(max_examples=300)
@example(
    Case(4, ((0, 1), (3, 0), (0, 2), *[(2, 3)] * 3), (0, 1 - 2**-50, 0.05, 0.05, 0.05, 0.999999), (0, 1, 2))
)
@given(cases(p=ANY_RARITY, nodes=6, edges=9))
def test_the_bounds_hold_at_every_step_and_close_for_two_terminals(case):
    case, problem, tree = tree_of(case)
    truth = case.unreliability()
    for seconds in (0, 1e-4, 2e-4, 4e-4, 1e-3, math.inf):
        tree.grow(tree.seconds + seconds)
        with precise_decimals():
            bracket = log_bounds(tree).interval()
        assert bracket.best.fails <= truth <= bracket.worst.fails
    if len(problem.network.terminals) == 2:
        assert log_bounds(tree).low == approx(log_of(truth), abs=1e-9)


@settings(max_examples=100)
@given(cases(p=ANY_RARITY, nodes=5, edges=7, nodes_fail=False), st.sampled_from([2e-4, 1e-3, math.inf]))
@example(Case(3, ((0, 1), (0, 2), (0, 0), (1, 2), (0, 0)), (0.05, 0.05, 0.0, 0.001, 0.0), (0, 1)), 2e-4)
def test_each_slope_is_within_its_error(case, seconds):
    _, _, tree = tree_of(case)
    tree.grow(tree.seconds + seconds)
    value, error = np.exp(log_slopes(tree, log_bounds(tree)))
    assert np.all(abs(value - case.slopes()) <= error + 1e-9 * value)


def mixed(directed, terminals, nodes_fail):
    """Links of five decades, on a graph whose failures have unlike causes."""
    edges = (*nx.petersen_graph().edges, (4, 3), (9, 4), (8, 3))
    p_fail = np.geomspace(0.4, 1e-5, len(edges))[7 * np.arange(len(edges)) % len(edges)]
    edges, p_fail = (
        (edges + tuple(e[::-1] for e in edges), np.tile(p_fail, 2)) if directed else (edges, p_fail)
    )
    return Case(
        10, edges, tuple(p_fail), terminals, tuple(np.geomspace(0.1, 1e-4, 10) * nodes_fail), directed
    )


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("terminals", "nodes_fail"), [((0, 7), False), ((0, 7), True), ((1, 8, 5, 2), True), (None, False)]
)
def test_the_sampler_is_unbiased(directed, terminals, nodes_fail):
    case, problem, tree = tree_of(mixed(directed, terminals, nodes_fail))
    question = {"terminals": case.terminals, "p_node_fail": case.p_node_fail}
    truth = rj.solve(case.graph, case.p_fail, method="exact", **question).unreliability
    for seconds in (1e-3, 4e-3):
        tree.grow(tree.seconds + seconds)
        sampler = BrokenPaths(problem, tree, tree.open + tree.leaves)
        share = truth / math.exp(sampler.log_total)
        trials = 16 * TRIALS
        hits = sampler.draw(np.zeros(2, int), range(16)).failures
        assert hits > 100 and abs(hits - share * trials) <= 4 * math.sqrt(trials * share * (1 - share)) + 1


@pytest.mark.parametrize("p", [0.02, 1e-4, 1e-30])
def test_the_samplers_cost_does_not_grow_with_rarity(p):
    graph = rj.from_networkx(nx.grid_2d_graph(7, 7))
    question = {"terminals": [(1, 1), (5, 4), (2, 5)]}
    found = rj.solve(graph, p, method=rj.Factoring(sample=True), key=KEY, **question)
    assert found.converged and found.num_samples <= 64 * TRIALS
    assert found.unreliability == approx(rj.solve(graph, p, **question).unreliability, rel=0.02)


def test_a_failure_too_rare_for_a_float():
    found = rj.solve(rj.from_networkx(nx.complete_graph(12)), 1e-40, terminals=[0, 1], method="factoring")
    assert found.kind == "certified" and found.converged
    assert found.log_unreliability == approx(math.log(2) + 11 * math.log(1e-40), abs=0.01)


def test_sampling_needs_a_key():
    with pytest.raises(ValueError, match="key"):
        rj.solve(rj.from_networkx(nx.petersen_graph()), 0.1, method=rj.Factoring(sample=True))


def test_importance_by_name():
    case = mixed(False, (0, 7), True)
    question = {"p_fail": case.p_fail, "terminals": case.terminals, "p_node_fail": case.p_node_fail}
    found, truth = (rj.importance(case.graph, method=name, **question) for name in ("factoring", "exact"))
    assert found.estimate.converged and found.estimate.kind == "certified"
    assert np.all(abs(found.birnbaum - truth.birnbaum) <= found.birnbaum_error + 1e-15)


def test_terminals_that_are_apart_fail_for_sure():
    found = rj.solve(rj.from_edges([(0, 1), (2, 3)]), 0.1, terminals=[0, 3], method="factoring", reduce=False)
    assert found.converged and found.reliability_interval == (0, 0)
