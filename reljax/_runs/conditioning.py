"""Run a method that needs independent links on a block with shared risk groups, one scenario at a time.

A *scenario* says which groups are down. Given that, the links fail independently, so any method can solve it.
The unreliability is the mean over the scenarios. There are too many to solve, so the likeliest come first,
and the chance of all the others is undecided mass.

The scenarios are listed best first, without listing those that are never reached. With the groups in order
from the likeliest to fail, a *tail* holds all the scenarios that have certain groups down among the first k,
and at least one more down after those. For three groups a, b and c:

    start:             solve {},     and keep the tail of {} from a on: {a}, {b}, {c}, {a, b}, ...
    split that tail:   solve {a},    and keep the tails of {} from b on, and of {a} from b on

Each step either splits the heaviest tail, or gives a round to the scenario that adds the most to the width.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._estimate.interval import KINDS, UNKNOWN, Interval
from reljax._estimate.outcome import ONE, WORKS, ZERO, Outcome
from reljax._runs.refine import DOUBT, Refinement
from reljax._runs.rounds import MOST_EFFORT, seconds_of_a_rough_solve
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem, split_reduced
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Block, PartStates

# How a method begins on a known factor and the blocks that must work beside it.
StartBlocks = Callable[[Interval, list[Subproblem], RunSettings], Refinement]
_ROUNDINGS = 1000  # of the 34-digit sums, in units of a float's
_GROWTH = 8  # a round takes one step for this many solved scenarios, since it ends with a sum over them all


class _Tail(NamedTuple):
    """The scenarios with these groups `down`, no others before the `first`, and some from there on."""

    minus_mass: Decimal  # so that a heap gives the heaviest first
    down: tuple[int, ...]
    first: int  # a place in the order of the groups
    chance: Decimal  # of the states of the groups before the first


class _Scenario(NamedTuple):
    mass: Decimal
    work: Refinement


class ConditionedRun(SteppedRun[Interval]):
    """The scenarios' widths are added, which errs on the loose side where they are sampled."""

    name = "none"
    reason = "it is solved for each of the likeliest states of its groups"

    def __init__(self, start: StartBlocks, block: Block, settings: RunSettings) -> None:
        if settings.stopping != "interval":
            raise ValueError(
                f"stopping={settings.stopping!r} cannot add up scenarios; with groups use 'monte_carlo'"
            )
        self.start = start
        self.block = block
        self.settings = settings
        self._order = sorted(range(len(block.groups)), key=lambda group: -block.groups[group].down)
        # For each place in that order: `works` is the chance that all the groups from there on are up.
        backward = (block.groups[group].needed for group in reversed(self._order))
        self._later = list(itertools.accumulate(backward, Outcome.and_also, initial=WORKS))[::-1]
        self._tails: list[_Tail] = []  # a heap
        self._solved: list[_Scenario] = []
        # A heap of the scenarios that may do better: minus what each adds to the width, and its number.
        self._improvable: list[tuple[Decimal, int]] = []
        self._sure_to_fail = ZERO  # the mass of the scenarios that need no solving
        self._total = UNKNOWN

    def answers(self) -> Iterator[Interval]:
        self._solve((), 0, ONE)
        while True:
            self._total = self._sum()
            yield self._total
            if not self._tails and not self._improvable:
                return
            if not self.settings.max_seconds and self.is_too_slow(self.shrink, MOST_EFFORT / 4):
                return
            for _ in range(1 + len(self._solved) // _GROWTH):
                if self.settings.seconds_left > 0:
                    self._step()

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """By a low count of the scenarios that the goal takes."""
        room = Decimal(shrink) * self._total.half_width
        scenarios = float(len(self._solved))
        # The lightest tails may stay undecided, while they fit in the width. Each of the others takes at
        # least its mass over that of its heaviest scenario.
        for tail in sorted(self._tails, reverse=True):
            room += tail.minus_mass / 2
            if room < 0:
                heaviest = tail.chance * self.block.groups[self._order[tail.first]].down
                scenarios += float(-tail.minus_mass / heaviest)
        return scenarios * seconds_of_a_rough_solve(self.block.network.num_edges) > seconds

    def _step(self) -> None:
        # A tail adds half of its mass to the half-width.
        if self._improvable and (not self._tails or self._improvable[0][0] < self._tails[0].minus_mass / 2):
            _, number = heapq.heappop(self._improvable)
            if self._solved[number].work.improve():
                self._queue(number)
        elif self._tails:
            self._split(heapq.heappop(self._tails))

    def _split(self, tail: _Tail) -> None:
        """On whether its first group is up or down."""
        group = self._order[tail.first]
        states = self.block.groups[group]
        self._keep_tail(tail.down, tail.first + 1, tail.chance * states.up)
        self._solve((*tail.down, group), tail.first + 1, tail.chance * states.down)

    def _keep_tail(self, down: tuple[int, ...], first: int, chance: Decimal) -> None:
        mass = chance * self._later[first].fails
        if mass:
            heapq.heappush(self._tails, _Tail(-mass, down, first, chance))

    def _solve(self, down: tuple[int, ...], first: int, chance: Decimal) -> None:
        """Begin on the scenario with those groups down and every later one up, and keep its tail."""
        factor, blocks = self._reduced_without(down)
        if not factor.works:
            # More groups down cannot help, so the whole tail fails too.
            self._sure_to_fail += chance
            return
        self._keep_tail(down, first, chance)
        mass = chance * self._later[first].works
        if mass:
            number = len(self._solved)
            work = self.start(Interval.exactly(factor), blocks, self.settings.substream(number))
            self._solved.append(_Scenario(mass, work))
            self._queue(number)

    def _reduced_without(self, down: tuple[int, ...]) -> tuple[Outcome, list[Subproblem]]:
        block = self.block
        is_gone = np.zeros(block.network.num_edges, bool)
        is_gone[[edge for group in down for edge in block.network.groups[group].edges]] = True
        network = replace(block.network, groups=()).without_edges(is_gone)
        links = list(itertools.compress(block.links, ~is_gone))
        nodes = None
        if block.nodes:
            nodes = [block.nodes.get(node, PartStates(ONE, ZERO)) for node in range(network.num_nodes)]
        return split_reduced(reduce(network, links, nodes))

    def _queue(self, number: int) -> None:
        mass, work = self._solved[number]
        if work.active and work.total.half_width:
            doubt = 1 if work.total.trusted else DOUBT
            heapq.heappush(self._improvable, (-mass * work.total.half_width * doubt, number))

    def _mean(self, measure: Callable[[Interval], Decimal]) -> Decimal:
        """The sum over the solved scenarios of their mass times a measure of their answer."""
        return sum((mass * measure(work.total) for mass, work in self._solved), ZERO)

    def _mixed(self, case: Callable[[Interval], Outcome], works: Decimal, fails: Decimal) -> Outcome:
        """The mean of one case of each answer, where that much of the undecided mass works and fails."""
        solved_works = self._mean(lambda answer: case(answer).works)
        solved_fails = self._mean(lambda answer: case(answer).fails)
        return Outcome(solved_works + works, solved_fails + self._sure_to_fail + fails)

    def _sum(self) -> Interval:
        names = {run.name for scenario in self._solved for run in scenario.work.runs}
        self.name = "+".join(sorted(names)) or "exact"
        undecided = sum((-tail.minus_mass for tail in self._tails), ZERO)
        kinds = [scenario.work.total.kind for scenario in self._solved]
        kind = max(["certified" if undecided else "exact", *kinds], key=KINDS.index)
        worst = self._mixed(lambda answer: answer.worst, ZERO, undecided)
        best = self._mixed(lambda answer: answer.best, undecided, ZERO)
        if kind == "exact":
            return Interval.exactly(best)
        if kind == "statistical":
            return self._sampled_sum(worst, best, undecided)
        # The width is read on the smaller side, which holds its digits.
        width = worst.fails - best.fails if best.fails < worst.works else best.works - worst.works
        masses = Outcome(worst.works, best.fails, max(width, ZERO))
        return Interval.bracket(masses, _ROUNDINGS + self.block.network.num_edges)

    def _sampled_sum(self, worst: Outcome, best: Outcome, undecided: Decimal) -> Interval:
        # For the value, the undecided mass goes to the commoner outcome.
        value = self._mixed(lambda answer: answer.value, undecided, ZERO)
        if value.fails >= value.works:
            value = self._mixed(lambda answer: answer.value, ZERO, undecided)
        error = self._mean(lambda answer: answer.error) + undecided / 2
        num_samples = sum(scenario.work.total.num_samples for scenario in self._solved)
        total = Interval(value, worst, best, error, "statistical", num_samples)
        # The sum is trusted if the scenarios that are not could be far looser than they seem, and still fit.
        doubtful = self._mean(lambda answer: ZERO if answer.trusted else answer.half_width)
        return replace(total, trusted=DOUBT * doubtful <= total.half_width)
