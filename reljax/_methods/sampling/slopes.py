"""Sampled derivatives of the unreliability: their sums, the parts that are forced, and their errors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._estimate.moments import finite
from reljax._kernels.loops import loop, put, take
from reljax._types import AnyArray, Namespace, Tally

# An event that never came up may be expected 3.7 times, at 95%. That is 1.96 standard errors of this size.
UNSEEN_EVENTS = 2


class Slopes(NamedTuple):
    """(parts,) derivatives of the unreliability in each part's `p`, divided by exp(`log_scale`)."""

    log_scale: Array
    values: Array

    def merge(self, other: "Slopes", xp: Namespace = jnp) -> "Slopes":
        log_scale = xp.maximum(self.log_scale, other.log_scale)
        a, b = (xp.exp(each.log_scale - finite(log_scale, xp)) * each.values for each in (self, other))
        return Slopes(log_scale, a + b)

    def over(self, count: Array) -> "Slopes":
        return Slopes(self.log_scale - jnp.log(jnp.maximum(count, 1)), self.values)


class Sampled(NamedTuple):
    """What one span of samples says."""

    tally: Tally
    slopes: Slopes
    log_hidden: Array  # (parts,): what one event that did not come up would have added to each slope


class Forced(NamedTuple):
    """The parts whose slopes come from forcing them up and then down: the first `number` of `rows`."""

    rows: Array
    number: Array

    @classmethod
    def of(cls, mask: Array) -> "Forced":
        return cls(jnp.argsort(~mask).astype(jnp.int32), mask.sum(dtype=jnp.int32))

    def up_and_down(self, run: Callable[[Array, Array], Array], blank: Array) -> Array:
        """(2, parts, ...): `run(part, is_down)` with each part up, then down, and `blank` for the others."""
        size = len(self.rows)

        def one(i: Array, results: Array) -> Array:
            part, is_down = take(self.rows, i >> 1), i & 1
            return put(results, is_down * size + part, run(part, is_down))

        results = jnp.broadcast_to(blank, (2 * size, *blank.shape))
        return loop(2 * self.number, one, results).reshape(2, size, *blank.shape)


def mean_and_error(batches: AnyArray, hidden: AnyArray, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """Over the leading axis of equal, independent batches. `hidden` is that of all of them together."""
    unit = xp.maximum(abs(batches).max(axis=0), xp.finfo(batches.dtype).tiny)  # squares would overflow
    spread = unit * (batches / unit).std(axis=0, ddof=1) / math.sqrt(len(batches))
    return batches.mean(axis=0), xp.hypot(spread, UNSEEN_EVENTS * hidden)
