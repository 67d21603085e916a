"""Evaluate sum c[t] (1 - p)^t p^(m - t), a polynomial in the Bernstein basis.

The coefficients can be too large for a float and the powers too small, so each term is formed in logs.
Automatic differentiation through those logs would give NaN at p = 0 and p = 1. But the derivative is the
difference of two such sums of degree m - 1, so a custom rule makes derivatives of every order right there
too.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from reljax._estimate.logs import safe_shift
from reljax._graph.parts import Tails
from reljax._kernels.isolation import isolated
from reljax._types import AnyArray, Namespace, PyTree

_LOG_HEADROOM = 12  # each term is capped this far under the largest float, so that their sum is finite too


class Signed(NamedTuple):
    """Numbers of any size, as sign * exp(log)."""

    log: AnyArray
    sign: AnyArray

    @classmethod
    def of_integers(cls, integers: Sequence[int]) -> "Signed":
        logs = [math.log(abs(number)) if number else -math.inf for number in integers]
        signs = [-1.0 if number < 0 else 1.0 for number in integers]
        return cls(np.array(logs), np.array(signs))


class WithLog(NamedTuple):
    """A value and its log, which is right even where the value underflows."""

    value: AnyArray
    log: AnyArray


def bernstein(coefficients: Signed, degree: AnyArray, tails: Tails, xp: Namespace) -> WithLog:
    """The sum at the scalar p of `tails`. Its log is -inf if it is not positive.

    The `coefficients` are (size,), and those past `degree` are padding.
    """
    # The log comes from a second sum, scaled so that its largest term is 1. The scale cancels, so it is held
    # constant under differentiation.
    constant_tails = tails if xp is np else lax.stop_gradient(tails)
    log_largest = xp.max(coefficients.log + log_basis(len(coefficients.log), degree, constant_tails, xp))
    log_scale = safe_shift(log_largest, xp)

    scaled_sum = partial(_scaled_sum, xp=np) if xp is np else _differentiable_sum
    value = scaled_sum(coefficients, degree, tails, 0 * log_scale)
    scaled = scaled_sum(coefficients, degree, tails, log_scale)
    # The inner `where` keeps the NaN of a log that is not chosen out of the gradient.
    log = xp.where(scaled > 0, log_scale + xp.log(xp.where(scaled > 0, scaled, 1)), -xp.inf)
    return WithLog(value, log)


def log_basis(size: int, degree: AnyArray, tails: Tails, xp: Namespace) -> AnyArray:
    """(size,) logs of (1 - p)^t p^(degree - t), and -inf past the degree."""
    working = xp.arange(size).astype(tails.p.dtype)
    failed = degree - working
    log_p, log_q, _ = tails.logs(xp)
    # An exponent of 0 gives a factor of 1, even where the log of its base is -inf.
    with np.errstate(all="ignore"):
        logs = xp.where(working > 0, working * log_q, 0) + xp.where(failed > 0, failed * log_p, 0)
    return xp.where(failed >= 0, logs, -xp.inf)


def _scaled_sum(
    coefficients: Signed, degree: AnyArray, tails: Tails, log_scale: AnyArray, xp: Namespace
) -> AnyArray:
    """The sum, divided by exp(`log_scale`)."""
    log_terms = coefficients.log + log_basis(len(coefficients.log), degree, tails, xp) - log_scale
    log_cap = np.log(xp.finfo(tails.p.dtype).max) - _LOG_HEADROOM
    return xp.sum(coefficients.sign * xp.exp(xp.minimum(log_terms, log_cap)))


@jax.custom_jvp
def _differentiable_sum(
    coefficients: Signed, degree: AnyArray, tails: Tails, log_scale: AnyArray
) -> AnyArray:
    return _scaled_sum(coefficients, degree, tails, log_scale, jnp)


@isolated
def _sum_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    coefficients, degree, tails, log_scale = primals
    coefficients_dot, _, tails_dot, _ = tangents
    if not isinstance(coefficients_dot.log, SymbolicZero):
        raise TypeError("a Polynomial is differentiable in p_fail, and not in its coefficients")

    # In the basis of one degree less, the factor p^(m - t) gives (m - t) c[t] at place t, and the factor
    # (1 - p)^t gives -t c[t] at place t - 1.
    t = jnp.arange(len(coefficients.log)).astype(tails.p.dtype)
    from_p = Signed(coefficients.log + jnp.log(jnp.maximum(degree - t, 0)), coefficients.sign)
    from_q = Signed(jnp.roll(coefficients.log + jnp.log(t), -1), jnp.roll(coefficients.sign, -1))
    gained = _differentiable_sum(from_p, degree - 1, tails, log_scale)
    lost = _differentiable_sum(from_q, degree - 1, tails, log_scale)
    return _differentiable_sum(*primals), (gained - lost) * tails_dot.p


_differentiable_sum.defjvp(_sum_jvp, symbolic_zeros=True)
