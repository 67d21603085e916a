"""The `Graph` pytree."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np

from reljax._graph.groups import Group, group_probabilities
from reljax._graph.host_data import HostData
from reljax._graph.labels import LIVE, Labels
from reljax._graph.model import FIELDS, checked_field, checked_groups, checked_traffic
from reljax._graph.network import Members, Network
from reljax._graph.padding import padded
from reljax._graph.per_item import PER_EDGE, PER_NODE, taken
from reljax._types import AnyArray, ArrayLike, NodeLabels, Value

_REPLACEABLE = (*FIELDS, "terminals", "sources", "traffic", "groups", "p_group_fail", "directed")


class Terminals(NamedTuple):
    """Node positions. The first `num_roots` are roots, of which any one must reach each of the rest.

    One of several roots comes again among the rest if it must be up itself.
    """

    nodes: Sequence[int]
    num_roots: int = 1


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
    directed : bool
    p_fail, repair_hours, length_km : (num_edges,) float or None
        Each link's chance to be down, its mean time to repair, and its length. The last two are NaN where
        they are unknown.
    two_way : (num_edges,) bool or None
        In a directed graph, the links that work both ways. Each is still one part and one row.
    p_node_fail, node_repair_hours, demand : (num_nodes,) float or None
        The same for nodes, and how much each is to be supplied with.
    """

    senders: AnyArray
    receivers: AnyArray
    edge_mask: AnyArray
    node_mask: AnyArray
    p_fail: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    repair_hours: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    length_km: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    two_way: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    p_node_fail: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    node_repair_hours: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    demand: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    # (num_nodes,): 1 for the first terminal, 2 for the second, else 0. Sources that can fail all have 1,
    # or -1 if they must be up themselves.
    _terminal_rank: AnyArray | None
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
        return tuple((ids[u], ids[v]) for u, v in ends_of(self).tolist())

    @property
    def terminals(self) -> tuple[Hashable, ...] | None:
        """The labels of the terminals that the graph carries."""
        ids, carried = self.nodes, terminals_of(self)
        return None if carried is None else tuple(ids[i] for i in dict.fromkeys(carried.nodes))

    @property
    def sources(self) -> tuple[Hashable, ...] | None:
        """The labels of the nodes that supply the others. `with_sources` asks whether they do."""
        labels = labels_of(self)
        return labels.sources and tuple(labels.ids[i] for i in labels.sources)

    @property
    def traffic(self) -> tuple[tuple[Hashable, Hashable, float], ...] | None:
        """The demands between pairs of nodes, as (label, label, volume)."""
        ids, traffic = self.nodes, labels_of(self).traffic
        if traffic is None:
            return None
        rows = zip(traffic.ends.tolist(), traffic.volumes.tolist(), strict=True)
        return tuple((ids[u], ids[v], volume) for (u, v), volume in rows)

    @property
    def groups(self) -> tuple[Group, ...] | None:
        """The shared risk groups, in the order of every per-group array."""
        return labels_of(self).groups or None

    @property
    def p_group_fail(self) -> np.ndarray | None:
        """(groups,): each group's chance to be down."""
        return group_probabilities(self.groups, None) if self.groups else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What `read` decided about the file, a sentence each."""
        return labels_of(self).notes

    def replace(self, **fields: Value) -> "Graph":
        """A checked copy with other values in its failure model. None takes a field away.

        Parameters
        ----------
        p_fail, repair_hours, length_km, two_way : scalar or (num_edges,) array
        p_node_fail, node_repair_hours, demand : scalar, (num_nodes,) array or mapping from labels
            A node that a mapping leaves out never fails, and has no demand.
        terminals, sources : list of labels
        traffic : list of (label, label, volume)
        groups : list of Group
        p_group_fail : scalar, (groups,) array or mapping from names
            A group that a mapping leaves out keeps its own.
        directed : bool

        Returns
        -------
        Graph

        Examples
        --------
        >>> import reljax as rj
        >>> rj.from_edges([("a", "b")]).replace(p_fail=0.01, demand={"b": 5}).demand.tolist()
        [0.0, 5.0]
        """
        if unknown := fields.keys() - _REPLACEABLE:
            raise TypeError(f"a graph has no field {min(unknown)!r} to set; it has {', '.join(_REPLACEABLE)}")
        labels, terminals, about = labels_of(self), terminals_of(self), dict[str, Value]()
        if "terminals" in fields:
            terminals = None if fields["terminals"] is None else terminals_of(self, fields["terminals"])
        if (sources := fields.get("sources")) is not None:
            about["sources"] = tuple(node_indices(labels, sources, "source").tolist())
        if (traffic := fields.get("traffic")) is not None:
            about["traffic"] = checked_traffic(traffic, labels)
        about |= {name: None for name in ("sources", "traffic") if name in fields.keys() - about.keys()}
        if "groups" in fields:
            given = () if fields["groups"] is None else fields["groups"]
            about["groups"] = checked_groups(given, labels, int(self.num_edges))
        if fields.get("p_group_fail") is not None:
            groups = about.get("groups", labels.groups)
            chances = group_probabilities(groups, fields["p_group_fail"]).tolist()
            about["groups"] = tuple(
                replace(group, p_fail=p) for group, p in zip(groups, chances, strict=True)
            )
        elif "p_group_fail" in fields:
            raise ValueError(
                "a group cannot be without a probability; to take the groups away, pass groups=None"
            )
        if "p_fail" in fields and labels.per_year is not None:
            about["per_year"] = None
        if fields.keys() & labels.origins.keys():
            about["origins"] = {name: text for name, text in labels.origins.items() if name not in fields}
        model = model_of(self) | {name: values for name, values in fields.items() if name in FIELDS}
        labels = replace(labels, **about) if about else labels
        directed = fields.get("directed", self.directed)
        return build_graph(ends_of(self), labels, directed=directed, terminals=terminals, **model)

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
    terminals: Terminals | None = None,
    **data: ArrayLike,
) -> Graph:
    """A graph from (num_edges, 2) node positions. `data` are its per-edge and per-node fields."""
    num_nodes, num_edges, rank = len(labels.ids), len(ends), None
    if num_nodes == 0:
        raise ValueError("the graph has no nodes; give at least one edge, or list the nodes")
    if terminals is not None:
        distinct, rank = list(dict.fromkeys(terminals.nodes)), np.zeros(num_nodes, np.int32)
        rank[distinct] = np.maximum(np.arange(len(distinct)) + 2 - terminals.num_roots, 1)
        if (count := terminals.num_roots) > 1:
            rank[np.intersect1d(terminals.nodes[:count], terminals.nodes[count:]).astype(int)] = -1
    data = {name: checked_field(name, x, labels, num_edges) for name, x in data.items() if x is not None}
    if "two_way" in data and not directed:
        raise ValueError("two_way is for a directed graph, as here every link is; set directed=True too")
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


def ends_of(graph: Graph) -> np.ndarray:
    """(num_edges, 2) node positions."""
    ends = np.empty((int(graph.num_edges), 2), np.int64)
    ends[:, 0], ends[:, 1] = np.asarray(graph.senders)[: len(ends)], np.asarray(graph.receivers)[: len(ends)]
    return ends


def model_of(graph: Graph) -> dict[str, np.ndarray]:
    """The per-edge and per-node fields that one graph carries, without padding."""
    return taken(graph, edges=np.arange(int(graph.num_edges)), nodes=np.arange(int(graph.num_nodes)))


def terminals_of(graph: Graph, given: NodeLabels = None) -> Terminals | None:
    """Those `given` by label, else those it carries. To name one of several roots is to name them all."""
    labels = labels_of(graph)
    rank = np.zeros(0) if graph._terminal_rank is None else np.asarray(graph._terminal_rank)
    roots = np.flatnonzero(abs(rank) == 1)
    if given is None:
        rest = np.flatnonzero((rank > 1) | (rank < 0))
        listed = np.append(roots, rest[np.argsort(rank[rest])]).tolist()
        return Terminals(listed, len(roots)) if len(rank) else None
    chosen = node_indices(labels, given, "terminal")
    if len(roots) > 1 and (is_root := np.isin(chosen, roots)).any():
        return Terminals(np.append(roots, chosen[~is_root]).tolist(), len(roots))
    return Terminals(chosen.tolist())


def network_of(graph: Graph, terminals: NodeLabels = None) -> Network:
    """The host view of one graph. `terminals` are labels; None means those it carries, else all nodes."""
    labels, named, ends = labels_of(graph), terminals_of(graph, terminals), ends_of(graph)
    chosen, others = np.arange(int(graph.num_nodes)) if named is None else np.array(named.nodes), None
    if named is not None and named.num_roots > 1:
        chosen, others = np.delete(chosen, slice(1, named.num_roots)), chosen[1 : named.num_roots]
    two_way = None if graph.two_way is None else np.asarray(graph.two_way)[: len(ends)]
    two_way = two_way if two_way is not None and two_way.any() else None
    groups = tuple(
        Members(each.links, tuple(map(labels.index, each.nodes)), each.p_fail) for each in labels.groups
    )
    return Network(
        int(graph.num_nodes), ends, chosen, graph.directed, labels.describe, two_way, others, groups
    )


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


def structure_of(graph: Graph) -> Graph:
    """Without the numbers that it carries, for compiled code that needs none and so serves more graphs."""
    unneeded: dict[str, Value] = dict.fromkeys(FIELDS.keys() - {"two_way"})
    return replace(graph, **unneeded)


def padded_graph(network: Network, nodes: int, edges: int) -> Graph:
    """A network as an unlabelled graph with room for that many nodes and edges."""
    senders, receivers = padded(network.ends, edges).T
    masks = np.arange(edges) < network.num_edges, np.arange(nodes) < network.num_nodes
    rank = None if network.all_terminal else np.zeros(nodes, np.int32)
    if rank is not None:
        rank[network.terminals] = np.arange(1, len(network.terminals) + 1)
    return Graph(senders, receivers, *masks, rank, np.uint32(0), network.directed, HostData({}), _padded=True)
