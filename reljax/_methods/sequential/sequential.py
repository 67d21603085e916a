"""Sequential Monte Carlo along an edge order, for a small chance that all nodes stay connected.

A population of particles decides the edges as a frontier-based search would (`particles.py`). Each edge is
drawn in proportion to a *look-ahead*, which is a rough chance that the particle ends connected. So a
component is seldom cut off, and the particles' weights correct for that. Every few steps, if the weights
times the look-ahead have grown uneven, the population is resampled. Its final mean weight is one sample of
the reliability, which is unbiased whatever the look-ahead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.logs import safe_shift
from reljax._estimate.moments import Moments, log_missed
from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._graph.parts import Parts
from reljax._kernels.draws import systematic, unit
from reljax._kernels.isolation import varying
from reljax._kernels.loops import cond, loop, put, put_rows, take
from reljax._kernels.threefry import threefry
from reljax._methods.options import Options
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import ALL_TERMINAL, Refusal
from reljax._methods.sequential.costs import sample_nanoseconds
from reljax._methods.sequential.particles import COIN_BITS, DOWN, UP, Particles, Steps, decide_edges
from reljax._methods.sequential.preparation import SequentialArrays, population_size, prepare_arrays
from reljax._structure.frontier.bottlenecks import Bottlenecks
from reljax._structure.frontier.lookahead import Scale

_MOST_NODES = 1 << 18  # more would leave a particle's words too few bits for their ticks
_STEPS_A_ROUND = 16  # after each round, the population may be resampled
_EVEN_ENOUGH = 0.7  # it is resampled if its effective size is under this share of its size
_VARIANCE_MARGIN = 2  # on a variance that a population measures in itself, and so cannot see all of
_ROUNDING_A_STEP = 1e-7  # relative, as the chances of the draws are in float32
_LOG_MOST_ODDS = 30  # keeps an edge's odds, and their products, within the range of float32
_LOG_MOST_SHORTFALL = 3  # past this, the interval would not narrow in a few thousand samples
_NO_NODE = 2**32 - 1  # holds the slots that no node has entered yet


@dataclass(frozen=True)
class Sequential(Options):
    """Sequential Monte Carlo along an edge order: all-terminal, undirected, for a small reliability.

    One sample is a population of 64 to 8192 particles, by the size of the graph.
    """


class SequentialContext(NamedTuple):
    arrays: SequentialArrays
    steps: Steps
    scale: Scale  # of the look-ahead
    edges: Parts
    log_shortfall: Array  # of the factor by which a typical sample may fall short, at the bottlenecks


class _Ancestry(NamedTuple):
    """What is needed to trace each final particle back through its ancestors."""

    outcomes: Array  # (steps, particles): what became of each step's edge
    parents: Array  # (rounds, particles): the particle that each was copied from after that round


class _Population(NamedTuple):
    particles: Particles
    log_scale: Array  # (2,): the log of what the weights have been divided by, as a `_kahan_sum`
    variance: Array  # the population's own estimate of the variance of the log of its sample
    ancestry: _Ancestry | None  # kept only if slopes are wanted


def suits(network: Network, edges: Parts) -> bool:
    """Whether the look-ahead underrates so little of this network that the interval can narrow."""
    particles = population_size(bucket(network.num_edges))
    bottlenecks = Bottlenecks.of(network, edges.log_q)
    return bottlenecks.log_shortfall(edges, np.True_, particles, np) < _LOG_MOST_SHORTFALL


class SequentialMethod(WeightedSampler):
    """One sample is a population of particles, and a chunk is one sample."""

    name = "sequential"
    options_type = Sequential
    scope = ALL_TERMINAL
    stays_scalar = True
    default_samples = 256
    bounded = False
    lineages = 4

    def prepare(self, network: Network, edges: Parts | None) -> SequentialArrays:
        if network.num_nodes > _MOST_NODES:
            raise Refusal(f"method 'sequential' takes at most {_MOST_NODES:,} nodes; use 'monte_carlo'")
        return prepare_arrays(network, edges)

    def chunk_size(self, arrays: SequentialArrays, num_samples: int | None) -> int:
        return 1

    def nanoseconds(self, arrays: SequentialArrays) -> float:
        return sample_nanoseconds(float(arrays.num_steps), arrays.num_particles, len(arrays.slot_room))

    def context(self, arrays: SequentialArrays, parts: Parts) -> SequentialContext:
        by_step = parts.at(arrays.edges)
        is_real_step = jnp.arange(len(arrays.edges)) < arrays.num_steps
        scale = Scale.of(by_step, is_real_step, arrays.num_nodes, jnp)
        steps = _steps(arrays, by_step, is_real_step, scale)
        is_real_edge = jnp.arange(len(parts.p)) < arrays.num_edges
        log_shortfall = arrays.bottlenecks.log_shortfall(parts, is_real_edge, arrays.num_particles, jnp)
        return SequentialContext(arrays, steps, scale, parts, log_shortfall)

    def chunk(
        self, context: SequentialContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        arrays = context.arrays
        particle = varying(jnp.arange(arrays.num_particles, dtype=jnp.int32))
        num_rounds = (arrays.num_steps + _STEPS_A_ROUND - 1) // _STEPS_A_ROUND

        def next_round(i: Array, population: _Population) -> _Population:
            return _one_round(context, population, particle, i, num_rounds, seed, index)

        end = loop(num_rounds, next_round, _first_population(context, scored))
        weights = jnp.exp(end.particles.log_weights)
        log_value = end.log_scale[0] + (end.log_scale[1] + jnp.log(weights.mean()))
        log_value = jnp.where(arrays.meets_every_node, log_value, -jnp.inf)
        tally = _tally(context, log_value, end.variance, valid)
        if end.ancestry is None:
            return tally, None
        return tally, Slopes(log_value, _relative_slopes(context, end.ancestry, num_rounds, weights))


def _steps(arrays: SequentialArrays, by_step: Parts, is_real: Array, scale: Scale) -> Steps:
    """`by_step` holds the probabilities of the edges in the order in which they are decided."""

    def sum_by_node(by_end: Array) -> Array:
        return jnp.zeros(len(arrays.node_room), by_end.dtype).at[arrays.ends].add(by_end)

    ticks = scale.ticks(arrays.ends, by_step, is_real, sum_by_node, loop, jnp).astype(jnp.uint32)
    # A node enters as a component of its own, with all its edges undecided.
    undecided = jnp.minimum(sum_by_node(ticks)[arrays.ends], 2**arrays.tick_bits - 1)
    first_words = arrays.ends.astype(jnp.uint32) << arrays.tick_bits | undecided
    entering = first_words * arrays.enters
    log_odds = jnp.clip(by_step.log_q - by_step.log_p - scale.log_typical, -_LOG_MOST_ODDS, _LOG_MOST_ODDS)
    odds = jnp.exp(log_odds).astype(jnp.float32)
    log_chances = jnp.stack([by_step.log_p, by_step.log_q], axis=1)
    return Steps(arrays.slots, entering, arrays.num_gone.astype(jnp.uint32), ticks, odds, log_chances)


def _first_population(context: SequentialContext, scored: bool) -> _Population:
    """Particles of weight 1, with nothing on the frontier."""
    arrays = context.arrays
    dtype = context.edges.p.dtype
    size = arrays.num_particles
    num_slots = len(arrays.slot_room)
    ancestry = None
    if scored:
        step_capacity = len(arrays.edges)
        outcomes = jnp.zeros((step_capacity, size), jnp.int8)
        parents = jnp.zeros((step_capacity // _STEPS_A_ROUND, size), jnp.int32)
        ancestry = _Ancestry(outcomes, parents)
    holders = jnp.full(num_slots, _NO_NODE, jnp.uint32)
    particles = Particles(jnp.zeros((num_slots, size), jnp.uint32), holders, jnp.zeros(size, dtype))
    return _Population(particles, jnp.zeros(2, dtype), jnp.zeros((), dtype), ancestry)


def _one_round(
    context: SequentialContext,
    population: _Population,
    particle: Array,
    round_: Array,
    num_rounds: Array,
    seed: Array,
    sample: Array,
) -> _Population:
    """Decide the edges of one round, and resample if need be. `particle` is the particles' numbers."""
    arrays = context.arrays
    dtype = context.edges.p.dtype
    # Each counter gives four random words, and so the coins of four steps.
    counter = (particle, jnp.arange(_STEPS_A_ROUND // 4)[:, None], round_, sample)
    coins = (jnp.concatenate(threefry(seed, counter)) >> (32 - COIN_BITS)).astype(jnp.float32)
    count = jnp.minimum(arrays.num_steps - round_ * _STEPS_A_ROUND, _STEPS_A_ROUND)
    particles, outcomes = decide_edges(
        context.steps,
        arrays.ends,
        context.scale,
        population.particles,
        coins,
        round_ * _STEPS_A_ROUND,
        count,
        tick_bits=arrays.tick_bits,
    )
    words, holders, log_weights = particles

    # A particle's promise is its weight times its look-ahead: about what it will add to the final sample.
    log_ahead = _log_look_ahead(context, particles, round_, num_rounds)
    log_best = safe_shift((log_weights + log_ahead).max(), jnp)
    promise = jnp.exp(log_weights + log_ahead - log_best)
    uniform = unit(threefry(seed, (0, -1, round_, sample))[0], dtype)

    def resample() -> tuple[Array, Array, Array]:
        # Every copy gets the mean promise, and so a weight of that over its own look-ahead.
        parents = systematic(promise, uniform)
        return words[:, parents], jnp.log(promise.mean()) + log_best - log_ahead[parents], parents

    def leave_alone() -> tuple[Array, Array, Array]:
        return words, log_weights, particle

    # The effective size is 1 / crowding. A resampling adds about that crowding to the variance.
    crowding = jnp.sum(promise**2) / jnp.maximum(promise.sum(), 1) ** 2
    is_uneven = crowding * _EVEN_ENOUGH * arrays.num_particles > 1
    words, log_weights, parents = cond(is_uneven, resample, leave_alone)

    ancestry = population.ancestry
    if ancestry is not None:
        ancestry = _Ancestry(
            put_rows(ancestry.outcomes, round_ * _STEPS_A_ROUND, outcomes),
            put(ancestry.parents, round_, parents),
        )
    # The largest weight is divided out, so that the logs stay small enough to keep their digits.
    log_largest = safe_shift(log_weights.max(), jnp)
    particles = Particles(words, holders, log_weights - log_largest)
    log_scale = _kahan_sum(population.log_scale, log_largest)
    return _Population(particles, log_scale, population.variance + is_uneven * crowding, ancestry)


def _log_look_ahead(
    context: SequentialContext, particles: Particles, round_: Array, num_rounds: Array
) -> Array:
    """(particles,): the product of the look-aheads of each particle's components, over the largest such."""
    tick_bits = context.arrays.tick_bits
    by_slot = context.scale.log_chance(particles.words & (2**tick_bits - 1), jnp)
    # A component counts once, at the slot of the node that labels it. After the last round nothing is ahead.
    is_label = particles.words >> tick_bits == particles.holders[:, None]
    log_ahead = jnp.where(is_label & (round_ < num_rounds - 1), by_slot, 0).sum(axis=0)
    return (log_ahead - log_ahead.max()).astype(context.edges.p.dtype)


def _kahan_sum(total: Array, term: Array) -> Array:
    """Add `term` to a (2,) pair: a rounded sum, and what rounding has taken from it.

    Along a regular network the terms are equal, and would otherwise all round the same way.
    """
    term += total[1]
    # The barrier keeps the compiler from simplifying the rounding error to 0.
    rounded = lax.optimization_barrier(total[0] + term)
    return jnp.stack([rounded, term - (rounded - total[0])])


def _tally(context: SequentialContext, log_value: Array, variance: Array, valid: Array) -> Moments:
    """The tally of one sample, with allowances for what it may have missed."""
    arrays = context.arrays
    # A sample is about log-normal, so its mean is made up of values exp(variance) times the typical one.
    log_unseen = log_missed(log_value, _VARIANCE_MARGIN * variance + context.log_shortfall, jnp)
    # If every particle was cut off, the sample says nothing about how large another may be.
    log_unseen = jnp.where(arrays.meets_every_node & (log_value == -jnp.inf), 0, log_unseen)
    log_rounding = log_value + jnp.log(_ROUNDING_A_STEP * (arrays.num_steps + 1)).astype(
        context.edges.p.dtype
    )
    return Moments.of(
        log_value[None], valid, jnp, of_failure=False, log_unseen=log_unseen, log_missing=log_rounding
    )


def _relative_slopes(
    context: SequentialContext, ancestry: _Ancestry, num_rounds: Array, weights: Array
) -> Array:
    """(edges,): the slopes over the reliability, by the score function, given the final `weights`.

    That needs each edge's chance to have been drawn up, and down, given that the network is connected. So the
    final weights are handed back from each particle to its parent, a round at a time.
    """
    outcomes = ancestry.outcomes.reshape(-1, _STEPS_A_ROUND, len(weights))

    def one_round_back(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        of_children, shares = state
        of_parents = jnp.zeros_like(of_children)
        of_parents = of_parents.at[take(ancestry.parents, num_rounds - 1 - i)].add(of_children)
        drawn = take(outcomes, num_rounds - 1 - i)
        in_round = [jnp.where(drawn == outcome, of_parents, 0).sum(axis=1) for outcome in (UP, DOWN)]
        rows = jnp.stack(in_round, axis=1)
        return of_parents, put_rows(shares, (num_rounds - 1 - i) * _STEPS_A_ROUND, rows)

    final_shares = weights / jnp.maximum(weights.sum(), 1)
    by_step = jnp.zeros((len(ancestry.outcomes), 2), weights.dtype)
    _, by_step = loop(num_rounds, one_round_back, (final_shares, by_step))
    up, down = jnp.zeros_like(by_step).at[context.arrays.edges].add(by_step).T
    edges = context.edges
    return jnp.where(up > 0, up / edges.q, 0) - jnp.where(down > 0, down / edges.p, 0)
