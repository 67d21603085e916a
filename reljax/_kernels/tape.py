"""The outputs of a recorded tape, as differentiable functions of the parts' probabilities.

`reljax._structure.tape` records a decision diagram as sums and products, and `sweeps` passes over that
record. JAX cannot differentiate such a loop cheaply, so the derivatives are given here by hand. A tape's
outputs come in pairs, and there are two ways to read them:

- `run` is for a few pairs, each a reliability and an unreliability. Each pair takes a backward sweep of its
  own, and has derivatives of any order.
- `run_rows` is for a pair a node. It has first derivatives only, but one derivative of all the rows, in
  either mode, costs just two more sweeps.

Both try plain floats first, and repeat the sweep in the extended numbers of `sweeps` if an output is near
underflow. Throughout, `p` is (inputs, 2), with each part's chance to fail and its chance to work. Only the
first column carries derivatives, since the second is 1 less the first.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import zero_from_primal

from reljax._kernels import sweeps
from reljax._kernels.forms import any_in_batch
from reljax._kernels.isolation import isolated
from reljax._kernels.linear import first_order_only, linear_map
from reljax._kernels.loops import as_one_kernel, cond, loop, put
from reljax._kernels.sweeps import ZERO_EXPONENT, TapeArrays, extended, narrowed, power_of_two
from reljax._types import PyTree

# The sweeps, each compiled as one kernel.


def _bound(kernel: Callable[..., PyTree], tape: TapeArrays, p: Array) -> Callable[..., PyTree]:
    """One of the kernels below, given its tape and its inputs. The number of slots becomes static."""
    slots = sweeps.num_slots(tape, p)
    return partial(kernel, tape._replace(slots=None), p, slots=slots, is_wide=tape.is_wide)


@as_one_kernel
def _outputs(
    tape: TapeArrays, p: Array, guarded_rows: Array | None, *, slots: int, is_wide: bool
) -> tuple[Array, Array]:
    """The outputs as (pairs, 2, 2) extended numbers, and whether plain floats were enough for them.

    With the (pairs,) mask `guarded_rows`, only the larger output of each of those pairs must keep its digits.
    Without it, every output must.
    """

    def sweep(is_extended: bool) -> Array:
        values = sweeps.forward(tape, p, slots, is_extended)
        return sweeps.read(tape, values, tape.outputs.ravel()).reshape(-1, 2, 2)

    plain = sweep(is_extended=False)
    limit = sweeps.underflow_limit(tape, p.dtype)
    if guarded_rows is None:
        may_underflow = narrowed(plain).min() <= limit
    else:
        may_underflow = jnp.any(guarded_rows & (jnp.maximum(*narrowed(plain).T) <= limit))
    is_plain = ~any_in_batch(may_underflow)
    return cond(is_plain, lambda: plain, lambda: sweep(is_extended=True)), is_plain


@as_one_kernel
def _tangents(
    tape: TapeArrays, p: Array, is_plain: Array, change: Array, *, slots: int, is_wide: bool
) -> Array:
    """The outputs' derivatives along an (inputs,) `change` of p, as (outputs, 2) extended numbers."""
    sweep = partial(sweeps.tangents, tape, p, change, slots)
    return cond(is_plain, lambda: sweep(is_extended=False), lambda: sweep(is_extended=True))


@as_one_kernel
def _adjoints(
    tape: TapeArrays,
    p: Array,
    is_plain: Array | None,
    outputs: Array,
    weights: Array,
    *,
    slots: int,
    is_wide: bool,
) -> Array:
    """The derivatives of a weighted sum of the slots `outputs`, as (inputs, 2, 2) extended numbers.

    `weights` are (outputs, 2) extended numbers. If `is_plain` is None, no sweep in plain floats is compiled.
    """
    sweep = partial(sweeps.adjoints, tape, p, outputs, weights, slots)
    if is_plain is None:
        return sweep(is_extended=True)
    return cond(is_plain, lambda: sweep(is_extended=False), lambda: sweep(is_extended=True))


def _slopes_in_p(tape: TapeArrays, by_p_and_q: Array) -> Array:
    """(..., inputs) slopes, from (..., inputs, 2) derivatives in p and in q. Padding gets 0."""
    is_real = jnp.arange(by_p_and_q.shape[-2]) < tape.num_inputs
    return jnp.where(is_real, by_p_and_q[..., 0] - by_p_and_q[..., 1], 0)


def _is_nonzero(exponent: Array) -> Array:
    """Whether the extended number with this exponent is other than zero."""
    return exponent > ZERO_EXPONENT / 2


# A few pairs of reliability and unreliability, with derivatives of any order.


class Smaller(NamedTuple):
    """The smaller output of each pair, which has the more correct digits. Each field is (pairs,)."""

    value: Array  # `mantissa` * 2^`exponent`, unless that underflows
    mantissa: Array
    exponent: Array
    is_failure: Array  # whether it is the unreliability


@jax.custom_jvp
def run(tape: TapeArrays, p: Array) -> Smaller:
    """Run a tape whose outputs are pairs of a reliability and an unreliability."""
    pairs, _ = _bound(_outputs, tape, p)(None)
    (works, works_exponent), (fails, fails_exponent) = jnp.moveaxis(pairs, 0, -1)
    is_failure = (fails_exponent < works_exponent) | ((fails_exponent == works_exponent) & (fails <= works))
    exponent = jnp.where(is_failure, fails_exponent, works_exponent)
    is_nonzero = _is_nonzero(exponent)
    mantissa = jnp.where(is_nonzero, jnp.where(is_failure, fails, works), 0)
    exponent = jnp.where(is_nonzero, exponent, 0)
    return Smaller(mantissa * power_of_two(exponent), mantissa, exponent, is_failure)


@run.defjvp
@isolated
def _run_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    tape, p = primals
    _, change = tangents
    small = run(tape, p)
    slopes = _derivatives(1, tape, p, _slots_of(tape, small), lax.stop_gradient(small.exponent))
    value, mantissa = jnp.sum(slopes * change[:, 0], axis=-1)
    return small, Smaller(value, mantissa, *zero_from_primal((small.exponent, small.is_failure)))


def scaled_slopes(tape: TapeArrays, p: Array, small: Smaller) -> tuple[Array, Array, Array]:
    """The outputs `small` and their slopes, (pairs, inputs) each, and the (inputs,) logs of their units.

    Each input has its own unit, since slopes can lie further apart than the range of a float.
    """
    adjoints = _adjoints_of_each(tape, p, _slots_of(tape, small))
    output_exponent = jnp.where(small.mantissa > 0, small.exponent, ZERO_EXPONENT)[:, None]
    # An input's unit is the largest power of 2 among its derivatives and the outputs, so nothing overflows.
    unit = jnp.maximum(adjoints[..., 1].max(axis=(0, 2)), output_exponent.max())
    by_p_and_q = adjoints[..., 0] * power_of_two(adjoints[..., 1] - unit[:, None])
    values = small.mantissa[:, None] * power_of_two(output_exponent - unit)
    slopes = by_p_and_q[..., 0] - by_p_and_q[..., 1]
    log_unit = jnp.where(_is_nonzero(unit), unit * math.log(2), -jnp.inf)
    return values, slopes, log_unit


def _slots_of(tape: TapeArrays, small: Smaller) -> Array:
    """(pairs,): the slot that holds the smaller output of each pair."""
    return jnp.where(small.is_failure, tape.outputs[:, 1], tape.outputs[:, 0])


def _adjoints_of_each(tape: TapeArrays, p: Array, outputs: Array) -> Array:
    """The derivatives of each of the slots `outputs`, as (outputs, inputs, 2, 2) extended numbers."""
    kernel = _bound(_adjoints, tape, p)

    def of_one(output: Array) -> Array:
        extended_one = jnp.array([[1, 0]], p.dtype)
        return kernel(None, output[None], extended_one)

    return jax.vmap(of_one)(outputs) if tape.is_wide else lax.map(of_one, outputs)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivatives(order: int, tape: TapeArrays, p: Array, outputs: Array, exponent: Array) -> Array:
    """The derivatives of that order of the (pairs,) slots `outputs`.

    The first are (2, pairs, inputs): as they are, and divided by 2^`exponent`. Each further order adds a
    leading axis over the inputs.
    """
    if order == 1:
        adjoints = _adjoints_of_each(tape, p, outputs)
        divisors = jnp.stack([0 * exponent, exponent])[:, :, None, None]
        return _slopes_in_p(tape, narrowed(adjoints, divisors))

    # An output is linear in each input, and so is each of its derivatives. The next derivative in one input
    # is thus the last one's value with that part down, less its value with that part up.
    def differentiate_in(part: Array, rows: Array) -> Array:
        is_held = jnp.arange(len(p))[:, None] == part
        down_and_up = jnp.where(is_held, jnp.eye(2, dtype=p.dtype)[:, None], p)
        if_down, if_up = lax.map(lambda p: _derivatives(order - 1, tape, p, outputs, exponent), down_and_up)
        return put(rows, part, if_down - if_up)

    shape = (len(p),) * (order - 1) + (2, len(outputs), len(p))
    return loop(tape.num_inputs, differentiate_in, jnp.zeros(shape, p.dtype))


@_derivatives.defjvp
@isolated
def _derivatives_jvp(order: int, primals: PyTree, tangents: PyTree) -> PyTree:
    _, change, _, _ = tangents
    higher = jnp.moveaxis(_derivatives(order + 1, *primals), 0, -1)
    return _derivatives(order, *primals), jnp.sum(higher * change[:, 0], axis=-1)


# A pair of outputs for each node, with first derivatives.


class Outputs(NamedTuple):
    """Both outputs of each row."""

    value: Array  # (rows, 2): `scaled` * 2^`exponent`, unless that underflows
    scaled: Array  # (rows, 2)
    exponent: Array  # (rows, 1)
    is_plain: Array  # whether plain floats were enough


@jax.custom_jvp
def run_rows(tape: TapeArrays, matters: Array, p: Array) -> Outputs:
    """Run a tape with a pair a row. Only the rows in the mask `matters` are guarded against underflow."""
    pairs, is_plain = _bound(_outputs, tape, p)(matters)
    # A row takes the exponent of its first output that is not zero.
    first_exponent = pairs[:, :1, 1]
    exponent = jnp.where(_is_nonzero(first_exponent), first_exponent, pairs[:, 1:, 1])
    exponent = jnp.where(_is_nonzero(exponent), exponent, 0)
    return Outputs(narrowed(pairs), narrowed(pairs, exponent), exponent, is_plain)


@run_rows.defjvp
@isolated
def _run_rows_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    tape, matters, p = primals
    _, _, change = tangents
    p = first_order_only(p)
    rows = run_rows(tape, matters, p)

    def forward_mode(change: Array) -> tuple[Array, Array]:
        moved = _bound(_tangents, tape, p)(rows.is_plain, change).reshape(-1, 2, 2)
        return narrowed(moved), narrowed(moved, rows.exponent)

    def reverse_mode(cotangents: tuple[Array, Array]) -> Array:
        # `value` and `scaled` are one output in two units, so their weights add, and one sweep serves both.
        of_value, of_scaled = cotangents
        mantissa, exponent = jnp.moveaxis(extended(of_scaled, -rows.exponent), -1, 0)
        weights = sweeps.extended_sum(extended(of_value), mantissa, exponent).reshape(-1, 2)
        adjoints = _bound(_adjoints, tape, p)(rows.is_plain, tape.outputs.ravel(), weights)
        return _slopes_in_p(tape, narrowed(adjoints))

    value, scaled = linear_map(forward_mode, reverse_mode, change[:, 0], (rows.value, rows.scaled))
    return rows, Outputs(value, scaled, *zero_from_primal((rows.exponent, rows.is_plain)))
