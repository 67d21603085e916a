"""Where the probability of a network goes, and the one rule for independent requirements."""

import decimal
import functools
import math
import operator
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import NamedTuple

from reljax._types import AnyArray, Number

ZERO, ONE = Decimal(0), Decimal(1)
_TINY = Decimal("1e-17")  # below it, x and -log(1 - x) are the same float64


def precise_decimals() -> AbstractContextManager[decimal.Context]:
    """The context for all arithmetic on decimals, whatever the caller's own."""
    return decimal.localcontext(decimal.Context(prec=34, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))


class Outcome(NamedTuple):
    """Three chances that add up to 1, none found by subtraction. `and_also` takes any kind of number, and
    the rest take decimals."""

    works: Number
    fails: Number
    undecided: Number = 0

    @classmethod
    def from_logs(cls, log_works: AnyArray, log_fails: AnyArray) -> "Outcome":
        return cls(Decimal(float(log_works)).exp(), Decimal(float(log_fails)).exp())

    def and_also(
        self,
        other: "Outcome",
        plus: Callable[..., Number] = operator.add,
        times: Callable[..., Number] = operator.mul,
    ) -> "Outcome":
        """Two independent things that must both work. For logs, pass `logaddexp` and `add`."""
        (works, fails, open_), (also_works, also_fails, also_open) = self, other
        return Outcome(
            times(works, also_works),
            plus(fails, times(plus(works, open_), also_fails)),
            plus(times(works, also_open), times(open_, plus(also_works, also_open))),
        )

    @property
    def smaller(self) -> Decimal:
        return min(self.works, self.fails)

    @classmethod
    def from_hazard(cls, hazard: Decimal) -> "Outcome":
        return cls(1 - hazard, hazard) if hazard < _TINY else cls((-hazard).exp(), 1 - (-hazard).exp())

    @property
    def hazard(self) -> Decimal:
        """-log(works), which adds over independent parts."""
        works = 1 - self.fails if self.fails < self.works else self.works
        return self.fails if self.fails < _TINY else -works.ln()

    def floats(self) -> tuple[float, float, float, float]:
        """Works, fails, and their logs. The larger of the two is derived from the smaller."""
        small = self.smaller
        value = float(small)
        log = math.log(value) if value > 1e-300 else float(small.ln())
        pairs = [(value, log), (float(1 - small), math.log1p(-value) + 0.0)]
        (works, log_works), (fails, log_fails) = pairs if self.works <= self.fails else pairs[::-1]
        return works, fails, log_works, log_fails


WORKS, FAILS = Outcome(ONE, ZERO), Outcome(ZERO, ONE)
ALWAYS = Outcome(1, 0)  # integers mix with every kind of number


def all_of(outcomes: Iterable[Outcome], first: Outcome = ALWAYS) -> Outcome:
    return functools.reduce(Outcome.and_also, outcomes, first)
