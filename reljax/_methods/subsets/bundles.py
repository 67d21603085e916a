"""From a list of edges to a matrix with one entry for each two nodes.

The parallel edges between two nodes are a *bundle*, which is down only if all of them are. A scatter could
multiply their probabilities, but JAX has no derivative for that. So each bundle is a linked list, which
pointer jumping multiplies out: in each round an edge takes in the next, and then points past it.

Edges are counted from 1 here, and 0 is for none, so the arrays stay right when a stack pads them with zeros.
Of three nodes, let the edges 1 and 3 join the nodes 0 and 1, and the edge 2 join 1 and 2.

>>> bundles = Bundles.of(np.array([(0, 1), (1, 2), (1, 0)]), num_nodes=3, xp=np)
>>> bundles.first.tolist(), bundles.following.tolist()
([[0, 1, 0], [1, 0, 2], [0, 2, 0]], [0, 3, 0, 0])
"""

from typing import NamedTuple

import numpy as np

from reljax._graph.parts import Tails
from reljax._methods.subsets.semirings import Floats
from reljax._types import AnyArray, Namespace


class Bundles(NamedTuple):
    first: AnyArray  # (nodes, nodes): the first edge between each two
    following: AnyArray  # (edges + 1,): the next edge of the same bundle

    @classmethod
    def of(cls, ends: AnyArray, num_nodes: int, xp: Namespace) -> "Bundles":
        """From (edges, 2) ends, of which there is at least one. Loops are in no bundle."""
        pairs = ends.min(axis=1) * num_nodes + ends.max(axis=1)
        order = xp.argsort(pairs, stable=True).astype(np.int32)
        sorted_pairs = pairs[order]
        has_next = xp.append(sorted_pairs[1:] == sorted_pairs[:-1], False)
        following = xp.where(has_next, xp.roll(order, -1) + 1, 0)[xp.argsort(order)]

        nodes = np.arange(num_nodes, dtype=np.int32)
        wanted = np.minimum.outer(nodes, nodes) * num_nodes + np.maximum.outer(nodes, nodes)
        place = xp.minimum(xp.searchsorted(sorted_pairs, wanted), len(pairs) - 1)
        has_edge = (sorted_pairs[place] == wanted) & (nodes != nodes[:, None])
        return cls(xp.where(has_edge, order[place] + 1, 0), xp.pad(following, (1, 0)))

    def matrix(self, edges: Tails, ring: Floats) -> Tails:
        """(nodes, nodes): each bundle's chances to be down and up, from those of the (edges,)."""

        def jump(state: tuple[Tails, AnyArray], _: AnyArray) -> tuple[Tails, AnyArray]:
            so_far, following = state
            return ring.in_parallel(so_far, so_far.each(lambda values: values[following])), following[
                following
            ]

        # The end of a list is an edge that is surely down.
        p = ring.xp.pad(edges.p, (1, 0), constant_values=ring.one)
        q = ring.xp.pad(edges.q, (1, 0), constant_values=ring.zero)
        rounds = np.arange((len(edges.p) - 1).bit_length())
        whole, _ = ring.fold(jump, (Tails(p, q), self.following), rounds)
        return whole.each(lambda values: values[self.first])
