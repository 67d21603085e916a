"""The question with a row for each connection, and the same with one row as `solve` asks it."""

from collections.abc import Iterator

from reljax._criteria.kinds import ANY_FUNCTION
from reljax._criteria.problem import JudgedProblem, with_all_nodes
from reljax._engine.best_served import BestServed, shortfall
from reljax._engine.question import Question, RuledQuestion
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.served import Served
from reljax._methods.method import Method
from reljax._methods.scope import OUTAGES, Refusal
from reljax._methods.states.task import RowsRun, RowsTask
from reljax._methods.table import names_for
from reljax._questions.judged.rules import RULES, JudgedEvidence
from reljax._runs.progress_bar import Headway
from reljax._runs.refine import is_within
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Solution

_HOW = {
    "none": "Time ran out before any method had an answer",
    "exact": "Factoring on its paths was carried to the end",
    "factoring": "Factoring branched on the paths that meet it",
    "enumeration": "The likeliest states were judged in order",
    "monte_carlo": "Random states were judged",
}


class JudgedRows(RuledQuestion[Served, Served]):
    """A row is precise within `rtol`, or within `atol`.

    Attributes
    ----------
    best : holds the goal, which a caller may tighten between two answers.
    """

    name = OUTAGES
    rules = RULES

    def __init__(self, task: RowsTask, method: Method | None, settings: RunSettings, atol: float = 0) -> None:
        self.criterion = task.structure.kind
        super().__init__(method, settings)
        self.task = task
        self.best = BestServed(task.unknown(), settings.rtol, atol)

    def refusal(self, method: Method) -> Refusal:
        others = ", ".join(names_for(self.name, self.criterion))
        claim = (
            ", or pass monotone=True if a repair never does harm" if self.criterion == ANY_FUNCTION else ""
        )
        return Refusal(
            f"method {method.name!r} does not take {self.criterion}; choose one of {others}{claim}"
        )

    @property
    def seconds(self) -> float:
        """Modelled, of all the runs so far."""
        return sum(run.seconds for run in self.best.latest if isinstance(run, RowsRun))

    def reduced(self) -> RowsTask:
        """The reductions for connectivity would lose lengths and paths. Factoring finds its own series."""
        return self.task

    def evidence(self, piece: RowsTask) -> JudgedEvidence:
        return JudgedEvidence(piece, self.settings, self.best)

    def unknown(self) -> Served:
        return self.best.unknown

    def is_precise(self, answer: Served) -> bool:
        return shortfall(answer, self.best.rtol, self.best.atol) <= 1

    def headway(self, answer: Served) -> Headway:
        if self.task.num_rows > 1:
            return Headway.by_count(int((~self.best.short_rows()).sum()), self.task.num_rows)
        return Headway.by_width(self.best.rtol * shortfall(answer, self.best.rtol, 0), self.best.rtol)

    def result(self, answer: Served) -> Served:
        return answer


class JudgedReliability(Question[Interval, Solution]):
    """How likely a problem is to meet its criterion."""

    def __init__(self, problem: JudgedProblem, method: Method | None, settings: RunSettings) -> None:
        super().__init__(settings)
        self.problem = problem
        parts, _ = with_all_nodes(problem)
        self._rows = JudgedRows(RowsTask(problem.structure, parts), method, settings)

    def unknown(self) -> Interval:
        return UNKNOWN

    def answers(self) -> Iterator[Interval]:
        for answer in self._rows.answers():
            yield answer.chances.row(0)

    def is_precise(self, answer: Interval) -> bool:
        return is_within(answer, self.settings.rtol)

    def headway(self, answer: Interval) -> Headway:
        return Headway.by_width(answer.rel_width, self.settings.rtol)

    def preview(self, answer: Interval) -> Estimate:
        return self.result(answer).estimate

    def result(self, answer: Interval) -> Solution:
        (name,) = self._rows.best.answer.chances.methods
        how = _HOW[name]
        if name == "enumeration" and answer.kind == "statistical":
            how += ", and the rest were sampled"
        reason = f"The criterion is {self.problem.structure.kind}. {how}."
        return Solution(
            self.problem, answer.estimate(name, self.is_precise(answer), reason), frozenset([name])
        )
