"""`components` and `distances`, against every path of small multigraphs."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings

import reljax as rj
from tests.criteria.brute_force import TWO_WAYS, Net, nets
from tests.tolerance import approx

ROOM = 8  # for links and for nodes, so that all the graphs share their compiled code
RING = rj.from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")])
ALL_UP = np.ones(4, bool)


def paths_up(net, sources, node, edge_up, node_up):
    paths = net.paths(sources, node)
    return [links for links, nodes in paths if edge_up[list(links)].all() and node_up[list(nodes)].all()]


def masked(net):
    """With the padding first."""
    spare_links, spare_nodes = ROOM - len(net.edges), ROOM - net.num_nodes
    senders, receivers = np.pad(np.array(net.edges) + spare_nodes, ((spare_links, 0), (0, 0))).T
    masks = {"edge_mask": np.arange(ROOM) >= spare_links, "node_mask": np.arange(ROOM) >= spare_nodes}
    graph = rj.from_arrays(senders, receivers, ROOM, directed=net.two_way is not None, **masks)
    return graph if net.two_way is None else graph.replace(two_way=net.two_way)


@jax.jit
def both(graph, edge_up, node_up, sources, lengths):
    def of_one(edge_up, node_up):
        return rj.components(graph, edge_up, node_up), rj.distances(graph, edge_up, sources, node_up, lengths)

    return jax.vmap(of_one)(edge_up, node_up)


@settings(max_examples=40)
@given(nets())
def test_they_agree_with_every_path_of_a_traced_and_masked_graph(net):
    m, n = len(net.edges), net.num_nodes
    undirected = Net(n, net.edges, net.lengths, net.p)
    edge_up, node_up = np.random.default_rng(m).random((2, 12, ROOM)) > [[[0.3]], [[0.1]]]
    lengths = np.pad(net.lengths, (ROOM - m, 0), constant_values=np.nan)
    sources = (0, n - 1) if m % 2 else (0, 0)
    labels, found = map(np.asarray, both(masked(net), edge_up, node_up, np.add(sources, ROOM - n), lengths))
    assert (labels[:, :-n] == -1).all() and np.isinf(found[:, :-n]).all()
    for row, state in enumerate(zip(edge_up[:, -m:], node_up[:, -n:], strict=True)):
        for node in range(n):
            joined = [ROOM - n + other for other in range(n) if paths_up(undirected, [other], node, *state)]
            shortest = min(map(net.length, paths_up(net, sources, node, *state)), default=math.inf)
            assert labels[row, node - n] == min(joined, default=-1)
            assert found[row, node - n] == approx(float(shortest), rel=1e-6)


def test_vmaps_nest_over_states_origins_and_graphs():
    graphs = rj.stack([RING, rj.from_edges([("a", "b"), ("b", "c")])])
    states = np.array([ALL_UP, [False, True, True, True]])

    def table(graph, edge_up):
        return jax.vmap(lambda origin: rj.distances(graph, edge_up, origin))(jnp.arange(3))

    found = jax.vmap(jax.vmap(table, (None, 0)), (0, None))(graphs, states)
    inf = math.inf
    assert found[0, 1].tolist() == [[0, 3, 2, 1], [3, 0, 1, 2], [2, 1, 0, 1]]
    assert found[1, :, 2].tolist() == [[2, 1, 0, inf], [inf, 1, 0, inf]]
    assert rj.distances(RING, states, ["c"]).tolist() == found[0, :, 2].tolist()
    assert jax.vmap(rj.components, (0, None))(graphs, states)[1].tolist() == [[0, 0, 0, -1], [0, 1, 1, -1]]


def test_a_graph_with_no_links():
    graph = rj.from_edges([], nodes="ab")
    assert rj.components(graph, []).tolist() == [0, 1]
    assert rj.distances(graph, np.zeros((1, 0), bool), ["b"]).tolist() == [[math.inf, 0]]


def test_the_gradient_counts_the_paths_that_use_each_link():
    """The links 1 and 4 have no length, so each is a cycle of arcs on shortest paths."""
    lengths = np.array([1, 0, 2, 1.5, 0, 3, 3, 2.5], np.float32)
    states = np.array([np.ones(8), np.arange(8) != 0, np.arange(8) == 5], bool)

    def total(lengths, edge_up):
        found = rj.distances(TWO_WAYS.graph, edge_up, [0], lengths=lengths)
        return jnp.where(found < jnp.inf, found, 0).sum()

    assert jax.vmap(jax.grad(total), (None, 0))(lengths, states).tolist() == [
        [3, 1, 0, 0, 1, 1, 0, 0],
        [0, 1, 3, 0, 2, 1, 0, 0],
        [0, 0, 0, 0, 0, 1, 0, 0],
    ]


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"lengths": [1, -1, 1, 1]}, ValueError, "lengths holds -1"),
        ({"lengths": math.nan}, ValueError, "lengths holds nan"),
        ({"lengths": [1, 1]}, ValueError, "lengths has shape"),
        ({"edge_up": [True]}, ValueError, "edge_up has shape"),
        ({"node_up": [0.5] * 4}, ValueError, "which nodes are up"),
        ({"sources": "a"}, TypeError, "list of node labels"),
        ({"sources": []}, ValueError, "empty"),
        ({"sources": ["z"]}, ValueError, "'z'"),
        ({"graph": rj.stack([RING])}, ValueError, "vmap it over a stack"),
    ],
)
def test_bad_concrete_input_raises(changes, error, words):
    with pytest.raises(error, match=words):
        rj.distances(**{"graph": RING, "edge_up": ALL_UP, "sources": ["a"]} | changes)


def test_bad_traced_input_gives_nan():
    compiled = jax.jit(lambda source, length: rj.distances(RING, ALL_UP, source, lengths=length))
    assert compiled(3, 2.0).tolist() == [2, 4, 2, 0]
    for arguments in ((4, 1.0), (-1, 1.0), (0, -1.0), (0, math.nan)):
        assert np.isnan(compiled(*arguments)).all()
    assert np.isnan(jax.grad(lambda length: compiled(0, length).sum())(-1.0))


def test_sources_in_a_jax_array_mean_the_same_under_jit():
    graph = rj.from_edges([(2, 1), (1, 0)], nodes=[2, 1, 0])

    def from_node(sources):
        return rj.distances(graph, [True, True], sources)

    assert from_node(jnp.array(0)).tolist() == jax.jit(from_node)(jnp.array([0])).tolist() == [0, 1, 2]
    assert from_node([0]).tolist() == [2, 1, 0]
