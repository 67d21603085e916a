"""The cheap stage of `tree_packing`: each sample draws many cuts, and keeps one of them.

A cut is drawn as a few edges of one tree, as `cut_proposal.py` describes, and is weighed in logarithmic time
from that tree's wavelet matrix (see `reljax._structure.cuts.tours`). Its importance weight is its chance to
fail over the chance of drawing it. Reservoir sampling keeps one cut in proportion to that weight, so that the
costly check of a whole state is spent on a cut that matters.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.draws import below, unit
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take, while_loop
from reljax._kernels.threefry import threefry
from reljax._methods.rare.cut_proposal import MOST_DRAWN, ListedCuts, Proposal, TreeTables
from reljax._types import AnyArray

# The last word of a random counter says what the draw is for, which keeps the draws of `tree_packing` apart.
FOR_MIXTURE = 0
FOR_TREE_EDGES = 1
FOR_STRATUM = 2
FOR_EDGE_STATES = 3
FOR_SIDES = 4

# The columns of a wavelet matrix, which are running sums over its points.
_ZEROS = 0  # how many have a 0 at that bit
_WEIGHT = 1  # the weight of those that have a 1


class Reservoir(NamedTuple):
    """A sample's draws so far: the sum of their importance weights, and the one cut that is kept."""

    log_total: Array
    tree: Array
    boundaries: Array  # (2 * MOST_DRAWN,): where the cut changes side in that tree's tour; 0 is none
    weight: Array  # the cut's tuned weight, rounded down
    log_chance: Array  # of drawing it by that tree


@as_one_kernel
def draw_cuts(proposal: Proposal, ratio: Array, choices: Array, seed: Array, chunk: Array) -> Reservoir:
    """Each sample's reservoir after all its draws, with a leading axis over samples.

    `choices` is (samples, draws). Each is a tree and a number of tree edges, as one index into the flattened
    mixture. A cut's chance to fail is taken at `ratio` times its tuned weight.
    """
    trees = proposal.trees
    dtype = ratio.dtype
    num_samples, num_draws = choices.shape

    def add_draw(draw: Array, reservoir: Reservoir) -> Reservoir:
        tree, num_picks = jnp.divmod(take(choices.ravel(), draw), MOST_DRAWN + 1)
        # There is a word for each edge that may be picked, and the last one decides whether the cut is kept.
        words = threefry(seed, (jnp.arange(MOST_DRAWN + 1), draw, chunk, FOR_TREE_EDGES))[0]
        picks = below(words, take(trees.num_drawable, tree))
        cut = _cut_through(trees, tree, picks, num_picks)

        units = cut_weight(proposal, tree, cut.intervals.ravel(), 2 * cut.num_edges)
        weight = units.astype(dtype) * proposal.unit.astype(dtype)
        log_chance = _at(trees.log_chance, tree, cut.num_edges).astype(dtype)
        is_listed = _is_listed(proposal.listed, cut.code)
        log_importance = jnp.where(is_listed, -jnp.inf, -ratio * weight - log_chance)

        # The new cut replaces the kept one with its share of the total so far.
        log_total = jnp.logaddexp(reservoir.log_total, log_importance)
        replaces = jnp.log(unit(words[-1], dtype)) + log_total <= log_importance
        with_new = Reservoir(log_total, tree, cut.intervals.ravel(), weight, log_chance)
        return jax.tree.map(partial(jnp.where, replaces), with_new, reservoir._replace(log_total=log_total))

    def sample(first_draw: Array) -> Reservoir:
        zero = jnp.zeros((), dtype)
        empty = Reservoir(zero - jnp.inf, jnp.int32(0), jnp.zeros(2 * MOST_DRAWN, jnp.int32), zero, zero)
        return loop_from(first_draw, first_draw + num_draws, add_draw, empty)

    return lax.map(sample, num_draws * jnp.arange(num_samples, dtype=jnp.int32))


class _TreeCut(NamedTuple):
    """The cut through some distinct edges of a tree."""

    intervals: Array  # (MOST_DRAWN, 2): the positions below each of them, and then zeros
    num_edges: Array
    code: Array  # (2,)


def _cut_through(trees: TreeTables, tree: Array, picks: Array, num_picks: Array) -> _TreeCut:
    """The cut through the first `num_picks` of the tree edges `picks`, which may repeat."""

    def add_edge(i: Array, cut: _TreeCut) -> _TreeCut:
        is_new = ~jnp.any((picks == take(picks, i)) & (jnp.arange(len(picks)) < i))
        # A repeated edge gets the empty interval [0, 0), which changes neither the code nor the free row.
        interval = _at(trees.intervals, tree, take(picks, i)) * is_new
        subtree_code = _at(trees.codes, tree, interval[0]) ^ _at(trees.codes, tree, interval[1])
        code = cut.code ^ subtree_code
        return _TreeCut(put(cut.intervals, cut.num_edges, interval), cut.num_edges + is_new, code)

    empty = _TreeCut(jnp.zeros((MOST_DRAWN, 2), jnp.int32), jnp.int32(0), jnp.zeros(2, jnp.uint32))
    return loop(num_picks, add_edge, empty)


def cut_weight(proposal: Proposal, tree: Array, boundaries: Array, count: Array) -> Array:
    """The weight, in whole units, of the cut that changes side at the first `count` of `boundaries`.

    Give the boundaries alternating signs from left to right. Those that an edge spans are consecutive, so the
    square of the sum of their signs is 1 if the edge is in the cut, and else 0. Multiplied out, that square
    is a sum over pairs of boundaries. This is Lemma 3.9 of Cen, He, Li and Panigrahi.
    """
    index = jnp.arange(len(boundaries))
    wins_tie = (boundaries == boundaries[:, None]) & (index < index[:, None])
    is_earlier = (boundaries < boundaries[:, None]) | wins_tie
    ranks = jnp.sum(is_earlier & (index < count), axis=1, dtype=jnp.int32)
    signs = 1 - 2 * (ranks & 1)

    def has_more(state: tuple[Array, Array, Array]) -> Array:
        i, _, _ = state
        return i < count

    def add_pair(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """One term, for boundaries j <= i. Then on to the next j, or after j = i to the next i."""
        i, j, total = state
        a = take(boundaries, i)
        b = take(boundaries, j)
        spanning = _spanning_weight(proposal, tree, jnp.minimum(a, b), jnp.maximum(a, b))
        # The sum may wrap around 32 bits on the way, but its end is in range and so is right.
        total += jnp.where(i == j, 1, 2 * take(signs, i) * take(signs, j)) * spanning
        return i + (i == j), jnp.where(i == j, 0, j + 1), total

    zero = jnp.int32(0)
    _, _, total = while_loop(has_more, add_pair, (zero, zero, zero))
    return total


def _spanning_weight(proposal: Proposal, tree: Array, first: Array, second: Array) -> Array:
    """The weight of the edges with one end before position `first` and the other from `second` on.

    The edges with a low end before `first` are a range of points in the wavelet matrix. That range is
    followed down through the bits, keeping the points whose high end agrees so far with `second` - 1.
    """
    table = proposal.trees.table

    def next_bit(level: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        start, stop, total = state
        bit = proposal.num_levels - 1 - level
        at_start = _at(table, tree, bit, start)
        at_stop = _at(table, tree, bit, stop)
        at_end = _at(table, tree, bit, proposal.num_points)
        is_one = ((second - 1) >> bit & 1) == 1
        # At the next level all the zeros come first, and then the ones.
        start = jnp.where(is_one, at_end[_ZEROS] + start - at_start[_ZEROS], at_start[_ZEROS])
        stop = jnp.where(is_one, at_end[_ZEROS] + stop - at_stop[_ZEROS], at_stop[_ZEROS])
        # Where the bit is 0, the points that have a 1 there are past `second` - 1, and so they count.
        return start, stop, total + jnp.where(is_one, 0, at_stop[_WEIGHT] - at_start[_WEIGHT])

    whole_range = jnp.int32(0), _at(proposal.trees.under, tree, first), jnp.int32(0)
    _, _, total = loop(proposal.num_levels, next_bit, whole_range)
    return total


def _is_listed(listed: ListedCuts, code: Array) -> Array:
    """Whether the cut with that (2,) code is in the list, by binary search."""

    def is_open(ends: tuple[Array, Array]) -> Array:
        low, high = ends
        return low < high

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low + high) >> 1
        other = take(listed.codes, middle)
        is_less = (other[0] < code[0]) | ((other[0] == code[0]) & (other[1] < code[1]))
        return jnp.where(is_less, middle + 1, low), jnp.where(is_less, high, middle)

    place, _ = while_loop(is_open, halve, (jnp.int32(0), listed.size))
    return (place < listed.size) & jnp.all(take(listed.codes, place) == code)


def _at(array: AnyArray, *index: AnyArray) -> Array:
    """`array[index]` for several scalar indices, as `take` is for one."""
    shape = array.shape[len(index) :]
    corner = [jnp.asarray(i, jnp.int32) for i in (*index, *[0] * len(shape))]
    sizes = (1,) * len(index) + shape
    return lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False).reshape(shape)
