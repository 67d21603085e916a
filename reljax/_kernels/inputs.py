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
from reljax._graph.probabilities import in_range
from reljax._types import ArrayLike, DType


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
    is_masked = values.is_masked if has_complements else None
    if is_traced(values):
        p = jnp.asarray(given, dtype)
        q = jnp.asarray(values.q, dtype) if has_complements else 1 - p
        return Tails(p, q, is_masked)
    checked = in_range(given, name)
    if ((checked > 0) & (checked < np.finfo(dtype).tiny)).any():
        raise ValueError(
            f"{name} holds a value too small for {np.dtype(dtype)}; turn on jax_enable_x64, or use solve"
        )
    complements = values.q if has_complements else 1 - checked
    return Tails(checked.astype(dtype), np.asarray(complements, dtype), is_masked)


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
