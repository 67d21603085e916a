"""`reljax report`: one page with the answer, who suffers, why, and what to build."""

import argparse

from reljax._cli import files, flags
from reljax._cli.commands import upgrade
from reljax._cli.commands.solve import estimate_facts
from reljax._cli.loading import load
from reljax._cli.output import estimate_record, print_facts, print_json
from reljax._cli.report.findings import investigate
from reljax._cli.report.page import render

HELP = "write one page that says who loses service, why, and what to do about it"
BUDGET = 5


def configure(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
    parser.add_argument("--title", metavar="TEXT", help="(default: the name of the file)")
    flags.add_probabilities(parser)
    flags.add_terminals(parser)
    upgrade.add_choices(parser, f" (default: {BUDGET} links, unless the candidates have costs)")
    flags.add_precision(parser, 0.01, flags.METHOD_NAMES)
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    found = investigate(args, load(args, keeps_sources=True), BUDGET)
    files.save_text(args.output, render(args, found))
    if args.json:
        record = {
            "output": str(args.output),
            "estimate": estimate_record(found.estimate),
            "left_out": list(map(": ".join, found.left_out.items())),
        }
        print_json(record | found.question.record())
        return 0
    absent = [("left out", f"{part}: {why}") for part, why in found.left_out.items()]
    print_facts(
        [
            *found.question.facts(),
            *estimate_facts(found.estimate, args.confidence, found.often),
            *absent,
            ("report", args.output),
        ]
    )
    return 0
