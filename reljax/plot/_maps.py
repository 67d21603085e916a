"""Maps of a network, with its links or its nodes coloured by a result."""

import math
from functools import partial

import numpy as np

from reljax._estimate.unknown import known_shares
from reljax._graph.graph import Graph, labels_of
from reljax._graph.views import network_of
from reljax._questions.importance.result import Importance, known_measures
from reljax._questions.outages.result import Outages
from reljax._structure.layout import place_labels, positions
from reljax._types import Axes, Value
from reljax.plot._style import BLUE, RED, axes_or_new

_DARK_GREY = "0.15"
_RISK_COLOUR_MAP = "plasma_r"
_GREY_COLOUR_MAP = "Greys"
_COLOUR_RANGE = 1e4  # the largest ratio of values that a colour scale spans

# A graph of more nodes than this shows only the names of its notable ones: the ends of the links with the
# largest values, or the nodes that are served worst.
_MOST_NAMES = 60
_NOTABLE_LINKS = 6
_NOTABLE_NODES = 3

# Sizes on the page, in points.
_POINTS_AN_INCH = 72
_FONT_SIZE = 6.5
_LETTER_WIDTH = 0.6 * _FONT_SIZE
_LINE_HEIGHT = 1.1 * _FONT_SIZE
_NODE_RADIUS = 3


def network(
    graph: Graph, importance: Importance | None = None, *, measure: str = "criticality", ax: Axes = None
) -> Axes:
    """The network, with links coloured by one `measure` of `importance`.

    It stands on its own coordinates where it has them. A link whose measure is unknown is dotted.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or that of a new figure.

    Raises
    ------
    ImportError
        Without Matplotlib.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> ax = rj.plot.network(triangle, rj.importance(triangle, 0.1))
    """
    ax = axes_or_new(ax)
    points = positions(graph)
    structure = network_of(graph)
    values = np.zeros(0) if importance is None else np.asarray(getattr(known_measures(importance), measure))
    notable = _draw_links(ax, points, structure.ends, values, measure.replace("_", " "), _RISK_COLOUR_MAP)

    # Dots shrink in a large graph. Terminals get a ring, unless every node is one.
    ax.scatter(*points.T, s=min(12, 3000 / len(points)), color=_DARK_GREY, zorder=3)
    if not structure.all_terminal:
        ax.scatter(*points[structure.terminals].T, s=70, facecolors="none", edgecolors=_DARK_GREY, zorder=3)
    _finish_map(ax, graph, points, notable)
    return ax


def outages(graph: Graph, found: Outages, *, ax: Axes = None) -> Axes:
    """The network, with nodes coloured by downtime, and links shaded by their share of what is unserved.

    For the result of `pairwise`, a node shows the mean over its pairs, by their demand. A node that never
    loses service is a blue square, and one with no path a cross. One whose downtime is unknown has no
    mark, and a link whose share is unknown is dotted.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or that of a new figure.

    Raises
    ------
    ImportError
        Without Matplotlib.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> ax = rj.plot.outages(triangle, rj.outages(triangle, 0.1, sources=[0]))
    """
    ax = axes_or_new(ax)
    points = positions(graph)
    ends = network_of(graph).ends
    shares = known_shares(found.link_share, found.link_share_error, found.estimate.kind)
    _draw_links(ax, points, ends, shares, "link's share of the unserved demand", _GREY_COLOUR_MAP)

    minutes, has_no_path = _downtime_by_node(graph, found)
    size = np.clip(4000 / len(points), 3, 45)
    # The worst are drawn last, and so lie on top.
    by_downtime = np.argsort(minutes)
    losing = by_downtime[minutes[by_downtime] > 0]
    if len(losing):
        dots = ax.scatter(
            *points[losing].T,
            c=minutes[losing],
            s=size,
            norm=_log_scale(minutes[losing]),
            cmap=_RISK_COLOUR_MAP,
            zorder=3,
            linewidths=0,
        )
        ax.figure.colorbar(dots, ax=ax, label="minutes a year without service", shrink=0.8)

    def mark(is_marked: np.ndarray, marker: str, colour: str, label: str) -> None:
        if is_marked.any():
            ax.scatter(*points[is_marked].T, s=size + 8, marker=marker, color=colour, zorder=4, label=label)
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize=8, frameon=False)

    mark(minutes == 0, "s", BLUE, "always served")
    mark(has_no_path, "x", RED, "no path")
    num_unknown = np.count_nonzero(np.isnan(found.minutes_a_year))
    if num_unknown:
        note = f"Downtime unknown, and not drawn: {num_unknown:,} of {len(found.labels):,}"
        ax.set_title(note, loc="left", fontsize=8)
    _finish_map(ax, graph, points, losing[-_NOTABLE_NODES:])
    return ax


def _downtime_by_node(graph: Graph, found: Outages) -> tuple[np.ndarray, np.ndarray]:
    """(num_nodes,) each: the minutes a year without service, and a mask of the nodes that have no path.

    The minutes are NaN for a node that is to get no colour: one with no path, one in no pair, or one that is
    unknown, if only in one of its pairs.
    """
    if found.labels == graph.nodes:
        has_no_path = found.estimate.log_reliability == -np.inf
        return np.where(has_no_path, np.nan, found.minutes_a_year), has_no_path

    # The rows are pairs, and each counts at both its ends.
    num_nodes = int(graph.num_nodes)
    position = {label: node for node, label in enumerate(graph.nodes)}
    ends = [position[end] for pair in found.labels for end in pair]
    lost = np.bincount(ends, np.repeat(found.demand * found.minutes_a_year, 2), num_nodes)
    demand = np.bincount(ends, np.repeat(found.demand, 2), num_nodes)
    minutes = np.where(demand > 0, lost, np.nan) / np.maximum(demand, 1e-300)
    return minutes, np.zeros(num_nodes, bool)


def _log_scale(values: np.ndarray) -> Value:
    """A colour scale for positive values. It ends at the largest, and spans a factor of 2 at least."""
    from matplotlib.colors import LogNorm

    high = values.max()
    low = min(max(values.min(), high / _COLOUR_RANGE), high / 2)
    return LogNorm(low, high, clip=True)


def _draw_links(
    ax: Axes, points: np.ndarray, ends: np.ndarray, values: np.ndarray, label: str, colour_map: str
) -> np.ndarray:
    """Draw the links, coloured and thickened by their (num_edges,) `values`, or grey if none is positive.

    Returns the nodes at the ends of the links with the largest values.
    """
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    is_unknown = np.isnan(values)
    if is_unknown.any():
        ax.add_collection(
            LineCollection(list(points[ends[is_unknown]]), colors="0.6", linestyles=":", linewidths=1)
        )
        ends = ends[~is_unknown]
        values = values[~is_unknown]

    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive):
        ax.add_collection(LineCollection(list(points[ends]), capstyle="round", colors="0.5", linewidths=1))
        return np.zeros(0, int)

    # The largest are drawn last, and so lie on top.
    order = np.argsort(values)
    norm = _log_scale(positive)
    values = np.clip(values[order], norm.vmin, norm.vmax)
    # The greys begin at white, which would not show.
    palest = 0.25 if colour_map == _GREY_COLOUR_MAP else 0.0
    shades = ListedColormap(colormaps[colour_map](np.linspace(palest, 1, 256)))
    # Lines are from 1 to 4 points thick, and thinner in a large graph.
    thinning = min(1, max(20 / math.sqrt(len(ends)), 0.4))
    widths = (1 + 3 * np.asarray(norm(values))) * thinning
    lines = LineCollection(
        list(points[ends[order]]), capstyle="round", array=values, norm=norm, cmap=shades, linewidths=widths
    )
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.8)
    return np.unique(ends[order[-_NOTABLE_LINKS:]])


def _finish_map(ax: Axes, graph: Graph, points: np.ndarray, notable: np.ndarray) -> None:
    """Fit the axes to the network, and write the nodes' names.

    A name that finds no free place is left out, unless its node is among the `notable`.
    """
    ax.set_aspect("equal")
    ax.margins(0.08)
    ax.autoscale()
    ax.set_axis_off()
    # A name's size is fixed on the page, so the figure's layout must be settled before places are sought.
    ax.figure.draw_without_rendering()
    on_page = ax.transData.transform(points) * _POINTS_AN_INCH / ax.figure.dpi

    # The notable nodes come first, and so get the best places.
    nodes = notable.tolist()
    if len(points) <= _MOST_NAMES:
        nodes += range(len(points))
    names = {node: labels_of(graph).describe(node) for node in nodes}
    sizes = [(node, _LETTER_WIDTH * len(name), _LINE_HEIGHT) for node, name in names.items()]
    centres = place_labels(on_page, network_of(graph).ends, sizes, _NODE_RADIUS)

    annotate = partial(
        ax.annotate, textcoords="offset points", fontsize=_FONT_SIZE, parse_math=False, va="center", zorder=5
    )
    for node, name in names.items():
        if node in centres:
            annotate(name, points[node], xytext=centres[node] - on_page[node], ha="center")
        elif node in notable:
            backing = {"fc": "white", "lw": 0, "pad": 1, "alpha": 0.8}
            annotate(name, points[node], xytext=(5, 0), bbox=backing)
