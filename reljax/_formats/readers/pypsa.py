"""A PyPSA network, as the folder of CSV files that `export_to_csv_folder` writes.

Buses are the nodes. Lines, transformers and PyPSA's own *links*, which are controllable branches such as DC
lines, are the links. Loads give the demand, and generators the sources. Columns that the user has added to
buses and branches are read as in any table, and may so give probabilities.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.common_unit import MEGAWATT
from reljax._formats.attributes.names import Heading
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.generators import PowerGenerator, supplies
from reljax._formats.readers.pypsa_tables import ComponentTable, account_for_files, gathered
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._graph.geography import are_degrees

_BRANCHES = ("lines", "transformers", "links")
_READ = ("buses", *_BRANCHES, "loads", "generators", "processes")
# The code of the reference system that the buses' x and y are in by default, which is WGS 84.
_DEGREES_SRID = 4326
# An optimisation is often given such generators, which only put a price on demand that is not served.
_LOAD_SHEDDING = re.compile(r"(?i)load([ _-]?shedding)?")
# A count that was computed may be a little over a whole number.
_ROUNDING = 1e-6


def is_pypsa_folder(source: Source) -> bool:
    return not source.is_piped and (source.path / "buses.csv").is_file()


def read_pypsa(source: Source) -> Parsed:
    if not is_pypsa_folder(source):
        raise FormatError("a PyPSA network is a folder with buses.csv in it; name that folder")
    buses = ComponentTable(source, "buses")
    position_of: dict[str, int] = {}
    for row, name in enumerate(buses.names):
        if not name or position_of.setdefault(name, row) != row:
            raise buses.fault(f"the name {name!r} is blank or repeated; each bus needs its own", row)

    parsed = _branches(source, position_of)
    positions, is_geographic = _positions(buses, source)
    demand = _demand(source, position_of)
    sources, supply = _sources_and_supply(source, position_of)
    origins = {"capacity": "the branches' s_nom and p_nom", "supply": "the generators' p_nom"}
    if demand is not None:
        origins["demand"] = "the loads' p_set, in MW"
    account_for_files(source, _READ)
    return replace(
        parsed,
        node_columns=[gathered("node", [buses], [buses.users_columns()])],
        positions=positions,
        are_degrees=is_geographic,
        demand=demand,
        sources=sources,
        supply=supply,
        own_unit=MEGAWATT,
        origins=origins,
    )


def _branches(source: Source, position_of: dict[str, int]) -> Parsed:
    tables = [ComponentTable(source, stem) for stem in _BRANCHES]
    _, _, links = tables
    _refuse_more_than_two_ends(links, ComponentTable(source, "processes"))
    ends = [
        np.column_stack([table.buses(side, position_of) for side in ("bus0", "bus1")]) for table in tables
    ]

    # By default a link's power flows only from bus0 to bus1.
    is_two_way = links.numbers("p_min_pu", 0) < 0
    two_way = np.concatenate([np.ones(sum(map(len, tables)) - len(links), bool), is_two_way])
    if not two_way.all() and source.settings.directed is None:
        source.notes.append(
            f"{np.count_nonzero(~two_way):,} of PyPSA's links carry power one way, but were read as two-way. "
            "To keep their direction, pass --directed."
        )
    return Parsed(
        list(position_of),
        np.concatenate(ends),
        two_way=two_way if source.settings.directed else None,
        capacity=_capacities(tables, source),
        edge_names=_branch_names(tables),
        link_columns=_branch_columns(tables, source.notes),
        mirrors="never",
    )


def _limits(table: ComponentTable, letter: str) -> np.ndarray:
    """(rows,) the nominal power that is named by the `letter` s or p, times the share that may be used.

    One that is left to the optimisation is the result, or failing that the most that may be built. A table
    with no sizes at all, as for a power flow, gives NaN.
    """
    nominal = table.numbers(f"{letter}_nom", 0 if f"{letter}_nom" in table.cells else np.nan)
    built = table.numbers(f"{letter}_nom_opt", np.nan)
    built = np.where(np.isnan(built), table.numbers(f"{letter}_nom_max", MAX_MAGNITUDE), built)
    size = np.where(table.flags(f"{letter}_nom_extendable", False), built, nominal)
    share = table.numbers(f"{letter}_max_pu", 1)
    if table.path.stem == "links":
        share = np.maximum(share, -table.numbers("p_min_pu", 0))
    return np.where(size >= MAX_MAGNITUDE, np.inf, np.maximum(size * share, 0))


def _capacities(tables: list[ComponentTable], source: Source) -> np.ndarray | None:
    """(links,) that of all of a branch's circuits, as PyPSA has it."""
    try:
        capacity = np.concatenate(
            [_limits(table, letter) for table, letter in zip(tables, "ssp", strict=True)]
        )
    except FormatError as error:
        source.defer_fault("capacity", "The capacities", error)
        return None
    if not (capacity > 0).any():
        return None
    if num_blank := np.count_nonzero(np.isnan(capacity)):
        source.notes.append(
            f"{num_blank:,} branch(es) are in a file with no s_nom or p_nom, and so have no limit."
        )
    return capacity


def _refuse_more_than_two_ends(links: ComponentTable, processes: ComponentTable) -> None:
    """To leave out such a component, or some of its buses, would change the network."""
    if len(processes):
        raise processes.fault("PyPSA's processes are not read; write each as links between two buses", 0)
    for name, cells in links.cells.items():
        if re.fullmatch(r"bus\d+", name) and name not in ("bus0", "bus1") and any(cells):
            row = next(row for row, cell in enumerate(cells) if cell)
            raise links.fault(f"this link has a {name}; write it as links between two buses each", row)


def _branch_names(tables: list[ComponentTable]) -> list[str]:
    """Each sort of branch has its own names. One that two sorts share gets the sort before it."""
    counts = Counter(name for table in tables for name in set(table.names))
    return [
        f"{table.path.stem.removesuffix('s')} {name}" if counts[name] > 1 else name
        for table in tables
        for name in table.names
    ]


def _branch_columns(tables: list[ComponentTable], notes: list[str]) -> Columns:
    cells = [table.users_columns() for table in tables]
    has_active = any("active" in own for own in cells)
    num_fractions = 0
    for table, own in zip(tables, cells, strict=True):
        if has_active:
            own["active"] = list(map(str, table.flags("active", True).tolist()))
        # A length of 0 is the default, and so a column of nothing else gives none.
        if set(own.get("length", ())) <= {"", "0", "0.0"}:
            own.pop("length", None)
        if "num_parallel" in own:
            # A fraction stands for a circuit of a lower rating, which is a circuit all the same.
            counts = table.numbers("num_parallel", 1)
            whole = np.where(counts <= 0, np.floor(counts), np.ceil(counts - _ROUNDING))
            num_fractions += int(np.count_nonzero(abs(whole - counts) > _ROUNDING))
            own["num_parallel"] = list(map(str, whole.tolist()))
    columns = gathered("link", tables, cells)
    if num_fractions:
        notes.append(
            f"{num_fractions:,} value(s) of 'num_parallel' are fractions, and were rounded up. "
            f"For one link a row, pass {columns.flag('num_parallel', 'ignore')}."
        )
    headings = [Heading(name, "length (km)") if name == "length" else name for name in columns.cells]
    return columns.with_headings(headings)


def _positions(buses: ComponentTable, source: Source) -> tuple[np.ndarray | None, bool]:
    """(num_nodes, 2) coordinates, and whether they are degrees. A bus at (0, 0) has been given none."""
    positions = np.column_stack([buses.numbers("x", 0), buses.numbers("y", 0)])
    if not positions.any():
        return None, False
    has_default_system = (
        ComponentTable(source, "network").numbers("srid", _DEGREES_SRID) == _DEGREES_SRID
    ).all()
    is_geographic = bool(has_default_system) and are_degrees(positions, may_be_whole=False)
    if is_geographic:
        positions[~positions.any(axis=1)] = np.nan
    return positions, is_geographic


def _mean_power(table: ComponentTable, source: Source) -> np.ndarray:
    """(rows,) each component's p_set: the mean of its series if it has one, and otherwise its one value."""
    power = table.numbers("p_set", 0)
    series = ComponentTable(source, f"{table.path.stem}-p_set")
    if not len(series):
        return power
    # A snapshot may stand for several hours. The column that says how many has had these names.
    snapshots = ComponentTable(source, "snapshots")
    hours = snapshots.numbers("generators" if "generators" in snapshots.cells else "weightings", 1)
    if len(hours) != len(series) or (hours < 0).any() or not hours.any():
        hours = np.ones(len(series))
    for row, name in enumerate(table.names):
        if name in series.cells:
            power[row] = np.average(series.numbers(name, power[row]), weights=hours)
    # With investment periods, a snapshot takes more than one column.
    for name in sorted(series.cells.keys() - {*table.names, "snapshot", "period", "timestep"}):
        source.account_for(f"the column {name!r} of {series.path.name}")
    return power


def _demand(source: Source, position_of: dict[str, int]) -> np.ndarray | None:
    """(num_nodes,) MW. A load's sign is -1 if it draws power."""
    loads = ComponentTable(source, "loads")
    if not len(loads):
        return None
    loads.account_for_columns()
    drawn = -loads.numbers("sign", -1) * _mean_power(loads, source) * loads.flags("active", True)
    demand = np.bincount(loads.buses("bus", position_of), weights=drawn, minlength=len(position_of))
    return without_inflows(demand, source.notes)


def _sources_and_supply(source: Source, position_of: dict[str, int]) -> tuple[list[int], np.ndarray | None]:
    """The buses of the generators that are active and can make power, and the (num_nodes,) most in MW."""
    generators = ComponentTable(source, "generators")
    generators.account_for_columns()
    buses = generators.buses("bus", position_of)

    # A capacity that is left to the optimisation counts, unless the result is there and is 0.
    is_extendable = generators.flags("p_nom_extendable", False)
    is_built = is_extendable & (generators.numbers("p_nom_opt", 1) > 0)
    has_capacity = (generators.numbers("p_nom", 0) > 0) | is_built
    # A power flow needs no capacities. It has set points, and a slack generator that makes up the rest.
    is_slack = np.array([text.casefold() == "slack" for text in generators.texts("control")], bool)
    can_supply = has_capacity | (_mean_power(generators, source) > 0)
    can_supply |= is_slack & ~is_extendable
    # A table that gives no sizes at all only says where the generators are.
    if "p_nom" not in generators.cells and not can_supply.any():
        can_supply[:] = True

    is_shedding = np.array(
        [bool(_LOAD_SHEDDING.fullmatch(text)) for text in generators.texts("carrier")], bool
    )
    only_draws = (generators.numbers("p_max_pu", 1) <= 0) | (generators.numbers("sign", 1) <= 0)
    is_source = generators.flags("active", True) & can_supply & ~is_shedding & ~only_draws
    if count := np.count_nonzero(~is_source):
        source.notes.append(
            f"{count:,} generator(s) are inactive, make no power or stand for shed load, and are no sources."
        )
    sources = buses[is_source].tolist()
    try:
        limits = _limits(generators, "p")[is_source]
    except FormatError as error:
        source.defer_fault("supply", "The supplies", error)
        return sources, None
    if (source.path / "generators-p_max_pu.csv").is_file():
        source.notes.append(
            "The supplies are the generators' full sizes, whatever their series of p_max_pu says."
        )
    makers = [
        PowerGenerator(bus, most=most, is_slack=True) for bus, most in zip(sources, limits, strict=True)
    ]
    return sources, supplies(makers, np.zeros(len(position_of)), source.notes)
