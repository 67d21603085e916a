"""Formats that declare their nodes first, and whose links refer to them by id."""

import re
from collections.abc import Hashable, Mapping

import numpy as np

from reljax._formats.columns import attribute_columns, probabilities, simplified
from reljax._formats.parsed import Parsed
from reljax._formats.source import FormatError, Source
from reljax._graph.networkx import node_details
from reljax._types import Value

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")


class Declared:
    """Collects nodes and links in any order, and checks their references at the end."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.index: dict[Hashable, int] = {}
        self.nodes: list[dict[str, Value]] = []
        self._ends: list[Hashable] = []
        self._kept: list[bool] = []
        self._lines: list[int | None] = []
        self._names: list[str | None] = []
        self._attributes: list[Mapping[str, Value]] = []

    def node(self, label: Hashable, line: int | None, name: Value = None, position: Value = None) -> None:
        if self.index.setdefault(label, len(self.nodes)) != len(self.nodes):
            raise FormatError(f"node {label!r} is declared twice; ids must be unique", line)
        self.nodes.append({"name": name} if position is None else {"name": name, "pos": position})

    def link(
        self,
        u: Hashable,
        v: Hashable,
        line: int | None,
        name: Value = None,
        attributes: Mapping[str, Value] = {},
        kept: bool = True,
    ) -> None:
        """A link that is not `kept` is still checked."""
        self._kept.append(kept)
        self._ends += (u, v)
        self._lines.append(line)
        self._names.append(None if name is None else str(name))
        self._attributes.append(attributes)

    def parsed(self, directed: bool = False) -> Parsed:
        ends = np.array([self.index.get(label, -1) for label in self._ends], np.int64)
        if (ends < 0).any():
            end = int(np.argmax(ends < 0))
            raise FormatError(
                f"link {self._names[end // 2] or end // 2 + 1} ends at {self._ends[end]!r}, which is not a "
                "declared node",
                self._lines[end // 2],
            )
        columns = attribute_columns(self._attributes)
        columns = {name: cells for name, cells in columns.items() if simplified(name) not in ("id", "key")}
        p_fail, unused = probabilities(columns, self._lines.__getitem__, self.source)
        details = dict[str, Value](node_details(self.nodes), edge_names=self._names, unused_column=unused)
        whole = Parsed(list(self.index), ends.reshape(-1, 2), directed, p_fail, **details)
        return whole if all(self._kept) else whole.only(np.array(self._kept))


def identifier(value: Value) -> Hashable:
    """A whole number as an integer, and anything else, such as 007, as text."""
    text = str(value)
    return int(text) if _INTEGER.fullmatch(text) else text


def position(attributes: Mapping[str, Value]) -> tuple[Value, Value] | None:
    for x, y in (("Longitude", "Latitude"), ("lon", "lat"), ("x", "y")):
        if x in attributes and y in attributes:
            return attributes[x], attributes[y]
    return None
