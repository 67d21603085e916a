"""`reljax sweep`: the reliability at each of several values of `p_fail`, the same for every link."""

from argparse import ArgumentParser
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.criterion import criterion_of
from reljax._cli.estimate_text import (
    ESTIMATE_COLUMNS,
    estimate_cells,
    estimate_record,
    seed_facts,
    seed_if_sampled,
)
from reljax._cli.files import CsvTable
from reljax._cli.loading import LoadedStudy, load
from reljax._cli.output import print_facts, print_table
from reljax._cli.own_paths import with_paths_of_terminals
from reljax._cli.study import Study
from reljax._estimate.estimate import Estimate
from reljax._estimate.unknown import as_recorded
from reljax._formats.attributes.cells import exact_probability
from reljax._graph.views import has_failing_nodes
from reljax._questions.bounds.driver import bounds
from reljax._questions.bounds.result import Bounds
from reljax._questions.sweep.driver import sweep
from reljax._types import Axes, Value


@dataclass(frozen=True)
class SweepCommand(Command):
    name = "sweep"
    summary = "the reliability over a range of p_fail"

    # The points are those listed, as in ("0.01,0.02", "5%"), or else a range.
    listed_points: tuple[str, ...] = ()
    lowest: float = 1e-9
    highest: float = 0.9
    num_points: int = 40
    with_bounds: bool = False
    # It is here only to be checked, as the bounds appear nowhere but in the picture.
    plot: Path | None = None

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--p-fail",
            dest="listed_points",
            nargs="+",
            action="extend",
            metavar="P",
            help="the failure probabilities of a link at which to solve, in place of a range",
        )
        parser.add_argument(
            "--from",
            dest="lowest",
            type=flag_types.probability,
            metavar="P",
            help=f"the lowest p_fail of the range (default: {cls.lowest})",
        )
        parser.add_argument(
            "--to",
            dest="highest",
            type=flag_types.probability,
            metavar="P",
            help=f"the highest p_fail of the range (default: {cls.highest})",
        )
        parser.add_argument(
            "--points",
            dest="num_points",
            type=int,
            metavar="N",
            help=f"how many points the range has, evenly spaced in log odds (default: {cls.num_points})",
        )
        flags.add_node_probability(parser)
        parser.add_argument(
            "--bounds",
            dest="with_bounds",
            action="store_true",
            help="add the Clements-Lindström bounds to the plot",
        )
        flags.add_plot(parser, "the curve")
        flags.add_csv(parser)
        flags.add_question(parser)
        flags.add_precision(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "SweepResponse":
        if self.with_bounds and self.plot is None:
            raise ValueError("--bounds adds to a picture; give --plot FILE too, or use reljax bounds")
        criterion = criterion_of(study.criterion)
        if self.with_bounds and criterion is not None:
            raise ValueError(
                f"--bounds holds only if any path will do, and not for whether {criterion}; leave it out"
            )
        loaded = with_paths_of_terminals(load(study, uses_link_probabilities=False))
        p_fail = self._listed() if self.listed_points else self._range()
        if self.with_bounds and has_failing_nodes(loaded.graph):
            raise ValueError("--bounds cannot take node failures; leave it out, or pass --p-node-fail 0")

        band = bounds(loaded.graph) if self.with_bounds else None
        with loaded.time_limit():
            estimates = sweep(loaded.graph, p_fail, **loaded.driver_options())
        seed = seed_if_sampled(study.precision, estimates)
        return SweepResponse(loaded, p_fail, estimates, band, seed)

    def _listed(self) -> np.ndarray:
        texts = [text for word in self.listed_points for text in word.split(",")]
        try:
            return np.array([float(exact_probability(text)) for text in texts])
        except ValueError as error:
            raise ValueError(f"--p-fail: {error}") from None

    def _range(self) -> np.ndarray:
        if not 0 < self.lowest < self.highest < 1 or self.num_points < 2:
            raise ValueError(
                "a range needs 0 < --from < --to < 1 and at least 2 --points; or list them with --p-fail"
            )
        lowest_odds = self.lowest / (1 - self.lowest)
        highest_odds = self.highest / (1 - self.highest)
        odds = np.geomspace(lowest_odds, highest_odds, self.num_points)
        points = odds / (1 + odds)
        # The way to odds and back may have changed the last digits of the ends.
        points[0] = self.lowest
        points[-1] = self.highest
        return points


@dataclass(frozen=True)
class SweepResponse(Response):
    loaded: LoadedStudy
    p_fail: np.ndarray  # (points,)
    estimates: Estimate  # each of its arrays is (points,)
    band: Bounds | None
    seed: int | None

    def print_text(self) -> None:
        facts = self.loaded.facts()
        facts.append(("method", f"{self.estimates.method} ({self.estimates.kind})"))
        facts.append(("why", self.estimates.reason))
        print_facts(facts + seed_facts(self.seed))
        rows = zip(self.p_fail, estimate_cells(self.estimates), strict=True)
        print_table(["p_fail", *ESTIMATE_COLUMNS], ([f"{p_fail:.4g}", *cells] for p_fail, cells in rows))

    def record(self) -> dict[str, Value]:
        return {
            "p_fail": self.p_fail,
            **estimate_record(self.estimates),
            "seed": self.seed,
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        estimates = as_recorded(self.estimates)
        unreliability_low, unreliability_high = estimates.unreliability_interval
        reliability_low, reliability_high = estimates.reliability_interval
        columns = {
            "p_fail": self.p_fail,
            "unreliability": estimates.unreliability,
            "unreliability_low": unreliability_low,
            "unreliability_high": unreliability_high,
            "log_unreliability": estimates.log_unreliability,
            "reliability": estimates.reliability,
            "reliability_low": reliability_low,
            "reliability_high": reliability_high,
            "log_reliability": estimates.log_reliability,
            "rel_error": estimates.rel_error,
            "converged": estimates.converged,
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return CsvTable(list(columns), rows)

    def draw(self, ax: Axes) -> None:
        plot.curve(self.p_fail, self.estimates, bounds=self.band, ax=ax)
