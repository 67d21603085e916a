"""`contraction`: contract random edges until a few nodes are left, and solve that graph exactly.

An edge that fails with probability p may be decided in two stages. First it is kept with some probability
q >= p, and otherwise contracted, as it is then known to work. If it is kept, it fails with probability p / q.
So the unreliability of the contracted graph, at those raised probabilities, is unbiased for that of the whole
graph, and it varies far less than a single trial does. In weights, the first stage uses up a share of each
edge's weight and leaves the rest to the second.

The default goes down to a few nodes in one such step. The recursive variants take many short steps and branch
in two at each, so that a light cut is likely to survive in some leaf. A sample is the mean of its leaves. A
level may also *sparsify*: it deletes edges at random, and makes the others likelier to work in return.

This follows sections 4 and 5 of Cen, He, Li and Panigrahi, "Beyond the quadratic time barrier for network
unreliability". `schedule.py` sizes the levels, and `leaf_graphs.py` draws the leaves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.logs import safe_shift
from reljax._estimate.moments import Moments
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import Parts
from reljax._kernels.isolation import varying
from reljax._kernels.loops import loop
from reljax._kernels.small_graphs import LEAF_NODES, UNBREAKABLE, log_unreliability
from reljax._methods.options import Options, require_choice
from reljax._methods.rare import costs
from reljax._methods.rare.leaf_graphs import (
    BATCH,
    GraphStack,
    LeafGraphs,
    Recursion,
    leaves_at_once,
    leaves_in_turn,
)
from reljax._methods.rare.schedule import MOST_LEVELS, levels
from reljax._methods.rare.tuning import HEAVIEST, Tuned, Tuning, log_over_p, tune, tuned_arrays, weights_of
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import ALL_TERMINAL
from reljax._types import AnyArray, DType

_TYPICAL_SHARE_LEFT = 0.75  # of a leaf's weights, after the further steps that follow the schedule
# A recursion's arrays have room for at least this many levels, so that shallow ones share their compiled
# code. Their samples are cheap and go in chunks, while one sample of a deeper recursion is chunk enough.
_SHALLOW_LEVELS = 8
_SHALLOW_CHUNK = 32


@dataclass(frozen=True)
class Contraction(Options):
    """Random contraction with an exact finish: all-terminal, undirected, any rarity.

    Attributes
    ----------
    variant : {"one_step", "karger", "paper"}
        "one_step" contracts straight to a few nodes, which is fastest unless one light cut hides among
        very many that are a little heavier. "karger" branches in two whenever a minimum cut's chance to
        survive halves. "paper" takes the longer steps that the Gomory-Hu tree allows, and sparsifies.

    References
    ----------
    Cen, He, Li and Panigrahi, SODA 2024, sections 4 and 5. Karger, A phase transition and a quadratic time
    unbiased estimator for network reliability, STOC 2020.
    """

    variant: str = "one_step"

    def __post_init__(self) -> None:
        require_choice(self, "variant", ("one_step", "karger", "paper"))


class ContractionArrays(NamedTuple):
    """What a plan holds. A level of zeros does nothing, so the arrays may be padded."""

    tuned: Tuned
    times: AnyArray  # (levels,): of each contraction, as a share of the tuned weights
    dropped: AnyArray  # (levels,): of each sparsification, the share of edges that it deletes
    excess: AnyArray  # (edge capacity,): the lightest cut through each edge, over the lightest of all, less 1
    num_edges: AnyArray
    num_nodes: AnyArray


class ContractionContext(NamedTuple):
    """What all chunks at one set of probabilities share."""

    tuned: Tuned
    hazards: Array  # these three are as in `Recursion`
    contracts: Array
    depth: Array
    leaf_slopes: Array  # (edge capacity,): the derivative of an edge's weight at a leaf in its original one
    lightest: Array  # at most the weight that any cut has left after the last level
    edges: Parts


class _LeafSums(NamedTuple):
    """A chunk's sums over the leaves so far."""

    stack: GraphStack
    log_samples: Array  # (samples,)
    share_left: Array  # the sum of `LeafGraphs.share_left`
    slopes: Slopes | None  # in the weights at the leaves


class ContractionMethod(WeightedSampler):
    name = "contraction"
    options_type = Contraction
    scope = ALL_TERMINAL

    @property
    def _is_recursive(self) -> bool:
        return self.options.variant != "one_step"

    @property
    def default_samples(self) -> int:
        return 256 if self._is_recursive else 4096

    @property
    def stays_scalar(self) -> bool:
        """A recursion is fast because its lower levels are small, from which a wide step gains nothing."""
        return self._is_recursive

    def prepare(self, network: Network, edges: Parts | None) -> ContractionArrays:
        return self.arrays(network, tune(network, edges))

    def arrays(self, network: Network, tuning: Tuning) -> ContractionArrays:
        """`prepare`, for a caller that has the tuning already."""
        schedule = levels(network, tuning, self.options.variant)
        room = min(bucket(len(schedule), _SHALLOW_LEVELS), MOST_LEVELS) if self._is_recursive else 1
        times = padded(np.array([level.time for level in schedule]), room)
        dropped = padded(np.array([1 - level.kept for level in schedule]), room)

        tuned = tuned_arrays(network, tuning)
        lightest_through = tuning.tree.least_between(network.ends) / max(tuning.min_cut, 1e-300)
        excess = padded(np.clip(lightest_through, 1, HEAVIEST) - 1, len(tuned.ends))
        return ContractionArrays(tuned, times, dropped, excess, tuned.num_edges, tuned.num_nodes)

    def log_exposure(self, arrays: ContractionArrays, parts: Parts) -> Array:
        """An edge counts through the cuts that hold it, and a leaf's value falls with their weight."""
        lightest = _TYPICAL_SHARE_LEFT * self.context(arrays, parts).lightest
        return parts.log_p + lightest * arrays.excess.astype(parts.p.dtype)

    def chunk_size(self, arrays: ContractionArrays, num_samples: int | None) -> int:
        if not self._is_recursive:
            return BATCH
        return _SHALLOW_CHUNK if len(arrays.times) <= _SHALLOW_LEVELS else 1

    def bytes_a_sample(self, arrays: ContractionArrays) -> float:
        of_edges = costs.CONTRACTION_BYTES_PER_EDGE * len(arrays.tuned.ends)
        of_nodes = costs.CONTRACTION_BYTES_PER_NODE * len(arrays.tuned.is_terminal)
        return of_edges + of_nodes + costs.CONTRACTION_BYTES_PER_LEAF

    def nanoseconds(self, arrays: ContractionArrays) -> float:
        depth = int(np.count_nonzero(arrays.times + arrays.dropped))
        num_leaves = 2**depth if self._is_recursive else 1
        contracting = costs.CONTRACTION_NS_PER_EDGE * max(depth, 1) * float(arrays.num_edges)
        return contracting + costs.CONTRACTION_NS_PER_LEAF * num_leaves

    def context(self, arrays: ContractionArrays, parts: Parts) -> ContractionContext:
        """Fit the schedule to these weights, and find what each level does to each edge."""
        weights = weights_of(arrays.tuned, parts)
        schedule = _fitted_schedule(arrays, weights.mean_ratio, parts.p.dtype)
        start = varying((weights.values, jnp.ones_like(parts.p)))
        end, hazards = lax.scan(_through_level, start, (schedule.shares, schedule.kept))
        leaf_weights, leaf_slopes = end
        depth = schedule.is_active.sum(dtype=jnp.int32)
        lightest = (1 - schedule.elapsed[-1]) * weights.min_cut

        # The rows past the schedule serve the further steps, which contract by the weights that are left.
        is_scheduled = jnp.arange(len(arrays.times) + 1) < depth
        hazards = jnp.where(is_scheduled[:, None], jnp.pad(hazards, ((0, 1), (0, 0))), leaf_weights)
        contracts = jnp.append(schedule.kept == 1, True)
        return ContractionContext(arrays.tuned, hazards, contracts, depth, leaf_slopes, lightest, parts)

    def chunk(
        self, context: ContractionContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        """Leaves come depth first, which keeps one graph a level in memory, and are solved in batches."""
        dtype = context.hazards.dtype
        num_samples = len(valid)
        num_forks = context.depth if self._is_recursive else jnp.int32(0)
        recursion = Recursion(context.hazards, context.contracts, context.depth, num_forks)
        num_leaves = valid.sum(dtype=jnp.int32) << num_forks
        batch_size = num_samples if self.is_wide else BATCH

        def add_batch(batch: Array, sums: _LeafSums) -> _LeafSums:
            stack = sums.stack
            first = batch * batch_size
            numbers = first + jnp.arange(batch_size, dtype=jnp.int32)
            if self.is_wide:
                leaves = leaves_at_once(context.tuned, recursion, numbers, num_leaves, seed, index)
            else:
                stack, leaves = leaves_in_turn(
                    stack, recursion, first, num_leaves, seed, index, scored=scored
                )
            log_values, slopes = _solve_leaves(leaves, numbers, num_leaves, num_forks, sums.slopes)

            # Without recursion, a chunk is one batch and each leaf is a sample.
            if self._is_recursive:
                is_of_sample = numbers >> num_forks == jnp.arange(num_samples)[:, None]
                log_values = jax.nn.logsumexp(jnp.where(is_of_sample, log_values, -jnp.inf), axis=1)
            log_samples = jnp.logaddexp(sums.log_samples, log_values)
            return _LeafSums(stack, log_samples, sums.share_left + leaves.share_left.sum(), slopes)

        stack = GraphStack.of(context.tuned, len(context.hazards) + 1, dtype)
        slopes = Slopes(jnp.array(-jnp.inf, dtype), jnp.zeros_like(context.leaf_slopes)) if scored else None
        sums = _LeafSums(stack, jnp.full(num_samples, -jnp.inf, dtype), jnp.zeros((), dtype), slopes)
        sums = loop((num_leaves + batch_size - 1) // batch_size, add_batch, sums)
        if sums.slopes is not None:
            by_weight = sums.slopes.values * context.leaf_slopes
            slopes = Slopes(*log_over_p(sums.slopes.log_scale, by_weight, context.edges))

        # The interval must allow for a light cut that has never survived. It would give a typical leaf its
        # chance at the weight that it has left, and in a recursion it would reach about `depth` leaves.
        log_share_reached = jnp.log((num_forks + 1) / 2**num_forks).astype(dtype)
        mean_share_left = sums.share_left / jnp.maximum(num_leaves, 1)
        log_unseen = log_share_reached - mean_share_left * context.lightest
        return Moments.of(sums.log_samples, valid, jnp, of_failure=True, log_unseen=log_unseen), slopes


class _FittedSchedule(NamedTuple):
    """The levels, for the weights that are being evaluated. All are (levels,)."""

    elapsed: Array  # the share of the original weights that is used up by the end of each
    is_active: Array  # False for padding, and once no weight is left
    shares: Array  # that each uses up of the weights that reach it
    kept: Array  # the chance with which it keeps an edge, if it sparsifies, and else 1


def _fitted_schedule(arrays: ContractionArrays, ratio: Array, dtype: DType) -> _FittedSchedule:
    """The plan's schedule, for weights that are about `ratio` times the tuned ones."""
    times = arrays.times.astype(dtype)
    kept = 1 - arrays.dropped.astype(dtype)
    # Heavier edges contract as far in less time.
    elapsed = jnp.minimum(jnp.cumsum(times) / jnp.maximum(ratio, 1e-30), 1)
    elapsed_before = jnp.concatenate([jnp.zeros(1, dtype), elapsed[:-1]])
    is_active = (elapsed_before < 1) & ((times > 0) | (kept < 1))
    shares = jnp.where(is_active, (elapsed - elapsed_before) / jnp.where(is_active, 1 - elapsed_before, 1), 0)
    # The edges that a sparsified cut must keep grow as the square of its weight.
    kept = jnp.where(is_active & (kept < 1), jnp.minimum(kept * ratio**2, 1), 1)
    return _FittedSchedule(elapsed, is_active, shares, kept)


def _through_level(
    state: tuple[Array, Array], level: tuple[Array, Array]
) -> tuple[tuple[Array, Array], Array]:
    """Take the edges' weights, and their derivatives in the original ones, through one level.

    Returns those two, and each edge's hazard at the level. The derivatives hold the hazards fixed, since any
    rule for drawing the level is unbiased.
    """
    weights, slopes = state
    share, kept = level
    # An edge that a sparsifier keeps with chance k must then work 1 / k times as often (the paper's Lemma
    # 5.1). So a strong edge is kept more often than the others, which holds that chance to at most 1/2.
    works = -jnp.expm1(-weights)
    keep_chance = jnp.clip(2 * works, jnp.maximum(kept, 1e-30), 1)
    is_sparsified = keep_chance < 1
    if_sparsified = -jnp.log1p(-jnp.minimum(works / keep_chance, 0.5))
    new_weights = jnp.where(is_sparsified, if_sparsified, weights * (1 - share))
    new_weights = jnp.where(weights >= UNBREAKABLE, weights, new_weights)

    # A contraction takes a fixed amount from a weight, and so leaves its derivative as it is.
    slopes *= jnp.where(is_sparsified, jnp.exp(new_weights - weights) / keep_chance, 1)
    hazards = jnp.where(kept < 1, -jnp.log(keep_chance), share * weights)
    return (new_weights, slopes), hazards


def _solve_leaves(
    leaves: LeafGraphs, numbers: Array, num_leaves: Array, num_forks: Array, slopes: Slopes | None
) -> tuple[Array, Slopes | None]:
    """The (batch,) logs of what each leaf adds to its sample, and `slopes` with those of the leaves added."""

    def log_unreliabilities(pair_weights: Array) -> Array:
        has_failed = leaves.num_nodes > LEAF_NODES
        return jnp.where(has_failed, 0, log_unreliability(pair_weights, leaves.num_nodes))

    log_values, pull_back = jax.vjp(log_unreliabilities, leaves.pair_weights[:, 1:].T)
    log_values = jnp.where(numbers < num_leaves, log_values, -jnp.inf)
    log_values -= num_forks * np.log(2).astype(log_values.dtype)
    if slopes is None:
        return log_values, None

    # A value's derivative is the value times that of its log. Each edge takes that of its pair, and a loop
    # takes the 0 in the spare entry.
    log_largest = safe_shift(log_values.max(), jnp)
    (by_pair,) = pull_back(jnp.exp(log_values - log_largest))
    by_entry = jnp.pad(by_pair.T, ((0, 0), (1, 0)))
    by_edge = jnp.take_along_axis(by_entry, leaves.pair_of.astype(jnp.int32), axis=1).sum(axis=0)
    return log_values, slopes.merge(Slopes(log_values.max(), by_edge))
