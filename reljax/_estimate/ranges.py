"""Ratios of numbers that are known only within intervals, such as a part's share of a risk.

All is done in logs, as the two sides of a ratio may each underflow.
"""

from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import log_complement
from reljax._types import AnyArray


class LogRange(NamedTuple):
    """The logs of a number that is never negative, and of the ends of its interval."""

    value: AnyArray
    low: AnyArray
    high: AnyArray

    @classmethod
    @np.errstate(all="ignore")
    def around(cls, log_value: AnyArray, log_half_width: AnyArray, log_most: AnyArray) -> "LogRange":
        """A value with its half-width, cut to lie between 0 and the most that it can be."""
        # The value is cut first. Otherwise both ends could be cut to one point, which would claim certainty.
        log_value = np.minimum(log_value, log_most)
        log_low = log_value + log_complement(log_half_width - log_value, np)
        log_low = np.where(log_value > log_half_width, log_low, -np.inf)
        log_high = np.minimum(np.logaddexp(log_value, log_half_width), log_most)
        return cls(log_value, log_low, log_high)

    def times(self, log_factor: AnyArray) -> "LogRange":
        return LogRange(self.value + log_factor, self.low + log_factor, self.high + log_factor)

    @np.errstate(invalid="ignore")
    def over(self, below: "LogRange") -> "LogRange":
        """The ratio, in which 0 over anything is 0."""

        def quotient(log_top: AnyArray, log_bottom: AnyArray) -> np.ndarray:
            return np.where(log_top > -np.inf, log_top - log_bottom, -np.inf)

        value = quotient(self.value, below.value)
        return LogRange(value, quotient(self.low, below.high), quotient(self.high, below.low))

    def at_most(self, log_most: AnyArray) -> "LogRange":
        return LogRange(*(np.minimum(log, log_most) for log in self))

    @np.errstate(all="ignore")
    def value_and_error(self) -> tuple[np.ndarray, np.ndarray]:
        """The number itself, and how far from it either end lies at most."""
        value, low, high = map(np.exp, self)
        # An infinite value is infinitely far from any end but its own.
        error = np.where(value < np.inf, np.maximum(high - value, value - low), np.inf)
        return value, np.where(low == high, 0, error)


@np.errstate(all="ignore")
def signed_ratio(
    log_size: np.ndarray, is_negative: np.ndarray, log_half_width: np.ndarray, below: LogRange
) -> tuple[np.ndarray, np.ndarray]:
    """Numbers of either sign over one that is never negative, and how far either end lies at most."""
    sizes, errors = LogRange.around(log_size, log_half_width, np.inf).over(below).value_and_error()
    # The range of a size ends at 0, but that of the number goes on past it.
    errors = np.fmax(errors, np.exp(log_half_width - below.low))
    return np.where(is_negative, -sizes, sizes), errors
