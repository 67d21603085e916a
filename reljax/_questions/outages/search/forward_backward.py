"""The forward and the backward pass over the join tree of one block.

The forward pass goes from the leaves to the whole block. At each join it finds the states of the union and
their probabilities, and notes where each tracked state moves. The backward pass takes the joins in reverse.
It gives a tracked state the mean value of its targets, over the states of the other side:

    value(tracked state) = sum over the other side's states of  mass(state) * value(target)

A pruned search leaves some pairs of states out of both sums. Every value then falls short of the truth, by no
more than the probability that was dropped. The package's docstring follows both passes on an example.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.join_tree import Join
from reljax._questions.outages.search.links import EndValues, Link
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.pruning import prune
from reljax._questions.outages.search.states import Pairs, join_states
from reljax._questions.outages.search.summaries import BranchSummary, LinkLeaf, group_summary, node_summary
from reljax._questions.outages.search.tracking import count_moves, join_tracked
from reljax._structure.deadline import check_time
from reljax._structure.frontier.search import OverBudget
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Slots, Tape
from reljax._structure.transitions import Transitions
from reljax._types import Number

_MAX_MOVES = 4e7  # of tracked states at one join, which takes some 50 bytes for each while it works


class Budget(NamedTuple):
    """What the search of one block may spend. Past a limit it raises `OverBudget`, unless it can prune.

    Attributes
    ----------
    pairs : about the most pairs of states that one join takes.
    least_mass : a pruned join also drops the pairs that are much less likely than this.
    is_exact : whether the search must keep every pair.
    operations : the most operations on the whole tape.
    block_operations : the most that this block adds to it.
    """

    pairs: float
    least_mass: float = 0.0
    is_exact: bool = False
    operations: float = math.inf
    block_operations: float = math.inf


class _StepBack(NamedTuple):
    """How the tracked states of one side of a join get their values from those of the union."""

    branch: int
    moves: Transitions
    legs: list[Slots | int]  # the table's y and x: the other side's masses, and this side's number of values


class BlockSearch:
    """The search of one block onto a tape. Call `forward`, and then `backward`, once each.

    `links`, `fragile` and `groups` hold this tape's slots for the parts of `orders`, in the same order.
    """

    def __init__(
        self,
        tape: Tape,
        orders: BlockOrders,
        links: Sequence[Link],
        fragile: Mapping[int, PartStates],
        groups: Sequence[PartStates],
        asked: Collection[int],
        budget: Budget,
    ) -> None:
        self._tape = tape
        self._parts = orders.parts
        self._tree = orders.join_tree(is_pruned=not budget.is_exact)
        self._budget = budget
        self._max_cost = min(budget.operations, tape.cost + budget.block_operations)
        self._backward_cost = 0  # the operations that the backward pass will add to the tape
        self._dropped: list[Number] = []  # the probability that each pruned join left out
        self._steps_back: list[list[_StepBack]] = []  # for each join
        self._link_leaves = self._make_link_leaves(links, fragile, asked)

        # The branches that are still to be joined, by their numbers. At first these are the leaves.
        leaves = [leaf.summary for leaf in self._link_leaves]
        for node in self._parts.fragile:
            leaves.append(node_summary(tape, node, fragile[node], self._tree))
        for auxiliary, group in zip(self._parts.groups, groups, strict=True):
            leaves.append(group_summary(tape, auxiliary, group, self._tree))
        self._branches = dict(enumerate(leaves))

    def _make_link_leaves(
        self, links: Sequence[Link], fragile: Collection[int], asked: Collection[int]
    ) -> list[LinkLeaf]:
        # A node needs tracking from only one of its links. That is its first, unless one that hides a node
        # tracks it anyway.
        top = self._parts.top
        to_track = set(asked) - {top}
        to_track -= {end for link in links if link.hides_asked for end in link.into}
        leaves = []
        for link in links:
            leaves.append(LinkLeaf(self._tape, link, top, self._tree, fragile, to_track))
            to_track -= link.into.keys()
        return leaves

    def forward(self) -> Number:
        """Make every join. Returns a bound on what the dropped states could add to any node's value."""
        for number, join in enumerate(self._tree.joins, self._parts.num_leaves):
            check_time()
            self._branches[number] = self._join(join)
        if not self._dropped:
            return 0
        # A link whose arcs differ averages the value of each of its three points over an arc that the point
        # does not depend on. A node inside it can therefore miss one dropped state up to three times.
        is_symmetric = all(leaf.link.is_symmetric for leaf in self._link_leaves)
        terms = self._dropped if is_symmetric else self._dropped * 3
        return self._tape.new(*((mass, 1) for mass in terms))

    def _join(self, join: Join) -> BranchSummary:
        first, second = (self._branches.pop(side) for side in join.sides)
        # The first side's states lie along the last axis of the arrays, where NumPy wants the longer one.
        if first.states.size < second.states.size:
            first, second = second, first
            join = join.swapped()
        pairs = self._pairs_to_join(first, second)
        self._charge(count_moves(first.tracked, second.tracked, pairs))

        joined = join_states(first.states, second.states, join, self._tree, pairs)
        tracked, moves = join_tracked(first.tracked, second.tracked, joined, join, self._tree, pairs)
        states = joined.states
        table = joined.table
        del joined  # it holds on to the join's largest array

        masses = self._tape.contract(table, [states.size, second.masses, first.masses])
        if self._budget.is_exact:
            guesses = np.zeros(0)
        else:
            guesses = table.contracted([None, second.guesses, first.guesses], 0, states.size)

        legs_by_side: list[list[Slots | int]] = [
            [second.masses, first.tracked.size],
            [second.tracked.size, first.masses],
        ]
        self._steps_back.append(
            [_StepBack(join.sides[side], moves[side].compact(), legs_by_side[side]) for side in moves]
        )
        return BranchSummary(states, tracked, masses, guesses)

    def _pairs_to_join(self, first: BranchSummary, second: BranchSummary) -> Pairs | None:
        """The pairs of states that the budget allows, or None for all of them."""
        budget = self._budget
        if budget.is_exact:
            if first.states.size * second.states.size > budget.pairs:
                raise OverBudget(f"needs more than {budget.pairs:,.0f} pairs of states at one step")
            return None
        pruned = prune(self._tape, first, second, budget.pairs, budget.least_mass)
        if pruned is None:
            return None
        self._dropped.append(pruned.dropped)
        return pruned.pairs

    def _charge(self, num_moves: int) -> None:
        """Count a join's moves against the budget, before any memory is spent on them."""
        self._backward_cost += num_moves
        if num_moves > _MAX_MOVES or self._tape.cost + self._backward_cost > self._max_cost:
            limit = min(self._budget.operations, self._budget.block_operations)
            raise OverBudget(f"needs more than {limit:,.0f} operations")

    def backward(self, lost: Number, top_value: Number) -> list[tuple[Link, EndValues]]:
        """The end values of each link that tracks something. A node that the top reaches has its value."""
        # A branch's values are in the order of the targets: lost, served, and then its tracked states. One
        # that tracks nothing, such as the whole block, has only the first two.
        settled = (lost, top_value)
        untracked = Slots(self._tape).like(settled)
        values: dict[int, Slots] = {}
        while self._steps_back:
            check_time()
            steps = self._steps_back.pop()
            union = self._parts.num_leaves + len(self._steps_back)
            target_values = values.pop(union, untracked)
            for step in steps:
                values[step.branch] = self._tape.contract(step.moves, [target_values, *step.legs], settled)
        return [
            (leaf.link, leaf.end_values(values.get(number, untracked)))
            for number, leaf in enumerate(self._link_leaves)
            if leaf.points
        ]
