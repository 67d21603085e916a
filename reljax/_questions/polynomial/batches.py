"""The tally of sampled counts, and the `Polynomial` that it gives.

A sample is an (m + 1,) array that estimates the log of each count's share of C(m, t). Samples are dealt
evenly into `BATCHES` batches, and only the sums over each batch are kept, so memory does not grow with their
number. The spread of the batches' means gives the errors. This code runs in NumPy for the driver, and in JAX
for `sample_polynomial`.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import safe_shift
from reljax._questions.polynomial.bernstein import Signed
from reljax._questions.polynomial.known import Known
from reljax._questions.polynomial.noise import BATCHES, Noise, quantile
from reljax._questions.polynomial.result import Polynomial
from reljax._questions.polynomial.vectors import log_binomials
from reljax._types import AnyArray, DType, Namespace

MOST_TRUSTED_ERROR = (
    0.2  # past this relative error, the batches are too skewed for their spread to be trusted
)

# Caps on what is exponentiated, so that float32 does not overflow.
_MOST_LOG_SHARE = 30
_MOST_LOG_VARIANCE = 60


class Mean(NamedTuple):
    """What a tally estimates."""

    log_working: AnyArray  # (m + 1,): the log of the share of the sets that work
    failing: AnyArray  # (m + 1,): the share that fail, which noise can make negative
    deviations: AnyArray  # (BATCHES, m + 1): each batch's working share over the mean one, less 1


class Batches(NamedTuple):
    """Sums of samples. Counts may come from different samplers, so each has its own number of them."""

    log_working: AnyArray  # (BATCHES, m + 1): the log of the sum of the shares
    failing: AnyArray  # (BATCHES, m + 1): the sum of 1 - share, which keeps its digits near t = m
    batch_size: AnyArray  # (m + 1,): the samples in one batch
    draws: AnyArray  # (m + 1,): the subgraphs drawn in all, of which "smc" has one a particle
    log_spread: AnyArray  # (m + 1,): the sum of squared deviations of the logs of the nonzero samples

    @classmethod
    def of(cls, log_shares: AnyArray, xp: Namespace, draws_each: int, keeps_spread: bool) -> "Batches":
        """The tally of (BATCHES, samples, m + 1) logs. Unless it `keeps_spread`, its `log_spread` is 0."""
        _, samples, size = log_shares.shape
        dtype = log_shares.dtype
        largest = log_shares.max(axis=1)
        log_working = largest + xp.log(xp.exp(log_shares - safe_shift(largest, xp)[:, None]).sum(axis=1))
        batch_size = xp.full(size, samples, dtype)

        is_counted = (log_shares > -xp.inf) & keeps_spread
        sum_of_logs = xp.where(is_counted, log_shares, 0).sum(axis=(0, 1))
        mean_log = sum_of_logs / xp.maximum(is_counted.sum(axis=(0, 1)), 1)
        log_spread = (xp.where(is_counted, log_shares - mean_log, 0) ** 2).sum(axis=(0, 1)).astype(dtype)

        failing = -xp.expm1(xp.minimum(log_shares, _MOST_LOG_SHARE)).sum(axis=1)
        return cls(log_working, failing, batch_size, batch_size * BATCHES * draws_each, log_spread)

    @classmethod
    def unsampled(cls, size: int) -> "Batches":
        """For want of any samples: as if one draw had found nothing, which leaves every share open.

        All the batches are alike, so one row stands for them, and is broadcast.
        """
        return cls(
            log_working=np.full((1, size), -np.inf),
            failing=np.ones((1, size)),
            batch_size=np.ones(size),
            draws=np.ones(size),
            log_spread=np.zeros(size),
        )

    def merge(self, other: "Batches", xp: Namespace) -> "Batches":
        """The tally of the samples of both."""
        return Batches(
            log_working=xp.logaddexp(self.log_working, other.log_working),
            failing=xp.add(self.failing, other.failing),
            batch_size=xp.add(self.batch_size, other.batch_size),
            draws=xp.add(self.draws, other.draws),
            log_spread=xp.add(self.log_spread, other.log_spread),
        )

    def where(self, keep: np.ndarray, other: "Batches") -> "Batches":
        """This tally for the counts in the (m + 1,) mask `keep`, and `other` for the rest."""
        return Batches(*(np.where(keep, ours, theirs) for ours, theirs in zip(self, other, strict=True)))

    def mean(self, xp: Namespace) -> Mean:
        log_scale = self.log_working.max(axis=0)
        scaled = xp.exp(self.log_working - safe_shift(log_scale, xp))
        log_working = log_scale + xp.log(scaled.mean(axis=0) / self.batch_size)
        failing = self.failing.mean(axis=0) / self.batch_size

        # Where most sets work, the sums of the failing shares have more digits, so they are used instead.
        most_work = xp.abs(failing) < 0.5
        deviations_by_failing = (failing - self.failing / self.batch_size) / (1 - failing)
        deviations = xp.where(most_work, deviations_by_failing, scaled / scaled.mean(axis=0) - 1)
        log_working = xp.where(most_work, xp.log1p(-failing), log_working)
        return Mean(log_working, failing, xp.where(log_scale > -xp.inf, deviations, 0))

    def rel_error(self, xp: Namespace, mean: Mean | None = None) -> AnyArray:
        """(m + 1,): the relative error that the samples show, which is infinite where all of them are 0.

        It is the standard error, raised so that 1.96 of it is Student's 95% interval. A caller that has the
        `mean` already passes it, since it is most of the work.
        """
        with np.errstate(all="ignore"):
            if mean is None:
                mean = self.mean(xp)
            error = xp.sqrt((mean.deviations**2).sum(axis=0) / (BATCHES * (BATCHES - 1)))

            # Top-down weights are near log-normal, and a run that missed the heavy ones looks precise. The
            # variance of their logs does not depend on such luck, so it sets a floor under the error.
            num_samples = BATCHES * self.batch_size
            variance_of_logs = xp.minimum(self.log_spread / num_samples, _MOST_LOG_VARIANCE)
            error = xp.maximum(error, xp.sqrt(xp.expm1(variance_of_logs) / num_samples))

            is_positive = mean.log_working > -xp.inf
            return xp.where(is_positive, error * quantile(0.95) / NormalDist().inv_cdf(0.975), xp.inf)

    def full_error(self, xp: Namespace, mean: Mean | None = None) -> AnyArray:
        """(m + 1,): the error to report. A share may be off by one part in `draws` with no sign of it."""
        return xp.hypot(self.rel_error(xp, mean), 2 / self.draws)


def polynomial_of(
    batches: Batches,
    known: Known,
    num_edges: AnyArray,
    method: str,
    num_samples: AnyArray,
    confidence: float,
    xp: Namespace,
    drawn_in: DType = None,
) -> Polynomial:
    """The polynomial that has the `known` counts, and the means of the `batches` for the rest.

    `drawn_in` is the type in which the samples were drawn, if the batches have a wider one.
    """
    dtype = batches.log_working.dtype
    drawn_in = drawn_in or dtype
    with np.errstate(all="ignore"):
        log_all = log_binomials(len(known.mask), num_edges, dtype, xp)
        mean = batches.mean(xp)
        log_counts = log_all + xp.where(known.mask, known.log_working, mean.log_working)
        log_failing = log_all + xp.where(known.mask, known.log_failing, xp.log(xp.abs(mean.failing)))

        # Counts are found in logs, so their relative rounding error grows with log C(m, t). It is reported in
        # float32 alone, so that in float64 a known count has an error of 0.
        is_zero = known.mask & (log_counts == -xp.inf)
        epsilon = xp.where(known.mask, xp.finfo(dtype).eps, xp.finfo(drawn_in).eps).astype(dtype)
        rounding = xp.where(is_zero, 0, 8 * epsilon * xp.maximum(log_all, 0))
        shown_error = batches.rel_error(xp, mean)
        rel_error = xp.where(known.mask, 0, batches.full_error(xp, mean))
        rel_error = rel_error + xp.where(epsilon < np.finfo(np.float32).eps, 0, rounding)
        lengths = xp.sqrt((mean.deviations**2).sum(axis=0))

        # A kind of set with the share s is missed by every draw with a chance of about exp(-s draws). So up
        # to this share may be unseen, at the confidence that was asked for.
        unseen_share = -math.log((1 - confidence) / 2) / batches.draws
        log_unseen = xp.where(known.mask, -xp.inf, log_all + xp.log(unseen_share))
        is_untrusted = ~known.mask & ~(shown_error < MOST_TRUSTED_ERROR)

        log_error = log_counts + xp.log(lengths) - math.log(BATCHES * (BATCHES - 1)) / 2
        directions = mean.deviations / xp.where(lengths > 0, lengths, 1)
        noise = Noise(
            log_error=xp.where(known.mask, -xp.inf, log_error),
            directions=xp.broadcast_to(directions, (BATCHES, len(lengths))),
            # Both sides of a known count have their own digits, so only the smaller side's rounding matters.
            log_rounding=xp.where(known.mask, xp.minimum(log_counts, log_failing), log_counts)
            + xp.log(rounding),
            log_unseen_working=xp.where(is_untrusted, log_unseen, -xp.inf),
            log_unseen_failing=log_unseen,
            quantile=xp.asarray(quantile(confidence), dtype),
        )
    failing_signs = xp.where(known.mask | (mean.failing >= 0), 1, -1).astype(dtype)
    return Polynomial(
        log_counts=log_counts,
        rel_error=rel_error,
        num_samples=num_samples,
        converged=~is_untrusted.any(),
        _sign=xp.ones_like(failing_signs),
        _failing=Signed(log_failing, failing_signs),
        _num_edges=num_edges,
        _noise=noise,
        _words=None,
        kind="statistical",
        method=method,
    )
