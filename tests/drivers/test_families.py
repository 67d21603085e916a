"""A stack or a list of graphs in one call, and a file of many."""

import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._questions.polynomial import result
from tests.brute_force import BRIDGE, Case, cases
from tests.tolerance import approx

TRIANGLE = Case(3, ((0, 1), (1, 2), (2, 0)), (0.1, 0.2, 0.3))
SMALL = [nx.path_graph(3), nx.complete_graph(4), nx.empty_graph(2), nx.complete_graph(7)]
SMALL_COUNTS = [[0, 0, 1], [0, 0, 0, 16, 15, 6, 1], [0]]


def carrying_terminals(case):
    return case.graph.replace(terminals=case.terminals)


def lines_of(graphs, write=nx.to_graph6_bytes):
    return "".join(write(graph, header=False).decode() for graph in graphs)


@settings(max_examples=40)
@given(st.lists(cases(nodes_fail=False, nodes=4, edges=7), min_size=1, max_size=6))
def test_the_polynomials_of_a_list_agree_with_enumeration(family):
    found = rj.polynomial([carrying_terminals(case) for case in family])
    assert found.counts == tuple(tuple(case.counts()) for case in family)
    truth = [float(replace(case, p_fail=(0.25,) * len(case.edges)).unreliability()) for case in family]
    assert found(0.25).unreliability.tolist() == approx(truth, rel=1e-12)


def test_solve_gives_a_row_for_each_graph():
    family = [BRIDGE, TRIANGLE]
    truth = approx([float(replace(case, terminals=(0, 2)).unreliability()) for case in family])
    graphs = [case.graph for case in family]
    assert (
        rj.solve(graphs, [case.p_fail for case in family], terminals=[0, 2]).unreliability.tolist() == truth
    )
    rows = np.array([BRIDGE.p_fail, (*TRIANGLE.p_fail, 1, 1, 1, 1)])
    assert rj.solve(rj.stack(graphs), rows, terminals=[0, 2]).unreliability.tolist() == truth
    with pytest.raises(ValueError, match="graph 1: unknown terminal 3"):
        rj.solve(graphs, 0.1, terminals=[0, 3])
    with pytest.raises(ValueError, match="1 rows, but there are 2 graphs"):
        rj.solve(graphs, rows[:1])


def test_the_graphs_of_a_family_share_no_random_numbers():
    found = rj.solve(
        [BRIDGE.graph] * 2, BRIDGE.p_fail, method="monte_carlo", key=jax.random.key(0), reduce=False
    )
    assert found.unreliability[0] != found.unreliability[1]
    assert found.unreliability.tolist() == approx([float(BRIDGE.unreliability())] * 2, rel=0.03)


def test_exact_polynomials_stack_and_share_their_compiled_code():
    graphs = [rj.from_networkx(nx.cycle_graph(n)) for n in (3, 4, 40)]
    polynomials = [rj.polynomial(graph) for graph in graphs]
    truth = [1 - 0.9**n - n * 0.1 * 0.9 ** (n - 1) for n in (3, 4, 40)]
    polynomials[0](jnp.float32(0.1))
    compiled = result._evaluate_in_jax._cache_size()
    assert [each(jnp.float32(0.1)).unreliability for each in polynomials] == approx(truth, rel=1e-5)
    assert result._evaluate_in_jax._cache_size() == compiled

    stack = jax.jit(lambda stack: stack)(rj.stack(polynomials))
    assert (
        stack.counts == tuple(each.counts for each in polynomials) == rj.polynomial(rj.stack(graphs)).counts
    )
    assert stack.h_vector == ((1, 2), (1, 3), (1, 39))
    assert stack(0.1).unreliability.tolist() == approx(truth, rel=1e-5)
    large = rj.polynomial(rj.from_edges([(0, 1)] * 80))
    assert jax.jit(lambda found: found)(large).counts[40] == 107507208733336176461620


@pytest.mark.thorough
def test_a_family_may_be_partly_sampled():
    large = rj.from_networkx(nx.complete_graph(16))
    found = rj.polynomial([TRIANGLE.graph, large], key=jax.random.key(0))
    estimates = found(0.8)
    low, high = estimates.unreliability_interval
    assert found.kind == "statistical" and found.counts is None and not found.rel_error[0].any()
    assert [low[0], high[0]] == approx([0.896, 0.896])
    assert abs(estimates.unreliability[1] - rj.solve(large, 0.8).unreliability) < 1.25 * (high - low)[1] < 0.1


@pytest.mark.parametrize("as_bytes", [nx.to_graph6_bytes, nx.to_sparse6_bytes])
@pytest.mark.parametrize("name", ["family.g6", "family"])
def test_read_all(as_bytes, name, write):
    path = write(lines_of(SMALL, as_bytes), name)
    found = rj.read_all(path)
    assert [sorted(graph.edges) for graph in found] == [sorted(graph.edges) for graph in SMALL]
    assert [graph.num_nodes for graph in found] == [3, 4, 2, 7]
    with pytest.raises(ValueError, match="line 2.*second graph.*read_all"):
        rj.read(path)


def test_a_damaged_graph_is_named_by_its_line(write):
    with pytest.raises(ValueError, match="line 5.*wrong length"):
        rj.read_all(write(lines_of(SMALL) + "F~~\n", "family.g6"))


def test_the_commands_give_a_row_for_each_graph(cli, write, tmp_path):
    path = write(lines_of(SMALL[:3]), "family.g6")
    truth = approx([0.75, 26 / 64, 1])
    record = json.loads(cli("solve", path, "--p-fail", 0.5, "--json")[1])
    assert record["unreliability"] == truth and record["num_edges"] == [2, 6, 0]
    record = json.loads(cli("polynomial", path, "--p-fail", 0.5, "--json")[1])
    assert record["counts"] == SMALL_COUNTS and record["estimate"]["unreliability"] == truth

    assert cli("solve", path, "--p-fail", 0.5)[1].splitlines()[-2].split()[:4] == ["1", "4", "6", "0.40625"]
    assert cli("polynomial", path)[1].splitlines()[-2].split() == ["1", "4", "6", *map(str, SMALL_COUNTS[1])]
    status, _, error = cli("solve", path, "--p-fail", 0.5, "--plot", tmp_path / "map.png")
    assert status == 2 and "one graph" in error and not (tmp_path / "map.png").exists()
