"""The weights of the cuts that cross a spanning tree a few times, from the tree's preorder.

Any set of tree edges is crossed by exactly one cut. Number the nodes in preorder, and call those numbers
positions. Every subtree is then an interval of positions, so the cut through j tree edges changes side at 2j
boundaries, where boundary b lies just before position b. For example:

    0 - 1 - 2       The subtree of 1 is [1, 4), and that of 2 is [2, 3). The cut through the edges above
    |   |           1 and 2 changes side at the boundaries 1, 2, 3 and 4, and so has {1, 3} on one side.
    4   3

An edge of the graph is in the cut if it spans an odd number of the boundaries. That makes the cut's weight a
signed sum, over pairs of boundaries, of the weight of the edges that span both, and `range_table` gives each
such weight in logarithmic time. This is section 3.3 of Cen, He, Li and Panigrahi, "Beyond the quadratic time
barrier for network unreliability". The cuts through one or two tree edges are also weighed all at once.
"""

from typing import NamedTuple

import numpy as np

OUT_OF_REACH = 8  # a tree never proposes a cut that crosses it this many times, or more
_CELLS_A_BLOCK = 1 << 18  # of the table of pairs of tree edges, which is never held whole
_LEAST_BLOCK = 16  # tree edges, so that a large graph does not pay for one sparse product an edge


class Tour(NamedTuple):
    """A spanning tree in preorder. It is rooted at node 0, which has position 0."""

    position: np.ndarray  # (nodes,)
    intervals: np.ndarray  # (edges, 2): the positions [start, stop) below each edge that may be drawn
    parent: np.ndarray  # (nodes,)
    # (nodes,): what a cut through the edge to the parent adds to its count of crossings. That is 1 if the
    # edge may be drawn, and else OUT_OF_REACH.
    cost: np.ndarray


def tour(tree: np.ndarray, class_of: np.ndarray) -> Tour:
    """The tour of a tree, given as (classes - 1, 2) edges, that spans classes of nodes.

    `class_of` is (nodes,). Each class is expanded to a path, whose edges may not be drawn. For a plain
    spanning tree, every node is a class of its own.
    """
    num_classes = len(tree) + 1
    preorder, class_above = _preorder(tree, root=int(class_of[0]))
    subtree_size = np.bincount(class_of, minlength=num_classes).tolist()  # in nodes
    for each in reversed(preorder[1:]):
        subtree_size[class_above[each]] += subtree_size[each]

    # The nodes of a class take consecutive positions, and the classes follow each other in preorder.
    rank_of_class = np.argsort(preorder)
    rank_of_node = rank_of_class[class_of]
    node_at = np.argsort(rank_of_node, kind="stable")
    position = np.argsort(node_at)
    starts = np.searchsorted(rank_of_node[node_at], np.arange(num_classes))
    stops = starts + np.array(subtree_size)[preorder]
    intervals = np.stack([starts, stops], axis=1)[1:]  # the root has no edge above it

    # The first node of a class hangs from the first of the class above, and any other from the one before it.
    first_node = node_at[starts][rank_of_class]
    is_first = first_node[class_of] == np.arange(len(class_of))
    first_node_above = first_node[np.array(class_above)[class_of]]
    parent = np.where(is_first, first_node_above, node_at[position - 1])
    return Tour(position, intervals, parent, cost=np.where(is_first, 1, OUT_OF_REACH))


def _preorder(tree: np.ndarray, root: int) -> tuple[list[int], list[int]]:
    """The nodes of a tree in preorder, and the parent of each. The root is its own parent."""
    num_nodes = len(tree) + 1
    neighbours: list[list[int]] = [[] for _ in range(num_nodes)]
    for u, v in tree.tolist():
        neighbours[u].append(v)
        neighbours[v].append(u)

    parent = [root] * num_nodes
    order = []
    stack = [root]
    while stack:
        node = stack.pop()
        order.append(node)
        for other in neighbours[node]:
            if other != parent[node]:
                parent[other] = node
                stack.append(other)
    return order, parent


def range_table(
    position: np.ndarray, ends: np.ndarray, weights: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """A wavelet matrix, for the weight of the edges that span two boundaries. Weights are whole numbers.

    Each edge is a point: the low and the high position of its ends. The points start in order of their low
    position. Then each bit of the high position, from the top one down, sorts them stably, zeros first.

    Returns
    -------
    under : (nodes + 1,)
        How many edges have their low position before each boundary.
    table : (levels, edges + 1, 2)
        For each bit, along the points as they lie before it sorts them: the running count of those in which
        it is 0, and the running weight of those in which it is 1.
    """
    low, high = np.sort(position[ends], axis=1).T
    order = np.argsort(low, kind="stable")
    under = np.searchsorted(low[order], np.arange(len(position) + 1))

    table = np.zeros((levels, len(ends) + 1, 2), np.int32)
    for bit in reversed(range(levels)):
        high = high[order]
        weights = weights[order]
        is_one = (high >> bit & 1).astype(bool)
        table[bit, 1:, 0] = np.cumsum(~is_one)
        table[bit, 1:, 1] = np.cumsum(np.where(is_one, weights, 0))
        order = np.argsort(is_one, kind="stable")
    return under, table


def single_cuts(tree: Tour, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(nodes - 1,): the weight of the cut through each edge of a plain spanning tree, for whole weights."""
    low, high = np.sort(tree.position[ends], axis=1).T
    meeting = _lowest_common_ancestors(tree, low, high)
    # An edge adds its weight at each end, and takes both back where they meet. So the sum over a subtree
    # counts just the edges that leave it.
    places = np.concatenate([low, high, meeting])
    amounts = np.concatenate([weights, weights, -2 * weights])
    running = np.append(0, np.cumsum(np.bincount(places, amounts, len(tree.position))))
    starts, stops = tree.intervals.T
    return (running[stops] - running[starts]).astype(np.int64)


def _lowest_common_ancestors(tree: Tour, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For pairs of positions with `low` <= `high`, the position at which their paths to the root meet."""
    num_nodes = len(tree.position)
    subtree_stop = np.append(num_nodes, tree.intervals[:, 1])
    above = np.empty(num_nodes, int)
    above[tree.position] = tree.position[tree.parent]
    jumps = [above]  # jumps[k] is the ancestor 2^k edges up
    while 1 << len(jumps) < num_nodes:
        jumps.append(jumps[-1][jumps[-1]])

    # Climb to the highest ancestor whose subtree lacks the other end. The two meet at its parent, unless
    # `low` was an ancestor of `high` from the start.
    ancestor = low
    for jump in reversed(jumps):
        ancestor = np.where(subtree_stop[jump[ancestor]] <= high, jump[ancestor], ancestor)
    return np.where(subtree_stop[ancestor] <= high, above[ancestor], ancestor)


def lightest_pairs(
    tree: Tour, ends: np.ndarray, weights: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The `most` lightest cuts through two edges of a plain spanning tree, in O(n^2) time, for whole weights.

    Returns their (cuts, 2) tree edges, their (cuts,) weights, and a lower bound on the weight of all others.

    Such a cut holds the edges that are in just one of the two single cuts. With L the graph's Laplacian and x
    and y the indicator vectors of the two subtrees, the edges that are in both weigh |x . L y|.
    """
    from scipy import sparse

    num_nodes = len(tree.position)
    u, v = tree.position[ends].T
    entries = np.concatenate([weights, weights, -weights, -weights]).astype(np.int32)
    laplacian = sparse.csr_array((entries, (np.r_[u, v, u, v], np.r_[u, v, v, u])), (num_nodes, num_nodes))
    single = single_cuts(tree, ends, weights).astype(np.int32)
    starts, stops = tree.intervals.T
    positions = np.arange(num_nodes)[:, None]

    pairs = np.zeros((0, 2), int)
    pair_weights = np.zeros(0, np.int32)
    bound = np.iinfo(np.int32).max
    block_size = max(_CELLS_A_BLOCK // num_nodes, _LEAST_BLOCK)
    for first in range(0, len(starts), block_size):
        # The columns are one block of tree edges, and the rows are all those from the block on.
        block = slice(first, first + block_size)
        in_subtree = (positions >= starts[block]) & (positions < stops[block])
        running = laplacian @ in_subtree.astype(np.int32)
        np.cumsum(running, axis=0, out=running)
        shared = np.abs(running[stops[first:] - 1] - running[starts[first:] - 1])
        table = (single[first:, None] - shared) + (single[block] - shared)

        rows, columns = np.nonzero(table < bound)
        is_new = rows > columns  # each pair once, and no edge with itself
        pairs = np.concatenate([pairs, first + np.stack([rows, columns], axis=1)[is_new]])
        pair_weights = np.concatenate([pair_weights, table[rows, columns][is_new]])
        if len(pair_weights) > most:
            order = np.argpartition(pair_weights, most)
            bound = pair_weights[order[most]]
            pairs = pairs[order[:most]]
            pair_weights = pair_weights[order[:most]]
    return pairs, pair_weights, float(bound)
