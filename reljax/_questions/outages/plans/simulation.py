"""Plans of `monte_carlo` with a row for each node.

The trials and the estimate of their Jacobian are in `trials`. This module makes an `Estimate` of their
counts, and tells JAX how to differentiate it, since a count of random bits has no derivative of its own.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.sharding import Mesh

from reljax._estimate.binomial import Counts
from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts
from reljax._kernels.arc_order import ArcOrder, arc_order
from reljax._kernels.isolation import isolated
from reljax._kernels.linear import first_order_only, linear_map
from reljax._methods.method import Planner
from reljax._methods.monte_carlo import FEW_CHANGES, MonteCarlo, MonteCarloMethod
from reljax._methods.sampling.sampler import CONFIDENCE, part_counts
from reljax._methods.sampling.slopes import Forced
from reljax._methods.sampling.span import Span
from reljax._questions.outages.trials import Chunk, degrees_of_freedom, forced_slopes, summed
from reljax._types import Key, PyTree


@dataclass(frozen=True)
class MonteCarloRows(Planner):
    """Every node's chance to be served, from the same trials."""

    options: MonteCarlo
    name = "monte_carlo"

    def prepare(self, network: Network, edges: Parts | None) -> ArcOrder:
        return arc_order(network)

    def request(self, arrays: ArcOrder, key: Key, num_samples: int | None, mesh: Mesh | None) -> PyTree:
        return MonteCarloMethod(self.options, is_wide=self.is_wide).request(arrays, key, num_samples, mesh)

    def evaluate(self, arrays: ArcOrder, p: ByKind, seed: Array | None, request: Span) -> Estimate:
        reliability, unreliability, summary = _simulated(self.is_wide, arrays, seed, request, p)
        trials = jnp.full_like(summary.rel_error, request.total(reliability.dtype))
        return estimate_of(reliability, unreliability, summary, trials, "statistical", self.name)


class _RowEstimates(NamedTuple):
    reliability: Array  # (3, nodes): the estimate, and the low and high ends of its interval
    unreliability: Array  # likewise
    summary: Summary


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _simulated(is_wide: bool, arrays: ArcOrder, seed: Array, span: Span, p: ByKind) -> _RowEstimates:
    parts = Parts.of_tails(p, jnp)

    def counts_of(chunk: Chunk, _: None) -> Array:
        return chunk.counts().astype(parts.p.dtype)

    failures, successes = summed(counts_of, arrays, parts, seed, span, is_wide)
    summary = Counts(failures, successes).summary(CONFIDENCE, jnp)
    return _RowEstimates(jnp.exp(summary.log_reliability), jnp.exp(summary.log_unreliability), summary)


@partial(_simulated.defjvp, symbolic_zeros=True)
@isolated
def _simulated_jvp(is_wide: bool, primals: PyTree, tangents: PyTree) -> PyTree:
    arrays, seed, span, p = primals
    *_, p_tangents = tangents
    p = first_order_only(p)
    estimates = _simulated(is_wide, arrays, seed, span, p)
    parts = Parts.of_tails(p, jnp)

    # A kind of part whose probabilities are not differentiated is skipped, so none of it need be forced.
    changes = [None if kind is None or isinstance(kind.p, SymbolicZero) else kind.p for kind in p_tangents]
    counts = part_counts(arrays)
    num_wanted = [0 if change is None else counts[kind] for kind, change in enumerate(changes)]
    wanted = parts.unless_masked(parts.first(num_wanted, jnp))
    jacobian = _Jacobian(is_wide, arrays, seed, span, parts, wanted)

    direction = [
        jnp.zeros(size, parts.p.dtype) if change is None else change
        for change, size in zip(changes, parts.sizes, strict=True)
    ]
    like_rows = estimates.summary.rel_error
    rise = linear_map(jacobian.times, jacobian.transposed_times, jnp.concatenate(direction), like_rows)
    return estimates, _tangents_of(estimates, rise)


class _Jacobian:
    """The estimated derivatives of the nodes' unreliabilities, in the parts of the (parts,) mask `wanted`."""

    def __init__(
        self, is_wide: bool, arrays: ArcOrder, seed: Array, span: Span, parts: Parts, wanted: Array
    ) -> None:
        variance = parts.p * parts.q
        is_forced = wanted & (span.total(variance.dtype) * variance < FEW_CHANGES)
        # (parts,): what turns a part's centred sum into its derivative, or 0 if it is not found that way.
        self._scale = jnp.where(wanted & ~is_forced, 1 / variance, 0) / degrees_of_freedom(span, parts)

        # The more parts are forced, the fewer chunks they get, so that they cost about as much as the run.
        forced = Forced.of(is_forced)
        num_chunks = 1 + span.num_chunks // (1 + forced.size // MonteCarloMethod.forced_a_chunk)
        forced_span = span.head(jnp.where(is_forced.any(), num_chunks, 0))
        self._forced_slopes = partial(forced_slopes, arrays, parts, seed, forced_span, is_wide, forced)
        self._summed = partial(summed, arrays=arrays, parts=parts, seed=seed, span=span, is_wide=is_wide)

    def times(self, by_part: Array) -> Array:
        """(nodes,): the product with a (parts,) vector."""
        scored = self._summed(Chunk.onto_nodes, given=self._scale * by_part)
        return scored + self._forced_slopes(by_part, is_transposed=False)

    def transposed_times(self, by_node: Array) -> Array:
        """(parts,): the product of the transpose with a (nodes,) vector."""
        scored = self._scale * self._summed(Chunk.onto_parts, given=by_node)
        return scored + self._forced_slopes(by_node, is_transposed=True)


def _tangents_of(estimates: _RowEstimates, rise: Array) -> _RowEstimates:
    """The change in every output, from the (nodes,) rise in the unreliability.

    The ends of an interval move with its estimate, and the relative error is held fixed.
    """

    def with_ends(factor: Array | int) -> Array:
        return jnp.stack([rise * factor] * 3)

    def slope_of_log(values: Array) -> Array:
        return jnp.where(values[0] > 0, 1 / values[0], 0)

    log_r_factor = -slope_of_log(estimates.reliability)
    log_u_factor = slope_of_log(estimates.unreliability)
    summary = zero_from_primal(estimates.summary)._replace(
        log_reliability=with_ends(log_r_factor), log_unreliability=with_ends(log_u_factor)
    )
    return _RowEstimates(with_ends(-1), with_ends(1), summary)
