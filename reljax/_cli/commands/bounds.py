"""`reljax bounds`."""

import argparse

import numpy as np

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.commands.polynomial import polynomial_record
from reljax._cli.loading import load
from reljax._cli.output import print_facts, print_json, print_table, tell
from reljax._estimate.estimate import show_log
from reljax._questions.bounds.driver import METHODS, Bcn, bounds

HELP = "guaranteed bounds at every p_fail, in polynomial time"
_SHOWN = (1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.5)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--p-fail", type=flags.probability, metavar="P", help="where to evaluate them (default: a range)")
    add("--method", default="clements_lindstrom", choices=METHODS, metavar="NAME", help=", ".join(METHODS))
    add("--published", action="store_true", help="with bcn: the paper's form, which is wrong on some graphs")
    files.add_plot(parser, "the bounds")
    flags.add_terminals(parser)
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    if args.published and args.method != "bcn":
        raise ValueError("--published goes with --method bcn")
    question = load(args, nodes_fail=False)
    graph = question.graph
    method = Bcn(published=True) if args.published else args.method
    result = bounds(graph, method=method)
    if not result.proved:
        tell("warning", "bcn is not proved to be a bound, and may be wrong; clements_lindstrom is proved")
    ps = _SHOWN if args.p_fail is None else (args.p_fail,)
    pairs = [(result.lower(p), result.upper(p)) for p in ps]
    summary = {name: getattr(result, name) for name in ("method", "proved", "max_gap", "average_gap")}
    files.save_plot(args.plot, lambda ax: plot.curve(np.geomspace(1e-4, 0.99, 200), bounds=result, ax=ax))
    if args.json:
        points = [
            {
                "p_fail": p,
                "reliability_interval": (low.reliability, high.reliability),
                "unreliability_interval": (high.unreliability, low.unreliability),
            }
            for p, (low, high) in zip(ps, pairs, strict=True)
        ]
        sides = {"lower": polynomial_record(result.lower), "upper": polynomial_record(result.upper)}
        print_json(summary | sides | {"points": points} | question.record())
        return 0
    gaps = f"at most {summary['max_gap']:.4g}, and {summary['average_gap']:.4g} on average over p_fail"
    method_fact = ("method", f"{result.method} ({'proved' if result.proved else 'not proved'})")
    print_facts([*question.facts(), method_fact, ("gap", gaps)])
    print()
    logs = [
        (high.log_unreliability, low.log_unreliability, low.log_reliability, high.log_reliability)
        for low, high in pairs
    ]
    rows = ([f"{p:g}", *(show_log(log, 9) for log in row)] for p, row in zip(ps, logs, strict=True))
    print_table(["p_fail", "unreliability from", "to", "reliability from", "to"], rows)
    return 0
