"""Biconnected blocks."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from reljax._structure.traversal import components


def blocks(neighbours: Mapping[int, Collection[int]], root: int) -> Iterator[tuple[int, list[int]]]:
    """The blocks of `root`'s component: the node nearest the root, and the others.

    A block comes after every block that hangs below it (Hopcroft and Tarjan).
    """
    depth, low = {root: 0}, {root: 0}
    open_nodes: list[int] = []
    path = [(root, iter(neighbours[root]), 0)]
    while path:
        node, remaining, mark = path[-1]
        for other in remaining:
            if other not in depth:
                depth[other] = low[other] = len(path)
                path.append((other, iter(neighbours[other]), len(open_nodes)))
                open_nodes.append(other)
                break
            if depth[other] < low[node]:
                low[node] = depth[other]
        else:
            path.pop()
            if path:
                parent = path[-1][0]
                if low[node] >= depth[parent]:
                    yield parent, open_nodes[mark:]
                    del open_nodes[mark:]
                elif low[node] < low[parent]:
                    low[parent] = low[node]


def count_bridges(num_nodes: int, ends: np.ndarray) -> int:
    """The edges whose loss alone splits a component. There must be no loops."""
    near: dict[int, Counter[int]] = {node: Counter() for node in range(num_nodes)}
    for u, v in ends.tolist():
        near[u][v] += 1
        near[v][u] += 1
    roots = np.unique(components(num_nodes, ends)[1], return_index=True)[1].tolist()
    found = (block for root in roots for block in blocks(near, root))
    return sum(len(others) == 1 and near[top][others[0]] == 1 for top, others in found)
