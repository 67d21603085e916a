"""What `exact` and `frontier` share: record a decision diagram as a tape, and read an estimate off it."""

import math
import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_room
from reljax._graph.parts import EDGES, GROUPS, NODES, ByKind, Parts, Problem, Tails, Wanted
from reljax._kernels.forms import is_wide_here
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.sweeps import TapeArrays
from reljax._kernels.tape import run, scaled_slopes
from reljax._methods.method import Batched, PlannedMethod
from reljax._methods.scope import CONNECTIVITY, OUTAGES, RELIABILITY, Refusal, Scope
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.workers import on_all_cores
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Reduced
from reljax._structure.tape import Tape
from reljax._types import AnyArray, Number

MAX_OPERATIONS = 1 << 25  # of a plan, at 12 bytes each


class Diagram(NamedTuple):
    tape: TapeArrays
    node_slots: AnyArray  # (node capacity, 0): only its shape is used
    group_slots: AnyArray  # likewise
    num_edges: AnyArray
    first_group: AnyArray  # among the tape's inputs
    roundings: AnyArray  # a bound on the rounded operations behind any one term
    without_nodes: AnyArray  # True if some nodes' failures were left out to fit the budget

    @classmethod
    def of(
        cls, tape: Tape, outputs: np.ndarray, network: Network, roundings: int, with_nodes: bool
    ) -> "Diagram":
        recorded = tape.pieces()
        pieces, levels = [piece.operations for piece in recorded], [piece.level for piece in recorded]
        starts = np.cumsum([0, *map(len, pieces)])
        count = int(starts[-1])
        operations = np.zeros((_room(max(count, tape.size)), 3), np.int32)
        np.concatenate([operations[:0], *pieces], out=operations[:count])
        slots = np.zeros((max(_room(tape.size), min(len(operations), 1 << 16)), 0), bool)
        begins = np.zeros(len(operations) + 1, bool)
        begins[starts[np.unique(levels, return_index=True)[1]]] = True
        arrays = TapeArrays(
            operations, np.int32(count), np.int32(tape.num_inputs), outputs, slots, begins[:-1]
        )
        node_slots, group_slots = (
            np.zeros((size, 0), bool) for size in (bucket(network.num_nodes), group_room(network))
        )
        counts = map(np.int32, (network.num_edges, network.num_edges + network.num_nodes, roundings))
        return cls._make([arrays, node_slots, group_slots, *counts, np.bool_(not with_nodes)])

    def in_form(self, is_wide: bool) -> "Diagram":
        return self._replace(tape=self.tape.in_form(is_wide))

    def check_node_failures(self, options: object) -> None:
        if not isinstance(self.without_nodes, jax.core.Tracer) and self.without_nodes:
            raise Refusal(
                "this plan leaves node failures out, as asked or to fit its budget; prepare it with "
                f"{type(options).__name__}(node_failures=True) and more states, or use 'monte_carlo'"
            )


class DiagramMethod(PlannedMethod):
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=(CONNECTIVITY,), groups=True)

    @abstractmethod
    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        """Search onto `tape`. Returns (reliability, unreliability) pairs of slots, and the roundings."""

    def prepare(self, network: Network, edges: Parts | None) -> Diagram:
        wanted = self.options.node_failures
        try:
            return self._diagram(network, wanted is not False, edges)
        except Refusal:
            if wanted is not None or network.all_terminal:
                raise
            return self._diagram(network, False, edges)

    def _diagram(self, network: Network, with_nodes: bool, edges: Parts | None) -> Diagram:
        num_inputs = network.num_edges + network.num_nodes + len(network.groups)
        tape = Tape(num_inputs)
        pairs, roundings = self.record(network, tape, with_nodes, edges)
        outputs = np.array([[int(slot) for slot in pair] for pair in pairs], np.int32)
        return Diagram.of(tape, outputs, network, roundings + other_roundings(network), with_nodes)

    def with_options(self, **changes: object) -> Self:
        return replace(self, options=replace(self.options, **changes))

    def for_problem(self, problem: Problem) -> Self:
        """The method of a plan that has room for this problem's kinds of part, and no others."""
        return self.with_options(node_failures=problem.parts.nodes is not None)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        """From one plan: exact if it has one output, and otherwise within its bracket."""
        problem, network, padded = solution.problem, solution.problem.network, solution.problem.parts.padded()
        self.require(network)
        diagram = self.for_problem(problem).prepare(network, problem.edges)
        ((value, error, log_unit),) = on_all_cores(
            partial(_compiled_slopes, diagram.in_form(is_wide_here())), [padded.tails]
        )
        rows = padded.first(map(operator.mul, problem.parts.sizes, wanted))
        with np.errstate(divide="ignore"):
            log_value, log_error = ((np.log(np.maximum(x, 0)) + log_unit)[rows] for x in (value, error))
        return LogGradient(padded.at(rows), log_value, log_error)

    def slope_batches(
        self, arrays: Diagram, p: ByKind, seed: Array, request: None, wanted: Wanted
    ) -> Batched:
        estimate = self.evaluate(arrays, p, None, None)
        value, error, log_unit = _slopes(arrays.in_form(self.is_wide), p)
        poison = 0 * estimate.reliability  # NaN for node failures that the plan left out
        return Batched(estimate, log_unit[None] + poison, value[None], jnp.log(error) + log_unit)

    def check_node_failures(self, arrays: Diagram) -> None:
        arrays.check_node_failures(self.options)


def _room(size: int) -> int:
    """Diagrams of similar graphs differ widely, so small ones go in steps of four, to share compiled code."""
    room = bucket(size, 1 << 12)
    return 2 * room if room < 1 << 20 and room.bit_length() % 2 == 0 else room


def other_roundings(network: Network) -> int:
    """A bound on a term's roundings outside the search's steps: in reductions, and in its final sum.

    docs/methods.md derives it.
    """
    return 8 * (network.num_edges + network.num_nodes + len(network.groups)) + 400


def reduced_onto(tape: Tape, network: Network, with_nodes: bool) -> Reduced:
    m, n = network.num_edges, network.num_nodes
    nodes = [tape.link(m + node) for node in range(n)] if with_nodes else None
    groups = [tape.link(m + n + group) for group in range(len(network.groups))]
    return reduce(network, [tape.link(edge) for edge in range(m)], nodes, groups)


def tape_inputs(diagram: Diagram, p: ByKind) -> Array:
    """(parts, 2): p and q, with no padding between the kinds, as a tape numbers them."""
    edges = jnp.pad(
        jnp.stack(p[EDGES], axis=1), ((0, len(diagram.node_slots) + len(diagram.group_slots)), (0, 0))
    )
    nodes = p[NODES] or Tails(*(jnp.full(len(diagram.node_slots), x, edges.dtype) for x in (0, 1)))
    inputs = lax.dynamic_update_slice_in_dim(edges, jnp.stack(nodes, axis=1), diagram.num_edges, 0)
    for groups in p[GROUPS:]:
        inputs = lax.dynamic_update_slice_in_dim(inputs, jnp.stack(groups, axis=1), diagram.first_group, 0)
    return inputs


def run_diagram(diagram: Diagram, p: ByKind) -> tuple[Array, Array]:
    """Values and logs, each (2, pairs): reliabilities, then unreliabilities."""
    small = run(diagram.tape, tape_inputs(diagram, p))
    positive = small.mantissa > 0
    log_small = jnp.log(jnp.where(positive, small.mantissa, 1)) + small.exponent * math.log(2)
    values = jnp.stack([1 - small.value, small.value])
    logs = jnp.stack([jnp.log1p(-small.value), jnp.where(positive, log_small, -jnp.inf)])
    poison = jnp.where((p[NODES] is not None) & diagram.without_nodes, jnp.nan, 1).astype(logs.dtype)
    values, logs = (jnp.where(small.is_failure, x, x[::-1]) * poison for x in (values, logs))
    return values, logs


def _slopes(diagram: Diagram, p: ByKind) -> tuple[Array, Array, Array]:
    """(parts,) each: the unreliability's slopes, bounds on their errors, and the logs of their units.

    A bracket's truth is its low end plus a part of the undecided mass D, whichever state a part is in. So a
    slope is within (D given down + D given up) / 2 of that of the middle.
    """
    inputs, parts = tape_inputs(diagram, p), Parts.of_tails(p, jnp)
    small, firsts = run(diagram.tape, inputs), (0, diagram.num_edges, diagram.first_group)
    rows = jnp.concatenate(
        [first + jnp.arange(size, dtype=jnp.int32) for first, size in zip(firsts, parts.sizes, strict=False)]
    )
    values, slopes, log_unit = (x[..., rows] for x in scaled_slopes(diagram.tape, inputs, small))
    side = jnp.where(small.is_failure, 1, -1)[:, None]
    values, slopes = side * values, side * slopes
    if len(slopes) == 1:
        return slopes[0], 0 * slopes[0], log_unit
    # Where the ends lie on different sides of 1/2, their smaller outputs differ by 1 less the gap.
    one = jnp.exp(jnp.minimum(-log_unit, math.log(jnp.finfo(log_unit.dtype).max) - 2))
    gap = values[1] - values[2] + jnp.where(side[1] != side[2], one, 0)
    rounding = 16 * diagram.roundings * jnp.finfo(log_unit.dtype).eps
    return slopes[0], abs(gap + (parts.q - parts.p) / 2 * (slopes[1] - slopes[2])) + rounding, log_unit


_compiled_slopes = isolated_jit(_slopes)
