"""The result of `outage_size`."""

import math
from dataclasses import dataclass

import numpy as np

from reljax._estimate.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class OutageSize:
    """How large outages get: a row for each threshold.

    An error is a standard error if the number was sampled, a bound if it was certified, and 0 if it is exact.
    After a run that stopped short, `mean` and `per_year` are NaN where they are unknown.

    Attributes
    ----------
    thresholds : (rows,) float
        Shares of the demand.
    estimate : Estimate
        With a leading axis. `unreliability` is the chance to lose more than a threshold. Under `Flow`, that
        of the threshold 0 is the loss-of-load probability. `converged` is by row, and `kind` is the weakest.
    per_year, per_year_error : (rows,) float or None
        How often the loss rises past each threshold. None unless every part that can fail has a repair time,
        and the criterion is monotone.
    mean : float
        The expected share of the demand that is lost.
    mean_interval : (low, high)
    total_demand : float
        Of which those are shares. Times `mean`, it is the expected demand not served.
    converged : bool
        Whether every row and the mean are within `rtol` or `atol`.
    """

    thresholds: np.ndarray
    estimate: Estimate
    per_year: np.ndarray | None
    per_year_error: np.ndarray | None
    mean: float
    mean_interval: tuple[float, float]
    total_demand: float
    converged: bool

    def __repr__(self) -> str:
        done = "" if self.converged else ", converged=False"
        low, high = self.mean_interval
        mean = f" in [{low:.6g}, {high:.6g}]" if math.isnan(self.mean) else f"={self.mean:.6g}"
        return f"OutageSize({len(self.thresholds)} thresholds, mean{mean}, kind={self.estimate.kind!r}{done})"
