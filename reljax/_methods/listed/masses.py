"""The chances of the listed states and of the open boxes, at any probabilities.

A state's chance is a product with a factor for each part: its chance to flip, or to stay as it usually is. It
is kept as a log. A factor of 0 is counted apart, since the derivative in that very part is the product of the
other factors.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._graph.parts import Parts
from reljax._kernels.loops import gathered
from reljax._methods.listed.state_list import StateList

_SPARE_ROUNDINGS = 8  # for the logs, the exps and the last few sums behind one term


class Products(NamedTuple):
    """Products of chances, or single ones."""

    log: Array  # of the factors other than 0
    zeros: Array  # how many factors are 0

    @classmethod
    def of(cls, log_chances: Array) -> "Products":
        is_zero = log_chances == -jnp.inf
        return cls(jnp.where(is_zero, 0, log_chances), is_zero.astype(jnp.int32))

    def times(self, other: "Products") -> "Products":
        return Products(self.log + other.log, self.zeros + other.zeros)

    def log_value(self) -> Array:
        return jnp.where(self.zeros == 0, self.log, -jnp.inf)


class Chances(NamedTuple):
    """By rank. The rank 0 is sure to flip, and the padding is sure to stay."""

    log_flip: Array
    log_stay: Array
    log_any: Array  # that the part or any later one flips

    @classmethod
    def of(cls, states: StateList, parts: Parts) -> "Chances":
        ranks = states.ranks_of(parts)
        log_p = jnp.full(states.num_ranks, -jnp.inf, parts.p.dtype).at[ranks].set(parts.log_p)
        log_q = jnp.zeros(states.num_ranks, parts.p.dtype).at[ranks].set(parts.log_q)
        log_flip = jnp.where(states.is_usually_down, log_q, log_p).at[0].set(0)
        log_stay = jnp.where(states.is_usually_down, log_p, log_q).at[0].set(-jnp.inf)
        return cls(log_flip, log_stay, jnp.log(-jnp.expm1(lax.cumsum(log_stay, reverse=True))))

    def factors(self) -> tuple[Products, Products]:
        """What each part adds to a product if it flips, and if it stays. The rank 0 adds nothing."""
        return Products.of(self.log_flip), Products.of(self.log_stay.at[0].set(0))


class ListMasses(NamedTuple):
    """(states,) each. A row that is no state, or has no box, has a log of -inf."""

    states: Products
    boxes: Products

    @classmethod
    def of(cls, states: StateList, chances: Chances) -> "ListMasses":
        flip, stay = chances.factors()

        # Every part is first taken to stay, and each flip then trades one factor for the other. That takes a
        # step for each flip, and not for each part.
        def traded(if_flipped: Array, if_staying: Array) -> Array:
            return gathered(if_flipped - if_staying, states.flips).sum(axis=1, dtype=if_flipped.dtype)

        def before_the_box(if_staying: Array) -> Array:
            return gathered(jnp.pad(jnp.cumsum(if_staying), (1, 0)), states.first_open)

        trades = Products(*map(traded, flip, stay))
        whole = trades.times(Products(*(factors.sum(dtype=factors.dtype) for factors in stay)))
        heads = trades.times(Products(*map(before_the_box, stay)))
        rows = jnp.arange(len(states.flips))
        log_boxes = heads.log + gathered(chances.log_any, states.first_open)
        return cls(
            states=whole._replace(log=jnp.where(rows < states.num_listed, whole.log, -jnp.inf)),
            boxes=heads._replace(log=jnp.where(rows < states.num_boxes, log_boxes, -jnp.inf)),
        )


class Totals(NamedTuple):
    """What the list alone says."""

    log_found: Array  # (2, rows): the chances of the listed states in which each row works, and fails
    log_open: Array  # the chance of all the boxes

    @classmethod
    def of(cls, states: StateList, masses: ListMasses) -> "Totals":
        """The sums are made in two stages, since the bound on a sum's rounding grows with its length."""

        def of_batch(batch: tuple[Array, Array, Array]) -> Totals:
            log_states, log_boxes, works = batch
            terms = jnp.where(jnp.stack([works, ~works]), log_states[:, None], -jnp.inf)
            return cls(jax.nn.logsumexp(terms, axis=1), jax.nn.logsumexp(log_boxes))

        by_state = (masses.states.log_value(), masses.boxes.log_value(), states.works)
        batches = tuple(array.reshape(-1, states.batch, *array.shape[1:]) for array in by_state)
        return cls(*(jax.nn.logsumexp(sums, axis=0) for sums in lax.map(of_batch, batches)))


def roundings(states: StateList, chances: Chances, log_sums: Array) -> Array:
    """A bound on the relative error of sums of masses that have those logs, in units of the float's epsilon.

    A mass errs by as much as its log does, which is a rounding of the log's size for each term in it.
    Averaged over a sum of n masses, that size is at most log n more than that of the sum's own log.
    """
    dtype = log_sums.dtype
    count = states.num_boxes.astype(dtype)
    size = jnp.where(log_sums > -jnp.inf, -log_sums, 0) + jnp.log(2 * count)
    most_flips = jnp.sum(states.flips > 0, axis=1).max() + _SPARE_ROUNDINGS
    num_parts = sum(jnp.sum(ranks > 0) for ranks in states.ranks) + _SPARE_ROUNDINGS
    _, stay = chances.factors()
    # The factors of staying are all added up, whether or not a flip then takes them out again.
    in_logs = most_flips * size - (num_parts + most_flips) * stay.log.sum()
    in_sums = jnp.minimum(count, states.batch) + count / states.batch
    return in_logs + num_parts + in_sums
