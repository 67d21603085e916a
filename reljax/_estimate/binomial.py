"""Counts of failed and working trials, and their binomial interval."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Summary
from reljax._types import AnyArray, Namespace

TRUSTED_COUNT = 10  # fewer of the rarer outcome leave the interval valid, but the standard error crude


class Counts(NamedTuple):
    """A tally of independent trials, as floats. With a row for each of many outcomes, rows come last."""

    failures: AnyArray
    successes: AnyArray

    def merge(self, other: "Counts", xp: Namespace) -> "Counts":
        return Counts(self.failures + other.failures, self.successes + other.successes)

    def log_unit(self, xp: Namespace) -> AnyArray:
        """The probability that one more trial of either outcome stands for."""
        return -xp.log(xp.maximum(self.failures + self.successes, 1))

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        counts = xp.stack([self.failures, self.successes])
        total, rarer = counts.sum(axis=0), counts.min(axis=0)
        with np.errstate(all="ignore"):
            log_share = xp.where(counts > rarer, xp.log1p(-rarer / total), xp.log(counts / total))
            upper, complement = _upper_limit(counts, counts[::-1], (1 - confidence) / 2, xp)
            logs = xp.stack([log_share, complement[::-1], upper], axis=1)
            return Summary(logs[1], logs[0], xp.sqrt((1 - rarer / total) / rarer), rarer >= TRUSTED_COUNT)


def _upper_limit(hits: AnyArray, misses: AnyArray, tail: float, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """Logs of an upper confidence limit for the chance of a hit, and of its complement.

    By Zubkov and Serov (2013), P(X <= k) <= Phi(-sqrt(2 n KL((k + 1) / n, p))) for p above (k + 1) / n.
    Solving that for p gives a limit just outside Clopper and Pearson's, so the coverage is guaranteed.
    It needs no incomplete beta function, which float32 cannot evaluate for a billion trials.
    """
    z = -NormalDist().inv_cdf(tail)
    n = hits + misses
    a, b = hits + 1, xp.maximum(misses - 1, 1)
    # Newton's method for the shift t in log-odds, seen from the rarer side.
    x, sign = xp.minimum(a, b) / n, xp.where(a <= b, 1, -1).astype(n.dtype)
    variance = n * x * (1 - x)
    t = sign * z / xp.sqrt(variance)
    for _ in range(6):
        growth = xp.expm1(t)
        series = variance * t**2 * (1 + (1 - 2 * x) * t / 3 + (1 - 6 * x * (1 - x)) * t**2 / 12)
        root = xp.sqrt(xp.where(xp.abs(t) < 0.03, series, 2 * n * (xp.log1p(x * growth) - x * t)))
        t = t - (root - z) * root * (1 + x * growth) / (variance * growth)
    log_odds = xp.log(a / b) + sign * t
    upper, complement = -xp.logaddexp(0, -log_odds), -xp.logaddexp(0, log_odds)
    # Clopper and Pearson's limit has a closed form at both extremes.
    none, all_but_one = math.log(tail) / n, math.log1p(-tail) / n
    for case, log_p, log_q in (
        (hits == 0, xp.log(-xp.expm1(none)), none),
        (misses == 1, all_but_one, xp.log(-xp.expm1(all_but_one))),
        (misses == 0, 0, -xp.inf),
    ):
        upper, complement = xp.where(case, log_p, upper), xp.where(case, log_q, complement)
    return upper, complement
