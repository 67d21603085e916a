"""The cheap model of what new links would gain under a criterion.

Whether two pieces are joined says nothing of a limit or of a pair's own paths, and a new link may even change
those. So this model is a full evaluation made small: it is rough, it takes only the rows that lose the most,
and it tries the candidates beside the riskiest links first, for as long as its time lasts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, structure_function
from reljax._engine.scheduler import answer_within
from reljax._estimate.intervals import VALUE
from reljax._estimate.served import Served
from reljax._graph.candidates import Candidates, with_links
from reljax._graph.graph import Graph, ends_of
from reljax._graph.parts import Parts
from reljax._methods.states.task import RowsTask
from reljax._questions.judged.question import JudgedRows
from reljax._questions.upgrades import costs
from reljax._questions.upgrades.scenarios import Gains
from reljax._runs.problem import probabilities_of
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import check_time

_ROUGH_RTOL = 0.05
_MOST_ROWS = 32
_STEP_SECONDS = 3.0  # modelled, for trying candidates at one step of the search
_LEAST_TRIED = 4

# From a graph with links added: the graph that is asked about, and its connections.
Asked = Callable[[Graph], tuple[Graph, Connections]]


@dataclass
class WorstRows:
    """The model of a graph with the `chosen` candidates. `weights` are the rows' shares of the objective."""

    graph: Graph
    candidates: Candidates
    criterion: Criterion
    asked: Asked
    weights: np.ndarray
    settings: RunSettings
    chosen: tuple[int, ...] = ()
    seconds: float = 0.0  # modelled, that `gains` took. To add a link takes none

    def with_link(self, link: int) -> "WorstRows":
        return replace(self, chosen=(*self.chosen, link), seconds=0.0)

    def heaviest(self, count: int) -> "WorstRows":
        """It is small already."""
        return self

    def _solved(self, chosen: tuple[int, ...], rows: np.ndarray | None) -> Served:
        """With no list of `rows` the answer has them all, and the risks too."""
        check_time()
        graph, connections = self.asked(with_links(self.graph, self.candidates, chosen))
        structure = structure_function(
            self.criterion, graph, connections if rows is None else connections.only(rows)
        )
        task = RowsTask(structure, Parts.of(*probabilities_of(graph)), self.weights if rows is None else None)
        question = JudgedRows(task, None, replace(self.settings, rtol=_ROUGH_RTOL))
        answer = answer_within(question)
        self.seconds += (
            question.seconds + costs.SOLVE_SECONDS + costs.BINDING_SECONDS_PER_EDGE * len(task.parts.p)
        )
        return answer

    @cached_property
    def gains(self) -> Gains:
        whole = self._solved(self.chosen, None)
        losses = self.weights * np.exp(whole.chances.fails[VALUE])
        rows = np.argsort(-losses, kind="stable")[:_MOST_ROWS]

        def loss_with(links: tuple[int, ...]) -> float:
            answer = self._solved(self.chosen + links, rows)
            return self.weights[rows] @ np.exp(answer.chances.fails[VALUE])

        # A candidate is as promising as the present links at its ends are risky.
        ends = ends_of(self.graph)
        risks = np.repeat(np.exp(whole.shares.log_values[: len(ends)]), 2)
        promise = np.bincount(ends.ravel(), risks, int(self.graph.num_nodes))[self.candidates.ends].sum(
            axis=1
        )
        before = loss_with(())
        direct = np.zeros(len(promise))
        for num_tried, link in enumerate(np.argsort(-promise, kind="stable").tolist()):
            if self.seconds > _STEP_SECONDS and num_tried >= _LEAST_TRIED:
                break
            if link not in self.chosen:
                direct[link] = before - loss_with((link,))
        return Gains(direct, promise)
