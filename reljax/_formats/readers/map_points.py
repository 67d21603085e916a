"""Point features as a table of nodes, from the layer of the lines or from one that --nodes names.

A property that names the nodes is the key, as in any table. Failing that, each point describes the node that
it stands on. Nodes that were only numbered as the lines were joined always go by place, since a property
that counts the points would match those numbers by accident.
"""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, Heading, is_stated, meant
from reljax._formats.attributes.roles import map_flag
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.features import MapLayer, MapPoints
from reljax._formats.readers.json_text import parse_json
from reljax._formats.readers.line_ends import reach_of
from reljax._formats.reference_systems import MapPlaces, ReferenceSystem, reference_system
from reljax._formats.source import Source
from reljax._formats.tables.node_table import find_key, has_probabilities, with_node_table
from reljax._formats.unpack import ZIP_MAGIC

_NO_NODE = -1
# The column that is added to points that go by place. It holds the id of the node that each stands on.
_ID_COLUMN = Heading("node at this point", "node")
# In metres or in units of the layer. A change of datum is seldom more accurate than this.
_TOLERANCE_ACROSS_SYSTEMS = 3.0


def is_point_layer(file: Source) -> bool:
    """Whether a file of nodes is JSON, and so no table."""
    return not file.data.startswith(ZIP_MAGIC) and bool(re.match(r'\s*\{\s*"', file.text))


def with_point_layer(parsed: Parsed, file: Source) -> Parsed:
    """With the points of a file of their own. As in a table, values that find no node are an error."""
    data = parse_json(file.text)
    layer = MapLayer(data, file.notes, is_of_nodes=True)
    coordinates, table = layer.points()
    if not len(coordinates):
        raise FormatError("the layer has no points; export the one that holds the nodes")
    if layer.line_properties:
        file.account_for(f"the lines of {file.path.name}")
    system = reference_system(data.get("crs"), coordinates, file.notes)
    coordinates = system.prepared(coordinates)
    table = replace(_with_roles(table, parsed, file), file=str(file.path))

    if _has_key(table, parsed):
        if parsed.positions is None and system.is_geographic:
            table = _with_degrees(table, coordinates)
        return with_node_table(parsed, table, file.path.name, file, is_strict=_has_values(table))
    if parsed.places is None:
        raise FormatError(
            "no property of the points names the nodes, and the network is no layer on which to place them; "
            f"pass such as {map_flag('COLUMN', 'node')}"
        )
    nodes = _nodes_under(coordinates, system, parsed.places)
    _refuse_stray_values(table, nodes, parsed.places)
    return _with_placed(parsed, table, nodes, file.path.name, file, is_strict=_has_values(table))


def with_own_points(parsed: Parsed, points: MapPoints, source: Source) -> Parsed:
    """With the points that share the layer of the lines. Such a layer often has others than its nodes."""
    assert parsed.places is not None
    if not len(points.coordinates):
        return parsed
    table = _with_roles(points.properties, parsed, source)
    if _has_key(table, parsed):
        return with_node_table(parsed, table, "the points", source, is_strict=False)
    nodes = _nodes_under(points.coordinates, parsed.places.system, parsed.places)
    if (nodes != _NO_NODE).any():
        return _with_placed(parsed, table, nodes, "the points", source, is_strict=False)

    if parsed.places.are_ids_invented:
        source.notes.append(f"Left out {len(nodes):,} point(s) that stand on the end of no line.")
    elif has_probabilities(table):
        # These are never passed over. The table then gives the error for a row that names no node.
        return with_node_table(parsed, table, "the points", source)
    else:
        source.notes.append(f"Left out {len(nodes):,} point(s), as no property of theirs names the nodes.")
    return parsed


def _with_roles(table: Columns, parsed: Parsed, source: Source) -> Columns:
    # Names that the lines' ends have given already are not to be reported as unused.
    if parsed.names and "name" in table.cells and set(map(str, table.cells["name"])) <= set(parsed.names):
        table.use("name", "name")
    return table.with_headings(source.column_map.applied_to_all(list(table.cells), "node"))


def _has_key(table: Columns, parsed: Parsed) -> bool:
    if any(is_stated(name) and meant(name) == "node" for name in table.cells):
        return True
    if parsed.places is not None and parsed.places.are_ids_invented:
        return False
    return find_key(table, parsed) is not None


def _value_columns(table: Columns) -> list[str]:
    """Those whose loss would change an answer."""
    return table.of_kind(*FAILURE_KINDS, "demand", "source", "group")


def _has_values(table: Columns) -> bool:
    return any(map(table.holds_data, _value_columns(table)))


def _with_degrees(table: Columns, coordinates: np.ndarray) -> Columns:
    """With the points' places as columns, which give lengths to a network that has none."""
    if table.of_kind("longitude", "latitude"):
        return table
    longitudes, latitudes = np.where(np.isnan(coordinates), None, coordinates).T.tolist()  # type: ignore[call-overload]
    return table.with_column("longitude", longitudes).with_column("latitude", latitudes)


def _nodes_under(coordinates: np.ndarray, system: ReferenceSystem, places: MapPlaces) -> np.ndarray:
    """(num_points,) the nearest node within the tolerance of each point, or `_NO_NODE`."""
    from scipy.spatial import KDTree

    tolerance = places.tolerance
    if system is not places.system:
        moved = places.system.taken_from(system, coordinates)
        if not np.array_equal(moved, coordinates, equal_nan=True):
            tolerance = max(tolerance, _TOLERANCE_ACROSS_SYSTEMS)
        coordinates = moved

    nodes = np.full(len(coordinates), _NO_NODE)
    is_placed = ~np.isnan(coordinates).any(axis=1)
    # Many lines end at one place, and a tree is slow among equal points.
    distinct, first = np.unique(places.coordinates, axis=0, return_index=True)
    tree = KDTree(places.system.measurable(distinct))
    points = places.system.measurable(coordinates[is_placed])
    # Where it finds none, the tree gives the index past the last.
    _, found = tree.query(points, distance_upper_bound=reach_of(tolerance))
    nodes[is_placed] = np.append(places.nodes[first], _NO_NODE)[found]
    return nodes


def _refuse_stray_values(table: Columns, nodes: np.ndarray, places: MapPlaces) -> None:
    strays = np.flatnonzero(nodes == _NO_NODE)
    values = replace(table, cells={name: table.cells[name] for name in _value_columns(table)})
    lost = strays.tolist()
    # If no point has a node, the layer is the wrong one, whatever it holds.
    if len(lost) < len(nodes):
        lost = [point for point in lost if _has_values(values.at(np.array([point])))]
    if lost:
        raise FormatError(
            f"point {lost[0] + 1} names no node, and no line ends within {places.tolerance:g} "
            f"{places.system.tolerance_unit} of it ({len(lost):,} such in all); move or remove it, "
            f"or pass --tolerance, or such as {map_flag('COLUMN', 'node')}"
        )


def _with_placed(
    parsed: Parsed, table: Columns, nodes: np.ndarray, description: str, source: Source, is_strict: bool
) -> Parsed:
    placed = np.flatnonzero(nodes != _NO_NODE)
    if num_strays := len(nodes) - len(placed):
        source.notes.append(f"Left out {num_strays:,} point(s) that stand on the end of no line.")
    table = table.at(placed).with_column(_ID_COLUMN, [parsed.ids[node] for node in nodes[placed].tolist()])
    return with_node_table(parsed, table, description, source, is_strict=is_strict, id_column=_ID_COLUMN)
