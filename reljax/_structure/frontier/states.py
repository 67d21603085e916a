"""What every kind of state shares: how a transition names its target, and how equal states are merged.

A *state space* holds the current states of a search as the columns of its array `states`. Its method
`advance(step)` decides one part. That replaces the states, and returns a (2, states before) table of
*targets*: where each old state goes if the part is down, and if it is up. A target is `FAILED`, `CONNECTED`,
or `FIRST_STATE` plus the column of a new state.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reljax._types import Number

FAILED = 0
CONNECTED = 1
FIRST_STATE = 2

StateSpace: TypeAlias = Any  # `Partitions`, `Reach`, `Ancestors` or `GroupStates`

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, whose multiples spread evenly
_ROW_MULTIPLIERS = np.array([pow(int(_GOLDEN), i + 1, 2**64) for i in range(64)], np.uint64)


class KeptPairs(NamedTuple):
    """The pairs of states that meet at a join, where not all do."""

    own: np.ndarray  # (pairs,) columns among the states so far
    theirs: np.ndarray  # (pairs,) columns among those of the branch
    dropped: Number  # the mass of all the other pairs


def distinct(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns of `states`, and the (count,) place of each column among them.

    `states` is (rows, count), of int64 words or of unsigned integers. A hash only brings equal columns next
    to each other, and neighbours are then compared in full. So a collision can at worst leave two equal
    states unmerged, which costs time and no accuracy.
    """
    count = states.shape[1]
    order = _order_by_hash(states)
    # Here and in the state spaces, mode="wrap" only spares `take` its slower check of the bounds.
    states = states.take(order, axis=1, mode="wrap")
    is_new = np.empty(count, bool)
    is_new[:1] = True
    np.logical_or.reduce(states[:, 1:] != states[:, :-1], axis=0, out=is_new[1:])
    place = np.empty(count, np.intp)
    place[order] = is_new.cumsum() - 1
    return states.take(is_new.nonzero()[0], axis=1, mode="wrap"), place


def _order_by_hash(states: np.ndarray) -> np.ndarray:
    """A permutation of the columns that sorts them by the high bits of a hash."""
    count = states.shape[1]
    keys = _hashes(states).view(np.int64)
    # With each column's position in the low bits, a plain sort does the work of the much slower argsort.
    low_bits = (1 << count.bit_length()) - 1
    keys &= ~low_bits
    keys |= np.arange(count)
    keys.sort()
    keys &= low_bits
    return keys


def _hashes(states: np.ndarray) -> np.ndarray:
    """(count,) uint64."""
    if states.dtype != np.int64:
        # Many short rows are sooner mixed all at once, as a weighted sum.
        multipliers = _ROW_MULTIPLIERS[: len(states)]
        if len(multipliers) < len(states):
            multipliers = np.resize(multipliers, len(states))
        return np.einsum("r,rc->c", multipliers, states)
    hashes = np.zeros(states.shape[1], np.uint64)
    for word in states.view(np.uint64):
        hashes ^= word
        hashes *= _GOLDEN
        hashes ^= hashes >> np.uint64(32)
    hashes *= _GOLDEN
    return hashes


def settle(
    states: np.ndarray, failed: np.ndarray | None, connected: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct states that go on, and a target for each of the (rows, count) columns given.

    The (count,) masks say which columns have ended, and None means that none has. A column in both masks
    counts as connected.
    """
    if failed is None:
        ended = connected
    elif connected is None:
        ended = failed
    else:
        ended = failed | connected
    if ended is None:
        states, place = distinct(states)
        return states, place + FIRST_STATE

    target = np.full(states.shape[1], FAILED)
    if connected is not None:
        target[connected] = CONNECTED
    going_on = np.flatnonzero(~ended)
    states, place = distinct(states.take(going_on, axis=1, mode="wrap"))
    target[going_on] = place + FIRST_STATE
    return states, target


def down_and_up(targets: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """The (2, states before) targets of a part that matters only to the states at the positions `changed`.

    `targets` has one for each state with the part down, and then one for each of those with the part up.
    """
    count = len(targets) - len(changed)
    table = np.stack([targets[:count], targets[:count]])
    table[1, changed] = targets[count:]
    return table
