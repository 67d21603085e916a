"""Pruning by a threshold: drop every state, and every pair of states at a join, that is lighter than it.

Where failures are rare, nearly all the work of a pruned search goes to the steps with the largest frontier. A
line has hundreds of those, and a tree only a few, so a threshold is used along a tree. A join there has far
too many pairs to list them all. But the pairs that weigh enough can be found from sorted masses, and the
others summed without being listed.

A threshold also keeps the masses clear of underflow, so plain floats will do. Their sums can have millions of
terms, however. Those are added in two stages, which keeps the bound on the rounding error small.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._estimate.outcome import Outcome
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget, Pruner
from reljax._structure.frontier.states import CONNECTED, FAILED, FIRST_STATE, KeptPairs, StateSpace
from reljax._structure.frontier.steps import FrontierStep, Layout
from reljax._structure.frontier.tracks import Track
from reljax._structure.ragged import ragged_ranges
from reljax._structure.reductions import Block, PartStates
from reljax._types import Number

LEAST = 1e-100  # of a threshold and of a link's chances, so that no product underflows

_LONGEST_PLAIN_SUM = 256  # terms. A longer sum is added in two stages
_PARTIAL_SUMS = 64  # into which the first stage deals the terms; a power of 2
# The roundings of a step beside those of its longest sum: the 5 of any search (docs/methods.md), and 40 more.
# Those are for the total of the masses that go on, by which a join multiplies what has ended in its branch.
# NumPy adds it pairwise, in about 20 roundings for a block of 128 terms and one more for each doubling.
_ROUNDINGS_A_STEP = 45
_DROPPED_MARGIN = 1 + 1e-6  # for the dropped mass, whose long running sums the count of roundings leaves out


class ThresholdResult(NamedTuple):
    outcome: Outcome  # in decimals
    transitions: int
    roundings: int  # a bound on the rounded operations behind any one term


def suits_a_threshold(block: Block) -> bool:
    """Whether `search_above` takes this block, whose chances are decimals.

    No link may hide a terminal that it could cut off. The reductions leave none such, so that is not checked.
    """
    if block.network.directed or block.nodes or block.groups:
        return False
    return all(not chance or chance > LEAST for link in block.links for chance in (link.up, link.down))


def search_above(threshold: float, block: Block, layout: Layout, most_pairs: float) -> ThresholdResult:
    """Search a block along a layout of all its edges, and leave undecided what is lighter than `threshold`.

    `threshold` is at least `LEAST`.
    Raises `OverBudget` if one step has more than `most_pairs` states, or pairs of states.
    """
    in_floats = replace(block, links=[_FloatLink(float(link.up), float(link.down)) for link in block.links])
    adder = _StagedAdder()
    no_masses = _PlainMasses(np.zeros(0), adder)  # it only shows the search which arithmetic to use
    search = FrontierSearch(
        [(in_floats, no_masses)], Limits(states=most_pairs), Threshold(threshold, most_pairs)
    )
    ((works, fails, dropped),) = search.along(layout)
    outcome = Outcome(Decimal(works), Decimal(fails), Decimal(dropped * _DROPPED_MARGIN))
    return ThresholdResult(outcome, search.transitions, adder.roundings)


@dataclass
class Threshold(Pruner):
    """Keep the states and the pairs whose mass is at least `threshold`. The rest become undecided."""

    threshold: float
    most_pairs: float
    may_stop_early = True

    def choose_states(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray | None:
        (track,) = tracks
        is_light = track.masses.value < self.threshold
        if not is_light.any():
            return None
        kept = (~is_light).nonzero()[0]
        track.keep(kept, is_light.nonzero()[0])
        return kept

    def choose_pairs(self, tracks: list[Track], branch_tracks: list[Track]) -> KeptPairs:
        own = tracks[0].masses.value
        theirs = branch_tracks[0].masses.value
        # With the states here in rising order of mass, each state of the branch is too light for the first
        # so many of them, and meets all the rest.
        order = np.argsort(own)
        rising = own[order]
        num_too_light = np.searchsorted(rising, self.threshold / theirs)
        num_met = len(own) - num_too_light
        if num_met.sum() > self.most_pairs:
            raise OverBudget(f"needs more than {self.most_pairs:,} pairs of states at one step")

        their_columns, ranks = ragged_ranges(num_met, num_too_light)
        mass_of_lightest = np.append(0, np.cumsum(rising))
        return KeptPairs(order[ranks], their_columns, float(theirs @ mass_of_lightest[num_too_light]))


class _FloatLink(PartStates):
    """A link's chances as floats. They stand for two numbers that add up to 1, whatever their rounded sum."""

    @property
    def kept(self) -> int:
        """The sum of `up` and `down`."""
        return 1


class _StagedAdder:
    """Adds up the terms of each step of one search, and counts the `roundings` behind any one term."""

    def __init__(self) -> None:
        self.roundings = 0

    def sums(self, target: np.ndarray, terms: np.ndarray, num_targets: int) -> np.ndarray:
        """(num_targets,): the sum of the `terms` that go to each."""
        sums = np.bincount(target, terms, num_targets)
        if not len(terms):
            return sums
        self.roundings += _ROUNDINGS_A_STEP
        if len(terms) <= _LONGEST_PLAIN_SUM:
            self.roundings += len(terms)
            return sums

        lengths = np.bincount(target, minlength=num_targets)
        self.roundings += min(int(lengths.max()), _LONGEST_PLAIN_SUM)
        crowded = np.flatnonzero(lengths > _LONGEST_PLAIN_SUM)
        if len(crowded):
            # Each crowded target gets a row of partial sums, into which its terms are dealt by their
            # position. A last row takes the terms of all the other targets, and is not used.
            row = np.full(num_targets, len(crowded))
            row[crowded] = np.arange(len(crowded))
            cells = row[target] * _PARTIAL_SUMS + (np.arange(len(terms)) & (_PARTIAL_SUMS - 1))
            num_used = _PARTIAL_SUMS * len(crowded)
            partial_sums = np.bincount(cells, terms, num_used + _PARTIAL_SUMS)[:num_used]
            sums[crowded] = partial_sums.reshape(-1, _PARTIAL_SUMS).sum(axis=1)
            self.roundings += int(np.bincount(cells)[:num_used].max()) + _PARTIAL_SUMS
        return sums


class _PlainMasses:
    """`Masses` that come in and go out as floats. `value` is (states,)."""

    def __init__(self, value: np.ndarray, adder: _StagedAdder) -> None:
        self.value = value
        self.adder = adder

    def like(self, numbers: Sequence[Number]) -> "_PlainMasses":
        return _PlainMasses(np.array(numbers, float), self.adder)

    def total(self) -> float:
        return float(self.value.sum())

    def take(self, index: np.ndarray) -> "_PlainMasses":
        return _PlainMasses(self.value[index], self.adder)

    def push(
        self, other: "_PlainMasses", target: np.ndarray, count: int
    ) -> tuple["_PlainMasses", float, float]:
        return self._added(target.ravel(), (other.value[:, None] * self.value).ravel(), count)

    def push_pairs(
        self, other: "_PlainMasses", pairs: KeptPairs, target: np.ndarray, count: int
    ) -> tuple["_PlainMasses", float, float]:
        """`push`, for those pairs alone. `target` is (pairs,)."""
        return self._added(target, self.value[pairs.own] * other.value[pairs.theirs], count)

    def _added(
        self, target: np.ndarray, terms: np.ndarray, count: int
    ) -> tuple["_PlainMasses", float, float]:
        sums = self.adder.sums(target, terms, FIRST_STATE + count)
        return _PlainMasses(sums[FIRST_STATE:], self.adder), float(sums[FAILED]), float(sums[CONNECTED])
