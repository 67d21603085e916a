"""Maximum flows from several supplies to several demands, in whole numbers, by SciPy's Dinic method."""

from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._structure.traversal import arc_matrix, arcs_of


class Routed(NamedTuple):
    """A flow."""

    by_link: np.ndarray  # (links,): from the first end to the second, or negative the other way
    given: np.ndarray  # (nodes,): of each one's supply
    taken: np.ndarray  # (nodes,): of each one's demand


class FlowSearch:
    """For one network, which may have two-way and parallel links. Of those, the first in `order` fills first.

    A sparse matrix holds one arc from a node to another. So parallel arcs become one *bundle*, and its flow
    is then shared out among as few of them as will carry it.
    """

    def __init__(self, network: Network, order: np.ndarray) -> None:
        self.num_nodes = network.num_nodes
        self.num_links = network.num_edges
        tails, heads, links = arcs_of(network)
        signs = np.where(np.arange(len(links)) < network.num_edges, 1, -1)
        arcs = np.flatnonzero(tails != heads)
        arcs = arcs[np.lexsort((order[links[arcs]], heads[arcs], tails[arcs]))]
        self._links = links[arcs]
        self._signs = signs[arcs]
        keys = tails[arcs] * self.num_nodes + heads[arcs]
        bundles, self._first_arcs, self._bundle_of = np.unique(keys, return_index=True, return_inverse=True)
        self._tails, self._heads = np.divmod(bundles, self.num_nodes)

    def routed(self, capacities: np.ndarray, supplies: np.ndarray, demands: np.ndarray, most: int) -> Routed:
        """As much as can flow, up to `most`, which must be under 2^30. The arrays are by link and by node."""
        from scipy.sparse import csgraph

        n = self.num_nodes
        by_arc = capacities[self._links]
        givers = np.flatnonzero(supplies)
        takers = np.flatnonzero(demands)
        # The node n feeds the supplies. The demands drain into n + 1, and that into n + 2 by at most `most`.
        tails = np.concatenate([self._tails, np.full(len(givers), n), takers, [n + 1]])
        heads = np.concatenate([self._heads, givers, np.full(len(takers), n + 1), [n + 2]])
        by_bundle = np.bincount(self._bundle_of, by_arc, len(self._tails))
        room = np.concatenate([by_bundle, supplies[givers], demands[takers], [most]])
        matrix = arc_matrix(n + 3, tails, heads, np.minimum(room, most).astype(np.int32))
        flows = np.asarray(csgraph.maximum_flow(matrix, n, n + 2).flow[tails, heads], np.int64).ravel()
        in_bundles, from_givers, to_takers, _ = np.split(
            flows, np.cumsum([len(by_bundle), len(givers), len(takers)])
        )

        before = np.cumsum(by_arc) - by_arc
        before_in_bundle = before - before[self._first_arcs][self._bundle_of]
        in_arcs = np.clip(in_bundles[self._bundle_of] - before_in_bundle, 0, by_arc)
        return Routed(
            by_link=np.bincount(self._links, self._signs * in_arcs, self.num_links).astype(np.int64),
            given=np.bincount(givers, from_givers, n).astype(np.int64),
            taken=np.bincount(takers, to_takers, n).astype(np.int64),
        )
