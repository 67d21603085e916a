"""Direct simulation of each node's chance to be served, and its derivatives in forward or reverse mode.

One trial says of every node whether it is served, so all nodes share their trials. As in `monte_carlo`, each
bit of a 32-bit word is one trial.

By the score function, the derivative of node v's unreliability in the failure probability of part e is

    cov(v is not served, e is down) / (p q)

That Jacobian has an entry for each node and part, and is never formed. Its product with a vector of parts
takes two passes over the bits: a weighted count of the parts that are down in each trial, and then the sum of
those counts over the trials in which each node is lost. The transposed product takes the same passes the
other way round, so forward and reverse mode give one and the same estimate.

A part that seldom changes state shows no covariance. It is *forced* instead: the same trials are run with it
held up and held down, and its column of the Jacobian is the share of them in which that makes a difference.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.parts import Parts
from reljax._kernels.arc_order import ArcOrder
from reljax._kernels.bernoulli import thresholds
from reljax._kernels.long_sums import LongSum
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take
from reljax._kernels.reachability import count_set_bits, reach_bits
from reljax._methods.monte_carlo import draw_chunk
from reljax._methods.sampling.slopes import Forced
from reljax._methods.sampling.span import Span
from reljax._types import AnyArray, PyTree

_BIT_POSITIONS = np.arange(32, dtype=np.uint32)[:, None]
# XLA writes out a number for each bit before it adds them up, so it is given only so many bits at once.
_BITS_AT_ONCE = 1 << 22


class Chunk(NamedTuple):
    """A batch of trials, as rows of words with a bit for each trial."""

    up: Array  # (parts, words): the parts that are up
    reach: Array  # (nodes, words): the nodes that are served
    valid: Array  # (words,): the trials that count, since a run's last chunk may be short

    def counts(self) -> Array:
        """(2, nodes): the number of trials in which each node is not served, and in which it is."""
        served = count_set_bits(self.reach & self.valid)
        return jnp.stack([count_set_bits(self.valid) - served, served])

    def onto_nodes(self, by_part: Array) -> Array:
        """(nodes,): the covariances times a (parts,) vector, before they are divided by the trials."""
        lost = ~self.reach
        weight_down = _sum_by_trial(~self.up, by_part)
        return _sum_by_row(lost, self._centred(weight_down))

    def onto_parts(self, by_node: Array) -> Array:
        """(parts,): the transpose of `onto_nodes`, for a (nodes,) vector."""
        down = ~self.up
        weight_lost = _sum_by_trial(~self.reach, by_node)
        return _sum_by_row(down, self._centred(weight_lost))

    def _centred(self, values: Array) -> Array:
        """A (32, words) value for each trial, less their mean. The trials that do not count get 0."""
        is_valid = _unpacked(self.valid)
        values = jnp.where(is_valid, values, 0)
        mean = values.sum() / is_valid.sum(dtype=values.dtype)
        return jnp.where(is_valid, values - mean, 0)


def _unpacked(words: Array) -> Array:
    """(..., 32, words) mask of the bits of (..., 1, words) or (words,) integers."""
    return (words >> _BIT_POSITIONS) & 1 == 1


def _in_slabs(bits: Array, rows: Array) -> Array:
    """`rows`, one for each of the (rows, words) `bits`, as (slabs, rows in each, ...), padded with 0."""
    num_rows, num_words = bits.shape
    rows_a_slab = min(max(_BITS_AT_ONCE // (32 * num_words), 1), num_rows)
    padding = [(0, -num_rows % rows_a_slab)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding).reshape(-1, rows_a_slab, *rows.shape[1:])


def _sum_by_trial(bits: Array, weights: Array) -> Array:
    """(32, words): for each trial, the sum of the (rows,) `weights` of the rows in which its bit is set."""
    slabs = _in_slabs(bits, bits)
    weights = _in_slabs(bits, weights)

    def of_slab(i: AnyArray) -> Array:
        return jnp.where(_unpacked(take(slabs, i)[:, None]), take(weights, i)[:, None, None], 0).sum(axis=0)

    first = of_slab(np.int32(0))
    if len(slabs) == 1:
        return first
    return loop_from(np.int32(1), np.int32(len(slabs)), lambda i, total: total + of_slab(i), first)


def _sum_by_row(bits: Array, values: Array) -> Array:
    """(rows,): for each row, the sum of the (32, words) `values` of the trials whose bits it has set."""

    def of_slab(slab: Array) -> Array:
        return jnp.where(_unpacked(slab[:, None]), values, 0).sum(axis=(1, 2))

    slabs = _in_slabs(bits, bits)
    if len(slabs) == 1:
        return of_slab(bits)
    return jax.lax.map(of_slab, slabs).ravel()[: len(bits)]


@as_one_kernel
def _simulate_chunk(
    arrays: ArcOrder,
    table: Array,
    seed: Array,
    span: Span,
    number: Array,
    *,
    first_node: int | None,
    is_wide: bool,
) -> Chunk:
    """Draw the chunk of that number, by the parts' `table` of thresholds, and find who is served in it."""
    blank = jnp.zeros((len(table), span.size // 32), jnp.uint32)
    up, valid = draw_chunk(blank, arrays, table, seed, span, number, first_node, is_wide)
    return Chunk(up, reach_bits(arrays, up, first_node, is_wide), valid)


def summed(
    function: Callable[[Chunk, PyTree], PyTree],
    arrays: ArcOrder,
    parts: Parts,
    seed: Array,
    span: Span,
    is_wide: bool,
    given: PyTree = None,
) -> PyTree:
    """The sum of `function(chunk, given)`, which gives any arrays of floats, over the chunks of a span.

    The arrays that the function needs must come through `given`, so that they are sent to every device.
    """

    def on_one_device(
        arrays: ArcOrder, table: Array, seed: Array, given: PyTree, span: Span
    ) -> tuple[LongSum]:
        def term(number: Array) -> PyTree:
            chunk = _simulate_chunk(
                arrays, table, seed, span, number, first_node=parts.first_node, is_wide=is_wide
            )
            return function(chunk, given)

        def add_term(number: Array, total: LongSum) -> LongSum:
            return total.plus(term(number))

        shapes = jax.eval_shape(term, span.first)
        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return (loop_from(span.first, span.stop, add_term, LongSum(zeros, zeros)),)

    (total,) = span.spread(on_one_device, arrays, thresholds(parts), seed, given)
    return jax.tree.map(jnp.add, total.rounded, total.remainder)


def degrees_of_freedom(span: Span, parts: Parts) -> Array:
    """What a span's centred sums are divided by, to be unbiased. Each chunk spends one trial on its mean."""
    dtype = parts.p.dtype
    return jnp.maximum(span.total(dtype) - span.num_chunks.astype(dtype), 1)


@as_one_kernel
def _count_pivotal(
    arrays: ArcOrder, chunk: Chunk, part: Array, *, first_node: int | None, is_wide: bool
) -> Array:
    """(nodes,): the number of trials in which a node is served with that part up, and not with it down."""
    always_up = chunk.valid
    always_down = jnp.zeros_like(chunk.valid)
    served_if_up = reach_bits(arrays, put(chunk.up, part, always_up), first_node, is_wide)
    served_if_down = reach_bits(arrays, put(chunk.up, part, always_down), first_node, is_wide)
    return count_set_bits(served_if_up & ~served_if_down & chunk.valid)


def forced_slopes(
    arrays: ArcOrder,
    parts: Parts,
    seed: Array,
    span: Span,
    is_wide: bool,
    forced: Forced,
    vector: Array,
    is_transposed: bool,
) -> Array:
    """A product with the Jacobian in which only the columns of the forced parts are filled in.

    It takes a (parts,) vector to a (nodes,) one, or the other way round if `is_transposed`.
    """

    def product_in_chunk(chunk: Chunk, given: tuple[ArcOrder, Forced, Array]) -> Array:
        arrays, forced, vector = given

        def add_column(i: Array, product: Array) -> Array:
            part = take(forced.rows, i)
            column = _count_pivotal(arrays, chunk, part, first_node=parts.first_node, is_wide=is_wide)
            column = column.astype(vector.dtype)
            if is_transposed:
                return put(product, part, (column * vector).sum())
            return product + column * take(vector, part)

        length = len(chunk.up) if is_transposed else len(chunk.reach)
        return loop(forced.size, add_column, jnp.zeros(length, vector.dtype))

    total = summed(product_in_chunk, arrays, parts, seed, span, is_wide, (arrays, forced, vector))
    return total / jnp.maximum(span.total(vector.dtype), 1)
