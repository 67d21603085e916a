"""What can be computed about a graph's H-vector in polynomial time."""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._structure.cuts.counting import minimum_cuts
from reljax._structure.spanning_trees import exact_count


class Facts(NamedTuple):
    """Of a connected graph on two or more nodes, without its loops."""

    num_nodes: int
    num_edges: int
    trees: int  # the sum of the H-vector, and the last entry of the F-vector
    connectivity: int
    min_cuts: int
    degrees: list[int]  # falling, without the largest
    simple: bool

    @property
    def dimension(self) -> int:
        """d, the last index of both vectors."""
        return self.num_edges - self.num_nodes + 1

    def _prefix(self, complete: list[int]) -> list[int]:
        return [*complete[:-1], complete[-1] - self.min_cuts][: self.dimension + 1]

    @property
    def h_prefix(self) -> list[int]:
        return self._prefix([math.comb(self.num_nodes - 2 + i, i) for i in range(self.connectivity + 1)])

    @property
    def f_prefix(self) -> list[int]:
        return self._prefix([math.comb(self.num_edges, i) for i in range(self.connectivity + 1)])


def facts_of(network: Network) -> Facts:
    n, ends = network.num_nodes, network.ends[network.ends[:, 0] != network.ends[:, 1]]
    degrees = sorted(np.bincount(ends.ravel()).tolist(), reverse=True)[1:]
    simple = len(np.unique(np.sort(ends, axis=1), axis=0)) == len(ends)
    connectivity, count = minimum_cuts(network)
    return Facts(n, len(ends), exact_count(n, ends), connectivity, int(count), degrees, simple)
