"""The result of `outages` and `pairwise`."""

import math
from dataclasses import dataclass

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.model import amounts
from reljax._graph.probabilities import check_shape
from reljax._questions.outages.bad_year import chance_of_downtime_over
from reljax._types import ArrayLike, Value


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

    def chance_over(self, minutes: ArrayLike) -> np.ndarray:
        """Each row's chance to be without service for more than so many minutes in one year.

        It takes the outages as a Poisson stream at `per_year`, with exponential lengths whose mean is
        `minutes_a_year / per_year`. That fails if a row's ways to fail have very unlike repair times, or if
        it is down for much of the time. The errors of those two fields are not carried over.

        Parameters
        ----------
        minutes : float or (rows,) array
            The limit. Five nines allow 5.256.

        Returns
        -------
        (rows,) float
            1 for a row that is never served, 0 for one that is never lost, and NaN for one that is unknown.
            No row is over a limit of a year or more. A chance under 1e-40 may come out as 0.

        Raises
        ------
        ValueError
            If `per_year` is None, or a limit is negative.

        Examples
        --------
        >>> import reljax as rj
        >>> line = rj.from_edges([("plant", "town")])
        >>> found = rj.outages(line, 3.5 / 525_600, sources=["plant"], repair_hours=6)
        >>> found.chance_over(5.256).round(4).tolist()
        [0.0, 0.0095]
        """
        if self.per_year is None:
            raise ValueError(
                "chance_over needs per_year, which takes a repair time for every part that can fail, and a "
                "monotone criterion; give repair_hours, node_repair_hours, and each group its repair_hours"
            )
        limits = amounts(minutes, "minutes")
        check_shape(limits.shape, {len(self.labels)}, "minutes", "row")
        limits = np.broadcast_to(limits, len(self.labels))
        return chance_of_downtime_over(limits, self.minutes_a_year, self.per_year)

    def __repr__(self) -> str:
        done = "" if np.all(self.estimate.converged) else ", converged=False"
        low, high = self.unserved_interval
        unserved = f" in [{low:.6g}, {high:.6g}]" if math.isnan(self.unserved) else f"={self.unserved:.6g}"
        size = f"{len(self.labels)} rows, unserved{unserved}"
        return f"Outages({size}, kind={self.estimate.kind!r}{done})"
