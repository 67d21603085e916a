"""Direct, or crude, Monte Carlo simulation: draw the state of every part, and count the trials that fail.

Each bit of a 32-bit word is one trial. The states are a (parts, words) array in which a set bit means that a
part is up, so one bitwise operation follows an edge in 32 trials. `_kernels/bernoulli.py` draws the bits, and
`_kernels/reachability.py` finds the trials that work.

A part's *slope* is its Birnbaum importance, the derivative of the unreliability in its p. That is the chance
that it is *pivotal*: that the network works with it up and fails with it down. It is counted directly for a
part that is *forced*, by running the same trials with it held up and held down. For the others it comes from
the score function, which here is the covariance between the part's failure and the network's, over p q.
An edge that is sure to be down has no score. But it is pivotal whenever it would mend a failure, and in an
undirected network that is counted for all such edges at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._criteria.kinds import ALL_KINDS
from reljax._estimate.binomial import Counts
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._graph.parts import Parts
from reljax._kernels.arc_order import ArcOrder, arc_order, traced_arc_order
from reljax._kernels.bernoulli import ALL_ONES, draw_into, thresholds
from reljax._kernels.long_sums import LongSum
from reljax._kernels.loops import as_one_kernel, loop_from, put
from reljax._kernels.reachability import completing_counts, connected_bits, count_set_bits
from reljax._methods.options import Options
from reljax._methods.sampling.sampler import Sampler
from reljax._methods.sampling.slopes import Forced, Sampled, Slopes
from reljax._methods.sampling.span import Span
from reljax._methods.scope import OUTAGES, RELIABILITY, Scope
from reljax._types import AnyArray

# A part that is expected to change state fewer times than this tells the score function nothing.
FEW_CHANGES = 16

# The words in a row of a scalar chunk. Longer rows would fall out of the cache, and shorter ones waste the
# vector units. A huge network takes shorter rows all the same, to keep to so many words in all.
_LONGEST_ROW = 128
_SHORTEST_ROW = 8
_WORDS_IN_ALL = 1 << 26
_SHORTEST_ROW_FOR_FEW_SAMPLES = 32  # so that all short runs share their compiled code

# The cost model, in nanoseconds of one core for one trial.
_NANOSECONDS_A_TRIAL = 1  # whatever the size of the network
_NANOSECONDS_A_PART = 0.1  # in rows of full length
_GROUP_LAYERS_AN_EDGE = 4  # applying this many groups to an edge takes as long as following the edge


@dataclass(frozen=True)
class MonteCarlo(Options):
    """Direct simulation: any terminals, any direction, and failures of links, nodes and groups.

    It needs about 4 / (rtol^2 * min(reliability, unreliability)) trials, so it suits common outcomes.

    References
    ----------
    Zubkov and Serov, 2013, for the binomial interval.
    """


class MonteCarloMethod(Sampler):
    """One sample is one trial. The bits of a trial do not depend on the size of the chunks."""

    name = "monte_carlo"
    options_type = MonteCarlo
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=ALL_KINDS, groups=True, traced=True)
    default_samples = 1 << 16
    forced_a_chunk = 8  # forced parts are cheap, since they reuse the chunk's random bits
    least_wide_chunk = 256
    longest_wide_chunk = 1 << 19

    def prepare(self, network: Network, edges: Parts | None) -> ArcOrder:
        return arc_order(network)

    def prepare_traced(self, graph: Graph, edges: Parts | None) -> ArcOrder:
        return traced_arc_order(graph, self.is_wide)

    def chunk_size(self, arrays: ArcOrder, num_samples: int | None) -> int:
        rows = bucket(len(arrays.arcs) + arrays.node_capacity)
        words = min(_LONGEST_ROW, max(_WORDS_IN_ALL // rows, _SHORTEST_ROW))
        if num_samples is not None:
            words_needed = -(-num_samples // 32)
            words = min(words, bucket(words_needed, _SHORTEST_ROW_FOR_FEW_SAMPLES))
        return 32 * words

    def bytes_a_sample(self, arrays: ArcOrder) -> float:
        """A trial takes one bit in a row, and this allows for eight copies of each row."""
        rows_for_groups = len(arrays.group_slots) + arrays.memberships.shape[1]
        return len(arrays.arcs) + arrays.node_capacity + rows_for_groups

    def nanoseconds(self, arrays: ArcOrder) -> float:
        # A short row is taken to cost as much as a full one, for fewer trials.
        slowdown = 32 * _LONGEST_ROW / self.chunk_size(arrays, None)
        edges = arrays.num_edges * (1 + arrays.num_layers / _GROUP_LAYERS_AN_EDGE)
        parts = float(edges + arrays.num_nodes + arrays.num_groups)
        return _NANOSECONDS_A_TRIAL + _NANOSECONDS_A_PART * slowdown * parts

    def tally(self, arrays: ArcOrder, parts: Parts, seed: Array, span: Span) -> Counts:
        table = thresholds(parts)
        counts, _ = _simulate(
            arrays, table, seed, span, first_node=parts.first_node, is_wide=self.is_wide, scored=False
        )
        return Counts(*counts.total(parts.p.dtype).sum(axis=1))

    def scores(self, arrays: ArcOrder, parts: Parts, seed: Array, span: Span) -> tuple[Counts, Slopes]:
        dtype = parts.p.dtype
        table = thresholds(parts)
        variance = parts.p * parts.q
        counts, covariance = _simulate(
            arrays, table, seed, span, first_node=parts.first_node, is_wide=self.is_wide, scored=True
        )
        means = covariance / jnp.where(variance > 0, variance, jnp.inf)

        # The trials are drawn a second time only if some edge needs it.
        is_dead = parts.dead_edges(arrays.num_edges, jnp) & arrays.is_undirected
        again = span.head(jnp.where(is_dead.any(), span.num_chunks, 0))
        completing = _count_completing(
            arrays, table, seed, again, first_node=parts.first_node, is_wide=self.is_wide
        )
        means = jnp.where(is_dead, completing.total(dtype) / jnp.maximum(span.total(dtype), 1), means)
        # `Slopes` holds sums, so the means are scaled by the number of trials.
        return Counts(*counts.total(dtype).sum(axis=1)), Slopes(jnp.log(span.total(dtype)), means)

    def scores_dead_edges(self, arrays: ArcOrder, parts: Parts) -> AnyArray:
        return arrays.is_undirected

    def must_force(self, parts: Parts, wanted: Array, span: Span, scored: Sampled, exposure: Array) -> Array:
        return span.total(parts.p.dtype) * exposure < FEW_CHANGES

    def worth_forcing(self, parts: Parts, wanted: Array, span: Span) -> Array:
        """A part is worth forcing if that shows it in more trials than its score does.

        Its score sees it in a share p q of the trials. If k parts are forced, each is seen in a share
        1 / (1 + k / `forced_a_chunk`). The parts with the least p q are forced first.
        """
        exposure = jnp.where(wanted, parts.p * parts.q, 1)
        # For each part: the cost, in chunks, of forcing it and all with no larger p q, over one chunk.
        cost = jnp.searchsorted(jnp.sort(exposure), exposure, side="right") / self.forced_a_chunk
        return (exposure * (1 + cost) < 1) & (cost <= span.num_chunks)

    def differences(self, arrays: ArcOrder, parts: Parts, seed: Array, span: Span, forced: Forced) -> Sampled:
        dtype = parts.p.dtype
        trials = jnp.maximum(span.total(dtype), 1)

        def count(arrays: ArcOrder, table: Array, seed: Array, forced: Forced, span: Span) -> tuple[Slopes]:
            counts = _count_pivotal(
                arrays, table, seed, span, forced, first_node=parts.first_node, is_wide=self.is_wide
            )
            return (Slopes(jnp.zeros((), dtype), counts.total(dtype)),)

        (sums,) = span.spread(count, arrays, thresholds(parts), seed, forced)
        # One pivotal trial that went unseen would add 1 / trials.
        return Sampled(None, sums.over(trials), log_hidden=-jnp.log(trials))


def draw_chunk(
    up: Array,
    arrays: ArcOrder,
    table: Array,
    seed: Array,
    span: Span,
    chunk: Array,
    first_node: int | None,
    is_wide: bool,
) -> tuple[Array, Array]:
    """The (parts, words) states of the parts in one chunk, and the (words,) bits of the trials that count.

    The states are written over those in `up`. `table` is from `thresholds`.
    """
    num_words = span.size // 32  # a power of two
    word = jnp.arange(num_words, dtype=jnp.uint32)
    unsigned_chunk = chunk.astype(jnp.uint32)
    sections = arrays.sections(first_node, len(up))
    # Words are numbered through all the chunks, so the size of a chunk does not change any trial. The number
    # takes 64 bits, of which the high half serves as the stream.
    low_half = unsigned_chunk * num_words + word
    high_half = unsigned_chunk >> (32 - (num_words.bit_length() - 1))
    up = draw_into(up, seed, table, sections, low_half, high_half, is_wide)

    # The last chunk may be short. With 70 trials, the words get 32, 32, 6, 0, ... of their lowest bits set.
    trials_left = jnp.maximum(span.samples_in(chunk) - 32 * word.astype(jnp.int32), 0).astype(jnp.uint32)
    valid = jnp.where(trials_left >= 32, ALL_ONES, (np.uint32(1) << trials_left) - 1)
    return up, valid


class _Simulation(NamedTuple):
    up: Array  # (parts, words): the states in the latest chunk, kept so that their memory is used again
    counts: LongSum  # (2, words): the failures and the successes so far
    products: LongSum  # (parts,): the sum of the centred products of each part's failure and the network's


@as_one_kernel
def _simulate(
    arrays: ArcOrder,
    table: Array,
    seed: Array,
    span: Span,
    *,
    first_node: int | None,
    is_wide: bool,
    scored: bool,
) -> tuple[LongSum, Array]:
    """(2, words) counts of failures and successes and, if `scored`, (parts,) covariances with failure."""

    def add_chunk(chunk: Array, state: _Simulation) -> _Simulation:
        up, valid = draw_chunk(state.up, arrays, table, seed, span, chunk, first_node, is_wide)
        works = connected_bits(arrays, up, first_node, is_wide)
        outcomes = lax.population_count(jnp.stack([~works, works]) & valid)
        counts = state.counts.plus(outcomes.astype(jnp.float32))
        products = state.products
        if scored:
            # The products are centred within the chunk, so that their sums stay small enough for float32.
            failed = ~works & valid
            both_failed = count_set_bits(~up & failed)
            if_independent = count_set_bits(~up & valid) * (count_set_bits(failed) / count_set_bits(valid))
            products = products.plus(both_failed - if_independent)
        return _Simulation(up, counts, products)

    num_words = span.size // 32
    start = _Simulation(
        up=jnp.zeros((len(table), num_words), jnp.uint32),
        counts=LongSum.zeros((2, num_words), jnp.float32),
        products=LongSum.zeros(len(table) if scored else 1, jnp.float32),
    )
    end = loop_from(span.first, span.stop, add_chunk, start)
    # Each chunk spends one trial on its own means.
    degrees_of_freedom = jnp.maximum(span.total(jnp.float32) - span.num_chunks, 1)
    return end.counts, end.products.total(jnp.float32) / degrees_of_freedom


def pivotal_trials(
    plan: ArcOrder, up: Array, valid: Array, forced: Forced, first_node: int | None, is_wide: bool
) -> Array:
    """(parts, ...): for each forced part, the number of `valid` trials in which it is pivotal.

    `valid` is (..., words), and `up` has the same words laid end to end in one row for each part.
    """

    def count_working(part: Array, is_down: Array) -> Array:
        row = jnp.where(is_down == 1, 0, valid.ravel())
        works = connected_bits(plan, put(up, part, row), first_node, is_wide)
        return count_set_bits(works.reshape(valid.shape) & valid)

    # A trial that works with a part down also works with it up, so the difference counts the pivotal ones.
    with_up, with_down = forced.up_and_down(count_working, jnp.zeros(valid.shape[:-1], jnp.float32))
    return with_up - with_down


@as_one_kernel
def _count_pivotal(
    arrays: ArcOrder,
    table: Array,
    seed: Array,
    span: Span,
    forced: Forced,
    *,
    first_node: int | None,
    is_wide: bool,
) -> LongSum:
    """(parts,): `pivotal_trials`, summed over the chunks of a span."""
    count = partial(pivotal_trials, arrays, forced=forced, first_node=first_node, is_wide=is_wide)
    return _counts_by_part(count, arrays, table, seed, span, first_node, is_wide)


@as_one_kernel
def _count_completing(
    arrays: ArcOrder, table: Array, seed: Array, span: Span, *, first_node: int | None, is_wide: bool
) -> LongSum:
    """(parts,): `completing_counts`, summed over the chunks of a span."""
    count = partial(completing_counts, arrays, first_node=first_node, is_wide=is_wide)
    return _counts_by_part(count, arrays, table, seed, span, first_node, is_wide)


def _counts_by_part(
    count: Callable[[Array, Array], Array],
    arrays: ArcOrder,
    table: Array,
    seed: Array,
    span: Span,
    first_node: int | None,
    is_wide: bool,
) -> LongSum:
    """(parts,): the sum of `count(up, valid)` over the chunks."""

    def add_chunk(chunk: Array, state: tuple[Array, LongSum]) -> tuple[Array, LongSum]:
        up, counts = state
        up, valid = draw_chunk(up, arrays, table, seed, span, chunk, first_node, is_wide)
        return up, counts.plus(count(up, valid))

    up = jnp.zeros((len(table), span.size // 32), jnp.uint32)
    counts = LongSum.zeros(len(table), jnp.float32)
    _, counts = loop_from(span.first, span.stop, add_chunk, (up, counts))
    return counts
