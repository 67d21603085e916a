"""The questions that need the slopes of the unreliability, and the one of `importance` among them."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Generic, NamedTuple

from reljax._criteria.problem import JudgedProblem
from reljax._engine.question import Question, Result
from reljax._engine.scheduler import answer_within, rounds
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._graph.parts import NODES, Problem
from reljax._methods.method import Method
from reljax._questions.importance.measures import measures, repaired
from reljax._questions.importance.result import ERRORS, MEASURES, Importance
from reljax._questions.importance.slopes import slopes_of
from reljax._questions.solve.question import reliability_of
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Solution
from reljax._structure.heartbeat import now_doing
from reljax._structure.traversal import certain_outcome

_FIRST_STREAM = 1 << 21  # of random numbers, past those of the blocks and the gradient


class Stage(NamedTuple, Generic[Result]):
    """The unreliability so far, and at the end the result that is built on it."""

    unreliability: Interval
    result: Result | None = None


class SlopesQuestion(Question[Stage[Result], Result]):
    """The unreliability gets half of the time, and its slopes the rest."""

    shares_out_time = True

    def __init__(self, problem: Problem, method: Method | None, settings: RunSettings, reduce: bool) -> None:
        super().__init__(settings)
        self.problem = problem
        self.method = method
        self.reduce = reduce
        half = settings.max_seconds / 2 if settings.max_seconds else None
        self.reliability = reliability_of(problem, method, settings.lasting(half), reduce)

    @abstractmethod
    def from_solution(self, solution: Solution) -> Result:
        """Find the slopes, and from them the result. After the cutoff, it must take them as unknown."""

    def unknown(self) -> Stage[Result]:
        return Stage(UNKNOWN)

    def answers(self) -> Iterator[Stage[Result]]:
        best = UNKNOWN
        for best in rounds(self.reliability):
            yield Stage(best)
        solution = self.reliability.result(best)
        now_doing("finding how much each part matters")
        yield Stage(best, self.from_solution(solution))

    def headway(self, answer: Stage[Result]) -> Headway | None:
        if answer.result is not None or self.reliability.is_precise(answer.unreliability):
            return None
        return self.reliability.headway(answer.unreliability)

    def preview(self, answer: Stage[Result]) -> Estimate:
        return self.reliability.preview(answer.unreliability)

    def result(self, answer: Stage[Result]) -> Result:
        if answer.result is not None:
            return answer.result
        return self.from_solution(self.reliability.result(answer.unreliability))


class PartImportance(SlopesQuestion[Importance]):
    """How much each part matters. `num_nodes` is the graph's, as its problem may have a few more."""

    def __init__(
        self, problem: Problem, num_nodes: int, method: Method | None, settings: RunSettings, reduce: bool
    ) -> None:
        super().__init__(problem, method, settings, reduce)
        self.num_nodes = num_nodes

    def from_solution(self, solution: Solution) -> Importance:
        slopes = slopes_of(solution, self.method, self.settings).by_member(self.problem)
        slopes = repaired(slopes, solution, self._given, self.settings)
        return self._by_kind(measures(solution, slopes, self._given, self.settings))

    def _given(self, member: int, is_down: bool, rtol: float) -> Estimate:
        """The estimate with one link, node or group held down or up."""
        forced = self.problem.forced(member, is_down)
        works = None if isinstance(forced, JudgedProblem) else certain_outcome(forced)
        if works is not None:
            return Interval.exactly(WORKS if works else FAILS).estimate("exact", True, "")
        # Holding a part can take the network out of a named sampler's regime, so `auto` takes its place.
        is_named_sampler = self.method is not None and self.method.is_sampled
        method = None if is_named_sampler else self.method
        settings = replace(self.settings.substream(_FIRST_STREAM + 2 * member + is_down), rtol=rtol)
        return answer_within(reliability_of(forced, method, settings, self.reduce)).estimate

    def _by_kind(self, whole: Importance) -> Importance:
        """`whole` has the links, then the nodes if any can fail, and then the groups."""

        def some(first: int, count: int) -> Importance:
            columns = {name: getattr(whole, name)[first : first + count] for name in MEASURES + ERRORS}
            return replace(whole, **columns)

        num_links = self.problem.num_links
        failing_nodes = self.problem.parts.sizes[NODES]
        num_groups = len(self.problem.network.groups)
        return replace(
            some(0, num_links),
            nodes=some(num_links, self.num_nodes) if failing_nodes else None,
            groups=some(num_links + failing_nodes, num_groups) if num_groups else None,
        )
