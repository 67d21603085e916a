"""`reljax polynomial`."""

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
from reljax._estimate.estimate import show_log
from reljax._questions.polynomial.driver import polynomial
from reljax._questions.polynomial.result import Polynomial

HELP = "count the sets of working links of each size"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--p-fail", type=flags.probability, metavar="P", help="also evaluate it there")
    files.add_plot(parser, "the counts")
    flags.add_terminals(parser)
    flags.add_precision(parser, 0.1, "exact, top_down, bottom_up, hybrid or smc")
    flags.add_source(parser)


def polynomial_record(poly: Polynomial) -> dict[str, object]:
    counts = "log_counts", "rel_error", "counts", "f_vector", "h_vector"
    names = *counts, "kind", "method", "num_samples", "converged"
    return {name: getattr(poly, name) for name in names}


def run(args: argparse.Namespace) -> int:
    question = load(args, nodes_fail=False)
    graph = question.graph
    poly = polynomial(graph, **flags.driver_options(args))
    estimate = None if args.p_fail is None else poly(args.p_fail)
    seed = args.seed if poly.num_samples else None
    files.save_plot(args.plot, lambda ax: plot.coefficients(poly, ax=ax))
    if args.json:
        extra = {"estimate": estimate and estimate_record(estimate), "seed": seed}
        print_json(polynomial_record(poly) | extra | question.record())
        return 0
    method: list[tuple[str, object]] = [("method", f"{poly.method} ({poly.kind})")]
    facts = method if estimate is None else estimate_facts(estimate, args.confidence)
    print_facts(question.facts() + facts + [("seed", seed)] * (seed is not None))
    print()
    if poly.counts is not None:
        print_table(
            ["working links", "count"], ([str(t), str(count)] for t, count in enumerate(poly.counts) if count)
        )
    else:
        rows = zip(range(len(poly.log_counts)), poly.log_counts, poly.rel_error, strict=True)
        kept = (row for row in rows if row[1] > -float("inf") or row[2])
        shown = ([str(t), show_log(log, 4), f"{error:.2g}"] for t, log, error in kept)
        print_table(["working links", "count", "rel_error"], shown)
    return 0
