"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need Matplotlib, which the `plot` extra installs.
"""

import math

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.graph import Graph, labels_of, network_of
from reljax._questions.bounds.result import Bounds
from reljax._questions.importance.result import Importance
from reljax._questions.outages.result import Outages
from reljax._questions.polynomial.result import Polynomial
from reljax._structure.layout import place_labels, positions
from reljax._types import ArrayLike, Axes, Value

__all__ = ["coefficients", "curve", "network", "outages"]

_COLOURS = {"unreliability": "#c0392b", "reliability": "#1f6fb2"}
_MOST_LABELS, _FONT = 60, 6.5


def _axes(ax: Axes) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "plots need Matplotlib; run pip install matplotlib, or install the extra [plot]"
        ) from None
    return pyplot.subplots(figsize=(7, 4.8), layout="constrained")[1]


def _decades(logs: ArrayLike) -> np.ndarray:
    return np.asarray(logs, float) / math.log(10)


def _powers_of_ten(ax: Axes) -> None:
    """Values are drawn as their exponents, since many lie outside the range of a float."""
    from matplotlib.ticker import MaxNLocator

    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda y, _: f"$10^{{{y:g}}}$" if abs(high - low) > 2 else f"{10**y:.3g}")
    ax.grid(alpha=0.25)


def curve(
    p_values: ArrayLike, estimate: Estimate | None = None, *, bounds: Bounds | None = None, ax: Axes = None
) -> Axes:
    """Unreliability and reliability against `p_fail`, on log axes.

    It takes a `sweep`, which gets an error band, or `bounds`, or both. A reliability that falls far below the
    smallest unreliability runs off the picture.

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
    >>> ax = rj.plot.curve([0.01, 0.1, 0.5], bounds=rj.bounds(triangle))
    """
    ax, order = _axes(ax), np.argsort(p_values)
    order = order[np.asarray(p_values)[order] > 0]
    ps, shown = np.asarray(p_values, float)[order], []
    for side, colour in _COLOURS.items():
        if estimate is not None:
            value = _decades(getattr(estimate, f"log_{side}"))[order]
            low, high = (_decades(end)[order] for end in getattr(estimate, f"log_{side}_interval"))
            ax.plot(ps, value, color=colour, label=side, marker="." if len(ps) < 30 else None)
            ax.fill_between(ps, np.maximum(low, -1e6), high, color=colour, alpha=0.25, linewidth=0)
            shown += [value, high]
        for i, poly in enumerate((bounds.lower, bounds.upper) if bounds else ()):
            shown.append(_decades([getattr(poly(p), f"log_{side}") for p in ps.tolist()]))
            what = "bounds" if bounds and bounds.proved else "unproved bounds"
            label = f"{what} on {side}" if i == 0 else None
            ax.plot(ps, shown[-1], color=colour, linestyle="--", linewidth=1, label=label)
    failing, working = (half[np.isfinite(half)].min(initial=-1) for half in np.split(np.array(shown), 2))
    lowest = min(failing, max(working, 2 * failing - 3))
    ax.set(xscale="log", xlabel="p_fail", ylabel="probability", ylim=(1.05 * lowest, -0.04 * lowest))
    _powers_of_ten(ax)
    ax.legend(loc="lower center")
    return ax


def coefficients(polynomial: Polynomial, *, ax: Axes = None) -> Axes:
    """The counts against the number of working edges, with their relative errors if they were sampled.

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
    >>> ax = rj.plot.coefficients(rj.polynomial(triangle))
    """
    ax, logs, errors = _axes(ax), _decades(polynomial.log_counts), np.asarray(polynomial.rel_error)
    t, blue, red = np.flatnonzero(np.isfinite(logs)), _COLOURS["reliability"], _COLOURS["unreliability"]
    ax.plot(t, logs[t], color=blue, marker="." if len(t) < 80 else None)
    ax.set(xlabel="working links")
    ax.set_ylabel("sets that connect", color=blue)
    if errors.any():
        spread = 1.96 * errors[t] / math.log(10)
        ax.fill_between(t, logs[t] - spread, logs[t] + spread, color=blue, alpha=0.25, linewidth=0)
        twin = ax.twinx()
        twin.plot(t, 100 * errors[t], color=red, linewidth=1)
        twin.set_ylabel("standard error, %", color=red)
        twin.set_ylim(bottom=0)
    _powers_of_ten(ax)
    return ax


def network(
    graph: Graph, importance: Importance | None = None, *, measure: str = "criticality", ax: Axes = None
) -> Axes:
    """The network, with links coloured by one `measure` of `importance`.

    It stands on its own coordinates where it has them.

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
    ax, points, plain = _axes(ax), positions(graph), network_of(graph)
    values = np.zeros(0) if importance is None else np.asarray(getattr(importance, measure))
    strongest = _draw_links(ax, points, plain.ends, values, measure.replace("_", " "), "plasma_r")
    ax.scatter(*points.T, s=min(12, 3000 / len(points)), color="0.15", zorder=3)
    if not plain.all_terminal:
        ax.scatter(*points[plain.terminals].T, s=70, facecolors="none", edgecolors="0.15", zorder=3)
    return _named(ax, graph, points, strongest)


def outages(graph: Graph, found: Outages, *, ax: Axes = None) -> Axes:
    """The network, with nodes coloured by downtime, and links shaded by their share of what is unserved.

    For the result of `pairwise`, a node shows the mean over its pairs, by their demand. A node that never
    loses service is a blue square, and one with no path a cross.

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
    ax, points, n = _axes(ax), positions(graph), int(graph.num_nodes)
    _draw_links(
        ax, points, network_of(graph).ends, found.link_share, "link's share of the unserved demand", "Greys"
    )
    minutes, no_path = found.minutes_a_year, found.estimate.log_reliability == -np.inf
    if found.labels != graph.nodes:
        place = {label: node for node, label in enumerate(graph.nodes)}
        ends = [place[end] for pair in found.labels for end in pair]
        lost, demand = (np.bincount(ends, np.repeat(x, 2), n) for x in (found.demand * minutes, found.demand))
        minutes, no_path = np.where(demand > 0, lost, np.nan) / np.maximum(demand, 1e-300), np.zeros(n, bool)
    size, shown = np.clip(4000 / n, 3, 45), np.where(no_path, np.nan, minutes)
    order = np.argsort(shown)[: np.count_nonzero(~np.isnan(shown))]
    if len(order := order[shown[order] > 0]):
        style = {"norm": _log_scale(shown[order]), "cmap": "plasma_r", "zorder": 3, "linewidths": 0}
        dots = ax.scatter(*points[order].T, c=shown[order], s=size, **style)
        ax.figure.colorbar(dots, ax=ax, label="minutes a year without service", shrink=0.8)
    for mask, marker, side, label in (
        (shown == 0, "s", "reliability", "always served"),
        (no_path, "x", "unreliability", "no path"),
    ):
        if mask.any():
            ax.scatter(
                *points[mask].T, s=size + 8, marker=marker, color=_COLOURS[side], zorder=4, label=label
            )
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize=8, frameon=False)
    return _named(ax, graph, points, order[-3:])


def _log_scale(values: np.ndarray) -> Value:
    """For positive values: at most four decades."""
    from matplotlib.colors import LogNorm

    high = values.max()
    return LogNorm(min(max(values.min(), high / 1e4), high / 2), high, clip=True)


def _draw_links(
    ax: Axes, points: np.ndarray, ends: np.ndarray, values: np.ndarray, label: str, colours: str
) -> np.ndarray:
    """Returns the ends of those with the largest values."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    if not len(finite := values[np.isfinite(values) & (values > 0)]):
        ax.add_collection(LineCollection(list(points[ends]), capstyle="round", colors="0.5", linewidths=1))
        return np.zeros(0, int)
    norm, order = _log_scale(finite), np.argsort(values)
    values = np.clip(values[order], norm.vmin, norm.vmax)
    shades = ListedColormap(
        colormaps[colours](np.linspace(0.25 * (colours == "Greys"), 1, 256))
    )  # never white
    widths = (1 + 3 * np.asarray(norm(values))) * min(1, max(20 / math.sqrt(len(ends)), 0.4))
    lines = LineCollection(
        list(points[ends[order]]), capstyle="round", array=values, norm=norm, cmap=shades, linewidths=widths
    )
    ax.figure.colorbar(ax.add_collection(lines), ax=ax, label=label, shrink=0.8)
    return np.unique(ends[order[-6:]])


def _named(ax: Axes, graph: Graph, points: np.ndarray, notable: np.ndarray) -> Axes:
    """A name that finds no free place is left out, but for the `notable` nodes."""
    ax.set_aspect("equal")
    ax.margins(0.08)
    ax.autoscale()
    ax.set_axis_off()
    ax.figure.draw_without_rendering()
    nodes = dict.fromkeys([*notable.tolist(), *range(len(points) * (len(points) <= _MOST_LABELS))])
    names = {node: labels_of(graph).describe(node) for node in nodes}
    on_page = ax.transData.transform(points) * 72 / ax.figure.dpi
    sizes = [(node, 0.6 * _FONT * len(name), 1.1 * _FONT) for node, name in names.items()]
    spots = place_labels(on_page, network_of(graph).ends, sizes, 3)
    style = {
        "textcoords": "offset points",
        "fontsize": _FONT,
        "parse_math": False,
        "va": "center",
        "zorder": 5,
    }
    for node, name in names.items():
        if node in spots:
            ax.annotate(name, points[node], xytext=spots[node] - on_page[node], ha="center", **style)
        elif node in notable:
            ax.annotate(
                name,
                points[node],
                xytext=(5, 0),
                bbox={"fc": "white", "lw": 0, "pad": 1, "alpha": 0.8},
                **style,
            )
    return ax
