import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.brute_force import Case, log_of
from tests.tolerance import approx

PS = np.array([0, 1e-9, 1e-4, 0.3, 0.9, 1 - 1e-9, 1])


@pytest.mark.parametrize("terminals", [None, (0, 3)])
def test_both_tails_match_brute_force(terminals):
    edges = (*nx.complete_graph(4).edges, (3, 4), (4, 0), (4, 5))
    cases = [Case(6, edges, (p,) * len(edges), terminals) for p in PS.tolist()]
    result = rj.sweep(cases[0].graph, PS, terminals=terminals)
    truth = [case.unreliability() for case in cases]
    assert result.kind == "exact" and result.converged.all()
    np.testing.assert_allclose(result.unreliability, [float(u) for u in truth], rtol=1e-11)
    np.testing.assert_allclose(result.log_reliability[:-1], [log_of(1 - u) for u in truth[:-1]], rtol=1e-11)


@pytest.mark.parametrize("method", ["frontier", "permutation"])
def test_other_methods_agree_with_exact(method):
    graph = rj.from_networkx(nx.grid_2d_graph(7, 7))
    ps = np.geomspace(1e-9, 0.3, 8)
    truth = rj.sweep(graph, ps, method="exact")
    result = rj.sweep(graph, ps, method=method, key=jax.random.key(0), rtol=0.05, confidence=0.999)
    low, high = result.unreliability_interval
    assert result.converged.all() and method in result.method
    assert np.all((low <= truth.unreliability * (1 + 1e-12)) & (truth.unreliability * (1 - 1e-12) <= high))


def test_a_row_of_probabilities_for_each_point():
    result = rj.sweep(rj.from_edges([(0, 1), (0, 1)]), [[0.1, 0.2], [0.5, 1]] * 2, p_node_fail=[0.5, 0])
    assert result.reliability.tolist() == approx([0.49, 0.25] * 2)


@pytest.mark.parametrize("bad", [0.1, [], [1.5], [[0.1, 0.2, 0.3]]])
def test_bad_points(bad):
    with pytest.raises(ValueError, match=r"p_values|p_fail"):
        rj.sweep(rj.from_edges([(0, 1), (0, 1)]), bad)
