import pickle
import sys

import jax
import networkx as nx
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy import sparse

import reljax as rj


def pairs(graph):
    return [(graph.nodes[u], graph.nodes[v]) for u, v in zip(graph.senders, graph.receivers, strict=True)]


def test_edges_keep_their_order_with_parallels_and_loops():
    edges = [("b", (1, 2)), ((1, 2), "b"), ("b", "b"), (None, "b")]
    graph = rj.from_edges(edges, p_fail=[0.1, 0.2, 0.3, 1e-300])
    assert pairs(graph) == edges
    assert (graph.num_nodes, graph.num_edges, graph.directed) == (3, 4, False)
    assert graph.p_fail.tolist() == [0.1, 0.2, 0.3, 1e-300]


@pytest.mark.parametrize("edges", [[(7, 3), (3, -1)], [("z", "a"), ("a", "k")]])
def test_arrays_and_lists_agree(edges):
    assert rj.from_edges(np.array(edges)).nodes == rj.from_edges(edges).nodes
    assert pairs(rj.from_edges(np.array(edges))) == edges


def test_an_array_converts_without_a_python_loop():
    edges = np.random.default_rng(0).integers(0, 200_000, (1_000_000, 2))
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        return count

    sys.settrace(count)
    try:
        graph = rj.from_edges(edges)
    finally:
        sys.settrace(None)
    assert lines < 2000
    assert (np.array(graph.nodes)[graph.senders] == edges[:, 0]).all()


def test_a_graph_is_immutable_and_owns_its_arrays():
    p_fail = np.array([0.5])
    graph = rj.from_edges([(0, 1)], p_fail=p_fail)
    p_fail[0] = 0
    assert graph.p_fail[0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        graph.senders[0] = 1
    with pytest.raises(AttributeError):
        graph.directed = True


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_round_trip(kind):
    original = kind()
    original.add_node("alone", name="A", pos=(1, 2))
    original.add_edges_from([(1, 2, {"q": 0.1}), (2, 1, {"q": 0.2}), (1, 2, {"q": 0.3}), (2, 2, {"q": 0.4})])
    back = rj.to_networkx(rj.from_networkx(original, p_fail="q"))
    assert list(back.nodes(data=True)) == list(original.nodes(data=True))
    assert list(back.edges(data="p_fail")) == list(original.edges(data="q"))
    assert back.is_directed() == original.is_directed()


@pytest.mark.parametrize(
    "form",
    [np.array, list, sparse.csr_array, sparse.coo_matrix, lambda a: BCOO.fromdense(np.array(a), nse=9)],
)
def test_adjacency_entries_are_multiplicities(form):
    matrix = [[0, 2, 0], [2, 1, 0], [0, 0, 0]]
    assert pairs(rj.from_adjacency(form(matrix))) == [(0, 1), (0, 1), (1, 1)]
    assert rj.from_adjacency(form(matrix), directed=True).num_edges == 5
    assert rj.from_adjacency(form(matrix)).num_nodes == 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rj.from_edges([(0, 1, 0.5)]), "not a pair"),
        (lambda: rj.from_edges(["ab"]), "not a pair"),
        (lambda: rj.from_edges(np.zeros((2, 5), int)), "shape"),
        (lambda: rj.from_edges([(0, float("nan"))]), "NaN"),
        (lambda: rj.from_edges([(0, 5)], nodes=[0, 1]), "5, which is not in nodes"),
        (lambda: rj.from_edges([], nodes=[0, 0]), "twice"),
        (lambda: rj.from_edges([]), "no nodes"),
        (lambda: rj.from_adjacency([[0, 1], [0, 0]]), "not symmetric"),
        (lambda: rj.from_adjacency([[0, 0.5], [0.5, 0]]), "multiplicities"),
        (lambda: rj.from_adjacency([[0, 1e12], [1e12, 0]]), "more than"),
        (lambda: rj.from_networkx(nx.path_graph(2), p_fail="q"), "no attribute 'q'"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_labels_cause_no_recompile_and_survive_one():
    traces = []
    same = jax.jit(lambda graph: traces.append(graph.num_edges) or graph)
    first, second = rj.from_edges([("a", "b")]), rj.from_edges([("x", "y")])
    assert (same(first).nodes, same(second).nodes) == (("a", "b"), ("x", "y"))
    assert traces == [1]
    assert pickle.loads(pickle.dumps(second)).nodes == ("x", "y")


def test_a_stack_pads_and_gives_its_graphs_back():
    graphs = [rj.from_edges([("a", "b")]), rj.from_edges([(0, 1), (1, 2), (2, 0)])]
    stacked = rj.stack(graphs)
    assert stacked.senders.shape == (2, 3)
    assert stacked.num_nodes.tolist() == [2, 3]
    first = jax.tree.map(lambda leaf: leaf[0], stacked)
    assert list(rj.to_networkx(first).edges()) == [("a", "b")]
    with pytest.raises(ValueError, match="directed"):
        rj.stack([graphs[0], rj.from_edges([(0, 1)], directed=True)])


def test_traced_labels_point_to_from_arrays():
    with pytest.raises(TypeError, match="use from_arrays"):
        jax.jit(rj.from_edges)(np.ones((2, 2), int))


def test_soft_links_stand_for_a_matrix():
    graph = rj.from_networkx(nx.complete_graph(3))
    matrix = np.array([[0, 0.9, 0], [0.9, 0, 0.5], [0, 0.5, 0]])
    plan = rj.prepare(graph, "exact")
    soft = jax.jit(lambda matrix: rj.evaluate(plan, 1 - matrix[graph.senders, graph.receivers]).reliability)
    np.testing.assert_allclose(soft(matrix), 0.45, rtol=1e-6)
