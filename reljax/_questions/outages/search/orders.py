"""Choose the join tree of a block, which sets the size of the boundaries and so the cost of the search.

The work is that of the other frontier-based searches: `OrderSearch` looks for a cheap edge order, which may
nest. This module states a block as the plain network that it expects. `pairing` then makes a binary tree of
the order that is found, and `join_tree` works out what each of its joins does.
"""

import random
from itertools import pairwise

import numpy as np

from reljax._graph.network import Members, Network
from reljax._questions.outages.search.block_parts import BlockParts
from reljax._questions.outages.search.join_tree import MAX_WIDTH, JoinTree, build_join_tree
from reljax._questions.outages.search.pairing import pair_up
from reljax._structure.deadline import watched
from reljax._structure.frontier import trees
from reljax._structure.frontier.cost import RareShape
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import OverBudget
from reljax._structure.frontier.steps import EdgeOrder
from reljax._structure.traversal import components

# The cost model.
# The most modelled seconds that the search for an order may take. A pruned search gets less, since it
# keeps to its budget whatever its order.
_EXACT_ORDER_SECONDS = 0.4
_PRUNED_ORDER_SECONDS = 0.1
# If an exact search would have more states than this at one step, a pruned one tries a tree of its own.
_MANY_STATES = 1e4


class BlockOrders:
    """The join trees of one block, found when they are first asked for and then kept.

    `uses` is how often a tree is expected to be used, which sets how much effort is worth spending on it.

    Attributes
    ----------
    search : the search for an order, whose model also predicts the cost of an exact search of the block.
    is_modelled : whether the block is undirected and its nodes are perfect, as that model assumes.
    is_directed : whether most of its links differ by direction, so that it is ordered as a directed network.
    """

    def __init__(self, parts: BlockParts, uses: float) -> None:
        self.parts = parts
        self.is_modelled = parts.is_undirected_with_perfect_nodes
        self.is_directed = _is_mostly_directed(parts)
        network, self._connection_of_edge = _network_to_order(parts, self.is_directed)
        self.search = OrderSearch(network, uses=uses)
        self._trees: dict[bool, JoinTree] = {}

    def join_tree(self, is_pruned: bool) -> JoinTree:
        """The best tree for an exact search, or for one that drops light states."""
        if is_pruned not in self._trees:
            candidates = [self._tree_of(order) for order in self._orders(is_pruned)]
            self._trees[is_pruned] = min(candidates, key=_pruned_cost)
        tree = self._trees[is_pruned]
        if tree.width > MAX_WIDTH:
            raise OverBudget(f"needs a frontier of more than {MAX_WIDTH} nodes")
        return tree

    def _orders(self, is_pruned: bool) -> list[EdgeOrder]:
        best = self.search.improve(_PRUNED_ORDER_SECONDS if is_pruned else _EXACT_ORDER_SECONDS)
        orders = [best.order]
        if is_pruned and best.peak > _MANY_STATES and not self.search.is_acyclic:
            # The states that pruning keeps have only a few failures, so their number grows slowly with the
            # boundary. That makes joins affordable that no exact search would consider.
            shape = self.search.shape
            few_failures = RareShape(len(shape.near), shape.ends, shape.edges)
            nested = trees.tree(few_failures, random.Random(0), MAX_WIDTH)
            if nested is not None:
                orders.append(nested.order)
        return orders

    def _tree_of(self, order: EdgeOrder) -> JoinTree:
        pairs = pair_up(self.parts, order, self._connection_of_edge, self.is_directed)
        is_partition = self.is_modelled and not self.parts.groups
        return build_join_tree(self.parts, pairs, is_partition)


def _pruned_cost(tree: JoinTree) -> tuple[bool, int]:
    """A key that prefers a tree that can be searched at all, and then one with few states.

    A boundary of b nodes has on the order of b^3 states with up to three failures.
    """
    return tree.width > MAX_WIDTH, sum(join.boundary_size**3 for join in tree.joins)


def _is_mostly_directed(parts: BlockParts) -> bool:
    """The connections at the top do not count, since they are only ever crossed away from it."""
    inner = [each for each in parts.connections if parts.top not in each.ends]
    num_symmetric = sum(all(parts.links[link].is_symmetric for link in each.links) for each in inner)
    return 2 * num_symmetric < len(inner)


def _network_to_order(parts: BlockParts, is_directed: bool) -> tuple[Network, list[int | None]]:
    """The block as a plain network, and for each of its edges the connection that it stands for, if any.

    The top is always served, so it takes no room on a boundary, and an undirected block is ordered without
    it. A directed block keeps the top as its root, since its order follows the arcs from there.
    """
    top = parts.top
    numbers: dict[int, int] = {top: 0} if is_directed else {}

    def number_of(node: int) -> int:
        return numbers.setdefault(node, len(numbers))

    edges: list[tuple[int, int]] = []
    connection_of_edge: list[int | None] = []
    group_edges: list[list[int]] = [[] for _ in parts.groups]
    for position, connection in enumerate(watched(parts.connections)):
        if is_directed:
            heads = [end for end in connection.heads if end != top]
        elif top in connection.ends:
            continue
        else:
            heads = connection.heads[:1]
        for head in heads:
            for group in connection.groups:
                group_edges[group].append(len(edges))
            edges.append((number_of(connection.other_end(head)), number_of(head)))
            connection_of_edge.append(position)

    if parts.groups and not is_directed:
        # Without its top, the block may hang together by its groups alone, and an order covers only one
        # component. So the components are chained by edges that stand for nothing.
        for connection in parts.connections:
            for end in connection.ends:
                if end != top:
                    number_of(end)
        _, labels = components(len(numbers), _as_ends(edges))
        _, first_nodes = np.unique(labels, return_index=True)
        for edge in pairwise(first_nodes.tolist()):
            edges.append(edge)
            connection_of_edge.append(None)

    groups = tuple(Members(tuple(members)) for members in group_edges)
    network = Network(len(numbers), _as_ends(edges), np.arange(len(numbers)), is_directed, groups=groups)
    return network, connection_of_edge


def _as_ends(edges: list[tuple[int, int]]) -> np.ndarray:
    """The (edges, 2) array, even if there is no edge."""
    return np.array(edges, int).reshape(-1, 2)
