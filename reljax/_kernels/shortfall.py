"""How much demand cannot be met, in one state of a network with capacities. `vmap` widens it.

It is a maximum flow by the push-relabel method (Goldberg and Tarjan, 1988), run from the demands' side. Each
node has a *balance*: its supply and inflow, less its demand and outflow. A node that is short pulls what it
lacks from a neighbour that is one step nearer to some surplus, which may then be short itself. When no node
that is short can be reached from a surplus, what they lack is the least that any flow leaves unmet.

That holds from any start. So a state starts from the flow with all parts up, and a few failures take only a
few turns to mend. There is only a wide form: each turn passes over all the arcs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.bellman_ford import bellman_ford_by_sample
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, while_loop
from reljax._kernels.samples_last import folds_vmap
from reljax._types import AnyArray

_FAR = 2**29  # steps, for a node that no surplus reaches


class _Pulling(NamedTuple):
    room: Array  # (arcs, samples): how much more each can carry. The second half are the first, backward
    balances: Array  # (nodes, samples)
    has_moved: Array


def shortfall(ends: AnyArray, room_forward: Array, room_backward: Array, balances: Array) -> Array:
    """What is left unmet, from the (links, 2) `ends`, their room each way, and the (nodes,) balances.

    All are int32, and nothing that is short may add up to 2^31.
    """
    room = jnp.concatenate([room_forward, room_backward])
    return _in_each_sample(ends, (room[:, None], balances[:, None]))[0]


@folds_vmap
def _in_each_sample(ends: Array, by_sample: tuple[Array, Array]) -> Array:
    tails = jnp.concatenate([ends[:, 0], ends[:, 1]])
    heads = jnp.concatenate([ends[:, 1], ends[:, 0]])
    numbers = jnp.arange(1, len(tails) + 1, dtype=jnp.int32)[:, None]

    def has_moved(state: _Pulling) -> Array:
        return any_in_batch(state.has_moved)

    def largest_into(values: Array, like: Array) -> Array:
        """(nodes, samples), from (arcs, samples)."""
        return jnp.zeros_like(like).at[heads].max(values, mode="drop", wrap_negative_indices=False)

    def label_and_pull(state: _Pulling) -> _Pulling:
        one = jnp.int32(1)
        lengths = jnp.where(state.room > 0, one, _FAR)
        start = jnp.where(state.balances > 0, 0 * one, _FAR)
        steps = bellman_ford_by_sample((tails, heads, jnp.int32(len(start))), (lengths, start))
        leads_on = gathered(steps, tails) + 1 == gathered(steps, heads)
        can_be_met = jnp.any((state.balances < 0) & (steps < _FAR))

        def pull(state: _Pulling) -> _Pulling:
            room, balances, _ = state
            # Each node that is short takes the one arc that can bring it the most.
            offers = jnp.where(leads_on, jnp.minimum(room, jnp.maximum(-gathered(balances, heads), 0)), 0)
            best = largest_into(offers, balances)
            candidates = jnp.where(offers == gathered(best, heads), numbers, 0)
            pulled = jnp.where(numbers == gathered(largest_into(candidates, balances), heads), offers, 0)
            room = room - pulled + jnp.roll(pulled, len(ends), axis=0)
            balances = (balances + best).at[tails].add(-pulled, mode="drop", wrap_negative_indices=False)
            return _Pulling(room, balances, jnp.any(best > 0))

        # The labels go stale as arcs fill up, but an arc that leads on and has room is still a shortest way.
        return while_loop(has_moved, pull, state._replace(has_moved=can_be_met))._replace(
            has_moved=can_be_met
        )

    end = while_loop(has_moved, label_and_pull, _Pulling(*by_sample, jnp.bool_(True)))
    return jnp.sum(jnp.maximum(-end.balances, 0), axis=0, dtype=jnp.int32)
