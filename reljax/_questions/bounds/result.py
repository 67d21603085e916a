"""`Bounds`, the result of `bounds`, which is a pytree."""

import operator
from dataclasses import dataclass, field
from fractions import Fraction

import jax
import numpy as np

from reljax._graph.parts import Tails
from reljax._questions.polynomial.bernstein import Signed, bernstein
from reljax._questions.polynomial.result import Polynomial
from reljax._questions.polynomial.vectors import binomials

# The points of the grids on which `max_gap` looks. The first covers [0, 1] finely, so as to find the highest
# peak, and each of the others covers only the two cells beside the best point of the last.
_GRID_POINTS = 1001, 41, 41, 41


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Two polynomials between which the reliability lies at every `p_fail`.

    Attributes
    ----------
    lower, upper : Polynomial
        So `lower(p).unreliability` is the upper bound on the unreliability. Each evaluates its own
        polynomial exactly, and says nothing of the distance to the truth.
    proved : bool
        False for "bcn", which may be wrong.
    """

    lower: Polynomial
    upper: Polynomial
    proved: bool = field(metadata={"static": True})

    @property
    def method(self) -> str:
        return self.lower.method

    def _gap_counts(self) -> list[int]:
        """The counts of the polynomial upper - lower, which the subtraction leaves exact."""
        return list(map(operator.sub, self.upper.counts or (), self.lower.counts or ()))

    @property
    def average_gap(self) -> float:
        """The integral of upper - lower over p."""
        counts = self._gap_counts()
        m = len(counts) - 1
        # The integral of (1 - p)^t p^(m - t) is 1 / ((m + 1) C(m, t)).
        return float(sum(map(Fraction, counts, binomials(m))) / (m + 1))

    @property
    def max_gap(self) -> float:
        """The maximum of upper - lower over p."""
        counts = Signed.of_integers(self._gap_counts())
        m = len(counts.log) - 1
        low, high = 0.0, 1.0
        for points in _GRID_POINTS:
            grid = np.linspace(low, high, points)
            gaps = [bernstein(counts, m, Tails(p, 1 - p), np).value for p in grid]
            best = int(np.argmax(gaps))
            low = grid[max(best - 1, 0)]
            high = grid[min(best + 1, points - 1)]
        return float(gaps[best])

    def __repr__(self) -> str:
        return f"Bounds(method={self.method!r}, proved={self.proved})"
