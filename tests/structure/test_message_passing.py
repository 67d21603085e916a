from dataclasses import replace

import numpy as np
from hypothesis import given

import reljax as rj
from reljax._runs.problem import problem_of
from reljax._structure.message_passing import log_reach_bounds
from tests.brute_force import ANY_RARITY, cases, log_of
from tests.tolerance import approx


def bounds(graph, p_fail, target):
    problem = problem_of(graph, p_fail, [0], None)
    return log_reach_bounds(problem.network, problem.edges.log_q, target)


@given(cases(p=ANY_RARITY, edges=7))
def test_no_node_is_likelier_to_reach_the_target_than_its_bound(case):
    found = bounds(case.graph, case.p_fail, 0)
    for node in range(1, len(found)):
        truth = log_of(1 - replace(case, terminals=(node, 0), p_node_fail=None).unreliability())
        assert found[node] >= truth * (1 + 1e-12) - 1e-12


def test_it_is_exact_where_paths_share_no_link():
    arcs = [(i, i + 1) for i in range(300)] + [(0, 300)]
    for directed in (True, False):
        graph = rj.from_edges(arcs[:-1], directed=directed)
        assert bounds(graph, 0.99, 300) == approx(np.log(0.01) * np.arange(301)[::-1], rel=1e-9)
    assert np.exp(bounds(rj.from_edges([(0, 1), (1, 2), (0, 2)]), 0.5, 2)[0]) == approx(0.625, rel=1e-9)
