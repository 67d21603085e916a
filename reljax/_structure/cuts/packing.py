"""Sparsifiers (Lemma 2.4) and packings of spanning trees (Lemma 3.2) of Cen, He, Li and Panigrahi."""

from typing import NamedTuple

import numpy as np

from reljax._structure.cuts.gomory_hu import gomory_hu, merge_parallel
from reljax._structure.deadline import check_time
from reljax._structure.traversal import lightest_forest

SPARSE_MIN_CUT = 12  # stands for the paper's O(log^3 n)


def sparsify(weights: np.ndarray, min_cut: float, target: float, rng: np.random.Generator) -> np.ndarray:
    """Whole multiplicities under which each cut has, on average, its weight times target / min_cut.

    With equal weights, this keeps each edge independently with probability target / (edges in a minimum cut).
    """
    return np.floor(weights * (target / min_cut) + rng.random(len(weights))).astype(np.int64)


class Packing(NamedTuple):
    """(trees, num_nodes - 1, 2) edges. A cut that crosses every tree j times weighs at least j * `density`.

    After sparsification that is the nominal value, which the paper proves only for far denser sparsifiers.
    """

    trees: np.ndarray
    density: float


def pack_weighted(
    num_nodes: int, ends: np.ndarray, weights: np.ndarray, min_cut: float, rng: np.random.Generator
) -> Packing:
    """A packing in a connected graph, sparsified unless its weights are small multiples of one unit."""
    ends, weights = merge_parallel(num_nodes, ends, weights)
    weights = np.minimum(weights, min_cut)  # no cut becomes lighter than the minimum
    multiples = weights / weights.min()
    count = round(min_cut / weights.min())
    if count <= SPARSE_MIN_CUT and np.allclose(multiples, np.round(multiples), rtol=1e-6):
        copies = np.round(multiples).astype(np.int64)
    else:
        target, count = SPARSE_MIN_CUT, 0
        while count < SPARSE_MIN_CUT // 2:
            copies = sparsify(weights, min_cut, target, rng)
            count, target = min(int(gomory_hu(num_nodes, ends, copies).min_cut()), SPARSE_MIN_CUT), target + 4
    multigraph = np.repeat(ends, copies, axis=0)
    return Packing(multigraph[pack_trees(num_nodes, multigraph, count, rng)], min_cut / 2)


def pack_trees(num_nodes: int, ends: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, num_nodes - 1) edge numbers: spanning trees that use each edge at most twice.

    They exist when `count` is at most the minimum cut. Greedy forests come first, and the matroid-union
    exchanges of Roskind and Tarjan (1985) complete them.
    """
    m = len(ends)
    load, owner = np.zeros(m, int), np.full(2 * m, -1)  # copies e and m + e of each edge
    for tree in range(count):
        free = np.flatnonzero(load < 2)
        chosen = free[lightest_forest(num_nodes, ends[free], load[free] + rng.random(len(free)))]
        owner[chosen + m * load[chosen]] = tree
        load[chosen] += 1
    missing = count * (num_nodes - 1) - int(load.sum())
    if missing:
        forests = _Forests(num_nodes, np.tile(ends, (2, 1)).tolist(), owner.tolist(), count)
        for copy in rng.permutation(np.flatnonzero(owner < 0)).tolist():
            missing -= forests.insert(copy)
            if not missing:
                break
        else:
            raise ValueError(f"the graph has a cut of fewer than {count} edges")
        owner = np.array(forests.owner)
    trees = np.array([np.flatnonzero(owner == tree) % m for tree in range(count)])
    return trees.reshape(count, num_nodes - 1)


def _find(leader: list[int], node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


class _Forests:
    """Edge-disjoint forests. `up[f][v]` is the edge from v toward its root in forest f, or -1."""

    def __init__(self, num_nodes: int, ends: list[list[int]], owner: list[int], count: int) -> None:
        self.ends, self.owner, self.count = ends, owner, count
        self.other = [u ^ v for u, v in ends]  # XOR with one end gives the other
        self.up = [[-1] * num_nodes for _ in range(count)]
        self.component = [list(range(num_nodes)) for _ in range(count)]
        self.clump = list(range(num_nodes))  # sets that every forest spans: no edge inside can be added
        near: list[list[list[int]]] = [[[] for _ in range(num_nodes)] for _ in range(count)]
        for edge, forest in enumerate(owner):
            for end in ends[edge] if forest >= 0 else ():
                near[forest][end].append(edge)
        for up, component, edges in zip(self.up, self.component, near, strict=True):
            for root in range(num_nodes):
                queue = [root] if component[root] == root else []
                for node in queue:
                    for edge in edges[node]:
                        if edge != up[node]:
                            child = self.other[edge] ^ node
                            up[child], component[child] = edge, root
                            queue.append(child)

    def insert(self, new: int) -> bool:
        """Add an unused edge, moving others from forest to forest along a shortest chain, if there is one."""
        check_time()
        x, y = self.ends[new]
        if _find(self.clump, x) == _find(self.clump, y):
            return False
        for forest in range(self.count):
            self._reroot(forest, x)
        explored = [{x} for _ in range(self.count)]  # in each forest, a subtree about x
        displaced_by, queue = {new: -1}, [new]
        for edge in queue:
            forest = (self.owner[edge] + 1) % self.count
            (u, v), seen = self.ends[edge], explored[forest]
            component, up = self.component[forest], self.up[forest]
            if (a := _find(component, u)) != (b := _find(component, v)):
                component[a] = b
                self._shift(edge, displaced_by)
                return True
            node, path = v if u in seen else u, []
            while node not in seen:
                seen.add(node)
                path.append(up[node])
                displaced_by[up[node]] = edge
                node ^= self.other[up[node]]
            queue += reversed(path)
        for node in explored[0]:
            self.clump[_find(self.clump, node)] = _find(self.clump, x)
        return False

    def _shift(self, edge: int, displaced_by: dict[int, int]) -> None:
        moves = []
        while edge >= 0:
            moves.append((edge, (self.owner[edge] + 1) % self.count))
            if self.owner[edge] >= 0:
                up, (u, v) = self.up[self.owner[edge]], self.ends[edge]
                up[u if up[u] == edge else v] = -1
            edge = displaced_by[edge]
        for edge, forest in moves:
            self._reroot(forest, self.ends[edge][0])
            self.up[forest][self.ends[edge][0]], self.owner[edge] = edge, forest

    def _reroot(self, forest: int, node: int) -> None:
        up, edge = self.up[forest], -1
        while True:
            up[node], edge = edge, up[node]
            if edge < 0:
                return
            node ^= self.other[edge]
