"""Checks on the arguments of pure functions, which may or may not be traced."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.parts import Tails
from reljax._graph.probabilities import as_numbers, in_range
from reljax._kernels.isolation import is_traced, isolated
from reljax._types import ArrayLike, DType, Namespace


def float_dtype(*values: ArrayLike) -> DType:
    """The caller's floating type, and at least float32."""
    arrays = [value.p if isinstance(value, Tails) else value for value in values]
    given = [v.dtype for v in arrays if hasattr(v, "dtype") and jnp.issubdtype(v.dtype, jnp.floating)]
    return jax.dtypes.canonicalize_dtype(float if not given or np.float64 in given else np.float32)


def as_tails(values: ArrayLike, name: str, dtype: DType) -> Tails:
    """Probabilities in `dtype`. Concrete ones are checked, and lose neither tail to the cast."""
    if is_traced(values):
        p = jnp.asarray(values.p if isinstance(values, Tails) else values, dtype)
        return Tails(p, jnp.asarray(values.q, dtype) if isinstance(values, Tails) else 1 - p)
    array = in_range(values.p if isinstance(values, Tails) else values, name)
    if ((array > 0) & (array < np.finfo(dtype).tiny)).any():
        raise ValueError(
            f"{name} holds a value too small for {np.dtype(dtype)}; turn on jax_enable_x64, or use solve"
        )
    return Tails(array.astype(dtype), np.asarray(values.q if isinstance(values, Tails) else 1 - array, dtype))


@isolated
def tails_of_logits(values: ArrayLike, dtype: DType) -> Tails:
    """For log(p / q). A finite one whose smaller tail underflows raises, or gives NaN if it is traced."""
    limit, traced = -np.log(np.finfo(dtype).tiny) - 1, is_traced(values)
    xp: Namespace = jnp if traced else np
    logits = jnp.asarray(values, dtype) if traced else as_numbers(values, "logit_fail")
    bad = xp.isnan(logits) | ((abs(logits) > limit) & xp.isfinite(logits))
    if not traced and bad.any():
        raise ValueError(
            f"logit_fail holds {logits[bad][0]}, but in {np.dtype(dtype)} it must be infinite or within "
            f"{limit:.0f} of 0; clip it, or turn on jax_enable_x64"
        )
    odds = xp.exp(xp.where(logits < 0, logits, -logits)) * xp.where(bad, xp.nan, 1).astype(logits.dtype)
    small = odds / (1 + odds)
    tails = Tails(xp.where(logits < 0, small, 1 - small), xp.where(logits < 0, 1 - small, small))
    return tails.each(lambda x: x.astype(dtype))


@jax.custom_jvp
def harmless(p: Array) -> Array:
    """`p` with invalid entries replaced, so that no loop runs on them. Their NaN still reaches gradients."""
    return jnp.where((p >= 0) & (p <= 1), p, 0.5)


harmless.defjvp(lambda primals, tangents: (harmless(*primals), tangents[0]))


def sample_count(num_samples: ArrayLike) -> int:
    if isinstance(num_samples, jax.core.Tracer):
        raise TypeError("num_samples must be a Python integer, not traced; close over it or mark it static")
    try:
        whole = isinstance(num_samples, float) and num_samples.is_integer()
        count = int(num_samples) if whole else operator.index(num_samples)
    except TypeError:
        count = 0
    if count < 1:
        raise ValueError(f"num_samples must be a positive integer, not {num_samples!r}")
    return count
