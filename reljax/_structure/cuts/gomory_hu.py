"""The Gomory-Hu tree, which holds a minimum cut between every two nodes of an undirected graph.

It is a weighted tree on the graph's nodes. The lightest edge on the tree's path between two nodes weighs as
much as their minimum cut, and removing that edge gives the cut's two sides. Gusfield's algorithm builds it
with one maximum flow a node: the node is cut from its parent so far, and the parent's other children that
fall on the node's side become its own.

Here those flows stay local. A flow from s to t is at most the degree of s. So it may end at any node that is
already known to be joined to t that strongly, since no lighter cut separates such a node from t. Nodes take
their turn by falling degree, and at random among equals, so such nodes are soon everywhere and most flows
look at a few edges.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time, watched
from reljax._structure.traversal import components

_PRECISION = 2**40  # real weights are rounded down to this many parts of the largest
_LARGEST_EXACT_SUM = 2**53  # a float holds every whole number below it
_MOST_THRESHOLDS = 12  # that `least_between` tries, as each costs a pass over the tree and the pairs
_NO_ARC = -1


class CutTree(NamedTuple):
    """Removing the tree edge from v to `parent[v]` leaves a minimum cut between them, of `weight[v]`.

    The root is its own parent, with an infinite weight.
    """

    parent: np.ndarray  # (nodes,)
    weight: np.ndarray  # (nodes,)

    def classes(self, threshold: float) -> tuple[int, np.ndarray]:
        """The classes of nodes that no cut lighter than `threshold` separates.

        Returns their number, and the (nodes,) class of each node.
        """
        strong = np.flatnonzero(self.weight >= threshold)
        strong_edges = np.stack([strong, self.parent[strong]], axis=1)
        return components(len(self.parent), strong_edges)

    def least_between(self, pairs: np.ndarray) -> np.ndarray:
        """A lower bound on the lightest cut between each of the (pairs, 2) nodes.

        It is exact if the tree has few distinct weights.
        """
        weights = np.unique(self.weight)
        evenly_spaced = np.unique(np.linspace(0, len(weights) - 1, _MOST_THRESHOLDS).astype(int))
        least = np.zeros(len(pairs))
        for threshold in weights[evenly_spaced]:
            _, class_of = self.classes(threshold)
            least[class_of[pairs[:, 0]] == class_of[pairs[:, 1]]] = threshold
        return least

    def min_cut(self, terminals: np.ndarray | None = None) -> float:
        """The weight of the lightest cut that separates two terminals; infinite if there is one terminal."""
        if terminals is None or len(terminals) == len(self.parent):
            return float(self.weight.min())
        below = self._terminals_below(terminals)
        separates_terminals = (below > 0) & (below < len(terminals))
        return float(self.weight[separates_terminals].min(initial=np.inf))

    def _terminals_below(self, terminals: np.ndarray) -> np.ndarray:
        """(nodes,): how many terminals each node's subtree holds."""
        parent = self.parent.tolist()
        below = np.bincount(terminals, minlength=len(parent)).tolist()
        children_left = np.bincount(self.parent, minlength=len(parent)).tolist()
        # A node is ready once all its children have been added to it. The root, its own child, never is.
        ready = [node for node, count in enumerate(children_left) if not count]
        for node in ready:
            above = parent[node]
            below[above] += below[node]
            children_left[above] -= 1
            if not children_left[above]:
                ready.append(above)
        return np.array(below)


def merge_parallel(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simple graph with the same cuts: no loop, no weightless edge, and parallel weights added.

    It is given, and returned, as (edges, 2) ends and (edges,) weights.
    """
    keep = (ends[:, 0] != ends[:, 1]) & (weights > 0)
    keys = ends[keep].min(axis=1) * num_nodes + ends[keep].max(axis=1)
    distinct_keys, merged_into = np.unique(keys, return_inverse=True)
    merged_ends = np.stack(np.divmod(distinct_keys, num_nodes), axis=1)
    return merged_ends, np.bincount(merged_into, weights[keep], len(distinct_keys))


def gomory_hu(num_nodes: int, ends: np.ndarray, weights: np.ndarray | None = None) -> CutTree:
    """The cut tree of the (edges, 2) `ends`, for finite non-negative weights, which are 1 by default.

    It is exact for whole weights. Others are rounded down, so that no cut seems heavier than it is.
    """
    if weights is None:
        weights = np.ones(len(ends))
    are_whole = (weights == np.floor(weights)).all() and weights.sum() < _LARGEST_EXACT_SUM
    unit = 1.0 if are_whole else float(weights.max()) / _PRECISION
    ends, capacities = merge_parallel(num_nodes, ends, np.floor(weights / unit))
    finder = _LocalCutFinder(num_nodes, ends, capacities)

    shuffled = np.random.default_rng(0).permutation(num_nodes).tolist()
    root, *order = sorted(shuffled, key=lambda node: -finder.degree[node])
    parent = [root] * num_nodes
    weight = [-1] * num_nodes  # until a node has had its turn, so that no flow ends at it
    for s in order:
        t = parent[s]
        weight[s], side = finder.min_cut(s, t, parent, weight)
        for node in side:
            if parent[node] == t and node != s:
                parent[node] = s
        # If t's own parent falls on the side of s, then s belongs between the two.
        if parent[t] in side and t != root:
            parent[s] = parent[t]
            parent[t] = s
            weight[s], weight[t] = weight[t], weight[s]

    real_weights = np.array(weight, float) * unit
    real_weights[root] = np.inf
    return CutTree(np.array(parent), real_weights)


class _LocalCutFinder:
    """Minimum cuts by augmenting paths, which end as near to their source as the tree so far allows.

    Arcs 2e and 2e + 1 are the two directions of edge e. Capacities are whole numbers.
    """

    def __init__(self, num_nodes: int, ends: np.ndarray, capacities: np.ndarray) -> None:
        self.tail: list[int] = ends.ravel().tolist()
        self.capacity = [int(capacity) for capacity in watched(np.repeat(capacities, 2).tolist())]
        self.spare = list(self.capacity)
        self.leaving: list[list[tuple[int, int]]] = [[] for _ in range(num_nodes)]  # each arc with its head
        for arc, tail in enumerate(watched(self.tail)):
            self.leaving[tail].append((arc, self.tail[arc ^ 1]))
        self.degree = [sum(self.capacity[arc] for arc, _ in arcs) for arcs in watched(self.leaving)]

    def min_cut(self, s: int, t: int, parent: list[int], weight: list[int]) -> tuple[int, Collection[int]]:
        """The weight of a minimum cut between s and t, and the nodes on the side of s.

        `parent` and `weight` are those of the tree so far.
        """
        flow = 0
        used_arcs: list[int] = []
        side: Collection[int] = (s,)  # which is a minimum cut if the flow fills every edge of s
        while flow < self.degree[s]:
            check_time()
            pushed, reached = self._augment(s, t, parent, weight, used_arcs)
            if not pushed:
                side = reached
                break
            flow += pushed

        # Only the arcs that carried flow are restored, so that a local flow takes local time.
        for arc in used_arcs:
            self.spare[arc] = self.spare[arc ^ 1] = self.capacity[arc]
        return flow, side

    def _augment(
        self, s: int, t: int, parent: list[int], weight: list[int], used_arcs: list[int]
    ) -> tuple[int, Collection[int]]:
        """One breadth-first search, which pushes flow to each sink that it meets, until a path is blocked.

        Returns the flow that it added and the nodes that it reached. The paths' arcs join `used_arcs`.
        """
        spare = self.spare
        tail = self.tail
        degree = self.degree[s]
        arc_into = {s: _NO_ARC}
        queue = [(s, _NO_ARC)]  # each node with the arc by which its path leaves s
        pushed = 0
        for node, first_arc in queue:
            if first_arc >= 0 and not spare[first_arc]:
                continue
            for arc, head in self.leaving[node]:
                if not spare[arc] or head in arc_into:
                    continue
                is_sink = head == t or (parent[head] == t and weight[head] >= degree)
                if not is_sink:
                    arc_into[head] = arc
                    queue.append((head, arc if first_arc < 0 else first_arc))
                    continue

                path = [arc]
                while (before := arc_into[tail[path[-1]]]) >= 0:
                    path.append(before)
                amount = min(spare[step] for step in path)
                if not amount:
                    # An earlier push of this search has filled part of the path, so a new search is due.
                    return pushed, arc_into
                for step in path:
                    spare[step] -= amount
                    spare[step ^ 1] += amount
                used_arcs += path
                pushed += amount
                if first_arc >= 0 and not spare[first_arc]:
                    break
        return pushed, arc_into
