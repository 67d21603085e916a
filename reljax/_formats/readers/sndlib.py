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
links their lengths if they are degrees. A link's capacity is the one that is installed, which is its first
number. The modules on offer and the costs cannot matter. Limits on the demands' paths are named among what
went unused, as is any section that the format does not have. There are no probabilities, unless the user has
added elements to the XML's nodes and links, which are read as columns.
"""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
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
_LINK = re.compile(rf"(?P<id>{_WORD})\s*{_ENDS}(?P<numbers>[^()]*)(\([^()]*\))?")
# Between a demand's ends and its volume stands its routing unit.
_DEMAND = re.compile(rf"{_WORD}\s*{_ENDS}\s*\S+\s+(?P<volume>\S+)(?P<limit>.*)")

# The sections of the native text that are read or cannot matter, and likewise the elements of the XML.
_KNOWN_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS")
_KNOWN_ELEMENTS = (
    *("meta", "networkStructure", "links", "demands", "coordinates", "source", "target", "demandValue"),
    *("routingUnit", "preInstalledModule", "additionalModules", "routingCost", "setupCost"),
)
_PATH_LIMITS = "the limits on the lengths of the demands' paths"


def read_sndlib(source: Source) -> Parsed:
    is_xml = source.text.lstrip().startswith("<")
    return _read_xml(source) if is_xml else _read_native(source)


def _read_native(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    installed: list[tuple[str, int]] = []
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
            _add_native_entry(network, sections[-1], text, line, installed)
            _account_for_entry(sections[-1], text, source)
        depth += text.count("(") - text.count(")")
    if depth:
        raise FormatError(f"the file ends inside {sections[-1]}; it is cut short", len(lines))
    if "LINKS" not in sections:
        raise FormatError("there is no LINKS section; the file is cut short, or is not a network", len(lines))
    return _with_coordinates_judged(
        _with_capacities(network.parsed(), installed, source), coordinates_type=None
    )


def _add_native_entry(
    network: DeclaredNetwork, section: str, text: str, line: int, installed: list[tuple[str, int]]
) -> None:
    """A link also adds the text of its capacity, and its line, to `installed`."""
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
        installed.append((next(iter(link["numbers"].split()), "0"), line))
    elif section == "DEMANDS":
        if demand := _DEMAND.fullmatch(text):
            network.add_traffic(demand["u"], demand["v"], demand["volume"])
        else:
            network.add_traffic(None, None, None)


def _account_for_entry(section: str, text: str, source: Source) -> None:
    if section not in _KNOWN_SECTIONS:
        source.account_for(f"the section {section}")
    # A demand's last word is the most links that its path may have.
    elif section == "DEMANDS" and (demand := _DEMAND.fullmatch(text)) and demand["limit"].strip().isdecimal():
        source.account_for(_PATH_LIMITS)


def _other_children(element: Element) -> dict[str, str]:
    return {child.tag: child.text for child in element.children if child.tag not in _KNOWN_ELEMENTS}


def _account_for_children(element: Element, source: Source) -> None:
    for child in element.children:
        if child.tag not in _KNOWN_ELEMENTS and (child.text or child.children):
            source.account_for(f"the element <{child.tag}>")


def _read_xml(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    installed = []
    coordinates_type = None
    for element in elements(source, ("node", "nodes", "link", "demand", "network")):
        if element.tag == "node":
            position = None
            if element.find("coordinates"):
                position = (_required_text(element, "x"), _required_text(element, "y"))
            network.add_node(
                element.require("id"), element.line, position=position, attributes=_other_children(element)
            )
        elif element.tag == "nodes":
            coordinates_type = element.attributes.get("coordinatesType")
        elif element.tag == "link":
            u = _required_text(element, "source")
            v = _required_text(element, "target")
            network.add_link(
                u, v, element.line, name=element.require("id"), attributes=_other_children(element)
            )
            module = element.find("preInstalledModule")
            installed.append(((module and _text(module, "capacity")) or "0", element.line))
        elif element.tag == "network":
            _account_for_children(element, source)
        else:
            _account_for_children(element, source)
            network.add_traffic(
                _text(element, "source"), _text(element, "target"), _text(element, "demandValue")
            )
    return _with_coordinates_judged(_with_capacities(network.parsed(), installed, source), coordinates_type)


def _with_capacities(parsed: Parsed, installed: list[tuple[str, int]], source: Source) -> Parsed:
    """`installed` has the text of each link's capacity, and its line."""
    columns = Columns("link", {"capacity": [text for text, _ in installed]}, [line for _, line in installed])
    try:
        capacity = columns.amounts("capacity")
    except FormatError as error:
        error.cause = error.cause.partition(";")[0]  # no --map can reach this value
        source.defer_fault("capacity", "The capacities", error)
        return parsed
    if not (capacity > 0).any():
        # Most of the library is so, and only a flow needs to hear of it.
        source.faults["capacity"] = (
            "No link has an installed capacity: the file only lists modules that could be bought; "
            "fill in the pre-installed capacities, or use graph.replace(capacity=...)."
        )
        return parsed
    if num_empty := np.count_nonzero(capacity == 0):
        source.notes.append(f"{num_empty:,} link(s) have no installed capacity, and so carry no flow.")
    return replace(parsed, capacity=capacity, origins={"capacity": "the pre-installed modules"})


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
