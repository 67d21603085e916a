"""Direct simulation with a row for each node, and the derivatives of those rows in either mode.

Both modes are one estimate of the Jacobian, the covariance of each part's state with each node's, which is
never formed. A part that seldom changes state is instead held up and then down.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.parts import Parts
from reljax._kernels.bernoulli import thresholds
from reljax._kernels.loops import as_one_kernel, loop, loop_from, put, take
from reljax._kernels.reachability import Schedule, reach_bits
from reljax._methods.monte_carlo import draw_chunk, ones
from reljax._methods.sampling.slopes import Forced
from reljax._methods.sampling.span import Span
from reljax._types import Namespace, PyTree

_BITS = np.arange(32, dtype=np.uint32)[:, None]


class Sum(NamedTuple):
    """A tally for `Span.spread`."""

    values: PyTree

    def merge(self, other: "Sum", xp: Namespace) -> "Sum":
        return Sum(jax.tree.map(xp.add, self.values, other.values))


class Chunk(NamedTuple):
    """Rows of words, with a bit for each trial."""

    up: Array  # (parts, words)
    reach: Array  # (nodes, words)
    valid: Array  # (words,)

    def counts(self) -> Array:
        """(2, nodes): the trials in which each is not served, and is."""
        served = ones(self.reach & self.valid)
        return jnp.stack([ones(self.valid) - served, served])

    def onto_nodes(self, by_part: Array) -> Array:
        """(nodes,): the centred products of each node's loss and the weight of the parts that are down."""
        return _by_row(~self.reach, self._centred(_by_trial(~self.up, by_part)))

    def onto_parts(self, by_node: Array) -> Array:
        """(parts,): the transpose of `onto_nodes`."""
        return _by_row(~self.up, self._centred(_by_trial(~self.reach, by_node)))

    def _centred(self, values: Array) -> Array:
        is_valid = self.valid >> _BITS & 1 == 1
        values = jnp.where(is_valid, values, 0)
        return jnp.where(is_valid, values - values.sum() / is_valid.sum(dtype=values.dtype), 0)


def _by_trial(bits: Array, weights: Array) -> Array:
    return jnp.where(bits[:, None] >> _BITS & 1 == 1, weights[:, None, None], 0).sum(axis=0)


def _by_row(bits: Array, values: Array) -> Array:
    return jnp.where(bits[:, None] >> _BITS & 1 == 1, values, 0).sum(axis=(1, 2))


@as_one_kernel
def _chunk(
    arrays: Schedule,
    table: Array,
    seed: Array,
    span: Span,
    number: Array,
    *,
    first_node: int | None,
    is_wide: bool,
) -> Chunk:
    up, valid = draw_chunk(
        jnp.zeros((len(table), span.size // 32), jnp.uint32),
        arrays,
        table,
        seed,
        span,
        number,
        first_node,
        is_wide,
    )
    return Chunk(up, reach_bits(arrays, up, first_node, is_wide), valid)


def summed(
    function: Callable[[Chunk, PyTree], PyTree],
    arrays: Schedule,
    parts: Parts,
    seed: Array,
    span: Span,
    is_wide: bool,
    given: PyTree = None,
) -> PyTree:
    """The sum of `function(chunk, given)` over a span."""

    def over(arrays: Schedule, table: Array, seed: Array, given: PyTree, span: Span) -> tuple[Sum]:
        def one(number: Array) -> PyTree:
            return function(
                _chunk(arrays, table, seed, span, number, first_node=parts.first_node, is_wide=is_wide), given
            )

        zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(one, span.first))
        return (loop_from(span.first, span.stop, lambda i, total: total.merge(Sum(one(i)), jnp), Sum(zeros)),)

    return span.spread(over, arrays, thresholds(parts), seed, given)[0].values


def degrees_of_freedom(span: Span, parts: Parts) -> Array:
    """By which centred sums are divided: each chunk spends one trial on its mean."""
    return jnp.maximum(span.total(parts.p.dtype) - (span.stop - span.first).astype(parts.p.dtype), 1)


@as_one_kernel
def _pivotal(arrays: Schedule, chunk: Chunk, part: Array, *, first_node: int | None, is_wide: bool) -> Array:
    """(nodes,): the trials in which a node is served with that part up, and not with it down."""
    with_up, with_down = (
        reach_bits(arrays, put(chunk.up, part, row), first_node, is_wide)
        for row in (chunk.valid, 0 * chunk.valid)
    )
    return ones(with_up & ~with_down & chunk.valid)


def forced_slopes(
    arrays: Schedule,
    parts: Parts,
    seed: Array,
    span: Span,
    is_wide: bool,
    forced: Forced,
    vector: Array,
    is_transposed: bool,
) -> Array:
    """The forced parts' columns of the Jacobian, times a vector of parts, or transposed, one of nodes."""

    def function(chunk: Chunk, given: tuple[Schedule, Forced, Array]) -> Array:
        arrays, forced, vector = given

        def add(i: Array, total: Array) -> Array:
            part = take(forced.rows, i)
            column = _pivotal(arrays, chunk, part, first_node=parts.first_node, is_wide=is_wide).astype(
                vector.dtype
            )
            return (
                put(total, part, (column * vector).sum())
                if is_transposed
                else total + column * take(vector, part)
            )

        return loop(
            forced.number, add, jnp.zeros(len(chunk.up if is_transposed else chunk.reach), vector.dtype)
        )

    return summed(function, arrays, parts, seed, span, is_wide, (arrays, forced, vector)) / jnp.maximum(
        span.total(vector.dtype), 1
    )
