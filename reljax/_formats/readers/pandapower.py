"""pandapower's JSON, read as data. Nothing that the file names is imported."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared
from reljax._formats.readers.json_text import parse_json
from reljax._formats.source import Source
from reljax._types import Value

Table = dict[Hashable, dict[str, Value]]  # rows by index
# For each table of two-ended elements: its letter in the table of switches, and its ends.
_BRANCHES = {
    "line": ("l", "from_bus", "to_bus"),
    "trafo": ("t", "hv_bus", "lv_bus"),
    "impedance": ("", "from_bus", "to_bus"),
    "tcsc": ("", "from_bus", "to_bus"),
    "dcline": ("", "from_bus", "to_bus"),
    "line_dc": ("", "from_bus_dc", "to_bus_dc"),
    "vsc": ("", "bus", "bus_dc"),
}
_UNREAD = ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_LOADS = {"load": ("p_mw",), "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"), "ward": ("ps_mw", "pz_mw")}


def is_pandapower(data: Value) -> bool:
    if not isinstance(data, dict):
        return False
    return data.get("_class") == "pandapowerNet" or (
        isinstance(data.get("bus"), dict) and "_object" in data["bus"]
    )


def parse_pandapower(data: Value, source: Source) -> Parsed:
    """A closed switch between two buses is a link. An open one at an element takes that element out."""
    try:
        net = data.get("_object", data)
        return _network(parse_json(net) if isinstance(net, str) else net, source)
    except FormatError as error:  # its line would be that within a table
        raise FormatError(error.cause) from None
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.80}"
        raise FormatError(
            f"this is not a whole pandapower network ({cause}); write it with pandapower.to_json"
        ) from None


def _table(net: Value, name: str) -> Table:
    if name not in net:
        return {}
    frame = net[name]["_object"]
    frame = parse_json(frame) if isinstance(frame, str) else frame
    if net[name].get("orient", "split") == "split":
        rows = zip(frame["index"], frame["data"], strict=True)
        return {index: dict(zip(frame["columns"], row, strict=True)) for index, row in rows}
    indices: Value = next(iter(frame.values()), {})
    return {int(index): {column: cells[index] for column, cells in frame.items()} for index in indices}


def _attributes(row: dict[str, Value], *others: str) -> dict[str, Value]:
    """Electrical values are left out, and a failure model that the user has added is kept."""
    return {name: value for name, value in row.items() if name in others or kind_of(name) in FAILURE_KINDS}


def _bus(row: dict[str, Value], column: str) -> Hashable:
    number = int(float(row[column]))
    return f"dc {number}" if column.endswith("_dc") else number


def _network(net: Value, source: Source) -> Parsed:
    network, drawn = Declared(source), _table(net, "bus_geodata")
    for name in filter(lambda name: _table(net, name), _UNREAD):
        raise FormatError(f"the elements of the table {name!r} are not read; replace them with vsc or dcline")
    for table, column in (("bus", "bus"), ("bus_dc", "bus_dc")):
        for index, row in _table(net, table).items():
            place = (drawn[index]["x"], drawn[index]["y"]) if table == "bus" and index in drawn else None
            geo = parse_json(row["geo"]) if isinstance(row.get("geo"), str) else row.get("geo")
            place = geo.get("coordinates") if isinstance(geo, dict) else place
            network.node(
                _bus({column: index}, column), None, row.get("name"), place, _attributes(row, "in_service")
            )
    _add_links(net, network)
    feeding = (
        row
        for name in ("ext_grid", "gen")
        for row in _table(net, name).values()
        if row.get("in_service", True)
    )
    for name in ("ext_grid", "gen"):
        if unused := _attributes(next(iter(_table(net, name).values()), {})):
            source.notes.append(
                f"Column {min(unused)!r} of {name!r} was not used: only links and buses can fail."
            )
    demand = np.zeros(len(network.index))
    for name, columns in _LOADS.items():
        for row in (row for row in _table(net, name).values() if row.get("in_service", True)):
            power = (
                sum(float(row.get(column) or 0) for column in columns) + float(row.get("p_kw") or 0) / 1000
            )
            demand[network.index[_bus(row, "bus")]] += power * float(
                1 if row.get("scaling") is None else row["scaling"]
            )
    parsed = network.parsed(
        sources=[network.index[_bus(row, "bus")] for row in feeding],
        demand=without_inflows(np.nan_to_num(demand), source.notes),
        mirrors="never",
    )
    return replace(parsed, link_columns=replace(parsed.link_columns, may_be_blank=True))


def _add_links(net: Value, network: Declared) -> None:
    switches, notes = _table(net, "switch"), network.source.notes
    opened = [row for row in switches.values() if not row["closed"]]
    cut = {
        (row["et"], _bus(row, "element"), _bus(row, "bus") if row["et"] == "t3" else None) for row in opened
    }

    def add(
        table: str, index: Hashable, row: dict[str, Value], ends: tuple[Hashable, Hashable], is_closed: bool
    ) -> None:
        attributes = _attributes(row, "length_km", "parallel") | {
            "in_service": bool(row.get("in_service", True) and is_closed)
        }
        network.link(*ends, None, row.get("name") or f"{table} {index}", attributes)

    for table, (letter, first, second) in _BRANCHES.items():
        for index, row in _table(net, table).items():
            add(table, index, row, (_bus(row, first), _bus(row, second)), (letter, index, None) not in cut)
    for index, row in (stars := _table(net, "trafo3w")).items():
        ends = {
            _bus(row, f"{side}_bus"): ("t3", index, _bus(row, f"{side}_bus")) not in cut
            for side in ("hv", "mv", "lv")
        }
        is_live = bool(row.get("in_service", True) and any(ends.values()))
        network.node(centre := f"trafo3w {index}", None, row.get("name"), None, {"in_service": is_live})
        for bus, is_closed in ends.items():
            add("trafo3w", index, row, (centre, bus), is_closed)
    couplers = {index: row for index, row in switches.items() if row["et"] == "b"}
    for index, row in couplers.items():
        add("switch", index, row, (_bus(row, "bus"), _bus(row, "element")), bool(row["closed"]))
    for count, note in (
        (len(opened), "open switch(es) take their links out of service."),
        (
            sum(bool(row["closed"]) for row in couplers.values()),
            "closed switch(es) between buses were read as links.",
        ),
        (len(stars), "three-winding transformer(s) were each read as a node with a link for every winding."),
    ):
        notes += [f"{count:,} {note}"] * bool(count)
