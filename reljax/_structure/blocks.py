"""Split a graph into its biconnected blocks, by one depth-first search (Hopcroft and Tarjan).

A block is a largest piece that the loss of no one node disconnects. Blocks meet only at cut nodes, and form a
tree. The search notes for each node the least depth that an edge from its subtree leads back to, its low
point. If that is no higher than the node's parent, the parent cuts the subtree off, and a block is complete.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from reljax._structure.deadline import watched
from reljax._structure.traversal import components


def blocks(neighbours: Mapping[int, Collection[int]], root: int) -> Iterator[tuple[int, list[int]]]:
    """The blocks of the root's component, each as its top, the node nearest the root, and its other nodes.

    A block comes after every block that hangs below it.
    """
    depth = {root: 0}
    low_point = {root: 0}
    unassigned: list[int] = []  # the nodes that have been seen and are in no block yet, in the order seen
    # The search keeps its own stack, since a long chain would overflow Python's. An entry holds a node, the
    # neighbours that it has yet to try, and its position in `unassigned`.
    path = [(root, iter(neighbours[root]), 0)]
    for _ in watched(itertools.count()):
        node, untried, position = path[-1]
        for other in untried:
            if other not in depth:
                depth[other] = low_point[other] = len(path)
                path.append((other, iter(neighbours[other]), len(unassigned)))
                unassigned.append(other)
                break
            if depth[other] < low_point[node]:
                low_point[node] = depth[other]
        else:
            # The node has no neighbour left to try, so its low point is final.
            path.pop()
            if not path:
                return
            parent, _, _ = path[-1]
            if low_point[node] >= depth[parent]:
                yield parent, unassigned[position:]
                del unassigned[position:]
            elif low_point[node] < low_point[parent]:
                low_point[parent] = low_point[node]


def count_bridges(num_nodes: int, ends: np.ndarray) -> int:
    """The number of edges whose loss alone splits a component. The (edges, 2) `ends` must have no loops."""
    multiplicity: dict[int, Counter[int]] = {node: Counter() for node in range(num_nodes)}
    for u, v in watched(ends.tolist()):
        multiplicity[u][v] += 1
        multiplicity[v][u] += 1
    _, labels = components(num_nodes, ends)
    _, roots = np.unique(labels, return_index=True)

    # A bridge is a block of two nodes with a single edge between them.
    count = 0
    for root in roots.tolist():
        for top, others in blocks(multiplicity, root):
            if len(others) == 1 and multiplicity[top][others[0]] == 1:
                count += 1
    return count
