"""The best answer so far, where the answer has a row for each node or pair."""

import math

import numpy as np

from reljax._engine.evidence import Best
from reljax._estimate.served import Served
from reljax._runs.run import Run

_LARGEST_LOG = 700  # past which `exp` would overflow


class BestServed(Best[Served]):
    """Each number from the run that knows it best. A row is precise within `rtol`, or within `atol`."""

    def __init__(self, unknown: Served, rtol: float, atol: float) -> None:
        super().__init__(unknown)
        self.rtol = rtol
        self.atol = atol
        # They are kept apart, so that a row's bounds still check its samples after one has proved tighter.
        self._certified = unknown
        self._sampled = unknown

    def take(self, run: Run[Served], answer: Served) -> None:
        self.latest[run] = answer
        if answer.is_sampled:
            self._sampled = self._sampled.best_of(answer)
        else:
            self._certified = self._certified.best_of(answer)
        self.answer = self._certified.best_of(self._sampled)
        # If no row is sampled, the result calls every error a bound. So no derivative may be sampled either.
        if not self.answer.is_sampled:
            self.answer = self._certified

    def short_rows(self) -> np.ndarray:
        """(rows,): the mask of those that are not yet precise."""
        return self.answer.chances.log_shortfalls(self.rtol, self.atol) > 0

    def log_tolerances(self) -> np.ndarray:
        """(rows,): the half-width that each may have."""
        return self.answer.chances.log_tolerances(self.rtol, self.atol)


def shortfall(answer: Served, rtol: float, atol: float) -> float:
    """How many times too loose the worst row is."""
    return math.exp(min(answer.chances.log_shortfalls(rtol, atol).max(), _LARGEST_LOG))
