"""Where the lines of a map layer meet.

A layer that does not name its nodes has them only in its geometry. Ends that should meet seldom have exactly
the same coordinates, so those within a *tolerance* of each other are joined, and each cluster of ends becomes
a node. Lines that cross, or that end on the middle of another, are not joined: a pipe may pass over another.
Since a wrong tolerance changes the network, the near misses are counted in notes.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from reljax._formats.parsed import Parsed
from reljax._formats.reference_systems import MapPlaces, ReferenceSystem
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees
from reljax._structure.traversal import components
from reljax._types import Value

# In metres, or in units of a projected layer. It is about the sixth decimal of a degree, to which coordinates
# are often rounded.
_DEFAULT_TOLERANCE = 0.1
# For a layer that is taken as projected, but whose coordinates could be degrees after all. This is that same
# sixth decimal, where 0.1 would merge a whole town into one node.
_TOLERANCE_IF_MAYBE_DEGREES = 1e-6
# Added to the tolerance, so that rounding does not part ends that lie just that far apart, or at
# longitudes of 180 and -180.
_ROUNDING_SLACK = 1e-8
# A dead end within this many tolerances of another node, 2 m by default, was likely meant to meet it.
_NEAR_MISS = 20
# Each end is compared with only this many of the nearest, so that a large tolerance stays linear in time.
_NEIGHBOURS = 16
_NO_NODE = -1


class Polylines(NamedTuple):
    """The lines of a layer. A *polyline* is an unbroken stretch of a feature, which may have none or several.

    Attributes
    ----------
    vertices : (num_vertices, 2) coordinates, one polyline after another.
    starts : (num_polylines + 1,) where each begins in `vertices`, and at last their number.
    features : (num_polylines,) the line feature that each belongs to.
    """

    vertices: np.ndarray
    starts: np.ndarray
    features: np.ndarray

    @property
    def end_vertices(self) -> np.ndarray:
        """(num_polylines, 2) the positions in `vertices` of each one's first and last."""
        return np.column_stack([self.starts[:-1], self.starts[1:] - 1])

    @property
    def end_points(self) -> np.ndarray:
        """(num_polylines, 2, 2) the coordinates of each one's first and last vertex."""
        return self.vertices[self.end_vertices]


def tolerance_for(lines: Polylines, system: ReferenceSystem, source: Source) -> float:
    if source.settings.tolerance is not None:
        return source.settings.tolerance
    may_be_degrees = not system.is_geographic and are_degrees(lines.vertices)
    return _TOLERANCE_IF_MAYBE_DEGREES if may_be_degrees else _DEFAULT_TOLERANCE


def reach_of(tolerance: float) -> float:
    """The bound for a search that is to find what lies just that far away too."""
    return float(np.nextafter(tolerance, np.inf)) + _ROUNDING_SLACK


def nodes_as_drawn(ends: np.ndarray, end_points: np.ndarray) -> np.ndarray:
    """The (count, 2) named `ends` of lines, in the order of their (count, 2, 2) `end_points`.

    A line may be drawn from either end. It is turned if its nodes then agree better with those of the other
    lines that end at the same places.
    """
    _, places = np.unique(end_points[..., 0] + 1j * end_points[..., 1], return_inverse=True)
    # Entry [line, i, j] is for the line's place i and its node j, and counts the lines that have both.
    pairs = places.reshape(-1, 2, 1) * (ends.max(initial=0) + 1) + ends[:, None, :]
    _, which, counts = np.unique(pairs.ravel(), return_inverse=True, return_counts=True)
    votes = counts[which].reshape(-1, 2, 2)
    is_turned = votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1]
    return np.where(is_turned[:, None], ends[:, ::-1], ends)


def contradicts_names(lines: Polylines, end_names: list[list[str]]) -> bool:
    """Whether the geometry shows that two columns, with a cell for each feature, do not name the lines' ends.

    Properties such as `from` and `to` may be house numbers, or the ends of a whole route. They are rejected
    if lines that meet mostly share no name, or if lines that share a name mostly do not meet.
    """
    names_at_place: dict[Value, list[set[Value]]] = defaultdict(list)
    places_of_name: dict[Value, list[set[Value]]] = defaultdict(list)
    for feature, end_points in zip(lines.features.tolist(), lines.end_points.tolist(), strict=True):
        places = set(map(tuple, end_points))
        names = {column[feature] for column in end_names}
        for place in places:
            names_at_place[place].append(names)
        for name in names:
            places_of_name[name].append(places)
    meetings_agree = _have_one_in_common(names_at_place.values())
    namesakes_agree = _have_one_in_common(places_of_name.values())

    # A sketch whose lines hardly touch is no evidence. Lines that are drawn to meet have at least about one
    # meeting place for every two of them.
    num_lines = len(lines.features)
    if num_lines < 2 or 2 * len(meetings_agree) < num_lines:
        return False
    return any(agree.count(False) > agree.count(True) for agree in (meetings_agree, namesakes_agree))


def _have_one_in_common(families: Iterable[list[set[Value]]]) -> list[bool]:
    """For each family of two sets or more, whether some element is in them all."""
    return [bool(set.intersection(*sets)) for sets in families if len(sets) > 1]


def may_list_both_ways(lines: Polylines) -> bool:
    """Whether some line is another one backward, as a street that is listed in both directions is.

    If none is, two lines between the same nodes take different routes, and so are parallel links. A layer
    with no geometry at all gives no such assurance.
    """
    if not len(lines.features):
        return True
    end_points = lines.end_points
    is_no_ring = (end_points[:, 0] != end_points[:, 1]).any(axis=1)
    routes = [
        lines.vertices[lines.starts[i] : lines.starts[i + 1]] for i in np.flatnonzero(is_no_ring).tolist()
    ]
    forward = {route.tobytes() for route in routes}
    return any(route[::-1].tobytes() in forward for route in routes)


class _JoinedEnds:
    """The ends of a layer's lines, clustered into nodes that are numbered in order of appearance.

    A *place* is a distinct pair of coordinates at which some line ends. Each node has one or more.

    Attributes
    ----------
    ends : (num_polylines, 2) the nodes of each line.
    positions : (num_nodes, 2) the coordinates of each node's first end.
    """

    def __init__(self, lines: Polylines, tolerance: float, system: ReferenceSystem) -> None:
        from scipy.spatial import KDTree

        self._measurable = system.measurable
        self._reach = reach_of(tolerance)
        end_points = lines.end_points.reshape(-1, 2)
        # As complex numbers, pairs of coordinates can be made unique in one sort.
        places, place_of_end = np.unique(end_points[:, 0] + 1j * end_points[:, 1], return_inverse=True)
        self._tree = KDTree(self._measurable(np.column_stack([places.real, places.imag])))

        # Both are (places, _NEIGHBOURS). The search goes as far as a near miss, so that it serves for those
        # too. Where it finds too few, the tree gives an infinite distance and the index past the last place.
        distances, self._neighbours = self._tree.query(
            self._tree.data, _NEIGHBOURS, distance_upper_bound=_NEAR_MISS * self._reach
        )
        is_joined = distances <= self._reach
        joined_places = np.column_stack([np.nonzero(is_joined)[0], self._neighbours[is_joined]])
        _, cluster_of_place = components(len(places), joined_places)

        # The clusters are renumbered by the first end that each has.
        cluster_of_end = cluster_of_place[place_of_end]
        _, first_ends = np.unique(cluster_of_end, return_index=True)
        first_ends = np.sort(first_ends)
        node_of_cluster = np.argsort(cluster_of_end[first_ends])
        self._node_of_place = node_of_cluster[cluster_of_place]
        self._places_of_line = place_of_end.reshape(-1, 2)
        self.ends = self._node_of_place[self._places_of_line]
        self.positions = end_points[first_ends]

    def _nodes_of(self, places: np.ndarray) -> np.ndarray:
        """The node of each place that the tree has found, and `_NO_NODE` where it found none."""
        return np.append(self._node_of_place, _NO_NODE)[places]

    def nodes_at(self, coordinates: np.ndarray) -> np.ndarray:
        """(count,) the node within the tolerance of each of (count, 2) points, or `_NO_NODE`."""
        _, places = self._tree.query(self._measurable(coordinates), distance_upper_bound=self._reach)
        return self._nodes_of(places)

    def count_collapsed_lines(self) -> int:
        """How many lines became loops, though their two ends are different places."""
        is_loop = self.ends[:, 0] == self.ends[:, 1]
        return int(np.count_nonzero(is_loop & (self._places_of_line[:, 0] != self._places_of_line[:, 1])))

    def count_near_misses(self) -> int:
        """How many dead ends lie near a node other than the far end of their own line."""
        node = self._node_of_place
        is_dead_end = np.bincount(self.ends.ravel())[node] == 1
        # This is only meaningful for a dead end, which has one line.
        far_end = np.zeros(len(self.positions), int)
        far_end[self.ends] = self.ends[:, ::-1]
        nearby = self._nodes_of(self._neighbours)
        is_missed = (nearby != _NO_NODE) & (nearby != node[:, None]) & (nearby != far_end[node, None])
        return int(np.count_nonzero(is_dead_end & is_missed.any(axis=1)))


def joined_at_ends(lines: Polylines, system: ReferenceSystem, tolerance: float, notes: list[str]) -> Parsed:
    """The network in which each polyline is a link. Its nodes are numbered from 1."""
    joined = _JoinedEnds(lines, tolerance, system)
    _note_joins(joined, lines, tolerance, system.tolerance_unit, notes)
    end_points = lines.end_points.reshape(-1, 2)
    places = MapPlaces(system, end_points, joined.ends.ravel(), tolerance, are_ids_invented=True)
    return Parsed(range(1, len(joined.positions) + 1), joined.ends, positions=joined.positions, places=places)


def _note_joins(joined: _JoinedEnds, lines: Polylines, tolerance: float, unit: str, notes: list[str]) -> None:
    """State the tolerance, and each sign that the network may not be the one that was meant."""
    notes.append(
        f"Lines were joined where their ends lie within {tolerance:g} {unit}. "
        "For another distance, pass --tolerance."
    )
    if count := joined.count_collapsed_lines():
        notes.append(f"{count:,} line(s) end so near their start that they became loops.")
    if count := joined.count_near_misses():
        notes.append(
            f"{count:,} loose end(s) lie within {_NEAR_MISS * tolerance:g} {unit} of another node, "
            "and were not joined to it."
        )
    inner_vertices = np.delete(lines.vertices, lines.end_vertices.ravel(), axis=0)
    touched = joined.nodes_at(inner_vertices)
    if count := len(np.unique(touched[touched != _NO_NODE])):
        notes.append(
            f"{count:,} node(s) lie on the middle of a line, and were not joined to it; "
            "to join them, split the line there."
        )
    if count := len(lines.features) - len(np.unique(lines.features)):
        notes.append(
            f"{count:,} gap(s) within a feature, or forks, make more than one link of it, "
            "each with all of its values."
        )
