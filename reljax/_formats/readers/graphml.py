"""GraphML, the XML format of yEd, OSMnx, NetworkX and the Topology Zoo.

Each <node> is a node and each <edge> is a link. A <key> declares an attribute, with its name and perhaps a
default, and <data> gives an item its value. The attributes are read as columns, and may so give
probabilities. A box of yEd's is left out, and the nodes within it are kept. Other nested graphs and
hyperedges are refused.
"""

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork, DrawnNode, truth_value, with_osm_lengths
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source


class _Keys:
    """The attributes that the file has declared so far."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def declare(self, key: Element) -> None:
        name = key.attributes.get("attr.name", key.require("id"))
        self._names[key.require("id")] = name
        if default := key.find("default"):
            for tag, defaults in self._defaults.items():
                if key.attributes.get("for", "all") in (tag, "all"):
                    defaults[name] = default.text

    def values_of(self, item: Element) -> dict[str, str]:
        """The attributes of a node or an edge, by their names."""
        values = dict(self._defaults[item.tag])
        for child in item.children:
            if child.tag == "data":
                key = child.require("key")
                values[self._names.get(key, key)] = child.text
        return values


def read_graphml(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    keys = _Keys()
    graphs: list[Element] = []
    nodes = []
    edge_flags = set()  # the values that edges have for their own `directed`, with None for no such attribute
    for element in elements(source, ("key", "node", "edge", "hyperedge", "graph")):
        if element.tag == "key":
            keys.declare(element)
        elif element.tag == "node":
            # yEd's box is a node that holds a graph, which has then just closed. That graph does not count.
            holds_graph = bool(graphs) and graphs[-1].line >= element.line
            is_box = holds_graph and "yfiles.foldertype" in element.attributes
            if is_box:
                graphs.pop()
            nodes.append(_node(element, keys, is_box))
        elif element.tag == "edge":
            edge_flags.add(_add_edge(network, element, keys))
        elif element.tag == "hyperedge":
            raise FormatError("hyperedges are not supported; replace each by a node with links", element.line)
        else:
            graphs.append(element)
    if len(graphs) != 1:
        line = graphs[1].line if graphs else None
        raise FormatError("the file must hold one <graph>, with none nested in it", line)
    network.add_drawn_nodes(nodes)

    says_directed = graphs[0].attributes.get("edgedefault") == "directed"
    return with_osm_lengths(network.parsed(directed=says_directed and edge_flags != {False}))


def _node(element: Element, keys: _Keys, is_box: bool) -> DrawnNode:
    values = keys.values_of(element)
    name = values.get("label") or values.get("name")
    # yEd keeps the name only in the drawing.
    if not name and (drawn_label := element.find("NodeLabel")):
        name = drawn_label.text
    return DrawnNode(
        element.require("id"), element.line, name or None, position=None, attributes=values, is_box=is_box
    )


def _add_edge(network: DeclaredNetwork, element: Element, keys: _Keys) -> bool | None:
    """Add an edge, and return whether it calls itself directed, or None if it does not say."""
    values = keys.values_of(element)
    is_directed = None
    if "directed" in element.attributes:
        # As a column, it marks single links as one-way or two-way.
        values["directed"] = element.attributes["directed"]
        is_directed = truth_value(values["directed"], "directed", element.line)
    u = element.require("source")
    v = element.require("target")
    name = values.get("name") or values.get("id") or values.get("label")
    network.add_link(u, v, element.line, name=name, attributes=values)
    return is_directed
