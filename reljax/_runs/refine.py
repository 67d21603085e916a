"""Improve the answers for independent blocks, until their product is precise enough.

A network works if all of its blocks do, so its reliability is their product, and its relative width is about
the sum of theirs. Each round therefore goes to the block that adds the most to that sum.
"""

import math
from contextlib import suppress
from decimal import Decimal

from reljax._estimate.interval import UNKNOWN, Interval, product
from reljax._estimate.outcome import ZERO
from reljax._runs.run import Run
from reljax._structure.deadline import OutOfTime, check_time

# A sample that is too small to trust counts as this many times looser than it seems. It can then still end a
# run, if it is that of a block which hardly matters.
DOUBT = 100
_NEGLIGIBLE = 10  # times less than a block that can do no better adds; such a block is not worth more work


def is_within(answer: Interval, rtol: float) -> bool:
    """Whether the work may stop at this answer."""
    doubt = 1 if answer.trusted else DOUBT
    return answer.rel_width * doubt <= rtol


class Refinement:
    """The runs of the blocks. Starting them gives each its first round.

    Attributes
    ----------
    known : the product of the given factor and the blocks that turned out exact.
    answers : the latest answer of each other run.
    active : the runs that may still do better.
    total : the product of all.
    """

    def __init__(self, known: Interval, runs: list[Run], rtol: float) -> None:
        self.known = known
        self.runs = runs
        self.rtol = rtol
        self.answers: dict[Run, Interval] = {}
        for run in runs:
            first = _first_answer(run)
            if first.kind == "exact":
                self.known = self.known.and_also(first)
            else:
                self.answers[run] = first
        self.active = list(self.answers)
        self.total = self._product()

    def _product(self) -> Interval:
        return product([self.known, *self.answers.values()])

    def is_precise(self) -> bool:
        return is_within(self.total, self.rtol)

    def improve(self) -> bool:
        """Give a round to the run that matters most. False if none can do better."""
        shares = {run: _share_of_width(answer) for run, answer in self.answers.items()}
        worst = self._worst_run(shares)
        stuck = max((shares[run] for run in shares.keys() - self.active), default=ZERO)
        better = None
        if shares[worst] >= stuck / _NEGLIGIBLE:
            better = worst.improve(self._shrink())
        if better is None:
            self.active.remove(worst)
        else:
            self.answers[worst] = better
            self.total = self._product()
        return bool(self.active)

    def _worst_run(self, shares: dict[Run, Decimal]) -> Run:
        # Once the product is narrow enough, all that it waits for is trust.
        waits_for_trust = self.total.rel_width <= self.rtol

        def need(run: Run) -> tuple[bool, Decimal]:
            return waits_for_trust and not self.answers[run].trusted, shares[run]

        return max(self.active, key=need)

    def _shrink(self) -> float:
        """What to ask of the run that gets the round."""
        if self.total.value.smaller > 0:
            shrink = min(self.rtol / max(self.total.rel_width, 1e-300), 1)
        else:  # the rare outcome has not been seen, so there is no relative width to go by
            shrink = min(2 * self.rtol, 0.5)
        # One of several runs takes small steps, since another may soon matter more.
        return shrink if len(self.answers) == 1 else max(shrink, 0.5)


def _first_answer(run: Run) -> Interval:
    with suppress(OutOfTime):
        check_time()
        return run.improve(1.0) or UNKNOWN
    return UNKNOWN


def _share_of_width(answer: Interval) -> Decimal:
    """A block's part in the width of the product, up to a factor that all blocks have in common."""
    if not answer.value.works:
        return Decimal(math.inf)
    return answer.half_width / answer.value.works
