"""Put the findings into the report's template."""

from importlib.metadata import version
from pathlib import PurePath
from typing import NamedTuple

from reljax._cli.part_names import network_size
from reljax._cli.report.drawing import FONT_SIZE
from reljax._cli.report.findings import Findings
from reljax._cli.report.headlines import headlines
from reljax._cli.report.network_map import LINK_COLOURS, NODE_COLOURS, network_map
from reljax._cli.report.tables import tables
from reljax._types import Value


class ReportPage(NamedTuple):
    html: str
    left_out: dict[str, str]  # by the title of each section that the page lacks, the reason


def render(findings: Findings, title: str | None = None) -> ReportPage:
    """The page. With no `title`, it calls the network by the name of its file."""
    loaded = findings.loaded
    graph = loaded.graph
    question = loaded.question_in_words()
    criterion = loaded.criterion_in_words()

    shown_tables = []
    left_out = dict(findings.left_out)
    for table in tables(findings):
        if table.rows:
            shown_tables.append(table)
        else:
            left_out[table.title] = table.if_empty

    html = _filled_template(
        # The head of the page.
        title=title or PurePath(loaded.study.network.source).name,
        question=question[0].upper() + question[1:],
        criterion=criterion[0].upper() + criterion[1:],
        network_size=network_size(graph),
        headlines=headlines(findings),
        # The map and the tables.
        map=network_map(findings) if findings.has_map else None,
        node_colours=NODE_COLOURS,
        link_colours=LINK_COLOURS,
        font_size=FONT_SIZE,
        has_sources=loaded.sources is not None,
        no_path=loaded.no_path,
        tables=shown_tables,
        highlights={table.id: [row.highlight for row in table.rows] for table in shown_tables},
        left_out=left_out,
        # The assumptions.
        failure_facts=loaded.failure_facts(),
        takes_any_path=loaded.criterion is None,
        is_about_flow=loaded.is_about_flow,
        nodes_fail=bool(loaded.node_origin),
        has_groups=bool(graph.groups),
        is_about_demand=loaded.is_about_demand,
        has_demand=graph.demand is not None and graph.demand.any(),
        notes=loaded.notes,
        version=version("reljax"),
        seed=loaded.study.precision.seed if _is_sampled(findings) else None,
        method=f"{findings.estimate.method}. {findings.estimate.reason}",
    )
    return ReportPage(html, left_out)


def _is_sampled(findings: Findings) -> bool:
    """Whether the answer, the outages or the upgrades drew samples, so that the seed is worth stating."""
    if findings.estimate.num_samples:
        return True
    if findings.outages is not None and findings.outages.estimate.num_samples.any():
        return True
    return findings.new_links is not None and findings.new_links.is_sampled


def _filled_template(**values: Value) -> str:
    import jinja2  # here, so that the other commands start without it

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reljax._cli.report"),
        autoescape=True,  # names come from the user's files, and must never be taken for HTML
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(values)
