"""Tie the search for upgrades to the evaluations that it needs, and run it on the scheduler."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reljax._criteria.criterion import NewLinks, checked_criterion
from reljax._engine.question import Question
from reljax._engine.scheduler import schedule
from reljax._graph.candidates import NO_TWIN, Candidates, with_known, with_links
from reljax._graph.graph import Graph
from reljax._questions.upgrades.objectives import Evaluated, Objective
from reljax._questions.upgrades.result import Upgrades
from reljax._questions.upgrades.search import Choice, Model, Score, UpgradeSearch
from reljax._questions.upgrades.worst_rows import WorstRows
from reljax._runs.progress import reporter
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import settings_of
from reljax._structure.deadline import check_time, cut_off_after, is_cut_off
from reljax._structure.heartbeat import now_doing
from reljax._types import Progress, Value

_EFFORT_UNDER_A_CRITERION = 4  # times as much, since its model is far slower than that of connectivity
_LEAST_SECONDS = 1e-3  # for an evaluation that must be made though time is up


class Upgrading:
    """A graph with its candidates, and the evaluations of it so far.

    Parameters
    ----------
    costs : (candidates,)
    is_fed : whether the objective "unreliability" asks if the sources feed the terminals.
    options : the arguments of `solve` that each evaluation is given.
    started : when the time limit began, by `time.monotonic`. By default it begins now.

    Attributes
    ----------
    found : the evaluation of each set of candidates that has had one.
    """

    def __init__(
        self,
        graph: Graph,
        objective: str,
        candidates: Candidates,
        costs: np.ndarray,
        is_fed: bool,
        options: dict[str, Value],
        max_seconds: float | None,
        started: float | None = None,
    ) -> None:
        self.criterion = options.get("criterion")
        self.new_links = NewLinks((), may_harm=False, twin_stands_in=True)
        if self.criterion is not None:
            self.new_links = checked_criterion(self.criterion)._with_new_links(graph)
        # A field that the graph itself lacks is left for the first evaluation to refuse.
        for name in self.new_links.fields:
            if getattr(graph, name) is not None:
                candidates = with_known(graph, candidates, name)
        self.graph = graph
        self.candidates = candidates
        self.costs = costs
        self.options = options
        self.settings = settings_of(
            options["rtol"], options["confidence"], max_seconds, options["key"], options.get("mesh")
        )
        if started is not None:
            self.settings = replace(self.settings, started=started)
        self.objective = Objective(graph, objective, is_fed)
        self.found: dict[frozenset[int], Evaluated] = {}

    def run(self, budget: float, effort: float, progress: Progress) -> Upgrades:
        """Choose links. `effort` is the modelled seconds for evaluations, and the model gets half as many."""
        if self.criterion is not None:
            effort *= _EFFORT_UNDER_A_CRITERION
        # On a large network this list takes a while, so it is made while there is time.
        tails, heads = np.fromiter(self.graph.nodes, object)[self.candidates.ends.T].tolist()
        listed = tuple(zip(tails, heads, self.candidates.p_fail.tolist(), strict=True))

        # The evaluations are drivers themselves, and all of them share this one cutoff.
        with cut_off_after(self.settings.deadline):
            with reporter(progress, lambda reason: ()):
                as_it_is = self.evaluate(())
            # Where evaluations are sampled, the model alone chooses.
            evaluations = 0 if as_it_is.is_sampled else int(effort / self.objective.seconds)
            search = UpgradeSearch(
                self.score, self.costs, budget, evaluations, effort / 2, self.new_links.may_harm
            )
            likely_links = budget / self.costs.mean() if self.costs.any() else len(self.costs)
            chosen = schedule(BestChoice(self, search, max(evaluations, likely_links)), progress)
            with reporter(progress, lambda reason: chosen):
                steps = self._steps(chosen)

        # A choice whose value is unknown has not been tried. To say that none helps takes precise values.
        has_compared = all(each.is_known and (each.converged or bool(chosen)) for each in self.found.values())
        return Upgrades(
            chosen=chosen,
            candidates=listed,
            costs=self.costs,
            values=np.array([step.value if step.is_known else np.nan for step in steps], float),
            intervals=np.array([step.interval for step in steps], float),
            objective=self.objective.name,
            graph=with_links(self.graph, self.candidates, chosen),
            converged=search.is_finished and has_compared and all(step.converged for step in steps),
            exhaustive=search.is_exhaustive and has_compared,
        )

    def _steps(self, chosen: Choice) -> list[Evaluated]:
        """The objective before any link is built, and after each. The first and the last are known."""
        best_case, _ = self.evaluate(chosen).interval
        steps = [self.evaluate(())]
        for count in range(1, len(chosen) + 1):
            if frozenset(chosen[:count]) in self.found or not is_cut_off():
                steps.append(self.evaluate(chosen[:count]))
                continue
            # If a link never does harm, the value lies between those of the step before and of the last.
            _, worst_case = steps[-1].interval
            interval = (
                (0.0, 1.0) if self.new_links.may_harm else (min(best_case, steps[-1].value), worst_case)
            )
            steps.append(steps[-1]._replace(interval=interval, converged=False, is_known=False))
        return steps

    def evaluate(self, choice: Choice) -> Evaluated:
        """The objective with those candidates built, whatever their order."""
        links = frozenset(choice)
        if links not in self.found:
            graph = with_links(self.graph, self.candidates, sorted(choice)) if choice else self.graph
            max_seconds = None
            if self.settings.max_seconds is not None:
                # Each takes at most half of the time that is left, so that there is some for the next.
                max_seconds = max(self.settings.seconds_left / 2, _LEAST_SECONDS)
            options = self.options | {"max_seconds": max_seconds, "progress": False}
            self.found[links] = self.objective.evaluate(graph, options)
            now_doing("ranking the candidates")
        return self.found[links]

    def model(self) -> Model:
        """The cheap model of what each candidate would gain."""
        objective = self.objective
        if self.criterion is None:
            return objective.model(self.candidates)
        return WorstRows(
            self.graph, self.candidates, self.criterion, objective.asked, objective.weights, self.settings
        )

    def score(self, choice: Choice) -> Score:
        """An evaluation, as the search takes it."""
        found = self.evaluate(choice)
        if found.link_share is None or not self.new_links.twin_stands_in:
            return Score(found.value, found.complement)
        # While a second link beside a present one is up, it is as if that one never failed. So it gains that
        # link's share of the objective, times its own chance to be up.
        twins = self.candidates.twins
        has_twin = twins != NO_TWIN
        shares = np.zeros(len(twins))
        shares[has_twin] = found.link_share[twins[has_twin]]
        return Score(found.value, found.complement, found.value * (1 - self.candidates.p_fail) * shares)


class BestChoice(Question[UpgradeSearch, Choice]):
    """The best choice that the search finds in time. A round is one full evaluation.

    The answer is the search itself, whose `best` is up to date at any cutoff.
    """

    def __init__(self, upgrading: Upgrading, search: UpgradeSearch, expected_evaluations: float) -> None:
        super().__init__(upgrading.settings)
        self.upgrading = upgrading
        self.search = search
        self.expected_evaluations = expected_evaluations

    def unknown(self) -> UpgradeSearch:
        return self.search

    def answers(self) -> Iterator[UpgradeSearch]:
        check_time()
        for next_choice in self.search.run(self.upgrading.model):
            # The empty choice was evaluated before the search. So a search that needs no other may finish
            # late.
            if next_choice or self.settings.seconds_left > 0:
                yield self.search

    def headway(self, answer: UpgradeSearch) -> Headway | None:
        if self.settings.seconds_left <= 0:  # this answer is about to be returned
            return None
        return Headway.by_count(len(self.upgrading.found), self.expected_evaluations)

    def result(self, answer: UpgradeSearch) -> Choice:
        return answer.best
