"""What the nodes' columns say: probabilities, demands, sources, status and coordinates.

The columns may come from the network's own file and from any number of tables beside it. These are read in
turn, and each probability, repair time or demand that a later one gives replaces that of an earlier.
"""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES
from reljax._formats.attributes.columns import Columns, noting_faults
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.attributes.topology import in_service
from reljax._formats.errors import in_file
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees

# The kinds of column that describe a node, and so cannot be the one that names it.
NODE_KINDS = (
    *FAILURE_KINDS,
    "demand",
    "source",
    "status",
    "out_of_service",
    "longitude",
    "latitude",
    "group",
)
# The types of node that supply the others.
_SUPPLIERS = {
    *("source", "supply", "plant"),
    *("reservoir", "tank"),
    *("generator", "gen", "powerplant", "infeed", "extgrid", "slack", "swing", "ref", "pv"),
}


def with_node_columns(parsed: Parsed, source: Source) -> Parsed:
    """The network with its nodes' columns read. A node without values never fails, and has no demand."""
    for table in parsed.node_columns:
        with in_file(table.file):
            columns = table.without(source.settings.ignore).with_unit_columns()
            parsed = _with_failures(parsed, columns, source)
            parsed = _with_demand(parsed, columns, source.notes)
            parsed = _with_sources(parsed, columns)
            parsed = _with_status(parsed, columns, source)
            parsed = _with_coordinates(parsed, columns, source.notes)
            # Only a table has a column that names the nodes. A graph format's attributes are too often about
            # something else to be worth a note.
            if "node" in columns.uses.values():
                columns.note_unused("nodes", source.notes)
    return _with_blanks_as_zero(parsed, source.notes)


def without_inflows(demand: np.ndarray, notes: list[str]) -> np.ndarray:
    """The (num_nodes,) demands, with 0 for a negative one, which is a node that feeds the network."""
    if count := np.count_nonzero(demand < 0):
        notes.append(f"{count:,} node(s) have a negative demand, which was read as none.")
    return np.maximum(demand, 0)


def _overlaid(new: np.ndarray, old: np.ndarray | None) -> np.ndarray:
    """The new values, with the old ones where those are blank."""
    return new if old is None else np.where(np.isnan(new), old, new)


def _with_failures(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    found = failures_of(columns, length_km=None, source=source)
    if found.p_fail is not None:
        parsed = replace(
            parsed,
            p_node_fail=_overlaid(found.p_fail, parsed.p_node_fail),
            origins=parsed.origins | {"p_node_fail": found.origin},
        )
    if found.repair_hours is not None:
        parsed = replace(parsed, node_repair_hours=_overlaid(found.repair_hours, parsed.node_repair_hours))
    return parsed


def _with_demand(parsed: Parsed, columns: Columns, notes: list[str]) -> Parsed:
    """From the first column of demands that can be read."""
    for name in columns.of_kind("demand"):
        if not columns.is_numeric(name):
            continue
        with noting_faults(name, notes):
            demand = without_inflows(columns.amounts(name, signed=True), notes)
            columns.uses[name] = "demand"
            return replace(parsed, demand=_overlaid(demand, parsed.demand))
    return parsed


def _with_sources(parsed: Parsed, columns: Columns) -> Parsed:
    """From the first column that marks any node as a source, by a yes or by a type such as "reservoir"."""
    for name in columns.of_kind("source", "type"):
        words = columns.words(name, may_hold_errors=True)
        if kind_of(name) == "source" and set(words) <= {"", *TRUTH_VALUES}:
            sources = [node for node, word in enumerate(words) if TRUTH_VALUES.get(word)]
        else:
            sources = [node for node, word in enumerate(words) if word in _SUPPLIERS]
        if sources:
            columns.uses[name] = "sources"
            return replace(parsed, sources=sources)
    return parsed


def _with_status(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    """A node is out of service if any table says so."""
    keep = in_service(columns, len(parsed.ids), source)
    if keep.all():
        return parsed
    if parsed.in_service is not None:
        keep = keep & parsed.in_service
    return replace(parsed, in_service=keep)


def _with_coordinates(parsed: Parsed, columns: Columns, notes: list[str]) -> Parsed:
    """Only longitudes and latitudes give lengths, since x and y may be projected, or those of a drawing."""
    longitudes = columns.of_kind("longitude")
    latitudes = columns.of_kind("latitude")
    x_and_y = [name for axis in "xy" for name in columns.cells if name.lower() == axis]
    if longitudes and latitudes:
        names = [longitudes[0], latitudes[0]]
        is_geographic = True
    elif len(x_and_y) == 2 and parsed.positions is None:
        names = x_and_y
        is_geographic = parsed.are_degrees
    else:
        return parsed

    if all(map(columns.is_numeric, names)):
        with noting_faults(names[0], notes):
            positions = np.column_stack([_coordinate(columns, name) for name in names])
            columns.uses.update(dict.fromkeys(names, "coordinates"))
            return replace(parsed, positions=positions, are_degrees=is_geographic and are_degrees(positions))
    return parsed


def _coordinate(columns: Columns, name: str) -> np.ndarray:
    """(num_nodes,) values. In a coordinate such as 52,517 the comma is always a decimal mark."""
    cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in columns.cells[name]]
    # The other columns are left out, so that their decimal commas cannot make this point part thousands.
    return replace(columns, cells={name: cells}).amounts(name, signed=True)


def _with_blanks_as_zero(parsed: Parsed, notes: list[str]) -> Parsed:
    if parsed.p_node_fail is not None:
        if num_blank := np.count_nonzero(np.isnan(parsed.p_node_fail)):
            origin = parsed.origins["p_node_fail"]
            notes.append(f"{num_blank:,} node(s) have no value in {origin}, and so never fail.")
        parsed = replace(parsed, p_node_fail=np.nan_to_num(parsed.p_node_fail))
    if parsed.demand is not None:
        parsed = replace(parsed, demand=np.nan_to_num(parsed.demand))
    return parsed
