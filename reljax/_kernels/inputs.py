"""Check and convert the arguments of pure functions, which may or may not be traced.

A bad concrete value raises. A traced one cannot, so it makes the result NaN.
"""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.host_data import is_traced
from reljax._graph.parts import Tails
from reljax._graph.probabilities import as_numbers, in_range
from reljax._kernels.isolation import isolated
from reljax._types import ArrayLike, DType, Namespace


def float_dtype(*values: ArrayLike) -> DType:
    """The caller's floating type, and at least float32. If no value has one, it is JAX's default."""
    arrays = [value.p if isinstance(value, Tails) else value for value in values]
    dtypes = [array.dtype for array in arrays if hasattr(array, "dtype")]
    float_dtypes = [dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating)]
    if float_dtypes and np.float64 not in float_dtypes:
        return np.dtype(np.float32)
    return jax.dtypes.canonicalize_dtype(float)


def as_tails(values: ArrayLike, name: str, dtype: DType) -> Tails:
    """Failure probabilities and their complements, in `dtype`. `values` may be `Tails` already.

    Concrete ones are checked under the argument's `name`, and their complements are taken before the cast,
    so neither tail loses its digits.
    """
    has_complements = isinstance(values, Tails)
    given = values.p if has_complements else values
    if is_traced(values):
        p = jnp.asarray(given, dtype)
        q = jnp.asarray(values.q, dtype) if has_complements else 1 - p
        return Tails(p, q)
    checked = in_range(given, name)
    if ((checked > 0) & (checked < np.finfo(dtype).tiny)).any():
        raise ValueError(
            f"{name} holds a value too small for {np.dtype(dtype)}; turn on jax_enable_x64, or use solve"
        )
    complements = values.q if has_complements else 1 - checked
    return Tails(checked.astype(dtype), np.asarray(complements, dtype))


@isolated
def tails_of_logits(values: ArrayLike, dtype: DType) -> Tails:
    """The probabilities whose log(p / q) are `values`. A finite one whose smaller tail underflows is bad."""
    # exp(-limit) is a factor of e above the least normal float, so no rounding can flush a tail to 0.
    limit = -np.log(np.finfo(dtype).tiny) - 1
    traced = is_traced(values)
    xp: Namespace = jnp if traced else np
    logits = jnp.asarray(values, dtype) if traced else as_numbers(values, "logit_fail")
    is_bad = xp.isnan(logits) | ((abs(logits) > limit) & xp.isfinite(logits))
    if not traced and is_bad.any():
        raise ValueError(
            f"logit_fail holds {logits[is_bad][0]}, but in {np.dtype(dtype)} it must be infinite or within "
            f"{limit:.0f} of 0; clip it, or turn on jax_enable_x64"
        )
    # The smaller tail is found first, so that it keeps its digits. All three choices between the tails use
    # the same test, so that the derivative is right at 0 too.
    odds = xp.exp(xp.where(logits < 0, logits, -logits))
    # A bad logit that is traced cannot raise. It is multiplied by NaN, which reaches its derivative too.
    odds = odds * xp.where(is_bad, xp.nan, 1).astype(logits.dtype)
    smaller = odds / (1 + odds)
    p = xp.where(logits < 0, smaller, 1 - smaller)
    q = xp.where(logits < 0, 1 - smaller, smaller)
    return Tails(p.astype(dtype), q.astype(dtype))


@jax.custom_jvp
def harmless(p: Array) -> Array:
    """`p`, with entries outside [0, 1] replaced so that no loop runs on them.

    The result is then a plausible number, so the caller must make it NaN if any entry was replaced.
    """
    return jnp.where((p >= 0) & (p <= 1), p, 0.5)


@harmless.defjvp
def _harmless_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Every tangent passes, so the gradient in an entry that was replaced is NaN too, and not a silent 0."""
    (change,) = tangents
    return harmless(*primals), change


def sample_count(num_samples: ArrayLike) -> int:
    """The argument `num_samples` as a positive integer. A whole float, such as 1e6, will do."""
    if isinstance(num_samples, jax.core.Tracer):
        raise TypeError("num_samples must be a Python integer, not traced; close over it or mark it static")
    is_whole_float = isinstance(num_samples, float) and num_samples.is_integer()
    try:
        count = int(num_samples) if is_whole_float else operator.index(num_samples)
    except TypeError:
        count = 0
    if count < 1:
        raise ValueError(f"num_samples must be a positive integer, not {num_samples!r}")
    return count
