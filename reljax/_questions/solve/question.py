"""The question of `solve`: how likely are the terminals to be connected?

Reductions turn the network into a known factor and independent blocks, which must all work. Each block gets
a run of its own, and each round goes to the run that adds the most to the width of the product.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reljax._criteria.problem import JudgedProblem
from reljax._engine.question import RuledQuestion
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN, Interval, product
from reljax._estimate.outcome import Outcome
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.scope import RELIABILITY
from reljax._questions.judged.question import JudgedReliability
from reljax._questions.solve import costs
from reljax._questions.solve.evidence import BlockEvidence, BlockTask
from reljax._questions.solve.rules import RULES
from reljax._runs.progress_bar import Headway
from reljax._runs.refine import Refinement, is_within
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Solution
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.deadline import OutOfTime, last_moments, watched
from reljax._structure.heartbeat import now_doing
from reljax._structure.witnesses import witnessed

NO_TIME = "Time ran out before any method had an answer."
_EDGES_ALWAYS_SEARCHED = 30  # a block with no more costs too little to take time from the others
_LEAST_SHARE = 0.03  # of the time for searches, however small a block is
_LOOSE = 0.5  # the relative half-width of a bracket whose value needs a nearer end to stand by


class Reliability(RuledQuestion[Interval, Solution]):
    """`reduce` says whether the reductions may be used."""

    name = RELIABILITY
    rules = RULES

    def __init__(self, problem: Problem, method: Method | None, settings: RunSettings, reduce: bool) -> None:
        super().__init__(method, settings)
        self.problem = problem
        self.reduce = reduce
        self._blocks: list[Subproblem] = []
        self._runs: list[Run] | None = None  # until they have been started

    def reduced(self) -> tuple[Outcome, list[Subproblem]]:
        """Every reduction keeps this one chance: loops, series and parallel links, pendants and blocks."""
        return split(self.problem, self.reduce)

    def evidence(self, piece: BlockTask) -> BlockEvidence:
        return BlockEvidence(piece, self._start_blocks)

    def unknown(self) -> Interval:
        return UNKNOWN

    def answers(self) -> Iterator[Interval]:
        now_doing("reducing the network")
        factor, self._blocks = self.reduced()
        settings = replace(self.settings, known_risk=float(factor.fails))
        known = Interval.exactly(factor)
        try:
            work = self._start_blocks(known, self._blocks, settings)
        except OutOfTime:
            # What the reductions found is still a bound.
            yield product([known, UNKNOWN])
            return
        self._runs = work.runs
        yield work.total
        while work.active and work.improve():
            yield work.total

    def _start_blocks(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        if self.method is not None:
            now_doing(f"running {self.method.name}")
            return self.method.start_all(known, blocks, settings)
        runs: list[Run] = []
        for index, share in enumerate(watched(_search_shares(blocks, settings))):
            task = BlockTask(blocks[index], settings.substream(index), share)
            runs.append(self.follow_rules(self.evidence(task)))
        return Refinement(known, runs, settings.rtol)

    def is_precise(self, answer: Interval) -> bool:
        return self._runs is not None and is_within(answer, self.settings.rtol)

    def headway(self, answer: Interval) -> Headway:
        return Headway.by_width(answer.rel_width, self.settings.rtol)

    def preview(self, answer: Interval) -> Estimate:
        return self._solution(answer, converged=False).estimate

    def result(self, answer: Interval) -> Solution:
        converged = self.is_precise(answer)
        if not converged and answer.kind == "certified" and answer.rel_width > _LOOSE:
            # One cut and one tree give lower bounds on both outcomes, in next to no time.
            with suppress(OutOfTime), last_moments():
                answer = answer.at_least(witnessed(self.problem))
        return self._solution(answer, converged)

    def _solution(self, answer: Interval, converged: bool) -> Solution:
        if self._runs is None:
            return Solution(self.problem, answer.estimate(self._label({"none"}), False, NO_TIME), frozenset())
        names = frozenset(run.name for run in self._runs)
        estimate = answer.estimate(self._label(names), converged, self._reason(self._runs))
        return Solution(self.problem, estimate, names)

    def _label(self, names: set[str] | frozenset[str]) -> str:
        """`Estimate.method`, after runs of those names."""
        if self.method is not None:
            return self.method.label(names)
        # A run that conditions on groups is itself named for several methods.
        methods = {method for name in names for method in name.split("+")}
        return "+".join(sorted(methods)) or "exact"

    def _reason(self, runs: list[Run]) -> str:
        """`Estimate.reason`, which speaks of the largest block."""
        blocks = self._blocks
        if not runs:
            return "The outcome is certain." if blocks else "Reductions alone gave the answer."
        largest = max(blocks, key=lambda block: block.network.num_edges)
        # A named sampler may have taken all the blocks in one run.
        run = runs[blocks.index(largest)] if len(runs) > 1 else runs[0]
        why = run.reason or f"{runs[0].name} was asked for"
        if not self.reduce:
            return f"{why[0].upper()}{why[1:]}."
        size = f"{largest.network.num_nodes:,} nodes and {largest.network.num_edges:,} links"
        left = (
            f"one block of {size}" if len(blocks) == 1 else f"{len(blocks):,} blocks, the largest of {size}"
        )
        return f"Reductions left {left}; {why}."


def reliability_of(
    problem: Problem, method: Method | None, settings: RunSettings, reduce: bool
) -> Reliability | JudgedReliability:
    """The question of `solve`, under whichever criterion the problem has."""
    if isinstance(problem, JudgedProblem):
        return JudgedReliability(problem, method, settings)
    return Reliability(problem, method, settings, reduce)


def _search_shares(blocks: list[Subproblem], settings: RunSettings) -> np.ndarray:
    """(blocks,): each one's share of the time for frontier-based searches.

    With a key, the blocks share that time. Many searches, each cheap, are together slower than sampling.
    """
    shares = np.ones(len(blocks))
    if settings.seed is None:
        return shares
    if len(blocks) > 1:
        sizes = np.array([block.network.num_edges for block in blocks])
        by_size = sizes / max(sizes[sizes > _EDGES_ALWAYS_SEARCHED].sum(), 1)
        in_time = by_size * (settings.max_seconds or math.inf) / 2
        shares = np.minimum(np.clip(2 * by_size, _LEAST_SHARE, 1), in_time)
    return np.minimum(shares, settings.searching / costs.LEAST_BEAM_PATIENCE)
