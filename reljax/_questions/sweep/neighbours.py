"""For a sweep that runs short of time: which point to solve next, and what holds for the rest.

The reliability only falls as any link gets worse. So a point lies between any solved point at which every
link is at least as bad, and any at which every link is at least as good.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from reljax._estimate.estimate import Estimate, is_loose
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS, Outcome, precise_decimals
from reljax._types import Number

_OUTWARD = 1 + 1e-12 * np.array([1, -1])  # on the logs of an interval's ends, to cover their rounding
_NEAREST = 8  # points on each side whose bounds are tried


def is_blank(estimate: Estimate) -> bool:
    """Whether it is only a loose bracket, or leaves open that either outcome never happens."""
    if estimate.converged or not is_loose(estimate):
        return False
    least = min(estimate.log_reliability_interval[0], estimate.log_unreliability_interval[0])
    return bool(estimate.kind == "certified" or least == -np.inf)


def farthest(pending: list[int], answered: Collection[int], ranks: np.ndarray) -> int:
    """The pending point that is farthest from any answered one. `ranks` gives each point's place in line."""
    # Two far-off marks make the two ends of the line come first.
    marks = np.sort(np.r_[-2 * len(ranks), ranks[list(answered)], 3 * len(ranks)])
    own = ranks[pending]
    above = np.searchsorted(marks, own)
    distances = np.minimum(marks[above] - own, own - marks[above - 1])
    return pending[int(np.argmax(distances))]


def between_neighbours(point: int, values: np.ndarray, answers: Mapping[int, Estimate]) -> Estimate:
    """The bounds that the solved points imply. `values` is (points,) or (points, links)."""
    solved = np.array(list(answers), int)
    gaps = (values[solved] - values[point]).reshape(len(solved), values[point].size)
    nearest_first = np.argsort(abs(gaps).sum(axis=1))
    solved = solved[nearest_first]
    gaps = gaps[nearest_first]
    worse = _usable([answers[other] for other in solved[np.all(gaps >= 0, axis=1)].tolist()])
    better = _usable([answers[other] for other in solved[np.all(gaps <= 0, axis=1)].tolist()])

    with precise_decimals():
        worst = max([FAILS, *map(_worst_case, worse)], key=_merit)
        best = min([WORKS, *map(_best_case, better)], key=_merit)
        # Sampled ends can cross, so they are put in order.
        bounds = Interval.around(*sorted((worst, best), key=_merit))
        is_sampled = any(estimate.kind == "statistical" for estimate in worse + better)
        bounds = replace(bounds, kind="statistical" if is_sampled else "certified")
        return bounds.estimate("neighbours" if worse or better else "none", False, "")


def _usable(on_one_side: list[Estimate]) -> list[Estimate]:
    """The nearest, with one sampled point at most. The tightest of several would miss too often."""
    near = on_one_side[:_NEAREST]
    sure = [estimate for estimate in near if estimate.kind != "statistical"]
    sampled = [estimate for estimate in near if estimate.kind == "statistical"]
    return sure + sorted(sampled, key=is_blank)[:1]


def _log_ends(estimate: Estimate) -> np.ndarray:
    """(2, 2): the low and the high end of the reliability, and of the unreliability."""
    return _OUTWARD * [estimate.log_reliability_interval, estimate.log_unreliability_interval]


def _worst_case(estimate: Estimate) -> Outcome:
    works, fails = _log_ends(estimate)
    return Outcome.from_logs(works[0], fails[1])


def _best_case(estimate: Estimate) -> Outcome:
    works, fails = _log_ends(estimate)
    return Outcome.from_logs(works[1], fails[0])


def _merit(outcome: Outcome) -> tuple[Number, Number]:
    """Orders outcomes from bad to good, by whichever chance is the smaller and so holds its digits."""
    if outcome.works < outcome.fails:
        return 0, outcome.works
    return 1, -outcome.fails
