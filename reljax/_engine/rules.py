"""Tables of rules, and the run that follows one. This is what `method="auto"` means, for every question.

No method is best on every network, and it is hard to tell beforehand how long one will take. So the methods
take turns, in the order of a table. A rule gives its method a turn if its condition holds, and the turn lasts
until the method forecasts that it would need longer than the rule's *patience*. The answers of all turns are
combined, so nothing is lost when one method gives way to the next.

Forecasts are in the seconds of a model, and never of a clock, so a key gives the same answer on any machine.
Only a time limit brings in the clock.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from reljax._engine.evidence import Evidence
from reljax._graph.network import Network
from reljax._kernels.forms import is_wide_here
from reljax._methods.method import Method
from reljax._methods.scope import Refusal
from reljax._runs.run import Answer, Run
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import GRACE, OutOfTime, check_time, cut_off_after
from reljax._structure.heartbeat import now_doing


def always(evidence: Evidence) -> bool:
    return True


def until_hopeless(evidence: Evidence) -> float:
    """The patience of a method that gives way only once its goal is out of reach."""
    return math.inf


def no_later_rules(run: "RuleRun") -> Iterable["Rule"]:
    return ()


@dataclass(frozen=True)
class Rule:
    """When a method gets a turn, and for how long. Both functions take the question's own kind of evidence.

    Attributes
    ----------
    applies : the condition. It is asked only if the method can take the question and the network.
    reason : why the method was chosen, in words for the user.
    patience : the modelled seconds past which the method gives way. None if it never does.
    even_if_late : whether it gets a round after the deadline too, as what costs next to nothing should.
    """

    method: Method
    applies: Callable[[Any], bool] = always
    reason: str = ""
    patience: Callable[[Any], float | None] = until_hopeless
    even_if_late: bool = False

    def again(self, patience: float | None) -> "Rule":
        """A further turn for a method that has had one."""
        return Rule(self.method, always, self.reason, lambda evidence: patience)


@dataclass(frozen=True)
class RuleTable:
    """The rules of one question, in the order in which they are tried.

    Attributes
    ----------
    later : rules for after the last of `rules`, which depend on how the turns went.
    is_named : whether the user named the method. Its refusal is then an error, and no cue for the next rule.
    """

    rules: tuple[Rule, ...]
    later: Callable[["RuleRun"], Iterable[Rule]] = no_later_rules
    is_named: bool = False

    @classmethod
    def of_one(cls, method: Method) -> "RuleTable":
        """The table for a method that the user named."""
        return cls((Rule(method, even_if_late=True),), is_named=True)


def can_take(method: Method, question: str, criterion: str, network: Network, settings: RunSettings) -> bool:
    """Whether `auto` may choose that method at all."""
    if not method.scope.takes(question, criterion) or method.scope.lack(network):
        return False
    if method.is_sampled and settings.seed is None:
        return False
    return not (method.stays_scalar and is_wide_here(settings.mesh))


class RuleRun(Run[Answer]):
    """The methods of a table, taking their turns on one piece of a question."""

    def __init__(self, table: RuleTable, evidence: Evidence[Answer], question: str, criterion: str) -> None:
        self.table = table
        self.evidence = evidence
        self.question = question
        self.criterion = criterion
        self.name = "none"
        self.reason = "time ran out before any method had an answer"
        self.rule_of: dict[Run[Answer], Rule] = {}  # the rule under which each run last answered
        self._dropped: set[Method] = set()  # whose runs were stopped inside a round, and so cannot go on
        self._answers = self.answers()
        self._has_answered = False

    def improve(self, shrink: float) -> Answer | None:
        best = self.evidence.best
        best.shrink = shrink
        # The first call must give an answer, even if no method has one.
        fallback = None if self._has_answered else best.unknown
        self._has_answered = True
        return next(self._answers, fallback)

    def answers(self) -> Iterator[Answer]:
        """The best answer so far, after each round of each turn."""
        self._require_a_method()
        for rule in self._rules():
            if not self._has_turn(rule):
                continue
            try:
                yield from self._turn(rule)
            except Refusal:
                if self.table.is_named:
                    raise

    def _require_a_method(self) -> None:
        """If no method of the table takes the network, then neither time nor a key would help."""
        network = self.evidence.network
        if all(rule.method.scope.lack(network) for rule in self.table.rules):
            self.table.rules[0].method.require(network)

    def _rules(self) -> Iterator[Rule]:
        yield from self.table.rules
        yield from self.table.later(self)

    def _is_late(self) -> bool:
        return self.evidence.settings.seconds_left <= 0

    def _has_turn(self, rule: Rule) -> bool:
        evidence = self.evidence
        if self.table.is_named:
            rule.method.require(evidence.network)
            return True
        if rule.method in self._dropped:
            return False
        if self._is_late() and not rule.even_if_late:
            return False
        if not can_take(rule.method, self.question, self.criterion, evidence.network, evidence.settings):
            return False
        now_doing("choosing a method")
        if not rule.applies(evidence):
            return False
        if rule.even_if_late or not self._is_late():
            return True
        # The condition itself took the last of the time. If it left a run ready, one round beats no answer.
        return evidence.has_started(rule.method) and not evidence.best.latest

    def _turn(self, rule: Rule) -> Iterator[Answer]:
        evidence = self.evidence
        best = evidence.best
        now_doing(f"running {rule.method.name}")
        run = evidence.run_of(rule.method)
        evidence.tried.add(rule.method)
        patience = rule.patience(evidence)
        run.begin_turn(patience)
        while not self._gives_way(run, patience):
            # Another block may have had a round in between.
            now_doing(f"running {rule.method.name}")
            answer = self._round(rule, run, patience)
            if answer is None or answer is best.unknown:
                return
            self._take(rule, run, answer)
            yield best.answer
            if self._is_late():
                return

    def _round(self, rule: Rule, run: Run[Answer], patience: float | None) -> Answer | None:
        """One round of a turn. A search that is cut off leaves nothing, so it may not take all of the time.

        If it has a limited patience and a sampler could take its place, it is dropped for good half way.
        """
        evidence = self.evidence
        shrink = evidence.best.shrink_for(run)
        may_give_way = patience is not None and patience < math.inf
        if rule.method.is_sampled or not (may_give_way and evidence.has_key):
            return run.improve(shrink)
        half_way = time.monotonic() + max(evidence.settings.seconds_left / 2, GRACE)
        try:
            with cut_off_after(half_way - GRACE):
                return run.improve(shrink)
        except OutOfTime:
            check_time()  # it may have been the cutoff of the whole question
            self._dropped.add(rule.method)
            return None

    def _gives_way(self, run: Run[Answer], patience: float | None) -> bool:
        best = self.evidence.best
        # A run cannot forecast its time until it has had a round.
        if patience is None or run not in best.latest:
            return False
        return run.is_too_slow(best.shrink_for(run), patience)

    def _take(self, rule: Rule, run: Run[Answer], answer: Answer) -> None:
        best = self.evidence.best
        best.take(run, answer)
        self.rule_of[run] = rule
        if best.leader is not None:
            self.name = best.leader.name
            self.reason = self.rule_of[best.leader].reason
