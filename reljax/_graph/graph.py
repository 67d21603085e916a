"""The `Graph` pytree, and how it is built and changed.

A graph may be traced, padded or stacked. Host code takes it apart with `labels_of`, `ends_of`, `model_of`
and `terminals_of`. These need one concrete graph. They leave out the edges and nodes that are
masked, wherever those lie, and number the rest from 0. Pure code has `traced.py` for the same.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from reljax._graph.groups import Group, group_probabilities
from reljax._graph.host_data import HostData, is_traced
from reljax._graph.labels import LIVE, NO_LABELS, Labels, node_indices
from reljax._graph.model import FIELDS, checked_field, replaced_labels
from reljax._graph.per_item import PER_EDGE, PER_NODE, taken
from reljax._graph.probabilities import check_shape
from reljax._graph.terminals import Terminals, traced_positions, traced_rank
from reljax._types import AnyArray, ArrayLike, Namespace, NodeLabels, Value

_REPLACEABLE = (*FIELDS, "terminals", "sources", "traffic", "groups", "p_group_fail", "directed")
_NOT_DIRECTED = "two_way is for a directed graph, as here every link is; set directed=True too"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """An immutable multigraph as edge arrays. Build one with `read` or a `from_*` function.

    Edges keep their input order, parallel edges and loops included. After `stack`, every array has a
    leading axis and is padded at its end. A graph of `from_arrays` may have its padding anywhere.

    Attributes
    ----------
    senders, receivers : (num_edges,) int32
        The ends of each edge, as positions in the per-node arrays.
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
    capacity : (num_edges,) float or None
    supply : (num_nodes,) float or None
        For `Flow`, in the unit of `demand`: the most that a link carries, and that a node gives if it is a
        source. Infinity is unlimited.
    """

    senders: AnyArray
    receivers: AnyArray
    edge_mask: AnyArray
    node_mask: AnyArray
    p_fail: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    repair_hours: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    length_km: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    capacity: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    two_way: AnyArray | None = field(default=None, kw_only=True, metadata=PER_EDGE)
    p_node_fail: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    node_repair_hours: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    demand: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    supply: AnyArray | None = field(default=None, kw_only=True, metadata=PER_NODE)
    # (num_nodes,) int32, as terminals.py explains. None if the graph carries no terminals.
    _terminal_rank: AnyArray | None
    # A uint32 scalar: the key to this graph's labels, as labels.py explains.
    _token: AnyArray
    # Bool scalars, for what traced code can neither raise about nor look up in the labels.
    _is_valid: AnyArray = field(default_factory=lambda: np.array(True), kw_only=True)
    _has_groups: AnyArray = field(default_factory=lambda: np.array(False), kw_only=True)
    directed: bool = field(metadata={"static": True})
    # Whether the masks may hold False, so that the shapes do not tell the numbers of nodes and edges.
    _padded: bool = field(default=False, kw_only=True, metadata={"static": True})
    # By token. A stack holds those of all its graphs.
    _labels: HostData[dict[int, Labels]] = field(metadata={"static": True})

    @property
    def num_nodes(self) -> AnyArray:
        """An `int`, or an array if the graph has padding, which does not count."""
        return self.node_mask.sum(-1) if self._padded else self.node_mask.shape[-1]

    @property
    def num_edges(self) -> AnyArray:
        """An `int`, or an array if the graph has padding, which does not count."""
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
        carried = terminals_of(self)
        if carried is None:
            return None
        ids = self.nodes
        return tuple(ids[node] for node in dict.fromkeys(carried.nodes))

    @property
    def sources(self) -> tuple[Hashable, ...] | None:
        """The labels of the nodes that supply the others. `with_sources` asks whether they do."""
        labels = labels_of(self)
        if labels.sources is None:
            return None
        return tuple(labels.ids[node] for node in labels.sources)

    @property
    def traffic(self) -> tuple[tuple[Hashable, Hashable, float], ...] | None:
        """The demands between pairs of nodes, as (label, label, volume)."""
        traffic = labels_of(self).traffic
        if traffic is None:
            return None
        ids = self.nodes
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

        The arrays and `terminals` can also be set under `jit`, and may be traced.

        Parameters
        ----------
        p_fail, repair_hours, length_km, capacity, two_way : scalar or (num_edges,) array
        p_node_fail, node_repair_hours, demand, supply : scalar, (num_nodes,) array or mapping from labels
            A node that a mapping leaves out never fails, has no demand, and has no limit on its supply.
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
        unknown = fields.keys() - _REPLACEABLE
        if unknown:
            raise TypeError(f"a graph has no field {min(unknown)!r} to set; it has {', '.join(_REPLACEABLE)}")
        # The arrays must keep their shapes wherever the same call could be traced.
        is_for_arrays = fields.keys() <= {*FIELDS, "terminals"}
        if is_traced((self, list(fields.values()))) or (is_for_arrays and is_unlabelled(self)):
            return _with_arrays(self, fields)
        labels = labels_of(self)

        if "terminals" not in fields:
            terminals = terminals_of(self)
        elif fields["terminals"] is None:
            terminals = None
        else:
            terminals = terminals_of(self, fields["terminals"])

        labels = replaced_labels(labels, fields, int(self.num_edges))
        if "terminals" in fields and (labels.root_only_feeds or labels.feeds_all):
            labels = replace(labels, root_only_feeds=False, feeds_all=False)
        model = model_of(self) | {name: values for name, values in fields.items() if name in FIELDS}
        directed = fields.get("directed", self.directed)
        return build_graph(ends_of(self), labels, directed=directed, terminals=terminals, **model)

    def __repr__(self) -> str:
        # A tree map may have put anything at all in the arrays' places.
        shape = getattr(self.senders, "shape", None)
        if not shape:
            return "Graph(...)"
        if len(shape) > 1 or is_traced(self):
            return f"Graph(senders of shape {shape}, directed={self.directed})"
        return f"Graph(num_nodes={self.num_nodes}, num_edges={self.num_edges}, directed={self.directed})"


def build_graph(
    ends: np.ndarray,
    labels: Labels,
    *,
    directed: bool,
    terminals: Terminals | None = None,
    **model: ArrayLike,
) -> Graph:
    """A graph from (num_edges, 2) node positions. `model` holds any of `FIELDS`, which are checked here."""
    num_nodes = len(labels.ids)
    num_edges = len(ends)
    if num_nodes == 0:
        raise ValueError("the graph has no nodes; give at least one edge, or list the nodes")
    arrays: dict[str, AnyArray] = {
        name: checked_field(name, values, labels, num_edges)
        for name, values in model.items()
        if values is not None
    }
    if "two_way" in arrays and not directed:
        raise ValueError(_NOT_DIRECTED)

    senders, receivers = ends.T.astype(np.int32, order="C")
    graph = Graph(
        senders=senders,
        receivers=receivers,
        edge_mask=np.ones(num_edges, bool),
        node_mask=np.ones(num_nodes, bool),
        _terminal_rank=None if terminals is None else terminals.as_rank(num_nodes),
        _token=np.array(labels.token, np.uint32),
        _has_groups=np.array(bool(labels.groups)),
        directed=bool(directed),
        _labels=HostData({labels.token: labels}),
        **arrays,
    )
    # Every array is the graph's own copy, so this freezes nothing of the caller's.
    for array in jax.tree.leaves(graph):
        array.flags.writeable = False
    return graph


def _with_arrays(graph: Graph, fields: dict[str, Value]) -> Graph:
    """`Graph.replace`, with the structure left as it is. The graph and the values may be traced."""
    on_host = fields.keys() - {*FIELDS, "terminals"}
    if on_host:
        raise TypeError(
            f"{min(on_host)} is kept on the host; set it before the graph or its values are traced"
        )
    if graph.senders.ndim != 1:
        raise ValueError("replace takes one graph; vmap it over a stack")
    if fields.get("two_way") is not None and not graph.directed:
        raise ValueError(_NOT_DIRECTED)

    changes: dict[str, Value] = {}
    if not is_traced(graph._token) and not is_unlabelled(graph):
        labels = replaced_labels(labels_of(graph), fields, len(graph.senders))
        changes["_token"] = np.array(labels.token, np.uint32)
        changes["_labels"] = HostData({labels.token: labels})
    for name, values in fields.items():
        if name == "terminals":
            changes["_terminal_rank"], is_valid = _rank_of(graph, values)
            changes["_is_valid"] = graph._is_valid & is_valid
        else:
            changes[name] = None if values is None else _array_of(graph, name, values)
    return replace(graph, **changes)


def _array_of(graph: Graph, name: str, values: ArrayLike) -> AnyArray:
    """One of `FIELDS`, with an entry for each edge or node, be it masked or not."""
    item = FIELDS[name].item
    mask = graph.edge_mask if item == "edge" else graph.node_mask
    if not has_traced_structure(graph) and not is_traced(values):
        in_use = checked_field(name, values, labels_of(graph), int(graph.num_edges))
        by_slot = np.zeros(len(mask), in_use.dtype)
        by_slot[np.asarray(mask)] = in_use
        return by_slot
    xp: Namespace = jnp if is_traced(values) else np
    array = jnp.asarray(values) if is_traced(values) else FIELDS[name].check(values, name)
    check_shape(array.shape, {len(mask)}, name, item)
    return xp.broadcast_to(array, mask.shape)


def _rank_of(graph: Graph, terminals: NodeLabels) -> tuple[AnyArray | None, AnyArray]:
    """`Graph._terminal_rank` for a user's terminals, and whether they are all nodes of the graph."""
    if terminals is None:
        return None, True
    if is_traced((graph._token, graph.node_mask, terminals)):
        positions = traced_positions(graph._token, graph._labels.value, terminals)
        return traced_rank(positions, graph.node_mask)
    rank = np.zeros(len(graph.node_mask), np.int32)
    chosen = Terminals(node_indices(labels_of(graph), terminals, "terminal").tolist())
    rank[np.asarray(graph.node_mask)] = chosen.as_rank(int(graph.num_nodes))
    return rank, True


def is_unlabelled(graph: Graph) -> bool:
    """Whether it is one concrete graph of `from_arrays`, whose nodes are known by their positions alone."""
    return not is_traced(graph._token) and np.ndim(graph._token) == 0 and int(graph._token) == NO_LABELS


def has_traced_structure(graph: Graph) -> bool:
    """Whether the host cannot read its links or its terminals. Its probabilities do not count."""
    arrays = (graph.senders, graph.receivers, graph.edge_mask, graph.node_mask, graph.two_way)
    return is_traced((arrays, graph._terminal_rank, graph._token, graph._is_valid))


def require_graph(graph: object) -> None:
    """Raise unless a user's argument is a `Graph`."""
    if not isinstance(graph, Graph):
        raise TypeError(
            f"expected a reljax.Graph, got {type(graph).__name__}; build one with reljax.from_networkx, "
            "from_edges, from_adjacency, from_arrays or read"
        )


def labels_of(graph: Graph) -> Labels:
    """The labels of one concrete graph. Anything else raises, so host code often calls this first."""
    require_graph(graph)
    if has_traced_structure(graph):
        raise TypeError(
            "this step runs on the host and needs a concrete graph, not a traced one; call prepare "
            "outside jit and vmap, and pass the plan in, or prepare 'monte_carlo', 'permutation' or "
            "'subsets', which take traced graphs"
        )
    if np.ndim(graph._token):
        raise ValueError(
            "this step takes one graph, not a stack; prepare each graph, then stack the plans and "
            "vmap evaluate over them"
        )
    if not graph._is_valid:
        raise ValueError("this graph was made under jit from an index or an entry that is out of range")
    token = int(graph._token)
    if token == NO_LABELS:
        masks = {"edge": np.asarray(graph.edge_mask), "node": np.asarray(graph.node_mask)}
        return Labels(tuple(np.flatnonzero(masks["node"]).tolist()), masks=masks)
    # A graph that came out of a compiled function may hold the labels of another call in place of its own.
    labels = graph._labels.value.get(token) or LIVE.get(token)
    if labels is None:
        raise ValueError(
            "this graph came out of a compiled function and its labels are gone; keep a reference to "
            "the graph that went in"
        )
    return labels


def ends_of(graph: Graph) -> np.ndarray:
    """(num_edges, 2) int64: the positions of each edge's tail and head."""
    ends = np.empty((len(graph.senders), 2), np.int64)
    ends[:, 0] = graph.senders
    ends[:, 1] = graph.receivers
    if not graph._padded:
        return ends
    position = np.cumsum(np.asarray(graph.node_mask)) - 1
    return position[ends[np.asarray(graph.edge_mask)]]


def model_of(graph: Graph) -> dict[str, np.ndarray]:
    """Copies of those of `FIELDS` that the graph carries, by name."""
    return taken(graph, edges=np.flatnonzero(graph.edge_mask), nodes=np.flatnonzero(graph.node_mask))


def terminals_of(graph: Graph, given: NodeLabels = None) -> Terminals | None:
    """The terminals that are `given` by label, or else those that the graph carries, if any."""
    labels = labels_of(graph)
    carried = None
    if graph._terminal_rank is not None:
        carried = Terminals.of_rank(np.asarray(graph._terminal_rank)[np.asarray(graph.node_mask)])
    if given is None:
        return carried

    chosen = node_indices(labels, given, "terminal")
    if carried is not None and carried.num_roots > 1:
        # Several roots are one supply, as merged sources would be. So to name one is to name them all.
        roots = carried.nodes[: carried.num_roots]
        is_root = np.isin(chosen, roots)
        if is_root.any():
            return Terminals([*roots, *chosen[~is_root].tolist()], carried.num_roots)
    return Terminals(chosen.tolist())
