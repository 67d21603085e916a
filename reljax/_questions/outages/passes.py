"""The question of `outages` and `pairwise`: a pass for each set of sources, and one result from them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._criteria.kinds import CONNECTIVITY
from reljax._engine.question import Question
from reljax._engine.scheduler import rounds
from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served, unknown_per_year
from reljax._graph.graph import Graph
from reljax._graph.parts import Parts
from reljax._graph.rates import NoRepairTime, failures_a_year
from reljax._methods.method import Method
from reljax._methods.scope import OUTAGES, Refusal
from reljax._methods.table import named_method, names_for
from reljax._questions.outages.question import NodeOutages
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import Service
from reljax._questions.outages.totals import RowLabels, checked_atol, outages_of
from reljax._runs.problem import probabilities_of
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import check_time
from reljax._structure.heartbeat import now_doing
from reljax._types import ArrayLike, MethodLike


class PassesSoFar(NamedTuple):
    """The answers of the passes that have begun. Their links' shares are added up, as they are large."""

    chances: tuple[Intervals, ...]
    per_year: tuple[np.ndarray, ...]
    shares: Risks
    headway: Headway | None = None

    def with_pass(self, answer: Served, headway: Headway | None = None) -> "PassesSoFar":
        return PassesSoFar(
            (*self.chances, answer.chances),
            (*self.per_year, answer.per_year),
            self.shares.plus(answer.shares),
            headway,
        )


class Passes(Question[PassesSoFar, Outages]):
    """The passes take their turns, each with an even share of the time that is left."""

    shares_out_time = True

    def __init__(
        self,
        services: Sequence[Service],
        rows: RowLabels,
        method: MethodLike,
        settings: RunSettings,
        atol: float,
        reduce: bool,
    ) -> None:
        super().__init__(settings)
        self.services = services
        self.rows = rows
        self.method = _method_with_rows(method, settings)
        self.atol = checked_atol(atol)
        self.reduce = reduce
        self._num_links = services[0].network.num_edges

    def unknown(self) -> PassesSoFar:
        return PassesSoFar((), (), Risks.nothing(self._num_links))

    def answers(self) -> Iterator[PassesSoFar]:
        finished = self.unknown()
        for index in range(len(self.services)):
            now_doing("reducing the network")
            one_pass = self._pass(index)
            latest = finished.with_pass(one_pass.unknown())
            yield latest
            check_time()
            for answer in rounds(one_pass):
                headway = Headway.by_count(index + 0.5, len(self.services))
                if len(self.services) == 1:
                    headway = one_pass.headway(answer)
                latest = finished.with_pass(answer, headway)
                yield latest
            finished = latest

    def _pass(self, index: int) -> NodeOutages:
        seconds = None
        if self.settings.max_seconds:
            seconds = max(self.settings.seconds_left, 1e-9) / (len(self.services) - index)
        settings = self.settings.substream(index).lasting(seconds)
        return NodeOutages(self.services[index], self.method, settings, self.atol, self.reduce)

    def headway(self, answer: PassesSoFar) -> Headway | None:
        return answer.headway

    def interim(self, answer: PassesSoFar, reason: str) -> Outages:
        so_far = self.result(answer)
        return replace(so_far, estimate=so_far.estimate._with_reason(reason))

    def result(self, answer: PassesSoFar) -> Outages:
        not_begun = self.services[len(answer.chances) :]
        if not_begun:
            count = sum(len(service.rows) for service in not_begun)
            weight = sum(service.weights.sum() for service in not_begun)
            shares = Risks.unknown(not_begun[0].parts.edges, weight)
            answer = answer.with_pass(Served(Intervals.unknown(count), unknown_per_year(count), shares))
        chances = Intervals.gathered(answer.chances, self.rows.order)
        per_year = np.concatenate(answer.per_year, axis=-1)[:, self.rows.order]
        has_rates = self.services[0].rates is not None
        return outages_of(
            Served(chances, per_year, answer.shares), self.rows, self.settings, self.atol, has_rates
        )


def _method_with_rows(method: MethodLike, settings: RunSettings) -> Method | None:
    chosen = named_method(method, settings)
    if chosen is None:
        return None
    # `frontier` and `factoring` give rows, but not with the samplers that their options can ask for.
    is_own_sampler = getattr(chosen.options, "resample", None) or getattr(chosen.options, "sample", None)
    if is_own_sampler or not chosen.scope.takes(OUTAGES, CONNECTIVITY):
        others = ", ".join(names_for(OUTAGES, CONNECTIVITY))
        raise Refusal(f"method {method!r} gives no row for each node; choose one of {others}")
    return chosen


def parts_and_rates(
    graph: Graph,
    p_fail: ArrayLike,
    p_node_fail: ArrayLike,
    p_group_fail: ArrayLike,
    repair_hours: ArrayLike,
    node_repair_hours: ArrayLike,
) -> tuple[Parts, np.ndarray | None]:
    """The parts, and how often each goes down in a year. The rates are None if repair times are missing."""
    parts = Parts.of(*probabilities_of(graph, p_fail, p_node_fail, p_group_fail))
    try:
        return parts, failures_a_year(graph, parts.p, repair_hours, node_repair_hours)
    except NoRepairTime:
        # A caller who gave some repair times wants the frequencies, and must hear what else they need.
        if repair_hours is None and node_repair_hours is None:
            return parts, None
        raise
