"""Factoring on path sets, which is also called branch and bound, or recursive decomposition.

A *branch* is the event that some segments are down and some are up (`path_sets.py` has the words). If the row
fails with just those down, it fails on the whole branch. Otherwise it has a path set, which *needs* a few
more segments. With all of those up the branch works, and the rest of it is *open*. To expand it is to split
that rest by which of the needed segments is the first that is down:

    needs a, b, c    ->    a down    |    a up, b down    |    a and b up, c down

So there are always three disjoint masses, which work, fail and are open, and those are certified bounds. The
heaviest open branches are expanded first. Where failures are rare, each level is lighter by about p times the
length of a path, whatever the size of the network.

References: Dotson and Gobien, IEEE Transactions on Circuits and Systems 26(10), 1979. Li and He, Earthquake
Engineering and Structural Dynamics 31(8), 2002.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.path_sets import PathPool

_AIM = 0.8  # of the tolerance, so that one step seldom falls just short
_LEAST_STEP = 4  # open branches
_BITS_AT_ONCE = 1 << 22


class _Branch(NamedTuple):
    log_open: float  # the part of its mass that is open
    log_mass: float
    down: tuple[int, ...]
    up: int  # a set of segments, as bits
    needed: int  # likewise
    log_works: float


class SegmentRisks(NamedTuple):
    """For each part of a tree's segments, logs of p times the slope of the row's chance to fail.

    The true risk lies within `log_errors` of `log_values`, plus the open mass times the part's odds p / q.
    That last term holds for the parts outside the segments too, whose values are 0.
    """

    parts: np.ndarray
    log_values: np.ndarray
    log_errors: np.ndarray


def _log_sum(logs: Sequence[float]) -> float:
    largest = max(logs, default=-math.inf)
    if largest == -math.inf:
        return largest
    return largest + math.log(math.fsum([math.exp(log - largest) for log in logs]))


class PathTree:
    """The tree of one row. `log_p` and `log_q` are of each part.

    Attributes
    ----------
    log_works, log_fails, log_open : the three masses.
    size : the number of branches.
    steps : the segments that they have needed in all, which is what their time goes by.
    """

    def __init__(self, pool: PathPool, log_p: Sequence[float], log_q: Sequence[float]) -> None:
        self.pool = pool
        self.log_works = -math.inf
        self.log_fails = -math.inf
        self.log_open = 0.0
        self.size = 0
        self.steps = 0
        self._part_log_p = log_p
        self._part_log_q = log_q
        self._log_p: list[float] = []  # of each segment
        self._log_q: list[float] = []
        self._working: list[_Branch] = []  # all that have a path set, be they expanded or not
        self._failing: list[_Branch] = []
        self._open: list[_Branch] = []
        self._num_expanded = 0
        self._add(0.0, (), 0)
        self._add_up(0, 0)

    def _add(self, log_mass: float, down: tuple[int, ...], up: int) -> None:
        self.size += 1
        needed = self.pool.needed(down, up)
        if needed is None:
            self._failing.append(_Branch(-math.inf, log_mass, down, up, 0, -math.inf))
            return
        for segment in self.pool.segments[len(self._log_q) :]:
            self._log_q.append(math.fsum(self._part_log_q[part] for part in segment))
            self._log_p.append(_log_any_down(self._log_q[-1], (self._part_log_p[part] for part in segment)))
        self.steps += len(needed)
        log_all_up = sum(map(self._log_q.__getitem__, needed))
        log_open = log_mass + _log_any_down(log_all_up, map(self._log_p.__getitem__, needed))
        bits = sum(map((1).__lshift__, needed))
        branch = _Branch(log_open, log_mass, down, up, bits, log_mass + log_all_up)
        self._working.append(branch)
        if needed:
            self._open.append(branch)

    def _expand(self, branch: _Branch) -> None:
        log_mass = branch.log_mass
        up = branch.up
        left = branch.needed
        while left:
            bit = left & -left
            segment = bit.bit_length() - 1
            self._add(log_mass + self._log_p[segment], (*branch.down, segment), up)
            log_mass += self._log_q[segment]
            up |= bit
            left ^= bit

    def _add_up(self, old_working: int, old_failing: int) -> None:
        """Bring the masses up to date. The open one is summed afresh, since to subtract would lose digits."""
        self.log_works = _log_sum([self.log_works, *(each.log_works for each in self._working[old_working:])])
        self.log_fails = _log_sum([self.log_fails, *(each.log_mass for each in self._failing[old_failing:])])
        self.log_open = _log_sum([each.log_open for each in self._open])

    def step(self, log_tolerance: float, largest_size: float) -> None:
        """Expand the heaviest open branches, until those that are left are within the tolerance.

        Their children may be heavier than the rest, so a step is kept to a share of the work so far.
        """
        old_working = len(self._working)
        old_failing = len(self._failing)
        waiting = sorted(self._open, key=operator.itemgetter(0))
        self._open = []
        # In units of the open mass.
        left = 1.0
        aim = _AIM * math.exp(min(log_tolerance - self.log_open, 0))
        for _ in range(min(max(self._num_expanded // 2, _LEAST_STEP), len(waiting))):
            check_time()
            branch = waiting.pop()
            self._expand(branch)
            self._num_expanded += 1
            left -= math.exp(branch.log_open - self.log_open)
            if (aim and left <= aim) or self.size >= largest_size:
                break
        self._open += waiting
        self._add_up(old_working, old_failing)

    @np.errstate(divide="ignore")
    def risks(self) -> SegmentRisks:
        """A mass has the factor P for each segment that is down and Q for each that is up.

        So P times its slope is the mass itself in the first case, and minus P / Q times it in the second. The
        smaller of the two outcomes is used, as it holds its digits.
        """
        log_p = np.array(self._log_p)
        log_odds = log_p - np.array(self._log_q)
        if self.log_fails <= self.log_works:
            masses = [each.log_mass for each in self._failing]
            log_gain = self._log_down(self._failing, masses)
            log_loss = self._log_holding([each.up for each in self._failing], masses) + log_odds
        else:
            masses = [each.log_works for each in self._working]
            log_gain = self._log_holding([each.up | each.needed for each in self._working], masses) + log_odds
            log_loss = self._log_down(self._working, masses)
        # No true risk is negative.
        log_values = np.full(len(log_p), -np.inf)
        gains = log_gain > log_loss
        log_values[gains] = log_gain[gains] + np.log(-np.expm1(log_loss[gains] - log_gain[gains]))

        # What is open may hide as much as its own mass with the segment down.
        where_down = self._log_down(self._open, [each.log_open for each in self._open])
        needs = [each.needed for each in self._open]
        where_needed = self._log_holding(needs, [each.log_mass for each in self._open]) + log_p
        log_errors = np.logaddexp(where_down, where_needed)

        # Parts in series share their segment's risk by their odds.
        segments = self.pool.segments[: len(log_p)]
        parts = list(itertools.chain.from_iterable(segments))
        segment_of = np.repeat(np.arange(len(segments)), [len(segment) for segment in segments])
        part_odds = np.array([self._part_log_p[part] - self._part_log_q[part] for part in parts])
        log_shares = part_odds - log_odds[segment_of]
        return SegmentRisks(
            np.array(parts, int), log_values[segment_of] + log_shares, log_errors[segment_of] + log_shares
        )

    def _log_down(self, branches: list[_Branch], log_masses: list[float]) -> np.ndarray:
        """(segments,): the log of the sum of the masses of the branches in which each is down."""
        log_unit = max(log_masses, default=0)
        masses = np.repeat(np.exp(np.array(log_masses) - log_unit), [len(each.down) for each in branches])
        down = np.fromiter(itertools.chain.from_iterable(each.down for each in branches), int)
        return np.log(np.bincount(down, masses, len(self._log_p))) + log_unit

    def _log_holding(self, sets: list[int], log_masses: list[float]) -> np.ndarray:
        """(segments,): the same for the sets that hold each."""
        count = len(self._log_p)
        log_unit = max(log_masses, default=0)
        masses = np.exp(np.array(log_masses) - log_unit)
        num_bytes = count // 8 + 1
        at_once = max(_BITS_AT_ONCE // (8 * num_bytes), 1)
        sums = np.zeros(count)
        for first in range(0, len(sets), at_once):
            packed = b"".join([bits.to_bytes(num_bytes, "little") for bits in sets[first : first + at_once]])
            rows = np.frombuffer(packed, np.uint8).reshape(-1, num_bytes)
            sums += masses[first : first + at_once] @ np.unpackbits(rows, 1, count, "little")
        return np.log(sums) + log_unit


def _log_any_down(log_all_up: float, log_p: Iterable[float]) -> float:
    """The chance that some of a few parts is down. If a float cannot hold it, it is the sum of theirs."""
    if log_all_up < -1e-290:
        return math.log(-math.expm1(log_all_up))
    return _log_sum(list(log_p))
