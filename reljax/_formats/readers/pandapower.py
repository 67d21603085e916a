"""A pandapower network, which has one table for each type of element, in JSON or in a workbook.

Buses are the nodes. Lines, transformers and the other elements with two ends are links, and so is a switch
between two buses. Any other switch is in series with its element, and takes that out of service if it is
open. A three-winding transformer is a node with a link to each of its buses. `parts` sees to it that these
two fail as they should, and `pandapower_power` gives the sources and the demands.

The format has no probabilities, but the columns that the user has added to the buses and the links are read
as any table's are. `pandapower_ratings` gives the capacities. Other electrical values are left out.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from reljax._formats.attributes.common_unit import MEGAWATT
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.attributes.roles import map_flag
from reljax._formats.errors import FormatError
from reljax._formats.parsed import LinkPart, Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.pandapower_power import sources_demand_and_supply, with_stated_demand
from reljax._formats.readers.pandapower_ratings import capacities
from reljax._formats.readers.pandapower_schema import (
    BUS_TABLES,
    INJECTION_TABLES,
    LINK_TABLES,
    LOAD_COLUMNS,
    SWITCHED_TABLES,
    TWO_ENDED,
    UNSUPPORTED_TABLES,
    is_standard_column,
)
from reljax._formats.readers.pandapower_tables import (
    GridElement,
    GridTables,
    bus_label,
    is_blank,
    tables_of_json,
    tables_of_sheets,
    unwrapped,
)
from reljax._formats.readers.workbook import Sheets
from reljax._formats.source import Source
from reljax._graph.labels import shortened
from reljax._types import Value

# Those of pandapower's own columns that mean here what their names say.
_BUS_COLUMNS = ("in_service",)
_LINK_COLUMNS = ("length_km", "parallel")
_WINDING_COLUMNS = ("hv_bus", "mv_bus", "lv_bus")


def is_pandapower(data: Value) -> bool:
    """Whether parsed JSON is a pandapower network, with or without the wrapper that names its class."""
    if not isinstance(data, dict):
        return False
    has_bus_table = isinstance(data.get("bus"), dict) and "_object" in data["bus"]
    return data.get("_class") == "pandapowerNet" or has_bus_table


def parse_pandapower(data: Value, source: Source) -> Parsed:
    with _refusing_damage(writer="to_json"):
        return _network(tables_of_json(data), source)


def parse_pandapower_workbook(sheets: Sheets, source: Source) -> Parsed:
    if source.settings.sheet is not None:
        source.notes.append(
            "This is pandapower's workbook, so all its links were read, whatever --sheet says."
        )
    with _refusing_damage(writer="to_excel"):
        return replace(_network(tables_of_sheets(sheets), source), format="pandapower")


@contextmanager
def _refusing_damage(writer: str) -> Iterator[None]:
    """The layout is taken on trust, so damage to it shows as one of Python's own errors."""
    try:
        yield
    except FormatError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.80}"
        raise FormatError(
            f"this is not a whole pandapower network ({cause}); write it with pandapower.{writer}"
        ) from None


def _network(tables: GridTables, source: Source) -> Parsed:
    _account_for_unread(tables, source)
    network = DeclaredNetwork(source.notes)
    _add_buses(network, tables, source)
    links = _GridLinks(network, tables, source)
    parts = links.add_all()
    sources, demand, supply = sources_demand_and_supply(tables, network.index, source)
    parsed = network.parsed(
        sources=sources,
        demand=demand,
        supply=supply,
        capacity=capacities(links.added, tables, source),
        own_unit=MEGAWATT,
        origins={"capacity": "the links' ratings", "supply": "the sources' max_p_mw"},
        parts=parts,
        mirrors="never",
    )
    parsed = with_stated_demand(parsed, tables, source)
    # The links come from several tables, of which the user may have given only some a failure model.
    return replace(parsed, link_columns=replace(parsed.link_columns, may_be_blank=True))


def _account_for_unread(tables: GridTables, source: Source) -> None:
    for name in tables.unread:
        if name in UNSUPPORTED_TABLES:
            raise FormatError(
                f"the elements of the table {name!r} are not read; replace them with vsc or dcline"
            )
        source.account_for(f"the table {name!r}")

    for name in INJECTION_TABLES:
        rows = tables.elements[name]
        own = [column for column in _columns_of(rows) if not is_standard_column(column)]
        own = [column for column in own if not all(is_blank(row.cells[column]) for row in rows)]
        if failing := [column for column in own if kind_of(column) in FAILURE_KINDS]:
            source.notes.append(
                f"Column {min(failing)!r} of {name!r} was not used: only links and buses can fail."
            )
        is_of_loads = name in (*LOAD_COLUMNS, "motor")
        own = [column for column in own if not (is_of_loads and source.asks_for(column))]
        if own:
            listed = shortened([repr(column) for column in own], len(own))
            phrase = f"the {'column' if len(own) == 1 else 'columns'} {listed} of the table {name!r}"
            if is_of_loads:
                phrase += f" (which such as {map_flag(own[0], 'demand')} would read)"
            source.account_for(phrase)


def _columns_of(rows: list[GridElement]) -> list[str]:
    return list(rows[0].cells) if rows else []


def _columns_to_read(rows: list[GridElement], standard: tuple[str, ...], source: Source) -> list[str]:
    """The user's own columns, these `standard` ones, and any that a setting names."""
    return [
        name
        for name in _columns_of(rows)
        if name in standard or not is_standard_column(name) or source.asks_for(name)
    ]


def _add_buses(network: DeclaredNetwork, tables: GridTables, source: Source) -> None:
    # Older versions keep the buses' coordinates in a table of their own.
    geodata: dict[Hashable, Value] = {
        row.id: (row.cells["x"], row.cells["y"]) for row in tables.elements["bus_geodata"]
    }
    for table in BUS_TABLES:
        columns = _columns_to_read(tables.elements[table], _BUS_COLUMNS, source)
        for row in tables.elements[table]:
            label = bus_label(row.id, is_dc=table == "bus_dc")
            network.add_node(
                label,
                row.line,
                name=row.cells.get("name"),
                position=_position(row) or geodata.get(label),
                attributes={name: row.cells[name] for name in columns},
            )


def _position(bus: GridElement) -> Value:
    """The coordinates of its GeoJSON point, which a workbook has wrapped in a string twice."""
    try:
        point = unwrapped(unwrapped(bus.cells.get("geo")))
    except FormatError:  # a graph needs no coordinates
        return None
    return point.get("coordinates") if isinstance(point, dict) else None


class _GridLinks:
    """Adds the links to a network that has its buses.

    A link is known by a *key*: its table, its index, and for a winding its bus. Any other element is out
    whichever end its open switch is at.
    """

    def __init__(self, network: DeclaredNetwork, tables: GridTables, source: Source) -> None:
        self._network = network
        self._elements = tables.elements
        self._source = source
        self._columns = {
            name: _columns_to_read(tables.elements[name], _LINK_COLUMNS, source) for name in LINK_TABLES
        }
        self.added: list[tuple[GridElement, Hashable]] = []  # each link's element, and the bus of a winding
        self._parts: list[LinkPart] = []
        self._couplers: list[GridElement] = []
        self._switches_at: dict[Hashable, list[GridElement]] = defaultdict(list)
        for switch in tables.elements["switch"]:
            table = SWITCHED_TABLES.get(switch.cells["et"])
            if table is None:
                cause = f"'et' is {switch.cells['et']!r:.40}, but must be one of {', '.join(SWITCHED_TABLES)}"
                raise FormatError(cause, switch.line)
            if table == "bus":
                self._couplers.append(switch)
            else:
                winding = switch.bus("bus") if table == "trafo3w" else None
                self._switches_at[table, switch.reference("element"), winding].append(switch)

    def add_all(self) -> list[LinkPart] | None:
        """Add them, and return what each stands for if any is not simply a link."""
        for table, layout in TWO_ENDED.items():
            for row in self._elements[table]:
                self._add(row, (row.bus(layout.from_column), row.bus(layout.to_column)))
        for row in self._elements["trafo3w"]:
            self._add_three_winding(row)
        for row in self._couplers:
            self._add(row, (row.bus("bus"), row.bus("element")))
        self._add_notes()
        return self._parts if any(part.whole or part.in_series for part in self._parts) else None

    def _is_connected(self, row: GridElement, winding: Hashable = None) -> bool:
        if not row.is_in_service:
            return False
        if row.table == "switch":
            return row.truth("closed")
        switches = self._switches_at.get((row.table, row.id, winding), ())
        return all(switch.truth("closed") and switch.is_in_service for switch in switches)

    def _add(self, row: GridElement, ends: tuple[Hashable, Hashable], winding: Hashable = None) -> None:
        """A link that is switched off is added as out of service, for --keep-out-of-service to keep."""
        key = row.table, row.id, winding
        is_connected = self._is_connected(row, winding)
        self._add_row(row, ends, is_connected, LinkPart(key, whole=None if winding is None else row.label))
        if not is_connected and not self._source.settings.keep_out_of_service:
            return
        for switch in self._switches_at.get(key, ()):
            if not all(is_blank(switch.cells[name]) for name in self._columns["switch"]):
                self._add_row(switch, ends, is_connected, LinkPart(key, in_series=switch.label))

    def _add_row(
        self, row: GridElement, ends: tuple[Hashable, Hashable], is_connected: bool, part: LinkPart
    ) -> None:
        attributes = {name: row.cells[name] for name in self._columns[row.table]}
        attributes["in_service"] = is_connected
        self._network.add_link(
            *ends, row.line, name=row.cells.get("name") or row.label, attributes=attributes
        )
        self._parts.append(part)
        self.added.append((row, ends[1] if part.whole else None))

    def _add_three_winding(self, row: GridElement) -> None:
        buses = dict.fromkeys(row.bus(column) for column in _WINDING_COLUMNS)
        # A centre with no link left would count as a node that is cut off.
        is_in_service = any(self._is_connected(row, bus) for bus in buses)
        self._network.add_node(
            row.label, row.line, name=row.cells.get("name"), attributes={"in_service": is_in_service}
        )
        for bus in buses:
            self._add(row, (row.label, bus), winding=bus)

    def _add_notes(self) -> None:
        notes = self._source.notes
        if num_open := sum(not row.truth("closed") for row in self._elements["switch"]):
            notes.append(f"{num_open:,} open switch(es) take their links out of service.")
        if num_closed := sum(row.truth("closed") for row in self._couplers):
            notes.append(f"{num_closed:,} closed switch(es) between buses were read as links.")
        if num_in_series := sum(part.in_series is not None for part in self._parts):
            notes.append(
                f"{num_in_series:,} switch(es) at lines or transformers have values of their own, "
                "and were read as parts in series with those."
            )
        if transformers := self._elements["trafo3w"]:
            notes.append(
                f"{len(transformers):,} three-winding transformer(s) were each read as a node "
                "with a link for every winding. One fails as a whole, by its own columns or by such as "
                "--p-fail. But a sweep, or a p_fail that is passed in Python, counts for each winding."
            )
