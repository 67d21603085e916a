"""What `reljax outages` and `reljax pairs` share: a table of nodes or of pairs, with the worst first."""

import math
from argparse import ArgumentParser
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.estimate_text import estimate_record, interval_name, mean_text, seed_facts, seed_if_sampled
from reljax._cli.files import CsvTable
from reljax._cli.loading import LoadedStudy
from reljax._cli.notation import UNKNOWN_TEXT, distinct, frequency_text, unknown_within
from reljax._cli.output import Fact, print_facts, print_rows_left_out, print_table, record_of
from reljax._cli.part_names import link_records, link_texts
from reljax._cli.sla import SlaCheck
from reljax._criteria.kinds import MONOTONE
from reljax._estimate.estimate import is_loose, show_log
from reljax._estimate.unknown import as_recorded, is_unknown, is_whole_range, known_shares
from reljax._graph.labels import shortened
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._methods.scope import OUTAGES
from reljax._methods.table import AUTO, names_for
from reljax._questions.outages.result import Outages
from reljax._types import Axes, Value

# The methods that `outages` and `pairwise` take, under one criterion or another.
_METHODS = [
    name for name in distinct(name for kind in MONOTONE for name in names_for(OUTAGES, kind)) if name != AUTO
]

# Values are rounded to this many decimals to be ranked, so that rounding errors do not decide ties.
_RANKING_DECIMALS = 10
# A few links are named as the cause of the loss. Each must have a share that stands clear of its own error,
# and of what rounding could have left.
_MOST_LINKS_NAMED = 5
_LEAST_SHARE_IN_ERRORS = 2
_LEAST_SHARE = 1e-12


def has_no_path(outages: Outages) -> np.ndarray:
    """(rows,) bool: those that are certain never to be served."""
    _, log_most_reliable = outages.estimate.log_reliability_interval
    return log_most_reliable == -np.inf


@dataclass(frozen=True)
class OutageTableCommand(Command):
    """The fields and flags that the two commands share."""

    top: int = 20  # 0 for all
    sort: str = "downtime"

    @classmethod
    def add_shared_flags(cls, parser: ArgumentParser, plot_subject: str) -> None:
        flags.add_failures(parser)
        flags.add_sla(parser)
        flags.add_plot(parser, plot_subject)
        flags.add_csv(parser)
        parser.add_argument(
            "--top",
            type=flag_types.row_count,
            metavar="N",
            help=f"how many rows to print; 0 for all (default: {cls.top})",
        )
        parser.add_argument(
            "--sort",
            choices=("downtime", "demand"),
            help=f"rank the rows by downtime, or by downtime times demand (default: {cls.sort})",
        )
        flags.add_precision(parser, methods=", ".join(_METHODS))
        flags.add_atol(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)


@dataclass(frozen=True)
class OutageTableResponse(Response):
    command: OutageTableCommand
    loaded: LoadedStudy
    question: str  # in words
    outages: Outages
    name_headers: tuple[str, ...]  # one for rows that are nodes, and two for pairs
    names: list[list[str]]  # for each row, a node's name under each of those headers

    @cached_property
    def _unknown_rows(self) -> np.ndarray:
        return is_unknown(self.outages.estimate)

    @cached_property
    def _unbounded_rows(self) -> np.ndarray:
        return is_whole_range(self.outages.estimate)

    @cached_property
    def _link_shares(self) -> np.ndarray:
        """(links,), with NaN for those that are unknown."""
        outages = self.outages
        return known_shares(outages.link_share, outages.link_share_error, outages.estimate.kind)

    @cached_property
    def _ranking(self) -> np.ndarray:
        """(rows,): their positions, the worst first. Ties keep the order of the file."""
        estimate = self.outages.estimate
        # A row that is unknown goes by the least that it can be.
        log_low, _ = estimate.log_unreliability_interval
        log_loss = np.where(self._unknown_rows, log_low, np.asarray(estimate.log_unreliability))
        if self.command.sort == "demand":
            with np.errstate(divide="ignore"):
                log_loss = log_loss + np.log(self.outages.demand)
        return _largest_first(log_loss)

    @cached_property
    def _sla(self) -> SlaCheck | None:
        limit = self.loaded.study.question.allowed_downtime
        return None if limit is None else SlaCheck(self.outages, limit)

    @property
    def _seed(self) -> int | None:
        return seed_if_sampled(self.loaded.study.precision, self.outages.estimate)

    @property
    def _rows_are_pairs(self) -> bool:
        return len(self.name_headers) == 2

    def _row_name(self, row: int) -> str:
        separator = " -> " if self.loaded.graph.directed else " - "
        return separator.join(self.names[row])

    def print_text(self) -> None:
        print_facts(self.loaded.facts(self.question) + self._summary())

        # The rows with no path are named in the summary, and would crowd the others out of the table.
        ranking = self._ranking[~has_no_path(self.outages)[self._ranking]]
        shown = ranking[: self.command.top or None]
        loose_rows = is_loose(self.outages.estimate)  # (rows,)
        columns = {
            "rank": ["" if self._unknown_rows[row] else str(rank) for rank, row in enumerate(shown, 1)],
            "pair" if self._rows_are_pairs else "node": [self._row_name(row) for row in shown],
            "not served": [self._downtime(row, loose_rows[row], scale=1) for row in shown],
            "minutes a year": [self._downtime(row, loose_rows[row], scale=MINUTES_A_YEAR) for row in shown],
        }
        per_year = self.outages.per_year
        errors = self.outages.per_year_error
        if per_year is not None and errors is not None:
            columns["times a year"] = [frequency_text(per_year[row], errors[row]) for row in shown]
        if np.ptp(self.outages.demand) > 0:
            columns["demand"] = [f"{self.outages.demand[row]:g}" for row in shown]
        if self._sla is not None:
            columns |= self._sla.text_columns(shown)
        print_table(list(columns), zip(*columns.values(), strict=True), text_columns=[1])
        print_rows_left_out(len(shown), len(ranking))

    def _downtime(self, row: int, is_loose_row: bool, scale: float) -> str:
        """A row's chance not to be served, times `scale`. A loose interval is shown by its ends."""
        estimate = self.outages.estimate
        log_scale = math.log(scale)
        if not (is_loose_row or self._unknown_rows[row]):
            return show_log(estimate.log_unreliability[row] + log_scale, 4)
        log_low, log_high = estimate.log_unreliability_interval
        low, high = (show_log(log[row] + log_scale, 2) for log in (log_low, log_high))
        if not self._unknown_rows[row]:
            return f"{low} to {high}"
        return UNKNOWN_TEXT if self._unbounded_rows[row] else unknown_within(low, high)

    def _summary(self) -> list[Fact]:
        estimate = self.outages.estimate
        precision = self.loaded.study.precision
        facts: list[Fact] = [("unserved", self._unserved_in_words())]

        never_served = [self._row_name(row) for row in np.flatnonzero(has_no_path(self.outages)).tolist()]
        if never_served:
            facts.append(
                (self.loaded.no_path, f"{len(never_served):,}, never served: {shortened(never_served)}")
            )
        if self._unknown_rows.any():
            count = f"{np.count_nonzero(self._unknown_rows):,} of the {len(self.names):,} rows"
            facts.append((UNKNOWN_TEXT, f"{count}, any of which may be the worst"))
        if self._sla is not None:
            facts += self._sla.facts()
        facts += self._links_to_blame()
        facts.append(("method", f"{estimate.method} ({estimate.kind})"))
        facts += seed_facts(self._seed)

        num_short = np.count_nonzero(~estimate.converged)
        if num_short:
            goal = f"--rtol {precision.rtol} and --atol {precision.atol}"
            facts.append(("converged", f"no: {num_short:,} row(s) stopped short of {goal}"))
        return facts

    def _unserved_in_words(self) -> str:
        outages = self.outages
        promise = None
        if outages.estimate.kind != "exact":
            promise = interval_name(outages.estimate, self.loaded.study.precision.confidence)
        return mean_text(outages.unserved, outages.unserved_interval, "of the demand", promise)

    def _links_to_blame(self) -> list[Fact]:
        """The links with the largest shares of the unserved demand, under one label."""
        shares = self._link_shares
        least_shares = np.maximum(_LEAST_SHARE_IN_ERRORS * self.outages.link_share_error, _LEAST_SHARE)
        texts = link_texts(self.loaded.graph)
        facts: list[Fact] = []
        for link in _largest_first(shares)[:_MOST_LINKS_NAMED]:
            if shares[link] > least_shares[link]:
                label = "" if facts else "owed to links"
                facts.append((label, f"{100 * shares[link]:.3g}%  {texts[link]}"))
        return facts

    def record(self) -> dict[str, Value]:
        return {
            **record_of(self.outages),
            "estimate": estimate_record(self.outages.estimate),
            "link_share": self._link_shares,
            "names": self.names if self._rows_are_pairs else [name for (name,) in self.names],
            "no_path": has_no_path(self.outages),
            "ranking": self._ranking,
            "links": link_records(self.loaded.graph),
            "sla": None if self._sla is None else self._sla.record(),
            "seed": self._seed,
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        outages = self.outages
        low, high = outages.estimate.unreliability_interval
        columns = {
            "unreliability": as_recorded(outages.estimate).unreliability,
            "low": low,
            "high": high,
            "minutes_a_year": outages.minutes_a_year,
        }
        if outages.per_year is not None:
            columns["per_year"] = outages.per_year
            columns["per_year_error"] = outages.per_year_error
        columns["demand"] = outages.demand
        columns["no_path"] = has_no_path(outages)
        columns["converged"] = outages.estimate.converged
        if self._sla is not None:
            columns |= self._sla.csv_columns()

        rows = (
            [*self.names[row], *(column[row].item() for column in columns.values())] for row in self._ranking
        )
        return CsvTable([*self.name_headers, *columns], rows)

    def draw(self, ax: Axes) -> None:
        plot.outages(self.loaded.graph, self.outages, ax=ax)


def _largest_first(values: np.ndarray) -> np.ndarray:
    return np.argsort(-np.round(values, _RANKING_DECIMALS), kind="stable")
