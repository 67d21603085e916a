"""The masses of a search's states: for each, the total probability of the histories that lead to it.

A search only multiplies masses and adds them, so the same transitions can carry any kind of number. Here are
floats, for an answer, and exact objects, for the reliability polynomial. `tape.Slots` records the operations
for a plan, and `threshold` has floats of its own for very long sums.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Protocol, Self

import numpy as np

from reljax._structure.frontier.states import CONNECTED, FAILED, FIRST_STATE
from reljax._types import ArrayLike, Number

_LEAST_PLAIN = 2.0**-500  # the product of two floats above it is still a normal one
_EXPONENT_OF_ZERO = -(1 << 60)
_LOWEST_SHIFT = -1000  # a term so many binary places down cannot reach the last digit of its sum
_EXPONENT_BIAS = 1023  # of a float64
_MANTISSA_BITS = 52


class Masses(Protocol):
    """A vector of masses, in one kind of number."""

    def like(self, numbers: Sequence[Number]) -> Self:
        """Masses of this kind with these values."""

    def total(self) -> Number:
        """Their sum."""

    def take(self, index: np.ndarray) -> Self:
        """Those at these positions."""

    def push(self, other: Self, target: np.ndarray, count: int) -> tuple[Self, Number, Number]:
        """Send each product other[j] * self[i] to target[j, i], and add up what arrives.

        Returns the masses of the `count` new states, the mass that failed, and the mass that connected.
        """


class FloatMasses:
    """Masses in float64, which come in and go out as decimals.

    Each is `value` * 2^`exponent`, and both are (states,). The exponents are None until some value nears
    underflow, since plain floats are faster.
    """

    def __init__(self, value: ArrayLike = (), exponent: np.ndarray | None = None) -> None:
        self.value = np.asarray(value, float)
        self.exponent = exponent

    def like(self, numbers: Sequence[Number]) -> "FloatMasses":
        values = [float(number) for number in numbers]
        if all(value > _LEAST_PLAIN or not number for value, number in zip(values, numbers, strict=True)):
            return FloatMasses(np.array(values))
        # A decimal may lie below every float, so its power of 2 is taken out before it is converted.
        exponents = [int(Decimal(number).adjusted() * math.log2(10)) for number in numbers]
        scaled = [float(number / Decimal(2) ** own) for number, own in zip(numbers, exponents, strict=True)]
        return FloatMasses(np.array(scaled), np.array(exponents))

    def total(self) -> Decimal:
        """NumPy adds pairwise, so even a long sum is rounded only a few times."""
        if self.exponent is None or not len(self.value):
            return Decimal(float(self.value.sum()))
        mantissa, exponent = self._normalised()
        if not mantissa.any():
            return Decimal(0)
        top = int(exponent.max())
        return Decimal(float(_shifted_down(mantissa, exponent - top).sum())) * Decimal(2) ** top

    def take(self, index: np.ndarray) -> "FloatMasses":
        return FloatMasses(self.value[index], None if self.exponent is None else self.exponent[index])

    def log2(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log2(self.value) + (0 if self.exponent is None else self.exponent)

    def ranking(self) -> np.ndarray:
        """Numbers in the same order as the masses."""
        return self.value if self.exponent is None else self.log2()

    def times(self, factors: np.ndarray) -> "FloatMasses":
        return FloatMasses(self.value * factors, self.exponent)

    def push(
        self, other: "FloatMasses", target: np.ndarray, count: int
    ) -> tuple["FloatMasses", Decimal, Decimal]:
        target = target.ravel()
        if self._is_plain() and other._is_plain():
            terms = FloatMasses(np.multiply.outer(other.value, self.value).ravel())
        else:
            terms = self._products_with_exponents(other)
        states = terms._sums_by_state(target, count)

        # The two ends collect many terms, whose smallest a running sum would round away.
        ended = np.flatnonzero(target < FIRST_STATE)
        failed = terms.take(ended[target[ended] == FAILED]).total()
        connected = terms.take(ended[target[ended] == CONNECTED]).total()
        return states, failed, connected

    def _products_with_exponents(self, other: "FloatMasses") -> "FloatMasses":
        their_mantissa, their_exponent = other._normalised()
        mantissa, exponent = self._normalised()
        exponents = np.maximum(np.add.outer(their_exponent, exponent).ravel(), _EXPONENT_OF_ZERO)
        return FloatMasses(np.multiply.outer(their_mantissa, mantissa).ravel(), exponents)

    def _sums_by_state(self, target: np.ndarray, count: int) -> "FloatMasses":
        """The masses of `count` states, if each of these terms goes to its `target`."""
        num_targets = FIRST_STATE + count
        if self.exponent is None:
            return FloatMasses(np.bincount(target, self.value, num_targets)[FIRST_STATE:])
        # Each sum takes the largest exponent among its terms.
        top = np.full(num_targets, _EXPONENT_OF_ZERO)
        np.maximum.at(top, target, self.exponent)
        sums = np.bincount(target, _shifted_down(self.value, self.exponent - top[target]), num_targets)
        return FloatMasses(sums[FIRST_STATE:], top[FIRST_STATE:])

    def _is_plain(self) -> bool:
        """Whether these masses can be multiplied as plain floats, with no risk of underflow."""
        if self.exponent is not None:
            return False
        # Zeros are harmless, but to leave them out is slower, and so is tried second.
        if self.value.min(initial=1) > _LEAST_PLAIN:
            return True
        return self.value.min(initial=1, where=self.value > 0) > _LEAST_PLAIN

    def _normalised(self) -> tuple[np.ndarray, np.ndarray]:
        """Mantissas that are 0 or in [1/2, 1), and their exponents."""
        mantissa, shift = np.frexp(self.value)
        exponent = shift.astype(np.int64) + (0 if self.exponent is None else self.exponent)
        return mantissa, np.where(mantissa > 0, exponent, _EXPONENT_OF_ZERO)


def _shifted_down(value: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """value * 2^shift, for shift <= 0. The power is made by writing the exponent's bits of a float."""
    return value * ((np.maximum(shift, _LOWEST_SHIFT) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)


class Objects:
    """Masses that are exact Python objects, such as polynomials with integer coefficients.

    Exact numbers lose nothing by subtraction, so the mass that fails is not added up, and is given as 0.
    """

    def __init__(self, value: ArrayLike = ()) -> None:
        self.value = np.asarray(value, object)

    def like(self, numbers: Sequence[Number]) -> "Objects":
        # They go in one by one, or NumPy would take a polynomial for a sequence of its coefficients.
        value = np.empty(len(numbers), object)
        for i, number in enumerate(numbers):
            value[i] = number
        return Objects(value)

    def total(self) -> Number:
        return self.value.sum()

    def take(self, index: np.ndarray) -> "Objects":
        return Objects(self.value[index])

    def push(self, other: "Objects", target: np.ndarray, count: int) -> tuple["Objects", Number, Number]:
        sums = np.zeros(FIRST_STATE + count, object)
        for j, row in enumerate(target):
            not_failed = np.flatnonzero(row != FAILED)
            terms = self.value[not_failed]
            if other.value[j] != 1:
                terms = terms * other.value[j : j + 1]
            np.add.at(sums, row[not_failed], terms)
        return Objects(sums[FIRST_STATE:]), 0, sums[CONNECTED]
