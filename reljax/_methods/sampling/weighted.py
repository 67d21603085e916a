"""Samplers whose samples are weights: the loop over chunks, and nodes as a known factor."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import WithFactor, finite
from reljax._graph.parts import Parts, Wanted
from reljax._kernels.loops import loop_from
from reljax._methods.sampling.sampler import CONFIDENCE, Sampler
from reljax._methods.sampling.span import Forced, Slopes, Span
from reljax._types import AnyArray, Namespace, PyTree, Tally

_OUTLYING = 6.0  # in log p_fail, below the median


class WeightedSampler(Sampler):
    # If False, every node is a terminal, so node failures are a known factor and never reach `chunk`.
    samples_nodes: ClassVar[bool] = False
    # If a sample is a resampled population, about how many independent states of a part it shows.
    lineages: ClassVar[int] = 0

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
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted
    ) -> tuple[Tally, Slopes]:
        if (nodes := parts.nodes) is None or self.samples_nodes:
            return super().slopes(arrays, parts, seed, span, wanted)
        tally, inner = super().slopes(arrays, parts.edges, seed, span, wanted)
        log_works, dead = self.log_nodes_work(arrays, nodes), nodes.q == 0
        # A node's slope is the chance that all else works.
        others = jnp.where(dead.sum() == dead, jnp.exp(-jnp.where(dead, 0, nodes.log_q)), 0)
        log_scale = tally.summary(CONFIDENCE, jnp).log_reliability[0] + jnp.where(dead, 0, nodes.log_q).sum()
        of_edges = Slopes(inner.log_scale + log_works, jnp.pad(inner.values, (0, len(others))))
        of_nodes = Slopes(log_scale, jnp.pad(others, (len(inner.values), 0)))
        return WithFactor(tally, log_works), of_edges.plus(of_nodes)

    def scores(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> tuple[Tally, Slopes]:
        tally, (log_scale, sums) = self.sum_chunks(self.context(arrays, parts), seed, span, True)
        return tally, Slopes(log_scale - jnp.log(jnp.maximum(span.total(parts.p.dtype), 1)), sums)

    def sum_chunks(self, context: PyTree, seed: Array, span: Span, scored: bool) -> PyTree:
        """What `chunk` returns, over a span."""

        @jax.jit
        def one(context: PyTree, seed: Array, index: Array, count: Array) -> PyTree:
            return self.chunk(context, seed, index, jnp.arange(span.size) < count, scored)

        def add(index: Array, total: PyTree) -> PyTree:
            tally, slopes = one(context, seed, index, span.samples_in(index))
            merged = total[0].merge(tally, jnp), total[1].plus(slopes) if scored else None
            return jax.tree.map(partial(jnp.where, index == span.first), (tally, slopes), merged)

        shapes = jax.eval_shape(one, context, seed, span.first, span.samples_in(span.first))
        return loop_from(span.first, span.stop, add, jax.tree.map(jnp.zeros_like, shapes))

    def has_no_score(self, parts: Parts, wanted: Array, span: Span) -> Array:
        return self.outliers(parts, wanted, jnp)

    def outliers(self, parts: Parts, wanted: AnyArray, xp: Namespace) -> AnyArray:
        """The parts that never change state, or do so far less often than the other `wanted` ones."""
        fixed = xp.zeros(wanted.shape, bool)
        for logs in (parts.log_p, parts.log_q):
            median = xp.sort(xp.where(wanted, logs, xp.inf))[wanted.sum() // 2]
            fixed |= (logs == -xp.inf) | (logs < median - _OUTLYING)
        return fixed

    def unseen_slopes(self, parts: Parts, wanted: np.ndarray, num_samples: int) -> AnyArray:
        if not self.lineages:
            return 0.0
        scored = wanted & ~self.outliers(parts, wanted, np)
        return 1 / np.where(scored, np.minimum(parts.p, parts.q) * self.lineages * num_samples, np.inf)

    def differences(self, arrays: PyTree, parts: Parts, seed: Array, span: Span, forced: Forced) -> Slopes:
        """By two more runs a part, compared on the side that keeps its digits."""

        def run(part: Array, is_down: Array) -> Array:
            tally = self.tally(arrays, parts.forced(part, is_down, jnp), seed, span)
            summary = tally.summary(CONFIDENCE, jnp)
            return jnp.stack([summary.log_unreliability[0], summary.log_reliability[0]])

        up, down = forced.up_and_down(run, jnp.full(2, -jnp.inf, parts.p.dtype))
        fails_less = up[:, 0] < down[:, 1]
        gain, loss = jnp.where(fails_less, down[:, 0], up[:, 1]), jnp.where(fails_less, up[:, 0], down[:, 1])
        top = jnp.maximum(gain, loss).max()
        return Slopes(top, jnp.exp(gain - finite(top, jnp)) - jnp.exp(loss - finite(top, jnp)))
