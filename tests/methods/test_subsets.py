"""The method `subsets`, against enumeration and the recurrence for complete graphs in exact fractions."""

import math
from dataclasses import replace
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.brute_force import ANY_RARITY, BRIDGE, Case, cases, log_of
from tests.marks import thorough
from tests.tolerance import approx


def complete_unreliability(n, p):
    """By Gilbert's recurrence, which subtracts."""
    p = Fraction(p)
    connected = {}
    for size in range(1, n + 1):
        terms = (math.comb(size - 1, k - 1) * connected[k] * p ** (k * (size - k)) for k in range(1, size))
        connected[size] = 1 - sum(terms)
    return 1 - connected[n]


def complete(n):
    return rj.from_networkx(nx.complete_graph(n))


@settings(max_examples=150)
@given(cases(directed=False, p=ANY_RARITY, nodes=7))
def test_a_driver_agrees_with_enumeration(case):
    model = {"terminals": case.terminals, "p_node_fail": case.p_node_fail}
    found = rj.solve(case.graph, case.p_fail, **model, method="subsets", reduce=False)
    truth = case.unreliability()
    assert found.kind == "exact"
    assert found.log_unreliability == approx(log_of(truth), rel=1e-11, abs=1e-300)
    assert found.log_reliability == approx(log_of(1 - truth), rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("n", [11, thorough(16)])
@pytest.mark.parametrize("p", [2.0**-200, 2.0**-20, 0.5, 1 - 2.0**-40])
def test_complete_graphs(n, p):
    found = rj.solve(complete(n), p, method="subsets")
    truth = complete_unreliability(n, p)
    assert found.log_unreliability == approx(log_of(truth), rel=1e-11, abs=1e-300)
    assert found.log_reliability == approx(log_of(1 - truth), rel=1e-11, abs=1e-300)


def test_a_plan_has_true_slopes_at_zero_and_one():
    case = replace(
        BRIDGE, p_fail=(0, 1, 0.3, 1e-9, 0.15, 0.6, 0.5), p_node_fail=(0.1, 0, 0.2, 0), terminals=(3, 0)
    )
    plan = rj.prepare(case.graph, "subsets", terminals=case.terminals)
    both = jax.value_and_grad(lambda p, q: rj.evaluate(plan, p, p_node_fail=q).unreliability, (0, 1))
    value, (by_edge, by_node) = jax.jit(both)(np.float32(case.p_fail), np.float32(case.p_node_fail))
    assert value == approx(float(case.unreliability()), rel=1e-5)
    assert by_edge.tolist() == approx(case.slopes(), abs=1e-6)
    assert by_node.tolist() == approx(case.slopes("p_node_fail"), abs=1e-6)


@pytest.mark.thorough
def test_float32_logs_and_their_slopes_stay_right_past_underflow():
    """One link is masked. Each member of the batch takes another branch."""
    case = replace(BRIDGE, edges=(*BRIDGE.edges, (0, 3)))
    plan = rj.prepare(case.graph, "subsets")

    def logs(logit):
        estimate = rj.evaluate(plan, logit_fail=jax.numpy.full(8, logit).at[7].set(1e9))
        return jax.numpy.stack([estimate.log_unreliability, estimate.log_reliability])

    def exact_logs(logit):
        p = 1 / (1 + Fraction(math.exp(-logit)))
        truth = replace(case, p_fail=(*[p] * 7, 1)).unreliability()
        return np.array([log_of(truth), log_of(1 - truth)])

    points = np.float32([-80, -1, 60])
    values = jax.jit(jax.vmap(logs))(points)
    for mode in (jax.jacrev, jax.jacfwd):
        for point, value, slope in zip(
            points.tolist(), values, jax.jit(jax.vmap(mode(logs)))(points), strict=True
        ):
            difference = (exact_logs(point + 1e-4) - exact_logs(point - 1e-4)) / 2e-4
            assert np.asarray(value) == approx(exact_logs(point), rel=1e-5, abs=1e-30)
            assert np.asarray(slope) == approx(difference, rel=1e-4, abs=1e-30)


@pytest.mark.thorough
def test_importance_takes_its_slopes():
    found = rj.importance(complete(12), 0.25)
    step = Fraction(1, 2**60)
    total = (complete_unreliability(12, Fraction(1, 4) + step) - complete_unreliability(12, 0.25)) / step
    assert found.estimate.method == "subsets" and (found.birnbaum_error < 1e-9 * found.birnbaum).all()
    assert found.birnbaum.tolist() == approx([float(total) / 66] * 66, rel=1e-9)


@pytest.mark.thorough
def test_a_slope_that_is_lost_in_rounding_has_an_error():
    case = Case(4, ((0, 1), (1, 2), (2, 0), (2, 3)), (0.1, 1e-20, 1e-20, 0.1))
    found = rj.importance(case.graph, case.p_fail, method="subsets")
    assert np.all(abs(found.birnbaum - case.slopes()) <= found.birnbaum_error)
    assert found.birnbaum_error.max() < 1e-12


def test_auto_takes_it_only_where_it_wins():
    assert rj.solve(complete(13), 0.5).method == "subsets"
    assert rj.solve(rj.from_networkx(nx.grid_2d_graph(4, 4)), 0.5).method == "exact"


def test_it_refuses_what_would_not_fit():
    with pytest.raises(ValueError, match=r"at most 17 nodes.*'permutation'"):
        rj.prepare(complete(18), "subsets")
    with pytest.raises(ValueError, match="at most 17 nodes"):
        rj.solve(complete(30), 0.1, method="subsets")
