"""From the rows that were found to the `Outages` that a user gets, with the totals over them."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from reljax._estimate.intervals import EXACT, Intervals
from reljax._estimate.ranges import LogRange, signed_ratio
from reljax._estimate.served import Risks, Served
from reljax._estimate.unknown import is_unknown, known_shares, nan_where
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import weights_of
from reljax._runs.settings import RunSettings, number_in


class RowLabels(NamedTuple):
    """The rows as the caller sees them. Row i is number order[i] of the passes' rows, taken in turn."""

    labels: tuple[Hashable, ...]
    demand: np.ndarray
    order: np.ndarray


@np.errstate(divide="ignore")
def outages_of(
    served: Served,
    rows: RowLabels,
    settings: RunSettings,
    atol: float,
    has_rates: bool,
    is_monotone: bool = True,
) -> Outages:
    """`served` has the rows in the caller's order, and the risks of the links alone."""
    chances = served.chances
    converged = chances.log_shortfalls(settings.rtol, atol) <= 0
    estimate = chances.estimate(converged, methods_in_words(chances))
    weights = weights_of(rows.demand)
    log_weights = np.log(weights)
    log_unserved = np.minimum(np.logaddexp.reduce(log_weights + chances.fails, axis=1), 0)
    unserved, low, high = np.exp(log_unserved).tolist()
    quantile = settings.quantile if served.is_sampled else 1.0
    share, share_error = _criticalities(served.shares, LogRange(*log_unserved), quantile, is_monotone)

    # An unknown row has only a placeholder, which must not make up a notable part of the total.
    unknown_rows = is_unknown(estimate)
    row_low, row_high = estimate.unreliability_interval
    if weights @ np.where(unknown_rows, row_high - row_low, 0) > settings.rtol * low:
        unserved = math.nan
    if served.shares.lacks_rows:
        share = known_shares(share, share_error, estimate.kind)
        share = nan_where(math.isnan(unserved) & (share_error > 0), share)
    per_year, per_year_error = served.per_year
    per_year = nan_where(per_year_error == np.inf, np.maximum(per_year, 0))

    return Outages(
        labels=rows.labels,
        estimate=estimate,
        demand=rows.demand,
        minutes_a_year=nan_where(unknown_rows, MINUTES_A_YEAR * estimate.unreliability),
        per_year=per_year if has_rates else None,
        per_year_error=per_year_error if has_rates else None,
        unserved=unserved,
        unserved_interval=(low, high),
        link_share=share,
        link_share_error=share_error,
    )


def methods_in_words(chances: Intervals) -> str:
    is_unworked = chances.methods == "none"
    names, counts = np.unique(chances.methods[~is_unworked].astype(str), return_counts=True)
    tallies = [f"{name} {count:,}" for name, count in zip(names, counts, strict=True)]
    certain = np.count_nonzero(is_unworked & (chances.kinds == EXACT))
    if certain:
        tallies.append(f"certain {certain:,}")
    if not tallies:
        return "Time ran out before any method had an answer."
    return f"Rows by method: {', '.join(tallies)}."


def _criticalities(
    shares: Risks, unserved: LogRange, quantile: float, is_monotone: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's risk over the unserved demand, and its error. An interval reaches `quantile` errors far."""
    log_half_widths = shares.log_errors + math.log(quantile)
    if not is_monotone:
        is_negative = shares.log_negative > shares.log_positive
        share, reach = signed_ratio(shares.log_sizes, is_negative, log_half_widths, unserved)
        return share, reach / quantile
    # Both the risk and the divisor have intervals, and the ratio may lie at either extreme of the two.
    risks = LogRange.around(shares.log_values, log_half_widths, unserved.high)
    share, reach = risks.over(unserved).at_most(0).value_and_error()
    return share, reach / quantile


def checked_atol(atol: float) -> float:
    if atol == 0:
        return 0.0
    return number_in(atol, "atol", math.inf, "0 or a positive number, such as 1e-9")
