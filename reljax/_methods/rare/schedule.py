"""How far each level of a recursive contraction goes (sections 4.1 and 5).

The paper computes a Gomory-Hu tree at every node of the recursion, which compiled code cannot. Here one
pilot chain of contractions fixes each level's step for all nodes. Any schedule is unbiased.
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
MOST_LEVELS = 24
DENSE = 1.4  # the paper sparsifies when m > n^(1.5 - xi)
_PILOTS = 7


class Level(NamedTuple):
    """Contract for `time`, as a share of each tuned weight; or keep each edge with probability `kept`."""

    time: float = 0.0
    kept: float = 1.0


def time_to_leaves(network: Network, weights: np.ndarray, rng: np.random.Generator) -> float:
    """When a typical contraction, with each edge arriving at the rate of its weight, is down to a leaf."""
    if network.num_nodes <= LEAF_NODES:
        return 0.0
    ends, rates, times = network.ends[weights > 0], weights[weights > 0], []
    for _ in range(_PILOTS):
        arrival = rng.exponential(size=len(rates)) / rates
        merges = arrival[lightest_forest(network.num_nodes, ends, arrival)]
        times.append(merges[: network.num_nodes - TYPICAL_LEAF].max(initial=0))
    return float(np.median(times))


def gamma(tree: CutTree) -> float:
    """min(lambda, 3/4 of the mean of the 2^(-2/3) n lightest edges of the Gomory-Hu tree)."""
    lightest = np.sort(tree.weight)[: max(int(2 ** (-2 / 3) * len(tree.weight)), 1)]
    return min(float(lightest[0]), 0.75 * float(lightest.mean()))


def levels(network: Network, tuning: Tuning, variant: str) -> list[Level]:
    rng = np.random.default_rng(0)
    left = time_to_leaves(network, tuning.weights, rng)
    if variant == "one_step" or not tuning.min_cut:
        return [Level(left)]
    n, ends, weights, tree = network.num_nodes, network.ends, tuning.weights, tuning.tree
    result: list[Level] = []
    kept = 1.0  # the pilot keeps its edges, since sparsification changes no cut by much
    while n > LEAF_NODES and left > 0 and len(result) < MOST_LEVELS - 1:
        if variant == "paper" and kept * len(ends) > n**DENSE:
            # Lemma 5.2: a constant variance needs about (minimum cut in weight)^2 edges in each cut.
            share = 2 * tree.min_cut() * float(weights.mean()) / kept
            if share < 0.5:
                result.append(Level(kept=share))
                kept *= share
        time = min(math.log(2) / (gamma(tree) if variant == "paper" else tree.min_cut()), left)
        result.append(Level(time))
        left -= time
        n, group = components(n, ends[rng.exponential(size=len(ends)) < time * weights])
        ends = group[ends].astype(np.int64)
        ends, weights = ends[ends[:, 0] != ends[:, 1]], weights[ends[:, 0] != ends[:, 1]]
        tree = gomory_hu(n, ends, weights)
    return result
