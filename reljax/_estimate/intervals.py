"""Many probabilities with their intervals: the array form of `Interval`, for a question with a row for each.

`Interval` holds one probability in decimals. A hundred thousand rows need NumPy, so here each number is a
log, which does not underflow either. As there, the chances to work and to fail are carried separately, and
the larger is derived from the smaller.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from decimal import Decimal

import numpy as np

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._estimate.interval import KINDS, Interval
from reljax._estimate.logs import log_complement, safe_shift
from reljax._estimate.outcome import Outcome
from reljax._graph.host_data import HostData

EXACT, CERTIFIED, STATISTICAL = range(3)  # positions in KINDS
VALUE, LOW, HIGH = range(3)  # positions along the first axis of `works` and `fails`
_SWAPPED = [VALUE, HIGH, LOW]  # the complement's low end comes from the high end


@dataclass(frozen=True)
class Intervals:
    """The last axis of each array is the rows'."""

    works: np.ndarray  # (3, rows) logs: the value, the low end and the high end
    fails: np.ndarray
    log_error: np.ndarray  # of a standard error, or of a certified half-width
    kinds: np.ndarray
    methods: np.ndarray  # of objects: the name of the method that gave each row
    num_samples: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def bracket(
        cls, method: str, works: np.ndarray | None, fails: np.ndarray, undecided: np.ndarray, slack: float
    ) -> "Intervals":
        """From (rows,) logs of the masses that were found to work and to fail, and of a bound on the rest.

        The first two are right to a relative `slack`. If `works` is None, it is whatever is left.
        """
        if works is None:
            works = log_complement(np.minimum(np.logaddexp(fails, undecided), 0), np)
        is_exact = undecided == -np.inf
        is_failure_smaller = fails <= works
        small, large = np.where(is_failure_smaller, [fails, works], [works, fails])

        # A log's own rounding grows with its size, so the ends of a tiny chance move out further.
        outward = np.where(is_exact, 0, slack * (1 + abs(safe_shift(small, np)) / 100))
        low = small - outward
        with_all_undecided = np.logaddexp(small, undecided) + outward
        high = np.minimum(with_all_undecided, log_complement(np.minimum(large - slack, 0), np))
        # For the value, what is undecided is shared out in proportion to what was found.
        found = np.minimum(np.logaddexp(small, large), 0)
        value = np.minimum(np.where(large > -np.inf, small - found, -math.log(2)), high)

        smaller = np.where(is_exact, small, [value, low, high])
        larger = log_complement(smaller, np)[_SWAPPED]
        return cls(
            works=np.where(is_failure_smaller, larger, smaller),
            fails=np.where(is_failure_smaller, smaller, larger),
            log_error=_log_half_width(smaller),
            kinds=np.where(is_exact, EXACT, CERTIFIED),
            methods=np.full(len(small), method, object),
            num_samples=np.zeros(len(small), np.int64),
        )

    @classmethod
    def unknown(cls, count: int) -> "Intervals":
        nothing = np.full(count, -np.inf)
        return cls.bracket("none", nothing, nothing, np.zeros(count), 0)

    @classmethod
    def sampled(
        cls, method: str, summary: Summary, log_error: np.ndarray, num_samples: int | np.ndarray
    ) -> "Intervals":
        count = len(log_error)
        return cls(
            works=summary.log_reliability,
            fails=summary.log_unreliability,
            log_error=log_error,
            kinds=np.full(count, STATISTICAL),
            methods=np.full(count, method, object),
            num_samples=np.full(count, num_samples),
        )

    @classmethod
    def gathered(cls, pieces: Sequence["Intervals"], order: np.ndarray) -> "Intervals":
        """The rows of all the pieces, where row i is number order[i] of them."""
        columns = {}
        for field in fields(cls):
            joined = np.concatenate([getattr(piece, field.name) for piece in pieces], axis=-1)
            columns[field.name] = joined[..., order]
        return cls(**columns)

    def row(self, row: int) -> Interval:
        """One row, as a question with a single probability holds it."""
        value, worst, best = map(Outcome.from_logs, self.works[:, row], self.fails[_SWAPPED, row])
        if self.kinds[row] == EXACT:
            return Interval.exactly(value)
        if self.kinds[row] == CERTIFIED:
            return Interval.around(worst, best)
        error = Decimal(float(self.log_error[row])).exp()
        return Interval(value, worst, best, error, KINDS[STATISTICAL], int(self.num_samples[row]))

    @property
    def smaller(self) -> np.ndarray:
        """(3, rows): `works` or `fails`, whichever is the smaller in each row and so holds its digits."""
        return np.where(self.fails[VALUE] <= self.works[VALUE], self.fails, self.works)

    @np.errstate(all="ignore")
    def log_tolerances(self, rtol: float, atol: float) -> np.ndarray:
        """The half-width that each row may have."""
        return np.maximum(self.smaller[VALUE] + math.log(rtol), np.log(atol))

    @np.errstate(all="ignore")
    def log_shortfalls(self, rtol: float, atol: float) -> np.ndarray:
        """By how much each interval is too loose. A row is precise where this is 0 or less."""
        # A bracket's value can lie at its end, so all of its width counts.
        width = _log_half_width(self.smaller) + np.where(self.kinds == CERTIFIED, math.log(2), 0)
        return np.where(width > -np.inf, width - self.log_tolerances(rtol, atol), -np.inf)

    def best_of(self, other: "Intervals") -> "Intervals":
        """Each row from whichever has it tighter. No sample may contradict the bounds that this one holds."""
        is_apart = (other.fails[LOW] > self.fails[HIGH]) | (other.works[LOW] > self.works[HIGH])
        contradicts = is_apart & (other.kinds == STATISTICAL) & (self.kinds != STATISTICAL)
        is_tighter = _log_half_width(other.smaller) < _log_half_width(self.smaller)
        is_taken = is_tighter & ~contradicts
        columns = {}
        for field in fields(self):
            columns[field.name] = np.where(is_taken, getattr(other, field.name), getattr(self, field.name))
        return Intervals(**columns)

    @np.errstate(all="ignore")
    def estimate(self, converged: np.ndarray, reason: str) -> Estimate:
        """With a leading axis. Its kind is the weakest of the rows'."""
        rel_error = np.where(self.log_error > -np.inf, np.exp(self.log_error - self.smaller[VALUE]), 0)
        works = np.exp(self.works)
        fails = np.exp(self.fails)
        # Rounding to float64 must not narrow an interval.
        for side in (works, fails):
            outward = np.nextafter(side[LOW:], [[0], [1]])
            side[LOW:] = np.where(self.kinds == EXACT, side[LOW:], outward)
        summary = Summary(self.works, self.fails, rel_error, converged)
        result = estimate_of(works, fails, summary, self.num_samples, KINDS[self.kinds.max()], self._label())
        return replace(result, _reason=HostData(reason))

    def _label(self) -> str:
        """The methods behind the rows that have an error, or behind all of them if none has."""
        names = set(self.methods[self.kinds != EXACT])
        if not names:
            names = set(self.methods) - {"none"}
        return "+".join(sorted(names)) or "exact"


@np.errstate(all="ignore")
def _log_half_width(logs: np.ndarray) -> np.ndarray:
    """(rows,), from (3, rows)."""
    log_width = logs[HIGH] + log_complement(logs[LOW] - logs[HIGH], np)
    return np.where(logs[HIGH] > logs[LOW], log_width - math.log(2), -np.inf)
