"""Top-down estimates of the share of the sets of t edges that connect the terminals, for every t at once.

They start from the whole graph, and remove edges (Harris and Sullivan, section 3.1).

The paper's sampler is `simple`. The first t edges of a random order are a uniform set of t edges, so whether
they connect the terminals is an unbiased estimate of the share that do. One order serves every t.

That estimate is nearly always 0 where few sets connect. `nonbridge` avoids this by removing only edges that
are not bridges, so that the graph stays connected all the way down to a tree. It makes up for that with a
weight: the product of the shares of the edges that it could choose among. `orders.py` has an example.

Each function takes the (samples,) numbers of its samples within a `chunk`, which with the `seed` name their
random draws. Each has a scalar form for a CPU and a wide one for an accelerator, whose draws differ.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.bernoulli import ALL_ONES
from reljax._kernels.forests import Forest, kruskal
from reljax._kernels.loops import as_one_kernel, gathered, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._kernels.union_find import unite
from reljax._questions.polynomial.covers import Rings, cover_times
from reljax._questions.polynomial.orders import (
    EdgeList,
    descend,
    log_nonbridge_shares,
    log_shares_from_bridges,
    shuffle,
    tree_first,
)
from reljax._types import DType

_KEY_BITS = 32  # at least, in an edge's random key, so that ties are too rare to bias an order


@as_one_kernel
def nonbridge(
    graph: EdgeList, seed: Array, samples: Array, chunk: Array, *, dtype: DType, is_wide: bool
) -> Array:
    """(samples, edge capacity + 1) log shares, from descents that remove a random non-bridge at each step."""
    if is_wide:
        return jax.vmap(lambda sample: _descent_wide(graph, seed, sample, chunk, dtype))(samples)
    return lax.map(lambda sample: _descent_scalar(graph, seed, sample, chunk, dtype), samples)


def _descent_scalar(graph: EdgeList, seed: Array, sample: Array, chunk: Array, dtype: DType) -> Array:
    m = graph.num_edges
    order = tree_first(graph, _shuffled(graph, seed, sample, chunk), m)
    log_steps = log_nonbridge_shares(graph, order, m, dtype)
    return descend(log_steps, m, graph.num_nodes - 1)


def _descent_wide(graph: EdgeList, seed: Array, sample: Array, chunk: Array, dtype: DType) -> Array:
    """To remove random non-bridges ends at Kruskal's tree of a random order. So the descent is rebuilt upward
    from that tree, by adding the other edges in their order and counting the bridges that remain."""
    m = graph.num_edges
    n = graph.num_nodes
    unused_terminal = graph.nodes == 0
    order, forest = _random_forest(graph, unused_terminal, seed, sample, chunk)
    t = jnp.arange(len(graph.ends) + 1)

    # `is_taken` is indexed by the place in `order`, and `in_tree` by the edge. `others` are the edges that
    # are not in the tree, in their order.
    place_among_others = jnp.where(forest.is_taken, len(order), jnp.cumsum(~forest.is_taken) - 1)
    others = jnp.zeros_like(order).at[place_among_others].set(order, mode="drop")
    in_tree = forest.is_taken.at[order].set(forest.is_taken)

    # A tree edge that is first covered by `others[i]` is no bridge in the subgraphs of n + i edges or more.
    rings = Rings.of(graph.ends, m, len(graph.nodes))
    # (nodes,): that i, for each node's edge to its parent. Node 0 is the root.
    times = cover_times(rings, graph.ends, in_tree, others, m - n + 1)
    newly_covered = jnp.zeros_like(t)
    has_parent = (graph.nodes > 0) & (graph.nodes < n)
    newly_covered = newly_covered.at[jnp.where(has_parent, n + times, len(t))].add(1, mode="drop")

    has_cycle = (t >= n) & (t <= m)
    bridges = n - 1 - jnp.cumsum(newly_covered)
    log_steps = jnp.where(has_cycle, log_shares_from_bridges(bridges, dtype), 0)
    is_reached = (t >= n - 1) & (t <= m)
    log_weights = jnp.append(lax.cumsum(log_steps[1:], reverse=True), 0)
    return jnp.where(is_reached, log_weights, -jnp.inf)


@as_one_kernel
def simple(
    graph: EdgeList,
    terminals: Array,
    num_terminals: Array,
    seed: Array,
    samples: Array,
    chunk: Array,
    *,
    dtype: DType,
    is_wide: bool,
) -> Array:
    """(samples, edge capacity + 1) log shares: 0 if a random order's first t edges connect, and else -inf.

    `terminals` is a (node capacity,) order of the nodes, of which the first `num_terminals` are terminals.
    """

    def edges_needed_scalar(sample: Array) -> Array:
        return _edges_to_connect(graph, terminals, num_terminals, _shuffled(graph, seed, sample, chunk))

    def edges_needed_wide(sample: Array) -> Array:
        is_terminal = jnp.zeros(len(terminals), bool).at[terminals].set(graph.nodes < num_terminals)
        _, forest = _random_forest(graph, is_terminal, seed, sample, chunk)
        return forest.meeting + 1

    needed = jax.vmap(edges_needed_wide)(samples) if is_wide else lax.map(edges_needed_scalar, samples)
    connects = jnp.arange(len(graph.ends) + 1) >= needed[:, None]
    return jnp.where(connects, 0, -jnp.inf).astype(dtype)


def _edges_to_connect(graph: EdgeList, terminals: Array, num_terminals: Array, order: Array) -> Array:
    """How many edges of the `order` it takes to connect the terminals, by union-find."""

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        _, num_added, num_joined = state
        return (num_joined < num_terminals) & (num_added <= graph.num_edges)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Pass on from the next terminal if it is joined to the first, and otherwise add an edge."""
        parent, num_added, num_joined = state

        def root(node: Array) -> Array:
            return while_loop(lambda v: take(parent, v) != v, lambda v: take(parent, v), node)

        is_joined = root(take(terminals, num_joined)) == root(terminals[0])
        # To add no edge is to add a loop at node 0.
        u, v = jnp.where(is_joined, 0, take(graph.ends, take(order, num_added)))
        new_parent, _ = unite(parent, u, v)
        return new_parent, num_added + ~is_joined, num_joined + is_joined

    _, num_added, _ = while_loop(goes_on, step, (graph.nodes, jnp.int32(0), jnp.int32(1)))
    return num_added


def _shuffled(graph: EdgeList, seed: Array, sample: Array, chunk: Array) -> Array:
    """(edge capacity,): a random order of the edges with the padding last, in the scalar form."""
    edges = jnp.arange(len(graph.ends), dtype=jnp.int32)
    return shuffle(edges, np.int32(0), graph.num_edges, graph.num_edges, seed, (sample, chunk, 0))


def _sorted_at_random(graph: EdgeList, seed: Array, sample: Array, chunk: Array) -> Array:
    """(edge capacity,): a random order of the edges with the padding last, in the wide form.

    Single words sort several times faster than pairs of a key and a place. So each word holds its place in
    the low bits and random bits above, and the sort is repeated until `_KEY_BITS` random bits have been used.
    """
    places = jnp.arange(len(graph.ends), dtype=jnp.int32)
    place_bits = max(len(places) - 1, 1).bit_length()
    place_mask = (1 << place_bits) - 1
    order = places
    for digit in range(math.ceil(_KEY_BITS / (32 - place_bits))):
        is_real = places < graph.num_edges
        keys = jnp.where(is_real, threefry(seed, (places, sample, chunk, digit))[0], ALL_ONES)
        words = lax.sort((keys << place_bits) | places.astype(jnp.uint32), is_stable=False)
        order = gathered(order, (words & place_mask).astype(jnp.int32))
    return order


def _random_forest(
    graph: EdgeList, is_terminal: Array, seed: Array, sample: Array, chunk: Array
) -> tuple[Array, Forest]:
    """A random order in the wide form, and its forest by Kruskal's rule. Padding becomes loops."""
    places = jnp.arange(len(graph.ends), dtype=jnp.int32)
    order = _sorted_at_random(graph, seed, sample, chunk)
    u, v = (jnp.where(places < graph.num_edges, gathered(end, order), 0) for end in graph.ends.T)
    return order, kruskal(u, v, is_terminal)
