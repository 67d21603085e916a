"""Run a recorded tape of sums and products, and differentiate it to any order.

A number is a mantissa in [1, 2) and an exponent, both floats, so nothing underflows and no digits are
lost to logs. Zero is a number with a vastly negative exponent. Every output is linear in each input.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal

from reljax._kernels.isolation import isolated
from reljax._kernels.loops import as_one_kernel, cond, loop, put, take
from reljax._types import AnyArray, DType, PyTree

_ZERO = -1e30


class TapeArrays(NamedTuple):
    """The arrays of a tape, whose layout `reljax._structure.tape` gives."""

    operations: AnyArray  # (capacity, 3): value[target] += value[a] * value[b]
    num_operations: AnyArray
    num_inputs: AnyArray
    outputs: AnyArray  # (pairs, 2): the slots of a reliability and of its complement
    slots: AnyArray  # (slot capacity, 0): only its shape is used


class Smaller(NamedTuple):
    """For each pair of outputs, the smaller one: `value`, which is also `mantissa` * 2^`exponent`."""

    value: Array
    mantissa: Array
    exponent: Array
    is_failure: Array


def _bits(dtype: DType) -> tuple[DType, int, int]:
    info = jnp.finfo(dtype)
    return np.dtype(f"int{info.bits}"), info.nmant, info.maxexp - 1


def _power_of_two(exponent: Array) -> Array:
    """2^exponent for a whole number, and 0 below the normal range."""
    integer, shift, bias = _bits(exponent.dtype)
    biased = jnp.clip(exponent, -bias, bias).astype(integer) + bias
    return lax.bitcast_convert_type(biased << shift, exponent.dtype)


def _normalised(value: Array, exponent: AnyArray) -> Array:
    integer, shift, bias = _bits(value.dtype)
    bits = lax.bitcast_convert_type(jnp.abs(value), integer)
    mantissa = lax.bitcast_convert_type(bits & ((1 << shift) - 1) | (bias << shift), value.dtype)
    return jnp.stack([mantissa, exponent + ((bits >> shift) - bias).astype(value.dtype)], axis=-1)


def _accumulate(values: Array, target: Array, a: Array, b: Array) -> Array:
    old, x, y = take(values, target), take(values, a), take(values, b)
    exponent = x[1] + y[1]
    top = jnp.maximum(exponent, old[1])
    total = old[0] * _power_of_two(old[1] - top) + x[0] * y[0] * _power_of_two(exponent - top)
    return put(values, target, _normalised(total, top))


def _start(tape: TapeArrays, p: Array) -> Array:
    given = jnp.where((jnp.arange(len(p)) < tape.num_inputs)[:, None], p, 0)
    return jnp.concatenate([jnp.array([0, 1, 0.5], p.dtype), given.ravel()])


def _forward(tape: TapeArrays, p: Array, rows: int) -> Array:
    start = _start(tape, p)
    start = _normalised(start, jnp.where(start > 0, 0, _ZERO).astype(p.dtype))
    values = lax.dynamic_update_slice(jnp.tile(jnp.array([1, _ZERO], p.dtype), (rows, 1)), start, (0, 0))

    def step(i: Array, values: Array) -> Array:
        return _accumulate(values, *take(tape.operations, i))

    return loop(tape.num_operations, step, values)


def _forward_in_floats(tape: TapeArrays, p: Array, rows: int) -> Array:
    def step(i: Array, values: Array) -> Array:
        target, a, b = take(tape.operations, i)
        return put(values, target, take(values, target) + take(values, a) * take(values, b))

    start = _start(tape, p)
    return loop(tape.num_operations, step, jnp.pad(start, (0, rows - len(start))))


def _slots(tape: TapeArrays, p: Array) -> int:
    return max(len(tape.slots), 3 + 2 * len(p))


@as_one_kernel
def _outputs(tape: TapeArrays, p: Array, *, slots: int) -> Array:
    """(pairs, 2, 2). Plain floats are four times as fast, and right unless an output is near underflow."""

    def read(values: Array) -> Array:
        return jnp.stack([take(values, slot) for slot in tape.outputs.ravel()])

    quick, info = read(_forward_in_floats(tape, p, slots)), jnp.finfo(p.dtype)
    safe = quick.min() > tape.num_operations * (float(info.tiny) / float(info.eps))
    outputs = cond(safe, lambda: _normalised(quick, 0), lambda: read(_forward(tape, p, slots)))
    return outputs.reshape(-1, 2, 2)


@as_one_kernel
def _adjoints(tape: TapeArrays, p: Array, output: Array, *, slots: int) -> Array:
    """(inputs, 2, 2): the derivative of one slot in each p and in each 1 - p, taken as independent."""
    values = put(_forward(tape, p, 2 * slots), slots + output, jnp.array([1, 0]))

    def step(i: Array, values: Array) -> Array:
        target, a, b = take(tape.operations, tape.num_operations - 1 - (i >> 1))
        first = (i & 1) == 0
        return _accumulate(values, slots + jnp.where(first, a, b), slots + target, jnp.where(first, b, a))

    values = loop(2 * tape.num_operations, step, values)
    return values[slots + 3 : slots + 3 + 2 * len(p)].reshape(-1, 2, 2)


@jax.custom_jvp
def run(tape: TapeArrays, p: Array) -> Smaller:
    """Run the tape on (inputs, 2) values of p and q. Derivatives are carried by p alone."""
    pairs = _outputs(tape._replace(slots=None), p, slots=_slots(tape, p))
    (r, r_exponent), (u, u_exponent) = jnp.moveaxis(pairs, 0, -1)
    is_failure = (u_exponent < r_exponent) | ((u_exponent == r_exponent) & (u <= r))
    mantissa, exponent = jnp.where(is_failure, u, r), jnp.where(is_failure, u_exponent, r_exponent)
    mantissa, exponent = (jnp.where(exponent > _ZERO / 2, x, 0) for x in (mantissa, exponent))
    return Smaller(mantissa * _power_of_two(exponent), mantissa, exponent, is_failure)


@run.defjvp
@isolated
def _run_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    tape, p = primals
    result = run(tape, p)
    slots = jnp.where(result.is_failure, tape.outputs[:, 1], tape.outputs[:, 0])
    slopes = _derivatives(1, tape, p, slots, lax.stop_gradient(result.exponent))
    value, mantissa = jnp.sum(slopes * tangents[1][:, 0], axis=-1)
    fixed = zero_from_primal(result[2:])
    return result, Smaller(value, mantissa, *fixed)


def scaled_slopes(tape: TapeArrays, p: Array, small: Smaller) -> tuple[Array, Array, Array]:
    """The smaller outputs and their slopes, (pairs, inputs) each, and the (inputs,) log of their unit.

    Each input has its own unit, since slopes can lie further apart than the range of a float.
    """
    adjoints = _all_adjoints(tape, p, jnp.where(small.is_failure, tape.outputs[:, 1], tape.outputs[:, 0]))
    exponent = jnp.where(small.mantissa > 0, small.exponent, _ZERO)[:, None]
    top = jnp.maximum(adjoints[..., 1].max(axis=(0, 2)), exponent.max())
    terms = adjoints[..., 0] * _power_of_two(adjoints[..., 1] - top[:, None])
    values = small.mantissa[:, None] * _power_of_two(exponent - top)
    return values, terms[..., 0] - terms[..., 1], jnp.where(top > _ZERO / 2, top * math.log(2), -jnp.inf)


def _all_adjoints(tape: TapeArrays, p: Array, outputs: Array) -> Array:
    slots, arrays = _slots(tape, p), tape._replace(slots=None)
    return lax.map(lambda output: _adjoints(arrays, p, output, slots=slots), outputs)


def _slopes(tape: TapeArrays, p: Array, outputs: Array, exponent: Array) -> Array:
    """(2, pairs, inputs): the derivatives of the slots `outputs`, plain and divided by 2^exponent."""
    adjoints = _all_adjoints(tape, p, outputs)
    shift = jnp.stack([0 * exponent, exponent])[:, :, None, None]
    powers = jnp.minimum(adjoints[..., 1] - shift, jnp.finfo(p.dtype).maxexp - 8)
    parts = adjoints[..., 0] * _power_of_two(powers)
    return jnp.where(jnp.arange(len(p)) < tape.num_inputs, parts[..., 0] - parts[..., 1], 0)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivatives(order: int, tape: TapeArrays, p: Array, outputs: Array, exponent: Array) -> Array:
    """`_slopes`, with a leading axis over the inputs for each order past the first.

    A derivative is linear in each input, so the next is its value at 1 less its value at 0.
    """
    if order == 1:
        return _slopes(tape, p, outputs, exponent)

    def difference(i: Array, rows: Array) -> Array:
        ends = jnp.where(jnp.arange(len(p))[:, None] == i, jnp.eye(2, dtype=p.dtype)[:, None], p)
        at_one, at_zero = lax.map(lambda p: _derivatives(order - 1, tape, p, outputs, exponent), ends)
        return put(rows, i, at_one - at_zero)

    shape = (len(p),) * (order - 1) + (2, len(outputs), len(p))
    return loop(tape.num_inputs, difference, jnp.zeros(shape, p.dtype))


@_derivatives.defjvp
@isolated
def _derivatives_jvp(order: int, primals: PyTree, tangents: PyTree) -> PyTree:
    higher = jnp.moveaxis(_derivatives(order + 1, *primals), 0, -1)
    return _derivatives(order, *primals), jnp.sum(higher * tangents[1][:, 0], axis=-1)
