"""SNDlib networks, native and XML. Demands look like links, and are not."""

import re
from dataclasses import replace

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees

_SECTION = re.compile(r"([A-Z_]+)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?")
_LINK = re.compile(r"([^\s()]+)\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)[^()]*(\([^()]*\))?")
_DEMAND = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*\S+\s+(\S+).*")


def read_sndlib(source: Source) -> Parsed:
    return (_read_xml if source.text.lstrip().startswith("<") else _read_native)(source)


def _read_native(source: Source) -> Parsed:
    network, section, depth, seen, number = Declared(source), "", 0, set[str](), 0
    for number, whole in enumerate(source.text.rstrip().split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if not line or (line.startswith("?") and not depth):
            continue
        if not depth:
            if not (opened := _SECTION.fullmatch(line)):
                raise FormatError("expected a section, such as NODES ( or LINKS (", number)
            section = opened[1]
            seen.add(section)
        elif line != ")" and section == "NODES":
            if not (node := _NODE.fullmatch(line)):
                raise FormatError("expected a node: an id and (longitude latitude)", number)
            network.node(node[1], number, None, node[2] and (node[2], node[3]))
        elif line != ")" and section == "LINKS":
            if not (link := _LINK.fullmatch(line)):
                raise FormatError("expected a link: an id, (source target), and its capacities", number)
            network.link(link[2], link[3], number, link[1])
        elif line != ")" and section == "DEMANDS":
            demand = _DEMAND.fullmatch(line)
            network.traffic(*(demand.groups() if demand else (None, None, None)))
        depth += line.count("(") - line.count(")")
    if depth:
        raise FormatError(f"the file ends inside {section}; it is cut short", number)
    if "LINKS" not in seen:
        raise FormatError("there is no LINKS section; the file is cut short, or is not a network", number)
    return _placed(network.parsed(), None)


def _placed(parsed: Parsed, kind: str | None) -> Parsed:
    """The native format calls all coordinates degrees, but many networks have whole pixels there."""
    places = parsed.positions
    is_geographic = (
        kind != "pixel" and places is not None and are_degrees(places, may_be_whole=kind is not None)
    )
    return replace(parsed, are_degrees=is_geographic)


def _read_xml(source: Source) -> Parsed:
    def text(element: Element, tag: str) -> str:
        if not (found := element.find(tag)):
            raise FormatError(f"this <{element.tag}> has no <{tag}>", element.line)
        return found.text

    network, kind = Declared(source), None
    for element in elements(source, ("node", "nodes", "link", "demand")):
        if element.tag == "node":
            where = (text(element, "x"), text(element, "y")) if element.find("coordinates") else None
            network.node(element.require("id"), element.line, None, where)
        elif element.tag == "link":
            network.link(
                text(element, "source"), text(element, "target"), element.line, element.require("id")
            )
        elif element.tag == "nodes":
            kind = element.attributes.get("coordinatesType")
        else:
            u, v, volume = (
                found and found.text for found in map(element.find, ("source", "target", "demandValue"))
            )
            network.traffic(u, v, volume)
    return _placed(network.parsed(), kind)
