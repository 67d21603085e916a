"""Pajek networks: vertices, then arcs and edges, one to a line or in lists."""

import itertools
import re

import numpy as np

from reljax._formats.attributes.names import kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared, vertex_number
from reljax._formats.source import Source, check_size

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LINKS = ("arcs", "edges", "arcslist", "edgeslist")


def read_pajek(source: Source) -> Parsed:
    network, section, count = Declared(source), "", 0
    described: dict[int, list[str]] = {}
    two_way: list[bool] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        words = [a or b for a, b in _WORD.findall(text)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section = words[0][1:].lower()
            if section not in ("network", "vertices", *_LINKS) or (section == "vertices" and count):
                raise FormatError(
                    f"{words[0]:.40} is not read; in Pajek, save one network as arcs and edges", line
                )
            count = check_size(vertex_number([*words, ""][1], line), line) if section == "vertices" else count
        elif section == "vertices":
            if not 1 <= (vertex := vertex_number(words[0], line)) <= count:
                raise FormatError(f"vertex {vertex} is not among the {count} that are declared", line)
            described[vertex] = words[1:]
        elif section not in _LINKS or (len(words) < 2 and section in _LINKS[:2]):
            raise FormatError("expected two vertices, under *Arcs or *Edges", line)
        else:
            is_list = section.endswith("list")
            values = {} if is_list else dict(zip(("weight", *words[3::2]), words[2::2], strict=False))
            for other in words[1:] if is_list else words[1:2]:
                network.link(
                    vertex_number(words[0], line),
                    vertex_number(other, line),
                    line,
                    values.pop("l", None),
                    values,
                )
                two_way.append(section.startswith("edges"))
    if section not in _LINKS:
        raise FormatError("there is no *Arcs or *Edges; the file is cut short")
    for vertex in range(1, count + 1):
        name, *place = described.get(vertex) or [""]
        values = {key: value for key, value in itertools.pairwise(place) if kind_of(key)}
        network.node(vertex, None, name or None, place[:2] or None, values)
    is_mixed = any(two_way) and not all(two_way)
    mirrors = "never" if any(two_way) else "maybe"
    return network.parsed(not all(two_way), two_way=np.array(two_way) if is_mixed else None, mirrors=mirrors)
