"""The method `frontier`: a certified bracket, by a frontier-based search that keeps the heaviest states.

What the search drops is undecided. The worst case counts all of that as failing, and the best case as
working. Both are sums of products of probabilities, so they bound the truth at any probabilities, whichever
states were kept. A plan chooses its states at one set of probabilities, and is tight near those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np
from jax import Array

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import Outcome, all_of, precise_decimals
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Problem, Wanted
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.beam_runs import Beam, BracketRun
from reljax._methods.diagrams.bracket import bracket_estimate
from reljax._methods.diagrams.diagram import MAX_OPERATIONS, Diagram, DiagramMethod, reduced_onto, run_diagram
from reljax._methods.diagrams.resampled_run import BracketsThenResampling, ResampledRun
from reljax._methods.options import DEFAULT_P_FAIL, Options, require_positive
from reljax._methods.scope import Refusal
from reljax._runs.refine import Refinement
from reljax._runs.rounds import BeamWidth, until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._structure.frontier.masses import FloatMasses, Masses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.pruning import Heaviest
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Block, PartStates, Reduced
from reljax._structure.tape import HALF, Slot, Slots, Tape
from reljax._types import Number

PLAN_STATES = 4096  # that a plan keeps by default, if its tape has room
_OPERATIONS_A_STATE = 8  # that are allowed for at each step, in judging that room
_FEWEST_PLAN_STATES = 2
_NODES_RARER_BY = (
    100  # a plan is not told how often nodes fail, and takes them to be so much better than links
)

_SWEEP_STATES = 1024  # of the plan that the easier points of a sweep try first

_GRADIENT_STATES = 512  # of the first plan for a gradient
_GRADIENT_TRANSITIONS = 1 << 23  # and the most, over all steps, of the last
_FEW_PARTS = 4  # whose slopes are sooner found by solving again than by a larger beam


@dataclass(frozen=True)
class Frontier(Options):
    """The search of `exact` with a bounded number of states. What it drops gives a rigorous bracket.

    Attributes
    ----------
    max_states : int or None
        The states kept at each step. A plan keeps this many, by default up to 4096. `solve` widens the
        beam up to it, by default while a search takes under a minute or so.
    resample : bool or None
        Whether `solve` resamples the light states without bias instead of dropping them, for a
        statistical estimate. None means when it has a key and the bracket stays loose. Plans never do.
    node_failures : bool or None
        Whether a plan can take `p_node_fail`. That spends some of its states unless every node is a
        terminal. None means yes.

    References
    ----------
    Sekine, Imai and Tani, Computing the Tutte polynomial of a graph of moderate size, 1995.
    """

    max_states: int | None = None
    resample: bool | None = None
    node_failures: bool | None = None

    def __post_init__(self) -> None:
        require_positive(self, "max_states")


class FrontierMethod(DiagramMethod):
    name = "frontier"
    options_type = Frontier

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        beam = Beam(subproblem, settings)
        if self.options.resample:
            return ResampledRun(beam, self.options.max_states)
        can_resample = settings.seed is not None and not beam.block.groups
        if self.options.resample is None and can_resample:
            return BracketsThenResampling(beam, self.options.max_states)
        return BracketRun(beam, self.options.max_states)

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """Its answer is a bracket even if the reductions leave no block."""
        return super().start_all(replace(known, kind="certified"), blocks, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        """From plans with a growing beam, until all but a few slopes are precise."""
        affordable = _GRADIENT_TRANSITIONS // max(solution.problem.network.num_edges, 1)
        width = BeamWidth(_GRADIENT_STATES, self.options.max_states or max(affordable, _GRADIENT_STATES))

        def from_one_plan() -> LogGradient:
            method = self.with_options(max_states=width.size)
            return DiagramMethod.gradient(method, solution, wanted, settings)

        slopes = from_one_plan()

        def is_nearly_precise() -> bool:
            is_rough = slopes.shortfalls(solution, settings.rtol) > 1
            return int(is_rough.sum()) <= _FEW_PARTS

        def try_larger_beam() -> bool:
            nonlocal slopes
            if not width.widen():
                return False
            slopes = from_one_plan()
            return True

        until_precise(is_nearly_precise, try_larger_beam, settings)
        return slopes

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> Self | None:
        """A plan is worth making once a search has certified one point, as it may then certify others."""
        if solved is None or solved.method == "factoring":
            return None
        if solved.kind != "certified" or not solved.converged:
            return None
        max_states = self.options.max_states or _SWEEP_STATES
        return self.with_options(max_states=max_states, resample=None).for_problem(problem)

    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        if self.options.resample:
            raise Refusal("a plan of 'frontier' is always certified; to resample, call solve with a key")
        reduced = reduced_onto(tape, network, with_nodes)
        size = self.options.max_states or _default_states(reduced)
        outcomes = []
        roundings = 0
        with precise_decimals():
            guides = _guides(network, with_nodes, edges)
            for guide, block in zip(guides, reduced.blocks, strict=True):
                outcome, own_roundings = _record_block(tape, block, guide, size)
                outcomes.append(outcome)
                roundings += own_roundings

        works, fails, undecided = all_of(outcomes, reduced.factor)
        half = Slot(tape, HALF) * undecided
        middle = (works + half, fails + half)
        worst = (works, fails + undecided)
        best = (works + undecided, fails)
        return [middle, worst, best], roundings

    def evaluate(self, arrays: Diagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        values, logs = run_diagram(arrays.in_form(self.is_wide), p)
        return bracket_estimate(values, logs, arrays.roundings, self.name)


def _default_states(reduced: Reduced) -> int:
    steps = sum(block.network.num_edges + len(block.nodes) + len(block.groups) for block in reduced.blocks)
    fitting = MAX_OPERATIONS // (_OPERATIONS_A_STATE * steps + 1)
    return max(min(PLAN_STATES, fitting), _FEWEST_PLAN_STATES)


def _guides(network: Network, with_nodes: bool, edges: Parts | None) -> list[Block]:
    """The network's blocks in decimals, at the probabilities by which a plan chooses its states.

    Reductions look at structure alone, so these are the twins of the blocks that are recorded.
    """

    def part(p_fail: Decimal) -> PartStates:
        return PartStates(up=1 - p_fail, down=p_fail)

    p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
    links = [part(Decimal(p)) for p in p_fail.tolist()]
    nodes = None
    if with_nodes:
        typical = float(np.median(p_fail)) if len(p_fail) else 0
        nodes = [part(Decimal(typical) / _NODES_RARER_BY)] * network.num_nodes
    groups = [part(Decimal(group.guess)) for group in network.groups]
    return reduce(network, links, nodes, groups).blocks


def _record_block(tape: Tape, block: Block, guide: Block, size: int) -> tuple[Outcome, int]:
    """Search a block of slots, keeping the states that are heaviest in its twin `guide`.

    Returns its outcome in slots, and the count of roundings.
    """
    best = OrderSearch(block.network, block.nodes, joins=False).improve(costs.BEAM_ORDER_SECONDS)
    limits = Limits(transitions=2 * MAX_OPERATIONS - tape.size)
    kinds: list[tuple[Block, Masses]] = [(guide, FloatMasses()), (block, Slots(tape))]
    search = FrontierSearch(kinds, limits, Heaviest(size, keep_weightless=True), counts_roundings=True)
    try:
        _, recorded = search.run(best.order)
    except OverBudget as error:
        raise Refusal(f"this plan of 'frontier' {error}; lower max_states, or use solve") from None
    return recorded, search.roundings
