"""A `Graph` from edge lists or adjacency matrices."""

from collections.abc import Hashable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from reljax._graph.arrays import from_traced_dense, from_traced_sparse
from reljax._graph.graph import Graph, build_graph
from reljax._graph.host_data import is_traced
from reljax._graph.labels import Labels
from reljax._types import ArrayLike, NodeLabels, SparseMatrix

# A matrix that asks for more edges than this is likelier to hold weights than counts, and would fill memory.
MAX_EDGES = 50_000_000
_LARGEST_EXACT_INTEGER = 2**53  # in a float64
_NAN_LABEL = "an edge has NaN for a node label; fill in or remove that edge"


def from_edges(
    edges: ArrayLike,
    *,
    nodes: Iterable[Hashable] | None = None,
    directed: bool = False,
    p_fail: ArrayLike = None,
) -> Graph:
    """Build a graph from pairs of node labels. Parallel edges and loops are kept.

    Parameters
    ----------
    edges : iterable of (u, v), or a (num_edges, 2) array
        Any hashable labels. An integer array converts with no Python loop over edges.
    nodes : iterable, optional
        Every node, in order, isolated ones included. By default integer labels are sorted, and
        other labels are ordered by first appearance.
    directed : bool
    p_fail : float or (num_edges,) array, optional
        Failure probabilities for the graph to carry.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If an edge is no pair of labels, or ends outside `nodes`.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.from_edges([("a", "b"), ("a", "b"), ("b", "c")])
    Graph(num_nodes=3, num_edges=3, directed=False)
    """
    # Only the whole is tested, as it would be slow to search a long list for tracers.
    if isinstance(edges, jax.core.Tracer):
        raise TypeError("edges is traced, but labels are numbered on the host; use from_arrays")
    if isinstance(edges, np.ndarray | jax.Array) and edges.dtype != object:
        ids, ends = _number_array(np.asarray(edges))
    else:
        ids, ends = number_pairs(edges)
        if nodes is None and all(isinstance(label, int | np.integer) for label in ids):
            nodes = sorted(ids)  # type: ignore[type-var]
    if nodes is not None:
        if isinstance(nodes, np.ndarray | jax.Array):
            nodes = np.asarray(nodes).tolist()
        listed = tuple(nodes)
        ends = _positions_among(ids, listed)[ends]
        ids = listed
    return build_graph(ends, Labels(ids), directed=directed, p_fail=p_fail)


def number_pairs(edges: Iterable[NodeLabels]) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """The labels in order of first appearance, and the edges as (num_edges, 2) positions among them."""
    if isinstance(edges, str | bytes) or not np.iterable(edges):
        raise TypeError(f"edges must be pairs of node labels, not {edges!r:.60}; to open a file, use read")
    position: dict[Hashable, int] = {}
    flat_ends: list[int] = []
    for number, edge in enumerate(edges):
        try:
            if isinstance(edge, str):  # "ab" would unpack as a pair
                raise TypeError
            u, v = edge
            flat_ends.append(position.setdefault(u, len(position)))
            flat_ends.append(position.setdefault(v, len(position)))
        except (TypeError, ValueError):
            raise ValueError(
                f"edge {number} is {edge!r:.60}, not a pair (u, v) of hashable labels; pass "
                "probabilities as p_fail, and a NetworkX graph to from_networkx"
            ) from None
    # Only NaN differs from itself.
    if any(label != label for label in position):
        raise ValueError(_NAN_LABEL)
    return tuple(position), np.array(flat_ends, np.int64).reshape(-1, 2)


def _number_array(edges: np.ndarray) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """`number_pairs` for a (num_edges, 2) array, with no Python loop. Integer labels come out sorted."""
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise ValueError(f"edges has shape {edges.shape}, but must be (num_edges, 2), one pair a row")
    flat = edges.ravel()
    if flat.dtype.kind == "f":
        if np.isnan(flat).any():
            raise ValueError(_NAN_LABEL)
        # Whole numbers that arrive as floats, as from `np.loadtxt`, are integer labels all the same.
        if np.all((flat == np.floor(flat)) & (np.abs(flat) < _LARGEST_EXACT_INTEGER)):
            flat = flat.astype(np.int64)

    if flat.dtype.kind in "iu":
        ids, ends = np.unique(flat, return_inverse=True)
    else:
        sorted_ids, first_seen, sorted_ends = np.unique(flat, return_index=True, return_inverse=True)
        order = np.argsort(first_seen)
        ids = sorted_ids[order]
        ends = np.argsort(order)[sorted_ends]
    return tuple(ids.tolist()), ends.reshape(-1, 2)


def _positions_among(ids: Sequence[Hashable], listed: Sequence[Hashable]) -> np.ndarray:
    """(len(ids),): where each label is in the user's list of nodes."""
    position = {label: i for i, label in enumerate(listed)}
    if len(position) < len(listed):
        repeated = next(label for i, label in enumerate(listed) if position[label] != i)
        raise ValueError(f"nodes lists {repeated!r} twice; node labels must be unique")
    try:
        return np.array([position[label] for label in ids], np.int64)
    except KeyError as error:
        raise ValueError(f"an edge ends at {error.args[0]!r}, which is not in nodes; add it there") from None


def from_adjacency(matrix: ArrayLike, *, directed: bool = False) -> Graph:
    """Build a graph on nodes 0..n-1 from a square matrix of edge multiplicities.

    Parameters
    ----------
    matrix : dense array, SciPy sparse matrix or BCOO
        Entry (u, v) is the number of edges from u to v, and (u, u) the number of loops. It must be
        symmetric unless `directed`. Edges come in row-major order.

        A dense or BCOO matrix of zeros and ones may be traced. The graph then has a place for each entry that
        could be an edge, with the others masked, as from `from_arrays`. So make a per-edge vector as
        `values[graph.senders, graph.receivers]`. Any other traced matrix makes results NaN.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If the matrix is not square, an entry is no count, or it is not symmetric where it must be.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.from_adjacency([[0, 2], [2, 0]]).edges
    ((0, 1), (0, 1))
    """
    matrix = _as_square(matrix)
    if is_traced(matrix):
        from_traced = from_traced_sparse if _is_jax_sparse(matrix) else from_traced_dense
        return from_traced(matrix, directed)

    counts = _as_sparse(matrix)
    entries = counts.tocoo()
    is_count = np.isfinite(entries.data) & (entries.data >= 0) & (entries.data == np.floor(entries.data))
    if not is_count.all():
        i = np.argmin(is_count)
        raise ValueError(
            f"entry ({entries.row[i]}, {entries.col[i]}) is {entries.data[i]}, but entries are edge "
            "multiplicities, whole numbers from 0 up; for a weighted matrix pass matrix != 0"
        )

    multiplicities = entries.data
    if not directed:
        if (counts != counts.T).nnz:
            raise ValueError("the matrix is not symmetric; pass directed=True, or add its transpose")
        # An edge shows on both sides of the diagonal, and is to be made once.
        multiplicities = np.where(entries.row <= entries.col, multiplicities, 0)
    if multiplicities.sum() > MAX_EDGES:
        raise ValueError(
            f"the entries add up to more than {MAX_EDGES:,} edges; for a weighted matrix pass matrix != 0"
        )
    pairs = np.stack([entries.row, entries.col], axis=1)
    ends = np.repeat(pairs, multiplicities.astype(np.int64), axis=0)
    return build_graph(ends, Labels(tuple(range(counts.shape[0]))), directed=directed)


def _is_jax_sparse(matrix: ArrayLike) -> bool:
    """This spares the import of `jax.experimental.sparse`."""
    return hasattr(matrix, "n_batch")


def _as_square(matrix: ArrayLike) -> ArrayLike:
    """A matrix that has a shape, once that is known to be square. A sparse one of JAX's is a plain BCOO."""
    if not hasattr(matrix, "shape"):
        matrix = jnp.asarray(matrix) if is_traced(matrix) else np.asarray(matrix)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"an adjacency matrix must be square, not of shape {shape}")
    if not _is_jax_sparse(matrix):
        return matrix
    if hasattr(matrix, "to_bcoo"):
        matrix = matrix.to_bcoo()
    return matrix.update_layout(n_batch=0, n_dense=0)


def _as_sparse(matrix: ArrayLike) -> SparseMatrix:
    """A square matrix as a new CSR array of floats, with its entries distinct and in row-major order."""
    from scipy import sparse

    if _is_jax_sparse(matrix):
        shape = tuple(matrix.shape)
        indices = np.asarray(matrix.indices)
        # BCOO marks its padding by indices that are out of range.
        is_real = (indices < shape[0]).all(axis=1)
        rows, columns = indices[is_real].T
        matrix = sparse.coo_array((np.asarray(matrix.data, float)[is_real], (rows, columns)), shape)
    elif not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    counts = sparse.csr_array(matrix, dtype=float, copy=True)
    counts.sum_duplicates()
    return counts
