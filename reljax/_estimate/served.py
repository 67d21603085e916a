"""An answer with rows: each one's chance not to be served, and the derivatives of those chances."""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.intervals import STATISTICAL, Intervals
from reljax._estimate.logs import log_complement
from reljax._graph.parts import Parts


class Risks(NamedTuple):
    """For each part, p times the derivative of the rows' weighted sum: the risk that is due to that part.

    The arrays are (parts,) logs, since parts and rows can differ by more than the range of a float. Under a
    monotone criterion no true risk is negative, but a sampled one can be. That is kept apart, so that the sum
    of many stays unbiased.
    """

    log_positive: np.ndarray
    log_negative: np.ndarray
    log_errors: np.ndarray
    lacks_rows: bool = False  # whether there are rows that no method has worked on

    @classmethod
    @np.errstate(divide="ignore")
    def of(cls, log_unit: float, values: np.ndarray, log_errors: np.ndarray) -> "Risks":
        """The `values` are in units of exp(`log_unit`), and the errors are not."""
        positive = np.maximum(values, 0)
        negative = np.maximum(-values, 0)
        return cls(np.log(positive) + log_unit, np.log(negative) + log_unit, log_errors)

    @classmethod
    def nothing(cls, num_parts: int) -> "Risks":
        """Of no rows."""
        log_zeros = np.full(num_parts, -np.inf)
        return cls(log_zeros, log_zeros, log_zeros)

    @classmethod
    def unknown(cls, parts: Parts, weight: float) -> "Risks":
        """Of rows with that weight in all. At worst, they are all lost whenever a part is down."""
        nothing = cls.nothing(len(parts.p))
        if not weight:
            return nothing
        return nothing._replace(log_errors=parts.log_p + math.log(weight), lacks_rows=True)

    def plus(self, other: "Risks") -> "Risks":
        return Risks(
            np.logaddexp(self.log_positive, other.log_positive),
            np.logaddexp(self.log_negative, other.log_negative),
            np.logaddexp(self.log_errors, other.log_errors),
            self.lacks_rows or other.lacks_rows,
        )

    def best_of(self, other: "Risks") -> "Risks":
        """Each part from whichever knows it better."""
        is_taken = other.log_errors <= self.log_errors
        return Risks(
            np.where(is_taken, other.log_positive, self.log_positive),
            np.where(is_taken, other.log_negative, self.log_negative),
            np.where(is_taken, other.log_errors, self.log_errors),
            self.lacks_rows and other.lacks_rows,
        )

    @property
    @np.errstate(invalid="ignore", over="ignore")
    def log_values(self) -> np.ndarray:
        """(parts,). A negative sum counts as 0, which is nearer to the truth."""
        log_net = self.log_positive + log_complement(self.log_negative - self.log_positive, np)
        return np.where(self.log_positive > self.log_negative, log_net, -np.inf)

    @property
    def log_sizes(self) -> np.ndarray:
        """(parts,): of the sums without their signs, where a true one can be negative."""
        opposite = self._replace(log_positive=self.log_negative, log_negative=self.log_positive)
        return np.maximum(self.log_values, opposite.log_values)

    def at(self, parts: slice) -> "Risks":
        return Risks(
            self.log_positive[parts], self.log_negative[parts], self.log_errors[parts], self.lacks_rows
        )


def unknown_per_year(count: int) -> np.ndarray:
    """(2, count): no outages known, with an infinite error."""
    return np.tile([[0], [np.inf]], count)


class Served(NamedTuple):
    """What is known of some rows. An error is a standard error if it was sampled, and otherwise a bound."""

    chances: Intervals
    per_year: np.ndarray  # (2, rows): how often each row loses service, and the error of that
    shares: Risks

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
