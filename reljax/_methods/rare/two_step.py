"""`two_step`: contract once, and then simulate the smaller graph many times.

Direct simulation draws the whole graph anew for every trial, and here many trials share the first part of
that work. A sample contracts the graph, as `contraction.py` explains, for just so long that a minimum cut
survives with probability 1/2. It then runs sqrt(n) trials on what is left, and its value is the share of them
that fail. That is enough where a minimum cut fails more often than 1 / sqrt(n). This is the two-step Monte
Carlo of Cen, He, Li and Panigrahi, "Beyond the quadratic time barrier for network unreliability", section
6.2.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import Moments
from reljax._graph.network import Network
from reljax._graph.parts import Parts, Wanted
from reljax._kernels.arc_order import ArcOrder, arc_order
from reljax._kernels.contraction import Workspace, thin
from reljax._kernels.draws import unit
from reljax._kernels.loops import as_one_kernel, loop, put, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._kernels.union_find import reset, unite
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.options import Options
from reljax._methods.rare import costs
from reljax._methods.rare.tuning import Tuned, samples_a_chunk, tune, tuned_arrays, weights_of
from reljax._methods.sampling.slopes import Sampled
from reljax._methods.sampling.span import Span
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import ALL_TERMINAL
from reljax._types import AnyArray

_LEAST_TIME = 1e-6  # of the contraction, so that it still takes the edges that never fail
# For the slopes, a sample is replaced by this many direct trials, and a chunk by those of at least 8 samples.
_DIRECT_TRIALS = 32
_LEAST_DIRECT_CHUNK = 8 * _DIRECT_TRIALS


@dataclass(frozen=True)
class TwoStep(Options):
    """Two-step Monte Carlo: all-terminal, undirected, where a minimum cut fails more often than 1 / sqrt(n).

    A sample contracts until a minimum cut survives with probability 1/2, then runs sqrt(n) trials.

    References
    ----------
    Cen, He, Li and Panigrahi, SODA 2024, section 6.2.
    """


class TwoStepArrays(NamedTuple):
    """What a plan holds."""

    tuned: Tuned
    order: ArcOrder  # of direct simulation, which gives the slopes
    num_trials: AnyArray  # a sample
    num_edges: AnyArray
    num_nodes: AnyArray


class TwoStepContext(NamedTuple):
    """What all chunks at one set of probabilities share."""

    tuned: Tuned
    num_trials: Array
    weights: Array  # (edge capacity,)
    time: Array  # of the contraction: the share of the weights that it uses up


class _Skipping(NamedTuple):
    """How a trial draws its edges, so that it costs those that work and not all of them.

    It jumps from one candidate to the next. Every edge is a candidate as often as the strongest edge works,
    and a candidate is then accepted or not, so as to give it its own chance.
    """

    rate: Array  # an edge is no candidate with probability exp(-rate)
    acceptance: Array  # (edge capacity,)


class TwoStepMethod(WeightedSampler):
    name = "two_step"
    options_type = TwoStep
    scope = ALL_TERMINAL
    stays_scalar = True
    default_samples = 4096

    def prepare(self, network: Network, edges: Parts | None) -> TwoStepArrays:
        tuned = tuned_arrays(network, tune(network, edges))
        num_trials = math.isqrt(network.num_nodes - 1) + 1  # the square root, rounded up
        return TwoStepArrays(
            tuned, arc_order(network), np.int32(num_trials), tuned.num_edges, tuned.num_nodes
        )

    def chunk_size(self, arrays: TwoStepArrays, num_samples: int | None) -> int:
        return samples_a_chunk(arrays.tuned)

    def nanoseconds(self, arrays: TwoStepArrays) -> float:
        num_working = float(-np.expm1(-arrays.tuned.weights).sum())
        contracting = costs.TWO_STEP_NS_PER_EDGE * float(arrays.num_edges)
        simulating = costs.TWO_STEP_NS_PER_WORKING_EDGE * float(arrays.num_trials) * num_working
        return costs.TWO_STEP_NS_PER_SAMPLE + contracting + simulating

    def context(self, arrays: TwoStepArrays, parts: Parts) -> TwoStepContext:
        weights = weights_of(arrays.tuned, parts)
        min_cut = weights.mean_ratio * arrays.tuned.min_cut.astype(parts.p.dtype)
        time = jnp.clip(math.log(2) / min_cut, _LEAST_TIME, 1)
        return TwoStepContext(arrays.tuned, arrays.num_trials, weights.values, time)

    def chunk(
        self, context: TwoStepContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, None]:
        share_left = 1 - context.time
        is_real = jnp.arange(len(context.weights)) < context.tuned.num_edges
        weights_left = share_left * jnp.where(is_real, context.weights, 0)
        rate = weights_left.max()
        skipping = _Skipping(rate, jnp.expm1(-weights_left) / jnp.expm1(-jnp.maximum(rate, 1e-30)))

        count = valid.sum(dtype=jnp.int32)
        num_failed = _failed_trials(context, skipping, seed, index, count, size=len(valid))
        samples = num_failed.astype(context.weights.dtype) / context.num_trials
        return Moments.of(jnp.log(samples), valid, jnp, of_failure=True, log_unseen=0), None

    def slopes(
        self,
        arrays: TwoStepArrays,
        parts: Parts,
        seed: Array,
        span: Span,
        wanted: Wanted,
        at_any_cost: bool = True,
    ) -> Sampled:
        """Where this method works, so does direct simulation, whose slopes cost less."""
        trials = span.resized(max(_DIRECT_TRIALS * span.size, _LEAST_DIRECT_CHUNK))
        direct = MonteCarloMethod(MonteCarlo())
        found = direct.slopes(arrays.order, parts, ~seed, trials, wanted, at_any_cost)
        return found._replace(tally=self.spread_tally(arrays, parts, seed, span))


class _Trial(NamedTuple):
    """A trial on its way through the edges of the contracted graph."""

    labels: Array  # (node capacity,): a union-find structure of the edges that have worked
    position: Array  # of the first edge that is yet to be drawn
    num_components: Array


@as_one_kernel
def _failed_trials(
    context: TwoStepContext, skipping: _Skipping, seed: Array, chunk: Array, count: Array, *, size: int
) -> Array:
    """(size,): for each of the first `count` samples, in how many trials its contracted graph came apart."""
    tuned = context.tuned
    capacity = len(context.weights)
    dtype = context.weights.dtype

    def hazard(edge: Array) -> Array:
        return context.time * take(context.weights, edge)

    def add_sample(sample: Array, state: tuple[Workspace, Array]) -> tuple[Workspace, Array]:
        space, results = state
        # The workspace has the whole graph as its list 0, and gets the contracted one as its list 1.
        whole_size = jnp.stack([tuned.num_nodes, tuned.num_edges])
        space, (num_nodes, num_edges) = thin(space, 0, 1, whole_size, hazard, True, seed, (sample, chunk, 0))

        def add_trial(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            labels, num_failed = state

            def is_undecided(trial: _Trial) -> Array:
                return (trial.position < num_edges) & (trial.num_components > 1)

            def next_candidate(trial: _Trial) -> _Trial:
                words = threefry(seed, (trial.position, sample, chunk, number + 1))
                # An exponential over the rate, rounded down, is the geometric number of edges to skip.
                gap = -jnp.log(unit(words[0], dtype))
                skipped = jnp.where(gap < skipping.rate * capacity, gap / skipping.rate, capacity)
                position = trial.position + skipped.astype(jnp.int32)
                u, v, edge = take(space.edges, capacity + position)
                works = (position < num_edges) & (unit(words[1], dtype) <= take(skipping.acceptance, edge))
                labels, has_merged = unite(trial.labels, jnp.where(works, u, 0), jnp.where(works, v, 0))
                return _Trial(labels, position + 1, trial.num_components - has_merged)

            start = _Trial(reset(labels, num_nodes), jnp.int32(0), num_nodes)
            end = while_loop(is_undecided, next_candidate, start)
            return end.labels, num_failed + (end.num_components > 1)

        labels, num_failed = loop(context.num_trials, add_trial, (space.labels, jnp.int32(0)))
        return space._replace(labels=labels), put(results, sample, num_failed)

    space = Workspace.of(tuned.ends, len(tuned.is_terminal), 2, dtype)
    _, results = loop(count, add_sample, (space, jnp.zeros(size, jnp.int32)))
    return results
