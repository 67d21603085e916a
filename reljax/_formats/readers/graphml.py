"""GraphML."""

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared, flag, with_osm_lengths
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source
from reljax._types import Value


def read_graphml(source: Source) -> Parsed:
    network, names = Declared(source), dict[str, str]()
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    graphs, nodes = list[Element](), list[tuple[bool, Value]]()
    own: set[bool | None] = set()  # each edge's own `directed`

    def data(element: Element) -> dict[str, str]:
        given = {names.get(key := d.require("key"), key): d.text for d in element.children if d.tag == "data"}
        return defaults[element.tag] | given

    for element in elements(source, ("key", "node", "edge", "hyperedge", "graph")):
        if element.tag == "key":
            name = names[element.require("id")] = element.attributes.get("attr.name", element.require("id"))
            for kind in defaults if (default := element.find("default")) else ():
                if default and element.attributes.get("for", "all") in (kind, "all"):
                    defaults[kind][name] = default.text
        elif element.tag == "node":
            values, drawn = data(element), element.find("NodeLabel")
            label = values.get("label") or values.get("name") or (drawn and drawn.text)
            # yEd's box holds a graph, which has just closed.
            is_box = (
                bool(graphs) and graphs[-1].line >= element.line and "yfiles.foldertype" in element.attributes
            )
            del graphs[len(graphs) - is_box :]
            nodes.append((is_box, (element.require("id"), element.line, label or None, None, values)))
        elif element.tag == "edge":
            values, stated = data(element), element.attributes.get("directed")
            own.add(None if stated is None else flag(stated, "directed", element.line))
            values |= {} if stated is None else {"directed": stated}
            title = values.get("name") or values.get("id") or values.get("label")
            network.link(element.require("source"), element.require("target"), element.line, title, values)
        elif element.tag == "hyperedge":
            raise FormatError("hyperedges are not supported; replace each by a node with links", element.line)
        else:
            graphs.append(element)
    if len(graphs) != 1:
        raise FormatError(
            "the file must hold one <graph>, with none nested in it", graphs[1].line if graphs else None
        )
    network.declare(nodes)
    has_arcs = graphs[0].attributes.get("edgedefault") == "directed"
    return with_osm_lengths(network.parsed(has_arcs and own != {False}))
