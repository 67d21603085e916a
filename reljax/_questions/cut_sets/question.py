"""The question that `cut_sets` puts to the scheduler."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from reljax._engine.question import Question
from reljax._questions.cut_sets.listing import CutLister, Listing, stopped
from reljax._questions.cut_sets.result import CutSets
from reljax._runs.settings import RunSettings
from reljax._structure.heartbeat import now_doing


class LikeliestCuts(Question[Listing, CutSets]):
    """The `top` likeliest minimal cut sets of up to `max_order` parts. `labels` name the graph's nodes.

    The whole list is one round. The lister watches the deadline itself, since only it can say what a list
    that was stopped may lack.
    """

    def __init__(
        self,
        lister: CutLister,
        labels: Iterable[Hashable],
        top: int | None,
        max_order: int | None,
        settings: RunSettings,
    ) -> None:
        super().__init__(settings)
        self.labels = np.fromiter(labels, object)
        self.top = top
        self.max_order = max_order
        self._lister = lister

    def unknown(self) -> Listing:
        return stopped([], "max_seconds", self.max_order)

    def answers(self) -> Iterator[Listing]:
        now_doing("listing cut sets")
        yield self._lister.listed(self.top, self.max_order)

    def headway(self, answer: Listing) -> None:
        """The one answer is the result."""

    def interim(self, answer: Listing, reason: str) -> CutSets:
        return replace(self.result(answer), reason=reason)

    def result(self, answer: Listing) -> CutSets:
        def positions(first: int, stop: float) -> tuple[tuple[int, ...], ...]:
            """For each cut set, its members of the kind that is numbered from `first` up to `stop`."""
            return tuple(
                tuple(member - first for member in cut.members if first <= member < stop)
                for cut in answer.rows
            )

        first_node = self._lister.first_node
        first_group = self._lister.first_group
        return CutSets(
            links=positions(0, first_node),
            nodes=positions(first_node, first_group),
            groups=positions(first_group, math.inf),
            log_probability=np.array([cut.log_probability for cut in answer.rows], float),
            cut_off=tuple(tuple(self.labels[cut.cut_off].tolist()) for cut in answer.rows),
            complete=answer.complete,
            reason=answer.reason,
        )
