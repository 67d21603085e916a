"""The JSON that `pandapower.to_json` writes: a power network as one pandas table for each type of element.

Buses are the nodes. Lines, transformers and the other elements with two ends are links, and so is a switch
between two buses. An open switch takes its link out of service. A three-winding transformer becomes a node
with a link to each of its buses. External grids and generators make their buses sources, and loads give the
demands, in MW.

The format has no probabilities, but a failure model that the user has added to a table is read as columns.
Electrical values and static generators are left out. The file is read as data: no class that it names is
imported.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.json_text import parse_json
from reljax._formats.source import Source
from reljax._types import Value

# One row of a table, by the names of its columns.
_Record = dict[str, Value]


class _TwoEnded(NamedTuple):
    """A type of element that is a link."""

    from_column: str
    to_column: str
    switch_code: str = ""  # what the column "et" of the switches calls it, if it can have any


_TWO_ENDED = {
    "line": _TwoEnded("from_bus", "to_bus", switch_code="l"),
    "trafo": _TwoEnded("hv_bus", "lv_bus", switch_code="t"),
    "impedance": _TwoEnded("from_bus", "to_bus"),
    "tcsc": _TwoEnded("from_bus", "to_bus"),
    "dcline": _TwoEnded("from_bus", "to_bus"),
    "line_dc": _TwoEnded("from_bus_dc", "to_bus_dc"),
    "vsc": _TwoEnded("bus", "bus_dc"),
}
_THREE_WINDING_CODE = "t3"
_BUS_TO_BUS_CODE = "b"
# These converters join buses too, so a network that has any cannot be read without them.
_UNSUPPORTED_TABLES = ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_SOURCE_TABLES = ("ext_grid", "gen")
# For each table of loads, the columns that add up to its real power.
_LOAD_COLUMNS = {
    "load": ("p_mw",),
    "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"),
    "ward": ("ps_mw", "pz_mw"),
}


def is_pandapower(data: Value) -> bool:
    """Whether parsed JSON is a pandapower network, with or without the wrapper that names its class."""
    if not isinstance(data, dict):
        return False
    has_bus_table = isinstance(data.get("bus"), dict) and "_object" in data["bus"]
    return data.get("_class") == "pandapowerNet" or has_bus_table


def parse_pandapower(data: Value, source: Source) -> Parsed:
    # The functions below take the layout on trust, so damage shows as one of Python's own errors.
    try:
        return _network(_unwrapped(data.get("_object", data)), source.notes)
    except FormatError as error:
        # Its line would be one within the text of a table, and not one of the file.
        raise FormatError(error.cause) from None
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.80}"
        raise FormatError(
            f"this is not a whole pandapower network ({cause}); write it with pandapower.to_json"
        ) from None


def _unwrapped(value: Value) -> Value:
    """pandapower stores some objects as JSON within a string."""
    return parse_json(value) if isinstance(value, str) else value


def _table(net: Value, name: str) -> dict[Hashable, _Record]:
    """The rows of a table by their index. A table that the network lacks has none."""
    if name not in net:
        return {}
    frame = _unwrapped(net[name]["_object"])
    if net[name].get("orient", "split") == "split":
        rows = zip(frame["index"], frame["data"], strict=True)
        return {index: dict(zip(frame["columns"], row, strict=True)) for index, row in rows}
    # The other layout is {column: {index: value}}.
    indices: Value = next(iter(frame.values()), {})
    return {int(index): {column: cells[index] for column, cells in frame.items()} for index in indices}


def _rows_in_service(net: Value, name: str) -> Iterator[_Record]:
    return (row for row in _table(net, name).values() if row.get("in_service", True))


def _attributes(row: _Record, *kept: str) -> _Record:
    """The columns of a row that belong to a failure model, and those named in `kept`."""
    return {name: value for name, value in row.items() if name in kept or kind_of(name) in FAILURE_KINDS}


def _bus_label(index: Value, is_dc: bool) -> Hashable:
    """DC buses are numbered apart from the others. pandas may have turned an index into a float."""
    number = int(float(index))
    return f"dc {number}" if is_dc else number


def _bus(row: _Record, column: str) -> Hashable:
    """The label of the bus that a column refers to."""
    return _bus_label(row[column], is_dc=column.endswith("_dc"))


def _network(net: Value, notes: list[str]) -> Parsed:
    # Older versions keep the buses' coordinates in a table of their own.
    geodata = _table(net, "bus_geodata")
    for name in _UNSUPPORTED_TABLES:
        if _table(net, name):
            raise FormatError(
                f"the elements of the table {name!r} are not read; replace them with vsc or dcline"
            )
    network = DeclaredNetwork(notes)
    _add_buses(network, _table(net, "bus"), geodata, is_dc=False)
    _add_buses(network, _table(net, "bus_dc"), geodata={}, is_dc=True)
    _add_links(network, net)
    _note_failing_sources(net, notes)

    demand = _demand(network, net)
    sources = []
    for name in _SOURCE_TABLES:
        sources += [network.index[_bus(row, "bus")] for row in _rows_in_service(net, name)]
    parsed = network.parsed(sources=sources, demand=without_inflows(demand, notes), mirrors="never")
    # The links come from several tables, of which the user may have given only some a failure model.
    return replace(parsed, link_columns=replace(parsed.link_columns, may_be_blank=True))


def _add_buses(
    network: DeclaredNetwork, buses: dict[Hashable, _Record], geodata: dict[Hashable, _Record], is_dc: bool
) -> None:
    for index, row in buses.items():
        position = (geodata[index]["x"], geodata[index]["y"]) if index in geodata else None
        point = _unwrapped(row.get("geo"))
        if isinstance(point, dict):
            position = point.get("coordinates")
        network.add_node(
            _bus_label(index, is_dc),
            name=row.get("name"),
            position=position,
            attributes=_attributes(row, "in_service"),
        )


def _add_links(network: DeclaredNetwork, net: Value) -> None:
    switches = _table(net, "switch")
    open_switches = [row for row in switches.values() if not row["closed"]]
    # Each is the code of a type of element, that element's index, and for a three-winding transformer the bus
    # of the winding. Any other element is out whichever end its switch is at.
    switched_off = set()
    for row in open_switches:
        code = row["et"]
        element = _bus(row, "element")
        switched_off.add((code, element, _bus(row, "bus") if code == _THREE_WINDING_CODE else None))

    for table, layout in _TWO_ENDED.items():
        for index, row in _table(net, table).items():
            ends = _bus(row, layout.from_column), _bus(row, layout.to_column)
            is_connected = (layout.switch_code, index, None) not in switched_off
            _add_link(network, ends, row, f"{table} {index}", is_connected)

    transformers = _table(net, "trafo3w")
    for index, row in transformers.items():
        buses = [_bus(row, column) for column in ("hv_bus", "mv_bus", "lv_bus")]
        windings = {bus: (_THREE_WINDING_CODE, index, bus) not in switched_off for bus in buses}
        _add_three_winding(network, row, f"trafo3w {index}", windings)

    couplers = {index: row for index, row in switches.items() if row["et"] == _BUS_TO_BUS_CODE}
    for index, row in couplers.items():
        ends = _bus(row, "bus"), _bus(row, "element")
        _add_link(network, ends, row, f"switch {index}", is_connected=bool(row["closed"]))

    notes = network.notes
    if open_switches:
        notes.append(f"{len(open_switches):,} open switch(es) take their links out of service.")
    if num_closed := sum(bool(row["closed"]) for row in couplers.values()):
        notes.append(f"{num_closed:,} closed switch(es) between buses were read as links.")
    if transformers:
        notes.append(
            f"{len(transformers):,} three-winding transformer(s) were each read as a node "
            "with a link for every winding."
        )


def _add_link(
    network: DeclaredNetwork,
    ends: tuple[Hashable, Hashable],
    row: _Record,
    default_name: str,
    is_connected: bool,
) -> None:
    """A link that is switched off is added as out of service, so that --keep-out-of-service can keep it."""
    attributes = _attributes(row, "length_km", "parallel")
    attributes["in_service"] = bool(row.get("in_service", True)) and is_connected
    network.add_link(*ends, name=row.get("name") or default_name, attributes=attributes)


def _add_three_winding(
    network: DeclaredNetwork, row: _Record, label: str, windings: dict[Hashable, bool]
) -> None:
    """Add a transformer as a star. `windings` says for each of its buses whether it is connected there."""
    # A centre with no link left would count as a node that is cut off.
    is_in_service = bool(row.get("in_service", True)) and any(windings.values())
    network.add_node(label, name=row.get("name"), attributes={"in_service": is_in_service})
    for bus, is_connected in windings.items():
        _add_link(network, (label, bus), row, label, is_connected)


def _note_failing_sources(net: Value, notes: list[str]) -> None:
    for name in _SOURCE_TABLES:
        first_row: _Record = next(iter(_table(net, name).values()), {})
        if unused := _attributes(first_row):
            notes.append(f"Column {min(unused)!r} of {name!r} was not used: only links and buses can fail.")


def _demand(network: DeclaredNetwork, net: Value) -> np.ndarray:
    """(num_nodes,) the real power of the loads in service, in MW."""
    demand = np.zeros(len(network.index))
    for name, columns in _LOAD_COLUMNS.items():
        for row in _rows_in_service(net, name):
            power = sum(float(row.get(column) or 0) for column in columns)
            # Older versions give kW.
            power += float(row.get("p_kw") or 0) / 1000
            node = network.index[_bus(row, "bus")]
            scaling = 1.0 if row.get("scaling") is None else float(row["scaling"])
            demand[node] += power * scaling
    return np.nan_to_num(demand)
