"""From a gradient to the measures of importance, solving again for a part where it says too little."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.moments import log_complement
from reljax._questions.importance.result import ERRORS, MEASURES, Importance
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LOOSER, LogGradient, Solution
from reljax._structure.deadline import is_cut_off
from reljax._types import AnyArray

Conditioned = Callable[[int, bool, float], Estimate]  # the estimate with one part down or up, to some `rtol`
_MARGIN = 0.8  # on a precision that is worked out from a rough value
_DOUBTFUL = 0.001  # a share of the risk that is left by subtracting a criticality, and so has few digits


class _Range(NamedTuple):
    """In logs."""

    value: AnyArray
    low: AnyArray
    high: AnyArray


def _log_half_width(estimate: Estimate) -> float:
    side = "unreliability" if estimate.log_unreliability <= estimate.log_reliability else "reliability"
    low, high = getattr(estimate, f"log_{side}_interval")
    return _log_difference(high, low) - math.log(2)


def _log_difference(larger: float, smaller: float) -> float:
    return float(larger + log_complement(smaller - larger, np)) if larger > smaller else -math.inf


def repaired(
    slopes: LogGradient, solution: Solution, given: Conditioned, settings: RunSettings
) -> LogGradient:
    """Replace each slope that is too rough by a difference, with its part held in its rarer state."""
    whole, parts, rtol = solution.estimate, slopes.parts, settings.rtol
    if not whole.converged or not (settings.max_seconds or slopes.is_within_reach(solution, rtol)):
        return slopes
    value, half_width, is_sampled = slopes.log_value.copy(), slopes.log_half_width.copy(), slopes.is_sampled
    # The second pass sees the tolerances and the sizes that the first has found.
    sizes: dict[int, float] = {}
    for _ in range(2):
        shortfalls, allowed = slopes.shortfalls(solution, rtol), slopes.log_tolerances(whole, rtol)
        for part in np.argsort(-shortfalls, kind="stable")[: np.count_nonzero(shortfalls > 1)].tolist():
            is_down = bool(parts.p[part] <= parts.q[part])
            log_rest = (parts.log_q if is_down else parts.log_p)[part]
            room = _log_difference(allowed[part] + log_rest, _log_half_width(whole))
            if settings.seconds_left <= 0 or (part in sizes and not room > sizes[part] + math.log(rtol / 4)):
                continue
            aim = _MARGIN * math.exp(min(room - sizes[part], 0)) if part in sizes else 0.5
            other = given(part, is_down, min(LOOSER * rtol / 2, aim))
            down, up = (other, whole) if is_down else (whole, other)
            sizes[part] = min(other.log_reliability, other.log_unreliability)
            if (error := np.logaddexp(_log_half_width(down), _log_half_width(up)) - log_rest) < half_width[
                part
            ]:
                sides = (
                    (down.log_unreliability, up.log_unreliability),
                    (up.log_reliability, down.log_reliability),
                )
                value[part], half_width[part] = _log_difference(*min(sides)) - log_rest, error
                is_sampled |= other.kind == "statistical"
        slopes = LogGradient(parts, value, half_width, is_sampled)
    return slopes


def _unreliability(estimate: Estimate) -> _Range:
    return _Range(estimate.log_unreliability, *estimate.log_unreliability_interval)


def _ratio(above: _Range, below: _Range) -> tuple[np.ndarray, np.ndarray]:
    """The ratio, and how far from it either end may lie. 0 over anything is 0."""
    pairs = (above.value, below.value), (above.low, below.high), (above.high, below.low)
    value, low, high = (np.where(a > -np.inf, np.exp(a - b), 0) for a, b in pairs)
    return value, np.where(low == high, 0, np.fmax(high - value, value - low))


@np.errstate(all="ignore")
def measures(
    solution: Solution, slopes: LogGradient, given: Conditioned, settings: RunSettings
) -> Importance:
    """Everything goes through logs, as the unreliability and the slopes may each underflow."""
    estimate, parts, u = solution.estimate, slopes.parts, _unreliability(solution.estimate)
    converged = estimate.converged and (slopes.shortfalls(solution, settings.rtol) <= 1).all()
    # p B is a part of U, and q B a part of R.
    most = np.fmin(np.fmin(u.high - parts.log_p, estimate.log_reliability_interval[1] - parts.log_q), 0)
    value, half_width = np.minimum(slopes.log_value, most), np.minimum(slopes.log_half_width, most)
    low = np.where(value > half_width, value + log_complement(half_width - value, np), -np.inf)
    slope = np.array([value, low, np.minimum(np.logaddexp(value, half_width), most)])
    criticality, criticality_error = (np.minimum(x, 1) for x in _ratio(_Range(*slope + parts.log_p), u))
    gain, achievement_error = _ratio(_Range(*slope + parts.log_q), u)
    achievement = np.minimum(1 + gain, np.exp(-np.maximum(u.value, parts.log_p)))

    left = 1 - criticality
    reduction = 1 / np.maximum(np.maximum(left, criticality_error), 1e-300)
    reduction_error = np.where(left > criticality_error, 1 / (left - criticality_error) - reduction, np.inf)
    rough = (left < _DOUBTFUL) | ~(reduction_error <= LOOSER * settings.rtol * reduction)
    for part in np.flatnonzero(rough & (criticality > 0.5)).tolist():
        if not is_cut_off() and (up := given(part, False, settings.rtol)).converged:
            reduction[part], reduction_error[part] = _ratio(u, _unreliability(up))
        else:
            converged = False

    # A standard error is the half-width over the quantile, so it allows for whatever the interval does.
    is_sampled = slopes.is_sampled or estimate.kind == "statistical"
    quantile = NormalDist().inv_cdf((1 + settings.confidence) / 2) if is_sampled else 1
    values = np.exp(value), criticality, achievement, np.maximum(reduction, 1)
    errors = (
        x / quantile for x in (np.exp(half_width), criticality_error, achievement_error, reduction_error)
    )
    fields = dict(zip(MEASURES + ERRORS, (*values, *errors), strict=True))
    return Importance(**fields, estimate=replace(estimate, converged=np.bool_(converged)))
