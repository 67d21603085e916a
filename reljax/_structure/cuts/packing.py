"""Spanning trees among which every light cut finds one that it crosses only a few times.

A graph whose minimum cut has k edges holds k spanning trees that use each edge at most twice. A cut with c
edges therefore crosses one of those trees at most 2c / k times. So that a few trees will do, a heavy graph is
first sparsified: its edges are sampled, which scales all cuts by about the same factor.

These are Lemmas 3.2 and 2.4 of Cen, He, Li and Panigrahi, "Beyond the quadratic time barrier for network
unreliability". docs/papers.md says where the code departs from them.
"""

from typing import NamedTuple

import numpy as np

from reljax._structure.cuts.gomory_hu import gomory_hu, merge_parallel
from reljax._structure.deadline import check_time
from reljax._structure.traversal import lightest_forest

# The minimum cut that a sparsifier aims at, and so the most trees in a packing. It stands for the paper's
# O(log^3 n), and is small because the number of trees sets the time and memory of what is built on them.
SPARSE_MIN_CUT = 12
_TARGET_STEP = 4  # by which the aim rises when a sparsifier's minimum cut comes out at under half of that
_NO_EDGE = -1
_UNUSED = -1  # in place of the number of the forest that holds an edge


def sparsify(weights: np.ndarray, min_cut: float, target: float, rng: np.random.Generator) -> np.ndarray:
    """(edges,) whole multiplicities under which each cut has, on average, its weight times target / min_cut.

    With equal weights, this keeps each edge independently with probability target / (edges in a minimum cut).
    """
    return np.floor(weights * (target / min_cut) + rng.random(len(weights))).astype(np.int64)


class Packing(NamedTuple):
    """Spanning trees, such that a cut that crosses every one j times weighs at least j * `density`.

    After sparsification that is the nominal value, which the paper proves only for far denser sparsifiers.
    """

    trees: np.ndarray  # (trees, nodes - 1, 2): the ends of their edges
    density: float


def pack_weighted(
    num_nodes: int, ends: np.ndarray, weights: np.ndarray, min_cut: float, rng: np.random.Generator
) -> Packing:
    """A packing in a connected graph, with (edges, 2) `ends` and (edges,) `weights`."""
    ends, weights = merge_parallel(num_nodes, ends, weights)
    weights = np.minimum(weights, min_cut)  # no cut becomes lighter than the minimum
    copies, num_trees = _multiplicities(num_nodes, ends, weights, min_cut, rng)
    multigraph = np.repeat(ends, copies, axis=0)
    trees = pack_trees(num_nodes, multigraph, num_trees, rng)
    return Packing(multigraph[trees], density=min_cut / 2)


def _multiplicities(
    num_nodes: int, ends: np.ndarray, weights: np.ndarray, min_cut: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """How many unweighted copies stand for each edge, and how many trees to pack in them."""
    # Weights that are small multiples of the lightest are kept exactly.
    multiples = weights / weights.min()
    num_trees = round(min_cut / weights.min())
    if num_trees <= SPARSE_MIN_CUT and np.allclose(multiples, np.round(multiples), rtol=1e-6):
        return np.round(multiples).astype(np.int64), num_trees

    target = SPARSE_MIN_CUT
    while True:
        copies = sparsify(weights, min_cut, target, rng)
        sparse_min_cut = int(gomory_hu(num_nodes, ends, copies).min_cut())
        if sparse_min_cut >= SPARSE_MIN_CUT // 2:
            return copies, min(sparse_min_cut, SPARSE_MIN_CUT)
        target += _TARGET_STEP


def pack_trees(num_nodes: int, ends: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, num_nodes - 1) edge numbers: spanning trees that use each edge at most twice.

    They exist when `count` is at most the minimum cut. Each edge e of the m is doubled, into the copies e and
    m + e, and no two trees share a copy. Greedy forests come first, and the matroid-union exchanges of
    Roskind and Tarjan (1985) complete them.
    """
    owner = _greedy_forests(num_nodes, ends, count, rng)
    missing = count * (num_nodes - 1) - int(np.count_nonzero(owner != _UNUSED))
    if missing:
        forests = _Forests(num_nodes, np.tile(ends, (2, 1)).tolist(), owner.tolist(), count)
        for copy in rng.permutation(np.flatnonzero(owner == _UNUSED)).tolist():
            if forests.insert(copy):
                missing -= 1
            if not missing:
                break
        if missing:
            raise ValueError(f"the graph has a cut of fewer than {count} edges")
        owner = np.array(forests.owner)
    trees = np.array([np.flatnonzero(owner == tree) % len(ends) for tree in range(count)])
    return trees.reshape(count, num_nodes - 1)


def _greedy_forests(num_nodes: int, ends: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(2 * edges,): the forest that holds each copy. Each forest prefers edges that no earlier one took."""
    num_edges = len(ends)
    uses = np.zeros(num_edges, int)
    owner = np.full(2 * num_edges, _UNUSED)
    for forest in range(count):
        free = np.flatnonzero(uses < 2)
        keys = uses[free] + rng.random(len(free))
        chosen = free[lightest_forest(num_nodes, ends[free], keys)]
        owner[chosen + num_edges * uses[chosen]] = forest
        uses[chosen] += 1
    return owner


def _find(leader: list[int], node: int) -> int:
    """The representative of a node's set in a union-find structure, whose path is halved on the way."""
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


class _Forests:
    """Edge-disjoint forests, which take in one more edge at a time.

    An edge that closes a cycle in one forest can still enter it, if it displaces an edge of that cycle. The
    displaced edge tries the next forest, and so on, until one joins two components.

    Attributes
    ----------
    owner : for each edge, the forest that holds it, or `_UNUSED`.
    up : `up[f][v]` is the edge from v toward its root in forest f, or `_NO_EDGE` at a root.
    component : for each forest, a union-find structure of its components.
    clump : a union-find structure of the sets of nodes that every forest spans. No edge within one can enter.
    """

    def __init__(self, num_nodes: int, ends: list[list[int]], owner: list[int], count: int) -> None:
        self.ends = ends
        self.owner = owner
        self.count = count
        self.ends_xor = [u ^ v for u, v in ends]  # XOR with one end gives the other
        self.up = [[_NO_EDGE] * num_nodes for _ in range(count)]
        self.component = [list(range(num_nodes)) for _ in range(count)]
        self.clump = list(range(num_nodes))

        edges_at: list[list[list[int]]] = [[[] for _ in range(num_nodes)] for _ in range(count)]
        for edge, forest in enumerate(owner):
            if forest != _UNUSED:
                for end in ends[edge]:
                    edges_at[forest][end].append(edge)
        for forest in range(count):
            self._root_each_tree(forest, edges_at[forest])

    def _root_each_tree(self, forest: int, edges_at: list[list[int]]) -> None:
        """Fill in `up` and `component` for one forest, from the edges that it has at each node."""
        up = self.up[forest]
        component = self.component[forest]
        for root in range(len(up)):
            if component[root] != root:
                continue
            queue = [root]
            for node in queue:
                for edge in edges_at[node]:
                    if edge != up[node]:
                        child = self.ends_xor[edge] ^ node
                        up[child] = edge
                        component[child] = root
                        queue.append(child)

    def insert(self, new: int) -> bool:
        """Add an unused edge, by a shortest chain of displacements. False if there is no such chain."""
        check_time()
        root, other_end = self.ends[new]
        if _find(self.clump, root) == _find(self.clump, other_end):
            return False

        # With every forest rooted at one end of the new edge, the edges that the search has met in a forest
        # form a subtree about that root. The rest of a cycle is then found by climbing to that subtree.
        for forest in range(self.count):
            self._reroot(forest, root)
        explored = [{root} for _ in range(self.count)]
        displaced_by = {new: _NO_EDGE}
        queue = [new]
        for edge in queue:
            forest = self._next_forest(edge)
            u, v = self.ends[edge]
            component = self.component[forest]
            leader_u = _find(component, u)
            leader_v = _find(component, v)
            if leader_u != leader_v:
                component[leader_u] = leader_v
                self._move_along_chain(edge, displaced_by)
                return True

            # The edge closes a cycle, and may displace any edge of it that the search has not met yet.
            subtree = explored[forest]
            up = self.up[forest]
            node = v if u in subtree else u
            climbed = []
            while node not in subtree:
                subtree.add(node)
                climbed.append(up[node])
                displaced_by[up[node]] = edge
                node ^= self.ends_xor[up[node]]
            queue += reversed(climbed)

        # Every forest spans the explored nodes, so later edges among them are refused without a search.
        for node in explored[0]:
            self.clump[_find(self.clump, node)] = _find(self.clump, root)
        return False

    def _next_forest(self, edge: int) -> int:
        """The forest that an edge tries when it is displaced. An unused edge tries the first."""
        return (self.owner[edge] + 1) % self.count

    def _move_along_chain(self, last: int, displaced_by: dict[int, int]) -> None:
        """Move each edge of the chain that ends in `last` to its next forest."""
        # All of them leave before any enters, so that no forest ever holds a cycle.
        moves = []
        edge = last
        while edge != _NO_EDGE:
            moves.append((edge, self._next_forest(edge)))
            if self.owner[edge] != _UNUSED:
                up = self.up[self.owner[edge]]
                u, v = self.ends[edge]
                child = u if up[u] == edge else v
                up[child] = _NO_EDGE
            edge = displaced_by[edge]

        for edge, forest in moves:
            child = self.ends[edge][0]
            self._reroot(forest, child)
            self.up[forest][child] = edge
            self.owner[edge] = forest

    def _reroot(self, forest: int, node: int) -> None:
        """Make a node the root of its tree, by reversing the path from it to the root."""
        up = self.up[forest]
        edge = _NO_EDGE
        while True:
            up[node], edge = edge, up[node]
            if edge == _NO_EDGE:
                return
            node ^= self.ends_xor[edge]
