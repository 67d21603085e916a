"""Run a recorded tape of sums and products: forward, with tangents, or backward with adjoints.

A tape is a list of operations `value[target] += value[a] * value[b]` on an array of *slots*, whose layout
`reljax._structure.tape` gives. A *sweep* goes through that list once. Derivatives live in a second set of
slots after the values. By the product rule, they take two operations of the same shape for each recorded one:

    tangents    d[target] += d[a] * value[b]    and    d[target] += d[b] * value[a]
    adjoints    d[a] += d[target] * value[b]    and    d[b] += d[target] * value[a], in reverse order

So one loop serves all three. It serves higher derivatives too. Along k directions there is a *layer* of slots
for each set of them, numbered by its bits, which holds the mixed derivative along that set. Layer 0 holds the
values, and a layer takes one operation for each way to share its directions between the two factors. The
adjoints have such layers of their own. With one direction, their last is a Hessian-vector product.

The slots are (slots,) plain floats, or else (slots, 2) extended numbers, as in `extended_floats.py`. The
scalar form does one operation a turn, and the wide form many of one level.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from reljax._graph.padding import bucket
from reljax._kernels.extended_floats import ZERO_EXPONENT, extended, extended_sum, narrowed, normalised
from reljax._kernels.extended_floats import power_of_two as power_of_two
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, loop, put, put_rows, take, while_loop
from reljax._structure.tape import FIRST_INPUT
from reljax._types import AnyArray, DType, PyTree

_FEWEST_A_TURN = 64  # operations, in the wide form

_Operation = tuple[Array, Array, Array]  # the slots target, a and b
# From a recorded operation, those that a sweep does in its place. Their number is a power of two.
_Rule = Callable[[Array, Array, Array], list[_Operation]]


class TapeArrays(NamedTuple):
    """A tape, padded to a capacity."""

    operations: AnyArray  # (capacity, 3): target, a and b
    num_operations: AnyArray
    num_inputs: AnyArray
    outputs: AnyArray  # (pairs, 2) slots
    slots: AnyArray  # (slot capacity, 0): only its shape is used
    # (capacity,): whether each operation is the first of its level. The scalar form has None.
    begins: AnyArray | None

    @property
    def is_wide(self) -> bool:
        return self.begins is not None

    def in_form(self, is_wide: bool) -> "TapeArrays":
        return self if is_wide else self._replace(begins=None)


def num_slots(tape: TapeArrays, p: Array) -> int:
    """How many slots the values take, with room for the (inputs, 2) probabilities `p` and their padding."""
    return max(len(tape.slots), FIRST_INPUT + 2 * len(p))


def underflow_limit(tape: TapeArrays, dtype: DType) -> Array:
    """An output above this has lost no digit to underflow in plain floats.

    Each operation loses at most the least normal float, and all of them together must stay under a rounding.
    """
    info = jnp.finfo(dtype)
    return tape.num_operations.astype(dtype) * (float(info.tiny) / float(info.eps))


def forward(tape: TapeArrays, p: Array, rows: int, is_extended: bool) -> Array:
    """The values of `rows` slots, from the (inputs, 2) values of p and q. Spare slots hold 0."""
    if is_extended:
        values = jnp.tile(jnp.array([1, ZERO_EXPONENT], p.dtype), (rows, 1))
    else:
        values = jnp.zeros(rows, p.dtype)
    constants = jnp.array([0, 1, 0.5], p.dtype)  # which every tape keeps in its first slots
    values = _written(values, 0, jnp.concatenate([constants, _input_slots(tape, p)]))
    return _sweep(tape, p, values, lambda target, a, b: [(target, a, b)])


def read(tape: TapeArrays, values: Array, slots: Array) -> Array:
    """(len(slots), 2): the values of those slots as extended numbers, whichever kind `values` holds."""
    if tape.is_wide:
        found = gathered(values, slots)
        return normalised(*found.T) if _is_extended(values) else extended(found)

    def copy_slot(i: Array, found: Array) -> Array:
        return put(found, i, take(values, take(slots, i)))

    found = loop(len(slots), copy_slot, jnp.zeros((len(slots), *values.shape[1:]), values.dtype))
    return found if _is_extended(values) else extended(found)


def tangents(tape: TapeArrays, p: Array, directions: Array, slots: int, is_extended: bool) -> Array:
    """(outputs, 2) extended numbers: the outputs' mixed derivatives along all the `directions` in p.

    Those are (k, inputs, 2) extended numbers.
    """
    num_layers = 1 << len(directions)
    values = _all_layers(tape, p, directions, slots, num_layers * slots, is_extended)
    return read(tape, values, (num_layers - 1) * slots + tape.outputs.ravel())


def adjoints(
    tape: TapeArrays,
    p: Array,
    directions: Array,
    outputs: Array,
    weights: Array,
    slots: int,
    is_extended: bool,
) -> Array:
    """(inputs, 2, 2) extended numbers: the derivatives of a weighted sum of slots, in each p and q apart.

    The sum is over the (terms,) slots `outputs`, with the (terms, 2) extended `weights`. It is first
    differentiated along any `directions`, which are as for `tangents`.
    """
    num_layers = 1 << len(directions)
    first_adjoint = num_layers * slots

    def add_weight(i: Array, values: Array) -> Array:
        slot = first_adjoint + take(outputs, i)
        weight = take(weights, i)
        old = take(values, slot)
        return put(values, slot, extended_sum(old, *weight) if is_extended else old + narrowed(weight))

    def transposed_rule(layer: int, target: Array, a: Array, b: Array) -> list[_Operation]:
        return [
            (
                first_adjoint + layer * slots + own,
                first_adjoint + of_target * slots + target,
                of_other * slots + other,
            )
            for of_target, of_other in _shares(layer)
            for own, other in ((a, b), (b, a))
        ]

    values = _all_layers(tape, p, directions, slots, 2 * first_adjoint, is_extended)
    if tape.is_wide:
        values = _scatter_add(values, first_adjoint + outputs, weights if is_extended else narrowed(weights))
    else:
        values = loop(len(outputs), add_weight, values)
    for layer in range(num_layers):
        values = _sweep(tape, p, values, partial(transposed_rule, layer), backward=True)

    first = 2 * first_adjoint - slots + FIRST_INPUT
    of_inputs = values[first : first + 2 * len(p)]
    of_inputs = normalised(*of_inputs.T) if is_extended else extended(of_inputs)
    return of_inputs.reshape(-1, 2, 2)


def _all_layers(
    tape: TapeArrays, p: Array, directions: Array, slots: int, rows: int, is_extended: bool
) -> Array:
    """`rows` slots, which begin with a layer of `slots` for each set of the `directions`."""

    def product_rule(layer: int, target: Array, a: Array, b: Array) -> list[_Operation]:
        return [(layer * slots + target, of_a * slots + a, of_b * slots + b) for of_a, of_b in _shares(layer)]

    values = forward(tape, p, rows, is_extended)
    for i, direction in enumerate(directions):
        # Each q moves against its p. Padding must not move, as the tape's sums overlap it.
        mantissa, exponent = direction.T
        mantissas = _input_slots(tape, jnp.stack([mantissa, -mantissa], axis=1))
        changes = extended(mantissas, jnp.repeat(exponent, 2))
        first = (1 << i) * slots + FIRST_INPUT
        values = put_rows(values, first, changes if is_extended else narrowed(changes))
    for layer in range(1, 1 << len(directions)):
        values = _sweep(tape, p, values, partial(product_rule, layer))
    return values


def _shares(layer: int) -> list[tuple[int, int]]:
    """Every way to share the directions of a layer between two factors, as the layer of each."""
    return [(first, layer ^ first) for first in range(layer, -1, -1) if first & layer == first]


def _is_extended(values: Array) -> bool:
    return values.ndim > 1


def _input_slots(tape: TapeArrays, by_input: Array) -> Array:
    """An (inputs, 2) array in the order of the slots. Padding becomes 0, as the tape's sums overlap it."""
    is_real = jnp.arange(len(by_input)) < tape.num_inputs
    return jnp.where(is_real[:, None], by_input, 0).ravel()


def _written(values: Array, first: int, numbers: Array) -> Array:
    """`values`, with the floats `numbers` in the slots from `first` on."""
    if _is_extended(values):
        numbers = extended(numbers)
    return lax.dynamic_update_slice_in_dim(values, numbers, first, 0)


def _sweep(tape: TapeArrays, p: Array, values: Array, rule: _Rule, backward: bool = False) -> Array:
    """For each operation of the tape, do those that `rule` makes of it."""
    if tape.is_wide:
        # A level has about as many operations as the tape has for each input.
        most_a_turn = bucket(len(tape.operations) // len(p), _FEWEST_A_TURN)
        return _sweep_by_levels(tape, most_a_turn, values, rule, backward)
    return _sweep_one_by_one(tape, values, rule, backward)


def _sweep_one_by_one(tape: TapeArrays, values: Array, rule: _Rule, backward: bool) -> Array:
    """The scalar form. A turn may write only one slot, so a rule of two operations takes two turns."""
    turns_each = len(rule(*tape.operations[0]))
    log2_turns = turns_each.bit_length() - 1

    def one_turn(turn: Array, values: Array) -> Array:
        place = tape.num_operations - 1 - (turn >> log2_turns) if backward else turn >> log2_turns
        operations = rule(*take(tape.operations, place))
        which = turn & (turns_each - 1)
        target, a, b = (lax.select_n(which, *choices) for choices in zip(*operations, strict=True))
        old = take(values, target)
        x = take(values, a)
        y = take(values, b)
        new = extended_sum(old, x[0] * y[0], x[1] + y[1]) if _is_extended(values) else old + x * y
        return put(values, target, new)

    return loop(tape.num_operations << log2_turns, one_turn, values)


def _sweep_by_levels(tape: TapeArrays, most_a_turn: int, values: Array, rule: _Rule, backward: bool) -> Array:
    """The wide form. No operation reads what another of its level writes, so a turn does many of them."""
    ahead = jnp.arange(most_a_turn, dtype=jnp.int32)

    def goes_on(state: tuple[Array, Array]) -> Array:
        _, done = state
        return any_in_batch(done < tape.num_operations)

    def one_turn(state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, done = state
        places = tape.num_operations - 1 - done - ahead if backward else done + ahead

        # The turn stops where the level or the tape ends. Going backward, a level has ended at an operation
        # if the one after it is the first of its own level.
        in_next_level = gathered(tape.begins, places + int(backward)) & (ahead > 0)
        is_past_end = done + ahead >= tape.num_operations
        count = jnp.where(in_next_level | is_past_end, ahead, most_a_turn).min()

        # The operations beyond that are computed too, but write past the last slot.
        operations = rule(*gathered(tape.operations, places).T)
        target, a, b = map(jnp.concatenate, zip(*operations, strict=True))
        target = jnp.where(jnp.tile(ahead < count, len(operations)), target, len(values))
        products = _products(gathered(values, a), gathered(values, b))
        return _scatter_add(values, target, products), done + count

    values, _ = while_loop(goes_on, one_turn, (values, jnp.int32(0)))
    return values


def _products(x: Array, y: Array) -> Array:
    """Of plain floats, or of extended numbers as `_scatter_add` leaves them."""
    if not _is_extended(x):
        return x * y
    x = normalised(*x.T)
    y = normalised(*y.T)
    return jnp.stack([x[:, 0] * y[:, 0], x[:, 1] + y[:, 1]], axis=1)


def _scatter_add(values: Array, targets: Array, numbers: Array) -> Array:
    """Add each number to its target slot. Targets may repeat, and those past the end are dropped.

    Extended sums are left for their readers to normalise.
    """
    drop: PyTree = {"mode": "drop", "wrap_negative_indices": False}
    if not _is_extended(values):
        return values.at[targets].add(numbers, **drop)

    # Mantissas can be added only at one exponent. So each target first takes the largest of its terms'
    # exponents, then its old value is scaled to that, and then the terms are added at that scale.
    old = gathered(values, targets)
    values = values.at[targets].max(jnp.stack([old[:, 0], numbers[:, 1]], axis=1), **drop)
    exponent = gathered(values, targets)[:, 1]
    values = values.at[targets].set(jnp.stack([narrowed(old, exponent), exponent], axis=1), **drop)
    return values.at[targets].add(jnp.stack([narrowed(numbers, exponent), 0 * exponent], axis=1), **drop)
