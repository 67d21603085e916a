"""What a graph knows beyond its arrays: ids, names, coordinates, sources, traffic, groups and notes.

None of this can pass through `jit` as an array, and none of it should cause a recompile. So a `Graph` holds
its `Labels` as `HostData`, and a checksum of them, the *token*, as an array. A graph that comes out of a
compiled function may hold the `HostData` of another call, but it has its own token, and finds its labels by
that in `LIVE`.
"""

import difflib
import weakref
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from reljax._graph.groups import Group
from reljax._graph.network import Members
from reljax._graph.per_item import PER_EDGE, PER_NODE
from reljax._types import NodeLabels

NO_LABELS = 0  # the token of a graph whose nodes are known by their positions alone
_MOST_LISTED = 8  # items in a message
_MOST_SUGGESTED = 5  # labels that resemble an unknown one
_MOST_COMPARED = 20_000  # labels to search for those, so that an error comes at once in a large graph


class Traffic(NamedTuple):
    """Demands between pairs of nodes."""

    ends: np.ndarray  # (demands, 2) node positions
    volumes: np.ndarray  # (demands,)


class MergedSources(NamedTuple):
    """Sources that have become one node. A flow must still tell them apart, if their supplies are limited."""

    node: Hashable  # its id
    supplies: tuple[float, ...]
    demand_shares: tuple[float, ...]  # of the node's own demand
    terminals: tuple[int, ...]  # which of them were named as terminals too


class Column(NamedTuple):
    """A column or an attribute of a file, and what the reader made of it."""

    item: str  # "link", "node" or "group"
    name: str
    use: str | None  # None if it was ignored
    role: str | None = None  # as --map takes it, if one says how the column was read


@dataclass(frozen=True, eq=False)
class Labels:
    """The description of one graph that stays on the host.

    Attributes
    ----------
    ids : one unique label a node.
    names : a display name for each node. They may repeat or be None.
    edge_names : a name or None for each edge.
    positions : (num_nodes, 2) coordinates, NaN where unknown.
    notes : what a reader decided on the user's behalf, a sentence each.
    format : the format of the file that the graph was read from.
    hint : if the file gave no probabilities, a sentence on what it has that could give them.
    sources : the positions of the nodes that supply the others.
    traffic : the demands between pairs of nodes.
    per_year : (num_edges,) failure rates, from which `p_fail` follows once repair times are known.
    node_per_year : (num_nodes,) the same for the nodes, with NaN for one whose `p_node_fail` has no rate.
    faults : for a field whose column in the file is at fault, the sentence that says so. A question that
        needs the field raises it.
    choices : the arguments of `read` that were left open and have been guessed, such as the sheet.
    origins : for a field of the failure model, a phrase that says where its values came from.
    columns : the columns of the file.
    groups : the shared risk groups, which name their nodes by id.
    stated_ends : for an edge whose end was merged into another node, the names of the ends that it had.
    merged_sources, source_at : the sources before they were merged, and for an edge that touches them, which
        of them is at each of its ends.
    root_only_feeds : whether the first terminal is a source that needs no service itself.
    feeds_all : whether the terminals are all the nodes because none were named.
    arm_of : for each edge that is one of several which stand for one part, such as a transformer's winding,
        the name of that part.
    is_unit : for each edge, whether it stands for a generating unit with an outage rate of its own.
    masks : for a graph of arrays, its own masks by "edge" and "node". A user's vector may be as long.
    """

    ids: tuple[Hashable, ...] = field(metadata=PER_NODE)
    names: tuple[str | None, ...] | None = field(default=None, metadata=PER_NODE)
    edge_names: tuple[str | None, ...] | None = field(default=None, metadata=PER_EDGE)
    positions: np.ndarray | None = field(default=None, metadata=PER_NODE)
    notes: tuple[str, ...] = ()
    format: str | None = None
    hint: str | None = None
    sources: tuple[int, ...] | None = None
    traffic: Traffic | None = None
    per_year: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    node_per_year: np.ndarray | None = field(default=None, metadata=PER_NODE)
    faults: Mapping[str, str] = field(default_factory=dict)
    choices: Mapping[str, str | bool] = field(default_factory=dict)
    origins: Mapping[str, str] = field(default_factory=dict)
    columns: tuple[Column, ...] = ()
    groups: tuple[Group, ...] = ()
    stated_ends: tuple[tuple[str, ...] | None, ...] | None = field(default=None, metadata=PER_EDGE)
    merged_sources: MergedSources | None = None
    source_at: tuple[tuple[int, int] | None, ...] | None = field(default=None, metadata=PER_EDGE)
    root_only_feeds: bool = False
    feeds_all: bool = False
    arm_of: tuple[str | None, ...] | None = field(default=None, metadata=PER_EDGE)
    is_unit: tuple[bool | None, ...] | None = field(default=None, metadata=PER_EDGE)
    masks: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def token(self) -> int:
        """A checksum of every field. To ask for it also enters these labels in `LIVE`."""
        plain_fields = (
            self.ids,
            self.names,
            self.edge_names,
            self.arm_of,
            self.is_unit,
            self.notes,
            self.format,
            self.hint,
            self.sources,
            self.faults,
            self.choices,
            self.origins,
            self.columns,
            self.groups,
            self.stated_ends,
            self.merged_sources,
            self.source_at,
            self.root_only_feeds,
            self.feeds_all,
        )
        token = zlib.crc32(repr(plain_fields).encode(errors="backslashreplace"))
        # Arrays go in as bytes, since their `repr` leaves entries out.
        arrays = [self.positions, self.per_year, self.node_per_year, *self.masks.values()]
        if self.traffic is not None:
            arrays += [self.traffic.ends, self.traffic.volumes]
        for array in arrays:
            if array is not None:
                token = zlib.crc32(array.tobytes(), token)
        token = max(token, NO_LABELS + 1)
        LIVE.setdefault(token, self)
        return token

    @cached_property
    def group_members(self) -> tuple[Members, ...]:
        """The groups by position, as a `Network` holds them."""
        return tuple(
            Members(group.links, tuple(map(self.index, group.nodes)), guess=group.p_fail)
            for group in self.groups
        )

    @cached_property
    def _by_id(self) -> dict[Hashable, int]:
        return {label: node for node, label in enumerate(self.ids)}

    @cached_property
    def _by_id_as_text(self) -> dict[str, list[int]]:
        return _nodes_by_text(str(label) for label in self.ids)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _nodes_by_text(self.names or ())

    def index(self, label: Hashable, role: str = "terminal") -> int:
        """The position of the node that a user means by `label`. `role` is what to call it in an error."""
        try:
            if label in self._by_id:
                return self._by_id[label]
        except TypeError:
            raise TypeError(f"{role} {label!r} is not hashable; give each node by its label") from None

        # A command line has only text, so "7" must find the node 7. Display names are tried last.
        text = str(label)
        found = self._by_id_as_text.get(text) or self._by_name.get(text)
        if not found:
            raise ValueError(f"unknown {role} {label!r}: it is not a node of the graph; {self._advice(text)}")
        if len(found) > 1:
            ids = shortened([repr(self.ids[node]) for node in found])
            raise ValueError(
                f"{role} {label!r} is ambiguous: it names the nodes with ids {ids}; give one of these ids"
            )
        return found[0]

    def _advice(self, unknown: str) -> str:
        """For the end of an error's message: the labels that resemble an unknown one, or the first few."""
        known = [*self._by_id_as_text, *self._by_name][:_MOST_COMPARED]
        spellings = {text.casefold(): text for text in known}
        matches = difflib.get_close_matches(unknown.casefold(), spellings, n=_MOST_SUGGESTED)
        if matches:
            suggestions = ", ".join(repr(spellings[match]) for match in matches)
            return f"did you mean {suggestions}?"
        # One more than is listed, so that `shortened` shows that there are more.
        count = min(len(self.ids), _MOST_LISTED + 1)
        return f"the nodes are {shortened([self.describe(node) for node in range(count)])}"

    def notes_on(self, word: str) -> str:
        """For the end of an error's message: the notes on unused data that mention `word`.

        Such data may be just what the user is told is missing. A message ends without a full stop, so each
        note has one before it, and none after.
        """
        relevant = [note for note in self.notes if word in note.lower() and "not used" in note]
        return "".join(f". {note[:-1]}" for note in relevant)

    def require_sound(self, field_name: str) -> None:
        """Raise if the file's column for that field is at fault, so that no default stands in for it."""
        if field_name in self.faults:
            raise ValueError(self.faults[field_name].removesuffix("."))

    def describe(self, node: int) -> str:
        """A node as a person knows it: by its name, with its id where the name repeats."""
        name = self.names[node] if self.names else None
        if not name:
            return str(self.ids[node])
        if len(self._by_name[name]) > 1:
            return f"{name} ({self.ids[node]})"
        return name


# The labels that are still in use, by their tokens.
LIVE: weakref.WeakValueDictionary[int, Labels] = weakref.WeakValueDictionary()


def _nodes_by_text(texts: Iterable[str | None]) -> dict[str, list[int]]:
    """For each text, the positions at which it occurs."""
    nodes: dict[str, list[int]] = {}
    for node, text in enumerate(texts):
        if text is not None:
            nodes.setdefault(text, []).append(node)
    return nodes


def node_indices(labels: Labels, nodes: NodeLabels, role: str) -> np.ndarray:
    """The positions of the distinct nodes in a user's list of labels, in order. It may not be empty."""
    if isinstance(nodes, str | bytes) or not np.iterable(nodes):
        raise TypeError(f"{role}s must be a list of node labels, such as [{nodes!r}]")
    if isinstance(nodes, np.ndarray | jax.Array):
        nodes = nodes.tolist()
    nodes = list(nodes)
    # True equals 1, so a mask would pass for a list of the nodes 0 and 1.
    is_mask = bool(nodes) and all(isinstance(node, bool | np.bool_) for node in nodes)
    if is_mask and not any(isinstance(label, bool | np.bool_) for label in labels.ids):
        raise TypeError(f"{role}s must be a list of node labels, and not a mask; try np.flatnonzero(mask)")
    found = list(dict.fromkeys(labels.index(node, role) for node in nodes))
    if not found:
        raise ValueError(f"the list of {role}s is empty; name at least one node, or pass None")
    return np.array(found)


def shortened(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    """The first few items, for a message."""
    listed = ", ".join(items[:most])
    return f"{listed}, ..." if len(items) > most else listed
