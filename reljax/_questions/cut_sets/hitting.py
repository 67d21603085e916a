"""The minimal cut sets under a monotone criterion, lightest first.

A cut set is a set of parts that meets every path set. So the search is that for hitting sets: a branch that
still has a path set is split by the first segment of that which goes down (`_structure/path_sets.py` has the
words). Each minimal cut set then ends just one branch.

Branches are taken in order of a lower bound on their cut sets. Path sets that share no segment must each be
met apart, so the bound adds up the lightest segment of each of some such sets. Without that, the search would
try every smaller set of links along the paths before it found the first cut.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reljax._criteria.problem import JudgedProblem, with_all_nodes
from reljax._questions.cut_sets import costs
from reljax._questions.cut_sets.listing import CutLister, CutSearch
from reljax._questions.cut_sets.minimal import Cut
from reljax._structure.deadline import check_time
from reljax._structure.path_sets import PathPool

# At one weight, the stages that are nearer to a cut set come first.
_CUT, _BOUNDED, _NEW = range(3)


class _Entry(NamedTuple):
    """On the heap, which is ordered by the first four fields."""

    weight: int  # of a cut set, or a lower bound on those of a branch
    stage: int
    minus_size: int  # so that among equals the search goes deep
    arrival: int
    down: tuple[int, ...]  # segments
    up: int = 0  # segments that are in none of its cut sets, as bits
    picks: tuple[int, ...] = ()  # for a cut set, which part of each segment, counted from its lightest


class _HittingSets:
    """`weights` and `members` are of each part, as the structure function numbers them."""

    def __init__(self, problem: JudgedProblem, weights: list[int], members: list[int], heaviest: int) -> None:
        self.structure = problem.structure
        self.weights = weights
        self.members = members
        self.heaviest = heaviest
        parts, _ = with_all_nodes(problem)
        can_fail = parts.log_p > -np.inf
        self.pool = PathPool(lambda down: self.structure.path_set(0, down, can_fail), can_fail.tolist())
        self._by_weight: list[list[int]] = []  # the parts of each segment
        self._heap: list[_Entry] = []
        self._arrivals = itertools.count()
        self._seconds = -self.structure.seconds

    def seconds(self) -> float:
        return self._seconds + self.structure.seconds

    def steps(self) -> Iterator[Cut]:
        """The cut sets in order, and between them an empty one for each step of work."""
        self._push(0, _NEW, ())
        while self._heap:
            check_time()
            entry = heapq.heappop(self._heap)
            members: tuple[int, ...] = ()
            if entry.stage == _NEW:
                self._bound(entry)
            elif entry.stage == _BOUNDED:
                self._split(entry)
            else:
                members = self._taken(entry)
            yield Cut(entry.weight, members)

    def _push(
        self, weight: int, stage: int, down: tuple[int, ...], up: int = 0, picks: tuple[int, ...] = ()
    ) -> None:
        self._seconds += costs.HITTING_SECONDS_PER_STEP
        if weight <= self.heaviest:
            heapq.heappush(
                self._heap, _Entry(weight, stage, -len(down), next(self._arrivals), down, up, picks)
            )

    def _needed(self, down: tuple[int, ...], up: int) -> list[int] | None:
        self._seconds += costs.HITTING_SECONDS_PER_STEP
        needed = self.pool.needed(down, up)
        for segment in self.pool.segments[len(self._by_weight) :]:
            self._by_weight.append(sorted(segment, key=self.weights.__getitem__))
        return needed

    def _weight(self, segment: int, pick: int = 0) -> int:
        return self.weights[self._by_weight[segment][pick]]

    def _bound(self, entry: _Entry) -> None:
        down = entry.down
        weight = sum(map(self._weight, down))
        needed = self._needed(down, entry.up)
        if needed is None:
            # It worked without the last of its segments, so only the others can be spare.
            others = (down[:i] + down[i + 1 :] for i in range(len(down) - 1))
            if all(self._needed(smaller, 0) is not None for smaller in others):
                self._push(weight, _CUT, down, picks=(0,) * len(down))
            return
        avoided = down
        while needed:
            weight += min(map(self._weight, needed))
            avoided += tuple(needed)
            needed = self._needed(avoided, entry.up)
        # A path set that needs nothing more cannot be met, so that branch has no cut set.
        if needed is None:
            self._push(max(weight, entry.weight), _BOUNDED, down, entry.up)

    def _split(self, entry: _Entry) -> None:
        weight = sum(map(self._weight, entry.down))
        up = entry.up
        for segment in self._needed(entry.down, up) or ():
            self._push(max(weight + self._weight(segment), entry.weight), _NEW, (*entry.down, segment), up)
            up |= 1 << segment

    def _taken(self, entry: _Entry) -> tuple[int, ...]:
        """The members of a cut set. Those that take a heavier part of some segment wait their turn."""
        picks = entry.picks
        # Only the last pick that has moved, and those after it, move on. So each choice comes up once.
        first = max((i for i, pick in enumerate(picks) if pick), default=0)
        for i, segment in enumerate(entry.down[first:], first):
            if picks[i] + 1 < len(self._by_weight[segment]):
                gain = self._weight(segment, picks[i] + 1) - self._weight(segment, picks[i])
                self._push(
                    entry.weight + gain, _CUT, entry.down, picks=(*picks[:i], picks[i] + 1, *picks[i + 1 :])
                )
        parts = (self._by_weight[segment][pick] for segment, pick in zip(entry.down, picks, strict=True))
        return tuple(sorted(self.members[part] for part in parts))


class JudgedCutLister(CutLister):
    """Lists the minimal sets of parts that break a problem's criterion."""

    problem: JudgedProblem

    def __init__(self, problem: JudgedProblem, deadline: float) -> None:
        if not problem.structure.is_monotone:
            raise ValueError(
                "a function that is not monotone has no cut sets, since a further failure may mend it; pass "
                "monotone=True if a repair never does harm, or see failing states with sample_states"
            )
        super().__init__(problem, is_rooted=True, deadline=deadline)
        parts, self._is_own = with_all_nodes(problem)
        self._can_fail = parts.log_p > -np.inf
        self._part_of = np.flatnonzero(self._is_own)  # each member's number in the structure function

    def _fails_as_it_is(self) -> bool:
        return self.problem.structure.path_set(0, (), self._can_fail) is None

    def _search(self, weights: np.ndarray, heaviest: int) -> CutSearch:
        members = np.cumsum(self._is_own) - 1
        by_part = np.zeros(len(members), np.int64)
        by_part[self._is_own] = weights
        search = _HittingSets(self.problem, by_part.tolist(), members.tolist(), heaviest)
        return CutSearch(search.steps(), search.seconds)

    def _cut_off(self, cut: Cut) -> np.ndarray:
        return self.problem.structure.unserved(self._part_of[list(cut.members)].tolist())
