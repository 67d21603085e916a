"""GEXF, as Gephi writes it."""

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source

_TIMED = ("start", "end", "timestamp", "timestamps", "intervals")


def read_gexf(source: Source) -> Parsed:
    network, own, graphs = Declared(source), set[str | None](), list[Element]()
    titles: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def values(element: Element) -> dict[str, str]:
        if (
            element.find("spells")
            or element.find("nodes")
            or not element.attributes.keys().isdisjoint(_TIMED)
        ):
            raise FormatError(
                "the network changes in time, or is nested; export one flat moment of it", element.line
            )
        listed = (element.find("attvalues") or element).children
        keys = (
            (each.attributes.get("for") or each.require("id"), each)
            for each in listed
            if each.tag == "attvalue"
        )
        return defaults[element.tag] | {
            titles.get((element.tag, key), key): each.require("value") for key, each in keys
        }

    for element in elements(source, ("attributes", "node", "edge", "graph")):
        given, line = element.attributes, element.line
        if element.tag == "attributes":
            for each in element.children:
                kind = element.require("class")
                titles[kind, each.require("id")] = title = each.attributes.get("title", each.require("id"))
                if (default := each.find("default")) and kind in defaults:
                    defaults[kind][title] = default.text
        elif element.tag == "node":
            place = (drawn := element.find("position")) and (
                drawn.attributes.get("x"),
                drawn.attributes.get("y"),
            )
            network.node(element.require("id"), line, given.get("label"), place, values(element))
        elif element.tag == "edge":
            own.add(given.get("type"))
            more = {
                name: given[key] for name, key in (("weight", "weight"), ("directed", "type")) if key in given
            }
            network.link(
                element.require("source"),
                element.require("target"),
                line,
                given.get("label"),
                values(element) | more,
            )
        else:
            graphs.append(element)
    if len(graphs) != 1:
        raise FormatError("the file must hold one <graph>", graphs[1].line if graphs else None)
    default_is_directed = graphs[0].attributes.get("defaultedgetype") == "directed"
    directed = own == {"directed"} or (default_is_directed and not own <= {"undirected", "mutual"})
    return network.parsed(directed, mirrors="maybe" if directed else "never")
