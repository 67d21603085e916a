"""One step of random contraction or of sparsification on an edge list, for use inside `as_one_kernel`.

Both steps pick each edge independently. Karger's contraction merges the ends of the edges that were picked,
and sparsification deletes them. A recursion takes many such steps, so all its graphs share one workspace,
which has a fixed size and is written in place.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.draws import refill
from reljax._kernels.loops import Later, loop, take
from reljax._kernels.union_find import number_sets, reset, unite
from reljax._types import AnyArray, DType, Words


class Workspace(NamedTuple):
    """Several edge lists, laid end to end, and the scratch arrays of `thin`."""

    edges: Array  # (graphs * edge capacity, 3): both ends, and the edge's number in the original graph
    labels: Array  # (node capacity,)
    draws: Array  # (edge capacity,)

    @classmethod
    def of(cls, ends: Array, node_capacity: int, graphs: int, dtype: DType) -> "Workspace":
        """Room for that many edge lists, with the graph of the (edge capacity, 2) `ends` in the first."""
        capacity = len(ends)
        first_list = jnp.concatenate([ends, jnp.arange(capacity, dtype=jnp.int32)[:, None]], axis=1)
        all_lists = jnp.pad(first_list, ((0, (graphs - 1) * capacity), (0, 0)))
        return cls(all_lists, jnp.zeros(node_capacity, jnp.int32), jnp.zeros(capacity, dtype))


def thin(
    space: Workspace,
    source: AnyArray,
    target: AnyArray,
    size: Array,
    hazard: Callable[[Array], Array],
    contracts: AnyArray,
    seed: Array,
    name: Words,
) -> tuple[Workspace, Array]:
    """Keep each edge e of list `source` with probability exp(-hazard(e)), and write them to list `target`.

    The other edges are contracted if `contracts`, and otherwise deleted. Loops are dropped. `size` is the
    (2,) numbers of nodes and edges in the source, and those of the target are returned. `name` is the three
    words of a counter that set this step's draws apart from all others.
    """
    capacity = len(space.draws)
    num_nodes, num_edges = size
    draws = refill(space.draws, num_edges, seed, name)

    def contract_edge(i: Array, parent: Array) -> Array:
        u, v, edge = take(space.edges, source * capacity + i)
        is_contracted = contracts & (take(draws, i) < hazard(edge))
        # Any other edge unites u with itself, which changes nothing.
        parent, _ = unite(parent, u, jnp.where(is_contracted, v, u))
        return parent

    parent = loop(num_edges, contract_edge, reset(space.labels, num_nodes))
    labels, nodes_left = number_sets(parent, num_nodes)

    # Every edge is written at the end of the target list, but only one that is kept moves that end on.
    def copy_edge(i: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        pending, count = state
        edges = pending.done()
        u, v, edge = take(edges, source * capacity + i)
        u = take(labels, u)
        v = take(labels, v)
        is_kept = (u != v) & (take(draws, i) >= hazard(edge))
        return Later(edges, target * capacity + count, jnp.stack([u, v, edge])), count + is_kept

    pending, edges_left = loop(num_edges, copy_edge, (Later.start(space.edges), jnp.int32(0)))
    return Workspace(pending.done(), labels, draws), jnp.stack([nodes_left, edges_left])
