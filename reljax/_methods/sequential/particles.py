"""Particles, and the kernel that decides a few edges in all of them.

A particle is one state of a frontier-based search, with one 32-bit word for each slot of the frontier. All
the nodes of a component have the same word, which has two fields:

- The high bits are its *label*: the number of its member that will leave the frontier last. So a component is
  cut off once more nodes have left than its label says.
- The low bits are the weight of its undecided edges, in the whole *ticks* of `lookahead.py`. The look-ahead
  makes of them the rough chance that the component will not be cut off.

Say that an edge of 256 ticks joins a component with label 5 and 600 ticks to one with label 9 and 300 ticks.
If it is down, their words become (5, 344) and (9, 44). If it is up, both become (9, 388).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.loops import as_one_kernel, loop, put, take
from reljax._structure.frontier.lookahead import Scale

# What became of an edge in a particle. If its ends were already joined, its state does not matter.
UP = 1
DOWN = -1
EITHER = 0

# A coin is a random whole number of this many bits, which float32 holds exactly. So the chance with which an
# edge is drawn is known exactly, and the weights correct for it without bias.
COIN_BITS = 24
_COIN_SIDES = 2.0**COIN_BITS
_FEWEST_SIDES = 2.0**12  # for a state that is possible, however much the look-ahead dislikes it
_TINY = 1e-37  # keeps a float32 divisor from being 0


class Steps(NamedTuple):
    """What the steps need at given probabilities. Inside the kernel, it also holds a single step's row."""

    slots: Array  # (steps, 2): of the edge's ends
    entering: Array  # (steps, 2): the word of each end that enters the frontier here, and otherwise 0
    num_gone: Array  # (steps,)
    ticks: Array  # (steps, 2): the edge's weight to each of its ends
    odds: Array  # (steps,): q / p, over the look-ahead's typical weight
    log_chances: Array  # (steps, 2): of p and of q


class Particles(NamedTuple):
    words: Array  # (slots, particles)
    holders: Array  # (slots,): the node that was last put in each slot
    log_weights: Array  # (particles,)


class _Rewrite(NamedTuple):
    """How one step changes the words. Each field has an entry for either end of the edge."""

    slots: Array
    old: list[Array]  # (particles,) each
    new: list[Array]


class _Deciding(NamedTuple):
    particles: Particles
    pending: _Rewrite  # the next turn makes it first, so that XLA can make it in place: see `loops.Later`
    outcomes: Array


@as_one_kernel
def decide_edges(
    steps: Steps,
    ends: Array,
    scale: Scale,
    particles: Particles,
    coins: Array,
    first: Array,
    count: Array,
    *,
    tick_bits: int,
) -> tuple[Particles, Array]:
    """Take `count` steps from step `first` on, with a row of the (steps, particles) `coins` for each.

    Returns the particles, and the edges' outcomes in the shape of the coins.
    """
    tick_mask = np.uint32(2**tick_bits - 1)
    slot = jnp.arange(len(particles.words), dtype=jnp.int32)[:, None]

    def rewritten(words: Array, change: _Rewrite) -> Array:
        # The new word goes to the end's own slot, which it may just have entered, and to all its component.
        for end in range(2):
            words = jnp.where(
                (words == change.old[end]) | (slot == change.slots[end]), change.new[end], words
            )
        return words

    def word_after(labelled: Array, ticks: Array, decided: Array) -> Array:
        """The label of one word, with `ticks` less those `decided`, kept from 1 to the most that fit."""
        return labelled & ~tick_mask | jnp.minimum(jnp.maximum(ticks, decided + 1) - decided, tick_mask)

    def decide_one(i: Array, state: _Deciding) -> _Deciding:
        words = rewritten(state.particles.words, state.pending)
        step = jax.tree.map(lambda column: take(column, first + i), steps)
        a, b = (
            jnp.where(step.entering[end] > 0, step.entering[end], take(words, step.slots[end]))
            for end in range(2)
        )

        def is_cut_off(word: Array) -> Array:
            return word >> tick_bits < step.num_gone

        def look_ahead(word: Array) -> Array:
            return jnp.where(is_cut_off(word), 0, scale.chance(word & tick_mask, jnp))

        # The words of the two ends if the edge is up, and if it is down.
        is_joined = a == b
        ticks_of_both = (a & tick_mask) + jnp.where(is_joined, 0, b & tick_mask)
        merged = word_after(jnp.maximum(a, b), ticks_of_both, step.ticks.sum(dtype=jnp.uint32))
        a_apart = word_after(a, a & tick_mask, step.ticks[0])
        b_apart = word_after(b, b & tick_mask, step.ticks[1])

        # Each state is drawn in proportion to its own chance times the look-ahead. Both are divided by p.
        if_down = jnp.where(step.log_chances[0] > -jnp.inf, look_ahead(a_apart) * look_ahead(b_apart), 0)
        if_up = jnp.where(step.log_chances[1] > -jnp.inf, step.odds * scale.typical * look_ahead(merged), 0)
        sides_up = _sides_for_up(if_up, if_down)
        is_up = take(coins, i) < sides_up

        # The weight gains the true chance of the state that was drawn, over the chance of drawing it.
        log_weights = state.particles.log_weights
        log_drawn = jnp.log(jnp.where(is_up, sides_up, _COIN_SIDES - sides_up) / _COIN_SIDES)
        log_drawn = log_drawn.astype(log_weights.dtype)
        log_true = jnp.where(is_up, step.log_chances[1], step.log_chances[0])
        log_weights += jnp.where(is_joined, 0, log_true - log_drawn)
        # If even the merged component is cut off, no state of the edge could have saved the particle.
        log_weights = jnp.where(is_cut_off(merged), -jnp.inf, log_weights)

        new = [jnp.where(is_up | is_joined, merged, apart) for apart in (a_apart, b_apart)]
        holders = state.particles.holders
        for end in range(2):
            holders = put(holders, step.slots[end], take(ends, first + i)[end])
        outcomes = put(state.outcomes, i, jnp.where(is_joined, EITHER, jnp.where(is_up, UP, DOWN)))
        return _Deciding(Particles(words, holders, log_weights), _Rewrite(step.slots, [a, b], new), outcomes)

    no_slots = jnp.full(2, -1, jnp.int32)
    no_words = [jnp.zeros(coins.shape[1], jnp.uint32)] * 2
    start = _Deciding(particles, _Rewrite(no_slots, no_words, no_words), jnp.zeros(coins.shape, jnp.int8))
    particles, pending, outcomes = loop(count, decide_one, start)
    return particles._replace(words=rewritten(particles.words, pending)), outcomes


def _sides_for_up(if_up: Array, if_down: Array) -> Array:
    """How many sides of the coin put the edge up, if its two states are to be drawn in that proportion."""
    sides = jnp.floor(_COIN_SIDES * if_up / jnp.maximum(if_up + if_down, _TINY))
    sides = jnp.clip(sides, _FEWEST_SIDES, _COIN_SIDES - _FEWEST_SIDES)
    # A state that cannot end connected is never drawn. If neither can, the edge is taken to be up.
    can_be_down = if_down > 0
    sides = jnp.where(if_up > 0, sides, 0)
    return jnp.where(can_be_down, sides, _COIN_SIDES)
