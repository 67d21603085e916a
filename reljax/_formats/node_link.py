"""NetworkX node-link JSON."""

import json
import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from reljax._formats.declared import Declared, position
from reljax._formats.parsed import Parsed
from reljax._formats.source import MAX_DEPTH, FormatError, Source
from reljax._types import Value


def read_node_link(source: Source) -> Parsed:
    codes = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]++', "", source.text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise FormatError(f"values are nested more than {MAX_DEPTH} deep")
    try:  # decimals stay text, so that an availability keeps its digits
        data = json.loads(
            source.text, parse_float=str, parse_int=lambda text: int(text) if len(text) < 40 else text
        )
    except json.JSONDecodeError as error:
        raise FormatError(f"the JSON is damaged or cut short: {error.msg}", error.lineno) from None
    return parse_node_link(data, source)


def parse_node_link(data: Value, source: Source) -> Parsed:
    keys = [key for key in ("edges", "links") if key in data] if isinstance(data, dict) else []
    if len(keys) != 1 or not all(isinstance(data.get(key), list) for key in ("nodes", *keys)):
        raise FormatError('expected an object with the lists "nodes", and "edges" or "links"')
    network = Declared(source)
    for i, node in enumerate(data["nodes"]):
        if not isinstance(node, dict):
            raise FormatError(f'node {i + 1} is not an object with an "id"')
        name, place = node.get("name", node.get("label")), node.get("pos") or position(node)
        network.node(_label(node.get("id", i)), None, name, place)
    for i, link in enumerate(data[keys[0]]):
        if not isinstance(link, dict) or "source" not in link or "target" not in link:
            raise FormatError(f'link {i + 1} lacks a "source" or a "target"')
        network.link(_label(link.pop("source")), _label(link.pop("target")), None, link.get("name"), link)
    if data.get("directed", False) not in (True, False):
        raise FormatError('"directed" must be true or false')
    parsed, details = network.parsed(bool(data.get("directed"))), data.get("graph")
    if not isinstance(details, dict) or not details.get("terminals"):
        return parsed
    terminals = _label(details["terminals"])
    if not isinstance(terminals, tuple) or not all(label in network.index for label in terminals):
        raise FormatError('the graph\'s "terminals" must be a list of node ids')
    return replace(parsed, terminals=[network.index[label] for label in terminals])


def _label(value: Value) -> Hashable:
    if isinstance(value, dict):
        raise FormatError("a node id is an object; use a number or a string")
    return tuple(map(_label, value)) if isinstance(value, list) else value
