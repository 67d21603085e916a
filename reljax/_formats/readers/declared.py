"""Formats that declare their nodes first, and whose links refer to them by id."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import simplified
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._graph.labels import Traffic
from reljax._graph.networkx import node_details
from reljax._types import Value

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
_NAMING = "id", "key", "name", "label"


class Declared:
    """Collects nodes, links and traffic in any order, and checks their references at the end."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.index: dict[Hashable, int] = {}
        self._nodes: list[dict[str, Value]] = []
        self._node_lines: list[int | None] = []
        self._node_attributes: list[Mapping[str, Value]] = []
        self._ends: list[Hashable] = []
        self._lines: list[int | None] = []
        self._names: list[str | None] = []
        self._attributes: list[Mapping[str, Value]] = []
        self._traffic: list[tuple[Hashable, Hashable, Value]] = []

    def node(
        self,
        label: Hashable,
        line: int | None,
        name: Value = None,
        position: Value = None,
        attributes: Mapping[str, Value] = {},
    ) -> None:
        if self.index.setdefault(label, len(self._nodes)) != len(self._nodes):
            raise FormatError(f"node {label!r} is declared twice; ids must be unique", line)
        self._nodes.append({"name": name} if position is None else {"name": name, "pos": position})
        self._node_lines.append(line)
        self._node_attributes.append(attributes)

    def link(
        self,
        u: Hashable,
        v: Hashable,
        line: int | None,
        name: Value = None,
        attributes: Mapping[str, Value] = {},
    ) -> None:
        self._ends += (u, v)
        self._lines.append(line)
        self._names.append(None if name is None else str(name))
        self._attributes.append(attributes)

    def traffic(self, u: Hashable, v: Hashable, volume: Value) -> None:
        self._traffic.append((u, v, volume))

    def linked(self) -> set[Hashable]:
        """The labels that some link ends at."""
        return set(self._ends)

    def renumber(self, labels: Mapping[Hashable, Hashable]) -> None:
        """The links so far gave their ends by these keys."""
        self._ends = [labels.get(end, end) for end in self._ends]

    def declare(self, nodes: Iterable[tuple[bool, Value]]) -> None:
        """Each is whether it is a box around a group in a drawing, and the arguments of `node`."""
        linked, boxes = self.linked(), 0
        for is_box, arguments in nodes:
            if is_box and arguments[0] not in linked:
                boxes += 1
            else:
                self.node(*arguments)
        if boxes:
            self.source.notes.append(f"Left out {boxes} box(es) that only group nodes in a drawing.")

    def parsed(self, directed: bool = False, **fields: Value) -> Parsed:
        ends = np.array([self.index.get(label, -1) for label in self._ends], np.int64)
        if (ends < 0).any():
            end = int(np.argmax(ends < 0))
            raise FormatError(
                f"link {self._names[end // 2] or end // 2 + 1} ends at {self._ends[end]!r}, which is not a "
                "declared node",
                self._lines[end // 2],
            )
        links = _columns("link", self._attributes, self._lines)
        nodes = _columns("node", self._node_attributes, self._node_lines)
        fields = (
            node_details(self._nodes)
            | {"edge_names": self._names, "traffic": self._checked_traffic()}
            | fields
        )
        return Parsed(
            list(self.index),
            ends.reshape(-1, 2),
            directed,
            link_columns=links,
            node_columns=[nodes],
            **fields,
        )

    def _checked_traffic(self) -> Traffic | None:
        """Most questions do not need it, so a fault is only noted."""
        try:
            ends = np.array([self.index[end] for row in self._traffic for end in row[:2]], np.int64)
            volumes = np.array([row[2] for row in self._traffic], float)
            if volumes.ndim == 1 and ((volumes >= 0) & (volumes < np.inf)).all():
                return Traffic(ends.reshape(-1, 2), volumes) if len(ends) else None
        except (KeyError, TypeError, ValueError):
            pass
        self.source.notes.append("The traffic was not used: a demand names no node, or has no volume.")
        return None


def _columns(item: str, attributes: list[Mapping[str, Value]], lines: list[int | None]) -> Columns:
    columns = Columns.from_attributes(item, attributes, lines)
    columns.uses.update({name: "name" for name in columns.cells if simplified(name) in _NAMING})
    return columns.without(_NAMING)


def with_osm_lengths(parsed: Parsed) -> Parsed:
    """OSMnx gives `length` no unit."""
    columns = parsed.link_columns
    if "osmid" not in columns.cells or "length" not in columns.cells:
        return parsed
    cells = {"length (m)" if name == "length" else name: x for name, x in columns.cells.items()}
    return replace(parsed, link_columns=replace(columns, cells=cells))


def identifier(value: Value) -> Hashable:
    """A whole number as an integer, and anything else, such as 007, as text."""
    text = str(value)
    return int(text) if _INTEGER.fullmatch(text) else text


def flag(value: Value, name: str, line: int | None) -> bool:
    if (found := TRUTH_VALUES.get(word_of(value))) is None:
        raise FormatError(f"{name} is {value!r:.40}, but must be true or false", line)
    return found


def vertex_number(word: str, line: int) -> int:
    if not (word.isdecimal() and len(word) < 19):
        raise FormatError(f"expected a vertex number, not {word!r:.40}", line)
    return int(word)
