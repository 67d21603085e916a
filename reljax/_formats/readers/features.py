"""The features of a GeoJSON layer, sorted into lines and points."""

import itertools
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.errors import FormatError
from reljax._formats.readers.line_ends import Polylines
from reljax._formats.source import MAX_MAGNITUDE
from reljax._types import Value

_Point = tuple[float, float]
NOWHERE = (np.nan, np.nan)


class MapPoints(NamedTuple):
    """The point features of a layer, which may describe its nodes."""

    coordinates: np.ndarray  # (num_points, 2), NaN for one with no geometry
    properties: Columns


def is_geojson(data: Value) -> bool:
    """Whether parsed JSON is a layer. One that also has "nodes" is taken for node-link JSON."""
    if not isinstance(data, dict):
        return False
    return data.get("type") in ("FeatureCollection", "Feature") and "nodes" not in data


def _features(data: Value) -> list[Value]:
    if is_geojson(data):
        features = [data] if data["type"] == "Feature" else data.get("features")
        if isinstance(features, list):
            return features
    raise FormatError('expected a "FeatureCollection" with a list of "features"')


class MapLayer:
    """A layer's lines and points. The geometry is gathered as `Polylines` has it.

    A feature with no geometry is a line, whose properties may name its ends, unless the layer `is_of_nodes`.
    """

    def __init__(self, data: Value, notes: list[str], is_of_nodes: bool = False) -> None:
        self.line_properties: list[dict[str, Value]] = []
        self._is_of_nodes = is_of_nodes
        self._vertices: list[_Point] = []
        self._starts: list[int] = []
        self._feature_of_polyline: list[int] = []
        self._point_coordinates: list[_Point] = []
        self._point_properties: list[dict[str, Value]] = []
        self._num_others = 0

        for number, feature in enumerate(_features(data), 1):
            # A feature's layout is taken on trust, so damage shows as one of Python's own errors.
            try:
                self._add(feature, number)
            except FormatError:
                raise
            except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
                raise FormatError(f"feature {number} has no sound geometry or properties") from None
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
            # The Open Fibre Data Standard says what each feature is.
            if self._is_of_nodes or properties.get("featureType") == "node":
                self._add_point(NOWHERE, properties)
            else:
                self._add_line([], properties)
        elif geometry["type"] == "LineString":
            self._add_line([geometry["coordinates"]], properties)
        elif geometry["type"] == "MultiLineString":
            self._add_line(geometry["coordinates"], properties)
        elif geometry["type"] == "Point":
            self._add_point(point_at(geometry["coordinates"]), properties)
        elif geometry["type"] == "MultiPoint" and len(geometry["coordinates"]) == 1:
            self._add_point(point_at(geometry["coordinates"][0]), properties)
        elif geometry["type"] == "GeometryCollection":
            raise FormatError(
                f"feature {number} is a collection; split it into lines, as with ogr2ogr -explodecollections"
            )
        else:
            self._num_others += 1

    def _add_point(self, point: _Point, properties: dict[str, Value]) -> None:
        self._point_coordinates.append(point)
        self._point_properties.append(properties)

    def _add_line(self, coordinates: list[Value], properties: dict[str, Value]) -> None:
        parts = [tuple(map(point_at, part)) for part in coordinates if part]
        if len(parts) > 1:
            parts = _without_repeats(parts)
            # Parts that follow each other are one line even if it meets itself. `line_parts` joins others.
            if all(before[-1] == after[0] for before, after in itertools.pairwise(parts)):
                parts = [tuple(itertools.chain.from_iterable(parts))]
        for part in parts:
            self._starts.append(len(self._vertices))
            self._feature_of_polyline.append(len(self.line_properties))
            self._vertices += part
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


def _without_repeats(parts: list[tuple[_Point, ...]]) -> list[tuple[_Point, ...]]:
    """A part that is drawn twice, either way round, would close a ring with itself."""
    first_drawn: dict[tuple[_Point, ...], tuple[_Point, ...]] = {}
    for part in parts:
        first_drawn.setdefault(min(part, part[::-1]), part)
    return list(first_drawn.values())


def point_at(coordinates: Value) -> _Point:
    """A GeoJSON position. A damaged one raises one of Python's own errors."""
    if not isinstance(coordinates, list):
        raise TypeError("a position is a list")
    x, y = map(float, coordinates[:2])
    # This is also false for NaN.
    if abs(x) + abs(y) < MAX_MAGNITUDE:
        return x, y
    raise ValueError("a position is finite")
