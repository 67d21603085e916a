"""Find a cheap order for a frontier-based search.

A search costs time exponential in its frontier, and the order of the edges sets the frontier. To find the
best order is NP-hard. So this draws candidates from several randomised heuristics, in `line_orders` and
`trees`, and keeps the cheapest by the model in `cost`. It goes on only while the time that it has spent is
small beside the time that a better order could save.
"""

import random
from collections.abc import Collection, Iterator

import numpy as np

from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.frontier import cost, line_orders, trees
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, STEP_COST, BlockShape, Candidate
from reljax._structure.frontier.group_states import bits_for_groups, with_group_steps
from reljax._structure.frontier.steps import EdgeOrder, NodeStep
from reljax._structure.traversal import component_edges, cycle_on_terminal_paths, on_terminal_paths

_SHARE = 0.3  # of the frontier search's own time, that finding its order may take
_SHARE_IF_HOPELESS = 1 / 8  # of the time allowed, that is spent on a block which seems far out of reach
_SHARE_TO_JUDGE = 1 / 4  # of a search's allowance, that is spent to learn whether it will keep to it
_HOPELESS_EXCESS = 300  # times its allowance, past which no better order is likely to save a search

_BEAM_SIZE = 32  # partial orders, in a beam search for an order
_MOST_NODES_FOR_BEAM = 3000  # as that holds a dense matrix of the nodes
_PEAK_FOR_TREES = 1000  # states, under which a line is cheap enough
# Trees are slow to make. After so many seconds, they are given up once one costs so many times the best.
_TRIAL_OF_TREES = 0.2
_POOR_TREE = 10
_MOST_GROUP_BITS = 50  # a search with more is out of reach anyway, and the cost stays finite


class OrderSearch:
    """The best order so far for one network. Effort is counted in modelled seconds, so it is repeatable.

    `fragile` are the nodes that can fail, and so need a step of their own. Trees are tried only if `joins`,
    and never with such nodes, with groups or with arcs. `uses` is how often the order is expected to be used.

    Attributes
    ----------
    best : the cheapest candidate so far, without the steps of nodes and groups.
    spent : the modelled seconds that have gone into the candidates.
    """

    def __init__(
        self, network: Network, fragile: Collection[int] = (), joins: bool = True, uses: float = 1
    ) -> None:
        self.network = network
        self.fragile = fragile
        self.uses = uses
        self.tries_trees = joins and not (fragile or network.directed or network.groups)
        has_cycle = bool(cycle_on_terminal_paths(network))
        self.is_acyclic = network.directed and not has_cycle
        edges = _edges_that_matter(network)
        root = network.root if has_cycle else None
        self.shape = BlockShape(network.num_nodes, network.ends.tolist(), edges, root)

        self.spent = 0.0
        self.best = Candidate(cost=0, peak=1, order=[])
        self._candidates = self._topological_orders() if self.is_acyclic else self._general_orders()
        if edges:
            self.spent, first = next(self._candidates)
            assert first is not None
            self.best = self._with_cost_of_groups(first)

    def improve(self, seconds: float, hopeless: float = np.inf) -> Candidate:
        """Look for a better order while that pays, and return the best with all its steps.

        `seconds` bounds the effort of all calls together. It ends early while the cost is above `hopeless`.
        """
        while self.spent < self._allowance(seconds, hopeless):
            check_time()
            effort, found = next(self._candidates)
            self.spent += effort
            # Groups only add to a cost, so they need be counted only for an order that is better without.
            if found is not None and found.cost < self.best.cost:
                found = self._with_cost_of_groups(found)
                if found.cost < self.best.cost:
                    self.best = found

        order = self._with_node_steps(self.best.order)
        if self.network.groups:
            order = with_group_steps(order, self.network)
        return self.best._replace(order=order)

    def is_cheap(self, seconds: float) -> bool:
        """Whether an exact search takes no longer than that, beyond the fixed cost of its steps."""
        self.improve(_SHARE_TO_JUDGE * seconds, hopeless=_HOPELESS_EXCESS * seconds / SECONDS_A_TRANSITION)
        return SECONDS_A_TRANSITION * self._avoidable_cost() <= seconds

    def _avoidable_cost(self) -> float:
        """The transitions of the best order, without the fixed cost that any order has."""
        return self.best.cost - STEP_COST * len(self.shape.edges)

    def _allowance(self, seconds: float, hopeless: float) -> float:
        """The seconds that may be spent in all, given the best order so far."""
        if self.best.cost >= hopeless:
            seconds *= _SHARE_IF_HOPELESS
        return min(seconds, _SHARE * self.uses * SECONDS_A_TRANSITION * self._avoidable_cost())

    def _topological_orders(self) -> Iterator[tuple[float, Candidate | None]]:
        """Endless candidates for an acyclic network, each after the seconds that it took."""
        rng = random.Random(0)
        seconds = cost.LINE_SECONDS_AN_EDGE * len(self.shape.edges)
        while True:
            yield seconds, line_orders.topological_line(self.shape, self.network.root, rng)

    def _general_orders(self) -> Iterator[tuple[float, Candidate | None]]:
        """The same for any other network. Each round has greedy lines, a tree, and lines by beam search."""
        shape = self.shape
        rng = random.Random(0)
        num_nodes = len(shape.nodes)
        line_seconds = cost.LINE_SECONDS_AN_EDGE * len(shape.edges)
        beam_seconds = num_nodes * (
            cost.BEAM_ORDER_SECONDS_A_NODE + cost.BEAM_ORDER_SECONDS_A_NODE_PAIR * num_nodes
        )
        greedy_turns = 8 if shape.is_dense else 2
        beam_turns = 0 if shape.is_dense or num_nodes > _MOST_NODES_FOR_BEAM else 3

        start = (
            min(shape.nodes, key=shape.degree.__getitem__)
            if shape.root_if_cyclic is None
            else shape.root_if_cyclic
        )
        while True:
            for turn in range(greedy_turns):
                nodes = line_orders.greedy_nodes(shape, start, rng)
                yield line_seconds, line_orders.line_through(shape, nodes)
                # The far end of one order is a good start for another.
                nodes = line_orders.greedy_nodes(shape, nodes[-1], rng)
                yield line_seconds, line_orders.line_through(shape, nodes)
                start = rng.choice(shape.nodes)

                if turn == 0 and self.tries_trees and self.best.peak > _PEAK_FOR_TREES:
                    tree = trees.tree(shape, rng)
                    yield cost.LINES_A_TREE * line_seconds, tree
                    is_promising = tree is not None and tree.cost < _POOR_TREE * self.best.cost
                    self.tries_trees = is_promising or self.spent < _TRIAL_OF_TREES

            # Many small beams from random starts beat one large beam.
            for _ in range(beam_turns):
                nodes = line_orders.beam_searched_nodes(shape, _BEAM_SIZE, rng.choice(shape.nodes), rng)
                yield beam_seconds, line_orders.line_through(shape, nodes)

    def _with_cost_of_groups(self, found: Candidate) -> Candidate:
        """Its cost grows with the groups that are open along it. Its peak stays, as a bound from below."""
        if not self.network.groups:
            return found
        bits = np.fromiter(bits_for_groups(found.order, self.network), float)
        self.spent += cost.GROUP_SECONDS_AN_EDGE * len(bits)
        growth = np.exp2(np.minimum(bits, _MOST_GROUP_BITS)).mean()
        fixed = STEP_COST * len(found.order)
        return found._replace(cost=fixed + (found.cost - fixed) * growth)

    def _with_node_steps(self, edges: EdgeOrder) -> EdgeOrder:
        """Decide a node just before its first edge, or if there is no cycle, its first outgoing arc."""
        if not self.fragile:
            return edges
        order: EdgeOrder = []
        undecided = set(self.fragile)
        for edge in edges:
            tail, head = self.shape.ends[edge]
            needed = [tail] if self.is_acyclic else [tail, head]
            for node in needed:
                if node in undecided:
                    undecided.remove(node)
                    order.append(NodeStep(node))
            order.append(edge)
        return order


def _edges_that_matter(network: Network) -> list[int]:
    """Those that can help to connect the terminals. There are none if the outcome is certain."""
    matters = on_terminal_paths(network) if network.directed else component_edges(network)
    if matters is None or len(network.terminals) == 1:
        return []
    return np.flatnonzero(matters).tolist()
