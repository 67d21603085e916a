"""`reljax upgrade`."""

import argparse
from typing import NamedTuple

import numpy as np

from reljax._cli import files, flags
from reljax._cli.loading import Question, load
from reljax._cli.output import print_facts, print_json, print_table
from reljax._cli.part_names import link_texts
from reljax._formats.candidates import Defaults, read_candidates
from reljax._formats.source import Settings
from reljax._graph.candidates import NO_TWIN, Candidates, default_candidates
from reljax._graph.graph import Graph, labels_of
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.upgrades.driver import EFFORT, Upgrading
from reljax._questions.upgrades.objectives import OBJECTIVES
from reljax._questions.upgrades.result import Upgrades
from reljax._runs.problem import probabilities_of

HELP = "which links to add within a budget"
WORDS = {
    "unreliability": "the unreliability",
    "unserved": "the unserved share of the demand",
    "traffic": "the lost share of the traffic",
}


class Plan(NamedTuple):
    found: Upgrades
    texts: list[str]  # of the chosen links
    is_sampled: bool


def add_choices(parser: argparse.ArgumentParser, default: str = "") -> None:
    add = parser.add_argument
    add(
        "--budget",
        type=flags.amount,
        required=not default,
        metavar="B",
        help=f"to spend on new links; without costs, a count{default}",
    )
    add(
        "--candidates",
        metavar="FILE",
        help="a table of links with their cost and p_fail (default: twins and short links)",
    )
    add("--candidate-sheet", metavar="NAME", help="the sheet of that workbook")
    add(
        "--objective",
        choices=OBJECTIVES,
        help="what to lower (default: unserved with --sources and no --terminals, else unreliability)",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_choices(parser)
    flags.add_probabilities(parser)
    files.add_csv(parser)
    flags.add_terminals(parser)
    flags.add_precision(parser, 0.01, flags.METHOD_NAMES)
    flags.add_source(parser)


def is_by_demand(question: Question) -> bool:
    return question.sources is not None and question.terminals is None


def candidates_of(args: argparse.Namespace, graph: Graph) -> tuple[Candidates, np.ndarray | None, list[str]]:
    """With their costs and notes."""
    probabilities_of(graph)
    if args.objective in ("unserved", "traffic") and args.terminals:
        raise ValueError(f"--objective {args.objective} takes no --terminals; leave out one of the two")
    notes = ["The file gives no traffic, so all pairs weigh alike."] * (
        args.objective == "traffic" and not graph.traffic
    )
    if not args.candidates:
        return default_candidates(graph), None, notes
    settings = Settings(sheet=args.candidate_sheet, encoding=args.encoding, length_unit=args.length_unit)
    p_fail = args.availability if args.p_fail is None else args.p_fail
    defaults = Defaults(p_fail, args.failures_per_year, args.failures_per_km_year, args.repair_hours)
    links, costs, said = read_candidates(args.candidates, graph, settings, defaults)
    return links, costs, notes + said


def planned(
    args: argparse.Namespace,
    question: Question,
    links: Candidates,
    costs: np.ndarray | None,
    effort: float,
    max_seconds: float | None,
) -> Plan:
    graph, labels, is_fed = question.graph, labels_of(question.graph), question.sources is not None
    objective = args.objective or ("unserved" if is_by_demand(question) else "unreliability")
    options = flags.driver_options(args)
    del options["max_seconds"]
    work = Upgrading(
        graph,
        objective,
        links,
        np.ones(len(links.ends)) if costs is None else costs,
        is_fed and objective == "unreliability",
        options,
        max_seconds,
    )
    found, present, texts = work.run(args.budget, effort, None), link_texts(graph), []
    for i in found.chosen:
        ends = (" - " if links.two_way[i] else " -> ").join(map(labels.describe, links.ends[i].tolist()))
        texts.append(ends if links.twins[i] == NO_TWIN else f"beside {present[links.twins[i]]}")
    return Plan(found, texts, any(each.is_sampled for each in work.found.values()))


def how_chosen(found: Upgrades) -> str:
    if not found.chosen:
        if not found.converged:
            return "The search stopped short before it had chosen any. Give it more --max-seconds."
        return "No candidate within the budget was found to help. Others can be given with --candidates."
    if found.exhaustive:
        return "Every choice within the budget was tried."
    return "It is the best choice that a search found, and a better one may exist."


def run(args: argparse.Namespace) -> int:
    question = load(args, keeps_sources=True)
    links, prices, notes = candidates_of(args, question.graph)
    found, texts, is_sampled = planned(args, question, links, prices, EFFORT, args.max_seconds)
    question = question._replace(notes=question.notes + notes)
    costs = found.costs[list(found.chosen)].tolist()
    seed, labels, values = args.seed if is_sampled else None, labels_of(question.graph), found.values.tolist()
    rows = [
        [*(labels.describe(labels.index(end)) for end in found.candidates[i][:2]), found.candidates[i][2]]
        for i in found.chosen
    ]
    header = ["from", "to", "p_fail", "cost", found.objective, "link"]
    files.save_csv(
        args.csv, header, ([*row, *rest] for row, *rest in zip(rows, costs, values[1:], texts, strict=True))
    )
    if args.json:
        names = "chosen", "candidates", "costs", "values", "intervals", "objective", "converged", "exhaustive"
        print_json(
            {name: getattr(found, name) for name in names}
            | {"links": texts, "budget": args.budget, "seed": seed}
            | question.record()
        )
        return 0
    aim = f"of {len(found.candidates):,} candidates, those that lower {WORDS[found.objective]} most"
    answer = f"{len(texts)} link(s) for {sum(costs):,.12g}. " * bool(texts) + how_chosen(found)
    facts = [
        ("sought", f"{aim}, within a budget of {args.budget:,.12g}"),
        ("chosen", answer),
        *[("seed", seed)] * is_sampled,
        *[("converged", f"no: stopped short of --rtol {args.rtol}, or of its search")]
        * (not found.converged),
    ]
    words = "which traffic demands are lost?" if found.objective == "traffic" else None
    print_facts([*question._replace(words=words).facts(), *facts])
    print()
    steps = [["as it is", "", ""]]
    steps += (
        [text, f"{row[2]:.3g}", f"{cost:,.12g}"] for text, row, cost in zip(texts, rows, costs, strict=True)
    )
    table = (
        [str(i), *steps[i], f"{value:.5g}", f"{value * MINUTES_A_YEAR:.4g}"] for i, value in enumerate(values)
    )
    print_table(
        ["step", "new link", "p_fail", "cost", found.objective, "minutes a year"], table, text_columns=[1]
    )
    return 0
