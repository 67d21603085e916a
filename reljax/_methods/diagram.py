"""What `exact` and `frontier` share: record a decision diagram as a tape, and read an estimate off it."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._graph.parts import EDGES, NODES, ByKind, Parts
from reljax._kernels.tape import TapeArrays, run
from reljax._methods.base import Method, Refusal, require_acyclic
from reljax._structure.reductions import Reduced, reduce
from reljax._structure.tape import Tape

MAX_OPERATIONS = 1 << 25  # of a plan, at 12 bytes each


class Diagram(NamedTuple):
    tape: TapeArrays
    node_slots: Any  # (node capacity, 0): only its shape is used
    num_edges: Any
    roundings: Any  # a bound on the rounded operations behind any one term
    without_nodes: Any  # True if some nodes' failures were left out to fit the budget


class DiagramMethod(Method):
    @abstractmethod
    def record(
        self, network: Network, tape: Tape, with_nodes: bool, edges: Parts | None
    ) -> tuple[list[Any], int]:
        """Search onto `tape`. Returns (reliability, unreliability) pairs of slots, and the roundings."""

    def prepare(self, network: Network, edges: Parts | None) -> Diagram:
        require_acyclic(network, self.name)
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
        arrays = TapeArrays(
            operations,
            np.array(count, np.int32),
            np.array(num_inputs, np.int32),
            np.array([[int(slot) for slot in pair] for pair in pairs], np.int32),
            np.zeros((max(_room(tape.size), min(len(operations), 1 << 16)), 0), bool),
        )
        sizes = (
            np.array(network.num_edges, np.int32),
            np.array(roundings + other_roundings(network), np.int32),
        )
        return Diagram(
            arrays, np.zeros((bucket(network.num_nodes), 0), bool), *sizes, np.array(not with_nodes)
        )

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
    """A bound on a term's roundings outside the search's steps: in reductions, and in its final sum."""
    return 8 * (network.num_edges + network.num_nodes) + 400


def reduced_onto(tape: Tape, network: Network, with_nodes: bool) -> Reduced:
    m, n = network.num_edges, network.num_nodes
    nodes = [tape.link(m + node) for node in range(n)] if with_nodes else None
    return reduce(network, [tape.link(edge) for edge in range(m)], nodes)


def tape_inputs(diagram: Diagram, p: ByKind) -> Array:
    """The vector of parts with no padding between its kinds, as a tape numbers them."""
    edges, nodes = jnp.pad(p[EDGES], (0, len(diagram.node_slots))), p[NODES]
    return edges if nodes is None else lax.dynamic_update_slice_in_dim(edges, nodes, diagram.num_edges, 0)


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
