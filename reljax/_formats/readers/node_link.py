"""NetworkX node-link JSON, and d3's."""

from collections.abc import Hashable
from dataclasses import replace

from reljax._formats.attributes.columns import Columns
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared, with_osm_lengths
from reljax._formats.source import Source
from reljax._graph.graph import Terminals
from reljax._graph.networkx import NUM_ROOTS
from reljax._types import Value


def parse_node_link(data: Value, source: Source) -> Parsed:
    keys = [key for key in ("edges", "links") if key in data] if isinstance(data, dict) else []
    if len(keys) != 1 or not all(isinstance(data.get(key), list) for key in ("nodes", *keys)):
        raise FormatError('expected an object with the lists "nodes", and "edges" or "links"')
    network, details = Declared(source), data["graph"] if isinstance(data.get("graph"), dict) else {}
    for i, link in enumerate(data[keys[0]]):
        if not isinstance(link, dict) or "source" not in link or "target" not in link:
            raise FormatError(f'link {i + 1} lacks a "source" or a "target"')
        network.link(_label(link.pop("source")), _label(link.pop("target")), None, link.get("name"), link)
    by_name = any(isinstance(label, str) for label in network.linked())  # where a node has no id
    ids = [node.get("id") for node in data["nodes"] if isinstance(node, dict)]
    by_position = (
        bool(network.linked())
        and not by_name
        and all(isinstance(label, str) and not label.isdecimal() for label in ids)
    )
    if by_position and ids:  # as d3 lists them
        network.renumber(dict(enumerate(ids)))
    for i, node in enumerate(data["nodes"]):
        if not isinstance(node, dict):
            raise FormatError(f'node {i + 1} is not an object with an "id"')
        name = node.get("name", node.get("label"))
        network.node(
            _label(node.get("id", node.get("key", name) if by_name else i)),
            None,
            name,
            node.pop("pos", None),
            node,
        )
    if data.get("directed", False) not in (True, False):
        raise FormatError('"directed" must be true or false')
    _add_traffic(details, network)
    directed = bool(data.get("directed"))
    parsed = network.parsed(directed, mirrors="never" if data.get("multigraph") and not directed else "maybe")
    if details.get("terminals"):
        if (terminals := _nodes(details["terminals"], network)) is None:
            raise FormatError('the graph\'s "terminals" must be a list of node ids')
        roots = details.get(NUM_ROOTS, 1)
        parsed = replace(
            parsed, terminals=Terminals(terminals, roots if roots in range(1, len(terminals) + 1) else 1)
        )
    if details.get("sources") and (sources := _nodes(details["sources"], network)) is None:
        source.notes.append('The graph\'s "sources" are not a list of node ids, and were not used.')
    elif details.get("sources"):
        parsed = replace(parsed, sources=sources or ())
    return with_osm_lengths(replace(parsed, group_table=_group_table(details.get("groups"), parsed)))


def _group_table(stated: Value, parsed: Parsed) -> Columns | None:
    """As `to_networkx` writes it. Where nothing says that it is in one, "groups" means something else."""
    if not isinstance(stated, dict) or not any(
        x.of_kind("group") for x in (parsed.link_columns, *parsed.node_columns)
    ):
        return None
    rows = [{"group": name, **(x if isinstance(x, dict) else {"p_fail": x})} for name, x in stated.items()]
    return replace(Columns.from_attributes("group", rows), may_be_blank=True) if rows else None


def _nodes(labels: Value, network: Declared) -> list[int] | None:
    if not isinstance(labels, list) or any(isinstance(label, dict) for label in labels):
        return None
    found = [network.index.get(_label(label), -1) for label in labels]
    return None if -1 in found else found


def _add_traffic(details: dict[str, Value], network: Declared) -> None:
    """As `to_networkx` lists it, or as TopoHub nests it, where ids have become text."""
    by_text = {str(label): label for label in network.index}
    listed, nested = details.get("traffic"), details.get("demands")
    for row in listed if isinstance(listed, list) else ():
        u, v, volume = (
            row if isinstance(row, list) and len(row) == 3 and dict not in map(type, row) else [None] * 3
        )
        network.traffic(_label(u), _label(v), volume)
    for u, volumes in nested.items() if isinstance(nested, dict) else ():
        for v, volume in volumes.items() if isinstance(volumes, dict) else ():
            network.traffic(by_text.get(u), by_text.get(v), volume)


def _label(value: Value) -> Hashable:
    if isinstance(value, dict):
        raise FormatError("a node id is an object; use a number or a string")
    return tuple(map(_label, value)) if isinstance(value, list) else value
