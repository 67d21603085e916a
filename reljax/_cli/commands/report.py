"""`reljax report`: write one page with the answer, who suffers, why, and what to build."""

from argparse import ArgumentParser
from dataclasses import dataclass
from pathlib import Path

from reljax._cli import files, flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.estimate_text import estimate_facts, estimate_record
from reljax._cli.output import print_facts
from reljax._cli.report.findings import DEFAULT_NEW_LINKS, Findings, investigate
from reljax._cli.report.page import render
from reljax._cli.study import Study
from reljax._structure.heartbeat import now_doing
from reljax._types import Value


@dataclass(frozen=True)
class ReportCommand(Command):
    name = "report"
    summary = "write one page that says who loses service, why, and what to do about it"

    output: Path = Path("report.html")
    title: str | None = None  # None takes the name of the network's file

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--output",
            "-o",
            type=flag_types.writable_path,
            default=str(cls.output),  # as text, so that it is checked like a path that was given
            metavar="FILE",
            help=f"the HTML file to write (default: {cls.output})",
        )
        parser.add_argument(
            "--title", metavar="TEXT", help="what the page calls the network (default: the name of its file)"
        )
        flags.add_failures(parser)
        flags.add_question(parser)
        flags.add_investment(
            parser, default_budget=f"{DEFAULT_NEW_LINKS} links, unless the candidates have costs"
        )
        flags.add_precision(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "ReportResponse":
        findings = investigate(study)
        now_doing("drawing the page")
        page = render(findings, self.title)
        files.save_text(self.output, page.html)
        return ReportResponse(findings, page.left_out, self.output)


@dataclass(frozen=True)
class ReportResponse(Response):
    """The main answer, and where the page with the rest was written."""

    findings: Findings
    left_out: dict[str, str]  # the reason for each section that the page lacks
    output: Path

    def _left_out_texts(self) -> list[str]:
        return [f"{section}: {reason}" for section, reason in self.left_out.items()]

    def print_text(self) -> None:
        findings = self.findings
        confidence = findings.loaded.study.precision.confidence
        facts = findings.loaded.facts()
        facts += estimate_facts(findings.estimate, confidence, findings.frequency)
        facts += [("left out", text) for text in self._left_out_texts()]
        facts.append(("report", self.output))
        print_facts(facts)

    def record(self) -> dict[str, Value]:
        return {
            "output": str(self.output),
            "estimate": estimate_record(self.findings.estimate),
            "left_out": self._left_out_texts(),
            **self.findings.loaded.record(),
        }
