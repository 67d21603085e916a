"""Kirchhoff's theorem on the host: exactly, and sparsely."""

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.traversal import arc_matrix, components
from reljax._types import SparseMatrix

_ALIKE = 1e4  # a factorisation loses about the digits of the largest ratio of two weights
_DENSE = 0.2  # the share of entries past which a dense matrix is the faster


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
    """In float64, by a sparse factorisation if the weights are alike, and otherwise with no subtraction."""
    from scipy.sparse.linalg import splu

    if components(num_nodes, ends[weights > 0])[0] > 1:
        return -np.inf
    if num_nodes == 1:
        return 0.0
    if weights.max() > _ALIKE * weights[weights > 0].min():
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
        near = (near + near.T).tocsr()
        rank = np.diff(near.indptr) + rng.random(near.shape[0])
        gone = rank < np.minimum.reduceat(np.append(rank[near.indices], np.inf), near.indptr[:-1])
        gone &= rank < 2 * rank.min() + 4
        totals = near[gone].sum(axis=1)
        roots = sparse.diags_array(totals**-0.5) @ near[gone][:, ~gone]
        near, total = sparse.triu(near[~gone][:, ~gone] + roots.T @ roots, 1), total + np.log(totals).sum()
    dense = near.toarray()
    for node in range(len(dense) - 1):
        check_time()
        row = dense[node, node + 1 :]
        root, total = row / np.sqrt(row.sum()), total + np.log(row.sum())
        dense[node + 1 :, node + 1 :] += root[:, None] * root
    return float(total)
