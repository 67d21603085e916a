"""Turn the outputs of a plan of `frontier` into a certified estimate, in pure JAX.

This is the traced twin of `Interval.bracket`. It moves the ends outward by a bound on all rounding, which
docs/methods.md derives, and chooses the value to report. The widening carries no derivative.

The arrays `values` and `logs` here are (2, 3). Their rows are the two *sides*, the reliability and the
unreliability. Their columns are each side's value, low end and high end.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.estimate import NEAR_END, Estimate, Summary, estimate_of

_VALUE, _LOW, _HIGH = range(3)
_ENDS_SWAPPED = np.array([_VALUE, _HIGH, _LOW], np.int32)


def bracket_estimate(values: Array, logs: Array, roundings: Array, method: str) -> Estimate:
    """From the results of `run_diagram`, whose columns are the middle, the worst case and the best case."""
    values, logs = rounded_outward(values, logs, roundings)
    values, logs = _with_value_near_what_was_found(values, logs)
    rel_error = _rel_error(logs)
    works, fails = values
    log_works, log_fails = logs
    summary = Summary(log_works, log_fails, rel_error, rel_error < 0.5)
    return estimate_of(works, fails, summary, jnp.zeros((), values.dtype), "certified", method)


def rounded_outward(values: Array, logs: Array, roundings: Array) -> tuple[Array, Array]:
    """Each side's value, low end and high end, from the arguments of `bracket_estimate`."""
    return _widened_for_rounding(_low_end_first(values), _low_end_first(logs), roundings)


def _low_end_first(outputs: Array) -> Array:
    """The worst case is the reliability's low end, but the unreliability's high end."""
    works, fails = outputs
    return jnp.stack([works, fails[_ENDS_SWAPPED]])


def _widened_for_rounding(values: Array, logs: Array, roundings: Array) -> tuple[Array, Array]:
    info = jnp.finfo(values.dtype)
    outward = np.array([0, -1, 1], values.dtype)
    slack = jnp.expm1(roundings.astype(values.dtype) * info.eps)  # the most relative error of an output
    is_positive = jnp.isfinite(logs)

    # Each end was computed from the smaller of itself and its complement, and errs in that one's terms. The
    # subtraction from 1 may round once more, and a high end that underflowed must not come out as 0.
    fixed = lax.stop_gradient(values)
    complements = fixed[::-1, _ENDS_SWAPPED]
    error = slack * jnp.minimum(fixed, complements) + info.eps * fixed
    underflow = jnp.where(is_positive, info.tiny, 0) * (outward > 0)
    widened = jnp.clip(fixed + outward * error + underflow, 0, 1)

    # A log moves in the same way, but never above 0.
    size = jnp.where(is_positive, -lax.stop_gradient(logs), 0)
    log_error = 2 * slack * jnp.minimum(size, 1) + 4 * info.eps * size
    return values + (widened - fixed), logs + jnp.minimum(outward * log_error, size)


def _with_value_near_what_was_found(values: Array, logs: Array) -> tuple[Array, Array]:
    """Choose the value as `Interval.between` does.

    The middle of a loose bracket says only where its far end is. So the side with less mass found gets at
    most `NEAR_END` times that mass, or if it is more, that mass's share of all that was decided.
    """
    log_found = logs[:, _LOW]
    is_rarer = jnp.argmin(log_found) == np.arange(2)
    log_least = log_found.min()
    log_decided = jnp.logaddexp(*jnp.where(log_least > -jnp.inf, log_found, 0))
    log_cap = log_least + jnp.maximum(math.log(NEAR_END), -log_decided)
    is_capped = (log_cap > -jnp.inf) & jnp.any(is_rarer & (log_cap < logs[:, _VALUE]))

    # The inner `where` keeps an infinite log out of the derivative of the branch that is not taken.
    cap = jnp.where(is_capped, jnp.exp(jnp.where(is_capped, log_cap, 0)), 0)
    value = jnp.where(is_capped, jnp.where(is_rarer, cap, 1 - cap), values[:, _VALUE])
    log_value = jnp.where(is_capped, jnp.where(is_rarer, log_cap, jnp.log1p(-cap)), logs[:, _VALUE])
    return values.at[:, _VALUE].set(value), logs.at[:, _VALUE].set(log_value)


def _rel_error(logs: Array) -> Array:
    """The half-width of the smaller side, over its value."""
    log_works, log_fails = logs
    smaller = jnp.where(log_works[_VALUE] < log_fails[_VALUE], log_works, log_fails)
    log_value, log_low, log_high = lax.stop_gradient(smaller)
    half_width = (jnp.exp(log_high - log_value) - jnp.exp(log_low - log_value)) / 2
    return jnp.where(log_value > -jnp.inf, half_width, 0)
