"""The links' capacities and the nodes' supplies, from the format's own places and from columns.

A column overrules the format wherever it has a value. Only a flow needs these, so a fault in them is kept for
that question, and the file still opens for all others.
"""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns, deferring_faults
from reljax._formats.attributes.common_unit import CommonUnit
from reljax._formats.attributes.limit_values import limit_column, limits_in
from reljax._formats.attributes.names import is_stated, simplified
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source

# The capacity of all the circuits of a row together. PyPSA's s_nom is that.
_OF_ALL_CIRCUITS = re.compile("total|^snom")
# MATPOWER's names, under which 0 stands for no limit.
_ZERO_IS_UNLIMITED = re.compile("^rate[abc]")


def common_unit_of(parsed: Parsed, source: Source) -> CommonUnit:
    """That of the demands, once they are read."""
    if parsed.demand is None or not parsed.demand.any():
        return CommonUnit(source.notes)
    origin = parsed.origins.get("demand", "the demand").split(", in ")[0]
    return CommonUnit(source.notes, parsed.demand_unit or parsed.own_unit, origin)


def record_fault(field: str, cause: str, source: Source) -> None:
    """Keep a fault in the "capacity" or the "supply" for the question that needs it."""
    source.faults[field] = f"The {field} was not used: {cause}."
    source.notes.append(source.faults[field])


def _own_limits(parsed: Parsed, field: str, common: CommonUnit, source: Source) -> np.ndarray | None:
    """What the reader found in the format's own place, in the common unit."""
    values = getattr(parsed, field)
    if values is None or not np.isfinite(values).any():
        return None
    try:
        return common.converted(values, parsed.own_unit, parsed.origins[field])
    except FormatError as error:
        record_fault(field, error.cause, source)
        return None


def _with_limits(
    parsed: Parsed, field: str, values: np.ndarray | None, origin: str, common: CommonUnit, source: Source
) -> Parsed:
    if values is None or field in source.faults:
        values = None
        origin = ""
    parsed = replace(parsed, origins=parsed.origins | {field: origin and common.describe(origin)})
    return replace(parsed, capacity=values) if field == "capacity" else replace(parsed, supply=values)


def with_supplies(parsed: Parsed, common: CommonUnit, source: Source) -> Parsed:
    """With the nodes' supplies. If nothing else has named the sources, they are the nodes that have one."""
    supply = _own_limits(parsed, "supply", common, source)
    origin = parsed.origins.get("supply", "")
    for columns in parsed.node_columns:
        name = limit_column(columns, "supply")
        if name is None:
            continue
        with deferring_faults("supply", columns, name, source):
            values = limits_in(columns, name, "supply", common)
            supply = values if supply is None else np.where(np.isnan(values), supply, values)
            origin = f"the column {name!r}"
    if supply is not None and origin.startswith("the column"):
        parsed = _with_suppliers_as_sources(parsed, supply, origin, source.notes)
    return _with_limits(parsed, "supply", supply, origin, common, source)


def _with_suppliers_as_sources(parsed: Parsed, supply: np.ndarray, origin: str, notes: list[str]) -> Parsed:
    suppliers = np.flatnonzero(supply > 0).tolist()
    if not parsed.sources:
        if suppliers:
            notes.append(f"The sources are the {len(suppliers):,} node(s) with a supply in {origin}.")
        return replace(parsed, sources=suppliers)
    if num_idle := len(set(suppliers) - set(parsed.sources)):
        notes.append(f"{num_idle:,} node(s) have a supply in {origin}, but are no sources, and so give none.")
    if num_blank := np.count_nonzero(np.isnan(supply[list(set(parsed.sources))])):
        notes.append(f"{num_blank:,} source(s) have no value in {origin}, and so have no limit.")
    return parsed


def with_capacities(parsed: Parsed, common: CommonUnit, source: Source) -> Parsed:
    """With the capacity of each circuit of each row. `parsed.circuits` must have been read."""
    columns = parsed.link_columns
    circuits = np.ones(len(parsed.ends)) if parsed.circuits is None else np.maximum(parsed.circuits, 1)
    capacity = _own_limits(parsed, "capacity", common, source)
    origin = parsed.origins.get("capacity", "")
    if capacity is not None:
        capacity = capacity / circuits

    name = limit_column(columns, "capacity")
    if name is not None:
        with deferring_faults("capacity", columns, name, source):
            values = _capacities_in(columns, name, circuits, common)
            if capacity is None:
                # A sound column stands in for a format's own capacities that are at fault.
                source.faults.pop("capacity", None)
            capacity = values if capacity is None else np.where(np.isnan(values), capacity, values)
            origin = f"the column {name!r}"
            if num_blank := np.count_nonzero(np.isnan(capacity)):
                outcome = "are like the present links" if source.item == "candidate" else "have no limit"
                source.notes.append(f"{num_blank:,} link(s) have no value in {origin}, and so {outcome}.")
    return _with_limits(parsed, "capacity", capacity, origin, common, source)


def _capacities_in(columns: Columns, name: str, circuits: np.ndarray, common: CommonUnit) -> np.ndarray:
    """(rows,) the capacity of each one of a row's (rows,) `circuits`."""
    notes = common.notes
    values = limits_in(columns, name, "capacity", common)
    if num_zeros := np.count_nonzero(values == 0):
        if _ZERO_IS_UNLIMITED.search(simplified(name)):
            notes.append(f"{num_zeros:,} link(s) have 0 in {name!r}, which as in MATPOWER is no limit.")
            values = np.where(values == 0, np.inf, values)
        elif not (values > 0).any() and not is_stated(name):
            del columns.uses[name]
            del columns.roles[name]
            raise FormatError(f"{name!r} is 0 for every link, so no capacity is installed; fill it in")
        else:
            notes.append(
                f"{num_zeros:,} link(s) have 0 in {name!r}, and so carry no flow. For no limit, write inf."
            )

    if (circuits == 1).all():
        return values
    if _OF_ALL_CIRCUITS.search(simplified(name)):
        notes.append(f"Column {name!r} was taken as that of a whole row, and shared among its circuits.")
        return values / circuits
    notes.append(
        f"Column {name!r} was taken as the capacity of each circuit. "
        "If it is that of a whole row, name it total_capacity."
    )
    return values
