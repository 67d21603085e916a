"""What a reader returns, and what `assemble` then fills in step by step."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.units import Unit
from reljax._formats.reference_systems import MapPlaces
from reljax._graph.graph import Terminals
from reljax._graph.groups import Group
from reljax._graph.labels import Traffic
from reljax._graph.per_item import PER_EDGE, taken


class GroupFailure(NamedTuple):
    """How a shared risk group fails. A value is NaN where the table of groups has none."""

    p_fail: float
    repair_hours: float


class LinkPart(NamedTuple):
    """What a row of the links stands for, where that is not one link that fails by itself. See `parts`.

    Attributes
    ----------
    key : what the link is known by. Parallel circuits share it.
    whole : the name of the part with more than two ends, if this link is an arm of one.
    in_series : the name of the row, if it is no link but a part in series with that of the same `key`.
    """

    key: Hashable
    whole: str | None = None
    in_series: str | None = None


class UnitTable(NamedTuple):
    """A table of generating units, with the position of each row's bus, and what the notes call it."""

    columns: Columns
    buses: Sequence[int]
    description: str


@dataclass(frozen=True)
class Parsed:
    """A file's network, on its way to becoming a `Graph`.

    A reader fills in what its format fixes. What only has a name goes into `link_columns`, `node_columns` and
    `group_table`, from which `assemble` fills in the rest. Nodes are given by their positions in `ids`. A
    field is None where the file says nothing of it.

    Attributes
    ----------
    ids : (num_nodes,) the unique label of each node.
    ends : (num_edges, 2) the nodes of each link.
    directed : whether the format declares the links to be arcs. The user's setting is applied later.
    p_fail, repair_hours, length_km : (num_edges,) as on a `Graph`.
    capacity : (num_edges,) NaN or infinity for no limit. A reader gives that of all of an entry's circuits.
    per_year : (num_edges,) failure rates.
    two_way : (num_edges,) whether each link is marked as two-way, if the file marks links one by one.
    circuits : (num_edges,) how many parallel links each entry stands for.
    parts : (num_edges,) what each entry stands for, if some are not simply links.
    is_unit : (num_edges,) as in `Labels`.
    arm_of : (num_edges,) once those are joined, the name of the star that a link is an arm of, if any.
    part_groups : the parts that take several links down at once.
    edge_names, names : (num_edges,) and (num_nodes,) names for display, which may repeat.
    link_groups, node_groups : for each link and each node, the names of its shared risk groups.
    positions : (num_nodes, 2) coordinates, NaN where unknown.
    p_node_fail, node_repair_hours, demand : (num_nodes,) NaN where no table has given a value yet.
    supply : (num_nodes,) the most that each gives as a source, NaN where nothing says.
    own_unit : that of the demand, the supply and the capacity that the reader gives, if the format has one.
    demand_unit : that of the demand, if a column has given it one.
    node_per_year : (num_nodes,) failure rates, NaN for a node that has none.
    in_service : (num_nodes,) the nodes to keep.
    node_columns : one set from each table of nodes. A later one overrides an earlier.
    unit_tables : the tables of generating units, which become further nodes and links.
    group_failures : what `group_table` says of each group, by its name.
    sources : the nodes that supply the others.
    mirrors : whether u-v and v-u can be one link that is listed twice. See the module `mirrors`.
    are_degrees : whether `positions` are longitudes and latitudes that can give the links' lengths.
    places : where the lines end, if the file is a map layer.
    origins : for a field, a phrase that says where it came from.
    hint : if the links have no probabilities, what the file has that could give them.
    format : the format's name, where only the reader can tell it.
    """

    ids: Sequence[Hashable]
    ends: np.ndarray = field(metadata=PER_EDGE)
    directed: bool = False

    # The links. A field marked PER_EDGE follows them through `with_links_at`.
    p_fail: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    repair_hours: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    per_year: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    length_km: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    capacity: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    two_way: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    circuits: np.ndarray | None = field(default=None, metadata=PER_EDGE)
    edge_names: Sequence[str | None] | None = field(default=None, metadata=PER_EDGE)
    link_groups: Sequence[Sequence[str]] | None = field(default=None, metadata=PER_EDGE)
    parts: Sequence[LinkPart] | None = field(default=None, metadata=PER_EDGE)
    is_unit: Sequence[bool] | None = field(default=None, metadata=PER_EDGE)
    arm_of: Sequence[str | None] | None = field(default=None, metadata=PER_EDGE)
    link_columns: Columns = field(default_factory=lambda: Columns("link"))

    # The nodes.
    names: Sequence[str | None] | None = None
    positions: np.ndarray | None = None
    p_node_fail: np.ndarray | None = None
    node_repair_hours: np.ndarray | None = None
    node_per_year: np.ndarray | None = None
    demand: np.ndarray | None = None
    supply: np.ndarray | None = None
    in_service: np.ndarray | None = None
    node_columns: Sequence[Columns] = ()
    unit_tables: Sequence[UnitTable] = ()
    node_groups: Sequence[Sequence[str]] | None = None

    # The shared risk groups.
    group_table: Columns | None = None
    group_failures: Mapping[str, GroupFailure] = field(default_factory=dict)
    part_groups: Sequence[Group] = ()

    # The network as a whole.
    own_unit: Unit | None = None
    demand_unit: Unit | None = None
    terminals: Terminals | None = None
    sources: Sequence[int] = ()
    traffic: Traffic | None = None
    mirrors: Literal["never", "maybe", "always"] = "maybe"
    are_degrees: bool = False
    places: MapPlaces | None = None
    origins: dict[str, str] = field(default_factory=dict)
    hint: str | None = None
    format: str | None = None

    def with_links_at(self, positions: np.ndarray) -> "Parsed":
        """The network with only the links at these positions, which may repeat."""
        return replace(self, **taken(self, edges=positions), link_columns=self.link_columns.at(positions))

    def with_links_where(self, keep: np.ndarray) -> "Parsed":
        """The network with only the links of a (num_edges,) mask."""
        return self if keep.all() else self.with_links_at(np.flatnonzero(keep))


def arc_codes(ends: np.ndarray, num_nodes: int) -> np.ndarray:
    """One integer for each ordered pair of (count, 2) `ends`, so that pairs can be sorted and looked up."""
    return ends @ [num_nodes, 1]
