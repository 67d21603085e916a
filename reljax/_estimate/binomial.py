"""Counts of failed and working trials, and a confidence interval for the chance of each.

Clopper and Pearson's interval has guaranteed coverage, but it needs the incomplete beta function, which
float32 cannot evaluate for a billion trials. So this uses a bound of Zubkov and Serov (2013) on the binomial
distribution. If X counts the hits in n trials with chance p, and p is above (k + 1) / n, then

    P(X <= k) <= Phi(-sqrt(2 n KL((k + 1) / n, p))),

where Phi is the normal distribution function and KL the Kullback-Leibler divergence. Setting the right side
to the tail's probability, and solving for p, gives an upper limit after k hits. It lies outside Clopper and
Pearson's by at most one count, so it keeps their guarantee. The lower limit for one outcome is the complement
of the upper limit for the other.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Summary
from reljax._types import AnyArray, Namespace

TRUSTED_COUNT = 10  # fewer of the rarer outcome leave the interval valid, but the standard error crude
_NEWTON_STEPS = 6  # a fixed number, so that compiled code needs no loop
_SMALL_SHIFT = 0.03  # in log-odds; under it the divergence loses digits to cancellation, and its series not


class Counts(NamedTuple):
    """A tally of independent trials. The counts are floats: scalars, or (rows,) for many events at once."""

    failures: AnyArray
    successes: AnyArray

    def merge(self, other: "Counts", xp: Namespace) -> "Counts":
        return Counts(self.failures + other.failures, self.successes + other.successes)

    def log_unit(self, xp: Namespace) -> AnyArray:
        """The log of the probability that one more trial of either outcome stands for."""
        return -xp.log(xp.maximum(self.failures + self.successes, 1))

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        """Both probabilities with their intervals. With rows, the logs are (3, rows)."""
        # Both outcomes are treated at once, along a leading axis. Reversing it gives the other outcome.
        counts = xp.stack([self.failures, self.successes])
        total = counts.sum(axis=0)
        rarer = counts.min(axis=0)
        with np.errstate(all="ignore"):
            # The share of the commoner outcome comes from the rarer, or its log would round to 0.
            log_share = xp.where(counts > rarer, xp.log1p(-rarer / total), xp.log(counts / total))
            log_high, log_high_complement = _upper_limit(counts, counts[::-1], (1 - confidence) / 2, xp)
            log_low = log_high_complement[::-1]
            logs = xp.stack([log_share, log_low, log_high], axis=1)
            return Summary(
                log_reliability=logs[1],
                log_unreliability=logs[0],
                rel_error=xp.sqrt((1 - rarer / total) / rarer),
                trusted=rarer >= TRUSTED_COUNT,
            )


def _upper_limit(hits: AnyArray, misses: AnyArray, tail: float, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """The logs of an upper limit for the chance of a hit, and of its complement.

    The limit is too low with a probability of at most `tail`.
    """
    n = hits + misses
    # The bound is about (k + 1) / n, so one miss is counted as a hit.
    log_odds = _log_odds_limit(hits + 1, xp.maximum(misses - 1, 1), n, tail, xp)
    log_limit = -xp.logaddexp(0, -log_odds)
    log_complement = -xp.logaddexp(0, log_odds)

    # At the extremes, Clopper and Pearson's own limit p has a closed form. With no hit, (1 - p)^n = tail.
    # With one miss, p^n = 1 - tail. With no miss, p = 1.
    log_q_of_no_hit = math.log(tail) / n
    log_p_of_one_miss = math.log1p(-tail) / n
    extremes = (
        (hits == 0, xp.log(-xp.expm1(log_q_of_no_hit)), log_q_of_no_hit),
        (misses == 1, log_p_of_one_miss, xp.log(-xp.expm1(log_p_of_one_miss))),
        (misses == 0, 0, -xp.inf),
    )
    for applies, log_p, log_q in extremes:
        log_limit = xp.where(applies, log_p, log_limit)
        log_complement = xp.where(applies, log_q, log_complement)
    return log_limit, log_complement


def _log_odds_limit(hits: AnyArray, misses: AnyArray, n: AnyArray, tail: float, xp: Namespace) -> AnyArray:
    """The log-odds of the p above hits / n at which sqrt(2 n KL(hits / n, p)) is the normal quantile z."""
    z = -NormalDist().inv_cdf(tail)
    # The work is done on the share x of the rarer outcome, which keeps its digits. If that is the misses, its
    # log-odds have to go down.
    x = xp.minimum(hits, misses) / n
    sign = xp.where(hits <= misses, 1, -1).astype(n.dtype)
    variance = n * x * (1 - x)

    # Newton's method finds the shift t in the log-odds of x. It starts from the normal approximation.
    t = sign * z / xp.sqrt(variance)
    for _ in range(_NEWTON_STEPS):
        growth = xp.expm1(t)
        # Both are 2 n KL. The first is the start of the second's Taylor series in t.
        by_series = variance * t**2 * (1 + (1 - 2 * x) * t / 3 + (1 - 6 * x * (1 - x)) * t**2 / 12)
        in_closed_form = 2 * n * (xp.log1p(x * growth) - x * t)
        root = xp.sqrt(xp.where(xp.abs(t) < _SMALL_SHIFT, by_series, in_closed_form))
        # The derivative of `root` in t is variance * growth / (root * (1 + x * growth)).
        t = t - (root - z) * root * (1 + x * growth) / (variance * growth)
    return xp.log(hits / misses) + sign * t
