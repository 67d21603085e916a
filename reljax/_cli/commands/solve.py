"""`reljax solve`: the reliability of the network, and how often it fails if the repair times are known."""

import math
import time
from argparse import ArgumentParser
from dataclasses import dataclass

from reljax import plot
from reljax._cli import flags
from reljax._cli.command import INTERRUPTED, SUCCESS, Command, Response
from reljax._cli.estimate_text import (
    ESTIMATE_COLUMNS,
    estimate_cells,
    estimate_facts,
    estimate_record,
    seed_facts,
    seed_if_sampled,
)
from reljax._cli.family import FamilyResponse
from reljax._cli.how_often import frequency_if_known
from reljax._cli.loading import LoadedStudy, load_all
from reljax._cli.output import Fact, print_facts, record_of
from reljax._cli.own_paths import with_paths_of_terminals
from reljax._cli.pieces import never_served, never_served_facts, piece_facts, separate_pieces
from reljax._cli.study import Precision, Study
from reljax._estimate.estimate import Estimate
from reljax._estimate.unknown import as_recorded
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.frequency.result import Frequency
from reljax._questions.solve.driver import solve
from reljax._runs.progress import IN_PROGRESS
from reljax._runs.progress_bar import Headway, progress_bar
from reljax._runs.settings import STOPPING
from reljax._types import Axes, Value

_FREQUENCY_FIELDS = ("per_year", "per_year_interval", "mean_outage_hours")
# An interval that reaches this far above the value, in logs, says nothing yet, and its ratio could overflow.
_MOST_LOG_RATIO = 100


@dataclass(frozen=True)
class SolveCommand(Command):
    name = "solve"
    summary = "how likely the network is to stay connected"

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        flags.add_failures(parser)
        flags.add_plot(parser, "the network")
        flags.add_question(parser)
        flags.add_precision(parser)
        parser.add_argument(
            "--stopping",
            choices=STOPPING,
            help=f"the rule by which a sampler that --method names stops (default: {Precision.stopping})",
        )
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> Response:
        loaded, *others = load_all(study)
        if others:
            return _solve_family([loaded, *others], study.precision)
        loaded = with_paths_of_terminals(loaded)
        started = time.monotonic()
        frequency = None
        with loaded.time_limit():
            estimate, was_interrupted = _solve_until_interrupted(loaded)
            if not was_interrupted:
                seconds_spent = time.monotonic() - started
                frequency = frequency_if_known(
                    loaded.graph, loaded.criterion, estimate, study.precision, seconds_spent
                )

        always_fails = estimate.log_reliability == -math.inf
        estimates = [estimate] if frequency is None else [estimate, frequency.estimate]
        return SolveResponse(
            loaded=loaded,
            estimate=estimate,
            frequency=frequency,
            pieces=separate_pieces(loaded.graph) if always_fails else [],
            never_served=never_served(loaded.graph, loaded.criterion) if always_fails else [],
            seed=seed_if_sampled(study.precision, *estimates),
            was_interrupted=was_interrupted,
        )


def _solve_family(family: list[LoadedStudy], precision: Precision) -> "SolveFamilyResponse":
    first = family[0]
    if first.graph.repair_hours is not None:
        family[0] = first.with_notes(["How often each fails is given only for a file of one graph."])
    with first.time_limit():
        graphs = [loaded.graph for loaded in family]
        estimates = solve(graphs, stopping=precision.stopping, **first.driver_options())
    return SolveFamilyResponse(family, seed_if_sampled(precision, estimates), estimates)


def _solve_until_interrupted(loaded: LoadedStudy) -> tuple[Estimate, bool]:
    """The estimate, and whether Ctrl-C cut the run short. If it did, the estimate is the latest one."""
    precision = loaded.study.precision
    latest: Estimate | None = None

    # The driver takes either a bar or a function. This needs both, so it draws the bar itself.
    with progress_bar(None) as show_progress:

        def remember(estimate: Estimate) -> None:
            nonlocal latest
            if estimate.reason.startswith(IN_PROGRESS):  # a sign of life, with nothing new
                return
            latest = estimate
            show_progress(Headway.by_width(_relative_half_width(estimate), precision.rtol))

        try:
            final = solve(
                loaded.graph, progress=remember, stopping=precision.stopping, **loaded.driver_options()
            )
        except KeyboardInterrupt:
            if latest is None:
                raise
            return latest, True
    return final, False


def _relative_half_width(estimate: Estimate) -> float:
    """That of the smaller of the two probabilities, which is what `rtol` limits."""
    if estimate.unreliability <= 0.5:
        log_value = estimate.log_unreliability
        log_low, log_high = estimate.log_unreliability_interval
    else:
        log_value = estimate.log_reliability
        log_low, log_high = estimate.log_reliability_interval
    if log_high - log_value > _MOST_LOG_RATIO:
        return math.inf
    return (math.exp(log_high - log_value) - math.exp(log_low - log_value)) / 2


@dataclass(frozen=True)
class SolveResponse(Response):
    loaded: LoadedStudy
    estimate: Estimate
    frequency: Frequency | None
    pieces: list[list[str]]  # empty unless the network fails with every link up
    never_served: list[str]  # the same; the terminals for which no path meets a criterion
    seed: int | None
    was_interrupted: bool

    @property
    def exit_status(self) -> int:
        return INTERRUPTED if self.was_interrupted else SUCCESS

    def print_text(self) -> None:
        precision = self.loaded.study.precision
        facts = self.loaded.facts()
        facts += piece_facts(self.loaded.graph, self.pieces)
        facts += never_served_facts(self.never_served)
        if self.loaded.is_about_flow and self.estimate.log_reliability == -math.inf:
            facts.append(("never met", "even with every part up, too little can flow"))
        facts += estimate_facts(self.estimate, precision.confidence, self.frequency)
        facts += seed_facts(self.seed)
        if not self.estimate.converged:
            why = "interrupted" if self.was_interrupted else f"stopped short of --rtol {precision.rtol}"
            facts.append(("converged", f"no: {why}"))
        print_facts(facts)

    def record(self) -> dict[str, Value]:
        if self.frequency is None:
            frequency = dict.fromkeys(_FREQUENCY_FIELDS)
        else:
            frequency = record_of(self.frequency, _FREQUENCY_FIELDS)
        return {
            **estimate_record(self.estimate),
            "confidence": self.loaded.study.precision.confidence,
            "seed": self.seed,
            "pieces": self.pieces,
            "never_served": self.never_served,
            "minutes_a_year": MINUTES_A_YEAR * as_recorded(self.estimate).unreliability,
            **frequency,
            **self.loaded.record(),
        }

    def draw(self, ax: Axes) -> None:
        plot.network(self.loaded.graph, ax=ax)


@dataclass(frozen=True)
class SolveFamilyResponse(FamilyResponse):
    estimates: Estimate  # each of its arrays is (graphs,)

    def print_text(self) -> None:
        estimates = self.estimates
        facts: list[Fact] = [("method", f"{estimates.method} ({estimates.kind})"), ("why", estimates.reason)]
        self.print_rows(facts, ESTIMATE_COLUMNS, estimate_cells(estimates))

    def record(self) -> dict[str, Value]:
        confidence = self.family[0].study.precision.confidence
        return {**estimate_record(self.estimates), "confidence": confidence, **self.shared_record()}
