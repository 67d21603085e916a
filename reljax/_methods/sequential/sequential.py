"""Sequential Monte Carlo along an edge order, for a small chance that all nodes stay connected.

A population of particles decides the edges as a frontier-based search would. Each edge is drawn in
proportion to the look-ahead, so a component is seldom sealed off, and the weights correct for that.
When the weights, times the look-ahead, grow uneven, the population is resampled. The final mean is unbiased.

A particle is one word for each node on the frontier. Its high bits name the component by the member that
leaves last, and its low bits hold the weight of the component's undecided edges.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.moments import Moments, finite, log_missed
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded, snug_bucket
from reljax._graph.parts import Parts
from reljax._kernels.draws import systematic, unit
from reljax._kernels.isolation import varying
from reljax._kernels.loops import as_one_kernel, cond, loop, put, put_rows, take
from reljax._kernels.threefry import threefry
from reljax._methods.options import Options
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import ALL_TERMINAL, Refusal
from reljax._structure.frontier.bottlenecks import Bottlenecks
from reljax._structure.frontier.lookahead import Scale
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.steps import lay_out
from reljax._types import AnyArray, PyTree

BLOCK = 16  # steps between chances to resample
MOST_NODES = 1 << 18
_SEARCH_SECONDS = 0.2
_EVEN = 0.7  # the least effective share of the population that is left alone
_SAFETY = 2  # on a variance that a population measures in itself, and so cannot see all of
_GRID = 2.0**24  # chances are whole multiples of one over this, so float32 holds them exactly
_RAREST = 2.0**12  # of them, for an outcome that is possible


@dataclass(frozen=True)
class Sequential(Options):
    """Sequential Monte Carlo along an edge order: all-terminal, undirected, for a small reliability.

    One sample is a population of 64 to 8192 particles, by the size of the graph.
    """


class Arrays(NamedTuple):
    """Nodes are numbered in the order in which they leave the frontier."""

    edges: AnyArray  # (edge capacity,): of each step
    nodes: AnyArray  # (edge capacity, 2)
    slots: AnyArray  # (edge capacity, 2)
    enters: AnyArray  # (edge capacity, 2)
    gone: AnyArray  # (edge capacity,): the nodes that have left after each step, but for the last node
    bottlenecks: Bottlenecks
    frontier: AnyArray  # (width, 0): only its shape is used
    node_room: AnyArray  # (node capacity, 0): likewise
    num_steps: AnyArray
    connected: AnyArray
    num_edges: AnyArray
    num_nodes: AnyArray


class Steps(NamedTuple):
    """What each step needs, with a leading axis over steps."""

    slots: Array
    fresh: Array  # (2,): the word of each end if it enters, else 0
    gone: Array
    ticks: Array  # (2,): of the edge's weight to each end
    odds: Array  # q / p, over the typical weight
    logs: Array  # (2,): of p and q


class Context(NamedTuple):
    arrays: Arrays
    steps: Steps
    scale: Scale
    edges: Parts
    log_shortfall: Array


class _Particles(NamedTuple):
    words: Array  # (slots, particles)
    holders: Array  # (slots,): the node last put in each
    logs: Array  # (particles,): of their weights


class _Blocks(NamedTuple):
    particles: _Particles
    total: Array  # the log of what the weights have been divided by, as `_added` keeps it
    variance: Array
    history: PyTree  # the outcomes and the parents, if scores are wanted


class _Deciding(NamedTuple):
    particles: _Particles
    change: PyTree  # to the words, which the next step makes
    outcomes: Array


def _population(edge_capacity: int) -> int:
    return min(max(edge_capacity // 4, 64), 8192)


def suits(network: Network, edges: Parts) -> bool:
    """Whether an interval can narrow in a few thousand samples, for all that the look-ahead may underrate."""
    population = _population(bucket(network.num_edges))
    return Bottlenecks.of(network, edges.log_q).log_shortfall(edges, np.True_, population, np) < 3


def _low_bits(arrays: Arrays) -> int:
    return 32 - (len(arrays.node_room) - 1).bit_length()


class SequentialMethod(WeightedSampler):
    name = "sequential"
    options_type = Sequential
    scope = ALL_TERMINAL
    stays_scalar = True
    default_samples = 256
    bounded = False
    lineages = 4

    def prepare(self, network: Network, edges: Parts | None) -> Arrays:
        n, room = network.num_nodes, bucket(network.num_edges)
        if n > MOST_NODES:
            raise Refusal(f"method 'sequential' takes at most {MOST_NODES:,} nodes; use 'monte_carlo'")
        search = OrderSearch(network, joins=False)
        order = search.improve(_SEARCH_SECONDS).order
        layout = lay_out(order, search.shape.ends, search.shape.degree)
        leaving = [node for step in layout.steps for node in step.leaving]
        rank, slot = np.zeros((2, n), int)
        rank[leaving], slot[leaving] = np.arange(len(leaving)), [layout.slot[node] for node in leaving]
        ends = network.ends[order]
        enters = np.array([[node in step.entering for node in step.nodes] for step in layout.steps], bool)
        gone = np.minimum(np.cumsum([len(step.leaving) for step in layout.steps]), n - 1)
        bottlenecks = Bottlenecks.of(network, np.zeros(network.num_edges) if edges is None else edges.log_q)
        steps = (
            np.array(order, int),
            rank[ends],
            slot[ends],
            enters.reshape(-1, 2),
            gone.astype(int),
            bottlenecks,
        )
        rooms = np.zeros((snug_bucket(layout.width), 0), bool), np.zeros((bucket(n), 0), bool)
        sizes = np.int32(len(order)), np.bool_(max(len(leaving), 1) == n), np.int32(network.num_edges)
        return Arrays._make([*jax.tree.map(lambda x: padded(x, room), steps), *rooms, *sizes, np.int32(n)])

    def chunk_size(self, arrays: Arrays, num_samples: int | None) -> int:
        return 1

    def nanoseconds(self, arrays: Arrays) -> float:
        a_step = 300 + _population(len(arrays.edges)) * (5 + 0.12 * len(arrays.frontier))
        return 2e4 + float(arrays.num_steps) * a_step

    def context(self, arrays: Arrays, parts: Parts) -> Context:
        own, real = parts.at(arrays.edges), jnp.arange(len(arrays.edges)) < arrays.num_steps
        scale, bits = Scale.of(own, real, arrays.num_nodes, jnp), _low_bits(arrays)

        def add_up(values: Array) -> Array:
            return jnp.zeros(len(arrays.node_room), values.dtype).at[arrays.nodes].add(values)

        ticks = scale.ticks(arrays.nodes, own, real, add_up, loop, jnp).astype(jnp.uint32)
        undecided = jnp.minimum(add_up(ticks)[arrays.nodes], 2**bits - 1)
        fresh = (arrays.nodes.astype(jnp.uint32) << bits | undecided) * arrays.enters
        odds = jnp.exp(jnp.clip(own.log_q - own.log_p - scale.log_typical, -30, 30)).astype(jnp.float32)
        logs = jnp.stack([own.log_p, own.log_q], axis=1)
        steps = Steps(arrays.slots, fresh, arrays.gone.astype(jnp.uint32), ticks, odds, logs)
        real, size = jnp.arange(len(parts.p)) < arrays.num_edges, _population(len(arrays.edges))
        return Context(arrays, steps, scale, parts, arrays.bottlenecks.log_shortfall(parts, real, size, jnp))

    def chunk(
        self, context: Context, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        arrays, dtype = context.arrays, context.edges.p.dtype
        size, bits, width = _population(len(arrays.edges)), _low_bits(arrays), len(arrays.frontier)
        particle = varying(jnp.arange(size, dtype=jnp.int32))
        blocks = (arrays.num_steps + BLOCK - 1) // BLOCK
        given = context.steps, arrays.nodes, context.scale

        def block(i: Array, state: _Blocks) -> _Blocks:
            particles, total, variance, history = state
            counter = (particle, jnp.arange(BLOCK // 4)[:, None], i, index)
            coins = (jnp.concatenate(threefry(seed, counter)) >> 8).astype(jnp.float32)
            count = jnp.minimum(arrays.num_steps - i * BLOCK, BLOCK)
            (words, holders, logs), outcomes = _decide(*given, particles, coins, i * BLOCK, count, bits=bits)
            each = context.scale.log_chance(words & (2**bits - 1), jnp)
            ahead = jnp.where((words >> bits == holders[:, None]) & (i < blocks - 1), each, 0).sum(axis=0)
            ahead = (ahead - ahead.max()).astype(dtype)
            shift = finite((logs + ahead).max(), jnp)
            weights, coin = jnp.exp(logs + ahead - shift), unit(threefry(seed, (0, -1, i, index))[0], dtype)

            def resample() -> tuple[Array, Array, Array]:
                parents = systematic(weights, coin)
                return words[:, parents], jnp.log(weights.mean()) + shift - ahead[parents], parents

            crowding = jnp.sum(weights**2) / jnp.maximum(weights.sum(), 1) ** 2  # one over the effective size
            uneven = crowding * _EVEN * size > 1
            words, logs, parents = cond(uneven, resample, lambda: (words, logs, particle))
            if scored:
                history = put_rows(history[0], i * BLOCK, outcomes), put(history[1], i, parents)
            top = finite(logs.max(), jnp)
            particles = _Particles(words, holders, logs - top)
            return _Blocks(particles, _added(total, top), variance + uneven * crowding, history)

        room = len(arrays.edges)
        history = (jnp.zeros((room, size), jnp.int8), jnp.zeros((room // BLOCK, size), jnp.int32))
        nobody = jnp.full(width, 2**32 - 1, jnp.uint32)
        particles = _Particles(jnp.zeros((width, size), jnp.uint32), nobody, jnp.zeros(size, dtype))
        start = _Blocks(particles, jnp.zeros(2, dtype), jnp.zeros((), dtype), history if scored else None)
        (_, _, logs), total, variance, history = loop(blocks, block, start)
        weights = jnp.exp(logs)
        log_value = jnp.where(arrays.connected, total[0] + (total[1] + jnp.log(weights.mean())), -jnp.inf)
        # A log-normal's mean is made up of values exp(variance) times the typical one.
        log_unseen = log_missed(log_value, _SAFETY * variance + context.log_shortfall, jnp)
        log_unseen = jnp.where(arrays.connected & (log_value == -jnp.inf), 0, log_unseen)
        # The draws are in float32.
        log_rounding = log_value + jnp.log(1e-7 * (arrays.num_steps + 1)).astype(dtype)
        bounds = {"log_unseen": log_unseen, "log_missing": log_rounding}
        tally = Moments.of(log_value[None], valid, jnp, of_failure=False, **bounds)
        return tally, Slopes(log_value, _scores(context, history, blocks, weights)) if scored else None


def _added(total: Array, term: Array) -> Array:
    """Kahan's sum, and what it has rounded away. Equal terms would otherwise all round one way."""
    term += total[1]
    rounded = lax.optimization_barrier(total[0] + term)
    return jnp.stack([rounded, term - (rounded - total[0])])


@as_one_kernel
def _decide(
    steps: Steps,
    nodes: Array,
    scale: Scale,
    particles: _Particles,
    coins: Array,
    first: Array,
    count: Array,
    *,
    bits: int,
) -> tuple[_Particles, Array]:
    """Take `count` steps. The (BLOCK, particles) outcomes are 1 for up, -1 for down, and 0 for either."""
    mask, slot = np.uint32(2**bits - 1), jnp.arange(len(particles.words), dtype=jnp.int32)[:, None]

    def rewritten(words: Array, slots: Array, old: list[Array], new: list[Array]) -> Array:
        for end in range(2):
            words = jnp.where((words == old[end]) | (slot == slots[end]), new[end], words)
        return words

    def step(i: Array, state: _Deciding) -> _Deciding:
        # Each turn makes the last one's change first, so that XLA can make it in place.
        (words, holders, logs), change, outcomes = state
        words, now = rewritten(words, *change), jax.tree.map(lambda x: take(x, first + i), steps)
        a, b = (jnp.where(now.fresh[k] > 0, now.fresh[k], take(words, now.slots[k])) for k in range(2))

        def without(label: Array, ticks: Array, decided: Array) -> Array:
            return label & ~mask | jnp.minimum(jnp.maximum(ticks, decided + 1) - decided, mask)

        def chance(word: Array) -> Array:
            return jnp.where(word >> bits < now.gone, 0, scale.chance(word & mask, jnp))

        same = a == b
        both = (a & mask) + jnp.where(same, 0, b & mask)
        merged = without(jnp.maximum(a, b), both, now.ticks.sum(dtype=jnp.uint32))
        apart = without(a, a & mask, now.ticks[0]), without(b, b & mask, now.ticks[1])
        down = jnp.where(now.logs[0] > -jnp.inf, chance(apart[0]) * chance(apart[1]), 0)
        up = jnp.where(now.logs[1] > -jnp.inf, now.odds * scale.typical * chance(merged), 0)
        odds = jnp.clip(jnp.floor(_GRID * up / jnp.maximum(up + down, 1e-37)), _RAREST, _GRID - _RAREST)
        odds = jnp.where(down > 0, jnp.where(up > 0, odds, 0), _GRID)
        works = take(coins, i) < odds
        drawn = jnp.log(jnp.where(works, odds, _GRID - odds) / _GRID).astype(logs.dtype)
        logs += jnp.where(same, 0, jnp.where(works, now.logs[1], now.logs[0]) - drawn)
        logs = jnp.where(merged >> bits < now.gone, -jnp.inf, logs)
        new = [jnp.where(works | same, merged, word) for word in apart]
        for end in range(2):
            holders = put(holders, now.slots[end], take(nodes, first + i)[end])
        outcomes = put(outcomes, i, jnp.where(same, 0, jnp.where(works, 1, -1)))
        return _Deciding(_Particles(words, holders, logs), (now.slots, [a, b], new), outcomes)

    nothing = jnp.full(2, -1, jnp.int32), *[[jnp.zeros(coins.shape[1], jnp.uint32)] * 2] * 2
    particles, change, outcomes = loop(
        count, step, _Deciding(particles, nothing, jnp.zeros(coins.shape, jnp.int8))
    )
    return particles._replace(words=rewritten(particles.words, *change)), outcomes


def _scores(context: Context, history: tuple[Array, Array], blocks: Array, weights: Array) -> Array:
    """Minus the derivative of the log reliability in each `p_fail`, from the survivors' ancestors."""
    outcomes, parents = history[0].reshape(-1, BLOCK, len(weights)), history[1]

    def back(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = jnp.zeros_like(state[0]).at[take(parents, blocks - 1 - i)].add(state[0])
        seen = take(outcomes, blocks - 1 - i)
        shares = jnp.stack([jnp.where(seen == sign, weights, 0).sum(axis=1) for sign in (1, -1)], axis=1)
        return weights, put_rows(state[1], (blocks - 1 - i) * BLOCK, shares)

    start = weights / jnp.maximum(weights.sum(), 1), jnp.zeros((len(history[0]), 2), weights.dtype)
    shares, edges = loop(blocks, back, start)[1], context.edges
    up, down = jnp.zeros_like(shares).at[context.arrays.edges].add(shares).T
    return jnp.where(up > 0, up / edges.q, 0) - jnp.where(down > 0, down / edges.p, 0)
