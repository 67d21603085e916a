"""Ask every question that a report answers, within one time limit.

There are five, in this order: the reliability with its frequency, the outages of each node, the cut sets, the
importance of the parts, and the upgrades. Only the first must be answered. Any other that does not apply, or
that no method takes, is left out, and the page gives the reason.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from reljax._cli.criterion import kind_of
from reljax._cli.how_often import frequency_if_known
from reljax._cli.loading import LoadedStudy
from reljax._cli.new_links import (
    PATHS_ARE_FIXED,
    ChosenLinks,
    Offers,
    choose_links,
    how_chosen,
    load_with_offers,
)
from reljax._cli.own_paths import LacksPaths, with_paths_of_nodes, with_paths_of_terminals
from reljax._cli.study import Study
from reljax._estimate.estimate import Estimate
from reljax._graph.graph import Graph, ends_of, terminals_of
from reljax._methods.scope import OUTAGES, Refusal
from reljax._methods.table import AUTO, names_for
from reljax._questions.cut_sets.driver import cut_sets
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.frequency.result import Frequency
from reljax._questions.importance.driver import importance
from reljax._questions.importance.result import Importance, known_measures
from reljax._questions.outages.driver import outages
from reljax._questions.outages.result import Outages
from reljax._questions.solve.driver import solve
from reljax._runs.progress_bar import Headway, progress_bar
from reljax._runs.settings import settings_of
from reljax._runs.shortfall import shortfalls_unwarned
from reljax._structure.deadline import cut_off_after, is_cut_off
from reljax._types import Value

T = TypeVar("T")

DEFAULT_NEW_LINKS = 5  # the budget, if the study has none and the candidates have no costs
_DEFAULT_SECONDS = 240.0  # for the whole report
_LEAST_SECONDS = 0.1  # for one call of a driver, even when the report's time has run out
# Each question gets a part of the time that is left, by its weight among the questions still to come.
_TIME_WEIGHTS = {"reliability": 2, "outages": 2, "cut sets": 1, "importance": 1, "upgrades": 4}
# The upgrades are one section of several, so their search makes this share of its usual effort.
_SHARE_OF_UPGRADE_EFFORT = 0.5

# More cut sets are listed than are shown, so that among equally likely ones, those that cut off the most
# demand can come first. A large network can have many such ties.
_CUTS_IN_A_SMALL_NETWORK = 200
_CUTS_IN_A_LARGE_NETWORK = 2000
_MOST_LINKS_OF_A_SMALL_NETWORK = 200

# A group's share of the unserved demand costs a run of `outages`, so only the most critical groups get one.
# Together these runs may take a part of the time that is left.
_MOST_GROUPS_TRIED = 10
_SHARE_OF_TIME_FOR_GROUPS = 0.25
# The share is a difference of two results, which must exceed their intervals' widths this many times.
_LEAST_DIFFERENCE_IN_WIDTHS = 5

# The map is drawn last, and cannot be stopped. So it is drawn only if, by this model, it takes no more than
# half of the report's time, or next to none. That time is then kept for it.
_SECONDS_TO_DRAW_A_PART = 5e-5
_QUICK_MAP_SECONDS = 0.5

_NO_TIME = "Time ran out before it. Give the report more --max-seconds."
_CANNOT_FAIL = "It cannot fail."
_SHEDDING_IS_A_POLICY = (
    "Where capacity is short, who is shed is a policy. reljax size tells how much is lost, and "
    "reljax pairs answers for each pair alone."
)


@dataclass(frozen=True)
class Findings:
    """All that a report says. A result is None if its question was left out.

    Attributes
    ----------
    main_graph
        The graph of `estimate`, `cuts` and `importance`. The sources may be merged in it, so its nodes can
        have other positions than in `loaded.graph`, which the other results are about. The positions of links
        and groups are the same in both.
    reference_nodes
        The positions of the nodes that serve the others in `outages`.
    importance
        With NaN for what is unknown.
    group_shares
        By a group's position, the share of the unserved demand that would go if the group never failed.
    left_out
        By the title of a section that cannot be given, the reason.
    """

    loaded: LoadedStudy
    main_graph: Graph
    reference_nodes: list[int]
    estimate: Estimate
    frequency: Frequency | None
    outages: Outages | None
    cuts: CutSets | None
    importance: Importance | None
    group_shares: dict[int, float]
    budget: float
    new_links: ChosenLinks | None
    left_out: dict[str, str]

    @property
    def has_map(self) -> bool:
        return "Map" not in self.left_out


def investigate(study: Study) -> Findings:
    loaded, offers = load_with_offers(study)
    main_graph = loaded.graph_to_solve()
    loaded = with_paths_of_terminals(loaded, main_graph)
    # The page marks each figure that fell short of its precision, so the drivers need not warn of it.
    with shortfalls_unwarned(), progress_bar(None) as show_progress:
        timetable = _Timetable(loaded, show_progress)
        with loaded.time_limit(), cut_off_after(timetable.deadline):
            return _Investigation(loaded, main_graph, offers, timetable).run()


class _Timetable:
    """Shares the report's time among its questions, and moves the progress bar as each begins.

    The time that a question does not use goes to those after it.
    """

    def __init__(self, loaded: LoadedStudy, show_progress: Callable[[Headway], None]) -> None:
        precision = loaded.study.precision
        total_seconds = precision.max_seconds or _DEFAULT_SECONDS
        # This also checks the precision, as the drivers would.
        settings = settings_of(precision.rtol, precision.confidence, total_seconds, None, None)
        self.seconds_to_draw = _SECONDS_TO_DRAW_A_PART * loaded.num_parts
        self.has_time_to_draw = self.seconds_to_draw <= max(total_seconds / 2, _QUICK_MAP_SECONDS)
        self.deadline = replace(settings, started=loaded.read_at).deadline
        if self.has_time_to_draw:
            self.deadline -= self.seconds_to_draw
        self._show_progress = show_progress
        self._weights_to_come = dict(_TIME_WEIGHTS)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def begin(self, question: str) -> float:
        """The seconds that this question may take. It must be called even for a question that is skipped."""
        num_done = len(_TIME_WEIGHTS) - len(self._weights_to_come)
        self._show_progress(Headway.by_count(num_done, len(_TIME_WEIGHTS)))

        total_weight = sum(self._weights_to_come.values())
        weight = self._weights_to_come.pop(question)
        return max(self.seconds_left * weight / total_weight, _LEAST_SECONDS)


class _Investigation:
    """One method a question. They share the timetable, and the record of what was left out."""

    def __init__(self, loaded: LoadedStudy, main_graph: Graph, offers: Offers, timetable: _Timetable) -> None:
        self.loaded = loaded
        self.main_graph = main_graph
        self.offers = offers
        self.timetable = timetable
        self.precision = loaded.study.precision
        self.reference_nodes = _reference_nodes(loaded)
        self.left_out: dict[str, str] = {}

    def run(self) -> Findings:
        estimate, frequency = self._find_reliability()
        by_node = self._find_outages()
        cuts = self._find_cut_sets(estimate)
        critical_parts = self._find_importance(estimate)
        group_shares = self._find_group_shares(by_node, critical_parts)

        stated_budget = self.loaded.study.investment.budget
        budget = DEFAULT_NEW_LINKS if stated_budget is None else stated_budget
        new_links = self._find_upgrades(estimate, budget)
        if not self.timetable.has_time_to_draw:
            seconds = math.ceil(2 * self.timetable.seconds_to_draw)
            self.left_out["Map"] = f"To draw a network this large, it needs --max-seconds {seconds} or more."
        return Findings(
            loaded=self.loaded,
            main_graph=self.main_graph,
            reference_nodes=self.reference_nodes,
            estimate=estimate,
            frequency=frequency,
            outages=by_node,
            cuts=cuts,
            importance=critical_parts,
            group_shares=group_shares,
            budget=budget,
            new_links=new_links,
            left_out=self.left_out,
        )

    def _options(self, seconds: float) -> dict[str, Value]:
        """Those of a driver that answers the main question in that time."""
        return self.loaded.driver_options() | {"max_seconds": seconds}

    def _find_reliability(self) -> tuple[Estimate, Frequency | None]:
        seconds = self.timetable.begin("reliability")
        precision = replace(self.precision, max_seconds=seconds)
        started = time.monotonic()
        with cut_off_after(started + seconds):
            estimate = solve(self.main_graph, progress=False, **self._options(seconds))
            seconds_spent = time.monotonic() - started
            frequency = frequency_if_known(
                self.main_graph, self.loaded.criterion, estimate, precision, seconds_spent
            )
        if frequency is None:
            self.left_out["Frequency"] = (
                "It needs a repair time for every part that can fail, as --repair-hours, "
                "--node-repair-hours and --group-repair-hours give."
            )
        return estimate, frequency

    def _find_outages(self) -> Outages | None:
        seconds = self.timetable.begin("outages")
        return self._attempt(
            "Worst-served nodes",
            lambda: outages(self.loaded.graph, **self._outage_options(seconds)),
            obstacle=_SHEDDING_IS_A_POLICY if self.loaded.is_about_flow else None,
        )

    def _outage_options(self, seconds: float) -> dict[str, Value]:
        # The study's method is meant for the main question, and `outages` may not know it.
        known_methods = names_for(OUTAGES, kind_of(self.loaded.criterion).in_scopes)
        method = self.precision.method if self.precision.method in known_methods else AUTO
        labels = self.loaded.graph.nodes
        sources = [labels[node] for node in self.reference_nodes]
        criterion = with_paths_of_nodes(self.loaded, sources).criterion
        own = {"method": method, "criterion": criterion, "sources": sources, "progress": False}
        return self._options(seconds) | own

    def _find_cut_sets(self, estimate: Estimate) -> CutSets | None:
        seconds = self.timetable.begin("cut sets")
        is_small = self.loaded.graph.num_edges <= _MOST_LINKS_OF_A_SMALL_NETWORK
        top = _CUTS_IN_A_SMALL_NETWORK if is_small else _CUTS_IN_A_LARGE_NETWORK
        return self._attempt(
            "Cut sets",
            lambda: cut_sets(self.main_graph, top=top, criterion=self.loaded.criterion, max_seconds=seconds),
            obstacle=_certain_outcome(estimate),
        )

    def _find_importance(self, estimate: Estimate) -> Importance | None:
        options = self._options(self.timetable.begin("importance"))
        only_links_fail = not self.loaded.graph.groups and not self.loaded.node_origin
        if self.loaded.is_about_demand and only_links_fail:
            # The outages already rank the links, by their shares of the unserved demand.
            return None
        return self._attempt(
            "Critical parts",
            lambda: known_measures(importance(self.main_graph, progress=False, **options)),
            obstacle=_certain_outcome(estimate),
        )

    def _find_group_shares(
        self, by_node: Outages | None, critical_parts: Importance | None
    ) -> dict[int, float]:
        """`outages` gives no shares for groups, so each is found by a run in which that group never fails."""
        if not self.loaded.is_about_demand or by_node is None:
            return {}
        if critical_parts is None or critical_parts.groups is None or is_cut_off():
            return {}
        most_critical = np.argsort(-critical_parts.groups.criticality, kind="stable")[:_MOST_GROUPS_TRIED]
        seconds_each = _SHARE_OF_TIME_FOR_GROUPS * self.timetable.seconds_left / _MOST_GROUPS_TRIED
        options = self._outage_options(max(seconds_each, _LEAST_SECONDS))
        # Without repair times, these runs spend nothing on frequencies.
        graph = self.loaded.graph.replace(repair_hours=None)

        shares = {}
        for group in most_critical.tolist():
            if is_cut_off():
                break
            p_group_fail = np.array(graph.p_group_fail)  # (groups,)
            p_group_fail[group] = 0
            without_group = outages(graph, p_group_fail=p_group_fail, **options)
            difference = by_node.unserved - without_group.unserved
            widths = np.ptp(by_node.unserved_interval) + np.ptp(without_group.unserved_interval)
            if difference > _LEAST_DIFFERENCE_IN_WIDTHS * widths:
                shares[group] = 1 - without_group.unserved / by_node.unserved
        return shares

    def _find_upgrades(self, estimate: Estimate, budget: float) -> ChosenLinks | None:
        seconds = self.timetable.begin("upgrades")
        obstacle = None
        if _cannot_fail(estimate):
            obstacle = _CANNOT_FAIL
        elif self.loaded.paths is not None:
            obstacle = f"{PATHS_ARE_FIXED}."
        elif self.loaded.study.investment.budget is None and self.offers.costs is not None:
            obstacle = "The candidates have costs, so it needs a --budget."
        elif budget == 0 or len(self.offers.links.ends) == 0:
            obstacle = "There is no budget or no candidate."

        chosen = self._attempt(
            "Upgrades",
            lambda: choose_links(self.loaded, self.offers, budget, seconds, _SHARE_OF_UPGRADE_EFFORT),
            obstacle=obstacle,
        )
        if chosen is not None and not chosen.texts:
            self.left_out["Upgrades"] = how_chosen(chosen.upgrades)
            return None
        return chosen

    def _attempt(self, section: str, work: Callable[[], T], obstacle: str | None = None) -> T | None:
        """The result of `work`. If there is an obstacle, or a driver refuses, the section is left out."""
        if obstacle is None and is_cut_off():
            obstacle = _NO_TIME
        if obstacle is not None:
            self.left_out[section] = obstacle
            return None
        try:
            return work()
        except (Refusal, LacksPaths) as refusal:
            self.left_out[section] = f"{refusal}."
            return None


def _reference_nodes(loaded: LoadedStudy) -> list[int]:
    """The nodes from which each other node's outages are measured, also when the question has no sources."""
    graph = loaded.graph
    if loaded.sources is not None:
        return [graph.nodes.index(source) for source in graph.sources or ()]
    terminals = terminals_of(graph)
    if terminals is not None:
        return list(terminals.nodes[: terminals.num_roots])
    if graph.directed or loaded.criterion is not None:
        return [0]  # the node that must serve the others
    # The node with the most links stands for the rest of the network.
    degrees = np.bincount(ends_of(graph).ravel(), minlength=1)
    return [int(np.argmax(degrees))]


def _cannot_fail(estimate: Estimate) -> bool:
    _, log_high = estimate.log_unreliability_interval
    return log_high == -np.inf


def _certain_outcome(estimate: Estimate) -> str | None:
    """The outcome in words if it is certain, in which case no part and no cut set makes a difference."""
    _, log_high = estimate.log_reliability_interval
    if log_high == -np.inf:
        return "It fails even with every part up."
    return _CANNOT_FAIL if _cannot_fail(estimate) else None
