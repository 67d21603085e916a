"""The chance that one year's downtime is over a limit, from the mean downtime and the number of outages.

Let outages begin as a Poisson stream, n a year, and last an exponential time of mean d. Laid end to end,
their ends are a Poisson stream too, of which K ~ Poisson(t / d) fall within a limit t. So the year's
N ~ Poisson(n) outages last longer than t just if N > K. The chance of that is the sum over k of
P(K = k) P(N > k), which is the distribution function, at 2n, of a noncentral chi-square with two degrees of
freedom and noncentrality 2t / d. All its terms are positive, so a small chance keeps its digits.
"""

import numpy as np

from reljax._graph.rates import MINUTES_A_YEAR

# By Chernoff's bound, the less likely outcome has a chance of at most exp(-(sqrt(n) - sqrt(t / d))^2). Past
# this gap between the roots that is under the least float, and the series need not be summed.
_DECISIVE_GAP = 28


def chance_of_downtime_over(limits: np.ndarray, mean_minutes: np.ndarray, per_year: np.ndarray) -> np.ndarray:
    """All are (rows,), and the limits are in minutes. NaN stands for what is unknown."""
    from scipy.stats import ncx2  # which is slow to import

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends_within_limit = per_year * (limits / mean_minutes)
        gaps = np.sqrt(per_year) - np.sqrt(ends_within_limit)

    # A row that is down at times, but of which no outage was seen to begin, stays unknown.
    chances = np.full(len(limits), np.nan)
    has_outages = per_year > 0
    is_open = has_outages & (np.abs(gaps) <= _DECISIVE_GAP)
    chances[is_open] = ncx2.cdf(2 * per_year[is_open], 2, 2 * ends_within_limit[is_open])
    chances[has_outages & (gaps > _DECISIVE_GAP)] = 1
    chances[has_outages & (gaps < -_DECISIVE_GAP)] = 0

    # These hold whatever the outages are like.
    chances[mean_minutes >= MINUTES_A_YEAR] = 1
    chances[(mean_minutes == 0) | (limits >= MINUTES_A_YEAR)] = 0
    return chances
