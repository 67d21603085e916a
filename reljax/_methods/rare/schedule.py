"""How far each level of a recursive contraction goes.

An edge's *weight* is -log(p_fail), a cut's is the sum over its edges, and lambda is that of the minimum cut.
Picture contraction as running in time from 0 to 1, with each edge contracted at the rate of its weight. After
a time t, a cut of weight w has survived with probability exp(-t w). The variant "one_step" has one level.
Karger's recursion, "karger", branches in two whenever the minimum cut's chance to survive has halved. The
variant "paper" is that of Cen, He, Li and Panigrahi ("Beyond the quadratic time barrier for network
unreliability", sections 4.1 and 5). They size the step by `gamma`, which may be less than lambda, and they
sparsify a graph that has become dense.

That takes a Gomory-Hu tree at every node of the recursion, which compiled code cannot build. So here one
pilot chain of contractions, on the host, fixes each level's step for all nodes. Any schedule is unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._kernels.small_graphs import LEAF_NODES
from reljax._methods.rare.tuning import Tuning
from reljax._structure.cuts.gomory_hu import CutTree, gomory_hu
from reljax._structure.traversal import components, lightest_forest

TYPICAL_LEAF = 5  # nodes; below `LEAF_NODES`, so that few leaves need a further step
MOST_LEVELS = 24  # a sample has 2^levels leaves, whose numbers must fit 32 bits
_DENSE = 1.4  # a graph is dense past n^1.4 edges; the paper's exponent is any constant below 1.5
_MOST_KEPT = 0.5  # a sparsification that would keep more of the edges is not worth a level
_NUM_PILOTS = 7  # contractions, whose median sets the total time


class Level(NamedTuple):
    """One level: contract for `time`, or else sparsify by keeping each edge with probability `kept`."""

    time: float = 0.0
    kept: float = 1.0


def _time_to_leaves(network: Network, weights: np.ndarray, rng: np.random.Generator) -> float:
    """The time at which a typical contraction is down to `TYPICAL_LEAF` nodes."""
    if network.num_nodes <= LEAF_NODES:
        return 0.0
    ends = network.ends[weights > 0]
    rates = weights[weights > 0]
    times = []
    for _ in range(_NUM_PILOTS):
        # The edges that merge two nodes are those of the spanning forest that is lightest by arrival.
        arrivals = rng.exponential(size=len(rates)) / rates
        merge_times = arrivals[lightest_forest(network.num_nodes, ends, arrivals)]
        times.append(merge_times[: network.num_nodes - TYPICAL_LEAF].max(initial=0))
    return float(np.median(times))


def gamma(tree: CutTree) -> float:
    """The paper's min(lambda, 3/4 of the mean of the 2^(-2/3) n lightest edges of the Gomory-Hu tree)."""
    count = max(int(2 ** (-2 / 3) * len(tree.weight)), 1)
    lightest = np.sort(tree.weight)[:count]
    return min(float(lightest[0]), 0.75 * float(lightest.mean()))


def levels(network: Network, tuning: Tuning, variant: str) -> list[Level]:
    """The schedule for one of the variants of `Contraction`, at the tuned weights."""
    rng = np.random.default_rng(0)
    time_left = _time_to_leaves(network, tuning.weights, rng)
    if variant == "one_step" or not tuning.min_cut:
        return [Level(time_left)]

    num_nodes = network.num_nodes
    ends = network.ends
    weights = tuning.weights
    tree = tuning.tree
    # The pilot keeps all its edges, since sparsification changes no cut by much. It only tracks their share.
    kept_so_far = 1.0
    schedule: list[Level] = []
    while num_nodes > LEAF_NODES and time_left > 0 and len(schedule) < MOST_LEVELS - 1:
        if variant == "paper" and kept_so_far * len(ends) > num_nodes**_DENSE:
            # By the paper's Lemma 5.2, the variance stays constant if each cut keeps about lambda^2 edges.
            # A minimum cut starts with lambda over the mean weight of them, so the share to keep is lambda
            # times the mean weight. Twice that is kept, for a margin.
            kept = 2 * tree.min_cut() * float(weights.mean()) / kept_so_far
            if kept < _MOST_KEPT:
                schedule.append(Level(kept=kept))
                kept_so_far *= kept

        # A cut of this weight survives the level with probability 1/2, which its two branches make up for.
        halved_weight = gamma(tree) if variant == "paper" else tree.min_cut()
        time = min(math.log(2) / halved_weight, time_left)
        schedule.append(Level(time))
        time_left -= time

        is_contracted = rng.exponential(size=len(ends)) < time * weights
        num_nodes, merged_into = components(num_nodes, ends[is_contracted])
        ends = merged_into[ends].astype(np.int64)
        is_loop = ends[:, 0] == ends[:, 1]
        ends = ends[~is_loop]
        weights = weights[~is_loop]
        tree = gomory_hu(num_nodes, ends, weights)
    return schedule
