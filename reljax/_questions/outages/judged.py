"""The question of `outages` and `pairwise` under a criterion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, structure_function
from reljax._criteria.structure import StructureFunction
from reljax._criteria.within import AnyPath
from reljax._engine.question import Question
from reljax._estimate.served import Served
from reljax._graph.graph import Graph
from reljax._graph.parts import EDGES, Parts
from reljax._graph.views import network_of
from reljax._methods.enumeration import EnumerationMethod
from reljax._methods.method import Method
from reljax._methods.states.task import RowsTask
from reljax._questions.judged.question import JudgedRows
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import weights_of
from reljax._questions.outages.totals import RowLabels, checked_atol, outages_of
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings


def judged_by(
    criterion: Criterion | None, method: Method | None, graph: Graph, connections: Connections
) -> StructureFunction | None:
    """The structure function of the rows. None if the passes for connectivity are to answer."""
    if criterion is not None:
        return structure_function(criterion, graph, connections)
    if isinstance(method, EnumerationMethod):
        return AnyPath.of(network_of(graph), connections)
    return None


class JudgedOutages(Question[Served, Outages]):
    """All the rows are worked on together. `rates` are as for a `Service`."""

    def __init__(
        self,
        structure: StructureFunction,
        parts: Parts,
        rates: np.ndarray | None,
        rows: RowLabels,
        method: Method | None,
        settings: RunSettings,
        atol: float,
    ) -> None:
        super().__init__(settings)
        self.rows = rows
        # The rates count failures alone. Unless the criterion is monotone, a repair can begin an outage too.
        self.task = RowsTask(
            structure, parts, weights_of(rows.demand), rates if structure.is_monotone else None
        )
        self._judged = JudgedRows(self.task, method, settings, checked_atol(atol))

    def unknown(self) -> Served:
        return self._judged.unknown()

    def answers(self) -> Iterator[Served]:
        return self._judged.answers()

    def is_precise(self, answer: Served) -> bool:
        return self._judged.is_precise(answer)

    def headway(self, answer: Served) -> Headway:
        return self._judged.headway(answer)

    def interim(self, answer: Served, reason: str) -> Outages:
        so_far = self.result(answer)
        return replace(so_far, estimate=so_far.estimate._with_reason(reason))

    def result(self, answer: Served) -> Outages:
        task = self.task
        of_links = answer._replace(shares=answer.shares.at(task.parts.rows(EDGES)))
        atol = self._judged.best.atol
        return outages_of(
            of_links, self.rows, self.settings, atol, task.rates is not None, task.structure.is_monotone
        )
