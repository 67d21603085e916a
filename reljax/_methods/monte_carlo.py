"""Direct simulation, 32 trials a word."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.binomial import Counts
from reljax._graph.network import Network, Odds
from reljax._graph.padding import bucket
from reljax._kernels.bernoulli import ALL_ONES, draw_into, thresholds
from reljax._kernels.loops import as_one_kernel, put, take
from reljax._kernels.reachability import Schedule, connected_bits, schedule
from reljax._methods.base import Options
from reljax._methods.sampler import Sampler, Slopes, Span

# A part that is expected to change state fewer times than this tells the score function nothing.
_FEW_CHANGES = 16


@dataclass(frozen=True)
class MonteCarlo(Options):
    """Direct simulation: any terminals, any direction, and failures of links and nodes.

    It needs about 4 / (rtol^2 * min(reliability, unreliability)) trials, so it suits common outcomes.
    """


class MonteCarloMethod(Sampler):
    name = "monte_carlo"
    options_type = MonteCarlo
    default_samples = 1 << 16

    def prepare(self, network: Network, odds: Odds | None) -> Schedule:
        return schedule(network)

    def chunk_size(self, arrays: Schedule, num_samples: int | None) -> int:
        # A CPU wants rows that stay in cache, and an accelerator rows that fill it. The bits are the same.
        rows = len(arrays.arcs) + len(arrays.terminals)
        widest, memory = (128, 1 << 26) if jax.default_backend() == "cpu" else (1 << 14, 1 << 27)
        words = min(widest, max(memory // bucket(rows), 8))
        return 32 * (words if num_samples is None else min(words, bucket(-(-num_samples // 32), 32)))

    def nanoseconds(self, arrays: Schedule) -> float:
        narrow_rows = 4096 / min(self.chunk_size(arrays, None), 4096)
        return 1 + 0.1 * narrow_rows * float(arrays.num_edges + arrays.num_nodes)

    def tally(self, arrays: Schedule, edges: Odds, nodes: Odds | None, seed: Array, span: Span) -> Counts:
        return self.slopes(arrays, edges, nodes, seed, span, (False, False))[0]

    def slopes(
        self,
        arrays: Schedule,
        edges: Odds,
        nodes: Odds | None,
        seed: Array,
        span: Span,
        wanted: tuple[bool, bool],
    ) -> tuple[Counts, Slopes]:
        """The score function: cov(network fails, part fails) / (p q).

        Parts that hardly ever change state, as at p = 0 or 1, are forced up and then down instead.
        """
        dtype, capacity = edges.p.dtype, len(edges.p)
        odds = edges.followed_by(nodes, jnp)
        first_node = None if nodes is None else capacity
        table = thresholds(odds)
        counts, covariance = _simulate(arrays, table, seed, span, first_node=first_node, scored=any(wanted))
        tally = Counts(*counts.astype(dtype).sum(axis=1))
        if not any(wanted):
            return tally, Slopes(jnp.zeros((), dtype), None, None)
        row, total = jnp.arange(len(odds.p)), span.total(dtype)
        real = jnp.where(
            row < capacity,
            wanted[0] & (row < arrays.num_edges),
            wanted[1] & (row - capacity < arrays.num_nodes),
        )
        forced = real & (total * odds.p * odds.q < _FEW_CHANGES)
        rows = jnp.argsort(~forced).astype(jnp.int32)
        pivotal = _force(arrays, table, seed, span, rows, forced.sum(dtype=jnp.int32), first_node=first_node)
        scored = covariance / jnp.where(real & ~forced, odds.p * odds.q, jnp.inf)
        slopes = jnp.where(forced, pivotal, scored).astype(dtype)
        return tally, Slopes(jnp.zeros((), dtype), slopes[:capacity], slopes[capacity:])


def _draw(
    up: Array, arrays: Schedule, table: Array, seed: Array, span: Span, chunk: Array, first_node: int | None
) -> tuple[Array, Array]:
    """The parts' states in one chunk, and the (words,) mask of the trials that count."""
    words = span.size // 32
    lane = jnp.arange(words, dtype=jnp.uint32)
    index = chunk.astype(jnp.uint32)
    sections: list[Any] = [(0, arrays.num_edges)]
    if first_node is not None:
        sections.append((first_node, arrays.num_nodes))
    # Words are numbered through all chunks, in 64 bits, so the size of a chunk does not matter.
    up = draw_into(up, seed, table, sections, index * words + lane, index >> (33 - words.bit_length()))
    left = jnp.maximum(span.samples_in(chunk) - 32 * lane.astype(jnp.int32), 0).astype(jnp.uint32)
    return up, jnp.where(left >= 32, ALL_ONES, (np.uint32(1) << left) - 1)


def _ones(bits: Array) -> Array:
    return lax.population_count(bits).sum(axis=-1, dtype=jnp.uint32).astype(jnp.float32)


@as_one_kernel
def _simulate(
    arrays: Schedule, table: Array, seed: Array, span: Span, *, first_node: int | None, scored: bool
) -> tuple[Array, Array]:
    """(2, words) counts of failures and successes and, if `scored`, each row's covariance with failure."""

    def run(chunk: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        up, counts, moment = state
        up, valid = _draw(up, arrays, table, seed, span, chunk, first_node)
        works = connected_bits(arrays, up, first_node)
        counts += lax.population_count(jnp.stack([~works, works]) & valid)
        if scored:  # centred within the chunk, so that float32 sums stay small
            failed = ~works & valid
            moment += _ones(~up & failed) - _ones(~up & valid) * (_ones(failed) / _ones(valid))
        return up, counts, moment

    words = span.size // 32
    up, counts = jnp.zeros((len(table), words), jnp.uint32), jnp.zeros((2, words), jnp.uint32)
    moment = jnp.zeros(len(table) if scored else 1, jnp.float32)
    _, counts, moment = lax.fori_loop(span.first, span.stop, run, (up, counts, moment))
    return counts, moment / jnp.maximum(span.total(jnp.float32) - (span.stop - span.first), 1)


@as_one_kernel
def _force(
    arrays: Schedule,
    table: Array,
    seed: Array,
    span: Span,
    rows: Array,
    count: Array,
    *,
    first_node: int | None,
) -> Array:
    """For the first `count` of `rows`, the share of trials that work with it up and fail with it down.

    Each costs two passes over the graph, so many such rows share out a few chunks.
    """
    chunks = span.stop - span.first
    used = jnp.where(count > 0, jnp.minimum(chunks, 1 + chunks // (1 + count // 8)), 0)

    def run(chunk: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        up, pivotal, trials = state
        up, valid = _draw(up, arrays, table, seed, span, chunk, first_node)

        def force(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            up, pivotal = state
            row = take(rows, i)

            def flip(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                up = put(state[0], row, ~take(state[0], row))
                return up, state[1] ^ connected_bits(arrays, up, first_node)

            up, differs = lax.fori_loop(0, 2, flip, (up, jnp.zeros_like(valid)))
            return up, put(pivotal, row, take(pivotal, row) + _ones(differs & valid))

        up, pivotal = lax.fori_loop(np.int32(0), count, force, (up, pivotal))
        return up, pivotal, trials + _ones(valid)

    up = jnp.zeros((len(table), span.size // 32), jnp.uint32)
    state = (up, jnp.zeros(len(table), jnp.float32), jnp.float32(0))
    _, pivotal, trials = lax.fori_loop(span.first, span.first + used, run, state)
    return pivotal / jnp.maximum(trials, 1)
