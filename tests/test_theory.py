import itertools
import math
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax import theory
from tests.brute_force import cases
from tests.known import TABLES
from tests.tolerance import approx


@pytest.mark.parametrize(("alpha", "chi"), TABLES["chi"])
def test_the_unweighted_table(alpha, chi):
    assert theory.chi(alpha) == approx(chi, abs=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize(("alpha", "rho", "chi"), TABLES["weighted_chi"])
def test_the_weighted_table(alpha, rho, chi):
    best = theory.rho_star(alpha)
    assert (best, theory.chi(alpha, best)) == approx((rho, chi), abs=0.01)


def test_no_weighting_is_the_plain_exponent():
    beta = np.linspace(1.01, 3, 7)  # nearer alpha / 2, the range of phi makes the weighted one smaller
    np.testing.assert_allclose(
        theory.bottom_up_exponent(8, beta, 3.4, 0), theory.bottom_up_exponent(8, beta, 3.4), atol=1e-5
    )


def test_the_sample_counts_cover_the_true_variance():
    graph = rj.from_networkx(nx.petersen_graph())
    counts = rj.polynomial(graph).counts
    samples = theory.polynomial_samples(graph, "top_down", rtol=0.1)
    assert all(samples[t] >= 400 * (Fraction(math.comb(15, t), counts[t]) - 1) for t in range(9, 16))
    assert theory.polynomial_samples(graph)[-1] == 0 < theory.polynomial_samples(graph)[9] < samples[9]


def test_upsilon():
    assert theory.upsilon(0.1, 0.05) == approx(1059.8620317063846)
    assert theory.dag_samples(10, 0.1, 0.05) == 10599


@given(cases(nodes=7, edges=14))
def test_the_edge_vertex_bound(case):
    subsets = [
        set(s) for k in range(case.num_nodes) for s in itertools.combinations(range(case.num_nodes), k + 1)
    ]
    assert theory.edge_vertex_bound(case.graph) == max(
        Fraction(sum(set(e) <= s for e in case.edges), len(s)) for s in subsets
    )


@settings(max_examples=60)
@given(cases(directed=True, acyclic=True, nodes_fail=False), st.sampled_from([0.1, 0.5, 0.95]))
def test_the_ratio_bounds_hold(x64, case, p):
    case = replace(case, terminals=(0, case.num_nodes - 1), p_fail=(p,) * len(case.edges))
    assume(case.unreliability() < 1)
    plan = rj.prepare(case.graph, "dag_paths", terminals=case.terminals)
    log_ratio = float(rj.log_expected_paths(plan, p)) - math.log(1 - case.unreliability())
    sharper, older = (
        bound(case.graph, p, terminals=case.terminals)
        for bound in (theory.log_path_ratio, theory.log_karp_luby_ratio)
    )
    assert -1e-12 <= log_ratio <= sharper + 1e-12 <= older + 2e-12
