"""Weak edges between strong clusters, where the look-ahead errs."""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._structure.frontier.lookahead import LOG_MOST, TICKS, Scale, log_edge_weights
from reljax._types import AnyArray, Namespace

_HARMLESS = 4  # a ratio of two edges' chances that is no more than the look-ahead errs by anyway
_WAYS_IN = 4  # a cycle has several edges, and a cluster several ways in


class Bottlenecks(NamedTuple):
    """The edges that the look-ahead underrates.

    A cycle of strong edges seems to lead on when it does not. The weaker edge that joins its cluster to the
    rest is then taken too seldom, by as much as it is weaker, and counts many times when it is.
    """

    joins: AnyArray  # (edges,): a mask of the spanning tree that takes the strongest edges first
    cycle_edge: AnyArray  # (edges,): the strongest edge on a cycle of the smaller cluster joined, or itself
    log_q: AnyArray  # (edges,): at which these were found

    @classmethod
    def of(cls, network: Network, log_q: np.ndarray) -> "Bottlenecks":
        from scipy.cluster.hierarchy import DisjointSet

        joins, cycle_edge = np.zeros(network.num_edges, bool), np.arange(network.num_edges)
        clusters = DisjointSet(range(network.num_nodes))
        ends, strength = network.ends.tolist(), log_q.tolist()
        closing: dict[int, int] = {}
        for edge in np.argsort(-log_q, kind="stable").tolist():
            small, large = sorted((clusters[end] for end in ends[edge]), key=clusters.subset_size)
            if small != large:
                joins[edge], cycle_edge[edge] = True, closing.get(small, edge)
                clusters.merge(small, large)
                if cycles := [closing.pop(root) for root in (small, large) if root in closing]:
                    closing[clusters[large]] = max(cycles, key=strength.__getitem__)
            elif len(set(ends[edge])) == 2:
                closing.setdefault(small, edge)
        return cls(joins, cycle_edge, np.maximum(log_q, -1e4))

    def log_shortfall(self, edges: Parts, real: AnyArray, population: int, xp: Namespace) -> AnyArray:
        """How far short a typical population may fall. Probabilities of another shape widen every gap."""
        log_q, found = edges.log_q, self.log_q.astype(edges.log_q.dtype)
        relative = log_edge_weights(edges, xp) - Scale.of(edges, real, self.joins.sum() + 1, xp).log_typical
        out_of_range = xp.maximum(relative - LOG_MOST, -math.log(TICKS) - relative)
        counts = real & (log_q > -xp.inf)
        change = xp.where(counts, log_q - found, -1e30)
        gaps = xp.maximum(found[self.cycle_edge] - found + change.max() - change, out_of_range)
        gaps = xp.where(self.joins & counts, gaps, 0)
        excess = xp.maximum(xp.exp(xp.minimum(gaps, 40)) - _HARMLESS, 0)
        return (xp.log1p(_WAYS_IN * excess / population) + xp.maximum(gaps - 40, 0)).sum()
