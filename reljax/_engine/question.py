"""What a question must give the scheduler."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar

from reljax._criteria.kinds import CONNECTIVITY
from reljax._engine.evidence import Evidence
from reljax._engine.rules import RuleRun, RuleTable
from reljax._estimate.estimate import Estimate
from reljax._methods.method import Method
from reljax._methods.scope import Refusal
from reljax._methods.table import names_for
from reljax._runs.progress_bar import Headway
from reljax._runs.run import Answer
from reljax._runs.settings import RunSettings

Result = TypeVar("Result")


class Question(ABC, Generic[Answer, Result]):
    """One call of a driver.

    An *answer* is what is known after some rounds of work, in whatever form suits the work. The *result* is
    what the user gets, and can be made from any answer, however early the work stopped.
    """

    # A question that is made of others, as a sweep is of its points, shares its time out among them. It is
    # then they that stop at the deadline, and only the cutoff can stop the whole.
    shares_out_time: ClassVar[bool] = False

    def __init__(self, settings: RunSettings) -> None:
        self.settings = settings

    @abstractmethod
    def unknown(self) -> Answer:
        """The answer before any work. It must take next to no time."""

    @abstractmethod
    def answers(self) -> Iterator[Answer]:
        """The best answer so far, after each round of work. It ends when there is no better one."""

    def is_precise(self, answer: Answer) -> bool:
        """Whether the work may stop at this answer. By default it goes on until `answers` ends."""
        return False

    @abstractmethod
    def result(self, answer: Answer) -> Result:
        """What the driver returns if the work ends with this answer."""

    def preview(self, answer: Answer) -> object:
        """What the user's `progress` function is given."""
        return self.result(answer)

    def interim(self, answer: Answer, reason: str) -> object:
        """The same in the middle of a round. If it has a place for a `reason`, that says what is going on."""
        preview = self.preview(answer)
        return preview._with_reason(reason) if isinstance(preview, Estimate) else preview

    def headway(self, answer: Answer) -> Headway | None:
        """What a progress bar shows. None if this answer is not worth a report."""
        return Headway(0.0)


class RuledQuestion(Question[Answer, Result]):
    """A question that several methods can answer, so that `auto` has to choose among them.

    It gives its valid reductions (`reduced`), its kind of answer (the `Best` of its `evidence`), and its
    table of `rules`. `method` is the one that the user named, or None for `auto`.
    """

    name: ClassVar[str]  # as a method's `Scope` calls it
    criterion: str = CONNECTIVITY
    rules: ClassVar[RuleTable]

    def __init__(self, method: Method | None, settings: RunSettings) -> None:
        super().__init__(settings)
        self.method = method
        if method is not None and not method.scope.takes(self.name, self.criterion):
            raise self.refusal(method)

    def refusal(self, method: Method) -> Refusal:
        """The error for a method that does not take this question, which names those that do."""
        others = ", ".join(names_for(self.name, self.criterion))
        return Refusal(f"method {method.name!r} does not answer this question; choose one of {others}")

    @abstractmethod
    def reduced(self) -> Any:  # noqa: ANN401 (each question has its own form)
        """What is left to do after the reductions that keep this question's answer."""

    @abstractmethod
    def evidence(self, piece: Any) -> Evidence[Answer]:  # noqa: ANN401
        """The facts by which the rules judge what `reduced` left, and the way to start a method on it."""

    def follow_rules(self, evidence: Evidence[Answer]) -> RuleRun[Answer]:
        """The run of `auto`, or of the one method that was named."""
        table = self.rules if self.method is None else RuleTable.of_one(self.method)
        return RuleRun(table, evidence, self.name, self.criterion)

    def answers(self) -> Iterator[Answer]:
        """For reductions that leave one piece. A question with several says how they share the rounds."""
        return self.follow_rules(self.evidence(self.reduced())).answers()
