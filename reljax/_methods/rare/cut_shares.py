"""The costly stage of `tree_packing`: how much of a failed state belongs to the cut that was made to fail.

Several cuts may fail in one state, and the state must count once in all. So a state with c components is
shared equally among the c - 1 cuts that each surround one component other than the largest. Any other cut
that fails in it gets nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import Later, as_one_kernel, loop, put, take
from reljax._kernels.union_find import number_sets, reset, unite


class _Census(NamedTuple):
    """The components of a state, over the nodes that have been counted so far."""

    sizes: Later  # (node capacity,): by component
    num_inside: Array  # how many lie on the cut's own side
    largest: Array  # the size of the largest. Among equals, that is the first to reach it
    is_largest_inside: Array


@as_one_kernel
def cut_shares(ends: Array, num_edges: Array, num_nodes: Array, sides: Array, is_up: Array) -> Array:
    """(samples,): each cut's share of its state, which is 1 / (components - 1) or 0.

    `ends` is (edge capacity, 2). `sides` is (samples, node capacity), and marks one side of each cut. `is_up`
    is (samples, edge capacity), and is False for the edges of the cut.
    """
    num_samples, node_capacity = sides.shape
    edge_capacity = is_up.shape[1]

    def add_sample(sample: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, num_sharing = state

        def add_edge(edge: Array, labels: Array) -> Array:
            u, v = take(ends, edge)
            works = take(is_up.ravel(), sample * edge_capacity + edge)
            return unite(labels, u, jnp.where(works, v, u))[0]

        labels = loop(num_edges, add_edge, reset(labels, num_nodes))
        labels, num_components = number_sets(labels, num_nodes)

        def add_node(node: Array, census: _Census) -> _Census:
            sizes = census.sizes.done()
            component = take(labels, node)
            is_inside = take(sides.ravel(), sample * node_capacity + node)
            size = take(sizes, component) + 1
            is_largest_inside = jnp.where(size > census.largest, is_inside, census.is_largest_inside)
            num_inside = census.num_inside + (is_inside & (size == 1))
            largest = jnp.maximum(census.largest, size)
            return _Census(Later(sizes, component, size), num_inside, largest, is_largest_inside)

        zero = jnp.int32(0)
        empty = _Census(Later.start(jnp.zeros(node_capacity, jnp.int32)), zero, zero, jnp.bool_(False))
        census = loop(num_nodes, add_node, empty)

        # The cut has a share just if the side without the largest component is all one component.
        num_outside = num_components - census.num_inside
        num_opposite = jnp.where(census.is_largest_inside, num_outside, census.num_inside)
        return labels, put(num_sharing, sample, jnp.where(num_opposite == 1, num_components - 1, 0))

    start = jnp.zeros(node_capacity, jnp.int32), jnp.zeros(num_samples, jnp.int32)
    _, num_sharing = loop(num_samples, add_sample, start)
    return jnp.where(num_sharing > 0, 1 / jnp.maximum(num_sharing, 1).astype(float), 0)
