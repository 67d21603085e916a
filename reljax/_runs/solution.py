"""What a driver has found out about a problem: its estimate, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.parts import Problem


class Solution(NamedTuple):
    problem: Problem
    estimate: Estimate
    methods: frozenset[str]  # whose answers it is made of


class Gradient(NamedTuple):
    """The unreliability's derivatives in the (parts,) probabilities `p`, and their errors.

    Both are divided by exp(`log_scale`).
    """

    p: np.ndarray
    value: np.ndarray
    error: np.ndarray
    log_scale: float
    converged: bool = True

    def shortfall(self, estimate: Estimate, rtol: float) -> float:
        """How many times too large the errors are.

        Criticalities must be within `rtol`, and within ten times `rtol` of the largest one.
        """
        weight = self.p if self.p.any() else 1
        error, largest = ((x * weight).max(initial=0) for x in (self.error, self.value))
        unreliability = math.exp(min(estimate.log_unreliability - self.log_scale, 700))
        allowed = rtol * min(10 * largest, unreliability or math.inf)
        return float(error / allowed) if allowed > 0 else math.inf if error else 0.0
