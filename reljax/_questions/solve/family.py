"""The question of `solve` for a family of graphs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reljax._criteria.criterion import Criterion
from reljax._engine.family import Family
from reljax._engine.scheduler import answer_within
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN
from reljax._estimate.rows import stacked
from reljax._graph.graph import Graph
from reljax._methods.method import Method
from reljax._questions.solve.question import NO_TIME, reliability_of
from reljax._runs.problem import problem_of
from reljax._runs.settings import RunSettings
from reljax._types import ArrayLike, NodeLabels


class Arguments(NamedTuple):
    """Those of `solve` that say what is asked of each graph."""

    p_fail: ArrayLike
    terminals: NodeLabels
    p_node_fail: ArrayLike
    p_group_fail: ArrayLike
    criterion: Criterion | None


class Reliabilities(Family[Estimate]):
    def __init__(
        self,
        graphs: list[Graph],
        asked: Arguments,
        method: Method | None,
        settings: RunSettings,
        reduce: bool,
    ) -> None:
        super().__init__(len(graphs), settings)
        for name in ("p_fail", "p_node_fail", "p_group_fail"):
            values = getattr(asked, name)
            if _has_rows(values) and len(values) != len(graphs):
                raise ValueError(f"{name} has {len(values)} rows, but there are {len(graphs)} graphs")
        self.graphs = graphs
        self.asked = asked
        self.method = method
        self.reduce = reduce

    def of_member(self, position: int, settings: RunSettings) -> Estimate:
        def own(values: ArrayLike) -> ArrayLike:
            return values[position] if _has_rows(values) else values

        p_fail, terminals, p_node_fail, p_group_fail, criterion = self.asked
        problem = problem_of(
            self.graphs[position], own(p_fail), terminals, own(p_node_fail), own(p_group_fail), criterion
        )
        return answer_within(reliability_of(problem, self.method, settings, self.reduce)).estimate

    def preview(self, answer: dict[int, Estimate]) -> Estimate:
        """That of the latest graph."""
        return next(reversed(answer.values()), UNKNOWN.estimate("none", False, ""))

    def result(self, answer: dict[int, Estimate]) -> Estimate:
        unknown = UNKNOWN.estimate("none", False, NO_TIME)
        return stacked([answer.get(position, unknown) for position in range(self.size)], "Graphs")


def _has_rows(values: ArrayLike) -> bool:
    """Whether it has a vector for each graph. Those of a list may differ in length."""
    if isinstance(values, Sequence) and not isinstance(values, str):
        return len(values) > 0 and (np.ndim(values[0]) > 0 or isinstance(values[0], Mapping))
    return getattr(values, "ndim", 0) > 1
