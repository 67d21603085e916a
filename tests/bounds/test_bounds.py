import itertools
import json
import math
import random

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._graph.views import network_of
from reljax._questions.bounds.pseudopowers import Pseudopowers
from reljax._structure.cuts.counting import minimum_cuts
from tests.brute_force import cases
from tests.known import TABLES
from tests.tolerance import approx

PROVED = [
    "sperner",
    "kruskal_katona",
    "ball_provan",
    "clements_lindstrom",
    rj.BallProvan(hibi=True),
    rj.ClementsLindstrom(hibi=True),
]
COLUMNS = {
    "bp": "ball_provan",
    "cl": "clements_lindstrom",
    "bcn": rj.Bcn(published=True),
    "guarded_bcn": "bcn",
}
K456 = rj.from_networkx(nx.complete_multipartite_graph(4, 5, 6))


def brackets(result, exact):
    """Ordered counts order the polynomials at every p. Ordered prefix sums of H imply them."""
    return all(
        low <= true <= high
        for low, true, high in zip(result.lower.counts, exact, result.upper.counts, strict=True)
    )


@pytest.mark.parametrize(
    ("graph", "columns"),
    [
        (rj.from_networkx(nx.complete_bipartite_graph(4, 4)), TABLES["k44"]),
        (rj.from_networkx(nx.circulant_graph(21, [1, 2])), TABLES["circulant"]),
        (K456, TABLES["k456"]["vectors"]),
    ],
)
def test_the_papers_tables_digit_for_digit(graph, columns):
    for name, column in columns.items():
        method, side = name.rsplit("_", 1)
        assert list(getattr(rj.bounds(graph, method=COLUMNS[method]), side).h_vector) == column
        if method == "bcn" and graph is not K456:
            assert list(getattr(rj.bounds(graph, method="bcn"), side).h_vector) == column


@pytest.mark.parametrize("name", TABLES["k456"]["computed"])
def test_the_gaps_of_k456(name):
    result = rj.bounds(K456, method=COLUMNS[name.removesuffix("_as_published")])
    expected = TABLES["k456"]["computed"][name]
    assert (result.max_gap, result.average_gap) == approx(
        (expected["max_diff"], expected["avg_diff"]), abs=1e-6
    )


@pytest.mark.thorough
def test_every_connected_atlas_graph():
    graphs = [rj.from_networkx(g) for g in nx.graph_atlas_g()[1:] if nx.is_connected(g)]
    assert len(graphs) == 996
    for graph in graphs:
        exact = rj.polynomial(graph).counts
        assert all(brackets(rj.bounds(graph, method=method), exact) for method in [*PROVED, "bcn"])


@settings(max_examples=200)
@given(cases(directed=False, all_terminal=True, nodes_fail=False, edges=11), st.integers(0, 100))
def test_multigraphs_with_loops_bridges_and_pieces(case, seed):
    exact = case.counts()
    rng = random.Random(seed)
    h = rj.polynomial(case.graph).h_vector
    given_bounds = {"lower": [rng.randint(0, x) for x in h], "upper": [rng.randint(x, 2 * x) for x in h]}
    for method in [*PROVED, "bcn", rj.BallProvan(**given_bounds), rj.ClementsLindstrom(**given_bounds)]:
        assert brackets(rj.bounds(case.graph, method=method), exact)


@pytest.mark.parametrize("entry", TABLES["counterexamples"], ids=lambda entry: entry["graph"])
def test_the_published_bcn_is_no_bound(entry):
    graph = rj.from_edges(entry["edges"])
    side = entry["violated"].removeprefix("bcn_")
    exact = rj.polynomial(graph)
    published = rj.bounds(graph, method=rj.Bcn(published=True))
    assert list(exact.h_vector) == entry["exact_H"]
    assert not published.proved
    assert not brackets(published, exact.counts)
    assert list(getattr(rj.bounds(graph, method="bcn"), side).h_vector) == entry["guarded"]
    assert all(brackets(rj.bounds(graph, method=method), exact.counts) for method in PROVED)


def test_the_smallest_counterexample():
    graph = rj.from_edges([(0, 1), (0, 1), (1, 2), (2, 3), (2, 3)])
    assert rj.bounds(graph, method=rj.Bcn(published=True)).lower(0.5).reliability == approx(0.3125)
    assert rj.solve(graph, 0.5).reliability == 0.28125


def test_hibi_and_given_bounds_tighten():
    plain = rj.bounds(K456, method="ball_provan")
    assert rj.bounds(K456, method=rj.BallProvan(hibi=True)).average_gap < plain.average_gap
    petersen = rj.from_networkx(nx.petersen_graph())
    h = rj.polynomial(petersen).h_vector
    assert rj.bounds(petersen, method=rj.BallProvan(lower=h, upper=h)).max_gap == 0
    with pytest.raises(ValueError, match="contradict"):
        rj.bounds(petersen, method=rj.BallProvan(upper=[1] * len(h)))


def test_pseudopowers_against_enumeration():
    caps = [3, 2, 2, 1]
    powers = Pseudopowers(caps, 8)
    everything = sorted(itertools.product(*(range(cap + 1) for cap in caps)), key=lambda m: m[::-1])
    for i in range(1, 8):
        level, above = ([m for m in everything if sum(m) == degree] for degree in (i, i + 1))
        for x in range(len(level) + 1):
            allowed = sum(
                all((*m[:k], m[k] - 1, *m[k + 1 :]) in level[:x] for k in range(4) if m[k]) for m in above
            )
            assert powers.power(x, i, i + 1) == allowed
            assert powers.least_reaching(allowed, i, i + 1) == next(
                y for y in range(x + 1) if powers.power(y, i, i + 1) >= allowed
            )


def test_a_long_cycle_has_quadratically_many_minimum_cuts():
    assert minimum_cuts(network_of(rj.from_networkx(nx.cycle_graph(200)))) == (2, math.comb(200, 2))


@pytest.mark.thorough
def test_both_tails_when_the_integers_overflow_a_float(x64):
    graph = rj.from_networkx(nx.complete_graph(50))
    result = rj.bounds(graph)
    exact = rj.chip_firing.complete_graph_polynomial(50)
    assert max(result.lower.counts) > 1e308
    for p in (1e-12, 0.5, 1 - 1e-12):
        assert result.lower(p).log_reliability <= exact(p).log_reliability * (1 - 1e-10)
        assert result.upper(p).log_unreliability <= exact(p).log_unreliability * (1 - 1e-10)
    value, slope = jax.jit(jax.value_and_grad(lambda p: result.lower(p).log_unreliability))(1e-120)
    assert (value, slope) == approx((np.log(50) + 49 * np.log(1e-120), 49e120))


def test_other_questions_point_to_frontier(cli, write):
    for build in (
        lambda: rj.bounds(rj.from_edges([(0, 1)], directed=True)),
        lambda: rj.bounds(K456, terminals=[0, 1]),
        lambda: rj.bounds(rj.from_edges([(0, 1), (1, 2)], p_fail=[0.1, 0.2])),
        lambda: rj.bounds(K456).lower(np.full(74, 0.1)),
    ):
        with pytest.raises(ValueError, match="frontier"):
            build()


def test_the_command_warns_about_bcn(cli, write):
    path = write("1 2\n2 3\n3 1\n")
    status, out, err = cli("bounds", path, "--p-fail", 0.1, "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["points"][0]["unreliability_interval"] == approx([0.028, 0.028])
    assert "not proved" in cli("bounds", path, "--method", "bcn")[2]


@pytest.mark.parametrize(
    "method", [rj.ClementsLindstrom(upper=[4096] * 5 + [300] * 5), rj.BallProvan(lower=[0] * 9 + [1500])]
)
def test_given_bounds_that_cannot_hold_with_the_known_prefix(method):
    with pytest.raises(ValueError, match="contradict"):
        rj.bounds(rj.from_networkx(nx.complete_bipartite_graph(4, 4)), method=method)
