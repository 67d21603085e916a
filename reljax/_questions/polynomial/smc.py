"""Sequential Monte Carlo over the number of edges, from the whole graph down to its spanning trees.

The weight of a top-down descent (`top_down.py`) is a product over all its steps, so its variance multiplies
from step to step. Here a population of particles descends together, in stages, and is resampled after each.
The variance then only adds over the stages. This sampler is not in Harris and Sullivan's paper.

A particle is a connected subgraph, held as an order whose first edges are its own (`orders.py`). At the start
of a stage the particles stand for the uniform distribution on the connected subgraphs of their size. Then:

1. Each is moved a few times, to set apart the copies that resampling made. A move adds j random edges and
   removes j random non-bridges. Metropolis's rule accepts it by the ratio of two descents' weights: that of
   the one just made, over that of the one which would lead back. The ratio is 1 when j = 1.
2. Each descends to the size at which the stage ends. The mean weight estimates each share on the way, over
   the share at the start.
3. They are resampled in proportion to their weights.

The lengths of the stages are fixed in advance, so every count is unbiased. There is only a scalar form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.logs import safe_shift
from reljax._kernels.draws import systematic, unit
from reljax._kernels.loops import as_one_kernel, loop, while_loop
from reljax._kernels.threefry import threefry
from reljax._questions.polynomial.orders import EdgeList, descend, log_nonbridge_shares, shuffle, tree_first
from reljax._types import AnyArray, DType, Namespace

_MOVE_LENGTH = 2  # the edges that a move adds and removes, over those that its stage removes


def stage_length(extra: AnyArray, num_nodes: AnyArray, xp: Namespace) -> AnyArray:
    """The edges to remove in a stage that starts at `extra` edges beyond a tree.

    Over so many steps, the log weights spread by about a half.
    """
    root = xp.sqrt(extra.astype(np.float32))
    by_density = root * (1 + 4 * extra / num_nodes)
    # Bridges appear as the trees come near, so even a dense graph must not get there in one stage.
    steps = xp.minimum(by_density, xp.maximum(root, extra / 3))
    return xp.maximum(steps, 1).astype(np.int32)


class _OrderPopulation(NamedTuple):
    orders: Array  # (particles, m)
    size: Array  # the edges of each particle
    log_shares: Array  # (m + 1,): the estimates from `size` up, and -inf below


def smc(
    graph: EdgeList, seed: Array, sample: Array, chunk: Array, particles: int, moves: int, dtype: DType
) -> Array:
    """(m + 1,) log shares from the descent of one population, which is one sample."""
    tree_size = graph.num_nodes - 1
    own_seed = jnp.stack(threefry(seed, (0, sample, chunk, 2)))

    def stage(population: _OrderPopulation) -> _OrderPopulation:
        orders, size, log_shares = population
        end_size = jnp.maximum(size - stage_length(size - tree_size, graph.num_nodes, jnp), tree_size)
        orders, log_weights = _move_and_descend(
            graph, orders, size, end_size, own_seed, moves=moves, dtype=dtype
        )

        # `log1p` and `expm1` keep the digits of a mean weight that is near 1.
        largest = log_weights.max(axis=0)
        log_mean = largest + jnp.log1p(jnp.expm1(log_weights - safe_shift(largest, jnp)).mean(axis=0))

        uniform = unit(threefry(own_seed, (0, 0, size, -1))[0], dtype)
        survivors = systematic(jax.nn.softmax(log_weights[:, end_size]), uniform)
        orders = orders[survivors]
        is_in_stage = largest > -jnp.inf
        return _OrderPopulation(
            orders, end_size, jnp.where(is_in_stage, log_shares[size] + log_mean, log_shares)
        )

    orders = jnp.tile(jnp.arange(len(graph.ends), dtype=jnp.int32), (particles, 1))
    log_shares = jnp.full(len(graph.ends) + 1, -jnp.inf, dtype).at[graph.num_edges].set(0)
    whole_graphs = _OrderPopulation(orders, graph.num_edges, log_shares)
    return while_loop(lambda population: population.size > tree_size, stage, whole_graphs).log_shares


class _Particle(NamedTuple):
    """One particle between two passes."""

    order: Array  # (m,): its own
    last_order: Array  # (m,): the one that the last pass made
    last_log_weight: Array  # of that pass's whole descent
    last_log_weights: Array  # (m + 1,): of that descent at each size


@as_one_kernel
def _move_and_descend(
    graph: EdgeList, orders: Array, size: Array, end_size: Array, seed: Array, *, moves: int, dtype: DType
) -> tuple[Array, Array]:
    """Move each particle of `size` edges, and then take it down to `end_size`.

    Returns the (particles, m) orders, and the (particles, m + 1) log weights of their descents.

    The work is in three kinds of pass. Each shuffles a part of an order and weighs a descent along it, so
    they share one loop body. A move is a pass up and then a pass down, and the final pass comes after all the
    moves.

        pass     it shuffles                                  it weighs the descent from
        up       other edges into places `size` to `peak`     `peak` to `size`, back to the particle
        down     the `peak` edges of the pass up              `peak` to `size`, to the proposal
        final    the particle's own edges                     `size` to `end_size`
    """
    m = graph.num_edges
    peak = jnp.minimum(size + _MOVE_LENGTH * (size - end_size), m)
    # The whole graph has no edge to add, and so makes no moves.
    num_move_passes = jnp.where(peak > size, 2 * moves, 0).astype(jnp.int32)

    def advance(index_and_order: tuple[Array, Array]) -> tuple[Array, Array]:
        index, first_order = index_and_order

        def one_pass(i: Array, particle: _Particle) -> _Particle:
            is_final = i == num_move_passes
            is_up = ((i & 1) == 0) & (i != num_move_passes)
            top = jnp.where(is_final, size, peak)
            order = jnp.where(is_up | is_final, particle.order, particle.last_order)
            first = jnp.where(is_up, size, 0)
            pool = jnp.where(is_up, m, top)
            order = shuffle(order, first, top, pool, seed, (index, size, i))
            order = tree_first(graph, order, top)

            bottom = jnp.where(is_final, end_size, size)
            log_weights = descend(log_nonbridge_shares(graph, order, top, dtype), top, bottom)
            log_weight = lax.dynamic_index_in_dim(log_weights, bottom, keepdims=False)

            log_uniform = jnp.log(unit(threefry(seed, (-1, index, size, i))[0], dtype))
            is_accepted = is_final | (~is_up & (log_uniform <= log_weight - particle.last_log_weight))
            return _Particle(jnp.where(is_accepted, order, particle.order), order, log_weight, log_weights)

        start = _Particle(
            first_order, first_order, jnp.zeros((), dtype), jnp.zeros(len(first_order) + 1, dtype)
        )
        end = loop(num_move_passes + 1, one_pass, start)
        return end.order, end.last_log_weights

    return lax.map(advance, (jnp.arange(len(orders), dtype=jnp.int32), orders))
