"""Curves on a log scale: a sweep, the sizes of outages, and the counts of a polynomial."""

import math

import numpy as np

from reljax._estimate.estimate import Estimate, is_loose
from reljax._estimate.unknown import as_shown, is_upper_limit, nan_where
from reljax._questions.bounds.result import Bounds
from reljax._questions.outage_size.result import OutageSize
from reljax._questions.polynomial.result import Polynomial
from reljax._types import ArrayLike, Axes
from reljax.plot._style import BLUE, RED, axes_or_new

_COLOURS = {"unreliability": RED, "reliability": BLUE}

# A line with this many points has no markers, as they would run together.
_CROWDED_CURVE = 30
_CROWDED_COUNTS = 80
_BOTTOMLESS = -1e6  # stands for the exponent -inf, to which a band cannot be drawn
_ERRORS_FOR_95_PERCENT = 1.96
_ZERO_APART = 3  # the threshold 0 is drawn this many times to the left of the least other one
_MOST_THRESHOLDS_LABELLED = 10


def _exponents(logs: ArrayLike) -> np.ndarray:
    """Logs to base 10, from natural ones.

    These are drawn on a linear axis, since many of the values themselves lie outside the range of a float.
    """
    return np.asarray(logs, float) / math.log(10)


def _label_as_powers_of_ten(ax: Axes) -> None:
    """Make a y axis of `_exponents` read as a log axis of the values."""
    from matplotlib.ticker import MaxNLocator

    low, high = ax.get_ylim()
    spans_many_decades = abs(high - low) > 2

    def tick_label(exponent: float, _position: int) -> str:
        return f"$10^{{{exponent:g}}}$" if spans_many_decades else f"{10**exponent:.3g}"

    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(tick_label)
    ax.grid(alpha=0.25)


def curve(
    p_values: ArrayLike, estimate: Estimate | None = None, *, bounds: Bounds | None = None, ax: Axes = None
) -> Axes:
    """Unreliability and reliability against `p_fail`, on log axes.

    It takes a `sweep`, which gets an error band, or `bounds`, or both. A reliability that falls far below the
    smallest unreliability runs off the picture. A point whose value is unknown has only its band.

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
    ax = axes_or_new(ax)
    # A log axis has no place for a probability of 0.
    order = np.argsort(p_values)
    order = order[np.asarray(p_values)[order] > 0]
    ps = np.asarray(p_values, float)[order]

    least = {}
    for side in _COLOURS:
        drawn = []
        if estimate is not None:
            drawn += _draw_estimate(ax, ps, as_shown(estimate), order, side)
        if bounds is not None:
            drawn += _draw_bounds(ax, ps, bounds, side)
        exponents = np.array(drawn)
        least[side] = exponents[np.isfinite(exponents)].min(initial=-1)

    # The reliability of a large graph falls by hundreds of decades, which would flatten the unreliability.
    # So it may add only as many decades again as the unreliability takes, and three more.
    floor = 2 * least["unreliability"] - 3
    lowest = min(least["unreliability"], max(least["reliability"], floor))
    ax.set(xscale="log", xlabel="p_fail", ylabel="probability", ylim=(1.05 * lowest, -0.04 * lowest))
    _label_as_powers_of_ten(ax)
    ax.legend(loc="lower center")
    return ax


def _draw_estimate(
    ax: Axes, ps: np.ndarray, estimate: Estimate, order: np.ndarray, side: str
) -> list[np.ndarray]:
    """Draw one probability with its error band. Returns the exponents that the picture should hold."""
    value = _exponents(getattr(estimate, f"log_{side}"))[order]
    low, high = (_exponents(end)[order] for end in getattr(estimate, f"log_{side}_interval"))
    colour = _COLOURS[side]
    ax.plot(ps, value, color=colour, label=side, marker="." if len(ps) < _CROWDED_CURVE else None)
    ax.fill_between(ps, np.maximum(low, _BOTTOMLESS), high, color=colour, alpha=0.25, linewidth=0)
    return [value, high]


def _draw_bounds(ax: Axes, ps: np.ndarray, bounds: Bounds, side: str) -> list[np.ndarray]:
    """Draw both bounds on one probability, with one entry in the legend. Returns their exponents."""
    what = "bounds" if bounds.proved else "unproved bounds"
    drawn = []
    for bound, label in ((bounds.lower, f"{what} on {side}"), (bounds.upper, None)):
        exponents = _exponents([getattr(bound(p), f"log_{side}") for p in ps.tolist()])
        ax.plot(ps, exponents, color=_COLOURS[side], linestyle="--", linewidth=1, label=label)
        drawn.append(exponents)
    return drawn


def outage_size(sizes: OutageSize, *, ax: Axes = None) -> Axes:
    """The chance to lose more than each share of the demand, on log axes, with its bounds as a band.

    Log axes have no place for 0. So the threshold 0 stands apart on the left, as "any". A row whose lower
    bound is 0 is a triangle at its upper bound, under which the band runs off the picture. A row that is
    exactly 0 is a cross on the lower edge, and one whose interval is loose has only its bounds.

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
    >>> path = rj.from_edges([("plant", "hub"), ("hub", "town")])
    >>> ax = rj.plot.outage_size(rj.outage_size(path, 0.1, sources=["plant"]))
    """
    ax = axes_or_new(ax)
    shares, rows = np.unique(sizes.thresholds, return_index=True)
    is_limit = is_upper_limit(sizes.estimate)[rows]
    low, high = (_exponents(end)[rows] for end in sizes.estimate.log_unreliability_interval)
    is_never = high == -np.inf
    has_no_point = is_limit | is_never | is_loose(sizes.estimate)[rows]
    values = nan_where(has_no_point, _exponents(as_shown(sizes.estimate).log_unreliability)[rows])
    is_any = shares == 0
    places = np.where(is_any, shares[~is_any].min(initial=1) / _ZERO_APART, shares)

    # The picture holds every finite bound, with room under the least for those that reach 0.
    ends = np.append(low, high)
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = max(0.1 * np.ptp(ends), 0.3)
    bottom = ends.min() - margin
    low = np.maximum(low, bottom)

    on_curve = ~is_any & ~is_never
    ax.plot(places[on_curve], values[on_curve], color=RED, marker="o", markersize=4)
    ax.plot(places[is_any], values[is_any], "o", color=RED, markersize=4)
    label = "interval" if sizes.estimate.kind == "statistical" else "bounds"
    ax.fill_between(
        places[on_curve], low[on_curve], high[on_curve], color=RED, alpha=0.2, linewidth=0, label=label
    )
    ax.vlines(places[~is_never], low[~is_never], high[~is_never], color=RED, alpha=0.5)
    if is_limit.any():
        ax.plot(places[is_limit], high[is_limit], "v", color=RED, fillstyle="none", label="at most")
    if is_never.any():
        ax.plot(places[is_never], low[is_never], "x", color=BLUE, clip_on=False, label="never")

    ax.set(xscale="log", xlabel="share of the demand", ylabel="chance to lose more")
    ax.set_ylim(bottom, min(ends.max() + margin, margin / 3))
    _label_as_powers_of_ten(ax)
    _label_as_shares(ax, shares, places)
    ax.legend(loc="lower left")
    return ax


def _label_as_shares(ax: Axes, shares: np.ndarray, places: np.ndarray) -> None:
    """Put ticks at the thresholds, which ascend and are drawn at `places`, and rule off that of 0."""
    step = math.ceil(len(shares) / _MOST_THRESHOLDS_LABELLED)
    ax.set_xticks(places[::step], [f"{100 * share:.3g}%" if share else "any" for share in shares[::step]])
    ax.set_xticks([], minor=True)
    if shares[0] == 0 and len(shares) > 1:
        ax.axvline(math.sqrt(places[0] * places[1]), color="grey", linestyle=":", linewidth=1)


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
    ax = axes_or_new(ax)
    all_exponents = _exponents(polynomial.log_counts)
    all_errors = np.asarray(polynomial.rel_error)
    # A count of 0 has no place on a log axis. One that no sample has found is unknown, and leaves a gap.
    is_unknown = all_errors == np.inf
    sizes = np.flatnonzero(np.isfinite(all_exponents) | is_unknown)
    exponents = nan_where(is_unknown, all_exponents)[sizes]

    ax.plot(sizes, exponents, color=BLUE, marker="." if len(sizes) < _CROWDED_COUNTS else None)
    ax.set(xlabel="working links")
    ax.set_ylabel("sets that connect", color=BLUE)
    if all_errors.any():
        errors = nan_where(is_unknown, all_errors)[sizes]
        # A small relative error is the error of the natural log.
        spread = _exponents(_ERRORS_FOR_95_PERCENT * errors)
        ax.fill_between(sizes, exponents - spread, exponents + spread, color=BLUE, alpha=0.25, linewidth=0)
        error_ax = ax.twinx()
        error_ax.plot(sizes, 100 * errors, color=RED, linewidth=1)
        error_ax.set_ylabel("standard error, %", color=RED)
        error_ax.set_ylim(bottom=0)
    _label_as_powers_of_ten(ax)
    return ax
