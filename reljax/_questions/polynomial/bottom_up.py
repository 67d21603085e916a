"""Bottom-up estimates of every coefficient (Harris and Sullivan, sections 3.2 and 4).

From a uniform spanning tree H, add an edge e with a chance P in proportion to (1 + R_e)^-rho, where R_e is
the effective resistance across it in H. After k steps, kappa(G) / (k! kappa(H) P_1 ... P_k) is unbiased for
the count at n - 1 + k edges. (The paper prints the P_i in the numerator.)
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.connectivity import Arcs
from reljax._kernels.draws import unit
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take
from reljax._kernels.spanning_trees import wilson
from reljax._kernels.threefry import threefry
from reljax._questions.polynomial.orders import Edges

_ROW = 32  # an edge is chosen by row and then by place, so no sum is long


def bottom_up(
    graph: Edges,
    arcs: Arcs,
    rho: Array,
    steps: Array,
    seed: Array,
    samples: Array,
    chunk: Array,
    is_wide: bool,
) -> Array:
    """(samples, m + 1): the logs of the estimates over kappa(G), for `steps` edges beyond a tree."""
    taken, capacity = wilson(arcs, graph.num_nodes, ~seed, samples, chunk, is_wide=is_wide), len(graph.ends)
    ends = jnp.pad(graph.ends, ((0, -capacity % _ROW), (0, 0)))

    def one(pair: tuple[Array, Array]) -> Array:
        sample, arc = pair
        above = jnp.where(arc >= 0, arcs.heads[arc], graph.nodes)
        inverse = (_shared_at_once if is_wide else _shared_in_turn)(
            above, jnp.diag(arc >= 0).astype(rho.dtype)
        )
        u, v = ends.T
        resistance = inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]
        in_tree = jnp.where(arc >= 0, arcs.edges[arc], len(ends))
        free = (jnp.arange(len(ends)) < graph.num_edges).at[in_tree].set(False, mode="drop")
        logs = grow(
            ends, inverse, resistance, free, rho, steps, graph.num_nodes, seed, sample, chunk, is_wide=is_wide
        )
        return logs[: capacity + 1]

    return jax.vmap(one)((samples, taken)) if is_wide else lax.map(one, (samples, taken))


def _shared_at_once(above: Array, own: Array) -> Array:
    """On a tree, entry (u, v) of the inverse Laplacian counts the edges that u and v share to the root.

    `own` has a 1 on its diagonal for each node but the root.
    """
    path = own > 0
    for _ in range((len(above) - 1).bit_length()):
        path, above = path | path[above], above[above]
    return jnp.matmul(path.astype(own.dtype), path.astype(own.dtype).T, precision=lax.Precision.HIGHEST)


def _shared_in_turn(above: Array, own: Array) -> Array:
    depth, top = (above != jnp.arange(len(above))).astype(jnp.int32), above
    for _ in range((len(above) - 1).bit_length()):
        depth, top = depth + depth[top], top[top]
    return _up_and_down(jnp.argsort(depth).astype(jnp.int32), above, own)


@as_one_kernel
def _up_and_down(order: Array, above: Array, rows: Array) -> Array:
    """Each row first gathers the nodes below it, and then adds the row above. The root's stays 0."""

    def add(rows: Array, source: Array, target: Array) -> Array:
        return put(rows, target, take(rows, target) + take(rows, source) * (take(above, target) != target))

    def up(i: Array, rows: Array) -> Array:
        return add(rows, node := take(order, len(order) - 1 - i), take(above, node))

    def down(i: Array, rows: Array) -> Array:
        return add(rows, take(above, node := take(order, i)), node)

    return loop(len(order), down, loop(len(order), up, rows))


class _Growing(NamedTuple):
    inverse: Array  # of the Laplacian, before the last edge
    current: Array  # the rank-one change that edge makes
    resistance: Array
    free: Array
    log_value: Array
    logs: Array


@as_one_kernel
def grow(
    ends: Array,
    inverse: Array,
    resistance: Array,
    free: Array,
    rho: Array,
    steps: Array,
    num_nodes: Array,
    seed: Array,
    sample: Array,
    chunk: Array,
    *,
    is_wide: bool,
) -> Array:
    """Add edges one by one. Each changes the inverse Laplacian, and so every resistance, by rank one."""
    dtype = inverse.dtype
    total, pick = (partial(jnp.sum, axis=0), _pick_at_once) if is_wide else (_sum, _pick)
    words = threefry(seed, (jnp.arange(len(ends)), sample, chunk, 1))

    def add(k: Array, state: _Growing) -> _Growing:
        inverse, current, resistance, free, log_value, logs = state
        inverse -= current[:, None] * current
        weights = jnp.where(free, jnp.exp(-rho * jnp.log(1 + jnp.maximum(resistance, 0))), 0)
        rows = total(weights.reshape(_ROW, -1))
        row = pick(rows, unit(take(words[0], k), dtype))
        column = lax.dynamic_index_in_dim(weights.reshape(_ROW, -1), row, 1, keepdims=False)
        edge = pick(column, unit(take(words[1], k), dtype)) * len(rows) + row
        u, v = take(ends, edge)
        current = take(inverse, u) - take(inverse, v)
        growth = 1 + jnp.maximum(take(current, u) - take(current, v), 0)  # kappa(H + e) / kappa(H)
        current *= lax.rsqrt(growth)
        log_value += jnp.log(total(rows) / (take(weights, edge) * growth * (k + 1).astype(dtype)))
        across = current.at[ends[:, 0]].get(mode="promise_in_bounds", wrap_negative_indices=False)
        across -= current.at[ends[:, 1]].get(mode="promise_in_bounds", wrap_negative_indices=False)
        free, logs = put(free, edge, False), put(logs, num_nodes + k, log_value)
        return _Growing(inverse, current, resistance - across**2, free, log_value, logs)

    logs = put(jnp.full(len(ends) + 1, -jnp.inf, dtype), num_nodes - 1, 0)
    state = _Growing(inverse, jnp.zeros(len(inverse), dtype), resistance, free, jnp.zeros((), dtype), logs)
    return loop(steps, add, state).logs


def _sum(values: Array) -> Array:
    """Over the leading axis. A large array takes a loop, since its reduction cannot be part of a kernel."""
    if values.size < 2048:
        return values.T.sum(axis=-1)
    return loop_from(np.int32(1), np.int32(len(values)), lambda i, total: total + take(values, i), values[0])


def _pick(weights: Array, uniform: Array) -> Array:
    """An index in proportion to its weight, and never one of weight 0."""

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, chosen = state
        return left - take(weights, i), jnp.where((left > 0) & (take(weights, i) > 0), i, chosen)

    return loop(len(weights), step, (uniform * _sum(weights), jnp.int32(0)))[1]


def _pick_at_once(weights: Array, uniform: Array) -> Array:
    running = jnp.cumsum(weights)
    has_begun = (running - weights < uniform * running[-1]) & (weights > 0)
    return jnp.maximum(
        jnp.where(has_begun, jnp.arange(len(weights), dtype=jnp.int32), 0).max(),
        jnp.argmax(weights > 0).astype(jnp.int32),
    )
