"""Probabilities that are given by their logits, log(p / q), and logits that are too large for the dtype.

Past a limit the smaller of p and q underflows, and the logit *saturates*: its link is taken to be surely up,
or surely down. That is just what a mask such as 1e9 means. But a logit of 100 in float32 may have been meant
as it stands. To drop its tail of 4e-44 is harmless, unless the answer is as small itself. Then it is refused.
"""

import jax
import jax.numpy as jnp
import numpy as np

from reljax._estimate.estimate import Estimate, Result, nan_unless
from reljax._graph.host_data import is_traced
from reljax._graph.parts import Tails
from reljax._graph.probabilities import as_numbers
from reljax._kernels.isolation import isolated
from reljax._types import AnyArray, ArrayLike, DType, Namespace

_LEAST_MASK = 1000  # no float holds exp(-this), so a logit of this size can only be meant as a mask


def _limit(dtype: DType) -> float:
    """exp(-limit) is a factor of e above the least normal float, so no rounding can flush a tail to 0."""
    return float(-np.log(np.finfo(dtype).tiny) - 1)


def _as_array(values: ArrayLike, dtype: DType) -> AnyArray:
    return jnp.asarray(values, dtype) if is_traced(values) else as_numbers(values, "logit_fail")


@isolated
def tails_of_logits(values: ArrayLike, dtype: DType) -> Tails:
    """The probabilities whose logits are `values`."""
    xp: Namespace = jnp if is_traced(values) else np
    logits = _as_array(values, dtype)
    if xp is np and np.isnan(logits).any():
        raise ValueError("logit_fail holds nan; a link that is surely down has inf, and one that is up -inf")
    is_saturated = abs(logits) > _limit(dtype)

    # The smaller tail is found first, so that it keeps its digits. All three choices between the tails use
    # the same test, so that the derivative is right at 0 too.
    log_odds = xp.where(logits < 0, logits, -logits)
    odds = xp.exp(xp.where(is_saturated, -xp.inf, log_odds))
    smaller = odds / (1 + odds)
    p = xp.where(logits < 0, smaller, 1 - smaller)
    q = xp.where(logits < 0, 1 - smaller, smaller)
    return Tails(p.astype(dtype), q.astype(dtype), is_saturated)


@isolated
def unless_saturation_shows(result: Result, estimate: Estimate, values: ArrayLike) -> Result:
    """A result, if the tails that were dropped from the logits are too small to show in its estimate.

    Otherwise it raises, or is NaN if traced. `values` with two axes has a row for each plan of a stack.
    """
    dtype = estimate.reliability.dtype
    xp: Namespace = jnp if is_traced(values) else np
    logits = xp.atleast_1d(_as_array(values, dtype))
    is_dropped = (abs(logits) > _limit(dtype)) & (abs(logits) < _LEAST_MASK)
    if xp is np and not is_dropped.any():
        return result

    def is_negligible(log_tails: AnyArray, log_interval: tuple[AnyArray, AnyArray]) -> AnyArray:
        log_largest = xp.where(is_dropped & (log_tails < 0), log_tails, -xp.inf).max(axis=-1, initial=-xp.inf)
        _, log_high = log_interval
        by_plan = log_largest.reshape(log_largest.shape + (1,) * (log_high.ndim - log_largest.ndim))
        return jax.lax.stop_gradient(log_high) + float(np.log(np.finfo(dtype).eps)) >= by_plan

    # A link that is taken to be up hides only failures, and one that is taken to be down only successes.
    survives = is_negligible(logits, estimate.log_unreliability_interval)
    survives &= is_negligible(-logits, estimate.log_reliability_interval)
    # An estimate that is NaN already has its own cause.
    survives |= jnp.isnan(estimate.reliability)
    if not is_traced(survives) and not survives.all():
        raise ValueError(
            f"logit_fail holds {logits[is_dropped][0]}, and the answer depends on a tail that is too small "
            f"for {np.dtype(dtype)}; keep it within {_limit(dtype):.0f} of 0, or turn on jax_enable_x64, or "
            "make it a mask such as 1e9"
        )
    return nan_unless(survives, result)
