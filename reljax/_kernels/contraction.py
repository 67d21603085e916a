"""One step of random contraction or sparsification on an edge list, for use inside `as_one_kernel`."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.draws import refill
from reljax._kernels.loops import Later, loop, take
from reljax._kernels.union_find import number_sets, reset, unite
from reljax._types import AnyArray, DType, Words


class Workspace(NamedTuple):
    edges: Array  # (graphs * edge capacity, 3): both ends and the original edge
    labels: Array  # (node capacity,)
    draws: Array  # (edge capacity,)

    @classmethod
    def of(cls, ends: Array, node_capacity: int, graphs: int, dtype: DType) -> "Workspace":
        """Room for that many edge lists, with the given graph in the first."""
        m = len(ends)
        edges = jnp.concatenate([ends, jnp.arange(m, dtype=jnp.int32)[:, None]], axis=1)
        lists = jnp.pad(edges, ((0, (graphs - 1) * m), (0, 0)))
        return cls(lists, jnp.zeros(node_capacity, jnp.int32), jnp.zeros(m, dtype))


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
    """Keep each edge e of list `source` with probability exp(-hazard(e)), and contract or delete the others.

    `size` is (nodes, edges). The result goes to list `target`, without loops, and its size is returned.
    """
    capacity, (num_nodes, num_edges) = len(space.draws), size
    draws = refill(space.draws, num_edges, seed, name)

    def merge(i: Array, labels: Array) -> Array:
        u, v, edge = take(space.edges, source * capacity + i)
        return unite(labels, u, jnp.where(contracts & (take(draws, i) < hazard(edge)), v, u))[0]

    labels = loop(num_edges, merge, reset(space.labels, num_nodes))
    labels, num_nodes = number_sets(labels, num_nodes)

    def copy(i: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
        edges, count = state[0].done(), state[1]
        u, v, edge = take(edges, source * capacity + i)
        u, v = take(labels, u), take(labels, v)
        kept = (u != v) & (take(draws, i) >= hazard(edge))
        return Later(edges, target * capacity + count, jnp.stack([u, v, edge])), count + kept

    edges, num_edges = loop(num_edges, copy, (Later.start(space.edges), jnp.int32(0)))
    return Workspace(edges.done(), labels, draws), jnp.stack([num_nodes, num_edges])
