"""The likeliest states of independent parts, and a partition of all the others.

The likeliest state has each part as it usually is. Any other *flips* some parts, and is less likely by the
product of their odds. So if a part weighs -log(odds), the likeliest states are the lightest sets of parts.

Parts are *ranked* from 1 up, the lightest first. A state's children each flip one more part, of a rank past
its own last. That makes a tree in which a child is never lighter than its parent or an earlier sibling, so
the states up to some weight are the top of the tree (Li and Silvester, 1984). Below each listed state hangs
one *open box*: its children that are not listed, with all that descends from them. Here are the four lightest
states of three parts.

>>> listed = lightest_states(np.array([1.0, 1.5, 4.0]), 4)
>>> listed.flips.tolist(), listed.first_open.tolist()
([[0, 0], [1, 0], [2, 0], [1, 2]], [3, 3, 3, 3])

A box is a state's own flips, no other flip before the rank `first_open`, and at least one from there on. The
boxes do not overlap, and with the listed states they cover everything. So what is left has a chance that is
a sum of products, with no subtraction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time

_UNITS = 2**20  # of a whole weight, in one of -log(odds)
_NEARLY_ALL = 0.8  # of the states that were asked for; the search for a threshold stops once it has so many


class ListedStates(NamedTuple):
    """A row a state, by rising number of flips."""

    flips: np.ndarray  # (states, the most flips): rising ranks, filled up with 0
    first_open: np.ndarray  # (states,): one past the last rank if its box is empty
    weights: np.ndarray  # (states,) whole numbers. A longer list adds only states that are heavier than these


def lightest_states(weights: np.ndarray, count: int) -> ListedStates:
    """Up to `count` states, and nearly as many if there are. The (ranks,) `weights` rise, and are finite."""
    # The rank is added so that the parts differ, or a list could only grow by all the states of one size.
    whole = np.rint(weights * _UNITS).astype(np.int64) + np.arange(1, len(weights) + 1)
    return _up_to(whole, _threshold(whole, count))


def _threshold(whole: np.ndarray, count: int) -> int:
    """A weight up to which there are at most `count` states, by bisection."""
    low = 0
    high = int(whole.sum()) + 1
    if len(whole) < count.bit_length():
        return high
    # The first k parts alone make 2^k states.
    high = min(high, int(whole[: count.bit_length()].sum()))
    while high - low > 1:
        check_time()
        middle = (low + high) // 2
        found = _count_up_to(whole, middle, count)
        if found > count:
            high = middle
        elif found >= _NEARLY_ALL * count:
            return middle
        else:
            low = middle
    return low


def _children(lasts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parent and the new rank of each child, where a parent takes the ranks in (last, stop]."""
    counts = np.maximum(stops - lasts, 0)
    parents = np.repeat(np.arange(len(lasts)), counts)
    offsets = lasts + 1 - (np.cumsum(counts) - counts)
    return parents, np.arange(len(parents)) + offsets[parents]


def _count_up_to(whole: np.ndarray, threshold: int, most: int) -> int:
    """The number of states, or any number over `most`. Only those that have children are ever made."""
    with_the_next = whole[:-1] + whole[1:]
    weights = np.zeros(1, np.int64)
    lasts = np.zeros(1, np.int64)
    count = 1
    while len(weights):
        room = threshold - weights
        count += int(np.maximum(whole.searchsorted(room, "right") - lasts, 0).sum())
        if count > most:
            break
        parents, lasts = _children(lasts, with_the_next.searchsorted(room, "right"))
        weights = weights[parents] + whole[lasts - 1]
    return count


def _by_size(whole: np.ndarray, threshold: int) -> Iterator[ListedStates]:
    """The states with no flip, then those with one, and so on."""
    flips = np.zeros((1, 0), np.min_scalar_type(len(whole) + 1))
    weights = np.zeros(1, np.int64)
    lasts = np.zeros(1, np.int64)
    while len(weights):
        check_time()
        stops = np.maximum(whole.searchsorted(threshold - weights, "right"), lasts)
        yield ListedStates(flips, (stops + 1).astype(flips.dtype), weights)
        parents, lasts = _children(lasts, stops)
        weights = weights[parents] + whole[lasts - 1]
        flips = np.column_stack([flips[parents], lasts.astype(flips.dtype)])


def _up_to(whole: np.ndarray, threshold: int) -> ListedStates:
    levels = list(_by_size(whole, threshold))
    most_flips = len(levels) - 1
    flips = [np.pad(level.flips, ((0, 0), (0, most_flips - size))) for size, level in enumerate(levels)]
    return ListedStates(
        flips=np.concatenate(flips),
        first_open=np.concatenate([level.first_open for level in levels]),
        weights=np.concatenate([level.weights for level in levels]),
    )
