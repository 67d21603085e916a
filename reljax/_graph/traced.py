"""A graph that may be traced, as pure code takes it apart.

The kernels loop over the first so many edges and nodes, so that padding costs them nothing. A user's masks
may be False anywhere. So `padding_last` moves what is masked to the end, and keeps the order of the rest.
With the nodes' mask [True, False, True, True], the nodes 0, 2 and 3 become 0, 1 and 2:

>>> order_of(jnp.array([True, False, True, True])).tolist()
[0, 2, 3, 1]
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from reljax._graph.graph import Graph
from reljax._graph.views import structure_of
from reljax._types import AnyArray


def new_positions(mask: AnyArray) -> Array:
    """(slots,): where each goes, if those of a (slots,) mask come first."""
    counts = jnp.cumsum(mask, dtype=jnp.int32)
    masked_before = jnp.arange(len(mask), dtype=jnp.int32) - counts
    return jnp.where(mask, counts - 1, jnp.sum(mask, dtype=jnp.int32) + masked_before)


def order_of(mask: AnyArray) -> Array:
    """(slots,): the inverse of `new_positions`, which is where each came from."""
    slots = jnp.arange(len(mask), dtype=jnp.int32)
    return slots.at[new_positions(mask)].set(slots, unique_indices=True)


def padding_last(graph: Graph) -> Graph:
    """The structure of one graph, with its masked edges and nodes last. Those edges are loops at node 0."""
    graph = structure_of(graph)
    if not graph._padded:
        return graph
    edges = order_of(graph.edge_mask)
    nodes = order_of(graph.node_mask)
    position = new_positions(graph.node_mask)

    def moved(values: AnyArray | None, order: Array) -> AnyArray:
        return None if values is None else jnp.asarray(values)[order]

    edge_mask = moved(graph.edge_mask, edges)
    return replace(
        graph,
        senders=jnp.where(edge_mask, position[moved(graph.senders, edges)], 0),
        receivers=jnp.where(edge_mask, position[moved(graph.receivers, edges)], 0),
        edge_mask=edge_mask,
        node_mask=moved(graph.node_mask, nodes),
        two_way=moved(graph.two_way, edges),
        _terminal_rank=moved(graph._terminal_rank, nodes),
    )


def terminal_mask(graph: Graph) -> tuple[Array, Array]:
    """The (nodes,) mask of the terminals, and the first of them, which is the root."""
    if graph._terminal_rank is None:
        return graph.node_mask, jnp.argmax(graph.node_mask).astype(jnp.int32)
    return graph._terminal_rank > 0, jnp.argmax(graph._terminal_rank == 1).astype(jnp.int32)


def with_one_root(graph: Graph) -> Graph:
    """The graph with all its roots merged into the first, which is as good while no node fails."""
    if graph._terminal_rank is None:
        return graph
    rank = jnp.asarray(graph._terminal_rank)
    nodes = jnp.arange(len(graph.node_mask), dtype=jnp.int32)
    rank = abs(rank)  # so that every root has rank 1
    merged_into = jnp.where(rank == 1, jnp.argmax(rank == 1).astype(jnp.int32), nodes)
    senders = merged_into[graph.senders]
    receivers = merged_into[graph.receivers]
    # The other roots are left without edges, and get rank 0, so they need not be reached.
    return replace(graph, senders=senders, receivers=receivers, _terminal_rank=rank * (merged_into == nodes))


def with_edge_capacity(graph: Graph, capacity: int) -> Graph:
    """The structure of a graph, with masked loops at node 0 after its edges."""

    def extended(values: AnyArray | None) -> AnyArray:
        return None if values is None else jnp.pad(values, (0, capacity - len(values)))

    return replace(
        structure_of(graph),
        senders=extended(graph.senders),
        receivers=extended(graph.receivers),
        edge_mask=extended(graph.edge_mask),
        two_way=extended(graph.two_way),
        _padded=True,
    )
