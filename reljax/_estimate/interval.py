"""One probability with its interval, as a driver carries it between rounds.

The numbers are decimals, which do not underflow, and each is an `Outcome` that holds the chance to work and
the chance to fail separately. The interval runs from a `worst` case to a `best`. There are three kinds:

- *exact*: both ends are the value.
- *certified*, also called a bracket: the ends are proved bounds.
- *statistical*: the ends are a confidence interval.

`Intervals` is the array form, for a question with many rows.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import reduce

import numpy as np

from reljax._estimate.estimate import NEAR_END, Estimate, Summary, estimate_of
from reljax._estimate.outcome import FAILS, ONE, WORKS, ZERO, Outcome
from reljax._graph.host_data import HostData

KINDS = ("exact", "certified", "statistical")  # from the strongest to the weakest


@dataclass(frozen=True)
class Interval:
    """A value between a worst and a best case.

    Attributes
    ----------
    error : absolute: a standard error, or a bracket's half-width.
    trusted : False while a sample is too small, or too skewed, for its interval to be believed.
    """

    value: Outcome
    worst: Outcome
    best: Outcome
    error: Decimal
    kind: str
    num_samples: int = 0
    trusted: bool = True

    @classmethod
    def exactly(cls, value: Outcome) -> "Interval":
        return cls(value, value, value, ZERO, "exact")

    @classmethod
    def bracket(cls, outcome: Outcome, roundings: int) -> "Interval":
        """From three masses, each within that many float64 roundings of its true value."""
        works, fails, undecided = outcome
        slack = Decimal(roundings) * Decimal(2) ** -52
        down = 1 - slack
        up = 1 + slack
        worst = Outcome(works * down, min((fails + undecided) * up, ONE))
        best = Outcome(min((works + undecided) * up, ONE), fails * down)
        return cls._between(worst, best, Outcome(works + undecided / 2, fails + undecided / 2))

    @classmethod
    def around(cls, worst: Outcome, best: Outcome) -> "Interval":
        """A bracket with those ends."""
        middle = Outcome((worst.works + best.works) / 2, (worst.fails + best.fails) / 2)
        return cls._between(worst, best, middle)

    @classmethod
    def _between(cls, worst: Outcome, best: Outcome, middle: Outcome) -> "Interval":
        """A bracket whose value is the middle, unless that is far above the mass that was found.

        The middle of [1e-20, 1e-6] says nothing of a chance that is most likely near 1e-20. So the value
        stays within `NEAR_END` times what was found. While most of the mass is undecided, it may go further,
        as far as sharing that mass out in proportion to what was found.
        """
        value = middle
        found = min(worst.works, best.fails)
        if found:
            cap = found * max(NEAR_END, 1 / (worst.works + best.fails))
            is_failure_rarer = best.fails <= worst.works
            if is_failure_rarer and cap < middle.fails:
                value = Outcome(1 - cap, cap)
            elif not is_failure_rarer and cap < middle.works:
                value = Outcome(cap, 1 - cap)
        answer = cls(value, worst, best, ZERO, "certified")
        return replace(answer, error=answer.half_width)

    @classmethod
    def sampled(cls, summary: Summary, num_samples: int) -> "Interval":
        log_works, low_works, high_works = summary.log_reliability
        log_fails, low_fails, high_fails = summary.log_unreliability
        answer = cls(
            value=Outcome.from_logs(log_works, log_fails),
            worst=Outcome.from_logs(low_works, high_fails),
            best=Outcome.from_logs(high_works, low_fails),
            error=ZERO,
            kind="statistical",
            num_samples=num_samples,
            trusted=bool(summary.trusted),
        )
        # A sample that never saw the rare outcome has no relative error.
        if not math.isfinite(summary.rel_error):
            return replace(answer, error=answer.half_width)
        return replace(answer, error=Decimal(float(summary.rel_error)) * answer.value.smaller)

    @property
    def half_width(self) -> Decimal:
        """Read on the smaller side, which holds its digits."""
        if self.value.fails <= self.value.works:
            return (self.worst.fails - self.best.fails) / 2
        return (self.best.works - self.worst.works) / 2

    @property
    def rel_width(self) -> float:
        """The half-width over the smaller of reliability and unreliability: what `rtol` bounds."""
        return self._relative(self.half_width)

    def _relative(self, amount: Decimal) -> float:
        if not amount:
            return 0.0
        return float(amount / self.value.smaller) if self.value.smaller else math.inf

    def and_also(self, other: "Interval") -> "Interval":
        """Two independent parts that must both work."""
        return Interval(
            value=self.value.and_also(other.value),
            worst=self.worst.and_also(other.worst),
            best=self.best.and_also(other.best),
            error=self.error * other.value.works + other.error * self.value.works,
            kind=max(self.kind, other.kind, key=KINDS.index),
            num_samples=self.num_samples + other.num_samples,
            trusted=self.trusted and other.trusted,
        )

    def at_least(self, found: Outcome) -> "Interval":
        """This bracket, given lower bounds on the chances to work and to fail."""
        worst = Outcome(found.works, 1 - found.works)
        best = Outcome(1 - found.fails, found.fails)
        return self.around(*self._common_ends(worst, best))

    def clipped(self, bounds: "Interval") -> "Interval":
        """The part of it that lies within certified `bounds`, which it must meet."""
        worst, best = self._common_ends(bounds.worst, bounds.best)
        if worst == self.worst and best == self.best:
            return self
        if self.kind == "certified":
            return self.around(worst, best)
        works = min(max(self.value.works, worst.works), best.works)
        fails = min(max(self.value.fails, best.fails), worst.fails)
        return replace(self, value=Outcome(works, fails), worst=worst, best=best)

    def _common_ends(self, worst: Outcome, best: Outcome) -> tuple[Outcome, Outcome]:
        """The worst and the best case of the intersection with another interval."""
        common_worst = Outcome(max(self.worst.works, worst.works), min(self.worst.fails, worst.fails))
        common_best = Outcome(min(self.best.works, best.works), max(self.best.fails, best.fails))
        return common_worst, common_best

    def held_to(self, bounds: "Interval") -> "Interval":
        """A sampled answer in the light of certified `bounds`, which it may not contradict.

        A trusted interval that meets them is left as it is, so that its own width decides when it stops.
        """
        is_failure_smaller = self.value.fails <= self.value.works
        smaller = operator.attrgetter("fails" if is_failure_smaller else "works")
        low, high = sorted((self.worst, self.best), key=smaller)
        least, most = sorted((bounds.worst, bounds.best), key=smaller)
        if smaller(high) < smaller(least) or smaller(most) < smaller(low):
            # The sample has missed something, so nothing but the bounds is known.
            low, high = least, most
        elif self.trusted:
            return self
        low = max(low, least, key=smaller)
        high = min(high, most, key=smaller)
        _, value, _ = sorted((low, self.value, high), key=smaller)
        if is_failure_smaller:
            return replace(self, value=value, worst=high, best=low, trusted=False)
        return replace(self, value=value, worst=low, best=high, trusted=False)

    def within(self, value: Decimal, epsilon: float, of_failure: bool) -> "Interval":
        """This answer, with one side replaced by a value whose relative error is at most `epsilon`."""
        # The ends are set about a value that is possible, or both could be cut off at 1 and leave no width.
        value = min(value, ONE)

        def outcome(error: float) -> Outcome:
            chance = min(value / (1 + Decimal(error)), ONE)
            return Outcome(1 - chance, chance) if of_failure else Outcome(chance, 1 - chance)

        low = outcome(epsilon)
        high = outcome(-epsilon)
        if of_failure:
            return replace(self, value=outcome(0), worst=high, best=low, trusted=True)
        return replace(self, value=outcome(0), worst=low, best=high, trusted=True)

    def estimate(self, method: str, converged: bool, reason: str) -> Estimate:
        """The same in floats, as users get it."""
        # The rows of `table` are the three cases, and its columns works, fails and the logs of those.
        table = np.array([case.floats() for case in (self.value, self.worst, self.best)])
        # Each side is (3, 2): the value, the low end and the high end, each with its log.
        works = table[:, ::2]
        fails = table[[0, 2, 1], 1::2]
        is_certain = self.worst == self.best and not self.value.smaller
        if self.kind != "exact" and not is_certain:
            # Rounding to float64 must not narrow an interval.
            for side in (works, fails):
                side[1] = np.nextafter(side[1], [0, -np.inf])
                side[2] = np.nextafter(side[2], [1, 0])
        error = self.half_width if self.kind == "certified" else self.error
        summary = Summary(works[:, 1], fails[:, 1], np.float64(self._relative(error)), np.bool_(converged))
        result = estimate_of(works[:, 0], fails[:, 0], summary, np.int64(self.num_samples), self.kind, method)
        return replace(result, _reason=HostData(reason))


UNKNOWN = Interval(Outcome(ONE / 2, ONE / 2), FAILS, WORKS, ONE / 2, "certified", trusted=False)


def epsilon_for(rel_width: float) -> float:
    """The epsilon for which `Interval.within` has just under this relative half-width."""
    # That half-width is epsilon / (1 - epsilon^2).
    return 0.999 * (math.sqrt(1 + 4 * rel_width**2) - 1) / (2 * rel_width)


def product(answers: Sequence[Interval]) -> Interval:
    """Independent parts that must all work. Certified widths add, and sampled ones add in squares."""
    sampled = [answer for answer in answers if answer.kind == "statistical"]
    if len(sampled) > 1 and all(answer.value.works for answer in sampled):
        others = [answer for answer in answers if answer.kind != "statistical"]
        answers = [_sampled_product(sampled), *others]
    return reduce(Interval.and_also, answers)


def _sampled_product(answers: Sequence[Interval]) -> Interval:
    """By the method of variance estimates recovery (Zou and Donner, 2008).

    The hazards -log(works) of the parts add up. On each side, the distances from the parts' hazards to the
    ends of their intervals add in squares, so a skewed interval stays skewed.
    """
    joint = reduce(Interval.and_also, answers)
    hazard = sum((answer.value.hazard for answer in answers), ZERO)
    above = _norm(answer.worst.hazard - answer.value.hazard for answer in answers)
    below = _norm(answer.value.hazard - answer.best.hazard for answer in answers)
    return replace(
        joint,
        worst=Outcome.from_hazard(hazard + above),
        best=Outcome.from_hazard(max(hazard - below, ZERO)),
        error=joint.value.works * _norm(answer.error / answer.value.works for answer in answers),
    )


def _norm(terms: Iterable[Decimal]) -> Decimal:
    return sum((term**2 for term in terms), ZERO).sqrt()
