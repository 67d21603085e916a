"""Checks on the arguments of pure functions, which may or may not be traced."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.probabilities import in_range
from reljax._types import AnyArray, ArrayLike, DType, PyTree


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def float_dtype(*values: ArrayLike) -> DType:
    """The caller's floating type, and at least float32."""
    given = [v.dtype for v in values if hasattr(v, "dtype") and jnp.issubdtype(v.dtype, jnp.floating)]
    return jax.dtypes.canonicalize_dtype(float if not given or np.float64 in given else np.float32)


def as_probabilities(values: ArrayLike, name: str, dtype: DType) -> AnyArray:
    """`values` in `dtype`, checked now if they are concrete."""
    if is_traced(values):
        return jnp.asarray(values, dtype)
    array = in_range(values, name)
    if ((array > 0) & (array < np.finfo(dtype).tiny)).any():
        raise ValueError(
            f"{name} holds a value too small for {np.dtype(dtype)}; turn on jax_enable_x64, or use solve"
        )
    return array.astype(dtype)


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
