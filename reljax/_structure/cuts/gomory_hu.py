"""The Gomory-Hu tree, by Gusfield's algorithm with flows that stay local.

A flow from s to t may end at any node already known to be as well connected to t as s could be, since
no smaller cut separates those from t. Nodes take their turn by falling degree, and at random among
equals, so such nodes are soon everywhere and most flows look at a few edges.
"""

from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.traversal import components

_PRECISION = 2**40  # real weights are rounded down to this many parts of the largest


class CutTree(NamedTuple):
    """Removing the tree edge from v to `parent[v]` leaves a minimum cut between them, of `weight[v]`.

    The root is its own parent, with an infinite weight.
    """

    parent: np.ndarray
    weight: np.ndarray

    def groups(self, threshold: float) -> tuple[int, np.ndarray]:
        """The classes of nodes that no cut lighter than `threshold` separates."""
        strong = np.flatnonzero(self.weight >= threshold)
        return components(len(self.parent), np.stack([strong, self.parent[strong]], axis=1))

    def least_between(self, pairs: np.ndarray, levels: int = 12) -> np.ndarray:
        """A lower bound on the lightest cut of each pair, exact if there are few distinct weights."""
        weights, least = np.unique(self.weight), np.zeros(len(pairs))
        for threshold in weights[np.unique(np.linspace(0, len(weights) - 1, levels).astype(int))]:
            group = self.groups(threshold)[1]
            least[group[pairs[:, 0]] == group[pairs[:, 1]]] = threshold
        return least

    def side(self, node: int) -> np.ndarray:
        """The mask of the nodes cut off with `node` when the edge to its parent is removed."""
        others = np.delete(np.arange(len(self.parent)), node)
        part = components(len(self.parent), np.stack([others, self.parent[others]], axis=1))[1]
        return part == part[node]

    def min_cut(self, terminals: np.ndarray | None = None) -> float:
        """The weight of the lightest cut that separates two terminals; infinite if there is one terminal."""
        if terminals is None or len(terminals) == len(self.parent):
            return float(self.weight.min())
        parent, below = self.parent.tolist(), np.bincount(terminals, minlength=len(self.parent)).tolist()
        children = np.bincount(self.parent, minlength=len(parent)).tolist()
        leaves = [node for node, count in enumerate(children) if not count]
        for node in leaves:
            below[parent[node]] += below[node]
            children[parent[node]] -= 1
            if not children[parent[node]]:
                leaves.append(parent[node])
        splits = (np.array(below) > 0) & (np.array(below) < len(terminals))
        return float(self.weight[splits].min(initial=np.inf))


def merge_parallel(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simple graph with the same cuts: no loop, no weightless edge, and parallel weights added."""
    keep = (ends[:, 0] != ends[:, 1]) & (weights > 0)
    pairs, which = np.unique(ends[keep].min(axis=1) * num_nodes + ends[keep].max(axis=1), return_inverse=True)
    return np.stack(np.divmod(pairs, num_nodes), axis=1), np.bincount(which, weights[keep], len(pairs))


def gomory_hu(num_nodes: int, ends: np.ndarray, weights: np.ndarray | None = None) -> CutTree:
    """The cut tree for finite non-negative weights, 1 by default. It is exact for whole weights."""
    weights = np.ones(len(ends)) if weights is None else weights
    whole = bool((weights == np.floor(weights)).all() and weights.sum() < 2**53)
    unit = 1.0 if whole else float(weights.max()) / _PRECISION
    ends, capacity = merge_parallel(num_nodes, ends, np.floor(weights / unit))
    flows = _Flows(num_nodes, ends, capacity)
    shuffled = np.random.default_rng(0).permutation(num_nodes).tolist()
    root, *order = sorted(shuffled, key=lambda node: -flows.degree[node])
    parent, weight = [root] * num_nodes, [-1] * num_nodes
    for s in order:
        t = parent[s]
        weight[s], side = flows.min_cut(s, t, parent, weight)
        for node in side:
            if parent[node] == t and node != s:
                parent[node] = s
        if parent[t] in side and t != root:
            parent[s], parent[t], weight[s], weight[t] = parent[t], s, weight[t], weight[s]
    values = np.array(weight, float) * unit
    values[root] = np.inf
    return CutTree(np.array(parent), values)


class _Flows:
    """Arcs 2e and 2e + 1 are the two directions of edge e."""

    def __init__(self, num_nodes: int, ends: np.ndarray, capacity: np.ndarray) -> None:
        self.tail: list[int] = ends.ravel().tolist()
        self.capacity = [int(c) for c in np.repeat(capacity, 2).tolist()]
        self.spare = list(self.capacity)
        self.out: list[list[tuple[int, int]]] = [[] for _ in range(num_nodes)]
        for arc, tail in enumerate(self.tail):
            self.out[tail].append((arc, self.tail[arc ^ 1]))
        self.degree = [sum(self.capacity[arc] for arc, _ in arcs) for arcs in self.out]

    def min_cut(self, s: int, t: int, parent: list[int], weight: list[int]) -> tuple[int, dict[int, int]]:
        """The value and the side of s, as the keys of a dictionary."""
        need, flow, used = self.degree[s], 0, list[int]()
        side: dict[int, int] = {}
        while flow < need:
            check_time()
            pushed, side = self._search(s, t, parent, weight, used)
            if not pushed:
                break
            flow += pushed
        for arc in used:
            self.spare[arc] = self.spare[arc ^ 1] = self.capacity[arc]
        return flow, side if flow < need else {s: -1}

    def _search(
        self, s: int, t: int, parent: list[int], weight: list[int], used: list[int]
    ) -> tuple[int, dict[int, int]]:
        """One breadth-first search. It pushes flow to each sink that it meets, until a path is blocked."""
        spare, tail, need = self.spare, self.tail, self.degree[s]
        reached, queue, pushed = {s: -1}, [(s, -1)], 0
        for node, first in queue:  # `first` is the arc by which the path to `node` leaves s
            if first >= 0 and not spare[first]:
                continue
            for arc, head in self.out[node]:
                if not spare[arc] or head in reached:
                    continue
                if head != t and (parent[head] != t or weight[head] < need):
                    reached[head] = arc
                    queue.append((head, arc if first < 0 else first))
                    continue
                path = [arc]
                while (before := reached[tail[path[-1]]]) >= 0:
                    path.append(before)
                amount = min(spare[step] for step in path)
                if not amount:
                    return pushed, reached
                for step in path:
                    spare[step] -= amount
                    spare[step ^ 1] += amount
                used += path
                pushed += amount
                if first >= 0 and not spare[first]:
                    break
        return pushed, reached
