"""Checks on the probabilities that users pass in. In each, `name` is the argument's name, for the message."""

import jax
import numpy as np

from reljax._types import ArrayLike


def check_shape(shape: tuple[int, ...], lengths: set[int], name: str, item: str) -> None:
    """Raise unless `shape` is that of a scalar, or of a vector with one of `lengths`.

    `item` is what the vector has one value for, such as "edge".
    """
    if not shape:
        return
    if len(shape) > 1 or shape[0] not in lengths:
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
        # NumPy would parse text, and drop the imaginary part of a complex number.
        if array.dtype.kind in "USc":
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {values!r:.60}") from None


def first_marked(array: np.ndarray, is_marked: np.ndarray, name: str) -> tuple[str, np.float64]:
    """For a message: what to call the first marked entry, such as "p_fail[3]", and its value."""
    first = int(np.argmax(is_marked))
    entry = f"{name}[{first}]" if array.ndim else name
    return entry, array.flat[first]


def in_range(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as a new float64 array, once each is known to be a probability."""
    array = as_numbers(values, name)
    is_valid = (array >= 0) & (array <= 1)
    if not is_valid.all():
        entry, value = first_marked(array, ~is_valid, name)
        shown = "NaN" if np.isnan(value) else value
        raise ValueError(f"{entry} is {shown}; a failure probability must lie in [0, 1]")
    return array


def checked(values: ArrayLike, length: int, name: str, item: str) -> np.ndarray:
    """(length,) float64 probabilities, from a scalar or a vector."""
    array = in_range(values, name)
    check_shape(array.shape, {length}, name, item)
    return array if array.ndim else np.full(length, array)


def missing_p_fail(hint: str | None = None) -> ValueError:
    """The error to raise where neither the caller nor the graph gives the links' probabilities."""
    message = "no failure probabilities: the graph carries none, so pass p_fail (--p-fail)"
    return ValueError(f"{message}. {hint}" if hint else message)
