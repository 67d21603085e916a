"""`reljax sweep`."""

import argparse
from operator import itemgetter

import jax
import numpy as np

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.loading import load
from reljax._cli.output import (
    estimate_record,
    print_facts,
    print_json,
    print_table,
)
from reljax._estimate.estimate import Estimate, is_wide, show_log
from reljax._questions.bounds.driver import bounds
from reljax._questions.sweep.driver import sweep
from reljax._runs.problem import has_failing_nodes

HELP = "the reliability over a range of p_fail"


def configure(parser: argparse.ArgumentParser) -> None:
    add, probability = parser.add_argument, flags.probability
    add("--p-fail", nargs="+", action="extend", metavar="P", help="the points, in place of a range")
    add("--from", dest="low", type=probability, default=1e-9, metavar="P", help="(default: 1e-9)")
    add("--to", dest="high", type=probability, default=0.9, metavar="P", help="(default: 0.9)")
    add("--points", type=int, default=40, metavar="N", help="evenly spaced in log odds (default: 40)")
    flags.add_node_probability(parser)
    add("--bounds", action="store_true", help="add the Clements-Lindström bounds to the plot")
    files.add_plot(parser, "the curve")
    files.add_csv(parser)
    flags.add_terminals(parser)
    flags.add_precision(parser, 0.01, flags.METHOD_NAMES)
    flags.add_source(parser)


def _points(args: argparse.Namespace) -> np.ndarray:
    if args.p_fail:
        try:
            return np.array([flags.probability(part) for word in args.p_fail for part in word.split(",")])
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"--p-fail: {error}") from None
    if not 0 < args.low < args.high < 1 or args.points < 2:
        raise ValueError(
            "a range needs 0 < --from < --to < 1 and at least 2 --points; or list them with --p-fail"
        )
    odds = np.geomspace(args.low / (1 - args.low), args.high / (1 - args.high), args.points)
    return np.array([args.low, *(odds / (1 + odds))[1:-1], args.high])


def run(args: argparse.Namespace) -> int:
    if args.bounds and not args.plot:
        raise ValueError("--bounds adds to a picture; give --plot FILE too, or use reljax bounds")
    question, ps = load(args), _points(args)
    graph = question.graph
    options = flags.driver_options(args)
    if args.bounds and has_failing_nodes(graph):
        raise ValueError("--bounds cannot take node failures; leave it out, or pass --p-node-fail 0")
    band = bounds(graph) if args.bounds else None
    result = sweep(graph, ps, **options)
    files.save_plot(args.plot, lambda ax: plot.curve(ps, result, bounds=band, ax=ax))
    sides = ("unreliability", "reliability")
    columns = {"p_fail": ps}
    for side in sides:
        low, high = getattr(result, f"{side}_interval")
        value, log = getattr(result, side), getattr(result, f"log_{side}")
        columns |= {side: value, f"{side}_low": low, f"{side}_high": high, f"log_{side}": log}
    columns |= {"rel_error": result.rel_error, "converged": result.converged}
    table = zip(*(column.tolist() for column in columns.values()), strict=True)
    files.save_csv(args.csv, list(columns), table)
    seed = args.seed if result.num_samples.any() else None
    if args.json:
        record = {"p_fail": ps} | estimate_record(result) | {"seed": seed}
        print_json(record | question.record())
        return 0
    facts = [("method", f"{result.method} ({result.kind})"), ("why", result.reason)]
    print_facts([*question.facts(), *facts, *[("seed", seed)] * (seed is not None)])
    print()
    points = (jax.tree.map(itemgetter(i), result) for i in range(len(ps)))
    print_table(["p_fail", *sides, "rel_error"], map(_row, ps, points))
    return 0


def _row(p_fail: float, point: Estimate) -> list[str]:
    cells = [show_log(point.log_unreliability), show_log(point.log_reliability, 10)]
    if is_wide(point):
        intervals = point.log_unreliability_interval, point.log_reliability_interval
        cells = [f"{show_log(low, 3)} to {show_log(high, 3)}" for low, high in intervals]
    return [f"{p_fail:.4g}", *cells, f"{point.rel_error:.2g}{'' if point.converged else ' (not converged)'}"]
