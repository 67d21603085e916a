"""NetBox's tables of cables, as it imports them in bulk and as it exports them.

    side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,type,status,length,length_unit
    ID,Label,Termination A,Termination B,Device A,Device B,Site A,Site B,Status,Type,Length

A cable ends at two *terminations*, which are mostly ports. The nodes are the devices that those belong to.
Ports make no network: each has one cable, and their names repeat from device to device.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from reljax._formats.attributes.cells import word_of
from reljax._formats.attributes.names import Heading, is_stated, simplified
from reljax._formats.attributes.roles import map_flag
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.end_names import Pair, ends_by_name
from reljax._formats.tables.ends import users_ends

_Table = dict[str, list[str]]

# Simplified headings, with a place for the side. Older exports call the device's column just "Side A".
_DEVICES = ("side{}device", "device{}", "termination{}device", "termination{}parent", "side{}")
_SITES = ("side{}site", "site{}")
_POWER_PANELS = ("side{}powerpanel",)
_PORT_TYPES = ("side{}type", "termination{}type")
_PORTS = ("termination{}", "{}terminations")
# NetBox traces a path as active only over cables that are connected. Old versions write true for that.
_CONNECTED = ("connected", "true")
_CARRIES_NO_TRAFFIC = re.compile(r"(?i)(dcim\.)?(power|console).*")
_PASSES_THROUGH = re.compile(r"(?i)(dcim\.)?(front|rear) ?port")


def _both_sides(table: _Table, patterns: Sequence[str]) -> tuple[str, str] | None:
    """The columns of sides A and B, by the first pattern that the table has both for."""
    names = {simplified(name): name for name in table}
    for pattern in patterns:
        if pattern.format("a") in names and pattern.format("b") in names:
            return names[pattern.format("a")], names[pattern.format("b")]
    return None


def is_cable_table(table: _Table) -> bool:
    """Anyone may call the ends Termination A and B, so those count only beside more of NetBox's columns."""
    if _both_sides(table, _DEVICES[:1]):
        return True
    if types := _both_sides(table, _PORT_TYPES):
        has_own_types = any(cell.startswith(("dcim.", "circuits.")) for cell in table[types[0]])
        if has_own_types or _both_sides(table, ("termination{}id",)):
            return True
    if not _both_sides(table, _PORTS):
        return False
    columns = {simplified(name): cells for name, cells in table.items()}
    has_own_status = any(word_of(cell) == _CONNECTED[0] for cell in set(columns.get("status", ())))
    has_own_columns = {"status", "type"} <= set(columns)
    return has_own_status or has_own_columns or bool(_both_sides(table, _DEVICES))


def cables_as_links(table: _Table, lines: Sequence[int], source: Source) -> tuple[_Table, Pair]:
    """The table with NetBox's meanings given to its columns, and the columns of the ends."""
    pair = users_ends(list(table), source) or _default_ends(table)
    first, second = (list(table)[j] for j in pair)
    if (first, second) == _both_sides(table, _DEVICES):
        table = _with_power_panels(table, (first, second))
        _refuse_other_than_one_device(table, (first, second), lines)
        table = _with_sites_of_namesakes(table, (first, second), source.notes)
    _note_port_types(table, source)
    return _with_status(table, source), pair


def _default_ends(table: _Table) -> Pair:
    names = list(table)
    if ends := _both_sides(table, _DEVICES) or _both_sides(table, _SITES):
        return names.index(ends[0]), names.index(ends[1])
    others = ["" if re.match("[ab]?termination|side", simplified(name)) else name for name in names]
    if pair := ends_by_name(others):
        return pair
    raise FormatError(
        "this NetBox table of cables names ports and no devices; export it with the columns Device A and "
        f"Device B, or if two columns do name the nodes, pass {map_flag('A', 'from')} {map_flag('B', 'to')}"
    )


def _with_power_panels(table: _Table, devices: tuple[str, str]) -> _Table:
    """A power feed belongs to a panel in place of a device."""
    table = dict(table)
    for device, panel in zip(devices, _both_sides(table, _POWER_PANELS) or (), strict=False):
        table[device] = [own or other for own, other in zip(table[device], table[panel], strict=True)]
    return table


def _refuse_other_than_one_device(table: _Table, devices: tuple[str, str], lines: Sequence[int]) -> None:
    known = {cell for name in devices for cell in table[name]}
    for name in devices:
        for cell, line in zip(table[name], lines, strict=True):
            if not cell:
                raise FormatError(
                    f"this NetBox cable has no {name!r}, as one that ends at a circuit has none; "
                    "write the circuit's name there, or remove the row",
                    line,
                )
            # An export parts a cable's devices by a bare comma.
            if "," in cell and (", " not in cell or not known.isdisjoint(cell.split(","))):
                raise FormatError(
                    f"this NetBox cable ends at several devices, {cell!r:.60}; give each a row, "
                    "and put the rows in one shared risk group",
                    line,
                )


def _with_sites_of_namesakes(table: _Table, devices: tuple[str, str], notes: list[str]) -> _Table:
    """A device's name is unique only within its site. As one node, namesakes would join their sites."""
    sites = _both_sides(table, _SITES)
    if sites is None:
        return table
    sides = {
        device: list(zip(table[device], table[site], strict=True))
        for device, site in zip(devices, sites, strict=True)
    }
    sites_of = defaultdict(set)
    for side in sides.values():
        for device, site in side:
            if site:
                sites_of[device].add(site)
    namesakes = {device for device, own in sites_of.items() if len(own) > 1}
    if not namesakes:
        return table

    example = min(namesakes)
    if any(device in namesakes and not site for side in sides.values() for device, site in side):
        raise FormatError(
            f"several sites have a device such as {example!r}; give the site in each of its rows"
        )
    notes.append(
        f"{len(namesakes):,} name(s) of devices occur at several sites, and were told apart, "
        f"as in {min(sites_of[example]) + '/' + example!r}."
    )
    return table | {
        name: [f"{site}/{device}" if device in namesakes else device for device, site in side]
        for name, side in sides.items()
    }


def _note_port_types(table: _Table, source: Source) -> None:
    """Some sorts of port make a network look better joined than it is."""
    names = [name for name in _both_sides(table, _PORT_TYPES) or () if not is_stated(name)]
    types = {name: set(table[name]) for name in names}
    if any(_PASSES_THROUGH.fullmatch(cell) for cells in types.values() for cell in cells):
        source.notes.append("A patch panel was read as one node, which joins all the cables that end at it.")
    for name, cells in types.items():
        idle = sorted(filter(_CARRIES_NO_TRAFFIC.fullmatch, cells))
        if idle and len(idle) < len(cells):
            flag = map_flag(name, f"out_of_service: {', '.join(idle)}")
            source.notes.append(f"Power and console cables are links too. To leave them out, pass {flag}.")
            return


def _with_status(table: _Table, source: Source) -> _Table:
    """Only a connected cable is in service, and a blank status is connected."""
    result = {}
    for name, cells in table.items():
        if simplified(name) == "status":
            cells = [cell or _CONNECTED[0] for cell in cells]
            # If none is connected, the table is a plan or has other words, which the usual rules see to.
            has_connected = any(word_of(cell) in _CONNECTED for cell in set(cells))
            if has_connected and not is_stated(name) and not source.settings.out_of_service:
                name = Heading(name, "in_service", _CONNECTED)
        result[name] = cells
    return result
