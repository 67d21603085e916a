"""`auto`: one more method, which follows the rules."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._graph.parts import Problem, Wanted
from reljax._kernels.threefry import missing_key
from reljax._methods.auto.evidence import CHEAP_BRACKET, CHEAP_EXACT, Evidence, SolvedEvidence
from reljax._methods.auto.rules import CERTAIN, LEAST_BRACKETS, RULES, Rule, applicable
from reljax._methods.method import Method, PlannedMethod
from reljax._methods.options import Options
from reljax._methods.scope import CONNECTIVITY, OUTAGES, RELIABILITY, Refusal, Scope
from reljax._runs.refine import Refinement
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem

EXACT_FOR_A_SWEEP = 2 * CHEAP_EXACT  # since one plan then serves every point
_KEYLESS_PATIENCE = 6, 25, 60  # modelled seconds, in the turns that certified methods then take
_EDGES_ALWAYS_SEARCHED = 30
_LEAST_SHARE = 0.03  # of the time for searches, however small a block is


@dataclass(frozen=True)
class Auto(Options):
    """It has no options."""


class AutoMethod(Method):
    name = "auto"
    options_type = Auto
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=(CONNECTIVITY,), groups=True)

    def start(self, subproblem: Subproblem, settings: RunSettings, share: float = 1.0) -> Run:
        return AutoRun(Evidence(subproblem, settings, share))

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """Blocks share the time allowed for frontier-based searches, since many are quicker sampled."""
        shares = np.ones(len(blocks))
        if settings.seed is not None and len(blocks) > 1:
            sizes = np.array([block.network.num_edges for block in blocks])
            parts = sizes / max(sizes[sizes > _EDGES_ALWAYS_SEARCHED].sum(), 1)
            shares = np.minimum(
                np.clip(2 * parts, _LEAST_SHARE, 1), parts * (settings.max_seconds or math.inf) / 2
            )
        if settings.seed is not None:
            shares = np.minimum(shares, settings.searching / (LEAST_BRACKETS * CHEAP_BRACKET))
        runs = [self.start(block, settings.substream(i), shares[i]) for i, block in enumerate(blocks)]
        return Refinement(known, runs, settings.rtol)

    def label(self, names: Collection[str]) -> str:
        return "+".join(sorted({name for each in names for name in each.split("+")})) or "exact"

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        """By the first rule that suits the whole graph, unreduced. A wide bracket gives way to a sampler."""
        evidence = SolvedEvidence(solution, settings)
        for rule in applicable(evidence, (rule for rule in RULES if rule.for_gradients)):
            with suppress(Refusal):
                found = rule.method.gradient(solution, wanted, settings)
                if found and (
                    rule.method.is_sampled
                    or not evidence.has_key
                    or settings.seconds_left <= 0
                    or found.is_within_reach(solution, settings.rtol)
                ):
                    return found
        raise missing_key(self.name)  # with one, the last rule never refuses

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> PlannedMethod | None:
        methods, seconds = dict.fromkeys(rule.method for rule in RULES), min(seconds, EXACT_FOR_A_SWEEP)
        return next(filter(None, (method.sweep_plan(problem, solved, seconds) for method in methods)), None)


def _is_better(answer: Interval, best: Interval, goal: float) -> bool:
    """A sampler that never saw the rare outcome does not displace one that did, however low its limit."""
    if answer.kind == "certified" and answer.rel_width > goal:
        return answer.half_width < best.half_width
    is_blind = not answer.value.smaller and best.value.smaller > 0 and best.kind == "statistical"
    return answer.trusted > best.trusted or (answer.half_width < best.half_width and not is_blind)


class AutoRun(Run):
    """The answer is that of the method in the lead, within the certified bounds of all."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.settings, self.rounds = evidence, evidence.settings, self._rounds()
        self.name, self.reason = "none", "time ran out before any method had an answer"
        self.leader: Run | None = None
        self.answers: dict[Run, tuple[Rule, Interval]] = {}  # the latest of each
        self.is_new = True

    def improve(self, shrink: float) -> Interval | None:
        first, self.is_new, self.evidence.shrink = self.is_new, False, shrink
        return (self.evidence.best or UNKNOWN) if next(self.rounds, False) or first else None

    def _rounds(self) -> Iterator[bool]:
        evidence, settings = self.evidence, self.settings
        for rule in applicable(evidence, (r for r in RULES if settings.seconds_left > 0 or r is CERTAIN)):
            run = evidence.started.get(rule.method.name)
            if settings.seconds_left > 0 or (run and (evidence.best is None or rule is CERTAIN)):
                with suppress(Refusal):
                    run = run or rule.method.start(evidence.subproblem, settings)
                    evidence.started[rule.method.name] = run
                    yield from self._follow(rule, run, rule.patience(evidence))
        for seconds in () if evidence.has_key else _KEYLESS_PATIENCE:
            for run, (rule, _) in list(self.answers.items()):
                if settings.seconds_left > 0:
                    yield from self._follow(rule, run, seconds)
        if self.leader and settings.seconds_left > 0:  # those that it gave way to did no better
            rule = self.answers[self.leader][0]
            if settings.max_seconds or rule.method.is_sampled or not evidence.has_key:
                yield from self._follow(rule, self.leader, None)

    def _shrink(self, run: Run) -> float:
        if run not in self.answers:
            return 1.0
        answer = self.answers[run][1]
        return min(self.evidence.goal / (answer.rel_width if answer.value.smaller else 0.5), 1)

    def _follow(self, rule: Rule, run: Run, patience: float | None) -> Iterator[bool]:
        """Improve `run` while it can, or until it would take longer than its patience."""
        if run in self.answers and patience is not None and run.is_too_slow(self._shrink(run), patience):
            return
        while (answer := run.improve(self._shrink(run))) and answer is not UNKNOWN:
            self._take(rule, run, answer)
            yield True
            is_late = self.settings.seconds_left <= 0
            if is_late or (patience is not None and run.is_too_slow(self._shrink(run), patience)):
                return

    def _take(self, rule: Rule, run: Run, answer: Interval) -> None:
        evidence = self.evidence
        if answer.kind == "certified":
            evidence.bounds = replace(answer.clipped(evidence.bounds), trusted=True)
        elif answer.kind == "statistical":
            answer = answer.held_to(evidence.bounds)
        self.answers[run] = rule, answer
        if self.leader is None or _is_better(answer, self.answers[self.leader][1], evidence.goal):
            self.leader = run
        rule, best = self.answers[self.leader]
        self.name = evidence.best_method = self.leader.name
        self.reason = rule.reason
        if best.kind == "certified":
            best = evidence.bounds
        elif best.kind == "statistical":
            best = best.held_to(evidence.bounds)
            # To stop because the bounds have cut an interval short would favour those that miss.
            best = (
                clipped if (clipped := best.clipped(evidence.bounds)).rel_width > 2 * evidence.goal else best
            )
        evidence.best = best
