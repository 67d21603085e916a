"""A descent from a graph to a spanning tree, held as an order of its edges. This is the scalar form.

A descent removes random non-bridges one by one. It leaves the tree that Kruskal's rule takes from a random
order, and removes the other edges from the last to the first. So with that tree moved to the front, the first
t edges of the order are the descent's subgraph of t edges, and one near-linear pass gives the whole descent.

Its weight needs the number of bridges in each subgraph. These are counted upward from the tree, all of whose
edges are bridges: each further edge closes a cycle, on which no edge is a bridge any more. For example:

    t                       3              4      5
    edges added             ab, bc, cd     ac     bd
    bridges                 3              1      0
    share of non-bridges                   3/4    5/5

A descent estimates the share of the working sets of t edges by the product of those shares above t. Here that
is 1 for t = 4, and 3/4 for t = 3.

These functions are for use inside `as_one_kernel`, whose rules `_kernels/loops.py` gives.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.draws import below
from reljax._kernels.loops import Later, loop, loop_from, put, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._kernels.union_find import unite
from reljax._types import AnyArray, DType, Words


class EdgeList(NamedTuple):
    """A padded undirected graph, as the samplers take it."""

    ends: Array  # (edge capacity, 2)
    nodes: Array  # (node capacity,): 0, 1, 2, ...
    num_edges: Array
    num_nodes: Array


class _Swap(NamedTuple):
    """Two writes that swap places of an order. The next turn of a loop makes them, as with `Later`."""

    first: Later
    second_at: Array
    second_value: Array

    @classmethod
    def of(cls, order: Array, i: Array, j: Array) -> "_Swap":
        return cls(Later(order, i, take(order, j)), j, take(order, i))

    def done(self) -> Array:
        return put(self.first.done(), self.second_at, self.second_value)


def shuffle(order: Array, first: AnyArray, stop: AnyArray, pool: AnyArray, seed: Array, name: Words) -> Array:
    """Fill places `first` to `stop` - 1 with a random draw from places `first` to `pool` - 1.

    This is Fisher and Yates's shuffle of the (edge capacity,) `order`. Each `name` gives another draw.
    """
    places = jnp.arange(len(order), dtype=jnp.int32)
    words = threefry(seed, (places, *name))[0]
    partners = places + below(words, jnp.maximum(pool - places, 1))

    def swap(i: Array, pending: _Swap) -> _Swap:
        return _Swap.of(pending.done(), i, take(partners, i))

    no_swap = _Swap.of(order, jnp.int32(0), jnp.int32(0))
    return loop_from(first, stop, swap, no_swap).done()


def tree_first(graph: EdgeList, order: Array, count: Array) -> Array:
    """Among the first `count` edges, which must connect the graph, move Kruskal's tree to the front.

    The other edges follow it in the order that they had.
    """

    def place_edge(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        new_order, parent, tree_size = state
        edge = take(order, i)
        parent, is_tree_edge = unite(parent, *take(graph.ends, edge))
        place = jnp.where(is_tree_edge, tree_size, graph.num_nodes - 1 + i - tree_size)
        return put(new_order, place, edge), parent, tree_size + is_tree_edge

    new_order, _, _ = loop(count, place_edge, (order, graph.nodes, jnp.int32(0)))
    return new_order


def log_nonbridge_shares(graph: EdgeList, order: Array, count: Array, dtype: DType) -> Array:
    """(edge capacity + 1,): the log of the share of the first t edges that are not bridges among them.

    The first n - 1 edges must be a spanning tree. Only the entries from n to `count` are filled, and the
    others are 0.
    """
    tree = _rooted_tree(graph, order)
    return log_shares_from_bridges(_count_bridges(graph, order, count, tree), dtype)


def log_shares_from_bridges(bridges: Array, dtype: DType) -> Array:
    """log(1 - bridges[t] / t) for each t."""
    return jnp.log1p(-bridges.astype(dtype) / jnp.maximum(jnp.arange(len(bridges)), 1).astype(dtype))


def descend(log_steps: Array, first: Array, last: Array) -> Array:
    """The log weight of a descent that starts with `first` edges, at each size down to `last`.

    Entry t is the sum of the (edge capacity + 1,) `log_steps` from t + 1 to `first`. Other entries are -inf.
    """

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        log_weights, log_weight = state
        return put(log_weights, first - i, log_weight), log_weight + take(log_steps, first - i)

    num_sizes = first - last + 1
    start = jnp.full_like(log_steps, -jnp.inf), jnp.zeros((), log_steps.dtype)
    log_weights, _ = loop(num_sizes, step, start)
    return log_weights


class _Tree(NamedTuple):
    """A rooted tree, as (node capacity,) arrays."""

    parent: Array
    rank: Array  # every node's is below its parent's


class _Peeling(NamedTuple):
    table: Later  # (node capacity, 2): each node's degree and the XOR of its neighbours, in what is left
    rank: Array  # (node capacity,): how many nodes were peeled before each
    node: Array  # the one to look at
    scan: Array  # the first node that has not been looked at yet
    num_peeled: Array


def _rooted_tree(graph: EdgeList, order: Array) -> _Tree:
    """Root the tree of the first n - 1 edges, by peeling off leaves until one node is left.

    That needs no lists of neighbours: once a node's degree is 1, the XOR of its neighbours is its parent.
    """
    n = graph.num_nodes

    def count_end(i: Array, table: Array) -> Array:
        """Turns 2e and 2e + 1 each enter one end of edge e."""
        u, v = take(graph.ends, take(order, i >> 1))
        node = jnp.where(i & 1, u, v)
        row = take(table, node)
        is_degree = jnp.arange(2) == 0
        return put(table, node, jnp.where(is_degree, row + 1, row ^ u ^ v ^ node))

    table = loop(2 * (n - 1), count_end, jnp.zeros((len(graph.nodes), 2), jnp.int32))

    def peel(state: _Peeling) -> _Peeling:
        pending, rank, node, scan, num_peeled = state
        table = pending.done()
        degree, parent = take(table, node)
        is_leaf = degree == 1
        row = take(table, parent)
        without_leaf = jnp.stack([row[0] - 1, row[1] ^ node])
        pending = Later(table, parent, jnp.where(is_leaf, without_leaf, row))

        # The scan passes each node once. So a parent that becomes a leaf behind it must be peeled at once.
        parent_is_next = is_leaf & (row[0] == 2) & (parent < scan)
        rank = put(rank, node, jnp.where(is_leaf, num_peeled, take(rank, node)))
        next_node = jnp.where(parent_is_next, parent, scan)
        return _Peeling(pending, rank, next_node, scan + ~parent_is_next, num_peeled + is_leaf)

    start = _Peeling(
        table=Later.start(table),
        rank=jnp.full_like(graph.nodes, n),  # which the root keeps
        node=jnp.int32(0),
        scan=jnp.int32(1),
        num_peeled=jnp.int32(0),
    )
    end = while_loop(lambda state: state.num_peeled < n - 1, peel, start)
    return _Tree(parent=end.table.done()[:, 1], rank=end.rank)


class _Climb(NamedTuple):
    top: Later
    u: Array  # where the two ends of the new edge have climbed to
    v: Array
    num_bridges: Array


def _count_bridges(graph: EdgeList, order: Array, count: Array, tree: _Tree) -> Array:
    """(edge capacity + 1,): the bridges among the first t edges, for t from n to `count`, and otherwise 0.

    The two ends of each new edge climb the tree until they meet, and every bridge that they cross is one no
    more. They skip the edges that are not bridges by `top`, a union-find structure which leads from a node
    toward the highest one that no bridge separates from it.
    """
    n = graph.num_nodes

    def climb(state: _Climb) -> _Climb:
        top = state.top.done()
        # The end of the lower rank cannot be an ancestor of the other, so it is the one to climb.
        u_is_lower = take(tree.rank, state.u) < take(tree.rank, state.v)
        lower = jnp.where(u_is_lower, state.u, state.v)
        higher = jnp.where(u_is_lower, state.v, state.u)
        crosses_bridge = take(top, lower) == lower
        above = jnp.where(crosses_bridge, take(tree.parent, lower), take(top, lower))
        pending = Later(top, lower, take(top, above))
        return _Climb(pending, above, higher, state.num_bridges - crosses_bridge)

    def must_climb(state: _Climb) -> Array:
        return (state.u != state.v) & (state.num_bridges > 0)

    def add_edge(t: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        top, num_bridges, bridges = state
        u, v = take(graph.ends, take(order, t))
        end = while_loop(must_climb, climb, _Climb(Later.start(top), u, v, num_bridges))
        return end.top.done(), end.num_bridges, put(bridges, t + 1, end.num_bridges)

    _, _, bridges = loop_from(
        n - 1, count, add_edge, (graph.nodes, n - 1, jnp.zeros(len(order) + 1, jnp.int32))
    )
    return bridges
