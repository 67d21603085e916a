"""The derivatives of the list's masses, in each part's chance to flip.

A sum of masses is linear in that chance. So its derivative is the sum given that the part flips, less the sum
given that it stays, and each of those is the sum of the masses with the part's own factor left out. Most of
that difference would cancel. So two listed states that differ only in the part are taken together, and count
only if their verdicts differ.

Slopes can be of either sign, and further apart than the range of a float. So they are kept as `Differences`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._estimate.logs import scaled
from reljax._kernels.loops import gathered, loop, take_rows
from reljax._methods.listed.masses import Chances, ListMasses, Products
from reljax._methods.listed.state_list import StateList
from reljax._types import AnyArray, Namespace


class Differences(NamedTuple):
    """The numbers exp(`log_gain`) - exp(`log_loss`)."""

    log_gain: Array
    log_loss: Array

    @classmethod
    def of(cls, values: Array) -> "Differences":
        return cls(jnp.log(jnp.maximum(values, 0)), jnp.log(jnp.maximum(-values, 0)))

    def merge(self, other: "Differences", xp: Namespace = jnp) -> "Differences":
        """The sums of the two."""
        return Differences(*map(xp.logaddexp, self, other))

    def times(self, log_factor: AnyArray) -> "Differences":
        return Differences(self.log_gain + log_factor, self.log_loss + log_factor)

    def replaced(self, mask: Array, other: "Differences") -> "Differences":
        return Differences(*(jnp.where(mask, new, old) for new, old in zip(other, self, strict=True)))

    def negated(self, mask: Array) -> "Differences":
        return self.replaced(mask, Differences(self.log_loss, self.log_gain))

    @property
    def log_scale(self) -> Array:
        return jnp.maximum(self.log_gain, self.log_loss)

    @property
    def values(self) -> Array:
        """In units of exp(`log_scale`)."""
        return scaled(self.log_gain, self.log_scale, jnp) - scaled(self.log_loss, self.log_scale, jnp)


class ListSlopes(NamedTuple):
    """The derivatives of `Totals`."""

    of_found: Differences  # (rows, ranks): of each row's smaller side, which has the more correct digits
    is_failure: Array  # (rows, 1): whether that is the side on which it fails
    of_open: Differences  # (1, ranks)

    @classmethod
    def of(cls, states: StateList, chances: Chances, masses: ListMasses, log_found: Array) -> "ListSlopes":
        is_failure = log_found[1] <= log_found[0]
        ranks = jnp.arange(states.num_ranks)
        flip, stay = chances.factors()
        batch = states.batch

        def add_batch(
            number: Array, sums: tuple[Differences, Differences]
        ) -> tuple[Differences, Differences]:
            own_rows = partial(take_rows, start=number * batch, count=batch)
            flips = own_rows(states.flips)
            own = jax.tree.map(own_rows, masses)
            is_flipped = states.as_mask(flips)
            is_open = ranks >= own_rows(states.first_open)[:, None]
            counts = own_rows(states.works) != is_failure
            partner_counts = gathered(states.works, own_rows(states.partners)) != is_failure
            is_unpaired = ~is_flipped & (ranks > own_rows(states.last_paired)[:, None])
            log_gain, log_loss = _log_pivotal(flip, own.states, flips, counts, partner_counts)
            log_unpaired = _log_sums_without(stay, own.states, counts, is_unpaired)
            of_found = Differences(log_gain, jnp.logaddexp(log_loss, log_unpaired))

            always = jnp.ones((batch, 1), bool)
            # A part that is open in a box has no factor there. When it flips, the box gains just what the
            # box's own state loses.
            of_open = Differences(
                jnp.logaddexp(
                    _log_sums_without(flip, own.boxes, always, is_flipped),
                    _log_sums_without(stay, own.states, always, is_open),
                ),
                _log_sums_without(stay, own.boxes, always, ~is_flipped & ~is_open),
            )
            return sums[0].merge(of_found), sums[1].merge(of_open)

        def zeros(rows: int) -> Differences:
            return Differences.of(jnp.zeros((rows, states.num_ranks), log_found.dtype))

        num_batches = (states.num_listed + batch - 1) // batch
        of_found, of_open = loop(num_batches, add_batch, (zeros(len(is_failure)), zeros(1)))
        return cls(of_found, is_failure[:, None], of_open)

    def with_shares(self, log_shares: Array) -> Differences:
        """(rows, ranks): the unreliability's slopes, if (2, rows) fixed shares of the boxes work and fail."""
        log_share = jnp.where(self.is_failure, log_shares[1, :, None], log_shares[0, :, None])
        return self.of_found.merge(self.of_open.times(log_share)).negated(~self.is_failure)

    def log_bound(self, chances: Chances, log_open: Array) -> Array:
        """(ranks,): the mean of the open mass given that each part flips, and given that it stays.

        A slope is within this of what it is when half of the boxes fail. It is the open mass at a chance of
        1/2, which follows from that mass and its slope.
        """
        to_half = (jnp.exp(chances.log_stay) - jnp.exp(chances.log_flip)) / 2
        log_scale = jnp.maximum(self.of_open.log_scale[0], log_open)
        slope = self.of_open.values[0] * scaled(self.of_open.log_scale[0], log_scale, jnp)
        return log_scale + jnp.log(abs(scaled(log_open, log_scale, jnp) + to_half * slope))


def _log_pivotal(
    flip: Products, masses: Products, flips: Array, counts: Array, partner_counts: Array
) -> Array:
    """(2, rows, ranks): the mass of the states that a flip puts in a sum, and out, without its factor.

    `flips` is (states, flips). The masks of what is in each row's sum are (states, rows) for the states
    themselves, and (states, flips, rows) for their partners.
    """
    pairs = zip(masses, flip, strict=True)
    others = Products(*(whole[:, None] - gathered(factors, flips) for whole, factors in pairs))
    is_pivotal = jnp.stack([counts[:, None] & ~partner_counts, partner_counts & ~counts[:, None]], axis=2)
    logs = jnp.where(is_pivotal, others.log_value()[..., None, None], -jnp.inf)
    log_scale = jnp.full((len(flip.log), *logs.shape[2:]), -jnp.inf, logs.dtype).at[flips].max(logs)
    sums = jnp.zeros_like(log_scale).at[flips].add(scaled(logs, gathered(log_scale, flips), jnp))
    return jnp.moveaxis(jnp.log(sums) + log_scale, 0, -1)


def _log_sums_without(factors: Products, masses: Products, counts: Array, has_factor: Array) -> Array:
    """(columns, ranks): sums of masses, from which each rank's one of the (ranks,) `factors` is left out.

    `counts` is the (states, columns) mask of the masses in each sum, and `has_factor` the (states, ranks)
    mask of those that have the factor. The others are left out of that rank's sums.
    """
    # Where the factor is 0, the masses that matter have just that one zero. Elsewhere they have none.
    has_so_many_zeros = masses.zeros == jnp.arange(2)[:, None, None]
    logs = jnp.where(has_so_many_zeros & counts.T, masses.log, -jnp.inf)
    log_scale = logs.max(axis=-1, keepdims=True)
    sums = jnp.matmul(
        scaled(logs, log_scale, jnp), has_factor.astype(logs.dtype), precision=lax.Precision.HIGHEST
    )
    with_none, with_one = jnp.log(sums) + log_scale
    return jnp.where(factors.zeros > 0, with_one, with_none - factors.log)
