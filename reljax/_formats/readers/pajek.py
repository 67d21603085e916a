"""Pajek networks: numbered vertices, then arcs and edges, one to a line or in lists.

    *Vertices 3
    1 "plant" 0.1 0.5
    *Edges
    1 2 1.0 p_fail 0.01
    *Arcslist
    2 1 3

Every declared number is a node, whether or not a line gives it a name and a place. An edge is a two-way link
and an arc a one-way link. A line of a list joins its first vertex to each of the others. A link's weight and
any further pairs of a key and a value are read as columns, and may so give probabilities. Matrices,
partitions and the other sections of a project file are refused, and so is a network that changes in time.
"""

import itertools
import re

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.names import kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork, vertex_number
from reljax._formats.source import Source, check_size

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SINGLE_LINK_SECTIONS = ("arcs", "edges")
_LIST_SECTIONS = ("arcslist", "edgeslist")
_LINK_SECTIONS = (*_SINGLE_LINK_SECTIONS, *_LIST_SECTIONS)

# The keys of Pajek's own that only say how to draw, and so cannot matter.
_OF_DRAWING = re.compile(
    r"[xy]_fact|s_size|phi|[rqwcpsa]|[ibl]c|bw|l[arp]|lphi|fos|font|ap|[hka][12]|shape|url", re.IGNORECASE
)
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
# The times at which an item is there, as in [5-10,12], at the end of its line. [1-*] is always.
_TIMES = re.compile(r"\s\[(?!1-\*\])[-\d,* ]+\]\s*$")


def read_pajek(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    section = ""
    num_vertices = 0
    descriptions: dict[int, list[str]] = {}
    two_way: list[bool] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        words = [quoted or plain for quoted, plain in _WORD.findall(text)]
        if not words or words[0].startswith("%"):
            continue
        if _TIMES.search(text) and not words[0].startswith("*"):
            raise FormatError("the network changes in time; in Pajek, generate and save one moment", line)
        if words[0].startswith("*"):
            section = words[0][1:].lower()
            is_second_network = section == "vertices" and num_vertices > 0
            if section not in ("network", "vertices", *_LINK_SECTIONS) or is_second_network:
                cause = f"{words[0]:.40} is not read; in Pajek, save one network as arcs and edges"
                raise FormatError(cause, line)
            if section == "vertices":
                count = words[1] if len(words) > 1 else ""
                num_vertices = check_size(vertex_number(count, line), line)
        elif section == "vertices":
            vertex = vertex_number(words[0], line)
            if not 1 <= vertex <= num_vertices:
                raise FormatError(f"vertex {vertex} is not among the {num_vertices} that are declared", line)
            descriptions[vertex] = words[1:]
        elif section in _LIST_SECTIONS:
            for neighbour in words[1:]:
                network.add_link(vertex_number(words[0], line), vertex_number(neighbour, line), line)
                two_way.append(section == "edgeslist")
        elif section in _SINGLE_LINK_SECTIONS and len(words) >= 2:
            _add_link(network, words, line, source)
            two_way.append(section == "edges")
        else:
            raise FormatError("expected two vertices, under *Arcs or *Edges", line)
    if section not in _LINK_SECTIONS:
        raise FormatError("there is no *Arcs or *Edges; the file is cut short")

    for vertex in range(1, num_vertices + 1):
        _add_vertex(network, vertex, descriptions.get(vertex, []), source)
    has_edges = any(two_way)
    has_arcs = not all(two_way)
    return network.parsed(
        directed=has_arcs,
        two_way=np.array(two_way) if has_edges and has_arcs else None,
        mirrors="never" if has_edges else "maybe",
    )


def _add_link(network: DeclaredNetwork, words: list[str], line: int, source: Source) -> None:
    """The words are two vertices, a weight, and pairs of a key and a value. The key "l" is the label."""
    u = vertex_number(words[0], line)
    v = vertex_number(words[1], line)
    keys = ["weight", *words[3::2]]
    attributes = dict(zip(keys, words[2::2], strict=False))
    name = attributes.pop("l", None)
    attributes = _without_drawing(attributes, source)
    network.add_link(u, v, line, name=name, attributes=attributes)


def _without_drawing(attributes: dict[str, str], source: Source) -> dict[str, str]:
    """Keys such as p and q may also be the user's own, so all are kept once the user names any column."""
    settings = source.settings
    if source.column_map.entries or settings.column or settings.column_is or settings.ignore:
        return attributes
    return {
        key: value
        for key, value in attributes.items()
        if not _OF_DRAWING.fullmatch(key) or (key in ("p", "q") and looks_numeric(value))
    }


def _add_vertex(network: DeclaredNetwork, vertex: int, description: list[str], source: Source) -> None:
    """The description is a name, two or three coordinates, perhaps a shape, and keys with their values."""
    name, *rest = description or [""]
    pairs = list(itertools.dropwhile(lambda word: looks_numeric(word) or word in _SHAPES, rest))
    # A word that is left over at the start is a shape of the user's own.
    pairs = pairs[len(pairs) % 2 :]
    attributes = _without_drawing(dict(zip(pairs[::2], pairs[1::2], strict=True)), source)
    # A stray word would shift the pairs, so any word that is a known name is taken for a key as well.
    attributes |= {key: value for key, value in itertools.pairwise(rest) if kind_of(key)}
    network.add_node(vertex, name=name or None, position=rest[:2] or None, attributes=attributes)
