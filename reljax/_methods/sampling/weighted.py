"""Samplers whose samples are weights: the loop over chunks, and nodes as a known factor."""

import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from reljax._estimate.moments import WithFactor, finite
from reljax._graph.parts import Parts, Wanted
from reljax._kernels.loops import loop_from
from reljax._methods.sampling.sampler import CONFIDENCE, Sampler
from reljax._methods.sampling.slopes import Forced, Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._types import PyTree, Tally

# A part is forced if it is this many times less exposed than those that carry the risk, and if its score
# could then be hiding more than the largest slope over this.
_OUTLYING = 20


class WeightedSampler(Sampler):
    # If False, every node is a terminal, so node failures are a known factor and never reach `chunk`.
    samples_nodes: ClassVar[bool] = False
    # If a sample is a resampled population, about how many independent states of a part it shows.
    lineages: ClassVar[int] = 1

    @abstractmethod
    def context(self, arrays: PyTree, parts: Parts) -> PyTree:
        """What all chunks at these probabilities share."""

    @abstractmethod
    def chunk(
        self, context: PyTree, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Tally, Slopes | None]:
        """The tally of one chunk's `valid` samples and, if `scored`, the sum of their slopes.

        The slopes of parts with a probability of 0 or 1 are not used.
        """

    def tally(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> Tally:
        if (nodes := parts.nodes) is not None and not self.samples_nodes:
            return WithFactor(self.tally(arrays, parts.edges, seed, span), self.log_nodes_work(arrays, nodes))
        return self.sum_chunks(self.context(arrays, parts), seed, span, False)[0]

    def log_nodes_work(self, arrays: PyTree, nodes: Parts) -> Array:
        return nodes.log_q.sum()

    def slopes(
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted, at_any_cost: bool = True
    ) -> Sampled:
        if (nodes := parts.nodes) is None or self.samples_nodes:
            return super().slopes(arrays, parts, seed, span, wanted, at_any_cost)
        tally, inner, log_hidden = super().slopes(arrays, parts.edges, seed, span, wanted, at_any_cost)
        log_works, dead = self.log_nodes_work(arrays, nodes), nodes.q == 0
        # A node's slope is the chance that all else works.
        others = jnp.where(dead.sum() == dead, jnp.exp(-jnp.where(dead, 0, nodes.log_q)), 0)
        log_alive = jnp.where(dead, 0, nodes.log_q).sum()
        log_scale = tally.summary(CONFIDENCE, jnp).log_reliability[0] + log_alive
        of_edges = Slopes(inner.log_scale + log_works, jnp.pad(inner.values, (0, len(others))))
        of_nodes = Slopes(log_scale, jnp.pad(others, (len(inner.values), 0)))
        log_hidden = jnp.append(log_hidden + log_works, self.log_unit(tally) + log_alive + jnp.log(others))
        return Sampled(WithFactor(tally, log_works), of_edges.merge(of_nodes), log_hidden)

    def scores(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> tuple[Tally, Slopes]:
        return self.sum_chunks(self.context(arrays, parts), seed, span, True)

    def sum_chunks(self, context: PyTree, seed: Array, span: Span, scored: bool) -> PyTree:
        """What `chunk` returns, over a span."""

        @jax.jit
        def one(context: PyTree, seed: Array, index: Array, count: Array) -> PyTree:
            return self.chunk(context, seed, index, jnp.arange(span.size) < count, scored)

        def add(index: Array, total: PyTree) -> PyTree:
            tally, slopes = one(context, seed, index, span.samples_in(index))
            merged = total[0].merge(tally, jnp), total[1].merge(slopes) if scored else None
            return jax.tree.map(partial(jnp.where, index == span.first), (tally, slopes), merged)

        shapes = jax.eval_shape(one, context, seed, span.first, span.samples_in(span.first))
        return loop_from(span.first, span.stop, add, jax.tree.map(jnp.zeros_like, shapes))

    def log_unit(self, tally: Tally) -> Array:
        return tally.log_unit(jnp, self.lineages)

    def to_force(self, parts: Parts, wanted: Array, span: Span, scored: Sampled, exposure: Array) -> Array:
        """Judged against the parts that carry the risk, and so however many the others are."""
        sizes, exposure = abs(scored.slopes.values), jnp.where(wanted, exposure, 0)
        risk = sizes * parts.p * parts.q
        typical = jnp.where(risk.sum() > 0, jnp.sum(risk / risk.sum() * exposure), exposure.max())
        outlying = _OUTLYING * exposure < typical
        log_largest = scored.slopes.log_scale + jnp.log(jnp.where(outlying, 0, sizes).max())
        return outlying & (scored.log_hidden + math.log(_OUTLYING) > log_largest)

    def differences(self, arrays: PyTree, parts: Parts, seed: Array, span: Span, forced: Forced) -> Sampled:
        """By two more runs a part, compared on the side that keeps its digits."""

        def run(part: Array, is_down: Array) -> Array:
            tally = self.spread_tally(arrays, parts.forced(part, is_down, jnp), seed, span)
            summary = tally.summary(CONFIDENCE, jnp)
            return jnp.stack([summary.log_unreliability[0], summary.log_reliability[0], self.log_unit(tally)])

        up, down = forced.up_and_down(run, jnp.full(3, -jnp.inf, parts.p.dtype))
        fails_less = up[:, 0] < down[:, 1]
        gain, loss = jnp.where(fails_less, down[:, 0], up[:, 1]), jnp.where(fails_less, up[:, 0], down[:, 1])
        top = jnp.maximum(gain, loss).max()
        slopes = Slopes(top, jnp.exp(gain - finite(top, jnp)) - jnp.exp(loss - finite(top, jnp)))
        # In the units of the side that was sampled, which need not be the side that was compared.
        return Sampled(None, slopes, jnp.maximum(up[:, 2], down[:, 2]))
