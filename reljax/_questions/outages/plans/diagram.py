"""Plans of `exact` and `frontier` with a row for each node.

`prepare` records the per-node search on a tape, with two outputs for each node: its value, and a bound on
what pruning left undecided of it. `evaluate` runs that tape. Its last input says what a node is worth if it
is lost and if it is served, so the same tape gives the unreliabilities and the reliabilities. For each node
the smaller of the two is read from the tape, and the larger is its complement. So no small number comes from
a subtraction.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import NODES, ByKind, Parts
from reljax._kernels.loops import put
from reljax._kernels.tape import Outputs, run_rows
from reljax._methods.diagrams.diagram import MAX_OPERATIONS, Diagram, other_roundings, tape_inputs
from reljax._methods.diagrams.exact import Exact
from reljax._methods.diagrams.frontier import PLAN_STATES, Frontier
from reljax._methods.method import Planner
from reljax._methods.options import DEFAULT_P_FAIL
from reljax._methods.scope import Refusal
from reljax._questions.outages.runs.search import exact_budget
from reljax._questions.outages.search.forward_backward import Budget
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.record import ServiceRecorder
from reljax._structure.frontier.search import OverBudget
from reljax._structure.tape import Tape
from reljax._types import AnyArray

# The tape's last input, as (worth if lost, worth if served).
_COUNT_LOST = np.array([1, 0])
_COUNT_SERVED = np.array([0, 1])
_FOUND = 0  # the column of the outputs with the mass that was found. The other has what is undecided.

_NODE_RARITY = 100  # when states are ranked, a node is taken to fail this many times less often than a link
_MOST_TRUSTED_ERROR = 0.5  # the relative error up to which a row counts as converged

# The cost model.
_USES_OF_A_PLAN = 10  # how often it is expected to run, which sets the effort that is spent on its orders
_ROOM_FOR_UNASKED_NODES = 1 / 8  # of a plan's operations, so that failures nobody asked for keep it small
_OPERATIONS_A_STATE = 16  # that a pruned search takes at one step, forward and backward
_STEPS_A_GROUP = 3  # a group brings auxiliary nodes and their links, beside its own leaf


class RowDiagram(NamedTuple):
    """The arrays of a plan."""

    diagram: Diagram
    has_path: AnyArray  # (nodes,) mask of those that are served when everything is up
    is_fed: AnyArray  # (nodes,) mask of those that have a path, and are no source


class _Side(NamedTuple):
    """The reliabilities or the unreliabilities. Each array is (3, nodes): the value, low end and high end."""

    values: Array
    logs: Array

    def complement(self) -> "_Side":
        """The other side, whose low end comes from this one's high end."""
        swap_ends = np.array([0, 2, 1])
        values = 1 - self.values[swap_ends]
        # The inner `where` keeps the derivative finite where the log is infinite.
        logs = jnp.where(self.values < 1, jnp.log1p(-jnp.where(self.values < 1, self.values, 0)), -jnp.inf)
        return _Side(values, logs[swap_ends])


@dataclass(frozen=True)
class ExactRows(Planner):
    """Every node's chance to be served, from a search that keeps all of its states."""

    options: Exact | Frontier
    name = "exact"

    def prepare(self, network: Network, edges: Parts | None) -> RowDiagram:
        """`network` has its sources as its terminals, and its two-way links as they are."""
        # Unless the options say, the plan takes node failures if it can afford them.
        wanted = self.options.node_failures
        attempts = (True, False) if wanted is None else (wanted,)
        for with_nodes in attempts:
            try:
                return self._diagram(network, with_nodes, edges)
            except OverBudget as error:
                problem = error
        advice = "use method 'frontier'" if self.name == "exact" else "lower max_states"
        raise Refusal(f"this plan of {self.name!r} {problem}; {advice}, or call outages")

    def budget(self, orders: BlockOrders, network: Network, with_nodes: bool) -> Budget:
        """What the search of one block may spend."""
        assert self.options.max_states
        # Whoever allows more states than the default also allows as many more operations.
        operations = MAX_OPERATIONS * max(self.options.max_states / Exact.max_states, 1)
        if with_nodes and self.options.node_failures is None:
            operations *= _ROOM_FOR_UNASKED_NODES
        return exact_budget(orders, self.options.max_states, operations)

    def _diagram(self, network: Network, with_nodes: bool, edges: Parts | None) -> RowDiagram:
        num_nodes = network.num_nodes
        fragile = np.full(num_nodes, with_nodes)
        recorder = ServiceRecorder(network, fragile, rows=np.arange(num_nodes), uses=_USES_OF_A_PLAN)
        tape = Tape(recorder.num_inputs)
        recorded = recorder.record(
            tape, _ranking_parts(network, edges), lambda orders: self.budget(orders, network, with_nodes)
        )

        capacity = bucket(num_nodes)
        outputs = padded(np.column_stack([recorded.values, recorded.undecided]), capacity)
        # The reductions are made and then undone, so they are allowed three times the usual roundings.
        roundings = tape.roundings + 3 * other_roundings(network)
        return RowDiagram(
            Diagram.of(tape, outputs, network, roundings, with_nodes),
            has_path=padded(recorder.has_path, capacity),
            is_fed=padded(recorder.has_path & ~network.is_terminal, capacity),
        )

    def check_node_failures(self, arrays: RowDiagram) -> None:
        arrays.diagram.check_node_failures(self.options)

    def evaluate(self, arrays: RowDiagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        diagram = arrays.diagram
        outputs, is_unreliability = self._smaller_outputs(arrays, p)
        smaller, rel_error = self.bracket(outputs, diagram.roundings)
        # Under `jit` a plan cannot refuse the node failures that it left out, so it answers NaN.
        poison = jnp.where((p[NODES] is not None) & diagram.without_nodes, jnp.nan, 1)
        larger = smaller.complement()

        def by_row(if_unreliability: Array, otherwise: Array) -> Array:
            return jnp.where(is_unreliability, if_unreliability, otherwise) * poison.astype(otherwise.dtype)

        reliability = by_row(larger.values, smaller.values)
        unreliability = by_row(smaller.values, larger.values)
        summary = Summary(
            log_reliability=by_row(larger.logs, smaller.logs),
            log_unreliability=by_row(smaller.logs, larger.logs),
            rel_error=rel_error,
            trusted=rel_error < _MOST_TRUSTED_ERROR,
        )
        kind = "exact" if self.name == "exact" else "certified"
        return estimate_of(reliability, unreliability, summary, jnp.zeros_like(rel_error), kind, self.name)

    def _smaller_outputs(self, arrays: RowDiagram, p: ByKind) -> tuple[Outputs, Array]:
        """The tape's outputs for each node's smaller side, and the (nodes,) mask of where that is failure."""
        tape = arrays.diagram.tape.in_form(self.is_wide)
        inputs = jnp.pad(tape_inputs(arrays.diagram, p), ((0, 1), (0, 0)))
        fails = run_rows(tape, arrays.is_fed, put(inputs, tape.num_inputs - 1, _COUNT_LOST))

        # The reliabilities take a second sweep. It is given no operations unless some node that has a path
        # may be lost more often than not.
        may_mostly_fail = fails.value.sum(axis=1) > 0.5
        is_needed = jnp.any(may_mostly_fail & arrays.has_path)
        tape = tape._replace(num_operations=jnp.where(is_needed, tape.num_operations, 0))
        works = run_rows(
            tape, arrays.is_fed & may_mostly_fail, put(inputs, tape.num_inputs - 1, _COUNT_SERVED)
        )

        is_unreliability = ~may_mostly_fail | (fails.value[:, _FOUND] <= works.value[:, _FOUND])
        smaller = fails._replace(
            value=jnp.where(is_unreliability[:, None], fails.value, works.value),
            scaled=jnp.where(is_unreliability[:, None], fails.scaled, works.scaled),
            exponent=jnp.where(is_unreliability[:, None], fails.exponent, works.exponent),
        )
        return smaller, is_unreliability

    def bracket(self, outputs: Outputs, roundings: Array) -> tuple[_Side, Array]:
        """The side that the outputs are of, and its (nodes,) relative error. An exact one has no width."""
        value = outputs.value[:, _FOUND]
        log = _log(outputs.scaled[:, _FOUND], outputs.exponent[:, 0])
        return _Side(jnp.stack([value] * 3), jnp.stack([log] * 3)), jnp.zeros_like(value)


@dataclass(frozen=True)
class FrontierRows(ExactRows):
    """Certified bounds on every node's chance to be served, from a search that drops light states."""

    name = "frontier"

    def budget(self, orders: BlockOrders, network: Network, with_nodes: bool) -> Budget:
        if getattr(self.options, "resample", None):
            raise Refusal("a plan of 'frontier' is always certified, and cannot resample")
        max_states = self.options.max_states or _affordable_states(network, with_nodes)
        # Most joins add one part, whose two states each meet every state of the branch.
        return Budget(pairs=2 * max_states, operations=2 * MAX_OPERATIONS)

    def bracket(self, outputs: Outputs, roundings: Array) -> tuple[_Side, Array]:
        """The value is the mass that was found. The high end adds what is undecided."""
        dtype = outputs.value.dtype
        limits = jnp.finfo(dtype)
        exponent = outputs.exponent[:, 0]

        # Both ends move outward by a bound on the rounding, which docs/methods.md derives. Beside the tape's
        # own roundings it covers the steps here, and those of a log, which grow with the exponent.
        slack = jnp.expm1((roundings.astype(dtype) + 8 + 4 * abs(exponent)) * limits.eps)
        outward = np.array([[0], [-1], [1]], dtype)

        def with_ends(columns: Array) -> Array:
            found = columns[:, _FOUND]
            return jnp.stack([found, found, columns.sum(axis=1)]) * jnp.maximum(1 + outward * slack, 0)

        values = with_ends(outputs.value)
        scaled = with_ends(outputs.scaled)

        # A high end that has underflowed must still lie above the truth, and its log must not lie below it.
        is_positive_high_end = (outward > 0) & (scaled > 0)
        values = jnp.minimum(values + jnp.where(is_positive_high_end, limits.tiny, 0), 1)
        logs = jnp.minimum(_log(scaled, exponent), 0)
        log_of_high_end = jnp.where(values[2] > 2 * limits.tiny, _log(values[2], 0 * exponent), -jnp.inf)
        logs = logs.at[2].max(log_of_high_end)

        value, low, high = lax.stop_gradient(scaled)
        return _Side(values, logs), jnp.where(high > low, (high - low) / 2 / value, 0)


def _ranking_parts(network: Network, edges: Parts | None) -> Parts:
    """The probabilities by which a pruned search ranks its states. The plan is valid at any others too."""
    p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
    p_node_fail = np.median(p_fail) / _NODE_RARITY if len(p_fail) else 0
    p_group_fail = np.array([members.guess for members in network.groups])
    return Parts.of(p_fail, np.full(network.num_nodes, p_node_fail), p_group_fail)


def _affordable_states(network: Network, with_nodes: bool) -> int:
    """The default size of a pruned plan's beam. A large network gets a smaller one, so that its tape fits."""
    steps = network.num_edges + _STEPS_A_GROUP * len(network.groups)
    if with_nodes:
        steps += network.num_nodes
    return max(min(PLAN_STATES, MAX_OPERATIONS // (_OPERATIONS_A_STATE * steps + 1)), 2)


def _log(scaled: Array, exponent: Array) -> Array:
    """The log of scaled * 2^exponent. Where that number is 0, the log's derivative is 0 and not NaN."""
    return jnp.where(scaled > 0, jnp.log(jnp.where(scaled > 0, scaled, 1)) + exponent * math.log(2), -jnp.inf)
