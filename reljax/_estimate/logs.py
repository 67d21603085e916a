"""Arithmetic on probabilities that are held as logs, where -inf is a probability of 0.

`xp` is `numpy` on the host, and `jax.numpy` in pure code.
"""

import numpy as np

from reljax._types import AnyArray, Namespace

_ABOUT_LOG_HALF = -0.7


def log_complement(log_p: AnyArray, xp: Namespace) -> AnyArray:
    """log(1 - p), accurate both near p = 0 and near p = 1."""
    with np.errstate(divide="ignore"):
        return xp.where(log_p < _ABOUT_LOG_HALF, xp.log1p(-xp.exp(log_p)), xp.log(-xp.expm1(log_p)))


def safe_shift(log_scale: AnyArray, xp: Namespace) -> AnyArray:
    """`log_scale`, or 0 where it is -inf.

    Logs are shifted by their largest before they are exponentiated. If all are -inf, that would give NaN.
    """
    return xp.where(log_scale > -xp.inf, log_scale, 0)


def scaled(log_value: AnyArray, log_scale: AnyArray, xp: Namespace) -> AnyArray:
    """exp(`log_value`) in units of exp(`log_scale`). It is 0, and not NaN, where both are -inf."""
    return xp.exp(log_value - safe_shift(log_scale, xp))
