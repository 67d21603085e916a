"""The parts of one block, as the orders and the join trees of its search see them."""

from collections.abc import Collection, Container, Sequence
from typing import NamedTuple

from reljax._questions.outages.search.links import ABSENT, Link
from reljax._structure.deadline import watched


class Connection(NamedTuple):
    """What an order treats as one edge: a link, or the two links that meet at an auxiliary node."""

    ends: list[int]  # neither is an auxiliary node
    heads: list[int]  # the ends that can be reached through it
    links: list[int]  # positions among the block's links
    groups: Sequence[int] = ()  # those that take it down

    def other_end(self, node: int) -> int:
        first, second = self.ends
        return second if node == first else first


class BlockParts:
    """What can fail in a block that is served through its `top`.

    These parts are the leaves of a join tree, which numbers them in this order: links, fragile nodes, groups.
    Only their structure is read, so what is built on them serves one tape after another.

    Attributes
    ----------
    fragile : the nodes that can fail. The top is not among them, as its failure is in its own value.
    groups : the auxiliary nodes of each group.
    groups_of : the groups of each auxiliary node.
    """

    def __init__(
        self, links: Sequence[Link], top: int, fragile: Collection[int], groups: Sequence[Sequence[int]]
    ) -> None:
        self.links = links
        self.top = top
        self.fragile = list(fragile)
        self.groups = groups
        self.groups_of: dict[int, list[int]] = {}
        for group, nodes in enumerate(groups):
            for node in nodes:
                self.groups_of.setdefault(node, []).append(group)
        self.connections = [
            self._connection(positions, auxiliary)
            for positions, auxiliary in watched(_links_by_connection(links, self.groups_of))
        ]

    @property
    def first_node_leaf(self) -> int:
        return len(self.links)

    @property
    def first_group_leaf(self) -> int:
        return len(self.links) + len(self.fragile)

    @property
    def num_leaves(self) -> int:
        return self.first_group_leaf + len(self.groups)

    @property
    def is_undirected_with_perfect_nodes(self) -> bool:
        """Groups aside, whether the block is of the simplest kind."""
        if self.fragile:
            return False
        return all(link.is_symmetric and ABSENT not in link.into.values() for link in self.links)

    def _connection(self, positions: list[int], auxiliary: int | None) -> Connection:
        if auxiliary is None:
            into = self.links[positions[0]].into
            return Connection(list(into), [end for end, arc in into.items() if arc is not ABSENT], positions)
        first, second = (self.links[position] for position in positions)
        ends = []
        heads = []
        for near, far in ((first, second), (second, first)):
            end = near.other_end(auxiliary)
            ends.append(end)
            if far.into[auxiliary] is not ABSENT and near.into[end] is not ABSENT:
                heads.append(end)
        return Connection(ends, heads, positions, self.groups_of[auxiliary])


def _links_by_connection(
    links: Sequence[Link], auxiliary: Container[int]
) -> list[tuple[list[int], int | None]]:
    """For each connection, the positions of its links, and its auxiliary node if it has one."""
    connections: list[tuple[list[int], int | None]] = []
    positions_at: dict[int, list[int]] = {}
    for position, link in enumerate(watched(links)):
        node = next((end for end in link.into if end in auxiliary), None)
        if node is None:
            connections.append(([position], None))
        elif node in positions_at:
            positions_at[node].append(position)
        else:
            positions_at[node] = [position]
            connections.append((positions_at[node], node))
    return connections
