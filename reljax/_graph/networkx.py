"""To NetworkX and back, with the whole failure model.

Each of `FIELDS` is an attribute of the same name on the edges or the nodes. Terminals, sources, traffic and
the groups' probabilities are attributes of the graph, and each member of a group names it.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.groups import Group
from reljax._graph.labels import Labels, node_indices, shortened
from reljax._graph.model import FIELDS, checked_field, checked_sources, checked_traffic
from reljax._graph.terminals import Terminals
from reljax._types import NxGraph, Value

Attributes: TypeAlias = dict[str, Value]  # of one edge, one node or the whole graph
ByItem: TypeAlias = dict[str, list[Attributes]]  # under "edge" those of each edge, and likewise "node"

# Two attributes of the graph that `to_networkx` writes for `from_networkx`. The first says that the edges'
# `p_fail` is to be read. The second comes with several roots, and `terminals` then follows `Terminals.nodes`.
_CARRIES_P_FAIL = "carries_p_fail"
# What `with_sources` has done, where that matters to a flow.
_FEEDS_ALL = "feeds_all"
_POOLS_SUPPLIES = "pools_supplies"
NUM_ROOTS = "num_roots"
# The attributes in which an edge or a node may name its groups. The first is the one that is written.
_GROUP_KEYS = ("risk_group", "srlg", "duct")


def from_networkx(graph: NxGraph, *, p_fail: str | None = None) -> Graph:
    """Convert any of the four NetworkX graph classes, keeping its node and edge order.

    Parameters
    ----------
    graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
        Attributes that are named as fields of `Graph` are carried: `length_km`, `repair_hours`, `capacity`
        and `two_way` of edges; `p_node_fail`, `node_repair_hours`, `demand` and `supply` of nodes;
        `terminals`, `sources` and `traffic` of the graph. One whose values do not fit the field is left out,
        with a note. `name` and `pos` are kept for tables and plots. An edge or a node names its groups in
        `risk_group`, `srlg` or `duct`, and the graph's `groups` maps each name to its `p_fail`, or to a dict
        with that and `repair_hours`.
    p_fail : str, optional
        The edge attribute that holds failure probabilities. By default the one that `to_networkx` wrote.

    Returns
    -------
    Graph

    Raises
    ------
    TypeError
        If it is no NetworkX graph.
    ValueError
        If an edge lacks the attribute that `p_fail` names.

    Examples
    --------
    >>> import networkx as nx, reljax as rj
    >>> rj.from_networkx(nx.petersen_graph())
    Graph(num_nodes=10, num_edges=15, directed=False)
    """
    if not hasattr(graph, "is_multigraph"):
        raise TypeError(f"expected a NetworkX graph, got {type(graph).__name__}; for pairs use from_edges")
    position = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([position[end] for u, v, _ in edges for end in (u, v)], np.int64).reshape(-1, 2)
    attributes = {
        "edge": [data for _, _, data in edges],
        "node": [data for _, data in graph.nodes(data=True)],
    }
    model = {} if p_fail is None else {"p_fail": _named_probabilities(edges, p_fail)}
    labels = Labels(
        tuple(position), edge_names=_names(attributes["edge"]), **node_details(attributes["node"])
    )

    notes: list[str] = []
    ignored = set()
    if p_fail or not graph.graph.get(_CARRIES_P_FAIL):
        ignored.add("p_fail")
    if not graph.is_directed():
        ignored.add("two_way")
    faults: dict[str, str] = {}
    model |= _read_fields(attributes, labels, ignored, notes, faults)
    sources_and_traffic = _read_sources_and_traffic(graph.graph, labels, notes)
    terminals = _read_terminals(graph.graph, labels)
    groups = _read_groups(graph.graph.get("groups"), attributes, labels.ids, notes)

    if graph.graph.get(_POOLS_SUPPLIES):
        faults["supply"] = "The supplies of merged sources were pooled; convert the graph before with_sources"
    labels = replace(labels, feeds_all=bool(graph.graph.get(_FEEDS_ALL)))
    labels = replace(labels, notes=tuple(notes), faults=faults, groups=groups, **sources_and_traffic)
    return build_graph(ends, labels, directed=graph.is_directed(), terminals=terminals, **model)


def _named_probabilities(edges: Sequence[tuple[Hashable, Hashable, Attributes]], name: str) -> Value:
    """Each edge's value of the attribute that the user named as `p_fail`."""
    if not isinstance(name, str):
        raise TypeError("p_fail here names an edge attribute; pass numbers to solve or evaluate")
    for u, v, data in edges:
        if name not in data:
            raise ValueError(f"edge ({u!r}, {v!r}) has no attribute {name!r}; set it on every edge")
    return [data[name] for _, _, data in edges]


def _left_out(name: str, error: Exception) -> str:
    """The note for an attribute that does not fit its field.

    That is no error, because the name may mean something else. The `demand` of a flow problem is negative at
    a source, for one.
    """
    return f"The attribute {name!r} was left out: {error}."


def _read_fields(
    attributes: ByItem, labels: Labels, ignored: set[str], notes: list[str], faults: dict[str, str]
) -> dict[str, np.ndarray]:
    """Those of `FIELDS` that some edge or node has, but the `ignored`. It adds to `notes` and `faults`."""
    present = {item: {name for data in listed for name in data} for item, listed in attributes.items()}
    model = {}
    for name, field in FIELDS.items():
        if name in ignored or name not in present[field.item]:
            continue
        values = [data.get(name, field.unstated) for data in attributes[field.item]]
        try:
            model[name] = checked_field(name, values, labels, len(attributes["edge"]))
        except (TypeError, ValueError) as error:
            notes.append(_left_out(name, error))
            # A flow must not take a limit that could not be read for no limit.
            if field.unstated == np.inf:
                faults[name] = notes[-1]
    return model


def _read_sources_and_traffic(of_graph: Attributes, labels: Labels, notes: list[str]) -> dict[str, Value]:
    """Whichever of these two fields of `Labels` the graph has. It may add to `notes`."""
    found: dict[str, Value] = {}
    for name, check in (("sources", checked_sources), ("traffic", checked_traffic)):
        if of_graph.get(name) is None:
            continue
        try:
            found[name] = check(of_graph[name], labels)
        except (TypeError, ValueError) as error:
            notes.append(_left_out(name, error))
    return found


def _read_terminals(of_graph: Attributes, labels: Labels) -> Terminals | None:
    listed = of_graph.get("terminals")
    if listed is None:
        return None
    if NUM_ROOTS in of_graph:
        # A root that is listed twice must be up itself, so repeats are kept.
        return Terminals([labels.index(label) for label in listed], of_graph[NUM_ROOTS])
    return Terminals(node_indices(labels, listed, "terminal").tolist())


def _read_groups(
    stated: Value, attributes: ByItem, ids: Sequence[Hashable], notes: list[str]
) -> tuple[Group, ...]:
    """The groups to which `stated`, the graph's attribute, gives a probability. It may add to `notes`."""
    members = _group_members(attributes, ids)
    # If no edge or node names a group, an attribute called "groups" is about something else.
    if not members or not isinstance(stated, Mapping):
        stated = {}
    without_probability = [repr(name) for name in members if name not in stated]
    if without_probability:
        notes.append(
            f"{len(without_probability):,} shared risk group(s) have no probability in the graph's attribute "
            f"'groups', and were left out: {shortened(without_probability, 5)}."
        )

    groups = []
    for name, entry in stated.items():
        arguments = dict(entry) if isinstance(entry, Mapping) else {"p_fail": entry}
        arguments |= members.get(name, {})
        groups.append(Group(name, **arguments))
    return tuple(groups)


def _group_members(attributes: ByItem, ids: Sequence[Hashable]) -> dict[Value, dict[str, list[Value]]]:
    """For each group that an edge or a node names, its "links" by position and its "nodes" by id."""
    members: dict[Value, dict[str, list[Value]]] = {}

    def collect(kind: str, candidates: Sequence[Value], listed: list[Attributes]) -> None:
        for key in _GROUP_KEYS:
            for member, data in zip(candidates, listed, strict=True):
                if key in data:
                    for name in _group_names(data[key]):
                        members.setdefault(name, {}).setdefault(kind, []).append(member)

    collect("links", range(len(attributes["edge"])), attributes["edge"])
    collect("nodes", ids, attributes["node"])
    return members


def _group_names(value: Value) -> list[Hashable]:
    """The names in an attribute that holds one or several. A blank or a NaN, as in a table, is no name."""
    names = value if isinstance(value, list | tuple | set | np.ndarray) else [value]
    return [name for name in names if isinstance(name, Hashable) and name != "" and _is_known(name)]


def _is_known(value: Value) -> bool:
    """Whether it is neither None nor NaN, which alone differs from itself."""
    return value is not None and value == value


def _names(attributes: Sequence[Attributes]) -> tuple[str | None, ...] | None:
    """Each item's `name` as text, or None if no item has one."""
    names = tuple(None if data.get("name") is None else str(data["name"]) for data in attributes)
    return names if any(name is not None for name in names) else None


def node_details(attributes: Sequence[Attributes]) -> dict[str, Value]:
    """The `names` and `positions` of `Labels`, from each node's `name` and `pos`."""
    details: dict[str, Value] = {"names": _names(attributes)}
    if any("pos" in data for data in attributes):
        details["positions"] = np.array([_point(data.get("pos")) for data in attributes])
    return details


def _point(value: Value) -> tuple[float, float]:
    """Two coordinates. Anything else is an unknown place and no error, as a graph needs no coordinates."""
    if isinstance(value, str):  # "12" would unpack as a pair
        return np.nan, np.nan
    try:
        x, y = value
        return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        return np.nan, np.nan


def to_networkx(graph: Graph) -> NxGraph:
    """A `networkx.MultiGraph` or `MultiDiGraph`, with every field that the graph carries as an attribute.

    Unknown values are left out. `name` and `pos` are there where they are known.

    Returns
    -------
    networkx.MultiGraph or networkx.MultiDiGraph

    Examples
    --------
    >>> import reljax as rj
    >>> list(rj.to_networkx(rj.from_edges([("a", "b")], p_fail=0.5)).edges(data="p_fail"))
    [('a', 'b', 0.5)]
    """
    import networkx as nx

    ids = labels_of(graph).ids
    attributes = _item_attributes(graph)
    result = nx.MultiDiGraph() if graph.directed else nx.MultiGraph()
    result.add_nodes_from(zip(ids, attributes["node"], strict=True))
    for (u, v), data in zip(ends_of(graph).tolist(), attributes["edge"], strict=True):
        result.add_edge(ids[u], ids[v], **data)
    result.graph.update(_graph_attributes(graph))
    return result


def _item_attributes(graph: Graph) -> ByItem:
    """The attributes to write on each edge and each node."""
    labels = labels_of(graph)
    attributes: ByItem = {
        "node": [{} for _ in labels.ids],
        "edge": [{} for _ in range(int(graph.num_edges))],
    }

    def write(item: str, name: str, values: Iterable[Value] | None) -> None:
        for data, value in zip(attributes[item], values or (), strict=False):
            if _is_known(value):
                data[name] = value

    for name, values in model_of(graph).items():
        # NetworkX's flows take an edge with no capacity as unlimited, and JSON cannot hold an infinity.
        write(FIELDS[name].item, name, [None if value == np.inf else value for value in values.tolist()])
    write("node", "name", labels.names)
    write("edge", "name", labels.edge_names)
    if labels.positions is not None:
        places = [None if np.isnan(point).any() else tuple(point.tolist()) for point in labels.positions]
        write("node", "pos", places)

    for group in labels.groups:
        of_links = [attributes["edge"][link] for link in group.links]
        of_nodes = [attributes["node"][labels.index(node)] for node in group.nodes]
        for data in of_links + of_nodes:
            data.setdefault(_GROUP_KEYS[0], []).append(group.name)
    return attributes


def _graph_attributes(graph: Graph) -> Attributes:
    """The attributes to write on the graph as a whole."""
    attributes: Attributes = {}
    for name in ("terminals", "sources", "traffic"):
        listed = getattr(graph, name)
        if listed is not None:
            attributes[name] = list(listed)

    if graph.groups:
        attributes["groups"] = {}
        for group in graph.groups:
            entry = {"p_fail": group.p_fail}
            if group.repair_hours is not None:
                entry["repair_hours"] = group.repair_hours
            attributes["groups"][group.name] = entry
    if graph.p_fail is not None:
        attributes[_CARRIES_P_FAIL] = True
    labels = labels_of(graph)
    if labels.feeds_all and graph.demand is not None:
        attributes[_FEEDS_ALL] = True
    if labels.merged_sources is not None:
        attributes[_POOLS_SUPPLIES] = True

    # `graph.terminals` lists each node once, and so cannot tell which of several roots must be up.
    terminals = terminals_of(graph)
    if terminals is not None and terminals.num_roots > 1:
        ids = graph.nodes
        attributes["terminals"] = [ids[node] for node in terminals.nodes]
        attributes[NUM_ROOTS] = terminals.num_roots
    return attributes
