"""What the nodes' columns say: probabilities, demands, sources, status and coordinates.

The columns may come from the network's own file and from any number of tables beside it. These are read in
turn, and each probability, repair time or demand that a later one gives replaces that of an earlier.
"""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, are_codes, word_of
from reljax._formats.attributes.columns import Columns, deferring_faults
from reljax._formats.attributes.common_unit import CUSTOMERS
from reljax._formats.attributes.demand import demand_column, demands_in
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.names import (
    FAILURE_KINDS,
    counts_people,
    is_stated,
    kind_of,
    meant,
    read_as,
    values_of,
)
from reljax._formats.attributes.status import in_service
from reljax._formats.attributes.units import Unit
from reljax._formats.errors import FormatError, in_file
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
_SOURCE_WORDS = {"source", "supply"}
_SUPPLIERS = {
    "reservoir",
    "tank",
    "generator",
    "gen",
    "powerplant",
    "infeed",
    "extgrid",
    "slack",
    "swing",
    "ref",
}
# A plant may be a factory, and PV a roof's panels. Beside a node that is called a source, they are none.
_DOUBTFUL_SUPPLIERS = {"plant", "pv"}


def with_node_columns(parsed: Parsed, source: Source) -> Parsed:
    """The network with its nodes' columns read. A node without values never fails, and has no demand."""
    for columns in parsed.node_columns:
        with in_file(columns.file):
            parsed = _with_failures(parsed, columns, source)
            parsed = _with_demand(parsed, columns, source)
            parsed = _with_sources(parsed, columns, source.notes)
            parsed = _with_status(parsed, columns, source)
            parsed = _with_coordinates(parsed, columns, source)
    return _with_blanks_as_zero(parsed, source)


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
    if found.per_year is not None or (found.p_fail is not None and parsed.node_per_year is not None):
        # The rates are kept, for repair times that are given later. A stated probability displaces a rate.
        per_year = parsed.node_per_year
        if per_year is not None and found.p_fail is not None:
            per_year = np.where(np.isnan(found.p_fail), per_year, np.nan)
        if found.per_year is not None:
            per_year = _overlaid(found.per_year, per_year)
        parsed = replace(
            parsed, node_per_year=per_year, origins=parsed.origins | {"node_per_year": found.origin}
        )
    if found.repair_hours is not None:
        parsed = replace(parsed, node_repair_hours=_overlaid(found.repair_hours, parsed.node_repair_hours))
    return parsed


def _with_demand(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    name = demand_column(columns)
    if name is None:
        return parsed
    with deferring_faults("demand", columns, name, source):
        values, unit = demands_in(columns, name, source)
        demand = _overlaid(without_inflows(values, source.notes), parsed.demand)
        origin = f"the column {name!r}" + (f", in {unit.text}" if unit and unit.text else "")
        if counts_people(name):
            unit = CUSTOMERS
        _check_one_unit_of_demand(parsed, values, unit, name, source)
        return replace(parsed, demand=demand, demand_unit=unit, origins=parsed.origins | {"demand": origin})
    return parsed


def _check_one_unit_of_demand(
    parsed: Parsed, values: np.ndarray, unit: Unit | None, name: str, source: Source
) -> None:
    """A table may replace only some demands. If it does so in another unit, no supply can suit them all."""
    earlier = parsed.demand_unit or parsed.own_unit
    if parsed.demand is None or earlier is None or unit is None or unit.text == earlier.text:
        return
    if (parsed.demand[np.isnan(values)] > 0).any():
        source.faults["supply"] = (
            f"Column {name!r} gives some demands in {unit.text}, but the others are in {earlier.text}; "
            "give all in one unit."
        )


def _with_sources(parsed: Parsed, columns: Columns, notes: list[str]) -> Parsed:
    """From the first column that marks any node as a source, by a yes or by a type such as "reservoir"."""
    for name in columns.of_kind("source", "type"):
        words = columns.words(name, may_hold_errors=not is_stated(name))
        marking = _words_for_a_source(columns, name, set(words), notes)
        sources = [node for node, word in enumerate(words) if word in marking]
        if sources:
            is_yes_or_no = marking <= TRUTH_VALUES.keys() and not values_of(name)
            columns.use(
                name, "sources", "source" if is_yes_or_no else f"source: {', '.join(sorted(marking))}"
            )
            return replace(parsed, sources=sources)
    return parsed


def _words_for_a_source(columns: Columns, name: str, words: set[str], notes: list[str]) -> set[str]:
    """Those of a column's distinct `words` that mark a source."""
    if values_of(name):
        return words & set(map(word_of, values_of(name)))
    if kind_of(name) == "source" and not words.isdisjoint(TRUTH_VALUES):
        others = words - {"", *TRUTH_VALUES}
        if not others:
            return {word for word in words if TRUTH_VALUES.get(word)}
        # One slip among the ticks must not leave the nodes without their sources.
        if len(others) == 1 and not others & _SUPPLIERS and not are_codes(words):
            (slip,) = others
            row = columns.words(name, may_hold_errors=True).index(slip)
            cause = f"{name!r} is {slip!r:.40}, which is neither yes nor no; mend it, or pass such as "
            raise FormatError(cause + columns.flag(name, "source: yes"), columns.line(row))

    marking = words & (_SOURCE_WORDS | _SUPPLIERS)
    doubtful = words & _DOUBTFUL_SUPPLIERS
    if not words & _SOURCE_WORDS:
        marking |= doubtful
    if doubtful or len(marking) > 1:
        listed = " or ".join(repr(word) for word in sorted(marking))
        left_out = "".join(f", and not {word!r}" for word in sorted(doubtful - marking))
        advice = columns.flag(name, f"source: {', '.join(sorted(marking | doubtful))}")
        notes.append(
            f"The sources are the nodes whose {name!r} is {listed}{left_out}. "
            f"To choose, pass such as {advice}."
        )
    return marking


def _with_status(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    """A node is out of service if any table says so."""
    keep = in_service(columns, len(parsed.ids), source)
    if keep.all():
        return parsed
    if parsed.in_service is not None:
        keep = keep & parsed.in_service
    return replace(parsed, in_service=keep)


def _with_coordinates(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    """Only longitudes and latitudes give lengths, since x and y may be projected, or those of a drawing."""
    longitudes = columns.of_kind("longitude")
    latitudes = columns.of_kind("latitude")
    x_and_y = [name for axis in "xy" for name in columns.cells if read_as(name).lower() == axis]
    if longitudes and latitudes:
        names = [longitudes[0], latitudes[0]]
        is_geographic = True
    elif len(x_and_y) == 2 and parsed.positions is None:
        names = x_and_y
        is_geographic = parsed.are_degrees
    else:
        return parsed

    if all(map(columns.is_numeric, names)):
        with deferring_faults("positions", columns, names[0], source):
            positions = np.column_stack([_coordinate(columns, name) for name in names])
            for name in names:
                columns.use(name, "coordinates", kind_of(name) or meant(name))
            return replace(parsed, positions=positions, are_degrees=is_geographic and are_degrees(positions))
    return parsed


def _coordinate(columns: Columns, name: str) -> np.ndarray:
    """(num_nodes,) values. In a coordinate such as 52,517 the comma is always a decimal mark."""
    cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in columns.cells[name]]
    # The other columns are left out, so that their decimal commas cannot make this point part thousands.
    return replace(columns, cells={name: cells}).amounts(name, signed=True)


def _with_blanks_as_zero(parsed: Parsed, source: Source) -> Parsed:
    notes = source.notes
    # Another table's demands, or the format's own, must not stand in for those that are at fault.
    if "demand" in source.faults:
        parsed = replace(parsed, demand=None)
    if parsed.p_node_fail is not None:
        if num_blank := np.count_nonzero(np.isnan(parsed.p_node_fail)):
            origin = parsed.origins["p_node_fail"]
            notes.append(f"{num_blank:,} node(s) have no value in {origin}, and so never fail.")
        parsed = replace(parsed, p_node_fail=np.nan_to_num(parsed.p_node_fail))
    if parsed.demand is not None:
        parsed = replace(parsed, demand=np.nan_to_num(parsed.demand))
    return parsed
