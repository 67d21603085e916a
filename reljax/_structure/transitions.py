"""A table of transitions, which can be followed forward or backward.

The per-node search *joins* the states of two subgraphs into those of their union, and a state's *mass* is its
probability. Such tables are how it records a join, and how a tape replays it.

At a join, state i of one side and state j of the other lead to the state target[j, i]. Give the three sets of
states the vectors x, y and z, and consider the sum of z[target[j, i]] * y[j] * x[i] over the table. Its
derivative in z pushes the masses x and y forward onto the new states. Its derivative in x or in y pulls the
values z back onto one side. So both passes of a search, and their derivatives, are one operation: to
*contract* the table with two of the vectors, and leave the third open.

The three vectors are the table's *legs*, numbered 0 for z, 1 for y and 2 for x.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._types import AnyArray

_Z, _Y, _X = range(3)
_MOST_FOR_BLAS = 4096  # entries. On a larger table BLAS starts threads, which cost more than they save
_LEAST_TO_COMPACT = 2048  # entries. A smaller table is not worth a copy


class Transitions(NamedTuple):
    """A full table, whose `target` is (len(y), len(x)), or three (entries,) arrays that list some pairs."""

    target: np.ndarray
    j: np.ndarray | None = None
    i: np.ndarray | None = None

    def indices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Three (entries,) arrays: each entry's index into z, into y and into x."""
        if self.j is not None and self.i is not None:
            return self.target, self.j, self.i
        rows, columns = self.target.shape
        return self.target.ravel(), np.repeat(np.arange(rows), columns), np.tile(np.arange(columns), rows)

    def contracted(self, vectors: Sequence[AnyArray], out: int, count: int) -> np.ndarray:
        """The (count,) sums onto the leg `out`. `vectors` are z, y and x, and `vectors[out]` is not read."""
        if self.j is not None:
            indices = self.indices()
            first, second = (vectors[leg].take(indices[leg]) for leg in other_legs(out))
            return np.bincount(indices[out], first * second, count)

        z, y, x = vectors
        if out == _Z:
            return np.bincount(self.target.ravel(), (y[:, None] * x).ravel(), count)
        values = z.take(self.target)
        is_small = self.target.size < _MOST_FOR_BLAS
        if out == _Y:
            return values.dot(x) if is_small else np.einsum("ji,i->j", values, x)
        return y.dot(values) if is_small else np.einsum("ji,j->i", values, y)

    def compact(self) -> "Transitions":
        """The same table in the smallest integers that hold it, for keeping."""
        if self.target.size < _LEAST_TO_COMPACT:
            return self
        return Transitions._make(None if array is None else _in_smallest_type(array) for array in self)


def other_legs(leg: int) -> tuple[int, int]:
    """The two legs beside this one, in rising order."""
    return ((_Y, _X), (_Z, _X), (_Z, _Y))[leg]


def _in_smallest_type(indices: np.ndarray) -> np.ndarray:
    return indices.astype(np.min_scalar_type(indices.max()))
