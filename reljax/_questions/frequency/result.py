"""The result of `frequency`."""

from dataclasses import dataclass

from reljax._estimate.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Frequency:
    """How often the terminals lose their connection, and for how long.

    Attributes
    ----------
    per_year : float
        The long-run number of outages in a year. It is NaN if the run found only an upper limit.
    per_year_interval : (low, high)
    mean_outage_hours : float
        The hours down in a year, over `per_year`. It is 0 if there are none, and infinite if they never end.
        It is NaN if either of the two is unknown.
    estimate : Estimate
        The unreliability. Its `converged` speaks for `per_year` too, and its `kind` is "statistical" if
        that was sampled.
    """

    per_year: float
    per_year_interval: tuple[float, float]
    mean_outage_hours: float
    estimate: Estimate
