"""`reljax solve`."""

import argparse
import math
import time

import numpy as np

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.loading import load
from reljax._cli.output import estimate_record, print_facts, print_json
from reljax._cli.pieces import piece_facts, pieces
from reljax._estimate.estimate import Estimate, is_wide, show_log
from reljax._graph.graph import Graph
from reljax._graph.rates import MINUTES_A_YEAR, NoRepairTime, going_down
from reljax._questions.frequency.question import frequency_of
from reljax._questions.frequency.result import Frequency
from reljax._questions.solve.driver import solve
from reljax._runs.problem import probabilities_of, problem_of
from reljax._runs.progress import bar
from reljax._runs.settings import STOPPING, settings_of
from reljax._runs.solution import Solution
from reljax._structure.deadline import cut_off_after
from reljax._types import Value

HELP = "how likely the network is to stay connected"
INTERRUPTED = 130
_HOW_OFTEN = "per_year", "per_year_interval", "mean_outage_hours"
_LOOSER, _SECONDS_FOR_FREQUENCY = 5, 10.0
_UNITS = ("days", 1440), ("hours", 60), ("minutes", 1), ("seconds", 1 / 60)  # in minutes


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_probabilities(parser)
    files.add_plot(parser, "the network")
    flags.add_terminals(parser)
    flags.add_precision(parser, 0.01, flags.METHOD_NAMES)
    parser.add_argument(
        "--stopping", choices=STOPPING, default="interval", help="the rule for a named sampler"
    )
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    question = load(args)
    graph = question.graph
    options = flags.driver_options(args)
    latest: list[Estimate] = []
    status, started = 0, time.monotonic()
    with bar(None, args.rtol) as show:

        def remember(estimate: Estimate) -> None:
            latest[:] = [estimate]
            show(_rel_width(estimate))

        try:
            estimate = solve(graph, progress=remember, stopping=args.stopping, **options)
        except KeyboardInterrupt:
            if not latest:
                raise
            estimate, status = latest[0], INTERRUPTED
    often = None if status else known_frequency(graph, estimate, options, time.monotonic() - started)
    files.save_plot(args.plot, lambda ax: plot.network(graph, ax=ax))
    apart = pieces(graph) if estimate.log_reliability == -math.inf else []
    seed = args.seed if estimate.num_samples else None
    if args.json:
        extra = {"confidence": args.confidence, "seed": seed, "pieces": apart}
        extra["minutes_a_year"] = MINUTES_A_YEAR * estimate.unreliability
        extra |= {name: often and getattr(often, name) for name in _HOW_OFTEN}
        print_json(estimate_record(estimate) | extra | question.record())
        return status
    facts = question.facts() + piece_facts(graph, apart)
    facts += estimate_facts(estimate, args.confidence, often)
    if seed is not None:
        facts.append(("seed", seed))
    if not estimate.converged:
        why = "interrupted" if status else f"stopped short of --rtol {args.rtol}"
        facts.append(("converged", f"no: {why}"))
    print_facts(facts)
    return status


def known_frequency(
    graph: Graph, estimate: Estimate, options: dict[str, Value], spent: float
) -> Frequency | None:
    """If the repair times are known.

    It was not asked for, so it is found more roughly, and in limited time.
    """
    try:
        rates = going_down(graph, np.concatenate(probabilities_of(graph)), None, None)
    except NoRepairTime:
        return None
    if graph.repair_hours is None and graph.node_repair_hours is None and not rates.any():
        return None
    seconds = min(max(spent, _SECONDS_FOR_FREQUENCY), max((options["max_seconds"] or math.inf) - spent, 0.1))
    settings = settings_of(_LOOSER * options["rtol"], options["confidence"], seconds, options["key"], None)
    solution = Solution(problem_of(graph, None, None, None), estimate, frozenset(estimate.method.split("+")))
    with cut_off_after(settings.deadline):
        return frequency_of(solution, rates, None, settings)


def _how_often(often: Frequency) -> str:
    value, (low, high) = often.per_year, often.per_year_interval
    if high > 2 * low:
        return f"between {low:.3g} and {high:.3g} a year"
    if not value:
        return "none begin or end"
    ends = f"  ({low:.4g} to {high:.4g})" * (high - low > 1e-4 * value)
    return f"{value:.4g} a year{ends}, lasting {often.mean_outage_hours:.3g} hours on average"


def _rel_width(estimate: Estimate) -> float:
    side = "unreliability" if estimate.unreliability <= 0.5 else "reliability"
    log, (low, high) = getattr(estimate, f"log_{side}"), getattr(estimate, f"log_{side}_interval")
    return math.inf if high - log > 100 else (math.exp(high - log) - math.exp(low - log)) / 2


def estimate_facts(
    estimate: Estimate, confidence: float, often: Frequency | None = None
) -> list[tuple[str, object]]:
    digits = 12
    if estimate.kind != "exact":  # two digits into the error
        digits = min(max(2 - math.floor(math.log10(min(max(estimate.rel_error, 1e-12), 1))), 5), 12)
    label = f"{100 * confidence:g}% interval" if estimate.kind == "statistical" else "certified"
    facts: list[tuple[str, object]] = []
    for side, other in (("unreliability", "reliability"), ("reliability", "unreliability")):
        logs = [getattr(estimate, f"log_{side}"), *getattr(estimate, f"log_{side}_interval")]
        rest = [getattr(estimate, f"log_{other}"), *getattr(estimate, f"log_{other}_interval")[::-1]]
        value, low, high = (_show(a, b, digits) for a, b in zip(logs, rest, strict=True))
        if is_wide(estimate):
            facts.append((side, f"between {low} and {high}  ({label})"))
        else:
            facts.append(
                (side, value if estimate.kind == "exact" else f"{value}  ({label}: {low} to {high})")
            )
    facts.append(("downtime", _downtime(estimate)))
    if often is not None:
        facts.append(("outages", _how_often(often)))
    samples = f", {estimate.num_samples:,} samples" if estimate.num_samples else ""
    facts.append(("method", f"{estimate.method} ({estimate.kind}{samples})"))
    if estimate.reason:
        facts.append(("why", estimate.reason))
    return facts


def _downtime(estimate: Estimate) -> str:
    """In the unit that suits the value."""
    logs = estimate.log_unreliability_interval if is_wide(estimate) else (estimate.log_unreliability,)
    unit, size = next(((u, s) for u, s in _UNITS if math.exp(logs[-1]) * MINUTES_A_YEAR >= 2 * s), _UNITS[-1])
    shown = dict.fromkeys(show_log(log + math.log(MINUTES_A_YEAR / size), 4) for log in logs)
    return f"{'between ' * (len(shown) > 1)}{' and '.join(shown)} {unit} a year"


def _show(log_value: float, log_complement: float, digits: int) -> str:
    """A probability with its significant digits, which near 1 are those of its complement."""
    if -math.inf < log_complement < math.log(0.1):
        nines = math.floor(-log_complement / math.log(10))
        if nines > 9:
            return f"1 - {show_log(log_complement, digits)}"
        return show_log(log_value, min(digits + nines, 15))
    if -700 < log_value < math.log(0.01):
        return f"{math.exp(log_value):.{digits - 1}e}"
    return show_log(log_value, digits)
