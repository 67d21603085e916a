"""The distribution from which `tree_packing` draws cuts (section 3.2), and bounds on what it can miss."""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.padding import bucket, stack_leaves
from reljax._graph.padding import padded as pad
from reljax._methods.rare.tuning import Tuning
from reljax._methods.scope import Refusal
from reljax._structure.cuts.gomory_hu import merge_parallel
from reljax._structure.cuts.packing import pack_weighted
from reljax._structure.cuts.tours import OUT_OF_REACH, Tour, lightest_pairs, range_table, single_cuts, tour
from reljax._structure.deadline import check_time
from reljax._types import AnyArray

MOST_DRAWN = OUT_OF_REACH - 1  # tree edges in a drawn cut
_MOST_PAIRS = 1e9  # past this, the cuts that cross a tree twice are not ranked by weight
_MOST_TABLE_BYTES = 2e9


class Trees(NamedTuple):
    """Each has a leading axis over trees. Weights are whole numbers of `Proposal.unit`."""

    position: AnyArray  # (nodes,)
    intervals: AnyArray  # (nodes, 2)
    parent: AnyArray  # (nodes,)
    cost: AnyArray  # (nodes,)
    num_drawable: AnyArray
    under: AnyArray  # (nodes + 1,)
    table: AnyArray  # (levels, edges + 1, 2)
    codes: AnyArray  # (nodes + 1, 2): running XOR of the nodes' random codes, which names a cut
    log_chance: AnyArray  # (OUT_OF_REACH + 1,): of drawing, by this tree, one cut that crosses it so often
    mixture: AnyArray  # (MOST_DRAWN + 1,): the chance of this tree with so many draws


class Listed(NamedTuple):
    """Cuts that are weighed one by one and so are never drawn, sorted by code."""

    codes: AnyArray  # (capacity, 2)
    cuts: AnyArray  # (capacity, 3): a tree and two of its edges, which may be the same one
    weights: AnyArray  # (capacity,)
    size: AnyArray


class Proposal(NamedTuple):
    trees: Trees
    listed: Listed
    unit: AnyArray
    num_points: AnyArray
    num_levels: AnyArray
    # A draw weighs at most exp(log_count - ratio * weight) for one row of `unseen`. The cuts that cross every
    # tree too often to be drawn add up to at most the sum of that over the rows of `missing`.
    unseen: AnyArray  # (rows, 2): log_count, weight
    missing: AnyArray


def stirling(j: int, k: int) -> int:
    """The number of ways to split j things into k non-empty sets."""
    return sum((-1) ** i * math.comb(k, i) * (k - i) ** j for i in range(k + 1)) // math.factorial(k)


def log_chances(mixture: np.ndarray, num_edges: int) -> np.ndarray:
    """Fact 3.6: j draws with replacement hit a given set of k edges with chance k! S(j, k) / N^j."""
    draws, edges = range(1, MOST_DRAWN + 1), float(max(num_edges, 1))
    chances = [
        math.factorial(k) * sum(mixture[j] * stirling(j, k) / edges**j for j in draws)
        for k in range(OUT_OF_REACH + 1)
    ]
    return np.array([math.log(chance) if chance else -np.inf for chance in chances])


def proposal(network: Network, tuning: Tuning, concentrated: bool) -> Proposal:
    """The paper's mixture q1..q7, or one that lists the light cuts and spends its draws on the rest."""
    rng, n, lightest = np.random.default_rng(0), network.num_nodes, tuning.min_cut
    ends, weights = merge_parallel(n, network.ends, tuning.weights)
    if n == 1 or not lightest:  # the outcome is certain, and any tree will do
        tours, density = [tour(np.stack([np.arange(n - 1), np.arange(1, n)], axis=1), np.arange(n))], 0.0
    else:
        packing = pack_weighted(n, ends, weights, lightest, rng)
        tours, density = [tour(tree, np.arange(n)) for tree in packing.trees], packing.density
    unit = float(weights.sum()) / 2**29 or 1.0
    whole = np.floor(weights / unit).astype(np.int64)
    codes = rng.integers(0, 2**32, (n, 2), dtype=np.uint32)

    crossings = np.arange(1, OUT_OF_REACH)
    floor = np.maximum(crossings * density, lightest)  # under the weight of a cut with so few crossings
    mixture = np.zeros(MOST_DRAWN + 1)
    small: list[Tour] = []
    if concentrated:
        listed, floor[1] = _listed(tours, ends, whole, codes, unit, lightest)
        floor[0] = np.inf
        # Draws go where the heaviest unlisted cut could be.
        risk = np.array([k * math.log(max(n - 1, 1)) - math.lgamma(k + 1) for k in crossings[1:]]) - floor[1:]
        mixture[2:] = np.exp(risk - risk.max()) + 0.01
        mixture /= mixture.sum()
    else:
        listed = _sorted_list(np.zeros((0, 2), np.uint32), np.zeros((0, 3)), np.zeros(0))
        threshold = np.sort(tuning.tree.weight)[max(math.isqrt(n) - 1, 0)]
        count, group = tuning.tree.classes(threshold * (1 - 1e-9))
        if count > 1 and lightest:
            packing = pack_weighted(count, group[ends].astype(np.int64), weights, lightest, rng)
            small = [tour(tree, group) for tree in packing.trees]
            floor[:2] = max(min(threshold, 3 * packing.density), lightest)  # lighter cuts fall to q1
        mixture[2:] = 1 / (7 if small else 6)

    levels = n.bit_length()
    if 8 * (len(tours) + len(small)) * levels * bucket(len(ends)) > _MOST_TABLE_BYTES:
        raise Refusal("method 'tree_packing' would need over 2 GB for its tables here; use 'contraction'")
    pairs_only = np.eye(MOST_DRAWN + 1)[2] / 7
    mixtures = [mixture / len(tours)] * len(tours) + [pairs_only / max(len(small), 1)] * len(small)
    rows = [_arrays(*each, network, ends, whole, codes) for each in zip(tours + small, mixtures, strict=True)]
    blank = Trees(*(np.zeros_like(array) for array in rows[0]))
    trees = stack_leaves(rows + [blank] * (-len(rows) % 4))

    unseen = np.stack([-rows[0].log_chance[1:OUT_OF_REACH], np.minimum(floor, 1e15)], axis=1)
    unseen = np.vstack([unseen, [-rows[-1].log_chance[1], lightest] if small else unseen[-1]])
    many = np.arange(OUT_OF_REACH, OUT_OF_REACH + 40)
    counts = [math.log(len(tours) * math.comb(n - 1, k)) if k < n else -np.inf for k in many.tolist()]
    missing = np.stack([counts, np.maximum(many * density, lightest)], axis=1)
    return Proposal(trees, listed, np.array(unit), np.int32(len(ends)), np.int32(levels), unseen, missing)


def _running_codes(tree: Tour, codes: np.ndarray) -> np.ndarray:
    in_order = codes[np.argsort(tree.position)]
    return np.bitwise_xor.accumulate(np.vstack([np.zeros((1, 2), np.uint32), in_order]))


def _arrays(
    tree: Tour, mixture: np.ndarray, network: Network, ends: np.ndarray, whole: np.ndarray, codes: np.ndarray
) -> Trees:
    nodes = bucket(network.num_nodes)
    under, table = range_table(tree.position, ends, whole, network.num_nodes.bit_length())
    roomy = np.zeros((nodes.bit_length(), bucket(network.num_edges) + 1, 2), np.int32)
    roomy[: len(table), : table.shape[1]] = table
    position, intervals, parent, cost = (pad(array, nodes) for array in tree)
    drawable, running = np.int32(len(tree.intervals)), pad(_running_codes(tree, codes), nodes + 1)
    tables = pad(under, nodes + 1), roomy, running, log_chances(mixture, len(tree.intervals))
    return Trees(position, intervals, parent, cost, drawable, *tables, mixture)


def _listed(
    tours: list[Tour], ends: np.ndarray, whole: np.ndarray, codes: np.ndarray, unit: float, lightest: float
) -> tuple[Listed, float]:
    """Every cut that crosses a tree once, the lightest that cross one twice, and the next one's weight."""
    n = len(codes)
    ranked = len(tours) * n**2 <= _MOST_PAIRS
    names, cuts, values, bound = [], [], [], np.inf if ranked else 0.0
    for i, tree in enumerate(tours):
        check_time()
        edges, value = np.tile(np.arange(n - 1)[:, None], 2), single_cuts(tree, ends, whole)
        if ranked:
            pairs, weights, rest = lightest_pairs(tree, ends, whole, n + 1024)
            edges, value = np.vstack([edges, pairs]), np.append(value, weights)
            bound = min(bound, rest * unit)
        running = _running_codes(tree, codes)[tree.intervals]
        below = (running[:, 0] ^ running[:, 1])[edges]
        names.append(below[:, 0] ^ below[:, 1] * (edges[:, :1] != edges[:, 1:]))
        cuts.append(np.column_stack([np.full(len(edges), i), edges]))
        values.append(value * unit)
    listed = _sorted_list(np.vstack(names), np.vstack(cuts), np.concatenate(values))
    return listed, max(bound if n > 2 else 0.0, lightest)


def _sorted_list(codes: np.ndarray, cuts: np.ndarray, weights: np.ndarray) -> Listed:
    keep = np.unique(codes[:, 0].astype(np.uint64) << np.uint64(32) | codes[:, 1], return_index=True)[1]
    room = bucket(len(keep), 4096)
    codes, cuts, weights = (pad(array[keep], room) for array in (codes, cuts.astype(int), weights))
    return Listed(codes, cuts, weights, np.int32(len(keep)))
