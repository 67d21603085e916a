"""GML, the nested lists of keys and values that the Topology Zoo, yEd and NetworkX write.

    graph [
      node [ id 0 label "Boston" availability 0.999 ]
      node [ id 1 label "Albany" ]
      edge [ source 0 target 1 p_fail 0.01 ]
    ]

Each `node` is a node, known by its id and named by its label, and each `edge` is a link. Their other keys are
read as columns, and may so give probabilities. Of the drawing only the nodes' places are kept, and a box of
yEd's that no edge ends at is left out.

The parser is our own because `networkx.read_gml` refuses much of the Topology Zoo, whose files repeat labels
and have parallel edges with no multigraph flag.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from reljax._formats.attributes.cells import word_of
from reljax._formats.attributes.names import kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import (
    DeclaredNetwork,
    DrawnNode,
    integer_or_text,
    truth_value,
    with_osm_lengths,
)
from reljax._formats.source import MAX_DEPTH, Source
from reljax._types import Value

# These keys are matched in any case. Others keep theirs, since they are shown as the names of columns.
_STRUCTURAL_KEYS = {"id", "source", "target", "label", "directed", "multigraph", "isgroup"}
# A comment, a closing bracket, a key with its value, or a character that can begin none of those.
_TOKEN = re.compile(
    r"\s*+(?:#[^\n]*+"
    r"|(?P<closes>\])"
    r'|(?P<key>[A-Za-z_][\w.]*+)\s*+(?:(?P<opens>\[)|"(?P<string>[^"]*+)"|(?P<word>[^\s\[\]"]++))'
    r"|(?P<stray>\S))"
)
_GRAPH_DEPTH = 1
_ITEM_DEPTH = 2  # of a node or an edge


class _List(NamedTuple):
    """A `key [ ... ]` of the file. Numbers among its entries stay text."""

    key: str  # in lower case
    depth: int
    line: int
    entries: dict[str, Value]


def read_gml(source: Source) -> Parsed:
    network = DeclaredNetwork(source.notes)
    graph = None
    nodes = []
    edge_flags = set()  # the values that edges have for their own `directed`, with None for no such key
    for item in _closed_lists(source.text):
        if item.depth == _ITEM_DEPTH and item.key == "node":
            nodes.append(_node(item))
        elif item.depth == _ITEM_DEPTH and item.key == "edge":
            _add_edge(network, item)
            edge_flags.add(_flag(item, "directed"))
        elif item.depth == _GRAPH_DEPTH and item.key == "graph":
            if graph is not None:
                raise FormatError("this is a second graph; keep one to a file", item.line)
            graph = item
    if graph is None:
        raise FormatError("there is no graph [ ... ] in the file")
    network.add_drawn_nodes(nodes)

    says_directed = bool(_flag(graph, "directed"))
    # An undirected multigraph lists each link once, so u-v beside v-u is a parallel link.
    lists_links_once = _flag(graph, "multigraph") and not says_directed
    parsed = network.parsed(
        directed=says_directed and edge_flags != {False},
        mirrors="never" if lists_links_once else "maybe",
    )
    return with_osm_lengths(parsed)


def _flag(item: _List, key: str) -> bool | None:
    return truth_value(item.entries[key], key, item.line) if key in item.entries else None


def _node(item: _List) -> DrawnNode:
    entries = item.entries
    if "id" not in entries:
        raise FormatError("this node has no id", item.line)
    is_box = word_of(entries.pop("isgroup", 0)) in ("1", "true")
    graphics = entries.pop("graphics", None)
    position = (graphics.get("x"), graphics.get("y")) if isinstance(graphics, dict) else None
    label = integer_or_text(entries["id"])
    return DrawnNode(label, item.line, entries.get("label"), position, entries, is_box)


def _add_edge(network: DeclaredNetwork, item: _List) -> None:
    entries = item.entries
    if "source" not in entries or "target" not in entries:
        raise FormatError("this edge lacks a source or a target", item.line)
    u = integer_or_text(entries.pop("source"))
    v = integer_or_text(entries.pop("target"))
    name = entries.get("name") or entries.get("id") or entries.get("label")
    network.add_link(u, v, item.line, name=name, attributes=entries)


class _LineCounter:
    """The lines of tokens that are asked about in order. Each stretch of the text is counted only once."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._line = 1
        self._offset = 0

    def line_of(self, token: re.Match[str]) -> int:
        start = token.end() - len(token[0].lstrip())
        self._line += self._text.count("\n", self._offset, start)
        self._offset = start
        return self._line


def _closed_lists(text: str) -> Iterator[_List]:
    """Each list as it closes, so that the graph comes after its nodes and edges."""
    lines = _LineCounter(text)
    open_lists = [_List(key="", depth=0, line=1, entries={})]  # from a stand-in for the file inward
    for token in _TOKEN.finditer(text.rstrip()):
        closes, key, opens, string, word, stray = token.groups()
        current = open_lists[-1]
        if stray or (closes and current.depth == 0):
            raise FormatError(
                f"expected a key and a value at {token[0].strip()!r}; the file is damaged or cut short",
                lines.line_of(token),
            )
        if opens:
            open_lists.append(_opened_list(key, current, lines.line_of(token)))
        elif closes:
            yield open_lists.pop()
            # A list within a node or an edge, such as its graphics, is one of its values.
            if current.depth > _ITEM_DEPTH:
                open_lists[-1].entries[current.key] = current.entries
        elif key:
            if key.lower() in _STRUCTURAL_KEYS:
                key = key.lower()
            if key in current.entries and key in ("source", "target", "id") and current.depth == _ITEM_DEPTH:
                raise FormatError(f"{key} is given twice; a bracket may be missing", lines.line_of(token))
            _add_entry(current.entries, key, word or html.unescape(string))

    innermost = open_lists[-1]
    if innermost.depth:
        raise FormatError(f"the file ends inside this {innermost.key}; it is cut short", innermost.line)


def _opened_list(key: str, parent: _List, line: int) -> _List:
    opened = _List(key.lower(), parent.depth + 1, line, {})
    if opened.depth > MAX_DEPTH:
        raise FormatError(f"lists are nested more than {MAX_DEPTH} deep", line)
    # A node or an edge at another depth is not read, so one that a wrong bracket put there would be lost.
    if opened.depth != _ITEM_DEPTH and opened.key in ("node", "edge") and parent.key in ("", "node", "edge"):
        raise FormatError(f"this {key} is not directly inside the graph; a bracket is missing or extra", line)
    return opened


def _add_entry(entries: dict[str, Value], key: str, value: str) -> None:
    """GML writes a list as one key many times. Shared risk groups keep every value, and others the last."""
    if kind_of(key) != "group":
        entries[key] = value
    elif key not in entries:
        # NetworkX writes this marker first, so that a list of one is not taken for a single value.
        entries[key] = [] if value == "_networkx_list_start" else value
    elif isinstance(entries[key], list):
        entries[key].append(value)
    else:
        entries[key] = [entries[key], value]
