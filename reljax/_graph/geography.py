"""Distances on the Earth, which is taken to be a sphere, and telling degrees from other coordinates.

A point in degrees is (longitude, latitude).
"""

import numpy as np

EARTH_KM = 6371.0088  # the mean radius
_EQUATOR_METRES = 6_378_137  # the radius that Web Mercator uses
# Longitudes run from -180 to 180 in some files, and from 0 to 360 in others.
_LEAST_DEGREES = (-180, -90)
_MOST_DEGREES = (360, 90)
_MERCATOR_POLE = 50  # radii from the equator: the pole to within rounding, and no overflow for sinh


def are_degrees(points: np.ndarray, may_be_whole: bool = True) -> bool:
    """Whether (n, 2) points can be longitudes and latitudes. NaN is an unknown place.

    Points that are all whole numbers may well be those of a drawing. `may_be_whole=False` takes them so.
    """
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known):
        return False
    if not may_be_whole and (known == np.round(known)).all():
        return False
    return bool(((known >= _LEAST_DEGREES) & (known <= _MOST_DEGREES)).all())


def in_space(points: np.ndarray) -> np.ndarray:
    """(..., 3) Cartesian coordinates, in km from the Earth's centre, of (..., 2) points in degrees."""
    longitude, latitude = np.moveaxis(np.radians(points), -1, 0)
    x = np.cos(latitude) * np.cos(longitude)
    y = np.cos(latitude) * np.sin(longitude)
    z = np.sin(latitude)
    return EARTH_KM * np.stack([x, y, z], axis=-1)


def great_circle_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(...,) distances along the surface, between two arrays of (..., 2) points in degrees."""
    chord = np.linalg.norm(in_space(first) - in_space(second), axis=-1)
    # Rounding can make the chord between opposite points longer than the diameter.
    half_angle = np.arcsin(np.minimum(chord / (2 * EARTH_KM), 1))
    return 2 * EARTH_KM * half_angle


def from_mercator(points: np.ndarray) -> np.ndarray:
    """(n, 2) points in degrees, from (n, 2) metres in the Web Mercator projection."""
    longitude, y = points.T / _EQUATOR_METRES
    latitude = np.arctan(np.sinh(np.clip(y, -_MERCATOR_POLE, _MERCATOR_POLE)))
    return np.degrees(np.column_stack([longitude, latitude]))
