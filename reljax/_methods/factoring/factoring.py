"""`factoring`: certified bounds from minimum cuts, and with a key a sampler for what they leave open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from statistics import NormalDist

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.moments import log_complement
from reljax._estimate.outcome import FAILS, precise_decimals
from reljax._graph.parts import NODES, Problem, Wanted
from reljax._kernels.threefry import missing_key
from reljax._methods.factoring.broken_paths import BrokenPaths, seconds_a_trial
from reljax._methods.method import Method
from reljax._methods.options import Options
from reljax._methods.sampling.hit_or_miss import HitOrMissRun
from reljax._methods.scope import CONNECTIVITY, OUTAGES, RELIABILITY, Scope
from reljax._runs.refine import Refinement
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT
from reljax._runs.run import Run, Settled, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.cuts.factoring import FactoringTree
from reljax._structure.cuts.factoring_bounds import LogBounds, log_bounds, log_slopes
from reljax._structure.traversal import certain_outcome

# In modelled seconds.
FIRST_ROUND = 0.01
BEFORE_SAMPLING = 1.5  # a certified answer is worth that much, and sampling costs a compile
LONGEST_TREE = 60.0  # without max_seconds; a tree takes some 30 MB a second
_LARGEST_TREE = 120.0
_LONGEST_TRIAL = 3.0  # before its pace is judged
_SMALLEST = -650  # the log of a chance that a sampler's hazards still hold


@dataclass(frozen=True)
class Factoring(Options):
    """Factoring on minimum cuts, for rare failures: any terminals, any direction, any width.

    Attributes
    ----------
    sample : bool or None
        Whether to sample the branches that are left open, for a statistical estimate. None means when there
        is a key and the certified bounds stay wide.
    """

    sample: bool | None = None


class FactoringRun(SteppedRun):
    """Grows the tree until it has cost what sampling it would, and then samples."""

    name = "factoring"

    def __init__(self, problem: Problem, settings: RunSettings, sample: bool | None) -> None:
        if sample and settings.seed is None:
            raise missing_key("factoring with sample=True")
        self.problem, self.settings, self.tree = problem, settings, FactoringTree(problem)
        log_p = problem.parts.log_p
        can_sample = settings.seed is not None and log_p.min(initial=0, where=log_p > -np.inf) > _SMALLEST
        self.sample = sample if can_sample else False
        self.history: list[tuple[float, float]] = []  # the seconds so far, and the log of the relative width
        self.bounds, self.goal = LogBounds(-np.inf, np.inf, -np.inf, 0), settings.rtol
        self.seconds_to_sample = math.inf
        self.sampler: HitOrMissRun | None = None

    def answers(self) -> Iterator[Interval]:
        tree, least = self.tree, 0 if self.sample else BEFORE_SAMPLING
        while self.grow():
            yield (certified := self.bounds.interval())
            if self.bounds.low > -np.inf and certified.rel_width < 0.9:
                self.goal = self.shrink * certified.rel_width
            self.seconds_to_sample = self._sampling_cost()
            if max(least, self.seconds_to_sample) <= tree.seconds:
                break
        if self.seconds_to_sample < MOST_EFFORT and self.settings.seconds_left > 0:
            yield from self._sampled()

    def grow(self) -> bool:
        """One more round. False if there is nothing to gain, or no more room."""
        tree, longest = self.tree, _LARGEST_TREE if self.settings.max_seconds else LONGEST_TREE
        if self.history and (
            self.bounds.open < self.bounds.low + math.log(1e-12)
            or self.bounds.open == -np.inf
            or tree.seconds > longest
        ):
            return False
        tree.grow(tree.seconds + min(max(tree.seconds / 3, FIRST_ROUND), LONGEST_ROUND))
        self.bounds = log_bounds(tree)
        self.history.append(
            (
                tree.seconds,
                self.bounds.open - self.bounds.leaves if self.bounds.leaves > -np.inf else math.inf,
            )
        )
        return True

    def _sampling_cost(self) -> float:
        """If the leaves are most of the truth. With several sinks they are sampled too, as they overlap."""
        bounds = self.bounds
        if self.sample is False or bounds.low == -np.inf:
            return math.inf
        z = NormalDist().inv_cdf((1 + self.settings.confidence) / 2)
        unknown = math.exp(min(bounds.open - bounds.low, 100))
        if len(self.tree.flows.terminals) > 2:
            trials = (z / self.goal) ** 2 * (unknown + math.expm1(min(bounds.leaves - bounds.low, 100)))
        else:
            trials = 2 * z * unknown / self.goal + (z / self.goal) ** 2 * min(unknown, 1)
        return trials * seconds_a_trial(self.problem, len(self.tree.leaves[-1].down) + 8)

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """By how fast the open branches have lost weight over the last half of the work, or more."""
        if self.sampler:
            return self.sampler.is_too_slow(shrink, seconds)
        spent, log_open = self.history[-1]
        if max(BEFORE_SAMPLING - spent, 0) + self.seconds_to_sample < seconds:
            return False
        trial = min(seconds / 4, _LONGEST_TRIAL, (self.settings.max_seconds or math.inf) / 8)
        if spent > seconds or spent < trial or log_open == math.inf:
            return spent > seconds
        before, log_before = next((x for x in self.history[::-1] if x[0] <= spent / 2), (spent / 2, math.inf))
        decay = max(log_before - log_open, 0) / math.log(spent / before)
        return log_open - decay * math.log(2 * seconds / spent) > math.log(self.goal)

    def _sampled(self) -> Iterator[Interval]:
        """Open branches that hardly matter are not sampled, and keep their bounds."""
        bounds, branches, certified = self.bounds, self.tree.open, self.bounds.interval()
        tails = np.logaddexp.accumulate([-np.inf, *(branch.log_bound for branch in branches[::-1])])[::-1]
        count = int(np.argmax(tails <= bounds.low + math.log(self.goal / 10)))
        is_alone = len(self.tree.flows.terminals) == 2
        chosen = branches[:count] + ([] if is_alone else self.tree.leaves)
        if not chosen or (trials := BrokenPaths(self.problem, self.tree, chosen)).log_total == -np.inf:
            return
        known, rest = (
            Decimal(float(x)).exp() for x in (bounds.leaves if is_alone else -np.inf, tails[count])
        )
        self.sampler = HitOrMissRun(
            self.name, trials, self.settings, of_failure=True, known=known, unsampled=rest
        )
        while answer := self.sampler.improve(self.shrink):
            yield answer.held_to(certified)


class FactoringMethod(Method):
    name = "factoring"
    options_type = Factoring
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=(CONNECTIVITY,))

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        if certain_outcome(subproblem.problem) is False:
            return Settled(self.name, Interval.exactly(FAILS))
        return FactoringRun(subproblem.problem, settings, self.options.sample)

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        return super().start_all(replace(known, kind="certified"), blocks, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient | None:
        """From the leaves of one tree on the network as given."""
        problem = solution.problem
        with precise_decimals():
            factor, blocks = split(problem, False)
            log_factor = factor.floats()[2]
        if not blocks:
            return None
        run = FactoringRun(blocks[0].problem, settings, False)
        parts = problem.parts if wanted[NODES] else problem.edges
        slopes, patience = LogGradient.unknown(parts), LONGEST_TREE / 2
        while settings.seconds_left > 0 and run.grow():
            logs = np.array(LogGradient.unknown(problem.parts)[1:3])
            found = np.array(log_slopes(run.tree, run.bounds))
            logs[:, : found.shape[1]] = found + log_factor
            if wanted[NODES]:
                _put_terminals(logs, solution)
            slopes = LogGradient(parts, *logs[:, : len(parts.p)])
            shortfalls = np.append(-np.sort(-slopes.shortfalls(solution, settings.rtol)), 0)
            # The parts that fall short the most are sooner solved again, one by one.
            worst = shortfalls[min(int(run.tree.seconds / solution.seconds_again / 4), len(shortfalls) - 1)]
            run.goal = math.exp(min(run.history[-1][1], 100)) / max(worst, 1) or 1e-300
            if worst <= 1 or (not settings.max_seconds and run.is_too_slow(1, patience)):
                break
        return slopes


def _put_terminals(logs: np.ndarray, solution: Solution) -> None:
    """A terminal's slope is the reliability given that it is up."""
    problem, estimate = solution.problem, solution.estimate
    parts = problem.network.num_edges + problem.network.terminals
    low, high = estimate.log_reliability_interval
    log_width = high + log_complement(low - high, np) if high > low else -np.inf
    logs[:, parts] = np.array([[estimate.log_reliability], [log_width]]) - problem.parts.log_q[parts]
