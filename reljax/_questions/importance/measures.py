"""From the slopes of the unreliability to the four measures of importance, each with its error.

Write U for the unreliability, and for one part p for its chance to be down, q = 1 - p, and B for its slope.
U is linear in p, so U(down) = U + q B and U(up) = U - p B, and every measure follows from U and B:

    Birnbaum importance  B               risk achievement  1 + q B / U
    criticality          p B / U         risk reduction    1 / (1 - criticality)

Where a slope is too rough for that, the network is solved again with the part held up or down. Everything
goes through logs, as the unreliability and the slopes may each underflow. Under a criterion that is not
monotone, a slope may be negative.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.logs import log_complement
from reljax._estimate.ranges import LogRange, signed_ratio
from reljax._graph.parts import Parts
from reljax._questions.importance.result import Importance
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LOOSER, LogGradient, Solution
from reljax._structure.deadline import is_cut_off

# Solves the network again, given a part, whether it is down, and an `rtol`.
Conditioned = Callable[[int, bool, float], Estimate]
_MARGIN = 0.8  # on a precision that is worked out from a rough value
_ROUGH_RTOL = 0.5  # of a first solve, which only has to show the size of the answer
_DOUBTFUL = 0.001  # a share of the risk that is left by subtracting a criticality, and so has few digits
_ROUNDING = 1e-12  # of a criticality; it counts as an error once little is left beside it


def _unreliability(estimate: Estimate) -> LogRange:
    return LogRange(estimate.log_unreliability, *estimate.log_unreliability_interval)


def _log_difference(larger: float, smaller: float) -> float:
    if larger > smaller:
        return float(larger + log_complement(smaller - larger, np))
    return -math.inf


def _log_half_width(estimate: Estimate) -> float:
    """Read on the smaller side, which holds its digits."""
    if estimate.log_unreliability <= estimate.log_reliability:
        low, high = estimate.log_unreliability_interval
    else:
        low, high = estimate.log_reliability_interval
    return _log_difference(high, low) - math.log(2)


def _log_gap(worse: Estimate, better: Estimate) -> float:
    """The difference of two unreliabilities, from the side on which the numbers are smaller."""
    by_failure = worse.log_unreliability, better.log_unreliability
    by_success = better.log_reliability, worse.log_reliability
    return _log_difference(*min(by_failure, by_success))


def repaired(
    slopes: LogGradient, solution: Solution, given: Conditioned, settings: RunSettings
) -> LogGradient:
    """Replace each slope that is too rough by a difference, with its part held in its rarer state."""
    is_affordable = settings.max_seconds or slopes.is_within_reach(solution, settings.rtol)
    if not (solution.estimate.converged and is_affordable):
        return slopes
    # The second pass knows the tolerances better, and the size of each answer that the first has found.
    log_sizes: dict[int, float] = {}
    for _ in range(2):
        slopes = _repair_pass(slopes, solution, given, settings, log_sizes)
    return slopes


def _repair_pass(
    slopes: LogGradient,
    solution: Solution,
    given: Conditioned,
    settings: RunSettings,
    log_sizes: dict[int, float],
) -> LogGradient:
    """The roughest first. `log_sizes` gains the smaller side of each answer that is found."""
    whole = solution.estimate
    parts = slopes.parts
    rtol = settings.rtol
    log_value = slopes.log_value.copy()
    log_half_width = slopes.log_half_width.copy()
    is_sampled = slopes.is_sampled
    is_negative = None if slopes.is_negative is None else slopes.is_negative.copy()
    shortfalls = slopes.shortfalls(solution, rtol)
    tolerances = slopes.log_tolerances(whole, rtol)
    roughest_first = np.argsort(-shortfalls, kind="stable")[: np.count_nonzero(shortfalls > 1)]

    for part in roughest_first.tolist():
        if settings.seconds_left <= 0:
            break
        # B is (U(down) - U) / q, and also (U - U(up)) / p. The larger divisor magnifies the errors less.
        is_down = bool(parts.p[part] <= parts.q[part])
        log_divisor = parts.log_q[part] if is_down else parts.log_p[part]
        aim = _ROUGH_RTOL
        if part in log_sizes:
            # The error of U itself takes some of the tolerance. Too little may be left to be worth a try.
            log_room = _log_difference(tolerances[part] + log_divisor, _log_half_width(whole))
            if not log_room > log_sizes[part] + math.log(rtol / 4):
                continue
            aim = _MARGIN * math.exp(min(log_room - log_sizes[part], 0))
        held = given(part, is_down, min(LOOSER * rtol / 2, aim))
        log_sizes[part] = min(held.log_reliability, held.log_unreliability)

        log_error = np.logaddexp(_log_half_width(held), _log_half_width(whole)) - log_divisor
        if log_error < log_half_width[part]:
            worse, better = (held, whole) if is_down else (whole, held)
            log_gap = _log_gap(worse, better)
            if is_negative is not None:
                is_negative[part] = _log_gap(better, worse) > log_gap
                log_gap = max(log_gap, _log_gap(better, worse))
            log_value[part] = log_gap - log_divisor
            log_half_width[part] = log_error
            is_sampled |= held.kind == "statistical"
    return LogGradient(parts, log_value, log_half_width, is_sampled, is_negative=is_negative)


def _possible_slopes(slopes: LogGradient, estimate: Estimate) -> tuple[LogRange, np.ndarray]:
    """The slopes and the logs of their half-widths, cut to what they can be at most."""
    parts = slopes.parts
    # p B is a part of the unreliability, and q B a part of the reliability.
    by_failure = estimate.log_unreliability_interval[1] - parts.log_p
    by_success = estimate.log_reliability_interval[1] - parts.log_q
    most = np.fmin(np.fmin(by_failure, by_success), 0)
    slope = LogRange.around(slopes.log_value, slopes.log_half_width, most)
    return slope, np.minimum(slopes.log_half_width, most)


def _risk_achievement(slope: LogRange, risk: LogRange, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
    """The risk achievements, and their errors."""
    gain = slope.times(parts.log_q).over(risk)
    # U(down) is at most 1, and at most U / p. That cuts the value and each end by its own U.
    log_risks = (risk.value, risk.high, risk.low)
    logs = (
        np.minimum(np.logaddexp(0, log_gain), -np.maximum(log_risk, parts.log_p))
        for log_gain, log_risk in zip(gain, log_risks, strict=True)
    )
    return LogRange(*logs).value_and_error()


def _signed_share(
    slopes: LogGradient, is_negative: np.ndarray, risk: LogRange, log_factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes times a factor over the unreliability, and the errors of that."""
    return signed_ratio(slopes.log_value + log_factor, is_negative, slopes.log_half_width + log_factor, risk)


class _Reductions(NamedTuple):
    """The risk reduction of each part."""

    values: np.ndarray
    errors: np.ndarray
    are_precise: bool
    are_sampled: bool  # whether any came from a sampled solve of its own


def _risk_reduction(
    criticality: np.ndarray, error: np.ndarray, risk: LogRange, given: Conditioned, rtol: float
) -> _Reductions:
    """From the criticalities and their `error`."""
    left = 1 - criticality
    error = np.where(left < _DOUBTFUL, error + _ROUNDING, error)
    reduction = 1 / np.maximum(np.maximum(left, error), 1e-300)
    reduction_error = np.where(left > error, 1 / (left - error) - reduction, np.inf)
    # Where a part carries nearly all of the risk, the subtraction has lost the rest. So it is solved for.
    is_rough = (left < _DOUBTFUL) | ~(reduction_error <= LOOSER * rtol * reduction)
    is_precise = True
    is_sampled = False
    for part in np.flatnonzero(is_rough & (criticality > 0.5)).tolist():
        held_up = None if is_cut_off() else given(part, False, rtol)
        if held_up is not None and held_up.converged:
            reduction[part], reduction_error[part] = risk.over(_unreliability(held_up)).value_and_error()
            is_sampled |= held_up.kind == "statistical"
        else:
            is_precise = False
    return _Reductions(reduction, reduction_error, is_precise, is_sampled)


@np.errstate(all="ignore")
def measures(
    solution: Solution, slopes: LogGradient, given: Conditioned, settings: RunSettings
) -> Importance:
    """Of all the parts of `slopes`, in one array each."""
    estimate = solution.estimate
    parts = slopes.parts
    risk = _unreliability(estimate)
    if slopes.is_negative is None:
        slope, log_half_width = _possible_slopes(slopes, estimate)
        birnbaum = np.exp(slope.value)
        criticality, criticality_error = slope.times(parts.log_p).over(risk).at_most(0).value_and_error()
        achievement, achievement_error = _risk_achievement(slope, risk, parts)
    else:
        log_half_width = slopes.log_half_width
        birnbaum = np.where(slopes.is_negative, -1, 1) * np.exp(slopes.log_value)
        signed_share = partial(_signed_share, slopes, slopes.is_negative, risk)
        criticality, criticality_error = signed_share(parts.log_p)
        criticality = np.minimum(criticality, 1)
        gain, achievement_error = signed_share(parts.log_q)
        achievement = np.maximum(1 + gain, 0)
    reductions = _risk_reduction(criticality, criticality_error, risk, given, settings.rtol)

    # A standard error is the half-width over the quantile, so it allows for whatever the interval does.
    kind = "statistical" if slopes.is_sampled or reductions.are_sampled else estimate.kind
    quantile = settings.quantile if kind == "statistical" else 1.0
    are_slopes_precise = (slopes.shortfalls(solution, settings.rtol) <= 1).all()
    converged = estimate.converged and are_slopes_precise and reductions.are_precise
    return Importance(
        birnbaum=birnbaum,
        birnbaum_error=np.exp(log_half_width) / quantile,
        criticality=criticality,
        criticality_error=criticality_error / quantile,
        risk_achievement=achievement,
        risk_achievement_error=achievement_error / quantile,
        risk_reduction=np.maximum(reductions.values, 1 if slopes.is_negative is None else 0),
        risk_reduction_error=reductions.errors / quantile,
        estimate=replace(estimate, converged=np.bool_(converged), kind=kind),
    )
