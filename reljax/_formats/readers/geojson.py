"""GeoJSON layers of lines, as a GIS exports pipes, cables or roads.

A line feature is a link, and its properties are read as columns, which may so give probabilities. If two of
them name its ends, as in a table, those are the nodes. Otherwise the nodes are where the lines' ends meet
(see `line_ends`). Lengths are measured along the lines, where the unit of the coordinates is known. A point
feature describes the node that it names or stands on. Polygons, altitudes and all other points are left out.
"""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.units import KM
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import with_osm_lengths
from reljax._formats.readers.line_ends import (
    MapPoints,
    Polylines,
    contradicts_names,
    joined_at_ends,
    may_list_both_ways,
)
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._formats.tables.cell_rows import same_spelling
from reljax._formats.tables.end_names import Pair
from reljax._formats.tables.ends import named_ends
from reljax._formats.tables.link_table import links_from_columns, with_link_names
from reljax._formats.tables.node_table import find_key, has_probabilities, with_node_table
from reljax._graph.geography import are_degrees, from_mercator, great_circle_km
from reljax._types import Value

# Coordinate reference systems in degrees, which are most of EPSG's codes from 4000 to 4999 and a few later
# national ones, and the two codes of Web Mercator. A version may stand before the code.
_GEOGRAPHIC_CRS = re.compile(r"CRS:?8[34]|EPSG\W+(?:[\d.]+\W+)?(4\d{3}|7844|6668|6318)\b")
_MERCATOR_CRS = re.compile(r"EPSG\W+(?:[\d.]+\W+)?(3857|900913)\b")

_Point = tuple[float, float]


def is_geojson(data: Value) -> bool:
    """Whether parsed JSON is a layer. One that also has "nodes" is taken for node-link JSON."""
    if not isinstance(data, dict):
        return False
    return data.get("type") in ("FeatureCollection", "Feature") and "nodes" not in data


def parse_geojson(data: Value, source: Source) -> Parsed:
    layer = _Layer(_features(data), source.notes)
    lines = layer.polylines()
    points = layer.points()
    properties = Columns.from_attributes("link", layer.line_properties)

    # The metres of Web Mercator are too long by one over the cosine of the latitude, so it is undone.
    if _MERCATOR_CRS.search(str(data.get("crs"))):
        lines = lines._replace(vertices=from_mercator(lines.vertices))
        points = points._replace(coordinates=from_mercator(points.coordinates))
    is_geographic = _claims_degrees(data.get("crs"), properties, source) and are_degrees(lines.vertices)

    table = {name: list(map(_as_text, cells)) for name, cells in properties.cells.items()}
    end_columns = _end_columns(table, lines, source)
    length_km = _lengths(lines, is_geographic, source.settings.length_unit)
    if end_columns is None:
        _refuse_lines_without_geometry(lines, num_features=len(layer.line_properties))
        parsed = joined_at_ends(lines, points, is_geographic, source)
        # Each polyline is a link here, with the properties of its feature.
        link_columns = Columns("link", table).at(lines.features)
        parsed = with_link_names(replace(parsed, length_km=length_km, link_columns=link_columns))
    else:
        parsed = links_from_columns(table, end_columns, lines=())
        parsed = _with_geometry(parsed, lines, length_km)
        parsed = _with_named_points(parsed, points, source)

    parsed = replace(
        parsed,
        origins={"length_km": "the lines on the globe" if is_geographic else "the projected lines"},
        mirrors="maybe" if may_list_both_ways(lines) else "never",
    )
    return with_osm_lengths(parsed)


def _features(data: Value) -> list[Value]:
    if is_geojson(data):
        features = [data] if data["type"] == "Feature" else data.get("features")
        if isinstance(features, list):
            return features
    raise FormatError('expected a "FeatureCollection" with a list of "features"')


class _Layer:
    """A layer's features, sorted into lines and points. The geometry is gathered as `Polylines` has it."""

    def __init__(self, features: list[Value], notes: list[str]) -> None:
        self.line_properties: list[dict[str, Value]] = []
        self._vertices: list[_Point] = []
        self._starts: list[int] = []
        self._feature_of_polyline: list[int] = []
        self._point_coordinates: list[_Point] = []
        self._point_properties: list[dict[str, Value]] = []
        self._num_others = 0

        for number, feature in enumerate(features, 1):
            # A feature's layout is taken on trust, so damage shows as one of Python's own errors.
            try:
                self._add(feature, number)
            except FormatError:
                raise
            except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
                raise FormatError(f"feature {number} has no sound geometry or properties") from None
        if not self.line_properties:
            raise FormatError("the layer has no lines; export the one that holds the links")
        if self._num_others:
            notes.append(
                f"Left out {self._num_others:,} feature(s) that are neither lines nor single points."
            )

    def _add(self, feature: Value, number: int) -> None:
        geometry = feature["geometry"]
        properties = dict(feature.get("properties") or {})
        if "id" in feature:
            properties = {"id": feature["id"]} | properties

        if not geometry:
            # It can still be a link, if its properties name the ends.
            self._add_line([], properties)
        elif geometry["type"] == "LineString":
            self._add_line([geometry["coordinates"]], properties)
        elif geometry["type"] == "MultiLineString":
            self._add_line(geometry["coordinates"], properties)
        elif geometry["type"] == "Point":
            self._point_coordinates.append(_point(geometry["coordinates"]))
            self._point_properties.append(properties)
        elif geometry["type"] == "GeometryCollection":
            raise FormatError(
                f"feature {number} is a collection; split it into lines, as with ogr2ogr -explodecollections"
            )
        else:
            self._num_others += 1

    def _add_line(self, pieces: list[Value], properties: dict[str, Value]) -> None:
        """A piece that begins where the feature's last one ended continues that polyline."""
        last_vertex = None
        for piece in pieces:
            if not piece:
                continue
            vertices = list(map(_point, piece))
            if vertices[0] != last_vertex:
                self._starts.append(len(self._vertices))
                self._feature_of_polyline.append(len(self.line_properties))
            self._vertices += vertices
            last_vertex = vertices[-1]
        self.line_properties.append(properties)

    def polylines(self) -> Polylines:
        return Polylines(
            vertices=np.array(self._vertices).reshape(-1, 2),
            starts=np.array([*self._starts, len(self._vertices)]),
            features=np.array(self._feature_of_polyline, int),
        )

    def points(self) -> MapPoints:
        coordinates = np.array(self._point_coordinates).reshape(-1, 2)
        return MapPoints(coordinates, Columns.from_attributes("node", self._point_properties))


def _point(coordinates: Value) -> _Point:
    if not isinstance(coordinates, list):
        raise TypeError("a position is a list")
    x, y = map(float, coordinates[:2])
    # This is also false for NaN.
    if abs(x) + abs(y) < MAX_MAGNITUDE:
        return x, y
    raise ValueError("a position is finite")


def _as_text(value: Value) -> str:
    """A property as the cell of a table."""
    return "" if value is None else same_spelling(str(value)).strip()


def _claims_degrees(crs: Value, properties: Columns, source: Source) -> bool:
    """Whether the coordinates are meant as degrees, once any Web Mercator has been undone."""
    if crs is not None:
        return bool(_GEOGRAPHIC_CRS.search(str(crs)) or _MERCATOR_CRS.search(str(crs)))
    # Degrees are GeoJSON's default. But a --length-unit that no column needs must be that of the coordinates.
    return source.settings.length_unit is None or bool(properties.of_kind("length"))


def _end_columns(table: dict[str, list[str]], lines: Polylines, source: Source) -> Pair | None:
    """The properties that name the ends, or None if the lines are to be joined by their geometry."""
    if source.settings.tolerance is not None:
        return None
    pair = named_ends(table, source)
    if pair is None or source.settings.ends:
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


def _lengths(lines: Polylines, is_geographic: bool, length_unit: str | None) -> np.ndarray | None:
    """(num_polylines,) km. A projected layer has lengths only if the user names its unit."""
    if not len(lines.features):
        return None
    before = lines.vertices[:-1]
    after = lines.vertices[1:]
    if is_geographic:
        steps = great_circle_km(before, after)
    elif length_unit:
        steps = np.hypot(*(after - before).T) * KM[length_unit]
    else:
        return None
    # Each vertex has the step to the next. From a polyline's last vertex that is a jump to another polyline.
    steps = np.append(steps, 0)
    steps[lines.end_vertices[:, 1]] = 0
    return np.add.reduceat(steps, lines.starts[:-1])


def _with_geometry(parsed: Parsed, lines: Polylines, length_km: np.ndarray | None) -> Parsed:
    """With coordinates and lengths, for a network in which each feature is one link with named ends."""
    # A link runs from the start of its first polyline to the end of its last. The last value that is assigned
    # to a node stands, so the starts are assigned in reverse.
    positions = np.full((len(parsed.ids), 2), np.nan)
    ends = parsed.ends[lines.features]
    end_points = lines.end_points
    positions[ends[::-1, 0]] = end_points[::-1, 0]
    positions[ends[:, 1]] = end_points[:, 1]

    if length_km is not None:
        num_links = len(parsed.ends)
        has_geometry = np.bincount(lines.features, minlength=num_links) > 0
        totals = np.bincount(lines.features, weights=length_km, minlength=num_links)
        length_km = np.where(has_geometry, totals, np.nan)
    return replace(parsed, positions=positions, length_km=length_km)


def _with_named_points(parsed: Parsed, points: MapPoints, source: Source) -> Parsed:
    """With the points as a table of nodes, where the nodes have names."""
    table = points.properties
    # Points with probabilities are never passed over. If they name no nodes, that is an error.
    if table.cells and (has_probabilities(table) or find_key(table, parsed)):
        return with_node_table(parsed, table, "the points", source, is_strict=False)
    if num_points := len(points.coordinates):
        source.notes.append(f"Left out {num_points:,} point(s), as no property of theirs names the nodes.")
    return parsed
