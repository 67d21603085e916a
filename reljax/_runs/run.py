"""A run: the work of one method on one piece of a question, done a round at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

# What a round gives. For the reliability it is an `Interval`.
Answer = TypeVar("Answer")


class Run(ABC, Generic[Answer]):
    """Work that can be stopped after any round, with a valid interval: exact, certified or statistical.

    `name` is that of the method that gave the latest answer, and `reason` says why it was chosen.
    """

    name: str
    reason = ""

    @abstractmethod
    def improve(self, shrink: float) -> Answer | None:
        """A better answer, or None if this turn can give none. The first call of the first turn gives one.

        `shrink` is the wanted width over that of the latest answer. It is at most 1, and 1 at the first call.
        """

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """Whether it has shown that such an interval is out of reach, or would take longer by its model."""
        return False

    def begin_turn(self, patience: float | None) -> None:
        """Under `auto`, methods take turns (`_engine/rules.py`). This is called as one begins.

        It matters only to a run that budgets its own time. `patience` is the modelled seconds that it may
        take. With infinity it gives way only if its goal is out of reach, and with None not even then.
        """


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
