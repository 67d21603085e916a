"""Samples of the open boxes: which share of them fails, and how the unreliability changes with each part.

The failing share changes with a part by the score function, which is the covariance of the verdict with the
part's flip, over the variance of that flip. That says nothing of a part that hardly ever changes state. Such
a part is *forced*: a weighted sample of all the states is judged with it flipped, and with it as it usually
is.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._estimate.binomial import Counts
from reljax._kernels.long_sums import LongSum
from reljax._kernels.loops import loop, loop_from, put, take
from reljax._methods.listed.draws import FOR_FORCING, FOR_TRIALS, Strata, Urn
from reljax._methods.listed.masses import Chances, ListMasses
from reljax._methods.listed.slopes import Differences, ListSlopes
from reljax._methods.listed.state_list import StateList
from reljax._methods.monte_carlo import FEW_CHANGES
from reljax._methods.sampling.slopes import Forced
from reljax._methods.sampling.span import Span


def count_trials(states: StateList, urn: Urn, seed: Array, span: Span) -> Counts:
    """(rows,) counts."""
    counts, _ = span.spread(partial(_trials, is_scored=False), states, urn, seed)
    return Counts(*counts.total(urn.flip.dtype))


def _trials(states: StateList, urn: Urn, seed: Array, span: Span, is_scored: bool) -> tuple[LongSum, LongSum]:
    """The (2, rows) failures and successes, and the (rows, ranks) centred products of failures and flips."""
    dtype = urn.flip.dtype

    def add_chunk(chunk: Array, sums: tuple[LongSum, LongSum]) -> tuple[LongSum, LongSum]:
        counts, products = sums
        is_flipped = urn.draw(states, seed, span.size, chunk, FOR_TRIALS)
        works = states.judged(is_flipped)
        is_trial = (jnp.arange(span.size) < span.samples_in(chunk))[:, None]
        outcomes = jnp.sum(jnp.stack([~works, works]) & is_trial, axis=1, dtype=dtype)
        if is_scored:
            # Both factors are centred, the flips only roughly, so that rounding stays small beside the sum.
            failures = jnp.where(is_trial, ~works - outcomes[0] / outcomes.sum(axis=0), 0)
            flips = is_flipped.astype(dtype) - jnp.round(urn.flip)
            products = products.plus(jnp.matmul(failures.T, flips, precision=lax.Precision.HIGHEST))
        return counts.plus(outcomes), products

    num_rows = states.works.shape[1]
    products = LongSum.zeros((num_rows, states.num_ranks) if is_scored else (), dtype)
    return loop_from(span.first, span.stop, add_chunk, (LongSum.zeros((2, num_rows), dtype), products))


class TrialSlopes(NamedTuple):
    counts: Counts
    slopes: Differences  # (rows, ranks): those of the unreliability
    log_unseen: Array  # (ranks,): what one event that did not come up would have added to each
    is_forced: Array  # (ranks,)


class Scoring(NamedTuple):
    """What the slopes from any span of samples have in common."""

    states: StateList
    chances: Chances
    listed: ListSlopes
    boxes: Urn
    strata: Strata
    is_wanted: Array  # (ranks,)

    @classmethod
    def of(
        cls, states: StateList, chances: Chances, masses: ListMasses, listed: ListSlopes, is_wanted: Array
    ) -> "Scoring":
        strata = Strata.of(masses, chances, states.batch)
        return cls(states, chances, listed, Urn.of_boxes(masses, chances), strata, is_wanted)

    def slopes(self, seed: Array, span: Span) -> TrialSlopes:
        dtype = self.boxes.flip.dtype
        sums, products = span.spread(partial(_trials, is_scored=True), self.states, self.boxes, seed)
        counts = sums.total(dtype)
        trials = span.total(dtype)

        # The open mass and its slopes are known, so only the failing share is estimated. Each chunk spends
        # one trial on its own mean.
        log_variance = self.chances.log_flip + self.chances.log_stay
        has_score = log_variance > -jnp.inf
        log_a_covariance = jnp.where(has_score, self.boxes.log_total - log_variance, -jnp.inf)
        covariances = products.total(dtype) / jnp.maximum(trials - span.num_chunks, 1)
        slopes = self.listed.with_shares(jnp.log(counts[::-1] / trials))
        slopes = slopes.merge(Differences.of(covariances).times(log_a_covariance))
        log_unseen = jnp.where(has_score, log_a_covariance - jnp.log(trials), jnp.inf)

        # A part is forced if its score may hide far more than forcing would. For direct simulation, that is
        # if it is expected to change state only a few times.
        log_bound = self.listed.log_bound(self.chances, self.boxes.log_total)
        log_tolerated = jnp.where(has_score, self.strata.rest.log_total - math.log(FEW_CHANGES), -jnp.inf)
        is_forced = self.is_wanted & (jnp.minimum(log_unseen, log_bound) > log_tolerated)
        forced = Forced.of(is_forced)

        # The more parts are forced, the fewer chunks they get, so that all cost about what the trials did.
        own_span = span.head(jnp.where(forced.size > 0, 1 + span.num_chunks // (1 + 2 * forced.size), 0))
        (differences,) = own_span.spread(_forced_sums, self.states, self.strata, forced, seed)
        log_chunks = jnp.log(jnp.maximum(own_span.num_chunks, 1).astype(dtype))
        by_force = Differences(*(logs.T for logs in differences)).times(-log_chunks)
        log_unseen = jnp.where(is_forced, self.strata.log_weights[-1] - log_chunks, log_unseen)
        return TrialSlopes(Counts(*counts), slopes.replaced(is_forced, by_force), log_unseen, is_forced)


def _forced_sums(
    states: StateList, strata: Strata, forced: Forced, seed: Array, span: Span
) -> tuple[Differences]:
    """(ranks, rows): the weight of the states in which a flip breaks a row, less that where it mends it."""
    ranks = jnp.arange(states.num_ranks)

    def add_chunk(chunk: Array, sums: Differences) -> Differences:
        is_flipped = strata.draw(states, seed, chunk, FOR_FORCING)

        def with_part(turn: Array, found: Differences) -> Differences:
            rank = take(forced.rows, turn)
            both_ways = jnp.vstack([is_flipped | (ranks == rank), is_flipped & (ranks != rank)])
            if_flipped, if_staying = jnp.split(states.judged(both_ways), 2)
            is_pivotal = jnp.stack([if_staying & ~if_flipped, if_flipped & ~if_staying])
            logs = jax.nn.logsumexp(jnp.where(is_pivotal, strata.log_weights[:, None], -jnp.inf), axis=1)
            return Differences(put(found.log_gain, rank, logs[0]), put(found.log_loss, rank, logs[1]))

        return sums.merge(loop(forced.size, with_part, zeros))

    zeros = Differences.of(jnp.zeros((states.num_ranks, states.works.shape[1]), strata.log_weights.dtype))
    return (loop_from(span.first, span.stop, add_chunk, zeros),)
