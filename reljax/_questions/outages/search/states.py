"""The states of a branch, and how those of two branches join.

A state gives each boundary node its *ancestor set*: the boundary nodes that reach it inside the branch,
itself included, as a bit mask. Three rules make states equal that the rest of the block cannot tell apart:

- A node that the top reaches has the top's bit alone, since nothing else about it matters any more.
- A node that has no incoming arc outside the branch is in no set, since nothing new can come by way of it.
- A node that is down has the empty set, and is in no set.

A node that can fail is decided in one leaf of the tree. In a branch without that leaf it lacks its own bit,
and no path passes through it: its bit in another node's set means "if it turns out to be up".

To join two states is to unite their sets, and to close them under the paths through the nodes that the two
branches share. With the boundary nodes a, b and c, and T for the top:

    first branch       second branch       their union
    a: {T}                                 a: {T}
    b: {T}             b: {b, c}           b: {T}
                       c: {b, c}           c: {T}

A group may come into a branch before all of its links do. So a state also has a flag for each auxiliary node
that is still to be decided, which says that one of its groups is down.
"""

import math
from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.join_tree import Join, JoinTree
from reljax._structure.frontier.steps import distinct
from reljax._structure.transitions import Transitions


class BoundaryStates(NamedTuple):
    """The states of one branch, a column each. Both arrays have the `dtype` of the join tree."""

    nodes: list[int]  # its boundary
    ancestors: np.ndarray  # (nodes, states)
    down_flags: np.ndarray | None = None  # (words, states), or None if no state has a flag set

    @property
    def size(self) -> int:
        """The number of states."""
        return self.ancestors.shape[1]


class Pairs(NamedTuple):
    """The states of two branches that meet in a pruned join, as two (pairs,) arrays of positions.

    Where all pairs meet, None stands in its place. An array with an entry for each pair then has two axes,
    (second's states, first's states), and not one. In a shape, *pairs means whichever form applies.
    """

    first: np.ndarray
    second: np.ndarray


class JoinedStates(NamedTuple):
    """The outcome of a join.

    Attributes
    ----------
    states : those of the union.
    table : the state that each pair goes to. Its x is the first branch, and its y the second.
    junction_ancestors : for the bit of each junction, that node's (*pairs) ancestor sets after the join.
    """

    states: BoundaryStates
    table: Transitions
    junction_ancestors: dict[int, np.ndarray]


def join_states(
    first: BoundaryStates, second: BoundaryStates, join: Join, tree: JoinTree, pairs: Pairs | None
) -> JoinedStates:
    """Join the states of two branches, all pairs at once, and merge those that come out equal."""
    sides = (first, second)
    shape = (second.size, first.size) if pairs is None else pairs.first.shape
    row_of = {node: row for row, node in enumerate(join.nodes)}
    word = first.ancestors.dtype.type

    # (nodes, *pairs): the union of each node's two sets, before any path crosses from one side to the other.
    by_side = [_for_each_pair(states.ancestors, side, pairs) for side, states in enumerate(sides)]
    ancestors = np.zeros((len(join.nodes), *shape), word)
    ancestors[[row_of[node] for node in first.nodes]] = by_side[0]
    for node, sets in zip(second.nodes, by_side[1], strict=True):
        ancestors[row_of[node]] |= sets
    down_flags = _united_flags(sides, pairs, shape)

    def remove_where_down(node: int, is_up: np.ndarray) -> None:
        ancestors[row_of[node]] *= is_up
        np.bitwise_and(ancestors, ~(word(tree.bits[node]) * ~is_up), out=ancestors)

    # An auxiliary node that is decided here gains its own bit, unless it is flagged. Its flag is then free.
    for node in join.decided_auxiliary:
        ancestors[row_of[node]] |= tree.bits[node]
        if down_flags is not None:
            flag_word, position = tree.flag_of(node)
            remove_where_down(node, (down_flags[flag_word] >> position) & 1 == 0)
            down_flags[flag_word] &= ~word(1 << position)

    # One side knows that a fragile junction is down by its empty set. The other side learns it here.
    for node, side in join.deciding_sides:
        remove_where_down(node, by_side[side][sides[side].nodes.index(node)] != 0)

    # Warshall's transitive closure: whoever a junction reaches is reached by all of its ancestors. Paths
    # through the other nodes were followed when each side was made.
    for node in join.junctions:
        ancestors |= (ancestors & tree.bits[node] != 0) * ancestors[row_of[node]]

    # The top's bit is the highest, so the minimum leaves it alone in any set that holds it.
    ancestors &= ~word(tree.mask_of(join.closed))
    np.minimum(ancestors, tree.top_bit, out=ancestors)

    states, target = _merge_equal(join, ancestors[: join.boundary_size], down_flags)
    table = Transitions(target) if pairs is None else Transitions(target, pairs.second, pairs.first)
    return JoinedStates(states, table, {tree.bits[node]: ancestors[row_of[node]] for node in join.junctions})


def _for_each_pair(array: np.ndarray, side: int, pairs: Pairs | None) -> np.ndarray:
    """A (rows, states) array of side 0 or 1, in a form that broadcasts to (rows, *pairs)."""
    if pairs is not None:
        return array.take(pairs[side], axis=1)
    return array[:, None, :] if side == 0 else array[:, :, None]


def _united_flags(
    sides: tuple[BoundaryStates, BoundaryStates], pairs: Pairs | None, shape: tuple[int, ...]
) -> np.ndarray | None:
    """(words, *pairs): the flags that either side has set, or None if neither has any."""
    united = None
    for side, states in enumerate(sides):
        if states.down_flags is None:
            continue
        if united is None:
            united = np.zeros((len(states.down_flags), *shape), states.down_flags.dtype)
        united |= _for_each_pair(states.down_flags, side, pairs)
    return united


def _merge_equal(
    join: Join, ancestors: np.ndarray, down_flags: np.ndarray | None
) -> tuple[BoundaryStates, np.ndarray]:
    """The distinct states among (boundary, *pairs) sets with their flags, and the (*pairs) state of each."""
    shape = ancestors.shape[1:]
    columns = ancestors if down_flags is None else np.concatenate([ancestors, down_flags])
    columns, target = distinct(columns.reshape(len(columns), math.prod(shape)))
    size = join.boundary_size
    flags = columns[size:]
    states = BoundaryStates(join.nodes[:size], columns[:size], flags if flags.any() else None)
    return states, target.reshape(shape)
