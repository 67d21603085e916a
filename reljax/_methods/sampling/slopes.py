"""The pieces of a sampled gradient.

A part's *slope* is the derivative of the unreliability in its failure probability, which is its Birnbaum
importance. A sampler finds it in one of two ways:

- By its *score*: from the very samples that give the estimate, as the score function does. That serves all
  parts at once, but says little about a part that seldom changes state.
- By *forcing* it: two more runs, with the part held up and then held down, whose difference is the slope.

The spread between samples cannot show an event that never came up. So each slope comes with what is *hidden*:
the amount that one such event would have added to it. A slope's error allows for both.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._estimate.logs import safe_shift
from reljax._kernels.loops import loop, put, take
from reljax._types import AnyArray, Namespace, Tally

# At 95% confidence, an event that never came up may have been expected 3.7 times. That is about 1.96
# standard errors, if one standard error is taken to be this many events.
UNSEEN_EVENTS = 2


class Slopes(NamedTuple):
    """The slopes of all parts. They are `values` times exp(`log_scale`), which a float may not hold."""

    log_scale: Array
    values: Array  # (parts,)

    def merge(self, other: "Slopes", xp: Namespace = jnp) -> "Slopes":
        """The sum of the two, on the larger scale."""
        log_scale = xp.maximum(self.log_scale, other.log_scale)

        def rescaled(slopes: Slopes) -> Array:
            return xp.exp(slopes.log_scale - safe_shift(log_scale, xp)) * slopes.values

        return Slopes(log_scale, rescaled(self) + rescaled(other))

    def over(self, count: Array) -> "Slopes":
        """The mean, if these are sums over `count` samples."""
        return Slopes(self.log_scale - jnp.log(jnp.maximum(count, 1)), self.values)


class Sampled(NamedTuple):
    """What one span of samples says about the unreliability and its gradient."""

    tally: Tally
    slopes: Slopes
    log_hidden: Array  # (parts,): what one event that did not come up would have added to each slope


class Forced(NamedTuple):
    """The parts whose slopes come from forcing them up and then down: the first `number` of `rows`."""

    rows: Array  # (parts,)
    size: Array

    @classmethod
    def of(cls, mask: Array) -> "Forced":
        """The parts of a (parts,) mask."""
        return cls(jnp.argsort(~mask).astype(jnp.int32), mask.sum(dtype=jnp.int32))

    def up_and_down(self, run: Callable[[Array, Array], Array], blank: Array) -> Array:
        """(2, parts, ...): `run(part, is_down)` with each forced part up, and then down.

        Parts that are not forced get `blank`, which has the shape of one result.
        """
        num_parts = len(self.rows)

        # A part takes two turns of the loop, so that `run` is compiled only once.
        def run_once(turn: Array, results: Array) -> Array:
            part = take(self.rows, turn >> 1)
            is_down = turn & 1
            return put(results, is_down * num_parts + part, run(part, is_down))

        results = jnp.broadcast_to(blank, (2 * num_parts, *blank.shape))
        results = loop(2 * self.size, run_once, results)
        return results.reshape(2, num_parts, *blank.shape)


def mean_and_error(batches: AnyArray, hidden: AnyArray, xp: Namespace) -> tuple[AnyArray, AnyArray]:
    """The mean of (batches, ...) equal and independent batches, and its standard error.

    `hidden` is what one unseen event would add to the mean of all the batches together.
    """
    # The spread is taken in units of the largest batch, or its squares could overflow.
    unit = xp.maximum(abs(batches).max(axis=0), xp.finfo(batches.dtype).tiny)
    spread = unit * (batches / unit).std(axis=0, ddof=1) / math.sqrt(len(batches))
    return batches.mean(axis=0), xp.hypot(spread, UNSEEN_EVENTS * hidden)
