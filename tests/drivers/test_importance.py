import json
import math
from dataclasses import replace

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import COMMON, cases
from tests.tolerance import approx


def ratio(a, b):
    return float(a / b) if b else math.inf if a else 1.0


@settings(max_examples=60)
@given(cases(directed=False, nodes=5, edges=7, p=COMMON | st.just(1e-9)))
def test_agrees_with_brute_force(case):
    result = rj.importance(case.graph, case.p_fail, terminals=case.terminals, p_node_fail=case.p_node_fail)
    u = case.unreliability()
    for edge, p in enumerate(case.p_fail):
        down, up = (
            replace(case, p_fail=(*case.p_fail[:edge], x, *case.p_fail[edge + 1 :])).unreliability()
            for x in (1, 0)
        )
        assert result.birnbaum[edge] == approx(float(down - up), rel=1e-9, abs=1e-13 * float(u))
        assert result.criticality[edge] == approx(float((down - up) / u) * p if u else 0, abs=1e-12)
        assert result.risk_achievement[edge] == approx(ratio(down, u), rel=1e-9)
        assert result.risk_reduction[edge] == approx(ratio(u, up), rel=1e-9)


def test_ratios_survive_an_unreliability_that_underflows():
    result = rj.importance(rj.from_networkx(nx.complete_graph(5)), 1e-100)
    np.testing.assert_allclose(result.criticality, 0.4)
    np.testing.assert_allclose(result.risk_achievement, 0.4e100)


@pytest.mark.parametrize("p", [0.05, 0.5])
def test_certified_errors_hold(p):
    graph = rj.from_networkx(nx.grid_2d_graph(6, 6))
    with pytest.warns(rj.ConvergenceWarning):
        rough = rj.importance(graph, p, method=rj.Frontier(max_states=40), rtol=1e-6)
    assert (np.abs(rough.birnbaum - rj.importance(graph, p).birnbaum) <= rough.birnbaum_error).all()
    assert rough.birnbaum_error.max() < 0.5


def test_the_command_ranks_links_by_name_and_shows_infinity(cli, write):
    path = write("name,from,to,p_fail\nspare,b,c,0\nfeeder,a,b,0.1\nloop,c,c,0.5\n")
    first = cli("importance", path)[1].split("risk_reduction\n")[1].splitlines()[0]
    assert first.split() == ["1", "feeder:", "a", "-", "b", "1", "1", "10", "infinite"]
    record = json.loads(cli("importance", path, "--json")[1])
    assert (record["ranking"], record["risk_reduction"]) == ([1, 0, 2], [1, "Infinity", 1])


def test_a_bridge_that_carries_nearly_all_the_risk_of_a_bracketed_network():
    graph = rj.from_edges([*nx.grid_2d_graph(5, 5, periodic=True).edges, ((0, 0), "leaf")])
    exact, bracketed = (rj.importance(graph, 1e-3, method=method) for method in ("exact", "frontier"))
    assert bracketed.risk_reduction[-1] == approx(exact.risk_reduction[-1], rel=0.03)
    assert (abs(bracketed.criticality - exact.criticality) <= bracketed.criticality_error).all()


@pytest.mark.parametrize("method", ["exact", "frontier"])
@pytest.mark.parametrize(
    ("p_fail", "birnbaum", "achievement", "reduction"),
    [
        ([0, 0.5], [0.5, 0], [np.inf, 1], [1, 1]),
        ([1e-200] * 2, [1e-200] * 2, [1e200] * 2, [np.inf] * 2),
        ([1e-160] * 2, [1e-160] * 2, [1e160] * 2, [np.inf] * 2),  # the unreliability is subnormal
        ([0, 1e-200, 1e-200], [0] * 3, [np.inf, 1, 1], [1] * 3),
        ([1e-300, 0.5], [0.5, 1e-300], [1e300, 2], [np.inf] * 2),
        ([0, 0], [0, 0], [1, 1], [1, 1]),
        ([1, 1], [1, 1], [1, 1], [np.inf] * 2),
    ],
)
def test_parallel_links_in_the_corners(method, p_fail, birnbaum, achievement, reduction):
    result = rj.importance(rj.from_edges([(0, 1)] * len(p_fail)), p_fail, method=method)
    found = result.birnbaum, result.risk_achievement, result.risk_reduction
    np.testing.assert_allclose(found, [birnbaum, achievement, reduction], rtol=1e-11)
    assert not np.isnan(jax.tree.leaves(replace(result, estimate=None))).any()
