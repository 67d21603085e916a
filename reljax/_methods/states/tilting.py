"""Importance sampling of large outages that many failures add up to, as when generating units are lost.

Take one way to serve the demand, in which each part carries some *load*. No state loses more than the loads L
of its parts that are down. Exponential tilting (Siegmund, 1976) multiplies each part's odds to fail by
exp(tilt * load), so a state weighs M exp(-tilt * L), where M is the mean of exp(tilt * L). A state that loses
more than the threshold t has L > t, and so weighs under M exp(-tilt * t), which is Chernoff's bound.

So no state that the sampler has missed can matter more than that bound, and the interval allows for it. The
tilt is the one that makes the bound least.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from reljax._criteria.structure import Loads
from reljax._estimate.estimate import Summary
from reljax._estimate.intervals import HIGH, LOW, VALUE, Intervals
from reljax._estimate.logs import log_complement
from reljax._estimate.served import Served
from reljax._methods.scope import Refusal
from reljax._methods.states.enumeration_run import SimulationRun
from reljax._methods.states.findings import mean_and_error
from reljax._methods.states.judging import StateSums
from reljax._methods.states.ranking import later_flips
from reljax._runs.rounds import LONGEST_ROUND

_STEEPEST = 1e6  # tilt
_BISECTIONS = 50
_FIRST_SAMPLES = 4096
_STREAM = 1  # of random numbers, apart from those of plain simulation


@dataclass
class _TiltedRow:
    """The sampler of one row. Its weights are in units of Chernoff's bound."""

    tilt: float
    loads: np.ndarray  # by rank
    excess: float  # the load that must be down, for the loss to be over the threshold
    log_bound: float
    heaviest: float  # the most that one sample can add
    sums: StateSums | None = None
    count: int = 0


class TiltedRun(SimulationRun):
    """Each row has its own tilt and its own samples. The one that needs the fewest goes first."""

    @cached_property
    def _loads(self) -> Loads:
        loads = self.task.structure.loads(np.flatnonzero(self.task.parts.q == 0).tolist(), self.task.varies)
        if loads is None:
            raise Refusal("this criterion has no loads to tilt by")
        return loads

    @cached_property
    def _by_rank(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loads, the log odds to fail and the logs of the chances to be up, of the parts that vary."""
        parts = self.ranking.parts[1:]
        return self._loads.by_part[parts], self.task.log_odds[parts], self.task.parts.log_q[parts]

    def _tilted_row(self, excess: float, is_share: bool) -> _TiltedRow:
        """The bound is least where the mean of the load that is down equals the excess."""
        from scipy.special import expit

        loads, log_odds, log_q = self._by_rank
        is_bounded_by_loads = is_share and (loads <= excess).all()
        # A part that carries more than that is enough alone. Its whole load would only draw the tilt to it.
        loads = np.minimum(loads, max(excess, 0))
        low, high = 0.0, math.log1p(_STEEPEST)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if loads @ expit(log_odds + math.expm1(middle) * loads) < excess:
                low = middle
            else:
                high = middle
        tilt = math.expm1(low)
        log_mean = (log_q + np.logaddexp(0, log_odds + tilt * loads)).sum()
        # A share x weighs at most exp(-tilt * x), and their product is largest at x = 1 / tilt.
        heaviest = 1 / max(math.e * tilt, 1) if is_bounded_by_loads else 1
        return _TiltedRow(tilt, loads, excess, log_mean - tilt * excess, heaviest)

    def answers(self) -> Iterator[Served]:
        rows = dict(
            enumerate(map(self._tilted_row, self._loads.excesses.tolist(), self._loads.is_share.tolist()))
        )
        rows = {row: each for row, each in rows.items() if each.tilt and not self.judging.usually_fails[row]}
        while True:
            answer = self._answer(rows)
            short = [row for row in rows if self.goal.short_rows()[row]]
            if not short:
                return
            log_tolerances = answer.chances.log_tolerances(self.goal.rtol, self.goal.atol)
            needed = {row: self._samples_for(rows[row], row, log_tolerances[row]) for row in short}
            row = min(short, key=needed.__getitem__)
            count = rows[row].count
            wanted = min(max(1.05 * needed[row] - count, count / 8), 3 * count) if count else _FIRST_SAMPLES
            self._draw(rows[row], row, min(wanted, LONGEST_ROUND / self.seconds_a_sample))
            self._seconds_needed = (needed[row] - rows[row].count) * self.seconds_a_sample
            yield self._answer(rows)

    @property
    def _unseen(self) -> float:
        """So many events of the greatest weight could all have been missed, at this confidence."""
        return -math.log((1 - self.settings.confidence) / 2)

    def _samples_for(self, tilted: _TiltedRow, row: int, log_tolerance: float) -> float:
        """The n at which the half-width, about spread / sqrt(n) + unseen / 2n, meets the tolerance."""
        if tilted.sums is None:
            return 0
        tolerance = math.exp(np.clip(log_tolerance - tilted.log_bound, -100, 0))
        spread = self.settings.quantile * math.sqrt(tilted.sums.squares[row] / tilted.count)
        return (
            (spread + math.sqrt(spread**2 + 2 * self._unseen * tilted.heaviest * tolerance)) / (2 * tolerance)
        ) ** 2

    def _draw(self, tilted: _TiltedRow, row: int, wanted: float) -> None:
        assert self.settings.seed is not None
        seed = [*self.settings.seed.tolist(), _STREAM]
        judging = self.judging
        loads = tilted.loads
        _, log_odds, _ = self._by_rank
        usually_down = self.task.usually_down[self.ranking.parts[1:]]
        signs = np.where(usually_down, -1, 1)
        # A part that is all but sure to flip is given a hazard that still leaves digits for the rest.
        hazards = np.minimum(np.logaddexp(0, signs * (log_odds + tilted.tilt * loads)), 50)
        running_hazards = np.append(0, np.cumsum(hazards))
        changes = np.append(0, signs * loads)

        def of_batch(number: int) -> StateSums:
            rng = np.random.default_rng([*seed, number])
            flips = later_flips(running_hazards, np.zeros(judging.size, int), rng)
            load_down = loads @ usually_down + changes[flips].sum(axis=1)
            # A state with less load down cannot be over the threshold, so its weight does not matter.
            weights = np.exp(-tilted.tilt * np.maximum(load_down - tilted.excess, 0))
            return judging.sums(self.ranking.parts[flips], weights)

        numbers = self._next_batches(wanted)
        found = judging.run(of_batch, numbers)
        tilted.sums = reduce(StateSums.plus, found if tilted.sums is None else [tilted.sums, *found])
        tilted.count += len(numbers) * judging.size

    @np.errstate(divide="ignore")
    def _answer(self, rows: dict[int, _TiltedRow]) -> Served:
        unknown = self.task.unknown()
        fails = unknown.chances.fails.copy()
        log_errors = unknown.chances.log_error.copy()
        per_year = unknown.per_year.copy()
        counts = np.zeros(self.task.num_rows, np.int64)
        for row, tilted in rows.items():
            sums = tilted.sums
            if sums is None:
                continue
            count = tilted.count
            mean, error = mean_and_error([sums.differing[row], sums.squares[row]], count)
            reach = self.settings.quantile * error
            ends = [mean, max(mean - reach, 0), min(mean + reach + self._unseen * tilted.heaviest / count, 1)]
            fails[:, row] = np.minimum(np.log(ends) + tilted.log_bound, 0)
            log_errors[row] = np.log(math.hypot(error, tilted.heaviest / count)) + tilted.log_bound
            counts[row] = count
            if sums.per_year is not None:
                mean, error = mean_and_error(sums.per_year[:, row], count, self.task.repair_rates.max())
                per_year[:, row] = math.exp(tilted.log_bound) * np.array([mean, error])
        summary = Summary(log_complement(fails, np)[[VALUE, HIGH, LOW]], fails, None, None)
        sampled = Intervals.sampled(self.name, summary, log_errors, counts)
        return unknown._replace(chances=unknown.chances.best_of(sampled), per_year=per_year)
