"""The error of a sampled polynomial's value. Its coefficients are correlated, so errors are kept by batch."""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.moments import finite, student_quantile
from reljax._graph.parts import Tails
from reljax._questions.polynomial.bernstein import log_weights
from reljax._types import AnyArray, Namespace

BATCHES = 32


class Noise(NamedTuple):
    """Per-coefficient arrays are (num_edges + 1,), and logs of absolute amounts."""

    log_error: AnyArray
    directions: AnyArray  # (BATCHES, num_edges + 1), with unit columns: how each batch deviates
    log_rounding: AnyArray
    log_unseen_working: AnyArray  # what the working sets that no sample has met could add
    log_unseen_failing: AnyArray
    quantile: AnyArray


def quantile(confidence: float) -> float:
    return float(student_quantile(confidence, BATCHES - 1))


def interval(
    noise: Noise, degree: AnyArray, tails: Tails, log_value: AnyArray, of_failure: AnyArray, xp: Namespace
) -> tuple[AnyArray, AnyArray]:
    """The logs of both ends around the smaller probability, and its relative standard error."""
    weights = log_weights(len(noise.log_error), degree, tails, xp)

    def scaled(logs: AnyArray) -> tuple[AnyArray, AnyArray]:
        top = xp.max(logs + weights)
        return top, xp.exp(logs + weights - finite(top, xp))

    def total(logs: AnyArray) -> AnyArray:
        top, terms = scaled(logs)
        return top + xp.log(terms.sum())

    with np.errstate(all="ignore"):
        top, terms = scaled(noise.log_error)
        batches = xp.sum(noise.directions * terms, axis=1)
        log_error = xp.logaddexp(top + xp.log(xp.sum(batches**2)) / 2, total(noise.log_rounding))
        rounding = log_value + xp.log(4 * xp.finfo(tails.p.dtype).eps * (4 - xp.maximum(log_value, -1e6)))
        log_error = xp.logaddexp(log_error, rounding)
        # Skewed batches understate their error on one side; this is Johnson's correction, put on both.
        skew = xp.abs(xp.sum(batches**3)) / xp.maximum(xp.sum(batches**2), 1e-20) ** 1.5
        spread = log_error + xp.log(noise.quantile + skew * (2 * noise.quantile**2 + 1) / 6)
        working, failing = total(noise.log_unseen_working), total(noise.log_unseen_failing)
        above = xp.logaddexp(spread, xp.where(of_failure, failing, working))
        below = xp.logaddexp(spread, xp.where(of_failure, working, -xp.inf))
        seen = log_value > -xp.inf
        low = xp.where(seen, log_value + xp.log1p(-xp.exp(xp.minimum(below - log_value, 0))), -xp.inf)
        high = xp.minimum(xp.logaddexp(log_value, above), 0)
        rel_error = xp.where(seen, xp.exp(log_error - log_value), xp.where(high > -xp.inf, math.inf, 0))
        return xp.stack([low, high]), rel_error
