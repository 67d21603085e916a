"""Draw states from some of the listed ones and from the open boxes, in proportion to their chances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._estimate.logs import scaled
from reljax._kernels.draws import uniform_table
from reljax._kernels.loops import gathered
from reljax._methods.listed.masses import Chances, ListMasses
from reljax._methods.listed.open_boxes import drawn_flips
from reljax._methods.listed.state_list import StateList
from reljax._types import AnyArray

# The last word of a counter, which keeps apart the random numbers of these uses.
FOR_TRIALS, FOR_FORCING, FOR_THE_CALLER = range(3)


class Urn(NamedTuple):
    """What is to be drawn from. Its *items* are the listed states, and then their boxes."""

    running: Array  # (items,): the running total of their chances, in any unit
    log_total: Array
    flip: Array  # (ranks,): each part's chance to flip
    first: Array  # (ranks,): its chance to be the first that does, given that it or a later one does

    @classmethod
    def of(cls, log_states: Array, log_boxes: Array, chances: Chances) -> "Urn":
        logs = jnp.append(log_states, log_boxes)
        shares = scaled(logs, logs.max(), jnp)
        # A parallel running sum may rise by a rounding at an item of no chance, which must never be drawn.
        running = lax.cummax(jnp.where(shares > 0, jnp.cumsum(shares), 0))
        is_last = jnp.append(chances.log_any[1:] == -jnp.inf, True)
        first = jnp.where(is_last, 1, scaled(chances.log_flip, chances.log_any, jnp))
        return cls(running, jax.nn.logsumexp(logs), jnp.exp(chances.log_flip), first)

    @classmethod
    def of_boxes(cls, masses: ListMasses, chances: Chances) -> "Urn":
        log_boxes = masses.boxes.log_value()
        return cls.of(jnp.full_like(log_boxes, -jnp.inf), log_boxes, chances)

    def draw(self, states: StateList, seed: Array, count: int, chunk: AnyArray, use: int) -> Array:
        """(count, ranks): the flips of independent states."""
        uniforms = uniform_table(seed, (count, states.num_ranks), (chunk, use), self.flip.dtype)
        # The rank 0 always flips, so its uniform is free to choose the item.
        items = jnp.searchsorted(self.running, uniforms[:, 0] * self.running[-1])
        is_box, rows = jnp.divmod(items, len(states.flips))
        own = states.as_mask(gathered(states.flips, rows))
        in_box = drawn_flips(own, gathered(states.first_open, rows), uniforms, self.flip, self.first)
        return jnp.where(is_box[:, None] > 0, in_box, own)


class Strata(NamedTuple):
    """A weighted sample of all states: the likeliest listed ones as they are, and draws from everything else.

    The listed ones take up to half of the rows, or as many as they need if that leaves nothing to draw.
    """

    likeliest: Array  # (count,): rows of the list
    is_listed: Array  # (count,): whether the sample's row is that state, and not a drawn one
    log_weights: Array  # (count,)
    rest: Urn

    @classmethod
    def of(cls, masses: ListMasses, chances: Chances, count: int) -> "Strata":
        log_states = masses.states.log_value()
        log_boxes = masses.boxes.log_value()
        num_possible = jnp.sum(log_states > -jnp.inf)
        all_fit = (num_possible <= count) & jnp.all(log_boxes == -jnp.inf)
        num_taken = jnp.where(all_fit, num_possible, jnp.minimum(num_possible, count // 2))

        likeliest = gathered(jnp.argsort(-log_states), jnp.arange(count))
        is_listed = jnp.arange(count) < num_taken
        log_others = log_states.at[jnp.where(is_listed, likeliest, len(log_states))].set(
            -jnp.inf, mode="drop"
        )
        rest = Urn.of(log_others, log_boxes, chances)
        log_each = rest.log_total - jnp.log(jnp.maximum(count - num_taken, 1).astype(log_states.dtype))
        return cls(likeliest, is_listed, jnp.where(is_listed, log_states[likeliest], log_each), rest)

    def draw(self, states: StateList, seed: Array, chunk: AnyArray, use: int) -> Array:
        """(count, ranks): the flips of each row."""
        drawn = self.rest.draw(states, seed, len(self.likeliest), chunk, use)
        listed = states.as_mask(gathered(states.flips, self.likeliest))
        return jnp.where(self.is_listed[:, None], listed, drawn)
