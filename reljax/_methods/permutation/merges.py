"""The merge process: edges come up in a given order, and each that joins two components is a *merge*.

The time up to the first merge is stage 0, that from the first to the second is stage 1, and so on. A stage
ends as soon as any edge between two components comes up. So its length is exponential, and its rate is the
total rate of those edges.

Take a triangle whose edges ab, bc and ca have rates 1, 2 and 4, and come up in that order. Stage 0 has rate
7, and ends when ab merges a with b. Stage 1 has rate 6, and ends when bc comes up. From then on ca lies
inside a component. So the last stages of the three edges are 0, 1 and 1, and all nodes meet in stage 1.

Both forms find each edge's last stage. They add its rate to that stage alone, and then sum from the end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.forests import kruskal
from reljax._kernels.loops import Later, as_one_kernel, gathered, loop, put, take, while_loop
from reljax._methods.rare.tuning import Tuned

# In place of the stage in which the terminals meet: they never do, or there is only one.
NEVER = -1
_AT_ONCE = -2

# The scalar form keeps its components in a union-find forest, with a row of these columns for each node.
# _LINKED is the stage in which the node got its parent. The last two are kept up to date for roots only.
_PARENT, _LINKED, _SIZE, _TERMINALS = range(4)


class MergeProcess(NamedTuple):
    """The stages of each sample. They go on after the terminals have met, until no merge is left."""

    rates: Array  # (samples, nodes): the rate of each stage, or 0 past the last
    last_stage: Array  # (samples, edges): the last in which each edge is between components; -1 for a loop
    meeting: Array  # (samples,): the stage whose merge joins the terminals, or else a negative number


def merge_process(tuned: Tuned, rates: Array, orders: Array, count: Array, is_wide: bool) -> MergeProcess:
    """For (edges,) `rates` and (samples, edges) `orders`, of which only the first `count` edges come up."""
    in_form = _by_spanning_forest if is_wide else _by_union_find
    return in_form(tuned, rates, orders, count)


def _by_spanning_forest(tuned: Tuned, rates: Array, orders: Array, count: Array) -> MergeProcess:
    """The wide form. The merges are the edges that Kruskal's rule takes."""
    num_edges = orders.shape[1]
    num_nodes = len(tuned.is_terminal)

    def one_sample(order: Array) -> MergeProcess:
        # The edges that never come up become loops at node 0.
        u, v = (jnp.where(jnp.arange(num_edges) < count, gathered(end, order), 0) for end in tuned.ends.T)
        forest = kruskal(u, v, tuned.is_terminal)

        # The forest speaks of places in the order, which are turned into stages and edges.
        stage_at = jnp.cumsum(forest.is_taken, dtype=jnp.int32) - 1
        last_stage = jnp.zeros_like(order)
        last_stage = last_stage.at[order].set(
            jnp.where(forest.joined < 0, -1, gathered(stage_at, forest.joined))
        )
        ending = jnp.zeros(num_nodes, rates.dtype)
        ending = ending.at[jnp.where(last_stage < 0, num_nodes, last_stage)].add(rates, mode="drop")
        meeting = jnp.where(forest.meeting < 0, _AT_ONCE, gathered(stage_at, forest.meeting))
        stage_rates = lax.cumsum(ending, reverse=True)
        return MergeProcess(stage_rates, last_stage, jnp.where(forest.meeting == num_edges, NEVER, meeting))

    return jax.vmap(one_sample)(orders)


class _Merging(NamedTuple):
    """One sample's state between two edges.

    A merge changes two rows of the forest. Both writes wait for the next turn, as `Later` explains.
    """

    forest: Later  # with the write to the root of the larger component
    link: tuple[Array, Array]  # the root of the smaller component, and its new row
    rates: Array  # flat, for all samples: the total rate of the edges whose last stage each one is
    last_stage: Array  # flat, for all samples
    stage: Array
    meeting: Array


@as_one_kernel
def _by_union_find(tuned: Tuned, rates: Array, orders: Array, count: Array) -> MergeProcess:
    """The scalar form. It unites by size and compresses no path, so each link keeps its own stage."""
    num_samples, num_edges = orders.shape
    num_nodes = len(tuned.is_terminal)
    num_terminals = tuned.is_terminal.sum(dtype=jnp.int32)
    unlinked = np.int32(num_nodes)  # the _LINKED of a root, which is later than any stage
    spare_row = np.int32(num_nodes)  # takes the writes of an edge that merges nothing
    node = jnp.arange(num_nodes, dtype=jnp.int32)
    singletons = jnp.stack(
        [node, node * 0 + unlinked, node * 0 + 1, tuned.is_terminal.astype(jnp.int32)], axis=1
    )

    def add_sample(sample: Array, flat: MergeProcess) -> MergeProcess:
        def add_edge(place: Array, state: _Merging) -> _Merging:
            forest = put(state.forest.done(), *state.link)
            stage = state.stage
            edge = take(orders.ravel(), sample * num_edges + place)
            u, v = take(tuned.ends, edge)
            u, v, joined_in = _climb(forest, u, v, unlinked)

            # If u and v differ they are two roots, and the smaller component goes under the larger.
            row_u = take(forest, u)
            row_v = take(forest, v)
            merges = u != v
            small = jnp.where(row_u[_SIZE] < row_v[_SIZE], u, v)
            large = jnp.where(row_u[_SIZE] < row_v[_SIZE], v, u)
            size = row_u[_SIZE] + row_v[_SIZE]
            large_row = jnp.stack([large, unlinked, size, row_u[_TERMINALS] + row_v[_TERMINALS]])
            write = Later(forest, jnp.where(merges, large, spare_row), large_row)
            link = (jnp.where(merges, small, spare_row), jnp.stack([large, stage, stage, stage]))

            own_last_stage = jnp.where(merges, stage, joined_in)
            cell = sample * num_nodes + jnp.maximum(own_last_stage, 0)
            total_rate = take(state.rates, cell) + jnp.where(own_last_stage >= 0, take(rates, edge), 0)
            stage_rates = put(state.rates, cell, total_rate)
            meets = merges & (state.meeting == NEVER) & (large_row[_TERMINALS] == num_terminals)
            last_stage = put(state.last_stage, sample * num_edges + edge, own_last_stage)
            return _Merging(
                write, link, stage_rates, last_stage, stage + merges, jnp.where(meets, stage, state.meeting)
            )

        not_met = jnp.where(num_terminals > 1, NEVER, _AT_ONCE).astype(jnp.int32)
        forest = Later.start(jnp.pad(singletons, ((0, 1), (0, 0))))
        no_link = (forest.at, forest.value)
        start = _Merging(forest, no_link, flat.rates, flat.last_stage, jnp.int32(0), not_met)
        end = loop(count, add_edge, start)

        # An edge counts in every stage up to its last, so each stage gains the total of the one after it.
        def add_next_stage(i: Array, stage_rates: Array) -> Array:
            cell = sample * num_nodes + end.stage - 2 - i
            return put(stage_rates, cell, take(stage_rates, cell) + take(stage_rates, cell + 1))

        stage_rates = loop(end.stage - 1, add_next_stage, end.rates)
        return MergeProcess(stage_rates, end.last_stage, put(flat.meeting, sample, end.meeting))

    blank = MergeProcess(
        rates=jnp.zeros(num_samples * num_nodes, rates.dtype),
        last_stage=jnp.full(num_samples * num_edges, -1, jnp.int32),
        meeting=jnp.zeros(num_samples, jnp.int32),
    )
    flat = loop(num_samples, add_sample, blank)
    return MergeProcess(
        flat.rates.reshape(num_samples, num_nodes),
        flat.last_stage.reshape(num_samples, num_edges),
        flat.meeting,
    )


class _ClimbToRoot(NamedTuple):
    u: Array
    v: Array
    stage: Array  # of the latest link that was climbed, or -1 before the first


def _climb(forest: Array, u: Array, v: Array, unlinked: np.int32) -> _ClimbToRoot:
    """Climb from two nodes until they meet, or both are roots.

    Links get younger toward a root, and the older of the two is always climbed first. So if the nodes meet,
    the latest link was made by the merge that joined them.
    """

    def goes_on(state: _ClimbToRoot) -> Array:
        return (state.u != state.v) & (state.stage < unlinked)

    def climb_one(state: _ClimbToRoot) -> _ClimbToRoot:
        row_u = take(forest, state.u)
        row_v = take(forest, state.v)
        u_is_older = row_u[_LINKED] <= row_v[_LINKED]
        stage = jnp.minimum(row_u[_LINKED], row_v[_LINKED])
        u = jnp.where(u_is_older, row_u[_PARENT], state.u)
        v = jnp.where(u_is_older, state.v, row_v[_PARENT])
        return _ClimbToRoot(u, v, stage)

    return while_loop(goes_on, climb_one, _ClimbToRoot(u, v, jnp.int32(-1)))
