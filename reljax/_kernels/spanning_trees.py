"""Spanning trees: their number, and uniform samples of them.

By Kirchhoff's matrix-tree theorem, the number is a determinant of the graph's Laplacian. `elimination.py`
finds its log in JAX, and `_structure/spanning_trees.py` finds it on the host. `wilson.py` draws the samples.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph, has_traced_structure, require_graph
from reljax._graph.host_data import is_traced
from reljax._graph.probabilities import check_shape
from reljax._graph.traced import order_of, padding_last
from reljax._graph.views import network_of, spanning, structure_of
from reljax._kernels.breadth_first import arcs_by_tail
from reljax._kernels.connectivity import is_connected
from reljax._kernels.elimination import log_determinant
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.inputs import float_dtype, sample_count
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.threefry import require_key
from reljax._kernels.wilson import wilson
from reljax._structure.spanning_trees import exact_count, sparse_log_count
from reljax._types import ArrayLike, DType, Key

DENSE_NODES = 2000  # past this many, a sparse elimination on the host is used where it can be


def require_one_undirected(graph: Graph, name: str) -> None:
    """Refuse a directed graph or a stack, on behalf of the function `name`."""
    require_graph(graph)
    if graph.directed:
        raise ValueError(f"{name} needs an undirected graph; build it with directed=False")
    if graph.senders.ndim != 1:
        raise ValueError(f"{name} takes one graph; vmap it over a stack")


def log_spanning_trees(graph: Graph, weights: ArrayLike = None) -> Array:
    """The log of the number of spanning trees, or of the sum of their weight products; -inf if there is none.

    Pure: the graph and the weights may be traced, and the gradient in a weight is that edge's effective
    resistance. Both keep their digits however far the weights differ. It is a dense elimination, except that
    concrete input on over 2000 nodes, or beyond the range of the dtype, is eliminated sparsely on the host.

    Parameters
    ----------
    graph : Graph
    weights : float or (num_edges,) array, optional
        Non-negative. Otherwise it raises, or gives NaN if they are traced.

    Returns
    -------
    float array

    Raises
    ------
    ValueError
        If the graph is directed or a stack, or a concrete weight is negative.

    References
    ----------
    Kirchhoff's matrix-tree theorem.

    Examples
    --------
    >>> import jax.numpy as jnp, reljax as rj
    >>> round(float(jnp.exp(rj.log_spanning_trees(rj.from_edges([(0, 1), (1, 2), (2, 0)])))))
    3
    """
    require_one_undirected(graph, "log_spanning_trees")
    dtype = float_dtype(weights)
    num_edges = len(graph.senders)
    if weights is None:
        weights = 1.0
    weights = jnp.asarray(weights, dtype) if is_traced(weights) else np.asarray(weights, float)
    check_shape(weights.shape, {num_edges}, "weights", "edge")

    # Only concrete weights can be checked, and only with a concrete graph can they go to the host.
    if not is_traced(weights):
        if not ((weights >= 0) & np.isfinite(weights)).all():
            raise ValueError("weights must be finite and non-negative")
        fits = _fits(weights, dtype)
        if has_traced_structure(graph):
            if not fits:
                raise ValueError(
                    f"weights pass the range of {np.dtype(dtype)}; scale them, or turn on jax_enable_x64"
                )
        elif len(graph.node_mask) > DENSE_NODES or not fits:
            network = network_of(graph)
            real_weights = np.broadcast_to(weights, num_edges)[np.asarray(graph.edge_mask)]
            return jnp.asarray(sparse_log_count(network.num_nodes, network.ends, real_weights), dtype)
    return dense_log_count(structure_of(graph), jnp.broadcast_to(jnp.asarray(weights, dtype), num_edges))


def _fits(weights: np.ndarray, dtype: DType) -> bool:
    """Whether the weights lie far enough inside the range of `dtype` to keep all their digits."""
    info = np.finfo(dtype)
    is_in_range = (weights > info.tiny / info.eps) & (weights < info.max * info.eps)
    return bool(((weights == 0) | is_in_range).all())


@isolated_jit
def dense_log_count(graph: Graph, weights: Array) -> Array:
    """`log_spanning_trees` in pure JAX, for (edges,) weights. A negative one gives NaN."""
    num_nodes = len(graph.node_mask)
    u, v = graph.senders, graph.receivers
    is_valid = jnp.all((weights >= 0) | ~graph.edge_mask) & graph._is_valid
    weights = jnp.where(graph.edge_mask & (u != v), weights, 0)
    # The elimination would count the spanning forests of a graph that is in pieces, so that is checked apart.
    has_tree = is_connected(spanning(graph), weights > 0)
    weights = jnp.where(has_tree, weights, 0)
    matrix = jnp.zeros((num_nodes, num_nodes), weights.dtype).at[u, v].add(weights).at[v, u].add(weights)
    log_count = jnp.where(has_tree, log_determinant(matrix), -jnp.inf)
    # NaN comes in as a factor, so that it reaches the gradient too.
    return log_count * jnp.where(is_valid, 1, jnp.nan).astype(weights.dtype)


def count_spanning_trees(graph: Graph) -> int:
    """The exact number of spanning trees, on the host.

    Returns
    -------
    int

    Raises
    ------
    ValueError
        If the graph is directed, or is a stack.

    References
    ----------
    Kirchhoff's matrix-tree theorem.

    Examples
    --------
    >>> import networkx as nx, reljax as rj
    >>> rj.count_spanning_trees(rj.from_networkx(nx.petersen_graph()))
    2000
    """
    require_one_undirected(graph, "count_spanning_trees")
    network = network_of(graph)
    return exact_count(network.num_nodes, network.ends)


def random_spanning_trees(graph: Graph, *, key: Key, num_samples: int = 1) -> Array:
    """Independent and exactly uniform spanning trees. Pure: the graph may be traced.

    Returns
    -------
    (num_samples, num_edges) bool array
        The edges of each tree. If the graph is disconnected, they are all False.

    Raises
    ------
    ValueError
        If the graph is directed, or is a stack.

    References
    ----------
    Wilson, Generating random spanning trees more quickly than the cover time, STOC 1996.

    Examples
    --------
    >>> import jax, reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> int(rj.random_spanning_trees(triangle, key=jax.random.key(0)).sum())
    2
    """
    require_one_undirected(graph, "random_spanning_trees")
    seed = require_key(key, "random_spanning_trees")
    return _tree_masks(graph, seed, sample_count(num_samples), forms_for(is_traced((graph, seed))))


@partial(isolated_jit, static_argnums=(2, 3))
def _tree_masks(graph: Graph, seed: Array, count: int, forms: tuple[bool, ...]) -> Array:
    """(count, edges) masks of uniform trees."""
    num_edges = len(graph.senders)
    if not num_edges:
        return jnp.zeros((count, 0), bool)
    slot_of_edge = order_of(graph.edge_mask)
    graph = padding_last(graph)
    arcs = arcs_by_tail(graph)
    # In a disconnected graph a walk would never end, so it is given no nodes to walk from.
    num_nodes = is_connected(spanning(graph), graph.edge_mask) * graph.node_mask.sum(dtype=jnp.int32)
    samples = jnp.arange(count, dtype=jnp.int32)
    chunk = jnp.int32(0)
    pointers = by_platform(
        lambda is_wide: wilson(arcs, num_nodes, seed, samples, chunk, is_wide=is_wide), forms
    )
    # A node without a pointer writes past the last edge.
    edges = jnp.where(pointers >= 0, slot_of_edge[arcs.edges[pointers]], num_edges)
    return jnp.zeros((count, num_edges), bool).at[jnp.arange(count)[:, None], edges].set(True, mode="drop")
