"""What a reader returns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.tables.group_table import Chances
from reljax._graph.graph import Terminals
from reljax._graph.labels import Traffic
from reljax._graph.per_item import PER_EDGE, taken


@dataclass(frozen=True)
class Parsed:
    """A file's network. Nodes are given by their positions in `ids`, and `ends` is (num_edges, 2).

    A reader fills in what its format fixes. What only has a name goes into `link_columns` and `node_columns`,
    which are read alike in every format.

    Attributes
    ----------
    mirrors : whether u-v and v-u can be one link, listed twice.
    are_degrees : whether `positions` are longitudes and latitudes.
    origins : for a field, a phrase that says where it came from.
    """

    ids: Sequence[Hashable]
    ends: np.ndarray = field(metadata=PER_EDGE)
    directed: bool = False
    p_fail: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    repair_hours: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    per_year: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    length_km: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    two_way: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    circuits: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    edge_names: Sequence[str | None] | None = field(default=None, metadata=PER_EDGE)
    link_groups: Sequence[Sequence[str]] | None = field(default=None, metadata=PER_EDGE)
    link_columns: Columns = field(default_factory=lambda: Columns("link"))
    names: Sequence[str | None] | None = None
    positions: np.ndarray | None = None
    p_node_fail: np.ndarray | None = None
    node_repair_hours: np.ndarray | None = None
    demand: np.ndarray | None = None
    in_service: np.ndarray | None = None  # a mask of the nodes
    node_columns: Sequence[Columns] = ()  # a later one overrides an earlier
    node_groups: Sequence[Sequence[str]] | None = None
    group_table: Columns | None = None
    group_chances: Mapping[str, Chances] = field(default_factory=dict)
    terminals: Terminals | None = None
    sources: Sequence[int] = ()
    traffic: Traffic | None = None
    mirrors: Literal["never", "maybe", "always"] = "maybe"
    are_degrees: bool = False
    origins: dict[str, str] = field(default_factory=dict)
    hint: str | None = None
    format: str | None = None  # where the content decides among several

    def at(self, rows: np.ndarray) -> "Parsed":
        """With those links."""
        return replace(self, **taken(self, edges=rows), link_columns=self.link_columns.at(rows))

    def only(self, keep: np.ndarray) -> "Parsed":
        """With the links of a mask."""
        return self if keep.all() else self.at(np.flatnonzero(keep))
