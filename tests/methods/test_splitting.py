import jax
import networkx as nx
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.brute_force import cases
from tests.coverage import many_runs
from tests.known import DODECAHEDRON, by_exact
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("p_fail", "terminals"),
    [thorough_in_both_forms(1e-3, [0, 10]), thorough(1e-3, None), thorough_in_both_forms(0.97, [0, 15])],
)
def test_unbiased_and_covered(p_fail, terminals):
    runs = many_runs(by_exact(DODECAHEDRON, p_fail, terminals), "splitting", 100, 16)
    assert abs(runs.bias) < 4 * runs.bias_error and runs.covered >= 0.9 and runs.half_width < 0.5


def test_an_unknown_side():
    with pytest.raises(ValueError, match="failure"):
        rj.Splitting("both")


def test_a_rare_success_that_is_all_down_to_the_nodes():
    path = rj.from_edges([(i, i + 1) for i in range(11)])
    estimate = rj.solve(
        path,
        0.0,
        p_node_fail=0.9,
        method=rj.Splitting("success"),
        key=KEY,
        rtol=0.1,
        reduce=False,
    )
    assert estimate.reliability == approx(1e-12, rel=0.2)


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("rare", ["failure", "success"])
@settings(max_examples=40)
@given(case=cases(nodes_fail=True))
def test_it_agrees_with_brute_force(rare, case):
    plan = rj.prepare(case.graph, rj.Splitting(rare), terminals=case.terminals, p_fail=case.p_fail)
    estimate = rj.evaluate(plan, case.p_fail, p_node_fail=case.p_node_fail, key=KEY, num_samples=8)
    assert estimate.unreliability == approx(float(case.unreliability()), abs=0.02)


def test_a_cut_of_nodes_that_the_trials_lose_is_still_counted():
    """Until late, the many cuts of the lattice are far likelier than the three gateways."""
    lattice = nx.grid_2d_graph(6, 50)
    lattice.add_edges_from(((5, j), "t") for j in range(50))
    lattice.add_edges_from((gate, (0, j)) for gate in "abc" for j in range(50))
    graph = rj.from_edges([*lattice.edges, *(("s", gate) for gate in "abc")])
    with pytest.warns(rj.ConvergenceWarning):
        estimate = rj.solve(
            graph,
            [0.33] * lattice.number_of_edges() + [0] * 3,
            terminals=["s", "t"],
            p_node_fail=dict.fromkeys("abc", 3e-4),
            method="splitting",
            key=KEY,
            max_seconds=1e-3,
        )
    assert estimate.unreliability >= 2.69e-11
