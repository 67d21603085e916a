"""Turn an edge order into a binary tree over all of a block's parts.

An order is a list of edges and of nested orders. Each item in turn is joined to the branch that the items
before it have made, so [0, 1, [2, 3]] becomes ((0, 1), (2, 3)). The parts that an order does not name are
fitted in where they cost least:

- A node that can fail is joined to the first of its links, so that paths can pass through it from then on.
- A group is joined to the branch that is about to take the first of its links.
- In a block that was ordered without its top, a link from the top is joined to the last of the other links at
  its far end. The later the top comes in, the fewer branches must tell which of their nodes it reaches.
"""

from collections import Counter
from collections.abc import Sequence

from reljax._questions.outages.search.block_parts import BlockParts
from reljax._structure.frontier.steps import EdgeOrder, GroupStep


def pair_up(
    parts: BlockParts, order: EdgeOrder, connection_of_edge: Sequence[int | None], is_directed: bool
) -> list[tuple[int, int]]:
    """The two sides of each join. A side is a leaf, or else `parts.num_leaves` + i for the result of join i.

    `connection_of_edge` gives the connection that each edge of the order stands for, if any.
    """
    pairing = _Pairing(parts, connection_of_edge, is_directed)
    order = [item for item in order if not isinstance(item, GroupStep)]
    is_flat = all(isinstance(item, int) for item in order)
    if is_flat and not is_directed and pairing.meets_top_later_in_reverse(order):
        order = order[::-1]
    whole = pairing.branch_of_order(order)
    # An order may leave connections out, such as those that serve no one, but the tree needs every part.
    for connection in sorted(pairing.unused_connections):
        whole = pairing.extend(whole, connection)
    return pairing.pairs


class _Pairing:
    """The joins so far, and the parts that are still to be placed. A branch of None is an empty one."""

    def __init__(
        self, parts: BlockParts, connection_of_edge: Sequence[int | None], is_directed: bool
    ) -> None:
        self.parts = parts
        self.connection_of_edge = connection_of_edge
        self.is_directed = is_directed
        self.pairs: list[tuple[int, int]] = []
        self.unused_connections = set(range(len(parts.connections)))
        self.unused_groups = set(range(len(parts.groups)))
        self.unused_node_leaves = {
            node: leaf for leaf, node in enumerate(parts.fragile, parts.first_node_leaf)
        }

        # For each node: its connections from the top, and how many of its others are still to be placed.
        self.from_top: dict[int, list[int]] = {}
        self.num_to_come: Counter[int] = Counter()
        for position, connection in enumerate(parts.connections):
            if parts.top in connection.ends:
                self.from_top.setdefault(connection.other_end(parts.top), []).append(position)
            else:
                self.num_to_come.update(connection.ends)

    def meets_top_later_in_reverse(self, order: list[int]) -> bool:
        """Whether a flat order takes longer to come to a neighbour of the top if it is read backward."""
        steps_near_top = []
        for step, edge in enumerate(order):
            connection = self.connection_of_edge[edge]
            if connection is None:
                continue
            if any(end in self.from_top for end in self.parts.connections[connection].ends):
                steps_near_top.append(step)
        if not steps_near_top:
            return False
        return steps_near_top[0] < len(order) - 1 - steps_near_top[-1]

    def branch_of_order(self, order: EdgeOrder) -> int | None:
        branch = None
        for item in order:
            if isinstance(item, list):
                branch = self._join(branch, self.branch_of_order(item))
            else:
                branch = self.extend(branch, self.connection_of_edge[item])
        return branch

    def extend(self, branch: int | None, connection: int | None) -> int | None:
        """Join to the branch the groups that a connection is the first to need, and then that connection."""
        needed_groups: set[int] = set()
        addition = self._branch_of_connection(connection, needed_groups)
        for group in sorted(needed_groups & self.unused_groups):
            self.unused_groups.remove(group)
            branch = self._join(branch, self.parts.first_group_leaf + group)
        return self._join(branch, addition)

    def _branch_of_connection(self, position: int | None, needed_groups: set[int]) -> int | None:
        """A small branch of a connection and of the parts that go with it. It adds to `needed_groups`."""
        # A directed order names a two-way connection twice, once for each arc.
        if position is None or position not in self.unused_connections:
            return None
        self.unused_connections.remove(position)
        connection = self.parts.connections[position]
        needed_groups.update(connection.groups)
        branch = None
        for link in connection.links:
            branch = self._join(branch, link)
        for end in connection.ends:
            branch = self._join(branch, self.unused_node_leaves.pop(end, None))
            self.num_to_come[end] -= 1
            if self.num_to_come[end] == 0 and not self.is_directed:
                for from_top in self.from_top.get(end, ()):
                    branch = self._join(branch, self._branch_of_connection(from_top, needed_groups))
        return branch

    def _join(self, first: int | None, second: int | None) -> int | None:
        if first is None:
            return second
        if second is None:
            return first
        self.pairs.append((first, second))
        return self.parts.num_leaves + len(self.pairs) - 1
