"""What a plan keeps of its graph so that `sample_states` can give states in the user's terms."""

from typing import NamedTuple

import numpy as np

from reljax._criteria.state import GroupMembers
from reljax._graph.expansion import PERFECT
from reljax._graph.network import Members, Network
from reljax._graph.padding import bucket, padded
from reljax._types import AnyArray


class StateLayout(NamedTuple):
    """The arrays by edge are those of the method's network, and are empty unless a link became two arcs."""

    members: GroupMembers
    ends: AnyArray  # (capacity, 2)
    is_backward: AnyArray  # (capacity,): whether it is the second arc of a two-way link
    root: AnyArray

    @classmethod
    def of(cls, groups: tuple[Members, ...], network: Network, links: np.ndarray | None) -> "StateLayout":
        """From the graph's own groups, the method's network, and its `Expansion.links`."""
        is_backward = (
            np.zeros(0, bool) if links is None else (links != PERFECT) & (links < np.arange(len(links)))
        )
        if not is_backward.any():
            return cls.plain(groups)
        capacity = bucket(network.num_edges)
        ends = padded(network.ends, capacity)
        return cls(GroupMembers.of(groups), ends, padded(is_backward, capacity), np.int32(network.root))

    @classmethod
    def plain(cls, groups: tuple[Members, ...] = ()) -> "StateLayout":
        return cls(GroupMembers.of(groups), np.zeros((0, 2), np.int32), np.zeros(0, bool), np.int32(0))
