"""Join the parts of a MultiLineString that touch, so that one line is one link.

A GIS keeps the parts in no particular order or direction, and RFC 7946 has a line cut in two where it crosses
the antimeridian. Were each part a link, each would get the whole line's chance to fail. Two parts are joined
where they, and no third part of that feature, end at one place. A gap or a fork still gives several links.

Part i has the *ends* 2i and 2i + 1, so `end ^ 1` is the other end of the same part.
"""

import numpy as np

from reljax._formats.readers.line_ends import Polylines
from reljax._formats.reference_systems import ReferenceSystem

_UNPAIRED = -1
# In metres or in units of the layer. Longitudes of 180 and -180 come out this near, but not equal.
_SAME_PLACE = 1e-7


def with_parts_joined(lines: Polylines, system: ReferenceSystem, tolerance: float) -> Polylines:
    # Parts that meet exactly go first. A part shorter than the tolerance would otherwise look like a fork.
    for reach in (_SAME_PLACE, tolerance + _SAME_PLACE):
        partner = _partners(lines, system, reach)
        if (partner != _UNPAIRED).any():
            lines = _chained(lines, partner.tolist())
    return lines


def _partners(lines: Polylines, system: ReferenceSystem, reach: float) -> np.ndarray:
    """(2 * num_polylines,) for each end, the one other end of its feature that lies within reach."""
    from scipy.spatial import KDTree

    feature_of_end = np.repeat(lines.features, 2)
    partner = np.full(len(feature_of_end), _UNPAIRED)
    ends = np.flatnonzero(np.bincount(feature_of_end)[feature_of_end] > 2)
    if not len(ends):
        return partner
    # One more axis sets the features out of each other's reach, so that a single search serves them all.
    places = system.measurable(lines.end_points.reshape(-1, 2)[ends])
    points = np.column_stack([places, 2 * reach * feature_of_end[ends]])
    distances, found = KDTree(points).query(points, 3, distance_upper_bound=reach)

    # An end finds itself too, though not always first.
    is_pair = np.isfinite(distances).sum(axis=1) == 2
    own = np.flatnonzero(is_pair)
    other = found[own, 0] + found[own, 1] - own
    is_mutual = is_pair[other]
    partner[ends[own[is_mutual]]] = ends[other[is_mutual]]
    return partner


def _chained(lines: Polylines, partner: list[int]) -> Polylines:
    """The polylines that the paired parts make. Each runs the way that its earliest part does."""
    starts = lines.starts.tolist()
    is_taken = [False] * len(lines.features)
    order: list[int] = []
    new_starts = []
    first_parts = []
    for first in range(len(is_taken)):
        if is_taken[first]:
            continue
        new_starts.append(len(order))
        first_parts.append(first)
        end = _head_of_chain(first, partner)
        while end != _UNPAIRED and not is_taken[end // 2]:
            part = end // 2
            is_taken[part] = True
            vertices = range(starts[part], starts[part + 1])
            order += reversed(vertices) if end % 2 else vertices
            end = partner[end ^ 1]
    return Polylines(lines.vertices[order], np.array([*new_starts, len(order)]), lines.features[first_parts])


def _head_of_chain(part: int, partner: list[int]) -> int:
    """The free end that is reached by going backward from a part. A ring begins with the part itself."""
    end = 2 * part
    while partner[end] != _UNPAIRED:
        end = partner[end] ^ 1
        if end == 2 * part:
            break
    return end
