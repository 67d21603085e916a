"""Sums of c[t] (1 - p)^t p^(m - t), with coefficients in logs, right at p = 0 and p = 1 to every order."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from reljax._estimate.moments import finite
from reljax._graph.parts import Tails
from reljax._kernels.isolation import isolated
from reljax._types import AnyArray, Namespace, PyTree


class Signed(NamedTuple):
    """Numbers as sign * exp(log)."""

    log: AnyArray
    sign: AnyArray


def log_weights(size: int, degree: AnyArray, tails: Tails, xp: Namespace) -> AnyArray:
    """(size,) logs of (1 - p)^t p^(degree - t), and -inf past the degree."""
    t = xp.arange(size).astype(tails.p.dtype)
    rest = degree - t
    log_p, log_q = tails.logs(xp)
    with np.errstate(all="ignore"):
        logs = xp.where(t > 0, t * log_q, 0) + xp.where(rest > 0, rest * log_p, 0)
    return xp.where(rest >= 0, logs, -xp.inf)


def _sum(terms: Signed, degree: AnyArray, tails: Tails, shift: AnyArray, xp: Namespace) -> AnyArray:
    logs = terms.log + log_weights(len(terms.log), degree, tails, xp) - shift
    return xp.sum(terms.sign * xp.exp(xp.minimum(logs, np.log(xp.finfo(tails.p.dtype).max) - 12)))


@jax.custom_jvp
def _differentiable_sum(terms: Signed, degree: AnyArray, tails: Tails, shift: AnyArray) -> AnyArray:
    return _sum(terms, degree, tails, shift, jnp)


@isolated
def _sum_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    terms, degree, tails, shift = primals
    if not isinstance(tangents[0].log, SymbolicZero):
        raise TypeError("a Polynomial is differentiable in p_fail, and not in its coefficients")
    t = jnp.arange(len(terms.log)).astype(tails.p.dtype)
    gain = Signed(terms.log + jnp.log(jnp.maximum(degree - t, 0)), terms.sign)
    loss = Signed(jnp.roll(terms.log + jnp.log(t), -1), jnp.roll(terms.sign, -1))
    gained, lost = (_differentiable_sum(part, degree - 1, tails, shift) for part in (gain, loss))
    return _differentiable_sum(*primals), (gained - lost) * tangents[2].p


_differentiable_sum.defjvp(_sum_jvp, symbolic_zeros=True)


def bernstein(terms: Signed, degree: AnyArray, tails: Tails, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """The sum and its log, which is -inf if the sum is not positive."""
    fixed = tails if xp is np else lax.stop_gradient(tails)
    shift = xp.max(terms.log + log_weights(len(terms.log), degree, fixed, xp))
    shift = finite(shift, xp)
    total = partial(_sum, xp=np) if xp is np else _differentiable_sum
    value, scaled = (total(terms, degree, tails, by) for by in (0 * shift, shift))
    return value, xp.where(scaled > 0, shift + xp.log(xp.where(scaled > 0, scaled, 1)), -xp.inf)
