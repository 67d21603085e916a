"""GEXF, the XML format of Gephi.

Each <node> is a node and each <edge> is a link. <attributes> declares the attributes of either, with their
titles and defaults, and <attvalue> gives an item its value. Those and an edge's weight are read as columns,
and may so give probabilities. Of the drawing only the nodes' places are kept. A network whose nodes or edges
come and go in time, or whose nodes hold others, is refused, and so is a value that changes in time, if it
would be read. A node that others name as their parent is a box around them, as in yEd.
"""

from reljax._formats.attributes.cells import word_of
from reljax._formats.attributes.names import is_stated, kind_of, meant, simplified
from reljax._formats.attributes.roles import IGNORE, TABLES, map_flag
from reljax._formats.attributes.status import STATUS_WORDS
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork, DrawnNode
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source

_TIME_ATTRIBUTES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")


class _Declarations:
    """The attributes that the file has declared so far. Nodes and edges each number their own."""

    def __init__(self, source: Source) -> None:
        self._source = source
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
        if _is_timed(item) or item.find("spells") or item.find("nodes"):
            raise FormatError(
                "the network changes in time, or is nested; export one flat moment of it", item.line
            )
        values = dict(self._defaults[item.tag])
        history: dict[str, set[str]] = {}
        for child in (item.find("attvalues") or item).children:
            if child.tag == "attvalue":
                # Some files write `id` in place of `for`.
                key = child.attributes.get("for") or child.require("id")
                title = self._titles.get((item.tag, key), key)
                values[title] = child.require("value")
                history.setdefault(title, set()).add(values[title])
                # Outside the time that a value is given for, the default holds.
                if title in self._defaults[item.tag] and _is_timed(child):
                    history[title].add(self._defaults[item.tag][title])
        for title, texts in history.items():
            if len(texts) > 1:
                self._refuse_change(title, set(map(word_of, texts)), item)
        return values

    def _refuse_change(self, title: str, words: set[str], element: Element) -> None:
        """Raise if an attribute that has had these values would be read. Any other ends up as unused."""
        settings = self._source.settings
        item = "link" if element.tag == "edge" else "node"
        name = self._source.column_map.applied(title, item)
        is_ignored = meant(name) == IGNORE or simplified(title) in map(simplified, settings.ignore)
        if len(words) == 1 or is_ignored:
            return
        # --column may give a number, which could be that of any column.
        column = simplified(settings.column or "")
        is_chosen = item == "link" and (column == simplified(title) or column.isdecimal())
        may_be_status = any(word.isalpha() for word in words & STATUS_WORDS)
        if kind_of(name) or is_stated(name) or is_chosen or may_be_status:
            flag = map_flag(f"{TABLES[item]}:{title}", IGNORE)
            raise FormatError(
                f"{title!r} changes in time; export one moment of it, or pass {flag}", element.line
            )


def _is_timed(element: Element) -> bool:
    return not element.attributes.keys().isdisjoint(_TIME_ATTRIBUTES)


def read_gexf(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    declarations = _Declarations(source)
    nodes = []
    parents = set()
    graphs = []
    edge_types = set()  # with None for an edge that leaves its type to the graph
    for element in elements(source, ("attributes", "node", "edge", "graph")):
        if element.tag == "attributes":
            declarations.declare(element)
        elif element.tag == "node":
            nodes.append(_node(element, declarations))
            parents.update(_parents(element))
        elif element.tag == "edge":
            _add_edge(network, element, declarations)
            edge_types.add(element.attributes.get("type"))
        else:
            graphs.append(element)
    if len(graphs) != 1:
        raise FormatError("the file must hold one <graph>", graphs[1].line if graphs else None)
    network.add_drawn_nodes(node._replace(is_box=node.label in parents) for node in nodes)

    # The edges' own types overrule the graph's default if they all agree.
    if graphs[0].attributes.get("defaultedgetype") == "directed":
        directed = not edge_types <= {"undirected", "mutual"}
    else:
        directed = edge_types == {"directed"}
    return network.parsed(directed, mirrors="maybe" if directed else "never")


def _parents(node: Element) -> list[str | None]:
    listed = node.find("parents")
    children = listed.children if listed else []
    return [node.attributes.get("pid"), *(parent.attributes.get("for") for parent in children)]


def _node(element: Element, declarations: _Declarations) -> DrawnNode:
    drawn = element.find("position")
    return DrawnNode(
        element.require("id"),
        element.line,
        name=element.attributes.get("label"),
        position=(drawn.attributes.get("x"), drawn.attributes.get("y")) if drawn else None,
        attributes=declarations.values_of(element),
        is_box=False,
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
