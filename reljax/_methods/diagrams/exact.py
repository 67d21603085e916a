"""The method `exact`: a frontier-based search that keeps every state (Sekine, Imai and Tani, 1995).

It promises twelve digits of both the reliability and the unreliability. Where failures are rare, most states
of a large frontier are too light to reach those digits. So before a long search, `solve` tries one with a
threshold, and takes its answer if what that dropped is certified to be negligible.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Self

from jax import Array

from reljax._criteria.kinds import MONOTONE
from reljax._estimate.estimate import Estimate, exact_estimate
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import WORKS, Outcome, all_of, precise_decimals
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Problem
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.beam_runs import Beam, BracketRun
from reljax._methods.diagrams.diagram import MAX_OPERATIONS, Diagram, DiagramMethod, reduced_onto, run_diagram
from reljax._methods.diagrams.threshold_run import ThresholdRun, allowed_undecided
from reljax._methods.options import Options, require_positive
from reljax._methods.scope import Refusal
from reljax._runs.run import Run, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, TRANSITIONS_A_STATE, Candidate
from reljax._structure.frontier.masses import FloatMasses, Masses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget
from reljax._structure.frontier.threshold import suits_a_threshold
from reljax._structure.reductions import Block
from reljax._structure.tape import Slots, Tape
from reljax._types import Number

# Refusing a search before it starts.
_MODEL_ERROR = 30  # the states are seldom this many times fewer than the cost model says
_ALWAYS_TRIED = 1e6  # states or transitions. A lower limit is left to the search, which soon meets it
_HOPELESS_EXCESS = 1e3  # times the limit, past which no better order is likely to save a search
_HEAVY_STEPS = 100  # a search's transitions are taken to be at most this many times its most states

# Dropping what is negligible.
_NEGLIGIBLE = 5e-14  # the relative half-width of a bracket that counts as exact
_MOST_UNDECIDED = 0.1  # by a small beam; past it, failures are too common for any state to be negligible
_FIRST_FORECAST = 8  # times too long, at most: the time of a pruned search, forecast from a single rough one

# Plans.
_OPTIONAL_NODES_DIVISOR = 8  # of the room, for node failures that nobody asked for
_USES_IN_A_SWEEP = 3  # a sweep's plan is run a few times and thrown away, so its order is worth little effort


@dataclass(frozen=True)
class Exact(Options):
    """Reductions, then frontier-based search: any terminals, directed or not.

    Attributes
    ----------
    max_states : int
        The most states at one step, at about 200 bytes each. Past it the method refuses.
    node_failures : bool or None
        Whether a plan can take `p_node_fail`, which makes it larger unless every node is a terminal.
        None means yes, if that fits the budget. `solve` decides by itself.

    References
    ----------
    Sekine, Imai and Tani, Computing the Tutte polynomial of a graph of moderate size, 1995.
    """

    max_states: int = 4_000_000
    node_failures: bool | None = None

    def __post_init__(self) -> None:
        require_positive(self, "max_states")


def search_exactly(
    block: Block, masses: Masses, limits: Limits, orders: OrderSearch | None = None
) -> Outcome:
    """One block's outcome, in the kind of number of its links and of `masses`.

    Raises a `Refusal` if it would pass the limits on its size. If time runs out, all is undecided.
    """
    if orders is None:
        orders = OrderSearch(block.network, block.nodes)
    most_transitions = min(_HEAVY_STEPS * limits.states, limits.transitions)
    best = orders.improve(costs.EXACT_ORDER_SECONDS, hopeless=_HOPELESS_EXCESS * most_transitions)
    try:
        _require_hope(best, block, limits)
        (outcome,) = FrontierSearch([(block, masses)], limits).run(best.order)
    except OverBudget as error:
        if time.monotonic() > limits.deadline:
            return Outcome(0, 0, 1)
        raise Refusal(
            f"method 'exact' {error} on a block of {block.network.num_nodes:,} nodes and "
            f"{block.network.num_edges:,} edges; use method 'frontier' for a certified bracket"
        ) from None
    return outcome


def _require_hope(best: Candidate, block: Block, limits: Limits) -> None:
    """Raise `OverBudget` at once if the model puts a search along the best order far past its limits."""
    if best.peak > _MODEL_ERROR * max(limits.states, _ALWAYS_TRIED):
        raise OverBudget(f"would need about {best.peak:.0e} states at one step, over {limits.states:,}")
    # What groups add to the cost is only an upper bound, which is no ground to refuse.
    if best.cost > _MODEL_ERROR * max(limits.transitions, _ALWAYS_TRIED) and not block.groups:
        raise OverBudget(f"would need about {best.cost:.0e} transitions, over {limits.transitions:,.0f}")


class ExactRun(SteppedRun):
    """One block's exact answer in floats. It builds no diagram and compiles nothing."""

    name = "exact"

    def __init__(self, options: Exact, subproblem: Subproblem, settings: RunSettings) -> None:
        self.subproblem = subproblem
        self.settings = settings
        self.block = subproblem.block
        self.limits = Limits(options.max_states, deadline=settings.deadline)
        self.orders = OrderSearch(subproblem.network, self.block.nodes)

    def answers(self) -> Iterator[Interval]:
        outcome = self._without_the_negligible() if self._is_worth_pruning() else None
        if outcome is None:
            outcome = search_exactly(self.block, FloatMasses(), self.limits, self.orders)
        yield UNKNOWN if outcome.undecided else Interval.exactly(WORKS.and_also(outcome))

    def _is_worth_pruning(self) -> bool:
        """A lowered limit on the states asks for a quick answer or a quick refusal, and gets no detour."""
        if self.limits.states < Exact.max_states or self.orders.is_cheap(costs.WORTH_PRUNING_SECONDS):
            return False
        return suits_a_threshold(self.block)

    def _without_the_negligible(self) -> Outcome | None:
        """The outcome from searches with a threshold, or None if those would not get there soon."""
        # One small beam shows the size of the answer, and so how much may be dropped.
        pilot = BracketRun(Beam(self.subproblem, self.settings))
        pilot.improve(1.0)
        goal = self._negligible(pilot.last)
        if not goal or pilot.last.undecided > _MOST_UNDECIDED:
            return None

        seconds = min(SECONDS_A_TRANSITION * self.orders.best.cost, costs.LONGEST_PRUNED_SECONDS)
        patience = _FIRST_FORECAST * seconds
        run = ThresholdRun(self.subproblem, goal, TRANSITIONS_A_STATE * self.limits.states)
        while run.improve(goal) is not None:
            works, fails, undecided = run.found
            goal = self._negligible(run.found)
            if undecided <= goal:
                return Outcome(works / (works + fails), fails / (works + fails))
            if run.seconds_to(goal) > patience:
                break
            patience = seconds
        return None

    def _negligible(self, found: Outcome) -> Decimal:
        return allowed_undecided(found, _NEGLIGIBLE, self.settings)


@dataclass(frozen=True)
class ExactMethod(DiagramMethod):
    """`uses` is how often a plan is expected to be run, which sets how long its order is searched for."""

    uses: int = field(default=100, compare=False)
    name = "exact"
    options_type = Exact
    scope = DiagramMethod.scope._replace(criteria=MONOTONE)

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return ExactRun(self.options, subproblem, settings)

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> Self | None:
        """One plan serves every point, so it is offered before the first, if each block is cheap."""
        if solved is not None or self.scope.lack(problem.network):
            return None
        if seconds < math.inf:
            with precise_decimals():
                _, blocks = split(problem.with_edges(0.5), True)  # at a probability that hides no block
            if not all(OrderSearch(block.network).is_cheap(seconds) for block in blocks):
                return None
        return replace(self, uses=_USES_IN_A_SWEEP).for_problem(problem)

    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        reduced = reduced_onto(tape, network, with_nodes)
        # A caller who allows more states than the default gets a longer tape in proportion.
        room = math.ceil(MAX_OPERATIONS * max(self.options.max_states / Exact.max_states, 1))
        if with_nodes and self.options.node_failures is None and not network.all_terminal:
            room //= _OPTIONAL_NODES_DIVISOR

        outcomes = []
        for block in reduced.blocks:
            limits = Limits(states=self.options.max_states, transitions=room - tape.size)
            orders = OrderSearch(block.network, block.nodes, uses=self.uses)
            outcomes.append(search_exactly(block, Slots(tape), limits, orders))
        whole = all_of(outcomes, reduced.factor)
        return [(whole.works, whole.fails)], 0

    def evaluate(self, arrays: Diagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        values, logs = run_diagram(arrays.in_form(self.is_wide), p)
        return exact_estimate(values, logs, self.name)
