"""The cheap stage of `tree_packing`: draw many cuts at polylog cost each, and keep one in proportion to
its importance weight."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.draws import below, unit
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._methods.rare.cut_proposal import MOST_DRAWN, Listed, Proposal
from reljax._types import AnyArray


class Pool(NamedTuple):
    """For each sample: the log of the sum of its draws' weights, and the draw that was kept."""

    log_total: Array
    tree: Array
    boundaries: Array  # (2 * MOST_DRAWN,): positions in that tree's tour, where the side changes; 0 is none
    weight: Array  # the cut's tuned weight, rounded down
    log_chance: Array  # of drawing it by that tree


def _at(array: AnyArray, *index: AnyArray) -> Array:
    """`array[index]` for scalar indices."""
    corner = [jnp.asarray(i, jnp.int32) for i in (*index, *[0] * (array.ndim - len(index)))]
    shape = array.shape[len(index) :]
    sizes = (1,) * len(index) + shape
    return lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False).reshape(shape)


def spanning_weight(proposal: Proposal, tree: Array, first: Array, second: Array) -> Array:
    """The weight of the edges with one end before position `first` and the other from `second` on."""

    def level(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        start, stop, total = state
        bit = proposal.num_levels - 1 - i
        places = start, stop, proposal.num_points
        before, upto, whole = (_at(proposal.trees.table, tree, bit, at) for at in places)
        one = ((second - 1) >> bit & 1) == 1
        start = jnp.where(one, whole[0] + start - before[0], before[0])
        stop = jnp.where(one, whole[0] + stop - upto[0], upto[0])
        return start, stop, total + jnp.where(one, 0, upto[1] - before[1])

    state = jnp.int32(0), _at(proposal.trees.under, tree, first), jnp.int32(0)
    return loop(proposal.num_levels, level, state)[2]


def cut_weight(proposal: Proposal, tree: Array, boundaries: Array, count: Array) -> Array:
    """Lemma 3.9: the whole weight of the cut whose side changes at the first `count` boundaries."""
    index = jnp.arange(len(boundaries))
    tied = (boundaries == boundaries[:, None]) & (index < index[:, None])
    earlier = (boundaries < boundaries[:, None]) | tied
    signs = 1 - 2 * (jnp.sum(earlier & (index < count), axis=1, dtype=jnp.int32) & 1)

    def pair(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, j, total = state
        a, b = take(boundaries, i), take(boundaries, j)
        spanning = spanning_weight(proposal, tree, jnp.minimum(a, b), jnp.maximum(a, b))
        total += jnp.where(i == j, 1, 2 * take(signs, i) * take(signs, j)) * spanning  # may wrap, and unwraps
        return i + (i == j), jnp.where(i == j, 0, j + 1), total

    return while_loop(lambda state: state[0] < count, pair, (jnp.int32(0),) * 3)[2]


def _is_listed(listed: Listed, code: Array) -> Array:
    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = state
        middle = (low + high) >> 1
        other = take(listed.codes, middle)
        less = (other[0] < code[0]) | ((other[0] == code[0]) & (other[1] < code[1]))
        return jnp.where(less, middle + 1, low), jnp.where(less, high, middle)

    at = while_loop(lambda state: state[0] < state[1], halve, (jnp.int32(0), listed.size))[0]
    return (at < listed.size) & jnp.all(take(listed.codes, at) == code)


@as_one_kernel
def draw_pools(proposal: Proposal, ratio: Array, choices: Array, seed: Array, chunk: Array) -> Pool:
    """`choices` is (samples, draws): a tree and a number of tree edges, as one index into the mixture."""
    trees, dtype, (size, draws) = proposal.trees, ratio.dtype, choices.shape

    def draw(i: Array, pool: Pool) -> Pool:
        tree, count = jnp.divmod(take(choices.ravel(), i), MOST_DRAWN + 1)
        words = threefry(seed, (jnp.arange(MOST_DRAWN + 1), i, chunk, 1))[0]
        edges = below(words, take(trees.num_drawable, tree))

        def add(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            boundaries, distinct, code = state
            new = ~jnp.any((edges == take(edges, k)) & (jnp.arange(len(edges)) < k))
            interval = _at(trees.intervals, tree, take(edges, k)) * new
            code ^= _at(trees.codes, tree, interval[0]) ^ _at(trees.codes, tree, interval[1])
            return put(boundaries, distinct, interval), distinct + new, code

        state = jnp.zeros((MOST_DRAWN, 2), jnp.int32), jnp.int32(0), jnp.zeros(2, jnp.uint32)
        boundaries, distinct, code = loop(count, add, state)
        units = cut_weight(proposal, tree, boundaries.ravel(), 2 * distinct)
        weight = units.astype(dtype) * proposal.unit.astype(dtype)
        log_chance = _at(trees.log_chance, tree, distinct).astype(dtype)
        log_weight = jnp.where(_is_listed(proposal.listed, code), -jnp.inf, -ratio * weight - log_chance)
        log_total = jnp.logaddexp(pool.log_total, log_weight)
        keep = jnp.log(unit(words[-1], dtype)) + log_total <= log_weight
        drawn = Pool(log_total, tree, boundaries.ravel(), weight, log_chance)
        return jax.tree.map(partial(jnp.where, keep), drawn, pool._replace(log_total=log_total))

    def sample(first: Array) -> Pool:
        zero = jnp.zeros((), dtype)
        empty = Pool(zero - jnp.inf, jnp.int32(0), jnp.zeros(2 * MOST_DRAWN, jnp.int32), zero, zero)
        return loop_from(first, first + draws, draw, empty)

    return lax.map(sample, draws * jnp.arange(size, dtype=jnp.int32))
