"""`fpras`: the approximation scheme of Cen, He, Li and Panigrahi, as far as it carries over to real sizes.

Their paper, "Beyond the quadratic time barrier for network unreliability", splits the problem into cases by
how reliable the graph is, and gives each a sampler with a bounded relative variance (section 1.3). A median
of means then turns that into an error bound (Lemma 2.9): Chebyshev's inequality makes each mean likely to be
close, and their median is off only if most of them are.

The paper's thresholds are asymptotic, so constants are chosen for them here. Its bounds on the variance have
no constants either, so a pilot run measures the variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import ClassVar

from reljax._estimate.interval import Interval, epsilon_for
from reljax._estimate.outcome import Outcome
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.options import Options, require_choice
from reljax._methods.rare.contraction import Contraction, ContractionMethod
from reljax._methods.rare.tree_packing import TreePacking, TreePackingMethod
from reljax._methods.rare.tuning import tune
from reljax._methods.rare.two_step import TwoStep, TwoStepMethod
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.sampling.sampler import Sampler
from reljax._methods.scope import ALL_TERMINAL
from reljax._runs.run import Run, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._types import Tally

# The cases. The paper's first is n <= O~(1 / epsilon^2), to hide a bias that these estimators do not have.
_SMALL = 16  # nodes
_VERY_RELIABLE = 4  # times n^-3, as in the paper: the chance that a minimum cut fails
_PILOT_TRIALS = 4096  # of direct simulation, which tell whether the graph fails often

# The median of means.
_PILOT_WIDTH = 0.2  # the pilot that measures the variance runs to this relative half-width
_LOOSEST_PILOT = 100  # a looser or infinite relative half-width counts as this in sizing its next round
_VARIANCE_MARGIN = 1.5  # since the measured variance may be too low
_EPSILON_MARGIN = 0.98  # so that the answer comes out just inside its goal
_MEAN_MISSES = 1 / 8  # by Chebyshev, one mean misses the goal with at most this chance
_MEDIAN_ERROR = Decimal("1.25")  # the standard error of a median over that of a mean, which is sqrt(pi / 2)


@dataclass(frozen=True)
class Fpras(Options):
    """The case split of Cen, He, Li and Panigrahi, with a median of means. For `solve`.

    `Estimate.reason` names its branch. A pilot measures the variance that sizes the means, so neither the
    paper's guarantee nor its bound on the time carries over. The interval is approximate, as any sampler's.

    Attributes
    ----------
    proposal : {"concentrated", "paper"}
        That of `TreePacking`, for the very reliable case.

    References
    ----------
    Cen, He, Li and Panigrahi, SODA 2024, section 1.3.
    """

    proposal: str = "concentrated"
    name: ClassVar[str] = "fpras"

    def __post_init__(self) -> None:
        require_choice(self, "proposal", ("concentrated", "paper"))


class FprasMethod(Method):
    name = Fpras.name
    options_type = Fpras
    scope = ALL_TERMINAL
    is_sampled = True

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return FprasRun(self.options, subproblem.problem, settings)


def _choose_sampler(options: Fpras, problem: Problem, settings: RunSettings) -> tuple[Sampler, str]:
    """The sampler for the problem's case, and the words that say why."""
    n = problem.network.num_nodes
    if n <= _SMALL:
        return ContractionMethod(Contraction("karger")), f"Karger's recursive contraction, as n <= {_SMALL}"

    log_min_cut_fails = -tune(problem.network, problem.edges).min_cut  # the paper's p^lambda
    if log_min_cut_fails < math.log(_VERY_RELIABLE) - 3 * math.log(n):
        why = f"tree_packing, as p^lambda < {_VERY_RELIABLE} / n^3"
        return TreePackingMethod(TreePacking(options.proposal)), why

    # The paper calls a graph unreliable past n^-O(1 / log log n). Here that constant is 1, in base 2.
    direct = MonteCarloMethod(MonteCarlo())
    pilot = SamplerRun(direct, problem, settings.substream(1))
    pilot_tally = pilot.draw(math.ceil(_PILOT_TRIALS / pilot.size))
    if pilot.answer(pilot_tally).value.fails >= n ** (-1 / math.log2(math.log2(n))):
        return direct, "monte_carlo, as a pilot run failed more often than n^(-1 / log log n)"

    if log_min_cut_fails > -math.log(n) / 2:
        return TwoStepMethod(TwoStep()), "two_step, as p^lambda > 1 / sqrt(n)"
    why = f"recursive contraction, as {_VERY_RELIABLE} / n^3 <= p^lambda <= 1 / sqrt(n)"
    return ContractionMethod(Contraction("paper")), why


def num_means(confidence: float) -> int:
    """The least odd number of means whose median misses with a chance of at most 1 - confidence."""
    count = 1
    while _chance_that_most_miss(count) > 1 - confidence:
        count += 2
    return count


def _chance_that_most_miss(count: int) -> float:
    majorities = range(count // 2 + 1, count + 1)
    return sum(math.comb(count, k) * _MEAN_MISSES**k * (1 - _MEAN_MISSES) ** (count - k) for k in majorities)


class FprasRun(SteppedRun):
    """A pilot measures the relative variance. Fresh samples, as many as it calls for, then give the means."""

    name = "fpras"

    def __init__(self, options: Fpras, problem: Problem, settings: RunSettings) -> None:
        sampler, why = _choose_sampler(options, problem, settings)
        self.reason = f"fpras took the branch {why}"
        self.run = SamplerRun(sampler, problem, settings)
        self.settings = settings

    def answers(self) -> Iterator[Interval]:
        count = num_means(self.settings.confidence)
        latest = self.run.improve(1)
        while latest is not None:
            # A pilot's answer is never trusted, so that the driver does not stop before it has a median.
            yield replace(latest, trusted=False)
            while latest.trusted and latest.rel_width <= _PILOT_WIDTH:
                epsilon = _EPSILON_MARGIN * epsilon_for(self._goal(latest))
                chunks = self._chunks_a_mean(latest, epsilon, count)
                if self.run.is_out_of_reach(count * chunks):
                    return
                tallies = []
                for _ in range(count):
                    tally = yield from self.run.draw_in_rounds(chunks)
                    tallies.append(tally)
                latest = self._median(tallies, epsilon)
                yield latest
            latest = self.run.improve(min(_PILOT_WIDTH / min(latest.rel_width, _LOOSEST_PILOT), 1))

    def _goal(self, latest: Interval) -> float:
        """The relative half-width for the next median."""
        if self.shrink == 1:
            # The driver wants only an answer that it can trust, which need be no tighter than was asked for.
            return max(latest.rel_width, self.settings.rtol)
        return self.shrink * latest.rel_width

    def _chunks_a_mean(self, latest: Interval, epsilon: float, count: int) -> int:
        """How many chunks each of `count` means needs, for a relative error of `epsilon`."""
        rel_error = float(latest.error / latest.value.smaller)
        variance_of_a_chunk = _VARIANCE_MARGIN * rel_error**2 * self.run.chunks
        for_chebyshev = variance_of_a_chunk / (_MEAN_MISSES * epsilon**2)
        # The pooled interval must be as tight too, and at best its width falls as one over the samples.
        for_pooled = self.run.chunks * (latest.rel_width / epsilon) / count
        return math.ceil(max(for_chebyshev, for_pooled))

    def _median(self, tallies: list[Tally], epsilon: float) -> Interval:
        """The median's interval, joined with the pooled one, which allows for samples that never came up."""
        pooled = self.run.answer(self.run.tally)
        # Everything is judged by the smaller of the two probabilities, which holds the digits.
        of_failure = pooled.value.fails <= pooled.value.works
        outcomes = [self.run.answer(tally).value for tally in tallies]
        means = sorted(outcome.fails if of_failure else outcome.works for outcome in outcomes)
        median = pooled.within(means[len(means) // 2], epsilon, of_failure)

        def badness(outcome: Outcome) -> Decimal:
            return outcome.fails if of_failure else -outcome.works

        worst = max(median.worst, pooled.worst, key=badness)
        best = min(median.best, pooled.best, key=badness)
        error = pooled.error * _MEDIAN_ERROR
        return replace(median, worst=worst, best=best, error=error, trusted=pooled.trusted)
