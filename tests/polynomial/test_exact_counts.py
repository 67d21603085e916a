from dataclasses import replace

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from jax.test_util import check_grads

import reljax as rj
from reljax._questions.polynomial import vectors
from tests.brute_force import cases
from tests.known import VALUES, graph_of
from tests.tolerance import approx


@settings(max_examples=200)
@given(cases(directed=False, nodes_fail=False) | cases(directed=True, acyclic=True, nodes_fail=False))
def test_counts_agree_with_brute_force(case):
    counts = tuple(case.counts())
    for reduce in (True, False):
        poly = rj.polynomial(case.graph, terminals=case.terminals, method="exact", reduce=reduce)
        assert poly.counts == counts
    assert vectors.counts_from_f(vectors.f_from_h(poly.h_vector), len(case.edges)) == counts
    for p in (0, 1e-12, 0.3, 1):
        u = replace(case, p_fail=(p,) * len(case.edges)).unreliability()
        assert (poly(p).unreliability, poly(p).reliability) == approx(
            (float(u), float(1 - u)), rel=1e-12, abs=0
        )


@pytest.mark.parametrize("entry", VALUES["counts"], ids=lambda entry: entry["source"])
def test_published_counts(entry):
    poly = rj.polynomial(graph_of(entry["graph"]), terminals=entry.get("terminals"), method="exact")
    assert list(poly.counts) == [0] * entry["first"] + entry["counts"]
    assert all(type(count) is int for count in poly.counts + poly.h_vector)


@pytest.mark.parametrize(
    "entry", VALUES["connected_subgraphs"], ids=lambda entry: str(entry["graph"]["args"])
)
def test_published_totals(entry):
    assert sum(rj.polynomial(graph_of(entry["graph"]), method="exact").counts) == entry["total"]


def test_the_h_vector_of_k44():
    poly = rj.polynomial(rj.from_networkx(nx.complete_bipartite_graph(4, 4)))
    assert poly.h_vector == (1, 7, 28, 84, 202, 406, 684, 964, 1045, 675)
    assert poly.f_vector[-1] == 4096


@pytest.mark.thorough
def test_a_polynomial_is_pure_and_differentiable(x64):
    poly = rj.polynomial(rj.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)]))
    check_grads(jax.jit(lambda p: poly(p).log_unreliability), (0.2,), order=2)
    ps = np.array([0, 0.25, 1])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda p: poly(p).reliability)))(ps)
    np.testing.assert_allclose(values, (1 - ps) ** 3 * (1 + 2 * ps), rtol=1e-13)
    np.testing.assert_allclose(slopes, (1 - ps) ** 2 * (-1 - 8 * ps), rtol=1e-13)
    assert np.isnan(jax.jit(poly)(1.5).reliability)
    with pytest.raises(ValueError, match="frontier"):
        poly([0.1] * 4)
