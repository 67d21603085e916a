"""Kirchhoff's theorem on the host: exactly, and sparsely."""

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.traversal import arc_matrix, components, distances
from reljax._types import SparseMatrix

_ALIKE = 1e4  # a factorisation loses about the digits of the largest ratio of two weights
_NARROW = 2000  # nodes in one breadth-first level; past it a factorisation, which cannot stop, fills in
_BLOCK = 64  # rows
_DENSE = 0.03  # the share of entries past which a dense matrix is the faster


def _reduced_laplacian(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> SparseMatrix:
    from scipy import sparse

    keep = ends[:, 0] != ends[:, 1]
    (u, v), w = ends[keep].T, weights[keep]
    shape = (num_nodes, num_nodes)
    entries = np.r_[w, w, -w, -w], (np.r_[u, v, u, v], np.r_[u, v, v, u])
    return sparse.csc_array(entries, shape=shape)[1:, 1:]


def exact_count(num_nodes: int, ends: np.ndarray) -> int:
    from flint import fmpz_mat

    if num_nodes == 1:
        return 1
    matrix = _reduced_laplacian(num_nodes, ends, np.ones(len(ends), np.int64))
    return int(fmpz_mat(matrix.toarray().tolist()).det())


def sparse_log_count(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> float:
    """By a factorisation if the weights are alike and it will be quick, else with no subtraction."""
    from scipy.sparse.linalg import splu

    if components(num_nodes, ends[weights > 0])[0] > 1:
        return -np.inf
    if num_nodes == 1:
        return 0.0
    levels = distances(num_nodes, ends.ravel(), ends[:, ::-1].ravel(), 0)
    width = np.unique(levels, return_counts=True)[1].max()
    if weights.max() > _ALIKE * weights[weights > 0].min() or width > _NARROW:
        return _eliminated(num_nodes, ends, weights)
    matrix = _reduced_laplacian(num_nodes, ends, weights).tocsc()
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return float(np.log(factors.U.diagonal()).sum())


def _eliminated(num_nodes: int, ends: np.ndarray, weights: np.ndarray) -> float:
    """As `_kernels.elimination` does, taking out nodes of low degree that do not touch, many at a time."""
    from scipy import sparse

    near = arc_matrix(num_nodes, ends[:, 0], ends[:, 1], weights)
    near, total, rng = sparse.triu(near + near.T, 1), 0.0, np.random.default_rng(0)
    while 0 < 2 * near.nnz < _DENSE * near.shape[0] ** 2:
        check_time()
        near = (near + near.T).tocsr()
        rank = np.diff(near.indptr) + rng.random(near.shape[0])
        gone = rank < np.minimum.reduceat(np.append(rank[near.indices], np.inf), near.indptr[:-1])
        gone &= rank < 2 * rank.min() + 4
        totals = near[gone].sum(axis=1)
        roots = sparse.diags_array(totals**-0.5) @ near[gone][:, ~gone]
        near, total = sparse.triu(near[~gone][:, ~gone] + roots.T @ roots, 1), total + np.log(totals).sum()
    return float(total + _dense_log_count(near.toarray()))


def _dense_log_count(upper: np.ndarray) -> float:
    """Each row becomes its root. A block of rows takes in all earlier ones by one matrix product."""
    total = 0.0
    for first in range(0, len(upper) - 1, _BLOCK):
        check_time()
        block = slice(first, first + _BLOCK)
        upper[block, first:] += upper[:first, block].T @ upper[:first, first:]
        for node in range(first, min(block.stop, len(upper) - 1)):
            row = upper[node, node + 1 :]
            row += upper[first:node, node] @ upper[first:node, node + 1 :]
            total += np.log(weight := row.sum())
            row /= np.sqrt(weight)
    return total
