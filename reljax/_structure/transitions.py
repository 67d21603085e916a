"""A table of transitions as a form in three vectors: the sum of z[target] * y[j] * x[i] over its entries.

To push masses forward, to pull chances back, and to differentiate either, is to leave one of the three open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._types import AnyArray

_FOR_BLAS = 4096  # entries, under which it keeps to one thread
_SMALL = 2048  # entries, which are not worth a copy


class Transitions(NamedTuple):
    """`target` is (len(y), len(x)), or else it lists the entries beside their `j` and `i`."""

    target: np.ndarray
    j: np.ndarray | None = None
    i: np.ndarray | None = None

    def indices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Into z, y and x, for each entry."""
        if self.j is not None and self.i is not None:
            return self.target, self.j, self.i
        rows, columns = self.target.shape
        return self.target.ravel(), np.repeat(np.arange(rows), columns), np.tile(np.arange(columns), rows)

    def contracted(self, vectors: Sequence[AnyArray], out: int, count: int) -> np.ndarray:
        """The (count,) derivative of the form in z, y or x. `vectors[out]` is not read."""
        z, y, x = vectors
        if self.j is not None:
            a, b = (
                vector.take(index)
                for leg, (vector, index) in enumerate(zip(vectors, self, strict=True))
                if leg != out
            )
            return np.bincount(self.indices()[out], a * b, count)
        if out == 0:
            return np.bincount(self.target.ravel(), (y[:, None] * x).ravel(), count)
        if self.target.size < _FOR_BLAS:
            return z.take(self.target).dot(x) if out == 1 else y.dot(z.take(self.target))
        # Not by BLAS, whose threads would cost more than they save.
        return np.einsum("ji,i->j" if out == 1 else "ji,j->i", z.take(self.target), x if out == 1 else y)

    def compact(self) -> "Transitions":
        """In the narrowest integers, for keeping."""
        if self.target.size < _SMALL:
            return self
        return Transitions._make(x if x is None else x.astype(np.min_scalar_type(x.max())) for x in self)
