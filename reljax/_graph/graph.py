"""The `Graph` pytree."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from reljax._graph.host_data import HostData
from reljax._graph.labels import LIVE, Labels
from reljax._graph.network import Network
from reljax._graph.padding import padded
from reljax._graph.per_item import PER_EDGE
from reljax._graph.probabilities import checked
from reljax._types import AnyArray, ArrayLike, NodeLabels


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """An immutable multigraph as edge arrays. Build one with `read` or a `from_*` function.

    Edges keep their input order, parallel edges and loops included. After `stack`, every array has a
    leading axis and is padded at its end.

    Attributes
    ----------
    senders, receivers : (num_edges,) int32
        The ends of each edge, as positions in `nodes`.
    edge_mask : (num_edges,) bool
    node_mask : (num_nodes,) bool
        False on padding.
    p_fail : (num_edges,) float or None
        The failure probabilities that the graph carries.
    directed : bool
    """

    senders: AnyArray
    receivers: AnyArray
    edge_mask: AnyArray
    node_mask: AnyArray
    p_fail: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    _terminal_rank: AnyArray | None  # (num_nodes,): 1 for the first terminal, 2 for the second, else 0
    _token: AnyArray
    directed: bool = field(metadata={"static": True})
    _padded: bool = field(default=False, kw_only=True, metadata={"static": True})
    _labels: HostData[dict[int, Labels]] = field(metadata={"static": True})

    @property
    def num_nodes(self) -> AnyArray:
        """An `int`, or an array for stacked graphs."""
        return self.node_mask.sum(-1) if self._padded else self.node_mask.shape[-1]

    @property
    def num_edges(self) -> AnyArray:
        """An `int`, or an array for stacked graphs."""
        return self.edge_mask.sum(-1) if self._padded else self.edge_mask.shape[-1]

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The node labels, in the order of every per-node array."""
        return labels_of(self).ids

    @property
    def edges(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The labels of each edge's ends, in the order of every per-edge array."""
        ids = self.nodes
        return tuple((ids[u], ids[v]) for u, v in network_of(self).ends.tolist())

    @property
    def terminals(self) -> tuple[Hashable, ...] | None:
        """The labels of the terminals that the graph carries."""
        if self._terminal_rank is None:
            return None
        ids = self.nodes
        return tuple(ids[i] for i in network_of(self).terminals)

    @property
    def notes(self) -> tuple[str, ...]:
        """What `read` decided about the file, a sentence each."""
        return labels_of(self).notes

    def __repr__(self) -> str:
        shape = getattr(self.senders, "shape", None)
        if not shape:
            return "Graph(...)"
        if len(shape) > 1 or isinstance(self.senders, jax.core.Tracer):
            return f"Graph(senders of shape {shape}, directed={self.directed})"
        return f"Graph(num_nodes={self.num_nodes}, num_edges={self.num_edges}, directed={self.directed})"


def build_graph(
    ends: np.ndarray,
    labels: Labels,
    *,
    directed: bool,
    terminals: Sequence[int] | None = None,
    **data: ArrayLike,
) -> Graph:
    """A graph from (num_edges, 2) node positions. `data` are its per-edge and per-node fields."""
    num_nodes, num_edges, rank = len(labels.ids), len(ends), None
    if num_nodes == 0:
        raise ValueError("the graph has no nodes; give at least one edge, or list the nodes")
    if terminals is not None:
        distinct, rank = list(dict.fromkeys(terminals)), np.zeros(num_nodes, np.int32)
        rank[distinct] = np.arange(1, len(distinct) + 1)
    if data.get("p_fail") is not None:
        data["p_fail"] = checked(data["p_fail"], num_edges, "p_fail", "edge")
    (senders, receivers), token = ends.T.astype(np.int32, "C"), np.array(labels.token, np.uint32)
    masks, known = (np.ones(num_edges, bool), np.ones(num_nodes, bool)), HostData({labels.token: labels})
    graph = Graph(senders, receivers, *masks, rank, token, bool(directed), known, **data)
    for array in jax.tree.leaves(graph):
        array.flags.writeable = False
    return graph


def require_graph(graph: object) -> None:
    if not isinstance(graph, Graph):
        raise TypeError(
            f"expected a reljax.Graph, got {type(graph).__name__}; build one with reljax.from_networkx, "
            "from_edges, from_adjacency or read"
        )


def labels_of(graph: Graph) -> Labels:
    """The labels of one concrete graph."""
    require_graph(graph)
    if isinstance(graph._token, jax.core.Tracer):
        raise TypeError(
            "this step runs on the host and needs a concrete graph, not a traced one; call prepare "
            "outside jit and vmap, and pass the plan in"
        )
    if np.ndim(graph._token):
        raise ValueError(
            "this step takes one graph, not a stack; prepare each graph, then stack the plans and "
            "vmap evaluate over them"
        )
    token = int(graph._token)
    labels = graph._labels.value.get(token) or LIVE.get(token)
    if labels is None:
        raise ValueError(
            "this graph came out of a compiled function and its labels are gone; keep a reference to "
            "the graph that went in"
        )
    return labels


def network_of(graph: Graph, terminals: NodeLabels = None) -> Network:
    """The host view of one graph. `terminals` are labels; None means those it carries, else all nodes."""
    labels = labels_of(graph)
    num_nodes, num_edges = int(graph.num_nodes), int(graph.num_edges)
    ends = np.empty((num_edges, 2), np.int64)
    ends[:, 0], ends[:, 1] = np.asarray(graph.senders)[:num_edges], np.asarray(graph.receivers)[:num_edges]
    if terminals is not None:
        chosen = node_indices(labels, terminals, "terminal")
    elif graph._terminal_rank is not None:
        rank = np.asarray(graph._terminal_rank)
        chosen = np.flatnonzero(rank)
        chosen = chosen[np.argsort(rank[chosen])]
    else:
        chosen = np.arange(num_nodes)
    return Network(num_nodes, ends, chosen, graph.directed, labels.describe)


def node_indices(labels: Labels, nodes: NodeLabels, role: str) -> np.ndarray:
    """Positions of the distinct nodes in a collection of labels, in order."""
    if isinstance(nodes, str | bytes) or not np.iterable(nodes):
        raise TypeError(f"{role}s must be a list of node labels, such as [{nodes!r}]")
    if isinstance(nodes, np.ndarray | jax.Array):
        nodes = nodes.tolist()
    found = list(dict.fromkeys(labels.index(node, role) for node in nodes))
    if not found:
        raise ValueError(f"the list of {role}s is empty; name at least one node, or pass None")
    return np.array(found)


def spanning(graph: Graph) -> Graph:
    """The graph with every node a terminal."""
    return replace(graph, _terminal_rank=None)


def padded_graph(network: Network, nodes: int, edges: int) -> Graph:
    """A network as an unlabelled graph with room for that many nodes and edges."""
    senders, receivers = padded(network.ends, edges).T
    masks = np.arange(edges) < network.num_edges, np.arange(nodes) < network.num_nodes
    rank = None if network.all_terminal else np.zeros(nodes, np.int32)
    if rank is not None:
        rank[network.terminals] = np.arange(1, len(network.terminals) + 1)
    return Graph(senders, receivers, *masks, rank, np.uint32(0), network.directed, HostData({}), _padded=True)
