"""`reljax importance`."""

import argparse

import numpy as np

from reljax import plot
from reljax._cli import arguments, files
from reljax._cli.output import (
    estimate_record,
    print_facts,
    print_json,
    print_table,
)
from reljax._cli.parts import link_texts, links
from reljax._cli.question import load
from reljax._cli.solve import estimate_facts
from reljax._drivers.importance import importance
from reljax._estimate.importance import ERRORS, MEASURES

HELP = "rank the links by how much they matter"


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_probabilities(parser)
    files.add_plot(parser, "the links by importance")
    files.add_csv(parser)
    arguments.add_terminals(parser)
    parser.add_argument("--sort", choices=MEASURES, default="criticality", help="(default: criticality)")
    parser.add_argument(
        "--top", type=int, default=20, metavar="N", help="rows to print; 0 for all (default: 20)"
    )
    arguments.add_precision(parser, 0.01, arguments.METHOD_NAMES)
    arguments.add_source(parser)


def run(args: argparse.Namespace) -> int:
    if args.top < 0:
        raise ValueError(f"--top is {args.top}; give a number of rows, or 0 for all")
    question = load(args)
    graph = question.graph
    options = arguments.driver_options(args)
    result = importance(graph, **options)
    # Rounded, so that links that are equal but for the last digits keep the order of the file.
    keys = [[-float(f"{x:.10e}") for x in getattr(result, name)] for name in ("birnbaum", args.sort)]
    ranking = np.lexsort(keys)
    named, estimate = links(graph), result.estimate
    seed = args.seed if estimate.num_samples else None
    files.save_plot(args.plot, lambda ax: plot.network(graph, result, measure=args.sort, ax=ax))
    measures = [getattr(result, name) for name in MEASURES + ERRORS]
    table = ([*named[e].values(), *(float(values[e]) for values in measures)] for e in ranking)
    files.save_csv(args.csv, ["source", "target", "name", *MEASURES, *ERRORS], table)
    if args.json:
        record = {name: getattr(result, name) for name in MEASURES + ERRORS}
        extra = {"links": named, "ranking": ranking, "estimate": estimate_record(estimate), "seed": seed}
        print_json(record | extra | question.record())
        return 0
    facts = question.facts() + estimate_facts(estimate, args.confidence)
    print_facts(facts + [("seed", seed)] * (seed is not None))
    print()
    columns = [*MEASURES, "criticality_error"] if result.criticality_error.any() else MEASURES
    rows, texts = [], link_texts(graph)
    for rank, edge in enumerate(ranking[: args.top or None], 1):
        numbers = [f"{getattr(result, column)[edge]:.4g}".replace("inf", "infinite") for column in columns]
        rows.append([str(rank), texts[edge], *numbers])
    print_table(["rank", "link", *columns], rows, text_columns=[1])
    if len(rows) < len(ranking):
        print(f"... and {len(ranking) - len(rows):,} more; --top 0 prints them all")
    return 0
