"""GeoJSON layers of lines. A line is a link, and a point describes the node that it stands on or names."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.columns import Columns
from reljax._formats.declared import in_metres_if_osm
from reljax._formats.ends import named_ends
from reljax._formats.errors import FormatError
from reljax._formats.geography import are_degrees, great_circle_km, in_space
from reljax._formats.names import KM
from reljax._formats.node_table import has_probabilities, key_column, with_node_table
from reljax._formats.parsed import Parsed
from reljax._formats.rows import same_spelling
from reljax._formats.source import Source
from reljax._formats.table import of_columns, with_names
from reljax._structure.traversal import components
from reljax._types import Value

TOLERANCE = 0.1  # metres, or units of a projected layer: about the sixth decimal of a degree
_NEAR_MISS = 20  # times the tolerance
_NEIGHBOURS = 16  # that one point is joined to, so that a wide tolerance stays linear in time
_GEOGRAPHIC = re.compile(
    r"CRS:?8[34]|EPSG\W+(?:[\d.]+\W+)?(4326|4269|4258|4283|4617|4167|4674|4979|7844|6668|4490)\b"
)


class _Lines(NamedTuple):
    """A run is an unbroken stretch of a feature."""

    points: np.ndarray  # (vertices, 2), run after run
    starts: np.ndarray  # (runs + 1,)
    features: np.ndarray  # (runs,)

    @property
    def tips(self) -> np.ndarray:
        """(runs, 2) positions in `points`."""
        return np.column_stack([self.starts[:-1], self.starts[1:] - 1])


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
    says_degrees = data.get("crs") is None or bool(_GEOGRAPHIC.search(str(data["crs"])))
    is_geographic = says_degrees and are_degrees(lines.points)
    table = {
        name: ["" if x is None else same_spelling(str(x)).strip() for x in cells]
        for name, cells in Columns.of("link", properties).cells.items()
    }
    pair = None if source.settings.tolerance is not None else named_ends(table, source)
    lengths = _lengths(lines, is_geographic, source)
    points = replace(Columns.of("node", spot_properties), may_be_blank=True)
    if pair is None:
        if len(np.unique(lines.features)) < len(properties):
            lacking = np.setdiff1d(np.arange(len(properties)), lines.features)[0] + 1
            raise FormatError(f"line {lacking} has no geometry, and no properties name its ends; pass --ends")
        parsed = _by_shared_ends(lines, spots, points, is_geographic, source)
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
        replace(parsed, origins=origins, mirrors="maybe" if _has_reversed_copies(lines) else "never")
    )


def _features(features: list[Value], notes: list[str]) -> tuple[_Lines, list[Value], np.ndarray, list[Value]]:
    """The lines and their properties, then the points and theirs."""
    vertices, starts, owners, spots, others = list[Value](), list[int](), list[int](), list[Value](), 0
    properties: dict[str, list[Value]] = {"line": [], "point": []}
    for number, feature in enumerate(features, 1):
        try:
            geometry, values = (
                feature["geometry"] or {"type": "MultiLineString", "coordinates": []},
                dict(feature.get("properties") or {}),
            )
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
    lines = _Lines(
        np.array(vertices).reshape(-1, 2), np.array([*starts, len(vertices)]), np.array(owners, int)
    )
    return lines, properties["line"], np.array(spots).reshape(-1, 2), properties["point"]


def _point(coordinates: Value) -> tuple[float, float]:
    x, y = map(float, coordinates[:2] if isinstance(coordinates, list) else ())
    if not abs(x) + abs(y) < 1e100:
        raise ValueError
    return x, y


def _lengths(lines: _Lines, is_geographic: bool, source: Source) -> np.ndarray | None:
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


def _placed(parsed: Parsed, lines: _Lines, lengths: np.ndarray | None) -> Parsed:
    """For links whose ends have names: a node stands where its lines end."""
    positions, count = np.full((len(parsed.ids), 2), np.nan), len(parsed.ends)
    positions[parsed.ends[lines.features[::-1], 0]] = lines.points[lines.tips[::-1, 0]]
    positions[parsed.ends[lines.features, 1]] = lines.points[lines.tips[:, 1]]
    if lengths is not None:
        lengths = np.where(
            np.bincount(lines.features, minlength=count), np.bincount(lines.features, lengths, count), np.nan
        )
    return replace(parsed, positions=positions, length_km=lengths)


def _by_shared_ends(
    lines: _Lines, spots: np.ndarray, points: Columns, is_geographic: bool, source: Source
) -> Parsed:
    """Nodes are numbered from 1. Lines that only cross, or end on the middle of another, are not joined."""
    from scipy.spatial import KDTree

    def in_metres(places: np.ndarray) -> np.ndarray:
        return 1000 * in_space(places) if is_geographic else places

    tolerance = TOLERANCE if source.settings.tolerance is None else source.settings.tolerance
    reach, tips = np.nextafter(tolerance, np.inf) + 1e-9, lines.points[lines.tips.ravel()]
    distinct, inverse = np.unique(tips[:, 0] + 1j * tips[:, 1], return_inverse=True)
    tree = KDTree(in_metres(np.column_stack([distinct.real, distinct.imag])))
    gaps, near = tree.query(tree.data, _NEIGHBOURS, distance_upper_bound=_NEAR_MISS * reach)
    cluster = components(tree.n, np.column_stack([np.nonzero(gaps <= reach)[0], near[gaps <= reach]]))[1]
    first = np.sort(np.unique(cluster[inverse], return_index=True)[1])
    node = np.argsort(cluster[inverse[first]])[cluster]  # of each distinct point, in order of appearance
    ends, unit = node[inverse].reshape(-1, 2), "m" if is_geographic else "units of the layer"
    source.notes.append(
        f"Lines were joined where their ends lie within {tolerance:g} {unit}. For another distance, "
        "pass --tolerance."
    )

    is_loose = np.bincount(ends.ravel())[node] == 1
    other_end = np.zeros(len(first), int)
    other_end[ends] = ends[:, ::-1]
    neighbours = np.append(node, -1)[near]
    misses = is_loose & (
        (neighbours >= 0) & (neighbours != node[:, None]) & (neighbours != other_end[node, None])
    ).any(axis=1)
    inner = np.delete(lines.points, lines.tips.ravel(), axis=0)
    gap, touched = tree.query(in_metres(inner), distance_upper_bound=reach)
    for count, what in (
        (
            misses.sum(),
            f"loose end(s) lie within {_NEAR_MISS * tolerance:g} {unit} of another node, "
            "and were not joined to it.",
        ),
        (
            len(np.unique(node[touched[gap < np.inf]])),
            "node(s) lie on the middle of a line, and were not joined to it; to join them, "
            "split the line there.",
        ),
        (
            len(lines.features) - len(np.unique(lines.features)),
            "gap(s) within a feature make more than one link of it.",
        ),
    ):
        source.notes += [f"{count:,} {what}"] * bool(count)

    parsed = Parsed(range(1, len(first) + 1), ends, positions=tips[first])
    if not len(spots):
        return parsed
    found = np.append(node + 1, 0)[tree.query(in_metres(spots), distance_upper_bound=reach)[1]]
    if not found.any():
        source.notes.append(f"Left out {len(spots):,} point(s) that stand on the end of no line.")
        return parsed
    keyed = replace(points, cells={**points.cells, "node at this point": found.tolist()})
    return with_node_table(parsed, keyed, "the points", source, is_strict=False, key="node at this point")


def _has_reversed_copies(lines: _Lines) -> bool:
    """Whether one line is another backward, as a street that is listed both ways is."""
    ways = np.flatnonzero(
        (lines.points[lines.tips[:, 0]] != lines.points[lines.tips[:, 1]]).any(axis=1)
    ).tolist()
    runs = [lines.points[lines.starts[i] : lines.starts[i + 1]] for i in ways]
    forward = {run.tobytes() for run in runs}
    return not len(lines.features) or any(run[::-1].tobytes() in forward for run in runs)
