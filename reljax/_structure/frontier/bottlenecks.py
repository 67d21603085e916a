"""Weak edges between strong clusters, where the look-ahead errs, and how much a sample may miss there.

The look-ahead treats the network as a tree, so a cycle of strong edges seems to it to lead on when it does
not. The weaker edge that joins such a cluster to the rest is then taken too seldom, by as much as it is
weaker, and counts many times when it is. A sample that never took it falls short, and shows no sign of that.
So these edges are found beforehand, by Kruskal's algorithm, and the interval is widened for them.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._structure.frontier.lookahead import LOG_MOST, TICKS, Scale, log_edge_weights
from reljax._types import AnyArray, Namespace

_HARMLESS = 4  # a ratio of two edges' chances that is no more than the look-ahead errs by anyway
_WAYS_IN = 4  # a cycle has several edges, and a cluster several ways in
_LOG_LEAST_Q = -1e4  # a finite stand-in for an edge that never works
_NEVER_LARGEST = -1e30  # a finite stand-in for -inf, in a maximum
_LARGEST_EXPONENT = 40  # past it, a gap is added in logs, so that float32 does not overflow


class Bottlenecks(NamedTuple):
    """The edges that the look-ahead may underrate. Each field is (edges,)."""

    joins: AnyArray  # a mask of the spanning tree that takes the strongest edges first
    cycle_edge: AnyArray  # the strongest edge that closed a cycle in the smaller cluster joined, or itself
    log_q: AnyArray  # the logs of the chances to work, at which these were found

    @classmethod
    def of(cls, network: Network, log_q: np.ndarray) -> "Bottlenecks":
        from scipy.cluster.hierarchy import DisjointSet

        joins = np.zeros(network.num_edges, bool)
        cycle_edge = np.arange(network.num_edges)
        ends = network.ends.tolist()
        strength = log_q.tolist()
        clusters = DisjointSet(range(network.num_nodes))
        closing_edge: dict[int, int] = {}  # by the root of each cluster that has a cycle
        for edge in np.argsort(-log_q, kind="stable").tolist():
            u, v = ends[edge]
            small, large = sorted((clusters[u], clusters[v]), key=clusters.subset_size)
            if small == large:
                if u != v:
                    closing_edge.setdefault(small, edge)
                continue
            joins[edge] = True
            cycle_edge[edge] = closing_edge.get(small, edge)
            clusters.merge(small, large)
            inherited = [closing_edge.pop(root) for root in (small, large) if root in closing_edge]
            if inherited:
                closing_edge[clusters[large]] = max(inherited, key=strength.__getitem__)
        return cls(joins, cycle_edge, np.maximum(log_q, _LOG_LEAST_Q))

    def log_shortfall(self, edges: Parts, real: AnyArray, population: int, xp: Namespace) -> AnyArray:
        """The log of the factor by which a typical sample, of `population` states, may fall short.

        `edges` may have other probabilities than those at which the bottlenecks were found. `real` is a mask
        of those that count, and `xp` is NumPy or `jax.numpy`.
        """
        log_q = edges.log_q
        found_at = self.log_q.astype(log_q.dtype)
        can_work = real & (log_q > -xp.inf)

        # An edge's *gap* is the log of the factor by which it is underrated. Other probabilities could have
        # made any cycle stronger, so each gap grows by as much as any edge has gained on this one.
        gain = xp.where(can_work, log_q - found_at, _NEVER_LARGEST)
        below_cycle = found_at[self.cycle_edge] - found_at + gain.max() - gain

        # The look-ahead also misjudges a weight that lies outside the range of its ticks.
        num_nodes = self.joins.sum() + 1
        log_relative = log_edge_weights(edges, xp) - Scale.of(edges, real, num_nodes, xp).log_typical
        out_of_range = xp.maximum(log_relative - LOG_MOST, -math.log(TICKS) - log_relative)
        gaps = xp.where(self.joins & can_work, xp.maximum(below_cycle, out_of_range), 0)

        # A population that is large beside the factor takes the edge often enough, and misses little.
        excess = xp.maximum(xp.exp(xp.minimum(gaps, _LARGEST_EXPONENT)) - _HARMLESS, 0)
        log_rest = xp.maximum(gaps - _LARGEST_EXPONENT, 0)
        return (xp.log1p(_WAYS_IN * excess / population) + log_rest).sum()
