"""The `Bounds` pytree."""

import operator
from dataclasses import dataclass, field
from fractions import Fraction

import jax
import numpy as np

from reljax._graph.parts import Tails
from reljax._questions.polynomial.bernstein import bernstein
from reljax._questions.polynomial.forms import binomials
from reljax._questions.polynomial.result import Polynomial, signed_logs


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

    def _gaps(self) -> list[int]:
        return list(map(operator.sub, self.upper.counts or (), self.lower.counts or ()))

    @property
    def average_gap(self) -> float:
        """The integral of upper - lower over p."""
        gaps = self._gaps()
        return float(sum(map(Fraction, gaps, binomials(len(gaps) - 1))) / len(gaps))

    @property
    def max_gap(self) -> float:
        """The maximum of upper - lower over p."""
        terms, low, high, best = signed_logs(self._gaps()), 0.0, 1.0, 0.0
        for points in (1001, 41, 41, 41):
            ps = np.linspace(low, high, points)
            gaps = [bernstein(terms, len(terms.log) - 1, Tails(p, 1 - p), np)[0] for p in ps]
            i = int(np.argmax(gaps))
            low, high, best = ps[max(i - 1, 0)], ps[min(i + 1, points - 1)], float(gaps[i])
        return best

    def __repr__(self) -> str:
        return f"Bounds(method={self.method!r}, proved={self.proved})"
