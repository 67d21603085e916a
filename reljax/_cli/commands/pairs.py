"""`reljax pairs`."""

import argparse

from reljax._cli import flags, outage_table
from reljax._cli.loading import load
from reljax._graph.graph import labels_of
from reljax._questions.outages.pairwise import pairwise

HELP = "the availability of each traffic demand, or of all pairs of nodes"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--pair",
        nargs=2,
        action="append",
        metavar="NODE",
        help="one pair; repeat it for more (default: the file's traffic)",
    )
    add("--all-pairs", action="store_true", help="every pair, even if the file has traffic")
    outage_table.configure(parser, "the map, with each link's share of the lost traffic,")


def run(args: argparse.Namespace) -> int:
    question = load(args)
    graph = question.graph.replace(traffic=None) if args.all_pairs else question.graph
    labels = labels_of(question.graph)
    found = pairwise(graph, pairs=args.pair, atol=args.atol, **flags.driver_options(args))
    which = (
        "named pair(s)"
        if args.pair
        else "pairs of nodes"
        if labels_of(graph).traffic is None
        else "traffic demands"
    )
    words = f"which of the {len(found.labels):,} {which} lose their connection?"
    name = {label: labels.describe(node) for node, label in enumerate(labels.ids)}
    names = [[name[u], name[v]] for u, v in found.labels]
    return outage_table.show(args, question._replace(words=words), found, ["from", "to"], names)
