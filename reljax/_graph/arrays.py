"""A `Graph` from arrays that may be traced.

Traced arrays have fixed shapes. So such a graph has a fixed number of *slots* for edges and for nodes, and
its masks say which are in use. Traced code cannot raise either. So a bad entry is replaced by a harmless one,
and the graph is marked as not valid, which makes every result NaN.
"""

import operator
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.graph import Graph
from reljax._graph.host_data import HostData, is_traced
from reljax._graph.labels import NO_LABELS
from reljax._graph.network import Network
from reljax._graph.padding import padded
from reljax._graph.terminals import Terminals
from reljax._types import AnyArray, ArrayLike, Namespace, PyTree, SparseMatrix


def from_arrays(
    senders: ArrayLike,
    receivers: ArrayLike,
    num_nodes: int,
    *,
    edge_mask: ArrayLike = None,
    node_mask: ArrayLike = None,
    directed: bool = False,
) -> Graph:
    """Build a graph on nodes 0..num_nodes-1 from arrays, which may be traced.

    The graph keeps the arrays' order and lengths, so a per-edge or per-node vector has entries for what is
    masked too. They are ignored. A traced index that is out of range cannot raise, and makes results NaN.

    Parameters
    ----------
    senders, receivers : (num_edges,) integer arrays
        The ends of each edge. Unless `directed`, list a link once, and not in both directions.
    num_nodes : int
        With the masked ones. It is a shape, and so cannot be traced.
    edge_mask : (num_edges,) bool array, optional
        False for an edge that is not there, whose ends may be any integers.
    node_mask : (num_nodes,) bool array, optional
        False for a node that is not there. Nor are its edges.
    directed : bool

    Returns
    -------
    Graph

    Raises
    ------
    TypeError
        If the ends are not integers, `num_nodes` is traced, or a mask is differentiated.
    ValueError
        If the shapes disagree, or a concrete index is out of range.

    Examples
    --------
    >>> import jax, jax.numpy as jnp, reljax as rj
    >>> @jax.jit
    ... def unreliability(edge_mask):
    ...     graph = rj.from_arrays(jnp.array([0, 1, 2]), jnp.array([1, 2, 0]), 3, edge_mask=edge_mask)
    ...     return rj.evaluate(rj.prepare(graph, "subsets"), 0.1).unreliability
    >>> round(float(unreliability(jnp.array([True, True, False]))), 3)
    0.19
    """
    num_nodes = _node_count(num_nodes)
    xp: Namespace = jnp if is_traced((senders, receivers, edge_mask, node_mask)) else np
    senders, is_sender_inside = _indices(senders, "senders", num_nodes, xp)
    receivers, is_receiver_inside = _indices(receivers, "receivers", num_nodes, xp)
    if senders.shape != receivers.shape:
        raise ValueError(f"senders has {len(senders)} entries, but receivers has {len(receivers)}")
    edges_in_use, is_edge_mask = _mask(edge_mask, "edge_mask", len(senders), xp)
    nodes_in_use, is_node_mask = _mask(node_mask, "node_mask", num_nodes, xp)

    is_stray = edges_in_use & ~(is_sender_inside & is_receiver_inside)
    if xp is np and is_stray.any():
        raise ValueError(
            f"edge {np.argmax(is_stray)} has an end outside the nodes 0 to {num_nodes - 1}; raise num_nodes, "
            "or leave the edge out with edge_mask"
        )
    if xp is np and not nodes_in_use.any():
        raise ValueError("the graph has no nodes, as node_mask is False everywhere")
    return Graph(
        senders=senders,
        receivers=receivers,
        edge_mask=edges_in_use & nodes_in_use[senders] & nodes_in_use[receivers],
        node_mask=nodes_in_use,
        _terminal_rank=None,
        _token=np.array(NO_LABELS, np.uint32),
        _is_valid=xp.asarray(~is_stray.any() & nodes_in_use.any() & is_edge_mask & is_node_mask),
        directed=bool(directed),
        _padded=edge_mask is not None or node_mask is not None,
        _labels=HostData({}),
    )


def _node_count(num_nodes: ArrayLike) -> int:
    if is_traced(num_nodes):
        raise TypeError("num_nodes is a shape, and cannot be traced; give the largest, and a node_mask")
    try:
        count = operator.index(num_nodes)
    except TypeError:
        raise TypeError(f"num_nodes must be an integer, not {num_nodes!r:.60}") from None
    if count < 1:
        raise ValueError(f"the graph has no nodes, as num_nodes is {count}")
    return count


def _indices(values: ArrayLike, name: str, num_nodes: int, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """(num_edges,) int32 with 0 for an index that is out of range, and the mask of those that are not."""
    # Concrete values are judged on the host, before a cast to 32 bits could wrap one into range.
    own: Namespace = jnp if is_traced(values) else np
    array = own.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}, but must be (num_edges,); vmap over further axes")
    if array.size and not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"{name} holds {array.dtype}, but must hold the nodes' positions as integers")
    # A narrow type may not hold `num_nodes` itself.
    array = array.astype(np.int32) if array.dtype.itemsize < 4 else array
    is_inside = (array >= 0) & (array < num_nodes)
    return xp.asarray(own.where(is_inside, array, 0).astype(np.int32)), xp.asarray(is_inside)


def _mask(values: ArrayLike, name: str, length: int, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """(length,) bool, and whether every value was 0 or 1."""
    if values is None:
        return xp.ones(length, bool), True
    array = _without_derivative(jnp.asarray(values)) if is_traced(values) else np.asarray(values)
    if array.shape != (length,):
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {(length,)}")
    mask = array.astype(bool)
    is_mask = (mask.astype(array.dtype) == array).all()
    if not is_traced(values) and not is_mask:
        raise ValueError(f"{name} must hold True or False; for a link that may be there, use p_fail")
    return xp.asarray(mask), is_mask


@jax.custom_jvp
def _without_derivative(values: Array) -> Array:
    """`values`, which say what is in a graph. To differentiate in them raises, where JAX would give 0."""
    return values


@_without_derivative.defjvp
def _refuse_derivative(primals: PyTree, tangents: PyTree) -> PyTree:
    raise TypeError(
        "a graph has no derivative in which links it has. To learn them, take a complete graph and evaluate "
        "it with soft links: p_fail = 1 - matrix[graph.senders, graph.receivers], which is 1 where there is "
        "no link. To hold them fixed, pass matrix != 0"
    )


def from_traced_dense(matrix: Array, directed: bool) -> Graph:
    """`from_adjacency` of a square matrix of zeros and ones, with a slot for each possible edge."""
    num_nodes = len(matrix)
    matrix = _without_derivative(matrix)
    can_be_edge = np.ones(matrix.shape, bool)
    rows, columns = np.nonzero(can_be_edge if directed else np.triu(can_be_edge))
    graph = from_arrays(rows, columns, num_nodes, edge_mask=matrix[rows, columns], directed=directed)
    return graph if directed else _valid_only_if((matrix == matrix.T).all(), graph)


def from_traced_sparse(matrix: SparseMatrix, directed: bool) -> Graph:
    """`from_adjacency` of a square BCOO matrix of zeros and ones, with a slot for each stored entry."""
    num_nodes = matrix.shape[0]
    rows, columns = jnp.asarray(matrix.indices).astype(jnp.int32).T
    # BCOO marks its padding by indices that are past the end.
    is_padding = (rows >= num_nodes) | (columns >= num_nodes)
    entries = jnp.where(is_padding, jnp.zeros_like(matrix.data), matrix.data)
    graph = from_arrays(rows, columns, num_nodes, edge_mask=entries, directed=directed)
    if directed:
        return graph

    def in_order(first: Array, second: Array) -> Array:
        pairs = [jnp.where(graph.edge_mask, ends, num_nodes) for ends in (first, second)]
        return jnp.stack(jax.lax.sort(pairs, num_keys=2))

    # An edge shows on both sides of the diagonal, and is to be made once.
    is_symmetric = (in_order(rows, columns) == in_order(columns, rows)).all()
    return _valid_only_if(is_symmetric, replace(graph, edge_mask=graph.edge_mask & (rows <= columns)))


def _valid_only_if(condition: Array, graph: Graph) -> Graph:
    return replace(graph, _is_valid=graph._is_valid & condition)


def padded_graph(network: Network, nodes: int, edges: int) -> Graph:
    """A plain network as a graph without labels, with room for that many nodes and edges."""
    senders, receivers = padded(network.ends, edges).T
    rank = None
    if not network.all_terminal:
        rank = Terminals(network.terminals.tolist()).as_rank(nodes)
    return Graph(
        senders=senders,
        receivers=receivers,
        edge_mask=np.arange(edges) < network.num_edges,
        node_mask=np.arange(nodes) < network.num_nodes,
        _terminal_rank=rank,
        _token=np.uint32(NO_LABELS),
        directed=network.directed,
        _padded=True,
        _labels=HostData({}),
    )
