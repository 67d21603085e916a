"""The sources and the demands of a pandapower network, from the elements that stand at one bus."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.demand import demands_in
from reljax._formats.attributes.names import foremost, is_stated, kind_of
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.generators import PowerGenerator, sources_and_loads, supplies
from reljax._formats.readers.pandapower_schema import GRID_TABLES, LOAD_COLUMNS
from reljax._formats.readers.pandapower_tables import GridElement, GridTables
from reljax._formats.source import MAX_MAGNITUDE, Source

_KW_A_MW = 1000


def sources_demand_and_supply(
    tables: GridTables, index: Mapping[Hashable, int], source: Source
) -> tuple[list[int], np.ndarray, np.ndarray | None]:
    """The nodes that supply the others, and the (num_nodes,) real power drawn and on offer, in MW."""
    notes = source.notes
    grids = [node for node, _ in _in_service(tables, GRID_TABLES, index)]
    generators = [_generator(node, row) for node, row in _in_service(tables, ("gen",), index)]
    generating, demand = sources_and_loads(generators, len(index), notes)
    for node, row in _in_service(tables, (*LOAD_COLUMNS, "motor"), index):
        power = _motor_power(row) if row.table == "motor" else _load_power(row)
        demand[node] += power * row.amount("scaling", default=1)
    try:
        infeeds = [_infeed(node, row) for node, row in _in_service(tables, GRID_TABLES, index)]
        supply = supplies([*infeeds, *generators], demand, notes)
    except FormatError as error:
        source.defer_fault("supply", "The supplies", error)
        supply = None
    return grids + generating, without_inflows(demand, notes), supply


def _infeed(node: int, row: GridElement) -> PowerGenerator:
    """A wider grid gives any power, unless it has a limit. Older versions count that in negative kW."""
    most = row.number("max_p_mw", default=-row.number("min_p_kw", default=-np.inf) / _KW_A_MW)
    return PowerGenerator(node, most=most, is_slack=True)


def with_stated_demand(parsed: Parsed, tables: GridTables, source: Source) -> Parsed:
    """With the column of the loads that the user calls the demand, such as their customers, summed by bus."""
    index = {label: node for node, label in enumerate(parsed.ids)}
    loads = list(_in_service(tables, (*LOAD_COLUMNS, "motor"), index))
    names = dict.fromkeys(name for _, row in loads for name in row.cells)
    headings = source.column_map.applied_to_all(list(names), "node")
    stated = [name for name in headings if is_stated(name) and kind_of(name) == "demand"]
    if not stated:
        return parsed
    name = foremost(stated)[0]
    cells = {name: [row.cells.get(name) for _, row in loads]}
    by_load = Columns("node", cells, [row.line for _, row in loads], may_be_blank=True)
    demands, _ = demands_in(by_load, name, source)
    sums = np.bincount([node for node, _ in loads], np.nan_to_num(demands), len(index))
    by_bus = Columns("node", {name: sums.tolist()}, may_be_blank=True)
    return replace(parsed, node_columns=[*parsed.node_columns, by_bus])


def _in_service(
    tables: GridTables, names: tuple[str, ...], index: Mapping[Hashable, int]
) -> Iterator[tuple[int, GridElement]]:
    """The elements of these tables that are in service, each after its node."""
    for name in names:
        for row in tables.elements[name]:
            if not row.is_in_service:
                continue
            bus = row.bus("bus_dc" if name.endswith("_dc") else "bus")
            if bus not in index:
                raise FormatError(f"there is no bus {bus}", row.line)
            yield index[bus], row


def _generator(node: int, row: GridElement) -> PowerGenerator:
    scaling = row.amount("scaling", default=1)
    is_slack = row.truth("slack") if row.cells.get("slack") is not None else False
    if "p_kw" in row.cells:
        # Older versions give kW, and count what is made as negative, so their limits change places too.
        output, least, most = (-row.number(name) / _KW_A_MW for name in ("p_kw", "max_p_kw", "min_p_kw"))
    else:
        output, least, most = (row.number(name) for name in ("p_mw", "min_p_mw", "max_p_mw"))
    return PowerGenerator(node, output * scaling, least, most, is_slack)


def _load_power(row: GridElement) -> float:
    power = 0.0
    for column in LOAD_COLUMNS[row.table]:
        # Older versions give kW.
        in_kw = row.amount(column.replace("_mw", "_kw"), default=0)
        power += row.amount(column, default=0) + in_kw / _KW_A_MW
    return power


def _motor_power(row: GridElement) -> float:
    """A motor is rated by the power at its shaft. It draws the share of that in use, and its losses."""
    efficiency = row.amount("efficiency_percent", default=100)
    if efficiency < 1 / MAX_MAGNITUDE:
        raise FormatError(f"'efficiency_percent' is {efficiency:g}, but must be positive", row.line)
    return row.amount("pn_mech_mw", default=0) * row.amount("loading_percent", default=100) / efficiency
