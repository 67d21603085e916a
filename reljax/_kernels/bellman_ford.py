"""Shortest paths by the method of Bellman and Ford, for one state of a network. `vmap` widens it.

Each turn tries every arc at once. After k turns a node has its least distance over the paths of up to k arcs,
so to stop early is to limit the hops.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, while_loop
from reljax._kernels.samples_last import folds_vmap
from reljax._types import AnyArray


class _Relaxation(NamedTuple):
    hops: Array  # the turns so far
    distances: Array
    has_changed: Array


def bellman_ford(
    tails: AnyArray, heads: AnyArray, lengths: Array, start: Array, most_hops: AnyArray
) -> Array:
    """The distance of each node over at most `most_hops` arcs, in the shape of `start`.

    `tails`, `heads` and `lengths` are (arcs,). `start` is (nodes,), or (nodes, searches) for several searches
    side by side. It has 0 at the sources, and elsewhere a value that stands for infinity, which is also the
    length to give an arc that is down. Among integers, twice that value must not overflow.
    """
    lengths = lengths.reshape(len(lengths), *(1,) * start.ndim)
    return bellman_ford_by_sample((tails, heads, most_hops), (lengths, start[..., None]))[..., 0]


@folds_vmap
def bellman_ford_by_sample(shared: tuple[Array, Array, Array], by_sample: tuple[Array, Array]) -> Array:
    """The same for a kernel that has its own last axis of samples, on the lengths and on the start."""
    tails, heads, most_hops = shared
    lengths, start = by_sample

    def goes_on(state: _Relaxation) -> Array:
        return any_in_batch(state.has_changed) & (state.hops < most_hops)

    def relax(state: _Relaxation) -> _Relaxation:
        offers = gathered(state.distances, tails) + lengths
        distances = state.distances.at[heads].min(offers, mode="drop", wrap_negative_indices=False)
        return _Relaxation(state.hops + 1, distances, jnp.any(distances < state.distances))

    return while_loop(goes_on, relax, _Relaxation(jnp.int32(0), start, jnp.bool_(True))).distances
