"""What `auto` can find out about one block of a network, to choose a method for its reliability."""

import math
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple, cast

import numpy as np

from reljax._engine.best_interval import BestInterval
from reljax._engine.evidence import Evidence
from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval
from reljax._methods.diagrams.beam_runs import BracketRun
from reljax._methods.diagrams.exact import ExactRun
from reljax._methods.method import Method
from reljax._methods.rare.tuning import tune
from reljax._methods.sampling.run import SamplerRun
from reljax._questions.solve import costs
from reljax._questions.solve.methods import (
    BEAM,
    CHEAP_EXACT,
    DAG_PATHS,
    MONTE_CARLO,
    SCENARIOS,
    ScenariosMethod,
)
from reljax._runs.conditioning import StartBlocks
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem

# The value of n exp(-lambda / 2), where lambda is the weight of the minimum cut, below which the light cuts
# of a tree packing are nearly all of the risk.
_VERY_RARE = 0.2
_PAST_A_PILOT = 1e-6  # a chance that a pilot would not see


class BlockTask(NamedTuple):
    """One block, as `auto` takes it on."""

    subproblem: Subproblem
    settings: RunSettings  # with the block's own stream of random numbers
    share: float  # its share of the time that is allowed for frontier-based searches


class Pilot(NamedTuple):
    """A short direct simulation."""

    counts: Counts
    seconds_a_trial: float


class BlockEvidence(Evidence[Interval]):
    """Facts about a block. `start_blocks` is how `auto` would start on the blocks of another network."""

    best: BestInterval

    def __init__(self, task: BlockTask, start_blocks: StartBlocks) -> None:
        super().__init__(task.subproblem.network, task.settings, BestInterval(task.settings.rtol))
        self.subproblem = task.subproblem
        self.share = task.share
        self._start_blocks = start_blocks

    def start(self, method: Method) -> Run[Interval]:
        if method is SCENARIOS:
            method = ScenariosMethod(self._start_blocks)
        return method.start(self.subproblem, self.settings)

    @property
    def samples_a_variance(self) -> float:
        """The samples that the goal takes, where one sample has a relative variance of 1."""
        quantile = NormalDist().inv_cdf((1 + self.settings.confidence) / 2)
        return (quantile / self.best.goal) ** 2

    @cached_property
    def terminal_degrees(self) -> np.ndarray:
        """(terminals,): the number of edges at each."""
        degrees = np.bincount(self.network.ends.ravel(), minlength=self.network.num_nodes)
        return degrees[self.network.terminals]

    @cached_property
    def least_neighbours(self) -> int:
        """Of any terminal. Unlike its degree, this counts parallel edges once."""
        neighbours = self.exact_run.orders.shape.near
        return min(len(neighbours[node]) for node in self.network.terminals)

    @cached_property
    def seconds_to_factor(self) -> float:
        return costs.seconds_to_factor(self.network, self.terminal_degrees)

    @property
    def exact_run(self) -> ExactRun:
        """Its search for an edge order says how many states an exact search would have."""
        return cast(ExactRun, self.run_of(CHEAP_EXACT))

    @cached_property
    def seconds_of_first_beam(self) -> float:
        run = cast(BracketRun, self.run_of(BEAM))
        return run.beam.seconds(run.width.size)

    @cached_property
    def log_paths(self) -> float:
        """The log of the expected number of intact paths, in an acyclic block with two terminals."""
        run = cast(SamplerRun, self.run_of(DAG_PATHS))
        return float(np.asarray(run.arguments[0].log_paths))

    @cached_property
    def is_very_rare(self) -> bool:
        """Whether all nodes must be connected, and even the lightest cut hardly ever fails."""
        network = self.network
        if not network.spanning or network.groups:
            return False
        edges = self.subproblem.problem.edges
        least_weight = 2 * math.log(network.num_nodes / _VERY_RARE)
        # The cut around the lightest node settles most cases, and spares the cut tree.
        node_weights = np.bincount(network.ends.ravel(), np.repeat(-edges.log_p, 2), network.num_nodes)
        if node_weights.min() <= least_weight:
            return False
        return tune(network, edges).min_cut > least_weight

    @property
    def is_past_a_pilot(self) -> bool:
        """Whether failures are already known to be too rare for a pilot to see."""
        return self.best.bounds.worst.fails < _PAST_A_PILOT or self.is_very_rare

    @cached_property
    def pilot(self) -> Pilot:
        run = cast(SamplerRun, self.run_of(MONTE_CARLO))
        counts = run.draw(math.ceil(costs.PILOT / run.chunk_seconds))
        return Pilot(counts, run.chunk_seconds / run.size)

    @property
    def mostly_fails(self) -> bool:
        if self.is_past_a_pilot:
            return False
        return bool(self.pilot.counts.failures > self.pilot.counts.successes)
