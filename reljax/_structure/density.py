"""The density of the densest subgraph, by a few maximum flows (Goldberg, 1984).

A set S of nodes with e(S) edges inside is denser than g if 2 e(S) - 2 g |S| > 0. That number is the sum of
degree - 2g over the nodes of S, less the edges that leave S. So the S that makes it largest is one side of a
minimum cut, in a network where a source feeds the nodes of degree above 2g and the others drain to a sink.
Starting from the whole graph, each flow finds a denser set than the last, or proves that there is none.
"""

from fractions import Fraction

import numpy as np

from reljax._structure.traversal import arc_matrix, source_side

_MAX_CAPACITY = 2**30  # SciPy's flows are in 32 bits, and an arc's spare capacity can be twice its own


def densest(num_nodes: int, ends: np.ndarray) -> Fraction:
    """The largest ratio of edges to nodes in any induced subgraph. `ends` is (edges, 2), and undirected."""
    best = Fraction(len(ends), num_nodes)
    while True:
        denser = _denser_set(num_nodes, ends, best)
        if not denser.any():
            return best
        edges_inside = denser[ends].all(axis=1)
        best = Fraction(int(edges_inside.sum()), int(denser.sum()))


def _denser_set(num_nodes: int, ends: np.ndarray, density: Fraction) -> np.ndarray:
    """(num_nodes,) mask of a set that is denser than that. It is empty if there is none."""
    from scipy.sparse import csgraph

    source = num_nodes
    sink = num_nodes + 1
    nodes = np.arange(num_nodes)
    u, v = ends[ends[:, 0] != ends[:, 1]].T  # a loop adds to a degree, but is in no cut

    # All capacities are multiplied by the density's denominator, which makes them integers.
    degree = np.bincount(ends.ravel(), minlength=num_nodes)
    excess = degree * density.denominator - 2 * density.numerator
    tails = np.r_[u, v, np.full(num_nodes, source), nodes]
    heads = np.r_[v, u, nodes, np.full(num_nodes, sink)]
    amounts = np.r_[np.full(2 * len(u), density.denominator), np.maximum(excess, 0), np.maximum(-excess, 0)]
    capacity = arc_matrix(num_nodes + 2, tails, heads, amounts)
    if capacity.max() >= _MAX_CAPACITY:
        raise ValueError("the graph is too large for 32-bit flows; half the largest degree is a valid bound")

    flow = csgraph.maximum_flow(capacity.astype(np.int32), source, sink).flow
    return source_side(capacity, flow, source)[:num_nodes]
