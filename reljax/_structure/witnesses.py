"""Witnesses: sets of parts that force an outcome, and so bound its chance from below.

If every part of a tree that joins the terminals is up, the network works. If every part of a cut is down, it
fails. The chance of either is a product, so with -log of each part's chance as its weight, the best witness
is the lightest. A light tree comes from shortest paths, and a light cut from maximum flows.
"""

import math
from decimal import Decimal

import numpy as np

from reljax._estimate.outcome import ZERO, Outcome
from reljax._graph.network import Network
from reljax._graph.parts import EDGES, NODES, Parts, Problem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import arc_matrix, arcs_of, reached_from_any, source_side, works
from reljax._types import PyTree, SparseMatrix

HEAVIEST_PART = 1e3  # a cap on -log of a chance, so that sums of weights stay finite
_TOTAL_CAPACITY = 2**29  # to which a cut's weights are scaled, since SciPy's flows are in 32-bit integers
_LEAST_LENGTH = 1e-12  # added to every arc, so that a sparse matrix cannot take one of weight 0 for no arc
_LOG_SLACK = 1e-12  # relative and absolute, by which the log of a bound is lowered to cover its rounding

# The cost model. The work of a maximum flow is counted in arcs.
_FLOW_BUDGET_ARCS = 1e6  # for all the flows of one cut
_FLOW_OVERHEAD_ARCS = 2000  # the fixed cost of one flow
_FEWEST_FLOWS = 16  # which are allowed however large the network is


def light_cut(
    network: Network, weights: np.ndarray, node_weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(edges,) and (nodes,) masks of parts whose loss cuts some terminal off from the root.

    It is the lightest such set, except that a large network tries only some of many terminals. It holds no
    terminal, and no node at all unless (nodes,) `node_weights` are given beside the (edges,) `weights`.
    """
    from scipy.sparse import csgraph

    num_nodes = network.num_nodes
    num_edges = network.num_edges
    tail, head, part = arcs_of(network)
    num_flow_nodes = num_nodes
    if node_weights is not None:
        # Node v becomes an arc to its exit, num_nodes + v, from which its own arcs then leave.
        is_split = ~network.is_terminal
        split = np.flatnonzero(is_split)
        tail = np.append(np.where(is_split[tail], tail + num_nodes, tail), split)
        head = np.append(head, split + num_nodes)
        part = np.append(part, num_edges + split)
        weights = np.append(weights, node_weights)
        num_flow_nodes = 2 * num_nodes

    shares = weights[part] / max(weights[part].sum(), 1e-300)
    arc_capacity = np.ceil(shares * _TOTAL_CAPACITY).astype(np.int32)
    arc_capacity[tail == head] = 0
    capacity = arc_matrix(num_flow_nodes, tail, head, arc_capacity)

    def flow_to(target: int) -> PyTree:
        check_time()
        return csgraph.maximum_flow(capacity, network.root, target)

    in_cut = np.zeros(num_edges + num_nodes, bool)
    targets = _targets_to_try(network, head, arc_capacity)
    if len(targets):
        least = min(map(flow_to, targets.tolist()), key=lambda result: result.flow_value)
        with_root = source_side(capacity, least.flow, network.root)
        in_cut[part[with_root[tail] & ~with_root[head]]] = True
    return in_cut[:num_edges], in_cut[num_edges:]


def _targets_to_try(network: Network, head: np.ndarray, arc_capacity: np.ndarray) -> np.ndarray:
    """The terminals to cut off, one flow each: all but the root, or as many as the budget allows."""
    targets = network.terminals[1:]
    num_flows = max(int(_FLOW_BUDGET_ARCS / (len(head) + _FLOW_OVERHEAD_ARCS)), _FEWEST_FLOWS)
    if len(targets) <= num_flows:
        return targets
    # Half go to the terminals that are easiest to cut off alone. The others are spread evenly, to find a
    # light cut that has many terminals behind it.
    capacity_into = np.bincount(head, arc_capacity, network.num_nodes)
    weakest = np.argsort(capacity_into[targets], kind="stable")[: num_flows // 2]
    spread = np.linspace(0, len(targets) - 1, num_flows // 2).astype(int)
    return targets[np.union1d(weakest, spread)]


def _shortest_arcs(
    num_nodes: int, tail: np.ndarray, head: np.ndarray, weights: np.ndarray
) -> tuple[SparseMatrix, np.ndarray]:
    """The matrix of the lightest arc from each node to each other, and those arcs sorted by their ends."""
    by_weight = np.argsort(weights, kind="stable")
    _, first_of_pair = np.unique((tail * num_nodes + head)[by_weight], return_index=True)
    arcs = by_weight[first_of_pair]
    return arc_matrix(num_nodes, tail[arcs], head[arcs], weights[arcs] + _LEAST_LENGTH), arcs


def lengths_to(network: Network, weights: np.ndarray, target: int) -> np.ndarray:
    """(nodes,): the weight of the lightest path from each node to `target`, for (edges,) `weights`."""
    from scipy.sparse import csgraph

    tail, head, edge = arcs_of(network)
    reversed_lengths, _ = _shortest_arcs(network.num_nodes, head, tail, weights[edge])
    return csgraph.dijkstra(reversed_lengths, indices=target)


def light_tree(
    network: Network, weights: np.ndarray, node_weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(edges,) and (nodes,) masks of the shortest paths from the root to every terminal that it can reach.

    A path's length is the sum of its (edges,) `weights`, and of the (nodes,) `node_weights` that it enters.
    """
    from scipy.sparse import csgraph

    num_nodes = network.num_nodes
    tail, head, edge = arcs_of(network)
    arc_weights = weights[edge] if node_weights is None else weights[edge] + node_weights[head]
    lengths, arcs = _shortest_arcs(num_nodes, tail, head, arc_weights)
    _, parent = csgraph.dijkstra(lengths, indices=network.root, return_predecessors=True)
    parent = parent.astype(np.int64)

    # Of the tree of all shortest paths, keep what lies on the way from a terminal up to the root.
    children = np.flatnonzero(parent >= 0)
    is_needed = reached_from_any(num_nodes, children, parent[children], network.terminals)
    children = children[is_needed[children]]

    # Look up the arc from each parent to its child, among arcs that are sorted by their ends.
    positions = np.searchsorted((tail * num_nodes + head)[arcs], parent[children] * num_nodes + children)
    in_tree = np.zeros(network.num_edges, bool)
    in_tree[edge[arcs[positions]]] = True
    return in_tree, is_needed


def groups_on(network: Network, edges: np.ndarray) -> np.ndarray:
    """(groups,) mask of the groups that must be up for all the edges of an (edges,) mask to be."""
    chosen = set(np.flatnonzero(edges).tolist())
    return np.array([not chosen.isdisjoint(members.edges) for members in network.groups], bool)


def witnessed(problem: Problem) -> Outcome:
    """Lower bounds on both outcomes: the chance that one light tree is up, and that one light cut is down."""
    check_time()
    network = problem.network
    parts = problem.parts
    if len(network.terminals) == 1 or not works(network, np.ones(network.num_edges, bool)):
        return Outcome(ZERO, ZERO)

    def weights_of(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        weights = parts.by_kind(np.minimum(-logs, HEAVIEST_PART))
        return weights[EDGES], weights[NODES]

    edges, nodes = light_tree(network, *weights_of(parts.log_q))
    tree_is_up = _chance_of_all(parts, parts.log_q, edges, nodes, groups_on(network, edges))

    # A cut that is down fails the network whatever the groups do.
    edges, nodes = light_cut(network, *weights_of(parts.log_p))
    cut_is_down = _chance_of_all(parts, parts.log_p, edges, nodes, np.zeros(len(network.groups), bool))
    return Outcome(tree_is_up, cut_is_down)


def _chance_of_all(
    parts: Parts, logs: np.ndarray, edges: np.ndarray, nodes: np.ndarray, groups: np.ndarray
) -> Decimal:
    """The product of the chances of the parts in three masks, from (parts,) `logs`. It is rounded down."""
    chosen = np.r_[edges, nodes[: parts.sizes[NODES]], groups]
    return Decimal(math.fsum(logs[chosen]) * (1 + _LOG_SLACK) - _LOG_SLACK).exp()
