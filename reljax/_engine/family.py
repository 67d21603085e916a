"""The question that puts another to each graph of a family. The graphs share a time limit and a key."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Generic

from reljax._engine.question import Question, Result
from reljax._graph.family import naming_member
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import check_time

_LEAST_SECONDS = 0.25  # for one graph, under which it would seldom get an answer
_NO_TIME = 1e-6  # seconds. A limit must be positive


class Family(Question[dict[int, Result], Result], Generic[Result]):
    """Its answer holds the results so far, by the position of their graphs."""

    shares_out_time = True

    def __init__(self, size: int, settings: RunSettings) -> None:
        super().__init__(settings)
        self.size = size
        self.found: dict[int, Result] = {}

    @abstractmethod
    def of_member(self, position: int, settings: RunSettings) -> Result:
        """The result for one graph."""

    def seconds_for_next(self) -> float:
        """An equal share of the time that is left, to which each graph that ends early adds."""
        left = max(self.settings.seconds_left, _NO_TIME)
        return min(max(left / (self.size - len(self.found)), _LEAST_SECONDS), left)

    def unknown(self) -> dict[int, Result]:
        return self.found

    def answers(self) -> Iterator[dict[int, Result]]:
        for position in range(self.size):
            if position in self.found:
                continue
            check_time()
            seconds = None if self.settings.max_seconds is None else self.seconds_for_next()
            with naming_member(position):
                self.found[position] = self.of_member(
                    position, self.settings.substream(position).lasting(seconds)
                )
            yield self.found

    def headway(self, answer: dict[int, Result]) -> Headway:
        return Headway.by_count(len(answer), self.size)
