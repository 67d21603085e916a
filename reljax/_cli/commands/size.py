"""`reljax size`: the chance to lose more than each share of the demand or the traffic, and the mean."""

import math
from argparse import ArgumentParser
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.estimate_text import (
    estimate_record,
    interval_name,
    mean_text,
    seed_facts,
    seed_if_sampled,
)
from reljax._cli.files import CsvTable
from reljax._cli.flow_question import amount_text
from reljax._cli.loading import GraphForm, LoadedStudy, load
from reljax._cli.notation import UNKNOWN_TEXT, distinct, frequency_text, time_unit_for
from reljax._cli.output import Fact, print_facts, print_table, record_of
from reljax._cli.own_paths import with_paths_of_nodes
from reljax._cli.pair_rows import about_pairs, add_pair_flags
from reljax._cli.study import Study
from reljax._criteria.flow import Flow
from reljax._estimate.estimate import is_loose, show_log
from reljax._estimate.unknown import as_recorded, is_unknown, is_upper_limit
from reljax._graph.graph import model_of
from reljax._graph.labels import shortened
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.outage_size.driver import THRESHOLDS, outage_size
from reljax._questions.outage_size.result import OutageSize
from reljax._questions.outages.pairwise import traffic_of
from reljax._types import Axes, Value


@dataclass(frozen=True)
class SizeCommand(Command):
    name = "size"
    summary = "how large outages get: the chance to lose more than each share of the demand or traffic"

    thresholds: tuple[float, ...] = THRESHOLDS
    # With none of these three, it is about the sources if there are any.
    pairs: tuple[tuple[str, str], ...] | None = None
    all_pairs: bool = False
    traffic: bool = False

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        either = parser.add_mutually_exclusive_group()
        either.add_argument(
            "--sources",
            nargs="*",
            action="extend",
            metavar="NODE",
            help="the nodes that supply the demand of the others (default: the file's own sources; if it has "
            "none, the question is about pairs)",
        )
        add_pair_flags(either)
        either.add_argument(
            "--traffic", action="store_true", help="ask about the file's traffic, even if it has sources"
        )
        usual = " ".join(f"{100 * share:g}%%" for share in cls.thresholds)
        parser.add_argument(
            "--thresholds",
            nargs="+",
            action="extend",
            type=flag_types.probability,
            metavar="SHARE",
            help=f"the shares of the demand, such as 10%% or 0.1, that each get a row (default: {usual})",
        )
        flags.add_failures(parser)
        flags.add_plot(parser, "the chances against the shares, on log axes,")
        flags.add_csv(parser)
        flags.add_precision(parser, methods="enumeration, monte_carlo, exact, frontier")
        flags.add_atol(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "SizeResponse":
        if self.pairs or self.all_pairs or self.traffic:
            # These flags take the place of a study's sources.
            study = replace(study, question=replace(study.question, sources=None))
        names_sources = study.question.sources is not None
        is_open = not (names_sources or self.pairs or self.all_pairs or self.traffic)
        loaded = load(study, form=GraphForm.SOURCES_IF_ANY if is_open else GraphForm.SOURCES)

        if names_sources or loaded.sources:
            loaded, question = _about_demand(loaded)
        else:
            loaded, question = self._about_traffic(loaded)
        with loaded.time_limit():
            sizes = outage_size(
                loaded.graph,
                pairs=self.pairs,
                thresholds=self.thresholds,
                atol=study.precision.atol,
                **loaded.driver_options(),
            )
        return SizeResponse(loaded, question, sizes)

    def _about_traffic(self, loaded: LoadedStudy) -> tuple[LoadedStudy, str]:
        if self.traffic and not loaded.graph.traffic and loaded.paths is None:
            raise ValueError("--traffic needs traffic, and the file has none; use --all-pairs or --pair")
        loaded, kind_of_pairs = about_pairs(loaded, self.pairs, self.all_pairs)
        count = len(traffic_of(loaded.graph, self.pairs).ends)
        alone = ", each judged with the network to itself" if loaded.is_about_flow else ""
        return loaded, f"how large a share of the {count:,} {kind_of_pairs} is lost at once{alone}?"


def _about_demand(loaded: LoadedStudy) -> tuple[LoadedStudy, str]:
    if not loaded.sources:
        raise ValueError("the file has no sources; name them, as in --sources NODE")
    sources = shortened(loaded.sources)
    if loaded.is_about_flow:
        if loaded.criterion != Flow():
            raise ValueError(
                "size measures the shortfall itself, so give --flow no amount; for the chance to meet less "
                "than 90% of the demand, use --thresholds 10%"
            )
        return loaded, f"how large a share of the demand cannot be met at once from {sources}?"
    if not np.any(model_of(loaded.graph).get("demand", 0)):
        loaded = loaded.with_notes(["The file gives no demands, so all nodes weigh alike, the sources too."])
    feeders = f"any of {sources}" if len(loaded.sources or ()) > 1 else sources
    question = f"how large a share of the demand is not {loaded.fed} by {feeders}?"
    return with_paths_of_nodes(loaded, loaded.source_ids), question


@dataclass(frozen=True)
class SizeResponse(Response):
    loaded: LoadedStudy
    question: str  # in words
    sizes: OutageSize

    @property
    def _seed(self) -> int | None:
        return seed_if_sampled(self.loaded.study.precision, self.sizes.estimate)

    @property
    def _promise(self) -> str | None:
        """What the intervals are. None if all is exact."""
        estimate = self.sizes.estimate
        if estimate.kind == "exact":
            return None
        return interval_name(estimate, self.loaded.study.precision.confidence)

    @cached_property
    def _unknown_rows(self) -> np.ndarray:
        return is_unknown(self.sizes.estimate)

    @cached_property
    def _limit_rows(self) -> np.ndarray:
        return is_upper_limit(self.sizes.estimate)

    def print_text(self) -> None:
        print_facts(self.loaded.facts(self.question) + self._summary())
        sizes = self.sizes
        rows = range(len(sizes.thresholds))
        columns = {
            "more than": [f"{100 * share:g}%" for share in sizes.thresholds],
            "which is": [f"{share * sizes.total_demand:,.6g}" for share in sizes.thresholds],
            "chance": [self._chance(row) for row in rows],
        }
        if self._promise is not None:
            columns[self._promise] = [self._interval(row) for row in rows]
        columns["time a year"] = [self._time(row) for row in rows]
        if sizes.per_year is not None and sizes.per_year_error is not None:
            columns["times a year"] = list(map(self._frequency, sizes.per_year, sizes.per_year_error))
        print_table(list(columns), zip(*columns.values(), strict=True))

    def _chance(self, row: int, log_scale: float = 0) -> str:
        """A row's chance, times a scale: as one number only if its interval bears that out."""
        estimate = self.sizes.estimate
        low, high = (show_log(end[row] + log_scale, 2) for end in estimate.log_unreliability_interval)
        if self._unknown_rows[row]:
            return UNKNOWN_TEXT
        if self._limit_rows[row]:
            return f"at most {high}"
        if is_loose(estimate)[row]:
            return " to ".join(distinct([low, high]))
        return show_log(estimate.log_unreliability[row] + log_scale, 4)

    def _interval(self, row: int) -> str:
        return " to ".join(show_log(end[row], 4) for end in self.sizes.estimate.log_unreliability_interval)

    def _time(self, row: int) -> str:
        if self._unknown_rows[row]:
            return UNKNOWN_TEXT
        _, highs = self.sizes.estimate.unreliability_interval
        unit = time_unit_for(highs[row] * MINUTES_A_YEAR)
        return f"{self._chance(row, math.log(MINUTES_A_YEAR / unit.minutes))} {unit.short_name}"

    def _frequency(self, per_year: float, error: float) -> str:
        # A certified error is a bound, so one that reaches down to 0 leaves only an upper limit.
        if self.sizes.estimate.kind == "certified" and per_year < error < math.inf:
            return f"at most {per_year + error:.2g}"
        return frequency_text(per_year, error)

    def _summary(self) -> list[Fact]:
        sizes = self.sizes
        estimate = sizes.estimate
        total = amount_text(sizes.total_demand)
        facts: list[Fact] = []
        if self.loaded.is_about_flow and self.loaded.sources:
            for row in np.flatnonzero(sizes.thresholds == 0)[:1].tolist():
                interval = "" if self._promise is None else f"  ({self._promise}: {self._interval(row)})"
                facts.append(("loss-of-load probability", self._chance(row) + interval))
            low, high = (end * sizes.total_demand for end in sizes.mean_interval)
            shortfall = mean_text(sizes.mean * sizes.total_demand, (low, high), f"of {total}", self._promise)
            facts.append(("expected demand not served", shortfall))
        else:
            whole = f"of the total of {total}"
            facts.append(
                ("mean share lost", mean_text(sizes.mean, sizes.mean_interval, whole, self._promise))
            )

        facts.append(("method", f"{estimate.method} ({estimate.kind})"))
        facts += seed_facts(self._seed)
        if not sizes.converged:
            precision = self.loaded.study.precision
            short = [f"{100 * share:g}%" for share in sizes.thresholds[~estimate.converged]]
            what = f"the row(s) of {', '.join(short)}" if short else "the mean"
            goal = f"--rtol {precision.rtol} and --atol {precision.atol}"
            facts.append(("converged", f"no: {what} stopped short of {goal}"))
        return facts

    def record(self) -> dict[str, Value]:
        return {
            **record_of(self.sizes),
            "estimate": estimate_record(self.sizes.estimate),
            "minutes_a_year": MINUTES_A_YEAR * as_recorded(self.sizes.estimate).unreliability,
            "is_upper_limit": self._limit_rows,
            "confidence": self.loaded.study.precision.confidence,
            "seed": self._seed,
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        sizes = self.sizes
        chances = as_recorded(sizes.estimate).unreliability
        low, high = sizes.estimate.unreliability_interval
        columns = {
            "threshold": sizes.thresholds,
            "unreliability": chances,
            "low": low,
            "high": high,
            "minutes_a_year": MINUTES_A_YEAR * chances,
        }
        if sizes.per_year is not None:
            columns["per_year"] = sizes.per_year
            columns["per_year_error"] = sizes.per_year_error
        columns["is_upper_limit"] = self._limit_rows
        columns["converged"] = sizes.estimate.converged
        return CsvTable(list(columns), zip(*(column.tolist() for column in columns.values()), strict=True))

    def draw(self, ax: Axes) -> None:
        plot.outage_size(self.sizes, ax=ax)
        if not self.loaded.sources:
            ax.set_xlabel("share of the traffic")
