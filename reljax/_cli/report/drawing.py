"""The geometry of the report's map: where its nodes, links and names lie, in the pixels of an SVG."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._cli.part_names import is_one_way
from reljax._graph.graph import Graph, ends_of, labels_of
from reljax._structure.layout import place_labels, positions

# The picture's width and height. Each side has a margin, to leave room for the names of the outer nodes.
_LEAST_SIZE = np.array([500, 300])
_MOST_SIZE = np.array([1000, 860])
_MARGINS = np.array([80, 40])

# A node's radius falls with the root of their number, so that together they cover about the same area.
_RADIUS_TIMES_ROOT_OF_COUNT = 110
_LEAST_RADIUS = 2.2
_MOST_RADIUS = 8

# Up to so many nodes, each is named if there is room. In a larger network only a few are.
_MOST_NODES_ALL_NAMED = 120
_NAMES_IN_A_LARGE_NETWORK = 12
_MOST_CHARACTERS = 24
FONT_SIZE = 13
# The font is the browser's, so a name's size is a guess, in units of the font's size. From the code point at
# which the Chinese, Japanese and Korean scripts begin, a character is taken to be square.
_LINE_HEIGHT = 1.15
_CHARACTER_WIDTH = 0.64
_FIRST_SQUARE_CHARACTER = 0x2E80

# How far each further parallel link bends its control point aside, as a share of its length.
_BEND_A_STEP = 0.12
# An arrowhead's length in node radii, the most that it may be of its link's length, and its half-width over
# its length.
_ARROW_IN_RADII = 1.2
_MOST_ARROW_SHARE = 0.3
_ARROW_SPREAD = 0.6


class PlacedName(NamedTuple):
    """A node's name, and the offset of the name's centre from the node."""

    node: int
    text: str
    right: float
    down: float


class Drawing(NamedTuple):
    size: list[int]  # the width and the height
    radius: float  # of a node
    points: list[list[float]]  # the x and y of each node
    paths: list[str]  # the SVG path of each link
    names: list[PlacedName]


def draw(graph: Graph, naming_order: np.ndarray) -> Drawing:
    """`naming_order` is (nodes,): their positions, with the node whose name is most wanted first."""
    points, size = _fitted_to_the_page(positions(graph))
    radius = _RADIUS_TIMES_ROOT_OF_COUNT / math.sqrt(len(points))
    radius = float(np.clip(radius, _LEAST_RADIUS, _MOST_RADIUS))
    return Drawing(
        size=size.tolist(),
        radius=radius,
        points=points.round(1).tolist(),
        paths=_link_paths(graph, points, radius),
        names=_placed_names(graph, naming_order, points, radius, picture_width=size[0]),
    )


def _fitted_to_the_page(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (nodes, 2) coordinates in pixels, centred and in their own proportions, and the picture's size."""
    points = coordinates * [1, -1]  # in an SVG, y grows downward
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    extent = np.maximum(np.ptp(points, axis=0), 1e-300)  # the nodes may all lie on one line
    points *= min((_MOST_SIZE - 2 * _MARGINS) / extent)
    size = np.maximum(np.ptp(points, axis=0) + 2 * _MARGINS, _LEAST_SIZE).astype(int)
    return points + size / 2, size


def _placed_names(
    graph: Graph, naming_order: np.ndarray, points: np.ndarray, radius: float, picture_width: int
) -> list[PlacedName]:
    """The names that find a free place beside their nodes, and lie within the picture's width."""
    if len(points) > _MOST_NODES_ALL_NAMED:
        naming_order = naming_order[:_NAMES_IN_A_LARGE_NETWORK]
    labels = labels_of(graph)
    texts = {node: _clipped(labels.describe(node)) for node in naming_order.tolist()}
    boxes = [(node, _text_width(text), _LINE_HEIGHT * FONT_SIZE) for node, text in texts.items()]
    centres = place_labels(points, ends_of(graph), boxes, radius)

    placed = []
    for node, width, _ in boxes:
        if node not in centres:
            continue
        x, _ = centres[node]
        if width / 2 < x < picture_width - width / 2:
            right, down = (centres[node] - points[node]).round(1).tolist()
            placed.append(PlacedName(node, texts[node], right, down))
    return placed


def _clipped(name: str) -> str:
    return name if len(name) <= _MOST_CHARACTERS else f"{name[: _MOST_CHARACTERS - 1]}…"


def _text_width(text: str) -> float:
    return FONT_SIZE * sum(_CHARACTER_WIDTH if ord(c) < _FIRST_SQUARE_CHARACTER else 1 for c in text)


def _link_paths(graph: Graph, points: np.ndarray, radius: float) -> list[str]:
    links_so_far: Counter[tuple[int, int]] = Counter()  # between each pair of nodes
    paths = []
    for (u, v), one_way in zip(ends_of(graph).tolist(), is_one_way(graph).tolist(), strict=True):
        pair = (min(u, v), max(u, v))
        bend = _bend_of_parallel_link(links_so_far[pair])
        links_so_far[pair] += 1
        # A path bends relative to its own direction, so a link that is listed backwards needs the other sign.
        if u > v:
            bend = -bend
        arrow_length = _ARROW_IN_RADII * radius if one_way else 0
        paths.append(svg_path(points[u], points[v], bend, arrow_length))
    return paths


def _bend_of_parallel_link(num_before: int) -> int:
    """The first link is straight, and the others bend to either side in turn: 0, -1, 1, -2, 2 and so on."""
    steps = (num_before + 1) // 2
    return -steps if num_before % 2 else steps


def svg_path(
    start: Sequence[float] | np.ndarray, end: Sequence[float] | np.ndarray, bend: int, arrow_length: float = 0
) -> str:
    """A line that is bent aside by `bend` steps, with an arrowhead of that length at its middle."""
    # Points are complex numbers here, so that multiplying by 1j turns a vector by a right angle.
    first = complex(*start)
    last = complex(*end)
    middle = (first + last) / 2
    aside = _BEND_A_STEP * 1j * bend * (last - first)
    stroke = f"Q{_xy(middle + aside)} {_xy(last)}" if bend else f"L{_xy(last)}"
    line = f"M{_xy(first)}{stroke}"
    if not arrow_length or first == last:
        return line

    # A quadratic curve gets half way out to its control point.
    tip = middle + aside / 2
    backward = (first - last) * min(arrow_length / abs(first - last), _MOST_ARROW_SHARE)
    one_barb = tip + backward * complex(1, _ARROW_SPREAD)
    other_barb = tip + backward * complex(1, -_ARROW_SPREAD)
    return f"{line}M{_xy(one_barb)}L{_xy(tip)}L{_xy(other_barb)}"


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"
