"""Where to draw a network's nodes, and where to write their names. The plots and the report share this.

Nodes stand on their own coordinates if enough of them have any. Otherwise the layout comes from the links
alone: from NetworkX for a small graph, and for a large one from multidimensional scaling with pivots (Brandes
and Pich, 2006). Names are placed greedily, each on the first free spot of a few rings around its node.
"""

from collections.abc import Iterable

import numpy as np

from reljax._graph.geography import are_degrees
from reljax._graph.graph import Graph, ends_of, labels_of
from reljax._structure.traversal import adjacency

# The most nodes for two layouts of NetworkX, which grow slow in a large graph.
_MOST_FOR_KAMADA_KAWAI = 300
_MOST_FOR_SPRINGS = 499
_PIVOTS = 50  # the nodes from which hops are counted in a larger graph
_JITTER = 0.004  # of the picture's size

_AVERAGING_ROUNDS = 100  # in which a node without coordinates moves to the middle of its neighbours
_LEAST_LONGITUDE_SCALE = 0.3  # so that a network near a pole is not squeezed to a line
_LARGEST_NUDGE = 0.03  # of the picture's size
_GOLDEN_ANGLE = 2.4  # radians; no two multiples of it point the same way

# A name is tried in each direction from its node, and then further out by these shares of its height.
_DIRECTIONS = np.array([(np.cos(angle), np.sin(angle)) for angle in np.radians(np.arange(0, 360, 15))])
_RINGS = (0, 0.5, 1)
_CLEARLY_FARTHER = 1.4  # every other node must be this many times as far from a name as its own node is


def has_coordinates(graph: Graph) -> bool:
    """Whether at least half of the nodes have coordinates, and not all the same ones."""
    given = labels_of(graph).positions
    if given is None:
        return False
    known = given[np.isfinite(given).all(axis=1)]
    return 2 * len(known) >= len(given) and bool(np.ptp(known, axis=0).any())


def positions(graph: Graph) -> np.ndarray:
    """(num_nodes, 2): where to draw each node, with one unit for both axes."""
    given = labels_of(graph).positions
    ends = ends_of(graph)
    if given is None or not has_coordinates(graph):
        return _layout(int(graph.num_nodes), ends)

    is_known = np.isfinite(given).all(axis=1)
    points = given if is_known.all() else _among_neighbours(given, is_known, ends)
    # Away from the equator, a degree of longitude is shorter than one of latitude.
    if are_degrees(points, may_be_whole=False):
        latitude = np.radians(points[:, 1].mean())
        points = points * [max(np.cos(latitude), _LEAST_LONGITUDE_SCALE), 1]
    return _nudged_apart(points, ends, is_known)


def _among_neighbours(given: np.ndarray, is_known: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The (num_nodes, 2) coordinates, with each unknown one near the mean of its neighbours'."""
    from scipy import sparse

    # Each node is also its own neighbour, so that one without links has a mean too.
    num_nodes = len(given)
    nodes = np.arange(num_nodes)
    rows = np.concatenate([ends[:, 0], ends[:, 1], nodes])
    columns = np.concatenate([ends[:, 1], ends[:, 0], nodes])
    neighbours = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(num_nodes, num_nodes))
    degrees = neighbours.sum(axis=1)[:, None]

    points = np.where(is_known[:, None], given, given[is_known].mean(axis=0))
    for _ in range(_AVERAGING_ROUNDS):
        points = np.where(is_known[:, None], given, neighbours @ points / degrees)
    return points


def _nudged_apart(points: np.ndarray, ends: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """The points, with a node moved a little if it lies on another, or was only placed by its neighbours."""
    # Of the known nodes at one place, the first stays.
    known = np.flatnonzero(is_known)
    _, first_at_place = np.unique(points[known], axis=0, return_index=True)
    is_moved = np.ones(len(points), bool)
    is_moved[known[first_at_place]] = False

    # The step is small beside the picture, and beside a typical link.
    step = _LARGEST_NUDGE * np.ptp(points, axis=0).max()
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    if lengths.any():
        step = min(step, np.median(lengths[lengths > 0]) / 2)
    angles = _GOLDEN_ANGLE * np.cumsum(is_moved)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    return points + step * is_moved[:, None] * directions


def _layout(num_nodes: int, ends: np.ndarray) -> np.ndarray:
    """(num_nodes, 2) points from the links alone. They are the same in every run."""
    if num_nodes > _MOST_FOR_SPRINGS:
        return _layout_by_pivots(num_nodes, ends)

    import networkx as nx

    simple = nx.empty_graph(num_nodes)
    simple.add_edges_from(ends.tolist())
    # Kamada and Kawai's layout fits the hops between all pairs, so it suits only a connected graph.
    if num_nodes <= _MOST_FOR_KAMADA_KAWAI and nx.is_connected(simple):
        layout = nx.kamada_kawai_layout(simple)
    else:
        layout = nx.spring_layout(simple, seed=0)
    return np.array([layout[node] for node in range(num_nodes)])


def _layout_by_pivots(num_nodes: int, ends: np.ndarray) -> np.ndarray:
    """(num_nodes, 2) points whose distances to a few random nodes, the pivots, are like the hops to them."""
    from scipy.sparse import csgraph

    rng = np.random.default_rng(0)
    matrix = adjacency(num_nodes, ends[:, 0], ends[:, 1], merged=True)
    pivots = rng.choice(num_nodes, _PIVOTS, replace=False)
    # (pivots, num_nodes). A node that a pivot cannot reach counts as just beyond the farthest that any can.
    hops = csgraph.dijkstra(matrix, directed=False, indices=pivots, unweighted=True)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)

    # Centred by columns and by rows, squared distances become inner products, up to a factor. Their two
    # leading singular vectors are the coordinates.
    products = hops**2
    products -= products.mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)
    _, singular_values, axes = np.linalg.svd(products, full_matrices=False)
    points = axes[:2].T * np.sqrt(singular_values[:2])

    # Nodes with the same hops to every pivot would lie on each other.
    jitter = _JITTER * np.ptp(points) or 1
    return points + rng.normal(0, jitter, points.shape)


def place_labels(
    points: np.ndarray, ends: np.ndarray, sizes: Iterable[tuple[int, float, float]], radius: float
) -> dict[int, np.ndarray]:
    """For each node whose name finds a free place, the centre of that name.

    `points` are the (num_nodes, 2) nodes, which are drawn with that `radius`, and `ends` are the
    (num_edges, 2) links. `sizes` lists (node, width, height) for each name, with the most wanted first. All
    lengths share one unit. A name covers no link, no node and no earlier name, and is clearly nearest to its
    own node.
    """
    starts = points[ends[:, 0]]
    spans = points[ends[:, 1]] - starts
    # What is taken is kept as boxes, each with a centre, and a half of its width and height.
    taken_centres = points
    taken_halves = np.full(points.shape, radius)
    placed = {}
    for node, width, height in sizes:
        half = np.array([width, height]) / 2
        spots = _spots_around(points[node], half, radius)
        # In a large network nearly every spot covers a node, and so is spared the later tests.
        reach = abs(spots - points[node]).max(axis=0) + half
        is_near = (abs(taken_centres - points[node]) <= reach + taken_halves).all(axis=1)
        is_free = ~_meets_a_box(spots, half, taken_centres[is_near], taken_halves[is_near])
        is_free[is_free] = ~_meets_a_segment(spots[is_free], half, starts, spans)
        is_free[is_free] = _is_clearly_nearest(spots[is_free], half, points, node)
        if is_free.any():
            placed[node] = spots[np.argmax(is_free)]
            taken_centres = np.vstack([taken_centres, placed[node]])
            taken_halves = np.vstack([taken_halves, half])
    return placed


def _spots_around(point: np.ndarray, half: np.ndarray, radius: float) -> np.ndarray:
    """(spots, 2): the centres to try for a name that reaches `half` to each side, with the nearest first."""
    # In each direction, the name is clear of its node, with a gap of 1, as soon as it is so along one axis.
    clear_along_axis = (half + radius + 1) / np.maximum(abs(_DIRECTIONS), 1e-9)
    reach = clear_along_axis.min(axis=1)
    height = 2 * half[1]
    return np.concatenate([point + _DIRECTIONS * (reach + ring * height)[:, None] for ring in _RINGS])


def _meets_a_box(spots: np.ndarray, half: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """(spots,): whether a name there would overlap any of the boxes with those (boxes, 2) sizes."""
    overlaps_along_axis = abs(spots[:, None] - centres) < half + halves
    return overlaps_along_axis.all(axis=2).any(axis=1)


def _meets_a_segment(
    spots: np.ndarray, half: np.ndarray, starts: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """(spots,): whether a name there would cover any of the segments from `starts` to `starts + spans`."""
    # A segment meets a box unless they are apart along an axis of the box, or along the segment's normal.
    to_middle = starts + spans / 2 - spots[:, None]
    overlaps_along_axes = (abs(to_middle) <= half + abs(spans) / 2).all(axis=2)
    # Both of these are measured along the normal, and are multiplied by the segment's length.
    distance = abs(to_middle[..., 0] * spans[:, 1] - to_middle[..., 1] * spans[:, 0])
    box_reach = abs(spans[:, ::-1]) @ half
    return (overlaps_along_axes & (distance <= box_reach)).any(axis=1)


def _is_clearly_nearest(spots: np.ndarray, half: np.ndarray, points: np.ndarray, node: int) -> np.ndarray:
    """(spots,): whether a name there could be taken for that of `node` alone."""
    # (spots, num_nodes): from the rim of the name to each node.
    gaps = np.linalg.norm(np.maximum(abs(spots[:, None] - points) - half, 0), axis=2)
    is_near = gaps < _CLEARLY_FARTHER * gaps[:, [node]]
    return is_near.sum(axis=1) <= 1
