"""What each join of a tree does to the boundary, worked out before any state is known.

A node is on a branch's boundary while some of its leaves are inside the branch and some are not. Its leaves
are its links, and whatever decides whether it is up: its own leaf if it is fragile, or its groups if it is
auxiliary. So a count of the leaves inside each branch tells when a node leaves the boundary, when it is
decided, and when its last incoming arc has been seen.

The states hold sets of boundary nodes as bit masks. A node keeps one bit through the whole tree, so no join
has to move bits, and nodes that never meet in a join may have the same one.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.block_parts import BlockParts
from reljax._questions.outages.search.links import ABSENT
from reljax._structure.deadline import check_time

# The most nodes in one join. Their bits, the top's bit and one spare bit above it must fit a 64-bit word.
MAX_WIDTH = 62


class Join(NamedTuple):
    """The union of two branches.

    Attributes
    ----------
    sides : the numbers of the two branches.
    nodes : the boundary nodes of both. The first `boundary_size` of them are the boundary of the union.
    junctions : the nodes through which new paths can pass: those that the sides share, once it is decided
        whether they are up, and the auxiliary nodes that are decided here.
    deciding_sides : for each junction that is fragile, the side that knows whether it is up, as 0 or 1.
    decided_auxiliary : the auxiliary nodes whose links and groups have now all come together.
    closed : the nodes that have no incoming arc outside the union. Nothing new can reach them, so it no
        longer matters what they reach.
    """

    sides: tuple[int, int]
    nodes: list[int]
    boundary_size: int
    junctions: list[int]
    deciding_sides: list[tuple[int, int]]
    decided_auxiliary: list[int]
    closed: list[int]

    def swapped(self) -> "Join":
        """The same join, with its sides in the other order."""
        first, second = self.sides
        deciding_sides = [(node, 1 - side) for node, side in self.deciding_sides]
        return self._replace(sides=(second, first), deciding_sides=deciding_sides)


class JoinTree(NamedTuple):
    """The joins in the order in which they are made, and how the states are written.

    Attributes
    ----------
    joins : join i makes the branch with the number `num_leaves` + i. The last makes the whole block.
    bits : the bit of each node but the top, as a power of 2.
    top_bit : the bit of the top, which is above all others.
    flag_positions : for each auxiliary node, the position of the flag that says that it is down.
    is_partition : whether any two ancestor sets of a state are equal or disjoint, as in an undirected block
        with no failures but those of links.
    """

    joins: list[Join]
    bits: dict[int, int]
    top_bit: int
    flag_positions: dict[int, int]
    is_partition: bool

    @property
    def width(self) -> int:
        """How many bits the nodes take."""
        return self.top_bit.bit_length() - 1

    @property
    def dtype(self) -> np.dtype:
        """The unsigned integers in which the states are written."""
        return np.min_scalar_type(2 * self.top_bit)

    @property
    def num_flag_words(self) -> int:
        return max(self.flag_positions.values()) // (8 * self.dtype.itemsize) + 1

    def mask_of(self, nodes: Iterable[int]) -> int:
        """The set of some nodes of one join, as a bit mask."""
        return sum(map(self.bits.__getitem__, nodes))

    def flag_of(self, auxiliary_node: int) -> tuple[int, int]:
        """The word that holds an auxiliary node's flag, and the flag's position in that word."""
        return divmod(self.flag_positions[auxiliary_node], 8 * self.dtype.itemsize)


def build_join_tree(parts: BlockParts, pairs: Sequence[tuple[int, int]], is_partition: bool) -> JoinTree:
    """The tree whose joins have those sides."""
    boundaries = _Boundaries(parts)
    joins = [boundaries.join(sides) for sides in pairs]

    bit_positions = _assign_positions(
        [(join.nodes[: join.boundary_size], join.nodes[join.boundary_size :]) for join in joins]
    )
    bits = {node: 1 << position for node, position in bit_positions.items()}

    # An auxiliary node needs its flag from the first of its groups until it is decided.
    still_flagged = boundaries.groups_inside[parts.num_leaves :]
    flag_positions = _assign_positions(
        [(flagged, join.decided_auxiliary) for flagged, join in zip(still_flagged, joins, strict=True)]
    )
    return JoinTree(joins, bits, 2 * max(bits.values()), flag_positions, is_partition)


def _assign_positions(joins: Sequence[tuple[Iterable[int], Iterable[int]]]) -> dict[int, int]:
    """A small number for each item, such that the items of any one join all have different numbers.

    Each join is given as the items that outlast it, and the items that end at it.
    """
    # This is a greedy colouring from the last join back. In that direction an item is first seen at the join
    # where it ends, and by then the items that outlast that join all have their numbers.
    positions: dict[int, int] = {}
    for lasting, ending in reversed(joins):
        taken = sum(1 << positions[item] for item in lasting)
        for item in ending:
            lowest_free_bit = ~taken & (taken + 1)
            positions[item] = lowest_free_bit.bit_length() - 1
            taken |= lowest_free_bit
    return positions


class _Inside(NamedTuple):
    """How much of one node a branch holds."""

    leaves: int
    inlets: int  # those of the leaves that must be in before the node is closed
    is_decided: bool  # whether it holds the leaf that says if the node is up

    def plus(self, other: "_Inside") -> "_Inside":
        is_decided = self.is_decided or other.is_decided
        return _Inside(self.leaves + other.leaves, self.inlets + other.inlets, is_decided)


_INCOMING_LINK = _Inside(leaves=1, inlets=1, is_decided=False)
_OUTGOING_LINK = _Inside(leaves=1, inlets=0, is_decided=False)
# A fragile node's own leaf, or all the groups of an auxiliary node. It counts as an inlet because no path has
# been followed through the node before it is decided, so until then its bit must stay in the states.
_DECISION = _Inside(leaves=1, inlets=1, is_decided=True)


class _Boundaries:
    """The boundary of each branch, from the leaves up.

    Attributes
    ----------
    inside : for each branch, how much it holds of each of its boundary nodes.
    groups_inside : for each branch, how many groups it holds of each auxiliary node that it has not decided.
    """

    def __init__(self, parts: BlockParts) -> None:
        self.groups_of = parts.groups_of
        self.fragile = set(parts.fragile)

        self.inside: list[dict[int, _Inside]] = []
        for link in parts.links:
            arcs = [(end, arc) for end, arc in link.into.items() if end != parts.top]
            self.inside.append(
                {end: _OUTGOING_LINK if arc is ABSENT else _INCOMING_LINK for end, arc in arcs}
            )
        self.inside += [{node: _DECISION} for node in parts.fragile]
        self.inside += [{} for _ in parts.groups]

        self.groups_inside: list[Counter[int]] = [Counter() for _ in range(parts.first_group_leaf)]
        self.groups_inside += [Counter(nodes) for nodes in parts.groups]

        # How much the whole block holds of each node.
        self.whole = dict.fromkeys(parts.groups_of, _DECISION)
        for leaf in self.inside:
            for node, held in leaf.items():
                self.whole[node] = self.whole[node].plus(held) if node in self.whole else held

    def join(self, sides: tuple[int, int]) -> Join:
        """Add the union of two branches as the next branch."""
        check_time()
        first = self.inside[sides[0]]
        second = self.inside[sides[1]]
        shared = [node for node in second if node in first]
        union = first | second
        for node in shared:
            union[node] = first[node].plus(second[node])
        decided_auxiliary = self._decide_auxiliary(sides, union)

        boundary = {node: held for node, held in union.items() if held.leaves < self.whole[node].leaves}
        self.inside.append(boundary)
        leaving = [node for node in union if node not in boundary]

        # A path may not pass through a node that can fail until it is known to be up. An auxiliary node's two
        # links are joined before its groups come in, so it is a junction only at the join that decides it.
        passable = [
            node
            for node in shared
            if node not in self.groups_of and (node not in self.fragile or union[node].is_decided)
        ]
        return Join(
            sides=sides,
            nodes=[*boundary, *leaving],
            boundary_size=len(boundary),
            junctions=decided_auxiliary + passable,
            deciding_sides=[
                (node, int(second[node].is_decided)) for node in passable if node in self.fragile
            ],
            decided_auxiliary=decided_auxiliary,
            closed=[node for node, held in union.items() if held.inlets == self.whole[node].inlets],
        )

    def _decide_auxiliary(self, sides: tuple[int, int], union: dict[int, _Inside]) -> list[int]:
        """The auxiliary nodes in the union that it holds all the groups of. Their decision is added to it."""
        groups_inside = self.groups_inside[sides[0]] + self.groups_inside[sides[1]]
        decided = [
            node
            for node in union
            if node in groups_inside and groups_inside[node] == len(self.groups_of[node])
        ]
        for node in decided:
            union[node] = union[node].plus(_DECISION)
            del groups_inside[node]
        self.groups_inside.append(groups_inside)
        return decided
