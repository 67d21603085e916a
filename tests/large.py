"""Shapes of network that can be built at any size, up to that of a city."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay

import reljax as rj


def streets(n, seed=0):
    """Planar, with about 1.55 links a node: a shortest spanning tree, and some more of the triangulation."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    corners = Delaunay(points).simplices
    links = np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]])
    links = np.unique(np.sort(links, axis=1), axis=0)
    lengths = np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)
    tree = minimum_spanning_tree(coo_matrix((lengths, links.T), (n, n))).tocoo()
    kept = [np.sort(np.c_[tree.row, tree.col], axis=1), links[rng.random(len(links)) < 0.275]]
    return rj.from_edges(np.unique(np.vstack(kept), axis=0), nodes=range(n))


def segments(n, seed=0):
    """Streets with a valve at 40% of the links' ends. Only the stretches between valves fail, as groups."""
    graph = streets(n, seed)
    ends = np.array(graph.edges)
    is_open = (np.random.default_rng(seed).random(ends.shape) > 0.4) & (ends != 0)
    links, sides = np.nonzero(is_open)
    size = n + len(ends)
    joined = coo_matrix((np.ones(len(links)), (n + links, ends[links, sides])), (size, size))
    _, labels = connected_components(joined, directed=False)
    groups = []
    for label in np.unique(labels[n:]):
        members = np.flatnonzero(labels == label)
        pipes = (members[members >= n] - n).tolist()
        nodes = members[members < n].tolist()
        groups.append(rj.Group(str(label), 3e-5 * len(pipes), links=pipes, nodes=nodes))
    return graph.replace(p_fail=0.0, groups=groups, sources=[0])


def ring(n):
    return rj.from_edges(np.c_[np.arange(n), np.roll(np.arange(n), -1)], nodes=range(n))


def star(n):
    """Every other node has a link to each of two hubs, which can fail."""
    links = [(hub, node) for hub in (0, 1) for node in range(2, n)]
    return rj.from_edges(links, nodes=range(n)).replace(p_node_fail={0: 1e-3, 1: 1e-3}, sources=[0, 1])


def complete(n):
    return rj.from_edges(np.column_stack(np.triu_indices(n, 1)), nodes=range(n))
