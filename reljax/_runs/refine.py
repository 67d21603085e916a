"""Improve the answers for a problem's subproblems until their product is precise enough."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Protocol

from reljax._estimate.interval import Interval, product
from reljax._runs.settings import RunSettings


class Run(Protocol):
    """The work on one subproblem. `name` and `reason` say what gave its latest answer."""

    name: str
    reason: str

    def improve(self, shrink: float) -> Interval | None:
        """A better answer, aiming at an interval `shrink` times as wide. None once there is none to be had.

        The first call always gives an answer.
        """


def refine(
    known: Interval, runs: list[Run], settings: RunSettings, report: Callable[[Interval], None]
) -> tuple[Interval, bool]:
    """The answer for all subproblems together, and whether it meets the goal."""
    answers: dict[int, Interval] = {}
    for i, run in enumerate(runs):
        first = run.improve(1.0)
        assert first is not None
        if first.kind == "exact":
            known = known.and_also(first)
        else:
            answers[i] = first
    active = set(answers)
    while True:
        total = product([known, *answers.values()])
        if total.trusted and total.rel_width <= settings.rtol:
            return total, True
        if not active or settings.seconds_left <= 0:
            return total, False
        report(total)
        share = {i: _share(answer) for i, answer in answers.items()}
        worst = max(
            active, key=lambda i: (not answers[i].trusted and total.rel_width <= settings.rtol, share[i], -i)
        )
        shrink = (
            min(settings.rtol / max(total.rel_width, 1e-300), 1)
            if total.value.smaller
            else min(2 * settings.rtol, 0.5)
        )
        stuck = max((share[i] for i in answers if i not in active), default=Decimal(0))
        better = (
            None
            if share[worst] < stuck / 10
            else runs[worst].improve(shrink if len(answers) == 1 else max(shrink, 0.5))
        )
        if better is None:
            active.remove(worst)
        else:
            answers[worst] = better


def _share(answer: Interval) -> Decimal:
    """A subproblem's part in the width of the product, up to a common factor."""
    return answer.half_width / answer.value.works if answer.value.works else Decimal(math.inf)
