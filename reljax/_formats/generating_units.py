"""Add the units of a table (see `tables.unit_table`) to a network whose own columns have been read.

A unit must fail by itself, and must not take its bus down. So each becomes a source node of its own, with a
link to its bus that has the unit's size as its capacity, and fails as the unit does.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import name_of
from reljax._formats.attributes.columns import Columns, deferring_faults
from reljax._formats.attributes.common_unit import CommonUnit
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.limit_values import limits_in
from reljax._formats.attributes.names import FAILURE_KINDS, meant
from reljax._formats.attributes.roles import IGNORE, STATUS_KINDS
from reljax._formats.attributes.settled import settled
from reljax._formats.attributes.status import in_service
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed, UnitTable
from reljax._formats.source import MAX_NODES, Source
from reljax._formats.tables.unit_table import name_column, size_column
from reljax._graph.rates import HOURS_A_YEAR
from reljax._types import Value


class GeneratingUnits(NamedTuple):
    """Each field is (units,). A size, a repair time or a rate is NaN where it is not known."""

    buses: np.ndarray
    names: list[str]
    sizes: np.ndarray
    p_fail: np.ndarray
    repair_hours: np.ndarray
    per_year: np.ndarray


def with_generating_units(parsed: Parsed, common: CommonUnit, source: Source) -> Parsed:
    for table in parsed.unit_tables:
        with in_file(table.columns.file):
            units = _read_units(table, parsed.ids, common, source)
            parsed = _with_sources_moved(parsed, table, len(units.buses), source.notes)
            parsed = _with_links(parsed, units, table.description, common, source)
            parsed = _with_nodes(parsed, units)
    return parsed


def _read_units(
    table: UnitTable, ids: Sequence[Hashable], common: CommonUnit, source: Source
) -> GeneratingUnits:
    columns = settled(table.columns, source)
    # A status here is that of a unit, and must not take its bus out of the network.
    statuses = {name: columns.cells[name] for name in columns.of_kind(*STATUS_KINDS)}
    rows = np.flatnonzero(in_service(replace(columns, item="unit", cells=statuses), len(table.buses), source))
    columns = columns.at(rows)
    buses = np.array(table.buses, np.int64)[rows]
    unknown = np.full(len(rows), np.nan)

    sizes = _sizes(columns, len(rows), common, source)
    found = failures_of(columns, None, source)
    if found.p_fail is None and columns.of_kind(*FAILURE_KINDS):
        # A fault in such a column is only noted for nodes, but these units would then never fail.
        if found.per_year is None and found.hint in source.notes:
            raise FormatError(str(found.hint).removesuffix("."))
        raise FormatError(
            "the units' chances to be down cannot be worked out; give a column such as FOR or availability, "
            "or mttf_hours with mttr_hours"
        )
    p_fail = unknown if found.p_fail is None else found.p_fail
    if num_blank := np.count_nonzero(np.isnan(p_fail)):
        source.notes.append(
            f"{num_blank:,} row(s) of {table.description} have no outage rate, and so never fail."
        )

    each = np.repeat(np.arange(len(rows)), _counts(columns, len(rows), source.notes))
    return GeneratingUnits(
        buses[each],
        _names(columns, each, [ids[bus] for bus in buses], taken=set(map(str, ids))),
        sizes[each],
        np.nan_to_num(p_fail)[each],
        (unknown if found.repair_hours is None else found.repair_hours)[each],
        (unknown if found.per_year is None else found.per_year)[each],
    )


def _sizes(columns: Columns, num_rows: int, common: CommonUnit, source: Source) -> np.ndarray:
    """(rows,) in the common unit. They are NaN if the column is at fault, which only a flow will mind."""
    name = size_column(columns)
    if name is not None:
        with deferring_faults("capacity", columns, name, source):
            sizes = limits_in(columns, name, "size", common)
            if np.isnan(sizes).any():
                cause = f"{name!r} is empty; every unit needs a size"
                raise FormatError(cause, columns.first_line_where(np.isnan(sizes)))
            return sizes
    return np.full(num_rows, np.nan)


def _counts(columns: Columns, num_rows: int, notes: list[str]) -> np.ndarray:
    """(rows,) how many units each stands for. A blank is 1."""
    name = next((name for name in columns.cells if meant(name) == "count"), None)
    if name is None:
        return np.ones(num_rows, int)
    counts = np.nan_to_num(columns.amounts(name), nan=1)
    is_wrong = (counts != np.floor(counts)) | (np.cumsum(counts) > MAX_NODES)
    if is_wrong.any():
        cause = f"{name!r} is {counts[is_wrong][0]:g}, which is no count of units; mend it, or pass "
        raise FormatError(cause + columns.flag(name, IGNORE), columns.first_line_where(is_wrong))
    columns.use(name, "count of units", "count")
    if (counts != 1).any():
        notes.append(f"Column {name!r} counts units, of which each has the size in its row.")
    return counts.astype(int)


def _names(columns: Columns, rows: np.ndarray, bus_ids: list[Hashable], taken: set[str]) -> list[str]:
    """An id that no other node has, for the unit of each of the (units,) `rows`."""
    stems = [""] * len(bus_ids)
    if column := name_column(columns):
        columns.use(column, "name", "name")
        stems = [name_of(cell) for cell in columns.cells[column]]
    # A bare number would pass for a bus.
    stems = [f"unit {stem}" if stem.isdecimal() else stem for stem in stems]
    repeats = Counter(stems[row] for row in rows)

    names = []
    numbers: Counter[tuple[str, Hashable]] = Counter()
    for row in rows:
        name = stems[row]
        is_free = bool(name) and repeats[name] == 1 and name not in taken
        while not is_free:
            key = stems[row] or "unit", bus_ids[row]
            numbers[key] += 1
            name = f"{key[0]} #{numbers[key]} at {key[1]}"
            is_free = name not in taken
        taken.add(name)
        names.append(name)
    return names


def _with_sources_moved(parsed: Parsed, table: UnitTable, num_units: int, notes: list[str]) -> Parsed:
    """With the units, which are about to be added, as sources in the place of their buses."""
    described = set(table.buses)
    others = [node for node in parsed.sources if node not in described]
    note = (
        f"Read {num_units:,} generating unit(s) from {table.description}. Each is a source node of its "
        "own, with a link to its bus that has its size and fails as it does."
    )
    if num_replaced := len(described & set(parsed.sources)):
        note += f" The {num_replaced:,} bus(es) that were sources now supply only through their units."
    if others:
        note += f" {len(set(others)):,} other source(s) supply as before."
    notes.append(note)
    notes.append(
        "Flags for every link, such as --p-fail or a rate, leave the units their own outage rates. But a "
        "sweep, or a p_fail or rate that is passed in Python, counts for them too."
    )
    supply = parsed.supply
    if supply is not None:
        supply = np.where(np.isin(np.arange(len(supply)), table.buses), np.nan, supply)
    first = len(parsed.ids)
    return replace(parsed, supply=supply, sources=[*others, *range(first, first + num_units)])


def _with_links(
    parsed: Parsed, units: GeneratingUnits, description: str, common: CommonUnit, source: Source
) -> Parsed:
    num_links = len(parsed.ends)
    count = len(units.buses)
    origins = dict(parsed.origins)
    p_fail = None
    per_year = None
    if parsed.p_fail is not None or units.p_fail.any():
        p_fail = np.append(_other_links_p_fail(parsed, source.notes), units.p_fail)
        origins["p_fail"] = " and ".join(filter(None, [origins.get("p_fail"), f"the units of {description}"]))
    if parsed.per_year is not None:
        # Where only a unit's probability and repair time are given, they imply its rate.
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = HOURS_A_YEAR * units.p_fail / (1 - units.p_fail) / units.repair_hours
        own_rates = np.where(np.isnan(units.per_year), np.where(units.p_fail > 0, implied, 0), units.per_year)
        if np.isfinite(own_rates).all():
            per_year = np.append(parsed.per_year, own_rates)

    capacity = None
    if "capacity" not in source.faults:
        capacity = _joined(parsed.capacity, num_links, units.sizes)
        origins["capacity"] = origins.get("capacity") or common.describe(f"the units of {description}")
    return replace(
        parsed,
        ends=np.vstack([parsed.ends, np.column_stack([len(parsed.ids) + np.arange(count), units.buses])]),
        p_fail=p_fail,
        per_year=per_year,
        capacity=capacity,
        repair_hours=_joined(parsed.repair_hours, num_links, units.repair_hours),
        length_km=_padded(parsed.length_km, count, 0),
        two_way=_padded(parsed.two_way, count, False),
        edge_names=[*(parsed.edge_names or [None] * num_links), *units.names],
        link_groups=_lengthened(parsed.link_groups, count, ()),
        arm_of=_lengthened(parsed.arm_of, count, None),
        is_unit=[*(parsed.is_unit or [False] * num_links), *[bool(units.p_fail.any())] * count],
        circuits=None,
        origins=origins,
    )


def _other_links_p_fail(parsed: Parsed, notes: list[str]) -> np.ndarray:
    """Links of which nothing is said never fail, unlike those whose rates could not be used."""
    if parsed.p_fail is not None:
        return parsed.p_fail
    if parsed.per_year is not None or parsed.hint in notes:
        raise FormatError(
            "the units have outage rates, so the links need theirs from the file too, but their columns give "
            "none; mend those, or add one such as repair_hours or p_fail"
        )
    notes.append("Only the units have probabilities, so the other links never fail unless a flag says so.")
    return np.zeros(len(parsed.ends))


def _with_nodes(parsed: Parsed, units: GeneratingUnits) -> Parsed:
    """A unit's node never fails and has no demand. It stands where its bus does, and is out if that is."""
    count = len(units.buses)
    as_its_bus = np.append(np.arange(len(parsed.ids)), units.buses)
    return replace(
        parsed,
        ids=[*parsed.ids, *units.names],
        supply=_joined(parsed.supply, len(parsed.ids), units.sizes),
        names=_lengthened(parsed.names, count, None),
        node_groups=_lengthened(parsed.node_groups, count, ()),
        p_node_fail=_padded(parsed.p_node_fail, count, 0),
        node_repair_hours=_padded(parsed.node_repair_hours, count, np.nan),
        node_per_year=_padded(parsed.node_per_year, count, np.nan),
        demand=_padded(parsed.demand, count, 0),
        positions=None if parsed.positions is None else parsed.positions[as_its_bus],
        in_service=None if parsed.in_service is None else parsed.in_service[as_its_bus],
    )


def _joined(present: np.ndarray | None, num_present: int, added: np.ndarray) -> np.ndarray | None:
    """The one after the other, with NaN for what is not known. None if nothing is."""
    joined = np.append(np.full(num_present, np.nan) if present is None else present, added)
    return None if np.isnan(joined).all() else joined


def _padded(present: np.ndarray | None, count: int, value: float) -> np.ndarray | None:
    return None if present is None else np.append(present, np.full(count, value))


def _lengthened(present: Sequence[Value] | None, count: int, value: Value) -> list[Value] | None:
    return [*present, *[value] * count] if present else None
