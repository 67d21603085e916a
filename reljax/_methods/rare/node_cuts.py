"""Very rare all-terminal failures, where the cuts around single nodes carry most of the risk.

This is a random contraction that runs on the host, so nothing is compiled. It keeps each edge with
probability p^t and merges the ends of the others, where t is so large that one large node and a few small
ones are left. A kept edge then fails with probability p^(1 - t), and the unreliability of the contracted
graph is unbiased for that of the whole. That chance is still so small that two cheap bounds on it nearly
meet. Both start from the expected number of small nodes that are cut off alone.

Most of a sample's variance comes from the *lone* nodes, which have kept all their edges. But the mean of
their term is known: it is the sum of the chances of the cuts around single nodes. So each sample has that
term replaced by its mean, as a control variate. The lower and the upper bounds are then averaged apart, and
the interval spans both.

Chances are held in units of that of a minimum cut, so that they do not underflow.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import NEAR_END, Summary
from reljax._estimate.interval import Interval
from reljax._estimate.logs import log_complement
from reljax._estimate.moments import Moments
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.rare import costs
from reljax._methods.rare.tuning import tune
from reljax._methods.scope import ALL_TERMINAL, Refusal
from reljax._runs.rounds import Growth
from reljax._runs.run import Run, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import components

# The numbers of lone nodes to aim at, in turn. More give less variance, but leave the bounds further apart.
_LONE_NODES = 64, 16, 4, 1
_NODES_PER_LONE_NODE = 8  # at least, so that most nodes do merge into one
_LEAST_NODE_CUTS = 0.5  # the cuts around single nodes must add up to this share of a minimum cut's chance
_PILOT = 32  # samples, which tell whether the bounds are tight
_MOST_GAP = 1 / 4  # between the bounds, as a share of the tolerance
_FIRST_ROUND = 4 * _PILOT
_EDGES_A_BATCH = 400_000  # over all its samples, which bounds the memory
_UNSEEN_CUTS = 21  # minimum cuts that a sample yet to come may hold: all those of a ring of seven nodes
_HEAVIEST = 1e6  # the weight of an edge that never fails
_GROWTH = Growth(margin=1.05, least=1 / 8, most=7, longest=0.25)


class _Bounds(NamedTuple):
    """(samples,) each. Their means lie below and above the unreliability."""

    low: np.ndarray
    high: np.ndarray


class _Contracted(NamedTuple):
    """The contracted graphs of a batch, as one graph in which no edge joins two samples."""

    sample_of: np.ndarray  # (nodes,)
    is_small: np.ndarray  # (nodes,): all but the one that holds the most of its sample's original nodes
    is_lone: np.ndarray  # (nodes,)
    ends: np.ndarray  # (edges, 2), the lower first. There are no loops
    weights: np.ndarray  # (edges,): what is left of them

    def weight_at_nodes(self, edges: np.ndarray | slice) -> np.ndarray:
        """(nodes,): the weight that those edges have at each node."""
        return np.bincount(self.ends[edges].ravel(), np.repeat(self.weights[edges], 2), len(self.sample_of))


class _NodeCutSampler:
    """Draws the bounds of contracted graphs, for any time t of the contraction.

    Attributes
    ----------
    degrees : (nodes,): the weight of the cut around each node.
    node_cuts : the sum of the chances of those cuts.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        network = problem.network
        self.rng = rng
        self.num_nodes = network.num_nodes
        edges = np.flatnonzero(network.ends[:, 0] != network.ends[:, 1])
        edges = edges[np.argsort(network.ends[edges, 0], kind="stable")]
        self.ends = network.ends[edges]
        self.weights = np.minimum(-problem.edges.log_p[edges], _HEAVIEST)
        self.degrees = np.bincount(self.ends.ravel(), np.repeat(self.weights, 2), self.num_nodes)
        self.min_cut = min(tune(network, problem.edges).min_cut, self.degrees.min())
        self.node_cuts = np.exp(self.min_cut - self.degrees).sum()

    def time_for(self, num_lone: float) -> float:
        """The time at which that many nodes are expected to be lone, by Newton's method on its log."""
        time = 0.0
        for _ in range(30):
            chances = np.exp(-time * self.degrees)
            time += math.log(chances.sum() / num_lone) * chances.sum() / (chances @ self.degrees)
        return time

    def draw(self, count: int, time: float) -> _Bounds:
        size = max(_EDGES_A_BATCH // len(self.ends), 1)
        batches = [self._batch(min(size, count - done), time) for done in range(0, count, size)]
        return _Bounds(*np.concatenate(batches, axis=1))

    @np.errstate(under="ignore", over="ignore", invalid="ignore")
    def _batch(self, count: int, time: float) -> _Bounds:
        check_time()
        graph = self._contract(count, time)
        around = graph.weight_at_nodes(slice(None))
        small = np.flatnonzero(graph.is_small)
        lone = np.flatnonzero(graph.is_lone)

        def by_sample(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(graph.sample_of[nodes], values, count)

        # The expected number of small nodes that are cut off alone, with the lone nodes' term at its mean.
        alone = by_sample(small, np.exp(self.min_cut - around[small]))
        value = self.node_cuts + alone - by_sample(lone, np.exp(self.min_cut - around[lone]))

        # The pairs of small nodes that are joined, and the weight between them.
        is_inner = graph.is_small[graph.ends].all(axis=1)
        num_nodes = len(graph.sample_of)
        keys, pair_of_edge = np.unique(graph.ends[is_inner] @ np.array([num_nodes, 1]), return_inverse=True)
        first, second = np.divmod(keys, num_nodes)
        between = np.bincount(pair_of_edge, graph.weights[is_inner], len(keys))

        # The lower bound takes away the states in which two small nodes are cut off, which were counted
        # twice. Two that are not joined fail independently, and an edge between them makes it likelier.
        both_if_apart = alone**2 / 2 * math.exp(-self.min_cut)
        both_if_joined = by_sample(first, np.exp(self.min_cut + between - around[first] - around[second]))
        low = value - (both_if_apart + both_if_joined)

        # The upper bound adds the states in which joined small nodes are cut off as one.
        to_large = graph.weight_at_nodes(~is_inner)
        together = self._cut_off_together(np.column_stack([first, second]), to_large, time)
        return _Bounds(low, value + by_sample(small, together[small]))

    def _contract(self, count: int, time: float) -> _Contracted:
        """Each sample has its own copy of the nodes, so that one search finds the components of all."""
        n = self.num_nodes
        is_kept = self.rng.random((count, len(self.ends))) < np.exp(-time * self.weights)
        copied_ends = self.ends.astype(np.int32) + (n * np.arange(count, dtype=np.int32))[:, None, None]
        num_merged, merged_into = components(count * n, copied_ends[~is_kept])
        sample_of = np.zeros(num_merged, int)
        sample_of[merged_into] = np.repeat(np.arange(count), n)

        sizes = np.bincount(merged_into)
        by_sample = merged_into.reshape(count, n)
        large = by_sample[np.arange(count), sizes[by_sample].argmax(axis=1)]
        is_small = np.ones(num_merged, bool)
        is_small[large] = False

        _, kept_edges = is_kept.nonzero()
        ends = np.sort(merged_into[copied_ends[is_kept]])
        weights = (1 - time) * self.weights[kept_edges]
        is_loop = ends[:, 0] == ends[:, 1]
        return _Contracted(sample_of, is_small, sizes == 1, ends[~is_loop], weights[~is_loop])

    def _cut_off_together(self, pairs: np.ndarray, to_large: np.ndarray, time: float) -> np.ndarray:
        """(nodes,): shares of a bound on the chance that two or more joined small nodes are cut off as one.

        `pairs` is (pairs, 2), the small nodes that are joined, and `to_large` is (nodes,), the weight from
        each small node to the large one. Each cluster of joined nodes has a bound, which its nodes share.
        """
        num_clusters, cluster_of = components(len(to_large), pairs)
        sizes = np.bincount(cluster_of)
        # Some two of those nodes are joined, and both must lose their edges to the large node.
        pair_chances = np.exp(self.min_cut - to_large[pairs].sum(axis=1))
        by_pairs = np.bincount(cluster_of[pairs[:, 0]], pair_chances, num_clusters)
        # Also, no graph is less reliable than the ring with as many nodes and the same minimum cut (Lomonosov
        # and Polesskii, 1971). With the large node, that ring has a minimum cut for each two of its edges.
        by_ring = sizes * (sizes + 1) / 2 * np.exp(time * self.min_cut)
        return (np.fmin(by_pairs, by_ring) / sizes)[cluster_of]


class NodeCutsRun(SteppedRun):
    """It raises `Refusal` at the start if a pilot finds that the bounds stay apart.

    Attributes
    ----------
    count : the samples so far, without the pilot's.
    """

    name = "contraction"  # to a user it is one more form of that method

    def __init__(self, problem: Problem, settings: RunSettings) -> None:
        self.settings = settings
        self.sampler = _NodeCutSampler(problem, np.random.default_rng(settings.seed))
        time = self._time_with_tight_bounds()
        if time is None:
            raise Refusal("other cuts than those around single nodes matter too much")
        self.time = time
        self.count = 0
        edge_seconds = costs.NODE_CUTS_SECONDS_PER_EDGE * len(self.sampler.ends)
        self.seconds_a_sample = edge_seconds + costs.NODE_CUTS_SECONDS_PER_SAMPLE

    def _time_with_tight_bounds(self) -> float | None:
        """The shortest contraction whose pilot has its bounds well within the tolerance, if there is one."""
        sampler = self.sampler
        if sampler.node_cuts < _LEAST_NODE_CUTS:
            return None
        most_lone = max(sampler.num_nodes / _NODES_PER_LONE_NODE, 1)
        for num_lone in _LONE_NODES:
            if num_lone > most_lone:
                continue
            time = sampler.time_for(num_lone)
            if time < 1:  # or else it would take more than the whole weights
                low, high = sampler.draw(_PILOT, time)
                if low.min() > 0 and (high - low).mean() <= _MOST_GAP * self.settings.rtol * low.mean():
                    return time
        return None

    def answers(self) -> Iterator[Interval]:
        confidence = self.settings.confidence
        low, high = self._tallies(_FIRST_ROUND)
        while True:
            summary = _spanning(low.summary(confidence, np), high.summary(confidence, np))
            yield Interval.sampled(summary, self.count)
            count = math.ceil(_GROWTH.next_round(self.count, self.count / self.shrink, self.seconds_a_sample))
            more_low, more_high = self._tallies(count)
            low = low.merge(more_low, np)
            high = high.merge(more_high, np)

    def _tallies(self, count: int) -> tuple[Moments, Moments]:
        """Draw that many more samples. Returns the tallies of their lower and of their upper bounds."""
        min_cut = self.sampler.min_cut
        log_unseen = math.log(_UNSEEN_CUTS) - (1 - self.time) * min_cut

        def tally(values: np.ndarray) -> Moments:
            with np.errstate(divide="ignore"):
                logs = np.log(np.maximum(values, 0)) - min_cut
            return Moments.of(logs, np.ones(count, bool), np, of_failure=True, log_unseen=log_unseen)

        low, high = self.sampler.draw(count, self.time)
        self.count += count
        return tally(low), tally(high)

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """At best the interval's width falls as one over the samples."""
        return self.count * self.seconds_a_sample / max(shrink, 1e-9) > seconds


def _spanning(low: Summary, high: Summary) -> Summary:
    """The interval from the lower end of the one to the upper end of the other."""
    log_low, log_least, _ = low.log_unreliability
    log_high, _, log_most = high.log_unreliability
    # The value is halfway between the two bounds, but stays near the lower one if the upper is far off.
    log_value = min(np.logaddexp(log_low, log_high), log_low + math.log(2 * NEAR_END)) - math.log(2)
    rel_gap = -np.expm1(log_low - log_value)
    return Summary(
        log_reliability=log_complement(np.array([log_value, log_most, log_least]), np),
        log_unreliability=np.array([log_value, log_least, log_most]),
        rel_error=low.rel_error + rel_gap,
        trusted=low.trusted & high.trusted,
    )


class NodeCutsMethod(Method):
    """Only `auto` starts it. It has no options, and cannot be asked for by name."""

    name = "node_cuts"
    scope = ALL_TERMINAL
    is_sampled = True

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return NodeCutsRun(subproblem.problem, settings)
