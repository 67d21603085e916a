"""A network as bit-parallel simulation takes it: its arcs, in the order in which they are followed.

The host makes that order for a concrete network, and compiled code makes it for a traced graph.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_capacity, padded
from reljax._graph.traced import order_of, terminal_mask
from reljax._kernels.bernoulli import Section
from reljax._kernels.breadth_first import UNREACHED, arcs_by_tail, breadth_first_ranks
from reljax._structure.ragged import ragged_ranges
from reljax._structure.traversal import arcs_of, breadth_first
from reljax._types import AnyArray, Namespace

# Each kind of part has random numbers of its own, so an edge's do not depend on whether nodes or groups fail.
_EDGE_TAG = 0
_NODE_TAG = 1 << 31
_GROUP_TAG = 1 << 30
_LEAST_LAYERS = 4  # in the table of memberships, so that most networks with groups share a shape


class ArcOrder(NamedTuple):
    """A network as the kernels take it, with the order in which its arcs are followed.

    The nodes are ranked in breadth-first order from the root. The first half of the arcs lead outward, to a
    later node, and the second half lead back. Each half is sorted so that one pass over it follows every path
    that is made of its arcs alone. So a path takes as many passes as it has changes of direction, however
    long it is.

    The states `up` have a row for each edge, then for each node if nodes can fail, and then for each group.
    """

    arcs: AnyArray  # (arc capacity, 3): head, tail and edge
    halves: AnyArray  # (3,): where the first half starts, where the second starts, and where it ends
    terminals: AnyArray  # (node capacity,), the root first
    num_terminals: AnyArray
    num_nodes: AnyArray
    num_edges: AnyArray
    num_groups: AnyArray
    group_slots: np.ndarray  # (group capacity, 0): only its shape is used
    # (layer capacity, edge capacity): layer i has each edge's i-th group, counted from 1, or 0 for none.
    memberships: np.ndarray
    num_layers: AnyArray  # the most groups that any edge is in
    is_undirected: AnyArray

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


def arc_order(network: Network) -> ArcOrder:
    arcs, num_outward = _ordered_arcs(network)
    arcs_an_edge = 1 if network.directed else 2
    memberships, num_layers = _memberships(network)
    return ArcOrder(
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
        is_undirected=np.bool_(not network.directed),
    )


def _ordered_arcs(network: Network) -> tuple[np.ndarray, int]:
    """The (arcs, 3) heads, tails and edges of the arcs that can matter, and how many lead outward."""
    num_nodes = network.num_nodes
    tail, head, edge = arcs_of(network)
    order = breadth_first(num_nodes, tail, head, network.root)
    rank = np.full(num_nodes, -1)
    rank[order] = np.arange(len(order))

    keys = _sort_keys(rank[tail], rank[head], num_nodes, np)
    num_outward, num_useful = _ends_of_halves(keys, num_nodes)
    chosen = np.argsort(keys, kind="stable")[:num_useful]
    arcs = np.empty((len(chosen), 3), np.int32)
    for column, values in enumerate((head, tail, edge)):
        arcs[:, column] = values[chosen]
    return arcs, int(num_outward)


def traced_arc_order(graph: Graph, is_wide: bool) -> ArcOrder:
    """The same for a graph that may be traced. It has one root and no groups, and its padding is last."""
    is_terminal, root = terminal_mask(graph)
    num_nodes = len(is_terminal)
    arcs = arcs_by_tail(graph)
    # Loops and padding have a spare node for their tail.
    rank = jnp.append(breadth_first_ranks(arcs, root, is_wide), np.int32(UNREACHED))
    keys = _sort_keys(rank[arcs.tails], rank[arcs.heads], num_nodes, jnp)
    _, chosen = lax.sort((keys, jnp.arange(len(keys), dtype=jnp.int32)), num_keys=1)
    columns = (arcs.heads, jnp.minimum(arcs.tails, num_nodes - 1), arcs.edges)

    others = order_of(is_terminal & (jnp.arange(num_nodes) != root))[:-1]
    return ArcOrder(
        arcs=jnp.stack(columns, axis=1)[chosen],
        halves=jnp.array([0, *_ends_of_halves(keys, num_nodes)], jnp.int32),
        terminals=jnp.pad(jnp.append(root, others), (0, bucket(num_nodes) - num_nodes)),
        num_terminals=jnp.sum(is_terminal, dtype=jnp.int32),
        num_nodes=jnp.sum(graph.node_mask, dtype=jnp.int32),
        num_edges=jnp.sum(graph.edge_mask, dtype=jnp.int32),
        num_groups=np.int32(0),
        group_slots=np.zeros((0, 0), bool),
        memberships=np.zeros((0, 0), np.int32),
        num_layers=np.int32(0),
        is_undirected=np.bool_(not graph.directed),
    )


def _sort_keys(tail_rank: AnyArray, head_rank: AnyArray, num_nodes: int, xp: Namespace) -> AnyArray:
    """(arcs,): under `num_nodes` for the first half, and under twice that for the second."""
    # Outward arcs go by rising rank of their tails, and the others follow by falling rank. To sort by tail,
    # and not by head, makes neighbouring steps write different rows, so they overlap in the processor.
    keys = xp.where(tail_rank < head_rank, tail_rank, 2 * num_nodes - 1 - tail_rank)
    # An arc cannot matter if its tail is never reached, if it leads into the root, or if it is a loop.
    can_matter = (tail_rank >= 0) & (head_rank > 0) & (tail_rank != head_rank)
    return xp.where(can_matter, keys, 2 * num_nodes)


def _ends_of_halves(keys: AnyArray, num_nodes: int) -> tuple[AnyArray, AnyArray]:
    return (keys < num_nodes).sum(), (keys < 2 * num_nodes).sum()


def _memberships(network: Network) -> tuple[np.ndarray, int]:
    """`ArcOrder.memberships`, and how many of its layers are in use."""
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
