"""The frontier-based search of one block.

It walks the steps of an order. At each, a state space says where every state goes, and each track moves its
masses accordingly. A branch is searched in the same way by itself, and its final states are then joined to
those so far, pair by pair. The search is exact unless a `Pruner` drops states or pairs along the way.
"""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._estimate.outcome import Outcome, all_of
from reljax._structure.deadline import check_time
from reljax._structure.frontier.ancestors import MOST_SLOTS, Ancestors
from reljax._structure.frontier.cost import TRANSITIONS_A_STATE
from reljax._structure.frontier.group_states import GroupStates
from reljax._structure.frontier.masses import Masses
from reljax._structure.frontier.partitions import Partitions
from reljax._structure.frontier.reach import Reach
from reljax._structure.frontier.states import FIRST_STATE, KeptPairs, StateSpace
from reljax._structure.frontier.steps import EdgeOrder, FrontierStep, GroupStep, Layout, edges_of, lay_out
from reljax._structure.frontier.tracks import Track
from reljax._structure.reductions import Block
from reljax._structure.traversal import cycle_on_terminal_paths

_ROUNDINGS_A_STEP = 5  # beside those of its longest sum; docs/methods.md derives it


class OverBudget(Exception):
    """A search passed one of its `Limits`. The message says which, as in "needs more than 3 states"."""


class Limits(NamedTuple):
    """What a search may spend. A *transition* takes one state, under one outcome of a step, to its target."""

    states: float = math.inf  # at one step
    transitions: float = math.inf  # in all
    deadline: float = math.inf  # by time.monotonic


class Pruner:
    """Chooses what a search keeps. This one keeps everything.

    One that drops states along a tree must also choose the pairs of every join.
    """

    # Whether the search may stop once no state is left. The later steps then only multiply what has ended by
    # their total weight, so they can be skipped where that is 1.
    may_stop_early = False

    def choose_states(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray | None:
        """After a step, the positions of the states to keep, or None for all. It thins the tracks itself."""
        return None

    def choose_pairs(self, tracks: list[Track], branch_tracks: list[Track]) -> KeptPairs | None:
        """Before a join, the pairs of states that are to meet, or None for all."""
        return None


class FrontierSearch:
    """Searches one block, in one or more kinds of number at once.

    Each of `kinds` is the block with its weights in some kind of number, and any masses of that kind.

    Attributes
    ----------
    transitions : how many it has made.
    roundings : if it `counts_roundings`, a bound on the rounded operations behind any one term, for masses
        that add their terms in a row.
    """

    def __init__(
        self,
        kinds: Sequence[tuple[Block, Masses]],
        limits: Limits,
        pruner: Pruner | None = None,
        counts_roundings: bool = False,
    ) -> None:
        self.kinds = kinds
        self.limits = limits
        self.pruner = pruner or Pruner()
        self.counts_roundings = counts_roundings
        first_block, _ = kinds[0]
        self.network = first_block.network
        self.ends = self.network.ends.tolist()
        self.terminals = set(self.network.terminals.tolist())
        self.transitions = 0
        self.roundings = 0

    def run(self, order: EdgeOrder) -> list[Outcome]:
        """The block's outcome in each kind of number. Edges that `order` leaves out must not matter."""
        network = self.network
        is_searched = np.zeros(network.num_edges, bool)
        is_searched[edges_of(order)] = True
        if order:
            degree = np.bincount(network.ends[is_searched].ravel(), minlength=network.num_nodes)
            outcomes = self.along(lay_out(order, self.ends, degree.tolist()))
        else:
            # No edge matters, so either there is just one terminal, or they cannot be connected.
            outcome = Outcome(1, 0) if len(network.terminals) == 1 else Outcome(0, 1)
            outcomes = [outcome] * len(self.kinds)
        return [
            _with_losses_inside_links(outcome, block, is_searched)
            for outcome, (block, _) in zip(outcomes, self.kinds, strict=True)
        ]

    def along(self, layout: Layout) -> list[Outcome]:
        """`run`, for an order that is laid out already, and a block that loses nothing inside its links."""
        _, tracks = self._walk(layout)
        return [track.ended for track in tracks]

    def _walk(self, layout: Layout) -> tuple[StateSpace, list[Track]]:
        """Search the whole order or one branch. Returns the states that are left, and their masses."""
        space = self._state_space(layout)
        tracks = [Track(block, masses.like([1]), Outcome(0, 0)) for block, masses in self.kinds]
        for step in layout.steps:
            if self.pruner.may_stop_early and not space.states.shape[1]:
                break
            if isinstance(step.item, Layout):
                target = self._join(space, tracks, step)
            else:
                target = self._decide(space, tracks, step)
            if self.counts_roundings:
                longest_sum = np.bincount(target.ravel())[FIRST_STATE:].max(initial=0)
                self.roundings += _ROUNDINGS_A_STEP + int(longest_sum)
            kept = self.pruner.choose_states(space, tracks, step)
            if kept is not None:
                space.states = space.states.take(kept, axis=1)
        return space, tracks

    def _state_space(self, layout: Layout) -> StateSpace:
        if not self.network.groups:
            return self._space_without_groups(layout)
        other_steps = [step for step in layout.steps if not isinstance(step.item, GroupStep)]
        inner = self._space_without_groups(replace(layout, steps=other_steps))
        return GroupStates(inner, layout, self.network)

    def _space_without_groups(self, layout: Layout) -> StateSpace:
        network = self.network
        if not network.directed:
            return Partitions(layout, self.terminals, network.all_terminal)
        if not cycle_on_terminal_paths(network):
            return Reach(layout, self.terminals, network.root, self.ends)
        if layout.width > MOST_SLOTS:
            raise OverBudget(f"needs a frontier of more than {MOST_SLOTS} nodes")
        return Ancestors(layout, self.terminals, network.root, self.ends)

    def _decide(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray:
        """Take the step of one part, which is down or up. Returns the targets."""
        num_states = space.states.shape[1]
        self._charge(num_states, 2 * num_states)
        target = space.advance(step) if num_states else np.zeros((2, 0), np.intp)
        for track in tracks:
            track.decide(step.item, target, space.states.shape[1])
        return target

    def _join(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray:
        """Search a branch, and join its states to those so far. Returns the targets."""
        branch_space, branch_tracks = self._walk(step.item)
        pairs = self.pruner.choose_pairs(tracks, branch_tracks)
        if pairs is None:
            num_states = space.states.shape[1]
            shape: tuple[int, ...] = (branch_space.states.shape[1], num_states)
        else:
            num_states = len(pairs.own)
            shape = (num_states,)
        num_pairs = math.prod(shape)
        self._charge(num_states, num_pairs)

        if num_pairs:
            target = space.join(step, branch_space, pairs)
        else:
            # No history goes on, but the tracks must still account for those that end here.
            target = np.zeros(shape, np.intp)
            space.states = space.states[:, :0]

        for track, branch_track in zip(tracks, branch_tracks, strict=True):
            if pairs is None:
                track.join(branch_track, target, space.states.shape[1])
            else:
                track.join_pairs(branch_track, pairs, target, space.states.shape[1])
        return target

    def _charge(self, states: int, transitions: int) -> None:
        """Count a step before it is taken, and refuse one that would pass the limits."""
        check_time()
        limits = self.limits
        self.transitions += transitions
        if states > limits.states or transitions > TRANSITIONS_A_STATE * limits.states:
            raise OverBudget(f"needs more than {limits.states:,} states at one step")
        if self.transitions > limits.transitions:
            raise OverBudget(f"needs more than {limits.transitions:,} transitions")
        if time.monotonic() > limits.deadline:
            raise OverBudget("ran out of time")


def _with_losses_inside_links(outcome: Outcome, block: Block, is_searched: np.ndarray) -> Outcome:
    """Add the chance that a terminal which a reduction hid inside a link is cut off there.

    The search weighs a link by up and down alone, so its outcome already leaves out the histories with such a
    loss in a searched link, and they need only be added to what fails. The other links are independent of it.
    """
    searched = all_of(link.spare for link in itertools.compress(block.links, is_searched.tolist()))
    others = all_of(link.spare for link in itertools.compress(block.links, (~is_searched).tolist()))
    return outcome._replace(fails=outcome.fails + searched.fails).and_also(others)
