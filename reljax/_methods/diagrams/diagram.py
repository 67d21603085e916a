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
from reljax._graph.padding import bucket
from reljax._graph.parts import EDGES, NODES, ByKind, Parts, Problem, Tails, Wanted
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.tape import Smaller, TapeArrays, run
from reljax._methods.method import PlannedMethod
from reljax._methods.scope import Refusal, Scope
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Gradient, Solution
from reljax._runs.workers import on_all_cores
from reljax._structure.reductions import Reduced, reduce
from reljax._structure.tape import Tape
from reljax._types import AnyArray, Number, PyTree

MAX_OPERATIONS = 1 << 25  # of a plan, at 12 bytes each


class Diagram(NamedTuple):
    tape: TapeArrays
    node_slots: AnyArray  # (node capacity, 0): only its shape is used
    num_edges: AnyArray
    roundings: AnyArray  # a bound on the rounded operations behind any one term
    without_nodes: AnyArray  # True if some nodes' failures were left out to fit the budget


class DiagramMethod(PlannedMethod):
    scope = Scope(directed="acyclic")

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
        num_inputs = network.num_edges + network.num_nodes
        tape = Tape(num_inputs)
        pairs, roundings = self.record(network, tape, with_nodes, edges)
        pieces = tape.operations()
        count = sum(map(len, pieces))
        operations = np.zeros((_room(max(count, tape.size)), 3), np.int32)
        np.concatenate(pieces, out=operations[:count])
        outputs = np.array([[int(slot) for slot in pair] for pair in pairs], np.int32)
        slots = np.zeros((max(_room(tape.size), min(len(operations), 1 << 16)), 0), bool)
        arrays = TapeArrays(operations, np.int32(count), np.int32(num_inputs), outputs, slots)
        sizes = np.int32(network.num_edges), np.int32(roundings + other_roundings(network))
        node_slots = np.zeros((bucket(network.num_nodes), 0), bool)
        return Diagram(arrays, node_slots, *sizes, np.bool_(not with_nodes))

    def with_options(self, **changes: object) -> Self:
        return replace(self, options=replace(self.options, **changes))

    def for_problem(self, problem: Problem) -> Self:
        """The method of a plan that has room for this problem's kinds of part, and no others."""
        return self.with_options(node_failures=problem.parts.nodes is not None)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> Gradient:
        """From one plan: exact if it has one output, and otherwise within its bracket."""
        problem, network, parts = solution.problem, solution.problem.network, solution.problem.parts
        self.require(network)
        diagram, padded = self.for_problem(problem).prepare(network, problem.edges), parts.padded()
        slopes, small = on_all_cores(partial(_tape_slopes, diagram), [padded.tails])[0]
        rows = np.flatnonzero(parts.first(map(operator.mul, parts.sizes, wanted)))
        slopes, own = slopes[:, rows], parts.at(rows)
        error = 0 * slopes[0] if len(slopes) == 1 else _slope_error(slopes, small, own)
        return Gradient(own.p, slopes[0], error, float(small.exponent[0]) * math.log(2))

    def check_node_failures(self, arrays: Diagram) -> None:
        if not isinstance(arrays.without_nodes, jax.core.Tracer) and arrays.without_nodes:
            raise Refusal(
                "this plan leaves node failures out, as asked or to fit its budget; prepare it with "
                f"{self.options_type.__name__}(node_failures=True) and more states, or use 'monte_carlo'"
            )


def _room(size: int) -> int:
    """Diagrams of similar graphs differ widely, so small ones go in steps of four, to share compiled code."""
    room = bucket(size, 1 << 12)
    return 2 * room if room < 1 << 20 and room.bit_length() % 2 == 0 else room


def other_roundings(network: Network) -> int:
    """A bound on a term's roundings outside the search's steps: in reductions, and in its final sum.

    docs/methods.md derives it.
    """
    return 8 * (network.num_edges + network.num_nodes) + 400


def reduced_onto(tape: Tape, network: Network, with_nodes: bool) -> Reduced:
    m, n = network.num_edges, network.num_nodes
    nodes = [tape.link(m + node) for node in range(n)] if with_nodes else None
    return reduce(network, [tape.link(edge) for edge in range(m)], nodes)


def tape_inputs(diagram: Diagram, p: ByKind) -> Array:
    """(parts, 2): p and q, with no padding between the kinds, as a tape numbers them."""
    edges = jnp.pad(jnp.stack(p[EDGES], axis=1), ((0, len(diagram.node_slots)), (0, 0)))
    nodes = p[NODES] or Tails(*(jnp.full(len(diagram.node_slots), x, edges.dtype) for x in (0, 1)))
    return lax.dynamic_update_slice_in_dim(edges, jnp.stack(nodes, axis=1), diagram.num_edges, 0)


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


@isolated_jit
def _tape_slopes(diagram: Diagram, given: ByKind) -> PyTree:
    """For each pair of outputs, the unreliability's slopes over 2^exponent, and the smaller output."""
    p = tape_inputs(diagram, given)
    small = run(diagram.tape, p)
    slopes = jax.jacrev(lambda p: run(diagram.tape, p).mantissa)(p)[..., 0]
    return jnp.where(small.is_failure[:, None], slopes, -slopes), small


def _slope_error(slopes: np.ndarray, small: Smaller, parts: Parts) -> np.ndarray:
    """How far the true slopes may be from those of a bracket's middle.

    The truth is the low end plus a part of the undecided mass D, whichever state a part is in. So a slope
    is within (D given down + D given up) / 2 of that of the middle.
    """
    scale = np.exp2(np.minimum(small.exponent - small.exponent[0], 1000))
    side = np.where(small.is_failure, 1, -1)
    gap = side[1] * small.mantissa[1] * scale[1] - side[2] * small.mantissa[2] * scale[2]
    gap += (side[1] != side[2]) * np.exp2(np.minimum(-small.exponent[0], 1000))
    gap_slope = slopes[1] * scale[1] - slopes[2] * scale[2]
    return np.abs(gap + (parts.q - parts.p) / 2 * gap_slope) + 1e-10 * (np.abs(slopes[0]) + 2)
