"""A certified bracket, by a frontier-based search that keeps the heaviest states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.estimate import NEAR_END, Estimate, Summary, estimate_of
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import all_of, precise_decimals
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Problem, Wanted
from reljax._methods.diagrams.beam_runs import ORDER_SECONDS, Beam, BracketRun, FrontierRun, ResampledRun
from reljax._methods.diagrams.diagram import MAX_OPERATIONS, Diagram, DiagramMethod, reduced_onto, run_diagram
from reljax._methods.options import DEFAULT_P_FAIL, Options, require_positive
from reljax._methods.scope import Refusal
from reljax._runs.refine import Refinement
from reljax._runs.rounds import BeamWidth, until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._structure.frontier.beam import Heaviest
from reljax._structure.frontier.masses import Floats, Masses
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import FrontierSearch, Limits, OverBudget
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Block, PartStates
from reljax._structure.tape import HALF, Slot, Slots, Tape
from reljax._types import Number

PLAN_STATES = 4096
_SWEEP_STATES = 1024  # of the plan that the easier points of a sweep try first
_FEW_PARTS = 4  # whose slopes are sooner found by solving again than by a wider beam
_GRADIENT_STATES = 512  # of the first plan for a gradient
_GRADIENT_TRANSITIONS = 1 << 23  # and the most, over all steps, of the last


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
        statistical estimate. None means when it has a key and the bracket stays wide. Plans never do.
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
        beam, resample = Beam(subproblem, settings), self.options.resample
        run = (
            FrontierRun
            if resample is None and settings.seed is not None and not beam.block.groups
            else BracketRun
        )
        return (ResampledRun if resample else run)(beam, self.options.max_states)

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        return super().start_all(replace(known, kind="certified"), blocks, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        """From plans of a widening beam."""
        fitting = max(_GRADIENT_TRANSITIONS // max(solution.problem.network.num_edges, 1), _GRADIENT_STATES)
        width = BeamWidth(_GRADIENT_STATES, self.options.max_states or fitting)

        def search() -> LogGradient:
            return DiagramMethod.gradient(
                self.with_options(max_states=width.size), solution, wanted, settings
            )

        slopes = search()

        def is_nearly_precise() -> bool:
            return int((slopes.shortfalls(solution, settings.rtol) > 1).sum()) <= _FEW_PARTS

        def widen() -> bool:
            nonlocal slopes
            if widened := width.widen():
                slopes = search()
            return widened

        until_precise(is_nearly_precise, widen, settings)
        return slopes

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> Self | None:
        if (
            solved is None
            or solved.kind != "certified"
            or not solved.converged
            or solved.method == "factoring"
        ):
            return None
        max_states = self.options.max_states or _SWEEP_STATES
        return self.with_options(max_states=max_states, resample=None).for_problem(problem)

    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        if self.options.resample:
            raise Refusal("a plan of 'frontier' is always certified; to resample, call solve with a key")
        reduced = reduced_onto(tape, network, with_nodes)
        steps = sum(
            block.network.num_edges + len(block.nodes) + len(block.groups) for block in reduced.blocks
        )
        size = self.options.max_states or max(min(PLAN_STATES, MAX_OPERATIONS // (8 * steps + 1)), 2)
        p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
        with precise_decimals():
            # Reductions look at structure alone, so these blocks are the twins of the recorded ones.
            links = [PartStates(1 - Decimal(p), Decimal(p)) for p in p_fail.tolist()]
            rare = Decimal(float(np.median(p_fail)) if len(p_fail) else 0) / 100
            nodes = [PartStates(1 - rare, rare)] * network.num_nodes if with_nodes else None
            groups = [PartStates(1 - Decimal(each.guess), Decimal(each.guess)) for each in network.groups]
            guide = reduce(network, links, nodes, groups)
            outcomes, roundings = [], 0
            for guiding, block in zip(guide.blocks, reduced.blocks, strict=True):
                order = OrderSearch(block.network, block.nodes, joins=False).improve(ORDER_SECONDS)
                limits = Limits(transitions=2 * MAX_OPERATIONS - tape.size)
                kinds: list[tuple[Block, Masses]] = [(guiding, Floats()), (block, Slots(tape))]
                search = FrontierSearch(kinds, limits, Heaviest(size, True))
                try:
                    outcomes.append(search.run(order.order)[1])
                except OverBudget as error:
                    raise Refusal(
                        f"this plan of 'frontier' {error}; lower max_states, or use solve"
                    ) from None
                roundings += search.roundings
        works, fails, undecided = all_of(outcomes, reduced.factor)
        half = Slot(tape, HALF) * undecided
        middle, worst = (works + half, fails + half), (works, fails + undecided)
        return [middle, worst, (works + undecided, fails)], roundings

    def evaluate(self, arrays: Diagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        """The bracket is widened for rounding, and its value is chosen as in `Interval.between`."""
        values, logs = (
            jnp.stack([x[0], x[1, np.array([0, 2, 1])]]) for x in run_diagram(arrays.in_form(self.is_wide), p)
        )
        eps, outward = jnp.finfo(values.dtype).eps, np.array([0, -1, 1], values.dtype)
        slack = jnp.expm1(arrays.roundings.astype(values.dtype) * eps)
        fixed = lax.stop_gradient(values)
        # Each end was computed from the smaller of itself and its complement, and errs in that one's terms.
        room = slack * jnp.minimum(fixed, fixed[::-1, np.array([0, 2, 1])]) + eps * fixed
        finite = jnp.isfinite(logs)
        tiny = jnp.where(finite, jnp.finfo(values.dtype).tiny, 0) * (outward > 0)
        values = values + (jnp.clip(fixed + outward * room + tiny, 0, 1) - fixed)
        size = jnp.where(finite, -lax.stop_gradient(logs), 0)
        logs = logs + jnp.minimum(outward * (2 * slack * jnp.minimum(size, 1) + 4 * eps * size), size)
        near, found = jnp.argmin(logs[:, 1]) == np.arange(2), logs[:, 1].min()
        log_decided = jnp.logaddexp(*jnp.where(found > -jnp.inf, logs[:, 1], 0))
        log_cap = found + jnp.maximum(math.log(NEAR_END), -log_decided)
        wide = (log_cap > -jnp.inf) & jnp.any(near & (log_cap < logs[:, 0]))
        cap = jnp.where(wide, jnp.exp(jnp.where(wide, log_cap, 0)), 0)
        values = values.at[:, 0].set(jnp.where(wide, jnp.where(near, cap, 1 - cap), values[:, 0]))
        logs = logs.at[:, 0].set(jnp.where(wide, jnp.where(near, log_cap, jnp.log1p(-cap)), logs[:, 0]))
        small = lax.stop_gradient(jnp.where(logs[0, 0] < logs[1, 0], logs[0], logs[1]))
        half_width = (jnp.exp(small[2] - small[0]) - jnp.exp(small[1] - small[0])) / 2
        rel_error = jnp.where(small[0] > -jnp.inf, half_width, 0)
        summary = Summary(logs[0], logs[1], rel_error, rel_error < 0.5)
        return estimate_of(values[0], values[1], summary, jnp.zeros((), values.dtype), "certified", self.name)
