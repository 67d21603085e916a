"""From the list's totals and the share of the boxes that fails, to an estimate.

Arrays of *cases* are (2, 3, rows). They have the two sides, the reliability and the unreliability, for the
middle, the worst case and the best case. With samples, those are the estimate and the ends of its interval.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.binomial import TRUSTED_COUNT, Counts
from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.loops import as_one_kernel
from reljax._methods.diagrams.bracket import bracket_estimate, rounded_outward
from reljax._methods.listed.masses import Totals
from reljax._methods.sampling.sampler import CONFIDENCE
from reljax._types import DType

_TRUSTED_RATIO = 2  # of an interval's ends, within which the answer holds whatever the few samples say


def log_shares(counts: Counts | None, num_rows: int, dtype: DType) -> Array:
    """The cases of the open boxes alone. Without samples, half of them may fail, or all, or none."""
    if counts is None:
        logs = np.array([[-math.log(2), -np.inf, 0], [-math.log(2), 0, -np.inf]], dtype)
        return jnp.broadcast_to(logs[..., None], (2, 3, num_rows))
    summary = by_platform(lambda is_wide: _summary(counts, is_wide=is_wide), forms_for(is_traced=True))
    return jnp.stack([summary.log_reliability, summary.log_unreliability[np.array([0, 2, 1])]])


@as_one_kernel  # its many small steps compile far faster as one
def _summary(counts: Counts, *, is_wide: bool) -> Summary:
    return counts.summary(CONFIDENCE, jnp)


def cases_of(totals: Totals, counts: Counts | None) -> tuple[Array, Array]:
    """The values and the logs. The larger side is found from the smaller, and so the two add up to 1."""
    shares = log_shares(counts, totals.log_found.shape[1], totals.log_found.dtype)
    log_works, log_fails = jnp.logaddexp(totals.log_found[:, None], totals.log_open + shares)
    is_smaller = jnp.stack([log_works < log_fails, log_works >= log_fails])
    log_small = jnp.minimum(log_works, log_fails)
    small = jnp.exp(log_small)
    return jnp.where(is_smaller, small, 1 - small), jnp.where(is_smaller, log_small, jnp.log1p(-small))


def estimate_from(
    values: Array, logs: Array, roundings: Array, log_open: Array, counts: Counts | None, method: str
) -> Estimate:
    """With (rows,) fields, from the cases and a (rows,) bound on their rounding."""
    if counts is None:
        return jax.vmap(partial(bracket_estimate, method=method), (2, 2, 0))(values, logs, roundings)

    values, logs = jax.vmap(rounded_outward, (2, 2, 0), 2)(values, logs, roundings)
    fixed = lax.stop_gradient(logs)
    log_value, log_low, log_high = jnp.where(fixed[0, 0] < fixed[1, 0], fixed[0], fixed[1])
    # An outcome that never came up is counted once, or it would seem to have no error.
    trials = counts.failures + counts.successes
    rarer = jnp.minimum(counts.failures, counts.successes)
    share_error = jnp.sqrt(jnp.maximum(rarer, 1) * (1 - rarer / trials)) / trials
    is_open = log_open > -jnp.inf
    rel_error = jnp.where(is_open, jnp.exp(log_open + jnp.log(share_error) - log_value), 0)
    is_narrow = log_high <= log_low + math.log(_TRUSTED_RATIO)
    summary = Summary(logs[0], logs[1], rel_error, (rarer >= TRUSTED_COUNT) | is_narrow)
    return estimate_of(values[0], values[1], summary, trials, "statistical", method)
