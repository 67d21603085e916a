"""The base class of the samplers whose samples are real numbers, and not just failures and successes.

Such a method says how to draw one chunk. This class loops over the chunks, takes failing nodes as a known
factor where it can, and forces the parts whose scores say too little.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from reljax._estimate.logs import safe_shift
from reljax._estimate.moments import WithFactor
from reljax._graph.parts import Parts, Wanted
from reljax._kernels.loops import loop_from
from reljax._methods.sampling.sampler import CONFIDENCE, Sampler
from reljax._methods.sampling.slopes import Forced, Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._types import PyTree, Tally

# A part is forced if it is this many times less exposed than those that carry the risk, and if its score
# could then be hiding more than the largest slope divided by this.
_OUTLYING = 20

# What a run with one part forced gives: logs of the unreliability, of the reliability, and `log_unit`.
_LOG_U, _LOG_R, _LOG_UNIT = range(3)


class WeightedSampler(Sampler):
    """A subclass does its work in three stages, each of which runs more often than the one before.

    1. `prepare` runs on the host, once for a network. It returns the `Arrays` that a plan stores, which must
       serve any probabilities.
    2. `context` is traced, and runs once for a set of probabilities. It returns a `Context`: the arrays,
       with whatever follows from the probabilities and would be the same in every chunk.
    3. `chunk` draws the samples of one chunk from that context.

    Each method defines its own `Arrays` and `Context`, and no other code looks inside them, but for the
    counts of parts that `Estimator` names.
    """

    # If False, every node is a terminal and must be up, so node failures are a known factor that never
    # reaches `context` or `chunk`.
    samples_nodes: ClassVar[bool] = False
    # If a sample is a resampled population, this is about how many independent states of a part it shows.
    lineages: ClassVar[int] = 1

    @abstractmethod
    def context(self, arrays: PyTree, parts: Parts) -> PyTree:
        """What all chunks at these probabilities share."""

    @abstractmethod
    def chunk(
        self, context: PyTree, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Tally, Slopes | None]:
        """The tally of chunk number `index` and, if `scored`, the sum of its samples' slopes.

        `valid` is the (chunk size,) mask of the samples that count. The slopes of parts with a probability of
        0 or 1 are not used.
        """

    def log_nodes_work(self, arrays: PyTree, nodes: Parts) -> Array:
        """The log of the known factor: the chance that all nodes are up."""
        return nodes.log_q.sum()

    def log_unit(self, tally: Tally) -> Array:
        return tally.log_unit(jnp, self.lineages)

    def tally(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> Tally:
        nodes = parts.nodes
        if nodes is not None and not self.samples_nodes:
            return WithFactor(self.tally(arrays, parts.edges, seed, span), self.log_nodes_work(arrays, nodes))
        tally, _ = self.sum_chunks(self.context(arrays, parts), seed, span, False)
        return tally

    def scores(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> tuple[Tally, Slopes]:
        return self.sum_chunks(self.context(arrays, parts), seed, span, True)

    def sum_chunks(self, context: PyTree, seed: Array, span: Span, scored: bool) -> PyTree:
        """What `chunk` returns, summed over a span."""

        @jax.jit  # so that it is traced only once, for both its shapes and the loop
        def one_chunk(context: PyTree, seed: Array, index: Array, count: Array) -> PyTree:
            return self.chunk(context, seed, index, jnp.arange(span.size) < count, scored)

        def add_chunk(index: Array, total: PyTree) -> PyTree:
            total_tally, total_slopes = total
            tally, slopes = one_chunk(context, seed, index, span.samples_in(index))
            total_tally = total_tally.merge(tally, jnp)
            if scored:
                total_slopes = total_slopes.merge(slopes)
            # The loop starts from zeros, which are no empty tally, so the first chunk replaces them.
            is_first = index == span.first
            return jax.tree.map(partial(jnp.where, is_first), (tally, slopes), (total_tally, total_slopes))

        shapes = jax.eval_shape(one_chunk, context, seed, span.first, span.samples_in(span.first))
        return loop_from(span.first, span.stop, add_chunk, jax.tree.map(jnp.zeros_like, shapes))

    def slopes(
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted, at_any_cost: bool = True
    ) -> Sampled:
        nodes = parts.nodes
        if nodes is None or self.samples_nodes:
            return super().slopes(arrays, parts, seed, span, wanted, at_any_cost)
        of_edges = super().slopes(arrays, parts.edges, seed, span, wanted, at_any_cost)
        return self._with_node_factor(of_edges, arrays, nodes)

    def _with_node_factor(self, of_edges: Sampled, arrays: PyTree, nodes: Parts) -> Sampled:
        """The slopes of edges and nodes, from those of the edges between perfect nodes.

        The reliability is that of the edges times every node's q. So an edge's slope is scaled by all those
        factors, and a node's slope is the product of all the factors but its own.
        """
        log_nodes_work = self.log_nodes_work(arrays, nodes)

        # A node that is sure to be down has a q of 0, which could not be divided out again. It is left out of
        # the product, and sets the slope of every other node to 0.
        is_dead = nodes.q == 0
        no_other_is_dead = is_dead.sum() == is_dead
        over_own_q = jnp.where(no_other_is_dead, jnp.exp(-jnp.where(is_dead, 0, nodes.log_q)), 0)
        log_product = jnp.where(is_dead, 0, nodes.log_q).sum()
        log_all_work = of_edges.tally.summary(CONFIDENCE, jnp).log_reliability[0] + log_product

        # Each kind is padded with zeros to the whole vector of parts, in which the edges come first.
        log_scale, by_edge = of_edges.slopes
        edge_slopes = Slopes(log_scale + log_nodes_work, jnp.pad(by_edge, (0, len(over_own_q))))
        node_slopes = Slopes(log_all_work, jnp.pad(over_own_q, (len(by_edge), 0)))
        log_hidden = jnp.append(
            of_edges.log_hidden + log_nodes_work,
            self.log_unit(of_edges.tally) + log_product + jnp.log(over_own_q),
        )
        return Sampled(WithFactor(of_edges.tally, log_nodes_work), edge_slopes.merge(node_slopes), log_hidden)

    def must_force(self, parts: Parts, wanted: Array, span: Span, scored: Sampled, exposure: Array) -> Array:
        """A part is judged against those that carry the risk, however many others there are."""
        magnitudes = abs(scored.slopes.values)
        exposure = jnp.where(wanted, exposure, 0)
        # The typical exposure is a mean in which each part counts by its share of the risk.
        risk = magnitudes * parts.p * parts.q
        typical = jnp.where(risk.sum() > 0, jnp.sum(risk / risk.sum() * exposure), exposure.max())
        is_outlying = _OUTLYING * exposure < typical
        log_largest_slope = scored.slopes.log_scale + jnp.log(jnp.where(is_outlying, 0, magnitudes).max())
        return is_outlying & (scored.log_hidden + math.log(_OUTLYING) > log_largest_slope)

    def differences(self, arrays: PyTree, parts: Parts, seed: Array, span: Span, forced: Forced) -> Sampled:
        """Each forced part gets two runs of the whole sampler."""

        def run(part: Array, is_down: Array) -> Array:
            tally = self.spread_tally(arrays, parts.forced(part, is_down, jnp), seed, span)
            summary = tally.summary(CONFIDENCE, jnp)
            return jnp.stack([summary.log_unreliability[0], summary.log_reliability[0], self.log_unit(tally)])

        up, down = forced.up_and_down(run, jnp.full(3, -jnp.inf, parts.p.dtype))

        # The slope is U(down) - U(up), which is also R(up) - R(down). The pair that is smaller loses fewer
        # digits in the subtraction.
        by_unreliability = up[:, _LOG_U] < down[:, _LOG_R]
        log_larger = jnp.where(by_unreliability, down[:, _LOG_U], up[:, _LOG_R])
        log_smaller = jnp.where(by_unreliability, up[:, _LOG_U], down[:, _LOG_R])
        log_scale = jnp.maximum(log_larger, log_smaller).max()
        values = jnp.exp(log_larger - safe_shift(log_scale, jnp)) - jnp.exp(
            log_smaller - safe_shift(log_scale, jnp)
        )

        # What is hidden comes from the side that was sampled, which need not be the side that was compared.
        log_hidden = jnp.maximum(up[:, _LOG_UNIT], down[:, _LOG_UNIT])
        return Sampled(None, Slopes(log_scale, values), log_hidden)
