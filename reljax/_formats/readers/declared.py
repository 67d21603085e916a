"""What the formats share that declare their nodes, and whose links refer to those by id."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, is_natural_number, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import Heading, simplified
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._graph.labels import Traffic
from reljax._graph.networkx import node_details
from reljax._types import Value

# An integer that is written back just so, unlike 007 or +7. Python refuses to convert very long ones.
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
# Attributes that only say what an item is called, which the readers have already seen to.
_NAMING_ATTRIBUTES = ("id", "key", "name", "label")


class DrawnNode(NamedTuple):
    """A node of a file that yEd may have drawn, where it can also be a box that is drawn around others."""

    label: Hashable
    line: int
    name: Value
    position: Value
    attributes: Mapping[str, Value]
    is_box: bool


class DeclaredNetwork:
    """Collects nodes, links and traffic in any order, and checks their references at the end.

    A node's *label* is its unique id, and its *name* is for display. `index` has the position of each label.
    """

    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.index: dict[Hashable, int] = {}
        self._node_details: list[dict[str, Value]] = []
        self._node_lines: list[int | None] = []
        self._node_attributes: list[Mapping[str, Value]] = []
        self._end_labels: list[Hashable] = []  # two for each link
        self._link_lines: list[int | None] = []
        self._link_names: list[str | None] = []
        self._link_attributes: list[Mapping[str, Value]] = []
        self._traffic: list[tuple[Hashable, Hashable, Value]] = []

    def add_node(
        self,
        label: Hashable,
        line: int | None = None,
        *,
        name: Value = None,
        position: Value = None,
        attributes: Mapping[str, Value] = {},
    ) -> None:
        if label in self.index:
            raise FormatError(f"node {label!r} is declared twice; ids must be unique", line)
        self.index[label] = len(self.index)
        self._node_details.append({"name": name} if position is None else {"name": name, "pos": position})
        self._node_lines.append(line)
        self._node_attributes.append(attributes)

    def add_link(
        self,
        u: Hashable,
        v: Hashable,
        line: int | None = None,
        *,
        name: Value = None,
        attributes: Mapping[str, Value] = {},
    ) -> None:
        self._end_labels += (u, v)
        self._link_lines.append(line)
        self._link_names.append(None if name is None else str(name))
        self._link_attributes.append(attributes)

    def add_traffic(self, u: Hashable, v: Hashable, volume: Value) -> None:
        """Add a demand between two nodes. One that cannot be read is added as Nones, to get its note."""
        self._traffic.append((u, v, volume))

    def add_drawn_nodes(self, nodes: Iterable[DrawnNode]) -> None:
        """Add nodes once all links are known. A box with no link is left out, or it would be cut off."""
        linked = self.linked_labels()
        num_boxes = 0
        for node in nodes:
            if node.is_box and node.label not in linked:
                num_boxes += 1
                continue
            self.add_node(
                node.label, node.line, name=node.name, position=node.position, attributes=node.attributes
            )
        if num_boxes:
            self.notes.append(f"Left out {num_boxes} box(es) that only group nodes in a drawing.")

    def linked_labels(self) -> set[Hashable]:
        """The labels that some link ends at."""
        return set(self._end_labels)

    def relabel_ends(self, labels: Mapping[Hashable, Hashable]) -> None:
        """Replace the ends of the links so far, which were given by the keys of `labels`."""
        self._end_labels = [labels.get(end, end) for end in self._end_labels]

    def parsed(self, directed: bool = False, **fields: Value) -> Parsed:
        """The network, with any further `fields` of `Parsed`."""
        return Parsed(
            ids=list(self.index),
            ends=self._checked_ends(),
            directed=directed,
            edge_names=self._link_names,
            link_columns=_as_columns("link", self._link_attributes, self._link_lines),
            node_columns=[_as_columns("node", self._node_attributes, self._node_lines)],
            traffic=self._checked_traffic(),
            **node_details(self._node_details),
            **fields,
        )

    def _checked_ends(self) -> np.ndarray:
        """(num_edges, 2) positions of nodes."""
        ends = np.array([self.index.get(label, -1) for label in self._end_labels], np.int64)
        if (ends < 0).any():
            end = int(np.argmax(ends < 0))
            link = end // 2
            name = self._link_names[link] or link + 1
            cause = f"link {name} ends at {self._end_labels[end]!r}, which is not a declared node"
            raise FormatError(cause, self._link_lines[link])
        return ends.reshape(-1, 2)

    def _checked_traffic(self) -> Traffic | None:
        """Most questions do not need the traffic, so a fault in it is only noted."""
        if not self._traffic:
            return None
        try:
            ends = np.array([(self.index[u], self.index[v]) for u, v, _ in self._traffic], np.int64)
            volumes = np.array([volume for _, _, volume in self._traffic], float)
        except (KeyError, TypeError, ValueError):
            pass
        else:
            if volumes.ndim == 1 and np.isfinite(volumes).all() and (volumes >= 0).all():
                return Traffic(ends, volumes)
        self.notes.append("The traffic was not used: a demand names no node, or has no volume.")
        return None


def _as_columns(item: str, attributes: list[Mapping[str, Value]], lines: list[int | None]) -> Columns:
    columns = Columns.from_attributes(item, attributes, lines)
    for name in columns.cells:
        if simplified(name) in _NAMING_ATTRIBUTES:
            columns.uses[name] = "name"
    return columns


def with_osm_lengths(parsed: Parsed) -> Parsed:
    """Give `length` its unit in a file from OSMnx, which is known by its `osmid` and measures in metres."""
    columns = parsed.link_columns
    if "osmid" not in columns.cells or "length" not in columns.cells:
        return parsed
    headings = [Heading(name, "length (m)") if name == "length" else name for name in columns.cells]
    return replace(parsed, link_columns=columns.with_headings(headings))


def integer_or_text(value: Value) -> Hashable:
    """An id as an integer if it is a plain one, and anything else, such as 007, as text."""
    text = str(value)
    return int(text) if _CANONICAL_INTEGER.fullmatch(text) else text


def truth_value(value: Value, name: str, line: int | None) -> bool:
    """The value of an attribute that must be true or false."""
    word = word_of(value)
    if word not in TRUTH_VALUES:
        raise FormatError(f"{name} is {value!r:.40}, but must be true or false", line)
    return TRUTH_VALUES[word]


def vertex_number(word: str, line: int) -> int:
    if not is_natural_number(word):
        raise FormatError(f"expected a vertex number, not {word!r:.40}", line)
    return int(word)
