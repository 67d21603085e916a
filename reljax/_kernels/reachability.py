"""Which nodes a root reaches, in many trials at once: every bit of a row of words is one trial.

Each node has a row that says in which trials it is reached, and each edge a row that says in which it is up.
To follow an arc in all trials is then `reach[head] |= reach[tail] & up[edge]`. With four trials:

    reach[tail]    1 1 0 1
    up[edge]       1 0 1 1
    reach[head]    0 1 0 0    becomes    1 1 0 1

A search would take another route in each trial. So instead all the arcs are followed in one fixed order, pass
after pass, until nothing changes. This module has the scalar form, and `wide_reach.py` the wide one.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_capacity, padded
from reljax._kernels.bernoulli import ALL_ONES, Section
from reljax._kernels.loops import gathered, loop, loop_from, put, take, while_loop
from reljax._kernels.wide_reach import reach_in_windows
from reljax._structure.ragged import ragged_ranges
from reljax._structure.traversal import arcs_of, breadth_first
from reljax._types import AnyArray

# Each kind of part has random numbers of its own, so an edge's do not depend on whether nodes or groups fail.
_EDGE_TAG = 0
_NODE_TAG = 1 << 31
_GROUP_TAG = 1 << 30
_LEAST_LAYERS = 4  # in the table of memberships, so that most networks with groups share a shape


class Schedule(NamedTuple):
    """A network as the kernels take it, with the order in which its arcs are followed.

    The nodes are ranked in breadth-first order from the root. The first half of the arcs lead outward, to a
    later node, and the second half lead back. Each half is sorted so that one pass over it follows every path
    that is made of its arcs alone. So a path takes as many passes as it has changes of direction, however
    long it is.

    The states `up` have a row for each edge, then for each node if nodes can fail, and then for each group.
    """

    arcs: np.ndarray  # (arc capacity, 3): head, tail and edge
    halves: np.ndarray  # (3,): where the first half starts, where the second starts, and where it ends
    terminals: np.ndarray  # (node capacity,), the root first
    num_terminals: AnyArray
    num_nodes: AnyArray
    num_edges: AnyArray
    num_groups: AnyArray
    group_slots: np.ndarray  # (group capacity, 0): only its shape is used
    # (layer capacity, edge capacity): layer i has each edge's i-th group, counted from 1, or 0 for none.
    memberships: np.ndarray
    num_layers: AnyArray  # the most groups that any edge is in

    @property
    def node_capacity(self) -> int:
        return len(self.terminals)

    def sections(self, first_node: int | None, rows: int) -> list[Section]:
        """Where each kind of part lies among the `rows` of states. `first_node` is None for perfect nodes."""
        sections = [Section(0, self.num_edges, _EDGE_TAG)]
        if first_node is not None:
            sections.append(Section(first_node, self.num_nodes, _NODE_TAG))
        if len(self.group_slots):
            sections.append(Section(rows - len(self.group_slots), self.num_groups, _GROUP_TAG))
        return sections


def schedule(network: Network) -> Schedule:
    arcs, num_outward = _ordered_arcs(network)
    arcs_an_edge = 1 if network.directed else 2
    memberships, num_layers = _memberships(network)
    return Schedule(
        arcs=padded(arcs, arcs_an_edge * bucket(network.num_edges)),
        halves=np.array([0, num_outward, len(arcs)], np.int32),
        terminals=padded(network.terminals, bucket(network.num_nodes)),
        num_terminals=np.int32(len(network.terminals)),
        num_nodes=np.int32(network.num_nodes),
        num_edges=np.int32(network.num_edges),
        num_groups=np.int32(len(network.groups)),
        group_slots=np.zeros((group_capacity(network), 0), bool),
        memberships=memberships,
        num_layers=np.int32(num_layers),
    )


def _ordered_arcs(network: Network) -> tuple[np.ndarray, int]:
    """The (arcs, 3) heads, tails and edges of the arcs that can matter, and how many lead outward."""
    num_nodes = network.num_nodes
    tail, head, edge = arcs_of(network)
    order = breadth_first(num_nodes, tail, head, network.root)
    rank = np.full(num_nodes, -1)
    rank[order] = np.arange(len(order))

    # An arc cannot matter if its tail is never reached, if it leads into the root, or if it is a loop.
    useful = np.flatnonzero((rank[tail] >= 0) & (rank[head] > 0) & (tail != head))
    tail_rank = rank[tail[useful]]
    is_outward = tail_rank < rank[head[useful]]
    # Outward arcs go by rising rank of their tails, and the others follow by falling rank. To sort by tail,
    # and not by head, makes neighbouring steps write different rows, so they overlap in the processor.
    chosen = useful[np.argsort(np.where(is_outward, tail_rank, 2 * num_nodes - tail_rank), kind="stable")]
    arcs = np.empty((len(chosen), 3), np.int32)
    for column, values in enumerate((head, tail, edge)):
        arcs[:, column] = values[chosen]
    return arcs, int(np.count_nonzero(is_outward))


def _memberships(network: Network) -> tuple[np.ndarray, int]:
    """`Schedule.memberships`, and how many of its layers are in use."""
    if not network.groups:
        return np.zeros((0, 0), np.int32), 0
    sizes = [len(members.edges) for members in network.groups]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    edges = np.fromiter(itertools.chain.from_iterable(members.edges for members in network.groups), int)
    by_edge = np.argsort(edges, kind="stable")
    counts = np.bincount(edges, minlength=network.num_edges)
    num_layers = int(counts.max(initial=0))
    table = np.zeros((bucket(num_layers, _LEAST_LAYERS), bucket(network.num_edges)), np.int32)
    _, layers = ragged_ranges(counts)
    table[layers, edges[by_edge]] = groups[by_edge] + 1
    return table, num_layers


def connected_bits(plan: Schedule, up: Array, first_node: int | None, is_wide: bool = False) -> Array:
    """(words,) uint32: the trials in which the root reaches every terminal. `up` is as for `reach_bits`."""
    reach = reach_bits(plan, up, first_node, is_wide)
    if is_wide:
        # The root stands in for the padding among the terminals.
        is_real = jnp.arange(len(reach)) < plan.num_terminals
        terminals = jnp.where(is_real, plan.terminals, plan.terminals[0])
        return jnp.bitwise_and.reduce(gathered(reach, terminals), axis=0)

    def and_terminal(i: Array, all_reached: Array) -> Array:
        return all_reached & take(reach, take(plan.terminals, i))

    return loop(plan.num_terminals, and_terminal, take(reach, plan.terminals[0]))


def reach_bits(plan: Schedule, up: Array, first_node: int | None, is_wide: bool = False) -> Array:
    """(node capacity, words) uint32: the trials in which the root reaches each node.

    `up` is the (parts, words) states. If nodes can fail, their rows start at `first_node`, and a node that is
    down is not reached.
    """
    if len(plan.group_slots):
        up = _with_groups_applied(plan, up)
    if is_wide:
        num_arcs = plan.halves[2]
        root = plan.terminals[0]
        return reach_in_windows(plan.arcs, num_arcs, root, plan.node_capacity, up, first_node)
    return _reach_in_passes(plan, up, first_node)


def _with_groups_applied(plan: Schedule, up: Array) -> Array:
    """`up`, with each edge down in the trials in which one of its groups is down."""
    # Row 0 stands for no group, and is always up.
    group_up = jnp.pad(up[-len(plan.group_slots) :], ((1, 0), (0, 0)), constant_values=ALL_ONES)

    def apply_layer(layer: Array, edge_up: Array) -> Array:
        return edge_up & gathered(group_up, take(plan.memberships, layer))

    edge_capacity = plan.memberships.shape[1]
    edge_up = loop(plan.num_layers, apply_layer, up[:edge_capacity])
    return jnp.concatenate([edge_up, up[edge_capacity:]])


class _Passes(NamedTuple):
    reach: Array  # (nodes, words)
    num_passes: Array
    num_set: Array  # of the bits in `reach`
    goes_on: Array


def _reach_in_passes(plan: Schedule, up: Array, first_node: int | None) -> Array:
    """The scalar form of `reach_bits`, whose passes take the two halves of the arcs in turn."""
    num_words = up.shape[1]
    root_up = (
        jnp.full(num_words, ALL_ONES) if first_node is None else take(up, first_node + plan.terminals[0])
    )
    reach = put(jnp.zeros((plan.node_capacity, num_words), jnp.uint32), plan.terminals[0], root_up)

    # A turn must write just one row. With a second, XLA would copy the whole state.
    def follow_arc(i: Array, reach: Array) -> Array:
        head, tail, edge = take(plan.arcs, i)
        gain = take(reach, tail) & take(up, edge)
        if first_node is not None:
            gain &= take(up, first_node + head)
        return put(reach, head, take(reach, head) | gain)

    def one_pass(state: _Passes) -> _Passes:
        half = state.num_passes & 1
        reach = loop_from(take(plan.halves, half), take(plan.halves, half + 1), follow_arc, state.reach)

        def count_row(node: Array, counts: Array) -> Array:
            return counts + lax.population_count(take(reach, node))

        # Bits are only ever set, so an unchanged count means an unchanged state. Such a pass ends the work,
        # provided that the other half has had a pass before it.
        num_set = loop(plan.num_nodes, count_row, 0 * root_up).sum(dtype=jnp.uint32)
        num_passes = state.num_passes + 1
        return _Passes(reach, num_passes, num_set, (num_set != state.num_set) | (state.num_passes == 0))

    start = _Passes(reach, jnp.int32(0), jnp.uint32(0), jnp.bool_(True))
    return while_loop(lambda state: state.goes_on, one_pass, start).reach
