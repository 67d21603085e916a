"""The result of `outages` and `pairwise`."""

import math
from dataclasses import dataclass

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._types import Value


@dataclass(frozen=True, eq=False, repr=False)
class Outages:
    """Who loses service: a row for each node, or for each pair.

    An error is a standard error if the number was sampled, a bound if it was certified, and 0 if it is exact.
    After a run that stopped short, `minutes_a_year`, `per_year`, `unserved` and `link_share` are NaN where
    they are unknown. The intervals and the errors still hold.

    Attributes
    ----------
    labels : tuple
        Each row's node, or its pair of nodes.
    estimate : Estimate
        With a leading axis. `unreliability` is the chance that a row is not served, and is exactly 1, with a
        `log_reliability` of -inf, where there is no path. `converged` is by row, and `kind` is the weakest.
    demand : (rows,) float
    minutes_a_year : (rows,) float
        Without service.
    per_year, per_year_error : (rows,) float or None
        How often service is lost. None unless every part that can fail has a repair time, and the criterion
        is monotone.
    unserved : float
        The expected share of the demand that is not served.
    unserved_interval : (low, high)
    link_share, link_share_error : (num_edges,) float
        Each link's criticality: the share of `unserved` that would go if it never failed.
    """

    labels: tuple[Value, ...]
    estimate: Estimate
    demand: np.ndarray
    minutes_a_year: np.ndarray
    per_year: np.ndarray | None
    per_year_error: np.ndarray | None
    unserved: float
    unserved_interval: tuple[float, float]
    link_share: np.ndarray
    link_share_error: np.ndarray

    def __repr__(self) -> str:
        done = "" if np.all(self.estimate.converged) else ", converged=False"
        low, high = self.unserved_interval
        unserved = f" in [{low:.6g}, {high:.6g}]" if math.isnan(self.unserved) else f"={self.unserved:.6g}"
        size = f"{len(self.labels)} rows, unserved{unserved}"
        return f"Outages({size}, kind={self.estimate.kind!r}{done})"
