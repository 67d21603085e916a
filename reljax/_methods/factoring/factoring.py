"""`factoring`: certified bounds from minimum cuts, and with a key a sampler for what they leave open.

A run grows a `FactoringTree` in rounds, and reports its bounds after each. Where failures are not rare enough
the bounds close ever more slowly, while each round also makes the open branches cheaper to sample. So a run
with a key turns to sampling once the tree has cost as much as the sampling would.

All times here are in the seconds of a cost model, and not of a clock.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._criteria.kinds import MONOTONE
from reljax._estimate.interval import Interval
from reljax._estimate.logs import log_complement
from reljax._estimate.outcome import FAILS, ZERO, precise_decimals
from reljax._graph.parts import NODES, Problem, Wanted
from reljax._kernels.threefry import missing_key
from reljax._methods.factoring.broken_paths import BrokenPaths, seconds_a_trial
from reljax._methods.factoring.costs import SETUP_SECONDS_PER_PART, TYPICAL_NUM_PATHS
from reljax._methods.method import Method
from reljax._methods.options import Options
from reljax._methods.sampling.hit_or_miss import HitOrMissRun
from reljax._methods.scope import OUTAGES, RELIABILITY, Scope
from reljax._runs.refine import Refinement
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT
from reljax._runs.run import Run, Settled, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.cuts.factoring import FactoringTree
from reljax._structure.cuts.factoring_bounds import LogBounds, log_bounds, log_slopes
from reljax._structure.traversal import certain_outcome

# The budgets of a tree, in seconds.
_FIRST_ROUND = 0.01
_BEFORE_SAMPLING = 1.5  # a certified answer is worth that much, and sampling costs a compile
LONGEST_TREE = 60.0  # however large max_seconds is, since a tree takes some 25 MB a second
_LONGEST_PROBATION = 3.0  # before its pace is judged

# The parts that the branches of a sampler fix, in all, each of which takes some 70 bytes to set up. A tree
# turns to sampling once it has half as many, since one more round could take it past them.
_LARGEST_SAMPLER = 1e7

_NEGLIGIBLE = 1e-12  # open branches with this share of the lower bound are not worth another round
_LOOSEST_USEFUL = 0.9  # a relative half-width nearer to 1 says too little of the value to set a goal by
_LEAST_LOG_P = -650  # a sampler's hazards would underflow for a part that is less likely to fail
_LARGEST_LOG = 100  # a ratio past exp of this is hopeless anyway, and is capped so that it cannot overflow


@dataclass(frozen=True)
class Factoring(Options):
    """Factoring on minimum cuts, for rare failures: any terminals, any direction, any width.

    Attributes
    ----------
    sample : bool or None
        Whether to sample the branches that are left open, for a statistical estimate. None means when there
        is a key and the certified bounds stay loose.
    """

    sample: bool | None = None


class _TreeRound(NamedTuple):
    """Where a tree stood at the end of a round."""

    seconds: float  # spent so far
    log_open_share: float  # the open branches' bounds over the leaves' chances; inf before the first leaf


class FactoringRun(SteppedRun):
    """Grows the tree until it has cost what sampling it would, and then samples.

    Attributes
    ----------
    goal : the relative half-width that the driver is after.
    seconds_to_sample : what sampling would take to reach the goal from the tree as it stands.
    """

    name = "factoring"

    def __init__(self, problem: Problem, settings: RunSettings, sample: bool | None) -> None:
        if sample and settings.seed is None:
            raise missing_key("factoring with sample=True")
        self.problem = problem
        self.settings = settings
        self.tree = FactoringTree(problem)
        self.bounds = LogBounds(low=-np.inf, hazard=np.inf, leaves=-np.inf, open=0)
        self.rounds: list[_TreeRound] = []
        self.goal = settings.rtol

        log_p = problem.parts.log_p
        least_log_p = log_p.min(initial=0, where=log_p > -np.inf)
        can_sample = settings.seed is not None and least_log_p > _LEAST_LOG_P
        self.sample = sample if can_sample else False
        self.seconds_to_sample = math.inf
        self._sampler_size = math.inf
        self.sampler: HitOrMissRun | None = None

    @property
    def _has_one_sink(self) -> bool:
        """Then the leaves exclude each other, and so their sum is known without sampling."""
        return len(self.tree.flows.terminals) == 2

    def answers(self) -> Iterator[Interval]:
        least_tree_seconds = 0 if self.sample else _BEFORE_SAMPLING
        while self.grow():
            certified = self.bounds.interval()
            yield certified
            if self.bounds.low > -np.inf and certified.rel_width < _LOOSEST_USEFUL:
                self.goal = self.shrink * certified.rel_width
            self._sampler_size = self._size_to_sample()
            self.seconds_to_sample = self._sampling_cost()
            if self.tree.seconds >= least_tree_seconds and self._is_time_to_sample():
                break
        if self.seconds_to_sample < MOST_EFFORT and self.settings.seconds_left > 0:
            yield from self._sampled_answers()

    def _is_time_to_sample(self) -> bool:
        """Once the tree has cost what sampling would, or if to wait would leave no room or no time for it."""
        if self.tree.seconds >= self.seconds_to_sample:
            return True
        if self.seconds_to_sample >= MOST_EFFORT:
            return False
        seconds_before_trials = self.tree.seconds + SETUP_SECONDS_PER_PART * self._sampler_size
        is_short_of_time = self.settings.seconds_left < 2 * seconds_before_trials
        return is_short_of_time or self._sampler_size > _LARGEST_SAMPLER / 2

    def grow(self) -> bool:
        """Grow the tree for one more round. False if there is nothing to gain, or no more room."""
        if self.rounds and self._is_fully_grown():
            return False
        # A round adds a third to the work, so that the last one overshoots by little.
        tree = self.tree
        tree.grow(tree.seconds + min(max(tree.seconds / 3, _FIRST_ROUND), LONGEST_ROUND))
        bounds = log_bounds(tree)
        self.bounds = bounds
        log_open_share = bounds.open - bounds.leaves if bounds.leaves > -np.inf else math.inf
        self.rounds.append(_TreeRound(tree.seconds, log_open_share))
        return True

    def _is_fully_grown(self) -> bool:
        bounds = self.bounds
        is_closed = bounds.open == -np.inf or bounds.open < bounds.low + math.log(_NEGLIGIBLE)
        return is_closed or self.tree.seconds > LONGEST_TREE

    def _open_to_sample(self) -> tuple[int, Decimal]:
        """How many of the heaviest open branches to sample, and the sum of the bounds of the others."""
        # The lightest open branches, up to a tenth of the goal in all, keep their bounds and are not sampled.
        _, log_bounds_of_open = self.tree.open_bounds()
        log_from_here_on = np.logaddexp.accumulate(np.append(-np.inf, np.sort(log_bounds_of_open)))[::-1]
        count = int(np.argmax(log_from_here_on <= self.bounds.low + math.log(self.goal / 10)))
        return count, Decimal(float(log_from_here_on[count])).exp()

    def _size_to_sample(self) -> float:
        """The parts that the branches of a sampler would fix, in all. Infinite if there can be no sampler."""
        if self.sample is False or self.bounds.low == -np.inf:
            return math.inf
        count, _ = self._open_to_sample()
        leaves = () if self._has_one_sink else self.tree.leaves
        return self.tree.size_of_heaviest(count) + sum(leaf.size for leaf in leaves)

    def _sampling_cost(self) -> float:
        """The seconds that sampling would take to reach the goal, if the lower bound is most of the truth."""
        bounds = self.bounds
        if self._sampler_size > _LARGEST_SAMPLER:
            return math.inf
        z = NormalDist().inv_cdf((1 + self.settings.confidence) / 2)
        trials_per_variance = (z / self.goal) ** 2
        open_share = math.exp(min(bounds.open - bounds.low, _LARGEST_LOG))
        if self._has_one_sink:
            # The first term is what it takes if no trial hits, and the second allows for those that do.
            num_trials = 2 * z * open_share / self.goal + trials_per_variance * min(open_share, 1)
        else:
            # The leaves are sampled too, as they overlap. The relative variance is the odds of a miss.
            overlap_share = math.expm1(min(bounds.leaves - bounds.low, _LARGEST_LOG))
            num_trials = trials_per_variance * (open_share + overlap_share)
        num_paths = len(self.tree.leaves[-1].down) + TYPICAL_NUM_PATHS
        return num_trials * seconds_a_trial(self.problem, num_paths)

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        if self.sampler:
            return self.sampler.is_too_slow(shrink, seconds)
        spent, log_open_share = self.rounds[-1]
        if max(_BEFORE_SAMPLING - spent, 0) + self.seconds_to_sample < seconds:
            return False
        if spent > seconds:
            return True
        # A young tree, or one without a leaf, says nothing yet of its pace.
        probation = min(seconds / 4, _LONGEST_PROBATION, (self.settings.max_seconds or math.inf) / 8)
        if spent < probation or log_open_share == math.inf:
            return False
        # It has the benefit of the doubt: the goal must be out of reach even in twice the time.
        return self._log_open_share_after(2 * seconds) > math.log(self.goal)

    def _log_open_share_after(self, seconds: float) -> float:
        """A forecast, by the power law that the open share has followed over the last half of the work."""
        now = self.rounds[-1]
        early_rounds = [each for each in self.rounds if each.seconds <= now.seconds / 2]
        before = early_rounds[-1] if early_rounds else _TreeRound(now.seconds / 2, math.inf)
        exponent = max(before.log_open_share - now.log_open_share, 0) / math.log(now.seconds / before.seconds)
        return now.log_open_share - exponent * math.log(seconds / now.seconds)

    def _sampled_answers(self) -> Iterator[Interval]:
        bounds = self.bounds
        certified = bounds.interval()

        num_sampled, unsampled = self._open_to_sample()
        sampled = self.tree.open[:num_sampled]
        if self._has_one_sink:
            known = Decimal(bounds.leaves).exp()
        else:
            known = ZERO
            sampled += self.tree.leaves
        if not sampled:
            return
        trials = BrokenPaths(self.problem, self.tree, sampled)
        if trials.log_total == -np.inf:
            return

        self.sampler = HitOrMissRun(
            self.name, trials, self.settings, of_failure=True, known=known, unsampled=unsampled
        )
        while answer := self.sampler.improve(self.shrink):
            yield answer.held_to(certified)


class FactoringMethod(Method):
    """Runs on the host, block by block. It needs no key, and has no plan."""

    name = "factoring"
    options_type = Factoring
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=MONOTONE)

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        if certain_outcome(subproblem.problem) is False:
            return Settled(self.name, Interval.exactly(FAILS))
        return FactoringRun(subproblem.problem, settings, self.options.sample)

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """The answer is called certified even where the reductions leave no block."""
        return super().start_all(replace(known, kind="certified"), blocks, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient | None:
        """From the leaves of one tree on the network as given, since reductions would merge its parts."""
        problem = solution.problem
        with precise_decimals():
            factor, blocks = split(problem, False)
            _, _, log_factor_works, _ = factor.floats()
        if not blocks:
            return None

        run = FactoringRun(blocks[0].problem, settings, sample=False)
        slopes = LogGradient.unknown(problem.parts if wanted[NODES] else problem.edges)
        while settings.seconds_left > 0 and run.grow():
            slopes = _slopes_so_far(run, log_factor_works, solution, wanted)
            shortfall = _shortfall(slopes, solution, settings.rtol, run.tree.seconds)
            if shortfall <= 1:
                break
            # The errors shrink with the open branches, so those must shrink by the shortfall.
            open_share = math.exp(min(run.rounds[-1].log_open_share, _LARGEST_LOG))
            run.goal = open_share / shortfall or 1e-300  # never 0, as its log is taken
            if not settings.max_seconds and run.is_too_slow(1, LONGEST_TREE / 2):
                break
        return slopes


def _slopes_so_far(
    run: FactoringRun, log_factor_works: float, solution: Solution, wanted: Wanted
) -> LogGradient:
    """The slopes of the whole problem, which works if a known factor and the run's problem both do."""
    problem = solution.problem
    unknown = LogGradient.unknown(problem.parts)
    log_values = unknown.log_value
    log_errors = unknown.log_half_width
    tree_values, tree_errors = log_slopes(run.tree, run.bounds)
    log_values[: len(tree_values)] = tree_values + log_factor_works
    log_errors[: len(tree_errors)] = tree_errors + log_factor_works

    if wanted[NODES]:
        # The tree takes terminals not to fail. A terminal's slope is the reliability given that it is up.
        terminals = problem.network.num_edges + problem.network.terminals
        low, high = solution.estimate.log_reliability_interval
        log_width = high + log_complement(low - high, np) if high > low else -np.inf
        log_values[terminals] = solution.estimate.log_reliability - problem.parts.log_q[terminals]
        log_errors[terminals] = log_width - problem.parts.log_q[terminals]

    parts = problem.parts if wanted[NODES] else problem.edges
    return LogGradient(parts, log_values[: len(parts.p)], log_errors[: len(parts.p)])


def _shortfall(slopes: LogGradient, solution: Solution, rtol: float, tree_seconds: float) -> float:
    """How many times too large the worst error is, among the slopes that the tree must make precise.

    The few that fall short the most are excused, since it is quicker to solve again for each of them. They
    are as many as a quarter of the tree's time would pay for.
    """
    worst_first = -np.sort(-slopes.shortfalls(solution, rtol))
    num_excused = int(tree_seconds / solution.seconds_again / 4)
    return worst_first[num_excused] if num_excused < len(worst_first) else 0.0
