"""A pass's kind of answer: each row's chance not to be served, and the derivatives of those chances."""

import math
from typing import NamedTuple

import numpy as np

from reljax._engine.evidence import Best
from reljax._estimate.intervals import STATISTICAL, Intervals
from reljax._estimate.logs import log_complement
from reljax._graph.parts import Parts
from reljax._runs.run import Run

_LARGEST_LOG = 700  # past which `exp` would overflow
LOG_OF_NOTHING = -1e300  # in place of -inf, so that the difference of two such logs is no NaN


class LinkShares(NamedTuple):
    """For each link, p times the derivative of the rows' weighted sum: the risk that is due to that link.

    The arrays are (links,) logs, since links and rows can differ by more than the range of a float. No true
    risk is negative, but a sampled one can be. That is kept apart, so that the sum of many stays unbiased.
    """

    log_positive: np.ndarray
    log_negative: np.ndarray
    log_errors: np.ndarray
    lacks_rows: bool = False  # whether there are rows that no method has worked on

    @classmethod
    @np.errstate(divide="ignore")
    def of(cls, log_unit: float, values: np.ndarray, log_errors: np.ndarray) -> "LinkShares":
        """The `values` are in units of exp(`log_unit`), and the errors are not."""
        positive = np.maximum(values, 0)
        negative = np.maximum(-values, 0)
        return cls(np.log(positive) + log_unit, np.log(negative) + log_unit, log_errors)

    @classmethod
    def nothing(cls, num_links: int) -> "LinkShares":
        """Of no rows."""
        log_zeros = np.full(num_links, -np.inf)
        return cls(log_zeros, log_zeros, log_zeros)

    @classmethod
    def unknown(cls, links: Parts, weight: float) -> "LinkShares":
        """Of rows with that weight in all. At worst, they are all lost whenever a link is down."""
        nothing = cls.nothing(len(links.p))
        if not weight:
            return nothing
        return nothing._replace(log_errors=links.log_p + math.log(weight), lacks_rows=True)

    def plus(self, other: "LinkShares") -> "LinkShares":
        return LinkShares(
            np.logaddexp(self.log_positive, other.log_positive),
            np.logaddexp(self.log_negative, other.log_negative),
            np.logaddexp(self.log_errors, other.log_errors),
            self.lacks_rows or other.lacks_rows,
        )

    def best_of(self, other: "LinkShares") -> "LinkShares":
        """Each link from whichever knows it better."""
        is_taken = other.log_errors <= self.log_errors
        return LinkShares(
            np.where(is_taken, other.log_positive, self.log_positive),
            np.where(is_taken, other.log_negative, self.log_negative),
            np.where(is_taken, other.log_errors, self.log_errors),
            self.lacks_rows and other.lacks_rows,
        )

    @property
    @np.errstate(invalid="ignore")
    def log_values(self) -> np.ndarray:
        """(links,). A negative sum counts as 0, which is nearer to the truth."""
        log_net = self.log_positive + log_complement(self.log_negative - self.log_positive, np)
        return np.where(self.log_positive > self.log_negative, log_net, -np.inf)


def unknown_per_year(count: int) -> np.ndarray:
    """(2, count): no outages known, with an infinite error."""
    return np.tile([[0], [np.inf]], count)


class Served(NamedTuple):
    """What one pass has found. An error is a standard error if it was sampled, and otherwise a bound."""

    chances: Intervals
    per_year: np.ndarray  # (2, rows): how often each row loses service, and the error of that
    shares: LinkShares

    @property
    def is_sampled(self) -> bool:
        return bool(np.any(self.chances.kinds == STATISTICAL))

    def best_of(self, other: "Served") -> "Served":
        has_less_error = other.per_year[1] <= self.per_year[1]
        return Served(
            chances=self.chances.best_of(other.chances),
            per_year=np.where(has_less_error, other.per_year, self.per_year),
            shares=self.shares.best_of(other.shares),
        )


class BestServed(Best[Served]):
    """Each number from the run that knows it best. A row is precise within `rtol`, or within `atol`."""

    def __init__(self, unknown: Served, rtol: float, atol: float) -> None:
        super().__init__(unknown)
        self.rtol = rtol
        self.atol = atol
        # They are kept apart, so that a row's bounds still check its samples after one has proved tighter.
        self._certified = unknown
        self._sampled = unknown

    def take(self, run: Run[Served], answer: Served) -> None:
        self.latest[run] = answer
        if answer.is_sampled:
            self._sampled = self._sampled.best_of(answer)
        else:
            self._certified = self._certified.best_of(answer)
        self.answer = self._certified.best_of(self._sampled)
        # If no row is sampled, the result calls every error a bound. So no derivative may be sampled either.
        if not self.answer.is_sampled:
            self.answer = self._certified

    def short_rows(self) -> np.ndarray:
        """(rows,): the mask of those that are not yet precise."""
        return self.answer.chances.log_shortfalls(self.rtol, self.atol) > 0

    def log_tolerances(self) -> np.ndarray:
        """(rows,): the half-width that each may have."""
        return self.answer.chances.log_tolerances(self.rtol, self.atol)


def shortfall(answer: Served, rtol: float, atol: float) -> float:
    """How many times too loose the worst row is."""
    return math.exp(min(answer.chances.log_shortfalls(rtol, atol).max(), _LARGEST_LOG))
