"""A model of what a frontier-based search costs, by which orders are compared and methods are chosen.

Work is counted in transitions, and follows from the number of states that a frontier of each size can have.
Times are modelled and never measured, so that the same input gives the same choices on any machine.
"""

import math
from functools import cache
from typing import NamedTuple

from reljax._structure.deadline import watched
from reljax._structure.frontier.steps import EdgeOrder

# The search itself.
SECONDS_A_TRANSITION = 3e-8
STEP_COST = 4000  # the fixed cost of a step, in transitions
TRANSITIONS_A_STATE = 4  # that a join may make, for each state that a limit on memory allows

# Finding its order.
LINE_SECONDS_AN_EDGE = 3e-6  # to make one greedy or topological order, and to cost it
LINES_A_TREE = 12  # an elimination tree takes as long as this many of those
GROUP_SECONDS_AN_EDGE = 2e-6  # to count the open groups along one order
BEAM_ORDER_SECONDS_A_NODE = 8e-5  # to make one order by beam search: for each node,
BEAM_ORDER_SECONDS_A_NODE_PAIR = 8e-8  # and for each pair of nodes

_DENSE_DEGREE = 5.2  # the mean number of neighbours past which a graph is taken not to be nearly planar
_LARGEST_COUNTED = 60  # frontier. Past it a search is far out of reach, and only the ranking matters


class Candidate(NamedTuple):
    """An order, with what the model expects of a search along it."""

    cost: float  # in transitions, with the fixed cost of the steps
    peak: float  # the most states at one step
    order: EdgeOrder


class BlockShape:
    """The edges that a search must decide, as those who look for an order see them.

    `ends` has the two nodes of every edge of the network, and `edges` lists those that matter. `root` is
    given only if they are arcs with a cycle.

    Attributes
    ----------
    near : `near[u][v]` lists the edges between the nodes u and v, whichever way they point.
    degree : by node, its number of edges.
    nodes : those that have an edge.
    """

    def __init__(
        self, num_nodes: int, ends: list[list[int]], edges: list[int], root: int | None = None
    ) -> None:
        self.ends = ends
        self.edges = edges
        self.root_if_cyclic = root
        self.near: list[dict[int, list[int]]] = [{} for _ in range(num_nodes)]
        for edge in watched(edges):
            u, v = ends[edge]
            self.near[u].setdefault(v, []).append(edge)
            self.near[v].setdefault(u, []).append(edge)
        self.degree = [sum(map(len, neighbours.values())) for neighbours in self.near]
        self.nodes = [node for node, degree in enumerate(self.degree) if degree]
        self.is_dense = sum(map(len, self.near)) > _DENSE_DEGREE * len(self.nodes)

    def states(self, width: int) -> float:
        """About how many states a frontier of `width` nodes has."""
        if width > _LARGEST_COUNTED:
            # Any steep growth that cannot overflow will do.
            return self.states(_LARGEST_COUNTED) * (width / _LARGEST_COUNTED) ** 10
        if self.root_if_cyclic is not None:
            # This is a fit to grids with arcs both ways, and is likewise kept from overflow.
            return 2.0 ** min(width * (width + 2) / 3, 100 + width)
        # A dense graph can partition its frontier in any way. In a planar one, components cannot cross.
        return _bell(width) if self.is_dense else _catalan(width)


class RareShape(BlockShape):
    """The same for a pruned search, which keeps only the states with about so many `failures` or fewer."""

    def __init__(self, num_nodes: int, ends: list[list[int]], edges: list[int], failures: int = 3) -> None:
        super().__init__(num_nodes, ends, edges)
        self.failures = failures

    def states(self, width: int) -> float:
        return min(super().states(width), 1 + width**self.failures)


@cache
def _bell(n: int) -> float:
    """The number of partitions of n nodes."""
    if n == 0:
        return 1.0
    return sum(math.comb(n - 1, k) * _bell(k) for k in range(n))


@cache
def _catalan(n: int) -> float:
    """The number of partitions of n nodes on a circle in which no two components cross."""
    return math.comb(2 * n, n) / (n + 1)
