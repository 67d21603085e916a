"""The points of a sweep that runs short of time: which to solve next, and what holds for the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from reljax._estimate.estimate import Estimate, is_wide
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS, Outcome, precise_decimals
from reljax._types import Number

_OUTWARD = 1 + 1e-12 * np.array([1, -1])  # on the logs of an interval's ends, to cover their rounding
_NEAREST = 8  # points on each side whose bounds are tried


def is_blank(estimate: Estimate) -> bool:
    """Whether it is only a wide bracket, or leaves open that either outcome never happens."""
    least = min(estimate.log_reliability_interval[0], estimate.log_unreliability_interval[0])
    return bool(
        not estimate.converged and is_wide(estimate) and (estimate.kind == "certified" or least == -np.inf)
    )


def farthest(pending: list[int], answered: Collection[int], ranks: np.ndarray) -> int:
    """The pending point with the widest gap around it. The two ends come first."""
    marks = np.sort(np.r_[-2 * len(ranks), ranks[list(answered)], 3 * len(ranks)])
    own = ranks[pending]
    above = np.searchsorted(marks, own)
    return pending[int(np.argmax(np.minimum(marks[above] - own, own - marks[above - 1])))]


def between_neighbours(point: int, values: np.ndarray, answers: Mapping[int, Estimate]) -> Estimate:
    """Reliability only falls as any link gets worse, so the points on either side bound this one."""
    others = np.array(list(answers), int)
    gaps = (values[others] - values[point]).reshape(len(others), values[point].size)
    order = np.argsort(abs(gaps).sum(axis=1))

    def usable(is_on_side: np.ndarray) -> list[int]:
        """One sampled point at most, since the tightest of several would miss more often than each does."""
        near = others[order][is_on_side[order]][:_NEAREST].tolist()
        sampled = [i for i in near if answers[i].kind == "statistical"]
        chosen = sorted(sampled, key=lambda i: is_blank(answers[i]))[:1]
        return [i for i in near if i not in sampled] + chosen

    worse, better = usable(np.all(gaps >= 0, axis=1)), usable(np.all(gaps <= 0, axis=1))

    def end(i: int, is_worst: bool) -> Outcome:
        works, fails = _OUTWARD * [answers[i].log_reliability_interval, answers[i].log_unreliability_interval]
        return Outcome.from_logs(works[int(not is_worst)], fails[int(is_worst)])

    def merit(outcome: Outcome) -> tuple[Number, Number]:
        return (0, outcome.works) if outcome.works < outcome.fails else (1, -outcome.fails)

    with precise_decimals():
        worst = max([FAILS, *(end(i, True) for i in worse)], key=merit)
        best = min([WORKS, *(end(i, False) for i in better)], key=merit)
        bounds = Interval.around(*sorted((worst, best), key=merit))
        is_sampled = any(answers[i].kind == "statistical" for i in worse + better)
        bounds = replace(bounds, kind="statistical" if is_sampled else "certified")
        return bounds.estimate("neighbours" if worse or better else "none", False, "")
