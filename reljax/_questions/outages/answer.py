"""A pass's kind of answer: each row's chance not to be served, and the derivatives of those chances."""

import math
from typing import NamedTuple

import numpy as np

from reljax._engine.evidence import Best
from reljax._estimate.intervals import Intervals
from reljax._runs.run import Run

# Logs past which `exp` would overflow, with room for a product.
LARGEST_LOG_FACTOR = 600
_LARGEST_LOG = 700
LOG_OF_NOTHING = -1e300  # in place of -inf, so that the difference of two such logs is no NaN


class LinkShares(NamedTuple):
    """For each link, p times the derivative of the rows' weighted sum: the risk that is due to that link.

    `values` and `errors` are (links,), in units of exp(`log_unit`), so that they do not underflow.
    """

    log_unit: float
    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def nothing(cls, num_links: int) -> "LinkShares":
        """Of no rows."""
        return cls(LOG_OF_NOTHING, np.zeros(num_links), np.zeros(num_links))

    @classmethod
    def unknown(cls, num_links: int, weight: float) -> "LinkShares":
        """Of rows with that weight in all."""
        return cls(0.0, np.zeros(num_links), np.full(num_links, weight))

    def over(self, log_unit: float) -> "LinkShares":
        """The same, in another unit."""
        factor = math.exp(min(self.log_unit - log_unit, LARGEST_LOG_FACTOR))
        return LinkShares(log_unit, factor * self.values, factor * self.errors)

    def plus(self, other: "LinkShares") -> "LinkShares":
        log_unit = max(self.log_unit, other.log_unit)
        own = self.over(log_unit)
        theirs = other.over(log_unit)
        return LinkShares(log_unit, own.values + theirs.values, own.errors + theirs.errors)

    @property
    def log_error(self) -> float:
        """Of the link that is known worst."""
        worst = self.errors.max(initial=0)
        return self.log_unit + math.log(worst) if worst else -math.inf


def unknown_per_year(count: int) -> np.ndarray:
    """(2, count): no outages known, with an infinite error."""
    return np.tile([[0], [np.inf]], count)


class Served(NamedTuple):
    """What one pass has found. An error is a standard error if it was sampled, and otherwise a bound."""

    chances: Intervals
    per_year: np.ndarray  # (2, rows): how often each row loses service, and the error of that
    shares: LinkShares


class BestServed(Best[Served]):
    """Each number from the run that knows it best. A row is precise within `rtol`, or within `atol`."""

    def __init__(self, unknown: Served, rtol: float, atol: float) -> None:
        super().__init__(unknown)
        self.rtol = rtol
        self.atol = atol

    def take(self, run: Run[Served], answer: Served) -> None:
        self.latest[run] = answer
        old = self.answer
        has_less_error = answer.per_year[1] <= old.per_year[1]
        self.answer = Served(
            chances=old.chances.best_of(answer.chances),
            per_year=np.where(has_less_error, answer.per_year, old.per_year),
            shares=min(answer.shares, old.shares, key=lambda shares: shares.log_error),
        )

    def short_rows(self) -> np.ndarray:
        """(rows,): the mask of those that are not yet precise."""
        return self.answer.chances.log_shortfalls(self.rtol, self.atol) > 0

    def log_tolerances(self) -> np.ndarray:
        """(rows,): the half-width that each may have."""
        return self.answer.chances.log_tolerances(self.rtol, self.atol)


def shortfall(answer: Served, rtol: float, atol: float) -> float:
    """How many times too loose the worst row is."""
    return math.exp(min(answer.chances.log_shortfalls(rtol, atol).max(), _LARGEST_LOG))
