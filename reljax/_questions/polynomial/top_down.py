"""Top-down estimates of every coefficient (Harris and Sullivan, section 3.1)."""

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
    Edges,
    descend,
    log_nonbridge_share,
    log_nonbridge_shares,
    shuffle,
    tree_first,
)
from reljax._types import DType

_KEY_BITS = 32  # at least, in an edge's random key, so that ties are too rare to bias an order


def _random_order(graph: Edges, seed: Array, sample: Array, chunk: Array) -> Array:
    edges, m = jnp.arange(len(graph.ends), dtype=jnp.int32), graph.num_edges
    return shuffle(edges, np.int32(0), m, m, seed, (sample, chunk, 0))


def _sorted_at_random(graph: Edges, seed: Array, sample: Array, chunk: Array) -> Array:
    """(edges,), padding last. A radix sort on random digits, each in one word with its place, since words
    sort several times faster than pairs."""
    order = places = jnp.arange(len(graph.ends), dtype=jnp.int32)
    low = max(len(places) - 1, 1).bit_length()
    for digit in range(math.ceil(_KEY_BITS / (32 - low))):
        bits = jnp.where(
            places < graph.num_edges, threefry(seed, (places, sample, chunk, digit))[0], ALL_ONES
        )
        words = lax.sort(bits << low | places.astype(jnp.uint32), is_stable=False)
        order = gathered(order, (words & (1 << low) - 1).astype(jnp.int32))
    return order


def _kruskal_at_once(
    graph: Edges, is_terminal: Array, seed: Array, sample: Array, chunk: Array
) -> tuple[Array, Forest]:
    """A random order in the wide form, and its forest."""
    edges = jnp.arange(len(graph.ends), dtype=jnp.int32)
    order = _sorted_at_random(graph, seed, sample, chunk)
    u, v = (jnp.where(edges < graph.num_edges, gathered(end, order), 0) for end in graph.ends.T)
    return order, kruskal(u, v, is_terminal)


@as_one_kernel
def nonbridge(
    graph: Edges, seed: Array, samples: Array, chunk: Array, *, dtype: DType, is_wide: bool
) -> Array:
    """(samples, m + 1) log shares. Remove a random non-bridge at each step, and weigh by the choices."""
    m = graph.num_edges

    def one(sample: Array) -> Array:
        order = _random_order(graph, seed, sample, chunk)
        steps = log_nonbridge_shares(graph, tree_first(graph, order, m), m, dtype)
        return descend(steps, m, graph.num_nodes - 1)

    def at_once(sample: Array) -> Array:
        order, forest = _kruskal_at_once(graph, graph.nodes == 0, seed, sample, chunk)
        n = graph.num_nodes
        t = jnp.arange(len(graph.ends) + 1)
        place = jnp.where(forest.is_taken, len(order), jnp.cumsum(~forest.is_taken) - 1)
        others = jnp.zeros_like(order).at[place].set(order, mode="drop")
        in_tree = forest.is_taken.at[order].set(forest.is_taken)
        times = cover_times(Rings.of(graph.ends, m, len(graph.nodes)), graph.ends, in_tree, others, m - n + 1)
        covered = (
            jnp.zeros_like(t)
            .at[jnp.where((graph.nodes > 0) & (graph.nodes < n), n + times, len(t))]
            .add(1, mode="drop")
        )
        steps = jnp.where((t >= n) & (t <= m), log_nonbridge_share(n - 1 - jnp.cumsum(covered), dtype), 0)
        return jnp.where(
            (t >= n - 1) & (t <= m), jnp.append(lax.cumsum(steps[1:], reverse=True), 0), -jnp.inf
        )

    return jax.vmap(at_once)(samples) if is_wide else lax.map(one, samples)


@as_one_kernel
def simple(
    graph: Edges,
    terminals: Array,
    count: Array,
    seed: Array,
    samples: Array,
    chunk: Array,
    *,
    dtype: DType,
    is_wide: bool,
) -> Array:
    """(samples, m + 1) log shares: 0 where the first t edges of a random order connect the `count`
    terminals.
    """
    m = graph.num_edges

    def one(sample: Array) -> Array:
        order = _random_order(graph, seed, sample, chunk)

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """Pass the next terminal if it has met the first, and otherwise add an edge."""
            parent, used, met = state

            def root(node: Array) -> Array:
                return while_loop(lambda v: take(parent, v) != v, lambda v: take(parent, v), node)

            joined = root(take(terminals, met)) == root(terminals[0])
            u, v = jnp.where(joined, 0, take(graph.ends, take(order, used)))
            return unite(parent, u, v)[0], used + ~joined, met + joined

        start = graph.nodes, jnp.int32(0), jnp.int32(1)
        return while_loop(lambda state: (state[2] < count) & (state[1] <= m), step, start)[1]

    def at_once(sample: Array) -> Array:
        is_terminal = jnp.zeros(len(terminals), bool).at[terminals].set(graph.nodes < count)
        return _kruskal_at_once(graph, is_terminal, seed, sample, chunk)[1].meeting + 1

    used = jax.vmap(at_once)(samples) if is_wide else lax.map(one, samples)
    return jnp.where(jnp.arange(len(graph.ends) + 1) >= used[:, None], 0, -jnp.inf).astype(dtype)
