"""Tallies of sampled coefficients. A sample estimates each count as a share of C(m, t), in logs."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.moments import finite
from reljax._questions.polynomial.bernstein import Signed
from reljax._questions.polynomial.noise import BATCHES, Noise, quantile
from reljax._questions.polynomial.result import Polynomial
from reljax._types import AnyArray, DType, Namespace

STEADY = 0.2  # past this relative error, 32 batch means are too skewed for their spread to be trusted


class Batches(NamedTuple):
    """Sums over each batch's samples, (BATCHES, num_edges + 1), and their number for each coefficient."""

    log_working: AnyArray
    failing: AnyArray  # 1 - share, summed apart so that it keeps its digits near t = m
    size: AnyArray
    draws: AnyArray  # the independent passes behind a coefficient, which for `smc` are its particles
    log_spread: AnyArray  # the sum of squared deviations of the logs of the nonzero samples

    @classmethod
    def of(cls, log_shares: AnyArray, xp: Namespace, draws: int, descends: bool) -> "Batches":
        """From (BATCHES, samples, num_edges + 1) logs. Only a sampler that descends keeps its spread."""
        top = log_shares.max(axis=1)
        log_sum = top + xp.log(xp.exp(log_shares - finite(top, xp)[:, None]).sum(axis=1))
        size = xp.full(log_shares.shape[2], log_shares.shape[1], log_shares.dtype)
        nonzero = (log_shares > -xp.inf) & descends
        centre = xp.where(nonzero, log_shares, 0).sum(axis=(0, 1)) / xp.maximum(nonzero.sum(axis=(0, 1)), 1)
        spread = (xp.where(nonzero, log_shares - centre, 0) ** 2).sum(axis=(0, 1)).astype(log_shares.dtype)
        failing = -xp.expm1(xp.minimum(log_shares, 30)).sum(axis=1)
        return cls(log_sum, failing, size, size * BATCHES * draws, spread)

    @classmethod
    def none(cls, size: int) -> "Batches":
        """For want of any samples: as if one draw had found nothing, which leaves every share open."""
        ones = np.ones((BATCHES, size))
        return cls(-np.inf * ones, ones, ones[0], ones[0], 0 * ones[0])

    def merge(self, other: "Batches", xp: Namespace) -> "Batches":
        return Batches(xp.logaddexp(self.log_working, other.log_working), *map(xp.add, self[1:], other[1:]))

    def where(self, keep: AnyArray, other: "Batches", xp: Namespace) -> "Batches":
        """These for the coefficients in `keep`, and `other` for the rest."""
        return Batches(*(xp.where(keep, a, b) for a, b in zip(self, other, strict=True)))

    def mean(self, xp: Namespace) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The log of the working share, the failing share, and each batch's deviation relative to the
        former.
        """
        top = self.log_working.max(axis=0)
        scaled = xp.exp(self.log_working - finite(top, xp))
        log_share = top + xp.log(scaled.mean(axis=0) / self.size)
        failing = self.failing.mean(axis=0) / self.size
        near_one = xp.abs(failing) < 0.5
        by_failing = (failing - self.failing / self.size) / (1 - failing)
        deviations = xp.where(near_one, by_failing, scaled / scaled.mean(axis=0) - 1)
        log_share = xp.where(near_one, xp.log1p(-failing), log_share)
        return log_share, failing, xp.where(top > -xp.inf, deviations, 0)

    def rel_error(self, xp: Namespace) -> AnyArray:
        """Raised by the ratio of Student's quantile to the normal one, so that 1.96 of it is a 95%
        interval.
        """
        with np.errstate(all="ignore"):
            log_share, _, deviations = self.mean(xp)
            error = xp.sqrt((deviations**2).sum(axis=0) / (BATCHES * (BATCHES - 1)))
            # A descent's weights are near log-normal, and a run that missed the heavy ones looks precise.
            # The variance of their logs does not depend on such luck.
            count = BATCHES * self.size
            error = xp.maximum(error, xp.sqrt(xp.expm1(xp.minimum(self.log_spread / count, 60)) / count))
            return xp.where(log_share > -xp.inf, error * quantile(0.95) / NormalDist().inv_cdf(0.975), xp.inf)

    def full_error(self, xp: Namespace) -> AnyArray:
        """A share may also be off by one part in `draws` with no sample showing it."""
        return xp.hypot(self.rel_error(xp), 2 / self.draws)


class Known(NamedTuple):
    """The coefficients that need no sampling, as (num_edges + 1,) arrays."""

    mask: AnyArray
    log_working: AnyArray  # shares of C(m, t)
    log_failing: AnyArray


def log_binomials(size: int, m: AnyArray, dtype: DType, xp: Namespace) -> AnyArray:
    """(size,) logs of C(m, t), summed from the nearer end."""
    t = xp.arange(size)
    steps = xp.log(xp.maximum(m - t + 1, 1).astype(dtype) / xp.maximum(t, 1).astype(dtype))
    running = xp.cumsum(xp.where(t > 0, steps, 0))
    return xp.where(t <= m, running[xp.maximum(xp.minimum(t, m - t), 0)], -xp.inf)


def polynomial_of(
    batches: Batches,
    known: Known,
    m: AnyArray,
    method: str,
    num_samples: AnyArray,
    confidence: float,
    xp: Namespace,
) -> Polynomial:
    dtype = batches.log_working.dtype
    with np.errstate(all="ignore"):
        log_all = log_binomials(len(known.mask), m, dtype, xp)
        log_share, failing, deviations = batches.mean(xp)
        log_counts = log_all + xp.where(known.mask, known.log_working, log_share)
        log_failing = log_all + xp.where(known.mask, known.log_failing, xp.log(xp.abs(failing)))
        is_zero = known.mask & (log_counts == -xp.inf)
        rounding = xp.where(is_zero, 0, 8 * xp.finfo(dtype).eps * xp.maximum(log_all, 0))
        sampled_error = batches.rel_error(xp)
        rel_error = xp.where(known.mask, 0, batches.full_error(xp))
        rel_error = rel_error + (rounding if dtype == np.float32 else 0)
        norm = xp.sqrt((deviations**2).sum(axis=0))
        unseen_share = -math.log((1 - confidence) / 2) / batches.draws
        log_unseen = xp.where(known.mask, -xp.inf, log_all + xp.log(unseen_share))
        shaky = ~known.mask & ~(sampled_error < STEADY)
        noise = Noise(
            xp.where(known.mask, -xp.inf, log_counts + xp.log(norm) - math.log(BATCHES * (BATCHES - 1)) / 2),
            deviations / xp.where(norm > 0, norm, 1),
            xp.where(known.mask, xp.minimum(log_counts, log_failing), log_counts) + xp.log(rounding),
            xp.where(shaky, log_unseen, -xp.inf),
            log_unseen,
            xp.asarray(quantile(confidence), dtype),
        )
    signs = xp.where(known.mask | (failing >= 0), 1, -1).astype(dtype)
    leaves = log_counts, rel_error, num_samples, ~shaky.any(), xp.ones_like(signs), Signed(log_failing, signs)
    return Polynomial(*leaves, m, noise, counts=None, kind="statistical", method=method)
