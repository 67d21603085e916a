"""The confidence interval of a sampled polynomial's value at one p.

One sample estimates every count, so their errors are correlated and cannot be added as if independent. The
samples are therefore dealt into `BATCHES` independent batches, and a polynomial keeps how each batch's counts
deviate from the mean. At any p these give the deviations of the batches' values, and so Student's interval.
The interval also allows for rounding, and for sets of edges so rare that no sample has met them.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import safe_shift
from reljax._estimate.moments import student_quantile
from reljax._graph.parts import Tails
from reljax._questions.polynomial.bernstein import log_basis
from reljax._types import AnyArray, Namespace

BATCHES = 32


class Noise(NamedTuple):
    """The errors of sampled counts. The fields in logs are (m + 1,), and in the unit of the counts."""

    log_error: AnyArray  # the standard error
    directions: AnyArray  # (BATCHES, m + 1): how each batch deviates, with each column scaled to length 1
    log_rounding: AnyArray
    log_unseen_working: AnyArray  # how many working sets there may be that no sample has met
    log_unseen_failing: AnyArray
    quantile: AnyArray  # Student's, for the confidence that was asked for


def quantile(confidence: float) -> float:
    """The half-width of Student's interval for the mean of the batches, in standard errors."""
    return float(student_quantile(confidence, BATCHES - 1))


def log_interval(
    noise: Noise, degree: AnyArray, tails: Tails, log_value: AnyArray, is_failure: AnyArray, xp: Namespace
) -> tuple[AnyArray, AnyArray]:
    """The (2,) logs of the ends of the interval around `log_value`, and the relative standard error.

    The value is the unreliability if `is_failure`, and otherwise the reliability.
    """
    basis = log_basis(len(noise.log_error), degree, tails, xp)
    with np.errstate(all="ignore"):
        log_error, skew = _log_error_and_skew(noise, basis, log_value, xp)
        # Skewed batches understate their error on one side; this is Johnson's correction, put on both.
        log_half_width = log_error + xp.log(noise.quantile + skew * (2 * noise.quantile**2 + 1) / 6)

        # Unseen sets of the value's own kind would raise it. Unseen working sets would also lower the
        # unreliability, since they have been counted as failing.
        log_working = _log_value_of(noise.log_unseen_working, basis, xp)
        log_failing = _log_value_of(noise.log_unseen_failing, basis, xp)
        log_above = xp.logaddexp(log_half_width, xp.where(is_failure, log_failing, log_working))
        log_below = xp.logaddexp(log_half_width, xp.where(is_failure, log_working, -xp.inf))

        # The ends are value - below and value + above, kept within [0, 1].
        is_positive = log_value > -xp.inf
        log_low = log_value + xp.log1p(-xp.exp(xp.minimum(log_below - log_value, 0)))
        log_low = xp.where(is_positive, log_low, -xp.inf)
        log_high = xp.minimum(xp.logaddexp(log_value, log_above), 0)

        # An estimate of 0 has no error if its whole interval is 0, and otherwise no precision at all.
        rel_error = xp.exp(log_error - log_value)
        rel_error = xp.where(is_positive, rel_error, xp.where(log_high > -xp.inf, math.inf, 0))
        return xp.stack([log_low, log_high]), rel_error


def _log_error_and_skew(
    noise: Noise, basis: AnyArray, log_value: AnyArray, xp: Namespace
) -> tuple[AnyArray, AnyArray]:
    """The log of the value's standard error, with rounding, and the size of the estimate's skewness."""
    log_scale, errors = _scaled_terms(noise.log_error, basis, xp)
    deviations = xp.sum(noise.directions * errors, axis=1)  # (BATCHES,)
    log_sampling = log_scale + xp.log(xp.sum(deviations**2)) / 2
    log_error = xp.logaddexp(log_sampling, _log_value_of(noise.log_rounding, basis, xp))

    # The evaluation rounds too. It is done in logs, so its relative error grows with the size of the log.
    rounding = 4 * xp.finfo(basis.dtype).eps * (4 - xp.maximum(log_value, -1e6))
    log_error = xp.logaddexp(log_error, log_value + xp.log(rounding))

    skew = xp.abs(xp.sum(deviations**3)) / xp.maximum(xp.sum(deviations**2), 1e-20) ** 1.5
    return log_error, skew


def _scaled_terms(log_counts: AnyArray, basis: AnyArray, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """For the polynomial with these counts: the log of its largest term, and all its terms over that one."""
    log_scale = xp.max(log_counts + basis)
    return log_scale, xp.exp(log_counts + basis - safe_shift(log_scale, xp))


def _log_value_of(log_counts: AnyArray, basis: AnyArray, xp: Namespace) -> AnyArray:
    log_scale, terms = _scaled_terms(log_counts, basis, xp)
    return log_scale + xp.log(terms.sum())
