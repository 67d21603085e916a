"""Permutation Monte Carlo with the merge process of Elperin, Gertsbakh and Lomonosov (1991).

Each edge comes up at an exponential time, with rate -log(p_fail), and the network works if the terminals
meet by time 1. A sample is the order of the merges. Given it, the meeting time is a sum of exponentials
with known rates. Their tail has a closed form that cancels ruinously, so it is estimated instead by one
exponentially tilted draw, with the last stage integrated out. The order does not depend on a uniform
`p_fail`, so one key gives one continuous curve.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.moments import BothSides, Moments, finite, log_complement
from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._kernels.draws import exponentials
from reljax._kernels.forests import kruskal
from reljax._kernels.loops import Later, as_one_kernel, gathered, loop, put, take, while_loop
from reljax._methods.options import Options
from reljax._methods.rare.tuning import Tuned, Weights, log_over_p, tune, tuned_arrays, weights_of
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import CONNECTIVITY, RELIABILITY, Refusal, Scope
from reljax._types import AnyArray, PyTree

_HEAVIEST = 1e12  # stands for an infinite rate


@dataclass(frozen=True)
class Permutation(Options):
    """Permutation Monte Carlo: any terminals, undirected. Its relative error is bounded as `p_fail` falls.

    References
    ----------
    Elperin, Gertsbakh and Lomonosov, Estimation of network reliability using graph evolution models, 1991.
    """


class Arrays(NamedTuple):
    tuned: Tuned
    num_edges: AnyArray
    num_nodes: AnyArray


class PermutationMethod(WeightedSampler):
    name = "permutation"
    options_type = Permutation
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), directed="none")
    default_samples = 8192

    def prepare(self, network: Network, edges: Parts | None) -> Arrays:
        tuned = tuned_arrays(network, tune(network, edges))
        return Arrays(tuned, tuned.num_edges, tuned.num_nodes)

    def check_node_failures(self, arrays: Arrays) -> None:
        if (
            not isinstance(arrays.num_nodes, jax.core.Tracer)
            and arrays.tuned.is_terminal.sum() < arrays.num_nodes
        ):
            raise Refusal(
                "method 'permutation' takes node failures only if every node is a terminal; use "
                "'frontier' or 'monte_carlo'"
            )

    def log_nodes_work(self, arrays: Arrays, nodes: Parts) -> Array:
        return jnp.where(arrays.tuned.is_terminal.sum() < arrays.num_nodes, jnp.nan, nodes.log_q.sum())

    def chunk_size(self, arrays: Arrays, num_samples: int | None) -> int:
        return max((1 << 14) // len(arrays.tuned.ends), 4)

    def bytes_a_sample(self, arrays: Arrays) -> float:
        return 64 * len(arrays.tuned.ends) + 96 * len(arrays.tuned.is_terminal)

    def nanoseconds(self, arrays: Arrays) -> float:
        return 180.0 * len(arrays.tuned.ends)

    def context(self, arrays: Arrays, parts: Parts) -> tuple[Tuned, Weights, Parts]:
        weights = weights_of(arrays.tuned, parts)
        real = jnp.arange(len(parts.p)) < arrays.num_edges
        rates = jnp.where(real, jnp.minimum(weights.values, _HEAVIEST), 0)
        return arrays.tuned, weights._replace(values=rates), parts

    def chunk(
        self, context: PyTree, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[BothSides, Slopes | None]:
        tuned, weights, edges = context
        rates, dtype, sample = weights.values, edges.p.dtype, jnp.arange(len(valid))[:, None]
        edge, stage = jnp.arange(len(rates), dtype=jnp.int32), jnp.arange(len(tuned.is_terminal))
        relative = (rates / jnp.maximum(rates.max(), 1e-30)).astype(jnp.float32)
        clocks = jnp.where(
            rates > 0, exponentials(seed, (edge, sample, index, 0), jnp.float32) / relative, jnp.inf
        )
        order = lax.sort((clocks, jnp.broadcast_to(edge, clocks.shape)), num_keys=1)[1]
        run = (_merges_at_once if self.is_wide else _merges)(
            tuned, rates, order, jnp.sum(rates > 0, dtype=jnp.int32)
        )

        last = jnp.maximum(run.meeting, 0)[:, None]
        early, final = stage < last, jnp.take_along_axis(run.rates, last, axis=1)
        tilt = _saddle(jnp.where(stage <= last, run.rates - final, jnp.inf), final)
        slower = jnp.where(early, run.rates - final + tilt.gap, 1)
        waits = jnp.where(early, exponentials(seed, (stage, sample, index, 1), dtype) / slower, 0)
        gentle = tilt.theta < run.rates / 2
        ratio = jnp.where(gentle, -jnp.log1p(-tilt.theta / run.rates), jnp.log(run.rates / slower))
        log_weight = jnp.sum(jnp.where(early, ratio - tilt.theta * waits, 0), axis=1)
        left, final, late = jnp.maximum(1 - waits.sum(axis=1), 0), final[:, 0], tilt.theta[:, 0] >= 0
        log_last = jnp.where(late, -final * left, log_complement(-final * left, jnp))
        # Terminals that never meet have failed, and a single one has not.
        uncertain = (run.meeting >= 0) & (final < _HEAVIEST)
        log_tail = jnp.where(uncertain, jnp.minimum(log_weight + log_last, 0), -jnp.inf)
        late = jnp.where(uncertain, late, run.meeting != _NEVER)
        log_rest = log_complement(log_tail, jnp)
        log_u, log_r = jnp.where(late, log_tail, log_rest), jnp.where(late, log_rest, log_tail)

        # What an order would give if it ended in a minimum cut, which may never have come up.
        in_cut = weights.min_cut / jnp.where(run.rates > 0, run.rates, jnp.inf)
        survival = -jnp.log(jnp.maximum(1 - in_cut, 0.5))
        log_unseen = jnp.minimum(jnp.where(valid, survival.sum(axis=1), 0).max() - weights.min_cut, 0)
        # Likewise for success, an order in which the weakest edge comes early. With a subset of terminals,
        # one that starts with a path between them, which makes success all but sure.
        weakest = jnp.where(rates > 0, rates, jnp.inf).min()
        luck = jnp.log(jnp.maximum(jnp.minimum(rates.max(), 1) / weakest, 1))
        log_lucky = jnp.clip(jnp.where(valid, log_r, -jnp.inf).max() + luck, -_HEAVIEST, 0)
        log_lucky *= tuned.is_terminal.sum() == tuned.num_nodes
        failure = Moments.of(log_u, valid, jnp, of_failure=True, log_unseen=log_unseen)
        tally = BothSides(failure, Moments.of(log_r, valid, jnp, of_failure=False, log_unseen=log_lucky))
        if not scored:
            return tally, None

        # The density of a meeting at time 1, by way of edge e, is its rate times P(e is down and pivotal).
        # Given the order, it is shared among the edges of the last merge in proportion to their rates.
        log_density = jnp.where(valid & uncertain & (left > 0), log_weight - final * left, -jnp.inf)
        joins, top = run.death == last, log_density.max()
        share = final / jnp.maximum(jnp.sum(jnp.where(joins, rates, 0), axis=1), 1e-30)
        by_weight = -jnp.sum(
            jnp.where(joins, (share * jnp.exp(log_density - finite(top, jnp)))[:, None], 0), axis=0
        )
        return tally, Slopes(*log_over_p(top, by_weight.astype(dtype), edges))


class _Tilt(NamedTuple):
    theta: Array
    gap: Array  # the last rate less theta


def _saddle(excess: Array, final: Array) -> _Tilt:
    """The tilt under which the stages take time 1 on average: sum 1 / (excess + gap) = 1.

    Newton's method on the reciprocal of the sum, which is concave, climbs to it from gap = 1.
    """

    def step(_: Array, gap: Array) -> Array:
        terms = 1 / (excess + gap)
        total = terms.sum(axis=1, keepdims=True)
        return gap + total * (total - 1) / jnp.sum(terms**2, axis=1, keepdims=True)

    gap = loop(6, step, jnp.ones_like(final))
    return _Tilt(final - gap, gap)


_NEVER, _AT_ONCE = -1, -2


class _Run(NamedTuple):
    """Each has a leading axis over samples. Stage i ends with merge i, and all merges are made."""

    rates: Array  # (nodes,): the total rate of the edges between components in each stage
    death: Array  # (edges,): the last stage in which each edge is between components; -1 for a loop
    meeting: Array  # the stage that joins the terminals, or _NEVER, or _AT_ONCE


def _merges_at_once(tuned: Tuned, rates: Array, orders: Array, count: Array) -> _Run:
    """The wide form of `_merges`."""
    edges, nodes = orders.shape[1], len(tuned.is_terminal)

    def one(order: Array) -> _Run:
        u, v = (jnp.where(jnp.arange(edges) < count, gathered(end, order), 0) for end in tuned.ends.T)
        forest = kruskal(u, v, tuned.is_terminal)
        stage = jnp.cumsum(forest.is_taken, dtype=jnp.int32) - 1
        death = (
            jnp.zeros_like(order)
            .at[order]
            .set(jnp.where(forest.joined < 0, -1, gathered(stage, forest.joined)))
        )
        ending = jnp.zeros(nodes, rates.dtype).at[jnp.where(death < 0, nodes, death)].add(rates, mode="drop")
        meeting = jnp.where(forest.meeting < 0, _AT_ONCE, gathered(stage, forest.meeting))
        return _Run(
            lax.cumsum(ending, reverse=True), death, jnp.where(forest.meeting == edges, _NEVER, meeting)
        )

    return jax.vmap(one)(orders)


class _Merging(NamedTuple):
    write: Later  # to the forest, for the larger root
    link: PyTree  # another, for the smaller
    totals: Array
    deaths: Array
    stage: Array
    meeting: Array


@as_one_kernel
def _merges(tuned: Tuned, rates: Array, order: Array, count: Array) -> _Run:
    """Union by size, without compression, so that each link keeps the stage at which it was made."""
    (size, edges), nodes = order.shape, len(tuned.is_terminal)
    terminals, never = tuned.is_terminal.sum(dtype=jnp.int32), np.int32(nodes)
    node = jnp.arange(nodes, dtype=jnp.int32)
    start = jnp.stack([node, node * 0 + never, node * 0 + 1, tuned.is_terminal.astype(jnp.int32)], axis=1)

    def one(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        def arrive(j: Array, state: _Merging) -> _Merging:
            write, link, totals, deaths, stage, meeting = state
            forest = put(write.done(), *link)  # its rows: parent, stage, size, terminals
            edge = take(order.ravel(), i * edges + j)

            def climb(state: tuple[Array, ...]) -> tuple[Array, ...]:
                u, v, _ = state
                a, b = take(forest, u), take(forest, v)
                older = a[1] <= b[1]
                made = jnp.minimum(a[1], b[1])
                return jnp.where(older, a[0], u), jnp.where(older, v, b[0]), made

            start = (*take(tuned.ends, edge), jnp.int32(-1))
            u, v, made = while_loop(lambda s: (s[0] != s[1]) & (s[2] < never), climb, start)
            a, b, merges = take(forest, u), take(forest, v), u != v
            small, large = jnp.where(a[2] < b[2], u, v), jnp.where(a[2] < b[2], v, u)
            joined = jnp.stack([large, never, a[2] + b[2], a[3] + b[3]])
            write = Later(forest, jnp.where(merges, large, never), joined)
            link = jnp.where(merges, small, never), jnp.stack([large, stage, stage, stage])
            death = jnp.where(merges, stage, made)
            cell = i * nodes + jnp.maximum(death, 0)
            totals = put(totals, cell, take(totals, cell) + jnp.where(death >= 0, take(rates, edge), 0))
            meets = merges & (meeting == _NEVER) & (joined[3] == terminals)
            deaths = put(deaths, i * edges + edge, death)
            return _Merging(write, link, totals, deaths, stage + merges, jnp.where(meets, stage, meeting))

        unmet = jnp.where(terminals > 1, _NEVER, _AT_ONCE).astype(jnp.int32)
        forest = Later.start(jnp.pad(start, ((0, 1), (0, 0))))
        begun = _Merging(forest, forest[1:], state[0], state[1], jnp.int32(0), unmet)
        _, _, totals, deaths, stages, meeting = loop(count, arrive, begun)

        def add_later(k: Array, totals: Array) -> Array:
            cell = i * nodes + stages - 2 - k
            return put(totals, cell, take(totals, cell) + take(totals, cell + 1))

        return loop(stages - 1, add_later, totals), deaths, put(state[2], i, meeting)

    totals, deaths = jnp.zeros(size * nodes, rates.dtype), jnp.full(size * edges, -1, jnp.int32)
    state = totals, deaths, jnp.zeros(size, jnp.int32)
    totals, deaths, meeting = loop(size, one, state)
    return _Run(totals.reshape(size, nodes), deaths.reshape(size, edges), meeting)
