"""Direct simulation, 32 trials a word."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.binomial import Counts
from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._graph.parts import Parts
from reljax._kernels.bernoulli import ALL_ONES, draw_into, thresholds
from reljax._kernels.loops import as_one_kernel, loop_from, put
from reljax._kernels.reachability import Schedule, connected_bits, schedule
from reljax._methods.options import Options
from reljax._methods.sampling.sampler import Sampler
from reljax._methods.sampling.slopes import Forced, Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._methods.scope import CONNECTIVITY, OUTAGES, RELIABILITY, Scope

# A part that is expected to change state fewer times than this tells the score function nothing.
FEW_CHANGES = 16


@dataclass(frozen=True)
class MonteCarlo(Options):
    """Direct simulation: any terminals, any direction, and failures of links, nodes and groups.

    It needs about 4 / (rtol^2 * min(reliability, unreliability)) trials, so it suits common outcomes.

    References
    ----------
    Zubkov and Serov, 2013, for the binomial interval.
    """


class MonteCarloMethod(Sampler):
    name = "monte_carlo"
    options_type = MonteCarlo
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=(CONNECTIVITY,), groups=True)
    default_samples = 1 << 16
    forced_a_chunk = 8  # they reuse its random bits
    least_batch, long_batch = 256, 1 << 19

    def prepare(self, network: Network, edges: Parts | None) -> Schedule:
        return schedule(network)

    def chunk_size(self, arrays: Schedule, num_samples: int | None) -> int:
        """Rows that stay in cache. The bits do not depend on it."""
        words = min(128, max((1 << 26) // bucket(len(arrays.arcs) + len(arrays.terminals)), 8))
        return 32 * (words if num_samples is None else min(words, bucket(-(-num_samples // 32), 32)))

    def bytes_a_sample(self, arrays: Schedule) -> float:
        return (
            len(arrays.arcs) + len(arrays.terminals) + len(arrays.group_slots) + arrays.memberships.shape[1]
        )  # eight bits for each

    def nanoseconds(self, arrays: Schedule) -> float:
        narrow_rows = 4096 / min(self.chunk_size(arrays, None), 4096)
        return 1 + 0.1 * narrow_rows * float(
            arrays.num_edges * (1 + arrays.num_layers / 4) + arrays.num_nodes + arrays.num_groups
        )

    def tally(self, arrays: Schedule, parts: Parts, seed: Array, span: Span) -> Counts:
        table = thresholds(parts)
        counts, _ = _simulate(
            arrays, table, seed, span, first_node=parts.first_node, is_wide=self.is_wide, scored=False
        )
        return Counts(*counts.astype(parts.p.dtype).sum(axis=1))

    def scores(self, arrays: Schedule, parts: Parts, seed: Array, span: Span) -> tuple[Counts, Slopes]:
        """cov(network fails, part fails) / (p q)."""
        table, dtype, variance = thresholds(parts), parts.p.dtype, parts.p * parts.q
        counts, covariance = _simulate(
            arrays, table, seed, span, first_node=parts.first_node, is_wide=self.is_wide, scored=True
        )
        slopes = Slopes(jnp.log(span.total(dtype)), covariance / jnp.where(variance > 0, variance, jnp.inf))
        return Counts(*counts.astype(dtype).sum(axis=1)), slopes

    def to_force(self, parts: Parts, wanted: Array, span: Span, scored: Sampled, exposure: Array) -> Array:
        return span.total(parts.p.dtype) * exposure < FEW_CHANGES

    def worth_forcing(self, parts: Parts, wanted: Array, span: Span) -> Array:
        """A score sees a part in a share p q of the trials. Each of k forced parts gets 1 / (1 + k / 8)."""
        exposure = jnp.where(wanted, parts.p * parts.q, 1)
        groups = jnp.searchsorted(jnp.sort(exposure), exposure, side="right") / self.forced_a_chunk
        return (exposure * (1 + groups) < 1) & (groups <= span.stop - span.first)

    def differences(self, arrays: Schedule, parts: Parts, seed: Array, span: Span, forced: Forced) -> Sampled:
        dtype, trials = parts.p.dtype, jnp.maximum(span.total(parts.p.dtype), 1)

        def count(arrays: Schedule, table: Array, seed: Array, forced: Forced, span: Span) -> tuple[Slopes]:
            counts = _pivotal(
                arrays, table, seed, span, forced, first_node=parts.first_node, is_wide=self.is_wide
            )
            return (Slopes(jnp.zeros((), dtype), counts.astype(dtype)),)

        (sums,) = span.spread(count, arrays, thresholds(parts), seed, forced)
        return Sampled(None, sums.over(trials), -jnp.log(trials))


def draw_chunk(
    up: Array,
    arrays: Schedule,
    table: Array,
    seed: Array,
    span: Span,
    chunk: Array,
    first_node: int | None,
    is_wide: bool,
) -> tuple[Array, Array]:
    """The parts' states in one chunk, and the (words,) mask of the trials that count."""
    words = span.size // 32
    lane = jnp.arange(words, dtype=jnp.uint32)
    index = chunk.astype(jnp.uint32)
    sections = arrays.sections(first_node, len(up))
    # Words are numbered through all chunks, in 64 bits, so the size of a chunk does not matter.
    up = draw_into(
        up, seed, table, sections, index * words + lane, index >> (33 - words.bit_length()), is_wide
    )
    left = jnp.maximum(span.samples_in(chunk) - 32 * lane.astype(jnp.int32), 0).astype(jnp.uint32)
    return up, jnp.where(left >= 32, ALL_ONES, (np.uint32(1) << left) - 1)


def ones(bits: Array) -> Array:
    return lax.population_count(bits).sum(axis=-1, dtype=jnp.uint32).astype(jnp.float32)


@as_one_kernel
def _simulate(
    arrays: Schedule,
    table: Array,
    seed: Array,
    span: Span,
    *,
    first_node: int | None,
    is_wide: bool,
    scored: bool,
) -> tuple[Array, Array]:
    """(2, words) counts of failures and successes and, if `scored`, each row's covariance with failure."""

    def run(chunk: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        up, counts, moment = state
        up, valid = draw_chunk(up, arrays, table, seed, span, chunk, first_node, is_wide)
        works = connected_bits(arrays, up, first_node, is_wide)
        counts += lax.population_count(jnp.stack([~works, works]) & valid)
        if scored:  # centred within the chunk, so that float32 sums stay small
            failed = ~works & valid
            moment += ones(~up & failed) - ones(~up & valid) * (ones(failed) / ones(valid))
        return up, counts, moment

    words = span.size // 32
    up, counts = jnp.zeros((len(table), words), jnp.uint32), jnp.zeros((2, words), jnp.uint32)
    moment = jnp.zeros(len(table) if scored else 1, jnp.float32)
    _, counts, moment = loop_from(span.first, span.stop, run, (up, counts, moment))
    return counts, moment / jnp.maximum(span.total(jnp.float32) - (span.stop - span.first), 1)


def pivotal_trials(
    plan: Schedule, up: Array, valid: Array, forced: Forced, first_node: int | None, is_wide: bool
) -> Array:
    """(parts, ...): of the (..., words) `valid` trials, those that work only with each forced part up."""

    def working(part: Array, is_down: Array) -> Array:
        row = jnp.where(is_down == 1, 0, valid.ravel())
        return ones(
            connected_bits(plan, put(up, part, row), first_node, is_wide).reshape(valid.shape) & valid
        )

    with_up, with_down = forced.up_and_down(working, jnp.zeros(valid.shape[:-1], jnp.float32))
    return with_up - with_down


@as_one_kernel
def _pivotal(
    arrays: Schedule,
    table: Array,
    seed: Array,
    span: Span,
    forced: Forced,
    *,
    first_node: int | None,
    is_wide: bool,
) -> Array:
    """`pivotal_trials` over a span."""

    def run(chunk: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        up, valid = draw_chunk(state[0], arrays, table, seed, span, chunk, first_node, is_wide)
        return up, state[1] + pivotal_trials(arrays, up, valid, forced, first_node, is_wide)

    start = jnp.zeros((len(table), span.size // 32), jnp.uint32), jnp.zeros(len(table), jnp.float32)
    return loop_from(span.first, span.stop, run, start)[1]
