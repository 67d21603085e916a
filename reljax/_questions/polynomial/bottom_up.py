"""Bottom-up estimates of every count, which start from a tree (Harris and Sullivan, sections 3.2 and 4).

Let kappa be the number of spanning trees. Take a uniform spanning tree H of the graph G, and add edges to it
one by one. Each subgraph on the way is connected, but one with many spanning trees can be reached in many
ways, so the estimate divides by their number. If the edges were chosen with the chances P_1 to P_k, then

    kappa(G) / (k! kappa(H) P_1 ... P_k)

is unbiased for the count at n - 1 + k edges. (The paper prints the P_i in the numerator.)

To add an edge e multiplies kappa(H) by 1 + R_e, where R_e is the effective resistance between its ends in H.
Edges are chosen in proportion to (1 + R_e)^-rho, which evens out the estimates. The resistances come from the
inverse of the Laplacian of H without its root's row and column, which each new edge changes by rank one.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.breadth_first import Arcs
from reljax._kernels.draws import unit
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take
from reljax._kernels.spanning_trees import wilson
from reljax._kernels.threefry import threefry
from reljax._questions.polynomial.orders import EdgeList

# The edges are laid out in a table with this many rows. One is drawn by its column and then by its row, so
# that no running sum is long.
_ROWS = 32
_LEAST_LOOPED_SUM = 2048  # XLA hands a reduction of so many floats to a library, which no kernel can call


def bottom_up(
    graph: EdgeList,
    arcs: Arcs,
    rho: Array,
    steps: Array,
    seed: Array,
    samples: Array,
    chunk: Array,
    is_wide: bool,
) -> Array:
    """(samples, m + 1): the logs of the estimates over kappa(G), in the dtype of `rho`.

    It adds `steps` edges to each tree. The entries for the sizes that it does not reach are -inf.
    """
    # The complement of the seed keeps the trees' draws apart from those that choose the edges.
    trees = wilson(arcs, graph.num_nodes, ~seed, samples, chunk, is_wide=is_wide)
    capacity = len(graph.ends)
    ends = jnp.pad(graph.ends, ((0, -capacity % _ROWS), (0, 0)))
    tree_inverse = _tree_inverse_wide if is_wide else _tree_inverse_scalar

    def from_tree(sample_and_tree: tuple[Array, Array]) -> Array:
        sample, arc_up = sample_and_tree  # (nodes,): the arc toward the root, or -1 where there is none
        parent = jnp.where(arc_up >= 0, arcs.heads[arc_up], graph.nodes)
        inverse = tree_inverse(parent, jnp.diag(arc_up >= 0).astype(rho.dtype))
        u, v = ends.T
        resistance = inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]
        tree_edges = jnp.where(arc_up >= 0, arcs.edges[arc_up], len(ends))
        is_free = (jnp.arange(len(ends)) < graph.num_edges).at[tree_edges].set(False, mode="drop")
        log_estimates = _add_edges(
            ends,
            inverse,
            resistance,
            is_free,
            rho,
            steps,
            graph.num_nodes,
            seed,
            sample,
            chunk,
            is_wide=is_wide,
        )
        return log_estimates[: capacity + 1]

    return jax.vmap(from_tree)((samples, trees)) if is_wide else lax.map(from_tree, (samples, trees))


def _tree_inverse_wide(parent: Array, diagonal: Array) -> Array:
    """The (nodes, nodes) inverse Laplacian of a tree, with zeros in the row and the column of the root.

    Entry (u, v) is the number of edges that the paths from u and from v to the root share. The root is its
    own `parent`, and the matrix `diagonal` has a 1 on its diagonal for each other node.
    """
    # By pointer doubling, row u comes to mark every node on the path from u, the root excepted.
    on_path = diagonal > 0
    ancestor = parent
    for _ in range((len(parent) - 1).bit_length()):
        on_path = on_path | on_path[ancestor]
        ancestor = ancestor[ancestor]
    dtype = diagonal.dtype
    return jnp.matmul(on_path.astype(dtype), on_path.astype(dtype).T, precision=lax.Precision.HIGHEST)


def _tree_inverse_scalar(parent: Array, diagonal: Array) -> Array:
    """The same matrix as `_tree_inverse_wide`, in two passes over its rows in place of a matrix product."""
    depth = (parent != jnp.arange(len(parent))).astype(jnp.int32)
    ancestor = parent
    for _ in range((len(parent) - 1).bit_length()):
        depth = depth + depth[ancestor]
        ancestor = ancestor[ancestor]
    return _sum_up_and_down(jnp.argsort(depth).astype(jnp.int32), parent, diagonal)


@as_one_kernel
def _sum_up_and_down(by_depth: Array, parent: Array, rows: Array) -> Array:
    """Sum the `rows` over each node's subtree, and then sum those sums over each node's path to the root."""

    def add(rows: Array, source: Array, target: Array) -> Array:
        # The root is its own parent, and its row stays 0.
        return put(rows, target, take(rows, target) + take(rows, source) * (take(parent, target) != target))

    def add_to_parent(i: Array, rows: Array) -> Array:
        node = take(by_depth, len(by_depth) - 1 - i)
        return add(rows, node, take(parent, node))

    def add_from_parent(i: Array, rows: Array) -> Array:
        node = take(by_depth, i)
        return add(rows, take(parent, node), node)

    subtrees = loop(len(by_depth), add_to_parent, rows)
    return loop(len(by_depth), add_from_parent, subtrees)


class _Subgraph(NamedTuple):
    """The subgraph H, as it grows."""

    inverse: Array  # (nodes, nodes): the inverse Laplacian, as it was before the last edge
    update: Array  # (nodes,): the last edge takes the outer product of this with itself off `inverse`
    resistance: Array  # (edges,): between the ends of each
    is_free: Array  # (edges,): whether each can still be added
    log_estimate: Array  # for the size that H has now
    log_estimates: Array  # (edges + 1,): for each size so far


@as_one_kernel
def _add_edges(
    ends: Array,
    inverse: Array,
    resistance: Array,
    is_free: Array,
    rho: Array,
    steps: Array,
    num_nodes: Array,
    seed: Array,
    sample: Array,
    chunk: Array,
    *,
    is_wide: bool,
) -> Array:
    """Add `steps` edges to one tree, and return the `log_estimates` of `_Subgraph`, which has the shapes."""
    dtype = inverse.dtype
    total = partial(jnp.sum, axis=0) if is_wide else _sum_scalar
    pick = _pick_wide if is_wide else _pick_scalar
    column_words, row_words, *_ = threefry(seed, (jnp.arange(len(ends)), sample, chunk, 1))

    def add_edge(k: Array, subgraph: _Subgraph) -> _Subgraph:
        inverse, update, resistance, is_free, log_estimate, log_estimates = subgraph
        # The last turn left this write to be made here, before any read, for the reason that `Later` gives.
        inverse -= update[:, None] * update

        # Rounding can leave a resistance just under 0.
        weights = jnp.where(is_free, jnp.exp(-rho * jnp.log(1 + jnp.maximum(resistance, 0))), 0)
        column_sums = total(weights.reshape(_ROWS, -1))
        column = pick(column_sums, unit(take(column_words, k), dtype))
        in_column = lax.dynamic_index_in_dim(weights.reshape(_ROWS, -1), column, 1, keepdims=False)
        row = pick(in_column, unit(take(row_words, k), dtype))
        edge = row * len(column_sums) + column

        # These are the potentials of the nodes when a unit current flows between the edge's ends.
        u, v = take(ends, edge)
        potentials = take(inverse, u) - take(inverse, v)
        growth = 1 + jnp.maximum(take(potentials, u) - take(potentials, v), 0)  # kappa(H + e) / kappa(H)
        update = potentials * lax.rsqrt(growth)

        # The estimate is divided by the edge's chance, by the growth of kappa(H), and by that of k!.
        log_estimate += jnp.log(total(column_sums) / (take(weights, edge) * growth * (k + 1).astype(dtype)))

        # The same change of rank one lowers each resistance by the square of the update's drop across it.
        drop = _at_nodes(update, ends[:, 0]) - _at_nodes(update, ends[:, 1])
        is_free = put(is_free, edge, False)
        log_estimates = put(log_estimates, num_nodes + k, log_estimate)
        return _Subgraph(inverse, update, resistance - drop**2, is_free, log_estimate, log_estimates)

    # At the tree itself, the estimate is exactly kappa(G).
    log_estimates = put(jnp.full(len(ends) + 1, -jnp.inf, dtype), num_nodes - 1, 0)
    no_update = jnp.zeros(len(inverse), dtype)
    tree = _Subgraph(inverse, no_update, resistance, is_free, jnp.zeros((), dtype), log_estimates)
    return loop(steps, add_edge, tree).log_estimates


def _at_nodes(values: Array, nodes: Array) -> Array:
    """`values[nodes]`, with no check of the indices."""
    return values.at[nodes].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sum_scalar(values: Array) -> Array:
    """The sum over the leading axis, in a way that can be part of a kernel."""
    if values.size < _LEAST_LOOPED_SUM:
        return values.T.sum(axis=-1)
    return loop_from(np.int32(1), np.int32(len(values)), lambda i, total: total + take(values, i), values[0])


def _pick_scalar(weights: Array, uniform: Array) -> Array:
    """An index in proportion to its weight. Even under rounding, it is never one of weight 0.

    It is the last index of positive weight whose stretch of the running sum begins before the random point.
    """

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, chosen = state
        left_after = left - take(weights, i)
        has_begun = (left > 0) & (take(weights, i) > 0)
        return left_after, jnp.where(has_begun, i, chosen)

    _, chosen = loop(len(weights), step, (uniform * _sum_scalar(weights), jnp.int32(0)))
    return chosen


def _pick_wide(weights: Array, uniform: Array) -> Array:
    """The same choice as `_pick_scalar`, with no loop."""
    running = jnp.cumsum(weights)
    has_begun = (running - weights < uniform * running[-1]) & (weights > 0)
    last_begun = jnp.where(has_begun, jnp.arange(len(weights), dtype=jnp.int32), 0).max()
    first_positive = jnp.argmax(weights > 0).astype(jnp.int32)
    return jnp.maximum(last_begun, first_positive)
