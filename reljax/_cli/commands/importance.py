"""`reljax importance`: the links, nodes and shared risk groups in one ranking."""

import math
from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import dataclass

from reljax import plot
from reljax._cli import flags
from reljax._cli.command import Command, Response
from reljax._cli.estimate_text import estimate_facts, estimate_record, seed_facts, seed_if_sampled
from reljax._cli.files import CsvTable
from reljax._cli.loading import LoadedStudy, load
from reljax._cli.notation import number_text
from reljax._cli.output import print_facts, print_rows_left_out, print_table, record_of
from reljax._cli.own_paths import with_paths_of_terminals
from reljax._cli.part_names import MEASURES_AND_ERRORS, RankedPart, link_records, node_names, ranked_parts
from reljax._cli.study import Study
from reljax._questions.importance.driver import importance
from reljax._questions.importance.result import MEASURES, Importance, known_measures
from reljax._types import Axes, Value


@dataclass(frozen=True)
class ImportanceCommand(Command):
    name = "importance"
    summary = "rank the links, nodes and groups by how much they matter"

    sort: str = "criticality"
    top: int = 20  # 0 for all

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        flags.add_failures(parser)
        flags.add_plot(parser, "the links by importance")
        flags.add_csv(parser)
        flags.add_question(parser)
        parser.add_argument("--sort", choices=MEASURES, help=f"the measure to rank by (default: {cls.sort})")
        parser.add_argument(
            "--top", type=int, metavar="N", help=f"how many rows to print; 0 for all (default: {cls.top})"
        )
        flags.add_precision(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "ImportanceResponse":
        if self.top < 0:
            raise ValueError(f"--top is {self.top}; give a number of rows, or 0 for all")
        loaded = with_paths_of_terminals(load(study))
        with loaded.time_limit():
            result = known_measures(importance(loaded.graph, **loaded.driver_options()))
        return ImportanceResponse(
            command=self,
            loaded=loaded,
            result=result,
            ranking=ranked_parts(loaded.graph, result, self.sort),
            seed=seed_if_sampled(study.precision, result.estimate),
        )


@dataclass(frozen=True)
class ImportanceResponse(Response):
    command: ImportanceCommand
    loaded: LoadedStudy
    result: Importance  # with NaN for what is unknown
    ranking: Sequence[RankedPart]
    seed: int | None

    def print_text(self) -> None:
        facts = self.loaded.facts()
        facts += estimate_facts(self.result.estimate, self.loaded.study.precision.confidence)
        print_facts(facts + seed_facts(self.seed))

        columns = list(MEASURES)
        if self.result.criticality_error.any():
            columns.append("criticality_error")
        rows = []
        for rank, part in enumerate(self.ranking[: self.command.top or None], 1):
            numbers = [
                number_text(part.measures[column], ".4g").replace("inf", "infinite") for column in columns
            ]
            is_ranked = not math.isnan(part.measures[self.command.sort])
            rows.append([str(rank) if is_ranked else "", part.text, *numbers])
        has_only_links = self.result.nodes is None and self.result.groups is None
        print_table(["rank", "link" if has_only_links else "part", *columns], rows, text_columns=[1])
        print_rows_left_out(len(rows), len(self.ranking))

    def record(self) -> dict[str, Value]:
        result = self.result
        return {
            **record_of(result, MEASURES_AND_ERRORS),
            "nodes": None if result.nodes is None else record_of(result.nodes, MEASURES_AND_ERRORS),
            "groups": None if result.groups is None else record_of(result.groups, MEASURES_AND_ERRORS),
            "links": link_records(self.loaded.graph),
            "ranking": [part.position for part in self.ranking if part.kind == "links"],
            "estimate": estimate_record(result.estimate),
            "seed": self.seed,
            "node_names": node_names(self.loaded.graph),
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        links = link_records(self.loaded.graph)
        rows = []
        for part in self.ranking:
            kind = part.kind.removesuffix("s")
            if kind == "link":
                link = links[part.position]
                identity = [link["source"], link["target"], link["name"]]
            else:
                identity = [None, None, part.text.removeprefix(f"{kind} ")]
            rows.append([*identity, *part.measures.values(), kind])
        return CsvTable(["source", "target", "name", *MEASURES_AND_ERRORS, "kind"], rows)

    def draw(self, ax: Axes) -> None:
        plot.network(self.loaded.graph, self.result, measure=self.command.sort, ax=ax)
