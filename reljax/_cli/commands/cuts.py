"""`reljax cuts`."""

import argparse
import math
from dataclasses import fields

from reljax._cli import files, flags
from reljax._cli.loading import load
from reljax._cli.output import print_facts, print_json, print_table
from reljax._cli.part_names import cut_texts
from reljax._estimate.estimate import show_log
from reljax._graph.graph import labels_of
from reljax._graph.labels import shortened
from reljax._questions.cut_sets.driver import TOP, cut_sets

HELP = "list the likeliest minimal cut sets: the N-1, N-2 and further contingencies"


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_probabilities(parser)
    files.add_csv(parser)
    flags.add_terminals(parser)
    add = parser.add_argument
    add(
        "--top", type=int, metavar="N", help=f"how many; 0 for all (default: {TOP}, or all under --max-order)"
    )
    add("--max-order", type=int, metavar="K", help="list all those of up to K parts, such as 2 for N-2")
    add("--max-seconds", type=float, metavar="S", help="stop after this long, with the list so far")
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    if args.top is not None and args.top < 0:
        raise ValueError(f"--top is {args.top}; give a number of rows, or 0 for all")
    if args.max_order is not None and args.max_order < 1:
        raise ValueError(f"--max-order is {args.max_order}; give a number of parts, such as 2")
    question, top = load(args), TOP if args.top is None else args.top or None
    graph, labels = question.graph, labels_of(question.graph)
    found = cut_sets(graph, top=top, max_order=args.max_order, max_seconds=args.max_seconds)
    parts, names = cut_texts(graph, found), {label: labels.describe(i) for i, label in enumerate(labels.ids)}
    who = [[names[label] for label in row] for row in found.cut_off]
    rows = list(zip(parts, found.log_probability.tolist(), who, strict=True))
    files.save_csv(
        args.csv,
        ["num_parts", "probability", "log_probability", "parts", "num_cut_off", "cut_off"],
        (
            [len(own), math.exp(log), log, "; ".join(own), len(lost), "; ".join(lost)]
            for own, log, lost in rows
        ),
    )
    if args.json:
        record = {field.name: getattr(found, field.name) for field in fields(found)}
        print_json(record | {"parts": parts, "cut_off_names": who} | question.record())
        return 0
    print_facts([*question.facts(), ("cut sets", f"{len(found):,}. {found.reason}")])
    if rows:
        print()
        table = (
            [str(rank), show_log(log, 4), f"{len(lost):,}: {shortened(lost)}", "; ".join(own) or "none"]
            for rank, (own, log, lost) in enumerate(rows, 1)
        )
        print_table(["rank", "probability", "cut off", "parts that fail"], table, text_columns=[2, 3])
    return 0
