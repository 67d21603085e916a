"""The chances that a network works and fails, and the one rule for combining independent requirements.

A reliability of 1 - 1e-20 is 1 as a float, and so 1 minus it says nothing. An `Outcome` therefore holds both
chances, and `and_also` finds each from sums and products alone. A search that drops some states counts their
chance as *undecided*, which gives certified bounds.

>>> link = Outcome(works=1 - 1e-20, fails=1e-20)
>>> link.and_also(link).fails
2e-20

Drivers hold the chances as decimals, whose exponents have room for any probability.
"""

import decimal
import functools
import math
import operator
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import NamedTuple

from reljax._types import AnyArray, Number

ZERO = Decimal(0)
ONE = Decimal(1)
_DIGITS = 34  # twice those of a float64, so that rounding in decimals does not show in a result
_TINY = Decimal("1e-17")  # below it, x and -log(1 - x) are the same float64
_LEAST_SAFE_FLOAT = 1e-300  # not far below it, a float64 starts to lose digits


def precise_decimals() -> AbstractContextManager[decimal.Context]:
    """The context for all arithmetic on decimals, whatever the caller's own."""
    return decimal.localcontext(decimal.Context(prec=_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))


class Outcome(NamedTuple):
    """Three chances that add up to 1. No small one is found by subtraction.

    `and_also` takes any kind of number. The other methods are for decimals.
    """

    works: Number
    fails: Number
    undecided: Number = 0

    @classmethod
    def from_logs(cls, log_works: AnyArray, log_fails: AnyArray) -> "Outcome":
        return cls(Decimal(float(log_works)).exp(), Decimal(float(log_fails)).exp())

    @classmethod
    def from_hazard(cls, hazard: Decimal) -> "Outcome":
        """The inverse of `hazard`."""
        if hazard < _TINY:
            return cls(1 - hazard, hazard)
        works = (-hazard).exp()
        return cls(works, 1 - works)

    def and_also(
        self,
        other: "Outcome",
        plus: Callable[..., Number] = operator.add,
        times: Callable[..., Number] = operator.mul,
    ) -> "Outcome":
        """The outcome of two independent things that must both work. For logs, pass `logaddexp` and `add`."""
        works, fails, undecided = self
        other_works, other_fails, other_undecided = other
        both_work = times(works, other_works)
        # The first fails, or else it does not and the second fails.
        either_fails = plus(fails, times(plus(works, undecided), other_fails))
        # Neither is known to fail, and at least one is undecided.
        still_undecided = plus(
            times(works, other_undecided), times(undecided, plus(other_works, other_undecided))
        )
        return Outcome(both_work, either_fails, still_undecided)

    @property
    def smaller(self) -> Decimal:
        """The smaller of the chances to work and to fail. A relative error is relative to this."""
        return min(self.works, self.fails)

    @property
    def hazard(self) -> Decimal:
        """-log(works), which adds up over independent requirements."""
        if self.fails < _TINY:
            return self.fails
        # The smaller chance is the one that has its digits.
        works = 1 - self.fails if self.fails < self.works else self.works
        return -works.ln()

    def floats(self) -> tuple[float, float, float, float]:
        """The chances to work and to fail, and then their logs.

        The larger is 1 minus the smaller, so this is for an outcome with nothing undecided.
        """
        smaller = self.smaller
        small = float(smaller)
        log_small = math.log(small) if small > _LEAST_SAFE_FLOAT else float(smaller.ln())
        large = float(1 - smaller)
        log_large = math.log1p(-small) + 0.0  # the sum turns -0.0 into 0.0
        if self.works <= self.fails:
            return small, large, log_small, log_large
        return large, small, log_large, log_small


WORKS = Outcome(ONE, ZERO)
FAILS = Outcome(ZERO, ONE)
ALWAYS = Outcome(1, 0)  # WORKS in integers, which mix with every kind of number


def all_of(outcomes: Iterable[Outcome], first: Outcome = ALWAYS) -> Outcome:
    """The outcome of independent things that must all work, `first` among them."""
    return functools.reduce(Outcome.and_also, outcomes, first)
