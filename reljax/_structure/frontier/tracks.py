"""The accounts of a search: how much probability is in each state, and how much has ended in each way."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reljax._estimate.outcome import Outcome
from reljax._structure.frontier.masses import Masses
from reljax._structure.frontier.states import KeptPairs
from reljax._structure.frontier.steps import GroupStep, NodeStep
from reljax._structure.reductions import Block, PartStates
from reljax._types import Number


@dataclass
class Track:
    """One kind of number, carried through a search.

    A part's two weights need not add up to 1: a reduced link may have lost some probability inside it, and a
    polynomial's links weigh 1 and x. So what has ended is multiplied by the total weight of each later part.

    In each method, `target` comes from the state space, and `count` is the number of states after the step.
    """

    block: Block  # with its parts' weights in this kind of number
    masses: Any  # (states,), of one of the kinds of `Masses`
    ended: Outcome

    def decide(self, item: int | NodeStep | GroupStep, target: np.ndarray, count: int) -> None:
        """Follow the step of one part."""
        part = self._part(item)
        self._scale_ended(part.kept)
        self._arrive(*self.masses.push(self.masses.like([part.down, part.up]), target, count))

    def join(self, branch: "Track", target: np.ndarray, count: int) -> None:
        """Follow a join of every pair of states, with a branch in which nothing was dropped."""
        self._scale_ended(branch.masses.total() + branch.ended.works + branch.ended.fails)
        if branch.ended.works or branch.ended.fails:
            self._end_with(branch.ended)
        self._arrive(*self.masses.push(branch.masses, target, count))

    def join_pairs(self, branch: "Track", pairs: KeptPairs, target: np.ndarray, count: int) -> None:
        """Follow a join of some pairs of states. Each part's weights must add up to 1."""
        self._end_with(branch.ended, pairs.dropped)
        self._arrive(*self.masses.push_pairs(branch.masses, pairs, target, count))

    def keep(self, kept: np.ndarray, dropped: np.ndarray) -> None:
        """Go on with the states at the positions `kept`. The mass of those `dropped` becomes undecided."""
        works, fails, undecided = self.ended
        self.ended = Outcome(works, fails, undecided + self.masses.take(dropped).total())
        self.masses = self.masses.take(kept)

    def _part(self, item: int | NodeStep | GroupStep) -> PartStates:
        if isinstance(item, GroupStep):
            return self.block.groups[item.group]
        if isinstance(item, NodeStep):
            return self.block.nodes[item.node]
        return self.block.links[item]

    def _scale_ended(self, total: Number) -> None:
        works, fails, undecided = self.ended
        self.ended = Outcome(works * total, fails * total, undecided * total)

    def _end_with(self, in_branch: Outcome, dropped: Number = 0) -> None:
        """A history that has ended inside a branch ends in the same way beside every state here."""
        going_on = self.masses.total()
        works, fails, undecided = self.ended
        self.ended = Outcome(
            works + going_on * in_branch.works,
            fails + going_on * in_branch.fails,
            undecided + (going_on * in_branch.undecided + dropped),
        )

    def _arrive(self, masses: Masses, failed: Number, connected: Number) -> None:
        works, fails, undecided = self.ended
        self.masses = masses
        self.ended = Outcome(works + connected, fails + failed, undecided)
