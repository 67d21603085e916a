"""Multilevel splitting, for a rare failure or a rare success: any terminals, any direction, any parts.

For a rare failure, all parts start down and come up at exponential times, so that at time 1 each is down
with its `p_fail`. Time moves in small steps, the *levels*. After each, the trials that still fail are cloned
over those that do not (`population.py`), and the product of the surviving shares is unbiased. For a rare
success, parts start up and go down. `preparation.py` defines the words *adverse*, *weight* and *witness*.

One way to the rare outcome can crowd another out of the population at the middle levels, and yet matter less
in the end. How much can be lost so is bounded. An increasing event with chance x at time 1 has at least x^t
at time t (Grimmett, Percolation, theorem 2.38), so it then holds a share x^t / U(t) of the population, where
U(t) is the product so far. It is found unless that share is too small for all the trials together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.logs import log_complement, safe_shift
from reljax._estimate.moments import RARITIES, Moments
from reljax._graph.network import Network
from reljax._graph.parts import EDGES, Parts, Problem
from reljax._kernels.bernoulli import thresholds
from reljax._kernels.loops import loop
from reljax._kernels.reachability import count_set_bits
from reljax._methods.options import DEFAULT_P_FAIL, Options, require_choice
from reljax._methods.sampling.sampler import part_counts
from reljax._methods.sampling.slopes import Forced, Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import RELIABILITY, Scope
from reljax._methods.splitting import costs
from reljax._methods.splitting.population import TRIALS, WORDS, advance, clone, count_pivotal, starts_up
from reljax._methods.splitting.preparation import (
    SplittingArrays,
    adverse_weights,
    count_levels,
    prepare_arrays,
)


@dataclass(frozen=True)
class Splitting(Options):
    """Multilevel splitting, for a rare outcome that no other method suits. One sample is 4096 trials.

    Attributes
    ----------
    rare : {"failure", "success"} or None
        Which outcome to split toward. None lets a few trials at the plan's `p_fail` decide, with perfect
        nodes.

    References
    ----------
    Grimmett, Percolation, theorem 2.38, for the interval's allowance.
    """

    rare: str | None = None

    def __post_init__(self) -> None:
        require_choice(self, "rare", ("failure", "success", None))


class SplittingContext(NamedTuple):
    arrays: SplittingArrays
    parts: Parts
    table: Array  # the thresholds for a part to leave its adverse state in one level
    levels: Array
    witness: Array  # (parts,) mask of the lightest witness
    witness_weight: Array


class _Populations(NamedTuple):
    """The samples of a chunk, after some of the levels."""

    changed: Array  # (parts, populations, WORDS), as in `population.py`
    log_value: Array  # (populations,): of the product of the surviving shares
    log_lost: Array  # for each of `RARITIES`: the largest chance of an event that may have been crowded out


class SplittingMethod(WeightedSampler):
    """One sample is a population of trials."""

    name = "splitting"
    options_type = Splitting
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), groups=True)
    default_samples = 64
    samples_nodes = True
    lineages = 32

    def prepare(self, network: Network, edges: Parts | None) -> SplittingArrays:
        """A plan may be given `p_node_fail` later, so its second witness takes nodes to be like links."""
        p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
        typical = float(np.median(p_fail)) if network.num_edges else DEFAULT_P_FAIL
        parts = Parts.of(p_fail, np.full(network.num_nodes, typical))
        return prepare_arrays(Problem(network, parts), self.options.rare)

    def prepare_problem(self, problem: Problem) -> tuple[Problem, SplittingArrays]:
        return problem, prepare_arrays(problem, self.options.rare)

    def chunk_size(self, arrays: SplittingArrays, num_samples: int | None) -> int:
        return 1

    def bytes_a_sample(self, arrays: SplittingArrays) -> float:
        """A trial takes one bit in a row, and this allows for eight copies of each row."""
        rows = len(arrays.order.arcs) + len(arrays.is_terminal) + 2 * len(arrays.witness_groups)
        return TRIALS * (rows + costs.BYTES_TO_CLONE_A_TRIAL)

    def nanoseconds(self, arrays: SplittingArrays) -> float:
        return costs.sample_nanoseconds(float(arrays.tuned_levels), float(arrays.num_edges))

    def context(self, arrays: SplittingArrays, parts: Parts) -> SplittingContext:
        weights = adverse_weights(parts, arrays.of_failure, jnp)
        witnesses = _witnesses(arrays, parts)
        witness_weights = jnp.where(witnesses, weights[:, None], 0).sum(axis=0)
        levels = count_levels(weights, witnesses, jnp)
        witness = witnesses[:, jnp.argmin(witness_weights)]

        # A part stays adverse through one level with the `levels`-th root of its chance to stay so through
        # all. That is given as its chance to fail, so the bits that are drawn are set where it changes.
        log_stays = -weights / levels.astype(weights.dtype)
        one_level = Parts(
            p=jnp.exp(log_stays),
            q=-jnp.expm1(log_stays),
            log_p=log_stays,
            log_q=log_complement(log_stays, jnp),
            sizes=parts.sizes,
        )
        return SplittingContext(arrays, parts, thresholds(one_level), levels, witness, witness_weights.min())

    def log_exposure(self, arrays: SplittingArrays, parts: Parts) -> Array:
        """A survivor shows that a part is pivotal only while that part is adverse."""
        counts_pivotal = _counts_pivotal(self.context(arrays, parts))
        log_adverse = -adverse_weights(parts, arrays.of_failure, jnp)
        return jnp.where(counts_pivotal, log_adverse, parts.log_p + parts.log_q)

    def chunk(
        self, context: SplittingContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        end = self._through_all_levels(context, seed, index, valid)
        log_samples = _with_exact_witness(context, end)
        of_failure = context.arrays.of_failure
        tally = Moments.of(log_samples, valid, jnp, of_failure=of_failure, log_missing=end.log_lost)
        return tally, self._slopes(context, end, valid) if scored else None

    def _through_all_levels(
        self, context: SplittingContext, seed: Array, index: Array, valid: Array
    ) -> _Populations:
        arrays = context.arrays
        dtype = context.witness_weight.dtype
        size = len(valid)
        levels = context.levels.astype(dtype)
        populations = index * size + jnp.arange(size, dtype=jnp.int32)

        def next_level(level: Array, state: _Populations) -> _Populations:
            changed, alive = advance(
                arrays.order,
                context.table,
                arrays.of_failure,
                state.changed,
                seed,
                populations,
                level,
                first_node=context.parts.first_node,
                is_wide=self.is_wide,
            )

            def clone_one(changed: Array, alive: Array, population: Array) -> tuple[Array, Array]:
                # The seed is inverted, so that these draws are independent of those of `advance`.
                return clone(changed, alive, ~seed, population, level, dtype)

            changed, share_alive = jax.vmap(clone_one, (1, 0, 0), (1, 0))(changed, alive, populations)

            # A lineage has to last through every level, so an event needs about `levels` trials to be found.
            # That gives the chance x^t under which it may be lost at this level, and from that x itself.
            log_so_far = jnp.where(valid, state.log_value, -jnp.inf).max()
            log_lost_now = log_so_far + jnp.log(levels / TRIALS) - RARITIES.astype(dtype)
            log_lost = jnp.maximum(state.log_lost, log_lost_now * levels / (level + 1).astype(dtype))
            return _Populations(changed, state.log_value + jnp.log(share_alive), log_lost)

        start = _Populations(
            log_lost=jnp.full(len(RARITIES), -jnp.inf, dtype),
            changed=jnp.zeros((len(context.parts.p), size, WORDS), jnp.uint32),
            log_value=jnp.zeros(size, dtype),
        )
        return loop(context.levels, next_level, start)

    def _slopes(self, context: SplittingContext, end: _Populations, valid: Array) -> Slopes:
        """The sum of the samples' slopes, from the trials that survived the last level.

        In a survivor, a pivotal part is adverse. So a part's slope is the chance of the rare outcome, times
        the share of the survivors in which it is pivotal, over its own chance to be adverse. Where to count
        those would cost too much, the score function is used: how much more often than by chance the part is
        adverse among the survivors.
        """
        arrays = context.arrays
        parts = context.parts
        dtype = context.witness_weight.dtype
        counts_pivotal = _counts_pivotal(context)
        is_counted = parts.first(part_counts(arrays), jnp) & counts_pivotal
        up = end.changed ^ starts_up(arrays.of_failure)
        pivotal = count_pivotal(
            arrays.order, up, Forced.of(is_counted), first_node=parts.first_node, is_wide=self.is_wide
        ).astype(dtype)

        chances = jnp.where(arrays.of_failure, jnp.stack([parts.p, parts.q]), jnp.stack([parts.q, parts.p]))
        p_adverse, p_other = chances[..., None]
        share_adverse = count_set_bits(~end.changed).astype(dtype) / TRIALS
        share_pivotal = jnp.where(counts_pivotal, pivotal / TRIALS, (share_adverse - p_adverse) / p_other)
        relative_slopes = share_pivotal / p_adverse  # (parts, populations)

        log_values = jnp.where(valid, end.log_value, -jnp.inf)
        values = jnp.exp(log_values - safe_shift(log_values.max(), jnp))
        return Slopes(log_values.max(), jnp.sum(relative_slopes * values, axis=1))


def _witnesses(arrays: SplittingArrays, parts: Parts) -> Array:
    """(parts, witnesses) masks of those that are worth comparing at these probabilities."""
    nodes = parts.nodes
    if nodes is None:
        return jnp.concatenate([arrays.witness_edges, arrays.witness_groups])[:, :1]

    # A terminal that can fail is a cut all by itself, so the weakest one is a third witness of failure.
    # Where there is no such witness, the first is repeated in its place.
    weakest_terminal = jnp.argmax(jnp.where(arrays.is_terminal, nodes.log_p, -jnp.inf)) + parts.sizes[EDGES]
    has_third = arrays.of_failure & jnp.any(arrays.is_terminal & (nodes.p > 0))
    prepared = jnp.concatenate([arrays.witness_edges, arrays.witness_nodes, arrays.witness_groups])
    third = jnp.where(has_third, jnp.arange(len(parts.p)) == weakest_terminal, prepared[:, 0])
    return jnp.column_stack([prepared, third])


def _with_exact_witness(context: SplittingContext, end: _Populations) -> Array:
    """(populations,) logs of the samples.

    The chance that the whole witness is adverse is known, and cannot be crowded out if it is added exactly.
    The survivors then stand only for the rest: the rare outcome, with some part of the witness changed.
    """
    dtype = context.witness_weight.dtype
    lack_witness = jnp.bitwise_or.reduce(jnp.where(context.witness[:, None, None], end.changed, 0), axis=0)
    log_witness = -context.witness_weight
    log_rest = end.log_value + jnp.log(count_set_bits(lack_witness).astype(dtype) / TRIALS)
    return jnp.where(context.arrays.is_witness, jnp.logaddexp(log_witness, log_rest), end.log_value)


def _counts_pivotal(context: SplittingContext) -> Array:
    """Whether the parts are few enough, beside the levels, to count the pivotal trials of each."""
    edges, nodes, groups = part_counts(context.arrays)
    nodes_can_fail = context.parts.nodes is not None
    return edges + nodes * nodes_can_fail + groups <= costs.PIVOTAL_PARTS_A_LEVEL * context.levels
