"""The case split of Cen, He, Li and Panigrahi (section 1.3), with the median of means (Lemma 2.9).

The paper's thresholds are asymptotic. The constants chosen for them are the capitals below.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import count
from typing import Any, ClassVar

import numpy as np

from reljax._drivers.sampling import LONGEST_ROUND, MOST_EFFORT, SamplerRun
from reljax._estimate.interval import Interval, epsilon_for
from reljax._graph.parts import Problem
from reljax._methods.base import Options, require_all_terminal, require_choice
from reljax._methods.monte_carlo import MonteCarlo
from reljax._methods.rare.contraction import Contraction
from reljax._methods.rare.tree_packing import TreePacking
from reljax._methods.rare.tuning import tune
from reljax._methods.rare.two_step import TwoStep
from reljax._methods.table import sampler_of
from reljax._runs.settings import RunSettings

# The paper's first case is n <= O~(1 / epsilon^2), to hide a bias that these estimators do not have.
SMALL = 16
VERY_RELIABLE = 4  # times n^-3, as in the paper
PILOT_WIDTH = 0.2  # the pilot that measures the variance runs to this relative half-width
VARIANCE_MARGIN = 1.5
GROUP_MISS = 1 / 8  # by Chebyshev, one mean misses the goal with at most this chance


@dataclass(frozen=True)
class Fpras(Options):
    """The whole algorithm of Cen, He, Li and Panigrahi, for `solve`. `Estimate.reason` names its branch.

    Attributes
    ----------
    proposal : {"concentrated", "paper"}
        That of `TreePacking`, for the very reliable case.
    """

    proposal: str = "concentrated"
    name: ClassVar[str] = "fpras"

    def __post_init__(self) -> None:
        require_choice(self, "proposal", ("concentrated", "paper"))


def unreliable_threshold(n: int) -> float:
    """u(theta) = n^-O(1 / log log n), with the constant 1 and logs to base 2."""
    return n ** (-1 / math.log2(math.log2(n)))


def choose_branch(options: Fpras, problem: Problem, settings: RunSettings) -> tuple[Options, str]:
    n = problem.network.num_nodes
    if n <= SMALL:
        return Contraction("karger"), f"Karger's recursive contraction, as n <= {SMALL}"
    min_cut = tune(problem.network, problem.edges).min_cut
    if -min_cut < math.log(VERY_RELIABLE) - 3 * math.log(n):
        return TreePacking(options.proposal), f"tree_packing, as p^lambda < {VERY_RELIABLE} / n^3"
    pilot = SamplerRun(sampler_of(MonteCarlo()), problem, settings.substream(1))
    if pilot.answer(pilot.draw(math.ceil(4096 / pilot.size))).value.fails >= unreliable_threshold(n):
        return MonteCarlo(), "monte_carlo, as a pilot run failed more often than n^(-1 / log log n)"
    if -min_cut > -math.log(n) / 2:
        return TwoStep(), "two_step, as p^lambda > 1 / sqrt(n)"
    return Contraction("paper"), f"recursive contraction, as {VERY_RELIABLE} / n^3 <= p^lambda <= 1 / sqrt(n)"


def num_groups(confidence: float) -> int:
    """The least odd number of means whose median misses with a chance of at most 1 - confidence."""

    def miss(k: int) -> float:
        return sum(
            math.comb(k, i) * GROUP_MISS**i * (1 - GROUP_MISS) ** (k - i) for i in range(k // 2 + 1, k + 1)
        )

    return next(k for k in count(1, 2) if miss(k) <= 1 - confidence)


class FprasRun:
    """A pilot measures the relative variance. Fresh groups, sized by it, then give the median of means."""

    name = "fpras"

    def __init__(self, options: Fpras, problem: Problem, settings: RunSettings) -> None:
        require_all_terminal(problem.network, self.name)
        branch, why = choose_branch(options, problem, settings)
        self.reason = f"fpras took the branch {why}"
        self.run, self.settings = SamplerRun(sampler_of(branch), problem, settings), settings
        self.last: Interval | None = None
        self.groups: list[Any] = []  # the tallies of the finished groups, then of the one being filled
        self.epsilon, self.group_chunks, self.filled = 0.0, 0, 0

    def improve(self, shrink: float) -> Interval | None:
        last = self.last
        if not self.group_chunks and (last is None or not last.trusted or last.rel_width > PILOT_WIDTH):
            self.last = self.run.improve(
                1 if last is None else min(PILOT_WIDTH / min(last.rel_width, 100), 1)
            )
            return self.last and replace(self.last, trusted=False)
        assert last is not None
        if not self.group_chunks and not self._plan(
            last, max(shrink * last.rel_width, self.settings.rtol * (shrink == 1))
        ):
            return None
        chunks = min(self.group_chunks - self.filled, max(int(LONGEST_ROUND / self.run.chunk_seconds), 2))
        drawn = self.run.draw(chunks)
        self.groups.append(self.groups.pop().merge(drawn, np) if self.filled else drawn)
        self.filled = (self.filled + chunks) % self.group_chunks
        self.last = self.run.answer(self.run.tally)
        if self.filled or len(self.groups) < num_groups(self.settings.confidence):
            return replace(self.last, trusted=False)
        self.last, self.groups, self.group_chunks = self._median(self.last), [], 0
        return self.last

    def _plan(self, pilot: Interval, width: float) -> bool:
        """Size the groups for that relative half-width. False if they would take too long."""
        self.epsilon = 0.98 * epsilon_for(width)
        variance = VARIANCE_MARGIN * float(pilot.error / pilot.value.smaller) ** 2 * self.run.chunks
        for_width = self.run.chunks * (pilot.rel_width / self.epsilon) / num_groups(self.settings.confidence)
        self.group_chunks = math.ceil(max(variance / (GROUP_MISS * self.epsilon**2), for_width))
        seconds = num_groups(self.settings.confidence) * self.group_chunks * self.run.chunk_seconds
        return self.settings.max_seconds is not None or seconds <= MOST_EFFORT

    def _median(self, pooled: Interval) -> Interval:
        """The median's interval, joined with the pooled one, which allows for samples that never came up."""
        of_failure = pooled.value.fails <= pooled.value.works
        means = sorted(self.run.answer(tally).value[of_failure] for tally in self.groups)
        median = pooled.within(means[len(means) // 2], self.epsilon, of_failure)
        # Each end is judged by the side that holds its digits.
        side, sign = of_failure, 1 if of_failure else -1
        worst = max(median.worst, pooled.worst, key=lambda chance: sign * chance[side])
        best = min(median.best, pooled.best, key=lambda chance: sign * chance[side])
        return replace(
            median, worst=worst, best=best, error=pooled.error * Decimal("1.25"), trusted=pooled.trusted
        )
