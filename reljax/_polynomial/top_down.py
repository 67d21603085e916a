"""Top-down estimates of every coefficient (Harris and Sullivan, section 3.1)."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.loops import as_one_kernel, take, while_loop
from reljax._kernels.union_find import unite
from reljax._polynomial.orders import Edges, descend, log_nonbridge_shares, shuffle, tree_first
from reljax._types import DType


def _random_order(graph: Edges, seed: Array, sample: Array, chunk: Array) -> Array:
    edges, m = jnp.arange(len(graph.ends), dtype=jnp.int32), graph.num_edges
    return shuffle(edges, np.int32(0), m, m, seed, (sample, chunk, 0))


@as_one_kernel
def nonbridge(graph: Edges, seed: Array, samples: Array, chunk: Array, *, dtype: DType) -> Array:
    """(samples, m + 1) log shares. Remove a random non-bridge at each step, and weigh by the choices."""
    m = graph.num_edges

    def one(sample: Array) -> Array:
        order = _random_order(graph, seed, sample, chunk)
        steps = log_nonbridge_shares(graph, tree_first(graph, order, m), m, dtype)
        return descend(steps, m, graph.num_nodes - 1)

    return lax.map(one, samples)


@as_one_kernel
def simple(
    graph: Edges, terminals: Array, count: Array, seed: Array, samples: Array, chunk: Array, *, dtype: DType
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
        used = while_loop(lambda state: (state[2] < count) & (state[1] <= m), step, start)[1]
        return jnp.where(jnp.arange(len(order) + 1) >= used, 0, -jnp.inf).astype(dtype)

    return lax.map(one, samples)
