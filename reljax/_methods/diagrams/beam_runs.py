"""Certified brackets for `solve`, from searches with an ever larger beam.

A search that keeps only its heaviest states leaves the rest of the mass undecided. That mass falls about as a
power of the beam's size. So the last two searches say how large the next beam should be, and whether the goal
is within reach at all. Where failures are rare, a `ThresholdRun` along a tree is often cheaper, and each
round goes to whichever of the two the model expects to reach the goal sooner.
"""

import math
from dataclasses import replace
from decimal import Decimal
from functools import cached_property

from reljax._estimate.estimate import NEAR_END
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import ONE, ZERO, Outcome
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.diagram import other_roundings
from reljax._methods.diagrams.threshold_run import (
    MOST_LOG_GROWTH,
    ThresholdRun,
    allowed_undecided,
    merged_cores,
)
from reljax._runs.rounds import BeamWidth
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.frontier.masses import FloatMasses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.pruning import Heaviest, Resample
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget
from reljax._structure.frontier.threshold import suits_a_threshold

FIRST_BEAM = 128  # states
LARGEST_BEAM = 1 << 21

# From one search to the next, the beam grows by what seems needed, times a margin, and within these limits.
_MARGIN = 1.5
_LEAST_GROWTH = 2
_MOST_GROWTH = 8

_USUAL_DECAY = 2.2  # assumed in comparing a beam with a tree, until two searches have shown the real one
_LEAST_DECAY = 1e-3  # for a beam that gained nothing by growing
_FALL_IF_NOTHING_FOUND = 1e3  # a guess at how far the undecided mass is from showing the rarer outcome
_LARGEST_RATIO = Decimal("1e300")  # which a float can still hold
_LARGEST_FALL = 10**100  # of the undecided mass, that is forecast; the goal itself may be 0

_RARE = Decimal("0.5")  # failures count as rare if the undecided mass is under this share of what works
_MOST_PAIRS = 2e7  # at one join of a tree, at some 100 bytes each


class Beam:
    """Searches of one subproblem along a line, and what they cost. The line improves as the beam grows."""

    def __init__(self, subproblem: Subproblem, settings: RunSettings) -> None:
        self.subproblem = subproblem
        self.block = subproblem.block
        self.settings = settings
        self.orders = OrderSearch(subproblem.network, self.block.nodes, joins=False)
        self.order = self.orders.improve(0)

    def seconds(self, size: float) -> float:
        """A model of the time of one search that keeps `size` states."""
        return costs.beam_seconds(self.order, size, has_groups=bool(self.block.groups))

    def search(self, pruner: Heaviest | Resample) -> tuple[Outcome, int] | None:
        """The outcome of one search and its count of roundings, or None if time ran out."""
        # Finding a better order may take half as long as the search, and a quarter of the time that is left.
        seconds = min(self.seconds(pruner.size) / 2, costs.BEAM_ORDER_SECONDS, self.settings.seconds_left / 4)
        self.order = self.orders.improve(seconds)
        limits = Limits(deadline=self.settings.deadline)
        search = FrontierSearch([(self.block, FloatMasses())], limits, pruner, counts_roundings=True)
        try:
            (outcome,) = search.run(self.order.order)
        except OverBudget:
            return None
        return Outcome(*map(Decimal, outcome)), search.roundings + other_roundings(self.block.network)


class BracketRun(Run):
    """Certified brackets from a growing beam along a line, or where that is cheaper, from a tree.

    In each method, `shrink` is the factor by which the driver wants the bracket to narrow.

    Attributes
    ----------
    last : the outcome of the beam's latest search.
    decay : the beam's undecided mass falls like size^-decay. None until two searches have shown it.
    tree : the run along a tree, once one has been tried.
    """

    name = "frontier"

    def __init__(self, beam: Beam, max_states: int | None = None) -> None:
        self.beam = beam
        is_limited_by_caller = max_states or beam.settings.max_seconds
        longest = math.inf if is_limited_by_caller else costs.LONGEST_BEAM_SECONDS
        self.longest_seconds = longest
        self.width = BeamWidth(FIRST_BEAM, max_states or LARGEST_BEAM, lambda n: beam.seconds(n) <= longest)
        self.has_searched = False
        self.last = Outcome(ZERO, ZERO, ONE)
        self.decay: float | None = None
        # A threshold does not bound the number of states, so it cannot honour `max_states`.
        self.may_use_tree = max_states is None and suits_a_threshold(beam.block)
        self.tree: ThresholdRun | None = None
        self.best = UNKNOWN

    def improve(self, shrink: float) -> Interval | None:
        answer = None
        if self._prefers_tree(shrink):
            if self.tree is None:
                self.tree = ThresholdRun(self.beam.subproblem, self._goal(shrink), _MOST_PAIRS)
            answer = self.tree.improve(self._goal(shrink))
        if answer is None:
            answer = self._search_with_larger_beam(shrink)
        if answer is None:
            return None
        if self.tree is None:
            self.best = answer
        else:
            # With two kinds of search, the latest bracket need not be the best. All hold, so they intersect.
            self.best = replace(answer.clipped(self.best), trusted=True)
        return self.best

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        by_beam = self.beam.seconds(self.width.size * self._growth_needed(shrink))
        return min(by_beam, self._seconds_by_tree(shrink)) > seconds

    def _search_with_larger_beam(self, shrink: float) -> Interval | None:
        """The bracket from the beam's next search. None if it is exact already, or can grow no more."""
        size_before = self.width.size
        if self.has_searched:
            growth = min(max(_MARGIN * self._growth_needed(shrink), _LEAST_GROWTH), _MOST_GROWTH)
            if not self.last.undecided or not self.width.widen(growth):
                return None

        result = self.beam.search(Heaviest(self.width.size))
        if result is None:
            if self.has_searched:
                return None
            # The first round must give an answer, if only that all is undecided.
            result = (self.last, 0)
        outcome, roundings = result

        if self.has_searched and outcome.undecided:
            log_gain = float((self.last.undecided / outcome.undecided).ln())
            self.decay = max(log_gain / math.log(self.width.size / size_before), _LEAST_DECAY)
        self.last = outcome
        self.has_searched = True
        return Interval.bracket(outcome, roundings)

    def _growth_needed(self, shrink: float) -> float:
        """How many times larger the beam must be, if it goes on as it has."""
        if self.decay is None:
            return _MOST_GROWTH
        found = self.last.smaller
        if found:
            # `shrink` is judged against the bracket's value, which is its middle but at most `NEAR_END` times
            # what was found, and which falls too as the bracket narrows. And a bracket that the undecided
            # mass swamps must in any case come down to the size of what it has found.
            middle_over_found = float(min(1 + self.last.undecided / 2 / found, _LARGEST_RATIO))
            fall = max(min(middle_over_found, NEAR_END) / shrink, middle_over_found)
        else:
            fall = _FALL_IF_NOTHING_FOUND / shrink
        return math.exp(min(math.log(fall) / self.decay, MOST_LOG_GROWTH))

    def _goal(self, shrink: float) -> Decimal:
        """The undecided mass to aim at: what `rtol` allows, and at most half of the least so far."""
        found = self.last
        if self.tree is not None and self.tree.found.undecided < found.undecided:
            found = self.tree.found
        settings = self.beam.settings
        by_rtol = allowed_undecided(found, settings.rtol, settings)
        return min(by_rtol, found.undecided * Decimal(min(shrink, 0.5)))

    def _prefers_tree(self, shrink: float) -> bool:
        if not self.last.undecided:
            return False
        return self._seconds_by_tree(shrink) < min(self._seconds_by_beam(shrink), self.longest_seconds)

    def _seconds_by_beam(self, shrink: float) -> float:
        """A forecast of the time of the beam that would meet the goal."""
        goal = max(self._goal(shrink), self.last.undecided / _LARGEST_FALL)
        log_fall = float((self.last.undecided / goal).ln())
        log_growth = min(log_fall / (self.decay or _USUAL_DECAY), MOST_LOG_GROWTH)
        return self.beam.seconds(self.width.size * math.exp(log_growth))

    def _seconds_by_tree(self, shrink: float) -> float:
        """The same for the tree. Before there is one, it is the time to start one, if one may suit."""
        if self.tree is not None:
            return self.tree.seconds_to(self._goal(shrink))
        # A tree needs a goal, so a beam must first have shown the size of the answer.
        if not self.may_use_tree or not self.last.fails:
            return math.inf
        failures_are_rare = self.last.undecided < _RARE * self.last.works
        if failures_are_rare or self._is_mostly_core:
            return costs.seconds_to_start_a_tree(len(self.beam.block.links))
        return math.inf

    @cached_property
    def _is_mostly_core(self) -> bool:
        """Whether most nodes would be merged. A few weak links around them can swamp a beam."""
        subproblem = self.beam.subproblem
        merged, _ = merged_cores(subproblem, self._goal(1))
        return 2 * merged.num_nodes < subproblem.network.num_nodes
