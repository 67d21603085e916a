"""Plans of `monte_carlo` with a row for each node."""

import operator
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.sharding import Mesh

from reljax._estimate.binomial import Counts
from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts
from reljax._kernels.isolation import isolated
from reljax._kernels.linear import first_order_only, linear_map
from reljax._kernels.reachability import Schedule, schedule
from reljax._methods.method import Planner
from reljax._methods.monte_carlo import FEW_CHANGES, MonteCarlo, MonteCarloMethod
from reljax._methods.sampling.sampler import CONFIDENCE, part_counts
from reljax._methods.sampling.slopes import Forced
from reljax._methods.sampling.span import Span
from reljax._questions.outages.trials import Chunk, degrees_of_freedom, forced_slopes, summed
from reljax._types import Key, PyTree


@dataclass(frozen=True)
class MonteCarloRows(Planner):
    options: MonteCarlo
    name = "monte_carlo"

    def prepare(self, network: Network, edges: Parts | None) -> Schedule:
        return schedule(network)

    def request(self, arrays: Schedule, key: Key, num_samples: int | None, mesh: Mesh | None) -> PyTree:
        return MonteCarloMethod(self.options, is_wide=self.is_wide).request(arrays, key, num_samples, mesh)

    def evaluate(self, arrays: Schedule, p: ByKind, seed: Array | None, request: Span) -> Estimate:
        outputs = _simulated(self.is_wide, arrays, seed, request, p)
        trials = jnp.full_like(outputs[4], request.total(outputs[0].dtype))
        return estimate_of(outputs[0], outputs[1], Summary(*outputs[2:]), trials, "statistical", self.name)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _simulated(is_wide: bool, arrays: Schedule, seed: Array, span: Span, p: ByKind) -> tuple[Array, ...]:
    parts = Parts.of_tails(p, jnp)
    # In 64s and the rest, so that 32 bits hold the counts of a long run.
    pieces = summed(
        lambda chunk, _: jnp.stack(jnp.divmod(chunk.counts().astype(jnp.uint32), 64)),
        arrays,
        parts,
        seed,
        span,
        is_wide,
    )
    many, rest = pieces.astype(parts.p.dtype)
    summary = Counts(*(64 * many + rest)).summary(CONFIDENCE, jnp)
    return jnp.exp(summary.log_reliability), jnp.exp(summary.log_unreliability), *summary


@partial(_simulated.defjvp, symbolic_zeros=True)
@isolated
def _simulated_jvp(is_wide: bool, primals: PyTree, tangents: PyTree) -> PyTree:
    """The ends of an interval move with the estimate, and `rel_error` is held fixed."""
    (arrays, seed, span, _), p = primals, first_order_only(primals[3])
    outputs, parts = _simulated(is_wide, arrays, seed, span, p), Parts.of_tails(p, jnp)
    moved = [None if t is None or isinstance(t.p, SymbolicZero) else t.p for t in tangents[3]]
    wanted = parts.first(map(operator.mul, part_counts(arrays), (t is not None for t in moved)), jnp)
    variance = parts.p * parts.q
    is_forced = wanted & (span.total(variance.dtype) * variance < FEW_CHANGES)
    scale = jnp.where(wanted & ~is_forced, 1 / variance, 0) / degrees_of_freedom(span, parts)
    forced = Forced.of(is_forced)
    chunks = 1 + (span.stop - span.first) // (1 + forced.number // MonteCarloMethod.forced_a_chunk)
    by_force = partial(
        forced_slopes, arrays, parts, seed, span.head(chunks * is_forced.any()), is_wide, forced
    )

    def apply(change: Array) -> Array:
        return summed(Chunk.onto_nodes, arrays, parts, seed, span, is_wide, scale * change) + by_force(
            change, False
        )

    def transposed(weights: Array) -> Array:
        return scale * summed(Chunk.onto_parts, arrays, parts, seed, span, is_wide, weights) + by_force(
            weights, True
        )

    along = [
        jnp.zeros(size, variance.dtype) if t is None else t
        for t, size in zip(moved, parts.sizes, strict=True)
    ]
    change = linear_map(apply, transposed, jnp.concatenate(along), outputs[4])
    per_r, per_u = (jnp.where(x[0] > 0, 1 / x[0], 0) for x in outputs[:2])
    ends = (jnp.stack([change * factor] * 3) for factor in (-1, 1, -per_r, per_u))
    return outputs, (*ends, *zero_from_primal(outputs[4:]))
