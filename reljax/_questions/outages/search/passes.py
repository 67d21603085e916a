"""One search through a block's states, and one pass back that gives every node its value.

Forward, each branch's states get their chances. Back, each mark gets the value of its point given its state,
from the marks that it goes to. The idea is that of Nakamura, Inoue, Nishino and Yasuda (2021), here on a tree
of joins, with directions and with nodes that fail.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.branches import Branch, Pairs, joined
from reljax._questions.outages.search.leaves import LinkLeaf, Weighed, group_leaf, node_leaf
from reljax._questions.outages.search.links import Link, Outside
from reljax._questions.outages.search.orders import BlockOrders
from reljax._structure.deadline import check_time
from reljax._structure.frontier.search import OverBudget
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Slots, Tape
from reljax._structure.transitions import Transitions
from reljax._types import Number

_MOST_MARKS = 4e7  # at one join, which takes some 50 bytes for each while it works
_RANKS = np.unique(np.round(1.25 ** np.arange(100)).astype(int)) - 1  # at which each class of states begins
_TOO_FEW_TO_PRUNE = 64  # pairs


class Budget(NamedTuple):
    """A join takes at most about `pairs` pairs of states, and none much lighter than `least`."""

    pairs: float
    least: float = 0.0
    is_exact: bool = False  # if so, more pairs end the search
    operations: float = math.inf  # on the whole tape
    own: float = math.inf  # and for this block


class BlockSearch:
    """The pass forward.

    Attributes
    ----------
    dropped : at least what the states left out could add to any node's value.
    """

    def __init__(
        self,
        tape: Tape,
        orders: BlockOrders,
        links: list[Link],
        fragile: Mapping[int, PartStates],
        groups: Sequence[PartStates],
        asked: Collection[int],
        budget: Budget,
    ) -> None:
        self.tape, self.budget, self.schedule = tape, budget, orders.schedule(not budget.is_exact)
        self._last_operation = min(budget.operations, tape.cost + budget.own)
        self._pending = 0  # operations that the pass back will take
        self.leaves, waiting = list[LinkLeaf](), set(asked) - {orders.top}
        waiting -= {end for link in links if link.hides for end in link.into}
        for link in links:
            self.leaves.append(LinkLeaf(link, orders.top, self.schedule, waiting))
            waiting -= link.into.keys()
        branches = dict(enumerate(leaf.weighed(tape, fragile) for leaf in self.leaves))
        for node in orders.fragile:
            branches[len(branches)] = node_leaf(tape, node, fragile[node], self.schedule)
        for gates, states in zip(orders.groups, groups, strict=True):
            branches[len(branches)] = group_leaf(tape, gates, states, self.schedule)
        self.first_join, self._lost_pairs = len(branches), list[Number]()
        self._back: list[list[tuple[int, Transitions, list[Slots | int]]]] = []
        for sides, seam in zip(self.schedule.joins, self.schedule.seams, strict=True):
            check_time()
            if branches[sides[0]].guesses.size < branches[sides[1]].guesses.size:
                sides = sides[::-1]
                seam = seam._replace(vetoes=[(node, 1 - side) for node, side in seam.vetoes])
            first, second = map(branches.pop, sides)
            pairs = self._pairs(first, second)
            self._charge(first.branch, second.branch, pairs)
            branch, table, marks = joined((first.branch, second.branch), seam, pairs)
            count = branch.rows.shape[1]
            guesses = (
                first.guesses
                if budget.is_exact
                else table.contracted([None, second.guesses, first.guesses], 0, count)
            )
            masses = tape.contract(table, [count, second.masses, first.masses])
            branches[self.first_join + len(self._back)] = Weighed(
                branch, masses, np.empty(count) if budget.is_exact else guesses
            )
            legs: list[list[Slots | int]] = [
                [second.masses, len(first.branch.mark_rows)],
                [len(second.branch.mark_rows), first.masses],
            ]
            self._back.append([(sides[i], each.compact(), legs[i]) for i, each in enumerate(marks) if each])
        # A one-way link's marks are averaged over its other direction, which can count a lost state thrice.
        self.dropped = (
            tape.new(
                *((each, 1) for each in self._lost_pairs * (1 if all(x.is_symmetric for x in links) else 3))
            )
            if self._lost_pairs
            else 0
        )

    def _charge(self, first: Branch, second: Branch, pairs: Pairs | None) -> None:
        """For the marks of a join, before they are made."""
        if pairs is None:
            marks = (
                len(first.mark_states) * second.rows.shape[1] + len(second.mark_states) * first.rows.shape[1]
            )
        else:
            counts = [np.bincount(side.mark_states, minlength=side.rows.shape[1]) for side in (first, second)]
            marks = int(counts[0][pairs.first].sum() + counts[1][pairs.second].sum())
        self._pending += marks
        if marks > _MOST_MARKS or self.tape.cost + self._pending > self._last_operation:
            raise OverBudget(
                f"needs more than {min(self.budget.operations, self.budget.own):,.0f} operations"
            )

    def _pairs(self, first: Weighed, second: Weighed) -> Pairs | None:
        """The heaviest, by classes of states of like rank. The mass of the rest is noted."""
        budget, size = self.budget, first.guesses.size * second.guesses.size
        if budget.is_exact and size > budget.pairs:
            raise OverBudget(f"needs more than {budget.pairs:,.0f} pairs of states at one step")
        if budget.is_exact or (
            size <= budget.pairs
            and (size <= _TOO_FEW_TO_PRUNE or first.guesses.min() * second.guesses.min() >= budget.least)
        ):
            return None
        orders = [np.argsort(-side.guesses, kind="stable") for side in (first, second)]
        starts = [_RANKS[: np.searchsorted(_RANKS, len(order))] for order in orders]
        sizes = [np.diff(start, append=len(order)) for start, order in zip(starts, orders, strict=True)]
        weight = np.outer(first.guesses[orders[0][starts[0]]], second.guesses[orders[1][starts[1]]])
        ranked = np.argsort(-weight.ravel(), kind="stable")
        is_kept = np.empty(weight.size, bool)
        is_kept[ranked] = np.cumsum(np.outer(*sizes).take(ranked)) <= budget.pairs
        is_kept = is_kept.reshape(weight.shape) & (weight >= budget.least)
        is_kept[0, 0] = True
        if is_kept.all():
            return None
        sums, one = [], Slots(self.tape, [1])
        for side, order, each in zip((first, second), orders, sizes, strict=True):
            classes = np.empty((1, len(order)), int)
            classes[0, order] = np.repeat(np.arange(len(each)), each)
            sums.append(self.tape.contract(Transitions(classes), [len(each), one, side.masses]))
        self._lost_pairs.append(self.tape.contract(Transitions(is_kept.astype(int)), [2, *sums])[0])
        partners = np.empty(len(orders[0]), int)  # each state of the first meets the heaviest so many
        partners[orders[0]] = np.repeat(is_kept @ sizes[1], sizes[0])
        own = np.repeat(np.arange(len(partners)), partners)
        return Pairs(own, orders[1][np.arange(len(own)) - (np.cumsum(partners) - partners)[own]])

    def outsides(self, lost: Number, served: Number) -> list[tuple[Link, Outside]]:
        """The pass back, where the block's top is worth `served`."""
        ends = Slots(self.tape).like([lost, served])
        values: dict[int, Slots] = {}
        while self._back:
            check_time()
            after = values.pop(self.first_join + len(self._back) - 1, ends)
            for side, table, legs in self._back.pop():
                values[side] = self.tape.contract(table, [after, *legs], (lost, served))
        return [
            (leaf.link, leaf.outside(values.get(i, ends)))
            for i, leaf in enumerate(self.leaves)
            if leaf.points
        ]
