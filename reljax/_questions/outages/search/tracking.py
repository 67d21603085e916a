"""Tracked states, which follow the nodes that are asked for after those have left the boundary.

Whether a node inside a branch is served depends only on the branch's state, on the node's own ancestor set,
and on the parts outside. A *tracked state* is a state together with one such set. It does not say which node
it stands for, so all nodes with the same ancestors share one tracked state, and one value. That is why the
search costs only a small multiple of a search for one node. In an undirected block with perfect nodes, the
tracked states of a state are its components.

A join moves a tracked state, beside each state of the other side, to one of three kinds of target:

    LOST             its set is empty, so nothing can reach the node any more
    SERVED           the top reaches it
    FIRST_TRACKED+i  tracked state i of the union

The forward pass only notes these moves. The backward pass carries values back along them.
"""

from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.join_tree import Join, JoinTree
from reljax._questions.outages.search.states import JoinedStates, Pairs
from reljax._structure.frontier.steps import CONNECTED, FAILED, FIRST_STATE, settle
from reljax._structure.transitions import Transitions

# Targets are numbered as `settle` numbers those of any frontier-based search.
LOST = FAILED
SERVED = CONNECTED
FIRST_TRACKED = FIRST_STATE


class TrackedStates(NamedTuple):
    """The tracked states of one branch."""

    state: np.ndarray  # (tracked,): the state that each belongs to, in ascending order
    ancestors: np.ndarray  # (tracked,): the ancestor set that it adds to that state
    num_states: int  # of the branch, with those that have no tracked state

    @classmethod
    def none(cls, num_states: int, dtype: np.dtype) -> "TrackedStates":
        return cls(np.zeros(0, int), np.zeros(0, dtype), num_states)

    @property
    def size(self) -> int:
        return len(self.state)

    def count_by_state(self) -> np.ndarray:
        """(states,): how many tracked states each state has."""
        return np.bincount(self.state, minlength=self.num_states)


class _Moves(NamedTuple):
    """Where the tracked states of one side go, before equal outcomes are merged."""

    table: Transitions  # its targets are, so far, the states of the union
    ancestors: np.ndarray  # the new ancestor sets, in the shape of those targets


def count_moves(first: TrackedStates, second: TrackedStates, pairs: Pairs | None) -> int:
    """How many moves `join_tracked` would make. The backward pass takes one operation for each."""
    if pairs is None:
        return first.size * second.num_states + second.size * first.num_states
    return int(first.count_by_state()[pairs.first].sum() + second.count_by_state()[pairs.second].sum())


def join_tracked(
    first: TrackedStates,
    second: TrackedStates,
    joined: JoinedStates,
    join: Join,
    tree: JoinTree,
    pairs: Pairs | None,
) -> tuple[TrackedStates, dict[int, Transitions]]:
    """The tracked states of the union, and a table of moves for each side, 0 or 1, that has tracked states.

    A table's x is the first branch and its y the second. On its own side it counts tracked states, and on the
    other side states.
    """
    moves = {
        side: _move(tracked, side, joined, tree.mask_of(join.closed), tree.top_bit, pairs)
        for side, tracked in enumerate((first, second))
        if tracked.size
    }
    num_states = joined.states.size
    if not moves:
        return TrackedStates.none(num_states, first.ancestors.dtype), {}
    merge = _merge_components if tree.is_partition else _merge_sets
    tracked, targets = merge(list(moves.values()), num_states, tree.top_bit)
    tables = {
        side: moves[side].table._replace(target=target) for side, target in zip(moves, targets, strict=True)
    }
    return tracked, tables


def _move(
    tracked: TrackedStates, side: int, joined: JoinedStates, closed: int, top_bit: int, pairs: Pairs | None
) -> _Moves:
    """Move the tracked states of one side, beside each state of the other that they meet."""
    # What is known by pair is read by move, as `array.take(index, axis)`.
    if pairs is None:
        index = tracked.state
        axis = 1 - side
        before = tracked.ancestors[None, :] if side == 0 else tracked.ancestors[:, None]
        table = Transitions(joined.table.target.take(index, axis))
    else:
        index, mover = _moves_of_pairs(tracked, pairs[side])
        axis = 0
        before = tracked.ancestors[mover]
        target = joined.table.target.take(index, axis)
        if side == 0:
            table = Transitions(target, pairs.second[index], mover)
        else:
            table = Transitions(target, mover, pairs.first[index])

    # Each junction in a set gives way to its own ancestors. They include the junction if it still matters.
    junctions = sum(joined.junction_ancestors)
    after = np.empty(table.target.shape, before.dtype)
    after[...] = before & ~before.dtype.type(junctions | closed)
    for bit, ancestors in joined.junction_ancestors.items():
        after |= (before & bit != 0) * ancestors.take(index, axis)
    np.minimum(after, top_bit, out=after)
    return _Moves(table, after)


def _moves_of_pairs(tracked: TrackedStates, state_of_pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two (moves,) arrays: the pair and the tracked state of each move.

    A pair has one move for each tracked state of its state on this side, and those are consecutive.
    """
    counts = tracked.count_by_state()
    first_tracked = (np.cumsum(counts) - counts)[state_of_pair]
    num_moves = counts[state_of_pair]
    first_move = np.cumsum(num_moves) - num_moves
    pair = np.repeat(np.arange(len(num_moves)), num_moves)
    return pair, np.arange(len(pair)) + (first_tracked - first_move)[pair]


def _merge_sets(moves: list[_Moves], num_states: int, top_bit: int) -> tuple[TrackedStates, list[np.ndarray]]:
    """The distinct tracked states that the moves lead to, and the targets of each side's moves."""
    # (2, moves): a state and a set for each move of either side.
    columns = np.concatenate(
        [np.array([each.table.target.ravel(), each.ancestors.ravel()], np.int64) for each in moves], axis=1
    )
    (state, ancestors), target = settle(columns, columns[1] == 0, columns[1] == top_bit)

    # They come in the order of a hash, and must be put in the order of their states.
    order = np.argsort(state)
    target = np.append([LOST, SERVED], FIRST_TRACKED + np.argsort(order))[target]
    tracked = TrackedStates(state[order], ancestors[order].astype(moves[0].ancestors.dtype), num_states)

    by_side = np.split(target, [moves[0].ancestors.size])
    return tracked, [flat.reshape(each.ancestors.shape) for flat, each in zip(by_side, moves, strict=False)]


def _merge_components(
    moves: list[_Moves], num_states: int, top_bit: int
) -> tuple[TrackedStates, list[np.ndarray]]:
    """`_merge_sets` without a sort, for states that are partitions.

    There a set is a component, which its lowest bit is enough to name. So each move is filed in a grid,
    with a row for each state and a column for each bit. The last two are the top's bit and the empty set.
    """
    num_columns = top_bit.bit_length() + 1
    all_bits = 2 * top_bit - 1
    grid = np.zeros((num_states, num_columns), moves[0].ancestors.dtype)
    cells = []
    for table, ancestors in moves:
        trailing_zeros = np.bitwise_count((ancestors - 1) & ~ancestors & all_bits)
        cell = table.target * num_columns + trailing_zeros
        grid.ravel()[cell] = ancestors
        cells.append(cell)

    grid[:, -2:] = 0
    used = np.flatnonzero(grid)
    target_of_cell = np.empty(grid.shape, np.int32)
    target_of_cell[:, -2:] = SERVED, LOST
    target_of_cell.ravel()[used] = np.arange(FIRST_TRACKED, FIRST_TRACKED + len(used))
    tracked = TrackedStates(used // num_columns, grid.take(used), num_states)
    return tracked, [target_of_cell.take(cell) for cell in cells]
