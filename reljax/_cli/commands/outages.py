"""`reljax outages`."""

import argparse

from reljax._cli import flags, outage_table
from reljax._cli.loading import load
from reljax._graph.graph import labels_of
from reljax._graph.labels import shortened
from reljax._questions.outages.driver import outages

HELP = "who loses service: each node's chance and time without a source"


def configure(parser: argparse.ArgumentParser) -> None:
    what = "the nodes that supply the others (default: the file's own)"
    parser.add_argument("--sources", nargs="*", action="extend", default=[], metavar="NODE", help=what)
    outage_table.configure(parser, "the map, with nodes coloured by downtime,")


def run(args: argparse.Namespace) -> int:
    question = load(args)
    found = outages(question.graph, atol=args.atol, **flags.driver_options(args))
    sources, labels = question.sources or [], labels_of(question.graph)
    words = f"which nodes are not fed by {'any of ' * (len(sources) > 1)}{shortened(sources)}?"
    names = [[labels.describe(node)] for node in range(len(labels.ids))]
    return outage_table.show(args, question._replace(words=words), found, ["node"], names)
