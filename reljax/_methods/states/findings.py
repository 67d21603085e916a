"""From the sums over judged states to an answer: bounds while the rest is open, and an estimate once it has
been sampled."""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.binomial import Counts
from reljax._estimate.estimate import Summary
from reljax._estimate.intervals import HIGH, LOW, VALUE, Intervals
from reljax._estimate.logs import log_complement
from reljax._estimate.served import Risks, Served
from reljax._methods.sampling.slopes import UNSEEN_EVENTS
from reljax._methods.states.judging import Judging, StateSums
from reljax._methods.states.task import RowsTask
from reljax._types import AnyArray

_ROUNDINGS_OF_A_SUM = 20_000  # over the states of a batch, and then over the batches


class Decided(NamedTuple):
    """What the listed states have shown, in logs where it could underflow."""

    log_differing: np.ndarray  # (rows,), as in `StateSums`
    log_agreeing: np.ndarray
    risks: Risks
    per_year: np.ndarray  # (rows,)

    @classmethod
    def nothing(cls, task: RowsTask) -> "Decided":
        log_zeros = np.full(task.num_rows, -np.inf)
        return cls(log_zeros, log_zeros, Risks.nothing(len(task.parts.p)), np.zeros(task.num_rows))

    @np.errstate(divide="ignore")
    def plus(self, sums: StateSums, log_unit: float) -> "Decided":
        """With more states, whose weights were their chances in units of exp(`log_unit`)."""
        total = self._replace(
            log_differing=np.logaddexp(self.log_differing, np.log(sums.differing) + log_unit),
            log_agreeing=np.logaddexp(self.log_agreeing, np.log(sums.agreeing) + log_unit),
        )
        if sums.risks is None or sums.per_year is None:
            return total
        return total._replace(
            risks=self.risks.plus(Risks.of(log_unit, sums.risks[0], self.risks.log_errors)),
            per_year=self.per_year + sums.per_year[0] * math.exp(log_unit),
        )


def _works_and_fails(judging: Judging, agreeing: np.ndarray, differing: np.ndarray) -> np.ndarray:
    return np.where(judging.usually_fails, [differing, agreeing], [agreeing, differing])


def certified(
    name: str, judging: Judging, decided: Decided, log_rest: float, log_flipped: np.ndarray | None
) -> Served:
    """`log_flipped` is (parts,): of the rest, the mass in which each is flipped. Only derivatives need it."""
    task = judging.task
    is_certain = judging.is_certain
    agreeing = np.where(is_certain, 0, decided.log_agreeing)
    works, fails = _works_and_fails(judging, agreeing, decided.log_differing)
    slack = task.slack(_ROUNDINGS_OF_A_SUM)
    chances = Intervals.bracket(name, works, fails, np.where(is_certain, -np.inf, log_rest), slack)
    if task.weights is None or log_flipped is None:
        return task.unknown()._replace(chances=chances)

    # A state of the rest adds at most its chance times the size of its score.
    log_down = np.where(task.usually_down, log_rest, log_flipped)
    log_up = np.where(task.usually_down, log_flipped, log_rest)
    log_errors = np.where(task.varies, np.logaddexp(log_down, log_up + task.log_odds), -np.inf)
    per_year_errors = np.where(is_certain, 0, task.repair_rates @ np.exp(log_errors))
    risks = decided.risks._replace(log_errors=log_errors + _log_weight_at_stake(judging))
    return Served(chances, np.array([decided.per_year, per_year_errors]), task.with_sound_errors(risks))


@np.errstate(divide="ignore")
def _log_weight_at_stake(judging: Judging) -> float:
    assert judging.task.weights is not None
    return np.log(judging.task.weights.sum(where=~judging.is_certain))


@np.errstate(divide="ignore", invalid="ignore")
def sampled(
    name: str,
    judging: Judging,
    decided: Decided,
    log_rest: float,
    sums: StateSums,
    count: int,
    confidence: float,
) -> Served:
    """`sums` are over `count` states that were drawn from the rest, each with the weight 1."""
    # The interval is that of a binomial share of the rest. So it holds even if no draw differs.
    shares = Counts(sums.differing, sums.agreeing).summary(confidence, np)
    agreeing = np.logaddexp(decided.log_agreeing, log_rest + shares.log_reliability)
    differing = np.logaddexp(decided.log_differing, log_rest + shares.log_unreliability)
    # The larger side is found from the smaller, which holds its digits.
    is_differing_rarer = differing[VALUE] <= agreeing[VALUE]
    smaller = np.minimum(np.where(is_differing_rarer, differing, agreeing), 0)
    larger = log_complement(smaller, np)[[VALUE, HIGH, LOW]]
    works, fails = _works_and_fails(
        judging, *np.where(is_differing_rarer, [larger, smaller], [smaller, larger])
    )
    # The binomial standard error, as if the rarer outcome had been seen at least once.
    log_error = log_rest + np.log(np.maximum(sums.differing * sums.agreeing / count, 1)) / 2 - math.log(count)
    chances = Intervals.sampled(name, Summary(works, fails, None, None), log_error, count)

    task = judging.task
    if sums.risks is None or sums.per_year is None:
        return task.unknown()._replace(chances=chances)

    largest_scores = np.where(task.varies, np.exp(np.maximum(task.log_odds, 0)), 0)
    means, errors = mean_and_error(sums.risks, count, largest_scores * np.exp(_log_weight_at_stake(judging)))
    risks = decided.risks.plus(Risks.of(log_rest, means, np.log(errors) + log_rest))
    per_year = math.exp(log_rest) * np.array(
        mean_and_error(sums.per_year, count, (task.repair_rates * largest_scores).max())
    )
    per_year[0] += decided.per_year
    return Served(chances, per_year, task.with_sound_errors(risks))


def mean_and_error(sums: AnyArray, count: int, event: AnyArray = 0) -> tuple[AnyArray, AnyArray]:
    """From the sum of so many samples and that of their squares.

    The spread cannot show an event that never came up, so the error allows for a few that each add `event`.
    """
    mean, square = np.divide(sums, count)
    return mean, np.hypot(np.sqrt(np.maximum(square - mean**2, 0) / count), UNSEEN_EVENTS * event / count)
