"""GEXF, the XML format of Gephi.

Each <node> is a node and each <edge> is a link. <attributes> declares the attributes of either, with their
titles and defaults, and <attvalue> gives an item its value. Those and an edge's weight are read as columns,
and may so give probabilities. Of the drawing only the nodes' places are kept. A network whose nodes or edges
come and go in time, or whose nodes hold others, is refused.
"""

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source

_TIME_ATTRIBUTES = ("start", "end", "timestamp", "timestamps", "intervals")


class _Declarations:
    """The attributes that the file has declared so far. Nodes and edges each number their own."""

    def __init__(self) -> None:
        self._titles: dict[tuple[str, str], str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def declare(self, attributes: Element) -> None:
        for attribute in attributes.children:
            tag = attributes.require("class")
            key = attribute.require("id")
            title = attribute.attributes.get("title", key)
            self._titles[tag, key] = title
            default = attribute.find("default")
            if default and tag in self._defaults:
                self._defaults[tag][title] = default.text

    def values_of(self, item: Element) -> dict[str, str]:
        """The attributes of a node or an edge, by their titles."""
        is_timed = item.find("spells") or not item.attributes.keys().isdisjoint(_TIME_ATTRIBUTES)
        if is_timed or item.find("nodes"):
            raise FormatError(
                "the network changes in time, or is nested; export one flat moment of it", item.line
            )
        values = dict(self._defaults[item.tag])
        for child in (item.find("attvalues") or item).children:
            if child.tag == "attvalue":
                # Some files write `id` in place of `for`.
                key = child.attributes.get("for") or child.require("id")
                values[self._titles.get((item.tag, key), key)] = child.require("value")
        return values


def read_gexf(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    declarations = _Declarations()
    graphs = []
    edge_types = set()  # with None for an edge that leaves its type to the graph
    for element in elements(source, ("attributes", "node", "edge", "graph")):
        if element.tag == "attributes":
            declarations.declare(element)
        elif element.tag == "node":
            _add_node(network, element, declarations)
        elif element.tag == "edge":
            _add_edge(network, element, declarations)
            edge_types.add(element.attributes.get("type"))
        else:
            graphs.append(element)
    if len(graphs) != 1:
        raise FormatError("the file must hold one <graph>", graphs[1].line if graphs else None)

    # The edges' own types overrule the graph's default if they all agree.
    if graphs[0].attributes.get("defaultedgetype") == "directed":
        directed = not edge_types <= {"undirected", "mutual"}
    else:
        directed = edge_types == {"directed"}
    return network.parsed(directed, mirrors="maybe" if directed else "never")


def _add_node(network: DeclaredNetwork, element: Element, declarations: _Declarations) -> None:
    drawn = element.find("position")
    network.add_node(
        element.require("id"),
        element.line,
        name=element.attributes.get("label"),
        position=(drawn.attributes.get("x"), drawn.attributes.get("y")) if drawn else None,
        attributes=declarations.values_of(element),
    )


def _add_edge(network: DeclaredNetwork, element: Element, declarations: _Declarations) -> None:
    u = element.require("source")
    v = element.require("target")
    values = declarations.values_of(element)
    if "weight" in element.attributes:
        values["weight"] = element.attributes["weight"]
    # As a column, the type marks single links as one-way or two-way.
    if "type" in element.attributes:
        values["directed"] = element.attributes["type"]
    network.add_link(u, v, element.line, name=element.attributes.get("label"), attributes=values)
