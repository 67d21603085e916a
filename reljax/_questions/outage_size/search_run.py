"""The run of `frontier` and `exact` for the sizes of outages: searches with ever lower thresholds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Served
from reljax._graph.network import Network
from reljax._methods.scope import Refusal
from reljax._methods.states.task import RowGoal, RowsRun, RowsTask
from reljax._questions.outage_size import costs
from reljax._questions.outage_size.losses import WHOLE, CutOffConnections, whole_weights
from reljax._questions.outage_size.search import LARGEST_FRONTIER, SizeMasses, SizeSearch
from reljax._runs.settings import RunSettings
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.search import OverBudget
from reljax._structure.frontier.steps import EdgeOrder, Layout, NodeStep, lay_out
from reljax._structure.traversal import components, served_nodes

MOST_STATES = 1_000_000  # at one step, at about 40 bytes a slot
_FIRST_THRESHOLD = 1e-7
_LEAST_FALL = 4.0  # of the threshold, from one search to the next
_GREATEST_FALL = 1e4
_MARGIN = 10  # the mass that is dropped falls more slowly than the threshold
_USUAL_GROWTH = 0.3  # of the time, as a power of the threshold's fall
_ROUNDINGS_A_STEP = 64


def takes_search(task: RowsTask) -> bool:
    losses = task.structure
    return (
        isinstance(losses, CutOffConnections)
        and losses.served.connections.item == "node"
        and not losses.network.groups
    )


class SizeSearchRun(RowsRun):
    """With `is_exact` it drops nothing, and is refused if that takes over `most_states`."""

    def __init__(
        self, task: RowsTask, settings: RunSettings, goal: RowGoal, most_states: int | None, is_exact: bool
    ) -> None:
        super().__init__(task, settings, goal)
        self.name = "exact" if is_exact else "frontier"
        if not takes_search(task):
            raise Refusal(
                f"method {self.name!r} gives the sizes of outages only under plain connectivity from "
                "sources, in an undirected graph without groups; use 'enumeration'"
            )
        assert isinstance(task.structure, CutOffConnections)
        self.losses = task.structure
        sources = np.array(self.losses.served.connections.origins[0])
        self._network = replace(self.losses.network, terminals=sources, other_roots=None)
        self.most_states = min(most_states or MOST_STATES, MOST_STATES)
        self.is_exact = is_exact
        self._seconds = 0.0
        self._next_seconds = 0.0

    @property
    def seconds(self) -> float:
        return self._seconds

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """A search that is cut off leaves nothing, so it is judged by the one to come."""
        return self.seconds + self._next_seconds > seconds

    def _search(self) -> SizeSearch:
        parts = self.task.parts
        rates = np.zeros(len(parts.p)) if self.task.rates is None else self.task.rates
        layout = _layout_of(self._network)
        if layout.width > LARGEST_FRONTIER:
            raise Refusal(
                f"method {self.name!r} would need a frontier of {layout.width:,} nodes; use 'enumeration'"
            )
        return SizeSearch(self._network, layout, parts, rates, whole_weights(self.losses.weights))

    def answers(self) -> Iterator[Served]:
        search = self._search()
        threshold = 0.0 if self.is_exact else _FIRST_THRESHOLD
        has_answered = False
        while True:
            try:
                found = search.run(threshold, self.most_states)
            except OverBudget as error:
                if has_answered:
                    return
                raise Refusal(f"method {self.name!r} {error}; use method 'auto'") from None
            has_answered = True
            fixed = costs.A_STEP * len(search.layout.steps)
            varying = costs.A_STATE_A_SLOT * found.cells
            self._seconds += fixed + varying
            answer = self._answer(found, len(search.layout.steps))
            fall = self._fall(answer.chances)
            self._next_seconds = fixed + varying * fall**_USUAL_GROWTH
            yield answer
            if not found.dropped or threshold < 1e-290:
                return
            threshold /= fall

    @cached_property
    def _most_lost(self) -> float:
        """The share that is cut off with all parts down that ever are."""
        parts = self.task.parts
        is_served = served_nodes(self._network, *parts.by_kind(parts.p == 0))
        return self.losses.weights[~is_served].sum()

    def _fall(self, chances: Intervals) -> float:
        """By how much to lower the threshold."""
        shortfalls = chances.log_shortfalls(self.goal.rtol, self.goal.atol)
        log_fall = shortfalls.max(where=self.goal.short_rows(), initial=0) + math.log(_MARGIN)
        return max(math.exp(min(log_fall, math.log(_GREATEST_FALL))), _LEAST_FALL)

    @np.errstate(divide="ignore")
    def _answer(self, found: SizeMasses, num_steps: int) -> Served:
        outcomes = self.losses.rows_of(found.losses / WHOLE)
        fails, gains = found.masses @ outcomes
        works, losses = found.masses @ (1 - outcomes)
        # A threshold that is over all that can be lost is never passed, whatever was dropped.
        is_out_of_reach = self.losses.rows_of(np.array([self._most_lost]))[0] == 0
        works[is_out_of_reach] = 1
        undecided = np.where(is_out_of_reach, -np.inf, np.log(found.dropped))
        slack = _ROUNDINGS_A_STEP * (num_steps + len(outcomes) ** 0.5) * 2.0**-52
        chances = Intervals.bracket(self.name, np.log(works), np.log(fails), undecided, slack)
        # The derivative of the smaller side holds its digits.
        per_year = np.where(fails <= works, gains, -losses)
        return self.task.unknown()._replace(
            chances=chances, per_year=np.array([per_year, 0 * per_year + found.dropped_slope])
        )


def _layout_of(network: Network) -> Layout:
    """A narrow order of the links that are no loops, and then a step for each node that has none."""
    n = network.num_nodes
    ends = network.ends.tolist()
    is_link = network.ends[:, 0] != network.ends[:, 1]
    # An order is found for one piece, so each piece gets its own.
    _, pieces = components(n, network.ends)
    order: EdgeOrder = []
    for root in np.unique(pieces[network.ends[is_link, 0]], return_index=True)[1].tolist():
        piece = replace(network, terminals=network.ends[is_link][root])
        order += OrderSearch(piece, joins=False, uses=costs.USES).improve(costs.ORDER_SECONDS).order
    order = [link for link in order if is_link[link]]
    degrees = np.bincount(network.ends[is_link].ravel(), minlength=n)
    order += [NodeStep(node) for node in np.flatnonzero(degrees == 0).tolist()]
    return lay_out(order, ends, degrees.tolist())
