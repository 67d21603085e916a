"""The base class of the sampling methods: their runs, their `evaluate`, and its derivative.

The derivative of a random draw in its probability is zero almost everywhere, so JAX cannot be left to
differentiate a sampler. `evaluate` has a rule of its own instead, which estimates the true derivative in the
two ways that `slopes.py` describes.
"""

import math
import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._graph.parts import EDGES, ByKind, Parts, Wanted
from reljax._kernels.inputs import sample_count
from reljax._kernels.isolation import isolated
from reljax._kernels.linear import first_order_only
from reljax._kernels.loops import as_one_kernel
from reljax._kernels.threefry import require_key
from reljax._methods.method import Batched
from reljax._methods.sampling.dklr import DklrRun
from reljax._methods.sampling.estimator import Estimator
from reljax._methods.sampling.gradient import GradientRun
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.sampling.slopes import Forced, Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._runs.rounds import until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._types import AnyArray, Key, PyTree, Tally

CONFIDENCE = 0.95  # of the intervals that `evaluate` returns
BATCHES = 16  # independent pieces of a span, whose spread gives the error of a plan's gradient
# The log of what is hidden in the score of a part that never changes state. It is so large that no number of
# samples brings it under 1.
_LOG_BOUNDLESS = 60.0


def part_counts(arrays: PyTree) -> tuple[AnyArray, ...]:
    """The numbers of edges, nodes and groups, without padding."""
    return arrays.num_edges, arrays.num_nodes, getattr(arrays, "num_groups", 0)


class _Outputs(NamedTuple):
    """What `evaluate` differentiates."""

    reliability: Array  # (3,): the estimate, and the low and high ends of its interval
    unreliability: Array  # (3,): likewise
    summary: Summary


class Sampler(Estimator):
    """An estimator with its runs, plans and gradients. `Estimator` says what `arrays` and tallies are.

    For gradients a subclass gives the scores of all parts (`scores`), says which parts need forcing
    (`must_force`), and forces them (`differences`).
    """

    is_sampled = True
    has_stopping_rules = True
    # To force this many parts in one chunk costs about as much as to draw that chunk with its scores.
    forced_a_chunk: ClassVar[int] = 2

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        if settings.stopping == "interval":
            return SamplerRun(self, subproblem.problem, settings)
        return DklrRun(self, subproblem.problem, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        self.require(solution.problem.network)
        run = GradientRun(self, solution, wanted, settings)
        until_precise(lambda: run.shortfall <= 1, run.improve, settings)
        return run.result

    def request(
        self, arrays: PyTree, key: Key, num_samples: int | None, mesh: Mesh | None
    ) -> tuple[Array, Span]:
        seed = require_key(key, self.name)
        count = self.default_samples if num_samples is None else sample_count(num_samples)
        return seed, Span.of(count, self.batch(arrays, count), mesh=mesh)

    def evaluate(self, arrays: PyTree, p: ByKind, seed: Array | None, request: Span) -> Estimate:
        outputs = _sampled(self, arrays, seed, request, p)
        return self._estimate(outputs, request.total(p[EDGES].p.dtype))

    def spread_tally(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> Tally:
        """`tally`, with the chunks shared among the devices of the span's mesh."""
        (tally,) = span.spread(lambda *given: (self.tally(*given),), arrays, parts, seed)
        return tally

    @abstractmethod
    def scores(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> tuple[Tally, Slopes]:
        """The tally of `span`, and the sum of its samples' slopes, by pivotal parts or the score function."""

    def scores_dead_edges(self, arrays: PyTree, parts: Parts) -> AnyArray:
        """Whether `scores` also gives the slopes of the edges that are sure to be down.

        Soft links make many such edges, and to force each would cost far more than all the rest.
        """
        return False

    def log_unit(self, tally: Tally) -> Array:
        """The log of the probability that one event which did not come up would have stood for."""
        return tally.log_unit(jnp)

    def log_exposure(self, arrays: PyTree, parts: Parts) -> Array:
        """(parts,) logs of each part's *exposure*: the share of the samples that tell its score anything.

        An event of probability x can add x over the exposure to the score. For the score function the
        exposure is p q.
        """
        return parts.log_p + parts.log_q

    @abstractmethod
    def must_force(self, parts: Parts, wanted: Array, span: Span, scored: Sampled, exposure: Array) -> Array:
        """(parts,) mask of those whose score tells too little. `wanted` is a (parts,) mask too."""

    def worth_forcing(self, parts: Parts, wanted: Array, span: Span) -> Array | None:
        """(parts,) mask of those for which forcing has less variance and costs little, or None for none."""
        return None

    @abstractmethod
    def differences(self, arrays: PyTree, parts: Parts, seed: Array, span: Span, forced: Forced) -> Sampled:
        """For each `forced` part, the unreliability with it down less that with it up.

        The other parts get 0, and the result needs no tally.
        """

    def slopes(
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted, at_any_cost: bool = True
    ) -> Sampled:
        """Each part gets its score, unless it is forced up and down instead.

        However many parts are forced, each takes at least one chunk. A driver cannot wait for that, and has
        other ways to mend a rough slope, so it turns `at_any_cost` off.
        """
        tally, score_sums = span.spread(self.scores, arrays, parts, seed)
        is_wanted = parts.unless_masked(parts.first(map(operator.mul, part_counts(arrays), wanted), jnp))
        # A part that is sure to be up or sure to be down has no score, unless the method has one for a dead
        # edge. Every sample then tells of that edge.
        is_scored_dead = parts.dead_edges(arrays.num_edges, jnp) & self.scores_dead_edges(arrays, parts)
        has_score = (parts.p * parts.q > 0) | is_scored_dead
        log_exposure = jnp.where(is_scored_dead, 0, jnp.minimum(self.log_exposure(arrays, parts), 0))
        score_sums = score_sums._replace(values=jnp.where(is_wanted & has_score, score_sums.values, 0))
        scores = score_sums.over(span.total(parts.p.dtype))
        log_hidden = jnp.where(has_score, self.log_unit(tally) - log_exposure, _LOG_BOUNDLESS)
        scored = Sampled(tally, scores, log_hidden)

        is_wanted &= ~is_scored_dead
        is_forced = self.worth_forcing(parts, is_wanted, span)
        if at_any_cost:
            must_force = ~has_score | self.must_force(parts, is_wanted, span, scored, jnp.exp(log_exposure))
            is_forced = must_force if is_forced is None else must_force | is_forced
        if is_forced is None:
            return scored
        return self._with_forced(scored, is_forced & is_wanted, arrays, parts, seed, span)

    def _with_forced(
        self, scored: Sampled, is_forced: Array, arrays: PyTree, parts: Parts, seed: Array, span: Span
    ) -> Sampled:
        """`scored`, with the slopes of the parts in a (parts,) mask replaced by their differences."""
        forced = Forced.of(is_forced)
        # The more parts are forced, the fewer chunks they get, so that all cost about what the scores did.
        chunks = 1 + span.num_chunks // (1 + forced.size // self.forced_a_chunk)
        by_force = self.differences(arrays, parts, seed, span.head(chunks * is_forced.any()), forced)
        kept_scores = scored.slopes._replace(values=jnp.where(is_forced, 0, scored.slopes.values))
        slopes = kept_scores.merge(by_force.slopes)
        log_hidden = jnp.where(is_forced, by_force.log_hidden, scored.log_hidden)
        return Sampled(scored.tally, slopes, log_hidden)

    def slope_batches(self, arrays: PyTree, p: ByKind, seed: Array, request: Span, wanted: Wanted) -> Batched:
        """The request is rounded up to equal batches of full chunks, which run in turn."""
        if self.is_wide:
            # One wide chunk may hold the whole request, so chunks are cut smaller until each batch has some.
            size = max(request.size // BATCHES, self.least_wide_chunk)
            request = replace(request.resized(size), stop=request.stop * (request.size // size))
        parts = Parts.of_tails(p, jnp)
        chunks_a_batch = -((request.first - request.stop) // BATCHES)  # rounded up

        def one_batch(i: Array) -> Sampled:
            span = replace(request, first=i * chunks_a_batch, stop=(i + 1) * chunks_a_batch)
            return self.slopes(arrays, parts, seed, span.resized(request.size), wanted)

        batches = lax.map(one_batch, jnp.arange(BATCHES, dtype=jnp.int32))
        slopes = batches.slopes
        outputs = _outputs(_merged(batches.tally), is_wide=self.is_wide)
        num_samples = (BATCHES * chunks_a_batch).astype(slopes.values.dtype) * request.size
        estimate = self._estimate(outputs, num_samples)
        # One unseen event would change one batch, and so the mean by 1 / BATCHES of that. The other factor
        # of BATCHES averages over which batch it is. No slope is over 1, so no more than that is hidden.
        log_hidden = jax.nn.logsumexp(batches.log_hidden, axis=0) - 2 * math.log(BATCHES)
        log_hidden = jnp.minimum(log_hidden, 0)
        return Batched(estimate, slopes.log_scale[:, None], slopes.values, log_hidden)

    def _estimate(self, outputs: _Outputs, num_samples: Array) -> Estimate:
        return estimate_of(
            outputs.reliability, outputs.unreliability, outputs.summary, num_samples, "statistical", self.name
        )


def _merged(tallies: Tally) -> Tally:
    """One tally, from several that are stacked along a leading axis."""
    first = jax.tree.map(lambda x: x[0], tallies)
    others = jax.tree.map(lambda x: x[1:], tallies)
    total, _ = lax.scan(lambda total, more: (total.merge(more, jnp), None), first, others)
    return total


@as_one_kernel  # its many small steps compile far faster as one
def _outputs(tally: Tally, *, is_wide: bool) -> _Outputs:
    summary = tally.summary(CONFIDENCE, jnp)
    return _Outputs(jnp.exp(summary.log_reliability), jnp.exp(summary.log_unreliability), summary)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sampled(method: Sampler, arrays: PyTree, seed: Array, span: Span, p: ByKind) -> _Outputs:
    tally = method.spread_tally(arrays, Parts.of_tails(p, jnp), seed, span)
    return _outputs(tally, is_wide=method.is_wide)


@partial(_sampled.defjvp, symbolic_zeros=True)
@isolated
def _sampled_jvp(method: Sampler, primals: PyTree, tangents: PyTree) -> PyTree:
    """The ends of an interval move with the estimate, and `rel_error` is held fixed."""
    arrays, seed, span, p = primals
    *_, tangents_of_p = tangents
    changes = _changes_by_kind(tangents_of_p)
    wanted = tuple(change is not None for change in changes)
    parts = Parts.of_tails(first_order_only(p), jnp)
    tally, slopes, _ = method.slopes(arrays, parts, seed, span, wanted)
    outputs = _outputs(tally, is_wide=method.is_wide)
    summary = outputs.summary
    dtype = summary.log_reliability.dtype

    # The change in the unreliability, in units of exp(`slopes.log_scale`).
    scaled_change: AnyArray = 0.0
    for values, change in zip(parts.by_kind(slopes.values), changes, strict=True):
        if change is not None:
            scaled_change = scaled_change + jnp.sum(values * change)

    def change_over(log_divisor: AnyArray) -> Array:
        """(3,): that change, divided in logs so that nothing underflows. A divisor of 0 gives 0."""
        factor = jnp.where(log_divisor > -jnp.inf, jnp.exp(slopes.log_scale - log_divisor), 0)
        return jnp.full(3, jnp.minimum(factor, jnp.finfo(dtype).max), dtype) * scaled_change

    of_reliability = -change_over(0.0)
    of_unreliability = change_over(0.0)
    of_summary = Summary(
        -change_over(summary.log_reliability[0]),
        change_over(summary.log_unreliability[0]),
        *zero_from_primal((summary.rel_error, summary.trusted)),
    )
    return outputs, _Outputs(of_reliability, of_unreliability, of_summary)


def _changes_by_kind(tangents: Sequence[PyTree]) -> list[Array | None]:
    """For each kind of part, the tangent of its `p`, or None if the caller does not differentiate in it."""
    return [None if tails is None or isinstance(tails.p, SymbolicZero) else tails.p for tails in tangents]
