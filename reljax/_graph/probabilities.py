"""Checks on the probabilities that users pass in."""

import jax
import numpy as np

from reljax._types import ArrayLike


def check_shape(shape: tuple[int, ...], lengths: set[int], name: str, item: str) -> None:
    if shape and (len(shape) > 1 or shape[0] not in lengths):
        raise ValueError(
            f"{name} has shape {shape}, but the graph has {min(lengths)} {item}s; pass one number, or a "
            f"vector whose length is the number of {item}s (use sweep or vmap for several settings)"
        )


def as_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as a new float64 array."""
    if isinstance(values, jax.core.Tracer):
        raise TypeError(
            f"{name} is traced, but this function runs on the host; under jit, vmap or grad use "
            "evaluate with a plan from prepare"
        )
    try:
        array = np.asarray(values)
        if array.dtype.kind in "USc":
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {values!r:.60}") from None


def in_range(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as a new float64 array, once each is known to be a probability."""
    array = as_numbers(values, name)
    bad = ~((array >= 0) & (array <= 1))
    if bad.any():
        first = int(np.argmax(bad))
        value = array.flat[first]
        raise ValueError(
            f"{name}{f'[{first}]' if array.ndim else ''} is {'NaN' if np.isnan(value) else value}; "
            "a failure probability must lie in [0, 1]"
        )
    return array


def checked(values: ArrayLike, length: int, name: str, item: str) -> np.ndarray:
    """One float64 probability an item, from a scalar or a vector."""
    array = in_range(values, name)
    check_shape(array.shape, {length}, name, item)
    return array if array.ndim else np.full(length, array)


def missing_p_fail(hint: str | None = None) -> ValueError:
    message = "no failure probabilities: the graph carries none, so pass p_fail (--p-fail)"
    return ValueError(f"{message}. {hint}" if hint else message)
