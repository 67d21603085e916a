"""The report's tables, in words and numbers. The template escapes all of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._cli.commands import upgrade
from reljax._cli.part_names import cut_texts, part_texts, ranked
from reljax._cli.report.findings import Findings
from reljax._estimate.estimate import is_wide, show_log
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.importance.result import Importance
from reljax._questions.outages.driver import demand_of
from reljax._questions.outages.result import Outages

ROWS = 50
_UNITS = ("days", 1440), ("hours", 60), ("min", 1), ("s", 1 / 60)


class Cell(NamedTuple):
    text: str
    key: float | None = None  # to sort by, if it is a number


class Row(NamedTuple):
    """When it is chosen, the map marks its `links`, `nodes`, `added` links and `lost` nodes."""

    cells: Sequence[Cell]
    links: Sequence[int] = ()
    nodes: Sequence[int] = ()
    lost: Sequence[int] = ()
    added: Sequence[int] = ()


class Table(NamedTuple):
    id: str
    title: str
    about: str
    heads: Sequence[str]
    rows: Sequence[Row]


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.3g}"


def a_year(share: float) -> str:
    """The time that such a share of a year is."""
    minutes = share * MINUTES_A_YEAR
    unit, size = next((each for each in _UNITS if minutes >= 2 * each[1]), _UNITS[-1])
    return (
        "none"
        if not share
        else "under 0.001 s"
        if minutes < 1e-3 / 60
        else f"{number(minutes / size)} {unit}"
    )


def percent(share: float, error: float = 0) -> Cell:
    text = "over 99.9" if 0.9995 <= share < 1 else number(100 * share)
    return Cell(
        f"{text}%" + f" ± {number(float(f'{100 * error:.1g}'))}" * bool(error > max(0.05 * share, 1e-4)),
        share,
    )


def downtimes(found: Outages) -> list[str]:
    """Of each row, as a range where it is not yet known to the precision that was asked for."""
    estimate, is_rough = found.estimate, ~found.estimate.converged | is_wide(found.estimate)
    rows = zip(
        estimate.unreliability,
        *estimate.unreliability_interval,
        is_rough,
        estimate.log_reliability_interval[1],
        strict=True,
    )
    return [
        "always: no path"
        if most_up == -np.inf
        else " to ".join(dict.fromkeys(map(a_year, (low, high) if rough else [value])))
        for value, low, high, rough, most_up in rows
    ]


def worst_nodes(findings: Findings, found: Outages) -> Table:
    labels, times, has_demand = labels_of(findings.question.graph), downtimes(found), np.ptp(found.demand) > 0
    shares, rows = found.estimate.unreliability, []
    lost = found.demand * shares / max(found.demand @ shares, 1e-300)
    # Those that lose most time, and those that lose most demand.
    shown = np.union1d(
        *(np.argsort(-x, kind="stable")[: ROWS if len(x) > 4 * ROWS else None] for x in (shares, lost))
    )
    for node in shown[np.argsort(-shares[shown], kind="stable")].tolist():
        cells = [Cell(labels.describe(node)), Cell(times[node], shares[node])]
        if found.per_year is not None and found.per_year_error is not None:
            value, error = found.per_year[node], found.per_year_error[node]
            cells.append(
                Cell(
                    "unknown"
                    if error == np.inf
                    else number(value) + f" ± {error:.1g}" * bool(error > 0.05 * value),
                    value,
                )
            )
        cells += (
            [Cell(number(found.demand[node]), found.demand[node]), percent(lost[node])] if has_demand else []
        )
        rows.append(Row(cells, lost=[node]))
    heads = [
        "Node",
        "Downtime a year",
        *["Outages a year"] * (found.per_year is not None),
        *["Demand", "Share of the loss"] * int(has_demand),
    ]
    feeders = shortened(list(map(labels.describe, findings.feeders)))
    whom = (
        "any source"
        if findings.question.sources
        else feeders
        + ", which has the most links and stands for the rest of the network"
        * (findings.question.terminals is None and not findings.question.graph.directed)
    )
    some = f" These are {len(rows):,} of the {len(shares):,}." * (len(rows) < len(shares))
    return Table(
        "nodes",
        "Worst-served nodes",
        f"How long each node is down, or cut off from {whom}.{some}",
        heads,
        rows,
    )


def _with_members(
    graph: Graph, links: Sequence[int], nodes: Sequence[int], groups: Sequence[int], asked: Graph
) -> tuple[list[int], list[int]]:
    """By their places in `graph`, from those in `asked`."""
    labels, own = labels_of(graph), [labels_of(graph).groups[i] for i in groups]
    named = [
        *(labels_of(asked).ids[node] for node in nodes),
        *(node for group in own for node in group.nodes),
    ]
    return [*links, *(link for group in own for link in group.links)], list(map(labels.index, named))


def cuts(findings: Findings, found: CutSets) -> Table:
    graph, labels = findings.question.graph, labels_of(findings.question.graph)
    demand, texts, rows = demand_of(graph, None), cut_texts(findings.asked, found), []
    lost = [list(map(labels.index, own)) for own in found.cut_off]
    order = sorted(
        range(len(found)), key=lambda i: (-round(found.log_probability[i], 9), -demand[lost[i]].sum())
    )
    for i in order[:ROWS]:
        log, who = found.log_probability[i], shortened(list(map(labels.describe, lost[i][:4])), 3)
        cells = [
            Cell("; ".join(texts[i])),
            Cell(a_year(math.exp(log)), log),
            Cell(show_log(log, 3), log),
            Cell(f"{len(lost[i]):,}", len(lost[i])),
            Cell(who),
        ]
        rows.append(
            Row(
                cells,
                *_with_members(graph, found.links[i], found.nodes[i], found.groups[i], findings.asked),
                lost[i],
            )
        )
    about = (
        "A cut set is a set of parts whose joint failure interrupts the service, with none to spare. "
        "The likeliest come first."
    )
    heads = "Parts that fail together", "Time a year", "Chance", "Nodes cut off", "Who"
    return Table("cuts", "Likeliest cut sets", about + f" {found.reason}" * (not found.complete), heads, rows)


def critical_links(findings: Findings, found: Outages) -> Table:
    graph, shares = findings.question.graph, found.link_share
    texts, order = part_texts(graph), np.argsort(-shares.round(12), kind="stable")[:ROWS].tolist()
    rows = [
        Row([Cell(texts["links"][i]), percent(shares[i], found.link_share_error[i])], [i])
        for i in order
        if shares[i]
    ]
    for i, share in findings.group_shares.items():
        rows.append(
            Row([Cell(texts["groups"][i]), percent(share)], *_with_members(graph, [], [], [i], graph))
        )
    rows.sort(key=lambda row: -round(row.cells[1].key or 0, 12))
    about = (
        "The share of the unserved demand that would go if it never failed. A large customer counts for more."
    )
    about += " Of the groups, only the most critical were tried." * (
        len(graph.groups or ()) > len(findings.group_shares)
    )
    heads = "Link or group" if graph.groups else "Link", "Share of the unserved demand"
    return Table("links", "Where demand is lost", about, heads, rows)


def critical_parts(findings: Findings, found: Importance) -> Table:
    rows = []
    for kind, i, text, measures in ranked(findings.asked, found, "criticality")[:ROWS]:
        own = [[i] * (kind == each) for each in ("links", "nodes", "groups")]
        rise = measures["risk_achievement"]
        cells = [
            Cell(text),
            percent(measures["criticality"], measures["criticality_error"]),
            Cell(f"{number(rise)}×", rise),
        ]
        rows.append(
            Row(cells, *_with_members(findings.question.graph, own[0], own[1], own[2], findings.asked))
        )
    about = (
        "The share of the downtime that would go if the part never failed, "
        "and by how much the risk rises while it is down."
    )
    rough = " These figures are rough, as their run stopped short." * (not found.estimate.converged)
    return Table(
        "parts",
        "Critical parts",
        about + rough,
        ("Part", "Share of the downtime", "Risk while it is down"),
        rows,
    )


def upgrades(plan: upgrade.Plan, budget: float) -> Table:
    found, rows = plan.found, []
    for step, (text, i) in enumerate(zip(plan.texts, found.chosen, strict=True)):
        value, fall = found.values[step + 1], 1 - found.values[step + 1] / max(found.values[0], 1e-300)
        cells = [
            Cell(str(step + 1), step),
            Cell(text),
            Cell(number(found.costs[i]), found.costs[i]),
            Cell(a_year(value), value),
            percent(min(fall, 1 - 1e-9 * bool(value))),
        ]
        rows.append(Row(cells, added=range(step + 1)))
    about = (
        f"The links to add, out of {len(found.candidates):,} and within a budget of {number(budget)}, "
        "to lower "
        f"{upgrade.WORDS[found.objective]}, which is now {a_year(found.values[0])} a year. "
        "Each row includes those above it. "
        f"{upgrade.how_chosen(found)} A new link is taken to have a route of its own, "
        "unless its row names a group."
    )
    rough = " These figures are rough, as their run stopped short." * (not found.converged)
    return Table(
        "upgrades",
        "Best upgrades",
        about + rough,
        (
            "Step",
            "New link",
            "Cost",
            "Downtime a year" if found.objective == "unreliability" else "Unserved time a year",
            "Less than now",
        ),
        rows,
    )
