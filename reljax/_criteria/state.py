"""One state of a network, and how the shared risk groups act on it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.network import Members
from reljax._graph.padding import bucket, padded
from reljax._kernels.loops import gathered
from reljax._types import AnyArray


class State(NamedTuple):
    """Which parts are up. A link or a node of a shared risk group that is down is down itself.

    Attributes
    ----------
    edge_up : (num_edges,) bool
        In the graph's order. A link that is up still carries nothing if a node at its end is down.
    node_up : (num_nodes,) bool
    """

    edge_up: AnyArray
    node_up: AnyArray


class GroupMembers(NamedTuple):
    """The groups, as (capacity, 2) pairs of a group and a member. Groups count from 1, and 0 is padding."""

    links: AnyArray
    nodes: AnyArray

    @classmethod
    def of(cls, groups: Sequence[Members]) -> "GroupMembers":
        def table(pairs: list[tuple[int, int]]) -> np.ndarray:
            return padded(np.array(pairs, np.int64).reshape(-1, 2), bucket(len(pairs)) if pairs else 0)

        numbered = list(enumerate(groups, 1))
        links = [(group, link) for group, members in numbered for link in members.edges]
        nodes = [(group, node) for group, members in numbered for node in members.nodes]
        return cls(table(links), table(nodes))

    def applied(self, edge_up: Array, node_up: Array, group_up: Array | None = None) -> State:
        """The state, from whether each part is up by itself."""
        if group_up is None:
            return State(edge_up, node_up)
        group_up = jnp.pad(group_up, (1, 0), constant_values=True)

        def spared(is_up: Array, pairs: AnyArray) -> Array:
            return jnp.asarray(is_up).at[pairs[:, 1]].min(gathered(group_up, pairs[:, 0]), mode="drop")

        return State(spared(edge_up, self.links), spared(node_up, self.nodes))
