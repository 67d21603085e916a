"""GeoJSON layers of lines, as a GIS exports pipes, cables or roads.

A line feature is a link, and its properties are read as columns, which may so give probabilities. If two of
them name its ends, as in a table, those are the nodes. Otherwise the nodes are where the lines' ends meet
(see `line_ends`). Lengths are measured along the lines, where the unit of the coordinates is known. A point
feature describes the node that it names or stands on. Polygons, altitudes and all other points are left out.

ArcGIS's Shape_Length is not taken for a length. It is in the unit of the layer that it was computed in, which
may be degrees, and an export to another system does not change it.
"""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import simplified
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers import ofds
from reljax._formats.readers.declared import with_osm_lengths
from reljax._formats.readers.features import MapLayer
from reljax._formats.readers.line_ends import (
    Polylines,
    contradicts_names,
    joined_at_ends,
    may_list_both_ways,
    nodes_as_drawn,
    tolerance_for,
)
from reljax._formats.readers.line_parts import with_parts_joined
from reljax._formats.readers.map_points import with_own_points
from reljax._formats.reference_systems import MapPlaces, ReferenceSystem, reference_system
from reljax._formats.source import Source
from reljax._formats.tables.end_names import Pair, ends_by_name
from reljax._formats.tables.ends import named_ends, users_ends
from reljax._formats.tables.link_table import links_from_columns, with_link_names
from reljax._types import Value


def parse_geojson(data: Value, source: Source) -> Parsed:
    layer = MapLayer(data, source.notes)
    if not layer.line_properties:
        raise FormatError("the layer has no lines; export the one that holds the links")
    lines = layer.polylines()
    points = layer.points()
    properties = Columns.from_attributes("link", layer.line_properties)

    system = _system_of(data.get("crs"), lines, properties, source)
    lines = lines._replace(vertices=system.prepared(lines.vertices))
    points = points._replace(coordinates=system.prepared(points.coordinates))
    tolerance = tolerance_for(lines, system, source)
    lines = with_parts_joined(lines, system, tolerance)
    length_km = _lengths(lines, system, source.settings.length_unit)

    table = {name: list(map(ofds.as_cell, cells)) for name, cells in properties.cells.items()}
    end_objects = _end_objects(properties, source)
    end_columns = end_objects or _end_columns(table, lines, source)
    if end_columns is None:
        _refuse_lines_without_geometry(lines, num_features=len(layer.line_properties))
        parsed = joined_at_ends(lines, system, tolerance, source.notes)
        # Each polyline is a link here, with the properties of its feature.
        link_columns = Columns("link", table).at(lines.features)
        parsed = with_link_names(replace(parsed, length_km=length_km, link_columns=link_columns))
    else:
        parsed = links_from_columns(table, end_columns, lines=())
        parsed = _with_geometry(parsed, lines, length_km, system, tolerance)
    if end_objects:
        ofds.refuse_ids_shared_by_networks(parsed, properties.cells)
        columns = list(properties.cells.values())
        parsed = ofds.with_end_objects(parsed, [columns[j] for j in end_objects])
    if end_objects or "span" in table.get("featureType", ()):
        parsed = ofds.with_fibre_lengths(parsed, source)

    parsed = replace(
        with_own_points(parsed, points, source),
        origins={"length_km": "the lines on the globe" if system.is_geographic else "the projected lines"},
        mirrors="maybe" if may_list_both_ways(lines) else "never",
    )
    return with_osm_lengths(parsed)


def _system_of(crs: Value, lines: Polylines, properties: Columns, source: Source) -> ReferenceSystem:
    """The layer's system. --length-unit gives a unit to coordinates only if nothing else does."""
    system = reference_system(crs, lines.vertices, source.notes)
    unit = source.settings.length_unit
    headings = source.column_map.applied_to_all(list(properties.cells), "link")
    if unit is None or properties.with_headings(headings).of_kind("length"):
        return system

    # Whole numbers that count from (0, 0) are a sketch on a grid. In degrees, that point is in the open sea.
    is_sketch = (lines.vertices % 1 == 0).all() and (lines.vertices == 0).all(axis=1).any()
    has_shape_length = any(simplified(name).startswith("shape") for name in headings)
    if crs is None and is_sketch and not has_shape_length:
        source.notes.append(
            f"The coordinates are whole numbers from (0, 0), and were read as a grid in {unit}."
        )
        return system._replace(is_geographic=False)
    if system.is_geographic:
        source.notes.append("The lines were measured on the globe, so --length-unit does not apply to them.")
    elif system.crs is not None:
        own_unit = system.crs.axis_info[0].unit_name
        source.notes.append(
            f"The layer's reference system gives its unit, the {own_unit}, in place of --length-unit."
        )
    return system


def _end_objects(properties: Columns, source: Source) -> Pair | None:
    """The properties that hold the ends as objects with an id. Those leave no doubt, whatever is drawn."""
    if source.settings.tolerance is not None:
        return None
    names = [name if any(map(ofds.has_id, cells)) else "" for name, cells in properties.cells.items()]
    pair = users_ends(list(properties.cells), source) or ends_by_name(names)
    return pair if pair and all(names[j] for j in pair) else None


def _end_columns(table: dict[str, list[str]], lines: Polylines, source: Source) -> Pair | None:
    """The properties that name the ends, or None if the lines are to be joined by their geometry."""
    if source.settings.tolerance is not None:
        return None
    pair = named_ends(table, source)
    if pair is None or users_ends(list(table), source):
        return pair
    first, second = (list(table)[j] for j in pair)
    if contradicts_names(lines, [table[first], table[second]]):
        source.notes.append(
            f"The properties {first!r} and {second!r} do not name the places where the lines meet. "
            "To use them, pass --ends."
        )
        return None
    return pair


def _refuse_lines_without_geometry(lines: Polylines, num_features: int) -> None:
    lacking = np.setdiff1d(np.arange(num_features), lines.features)
    if len(lacking):
        raise FormatError(
            f"line {lacking[0] + 1} has no geometry, and no properties name its ends; pass --ends"
        )


def _lengths(lines: Polylines, system: ReferenceSystem, length_unit: str | None) -> np.ndarray | None:
    """(num_polylines,) km, if the unit of the coordinates is known."""
    if not len(lines.features):
        return None
    steps = system.steps_km(lines.vertices, length_unit)
    if steps is None:
        return None
    # Each vertex has the step to the next. From a polyline's last vertex that is a jump to another polyline.
    steps = np.append(steps, 0)
    steps[lines.end_vertices[:, 1]] = 0
    return np.add.reduceat(steps, lines.starts[:-1])


def _with_geometry(
    parsed: Parsed, lines: Polylines, length_km: np.ndarray | None, system: ReferenceSystem, tolerance: float
) -> Parsed:
    """With coordinates and lengths, for a network in which each feature is one link with named ends."""
    # A link runs from the start of its first polyline to the end of its last.
    drawn, first = np.unique(lines.features, return_index=True)
    last = np.searchsorted(lines.features, drawn, side="right") - 1
    end_points = np.stack([lines.end_points[first, 0], lines.end_points[last, 1]], axis=1)
    nodes = nodes_as_drawn(parsed.ends[drawn], end_points)
    positions = np.full((len(parsed.ids), 2), np.nan)
    positions[nodes[::-1, 0]] = end_points[::-1, 0]
    positions[nodes[:, 1]] = end_points[:, 1]
    places = MapPlaces(system, end_points.reshape(-1, 2), nodes.ravel(), tolerance, are_ids_invented=False)

    if length_km is not None:
        num_links = len(parsed.ends)
        has_geometry = np.bincount(lines.features, minlength=num_links) > 0
        totals = np.bincount(lines.features, weights=length_km, minlength=num_links)
        length_km = np.where(has_geometry, totals, np.nan)
    return replace(parsed, positions=positions, length_km=length_km, places=places)
