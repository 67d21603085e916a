"""The distribution from which `tree_packing` draws cuts, and bounds on what it can miss. It runs on the host.

A draw picks a tree of a packing and a number j, and then j of the tree's edges with replacement. Its cut is
the one that crosses the tree in just those edges. The chances of the trees and of the numbers are called the
*mixture*. There are two:

- That of Cen, He, Li and Panigrahi ("Beyond the quadratic time barrier for network unreliability", section
  3.2) takes each j from 2 to 7 alike. A seventh part favours the lightest cuts: it takes two edges from a
  second packing, in the graph that is left when all well-connected nodes are merged.
- The concentrated one *lists* the cuts that cross a tree once, and the lightest that cross one twice. Those
  are weighed one by one, and its draws serve only for the rest.

One cut may come from several trees. To tell it again, each node has a random 64-bit code, and a cut's code is
the XOR of those on its side away from node 0.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded, stack_leaves
from reljax._methods.rare.tuning import Tuning
from reljax._methods.scope import Refusal
from reljax._structure.cuts.gomory_hu import merge_parallel
from reljax._structure.cuts.packing import pack_weighted
from reljax._structure.cuts.tours import OUT_OF_REACH, Tour, lightest_pairs, range_table, single_cuts, tour
from reljax._structure.deadline import check_time
from reljax._types import AnyArray

MOST_DRAWN = OUT_OF_REACH - 1  # tree edges in a drawn cut
_CROSSINGS = np.arange(1, MOST_DRAWN + 1)  # how often a drawn cut may cross its tree

_TOTAL_UNITS = 2**29  # the weight of the whole graph, so that every cut's is a whole number within 32 bits
_MOST_PAIRS = 1e9  # of tree edges, over all trees; past it, no cut that crosses a tree twice is listed
_EXTRA_PAIRS = 1024  # a tree lists this many such cuts, and one more for each node
_LEAST_MIXTURE_SHARE = 0.01  # of the largest, so that every number of edges is drawn now and then
_MISSING_TERMS = 40  # of the series that bounds the cuts out of reach; its tail is bounded as a geometric one
_HEAVIEST_FLOOR = 1e15  # stands for an infinite weight, and still multiplies by 0
_MOST_TABLE_BYTES = 2e9

# Sizes are rounded up to these, so that like graphs share their compiled code.
_TREES_MULTIPLE = 4
_LEAST_LIST_CAPACITY = 4096


class TreeTables(NamedTuple):
    """The trees, as padded arrays. Each has a leading axis over trees, which the shapes here leave out."""

    position: AnyArray  # (nodes,): these four are those of the `Tour`
    intervals: AnyArray  # (nodes, 2)
    parent: AnyArray  # (nodes,)
    cost: AnyArray  # (nodes,)
    num_drawable: AnyArray  # the real rows of `intervals`, which is 0 for a tree that is padding
    under: AnyArray  # (nodes + 1,): these two are from `range_table`, in whole numbers of `Proposal.unit`
    table: AnyArray  # (levels, edges + 1, 2)
    codes: AnyArray  # (nodes + 1, 2): the XOR of the codes of the nodes before each boundary
    log_chance: AnyArray  # (OUT_OF_REACH + 1,): of drawing, by this tree, one cut that crosses it so often
    mixture: AnyArray  # (MOST_DRAWN + 1,): the chance that a draw takes this tree and so many edges


class ListedCuts(NamedTuple):
    """The cuts that are weighed one by one, and so count for nothing if drawn. They are sorted by code."""

    codes: AnyArray  # (capacity, 2)
    cuts: AnyArray  # (capacity, 3): a tree and two of its edges, which are the same for a cut through one
    weights: AnyArray  # (capacity,)
    size: AnyArray


class Proposal(NamedTuple):
    """All that a plan holds for drawing cuts.

    The last two fields have rows of (log_count, weight). At weights that are at least `ratio` times the tuned
    ones, a row stands for exp(log_count - ratio * weight).
    """

    trees: TreeTables
    listed: ListedCuts
    unit: AnyArray  # of the tuned weights in the trees' tables
    num_points: AnyArray  # in each wavelet matrix: the edges, once parallel ones are merged
    num_levels: AnyArray  # of each wavelet matrix
    unseen: AnyArray  # the largest row bounds the importance weight of any one draw
    missing: AnyArray  # the rows add up to a bound on the cuts that cross every tree too often to be drawn


class _CodedGraph(NamedTuple):
    """The simple graph in which cuts are weighed and told apart."""

    ends: np.ndarray  # (edges, 2)
    units: np.ndarray  # (edges,): each tuned weight, rounded down to whole units
    unit: float
    codes: np.ndarray  # (nodes, 2) words of 32 bits


class _Mixture(NamedTuple):
    """What sets the two proposals apart."""

    chances: np.ndarray  # (MOST_DRAWN + 1,): of drawing so many edges from the main packing
    # (MOST_DRAWN,): a floor under the weight of a cut that is left to the main packing's draws, if the least
    # that it crosses any tree is 1, 2, ...
    floors: np.ndarray
    listed: ListedCuts
    second_packing: list[Tour]


def proposal(network: Network, tuning: Tuning, concentrated: bool) -> Proposal:
    """The paper's proposal, or the `concentrated` one."""
    rng = np.random.default_rng(0)
    num_nodes = network.num_nodes
    ends, weights = merge_parallel(num_nodes, network.ends, tuning.weights)
    tours, density = _main_packing(num_nodes, ends, weights, tuning.min_cut, rng)
    unit = float(weights.sum()) / _TOTAL_UNITS or 1.0
    codes = rng.integers(0, 2**32, (num_nodes, 2), dtype=np.uint32)
    graph = _CodedGraph(ends, np.floor(weights / unit).astype(np.int64), unit, codes)

    floors = np.maximum(_CROSSINGS * density, tuning.min_cut)
    if concentrated:
        mixture = _concentrated_mixture(graph, tours, floors, tuning.min_cut)
    else:
        mixture = _paper_mixture(ends, weights, tuning, floors, rng)

    num_levels = num_nodes.bit_length()
    table_bytes = 8 * num_levels * bucket(len(ends))  # two 32-bit numbers an entry
    if (len(tours) + len(mixture.second_packing)) * table_bytes > _MOST_TABLE_BYTES:
        raise Refusal("method 'tree_packing' would need over 2 GB for its tables here; use 'contraction'")
    tables = [_tree_tables(tree, mixture.chances / len(tours), network, graph) for tree in tours]
    for tree in mixture.second_packing:
        two_edges = np.zeros(MOST_DRAWN + 1)
        two_edges[2] = 1 / MOST_DRAWN / len(mixture.second_packing)
        tables.append(_tree_tables(tree, two_edges, network, graph))
    blank = TreeTables(*(np.zeros_like(array) for array in tables[0]))

    return Proposal(
        trees=stack_leaves(tables + [blank] * (-len(tables) % _TREES_MULTIPLE)),
        listed=mixture.listed,
        unit=np.array(unit),
        num_points=np.int32(len(ends)),
        num_levels=np.int32(num_levels),
        unseen=_unseen_rows(tables, mixture, tuning.min_cut),
        missing=_missing_rows(num_nodes, len(tours), density, tuning.min_cut),
    )


def _main_packing(
    num_nodes: int, ends: np.ndarray, weights: np.ndarray, min_cut: float, rng: np.random.Generator
) -> tuple[list[Tour], float]:
    """The trees of a packing in the whole graph, and its density."""
    nodes = np.arange(num_nodes)
    if num_nodes == 1 or not min_cut:
        # The outcome is certain, so any tree will do.
        path = np.stack([nodes[:-1], nodes[1:]], axis=1)
        return [tour(path, nodes)], 0.0
    packing = pack_weighted(num_nodes, ends, weights, min_cut, rng)
    return [tour(tree, nodes) for tree in packing.trees], packing.density


def _paper_mixture(
    ends: np.ndarray, weights: np.ndarray, tuning: Tuning, floors: np.ndarray, rng: np.random.Generator
) -> _Mixture:
    """The paper's q2 to q7 from the main packing, and its q1 from a second one on at most sqrt(n) nodes."""
    # Merge the ends of every edge of the Gomory-Hu tree that is no lighter than its sqrt(n)-th lightest.
    num_nodes = len(tuning.tree.weight)
    threshold = np.sort(tuning.tree.weight)[max(math.isqrt(num_nodes) - 1, 0)]
    num_classes, class_of = tuning.tree.classes(threshold * (1 - 1e-9))  # ties may differ by rounding

    second_packing = []
    floors = floors.copy()
    if num_classes > 1 and tuning.min_cut:
        packing = pack_weighted(num_classes, class_of[ends].astype(np.int64), weights, tuning.min_cut, rng)
        second_packing = [tour(tree, class_of) for tree in packing.trees]
        # A lighter cut survives the merging and crosses one of these trees at most twice, so q1 draws it.
        floors[:2] = max(min(threshold, 3 * packing.density), tuning.min_cut)

    chances = np.zeros(MOST_DRAWN + 1)
    chances[2:] = 1 / (MOST_DRAWN if second_packing else MOST_DRAWN - 1)
    no_cuts = _sorted_by_code(np.zeros((0, 2), np.uint32), np.zeros((0, 3)), np.zeros(0))
    return _Mixture(chances, floors, no_cuts, second_packing)


def _concentrated_mixture(
    graph: _CodedGraph, tours: list[Tour], floors: np.ndarray, min_cut: float
) -> _Mixture:
    """List the light cuts, and spend the draws where the unlisted ones could add up to the most."""
    listed, lightest_unlisted_pair = _list_light_cuts(graph, tours)
    floors = floors.copy()
    floors[0] = np.inf  # every cut that crosses a tree once is listed
    floors[1] = max(lightest_unlisted_pair, min_cut)

    # About (n - 1)^k / k! cuts cross a tree k times, and each fails with at most exp(-floor).
    log_tree_edges = math.log(max(len(graph.codes) - 1, 1))
    log_counts = np.array([k * log_tree_edges - math.lgamma(k + 1) for k in _CROSSINGS[1:]])
    log_risks = log_counts - floors[1:]
    chances = np.zeros(MOST_DRAWN + 1)
    chances[2:] = np.exp(log_risks - log_risks.max()) + _LEAST_MIXTURE_SHARE
    return _Mixture(chances / chances.sum(), floors, listed, second_packing=[])


def _list_light_cuts(graph: _CodedGraph, tours: list[Tour]) -> tuple[ListedCuts, float]:
    """Every cut that crosses a tree once, and the lightest that cross one twice.

    Also returns a floor under the weight of the other cuts that cross one twice.
    """
    num_nodes = len(graph.codes)
    lists_pairs = len(tours) * num_nodes**2 <= _MOST_PAIRS
    floor = np.inf if lists_pairs and num_nodes > 2 else 0.0
    codes = []
    cuts = []
    weights = []
    for number, tree in enumerate(tours):
        check_time()
        edges = np.tile(np.arange(num_nodes - 1)[:, None], 2)
        units = single_cuts(tree, graph.ends, graph.units)
        if lists_pairs:
            num_pairs = num_nodes + _EXTRA_PAIRS
            pairs, pair_units, least_unlisted = lightest_pairs(tree, graph.ends, graph.units, num_pairs)
            edges = np.vstack([edges, pairs])
            units = np.append(units, pair_units)
            floor = min(floor, least_unlisted * graph.unit)
        codes.append(_cut_codes(tree, edges, graph.codes))
        cuts.append(np.column_stack([np.full(len(edges), number), edges]))
        weights.append(units * graph.unit)
    return _sorted_by_code(np.vstack(codes), np.vstack(cuts), np.concatenate(weights)), floor


def _running_codes(tree: Tour, node_codes: np.ndarray) -> np.ndarray:
    """(nodes + 1, 2): the XOR of the codes of the nodes before each boundary."""
    in_preorder = node_codes[np.argsort(tree.position)]
    return np.bitwise_xor.accumulate(np.vstack([np.zeros((1, 2), np.uint32), in_preorder]))


def _cut_codes(tree: Tour, edges: np.ndarray, node_codes: np.ndarray) -> np.ndarray:
    """(cuts, 2): the codes of the cuts through (cuts, 2) tree edges. An edge named twice counts once."""
    running = _running_codes(tree, node_codes)
    starts, stops = tree.intervals.T
    subtree_codes = running[starts] ^ running[stops]
    first, second = edges.T
    is_single = (first == second)[:, None]
    return np.where(is_single, subtree_codes[first], subtree_codes[first] ^ subtree_codes[second])


def _sorted_by_code(codes: np.ndarray, cuts: np.ndarray, weights: np.ndarray) -> ListedCuts:
    """The padded list, in which a cut that several trees found comes once."""
    whole_codes = codes[:, 0].astype(np.uint64) << np.uint64(32) | codes[:, 1]
    _, kept = np.unique(whole_codes, return_index=True)
    capacity = bucket(len(kept), _LEAST_LIST_CAPACITY)
    return ListedCuts(
        codes=padded(codes[kept], capacity),
        cuts=padded(cuts[kept].astype(int), capacity),
        weights=padded(weights[kept], capacity),
        size=np.int32(len(kept)),
    )


def _tree_tables(tree: Tour, mixture: np.ndarray, network: Network, graph: _CodedGraph) -> TreeTables:
    node_capacity = bucket(network.num_nodes)
    under, table = range_table(tree.position, graph.ends, graph.units, network.num_nodes.bit_length())
    padded_table = np.zeros((node_capacity.bit_length(), bucket(network.num_edges) + 1, 2), np.int32)
    padded_table[: len(table), : table.shape[1]] = table
    return TreeTables(
        position=padded(tree.position, node_capacity),
        intervals=padded(tree.intervals, node_capacity),
        parent=padded(tree.parent, node_capacity),
        cost=padded(tree.cost, node_capacity),
        num_drawable=np.int32(len(tree.intervals)),
        under=padded(under, node_capacity + 1),
        table=padded_table,
        codes=padded(_running_codes(tree, graph.codes), node_capacity + 1),
        log_chance=log_chances(mixture, len(tree.intervals)),
        mixture=mixture,
    )


def log_chances(mixture: np.ndarray, num_edges: int) -> np.ndarray:
    """(OUT_OF_REACH + 1,): for each k, the log of the chance that a draw gives one set of k tree edges.

    `mixture[j]` is the chance that it picks j of the N edges with replacement. Those make up a given set of k
    with chance k! S(j, k) / N^j, where S is a Stirling number (the paper's Fact 3.6).
    """
    choices = float(max(num_edges, 1))
    logs = []
    for k in range(OUT_OF_REACH + 1):
        terms = (mixture[j] * _stirling(j, k) / choices**j for j in range(1, MOST_DRAWN + 1))
        chance = math.factorial(k) * sum(terms)
        logs.append(math.log(chance) if chance else -np.inf)
    return np.array(logs)


def _stirling(j: int, k: int) -> int:
    """The number of ways to split j things into k non-empty sets."""
    return sum((-1) ** i * math.comb(k, i) * (k - i) ** j for i in range(k + 1)) // math.factorial(k)


def _unseen_rows(tables: list[TreeTables], mixture: _Mixture, min_cut: float) -> np.ndarray:
    """`Proposal.unseen`. A draw's importance weight is its cut's chance to fail over that of drawing it."""
    log_counts = -tables[0].log_chance[_CROSSINGS]
    rows = np.stack([log_counts, np.minimum(mixture.floors, _HEAVIEST_FLOOR)], axis=1)
    # The last row is for the second packing. Without one, a row is repeated to keep the shape the same.
    last_row = [-tables[-1].log_chance[1], min_cut] if mixture.second_packing else rows[-1]
    return np.vstack([rows, last_row])


def _missing_rows(num_nodes: int, num_trees: int, density: float, min_cut: float) -> np.ndarray:
    """`Proposal.missing`, with a row for the cuts that cross some tree k times and none less often."""
    crossings = np.arange(OUT_OF_REACH, OUT_OF_REACH + _MISSING_TERMS)
    counts = [num_trees * math.comb(num_nodes - 1, k) for k in crossings.tolist()]
    log_counts = [math.log(count) if count else -np.inf for count in counts]
    return np.stack([log_counts, np.maximum(crossings * density, min_cut)], axis=1)
