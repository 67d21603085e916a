"""Fill the report's template."""

import argparse
import math
from importlib.metadata import version
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from reljax._cli.commands import upgrade
from reljax._cli.output import graph_facts
from reljax._cli.part_names import link_texts
from reljax._cli.report import drawing, tables
from reljax._cli.report.findings import Findings
from reljax._estimate.estimate import Estimate, is_wide, show_log
from reljax._graph.graph import labels_of
from reljax._structure.layout import has_coordinates
from reljax._types import Value


class Figure(NamedTuple):
    name: str
    value: str
    detail: str


def _certainty(estimate: Estimate, ends: tuple[float, float], confidence: float) -> str:
    if estimate.kind == "exact":
        return "Exact for this model."
    span = " and ".join(dict.fromkeys(map(tables.a_year, ends)))
    how = (
        "Certified" if estimate.kind == "certified" else f"Sampled, and with {100 * confidence:g}% confidence"
    )
    short = " The run stopped short of the precision that was asked for." * (not np.all(estimate.converged))
    return f"{how} {f'between {span}' if ' and ' in span else 'to the digits shown'}.{short}"


def _availability(log_down: float) -> str:
    down = math.exp(log_down)
    if 0 < down < 1e-10 or (not down and log_down > -math.inf):
        return f"1 − {show_log(log_down, 2)}"
    return f"{100 * (1 - down):.{max(math.ceil(-math.log10(down or 1)), 1)}f}%"


def _figures(found: Findings, confidence: float) -> list[Figure]:
    estimate, figures, rows = found.estimate, [], found.outages
    is_rough, whole = is_wide(estimate) or not estimate.converged, upgrade.is_by_demand(found.question)
    if whole and rows:
        is_open = rows.unserved_interval[1] > 1.1 * rows.unserved_interval[0]
        span = " to ".join(map(tables.a_year, rows.unserved_interval if is_open else [rows.unserved]))
        detail = (
            f"For the average unit of demand. {_certainty(rows.estimate, rows.unserved_interval, confidence)}"
        )
        figures.append(Figure("Unserved time a year", span, detail))
    logs = estimate.log_unreliability_interval[::-1] if is_rough else [estimate.log_unreliability]
    who = "in which every node is served" if whole else "without an interruption"
    figures.append(
        Figure("Availability", " to ".join(map(_availability, logs)), f"The share of the time {who}.")
    )
    downtime = " to ".join(tables.a_year(math.exp(log)) for log in logs[::-1])
    detail = "While some node is not served. " * whole + _certainty(
        estimate, estimate.unreliability_interval, confidence
    )
    figures.append(Figure("Downtime a year", downtime, detail))
    if often := found.often:
        low, high = often.per_year_interval
        value = " to ".join(map(tables.number, (low, high) if high > 1.2 * low else [often.per_year]))
        once = (
            f" It comes once in {tables.number(1 / often.per_year)} years."
            if 0 < often.per_year < 0.5 and high <= 1.2 * low
            else ""
        )
        span = " and ".join(dict.fromkeys(map(tables.number, (low, high))))
        how = f"Between {span}." if " and " in span else "Right to the digits shown."
        length = f" One lasts {tables.number(often.mean_outage_hours)} hours on average." * (
            0 < high <= 1.2 * low
        )
        figures.append(Figure("Interruptions a year", value, how + length + once))
    return figures


def _tables(found: Findings, budget: float) -> list[tables.Table]:
    listed = []
    if found.outages:
        listed.append(tables.worst_nodes(found, found.outages))
    if found.cuts is not None:
        listed.append(tables.cuts(found, found.cuts))
    if found.outages and upgrade.is_by_demand(found.question):
        listed.append(tables.critical_links(found, found.outages))
    if found.importance:
        listed.append(tables.critical_parts(found, found.importance))
    if found.plan:
        listed.append(tables.upgrades(found.plan, budget))
    found.left_out |= {table.title: "None was found." for table in listed if not table.rows}
    return [table for table in listed if table.rows]


def _map(found: Findings) -> dict[str, Value]:
    graph, rows, labels = found.question.graph, found.outages, labels_of(found.question.graph)
    down = rows.estimate.unreliability if rows else np.zeros(graph.num_nodes)
    no_path = rows.estimate.log_reliability_interval[1] == -np.inf if rows else down > 0
    shares = found.importance.criticality if found.importance else np.zeros(graph.num_edges)
    shares = rows.link_share if rows and upgrade.is_by_demand(found.question) else shares
    by_group = (
        dict(enumerate(found.importance.groups.criticality))
        if found.importance and found.importance.groups
        else {}
    )
    shares = np.array(shares)
    for i, share in (found.group_shares if upgrade.is_by_demand(found.question) else by_group).items():
        np.maximum.at(shares, list(labels.groups[i].links), share)
    picture = drawing.drawn(graph, np.argsort(-down, kind="stable"))
    by_time, by_share = drawing.Scale.of(down[~no_path]), drawing.Scale.of(shares)
    times, feeders = tables.downtimes(rows) if rows else ["unknown"] * len(down), set(found.feeders)
    nodes = [
        {
            "id": i,
            "at": at,
            "tone": "x" if no_path[i] else tone,
            "is_source": i in feeders,
            "tip": f"{labels.describe(i)}\nDowntime a year: {times[i]}",
        }
        for i, (at, tone) in enumerate(zip(picture.points, by_time.classes(down), strict=True))
    ]
    links = [
        {
            "id": i,
            "path": path,
            "tone": tone,
            "tip": (
                f"{text}\nShare of the risk{', or that of its group' * bool(labels.groups)}: "
                f"{tables.percent(shares[i]).text}"
            ),
        }
        for i, (path, tone, text) in enumerate(
            zip(picture.paths, by_share.classes(shares), link_texts(graph), strict=True)
        )
    ]
    new = [found.plan.found.candidates[i][:2] for i in found.plan.found.chosen] if found.plan else []
    added = [
        drawing.path(np.array(picture.points[labels.index(u)]), np.array(picture.points[labels.index(v)]), 2)
        for u, v in new
    ]
    return {
        "picture": picture,
        "nodes": [nodes[i] for i in np.lexsort((down, np.isin(range(len(down)), found.feeders)))],
        "links": [links[i] for i in np.argsort(shares, kind="stable")],
        "added": added,
        "node_scale": list(map(tables.a_year, by_time)) if down[~no_path].any() else None,
        "link_scale": [tables.percent(x).text for x in by_share] if shares.any() else None,
        "has_no_path": no_path.any(),
        "is_to_scale": has_coordinates(graph),
        "unplaced": 0 if labels.positions is None else np.isnan(labels.positions).any(axis=1).sum(),
    }


def render(args: argparse.Namespace, found: Findings) -> str:
    import jinja2

    question, listed = found.question, _tables(found, args.budget)
    facts = [(name, value) for name, value in question.facts() if name not in ("note", "question", "network")]
    size = str(graph_facts("", question.graph)[0][1]).removeprefix(": ")
    is_sampled = (
        found.estimate.num_samples
        or (found.outages and found.outages.estimate.num_samples.any())
        or (found.plan and found.plan.is_sampled)
    )
    words = question.in_words()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reljax._cli.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        title=args.title or PurePath(question.file).name,
        question=words[0].upper() + words[1:],
        size=size,
        facts=facts,
        nodes_fail=bool(question.node_probabilities),
        has_groups=bool(question.graph.groups),
        is_by_demand=upgrade.is_by_demand(question),
        has_sources=question.sources is not None,
        has_demand=question.graph.demand is not None and question.graph.demand.any(),
        notes=question.notes,
        figures=_figures(found, args.confidence),
        map=_map(found),
        tables=listed,
        marks={table.id: [[list(x) for x in row[1:]] for row in table.rows] for table in listed},
        left_out=found.left_out,
        method=f"{found.estimate.method}. {found.estimate.reason}",
        seed=args.seed if is_sampled else None,
        version=version("reljax"),
        drawing=drawing,
    )
