"""GeoJSON layers of lines. A line is a link, and a point describes the node that it stands on or names."""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import KM
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import in_metres_if_osm
from reljax._formats.readers.line_ends import Lines, by_shared_ends, has_reversed_copies, is_contradicted
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import same_spelling
from reljax._formats.tables.ends import named_ends
from reljax._formats.tables.link_table import of_columns, with_names
from reljax._formats.tables.node_table import has_probabilities, key_column, with_node_table
from reljax._graph.geography import are_degrees, from_mercator, great_circle_km
from reljax._types import Value

_GEOGRAPHIC = re.compile(r"CRS:?8[34]|EPSG\W+(?:[\d.]+\W+)?(4\d{3}|7844|6668|6318)\b")
_MERCATOR = re.compile(r"EPSG\W+(?:[\d.]+\W+)?(3857|900913)\b")


def is_geojson(data: Value) -> bool:
    return (
        isinstance(data, dict)
        and data.get("type") in ("FeatureCollection", "Feature")
        and "nodes" not in data
    )


def parse_geojson(data: Value, source: Source) -> Parsed:
    features = (
        [data]
        if is_geojson(data) and data["type"] == "Feature"
        else is_geojson(data) and data.get("features")
    )
    if not isinstance(features, list):
        raise FormatError('expected a "FeatureCollection" with a list of "features"')
    lines, properties, spots, spot_properties = _features(features, source.notes)
    crs, named = str(data.get("crs")), Columns.of("link", properties)
    if _MERCATOR.search(crs):  # whose metres are too long by one over the cosine of the latitude
        lines, spots = lines._replace(points=from_mercator(lines.points)), from_mercator(spots)
    # With no word from the file, a unit that no column is waiting for is that of the coordinates.
    is_flat = source.settings.length_unit is not None and not named.named("length")
    says_degrees = (
        not is_flat if data.get("crs") is None else bool(_GEOGRAPHIC.search(crs) or _MERCATOR.search(crs))
    )
    is_geographic = says_degrees and are_degrees(lines.points)
    table = {
        name: ["" if x is None else same_spelling(str(x)).strip() for x in cells]
        for name, cells in named.cells.items()
    }
    pair = None if source.settings.tolerance is not None else named_ends(table, source)
    if pair and not source.settings.ends and is_contradicted([list(table.values())[j] for j in pair], lines):
        names = " and ".join(repr(list(table)[j]) for j in pair)
        source.notes.append(
            f"The properties {names} do not name the places where the lines meet. To use them, pass --ends."
        )
        pair = None
    lengths = _lengths(lines, is_geographic, source)
    points = replace(Columns.of("node", spot_properties), may_be_blank=True)
    if pair is None:
        if len(np.unique(lines.features)) < len(properties):
            lacking = np.setdiff1d(np.arange(len(properties)), lines.features)[0] + 1
            raise FormatError(f"line {lacking} has no geometry, and no properties name its ends; pass --ends")
        parsed = by_shared_ends(lines, spots, points, is_geographic, source)
        parsed = with_names(
            replace(parsed, length_km=lengths, link_columns=Columns("link", table).at(lines.features))
        )
    else:
        parsed = _placed(of_columns(table, pair, ()), lines, lengths)
        if points.cells and (has_probabilities(points) or key_column(points, parsed)):
            parsed = with_node_table(parsed, points, "the points", source, is_strict=False)
        elif len(spots):
            source.notes.append(
                f"Left out {len(spots):,} point(s), as no property of theirs names the nodes."
            )
    origins = {"length_km": "the lines on the globe" if is_geographic else "the projected lines"}
    return in_metres_if_osm(
        replace(parsed, origins=origins, mirrors="maybe" if has_reversed_copies(lines) else "never")
    )


def _features(features: list[Value], notes: list[str]) -> tuple[Lines, list[Value], np.ndarray, list[Value]]:
    """The lines and their properties, then the points and theirs."""
    vertices, starts, owners, spots, others = list[Value](), list[int](), list[int](), list[Value](), 0
    properties: dict[str, list[Value]] = {"line": [], "point": []}
    for number, feature in enumerate(features, 1):
        try:
            geometry = feature["geometry"] or {"type": "MultiLineString", "coordinates": []}
            values = dict(feature.get("properties") or {})
            if geometry["type"] == "Point":
                spots.append(_point(geometry["coordinates"]))
                properties["point"].append({"id": feature["id"]} | values if "id" in feature else values)
            elif geometry["type"] in ("LineString", "MultiLineString"):
                parts = (
                    [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]
                )
                for i, part in enumerate([list(map(_point, part)) for part in parts if part]):
                    if not i or part[0] != vertices[-1]:
                        starts.append(len(vertices))
                        owners.append(len(properties["line"]))
                    vertices += part
                properties["line"].append({"id": feature["id"]} | values if "id" in feature else values)
            elif geometry["type"] == "GeometryCollection":
                raise FormatError(
                    f"feature {number} is a collection; split it into lines, "
                    "as with ogr2ogr -explodecollections"
                )
            else:
                others += 1
        except FormatError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise FormatError(f"feature {number} has no sound geometry or properties") from None
    if not properties["line"]:
        raise FormatError("the layer has no lines; export the one that holds the links")
    if others:
        notes.append(f"Left out {others:,} feature(s) that are neither lines nor single points.")
    lines = Lines(
        np.array(vertices).reshape(-1, 2), np.array([*starts, len(vertices)]), np.array(owners, int)
    )
    return lines, properties["line"], np.array(spots).reshape(-1, 2), properties["point"]


def _point(coordinates: Value) -> tuple[float, float]:
    x, y = map(float, coordinates[:2] if isinstance(coordinates, list) else ())
    if not abs(x) + abs(y) < 1e100:
        raise ValueError
    return x, y


def _lengths(lines: Lines, is_geographic: bool, source: Source) -> np.ndarray | None:
    """Of each run, in km. A projected layer does not say its unit."""
    before, after, unit = lines.points[:-1], lines.points[1:], source.settings.length_unit
    if not len(lines.features) or not (is_geographic or unit):
        return None
    steps = (
        great_circle_km(before, after) if is_geographic else np.hypot(*(after - before).T) * KM[unit or ""]
    )
    steps = np.append(steps, 0)
    steps[lines.tips[:, 1]] = 0
    return np.add.reduceat(steps, lines.starts[:-1])


def _placed(parsed: Parsed, lines: Lines, lengths: np.ndarray | None) -> Parsed:
    """For links whose ends have names: a node stands where its lines end."""
    positions, count = np.full((len(parsed.ids), 2), np.nan), len(parsed.ends)
    positions[parsed.ends[lines.features[::-1], 0]] = lines.points[lines.tips[::-1, 0]]
    positions[parsed.ends[lines.features, 1]] = lines.points[lines.tips[:, 1]]
    if lengths is not None:
        lengths = np.where(
            np.bincount(lines.features, minlength=count), np.bincount(lines.features, lengths, count), np.nan
        )
    return replace(parsed, positions=positions, length_km=lengths)
