"""Sums of very many terms in 32-bit floats, by Kahan's compensated summation.

A run can have 2^27 chunks. A plain float32 sum of a number from each stops growing after about 2^24 of them,
and a 32-bit count of their trials wraps round. Wider types may be turned off, or missing from the device. So
a sum is held as two floats, of which the second is what rounding has taken from the first. In float32, counts
are then exact up to 2^47.

>>> total = LongSum.zeros((), jnp.float32).plus(jnp.float32(2**24)).plus(jnp.float32(1))
>>> int(total.rounded), int(total.remainder)
(16777216, 1)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reljax._types import DType, Namespace, PyTree


class LongSum(NamedTuple):
    """Sums, each of which is `rounded` + `remainder`. Those two are arrays, or pytrees of one structure."""

    rounded: PyTree
    remainder: PyTree

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...], dtype: DType) -> "LongSum":
        return cls(jnp.zeros(shape, dtype), jnp.zeros(shape, dtype))

    def plus(self, term: PyTree) -> "LongSum":
        """With one more term, which is small beside a long sum."""
        owed = jax.tree.map(jnp.add, term, self.remainder)
        rounded = jax.tree.map(jnp.add, self.rounded, owed)
        return LongSum(rounded, jax.tree.map(_lost_in_adding, self.rounded, owed, rounded))

    def merge(self, other: "LongSum", xp: Namespace) -> "LongSum":
        """The sum of two, as `Span.spread` needs it of a tally."""
        rounded = jax.tree.map(xp.add, self.rounded, other.rounded)
        lost = jax.tree.map(_lost_in_adding, self.rounded, other.rounded, rounded)
        remainders = jax.tree.map(xp.add, self.remainder, other.remainder)
        return LongSum(rounded, jax.tree.map(xp.add, lost, remainders))

    def total(self, dtype: DType) -> Array:
        """Of one array. A wider `dtype` keeps the digits of the remainder."""
        return self.rounded.astype(dtype) + self.remainder.astype(dtype)


def _lost_in_adding(first: Array, second: Array, rounded: Array) -> Array:
    """Exactly what the `rounded` sum of two floats lacks, by Knuth's two-sum."""
    from_second = rounded - first
    return (first - (rounded - from_second)) + (second - from_second)
