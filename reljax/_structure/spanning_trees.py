"""Kirchhoff's theorem on the host: exactly, and sparsely."""

import numpy as np

from reljax._structure.traversal import components
from reljax._types import SparseMatrix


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
    """By a sparse factorisation in float64."""
    from scipy.sparse.linalg import splu

    if components(num_nodes, ends[weights > 0])[0] > 1:
        return -np.inf
    if num_nodes == 1:
        return 0.0
    matrix = _reduced_laplacian(num_nodes, ends, weights).tocsc()
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return float(np.log(factors.U.diagonal()).sum())
