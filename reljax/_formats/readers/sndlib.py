"""SNDlib's networks for the design of telecommunications, in its native text and in XML.

    NODES (
      Berlin ( 13.39 52.52 )
    )
    LINKS (
      L1 ( Berlin Hamburg ) 0.00 0.00 0.00 0.00 ( 40.00 3290.00 )
    )
    DEMANDS (
      D1 ( Berlin Hamburg ) 1 34.00 UNLIMITED
    )

Nodes and links are read with their ids. Demands look like links, but are the traffic. Coordinates give the
links their lengths if they are degrees. Capacities, costs and paths are left out, and there are no
probabilities.
"""

import re
from dataclasses import replace

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.xml_elements import Element, elements
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees

_WORD = r"[^\s()]+"
_ENDS = rf"\(\s*(?P<u>{_WORD})\s+(?P<v>{_WORD})\s*\)"
_SECTION = re.compile(r"(?P<name>[A-Z_]+)\s*\(\s*\)?")
_NODE = re.compile(rf"(?P<id>{_WORD})\s*(?:\(\s*(?P<x>{_WORD})\s+(?P<y>{_WORD})\s*\))?")
_LINK = re.compile(rf"(?P<id>{_WORD})\s*{_ENDS}[^()]*(\([^()]*\))?")
# Between a demand's ends and its volume stands its routing unit.
_DEMAND = re.compile(rf"{_WORD}\s*{_ENDS}\s*\S+\s+(?P<volume>\S+).*")


def read_sndlib(source: Source) -> Parsed:
    is_xml = source.text.lstrip().startswith("<")
    return _read_xml(source) if is_xml else _read_native(source)


def _read_native(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    sections = []
    depth = 0  # of the brackets that are open, which is 0 between sections
    lines = source.text.rstrip().split("\n")
    for line, content in enumerate(lines, 1):
        text = content.partition("#")[0].strip()
        is_banner = depth == 0 and text.startswith("?")
        if not text or is_banner:
            continue
        if depth == 0:
            opening = _SECTION.fullmatch(text)
            if not opening:
                raise FormatError("expected a section, such as NODES ( or LINKS (", line)
            sections.append(opening["name"])
        elif text != ")":
            _add_native_entry(network, sections[-1], text, line)
        depth += text.count("(") - text.count(")")
    if depth:
        raise FormatError(f"the file ends inside {sections[-1]}; it is cut short", len(lines))
    if "LINKS" not in sections:
        raise FormatError("there is no LINKS section; the file is cut short, or is not a network", len(lines))
    return _with_coordinates_judged(network.parsed(), coordinates_type=None)


def _add_native_entry(network: DeclaredNetwork, section: str, text: str, line: int) -> None:
    if section == "NODES":
        node = _NODE.fullmatch(text)
        if not node:
            raise FormatError("expected a node: an id and (longitude latitude)", line)
        network.add_node(node["id"], line, position=(node["x"], node["y"]) if node["x"] else None)
    elif section == "LINKS":
        link = _LINK.fullmatch(text)
        if not link:
            raise FormatError("expected a link: an id, (source target), and its capacities", line)
        network.add_link(link["u"], link["v"], line, name=link["id"])
    elif section == "DEMANDS":
        if demand := _DEMAND.fullmatch(text):
            network.add_traffic(demand["u"], demand["v"], demand["volume"])
        else:
            network.add_traffic(None, None, None)


def _read_xml(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    coordinates_type = None
    for element in elements(source, ("node", "nodes", "link", "demand")):
        if element.tag == "node":
            position = None
            if element.find("coordinates"):
                position = (_required_text(element, "x"), _required_text(element, "y"))
            network.add_node(element.require("id"), element.line, position=position)
        elif element.tag == "nodes":
            coordinates_type = element.attributes.get("coordinatesType")
        elif element.tag == "link":
            u = _required_text(element, "source")
            v = _required_text(element, "target")
            network.add_link(u, v, element.line, name=element.require("id"))
        else:
            network.add_traffic(
                _text(element, "source"), _text(element, "target"), _text(element, "demandValue")
            )
    return _with_coordinates_judged(network.parsed(), coordinates_type)


def _text(element: Element, tag: str) -> str | None:
    found = element.find(tag)
    return found.text if found else None


def _required_text(element: Element, tag: str) -> str:
    text = _text(element, tag)
    if text is None:
        raise FormatError(f"this <{element.tag}> has no <{tag}>", element.line)
    return text


def _with_coordinates_judged(parsed: Parsed, coordinates_type: str | None) -> Parsed:
    """Decide whether the coordinates are degrees, which only the XML can state.

    The native format calls them all degrees, but many networks have pixels there. Those are whole numbers.
    """
    if coordinates_type == "pixel" or parsed.positions is None:
        return parsed
    is_stated = coordinates_type is not None
    return replace(parsed, are_degrees=are_degrees(parsed.positions, may_be_whole=is_stated))
