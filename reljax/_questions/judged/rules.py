"""The rules by which `auto` chooses the methods under a criterion, and how each method starts.

Factoring suits rare failures on networks of any size, as its work goes by the length of a path. Enumeration
suits many rows, any function, and with a key whatever is left. It is hard to tell which will be first, so
they take ever longer turns. A patience here counts all the turns of a method.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reljax._criteria.kinds import MONOTONE, MONOTONE_FUNCTION, PROTECTED
from reljax._criteria.structure import StructureFunction
from reljax._criteria.transport import PooledTransport
from reljax._engine.best_served import BestServed
from reljax._engine.evidence import Evidence
from reljax._engine.rules import Rule, RuleTable, always
from reljax._estimate.intervals import LOW
from reljax._estimate.served import Served
from reljax._methods.diagrams.exact import Exact, ExactMethod
from reljax._methods.enumeration import Enumeration, EnumerationMethod
from reljax._methods.method import Method
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.scope import Refusal
from reljax._methods.states import costs
from reljax._methods.states.enumeration_run import SimulationRun
from reljax._methods.states.path_factoring import CompletePathsRun, PathFactoringRun
from reljax._methods.states.task import RowsTask
from reljax._methods.states.tilting import TiltedRun
from reljax._questions.solve import methods
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings


class _TiltedMethod(MonteCarloMethod):
    """Simulation in which the parts that carry much are made likelier to fail."""

    scope = MonteCarloMethod.scope._replace(criteria=MONOTONE)


TILTED = _TiltedMethod(MonteCarlo())
ENUMERATION = EnumerationMethod(Enumeration())
_SMALL_EXACT = ExactMethod(Exact(max_states=50_000))  # branches a row, which take half a second

_FEW_TERMINALS = 8

# Modelled seconds.
_FIRST_LOOK = 0.2
_SHORT_TURN = 4.0
_MIDDLE_TURN = 12.0
_LONG_TURN = 40.0


class JudgedEvidence(Evidence[Served]):
    """Facts about a task."""

    best: BestServed

    def __init__(self, task: RowsTask, settings: RunSettings, best: BestServed) -> None:
        # The structure function applies the groups, so no method has to take them itself.
        super().__init__(replace(task.structure.network, groups=()), settings, best)
        self.task = task

    def start(self, method: Method) -> Run[Served]:
        given = (self.task, self.settings, self.best)
        if isinstance(method, EnumerationMethod):
            return method.start_rows(*given)
        if isinstance(method, ExactMethod):
            return CompletePathsRun(*given, method.options.max_states)
        if isinstance(method, _TiltedMethod):
            return TiltedRun(*given)
        if method.is_sampled:
            return SimulationRun(*given)
        if method.options.sample:
            raise Refusal("method 'factoring' does not sample under a criterion; use 'enumeration'")
        return PathFactoringRun(*given)


def _has_few_paths(evidence: JudgedEvidence) -> bool:
    return evidence.task.structure.kind == PROTECTED


def _finds_paths_quickly(evidence: JudgedEvidence) -> bool:
    """A user's function gives a path set only by trial, and one for many nodes holds much of the network."""
    structure = evidence.task.structure
    assert isinstance(structure, StructureFunction)
    is_large_tree = structure.connections.is_joint and len(structure.connections) > _FEW_TERMINALS
    return (
        structure.kind != MONOTONE_FUNCTION
        and not is_large_tree
        and not isinstance(structure, PooledTransport)
    )


def _has_common_failures(evidence: JudgedEvidence) -> bool:
    """Whether the bounds so far show that simulation would soon settle every row that has been looked at."""
    chances = evidence.best.answer.chances
    is_seen = evidence.best.short_rows() & (chances.smaller[LOW] > -np.inf)
    if not is_seen.any():
        return False
    run = evidence.run_of(methods.MONTE_CARLO)
    assert isinstance(run, SimulationRun)
    # After n trials, a chance c has a half-width of about 2 sqrt(c / n).
    log_trials = math.log(4) + chances.smaller[LOW, is_seen] - 2 * evidence.best.log_tolerances()[is_seen]
    return bool(log_trials.max() < math.log((_SHORT_TURN - costs.COMPILE) / run.seconds_a_sample))


def _wants_no_risks(evidence: JudgedEvidence) -> bool:
    """The tilted sampler gives none."""
    return evidence.task.weights is None


def rule_for(method: Method, seconds: float, applies: Callable[[JudgedEvidence], bool] = always) -> Rule:
    return Rule(method, applies, patience=lambda evidence: seconds)


RULES = RuleTable(
    (
        rule_for(_SMALL_EXACT, math.inf, _has_few_paths),
        rule_for(methods.FACTORING, _FIRST_LOOK, _finds_paths_quickly),
        rule_for(methods.MONTE_CARLO, 2 * _SHORT_TURN, _has_common_failures),
        rule_for(methods.FACTORING, _SHORT_TURN, _finds_paths_quickly),
        rule_for(ENUMERATION, _SHORT_TURN),
        rule_for(TILTED, _MIDDLE_TURN, _wants_no_risks),
        rule_for(methods.FACTORING, _MIDDLE_TURN),
        rule_for(ENUMERATION, _MIDDLE_TURN),
        rule_for(methods.FACTORING, _LONG_TURN),
        rule_for(ENUMERATION, math.inf),
        # Each tree is limited in size, but there may be very many.
        rule_for(methods.FACTORING, 10 * _LONG_TURN),
    )
)
