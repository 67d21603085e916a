"""How a table of rules is followed, and that the conditions of `auto` only read their evidence."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from benchmarks.rules import WITNESSES, name_of
from reljax._criteria.kinds import CONNECTIVITY
from reljax._engine.best_interval import BestInterval
from reljax._engine.best_served import BestServed
from reljax._engine.evidence import Evidence
from reljax._engine.rules import Rule, RuleRun, RuleTable, can_take
from reljax._estimate.estimate import Summary
from reljax._estimate.interval import Interval
from reljax._estimate.intervals import Intervals
from reljax._estimate.outcome import WORKS, Outcome, precise_decimals
from reljax._estimate.served import Risks, Served, unknown_per_year
from reljax._methods.method import Method
from reljax._methods.scope import RELIABILITY, Refusal, Scope
from reljax._questions.solve.evidence import BlockEvidence, BlockTask
from reljax._questions.solve.question import Reliability
from reljax._questions.solve.rules import RULES
from reljax._runs.problem import problem_of
from reljax._runs.run import Run
from reljax._runs.settings import settings_of
from reljax._runs.subproblems import Subproblem
from tests.tolerance import approx

KEY = jax.random.key(0)
NETWORK = problem_of(rj.from_edges([(0, 1)]), 0.1, None, None).network


def bracket(low, high):
    low, high = Decimal(low), Decimal(high)
    return Interval.around(Outcome(1 - high, high), Outcome(1 - low, low))


@dataclass(eq=False)
class Scripted(Run):
    """Gives the answers of its script in turn, and forecasts 10 seconds."""

    name: str
    script: list

    def improve(self, shrink):
        return self.script.pop(0) if self.script else None

    def is_too_slow(self, shrink, seconds):
        return seconds < 10


class Toy(Method):
    """Its options are its name and its script. With no script it refuses."""

    name = "toy"
    scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,))

    def start(self, subproblem, settings):
        name, *script = self.options
        if not script:
            raise Refusal("it has no script")
        return Scripted(name, script)


class ToyEvidence(Evidence):
    def start(self, method):
        return method.start(None, self.settings)


def follow(table, max_seconds=None, question=RELIABILITY, criterion=CONNECTIVITY):
    """The run, and the ends of each answer that it gave."""
    evidence = ToyEvidence(NETWORK, settings_of(1e-6, 0.95, max_seconds, None, None), BestInterval(1e-6))
    run = RuleRun(table, evidence, question, criterion)
    return run, [(float(answer.best.fails), float(answer.worst.fails)) for answer in run.answers()]


FIRST = Toy(("first", bracket("0.1", "0.4"), bracket("0.25", "0.26")))
SECOND = Toy(("second", bracket("0.2", "0.45")))


def test_a_method_gives_way_and_later_goes_on_from_where_it_stopped():
    rules = Rule(FIRST, patience=lambda _: 1), Rule(SECOND), Rule(FIRST, reason="its second turn")
    run, ends = follow(RuleTable(rules))
    assert ends == [(0.1, 0.4), (0.2, 0.4), (0.25, 0.26)]
    assert (run.name, run.reason) == ("first", "its second turn")


def test_a_method_that_was_too_slow_gets_no_round_in_a_turn_that_is_as_short():
    short = Rule(FIRST, patience=lambda _: 1)
    assert follow(RuleTable((short, short)))[1] == [(0.1, 0.4)]


def test_a_refusal_is_an_error_only_if_the_method_was_named():
    refusing = Toy(("refusing",))
    assert follow(RuleTable((Rule(refusing), Rule(SECOND))))[1] == [(0.2, 0.45)]
    with pytest.raises(Refusal, match="no script"):
        follow(RuleTable.of_one(refusing))


def test_after_the_deadline_only_a_rule_that_says_so_gets_a_round():
    table = RuleTable((Rule(SECOND), Rule(FIRST, even_if_late=True)))
    assert follow(table, max_seconds=1e-9)[1] == [(0.1, 0.4)]


@pytest.mark.parametrize("other", [{"question": "another"}, {"criterion": "another"}])
def test_a_method_takes_no_question_or_criterion_that_it_does_not_name(other):
    assert follow(RuleTable((Rule(FIRST),)), **other)[1] == []
    assert not Scope().takes(RELIABILITY, CONNECTIVITY)


@pytest.mark.parametrize(("p_fail", "terminals"), [(0.01, None), (0.95, None), (0.3, [0, 1])])
def test_no_condition_depends_on_which_others_were_asked(p_fail, terminals):
    problem = problem_of(rj.from_networkx(nx.complete_graph(20)), p_fail, terminals, None)
    settings = settings_of(0.01, 0.95, None, KEY, None)
    rules = [
        r for r in RULES.rules if can_take(r.method, RELIABILITY, CONNECTIVITY, problem.network, settings)
    ]

    def fresh():
        return BlockEvidence(BlockTask(Subproblem(problem), settings, 1.0), None)

    with precise_decimals():
        alone = [bool(rule.applies(fresh())) for rule in rules]
        shared = fresh()
        backward = [bool(rule.applies(shared)) for rule in reversed(rules)]
        runs = {rule.method: shared.run_of(rule.method) for rule in rules if shared.has_started(rule.method)}
        assert alone == backward[::-1] == [bool(rule.applies(shared)) for rule in rules]
    assert any(alone) and not all(alone) and not shared.tried
    assert all(shared.run_of(method) is run for method, run in runs.items())


def test_a_sampled_row_is_taken_only_if_it_meets_the_certified_bounds():
    """Each row is certified to fail with a chance of 0.1 to 0.2. The samples lie within, above and below."""
    low = np.log(np.full(3, 0.1))
    certified = Intervals.bracket("frontier", None, low, low, 0)
    fails = np.array([0.15, 0.3, 0.05]) + np.array([[0], [-0.001], [0.001]])
    summary = Summary(np.log1p(-fails)[[0, 2, 1]], np.log(fails), 0, True)
    best = certified.best_of(Intervals.sampled("monte_carlo", summary, np.log(np.full(3, 5e-4)), 1000))
    assert best.methods.tolist() == ["monte_carlo", "frontier", "frontier"]
    assert np.exp(best.fails[1:]).T.tolist() == [
        approx([0.149, 0.151]),
        approx([0.1, 0.2]),
        approx([0.1, 0.2]),
    ]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_a_rows_bounds_check_every_sample_in_whatever_order_they_come(order):
    def served(chances):
        return Served(chances, unknown_per_year(1), Risks.nothing(1))

    def sampled(value, half_width):
        fails = value + np.array([[0], [-half_width], [half_width]])
        summary = Summary(np.log1p(-fails)[[0, 2, 1]], np.log(fails), 0, True)
        return served(Intervals.sampled("monte_carlo", summary, np.log([half_width / 2]), 1000))

    low = np.log([0.1])
    answers = [
        served(Intervals.bracket("frontier", None, low, low, 0)),
        sampled(0.15, 0.01),
        sampled(0.3, 0.001),
    ]
    best = BestServed(served(Intervals.unknown(1)), rtol=0.01, atol=0)
    for index in order:
        best.take(Scripted("any", []), answers[index])
    _, low_end, high_end = np.exp(best.answer.chances.fails[:, 0])
    assert 0.099 < low_end < high_end < 0.201


def test_a_network_that_no_method_takes_is_refused_and_not_left_unknown():
    class OneWayOnly(Toy):
        scope = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), undirected=False)

    with pytest.raises(Refusal, match="needs"):
        follow(RuleTable((Rule(OneWayOnly(FIRST.options)),)))


def test_a_sampler_that_saw_no_failure_does_not_displace_one_that_did():
    """Its upper limit is the tighter, but it may have missed the way in which the network fails."""
    saw_some = replace(bracket("0.001", "0.003"), kind="statistical", trusted=False)
    saw_none = replace(bracket("0", "0.0001"), value=WORKS, kind="statistical", trusted=False)
    run, ends = follow(RuleTable((Rule(Toy(("seeing", saw_some))), Rule(Toy(("blind", saw_none))))))
    assert run.name == "seeing" and ends == [(0.001, 0.003)] * 2


def test_each_block_has_random_numbers_of_its_own(monkeypatch):
    """Equal blocks would otherwise make equal errors, which the product's interval takes as independent."""
    seeds = []
    evidence = Reliability.evidence

    def recorded(question, task):
        seeds.append(task.settings.seed.tobytes())
        return evidence(question, task)

    monkeypatch.setattr(Reliability, "evidence", recorded)
    rj.solve(rj.from_networkx(nx.barbell_graph(5, 0)), 0.1, key=KEY)
    assert len(seeds) == len(set(seeds)) == 2


def test_each_rule_of_solve_has_its_row_in_the_manual_and_its_case_in_the_benchmark():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    numbers = re.findall(r"^\| (\d+) \|", manual, re.MULTILINE)
    assert [int(number) for number in numbers] == list(range(1, len(RULES.rules) + 1))
    assert [name_of(rule) for rule in RULES.rules] == list(WITNESSES)
