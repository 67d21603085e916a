"""Numbers with the digits of a float and no limit on their range, for probabilities that would underflow.

An *extended number* is a pair along a last axis of length 2: a mantissa whose size is in [1, 2), and an
exponent of two. Both are floats. So 0.375 is (1.5, -2), and (1.5, -2000) is a number that no float holds.
Logs would have that range too, but they lose digits as they grow. Zero is a number with a vastly negative
exponent. Plain floats are four times as fast, so they are tried first.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._types import AnyArray, DType

ZERO_EXPONENT = -1e30
_HEADROOM = 8  # in binary digits under the largest float, so that a few of the largest can still be added


class _Format(NamedTuple):
    """How a float is stored: a sign, an exponent plus `bias`, and then the bits of the mantissa."""

    integer: DType  # of the same size
    mantissa_bits: int
    bias: int

    @classmethod
    def of(cls, dtype: DType) -> "_Format":
        info = jnp.finfo(dtype)
        return cls(np.dtype(f"int{info.bits}"), info.nmant, info.maxexp - 1)


def power_of_two(exponent: Array) -> Array:
    """2^exponent for a whole number, and 0 below the normal range. Built from its bits, it is exact."""
    integer, mantissa_bits, bias = _Format.of(exponent.dtype)
    stored_exponent = jnp.clip(exponent, -bias, bias).astype(integer) + bias
    return lax.bitcast_convert_type(stored_exponent << mantissa_bits, exponent.dtype)


def normalised(value: Array, exponent: AnyArray) -> Array:
    """(..., 2): value * 2^exponent, with the float's own exponent moved out of `value`."""
    integer, mantissa_bits, bias = _Format.of(value.dtype)
    exponent_mask = 2 * bias + 1
    bits = lax.bitcast_convert_type(value, integer)
    # A stored exponent of `bias` means 2^0, which puts the size of the float in [1, 2).
    sign_and_mantissa = bits & ~(exponent_mask << mantissa_bits)
    mantissa = lax.bitcast_convert_type(sign_and_mantissa | (bias << mantissa_bits), value.dtype)
    own_exponent = ((bits >> mantissa_bits) & exponent_mask) - bias
    return jnp.stack([mantissa, exponent + own_exponent.astype(value.dtype)], axis=-1)


def extended(value: Array, exponent: AnyArray = 0) -> Array:
    """(..., 2): the extended numbers value * 2^exponent, where `value` may be 0."""
    return normalised(value, jnp.where(value == 0, ZERO_EXPONENT, exponent).astype(value.dtype))


def narrowed(number: Array, exponent: AnyArray = 0) -> Array:
    """(..., 2) extended numbers over 2^exponent, as floats. One that is too large stops short of infinity."""
    largest_exponent = jnp.finfo(number.dtype).maxexp - _HEADROOM
    return number[..., 0] * power_of_two(jnp.minimum(number[..., 1] - exponent, largest_exponent))


def extended_sum(old: Array, mantissa: Array, exponent: Array) -> Array:
    """The (..., 2) extended numbers `old`, plus mantissa * 2^exponent."""
    larger_exponent = jnp.maximum(exponent, old[..., 1])
    old_term = old[..., 0] * power_of_two(old[..., 1] - larger_exponent)
    new_term = mantissa * power_of_two(exponent - larger_exponent)
    return normalised(old_term + new_term, larger_exponent)
