"""When a number is unknown, and so must not be shown as a finding.

An `Estimate` always has a value within its interval, and a measure always has a value beside its error. After
a run that found next to nothing, that value is only a placeholder, such as the middle of [0, 1]. The rules
here tell which values those are. Whatever shows a result puts NaN in their places, and then writes NaN as
"unknown", as null or as an empty cell, or does not draw it.
"""

from dataclasses import replace

import numpy as np

from reljax._estimate.estimate import Estimate, is_loose
from reljax._types import AnyArray

_TOO_WIDE = 0.5  # for any one number to stand for a probability or a share
_ERRORS_IN_A_HALF_WIDTH = 2  # a 95% interval reaches about two standard errors to each side
_NEGLIGIBLE_SHARE = 1e-9  # an error under this leaves a share known, even if every share is smaller
_POINT_FIELDS = ("reliability", "unreliability", "log_reliability", "log_unreliability", "rel_error")


def is_unknown(estimate: Estimate) -> np.ndarray:
    """Whether the value is only a placeholder, by row if there are rows."""
    low, high = map(np.asarray, estimate.unreliability_interval)
    # A bracket that reaches down to 0 has found nothing of that outcome, and says only what it is at most. A
    # sample that never saw it does give an estimate, of 0.
    intervals = np.array([estimate.log_reliability_interval, estimate.log_unreliability_interval])
    has_found_nothing = np.any((intervals[:, 0] == -np.inf) & (intervals[:, 1] > -np.inf), axis=0)
    is_only_a_limit = has_found_nothing & (np.asarray(estimate.num_samples) == 0)
    return (high - low > _TOO_WIDE) | (is_only_a_limit & ~np.asarray(estimate.converged))


def is_whole_range(estimate: Estimate) -> np.ndarray:
    """Whether the interval is all of [0, 1], by row if there are rows."""
    return np.maximum(estimate.log_reliability_interval[0], estimate.log_unreliability_interval[0]) == -np.inf


def is_upper_limit(estimate: Estimate) -> np.ndarray:
    """Whether all that is known of the unreliability is what it is at most, by row if there are rows."""
    log_low, log_high = map(np.asarray, estimate.log_unreliability_interval)
    return (log_low == -np.inf) & (log_high > -np.inf)


def nan_where(is_hidden: AnyArray, values: AnyArray) -> AnyArray:
    """A scalar stays a scalar."""
    return np.where(is_hidden, np.nan, values)[()]


def as_shown(estimate: Estimate) -> Estimate:
    """With NaN for the values that are unknown. The intervals stay, as they hold."""
    return _without_values(estimate, is_unknown(estimate))


def as_recorded(estimate: Estimate) -> Estimate:
    """As shown, and with NaN too for the middle of a loose bracket, which the text gives only as a range.

    Such a middle will do to colour or to order a row. In a file it would be read as a finding.
    """
    is_sampled = np.asarray(estimate.num_samples) > 0
    is_only_a_range = is_loose(estimate) & ~is_sampled & ~np.asarray(estimate.converged)
    return _without_values(estimate, is_unknown(estimate) | is_only_a_range)


def _without_values(estimate: Estimate, is_hidden: np.ndarray) -> Estimate:
    hidden = {name: nan_where(is_hidden, getattr(estimate, name)) for name in _POINT_FIELDS}
    return replace(estimate, **hidden)


def is_swamped(values: np.ndarray, errors: np.ndarray, kind: str, negligible: float = 0) -> np.ndarray:
    """Which of the values of one measure, each in [0, 1], are lost in their errors.

    A small value with a larger error is still known to be small. It is unknown once it might be the largest.
    """
    reach = errors * _ERRORS_IN_A_HALF_WIDTH if kind == "statistical" else errors
    largest = np.nanmax(values, initial=negligible)
    return np.isnan(values) | (reach >= _TOO_WIDE) | (errors > largest)


def known_shares(shares: np.ndarray, errors: np.ndarray, kind: str) -> np.ndarray:
    """Shares of a whole, with NaN for those that are unknown."""
    return nan_where(is_swamped(shares, errors, kind, _NEGLIGIBLE_SHARE), shares)
