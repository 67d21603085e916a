"""The path sets that are known for one row of a monotone structure function.

A *path set* is a set of parts that is enough for the row to work, whatever the others do. A *segment* is some
parts in series: every minimal path set has all of them or none, so they act as one part. Segments are
numbered as they are met, and a set of them is an integer with a bit for each.

To search for a path set is slow beside all else that factoring does. But most failures spare some path set
that was found before, so those are kept in a pool, and a search is made only if none is spared.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

Segment: TypeAlias = tuple[int, ...]  # parts
PathSet: TypeAlias = list[Segment]
# Given the parts that are down, a path set that has none of them. None if there is none.
PathSearch: TypeAlias = Callable[[list[int]], PathSet | None]

_COMPARED = 12  # of the path sets that are spared, among which the one that needs least is chosen


class PathPool:
    """`can_fail` says so of each part. The rest are left out of the segments.

    Attributes
    ----------
    segments : the parts of each.
    """

    def __init__(self, search: PathSearch, can_fail: Sequence[bool]) -> None:
        self.segments: list[Segment] = []
        self._search = search
        self._can_fail = can_fail
        self._number_of: dict[Segment, int | None] = {}
        self._paths: list[list[int]] = []  # the segments of each path set
        self._masks: list[int] = []  # the same as bits
        self._holders: list[int] = []  # for each segment, a bit for each path set that has it

    def needed(self, down: Sequence[int], up: int) -> list[int] | None:
        """Segments that, with the set `up`, make the row work though those in `down` are down.

        None if the row fails. The list is empty if it works whatever else does.
        """
        spared = (1 << len(self._paths)) - 1
        for segment in down:
            spared &= ~self._holders[segment]
        path = self._least_needy(spared, up) if spared else self._searched(down)
        if path is None:
            return None
        return [segment for segment in self._paths[path] if not up >> segment & 1]

    def _least_needy(self, spared: int, up: int) -> int:
        """The fewer parts a path set needs beyond those that are up, the fewer branches it leaves."""
        best = 0
        least = len(self.segments) + 1
        for _ in range(_COMPARED):
            path = (spared & -spared).bit_length() - 1
            count = (self._masks[path] & ~up).bit_count()
            if count < least:
                best = path
                least = count
            spared &= spared - 1
            if not spared:
                break
        return best

    def _searched(self, down: Sequence[int]) -> int | None:
        # Any one of a segment's parts stands for all.
        found = self._search([self.segments[segment][0] for segment in down])
        if found is None:
            return None
        numbers = [number for number in map(self._number, found) if number is not None]
        path = len(self._paths)
        self._paths.append(numbers)
        self._masks.append(sum(1 << number for number in numbers))
        for number in numbers:
            self._holders[number] |= 1 << path
        return path

    def _number(self, segment: Segment) -> int | None:
        """None if it never fails."""
        if segment not in self._number_of:
            failing = tuple(part for part in segment if self._can_fail[part])
            self._number_of[segment] = len(self.segments) if failing else None
            if failing:
                self.segments.append(failing)
                self._holders.append(0)
        return self._number_of[segment]
