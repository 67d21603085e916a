"""What the search keeps of a branch, and that summary for the smallest branches: a link, a node or a group.

The forward pass starts from these leaves. The backward pass ends at those of the links, where the values of
their tracked states are read off.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from reljax._questions.outages.search.join_tree import JoinTree
from reljax._questions.outages.search.links import EndValues, Link, expectation
from reljax._questions.outages.search.states import BoundaryStates
from reljax._questions.outages.search.tracking import FIRST_TRACKED, SERVED, TrackedStates
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Slots, Tape, guess_of
from reljax._types import Number

# In a link's leaf, its two ends are numbered 0 and 1.
_ArcStates: TypeAlias = tuple[int, int]  # whether the arc into each end is up
_Point: TypeAlias = tuple[int, ...]  # something to track, which is served if one of these ends is
_DOWN, _UP = 0, 1
_EITHER_END = (0, 1)


class BranchSummary(NamedTuple):
    """All that the rest of the search needs to know of a branch.

    Attributes
    ----------
    masses : (states,) slots, with the probability of each state.
    guesses : (states,) floats, with the same at the probabilities by which a pruned search ranks states. An
        exact search ranks nothing, and leaves this empty after a join.
    """

    states: BoundaryStates
    tracked: TrackedStates
    masses: Slots
    guesses: np.ndarray


def _summary(
    tape: Tape, states: BoundaryStates, tracked: TrackedStates, masses: Sequence[Number]
) -> BranchSummary:
    guesses = np.array([guess_of(mass) for mass in masses], float)
    return BranchSummary(states, tracked, Slots(tape).like(masses), guesses)


def node_summary(tape: Tape, node: int, part: PartStates, tree: JoinTree) -> BranchSummary:
    """A fragile node has two states: down, with the empty set, and up, as its own ancestor."""
    states = BoundaryStates([node], np.array([[0, tree.bits[node]]], tree.dtype))
    return _summary(tape, states, TrackedStates.none(2, tree.dtype), [part.down, part.up])


def group_summary(tape: Tape, auxiliary: Sequence[int], part: PartStates, tree: JoinTree) -> BranchSummary:
    """A group has no boundary, and two states: down, with its `auxiliary` nodes flagged, and up."""
    dtype = tree.dtype
    down_flags = np.zeros((tree.num_flag_words, 2), dtype)
    for node in auxiliary:
        word, position = tree.flag_of(node)
        down_flags[word, _DOWN] |= dtype.type(1 << position)
    states = BoundaryStates([], np.zeros((0, 2), dtype), down_flags)
    return _summary(tape, states, TrackedStates.none(2, dtype), [part.down, part.up])


class LinkLeaf:
    """A link as a leaf of the join tree. Every tracked state starts at such a leaf.

    It tracks those of its ends that are in `to_track`. If it hides a node that is asked for, it tracks all
    that its `EndValues` need: both ends, and a point that is served if either is.

    Attributes
    ----------
    points : what it tracks.
    summary : its states and tracked states.
    """

    def __init__(
        self,
        tape: Tape,
        link: Link,
        top: int,
        tree: JoinTree,
        fragile: Collection[int],
        to_track: Collection[int],
    ) -> None:
        self.link = link
        self._ends = list(link.into)
        self.points: tuple[_Point, ...]
        if link.hides_asked:
            self.points = ((0,), (1,), _EITHER_END)
        else:
            self.points = tuple((i,) for i, end in enumerate(self._ends) if end in to_track)

        masses = _masses_of_arc_states(link)
        self._arc_states = tuple(masses)
        bits = tuple(tree.top_bit if end == top else tree.bits[end] for end in self._ends)
        can_fail = tuple(end in fragile or end in tree.flag_positions for end in self._ends)
        ancestors, tracked, self._targets = _link_states(
            self._arc_states, self.points, bits, can_fail, tree.top_bit, link.is_symmetric
        )
        states = BoundaryStates([end for end in self._ends if end != top], ancestors)
        self.summary = _summary(tape, states, tracked, list(masses.values()))

    def end_values(self, values: Slots) -> EndValues:
        """Read the values of its points off those of its targets: lost, served, and its tracked states."""
        of_end = {}
        for i, end in enumerate(self._ends):
            if (i,) in self.points:
                of_end[end] = (self._value(values, (i,), i, _DOWN), self._value(values, (i,), i, _UP))
        if not self.link.hides_asked:
            return EndValues(of_end, 0)  # no node inside will ask for the value of either end
        of_either = self._value(values, _EITHER_END, 0, _UP)
        if not self.link.is_symmetric:
            if_down = self._value(values, _EITHER_END, 0, _DOWN)
            of_either = expectation(self.link.into[self._ends[0]], if_down, of_either)
        return EndValues(of_end, of_either)

    def _value(self, values: Slots, point: _Point, i: int, arc_state: int) -> Number:
        """The value of a point, given the state of the arc into end i."""
        matching = [arcs for arcs in self._arc_states if arcs[i] == arc_state]
        if not matching:
            # The arc is never in that state, so the value will have a weight of 0 and any will do.
            matching = [self._arc_states[0]]
        found = [values[self._targets[arcs, point]] for arcs in matching]
        if len(found) == 1:
            return found[0]
        other_arc = self.link.into[self._ends[1 - i]]
        return expectation(other_arc, *found)


def _masses_of_arc_states(link: Link) -> dict[_ArcStates, Number]:
    """The states that a link can be in, with their probabilities. Down comes before up."""
    first, second = (
        {state: mass for state, mass in ((_DOWN, arc.down), (_UP, arc.up)) if mass}
        for arc in link.into.values()
    )
    if link.is_symmetric:
        return {(state, state): mass for state, mass in first.items()}
    return {(a, b): first[a] * second[b] for a in first for b in second}


@lru_cache(4096)
def _link_states(
    arc_states: tuple[_ArcStates, ...],
    points: tuple[_Point, ...],
    bits: tuple[int, ...],
    can_fail: tuple[bool, ...],
    top_bit: int,
    is_symmetric: bool,
) -> tuple[np.ndarray, TrackedStates, dict[tuple[_ArcStates, _Point], int]]:
    """A link's (boundary, states) ancestor sets, its tracked states, and each point's target in each state.

    A large block has thousands of links and few patterns of them, hence the cache. The results are shared.
    """
    columns = []
    tracked: dict[tuple[int, int], int] = {}  # the target of each pair of a state and a set
    targets = {}
    for state, arcs in enumerate(arc_states):
        ancestors = []
        for i in (0, 1):
            itself = 0 if can_fail[i] else bits[i]
            other_end = bits[1 - i] if arcs[i] == _UP else 0
            ancestors.append(min(itself | other_end, top_bit))
        columns.append([ancestors[i] for i in (0, 1) if bits[i] != top_bit])

        for point in points:
            # The link's state cannot change whether either end is served. So that point is tracked only with
            # the link up, where its set is one component and not two, as `JoinTree.is_partition` requires.
            if point == _EITHER_END and is_symmetric and arcs[0] == _DOWN and (_UP, _UP) in arc_states:
                continue
            point_ancestors = 0
            for i in point:
                # No path may be followed through an end that is not yet known to be up.
                point_ancestors |= bits[i] if can_fail[i] else ancestors[i]
            if point_ancestors >= top_bit:
                targets[arcs, point] = SERVED
            else:
                targets[arcs, point] = tracked.setdefault(
                    (state, point_ancestors), FIRST_TRACKED + len(tracked)
                )

    dtype = np.min_scalar_type(2 * top_bit)
    tracked_states = TrackedStates(
        np.array([state for state, _ in tracked], int),
        np.array([point_ancestors for _, point_ancestors in tracked], dtype),
        len(arc_states),
    )
    return np.array(columns, dtype).T, tracked_states, targets
