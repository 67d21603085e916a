"""What `auto` can find out about a block. Each fact costs something, and is found when a rule first asks."""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from reljax._estimate.binomial import TRUSTED_COUNT, Counts
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._kernels.forms import is_wide_here
from reljax._methods.dag.dag_paths import DagPaths, DagPathsMethod
from reljax._methods.diagrams.beam_runs import Beam, BracketRun
from reljax._methods.diagrams.exact import Exact, ExactRun
from reljax._methods.factoring.factoring import LONGEST_TREE
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.rare.tuning import tune
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.sampling.sampler import Sampler
from reljax._methods.sequential.sequential import suits
from reljax._runs.run import Run, Settled
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Solution
from reljax._runs.subproblems import Subproblem
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, STEP_COST
from reljax._structure.traversal import certain_outcome

# In modelled seconds.
CHEAP_EXACT = 0.5
KEYLESS_EXACT = 2.0  # where nothing can be sampled instead
CHEAP_BRACKET = 0.4
CHEAP_SIMULATION = 0.5
CHEAP_FACTORING = 1.5
FLOW_AN_EDGE, FLOWS_A_PAIR = 5e-6, 3e-5  # for each pair of links at a terminal
HUB = 4  # links more than the terminal with the fewest
PILOT = 0.01
USUAL_GOAL = 0.01  # a tighter one costs a sampler more, and so makes a bracket worth more
STRONG = 0.02  # a p_fail past which long paths are too often broken to bound anything
PAST_A_PILOT = 1e-6  # a chance that it would not see
EXACT_STATES = 300_000  # terminals and node failures can make more states than the model counts
DEGREE_PAST_BEAMS = 8  # a beam would have to follow too many failures at once to meet a cut
# An outcome this common is simulated: other samplers cost some 200 trials a sample, at a relative variance
# near 1. Only splitting, which costs more, serves terminal subsets and arcs.
COMMON_IF_SPANNING, COMMON = 0.005, 0.001
VERY_RARE = 0.2  # n exp(-lambda / 2), below which a packing's light cuts are nearly all of the risk


class Evidence:
    """`share` is the block's share of the time allowed for frontier-based searches.

    A fact that takes a run to find leaves that run in `started`, so that its work is not done twice.
    """

    def __init__(self, subproblem: Subproblem, settings: RunSettings, share: float = 1.0) -> None:
        self.subproblem = subproblem
        self.network = subproblem.network
        self.settings = settings
        self.share = share
        self.has_key = settings.seed is not None
        self.is_wide = is_wide_here(settings.mesh)
        self.started: dict[str, Run] = {}  # by method
        self.best: Interval | None = None  # the answer so far
        self.bounds = UNKNOWN  # the best certified ones, of all methods together
        self.best_method = "none"  # the method that gave it
        self.shrink = 1.0  # asked of it

    @property
    def goal(self) -> float:
        """The relative half-width to reach."""
        known = self.best is not None and 0 < self.best.rel_width < 0.9
        return self.shrink * self.best.rel_width if self.best and known else self.settings.rtol

    @property
    def samples_a_variance(self) -> float:
        """The samples that this takes, where one has a relative variance of 1."""
        return (NormalDist().inv_cdf((1 + self.settings.confidence) / 2) / self.goal) ** 2

    @property
    def seconds_of_steps(self) -> float:
        """The fixed cost of a frontier-based search."""
        return STEP_COST * SECONDS_A_TRANSITION * self.network.num_edges

    @cached_property
    def _exact(self) -> ExactRun | None:
        """None if the fixed cost of its steps alone is more than a sampler's."""
        if self.has_key and self.seconds_of_steps >= 2 * CHEAP_BRACKET:
            return None
        self.started["exact"] = run = ExactRun(Exact(EXACT_STATES), self.subproblem, self.settings)
        return run

    def is_narrow(self) -> bool:
        seconds = CHEAP_EXACT * self.share if self.has_key else KEYLESS_EXACT
        return self._exact is not None and self._exact.orders.is_cheap(seconds)

    @cached_property
    def seconds_to_factor(self) -> float:
        """A model of the least that factoring takes: a few flows for each link of each terminal. A hub
        takes only one for each, as its bound is then too small to be worth a split."""
        degrees = self._degrees
        flows = np.where(degrees <= degrees.min() + HUB, degrees, 1)
        return FLOW_AN_EDGE * self.network.num_edges + FLOWS_A_PAIR * float(flows @ degrees)

    @cached_property
    def _degrees(self) -> np.ndarray:
        """(terminals,)"""
        network = self.network
        return np.bincount(network.ends.ravel(), minlength=network.num_nodes)[network.terminals]

    def is_quickly_factored(self) -> bool:
        """In a dense graph, the samplers for all-terminal failures are quicker still."""
        network, is_strong = self.network, np.median(self.subproblem.problem.edges.p) <= STRONG
        is_dense = network.spanning and self._degrees.min() >= DEGREE_PAST_BEAMS
        budget = CHEAP_FACTORING * self.share * max(1, (USUAL_GOAL / self.goal) ** 2)
        return bool(is_strong) and not is_dense and self.seconds_to_factor < min(budget, LONGEST_TREE)

    def suits_factoring(self) -> bool:
        """Where no sampler but splitting is left."""
        if self.seconds_to_factor > LONGEST_TREE or self.network.groups:
            return False
        return (
            not (self.network.spanning or self.mostly_fails())
            if self.has_key
            else self.bounds.best.fails < 0.5
        )

    def suits_a_beam(self) -> bool:
        if not self.has_key or self._exact is None:
            return not self.has_key
        near = self._exact.orders.shape.near
        has_other_way = self.network.spanning or "factoring" in self.started
        if has_other_way and min(len(near[node]) for node in self.network.terminals) >= DEGREE_PAST_BEAMS:
            return False
        run = BracketRun(Beam(self.subproblem, self.settings))
        if is_cheap := run.beam.seconds(run.width.size) < 4 * CHEAP_BRACKET * self.share:
            self.started["frontier"] = run
        return is_cheap

    def is_certain(self) -> bool:
        if (works := certain_outcome(self.subproblem.problem)) is not None:
            self.started["exact"] = Settled("exact", Interval.exactly(WORKS if works else FAILS))
        return works is not None

    def _sampler(self, method: Sampler) -> SamplerRun:
        self.started[method.name] = run = SamplerRun(method, self.subproblem.problem, self.settings)
        return run

    @cached_property
    def log_paths(self) -> float:
        """Of the expected number of intact paths."""
        return float(np.asarray(self._sampler(DagPathsMethod(DagPaths())).arguments[0].log_paths))

    def has_few_paths(self) -> bool:
        return self.log_paths < 0  # Laumanns and Zenklusen's rule

    @cached_property
    def is_very_rare(self) -> bool:
        """The lightest node settles most cases without a cut tree."""
        if not self.network.spanning or self.network.groups:
            return False
        network, edges = self.network, self.subproblem.problem.edges
        least_cut = 2 * math.log(network.num_nodes / VERY_RARE)
        degrees = np.bincount(network.ends.ravel(), np.repeat(-edges.log_p, 2), network.num_nodes)
        return bool(degrees.min() > least_cut) and tune(network, edges).min_cut > least_cut

    @cached_property
    def _pilot(self) -> tuple[Counts, float]:
        """Its counts, and the seconds that one trial takes."""
        run = self._sampler(MonteCarloMethod(MonteCarlo()))
        return run.draw(math.ceil(PILOT / run.chunk_seconds)), run.chunk_seconds / run.size

    def _is_common(self, share: float) -> bool:
        return share > (COMMON_IF_SPANNING if self.network.spanning and not self.network.groups else COMMON)

    def _needs_no_pilot(self) -> bool:
        return self.bounds.worst.fails < PAST_A_PILOT or self.is_very_rare

    def suits_simulation(self) -> bool:
        if self._needs_no_pilot() or min(self._pilot[0]) < TRUSTED_COUNT:
            return False
        counts, seconds = self._pilot
        rarer = min(counts) / sum(counts)
        return self._is_common(rarer) or self.samples_a_variance / rarer * seconds < CHEAP_SIMULATION

    def mostly_fails(self) -> bool:
        return not self._needs_no_pilot() and self._pilot[0].failures > self._pilot[0].successes

    def suits_particles(self) -> bool:
        return self.mostly_fails() and suits(self.network, self.subproblem.problem.edges)

    def suits_resampling(self) -> bool:
        """In place of particles. The run that gave brackets has had its turn."""
        self.started.pop("frontier", None)
        return self.network.spanning and self.mostly_fails()


class SolvedEvidence(Evidence):
    """The same facts about a whole problem, read off its solution, for choosing how to differentiate it."""

    def __init__(self, solution: Solution, settings: RunSettings) -> None:
        super().__init__(Subproblem(solution.problem), settings)
        self.estimate, self.methods = solution.estimate, solution.methods

    def is_narrow(self) -> bool:
        return self.estimate.kind == "exact"

    def suits_a_beam(self) -> bool:
        return self.estimate.kind != "statistical"

    def is_quickly_factored(self) -> bool:
        return "factoring" in self.methods

    def has_few_paths(self) -> bool:
        return "dag_paths" in self.methods

    def suits_simulation(self) -> bool:
        rarer = min(self.estimate.reliability, self.estimate.unreliability)
        return self._is_common(rarer) or (self.estimate.kind == "exact" and not rarer)

    def mostly_fails(self) -> bool:
        return self.estimate.unreliability > 0.5

    def suits_particles(self) -> bool:
        return self.mostly_fails() and "sequential" in self.methods
