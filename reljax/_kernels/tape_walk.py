"""Draw states of the parts given the event that one output of a tape stands for, exactly and at any rarity.

A tape has only sums and products (`reljax._structure.tape`). A sum is of events that exclude each other, and
a product of events about different parts. So a state is drawn by a walk down from the output. At each slot it
takes one of the terms in proportion to its value, and goes on to both of its factors. The slot of an input
fixes that part. The event says nothing of a part that the walk does not meet.

All samples walk side by side, one slot a turn, and each has a stack of the factors that it has yet to follow.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.draws import unit
from reljax._kernels.extended_floats import power_of_two
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, while_loop
from reljax._kernels.sweeps import TapeArrays
from reljax._kernels.tape import is_nonzero_at, slot_values
from reljax._kernels.threefry import threefry
from reljax._structure.tape import FIRST_INPUT

NOT_MET, MET_DOWN, MET_UP = range(3)  # what a walk says of an input
_LARGEST_BATCH = 2048  # of samples, so that their stacks stay in the cache
_DONE = 0  # the slot of a sample whose walk has ended
_FOR_WALKS = 1 << 31  # the last word of a counter, which sets these random numbers apart from the free draws


class _Terms(NamedTuple):
    """The operations in the order of their targets, without those that add 0."""

    factors: Array  # (capacity, 2) slots
    running: Array  # (capacity,): the share of its target that it and the terms before it make up
    starts: Array  # (slots + 1,): where each slot's terms begin

    @classmethod
    def of(cls, tape: TapeArrays, p: Array) -> "_Terms":
        values = slot_values(tape, p)
        num_slots = len(values)
        target, a, b = (gathered(values, slots) for slots in tape.operations.T)
        shares = a[:, 0] * b[:, 0] / target[:, 0] * power_of_two(a[:, 1] + b[:, 1] - target[:, 1])
        places = jnp.arange(len(shares), dtype=jnp.int32)
        # The exponent of an extended 0 is vast, and a term that has one must never be drawn.
        counts = (places < tape.num_operations) & (shares > 0) & is_nonzero_at(jnp.minimum(a[:, 1], b[:, 1]))
        targets, order = lax.sort((jnp.where(counts, tape.operations[:, 0], num_slots), places), num_keys=1)
        lengths = jnp.zeros(num_slots, jnp.int32).at[targets].add(1, mode="drop")

        # A running sum within each target, by doubling. One over the whole tape would lose the digits.
        def doubled(state: tuple[Array, Array]) -> tuple[Array, Array]:
            reach, running = state
            is_own = (places >= reach) & (gathered(targets, places - reach) == targets)
            return 2 * reach, running + jnp.where(is_own, gathered(running, places - reach), 0)

        longest = lengths.max()
        start = (jnp.int32(1), gathered(shares, order))
        _, running = while_loop(lambda state: any_in_batch(state[0] < longest), doubled, start)
        return cls(gathered(tape.operations[:, 1:], order), running, jnp.pad(jnp.cumsum(lengths), (1, 0)))

    def chosen(self, slots: Array, uniforms: Array) -> Array:
        """(samples, 2): the factors of one term of each of the (samples,) slots, by binary search."""
        first = gathered(self.starts, slots)
        last = jnp.maximum(gathered(self.starts, slots + 1) - 1, first)
        points = uniforms * gathered(self.running, last)

        def halved(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) >> 1
            is_beyond = (gathered(self.running, middle) < points) & (low < high)
            return jnp.where(is_beyond, middle + 1, low), jnp.where(is_beyond, high, middle)

        terms, _ = while_loop(
            lambda bounds: any_in_batch(jnp.any(bounds[0] < bounds[1])), halved, (first, last)
        )
        # A slot with no term is 0, which only an output can be. That walk ends at once.
        has_terms = gathered(self.starts, slots + 1) > first
        return jnp.where(has_terms[:, None], gathered(self.factors, terms), _DONE)


class _Walks(NamedTuple):
    turn: Array
    factors: Array  # (samples, 2): the slots that each has just reached
    stack: Array  # (samples, inputs): what is pending is about different parts, so this is deep enough
    height: Array  # (samples,)
    met: Array  # (samples, inputs) int8


def walked(tape: TapeArrays, p: Array, output: Array, seed: Array, count: int) -> Array:
    """(count, inputs): what each of so many walks from the slot `output` says of each input."""
    terms = _Terms.of(tape, p)
    first_sum = FIRST_INPUT + 2 * tape.num_inputs
    size = min(count, _LARGEST_BATCH)
    rows = jnp.arange(size, dtype=jnp.int32)

    def goes_on(walks: _Walks) -> Array:
        return any_in_batch(jnp.any(walks.factors != _DONE))

    def one_batch(first_sample: Array) -> Array:
        def step(walks: _Walks) -> _Walks:
            # An input's p is in the first of its two slots. The other slots write past the end.
            is_sum = walks.factors >= first_sum
            inputs, is_up = jnp.divmod(walks.factors - FIRST_INPUT, 2)
            inputs = jnp.where(is_sum | (inputs < 0), len(p), inputs)
            met = walks.met.at[rows[:, None], inputs].set((MET_DOWN + is_up).astype(jnp.int8), mode="drop")

            # Of two sums the second must wait, and with none the walk takes up one that has waited.
            a, b = walks.factors.T
            stack = walks.stack.at[rows, walks.height].set(b, mode="drop")
            waiting = jnp.where(walks.height > 0, stack[rows, walks.height - 1], _DONE)
            slots = jnp.where(is_sum[:, 0], a, jnp.where(is_sum[:, 1], b, waiting))
            height = jnp.maximum(walks.height + is_sum.sum(axis=1, dtype=jnp.int32) - 1, 0)

            word, *_ = threefry(seed, (first_sample + rows, walks.turn, 0, np.uint32(_FOR_WALKS)))
            return _Walks(walks.turn + 1, terms.chosen(slots, unit(word, p.dtype)), stack, height, met)

        start = _Walks(
            turn=jnp.int32(0),
            factors=jnp.full((size, 2), _DONE, jnp.int32).at[:, 0].set(output),
            stack=jnp.zeros((size, len(p)), jnp.int32),
            height=jnp.zeros(size, jnp.int32),
            met=jnp.full((size, len(p)), NOT_MET, jnp.int8),
        )
        return while_loop(goes_on, step, start).met

    return lax.map(one_batch, jnp.arange(0, count, size, dtype=jnp.int32)).reshape(-1, len(p))[:count]
