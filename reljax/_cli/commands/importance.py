"""`reljax importance`."""

import argparse

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.commands.solve import estimate_facts
from reljax._cli.loading import load
from reljax._cli.output import (
    estimate_record,
    print_facts,
    print_json,
    print_table,
)
from reljax._cli.part_names import Ranked, links, ranked
from reljax._graph.graph import labels_of
from reljax._questions.importance.driver import importance
from reljax._questions.importance.result import ERRORS, MEASURES, Importance

HELP = "rank the links, nodes and groups by how much they matter"


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_probabilities(parser)
    files.add_plot(parser, "the links by importance")
    files.add_csv(parser)
    flags.add_terminals(parser)
    parser.add_argument("--sort", choices=MEASURES, default="criticality", help="(default: criticality)")
    parser.add_argument(
        "--top", type=int, default=20, metavar="N", help="rows to print; 0 for all (default: 20)"
    )
    flags.add_precision(parser, 0.01, flags.METHOD_NAMES)
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    if args.top < 0:
        raise ValueError(f"--top is {args.top}; give a number of rows, or 0 for all")
    question = load(args)
    graph = question.graph
    options = flags.driver_options(args)
    result = importance(graph, **options)
    parts = ranked(graph, result, args.sort)
    named, estimate = links(graph), result.estimate
    seed = args.seed if estimate.num_samples else None
    files.save_plot(args.plot, lambda ax: plot.network(graph, result, measure=args.sort, ax=ax))

    def row(part: Ranked) -> list[object]:
        own = (
            list(named[part.position].values())
            if part.kind == "links"
            else [None, None, part.text.partition(" ")[2]]
        )
        return [*own, *part.measures.values(), part.kind[:-1]]

    def record(own: Importance) -> dict[str, object]:
        return {name: getattr(own, name) for name in MEASURES + ERRORS}

    files.save_csv(args.csv, ["source", "target", "name", *MEASURES, *ERRORS, "kind"], map(row, parts))
    if args.json:
        ranking = [part.position for part in parts if part.kind == "links"]
        extra = {"links": named, "ranking": ranking, "estimate": estimate_record(estimate), "seed": seed}
        others = {
            "nodes": result.nodes and record(result.nodes),
            "groups": result.groups and record(result.groups),
        }
        print_json(
            record(result)
            | others
            | extra
            | {"node_names": list(map(labels_of(graph).describe, range(graph.num_nodes)))}
            | question.record()
        )
        return 0
    facts = question.facts() + estimate_facts(estimate, args.confidence)
    print_facts(facts + [("seed", seed)] * (seed is not None))
    print()
    columns = [*MEASURES, "criticality_error"] if result.criticality_error.any() else MEASURES
    rows = [
        [
            str(rank),
            part.text,
            *(f"{part.measures[column]:.4g}".replace("inf", "infinite") for column in columns),
        ]
        for rank, part in enumerate(parts[: args.top or None], 1)
    ]
    print_table(
        ["rank", "part" if result.nodes or result.groups else "link", *columns], rows, text_columns=[1]
    )
    if len(rows) < len(parts):
        print(f"... and {len(parts) - len(rows):,} more; --top 0 prints them all")
    return 0
