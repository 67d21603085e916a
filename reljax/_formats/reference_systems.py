"""What the coordinates of a map layer mean: degrees, or the units of a projection.

GeoJSON's own system, degrees on WGS 84, needs no library, and nor does Web Mercator. Any other that a layer
names is looked up in pyproj, which is an extra. Where that is missing, or does not know the system, the
coordinates themselves must tell. One rule holds throughout: what may be degrees is not measured as a plane.
"""

import re
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.units import KM
from reljax._formats.errors import FormatError
from reljax._graph.geography import are_degrees, from_mercator, great_circle_km, in_space
from reljax._types import Value

_INSTALL = "run pip install pyproj, or install the extra [geo]"
# An authority and its code, as a name, a URN or a URL gives them. A version may stand between the two.
_CODE = re.compile(r"(?i)\b(?P<authority>EPSG|ESRI)\W+(?:[\d.]+[:/]+(?=\d))?(?P<code>\d{1,9})\b")
_DEFAULT_NAME = re.compile(r"(?i).*CRS:?8[34]h?|WGS ?84|EPSG:4326")
_WEB_MERCATOR_NAME = re.compile(r"EPSG:(3857|900913)")
_WGS_84 = "EPSG:4326"
# A country often uses one zone of a projection well beyond its edge, as Norway does by 13 degrees. A layer
# that lies further out than this has been given the wrong system.
_MOST_DEGREES_OUTSIDE = 15
# A surveyor's grid keeps lengths to within this share, and they are then taken as a GIS shows them.
_MOST_DISTORTION = 0.01
# The two sorts of foot differ by less than this share, and --length-unit has one word for both.
_SAME_UNIT = 1e-5


class ReferenceSystem(NamedTuple):
    """The system of a layer's coordinates.

    Attributes
    ----------
    name : as the file gives it, or "" for GeoJSON's default.
    is_geographic : whether the coordinates are degrees, once they have been through `prepared`.
    crs : pyproj's description, if it was needed, and fits the layer.
    """

    name: str
    is_geographic: bool
    crs: Value = None

    @property
    def tolerance_unit(self) -> str:
        return "m" if self.is_geographic else "units of the layer"

    def prepared(self, coordinates: np.ndarray) -> np.ndarray:
        """The file's (count, 2) coordinates in the form that the other methods take."""
        # The metres of Web Mercator are too long by one over the cosine of the latitude, so it is undone.
        if _WEB_MERCATOR_NAME.fullmatch(self.name):
            return from_mercator(coordinates)
        # A few old systems give their angles in grads.
        if self.is_geographic and self.crs is not None:
            return coordinates * _degrees_per_unit(self.crs)
        return coordinates

    def measurable(self, coordinates: np.ndarray) -> np.ndarray:
        """Points between which straight distances are in the `tolerance_unit`."""
        return 1000 * in_space(coordinates) if self.is_geographic else coordinates

    def steps_km(self, vertices: np.ndarray, length_unit: str | None) -> np.ndarray | None:
        """(count - 1,) distances between successive (count, 2) vertices, or None if their unit is unknown."""
        if self.is_geographic:
            return great_circle_km(vertices[:-1], vertices[1:])
        on_the_map = np.hypot(*np.diff(vertices, axis=0).T)
        if self.crs is None:
            return on_the_map * KM[length_unit] if length_unit else None

        unit_km = self.crs.axis_info[0].unit_conversion_factor / 1000
        if length_unit and abs(KM[length_unit] / unit_km - 1) < _SAME_UNIT:
            unit_km = KM[length_unit]
        on_the_map = on_the_map * unit_km
        if not self.crs.is_projected:
            return on_the_map
        on_the_ground = np.array(self.crs.get_geod().line_lengths(*_unprojected(self.crs, vertices).T)) / 1000
        # A millimetre is allowed for the rounding of the inverse projection.
        is_true_to_scale = np.allclose(on_the_map, on_the_ground, rtol=_MOST_DISTORTION, atol=1e-6)
        return on_the_map if is_true_to_scale else on_the_ground

    def taken_from(self, other: "ReferenceSystem", coordinates: np.ndarray) -> np.ndarray:
        """The (count, 2) `coordinates` of another layer, in this system."""
        if self.crs is None and other.crs is None and self.is_geographic and other.is_geographic:
            return coordinates
        # A projected layer that names no system can only be meant to share that of the other.
        both_projected = not self.is_geographic and not other.is_geographic
        if both_projected and (self.name == other.name or not self.name or not other.name):
            return coordinates
        if any(system.crs is None and not system.is_geographic for system in (self, other)):
            advice = "export both in one" if _pyproj() else _INSTALL
            raise FormatError(f"the points and the lines are in different reference systems; {advice}")

        pyproj = _pyproj()
        if other.is_geographic and other.crs is not None:
            coordinates = coordinates / _degrees_per_unit(other.crs)
        try:
            change = pyproj.Transformer.from_crs(other.crs or _WGS_84, self.crs or _WGS_84, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise FormatError("the points cannot be brought into the reference system of the lines") from None
        moved = _transformed(change, coordinates)
        return moved if self.crs is None else self.prepared(moved)


def reference_system(member: Value, coordinates: np.ndarray, notes: list[str]) -> ReferenceSystem:
    """The system of a layer, from its "crs" `member`, which may be None, and its (count, 2) coordinates."""
    name = _name_in(member)
    if not name or _DEFAULT_NAME.fullmatch(name):
        # Many programs write projected coordinates, and leave the system at its default.
        return ReferenceSystem("", is_geographic=are_degrees(coordinates))
    # Whole numbers of that size are rather those of a sketch.
    look_like_degrees = are_degrees(coordinates, may_be_whole=False)
    if _WEB_MERCATOR_NAME.fullmatch(name) and not look_like_degrees:
        return ReferenceSystem(name, is_geographic=True)
    # A name with no number in it, such as "local", is that of a plan with its own grid.
    if not re.search(r"[\d\[]", name):
        return ReferenceSystem(name, is_geographic=False)

    crs = _looked_up(name)
    if crs is not None and _fits(crs, coordinates):
        return ReferenceSystem(name, crs.is_geographic, crs)

    if crs is not None:
        cause = "does not fit the layer"
    else:
        cause = "is not known" if _pyproj() else f"was not looked up (to do so, {_INSTALL})"
    reading = "as degrees" if look_like_degrees else "as those of a plane, whose unit --length-unit can give"
    notes.append(f"The reference system {name!r:.60} {cause}, so the coordinates were read {reading}.")
    return ReferenceSystem("" if look_like_degrees else name, look_like_degrees)


def _name_in(member: Value) -> str:
    """Such as "EPSG:4326" if the member gives a code in any way, and otherwise its own text."""
    if isinstance(member, dict):
        details = member["properties"] if isinstance(member.get("properties"), dict) else member
        code = details.get("code") or details.get("wkid")
        member = f"EPSG:{code}" if code else details.get("name") or details.get("href") or str(member)
    text = "" if member is None else str(member).strip()
    # Well-known text has brackets, and holds the codes of its parts.
    match = None if "[" in text else _CODE.search(text)
    return f"{match['authority'].upper()}:{match['code']}" if match else text


def _pyproj() -> Value:
    """The module, or None. It is imported only here, as it is an extra and takes time to load."""
    try:
        import pyproj
    except ImportError:
        return None
    return pyproj


def _looked_up(name: str) -> Value:
    """pyproj's description of the horizontal part of a system, or None."""
    pyproj = _pyproj()
    # A PROJ string may name files to be opened, which a layer has no business to do.
    if pyproj is None or "=" in name:
        return None
    # ArcGIS's own codes are often written as if they were EPSG's.
    for spelling in (name, name.replace("EPSG:", "ESRI:")):
        try:
            crs = pyproj.CRS.from_user_input(spelling).to_2d()
        except (pyproj.exceptions.CRSError, ValueError):
            continue
        if crs.is_geographic or crs.is_projected or crs.is_engineering:
            return crs
    return None


def _fits(crs: Value, coordinates: np.ndarray) -> bool:
    """Whether the coordinates can be in this system. If not, the lengths that it gives would be wrong."""
    known = coordinates[~np.isnan(coordinates).any(axis=1)]
    if not len(known) or crs.is_engineering:
        return True
    if crs.is_geographic:
        return are_degrees(known * _degrees_per_unit(crs))
    # No network lies within a few metres of a projection's origin. Such a layer has kept an old label.
    if are_degrees(known):
        return False
    degrees = _unprojected(crs, known)
    if np.isnan(degrees).any():
        return False
    if crs.area_of_use is None:
        return True
    west, south, east, north = crs.area_of_use.bounds
    longitude, latitude = degrees.T
    # An area may span the antimeridian, so longitudes are counted eastward from its western edge.
    width = east - west if east >= west else east - west + 360
    margin = _MOST_DEGREES_OUTSIDE
    is_inside = (longitude - west + margin) % 360 <= width + 2 * margin
    is_inside &= (south - margin <= latitude) & (latitude <= north + margin)
    return bool(is_inside.all())


def _degrees_per_unit(crs: Value) -> float:
    """Of a geographic system. It is rounded, so that degrees stay exactly as they are."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def _unprojected(crs: Value, coordinates: np.ndarray) -> np.ndarray:
    """(count, 2) degrees on the projection's own datum, with NaN where it has no inverse."""
    pyproj = _pyproj()
    try:
        inverse = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return np.full_like(coordinates, np.nan)
    return _transformed(inverse, coordinates) * _degrees_per_unit(crs.geodetic_crs)


def _transformed(transformer: Value, coordinates: np.ndarray) -> np.ndarray:
    # Lists are passed, since pyproj takes an array of one element for a scalar.
    moved = np.column_stack(transformer.transform(*coordinates.T.tolist()))
    return np.where(np.isfinite(moved), moved, np.nan)


class MapPlaces(NamedTuple):
    """Where a layer's lines end, by which the points of any layer find their nodes.

    Attributes
    ----------
    coordinates : (count, 2) in the `system`.
    nodes : (count,) the node at each.
    tolerance : how far from one a point may stand, in the system's `tolerance_unit`.
    are_ids_invented : whether the nodes were just numbered, so that no other file can know their ids.
    """

    system: ReferenceSystem
    coordinates: np.ndarray
    nodes: np.ndarray
    tolerance: float
    are_ids_invented: bool
