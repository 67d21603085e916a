"""Run a recorded tape of sums and products: forward, with tangents, or backward with adjoints.

A wide number is a mantissa of size in [1, 2) and an exponent, both floats, so nothing underflows and no
digits are lost to logs. Zero is a number with a vastly negative exponent. Plain floats are four times as
fast.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.loops import loop, put, take
from reljax._structure.tape import FIRST_INPUT
from reljax._types import AnyArray, DType

ZERO_EXPONENT = -1e30


class TapeArrays(NamedTuple):
    """The arrays of a tape, whose layout `reljax._structure.tape` gives."""

    operations: AnyArray  # (capacity, 3): value[target] += value[a] * value[b]
    num_operations: AnyArray
    num_inputs: AnyArray
    outputs: AnyArray  # (pairs, 2) slots
    slots: AnyArray  # (slot capacity, 0): only its shape is used


def num_slots(tape: TapeArrays, p: Array) -> int:
    return max(len(tape.slots), FIRST_INPUT + 2 * len(p))


def _bits(dtype: DType) -> tuple[DType, int, int]:
    info = jnp.finfo(dtype)
    return np.dtype(f"int{info.bits}"), info.nmant, info.maxexp - 1


def power_of_two(exponent: Array) -> Array:
    """2^exponent for a whole number, and 0 below the normal range."""
    integer, shift, bias = _bits(exponent.dtype)
    biased = jnp.clip(exponent, -bias, bias).astype(integer) + bias
    return lax.bitcast_convert_type(biased << shift, exponent.dtype)


def _normalised(value: Array, exponent: AnyArray) -> Array:
    integer, shift, bias = _bits(value.dtype)
    bits, field = lax.bitcast_convert_type(value, integer), 2 * bias + 1
    mantissa = lax.bitcast_convert_type(bits & ~(field << shift) | (bias << shift), value.dtype)
    return jnp.stack([mantissa, exponent + ((bits >> shift & field) - bias).astype(value.dtype)], axis=-1)


def widened(value: Array, exponent: AnyArray = 0) -> Array:
    """(..., 2): the wide numbers value * 2^exponent."""
    return _normalised(value, jnp.where(value == 0, ZERO_EXPONENT, exponent).astype(value.dtype))


def narrowed(number: Array, exponent: AnyArray = 0) -> Array:
    """Wide numbers over 2^exponent, as floats. One too large for a float stops short of the largest."""
    return number[..., 0] * power_of_two(
        jnp.minimum(number[..., 1] - exponent, jnp.finfo(number.dtype).maxexp - 8)
    )


def wide_sum(old: Array, mantissa: Array, exponent: Array) -> Array:
    top = jnp.maximum(exponent, old[..., 1])
    return _normalised(
        old[..., 0] * power_of_two(old[..., 1] - top) + mantissa * power_of_two(exponent - top), top
    )


def _accumulate(values: Array, target: Array, a: Array, b: Array) -> Array:
    old, x, y = take(values, target), take(values, a), take(values, b)
    return put(values, target, old + x * y if values.ndim == 1 else wide_sum(old, x[0] * y[0], x[1] + y[1]))


def _sweep(
    tape: TapeArrays, values: Array, terms: Callable[..., list[tuple[Array, ...]]], backward: bool = False
) -> Array:
    """For each operation, the one or two that `terms` makes of its target, a and b."""
    shift = len(terms(*tape.operations[0])) - 1

    def step(i: Array, values: Array) -> Array:
        each = terms(
            *take(tape.operations, tape.num_operations - 1 - (i >> shift) if backward else i >> shift)
        )
        own = (jnp.where(i & 1 == 0, *pair) for pair in zip(*each, strict=True)) if shift else each[0]
        return _accumulate(values, *own)

    return loop(tape.num_operations << shift, step, values)


def _written(values: Array, first: int, numbers: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(values, widened(numbers) if values.ndim > 1 else numbers, first, 0)


def _real(tape: TapeArrays, by_input: Array) -> Array:
    return jnp.where((jnp.arange(len(by_input)) < tape.num_inputs)[:, None], by_input, 0).ravel()


def forward(tape: TapeArrays, p: Array, rows: int, is_wide: bool) -> Array:
    """(rows,) floats or (rows, 2) wide numbers, from (inputs, 2) values of p and q. Spare rows hold 0."""
    zeros = (
        jnp.tile(jnp.array([1, ZERO_EXPONENT], p.dtype), (rows, 1)) if is_wide else jnp.zeros(rows, p.dtype)
    )
    start = _written(zeros, 0, jnp.concatenate([jnp.array([0, 1, 0.5], p.dtype), _real(tape, p)]))
    return _sweep(tape, start, lambda *operation: [operation])


def read(values: Array, slots: Array) -> Array:
    """(len(slots), 2) wide numbers."""
    found = jnp.zeros((len(slots), *values.shape[1:]), values.dtype)
    found = loop(len(slots), lambda i, found: put(found, i, take(values, take(slots, i))), found)
    return found if values.ndim > 1 else widened(found)


def tangents(tape: TapeArrays, p: Array, change: Array, slots: int, is_wide: bool) -> Array:
    """(outputs, 2) wide numbers: their derivatives along (inputs,) changes in p."""
    moved = _real(tape, jnp.stack([change, -change], axis=1))
    values = _written(forward(tape, p, 2 * slots, is_wide), slots + FIRST_INPUT, moved)
    values = _sweep(
        tape, values, lambda out, a, b: [(slots + out, slots + a, b), (slots + out, slots + b, a)]
    )
    return read(values, slots + tape.outputs.ravel())


def adjoints(tape: TapeArrays, p: Array, outputs: Array, weights: Array, slots: int, is_wide: bool) -> Array:
    """(inputs, 2, 2) wide derivatives of a weighted sum of slots in each p and q, taken as independent."""

    def seed(i: Array, values: Array) -> Array:
        slot, weight = slots + take(outputs, i), take(weights, i)
        old = take(values, slot)
        return put(values, slot, wide_sum(old, *weight) if is_wide else old + narrowed(weight))

    values = loop(len(outputs), seed, forward(tape, p, 2 * slots, is_wide))
    values = _sweep(
        tape, values, lambda out, a, b: [(slots + a, slots + out, b), (slots + b, slots + out, a)], True
    )
    found = values[slots + FIRST_INPUT : slots + FIRST_INPUT + 2 * len(p)]
    return (found if is_wide else widened(found)).reshape(-1, 2, 2)


def underflow_limit(tape: TapeArrays, dtype: DType) -> Array:
    """An output above it has lost no digit to underflow in plain floats."""
    info = jnp.finfo(dtype)
    return tape.num_operations.astype(dtype) * (float(info.tiny) / float(info.eps))
