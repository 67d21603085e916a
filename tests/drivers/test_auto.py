import itertools
import math
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.brute_force import Case
from tests.known import known
from tests.tolerance import approx

KEY = jax.random.key(0)
WIDE = nx.complete_graph(40)


def assert_close(estimate, log_truth, side="unreliability"):
    assert estimate.converged
    assert abs(getattr(estimate, f"log_{side}") - log_truth) <= 4 * estimate.rel_error + 1e-9


def log_connected(n, p):
    """Of a complete graph, by the size of one node's component."""
    connected = [0, 1]
    for size in range(2, n + 1):
        apart = sum(math.comb(size - 1, k - 1) * connected[k] * p ** (k * (size - k)) for k in range(1, size))
        connected.append(1 - apart)
    return math.log(connected[n]), math.log(apart)


@pytest.mark.parametrize(("p", "method"), [(0.9, "monte_carlo"), (0.01, "contraction")])
def test_a_wide_graph_at_each_rarity(p, method):
    estimate = rj.solve(rj.from_networkx(WIDE), p, key=KEY)
    assert estimate.method == method and estimate.reason.endswith(".")
    assert_close(estimate, log_connected(40, p)[1])


@pytest.mark.thorough
def test_failures_too_rare_to_simulate_and_too_common_for_a_packing():
    estimate = rj.solve(rj.from_networkx(nx.hypercube_graph(8)), 0.2, key=KEY)
    assert estimate.method == "contraction"
    assert_close(estimate, math.log(256 * 0.2**8))  # to 0.1%


@pytest.mark.thorough
def test_a_tiny_reliability():
    estimate = rj.solve(rj.from_networkx(WIDE), 0.99, key=KEY)
    assert estimate.method == "sequential"
    assert_close(estimate, log_connected(40, Fraction(99, 100))[0], "reliability")


def test_a_tiny_reliability_between_two_terminals():
    graph = rj.from_networkx(nx.complete_multipartite_graph(1, 1, 20, 20))
    estimate = rj.solve(graph, 1 - 1e-5, terminals=[0, 1], key=KEY, rtol=0.1)
    assert_close(estimate, math.log(1e-5 + 40e-10), "reliability")


@pytest.mark.thorough
def test_rare_failure_between_two_terminals_of_a_wide_graph():
    estimate = rj.solve(rj.from_networkx(WIDE), 0.5, terminals=[0, 1], key=KEY, rtol=0.05)
    assert estimate.method == "factoring"
    assert_close(estimate, math.log(2 * 0.5**39))  # other cuts add a share of 1e-10


@pytest.mark.thorough
def test_rare_failure_of_a_directed_graph_with_cycles():
    graph = rj.from_networkx(nx.complete_graph(12, nx.DiGraph))
    estimate = rj.solve(graph, 0.1, terminals=[0, 1], key=KEY, rtol=0.05)
    assert_close(estimate, math.log(2e-11))


@pytest.mark.thorough
def test_rare_failure_with_failing_nodes():
    nodes = np.r_[0, 0, np.full(38, 0.3)]
    estimate = rj.solve(rj.from_networkx(WIDE), 0.3, terminals=[0, 1], p_node_fail=nodes, key=KEY, rtol=0.1)

    def apart(n, p=0.3):  # the chance that node 1 is outside node 0's component
        return sum(
            math.comb(n - 2, k - 1) * math.exp(log_connected(k, p)[0] if k > 1 else 0) * p ** (k * (n - k))
            for k in range(1, n)
        )

    truth = sum(math.comb(38, up) * 0.7**up * 0.3 ** (38 - up) * apart(up + 2) for up in range(39))
    assert_close(estimate, math.log(truth))


def test_blocks_get_their_own_methods_and_one_error():
    edges = [*WIDE.edges, *((u + 39, v + 39) for u, v in nx.dodecahedral_graph().edges)]
    p_fail = [0.85] * WIDE.number_of_edges() + [0.1] * 30
    small = rj.solve(rj.from_networkx(nx.dodecahedral_graph()), 0.1, method="exact")
    estimate = rj.solve(rj.from_edges(edges), p_fail, key=KEY)
    assert set(estimate.method.split("+")) == {"exact", "monte_carlo"}
    assert_close(estimate, math.log(-math.expm1(log_connected(40, 0.85)[0] + small.log_reliability)))


def test_out_of_time_it_warns_and_its_interval_still_holds():
    case = known("hypercube(10) at 0.1")
    with pytest.warns(rj.ConvergenceWarning):
        estimate = case.solve(key=KEY, max_seconds=0.01)
    assert not estimate.converged and case.holds(estimate)


@pytest.mark.thorough
def test_importance_of_a_graph_too_wide_for_a_diagram():
    graph = rj.from_networkx(WIDE)
    result = rj.importance(graph, 0.5, key=KEY, rtol=0.1)
    slope = 2 * 0.5**38  # either end is cut off
    assert np.mean(result.birnbaum) == approx(slope, rel=0.05)
    assert np.mean(abs(result.birnbaum - slope) <= 2 * result.birnbaum_error) > 0.85


def test_with_no_time_it_says_that_nothing_ran():
    with pytest.warns(rj.ConvergenceWarning):
        estimate = rj.solve(rj.from_networkx(WIDE), 0.5, key=KEY, max_seconds=1e-9)
    assert estimate.method == "none"
    # All that it knows: one node may lose its 39 links, and one spanning tree may keep its 39.
    assert estimate.unreliability_interval[0] == approx(0.5**39) == estimate.reliability_interval[0]
    assert "time ran out" in estimate.reason


def test_many_wide_blocks_are_sampled_and_their_errors_combine():
    edges = [(u + 19 * i, v + 19 * i) for i in range(30) for u, v in nx.complete_graph(20).edges]
    estimate = rj.solve(rj.from_edges(edges), 0.7, key=KEY)
    assert estimate.method == "monte_carlo"
    assert_close(estimate, math.log(-math.expm1(30 * log_connected(20, 0.7)[0])))


@pytest.mark.thorough
def test_paths_that_all_come_together_give_way_to_splitting():
    stages = [["s"], *([(i, j) for j in range(20)] for i in range(4)), ["t"]]
    arcs = [arc for pair in itertools.pairwise(stages) for arc in itertools.product(*pair)]
    p_fail = [1 - 1e-7 if tail == "s" else 0.3 for tail, _ in arcs]
    graph = rj.from_edges(arcs, directed=True)
    estimate = rj.solve(graph, p_fail, terminals=["s", "t"], key=KEY, rtol=0.1)
    assert_close(estimate, math.log(20e-7), "reliability")


@pytest.mark.thorough
def test_importance_where_the_method_for_the_blocks_does_not_fit_the_graph():
    graph = rj.from_edges([*nx.complete_graph(20).edges, (0, "leaf")])
    result = rj.importance(graph, 0.97, terminals=range(20), key=KEY, rtol=0.3)
    assert result.estimate.method == "sequential"
    slope = np.diff([log_connected(20, Fraction(k, 100_000))[0] for k in (97_001, 96_999)])[0] / 2e-5
    assert result.birnbaum[:-1].sum() == approx(slope * result.estimate.reliability, rel=0.2)


def test_a_dense_core_with_weak_links_around_it():
    """The core is as good as one node, which leaves the outer three with two links between them."""
    links = [
        *nx.complete_graph(20).edges,
        *((u, v) for v in (20, 21, 22) for u in range(20)),
        (20, 21),
        (21, 22),
    ]
    estimate = rj.solve(
        rj.from_edges(links), np.r_[np.repeat([0.01, 0.6, 0.5, 0.7], [190, 20, 20, 20]), 0.01, 0.1], rtol=1e-9
    )
    small = Case(4, ((0, 1), (0, 2), (0, 3), (1, 2), (2, 3)), (0.6**20, 0.5**20, 0.7**20, 0.01, 0.1))
    assert estimate.converged and estimate.unreliability == approx(float(small.unreliability()), rel=1e-9)
