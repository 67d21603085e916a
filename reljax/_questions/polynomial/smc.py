"""Sequential Monte Carlo over edge counts, from the whole graph down to its spanning trees.

Particles are uniform connected subgraphs. A stage removes random non-bridges as the top-down estimator
does, and then resamples, so that variance adds over stages where the plain estimator's multiplies.
A move adds j random edges and removes j random non-bridges. It is accepted by the ratio of the two paths'
weights, which is 1 when j = 1. Stage lengths are fixed in advance, so every coefficient is unbiased.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.moments import finite
from reljax._kernels.draws import systematic, unit
from reljax._kernels.loops import as_one_kernel, loop, while_loop
from reljax._kernels.threefry import threefry
from reljax._questions.polynomial.orders import Edges, descend, log_nonbridge_shares, shuffle, tree_first
from reljax._types import AnyArray, DType, Namespace


def stride(extra: AnyArray, num_nodes: AnyArray, xp: Namespace) -> AnyArray:
    """The steps over which log weights spread by about a half, at `extra` edges beyond a tree."""
    root = xp.sqrt(extra.astype(np.float32))
    # Bridges appear as the trees come near, so even a dense graph must not get there in one stage.
    steps = xp.minimum(root * (1 + 4 * extra / num_nodes), xp.maximum(root, extra / 3))
    return xp.maximum(steps, 1).astype(np.int32)


def smc(
    graph: Edges, seed: Array, sample: Array, chunk: Array, particles: int, moves: int, dtype: DType
) -> Array:
    """(m + 1,) log shares from one run."""
    trees = graph.num_nodes - 1
    own = jnp.stack(threefry(seed, (0, sample, chunk, 2)))

    def stage(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        orders, level, logs = state
        last = jnp.maximum(level - stride(level - trees, graph.num_nodes, jnp), trees)
        orders, weights = _advance(graph, orders, level, last, own, moves=moves, dtype=dtype)
        top = weights.max(axis=0)
        mean = top + jnp.log1p(jnp.expm1(weights - finite(top, jnp)).mean(axis=0))
        coin = unit(threefry(own, (0, 0, level, -1))[0], dtype)
        parents = systematic(jax.nn.softmax(weights[:, last]), coin)
        return orders[parents], last, jnp.where(top > -jnp.inf, logs[level] + mean, logs)

    orders = jnp.tile(jnp.arange(len(graph.ends), dtype=jnp.int32), (particles, 1))
    logs = jnp.full(len(graph.ends) + 1, -jnp.inf, dtype).at[graph.num_edges].set(0)
    return while_loop(lambda state: state[1] > trees, stage, (orders, graph.num_edges, logs))[2]


class _Move(NamedTuple):
    current: Array  # the particle's order
    proposed: Array  # that of the last pass
    log_weight: Array  # of that pass
    logs: Array


@as_one_kernel
def _advance(
    graph: Edges, orders: Array, level: Array, last: Array, seed: Array, *, moves: int, dtype: DType
) -> tuple[Array, Array]:
    """Move each particle at `level` edges, then take it down to `last`. Returns orders and log weights."""
    m = graph.num_edges
    peak = jnp.minimum(level + 2 * (level - last), m)
    total = jnp.where(peak > level, 2 * moves, 0).astype(jnp.int32)

    def particle(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        def one_pass(i: Array, state: _Move) -> _Move:
            """Passes alternate between going up and coming down again. The final one descends."""
            current, raised, log_up, _ = state
            final, up = i == total, (i & 1 == 0) & (i != total)
            count = jnp.where(final, level, peak)
            order = jnp.where(up | final, current, raised)
            first, pool = jnp.where(up, level, 0), jnp.where(up, m, count)
            order = shuffle(order, first, count, pool, seed, (pair[0], level, i))
            order = tree_first(graph, order, count)
            bottom = jnp.where(final, last, level)
            logs = descend(log_nonbridge_shares(graph, order, count, dtype), count, bottom)
            log_weight = lax.dynamic_index_in_dim(logs, bottom, keepdims=False)
            coin = jnp.log(unit(threefry(seed, (-1, pair[0], level, i))[0], dtype))
            accepted = final | (~up & (coin <= log_weight - log_up))
            return _Move(jnp.where(accepted, order, current), order, log_weight, logs)

        start = _Move(pair[1], pair[1], jnp.zeros((), dtype), jnp.zeros(len(pair[1]) + 1, dtype))
        order, _, _, logs = loop(total + 1, one_pass, start)
        return order, logs

    return lax.map(particle, (jnp.arange(len(orders), dtype=jnp.int32), orders))
