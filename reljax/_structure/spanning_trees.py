"""Count spanning trees on the host, by Kirchhoff's matrix-tree theorem.

The number of spanning trees is the determinant of the Laplacian with one node's row and column left out. With
weights, each tree counts as the product of its edges' weights.

The determinant is found by taking the nodes out one at a time. A node whose edges have the total weight d
gives the factor d, and each two of its neighbours, at the weights a and b, gain an edge of weight ab/d. For a
triangle of unit weights the first node gives 2, and leaves an edge of weight 1 + 1/2. So there are 3 trees.

A library's factorisation does the same, but finds each d by subtracting from the diagonal, which loses a
light edge beside heavy ones. Where that matters, d is found here as the sum of the node's remaining weights,
with no subtraction (Grassmann, Taksar and Heyman, 1985). `_kernels/elimination.py` does that in JAX.
"""

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.traversal import arc_matrix, components, distances
from reljax._types import SparseMatrix

# The largest ratio of two weights for which a library's factorisation is used. It loses about as many digits
# as that ratio has.
_MAX_WEIGHT_RATIO = 1e4
# The most nodes in one breadth-first level, likewise. Past it the factors fill in and take long, and a
# library's call cannot be stopped at a deadline.
_MAX_LEVEL_SIZE = 2000
_DENSE_SHARE = 0.03  # the share of nonzero entries past which a dense matrix is the faster
_ROWS_AT_ONCE = 64  # of a dense matrix, which are brought up to date by one matrix product


def _reduced_laplacian(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> SparseMatrix:
    """The Laplacian of (edges, 2) `ends` with (edges,) `weights`, less the row and the column of node 0."""
    from scipy import sparse

    is_link = ends[:, 0] != ends[:, 1]  # a loop is in no tree
    u, v = ends[is_link].T
    weight = weights[is_link]
    values = np.r_[weight, weight, -weight, -weight]
    rows = np.r_[u, v, u, v]
    columns = np.r_[u, v, v, u]
    return sparse.csc_array((values, (rows, columns)), shape=(num_nodes, num_nodes))[1:, 1:]


def exact_count(num_nodes: int, ends: np.ndarray) -> int:
    """The number of spanning trees, from a determinant in integers."""
    from flint import fmpz_mat

    if num_nodes == 1:
        return 1
    matrix = _reduced_laplacian(num_nodes, ends, np.ones(len(ends), np.int64))
    return int(fmpz_mat(matrix.toarray().tolist()).det())


def sparse_log_count(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> float:
    """The log of the weighted number of spanning trees, for (edges, 2) `ends` and (edges,) `weights`."""
    num_components, _ = components(num_nodes, ends[weights > 0])
    if num_components > 1:
        return -np.inf
    if num_nodes == 1:
        return 0.0
    has_unlike_weights = weights.max() > _MAX_WEIGHT_RATIO * weights[weights > 0].min()
    if has_unlike_weights or _largest_level(num_nodes, ends) > _MAX_LEVEL_SIZE:
        return _log_count_by_elimination(num_nodes, ends, weights)
    return _log_count_by_factorisation(num_nodes, ends, weights)


def _largest_level(num_nodes: int, ends: np.ndarray) -> int:
    """The most nodes at one distance from node 0, as a cheap guide to how far the factors would fill in."""
    levels = distances(num_nodes, ends.ravel(), ends[:, ::-1].ravel(), 0)
    _, sizes = np.unique(levels, return_counts=True)
    return sizes.max()


def _log_count_by_factorisation(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> float:
    from scipy.sparse.linalg import splu

    # The matrix is symmetric and positive definite. So the pivots can stay on the diagonal, where all are
    # positive, and their product is the determinant.
    matrix = _reduced_laplacian(num_nodes, ends, weights).tocsc()
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return float(np.log(factors.U.diagonal()).sum())


def _log_count_by_elimination(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> float:
    """With no subtraction. Nodes are taken out in rounds while the matrix is sparse, and then one by one."""
    from scipy import sparse

    # Between rounds the matrix holds only the weights above its diagonal, which also drops all loops.
    matrix = arc_matrix(num_nodes, ends[:, 0], ends[:, 1], weights)
    matrix = sparse.triu(matrix + matrix.T, 1)
    log_count = 0.0
    rng = np.random.default_rng(0)
    while 0 < 2 * matrix.nnz < _DENSE_SHARE * matrix.shape[0] ** 2:
        check_time()
        matrix = (matrix + matrix.T).tocsr()
        goes = _nodes_to_take_out(matrix, rng)
        stays = ~goes
        totals = matrix[goes].sum(axis=1)
        log_count += np.log(totals).sum()
        # With each row divided by the square root of its total d, one product gives every new weight ab/d.
        scaled = sparse.diags_array(totals**-0.5) @ matrix[goes][:, stays]
        matrix = sparse.triu(matrix[stays][:, stays] + scaled.T @ scaled, 1)
    return float(log_count + _dense_log_count(matrix.toarray()))


def _nodes_to_take_out(weights: SparseMatrix, rng: np.random.Generator) -> np.ndarray:
    """(nodes,) mask of some nodes of low degree, no two of them neighbours, from a symmetric CSR matrix."""
    # A node is taken if it has a lower degree than all its neighbours, with ties broken at random. As no two
    # such nodes touch, taking out one does not change the row of another.
    degree = np.diff(weights.indptr) + rng.random(weights.shape[0])
    degree_of_neighbours = np.append(degree[weights.indices], np.inf)
    is_local_minimum = degree < np.minimum.reduceat(degree_of_neighbours, weights.indptr[:-1])
    # A node adds an edge for each two of its neighbours, so those far above the least degree must wait.
    return is_local_minimum & (degree < 2 * degree.min() + 4)


def _dense_log_count(upper: np.ndarray) -> float:
    """Take out all nodes but the last, in order, from the (nodes, nodes) weights above the diagonal.

    The matrix is overwritten. When a node is taken out, its row is divided by the square root of its total.
    The weight that it adds between two later nodes is then the product of their entries in that row. These
    additions are put off until a row's own turn, when matrix products can make many of them at once.
    """
    last_node = len(upper) - 1
    log_count = 0.0
    for first in range(0, last_node, _ROWS_AT_ONCE):
        check_time()
        # A batch of rows gains what all the nodes before the batch have added.
        batch = slice(first, first + _ROWS_AT_ONCE)
        upper[batch, first:] += upper[:first, batch].T @ upper[:first, first:]
        for node in range(first, min(batch.stop, last_node)):
            # Each row still lacks what the earlier nodes of its own batch have added.
            row = upper[node, node + 1 :]
            row += upper[first:node, node] @ upper[first:node, node + 1 :]
            total = row.sum()
            log_count += np.log(total)
            row /= np.sqrt(total)
    return log_count
