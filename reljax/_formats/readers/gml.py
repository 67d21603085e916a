"""GML, as the Topology Zoo writes it: repeated labels, and parallel edges with no multigraph flag."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from reljax._formats.attributes.cells import word_of
from reljax._formats.attributes.names import kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared, flag, identifier, with_osm_lengths
from reljax._formats.source import MAX_DEPTH, Source
from reljax._types import Value

_KEYS = {"id", "source", "target", "label", "directed", "multigraph", "isgroup"}  # in any case
_TOKEN = re.compile(r'\s*+(?:#[^\n]*+|(\])|([A-Za-z_][\w.]*+)\s*+(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|(\S))')


def read_gml(source: Source) -> Parsed:
    network, graphs = Declared(source), list[tuple[dict[str, Value], int]]()
    nodes, own = list[tuple[bool, Value]](), set[bool | None]()  # each edge's own flag
    for name, depth, items, line in _lists(source.text):
        if (name, depth) == ("node", 2):
            if "id" not in items:
                raise FormatError("this node has no id", line)
            nodes.append(_node(items, line))
        elif (name, depth) == ("edge", 2):
            if "source" not in items or "target" not in items:
                raise FormatError("this edge lacks a source or a target", line)
            ends = identifier(items.pop("source")), identifier(items.pop("target"))
            own.add(flag(items["directed"], "directed", line) if "directed" in items else None)
            network.link(*ends, line, items.get("name") or items.get("id") or items.get("label"), items)
        elif (name, depth) == ("graph", 1):
            if graphs:
                raise FormatError("this is a second graph; keep one to a file", line)
            graphs.append((items, line))
    if not graphs:
        raise FormatError("there is no graph [ ... ] in the file")
    network.declare(nodes)
    ((items, line),) = graphs
    default, is_multigraph = (flag(items.get(key, 0), key, line) for key in ("directed", "multigraph"))
    parsed = network.parsed(default and own != {False})
    return with_osm_lengths(replace(parsed, mirrors="never") if is_multigraph and not default else parsed)


def _node(items: dict[str, Value], line: int) -> tuple[bool, Value]:
    is_box, graphics = word_of(items.pop("isgroup", 0)) in ("1", "true"), items.pop("graphics", None)
    where = (graphics.get("x"), graphics.get("y")) if isinstance(graphics, dict) else None
    return is_box, (identifier(items["id"]), line, items.get("label"), where, items)


def _lists(text: str) -> Iterator[tuple[str, int, dict[str, Value], int]]:
    """Each list as it closes: its key, its depth, its entries and its first line. Numbers stay text."""
    open_lists: list[tuple[str, dict[str, Value], int]] = [("", {}, 1)]
    line, counted = 1, 0

    def line_of(token: re.Match[str]) -> int:
        nonlocal line, counted
        start = token.end() - len(token[0].lstrip())
        line, counted = line + text.count("\n", counted, start), start
        return line

    for token in _TOKEN.finditer(text.rstrip()):
        close, key, opens, string, word, stray = token.groups()
        if stray or (close and len(open_lists) == 1):
            raise FormatError(
                f"expected a key and a value at {token[0].strip()!r}; the file is damaged or cut short",
                line_of(token),
            )
        if opens:
            if len(open_lists) > MAX_DEPTH:
                raise FormatError(f"lists are nested more than {MAX_DEPTH} deep", line_of(token))
            open_lists.append((key.lower(), {}, line_of(token)))
        elif close:
            name, items, first = open_lists.pop()
            yield name, len(open_lists), items, first
            if len(open_lists) > 2:
                open_lists[-1][1][name] = items
        elif key:
            key = key.lower() if key.lower() in _KEYS else key
            items = open_lists[-1][1]
            if key in items and key in ("source", "target", "id") and len(open_lists) == 3:
                raise FormatError(f"{key} is given twice; a bracket may be missing", line_of(token))
            value = word or html.unescape(string)
            if kind_of(key) == "group" and key in items:  # GML writes a list as one key many times
                value = [*(items[key] if isinstance(items[key], list) else [items[key]]), value]
            items[key] = [] if value == "_networkx_list_start" and kind_of(key) == "group" else value
        if (
            opens
            and len(open_lists) != 3
            and open_lists[-1][0] in ("node", "edge")
            and open_lists[-2][0] in ("", "node", "edge")
        ):
            raise FormatError(
                f"this {key} is not directly inside the graph; a bracket is missing or extra", line
            )
    if len(open_lists) > 1:
        raise FormatError(
            f"the file ends inside this {open_lists[-1][0]}; it is cut short", open_lists[-1][2]
        )
