"""The outputs of a recorded tape, as differentiable functions of the parts' probabilities.

`reljax._structure.tape` records a decision diagram as sums and products, and `sweeps` passes over that
record. JAX cannot differentiate such a loop cheaply, so the derivatives are given here by hand. A tape's
outputs come in pairs, and there are two ways to read them:

- `run` is for a few pairs, each a reliability and an unreliability. Each pair takes a backward sweep of its
  own, after which a first derivative in any direction costs next to nothing.
- `run_rows` is for a pair a node. One derivative of all the rows, in either mode, costs two more sweeps.

Higher derivatives come from `multilinear.py`, and each further direction takes three times the operations.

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
from reljax._kernels.loops import as_one_kernel, cond
from reljax._kernels.multilinear import Derivatives, pushed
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
def _all_slots(tape: TapeArrays, p: Array, *, slots: int, is_wide: bool) -> Array:
    return sweeps.forward(tape, p, slots, is_extended=True)


def slot_values(tape: TapeArrays, p: Array) -> Array:
    """(slots, 2): the value of every slot as an extended number. It is not differentiable."""
    return _bound(_all_slots, tape, p)()


@as_one_kernel
def _tangents(
    tape: TapeArrays, p: Array, is_plain: Array, directions: Array, *, slots: int, is_wide: bool
) -> Array:
    """As `sweeps.tangents`."""
    sweep = partial(sweeps.tangents, tape, p, directions, slots)
    return cond(is_plain, lambda: sweep(is_extended=False), lambda: sweep(is_extended=True))


@as_one_kernel
def _adjoints(
    tape: TapeArrays,
    p: Array,
    is_plain: Array | None,
    directions: Array,
    outputs: Array,
    weights: Array,
    *,
    slots: int,
    is_wide: bool,
) -> Array:
    """As `sweeps.adjoints`. If `is_plain` is None, no sweep in plain floats is compiled."""
    sweep = partial(sweeps.adjoints, tape, p, directions, outputs, weights, slots)
    if is_plain is None:
        return sweep(is_extended=True)
    return cond(is_plain, lambda: sweep(is_extended=False), lambda: sweep(is_extended=True))


def _slopes_in_p(tape: TapeArrays, by_p_and_q: Array) -> Array:
    """(..., inputs) slopes, from (..., inputs, 2) derivatives in p and in q. Padding gets 0."""
    is_real = jnp.arange(by_p_and_q.shape[-2]) < tape.num_inputs
    return jnp.where(is_real, by_p_and_q[..., 0] - by_p_and_q[..., 1], 0)


def _in_one_unit(of_value: Array, of_scaled: Array, exponent: Array) -> Array:
    """Extended weights on an output, from those on its value and on that value over 2^`exponent`."""
    mantissa, own_exponent = jnp.moveaxis(extended(of_scaled, -exponent), -1, 0)
    return sweeps.extended_sum(extended(of_value), mantissa, own_exponent)


def is_nonzero_at(exponent: Array) -> Array:
    """Whether the extended number with this exponent is other than zero."""
    return exponent > ZERO_EXPONENT / 2


# A few pairs of reliability and unreliability.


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
    is_nonzero = is_nonzero_at(exponent)
    mantissa = jnp.where(is_nonzero, jnp.where(is_failure, fails, works), 0)
    exponent = jnp.where(is_nonzero, exponent, 0)
    return Smaller(mantissa * power_of_two(exponent), mantissa, exponent, is_failure)


@run.defjvp
@isolated
def _run_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    tape, p = primals
    _, change = tangents
    small = run(tape, p)
    pairs = _Pairs(tape, p[:, 1], _slots_of(tape, small), small.exponent)
    slopes = _slopes(lax.stop_gradient(pairs), p[:, 0])
    value, mantissa = jnp.sum(slopes * change[:, 0], axis=-1)
    return small, Smaller(value, mantissa, *zero_from_primal((small.exponent, small.is_failure)))


def scaled_slopes(tape: TapeArrays, p: Array, small: Smaller) -> tuple[Array, Array, Array]:
    """The outputs `small` and their slopes, (pairs, inputs) each, and the (inputs,) logs of their units.

    Each input has its own unit, since slopes can lie further apart than the range of a float.
    """
    adjoints = _adjoints_of_each(
        tape, p, _slots_of(tape, small), jnp.zeros((len(small.value), 0, *p.shape), p.dtype)
    )
    output_exponent = jnp.where(small.mantissa > 0, small.exponent, ZERO_EXPONENT)[:, None]
    # An input's unit is the largest power of 2 among its derivatives and the outputs, so nothing overflows.
    unit = jnp.maximum(adjoints[..., 1].max(axis=(0, 2)), output_exponent.max())
    by_p_and_q = adjoints[..., 0] * power_of_two(adjoints[..., 1] - unit[:, None])
    values = small.mantissa[:, None] * power_of_two(output_exponent - unit)
    slopes = by_p_and_q[..., 0] - by_p_and_q[..., 1]
    log_unit = jnp.where(is_nonzero_at(unit), unit * math.log(2), -jnp.inf)
    return values, slopes, log_unit


def _slots_of(tape: TapeArrays, small: Smaller) -> Array:
    """(pairs,): the slot that holds the smaller output of each pair."""
    return jnp.where(small.is_failure, tape.outputs[:, 1], tape.outputs[:, 0])


def _adjoints_of_each(tape: TapeArrays, p: Array, outputs: Array, directions: Array) -> Array:
    """The derivatives of each of the slots `outputs`, as (outputs, inputs, 2, 2) extended numbers.

    Each is first differentiated along its own (outputs, k, inputs, 2) extended `directions`.
    """
    kernel = _bound(_adjoints, tape, p)

    def of_one(row: tuple[Array, Array]) -> Array:
        output, directions = row
        extended_one = jnp.array([[1, 0]], p.dtype)
        return kernel(None, directions, output[None], extended_one)

    rows = (outputs, directions)
    return jax.vmap(of_one)(rows) if tape.is_wide else lax.map(of_one, rows)


class _Pairs(NamedTuple):
    """What the slopes of a few outputs depend on, beside the (inputs,) p."""

    tape: TapeArrays
    q: Array  # (inputs,)
    outputs: Array  # (pairs,) slots
    exponent: Array  # (pairs,)

    def adjoints(self, p: Array, directions: Array, own_directions: Array | None = None) -> Array:
        """Along (k, inputs) `directions`, and then for each output along its (inputs, 2) extended own one."""
        all_directions = jnp.broadcast_to(extended(directions), (len(self.outputs), *directions.shape, 2))
        if own_directions is not None:
            all_directions = jnp.concatenate([all_directions, own_directions[:, None]], axis=1)
        return _adjoints_of_each(self.tape, jnp.stack([p, self.q], axis=1), self.outputs, all_directions)


def _push_slopes(pairs: _Pairs, p: Array, directions: Array) -> Array:
    divisors = jnp.stack([0 * pairs.exponent, pairs.exponent])[:, :, None, None]
    return _slopes_in_p(pairs.tape, narrowed(pairs.adjoints(p, directions), divisors))


def _pull_slopes(pairs: _Pairs, p: Array, directions: Array, weights: Array) -> Array:
    # A Hessian is symmetric, so to weigh an output's slopes is to differentiate it along those weights.
    of_value, of_mantissa = weights
    own_directions = _in_one_unit(of_value, of_mantissa, pairs.exponent[:, None])
    return _slopes_in_p(pairs.tape, narrowed(pairs.adjoints(p, directions, own_directions))).sum(axis=0)


@jax.custom_jvp
def _slopes(pairs: _Pairs, p: Array) -> Array:
    """(2, pairs, inputs): the outputs' slopes as they are, and divided by 2^`exponent`."""
    return _push_slopes(pairs, p, jnp.zeros((0, len(p)), p.dtype))


@_slopes.defjvp
@isolated
def _slopes_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    pairs, p = primals
    _, change = tangents
    slopes = _slopes(pairs, p)
    return slopes, pushed(Derivatives(_push_slopes, _pull_slopes), pairs, p, change, like=slopes)


# A pair of outputs for each node.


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
    exponent = jnp.where(is_nonzero_at(first_exponent), first_exponent, pairs[:, 1:, 1])
    exponent = jnp.where(is_nonzero_at(exponent), exponent, 0)
    return Outputs(narrowed(pairs), narrowed(pairs, exponent), exponent, is_plain)


@run_rows.defjvp
@isolated
def _run_rows_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    tape, matters, p = primals
    _, _, change = tangents
    rows = run_rows(tape, matters, p)
    constants = _Rows(tape, p[:, 1], rows.exponent, rows.is_plain)
    like = jnp.stack([rows.value, rows.scaled])
    value, scaled = pushed(Derivatives(_push_rows, _pull_rows), constants, p[:, 0], change[:, 0], like)
    return rows, Outputs(value, scaled, *zero_from_primal((rows.exponent, rows.is_plain)))


class _Rows(NamedTuple):
    """What the derivatives of the rows depend on, beside the (inputs,) p."""

    tape: TapeArrays
    q: Array  # (inputs,)
    exponent: Array  # (rows, 1)
    is_plain: Array

    def sweep(self, kernel: Callable[..., Array], p: Array, directions: Array, *others: Array) -> Array:
        inputs = jnp.stack([p, self.q], axis=1)
        return _bound(kernel, self.tape, inputs)(self.is_plain, extended(directions), *others)


def _push_rows(rows: _Rows, p: Array, directions: Array) -> Array:
    """(2, rows, 2): the derivatives of `value` and of `scaled`."""
    moved = rows.sweep(_tangents, p, directions).reshape(-1, 2, 2)
    return jnp.stack([narrowed(moved), narrowed(moved, rows.exponent)])


def _pull_rows(rows: _Rows, p: Array, directions: Array, weights: Array) -> Array:
    # `value` and `scaled` are one output in two units, so their weights add, and one sweep serves both.
    of_value, of_scaled = weights
    of_outputs = _in_one_unit(of_value, of_scaled, rows.exponent).reshape(-1, 2)
    adjoints = rows.sweep(_adjoints, p, directions, rows.tape.outputs.ravel(), of_outputs)
    return _slopes_in_p(rows.tape, narrowed(adjoints))
