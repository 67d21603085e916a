"""Ends that are objects with an id, and the rest of the Open Fibre Data Standard (OFDS).

    {"id": "s1", "start": {"id": "n1", "name": "Accra", "status": "operational"}, "end": {...}}

The standard's GeoJSON repeats each node whole in every *span*, or link, that ends at it. Those copies make a
table of nodes. Its JSON package lists networks with their nodes and spans, and is turned into that GeoJSON.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import Heading
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.features import NOWHERE, point_at
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import same_spelling
from reljax._types import Value

_FIBRE_LENGTH = "fibreLength"
_IN_METRES = "length (m)"


def as_cell(value: Value) -> str:
    """A property as the cell of a table. An object with an id stands for that id."""
    if has_id(value):
        value = value["id"]
    return "" if value is None else same_spelling(str(value)).strip()


def has_id(value: Value) -> bool:
    return isinstance(value, dict) and "id" in value


def is_ofds_package(data: Value) -> bool:
    """Whether parsed JSON is a package of networks, or one network on its own."""
    return any(isinstance(network, dict) and "spans" in network for network in _networks(data))


def _networks(data: Value) -> list[Value]:
    is_package = isinstance(data, dict) and isinstance(data.get("networks"), list)
    return data["networks"] if is_package else [data]


def package_as_layer(data: Value, notes: list[str]) -> dict[str, Value]:
    """The GeoJSON form of a package."""
    features = []
    networks = _networks(data)
    for number, network in enumerate(networks, 1):
        # The layout is taken on trust, so damage shows as one of Python's own errors.
        try:
            features += _spans_as_features(network, number if len(networks) > 1 else None, notes)
        except (AttributeError, KeyError, TypeError):
            raise FormatError(f'network {number} has no sound lists of "nodes" and "spans"') from None
    return {"type": "FeatureCollection", "features": features}


def _spans_as_features(network: Value, number: int | None, notes: list[str]) -> list[Value]:
    """`number` tells the network from the others of its package, if there are any."""
    nodes = {as_cell(node["id"]): node for node in network.get("nodes", [])}
    unlinked = set(nodes)
    features = []
    for span in network.get("spans", []):
        properties = {name: value for name, value in span.items() if name != "route"}
        for side in ("start", "end"):
            if label := as_cell(span.get(side)):
                if nodes and label not in nodes:
                    raise FormatError(
                        f"span {span.get('id')!r} ends at {label!r}, which is not a declared node"
                    )
                properties[side] = nodes.get(label, {"id": label})
                unlinked.discard(label)
        properties["featureType"] = "span"
        if number is not None:
            properties["network"] = {"id": number}
        features.append({"geometry": span.get("route"), "properties": properties})
    if unlinked:
        notes.append(f"Left out {len(unlinked):,} node(s) that no span names as its start or end.")
    return features


def with_end_objects(parsed: Parsed, objects: Sequence[Sequence[Value]]) -> Parsed:
    """With what the `objects`, a column for each end, say of their nodes. The first value counts."""
    attributes: list[dict[str, Value]] = [{} for _ in parsed.ids]
    for side, column in enumerate(objects):
        for node, value in zip(parsed.ends[:, side].tolist(), column, strict=True):
            if has_id(value):
                attributes[node] = value | attributes[node]

    names = [as_cell(own.pop("name", None)) or None for own in attributes]
    locations = np.array([_location(own.pop("location", None)) for own in attributes])
    positions = np.where(np.isnan(locations), parsed.positions, locations)  # type: ignore[arg-type]
    table = Columns.from_attributes("node", attributes).without_exactly(["id"])
    return replace(parsed, names=names, positions=positions, node_columns=[*parsed.node_columns, table])


def _location(geometry: Value) -> tuple[float, float]:
    """A damaged one is an unknown place and no error, since the lines have places too."""
    try:
        return point_at(geometry["coordinates"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return NOWHERE


def refuse_ids_shared_by_networks(parsed: Parsed, properties: Mapping[str, Sequence[Value]]) -> None:
    """An id is unique only within its network. Two nodes with one id would join networks that do not meet."""
    network_of_node: dict[int, str] = {}
    for ends, network in zip(parsed.ends.tolist(), properties.get("network", ()), strict=False):
        for node in ends if has_id(network) else ():
            if network_of_node.setdefault(node, as_cell(network)) != as_cell(network):
                raise FormatError(
                    f"several networks have a node with the id {parsed.ids[node]!r}; "
                    "keep one network in the file"
                )


def with_fibre_lengths(parsed: Parsed, source: Source) -> Parsed:
    """With `fibreLength` in metres, as the standard has it. It is optional, and the route then stands in."""
    columns = parsed.link_columns.without_exactly(["featureType"])
    entry = source.column_map.entry_for(_FIBRE_LENGTH, "link")
    if _FIBRE_LENGTH not in columns.cells or (entry is not None and entry.role != _IN_METRES):
        return replace(parsed, link_columns=columns)
    cells = list(columns.cells[_FIBRE_LENGTH])
    if parsed.length_km is not None:
        measured = [i for i, cell in enumerate(cells) if not cell and not np.isnan(parsed.length_km[i])]
        for i in measured:
            cells[i] = f"{1000 * parsed.length_km[i]:.6f}"
        if measured:
            source.notes.append(
                f"{len(measured):,} span(s) have no {_FIBRE_LENGTH!r}, and were measured along their routes. "
                f"To measure all, pass {columns.flag(_FIBRE_LENGTH, 'ignore')}."
            )
    columns = columns.with_column(_FIBRE_LENGTH, cells)
    headings = [Heading(name, _IN_METRES) if name == _FIBRE_LENGTH else name for name in columns.cells]
    return replace(parsed, link_columns=columns.with_headings(headings))
