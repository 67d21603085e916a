"""What the plans of `exact` and `frontier` share: a decision diagram, recorded as a tape.

To prepare a plan, the reductions and the search are run on the slots of a tape in place of numbers. That
records every sum and product that they would make. To evaluate the plan is to replay the tape at any
probabilities, in one compiled loop, which also gives derivatives.

The tape's inputs are the edges, then the nodes, then the groups. Its outputs are pairs of a reliability and
an unreliability. An exact plan has one pair. A bracket has three: its middle, its worst case and its best
case.
"""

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

from reljax._criteria.kinds import CONNECTIVITY
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_capacity
from reljax._graph.parts import EDGES, GROUPS, NODES, ByKind, Parts, Problem, Tails, Wanted
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.sweeps import TapeArrays
from reljax._kernels.tape import run, scaled_slopes
from reljax._methods.method import Batched, PlannedMethod
from reljax._methods.scope import OUTAGES, RELIABILITY, Refusal, Scope
from reljax._runs.placement import needing_float64
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._structure.reducers import reduce
from reljax._structure.reductions import Reduced
from reljax._structure.tape import Tape
from reljax._types import AnyArray, Number

MAX_OPERATIONS = 1 << 25  # of a plan, at 12 bytes each

MIDDLE, WORST, BEST = range(3)  # a bracket's pairs of outputs

# A tape's arrays are padded to a few sizes, so that plans share their compiled code.
_LEAST_ROOM = 1 << 12
_COARSE_BELOW = 1 << 20  # smaller tapes are padded to a power of 4, and larger ones to a power of 2
_FREE_SLOTS = 1 << 16  # so many slots cost too little to be worth a size of their own

# docs/methods.md derives these two bounds on the roundings outside a search.
_ROUNDINGS_A_PART = 8
_ROUNDINGS_AT_THE_END = 400
_SLOPE_ROUNDING_MARGIN = 16  # on the roundings of a value, for a slope, which is a difference of such sums


class Diagram(NamedTuple):
    """The arrays of a plan."""

    tape: TapeArrays
    node_slots: AnyArray  # (node capacity, 0): only its shape is used
    group_slots: AnyArray  # likewise
    num_edges: AnyArray
    first_group: AnyArray  # among the tape's inputs
    roundings: AnyArray  # a bound on the rounded operations behind any one term
    without_nodes: AnyArray  # True if the nodes' failures were left out, as asked or to fit the budget

    @classmethod
    def of(
        cls, tape: Tape, outputs: np.ndarray, network: Network, roundings: int, with_nodes: bool
    ) -> "Diagram":
        """From a finished tape, and the (pairs, 2) slots of its `outputs`."""
        return cls(
            tape=_arrays_of(tape, outputs),
            node_slots=np.zeros((bucket(network.num_nodes), 0), bool),
            group_slots=np.zeros((group_capacity(network), 0), bool),
            num_edges=np.int32(network.num_edges),
            first_group=np.int32(network.num_edges + network.num_nodes),
            roundings=np.int32(roundings),
            without_nodes=np.bool_(not with_nodes),
        )

    def in_form(self, is_wide: bool) -> "Diagram":
        return self._replace(tape=self.tape.in_form(is_wide))

    def check_node_failures(self, options: object) -> None:
        """Refuse node failures that the plan left out. A traced plan cannot refuse, and gives NaN instead."""
        if not isinstance(self.without_nodes, jax.core.Tracer) and self.without_nodes:
            raise Refusal(
                "this plan leaves node failures out, as asked or to fit its budget; prepare it with "
                f"{type(options).__name__}(node_failures=True) and more states, or use 'monte_carlo'"
            )


def _arrays_of(tape: Tape, outputs: np.ndarray) -> TapeArrays:
    """A tape's operations in order of level, padded."""
    pieces = tape.pieces()
    count = sum(len(piece.operations) for piece in pieces)
    capacity = _padded_size(max(count, tape.size))
    operations = np.zeros((capacity, 3), np.int32)
    begins_level = np.zeros(capacity + 1, bool)  # with room for an empty piece at the very end
    start = 0
    level = None
    for piece in pieces:
        operations[start : start + len(piece.operations)] = piece.operations
        if piece.level != level:
            begins_level[start] = True
        level = piece.level
        start += len(piece.operations)

    num_slots = max(_padded_size(tape.size), min(capacity, _FREE_SLOTS))
    slots = np.zeros((num_slots, 0), bool)
    return TapeArrays(
        operations, np.int32(count), np.int32(tape.num_inputs), outputs, slots, begins_level[:-1]
    )


def _padded_size(size: int) -> int:
    """The diagrams of similar graphs differ much in size, so small ones are padded coarsely."""
    room = bucket(size, _LEAST_ROOM)
    is_power_of_4 = room.bit_length() % 2 == 1
    return room if is_power_of_4 or room >= _COARSE_BELOW else 2 * room


class DiagramMethod(PlannedMethod):
    """A method whose plan is a `Diagram`. Its options have `node_failures`."""

    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=(CONNECTIVITY,), groups=True)

    @abstractmethod
    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Sequence[Number]], int]:
        """Search onto `tape`. Returns (reliability, unreliability) pairs of slots, and the roundings."""

    def prepare(self, network: Network, edges: Parts | None) -> Diagram:
        node_failures = self.options.node_failures
        try:
            return self._diagram(network, node_failures is not False, edges)
        except Refusal:
            # If nobody asked for node failures, a plan without them may fit. It is no smaller if every node
            # is a terminal, since their failures are then a plain factor.
            if node_failures is not None or network.all_terminal:
                raise
            return self._diagram(network, False, edges)

    def _diagram(self, network: Network, with_nodes: bool, edges: Parts | None) -> Diagram:
        tape = Tape(num_inputs=network.num_edges + network.num_nodes + len(network.groups))
        pairs, roundings = self.record(network, tape, with_nodes, edges)
        outputs = np.array([[int(slot) for slot in pair] for pair in pairs], np.int32)
        return Diagram.of(tape, outputs, network, roundings + other_roundings(network), with_nodes)

    def with_options(self, **changes: object) -> Self:
        return replace(self, options=replace(self.options, **changes))

    def for_problem(self, problem: Problem) -> Self:
        """The method of a plan that has room for this problem's kinds of part, and no others."""
        return self.with_options(node_failures=problem.parts.nodes is not None)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
        """From one plan: exact if it has one pair of outputs, and otherwise within its bracket."""
        problem = solution.problem
        self.require(problem.network)
        diagram = self.for_problem(problem).prepare(problem.network, problem.edges)
        padded = problem.parts.padded()
        place = needing_float64()
        slopes_at = partial(_compiled_slopes, diagram.in_form(place.is_wide))
        ((slopes, errors, log_units),) = place.run(slopes_at, [padded.tails])

        # Keep the real parts of each kind that is wanted. A slope is negative only through error.
        rows = padded.first(map(operator.mul, problem.parts.sizes, wanted))
        with np.errstate(divide="ignore"):
            log_slopes = np.log(np.maximum(slopes, 0)) + log_units
            log_errors = np.log(np.maximum(errors, 0)) + log_units
        return LogGradient(padded.at(rows), log_slopes[rows], log_errors[rows])

    def slope_batches(
        self, arrays: Diagram, p: ByKind, seed: Array, request: None, wanted: Wanted
    ) -> Batched:
        estimate = self.evaluate(arrays, p, None, None)
        slopes, errors, log_units = _slopes(arrays.in_form(self.is_wide), p)
        nan_if_refused = 0 * estimate.reliability  # for node failures that the plan left out
        return Batched(estimate, log_units[None] + nan_if_refused, slopes[None], jnp.log(errors) + log_units)

    def check_node_failures(self, arrays: Diagram) -> None:
        arrays.check_node_failures(self.options)


def other_roundings(network: Network) -> int:
    """A bound on a term's roundings outside the search's steps: in the reductions, and in its final sum."""
    num_parts = network.num_edges + network.num_nodes + len(network.groups)
    return _ROUNDINGS_A_PART * num_parts + _ROUNDINGS_AT_THE_END


def reduced_onto(tape: Tape, network: Network, with_nodes: bool) -> Reduced:
    """Record the network's reductions. The parts of the blocks that are left are slots of the tape."""
    first_node = network.num_edges
    first_group = first_node + network.num_nodes
    links = [tape.link(edge) for edge in range(network.num_edges)]
    nodes = [tape.link(first_node + node) for node in range(network.num_nodes)] if with_nodes else None
    groups = [tape.link(first_group + group) for group in range(len(network.groups))]
    return reduce(network, links, nodes, groups)


def tape_inputs(diagram: Diagram, p: ByKind) -> Array:
    """(parts, 2): p and q, with no padding between the kinds, as a tape numbers them."""
    node_room = len(diagram.node_slots)
    inputs = jnp.pad(p[EDGES].side_by_side(jnp), ((0, node_room + len(diagram.group_slots)), (0, 0)))
    nodes = p[NODES]
    if nodes is None:
        nodes = Tails(jnp.zeros(node_room, inputs.dtype), jnp.ones(node_room, inputs.dtype))
    # Each kind is written over the padding of the one before.
    inputs = lax.dynamic_update_slice_in_dim(inputs, nodes.side_by_side(jnp), diagram.num_edges, 0)
    if len(p) > GROUPS:
        inputs = lax.dynamic_update_slice_in_dim(inputs, p[GROUPS].side_by_side(jnp), diagram.first_group, 0)
    return inputs


def run_diagram(diagram: Diagram, p: ByKind) -> tuple[Array, Array]:
    """The outputs' values and their logs. Each is (2, pairs): the reliabilities, then the unreliabilities."""
    # The larger side is found from the smaller, and so the two add up to 1.
    small = run(diagram.tape, tape_inputs(diagram, p))
    is_positive = small.mantissa > 0
    log_small = jnp.log(jnp.where(is_positive, small.mantissa, 1)) + small.exponent * math.log(2)
    values = jnp.stack([1 - small.value, small.value])
    logs = jnp.stack([jnp.log1p(-small.value), jnp.where(is_positive, log_small, -jnp.inf)])

    is_refused = (p[NODES] is not None) & diagram.without_nodes
    nan_if_refused = jnp.where(is_refused, jnp.nan, 1).astype(logs.dtype)

    def by_side(larger_first: Array) -> Array:
        return jnp.where(small.is_failure, larger_first, larger_first[::-1]) * nan_if_refused

    return by_side(values), by_side(logs)


def _slopes(diagram: Diagram, p: ByKind) -> tuple[Array, Array, Array]:
    """The unreliability's slopes, bounds on their errors, and the logs of their units. Each is (parts,)."""
    inputs = tape_inputs(diagram, p)
    parts = Parts.of_tails(p, jnp)
    small = run(diagram.tape, inputs)

    # The tape has no padding between the kinds of part, and the result must.
    firsts = (0, diagram.num_edges, diagram.first_group)
    by_kind = zip(firsts, parts.sizes, strict=False)
    rows = jnp.concatenate([first + jnp.arange(size, dtype=jnp.int32) for first, size in by_kind])
    values, slopes, log_units = (array[..., rows] for array in scaled_slopes(diagram.tape, inputs, small))

    # Where the reliability is the smaller output, its negative is the unreliability less 1.
    sign = jnp.where(small.is_failure, 1, -1)[:, None]
    values = sign * values
    slopes = sign * slopes
    if len(slopes) == 1:
        return slopes[0], 0 * slopes[0], log_units

    # The undecided mass D is the worst case's unreliability less the best's. If just one of them lacks its 1,
    # that is put back, in each part's unit, and kept from overflow.
    info = jnp.finfo(log_units.dtype)
    one = jnp.exp(jnp.minimum(-log_units, math.log(info.max) - 2))
    undecided = values[WORST] - values[BEST] + jnp.where(sign[WORST] != sign[BEST], one, 0)

    # Whichever state a part is in, the truth is the best case plus some of D. So a true slope is within
    # (D given down + D given up) / 2 of the middle's. D is linear in p, so that is its value at p = 1/2.
    undecided_at_half = undecided + (parts.q - parts.p) / 2 * (slopes[WORST] - slopes[BEST])
    rounding = _SLOPE_ROUNDING_MARGIN * diagram.roundings * info.eps
    return slopes[MIDDLE], abs(undecided_at_half) + rounding, log_units


_compiled_slopes = isolated_jit(_slopes)
