"""The states of a part of a network as its boundary sees them, and how two such branches join.

A state has a row of bits for each boundary node: the boundary nodes that feed it, or the root's bit alone. A
node that can fail is decided in one branch, and nothing passes through it until then. Its row is 0 if it is
down. A mark is a state with one more such row, for a point inside the branch whose fate is asked.

With groups, a state also has words with a bit for each gate that is doomed. A gate is decided once all its
groups and one of its links are in the branch.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._structure.frontier.steps import FIRST_STATE, distinct, settle
from reljax._structure.transitions import Transitions


class Branch(NamedTuple):
    nodes: list[int]
    rows: np.ndarray  # (nodes, states)
    mark_states: np.ndarray  # (marks,), in order
    mark_rows: np.ndarray
    doomed: np.ndarray | None = None  # (words, states), unsigned like the rows


class Seam(NamedTuple):
    """What is known of a join before any state is."""

    nodes: list[int]  # of both branches, those that stay on the boundary first
    staying: int
    bits: dict[int, int]
    root: int  # its bit, which is above the others
    passing: list[int]  # the shared nodes that are decided
    vetoes: list[tuple[int, int]]  # those of them that can fail, each with the side that decided it
    cleared: int  # the bits of nodes that nothing more can feed
    is_partition: bool  # whether two rows of a state are equal or share no bit
    gates: Sequence[tuple[int, int]] = ()  # those that are decided here, each with its place among the doomed


class Pairs(NamedTuple):
    """Which states of two branches meet, where not all do. Each array is (pairs,)."""

    first: np.ndarray
    second: np.ndarray


class Joined(NamedTuple):
    """A table's x is the first branch, and its y the second, with their states or their marks."""

    branch: Branch
    states: Transitions
    marks: tuple[
        Transitions | None, Transitions | None
    ]  # a target is a new mark, after one for unserved and one for served


def joined(sides: tuple[Branch, Branch], seam: Seam, pairs: Pairs | None) -> Joined:
    dtype, place = sides[0].rows.dtype, {node: i for i, node in enumerate(seam.nodes)}
    if pairs is None:
        shape: tuple[int, ...] = sides[1].rows.shape[1], sides[0].rows.shape[1]
        given = [sides[0].rows[:, None, :], sides[1].rows[:, :, None]]
    else:
        shape = pairs.first.shape
        given = [side.rows.take(own, axis=1) for side, own in zip(sides, pairs, strict=True)]
    rows = np.zeros((len(place), *shape), dtype)
    rows[[place[node] for node in sides[0].nodes]] = given[0]
    for node, row in zip(sides[1].nodes, given[1], strict=True):
        rows[place[node]] |= row
    doomed = _doomed(sides, pairs, shape)
    vetoes = [(node, given[side][sides[side].nodes.index(node)] != 0) for node, side in seam.vetoes]
    for gate, slot in seam.gates:
        rows[place[gate]] |= seam.bits[gate]
        if doomed is not None:
            word, bit = divmod(slot, 8 * dtype.itemsize)
            vetoes.append((gate, doomed[word] >> bit & 1 == 0))
            doomed[word] &= ~dtype.type(1 << bit)
    for node, is_up in vetoes:
        rows[place[node]] *= is_up
        rows &= ~(dtype.type(seam.bits[node]) * ~is_up)
    for node in seam.passing:
        rows |= (rows & seam.bits[node] != 0) * rows[place[node]]
    rows &= ~dtype.type(seam.cleared)
    np.minimum(rows, seam.root, out=rows)
    kept = rows[: seam.staying] if doomed is None else np.concatenate([rows[: seam.staying], doomed])
    states, target = distinct(kept.reshape(len(kept), math.prod(shape)))
    states, doomed = states[: seam.staying], states[seam.staying :] if states[seam.staying :].any() else None
    target, feeds = target.reshape(shape), {seam.bits[node]: rows[place[node]] for node in seam.passing}
    moved = [
        _moved(side, i, pairs, target, feeds, seam) if len(side.mark_rows) else None
        for i, side in enumerate(sides)
    ]
    mark_states, mark_rows, targets = _distinct_marks([each for each in moved if each], states, seam)
    first, second = (each and each.table._replace(target=targets.pop(0)) for each in moved)
    table = Transitions(target) if pairs is None else Transitions(target, pairs.second, pairs.first)
    return Joined(
        Branch(seam.nodes[: seam.staying], states, mark_states, mark_rows, doomed), table, (first, second)
    )


def _doomed(sides: tuple[Branch, Branch], pairs: Pairs | None, shape: tuple[int, ...]) -> np.ndarray | None:
    result = None
    for i, words in enumerate(side.doomed for side in sides):
        if words is not None:
            result = np.zeros((len(words), *shape), words.dtype) if result is None else result
            result |= np.expand_dims(words, 1 + i) if pairs is None else words.take(pairs[i], axis=1)
    return result


class _Moved(NamedTuple):
    table: Transitions  # whose targets are the states that the marks go to
    rows: np.ndarray


def _moved(
    side: Branch,
    number: int,
    pairs: Pairs | None,
    target: np.ndarray,
    feeds: dict[int, np.ndarray],
    seam: Seam,
) -> _Moved:
    """One side's marks, beside each state of the other."""
    if pairs is None:
        at, axis, others = side.mark_states, 1 - number, []
        old = side.mark_rows[:, None] if number else side.mark_rows[None, :]
    else:
        counts = np.bincount(side.mark_states, minlength=side.rows.shape[1])
        sizes, starts = counts[pairs[number]], (np.cumsum(counts) - counts)[pairs[number]]
        at, axis = np.repeat(np.arange(len(sizes)), sizes), 0
        mark = np.arange(len(at)) + (starts - np.cumsum(sizes) + sizes)[at]
        old, others = side.mark_rows[mark], [mark, pairs.first[at]] if number else [pairs.second[at], mark]
    states = target.take(at, axis)
    rows = np.empty(states.shape, old.dtype)
    rows[...] = old & ~old.dtype.type(sum(feeds) | seam.cleared)
    for bit, feed in feeds.items():
        rows |= (old & bit != 0) * feed.take(at, axis)
    return _Moved(Transitions(states, *others), np.minimum(rows, seam.root, out=rows))


def _distinct_marks(
    moved: list[_Moved], states: np.ndarray, seam: Seam
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The new marks' states and rows, and the targets of each side's."""
    if not moved:
        return np.zeros(0, int), np.zeros(0, states.dtype), []
    if seam.is_partition:  # a row's lowest bit then names it, and nothing need be sorted
        width = seam.root.bit_length() + 1
        grid = np.zeros((states.shape[1], width), states.dtype)
        keys = [
            table.target * width + np.bitwise_count((rows - 1) & ~rows & (2 * seam.root - 1))
            for table, rows in moved
        ]
        for key, each in zip(keys, moved, strict=True):
            grid.ravel()[key] = each.rows
        grid[:, -2:] = 0
        found, numbers = np.flatnonzero(grid), np.empty(grid.shape, np.int32)
        numbers[:, -2:] = 1, 0
        numbers.ravel()[found] = np.arange(FIRST_STATE, FIRST_STATE + len(found))
        return found // width, grid.take(found), [numbers.take(key) for key in keys]
    both = np.concatenate(
        [np.array([table.target.ravel(), rows.ravel()], np.int64) for table, rows in moved], axis=1
    )
    marks, target = settle(both, both[1] == 0, both[1] == seam.root)
    order = np.argsort(marks[0])
    target = np.append([0, 1], FIRST_STATE + np.argsort(order))[target]
    pieces = np.split(target, [moved[0].rows.size])
    targets = [piece.reshape(each.rows.shape) for piece, each in zip(pieces, moved, strict=False)]
    return marks[0, order], marks[1, order].astype(states.dtype), targets
