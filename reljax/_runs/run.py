"""A run: the work of one method on one piece of a question, done a round at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

# What a round gives. For the reliability it is an `Interval`.
Answer = TypeVar("Answer")


class Run(ABC, Generic[Answer]):
    """Work that can be stopped after any round, with an answer that holds.

    `name` is that of the method that gave the latest answer, and `reason` says why it was chosen.
    """

    name: str
    reason = ""

    @abstractmethod
    def improve(self, shrink: float) -> Answer | None:
        """A better answer, aiming at an interval `shrink` times as loose. None once there is none to be had.

        The first call always gives an answer.
        """

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """Whether it has shown that such an interval is out of reach, or would take longer by its model."""
        return False

    def begin_turn(self, patience: float | None) -> None:
        """Tells a run that budgets its own time how many modelled seconds a rule gives it."""


class SteppedRun(Run[Answer]):
    """A run that is written as a generator, which reads the latest `shrink` after each answer."""

    shrink = 1.0

    @abstractmethod
    def answers(self) -> Iterator[Answer]:
        """Ever better answers, one a round."""

    @cached_property
    def _answers(self) -> Iterator[Answer]:
        return self.answers()

    def improve(self, shrink: float) -> Answer | None:
        self.shrink = shrink
        return next(self._answers, None)


@dataclass(eq=False)
class Settled(Run[Answer]):
    """A run with one answer, which is known from the start."""

    name: str
    answer: Answer | None

    def improve(self, shrink: float) -> Answer | None:
        answer = self.answer
        self.answer = None
        return answer
