"""A weight for each state of a search. The same transitions carry floats, polynomials or tape slots."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Protocol, Self

import numpy as np

from reljax._structure.frontier.steps import CONNECTED, FAILED, FIRST_STATE
from reljax._types import ArrayLike, Number


class Masses(Protocol):
    def like(self, numbers: Sequence[Number]) -> Self:
        """Masses of this kind with these values."""

    def total(self) -> Number: ...

    def take(self, index: np.ndarray) -> Self: ...

    def push(self, other: Self, target: np.ndarray, count: int) -> tuple[Self, Number, Number]:
        """Add other[j] * self[i] to target[j, i]. Returns `count` states, then what failed and connected."""


_SAFE = 2.0**-500  # the product of two such floats is still a normal one
_NO_EXPONENT = -(1 << 60)


class Floats:
    """value * 2^exponent, for `Decimal` numbers. Exponents appear once a value nears underflow."""

    def __init__(self, value: ArrayLike = (), exponent: np.ndarray | None = None) -> None:
        self.value, self.exponent = np.asarray(value, float), exponent

    def like(self, numbers: Sequence[Number]) -> "Floats":
        values = [float(number) for number in numbers]
        if all(value > _SAFE or not number for value, number in zip(values, numbers, strict=True)):
            return Floats(np.array(values))
        exponents = [int(Decimal(number).adjusted() * math.log2(10)) for number in numbers]
        scaled = [float(number / Decimal(2) ** e) for number, e in zip(numbers, exponents, strict=True)]
        return Floats(np.array(scaled), np.array(exponents))

    def total(self) -> Decimal:
        if self.exponent is None or not len(self.value):
            return Decimal(float(self.value.sum()))  # NumPy sums pairwise
        value, exponent = self._wide()
        top = int(exponent.max())
        total = Decimal(float(_shifted(value, exponent - top).sum()))
        return total * Decimal(2) ** top if value.any() else Decimal(0)

    def take(self, index: np.ndarray) -> "Floats":
        return Floats(self.value[index], None if self.exponent is None else self.exponent[index])

    def log2(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log2(self.value) + (0 if self.exponent is None else self.exponent)

    def ranking(self) -> np.ndarray:
        """Numbers in the same order as the masses."""
        return self.value if self.exponent is None else self.log2()

    def times(self, factors: np.ndarray) -> "Floats":
        return Floats(self.value * factors, self.exponent)

    def push(self, other: "Floats", target: np.ndarray, count: int) -> tuple["Floats", Decimal, Decimal]:
        target, bins = target.ravel(), count + FIRST_STATE
        if self._is_plain() and other._is_plain():
            terms = Floats(np.multiply.outer(other.value, self.value).ravel())
            result = Floats(np.bincount(target, terms.value, bins)[FIRST_STATE:])
        else:
            (a, a_exponent), (b, b_exponent) = other._wide(), self._wide()
            exponent = np.maximum(np.add.outer(a_exponent, b_exponent).ravel(), _NO_EXPONENT)
            terms, top = Floats(np.multiply.outer(a, b).ravel(), exponent), np.full(bins, _NO_EXPONENT)
            np.maximum.at(top, target, exponent)
            sums = np.bincount(target, _shifted(terms.value, exponent - top[target]), bins)
            result = Floats(sums[FIRST_STATE:], top[FIRST_STATE:])
        # The two ends collect many terms, which a running sum would round away.
        ends = np.flatnonzero(target < FIRST_STATE)
        failed, connected = (terms.take(ends[target[ends] == end]).total() for end in (FAILED, CONNECTED))
        return result, failed, connected

    def _is_plain(self) -> bool:
        return self.exponent is None and (
            self.value.min(initial=1) > _SAFE or self.value.min(initial=1, where=self.value > 0) > _SAFE
        )

    def _wide(self) -> tuple[np.ndarray, np.ndarray]:
        value, shift = np.frexp(self.value)
        exponent = shift.astype(np.int64) + (0 if self.exponent is None else self.exponent)
        return value, np.where(value > 0, exponent, _NO_EXPONENT)


def _shifted(value: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """value * 2^shift for shift <= 0. Below 2^-1000 a term cannot reach the last digit of its sum."""
    return value * ((np.maximum(shift, -1000) + 1023) << 52).view(np.float64)


class Objects:
    """Exact numbers, such as polynomials with integer coefficients. What failed is not added up."""

    def __init__(self, value: ArrayLike = ()) -> None:
        self.value = np.asarray(value, object)

    def like(self, numbers: Sequence[Number]) -> "Objects":
        value = np.empty(len(numbers), object)
        for i, number in enumerate(numbers):
            value[i] = number
        return Objects(value)

    def total(self) -> Number:
        return self.value.sum()

    def take(self, index: np.ndarray) -> "Objects":
        return Objects(self.value[index])

    def push(self, other: "Objects", target: np.ndarray, count: int) -> tuple["Objects", Number, Number]:
        sums = np.zeros(count + FIRST_STATE, object)
        for j, row in enumerate(target):
            alive = np.flatnonzero(row != FAILED)
            terms = self.value[alive] if other.value[j] == 1 else self.value[alive] * other.value[j : j + 1]
            np.add.at(sums, row[alive], terms)
        return Objects(sums[FIRST_STATE:]), 0, sums[CONNECTED]
