"""How the report writes its numbers. It is for readers who decide, so it gives about three digits."""

import math
from collections.abc import Iterable, Sequence

from reljax._cli.notation import UNKNOWN_TEXT, distinct, number_text, time_unit_for, unknown_within
from reljax._cli.on_demand import OnDemand
from reljax._cli.outage_table import has_no_path
from reljax._estimate.estimate import is_loose
from reljax._estimate.unknown import is_unknown, is_whole_range
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.outages.result import Outages

# A value is shown with its error once that is more than this share of it.
NOTABLE_ERROR = 0.05
# An error in a share is not worth showing below this, however small the share is.
_LEAST_ERROR_OF_A_SHARE = 1e-4
# From here on a share would be rounded to 100%, which is kept for certainty.
_NEARLY_ALL = 0.9995
_A_MILLISECOND_IN_MINUTES = 1e-3 / 60


def number(value: float) -> str:
    """Three digits, or the whole number where three digits would need an exponent."""
    return f"{value:,.0f}" if 1000 <= value < 1e12 else number_text(value, ".3g")


def time_a_year(share: float) -> str:
    """The time that this share of a year is, such as "52.6 min"."""
    if math.isnan(share):
        return UNKNOWN_TEXT
    if not share:
        return "none"
    minutes = share * MINUTES_A_YEAR
    if minutes < _A_MILLISECOND_IN_MINUTES:
        return "under 0.001 s"
    unit = time_unit_for(minutes)
    return f"{number(minutes / unit.minutes)} {unit.short_name}"


def distinct_times(shares: Iterable[float]) -> list[str]:
    """The `time_a_year` of the ends of an interval: two texts, or one if they read alike."""
    return distinct(time_a_year(share) for share in shares)


def percent(share: float, error: float = 0) -> str:
    """Such as "12.5%", or "12.5% ± 2" if the error is notable."""
    if math.isnan(share):
        return UNKNOWN_TEXT
    text = "over 99.9%" if _NEARLY_ALL <= share < 1 else f"{number(100 * share)}%"
    if error > max(NOTABLE_ERROR * share, _LEAST_ERROR_OF_A_SHARE):
        error_to_one_digit = float(f"{100 * error:.1g}")
        text += f" ± {number(error_to_one_digit)}"
    return text


def downtimes(outages: Outages, no_path: str) -> Sequence[str]:
    """Each node's downtime a year. It is a range where it is not known as precisely as was asked.

    `no_path` is the words for a node that is never served.
    """
    estimate = outages.estimate
    low, high = estimate.unreliability_interval  # (nodes,) each
    is_rough = ~estimate.converged | is_loose(estimate)
    unknown_rows = is_unknown(estimate)
    unbounded_rows = is_whole_range(estimate)
    is_never_served = has_no_path(outages)

    def text_of(node: int) -> str:
        if is_never_served[node]:
            return f"always: {no_path}"
        if unbounded_rows[node]:
            return UNKNOWN_TEXT
        if unknown_rows[node]:
            return unknown_within(time_a_year(low[node]), time_a_year(high[node]))
        if is_rough[node]:
            return " to ".join(distinct_times([low[node], high[node]]))
        return time_a_year(estimate.unreliability[node])

    return OnDemand(len(low), text_of)
