"""Plans of `exact` and `frontier` with a row for each node."""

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
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.passes import Budget
from reljax._questions.outages.search.record import ServiceRecorder
from reljax._structure.frontier.search import OverBudget
from reljax._structure.tape import Tape
from reljax._types import AnyArray


class RowDiagram(NamedTuple):
    """A tape whose outputs are each node's value and what is undecided of it. The masks are by node."""

    diagram: Diagram
    has_path: AnyArray
    is_fed: AnyArray  # it has a path, and is no source


@dataclass(frozen=True)
class ExactRows(Planner):
    options: Exact | Frontier
    name = "exact"

    def prepare(self, network: Network, edges: Parts | None) -> RowDiagram:
        """`network` has its sources as its terminals, and its two-way links as they are."""
        wanted = self.options.node_failures
        for with_nodes in (True, False) if wanted is None else (wanted,):
            try:
                return self._diagram(network, with_nodes, edges)
            except OverBudget as error:
                problem = error
        advice = "use method 'frontier'" if self.name == "exact" else "lower max_states"
        raise Refusal(f"this plan of {self.name!r} {problem}; {advice}, or call outages")

    def budget(self, orders: BlockOrders, network: Network, with_nodes: bool) -> Budget:
        """Node failures that nobody asked for may not make a plan huge."""
        assert self.options.max_states
        room = MAX_OPERATIONS * max(self.options.max_states / Exact.max_states, 1)
        is_optional = with_nodes and self.options.node_failures is None
        return exact_budget(orders, self.options.max_states, room / 8 if is_optional else room)

    def _diagram(self, network: Network, with_nodes: bool, edges: Parts | None) -> RowDiagram:
        n = network.num_nodes
        p_fail = np.full(network.num_edges, DEFAULT_P_FAIL) if edges is None else edges.p
        guide = Parts.of(
            p_fail,
            np.full(n, np.median(p_fail) / 100 if len(p_fail) else 0),
            np.array([each.guess for each in network.groups]),
        )
        recorder = ServiceRecorder(network, np.full(n, with_nodes), np.arange(n), uses=10)
        tape = Tape(recorder.num_inputs)
        recorded = recorder.record(tape, guide, lambda orders: self.budget(orders, network, with_nodes))
        outputs = padded(np.column_stack(recorded), bucket(n))
        roundings = tape.roundings + 3 * other_roundings(network)
        masks = (padded(x, bucket(n)) for x in (recorder.has_path, recorder.has_path & ~network.is_terminal))
        return RowDiagram(Diagram.of(tape, outputs, network, roundings, with_nodes), *masks)

    def check_node_failures(self, arrays: RowDiagram) -> None:
        arrays.diagram.check_node_failures(self.options)

    def evaluate(self, arrays: RowDiagram, p: ByKind, seed: Array | None, request: None) -> Estimate:
        """The chances to be served take a second sweep, which is skipped unless some are small."""
        diagram, tape = arrays.diagram, arrays.diagram.tape.in_form(self.is_wide)
        inputs = jnp.pad(tape_inputs(diagram, p), ((0, 1), (0, 0)))
        fails = run_rows(tape, arrays.is_fed, put(inputs, tape.num_inputs - 1, np.array([1, 0])))
        is_common = fails.value.sum(axis=1) > 0.5
        tape = tape._replace(num_operations=tape.num_operations * jnp.any(is_common & arrays.has_path))
        works = run_rows(tape, arrays.is_fed & is_common, put(inputs, tape.num_inputs - 1, np.array([0, 1])))
        is_failure = ~is_common | (fails.value[:, 0] <= works.value[:, 0])
        value, scaled, exponent = (
            jnp.where(is_failure[:, None], *pair) for pair in zip(fails[:3], works[:3], strict=True)
        )
        small, log_small, rel_error = self.ends(
            Outputs(value, scaled, exponent, fails.is_plain), diagram.roundings
        )
        swapped = np.array([0, 2, 1])
        poison = jnp.where((p[NODES] is not None) & diagram.without_nodes, jnp.nan, 1)
        large = 1 - small[swapped]
        log_large = jnp.where(small < 1, jnp.log1p(-jnp.where(small < 1, small, 0)), -jnp.inf)[swapped]
        r, u, log_r, log_u = (
            jnp.where(is_failure, a, b) * poison.astype(a.dtype)
            for a, b in ((large, small), (small, large), (log_large, log_small), (log_small, log_large))
        )
        kind = "exact" if self.name == "exact" else "certified"
        summary = Summary(log_r, log_u, rel_error, rel_error < 0.5)
        return estimate_of(r, u, summary, jnp.zeros_like(rel_error), kind, self.name)

    def ends(self, small: Outputs, roundings: Array) -> tuple[Array, Array, Array]:
        """(3, nodes) values and logs of the smaller side, with its two ends; and its relative error."""
        value, log = small.value[:, 0], _log(small.scaled[:, 0], small.exponent[:, 0])
        return jnp.stack([value] * 3), jnp.stack([log] * 3), jnp.zeros_like(value)


@dataclass(frozen=True)
class FrontierRows(ExactRows):
    name = "frontier"

    def budget(self, orders: BlockOrders, network: Network, with_nodes: bool) -> Budget:
        if getattr(self.options, "resample", None):
            raise Refusal("a plan of 'frontier' is always certified, and cannot resample")
        steps = network.num_edges + with_nodes * network.num_nodes + 3 * len(network.groups)
        size = self.options.max_states or max(min(PLAN_STATES, MAX_OPERATIONS // (16 * steps + 1)), 2)
        return Budget(2 * size, 0, False, 2 * MAX_OPERATIONS)

    def ends(self, small: Outputs, roundings: Array) -> tuple[Array, Array, Array]:
        """The value is the mass that was found, and the ends are widened for rounding."""
        dtype, exponent = small.value.dtype, small.exponent[:, 0]
        info, outward = jnp.finfo(dtype), np.array([[0], [-1], [1]], dtype)
        slack = jnp.expm1((roundings.astype(dtype) + 8 + 4 * abs(exponent)) * info.eps)
        values, scaled = (
            jnp.stack([x[:, 0], x[:, 0], x.sum(axis=1)]) * jnp.maximum(1 + outward * slack, 0)
            for x in small[:2]
        )
        values = jnp.minimum(values + jnp.where((outward > 0) & (scaled > 0), info.tiny, 0), 1)
        logs = jnp.minimum(_log(scaled, exponent), 0)
        logs = logs.at[2].max(jnp.where(values[2] > 2 * info.tiny, _log(values[2], 0 * exponent), -jnp.inf))
        value, low, high = lax.stop_gradient(scaled)
        return values, logs, jnp.where(high > low, (high - low) / 2 / value, 0)


def _log(scaled: Array, exponent: Array) -> Array:
    """With a derivative of 0 where the number is."""
    return jnp.where(scaled > 0, jnp.log(jnp.where(scaled > 0, scaled, 1)) + exponent * math.log(2), -jnp.inf)
