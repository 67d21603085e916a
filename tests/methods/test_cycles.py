"""Exact and certified answers on directed graphs with cycles."""

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY, Case, cases
from tests.tolerance import approx


@st.composite
def cyclic(draw, **options):
    """With many arcs both ways, as few random ones have cycles that matter."""
    case = draw(cases(directed=True, nodes=5, edges=6, **options))
    back = [(v, u) for u, v in case.edges if draw(st.integers(0, 3))][:4]
    p_fail = case.p_fail + tuple(draw(options.get("p", st.just(0.3))) for _ in back)
    return Case(case.num_nodes, case.edges + tuple(back), p_fail, case.terminals, case.p_node_fail, True)


@settings(max_examples=200)
@given(cyclic(p=ANY_RARITY), st.booleans())
def test_exact_agrees_with_enumeration(case, reduce):
    question = {"terminals": case.terminals, "reduce": reduce, "method": "exact"}
    found = rj.solve(case.graph, case.p_fail, p_node_fail=case.p_node_fail, **question)
    assert found.unreliability == approx(float(case.unreliability()), rel=1e-12, abs=1e-300)
    assert found.reliability == approx(float(1 - case.unreliability()), rel=1e-12, abs=1e-300)
    assert list(rj.polynomial(case.graph, **question).counts) == case.counts()


@pytest.mark.parametrize("terminals", [None, [(1, 1), (3, 0)], [(3, 2), (0, 0), (1, 2), (0, 3)]])
def test_arcs_both_ways_are_as_links(terminals):
    grid = nx.grid_2d_graph(4, 4)
    arcs = rj.from_networkx(grid.to_directed())
    links = rj.from_networkx(grid)
    question = {"p_fail": 0.3, "terminals": terminals, "p_node_fail": 0.1}
    found = rj.solve(arcs, method="exact", **question)
    assert found.unreliability == approx(rj.solve(links, **question).unreliability, rel=1e-12)


def test_importance_and_plans(x64):
    arcs = (0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 4), (3, 4), (4, 3), (3, 2), (4, 1)
    case = Case(5, arcs, tuple(np.geomspace(1e-6, 0.6, 10)), (0, 3, 4), (0.1, 0.2, 0.3, 0, 0.1), True)
    question = {"p_fail": case.p_fail, "terminals": case.terminals, "p_node_fail": case.p_node_fail}
    found = rj.importance(case.graph, **question)
    assert found.estimate.kind == "exact" and found.birnbaum == approx(case.slopes(), rel=1e-12, abs=1e-16)
    plan = rj.prepare(case.graph, "exact", terminals=case.terminals)
    slopes = jax.grad(lambda p: rj.evaluate(plan, case.p_fail, p_node_fail=p).unreliability)(
        np.array(case.p_node_fail)
    )
    assert slopes.tolist() == approx(case.slopes("p_node_fail"), rel=1e-9)


@pytest.mark.parametrize("terminals", [None, ["Berlin", "Konstanz"]])
def test_a_backbone_is_certified_to_nine_digits(terminals):
    links = rj.read("topohub:sndlib/germany50")
    arcs = rj.from_networkx(rj.to_networkx(links).to_directed())
    found = rj.solve(arcs, 0.01, terminals=terminals, rtol=1e-9)
    assert found.converged and found.kind != "statistical"
    assert found.unreliability == approx(
        rj.solve(links, 0.01, terminals=terminals, method="exact").unreliability, rel=2e-9
    )
