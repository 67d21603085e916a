"""Where the lines of a map layer meet."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.node_table import with_node_table
from reljax._graph.geography import are_degrees, in_space
from reljax._structure.traversal import components
from reljax._types import Value

TOLERANCE = 0.1  # metres, or units of a projected layer: about the sixth decimal of a degree
_NEAR_MISS = 20  # times the tolerance
_NEIGHBOURS = 16  # that one point is joined to, so that a wide tolerance stays linear in time
_SMALL_TOLERANCE = 1e-6  # for coordinates that could be degrees after all


class Lines(NamedTuple):
    """A run is an unbroken stretch of a feature."""

    points: np.ndarray  # (vertices, 2), run after run
    starts: np.ndarray  # (runs + 1,)
    features: np.ndarray  # (runs,)

    @property
    def tips(self) -> np.ndarray:
        """(runs, 2) positions in `points`."""
        return np.column_stack([self.starts[:-1], self.starts[1:] - 1])


def is_contradicted(names: list[list[str]], lines: Lines) -> bool:
    """Whether lines that meet mostly share no name, or lines that share a name mostly do not meet."""
    at_place, of_name = defaultdict[Value, list[set[Value]]](list), defaultdict[Value, list[set[Value]]](list)
    for feature, tips in zip(lines.features.tolist(), lines.points[lines.tips].tolist(), strict=True):
        places, labels = set(map(tuple, tips)), {column[feature] for column in names}
        for place in places:
            at_place[place].append(labels)
        for label in labels:
            of_name[label].append(places)
    meetings, sharings = (
        [bool(set.intersection(*each)) for each in x.values() if len(each) > 1] for x in (at_place, of_name)
    )
    is_joined = 2 * len(meetings) >= len(lines.features) > 1
    return is_joined and any(2 * sum(agrees) < len(agrees) for agrees in (meetings, sharings))


def by_shared_ends(
    lines: Lines, spots: np.ndarray, points: Columns, is_geographic: bool, source: Source
) -> Parsed:
    """Nodes are numbered from 1. Lines that only cross, or end on the middle of another, are not joined."""
    from scipy.spatial import KDTree

    def in_metres(places: np.ndarray) -> np.ndarray:
        return 1000 * in_space(places) if is_geographic else places

    default = _SMALL_TOLERANCE if not is_geographic and are_degrees(lines.points) else TOLERANCE
    tolerance = default if source.settings.tolerance is None else source.settings.tolerance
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
            np.count_nonzero((ends[:, 0] == ends[:, 1]) & (inverse[::2] != inverse[1::2])),
            "line(s) end so near their start that they became loops.",
        ),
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


def has_reversed_copies(lines: Lines) -> bool:
    """Whether one line is another backward, as a street that is listed both ways is."""
    ways = np.flatnonzero(
        (lines.points[lines.tips[:, 0]] != lines.points[lines.tips[:, 1]]).any(axis=1)
    ).tolist()
    runs = [lines.points[lines.starts[i] : lines.starts[i + 1]] for i in ways]
    forward = {run.tobytes() for run in runs}
    return not len(lines.features) or any(run[::-1].tobytes() in forward for run in runs)
