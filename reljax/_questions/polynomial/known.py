"""The counts that follow from the graph alone, and so need no samples."""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._questions.polynomial.vectors import log_binomials
from reljax._structure.cuts.counting import minimum_cuts
from reljax._structure.traversal import arcs_of, distances
from reljax._types import AnyArray


class Known(NamedTuple):
    """Which counts are known, and their values, as (m + 1,) arrays. Values outside `mask` mean nothing."""

    mask: AnyArray
    log_working: AnyArray  # the log of the share of the sets of t edges that work
    log_failing: AnyArray  # and of the share that fail

    @classmethod
    def only_the_whole(cls, num_edges: int) -> "Known":
        """Nothing is known but that the set of all edges works."""
        size = num_edges + 1
        return cls(np.arange(size) == num_edges, np.zeros(size), np.full(size, -np.inf))

    def with_distances(self, network: Network) -> "Known":
        """Also know that no set works which has fewer edges than the way to the farthest terminal."""
        tails, heads, _ = arcs_of(network)
        farthest = distances(network.num_nodes, tails, heads, network.root)[network.terminals].max()
        is_too_small = np.arange(len(self.mask)) < farthest
        return Known(
            mask=self.mask | is_too_small,
            log_working=np.where(is_too_small, -np.inf, self.log_working),
            log_failing=np.where(is_too_small, 0, self.log_failing),
        )

    def with_trees_and_cuts(self, network: Network, log_trees: float) -> "Known":
        """Also know the counts at both ends of an all-terminal polynomial, which have closed forms."""
        m = network.num_edges
        mask = self.mask.copy()
        log_working = self.log_working.copy()
        log_failing = self.log_failing.copy()
        log_all = log_binomials(len(mask), np.int64(m), float, np)
        connectivity, num_min_cuts = minimum_cuts(network)
        t_tree = network.num_nodes - 1
        t_cut = m - connectivity

        # A set that lacks fewer edges than a minimum cut has always works.
        mask[t_cut:] = True
        log_working[t_cut : m + 1] = 0
        log_failing[t_cut : m + 1] = -np.inf
        with np.errstate(divide="ignore"):
            # The sets of n - 1 edges that work are the spanning trees.
            mask[t_tree] = True
            log_working[t_tree] = min(log_trees - log_all[t_tree], 0)
            log_failing[t_tree] = _log_complement(log_working[t_tree])

            # The sets of `t_cut` edges that fail are those that lack a minimum cut. If they are smaller than
            # a tree then all of them fail, which rounding must not blur.
            log_failing[t_cut] = min(math.log(num_min_cuts) - log_all[t_cut], 0)
            log_working[t_cut] = _log_complement(log_failing[t_cut]) if t_cut >= t_tree else -np.inf
        return Known(mask, log_working, log_failing)


def _log_complement(log_share: float) -> float:
    return np.log(-np.expm1(log_share))
