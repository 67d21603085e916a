"""Ask every question that a report answers. One that does not apply is left out, with the reason."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from reljax._cli import flags
from reljax._cli.commands import upgrade
from reljax._cli.commands.solve import known_frequency
from reljax._cli.loading import Question
from reljax._estimate.estimate import ConvergenceWarning, Estimate
from reljax._graph.graph import Graph, ends_of, terminals_of
from reljax._methods.scope import Refusal
from reljax._questions.cut_sets.driver import cut_sets
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.frequency.result import Frequency
from reljax._questions.importance.driver import importance
from reljax._questions.importance.result import Importance
from reljax._questions.outages.driver import outages
from reljax._questions.outages.result import Outages
from reljax._questions.outages.rules import NAMES
from reljax._questions.solve.driver import solve
from reljax._questions.upgrades.driver import EFFORT
from reljax._runs.progress import bar
from reljax._runs.settings import settings_of
from reljax._structure.derived import with_sources
from reljax._types import Value

T = TypeVar("T")
LONGEST = 240.0  # seconds, without --max-seconds
_SHARES = 2, 2, 1, 1, 4  # of the time that is left, for each question in turn
_GROUPS = 10  # the most critical, which are each solved again for their share of the unserved demand
_CUTS = 2000  # that are listed, so that among ties those that cut off most can come first


@dataclass
class Findings:
    """`asked` is the graph of the main question, in which sources may be merged.

    `feeders` serve the `outages`.
    """

    question: Question
    asked: Graph
    feeders: list[int]
    estimate: Estimate
    often: Frequency | None = None
    outages: Outages | None = None
    cuts: CutSets | None = None
    importance: Importance | None = None
    plan: upgrade.Plan | None = None
    group_shares: dict[int, float] = field(default_factory=dict)  # in the unserved demand
    left_out: dict[str, str] = field(default_factory=dict)


def _feeders(question: Question) -> list[int]:
    """The sources, or the first terminal, or else the node with the most links, which stands for the rest."""
    graph = question.graph
    if question.sources is not None:
        return [graph.nodes.index(source) for source in graph.sources or ()]
    if (named := terminals_of(graph)) or graph.directed:
        return list(named.nodes[: named.num_roots]) if named else [0]
    return [int(np.argmax(np.bincount(ends_of(graph).ravel(), minlength=1)))]


def _group_shares(
    graph: Graph, found: Outages, groups: list[int], options: dict[str, Value]
) -> Iterator[tuple[int, float]]:
    """Of those whose share stands clear of the errors."""
    for group in groups:
        p_fail = np.where(np.arange(len(graph.groups or ())) == group, 0, np.asarray(graph.p_group_fail))
        rest = outages(graph.replace(repair_hours=None), p_group_fail=p_fail, **options)
        if found.unserved - rest.unserved > 5 * (
            np.ptp(found.unserved_interval) + np.ptp(rest.unserved_interval)
        ):
            yield group, 1 - rest.unserved / found.unserved


def investigate(args: argparse.Namespace, question: Question, count: int) -> Findings:
    """Without a budget or costs, it looks for `count` new links."""
    graph, options, shares = question.graph, flags.driver_options(args), list(_SHARES)
    links, costs, notes = upgrade.candidates_of(args, graph)
    question, left_out = question._replace(notes=question.notes + notes), dict[str, str]()
    del options["max_seconds"]
    asked = graph if question.sources is None else with_sources(graph)
    clock = settings_of(args.rtol, args.confidence, args.max_seconds or LONGEST, None, None)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), bar(None, 1) as show:

        def seconds() -> float:
            show((len(_SHARES) / (len(_SHARES) - len(shares) + 0.1)) ** 0.5)
            return max(clock.seconds_left * shares[0] / (shares.pop(0) + sum(shares)), 0.1)

        def attempt(part: str, work: Callable[[float], T], obstacle: str | None = None) -> T | None:
            limit = seconds()
            try:
                if obstacle is None:
                    return work(limit)
            except Refusal as refusal:
                obstacle = f"{refusal}."
            left_out[part] = obstacle
            return None

        limited: dict[str, Value] = options | {"max_seconds": seconds()}
        started = time.monotonic()
        found = Findings(
            question, asked, _feeders(question), solve(asked, progress=False, **limited), left_out=left_out
        )
        if (often := known_frequency(asked, found.estimate, limited, time.monotonic() - started)) is None:
            left_out["Frequency"] = (
                "It needs a repair time for every part that can fail, as --repair-hours, "
                "--node-repair-hours and --group-repair-hours give."
            )
        found.often = often
        by_node: dict[str, Value] = options | {
            "sources": [graph.nodes[i] for i in found.feeders],
            "method": args.method if args.method in NAMES else "auto",
        }
        found.outages = attempt(
            "Worst-served nodes", lambda s: outages(graph, max_seconds=s, progress=False, **by_node)
        )
        _, most_up = found.estimate.log_reliability_interval
        _, most_down = found.estimate.log_unreliability_interval
        is_safe = "It cannot fail." if most_down == -np.inf else None
        is_certain = "It fails even with every part up." if most_up == -np.inf else is_safe
        found.cuts = attempt(
            "Cut sets",
            lambda s: cut_sets(asked, top=_CUTS if graph.num_edges > 200 else 200, max_seconds=s),
            is_certain,
        )
        if upgrade.is_by_demand(question) and not (graph.groups or question.node_probabilities):
            seconds()  # the links' shares of the unserved demand say it all
        else:
            found.importance = attempt(
                "Critical parts",
                lambda s: importance(asked, max_seconds=s, progress=False, **options),
                is_certain,
            )
        if upgrade.is_by_demand(question) and found.outages and found.importance and found.importance.groups:
            likeliest = np.argsort(-found.importance.groups.criticality, kind="stable")[:_GROUPS].tolist()
            limited = by_node | {"max_seconds": max(clock.seconds_left / 4 / _GROUPS, 0.1), "progress": False}
            found.group_shares = dict(_group_shares(graph, found.outages, likeliest, limited))
        needs_budget = (
            "The candidates have costs, so it needs a --budget."
            if args.budget is None and costs is not None
            else None
        )
        args.budget = count if args.budget is None else args.budget
        obstacle = (
            is_safe
            or needs_budget
            or (None if args.budget and len(links.ends) else "There is no budget or no candidate.")
        )
        found.plan = attempt(
            "Upgrades", lambda s: upgrade.planned(args, question, links, costs, EFFORT / 2, s), obstacle
        )
    if found.plan and not found.plan.texts:
        left_out["Upgrades"], found.plan = upgrade.how_chosen(found.plan.found), None
    return found
