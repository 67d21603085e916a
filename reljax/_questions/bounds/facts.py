"""What can be computed about a graph's F-vector and H-vector in polynomial time.

With edge connectivity c, no set of fewer than c failed edges disconnects the graph, and the sets of c that do
are its minimum cuts. That fixes entries 0 to c of both vectors, which are called the known prefix.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._structure.cuts.counting import minimum_cuts
from reljax._structure.spanning_trees import exact_count


class Facts(NamedTuple):
    """All that the bounds know of a connected graph on two or more nodes. Its loops are left out."""

    num_nodes: int
    num_edges: int
    num_trees: int  # the sum of the H-vector, and the last entry of the F-vector
    connectivity: int
    num_min_cuts: int
    degrees: list[int]  # falling, without the largest, whose node is the sink of the chip-firing game
    is_simple: bool

    @property
    def dimension(self) -> int:
        """The last index d of both vectors: the most edges that can fail and leave the graph connected."""
        return self.num_edges - self.num_nodes + 1

    @property
    def h_prefix(self) -> list[int]:
        """The known prefix of the H-vector, as a new list."""
        return self._prefix([math.comb(self.num_nodes - 2 + i, i) for i in range(self.connectivity + 1)])

    @property
    def f_prefix(self) -> list[int]:
        """The known prefix of the F-vector, as a new list."""
        return self._prefix([math.comb(self.num_edges, i) for i in range(self.connectivity + 1)])

    def _prefix(self, without_cuts: list[int]) -> list[int]:
        """A known prefix, given what entries 0 to c would be if no set of c edges were a cut."""
        prefix = [*without_cuts[:-1], without_cuts[-1] - self.num_min_cuts]
        # The connectivity can be d + 1, as in a tree or a cycle, but the vectors end at d.
        return prefix[: self.dimension + 1]


def facts_of(network: Network) -> Facts:
    is_loop = network.ends[:, 0] == network.ends[:, 1]
    ends = network.ends[~is_loop]
    degrees = sorted(np.bincount(ends.ravel()).tolist(), reverse=True)
    distinct_pairs = np.unique(np.sort(ends, axis=1), axis=0)
    connectivity, num_min_cuts = minimum_cuts(network)
    return Facts(
        num_nodes=network.num_nodes,
        num_edges=len(ends),
        num_trees=exact_count(network.num_nodes, ends),
        connectivity=connectivity,
        num_min_cuts=int(num_min_cuts),
        degrees=degrees[1:],
        is_simple=len(distinct_pairs) == len(ends),
    )
