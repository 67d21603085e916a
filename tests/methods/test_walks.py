"""Sampled paths, for a tiny reliability between two terminals."""

import math
from dataclasses import replace
from decimal import Decimal

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._estimate.interval import UNKNOWN
from reljax._methods.sampling import hit_or_miss
from reljax._methods.walks import WalkTrials
from reljax._runs.problem import problem_of
from reljax._structure.walk_counts import walk_counts
from tests.brute_force import cases
from tests.tolerance import approx

KEY = jax.random.key(0)


@settings(max_examples=150)
@given(
    cases(p=st.sampled_from([0.3, 0.5, 0.6, 0.8, 0.99, 1 - 1e-9, 1.0]), edges=10).filter(
        lambda c: c.num_nodes > 2
    )
)
def test_the_share_that_hit_is_the_reliability_over_the_count(case):
    ends = 0, case.num_nodes - 1
    nodes = case.p_node_fail and (0, *case.p_node_fail[1:-1], 0)
    case = replace(case, terminals=ends, p_node_fail=nodes)
    problem = problem_of(case.graph, case.p_fail, ends, nodes)
    truth = float(1 - case.unreliability())
    counts = walk_counts(problem)
    assume(truth and counts)
    hits, misses = WalkTrials(problem, counts).draw(np.zeros(2, int), range(1))
    share = truth / math.exp(counts.log_total)
    trials = hits + misses
    assert share <= 1 + 1e-9
    assert abs(hits - share * trials) <= 4.5 * math.sqrt(trials * share * abs(1 - share)) + 2


@pytest.mark.parametrize("directed", [False, True])
def test_blocks_of_links_that_differ_by_decades(directed):
    grid = nx.grid_2d_graph(4, 9)
    grid.add_edges_from(nx.complete_graph([(3, 8), "a", "b", "t"]).edges)
    graph = rj.from_networkx(grid.to_directed() if directed else grid)
    p_fail = 1 - np.random.default_rng(0).choice([0.6, 0.3, 0.2, 1e-2, 1e-6], graph.num_edges)
    question = {"p_fail": p_fail, "terminals": [(0, 0), "t"], "p_node_fail": 0.2}
    found = rj.solve(graph, method="walks", key=KEY, **question)
    truth = rj.solve(graph, method="exact", **question).reliability
    assert found.converged and found.reliability == approx(truth, rel=4 * found.rel_error)


@pytest.mark.thorough
def test_auto_takes_it_across_a_wide_grid():
    grid = rj.from_networkx(nx.grid_2d_graph(32, 32))
    question = {"terminals": [(0, 0), (31, 31)], "key": KEY}
    found = rj.solve(grid, 0.999, rtol=0.05, **question)
    assert found.method == "walks" and found.converged
    assert found.reliability == approx(math.comb(62, 31) * 1e-3**62, rel=0.05)  # the shortest paths


def test_it_refuses_strong_links():
    with pytest.raises(ValueError, match="seldom work.*'auto'"):
        rj.solve(rj.from_networkx(nx.petersen_graph()), 0.1, terminals=[0, 1], method="walks", key=KEY)


def test_a_sample_that_overshoots_one_claims_no_certainty(monkeypatch):
    """Two walks are expected to be intact, so 55% of hits put the whole interval above 1."""
    monkeypatch.setattr(WalkTrials, "hits", lambda self, rng: int(0.55 * self.size))
    monkeypatch.setattr(hit_or_miss.HitOrMissRun, "_chunks_needed", lambda *_: 1e30)
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.solve(rj.from_edges([(0, 1), (0, 1)]), 1e-3, method="walks", key=KEY, reduce=False)
    low, high = found.unreliability_interval
    assert low <= 1e-6 <= high and not found.converged


def test_a_stopping_rule_that_overshoots_one_claims_no_certainty():
    answer = UNKNOWN.within(Decimal("1.1"), 0.01, of_failure=False)
    assert answer.value.works == 1 and float(answer.worst.works) == approx(1 / 1.01)
