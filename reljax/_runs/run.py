"""What a method gives a driver: the work on one subproblem, done a round at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from reljax._estimate.interval import Interval


class Run(ABC):
    """`name` and `reason` say what gave its latest answer."""

    name: str
    reason = ""

    @abstractmethod
    def improve(self, shrink: float) -> Interval | None:
        """A better answer, aiming at an interval `shrink` times as wide. None once there is none to be had.

        The first call always gives an answer.
        """

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """Whether it has shown that such an interval is out of reach, or would take longer by its model."""
        return False


class SteppedRun(Run):
    """A run written as a generator, which reads the latest `shrink` after each answer."""

    shrink = 1.0

    @abstractmethod
    def answers(self) -> Iterator[Interval]: ...

    @cached_property
    def _answers(self) -> Iterator[Interval]:
        return self.answers()

    def improve(self, shrink: float) -> Interval | None:
        self.shrink = shrink
        return next(self._answers, None)


@dataclass(eq=False)
class Settled(Run):
    """A run with one answer, known from the start."""

    name: str
    answer: Interval | None

    def improve(self, shrink: float) -> Interval | None:
        answer, self.answer = self.answer, None
        return answer
