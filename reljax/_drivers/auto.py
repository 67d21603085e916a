"""Choose a method for one subproblem: exact if cheap, then certified if that narrows fast, then a sampler."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np

from reljax._drivers.frontier_runs import Beam, BracketRun, ExactRun
from reljax._drivers.sampling import SamplerRun
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._methods.base import Options, Refusal, is_acyclic_or_undirected
from reljax._methods.dag.dag_paths import DagPaths
from reljax._methods.exact import Exact
from reljax._methods.monte_carlo import MonteCarlo
from reljax._methods.permutation import Permutation
from reljax._methods.rare.contraction import Contraction
from reljax._methods.rare.tree_packing import TreePacking
from reljax._methods.rare.tuning import tune
from reljax._methods.sequential import Sequential, suits
from reljax._methods.splitting import Splitting, sample_nanoseconds
from reljax._methods.table import sampler_of
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, STEP_COST
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.traversal import certain_outcome

# In modelled seconds.
CHEAP_EXACT = 0.5
CHEAP_BRACKET = 0.4
CHEAP_SIMULATION = 0.5
PILOT = 0.01
PACKING_AN_EDGE = 3e-4  # to pack trees and rank their cuts
_EDGES_ALWAYS_SEARCHED = 30
_DEGREE_PAST_BEAMS = 8  # a beam would have to follow too many failures at once to meet a cut
_MOST_NODES_FOR_PACKING = 15_000
_MOST_NODES_FOR_MERGING = 32  # past it, permutation has too large a variance for a tiny reliability


def exact_is_cheap(search: OrderSearch, seconds: float) -> bool:
    order = search.improve(seconds / 4, hopeless=300 * seconds / SECONDS_A_TRANSITION)
    return SECONDS_A_TRANSITION * (order.cost - STEP_COST * len(search.shape.edges)) <= seconds


def budget_shares(subproblems: list[Subproblem], settings: RunSettings) -> list[float]:
    """Each subproblem's share of the time allowed for searches. Many subproblems are quicker sampled."""
    if settings.seed is None or len(subproblems) == 1:
        return [1.0] * len(subproblems)
    sizes = np.array([subproblem.network.num_edges for subproblem in subproblems])
    parts = sizes / max(sizes[sizes > _EDGES_ALWAYS_SEARCHED].sum(), 1)
    return np.minimum(np.clip(2 * parts, 0.03, 1), parts * (settings.max_seconds or math.inf) / 2).tolist()


class AutoRun(Run):
    def __init__(self, subproblem: Subproblem, settings: RunSettings, share: float) -> None:
        self.subproblem, self.settings, self.network, self.share = (
            subproblem,
            settings,
            subproblem.network,
            share,
        )
        self.name, self.reason = "none", "time ran out before any method had an answer"
        self.best: Interval | None = None
        self.leader: Run | None = None  # which gave it
        self.shrink = 1.0  # asked of `best`
        self.steps = self._steps()

    def improve(self, shrink: float) -> Interval | None:
        """Answers from a method that has yet to catch up with an earlier one are held back."""
        first, self.shrink = self.best is None, shrink
        if next(self.steps, None) is None and not first:
            return None
        return self.best or UNKNOWN

    @property
    def wanted(self) -> float:
        """The relative half-width to reach."""
        known = self.best is not None and 0 < self.best.rel_width < 0.9
        return self.shrink * self.best.rel_width if self.best and known else self.settings.rtol

    def _follow(self, run: Run, reason: str, until: Callable[[float], bool] | None = None) -> Iterator[bool]:
        """Improve `run` while it can, and keep its answer whenever that is the best so far."""
        answer: Interval | None = None
        while self.settings.seconds_left > 0 or (self.best is None and answer is None):
            shrink = (
                1.0
                if answer is None
                else min(self.wanted / (answer.rel_width if answer.value.smaller else 0.5), 1)
            )
            if (answer is not None and until and until(shrink)) or not (answer := run.improve(shrink)):
                return
            if answer is UNKNOWN:
                return
            if (
                self.best is None
                or run is self.leader
                or (answer.trusted and not self.best.trusted)
                or answer.half_width < self.best.half_width
            ):
                self.best, self.leader, self.name, self.reason = answer, run, run.name, reason
            yield True

    def _sample(self, options: Options, reason: str, most_seconds: float = math.inf) -> Iterator[bool]:
        """Follow a sampler, unless it refuses or shows that it would take longer than that."""
        if self.settings.seconds_left <= 0:
            return
        try:
            run = SamplerRun(sampler_of(options), self.subproblem.problem, self.settings)
        except Refusal:
            return
        yield from self._follow(run, reason, lambda shrink: run.is_too_slow(shrink, most_seconds))

    def _steps(self) -> Iterator[bool]:
        keyed, m = self.settings.seed is not None, self.network.num_edges
        searchable = is_acyclic_or_undirected(self.network)
        if searchable and (not keyed or 2 * STEP_COST * SECONDS_A_TRANSITION * m < 4 * CHEAP_BRACKET):
            yield from self._searches(keyed)
        if (outcome := certain_outcome(self.subproblem.problem)) is not None:
            self.best = Interval.exactly(WORKS if outcome else FAILS)
            self.name, self.reason = "exact", "its outcome is certain"
            yield True
        elif keyed:
            yield from self._samplers(searchable)
        elif not searchable:
            raise Refusal(
                "the arcs between the terminals hold a cycle, so only sampling applies; pass a key, "
                "such as key=jax.random.key(0)"
            )

    def _searches(self, keyed: bool) -> Iterator[bool]:
        if self.settings.seconds_left <= 0:
            return
        search, budget = OrderSearch(self.network, self.subproblem.block.nodes), CHEAP_BRACKET * self.share
        if exact_is_cheap(search, CHEAP_EXACT * (self.share if keyed else 4)):
            try:
                exact = ExactRun(Exact(300_000), self.subproblem, self.settings, search)
                yield from self._follow(exact, "it is narrow enough for an exact search")
            except Refusal:  # terminals and node failures can make more states than the model counts
                pass
        if keyed and self.network.spanning and min(map(len, search.shape.near)) >= _DEGREE_PAST_BEAMS:
            return
        beam = Beam(self.subproblem, self.settings)
        run = BracketRun(beam)

        def too_slow(shrink: float) -> bool:

            # A sampler's cost grows as 1 / width^2, so a tight goal makes a bracket worth more.
            return keyed and run.is_too_slow(shrink, budget * max(4, (0.01 / self.wanted) ** 2))

        if not keyed or beam.seconds(run.width.size) < 4 * budget:
            yield from self._follow(
                run, "it is too wide for an exact search, so a beam of states brackets it", too_slow
            )

    def _samplers(self, searchable: bool) -> Iterator[bool]:
        if self.settings.seconds_left <= 0:
            return
        if searchable and self.network.directed and len(self.network.terminals) == 2:
            yield from self._paths()
        if self.network.spanning and self._failures_are_very_rare():
            yield from self._rare_failure()
        else:
            yield from self._after_a_pilot()
        if self.settings.seconds_left > 0 and (self.best is None or not self.best.trusted):
            yield from self._follow(
                self._direct,
                "no method made headway, so it is simulated directly",
                partial(self._direct.is_too_slow, seconds=math.inf),
            )
        if self.leader is not None and (self.settings.max_seconds or isinstance(self.leader, SamplerRun)):
            yield from self._follow(self.leader, self.reason)  # those that it gave way to did no better

    def _paths(self) -> Iterator[bool]:
        paths = SamplerRun(sampler_of(DagPaths()), self.subproblem.problem, self.settings)
        context: Any = paths.arguments[0]
        log_paths = float(np.asarray(context.log_paths))

        def slower_than_splitting(shrink: float) -> bool:
            """As where the paths mostly come together, so that their number overstates the reliability."""
            a_sample = 1e-9 * sample_nanoseconds(10 - 2 * log_paths, self.network.num_edges)
            return paths.is_too_slow(shrink, 2 + 10 / self.wanted * a_sample)

        if log_paths < 0:  # Laumanns and Zenklusen's rule
            reason = "it is acyclic and under one intact path is expected, so paths are sampled"
            yield from self._follow(paths, reason, slower_than_splitting)

    @cached_property
    def _direct(self) -> SamplerRun:
        return SamplerRun(sampler_of(MonteCarlo()), self.subproblem.problem, self.settings)

    @property
    def _samples_a_variance(self) -> float:
        """The samples that the goal takes, where one has a relative variance of 1."""
        return (NormalDist().inv_cdf((1 + self.settings.confidence) / 2) / self.wanted) ** 2

    def _after_a_pilot(self) -> Iterator[bool]:
        if self.settings.seconds_left <= 0:
            return
        direct = self._direct
        pilot = direct.draw(math.ceil(PILOT / direct.chunk_seconds))
        if min(pilot) >= 10:
            rarer = min(pilot) / sum(pilot)
            seconds = self._samples_a_variance / rarer / direct.size * direct.chunk_seconds
            # Other samplers cost some 200 trials a sample, at a relative variance near 1.
            if seconds < CHEAP_SIMULATION or rarer > (0.005 if self.network.spanning else 0.001):
                yield from self._follow(
                    direct,
                    "a pilot saw both outcomes often, so it is simulated directly",
                    partial(direct.is_too_slow, seconds=math.inf),
                )
        if pilot.failures > pilot.successes:
            yield from self._tiny_reliability()
        elif self.network.spanning:
            yield from self._rare_failure()
        else:
            yield from self._sample(
                Splitting("failure"), "failures are rare, so trials that fail longest are split"
            )

    def _failures_are_very_rare(self) -> bool:
        """Whether n exp(-lambda / 2) < 0.2. The lightest node settles most cases without a cut tree."""
        network, edges = self.network, self.subproblem.problem.edges
        least_cut = 2 * math.log(network.num_nodes / 0.2)
        degrees = np.bincount(network.ends.ravel(), np.repeat(-edges.log_p, 2), network.num_nodes)
        return bool(degrees.min() > least_cut) and tune(network, edges).min_cut > least_cut

    def _rare_failure(self) -> Iterator[bool]:
        reason = "failures are rare, so it is contracted at random and finished exactly"
        if self.network.num_nodes <= _MOST_NODES_FOR_PACKING and self._failures_are_very_rare():
            # A packing has almost no variance, but for a loose goal contraction ends before one is built.
            if self._samples_a_variance < 20_000:
                yield from self._sample(Contraction(), reason, 0.5 + PACKING_AN_EDGE * self.network.num_edges)
            yield from self._sample(
                TreePacking(), "failures are very rare, so cuts are drawn from a tree packing"
            )
        yield from self._sample(Contraction(), reason)
        yield from self._sample(
            Contraction("paper"), "a light cut hides among many, so it is contracted recursively"
        )

    def _tiny_reliability(self) -> Iterator[bool]:
        if self.network.spanning and suits(self.network, self.subproblem.problem.edges):
            yield from self._sample(
                Sequential(), "the reliability is tiny, so particles are steered to stay connected"
            )
            if self.best is not None and self.name == "sequential" and self.best.rel_width < 1:
                return  # it stopped for want of time, and the others are slower
        if self.network.spanning and self.network.num_nodes <= _MOST_NODES_FOR_MERGING:
            yield from self._sample(
                Permutation(), "the reliability is tiny and the nodes few, so merge orders are drawn"
            )
        yield from self._sample(
            Splitting("success"), "the reliability is tiny, so trials that work longest are split"
        )
