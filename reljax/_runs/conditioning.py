"""Run a method that needs independent links on a block with groups, one scenario at a time.

A scenario says which groups are down. The likeliest come first, and the rest are undecided mass.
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
from reljax._runs.rounds import MOST_EFFORT
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem, split_reduced
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Block, PartStates

StartBlocks = Callable[[Interval, list[Subproblem], RunSettings], Refinement]
_A_SCENARIO, _AN_EDGE = 0.02, 2e-4  # modelled seconds of one rough solve
_ROUNDINGS = 1000  # of the 34-digit sums, in units of a float's


class _Rest(NamedTuple):
    """The scenarios with these groups `down`, no others before the `first`, and some from there on."""

    order: Decimal  # minus their mass
    down: tuple[int, ...]
    first: int
    chance: Decimal  # of the states before the first


class ConditionedRun(SteppedRun):
    """The scenarios' widths are added, which errs on the wide side where they are sampled."""

    name, reason = "none", "it is solved for each of the likeliest states of its groups"

    def __init__(self, start: StartBlocks, block: Block, settings: RunSettings) -> None:
        if settings.stopping != "interval":
            raise ValueError(
                f"stopping={settings.stopping!r} cannot add up scenarios; with groups use 'monte_carlo'"
            )
        self.start, self.block, self.settings = start, block, settings
        self.order = sorted(range(len(block.groups)), key=lambda group: -block.groups[group].down)
        needed = (block.groups[group].needed for group in reversed(self.order))
        self.later = list(itertools.accumulate(needed, Outcome.and_also, initial=WORKS))[::-1]
        self.rests, self.solved, self.lost = list[_Rest](), list[tuple[Decimal, Refinement]](), ZERO
        self.active: list[
            tuple[Decimal, int]
        ] = []  # minus what each adds to the width, and its place in `solved`
        self.seconds_each, self.total = _A_SCENARIO + _AN_EDGE * block.network.num_edges, UNKNOWN

    def answers(self) -> Iterator[Interval]:
        self._solve((), 0, ONE)
        while True:
            self.total = self._sum()
            yield self.total
            if not (self.rests or self.active) or (
                not self.settings.max_seconds and self.is_too_slow(self.shrink, MOST_EFFORT / 4)
            ):
                return
            for _ in range(1 + len(self.solved) // 8):
                if self.settings.seconds_left > 0:
                    self._step()

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """Each of the rests that must go takes one scenario at least, and more if it is spread thin."""
        room, count = Decimal(shrink) * self.total.half_width, float(len(self.solved))
        for rest in sorted(self.rests, reverse=True):
            room += rest.order / 2
            heaviest = rest.chance * self.block.groups[self.order[rest.first]].down
            count += float(-rest.order / heaviest) if room < 0 else 0
        return count * self.seconds_each > seconds

    def _step(self) -> None:
        if self.rests and not (self.active and self.active[0][0] < self.rests[0].order / 2):
            _, down, first, chance = heapq.heappop(self.rests)
            states = self.block.groups[self.order[first]]
            self._postpone(down, first + 1, chance * states.up)
            self._solve((*down, self.order[first]), first + 1, chance * states.down)
        elif self.active:
            _, number = heapq.heappop(self.active)
            if self.solved[number][1].improve():
                self._queue(number)

    def _postpone(self, down: tuple[int, ...], first: int, chance: Decimal) -> None:
        if mass := chance * self.later[first].fails:
            heapq.heappush(self.rests, _Rest(-mass, down, first, chance))

    def _solve(self, down: tuple[int, ...], first: int, chance: Decimal) -> None:
        """With every later group up. If that fails for sure, so do the scenarios with more of them down."""
        block, gone = self.block, np.zeros(self.block.network.num_edges, bool)
        gone[[edge for group in down for edge in block.network.groups[group].edges]] = True
        network = replace(block.network, groups=()).without_edges(gone)
        links = itertools.compress(block.links, ~gone)
        nodes = [block.nodes.get(node, PartStates(ONE, ZERO)) for node in range(network.num_nodes)]
        factor, blocks = split_reduced(reduce(network, list(links), nodes if block.nodes else None))
        if not factor.works:
            self.lost += chance
            return
        self._postpone(down, first, chance)
        if mass := chance * self.later[first].works:
            self.solved.append(
                (
                    mass,
                    self.start(Interval.exactly(factor), blocks, self.settings.substream(len(self.solved))),
                )
            )
            self._queue(len(self.solved) - 1)

    def _queue(self, number: int) -> None:
        mass, work = self.solved[number]
        if work.active and work.total.half_width:
            heapq.heappush(
                self.active, (-mass * work.total.half_width * (1 if work.total.trusted else DOUBT), number)
            )

    def _sum(self) -> Interval:
        terms = [(mass, work.total) for mass, work in self.solved]
        undecided = sum((-x.order for x in self.rests), ZERO)
        names = sorted({run.name for _, work in self.solved for run in work.runs})
        self.name = "+".join(names) or "exact"

        def total(part: Callable[[Interval], Decimal]) -> Decimal:
            return sum((mass * part(answer) for mass, answer in terms), ZERO)

        def outcome(name: str, share_that_fails: Decimal) -> Outcome:
            works, fails = total(lambda x: getattr(x, name).works), total(lambda x: getattr(x, name).fails)
            return Outcome(
                works + (1 - share_that_fails) * undecided, fails + self.lost + share_that_fails * undecided
            )

        kind = max([KINDS[bool(undecided)], *(answer.kind for _, answer in terms)], key=KINDS.index)
        worst, best = outcome("worst", ONE), outcome("best", ZERO)
        if kind == "exact":
            return Interval.exactly(best)
        if kind == "certified":
            open_ = worst.fails - best.fails if best.fails < worst.works else best.works - worst.works
            return Interval.bracket(
                Outcome(worst.works, best.fails, max(open_, ZERO)), _ROUNDINGS + self.block.network.num_edges
            )
        found = outcome("value", ZERO)
        value = found if found.fails < found.works else outcome("value", ONE)
        samples = sum(answer.num_samples for _, answer in terms)
        answer = Interval(value, worst, best, total(lambda x: x.error) + undecided / 2, kind, samples)
        doubt = DOUBT * total(lambda x: ZERO if x.trusted else x.half_width)
        return replace(answer, trusted=doubt <= answer.half_width)
