"""Edge orders whose prefixes are nested subgraphs, for use inside `as_one_kernel`.

Removing random non-bridges one by one leaves the tree that Kruskal's rule takes from a random order,
and removes the other edges from the last to the first. So one near-linear pass gives the whole descent.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.draws import below
from reljax._kernels.loops import Later, loop, loop_from, put, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._kernels.union_find import unite
from reljax._types import AnyArray, DType, PyTree, Words


class Edges(NamedTuple):
    ends: Array  # (edge capacity, 2)
    nodes: Array  # (node capacity,): 0, 1, 2, ...
    num_edges: Array
    num_nodes: Array


def _swapped(order: Array, i: Array, j: Array) -> tuple[Later, tuple[Array, Array]]:
    return Later(order, i, take(order, j)), (j, take(order, i))


def shuffle(order: Array, first: AnyArray, stop: AnyArray, pool: AnyArray, seed: Array, name: Words) -> Array:
    """Fill places `first` to `stop` - 1 with a random draw from places `first` to `pool` - 1."""
    places = jnp.arange(len(order), dtype=jnp.int32)
    partners = places + below(threefry(seed, (places, *name))[0], jnp.maximum(pool - places, 1))

    def step(i: Array, state: PyTree) -> PyTree:
        return _swapped(put(state[0].done(), *state[1]), i, take(partners, i))

    last = loop_from(first, stop, step, _swapped(order, jnp.int32(0), jnp.int32(0)))
    return put(last[0].done(), *last[1])


def tree_first(graph: Edges, order: Array, count: Array) -> Array:
    """Among the first `count` edges, which must connect the graph, move Kruskal's tree to the front."""

    def step(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        result, parent, in_tree = state
        edge = take(order, i)
        parent, merged = unite(parent, *take(graph.ends, edge))
        place = jnp.where(merged, in_tree, graph.num_nodes - 1 + i - in_tree)
        return put(result, place, edge), parent, in_tree + merged

    return loop(count, step, (order, graph.nodes, jnp.int32(0)))[0]


class _Peeling(NamedTuple):
    table: Later
    time: Array  # (nodes,): when each was peeled
    node: Array
    scan: Array
    clock: Array


class _Climb(NamedTuple):
    top: Later
    u: Array
    v: Array
    bridges: Array


def log_nonbridge_shares(graph: Edges, order: Array, count: Array, dtype: DType) -> Array:
    """(edge capacity + 1,): for t from n to `count`, the log of the share of the first t edges that are no
    bridge.

    The first n - 1 edges must be a spanning tree. Other entries are 0.
    """
    n = graph.num_nodes

    # A node's degree and the XOR of its neighbours are enough to peel the tree from its leaves.
    def count_end(i: Array, table: Array) -> Array:
        u, v = take(graph.ends, take(order, i >> 1))
        node = jnp.where(i & 1, u, v)
        row = take(table, node)
        return put(table, node, jnp.where(jnp.arange(2) == 0, row + 1, row ^ u ^ v ^ node))

    table = loop(2 * (n - 1), count_end, jnp.zeros((len(graph.nodes), 2), jnp.int32))

    def peel(state: _Peeling) -> _Peeling:
        pending, time, node, scan, clock = state
        table = pending.done()
        degree, above = take(table, node)
        leaf, row = degree == 1, take(table, above)
        update = Later(table, above, jnp.where(leaf, jnp.stack([row[0] - 1, row[1] ^ node]), row))
        climb = leaf & (row[0] == 2) & (above < scan)
        time = put(time, node, jnp.where(leaf, clock, take(time, node)))
        return _Peeling(update, time, jnp.where(climb, above, scan), scan + ~climb, clock + leaf)

    start = _Peeling(Later.start(table), jnp.full_like(graph.nodes, n), *map(jnp.int32, (0, 1, 0)))
    pending, time, *_ = while_loop(lambda state: state.clock < n - 1, peel, start)
    above = pending.done()[:, 1]

    # `top` leads from a node to the highest one that no bridge separates from it.
    def add(t: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        top, bridges, counts = state

        def climb(state: _Climb) -> _Climb:
            top, (u, v, bridges) = state.top.done(), state[1:]
            lower = take(time, u) < take(time, v)
            u, v = jnp.where(lower, u, v), jnp.where(lower, v, u)
            bridge = take(top, u) == u
            next_ = jnp.where(bridge, take(above, u), take(top, u))
            return _Climb(Later(top, u, take(top, next_)), next_, v, bridges - bridge)

        u, v = take(graph.ends, take(order, t))
        start = _Climb(Later.start(top), u, v, bridges)
        pending, _, _, bridges = while_loop(lambda s: (s.u != s.v) & (s.bridges > 0), climb, start)
        return pending.done(), bridges, put(counts, t + 1, bridges)

    bridges = loop_from(n - 1, count, add, (graph.nodes, n - 1, jnp.zeros(len(order) + 1, jnp.int32)))[2]
    return log_nonbridge_share(bridges, dtype)


def log_nonbridge_share(bridges: Array, dtype: DType) -> Array:
    """From the number of bridges among the first t edges, for each t."""
    return jnp.log1p(-bridges.astype(dtype) / jnp.maximum(jnp.arange(len(bridges)), 1).astype(dtype))


def descend(steps: Array, first: Array, last: Array) -> Array:
    """For t from `first` down to `last`, the sum of `steps` above t. Other entries are -inf."""

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return put(state[0], first - i, state[1]), state[1] + take(steps, first - i)

    return loop(first - last + 1, step, (jnp.full_like(steps, -jnp.inf), jnp.zeros((), steps.dtype)))[0]
