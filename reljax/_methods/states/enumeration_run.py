"""The runs of `enumeration` and `monte_carlo` on a structure function.

Enumeration judges the likeliest states in order, and what is left is undecided. With a key it also draws from
what is left. The error of that is in proportion to the mass that is left, which shrinks as fast as the answer
when failures get rarer. Simulation is the same with no list at all.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import jax
import numpy as np

from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Served
from reljax._methods.states import costs
from reljax._methods.states.findings import Decided, certified, sampled
from reljax._methods.states.judging import Judging, StateSums
from reljax._methods.states.ranking import Boxes, Ranking
from reljax._methods.states.task import RowGoal, RowsRun, RowsTask
from reljax._runs.rounds import LEAST_EFFORT, LONGEST_ROUND, Growth
from reljax._runs.settings import RunSettings
from reljax._structure.state_order import ListedStates

MOST_STATES = 1 << 22  # unless more are asked for. Each takes up to 100 bytes
_LONGEST_LIST = 30.0  # modelled seconds, likewise
_FIRST_LIST = 1 << 12
_LIST_GROWTH = 4
_BEFORE_SAMPLING = 0.05  # modelled seconds. A certified answer is worth that much
_WIDEST_BATCH = 300.0  # in the log of a state's chance, so that even the squares within a batch are floats
_SAMPLE_GROWTH = Growth(margin=1.05, least=1 / 4, most=7)
_LEAST_SAMPLES = 4096
_MOST_FORECAST = 1e30  # samples; it stands for infinity


class _Stage(NamedTuple):
    """A list, and what it leaves."""

    listed: ListedStates | None
    boxes: Boxes


class _Rest(NamedTuple):
    """Some states that have not been judged."""

    log_mass: float
    log_flipped: np.ndarray | None  # (parts,): of those in which each is flipped. Only derivatives need it

    def plus(self, other: "_Rest") -> "_Rest":
        return jax.tree.map(np.logaddexp, self, other)


class SimulationRun(RowsRun):
    """Direct simulation, which draws from one box of all the states."""

    name = "monte_carlo"

    def __init__(self, task: RowsTask, settings: RunSettings, goal: RowGoal) -> None:
        super().__init__(task, settings, goal)
        self.ranking = Ranking(task)
        self.decided = Decided.nothing(task)
        self._seconds = 0.0
        self._batches_drawn = 0  # each has its own stream of random numbers
        self._seconds_needed = 0.0  # for one more row to be precise, by the latest forecast
        self._may_move_on = False  # whether that is by way of a longer list, after which it may be less

    @cached_property
    def judging(self) -> Judging:
        return Judging(self.task, self.settings)

    @property
    def seconds(self) -> float:
        return self._seconds

    @cached_property
    def seconds_a_sample(self) -> float:
        return self._seconds_with(
            costs.A_DRAWN_STATE + costs.A_DRAWN_FLIP * np.minimum(self.task.parts.p, self.task.parts.q).sum()
        )

    def _seconds_with(self, seconds_to_make: float) -> float:
        to_judge = self.task.structure.seconds_a_state + costs.A_ROW * self.task.num_rows
        return (seconds_to_make + to_judge) / costs.CORES

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        if seconds < math.inf:
            return max(self.seconds, self._seconds_needed) > seconds
        # As the last resort it uses whatever time it was given, or else gives up only after a fair try.
        has_tried = self.seconds >= LEAST_EFFORT and not self.settings.max_seconds
        return has_tried and not self._may_move_on and self._seconds_needed > _SAMPLE_GROWTH.patience

    def answers(self) -> Iterator[Served]:
        boxes = self.ranking.boxes(None)
        if self.judging.is_certain.any():
            yield self._certified(self._rest_in(boxes))
        yield from self._sampled(boxes, None)

    def _rest_in(self, boxes: Boxes) -> _Rest:
        return _Rest(
            boxes.log_mass, None if self.task.weights is None else self.ranking.log_flipped_in(boxes)
        )

    def _certified(self, rest: _Rest) -> Served:
        return certified(self.name, self.judging, self.decided, *rest)

    def _sampled(self, boxes: Boxes, longer: _Stage | None) -> Iterator[Served]:
        """Draw from the boxes in growing rounds, until it would be quicker to go on to the `longer` list."""
        assert self.settings.seed is not None
        seed = self.settings.seed.tolist()
        judging = self.judging
        running_shares = np.cumsum(boxes.shares)

        def of_batch(number: int) -> StateSums:
            rng = np.random.default_rng([*seed, number])
            chosen = running_shares.searchsorted(rng.random(judging.size) * running_shares[-1], "right")
            return judging.sums(
                self.ranking.parts[self.ranking.drawn(boxes, chosen, rng)], np.ones(judging.size)
            )

        found: list[StateSums] = []
        count = 0
        wanted = min(_LEAST_SAMPLES, LONGEST_ROUND / self.seconds_a_sample)
        while True:
            numbers = self._next_batches(wanted)
            sums = reduce(StateSums.plus, [*found, *judging.run(of_batch, numbers)])
            found = [sums]
            count += len(numbers) * judging.size

            confidence = self.settings.confidence
            answer = sampled(self.name, judging, self.decided, boxes.log_mass, sums, count, confidence)
            needed = self._samples_needed(answer.chances, sums, boxes.log_mass)
            if_moving_on = math.inf if longer is None else self._cost_of(longer, boxes, needed)
            self._may_move_on = if_moving_on < needed - count
            self._seconds_needed = min(needed - count, if_moving_on) * self.seconds_a_sample
            yield answer
            if self._may_move_on:
                self._seconds_needed = 0
                return
            wanted = _SAMPLE_GROWTH.next_round(count, needed, self.seconds_a_sample)

    def _next_batches(self, samples: float) -> range:
        """The numbers of the batches that hold so many more samples, whose time is now counted."""
        numbers = range(self._batches_drawn, self._batches_drawn + math.ceil(samples / self.judging.size))
        self._batches_drawn = numbers.stop
        self._seconds += len(numbers) * self.judging.size * self.seconds_a_sample
        return numbers

    @np.errstate(over="ignore", invalid="ignore")
    def _samples_needed(self, chances: Intervals, sums: StateSums, log_rest: float) -> float:
        """For the row that is nearest to being precise. The hardest may be for another method to settle.

        After n draws, a share s of the rest has a half-width of about 2 sqrt(s / n), or 2 / n if unseen.
        """
        rtol = self.goal.rtol
        atol = self.goal.atol
        is_short = self.goal.short_rows() & (chances.log_shortfalls(rtol, atol) > 0)
        variances = sums.differing * sums.agreeing / (sums.differing + sums.agreeing) ** 2
        log_excess = log_rest - chances.log_tolerances(rtol, atol)
        excess = np.exp(np.minimum(log_excess, math.log(_MOST_FORECAST) / 2))
        needed = self.settings.quantile**2 * variances * excess**2 + 2 * excess
        return float(needed[is_short].min()) if is_short.any() else 0.0

    def _cost_of(self, longer: _Stage, boxes: Boxes, needed: float) -> float:
        """In states. The samples that are needed go at least as the mass that is left, and start afresh."""
        assert longer.listed is not None
        return len(longer.listed.weights) + needed * math.exp(longer.boxes.log_mass - boxes.log_mass)


class EnumerationRun(SimulationRun):
    """`max_states` and `sample` are as `Enumeration` documents them."""

    name = "enumeration"

    def __init__(
        self,
        task: RowsTask,
        settings: RunSettings,
        goal: RowGoal,
        max_states: int | None,
        sample: bool | None,
    ) -> None:
        super().__init__(task, settings, goal)
        self.seconds_a_state = self._seconds_with(costs.A_LISTED_STATE)
        seconds = max(_LONGEST_LIST, settings.max_seconds or 0)
        self.max_states = max_states or max(min(MOST_STATES, int(seconds / self.seconds_a_state)), 1)
        self.may_sample = settings.seed is not None and sample is not False
        self.must_sample = bool(sample)

    def _stage(self, size: int) -> _Stage:
        listed = self.ranking.listed(size)
        return _Stage(listed, self.ranking.boxes(listed))

    def answers(self) -> Iterator[Served]:
        size = min(_FIRST_LIST, self.max_states)
        stage = self._stage(size)
        judged_up_to = -1
        while True:
            assert stage.listed is not None
            yield from self._judged(stage.listed, stage.boxes, judged_up_to)
            judged_up_to = int(stage.listed.weights.max())
            if stage.boxes.log_mass == -math.inf:
                return
            longer = None
            if size < self.max_states:
                size = min(_LIST_GROWTH * size, self.max_states)
                longer = self._stage(size)
            if self.may_sample and (self.must_sample or longer is None or self.seconds >= _BEFORE_SAMPLING):
                yield from self._sampled(stage.boxes, longer)
            if longer is None:
                return
            stage = longer

    def _judged(self, listed: ListedStates, boxes: Boxes, judged_up_to: int) -> Iterator[Served]:
        """Judge the states that are heavier than `judged_up_to`, the likeliest first, a round at a time."""
        new = np.flatnonzero(listed.weights > judged_up_to)
        flips = listed.flips[new[np.argsort(listed.weights[new], kind="stable")]]
        log_chances = self.ranking.log_chances(flips)
        size = self.judging.size
        a_round = math.ceil(LONGEST_ROUND / 2 / self.seconds_a_state / size) * size
        rounds = [slice(first, first + a_round) for first in range(0, len(flips), a_round)]
        # What each round leaves is added up from the end, since to subtract would lose its digits.
        left = [self._rest_in(boxes)]
        for rows in rounds[:0:-1]:
            left.append(left[-1].plus(self._rest_of(flips[rows], log_chances[rows])))
        for rows, rest in zip(rounds, reversed(left), strict=False):
            self._judge(flips[rows], log_chances[rows])
            yield self._certified(rest)

    def _rest_of(self, flips: np.ndarray, log_chances: np.ndarray) -> _Rest:
        log_unit = log_chances.max()
        log_mass = np.log(np.exp(log_chances - log_unit).sum()) + log_unit
        return _Rest(
            log_mass, None if self.task.weights is None else self.ranking.log_flipped(flips, log_chances)
        )

    def _judge(self, flips: np.ndarray, log_chances: np.ndarray) -> None:
        judging = self.judging
        # A batch ends when it is full, or where the chances fall by more than floats can span.
        bands = (log_chances[0] - log_chances) // _WIDEST_BATCH
        starts = np.union1d(np.arange(0, len(flips), judging.size), np.flatnonzero(np.diff(bands) > 0) + 1)

        def of_batch(rows: slice) -> StateSums:
            weights = np.exp(log_chances[rows] - log_chances[rows.start])
            return judging.sums(self.ranking.parts[flips[rows]], weights)

        batches = list(map(slice, starts, [*starts[1:], len(flips)]))
        for rows, sums in zip(batches, judging.run(of_batch, batches), strict=True):
            self.decided = self.decided.plus(sums, log_chances[rows.start])
        self._seconds += len(flips) * self.seconds_a_state
