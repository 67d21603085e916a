"""LEMON's graph format, LGF.

    @nodes
    label  coords
    0      (0,0)
    1      (5,0)
    @edges
              label  p_fail
    0    1    e1     0.01

A section begins with the names of its *maps*, which are read as columns. A row of @edges or @arcs has its two
ends before those. Any other section, such as @attributes, is named among what went unused.
"""

import re

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.source import Source

_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"|(\S+)')
_NODE_SECTIONS = ("@nodes", "@red_nodes", "@blue_nodes")
_LINK_SECTIONS = ("@edges", "@arcs")


def read_lemon(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    sections: list[str] = []
    maps = None
    for line, text in enumerate(source.text.split("\n"), 1):
        text = text.strip()
        if not text or text.startswith("#"):
            continue
        words = [plain or re.sub(r'\\(["\\])', r"\1", quoted) for quoted, plain in _WORD.findall(text)]
        if text.startswith("@"):
            _refuse_second_graph(words[0], sections, line)
            sections.append(words[0])
            maps = None
        elif not sections:
            raise FormatError("expected a section of a LEMON file, such as @nodes", line)
        elif sections[-1] not in (*_NODE_SECTIONS, *_LINK_SECTIONS):
            source.account_for(f"the section {sections[-1]:.40}")
        elif maps is None:
            # A lone dash stands for no maps.
            maps = [] if words == ["-"] else words
        else:
            _add_row(network, sections[-1], maps, words, line)
    if set(sections).isdisjoint(_LINK_SECTIONS):
        raise FormatError("this LEMON file has no @edges or @arcs; it is cut short")
    directed = "@arcs" in sections
    return network.parsed(directed, mirrors="maybe" if directed else "never")


def _refuse_second_graph(section: str, earlier: list[str], line: int) -> None:
    rivals = _LINK_SECTIONS if section in _LINK_SECTIONS else (section,)
    if section in (*_NODE_SECTIONS, *_LINK_SECTIONS) and any(rival in earlier for rival in rivals):
        raise FormatError(f"this LEMON file has a second {section}; keep one graph in it", line)


def _add_row(network: DeclaredNetwork, section: str, maps: list[str], words: list[str], line: int) -> None:
    num_ends = 2 if section in _LINK_SECTIONS else 0
    if len(words) != num_ends + len(maps):
        expected = num_ends + len(maps)
        raise FormatError(f"this row has {len(words)} value(s), but LEMON's {section} needs {expected}", line)
    values = dict(zip(maps, words[num_ends:], strict=True))
    label = values.pop("label", None)
    if num_ends:
        network.add_link(words[0], words[1], line, name=label, attributes=values)
    elif label is None:
        raise FormatError("the nodes of a LEMON file need a map called label", line)
    else:
        network.add_node(label, line, name=values.get("name"), attributes=values)
