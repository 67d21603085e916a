"""Permutation Monte Carlo with the merge process of Elperin, Gertsbakh and Lomonosov (1991).

Let each edge come up at an exponential time with rate -log(p_fail). At time 1 it is still down with chance
`p_fail`, so the network works if the terminals meet by then. A sample draws only the order in which the edges
come up. That fixes the order in which components merge (`merges.py`), and the sample's value is the chance,
given that order, that the terminals meet too late (`meeting_time.py`).

No sample has to see a failure, so the relative error stays bounded as failures get rare. The order does not
depend on a uniform `p_fail`, so one key gives one continuous curve.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.logs import safe_shift
from reljax._estimate.moments import BothSides, Moments
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._kernels.draws import exponentials
from reljax._kernels.forests import Components, components
from reljax._methods.options import Options
from reljax._methods.permutation import costs
from reljax._methods.permutation.meeting_time import INFINITE_RATE, MeetingTime, meeting_time
from reljax._methods.permutation.merges import MergeProcess, merge_process
from reljax._methods.rare.tuning import Tuned, log_over_p, traced_tuned, tune, tuned_arrays, weights_of
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import RELIABILITY, Refusal, Scope
from reljax._types import AnyArray, Words

# A scalar chunk holds about this many edges over all its samples, and at least so many samples.
_EDGES_A_CHUNK = 1 << 14
_LEAST_CHUNK = 4
_TINY = 1e-30  # keeps a divisor from being 0
_RARE_DETOUR = 1 / 16  # a share of a stage's rate; an order that is likelier than this soon comes up

# What a random draw is for: the last word of its counter.
_ARRIVAL_TIME, _STAGE_LENGTH = range(2)


@dataclass(frozen=True)
class Permutation(Options):
    """Permutation Monte Carlo: any terminals, undirected. Its relative error is bounded as `p_fail` falls.

    References
    ----------
    Elperin, Gertsbakh and Lomonosov, Estimation of network reliability using graph evolution models, 1991.
    """


class PermutationArrays(NamedTuple):
    tuned: Tuned  # the graph, and its minimum cut at the probabilities that it was prepared for
    num_edges: AnyArray
    num_nodes: AnyArray


class PermutationContext(NamedTuple):
    tuned: Tuned
    rates: Array  # (edge capacity,): at which the edges come up, and 0 for padding
    min_cut: Array  # a lower bound on the total rate of any cut between terminals
    edges: Parts
    has_spanning_tree: Array  # whether all nodes are terminals, and the edges that can come up join them


class PermutationMethod(WeightedSampler):
    name = "permutation"
    options_type = Permutation
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), directed="none", traced=True)
    default_samples = 8192

    def prepare(self, network: Network, edges: Parts | None) -> PermutationArrays:
        tuned = tuned_arrays(network, tune(network, edges))
        return PermutationArrays(tuned, tuned.num_edges, tuned.num_nodes)

    def prepare_traced(self, graph: Graph, edges: Parts | None) -> PermutationArrays:
        tuned = traced_tuned(graph, edges)
        return PermutationArrays(tuned, tuned.num_edges, tuned.num_nodes)

    def check_node_failures(self, arrays: PermutationArrays) -> None:
        if not isinstance(arrays.num_nodes, jax.core.Tracer) and _has_other_nodes(arrays):
            raise Refusal(
                "method 'permutation' takes node failures only if every node is a terminal; use "
                "'frontier' or 'monte_carlo'"
            )

    def log_nodes_work(self, arrays: PermutationArrays, nodes: Parts) -> Array:
        """A traced plan cannot be refused by `check_node_failures`, so it gives NaN instead."""
        return jnp.where(_has_other_nodes(arrays), jnp.nan, nodes.log_q.sum())

    def chunk_size(self, arrays: PermutationArrays, num_samples: int | None) -> int:
        return max(_EDGES_A_CHUNK // len(arrays.tuned.ends), _LEAST_CHUNK)

    def bytes_a_sample(self, arrays: PermutationArrays) -> float:
        tuned = arrays.tuned
        return costs.BYTES_AN_EDGE * len(tuned.ends) + costs.BYTES_A_NODE * len(tuned.is_terminal)

    def nanoseconds(self, arrays: PermutationArrays) -> float:
        return costs.NANOSECONDS_AN_EDGE * len(arrays.tuned.ends)

    def context(self, arrays: PermutationArrays, parts: Parts) -> PermutationContext:
        weights = weights_of(arrays.tuned, parts)
        is_real = jnp.arange(len(parts.p)) < arrays.num_edges
        rates = jnp.where(is_real, jnp.minimum(weights.values, INFINITE_RATE), 0)
        return PermutationContext(
            arrays.tuned, rates, weights.min_cut, parts, self.scores_dead_edges(arrays, parts)
        )

    def scores_dead_edges(self, arrays: PermutationArrays, parts: Parts) -> Array:
        """If the last merge always leaves one component, a dead edge across it is pivotal like the others."""
        tuned = arrays.tuned
        u, v = tuned.ends.T
        can_come_up = (jnp.arange(len(u)) < arrays.num_edges) & (parts.log_p < 0)
        labels = components(
            Components.apart(u, v, len(tuned.is_terminal), 1), u, v, can_come_up[:, None]
        ).labels
        return ~_has_other_nodes(arrays) & jnp.all((labels[:, 0] == labels[0, 0]) | ~tuned.is_terminal)

    def chunk(
        self, context: PermutationContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[BothSides, Slopes | None]:
        tuned, rates, min_cut, edges, has_spanning_tree = context
        sample = jnp.arange(len(valid))[:, None]
        edge = jnp.arange(len(rates), dtype=jnp.int32)
        stage = jnp.arange(len(tuned.is_terminal))

        orders = _arrival_orders(rates, edge, seed, (edge, sample, index, _ARRIVAL_TIME))
        num_arriving = jnp.sum(rates > 0, dtype=jnp.int32)
        if scored:
            # The dead edges then follow all the others. They merge nothing, but get their last stages.
            has_dead_edges = edges.dead_edges(tuned.num_edges, jnp).any()
            num_arriving = jnp.where(has_spanning_tree & has_dead_edges, tuned.num_edges, num_arriving)
        process = merge_process(tuned, rates, orders, num_arriving, self.is_wide)
        meeting = meeting_time(process, stage, seed, (stage, sample, index, _STAGE_LENGTH), edges.p.dtype)

        log_unseen_failure = _log_unseen_failure(process, rates, min_cut, valid)
        log_unseen_success = _log_unseen_success(context, meeting, valid)
        tally = BothSides(
            Moments.of(meeting.log_unreliability, valid, jnp, of_failure=True, log_unseen=log_unseen_failure),
            Moments.of(meeting.log_reliability, valid, jnp, of_failure=False, log_unseen=log_unseen_success),
        )
        return tally, _slopes(context, process, meeting, valid) if scored else None


def _has_other_nodes(arrays: PermutationArrays) -> AnyArray:
    """Whether some node is not a terminal."""
    return arrays.tuned.is_terminal.sum() < arrays.num_nodes


def _arrival_orders(rates: Array, edge: Array, seed: Array, counter: Words) -> Array:
    """(samples, edges): the numbers `edge` in the order in which they come up. Those of rate 0 are last."""
    # The order needs only the ratios of the rates, which float32 holds well enough.
    relative_rates = (rates / jnp.maximum(rates.max(), _TINY)).astype(jnp.float32)
    times = jnp.where(rates > 0, exponentials(seed, counter, jnp.float32) / relative_rates, jnp.inf)
    _, orders = lax.sort((times, jnp.broadcast_to(edge, times.shape)), num_keys=1)
    return orders


def _log_unseen_failure(process: MergeProcess, rates: Array, min_cut: Array, valid: Array) -> Array:
    """How large a sample of the unreliability may be, whether or not one so large has come up.

    The largest are those of orders that end in a minimum cut. Such a sample is about exp(-min_cut), times
    rate / (rate - min_cut) for each earlier stage. The rates are taken from the orders that did come up, and
    most stages count for no more than a factor of 2.

    The exception is a stage in which only weak edges compete with the cut. Few orders take one of those
    first, but each such sample is larger by that ratio, up to about min_cut, so together they can matter.
    """
    share_in_cut = min_cut / jnp.where(process.rates > 0, process.rates, jnp.inf)
    # An excess over the cut that is well under the weakest edge's rate is only rounding.
    weakest = jnp.where(rates > 0, rates, jnp.inf).min()
    has_rare_detour = (process.rates - min_cut > weakest / 2) & (1 - share_in_cut < _RARE_DETOUR)
    least_share = jnp.where(has_rare_detour, 1 / (2 + min_cut), 0.5)
    log_factors = -jnp.log(jnp.maximum(1 - share_in_cut, least_share))
    return jnp.minimum(jnp.where(valid, log_factors.sum(axis=1), 0).max() - min_cut, 0)


def _log_unseen_success(context: PermutationContext, meeting: MeetingTime, valid: Array) -> Array:
    """How large a sample of the reliability may be, whether or not one so large has come up.

    The largest are those of orders in which the weakest edge comes up early. Such a sample is taken to beat
    the best so far by the ratio of the strongest rate to the weakest.
    """
    tuned = context.tuned
    rates = context.rates
    weakest = jnp.where(rates > 0, rates, jnp.inf).min()
    log_luck = jnp.log(jnp.maximum(jnp.minimum(rates.max(), 1) / weakest, 1))
    log_best = jnp.where(valid, meeting.log_reliability, -jnp.inf).max()
    log_unseen = jnp.clip(log_best + log_luck, -INFINITE_RATE, 0)
    # With a subset of terminals, an order may start with a path between them, which makes success all but
    # sure. The log is then 0.
    is_all_terminal = tuned.is_terminal.sum() == tuned.num_nodes
    return log_unseen * is_all_terminal


def _slopes(context: PermutationContext, process: MergeProcess, meeting: MeetingTime, valid: Array) -> Slopes:
    """The sum of the samples' slopes.

    The density of a meeting at exactly time 1, by way of edge e, is e's rate times the chance that e is down
    and pivotal. That chance is minus the derivative of the unreliability in e's rate. Given the order, the
    edges of the final merge share the density in proportion to their rates.
    """
    rates = context.rates
    edges = context.edges
    can_meet_at_1 = valid & meeting.is_uncertain & (meeting.time_left > 0)
    # The chance that the final stage is under way at time 1. Times that stage's rate, it is the density.
    log_under_way = jnp.where(
        can_meet_at_1, meeting.log_weight - meeting.final_rate * meeting.time_left, -jnp.inf
    )
    in_final_merge = process.last_stage == meeting.final_stage
    log_scale = log_under_way.max()
    merge_rate = jnp.maximum(jnp.sum(jnp.where(in_final_merge, rates, 0), axis=1), _TINY)
    down_and_pivotal = meeting.final_rate / merge_rate * jnp.exp(log_under_way - safe_shift(log_scale, jnp))
    by_rate = -jnp.sum(jnp.where(in_final_merge, down_and_pivotal[:, None], 0), axis=0)
    return Slopes(*log_over_p(log_scale, by_rate.astype(edges.p.dtype), edges))
