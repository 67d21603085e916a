"""The exact reliability, by a frontier-based search that keeps every state."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import WORKS, Outcome, all_of, precise_decimals
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Problem
from reljax._methods.diagrams.beam_runs import Beam, BracketRun
from reljax._methods.diagrams.diagram import MAX_OPERATIONS, Diagram, DiagramMethod, reduced_onto, run_diagram
from reljax._methods.diagrams.threshold_run import ThresholdRun, allowed
from reljax._methods.options import Options, require_positive
from reljax._methods.scope import Refusal
from reljax._runs.run import Run, SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION
from reljax._structure.frontier.masses import Floats, Masses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget
from reljax._structure.frontier.threshold import suits
from reljax._structure.reductions import Block
from reljax._structure.tape import Slots, Tape
from reljax._types import Number

SEARCH_SECONDS = 1.2
_NEGLIGIBLE = 5e-14  # of the answer: half of the most that is dropped
_WORTH_PRUNING, _LONGEST_PRUNED = 0.5, 30.0  # modelled seconds
_MOST_UNDECIDED = 0.1  # by a narrow beam; past it failures are too common for any state to be negligible
_FIRST_FORECAST = 8  # times too long, at most: the time of a pruned search, forecast from a single rough one
_MODEL_ERROR = 30  # the states are seldom this many times fewer than the cost model says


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
    block: Block, masses: Masses, limits: Limits, search: OrderSearch | None = None
) -> Outcome:
    """One block's outcome in the numbers of its links, or a refusal. Out of time, all is undecided."""
    search = search or OrderSearch(block.network, block.nodes)
    order = search.improve(SEARCH_SECONDS, hopeless=1e3 * min(100 * limits.states, limits.transitions))
    try:
        if order.peak > _MODEL_ERROR * max(limits.states, 1e6):
            raise OverBudget(f"would need about {order.peak:.0e} states at one step, over {limits.states:,}")
        if order.cost > _MODEL_ERROR * max(limits.transitions, 1e6) and not block.groups:
            raise OverBudget(f"would need about {order.cost:.0e} transitions, over {limits.transitions:,.0f}")
        return FrontierSearch([(block, masses)], limits).run(order.order)[0]
    except OverBudget as error:
        if time.monotonic() > limits.deadline:
            return Outcome(0, 0, 1)
        raise Refusal(
            f"method 'exact' {error} on a block of {block.network.num_nodes:,} nodes and "
            f"{block.network.num_edges:,} edges; use method 'frontier' for a certified bracket"
        ) from None


class ExactRun(SteppedRun):
    """One search in floats, which builds no diagram and compiles nothing."""

    name = "exact"

    def __init__(self, options: Exact, subproblem: Subproblem, settings: RunSettings) -> None:
        self.block, self.limits = subproblem.block, Limits(options.max_states, deadline=settings.deadline)
        self.orders = OrderSearch(subproblem.network, self.block.nodes)
        self.subproblem, self.settings = subproblem, settings

    def _without_the_negligible(self) -> Outcome | None:
        """Where failures are rare, most states of a wide block cannot reach the digits that are promised."""
        if (
            self.limits.states < Exact.max_states
            or self.orders.is_cheap(_WORTH_PRUNING)
            or not suits(self.block)
        ):
            return None
        beam = BracketRun(Beam(self.subproblem, self.settings))
        beam.improve(1.0)
        goal = allowed(beam.last, _NEGLIGIBLE, self.settings)
        if not goal or beam.last.undecided > _MOST_UNDECIDED:
            return None
        seconds = min(SECONDS_A_TRANSITION * self.orders.best.cost, _LONGEST_PRUNED)
        run = ThresholdRun(self.subproblem, goal, 4 * self.limits.states)
        for searches in itertools.count():
            patience = seconds * (_FIRST_FORECAST if searches == 1 else 1)
            if (searches and run.seconds_to(goal) > patience) or not run.improve(goal):
                break
            works, fails, undecided = run.found
            if undecided <= (goal := allowed(run.found, _NEGLIGIBLE, self.settings)):
                return Outcome(works / (works + fails), fails / (works + fails))
        return None

    def answers(self) -> Iterator[Interval]:
        outcome = self._without_the_negligible()
        if outcome is None:
            outcome = search_exactly(self.block, Floats(), self.limits, self.orders)
        yield UNKNOWN if outcome.undecided else Interval.exactly(WORKS.and_also(outcome))


@dataclass(frozen=True)
class ExactMethod(DiagramMethod):
    uses: int = field(default=100, compare=False)  # of a plan, for how long to search its order
    name = "exact"
    options_type = Exact

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return ExactRun(self.options, subproblem, settings)

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> Self | None:
        if solved is not None or self.scope.lack(problem.network):
            return None
        with precise_decimals():  # at a probability that hides no block
            blocks = split(problem.with_edges(0.5), True)[1] if seconds < math.inf else []
        cheap = all(OrderSearch(block.network).is_cheap(seconds) for block in blocks)
        return replace(self, uses=3).for_problem(problem) if cheap else None

    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        reduced = reduced_onto(tape, network, with_nodes)
        # Node failures that nobody asked for may not make a plan huge.
        optional = with_nodes and self.options.node_failures is None and not network.all_terminal
        room = math.ceil(MAX_OPERATIONS * max(self.options.max_states / Exact.max_states, 1))
        room, outcomes = room // 8 if optional else room, []
        for block in reduced.blocks:
            limits = Limits(self.options.max_states, room - tape.size)
            orders = OrderSearch(block.network, block.nodes, uses=self.uses)
            outcomes.append(search_exactly(block, Slots(tape), limits, orders))
        return [all_of(outcomes, reduced.factor)[:2]], 0

    def evaluate(self, arrays: Diagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        values, logs = (jnp.tile(x, 3) for x in run_diagram(arrays.in_form(self.is_wide), p))
        zero = jnp.zeros((), values.dtype)
        summary = Summary(logs[0], logs[1], zero, jnp.bool_(True))
        return estimate_of(values[0], values[1], summary, zero, "exact", self.name)
