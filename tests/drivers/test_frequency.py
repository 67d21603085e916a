"""How often the terminals are apart, against the flow between the states of a Markov chain."""

import itertools
import math
from types import SimpleNamespace

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._questions.frequency import question
from tests import hard
from tests.brute_force import cases
from tests.marks import thorough
from tests.service import meshed
from tests.tolerance import approx

KEY = jax.random.key(0)


@settings(max_examples=40)
@given(cases(p=st.sampled_from([1e-6, 0.02, 0.3, 0.9]), nodes=4, edges=5))
def test_as_many_outages_end_as_repairs_end_them(case):
    m = len(case.edges)
    p = case.p_fail + (case.p_node_fail or (0,) * case.num_nodes)
    hours = 3.0 + np.arange(len(p))
    per_year = 0.0
    for up in itertools.product([False, True], repeat=len(p)):
        if not case.works(up[:m], up[m:]):
            mended = ([*up[:i], True, *up[i + 1 :]] for i in range(len(p)))
            rate = sum(
                8760 / r * case.works(state[:m], state[m:]) for state, r in zip(mended, hours, strict=True)
            )
            per_year += rate * math.prod(1 - x if is_up else x for x, is_up in zip(p, up, strict=True))
    graph = case.graph.replace(
        p_fail=p[:m], p_node_fail=p[m:], repair_hours=hours[:m], node_repair_hours=hours[m:]
    )
    found = rj.frequency(graph, terminals=case.terminals)
    assert found.estimate.converged and found.per_year == approx(per_year, rel=1e-9, abs=1e-12)
    if per_year:
        assert found.mean_outage_hours * per_year == approx(8760 * float(case.unreliability()), rel=1e-6)


@pytest.mark.parametrize(
    "method", ["exact", "factoring", "monte_carlo", thorough("frontier"), thorough("splitting")]
)
def test_sources_that_fail_and_two_way_links(method):
    graph = meshed(0, "mixed", False).graph.replace(repair_hours=5, node_repair_hours=50, p_node_fail=0.02)
    truth = rj.outages(graph).per_year[3]
    found = rj.frequency(
        rj.with_sources(graph, terminals=[3]), method=method, key=KEY, rtol=0.03, confidence=0.999
    )
    low, high = found.per_year_interval
    assert found.estimate.converged and low - 1e-9 <= truth <= high + 1e-9 and high - low < 0.061 * truth


def test_a_rare_failure_of_a_wide_network():
    graph, truth = hard.expander()
    found = rj.frequency(graph, repair_hours=8)
    assert found.estimate.converged and found.per_year == approx(truth * 4 * 8760 / 8, rel=0.01)
    assert found.mean_outage_hours == approx(2, rel=0.02)


def test_an_exact_unreliability_does_not_make_a_loose_frequency_converged(monkeypatch):
    loose = SimpleNamespace(is_sampled=False, total=lambda rates: (math.log(0.146), math.log(0.05)))
    monkeypatch.setattr(question, "slopes_of", lambda *arguments: loose)
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.frequency(rj.from_edges([(0, 1), (0, 1)]), 0.01, repair_hours=12)
    assert found.estimate.kind == "exact" and not found.estimate.converged


def test_it_needs_every_repair_time():
    graph = rj.from_networkx(nx.path_graph("abc")).replace(p_fail=0.1, repair_hours=[2, np.nan])
    with pytest.raises(ValueError, match="link b - c.*--repair-hours"):
        rj.frequency(graph)
    assert rj.outages(graph, sources=["a"]).per_year is None
