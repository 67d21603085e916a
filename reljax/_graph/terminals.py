"""A graph's terminals as a list, and as the array in which a `Graph` carries them.

The list has the roots first, of which any one must reach each of the rest. There are several roots only where
sources can fail. Compiled code needs an array whose shape does not depend on the number of terminals, so a
`Graph` holds a *rank* for each node:

    0           no terminal
    1           a root
    -1          one of several roots, which must also be up itself
    2, 3, ...   the other terminals, in their order

Here the nodes 0 and 3 are roots, and must reach 4 and 1. Node 3 is listed again, so it must be up.

>>> rank = Terminals([0, 3, 3, 4, 1], num_roots=2).as_rank(num_nodes=5)
>>> rank.tolist()
[1, 3, 0, -1, 2]
>>> Terminals.of_rank(rank)
Terminals(nodes=[0, 3, 3, 4, 1], num_roots=2)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_ROOT = 1
_NEEDED_ROOT = -1


class Terminals(NamedTuple):
    """Node positions. The first `num_roots` are roots, of which any one must reach each of the rest.

    One of several roots comes again among the rest if it must be up itself.
    """

    nodes: Sequence[int]
    num_roots: int = 1

    @classmethod
    def of_rank(cls, rank: np.ndarray) -> "Terminals":
        """The terminals that a (num_nodes,) rank stands for. The roots come in the order of the nodes."""
        roots = np.flatnonzero((rank == _ROOT) | (rank == _NEEDED_ROOT))
        rest = np.flatnonzero((rank > _ROOT) | (rank == _NEEDED_ROOT))
        rest = rest[np.argsort(rank[rest])]
        return cls(np.append(roots, rest).tolist(), len(roots))

    def as_rank(self, num_nodes: int) -> np.ndarray:
        """(num_nodes,) int32: the rank of each node."""
        distinct = list(dict.fromkeys(self.nodes))
        # Counted so that the last root has rank 1. The roots before it are raised to that.
        counted = _ROOT + np.arange(len(distinct)) - (self.num_roots - 1)
        rank = np.zeros(num_nodes, np.int32)
        rank[distinct] = np.maximum(counted, _ROOT)
        if self.num_roots > 1:
            listed_again = np.intersect1d(self.nodes[: self.num_roots], self.nodes[self.num_roots :])
            rank[listed_again.astype(int)] = _NEEDED_ROOT
        return rank
