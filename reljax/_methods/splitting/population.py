"""The two steps that take a population of trials from one level to the next: advance, and clone.

As in direct simulation, a trial is one bit, and each part has a row of words. But a set bit here means that
the part has *changed*: it has left the adverse state in which it began. A trial is *alive* while it still
shows the rare outcome. The populations of a chunk lie side by side, as a (parts, populations, WORDS) array.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.arc_order import ArcOrder
from reljax._kernels.bernoulli import ALL_ONES, draw_into
from reljax._kernels.draws import systematic, unit
from reljax._kernels.loops import as_one_kernel
from reljax._kernels.reachability import connected_bits
from reljax._kernels.threefry import threefry
from reljax._methods.monte_carlo import pivotal_trials
from reljax._methods.sampling.slopes import Forced
from reljax._methods.splitting.costs import MOST_LEVELS
from reljax._types import DType

_LOG2_WORDS = 7
WORDS = 1 << _LOG2_WORDS  # in a population
TRIALS = 32 * WORDS
_PAIR_ROUNDS = 5  # which mix the 2^5 trials of a word


def starts_up(of_failure: Array) -> Array:
    """A word of ones if the parts begin up, or else of zeros. XOR with it turns `changed` into `up`."""
    return jnp.where(of_failure, np.uint32(0), ALL_ONES)


@as_one_kernel
def advance(
    plan: ArcOrder,
    table: Array,
    of_failure: Array,
    changed: Array,
    seed: Array,
    populations: Array,
    level: Array,
    *,
    first_node: int | None,
    is_wide: bool,
) -> tuple[Array, Array]:
    """Take one step of time. Returns the new `changed`, and the (populations, WORDS) trials still alive.

    `table` has the thresholds for a part to change in one step. `populations` are their consecutive numbers.
    """
    shape = changed.shape
    sections = plan.sections(first_node, len(changed))
    # Words are numbered through all populations. The bits of that number past 32 go into the stream.
    words = populations[0].astype(jnp.uint32) * WORDS + jnp.arange(len(populations) * WORDS, dtype=jnp.uint32)
    changed = changed.reshape(len(changed), -1)
    stream = level + (populations[0] >> (32 - _LOG2_WORDS)) * MOST_LEVELS
    changed |= draw_into(jnp.zeros_like(changed), seed, table, sections, words, stream, is_wide)

    # Where the parts begin up, the rare outcome is success, so the same word turns failure into being alive.
    flip = starts_up(of_failure)
    fails = ~connected_bits(plan, changed ^ flip, first_node, is_wide)
    alive = fails ^ flip
    return changed.reshape(shape), alive.reshape(shape[1:])


def clone(
    changed: Array, alive: Array, seed: Array, population: Array, level: Array, dtype: DType
) -> tuple[Array, Array]:
    """Copy the trials of one population that are alive over the others, without bias.

    Returns the new (parts, WORDS) `changed`, and the share of the trials that were alive.

    To move single bits about would be slow. So trials are first resampled in pairs within each word, which
    shifts and masks do for all pairs at once. Each trial has a weight, at first 1 if it is alive and else 0.
    In a pair, a trial keeps its state with probability min(1, its weight over their mean), or else takes the
    other's, and both go on with the mean weight. Partners are 1 bit apart, then 2, 4, 8 and 16. With a word
    of four bits, in which only trial A is alive:

                        states     weights
        at first        A b c d    1    0    0    0
        1 bit apart     A A c d    1/2  1/2  0    0
        2 bits apart    A A A A    1/4  1/4  1/4  1/4

    All the trials of a word then have one weight, and whole words are resampled by it.
    """
    word = jnp.arange(WORDS)[:, None]
    bit = np.arange(32, dtype=np.uint32)
    weights = (alive[:, None] >> bit & 1).astype(dtype)  # (WORDS, 32)
    # A uniform for each trial in each round of pairs, and one more round, which resamples the words.
    rounds = np.arange(_PAIR_ROUNDS + 1, dtype=np.uint32)[:, None, None]
    uniforms = unit(threefry(seed, (32 * word + bit, rounds, population, level))[0], dtype)

    for round_ in range(_PAIR_ROUNDS):
        distance = 1 << round_
        partner = (bit ^ distance).astype(np.int32)
        mean = (weights + weights[:, partner]) / 2
        keeps = uniforms[round_] * mean <= weights
        keep_mask = jnp.sum(keeps.astype(jnp.uint32) << bit, axis=1, dtype=jnp.uint32)
        of_partner = _swap_bits(changed, distance)
        changed = (changed & keep_mask) | (of_partner & ~keep_mask)
        weights = mean

    parents = systematic(weights[:, 0], uniforms[_PAIR_ROUNDS, 0, 0], "compare_all")
    return changed[:, parents], weights[:, 0].mean()


def _swap_bits(words: Array, distance: int) -> Array:
    """Exchange bit b of each word with bit b XOR `distance`, which is a power of two."""
    lower_of_pair = np.uint32(sum(1 << bit for bit in range(32) if not bit & distance))
    return ((words & lower_of_pair) << distance) | ((words >> distance) & lower_of_pair)


@as_one_kernel
def count_pivotal(
    plan: ArcOrder, up: Array, forced: Forced, *, first_node: int | None, is_wide: bool
) -> Array:
    """(parts, populations): the trials in which each forced part is pivotal. `up` is shaped as `changed`."""
    rows = up.reshape(len(up), -1)
    every_trial = jnp.full(up.shape[1:], ALL_ONES)
    return pivotal_trials(plan, rows, every_trial, forced, first_node, is_wide)
