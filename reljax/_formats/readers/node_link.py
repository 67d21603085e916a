"""Node-link JSON, as NetworkX and d3 write it.

    {"nodes": [{"id": "a"}, {"id": "b"}], "edges": [{"source": "a", "target": "b", "p_fail": 0.01}]}

Each object of "nodes" is a node, and each of "edges" or "links" is a link. Their other keys are read as
columns, and may so give probabilities. Of the object "graph", only what `to_networkx` and TopoHub put there
is read: the terminals, the sources, the traffic and the shared risk groups.
"""

from collections.abc import Hashable
from dataclasses import replace

from reljax._formats.attributes.columns import Columns
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork, with_osm_lengths
from reljax._formats.source import Source
from reljax._graph.graph import Terminals
from reljax._graph.networkx import NUM_ROOTS
from reljax._types import Value


def parse_node_link(data: Value, source: Source) -> Parsed:
    links = _links(data)
    network = DeclaredNetwork(source.notes)
    # The links come first, because their ends show how the nodes are referred to.
    _add_links(network, links)
    _add_nodes(network, data["nodes"])
    if data.get("directed", False) not in (True, False):
        raise FormatError('"directed" must be true or false')
    directed = bool(data.get("directed"))
    details = data["graph"] if isinstance(data.get("graph"), dict) else {}
    _add_traffic(network, details)

    # An undirected multigraph lists each link once, so u-v beside v-u is a parallel link.
    lists_links_once = data.get("multigraph") and not directed
    parsed = network.parsed(directed, mirrors="never" if lists_links_once else "maybe")
    parsed = replace(
        parsed,
        terminals=_terminals(network, details),
        sources=_sources(network, details),
        group_table=_group_table(parsed, details),
    )
    return with_osm_lengths(parsed)


def _links(data: Value) -> list[Value]:
    """The list of links, once the file is known to have the right outline."""
    if isinstance(data, dict) and isinstance(data.get("nodes"), list):
        lists = [data[key] for key in ("edges", "links") if key in data]
        if len(lists) == 1 and isinstance(lists[0], list):
            return lists[0]
    raise FormatError('expected an object with the lists "nodes", and "edges" or "links"')


def _label(value: Value) -> Hashable:
    """A node's id. JSON writes a tuple, such as a node of a grid, as a list."""
    if isinstance(value, dict):
        raise FormatError("a node id is an object; use a number or a string")
    return tuple(map(_label, value)) if isinstance(value, list) else value


def _add_links(network: DeclaredNetwork, links: list[Value]) -> None:
    for number, link in enumerate(links, 1):
        if not isinstance(link, dict) or "source" not in link or "target" not in link:
            raise FormatError(f'link {number} lacks a "source" or a "target"')
        u = _label(link.pop("source"))
        v = _label(link.pop("target"))
        network.add_link(u, v, name=link.get("name"), attributes=link)


def _add_nodes(network: DeclaredNetwork, nodes: list[Value]) -> None:
    linked = network.linked_labels()
    are_ends_text = any(isinstance(label, str) for label in linked)
    # d3 may give the ends as positions in the list of nodes. That shows if no end is text, while every id is
    # text that is not a number.
    ids = [node.get("id") for node in nodes if isinstance(node, dict)]
    if not are_ends_text and all(isinstance(label, str) and not label.isdecimal() for label in ids):
        network.relabel_ends(dict(enumerate(ids)))

    for position, node in enumerate(nodes):
        if not isinstance(node, dict):
            raise FormatError(f'node {position + 1} is not an object with an "id"')
        name = node.get("name", node.get("label"))
        # A node with no id goes by whatever the ends can mean.
        if "id" in node:
            label = node["id"]
        elif are_ends_text:
            label = node.get("key", name)
        else:
            label = position
        network.add_node(_label(label), name=name, position=node.pop("pos", None), attributes=node)


def _add_traffic(network: DeclaredNetwork, details: dict[str, Value]) -> None:
    # `to_networkx` lists the demands as [u, v, volume].
    if isinstance(details.get("traffic"), list):
        for demand in details["traffic"]:
            if isinstance(demand, list) and len(demand) == 3 and dict not in map(type, demand):
                u, v, volume = demand
                network.add_traffic(_label(u), _label(v), volume)
            else:
                network.add_traffic(None, None, None)

    # TopoHub nests them as {u: {v: volume}}, where the ids have become text, as all keys in JSON are.
    if isinstance(details.get("demands"), dict):
        label_of = {str(label): label for label in network.index}
        for u, volumes in details["demands"].items():
            if isinstance(volumes, dict):
                for v, volume in volumes.items():
                    network.add_traffic(label_of.get(u), label_of.get(v), volume)


def _positions(network: DeclaredNetwork, labels: Value) -> list[int] | None:
    """The positions of some nodes, or None if the value is not a list of their ids."""
    if not isinstance(labels, list) or any(isinstance(label, dict) for label in labels):
        return None
    positions = [network.index.get(_label(label), -1) for label in labels]
    return None if -1 in positions else positions


def _terminals(network: DeclaredNetwork, details: dict[str, Value]) -> Terminals | None:
    if not details.get("terminals"):
        return None
    nodes = _positions(network, details["terminals"])
    if nodes is None:
        raise FormatError('the graph\'s "terminals" must be a list of node ids')
    num_roots = details.get(NUM_ROOTS, 1)
    return Terminals(nodes, num_roots if num_roots in range(1, len(nodes) + 1) else 1)


def _sources(network: DeclaredNetwork, details: dict[str, Value]) -> list[int]:
    """Another program's "sources" may be where its data came from, so a fault is only noted."""
    if not details.get("sources"):
        return []
    nodes = _positions(network, details["sources"])
    if nodes is None:
        network.notes.append('The graph\'s "sources" are not a list of node ids, and were not used.')
        return []
    return nodes


def _group_table(parsed: Parsed, details: dict[str, Value]) -> Columns | None:
    """The shared risk groups as `to_networkx` writes them: by name, a `p_fail` or an object of values."""
    groups = details.get("groups")
    # Where no link or node says that it is in one, "groups" means something else.
    has_members = any(columns.of_kind("group") for columns in (parsed.link_columns, *parsed.node_columns))
    if not isinstance(groups, dict) or not groups or not has_members:
        return None
    rows = []
    for name, stated in groups.items():
        values = stated if isinstance(stated, dict) else {"p_fail": stated}
        rows.append({"group": name, **values})
    return Columns.from_attributes("group", rows)
