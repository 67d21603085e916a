"""What `reljax outages` and `reljax pairs` share: a table with the worst rows first."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.loading import Question
from reljax._cli.output import estimate_record, print_facts, print_json, print_table
from reljax._cli.part_names import link_texts, links
from reljax._estimate.estimate import is_wide, show_log
from reljax._graph.labels import shortened
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.outages.result import Outages
from reljax._questions.outages.rules import NAMES

_LINKS_SHOWN = 5


def configure(parser: argparse.ArgumentParser, picture: str) -> None:
    flags.add_probabilities(parser)
    files.add_plot(parser, picture)
    files.add_csv(parser)
    add = parser.add_argument
    add("--top", type=flags.count, default=20, metavar="N", help="rows to print; 0 for all (default: 20)")
    add(
        "--sort",
        choices=("downtime", "demand"),
        default="downtime",
        help="demand ranks by downtime times demand",
    )
    flags.add_precision(parser, 0.01, ", ".join(NAMES[1:]))
    add(
        "--atol",
        type=flags.amount,
        default=1e-9,
        help="a half-width that is enough for any row (default: 1e-9)",
    )
    flags.add_source(parser)


def show(
    args: argparse.Namespace,
    question: Question,
    found: Outages,
    heads: Sequence[str],
    names: Sequence[Sequence[str]],
) -> int:
    """Each row has a name under each of the `heads`."""
    estimate, graph = found.estimate, question.graph
    with np.errstate(divide="ignore"):
        key = estimate.log_unreliability + (np.log(found.demand) if args.sort == "demand" else 0)
    # Rounded, so that rows that are equal but for the last digits keep the order of the file.
    ranking = np.argsort(-np.round(key, 10), kind="stable")
    no_path = estimate.log_reliability_interval[1] == -np.inf
    seed = args.seed if estimate.num_samples.any() else None
    columns = {
        "unreliability": estimate.unreliability,
        "low": estimate.unreliability_interval[0],
        "high": estimate.unreliability_interval[1],
        "minutes_a_year": found.minutes_a_year,
        **(
            {}
            if found.per_year is None
            else {"per_year": found.per_year, "per_year_error": found.per_year_error}
        ),
        "demand": found.demand,
        "no_path": no_path,
        "converged": estimate.converged,
    }
    files.save_plot(args.plot, lambda ax: plot.outages(graph, found, ax=ax))
    files.save_csv(
        args.csv, [*heads, *columns], ([*names[i], *(x[i].item() for x in columns.values())] for i in ranking)
    )
    if args.json:
        record = {field.name: getattr(found, field.name) for field in fields(found)}
        extra = {
            "names": [row[0] if len(row) == 1 else row for row in names],
            "no_path": no_path,
            "ranking": ranking,
            "links": links(graph),
        }
        print_json(record | extra | {"estimate": estimate_record(estimate), "seed": seed} | question.record())
        return 0
    texts = [(" -> " if graph.directed else " - ").join(row) for row in names]
    print_facts(
        question.facts() + _facts(args, question, found, [texts[i] for i in np.flatnonzero(no_path)], seed)
    )
    _print_rows(found, "pair" if len(heads) > 1 else heads[0], texts, ranking[~no_path[ranking]], args.top)
    return 0


def _facts(
    args: argparse.Namespace, question: Question, found: Outages, apart: list[str], seed: int | None
) -> list[tuple[str, object]]:
    estimate, (low, high), texts = found.estimate, found.unserved_interval, link_texts(question.graph)
    label = f"{100 * args.confidence:g}% interval" if estimate.kind == "statistical" else "certified"
    ends = f"  ({label}: {low:.5g} to {high:.5g})" * (estimate.kind != "exact")
    share = f"between {low:.3g} and {high:.3g}" if high > 3 * low else f"{found.unserved:.5g}"
    facts: list[tuple[str, object]] = [("unserved", f"{share} of the demand{ends * (high <= 3 * low)}")]
    if apart:
        facts.append(("no path", f"{len(apart):,}, never served: {shortened(apart)}"))
    worst = np.argsort(-np.round(found.link_share, 10), kind="stable")[:_LINKS_SHOWN]
    for rank, link in enumerate(
        worst[found.link_share[worst] > np.maximum(2 * found.link_share_error[worst], 1e-12)]
    ):
        facts.append(("" if rank else "owed to links", f"{100 * found.link_share[link]:.3g}%  {texts[link]}"))
    facts.append(("method", f"{estimate.method} ({estimate.kind})"))
    if seed is not None:
        facts.append(("seed", seed))
    if short := np.count_nonzero(~estimate.converged):
        facts.append(
            ("converged", f"no: {short:,} row(s) stopped short of --rtol {args.rtol} and --atol {args.atol}")
        )
    return facts


def _print_rows(found: Outages, head: str, texts: list[str], ranking: np.ndarray, top: int) -> None:
    estimate, rows, has_demand = found.estimate, [], np.ptp(found.demand) > 0
    wide, logs = is_wide(estimate), (estimate.log_unreliability, *estimate.log_unreliability_interval)
    for rank, i in enumerate(ranking[: top or None], 1):
        shown = [x[i] for x in (logs[1:] if wide[i] else logs[:1])]
        cells = [
            " to ".join(show_log(log + math.log(unit), 2 if wide[i] else 4) for log in shown)
            for unit in (1, MINUTES_A_YEAR)
        ]
        if found.per_year is not None and found.per_year_error is not None:
            value, error = found.per_year[i], found.per_year_error[i]
            cells.append(
                "unknown"
                if error == np.inf
                else f"{value:.4g}" + f" ±{error:.1g}" * bool(error > 0.02 * value)
            )
        rows.append([str(rank), texts[i], *cells, *[f"{found.demand[i]:g}"] * int(has_demand)])
    extra = ["times a year"] * (found.per_year is not None) + ["demand"] * int(has_demand)
    print()
    print_table(["rank", head, "not served", "minutes a year", *extra], rows, text_columns=[1])
    if len(rows) < len(ranking):
        print(f"... and {len(ranking) - len(rows):,} more; --top 0 prints them all")
