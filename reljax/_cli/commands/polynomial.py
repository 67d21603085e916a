"""`reljax polynomial`: for each number of working links, how many such sets keep the network connected."""

import math
from argparse import ArgumentParser
from dataclasses import dataclass

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.criterion import refuse_any_criterion
from reljax._cli.estimate_text import (
    ESTIMATE_COLUMNS,
    estimate_cells,
    estimate_facts,
    estimate_record,
    seed_facts,
    seed_if_sampled,
)
from reljax._cli.family import FamilyResponse
from reljax._cli.loading import LoadedStudy, load_all
from reljax._cli.notation import UNKNOWN_TEXT
from reljax._cli.output import print_facts, print_table, record_of
from reljax._cli.study import Study
from reljax._estimate.estimate import Estimate, show_log
from reljax._estimate.unknown import nan_where
from reljax._questions.polynomial.driver import polynomial
from reljax._questions.polynomial.result import Polynomial
from reljax._types import Axes, Value

# What the JSON holds of a `Polynomial`.
POLYNOMIAL_FIELDS = (
    "log_counts",
    "rel_error",
    "counts",
    "f_vector",
    "h_vector",
    "kind",
    "method",
    "num_samples",
    "converged",
)


@dataclass(frozen=True)
class PolynomialCommand(Command):
    name = "polynomial"
    summary = "count the sets of working links of each size"

    evaluate_at: float | None = None  # a p_fail for every link

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--p-fail",
            dest="evaluate_at",
            type=flag_types.probability,
            metavar="P",
            help="also give the reliability when every link fails with this probability",
        )
        flags.add_plot(parser, "the counts")
        flags.add_question(parser)
        flags.add_precision(parser, methods="exact, top_down, bottom_up, hybrid or smc", default_rtol=0.1)
        flags.add_network(parser)

    def run(self, study: Study) -> Response:
        refuse_any_criterion(study, self.name)
        family = load_all(study, uses_link_probabilities=False, nodes_can_fail=False)
        first, *others = family
        with first.time_limit():
            graphs = [loaded.graph for loaded in family] if others else first.graph
            result = polynomial(graphs, **study.precision.driver_options())
        estimate = None if self.evaluate_at is None else result(self.evaluate_at)
        seed = seed_if_sampled(study.precision, result)
        if others:
            return PolynomialFamilyResponse(family, seed, result, estimate)
        return PolynomialResponse(first, result, estimate, seed)


def _record(found: Polynomial, estimate: Estimate | None) -> dict[str, Value]:
    return {
        **record_of(found, POLYNOMIAL_FIELDS),
        "log_counts": nan_where(found.rel_error == math.inf, found.log_counts),
        "estimate": None if estimate is None else estimate_record(estimate),
    }


@dataclass(frozen=True)
class PolynomialResponse(Response):
    loaded: LoadedStudy
    polynomial: Polynomial
    estimate: Estimate | None  # its value at the p_fail that was given
    seed: int | None

    def print_text(self) -> None:
        facts = self.loaded.facts()
        if self.estimate is None:
            facts.append(("method", f"{self.polynomial.method} ({self.polynomial.kind})"))
        else:
            facts += estimate_facts(self.estimate, self.loaded.study.precision.confidence)
        print_facts(facts + seed_facts(self.seed))

        exact_counts = self.polynomial.counts
        if exact_counts is None:
            print_table(["working links", "count", "rel_error"], self._estimated_rows())
        else:
            rows = ([str(size), str(count)] for size, count in enumerate(exact_counts) if count)
            print_table(["working links", "count"], rows)

    def _estimated_rows(self) -> list[list[str]]:
        """A row for each number of working links whose count is not known to be 0."""
        rows = []
        columns = zip(self.polynomial.log_counts.tolist(), self.polynomial.rel_error.tolist(), strict=True)
        for size, (log_count, rel_error) in enumerate(columns):
            if rel_error == math.inf:  # no sample has found such a set
                rows.append([str(size), UNKNOWN_TEXT, ""])
            elif log_count > -math.inf:
                rows.append([str(size), show_log(log_count, 4), f"{rel_error:.2g}"])
        return rows

    def record(self) -> dict[str, Value]:
        return {**_record(self.polynomial, self.estimate), "seed": self.seed, **self.loaded.record()}

    def draw(self, ax: Axes) -> None:
        plot.coefficients(self.polynomial, ax=ax)


@dataclass(frozen=True)
class PolynomialFamilyResponse(FamilyResponse):
    polynomials: Polynomial  # a stack
    estimates: Estimate | None  # their values at the p_fail that was given

    def print_text(self) -> None:
        header = ["counts, from 0 working links up"]
        rows = [[self._counts_in_words(position)] for position in range(len(self.family))]
        if self.estimates is not None:
            header = [*ESTIMATE_COLUMNS, *header]
            rows = [cells + row for cells, row in zip(estimate_cells(self.estimates), rows, strict=True)]
        self.print_rows([("method", f"{self.polynomials.method} ({self.polynomials.kind})")], header, rows)

    def _counts_in_words(self, position: int) -> str:
        found = self.polynomials
        if found.counts is not None:
            return " ".join(map(str, found.counts[position]))
        size = int(self.family[position].graph.num_edges) + 1
        columns = zip(found.log_counts[position, :size], found.rel_error[position, :size], strict=True)
        return " ".join(UNKNOWN_TEXT if error == math.inf else show_log(log, 4) for log, error in columns)

    def record(self) -> dict[str, Value]:
        return {**_record(self.polynomials, self.estimates), **self.shared_record()}
