"""The densest subgraph, by a few maximum flows (Goldberg, 1984)."""

from fractions import Fraction

import numpy as np

from reljax._structure.traversal import arc_matrix, source_side


def densest(num_nodes: int, ends: np.ndarray) -> Fraction:
    """The largest ratio of edges to nodes in any induced subgraph. Direction is ignored."""
    from scipy.sparse import csgraph

    n, (u, v) = num_nodes, ends[ends[:, 0] != ends[:, 1]].T
    degree, nodes, best = np.bincount(ends.ravel(), minlength=n), np.arange(n), Fraction(len(ends), n)
    while True:  # a set denser than `best` is the source's side of a minimum cut, if there is one
        excess = degree * best.denominator - 2 * best.numerator
        tails, heads = np.r_[u, v, np.full(n, n), nodes], np.r_[v, u, nodes, np.full(n, n + 1)]
        amounts = np.r_[np.full(2 * len(u), best.denominator), np.maximum(excess, 0), np.maximum(-excess, 0)]
        capacity = arc_matrix(n + 2, tails, heads, amounts)
        if capacity.max() >= 2**30:
            raise ValueError(
                "the graph is too large for 32-bit flows; half the largest degree is a valid bound"
            )
        side = source_side(capacity, csgraph.maximum_flow(capacity.astype(np.int32), n, n + 1).flow, n)[:n]
        if not side.any():
            return best
        best = Fraction(int(side[ends].all(axis=1).sum()), int(side.sum()))
