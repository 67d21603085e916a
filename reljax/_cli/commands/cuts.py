"""`reljax cuts`: the likeliest minimal cut sets, and the nodes that each of them cuts off."""

import math
from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import dataclass

from reljax._cli import flags
from reljax._cli.command import Command, Response
from reljax._cli.files import CsvTable
from reljax._cli.loading import LoadedStudy, load
from reljax._cli.output import print_facts, print_table, record_of
from reljax._cli.own_paths import with_paths_of_terminals
from reljax._cli.part_names import cut_set_texts, node_names_by_label
from reljax._cli.study import Study
from reljax._estimate.estimate import show_log
from reljax._graph.labels import shortened
from reljax._questions.cut_sets.driver import TOP, cut_sets
from reljax._questions.cut_sets.result import CutSets
from reljax._types import Value


@dataclass(frozen=True)
class CutsCommand(Command):
    name = "cuts"
    summary = "list the likeliest minimal cut sets: the N-1, N-2 and further contingencies"

    top: int | None = None  # 0 for all, and None for the default of `cut_sets`
    max_order: int | None = None

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        flags.add_failures(parser)
        flags.add_csv(parser)
        flags.add_question(parser)
        parser.add_argument(
            "--top",
            type=int,
            metavar="N",
            help=f"how many cut sets to list; 0 for all (default: {TOP}, or all with --max-order)",
        )
        parser.add_argument(
            "--max-order", type=int, metavar="K", help="list the cut sets of up to K parts, such as 2 for N-2"
        )
        parser.add_argument(
            "--max-seconds", type=float, metavar="S", help="stop after this long, with the list so far"
        )
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "CutsResponse":
        if self.top is not None and self.top < 0:
            raise ValueError(f"--top is {self.top}; give a number of rows, or 0 for all")
        if self.max_order is not None and self.max_order < 1:
            raise ValueError(f"--max-order is {self.max_order}; give a number of parts, such as 2")
        loaded = with_paths_of_terminals(load(study))

        # The driver tells its own default from the same number given, and takes None for all.
        top = TOP if self.top is None else (self.top or None)
        with loaded.time_limit():
            cuts = cut_sets(
                loaded.graph,
                top=top,
                criterion=loaded.criterion,
                max_order=self.max_order,
                max_seconds=study.precision.max_seconds,
            )
        names = node_names_by_label(loaded.graph)
        return CutsResponse(
            loaded=loaded,
            cuts=cuts,
            parts=cut_set_texts(loaded.graph, cuts),
            cut_off_names=[[names[label] for label in labels] for labels in cuts.cut_off],
        )


@dataclass(frozen=True)
class CutsResponse(Response):
    loaded: LoadedStudy
    cuts: CutSets
    parts: list[list[str]]  # for each cut set, the parts that fail
    cut_off_names: list[list[str]]  # for each cut set, the nodes that lose service

    def _rows(self) -> Iterator[tuple[list[str], float, list[str]]]:
        return zip(self.parts, self.cuts.log_probability.tolist(), self.cut_off_names, strict=True)

    def print_text(self) -> None:
        facts = [*self.loaded.facts(), ("cut sets", f"{len(self.cuts):,}. {self.cuts.reason}")]
        if self.loaded.is_about_flow:
            facts.append(("who is shed", "some of the nodes behind the bottleneck; which ones is a policy"))
        print_facts(facts)
        rows = []
        for rank, (parts, log_probability, cut_off) in enumerate(self._rows(), 1):
            who = f"{len(cut_off):,}: {shortened(cut_off)}"
            rows.append([str(rank), show_log(log_probability, 4), who, "; ".join(parts) or "none"])
        if rows:
            print_table(
                ["rank", "probability", self.loaded.cut_off, "parts that fail"], rows, text_columns=[2, 3]
            )

    def record(self) -> dict[str, Value]:
        return {
            **record_of(self.cuts),
            "parts": self.parts,
            "cut_off_names": self.cut_off_names,
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        header = ["num_parts", "probability", "log_probability", "parts", "num_cut_off", "cut_off"]
        rows = (
            [len(parts), math.exp(log), log, "; ".join(parts), len(cut_off), "; ".join(cut_off)]
            for parts, log, cut_off in self._rows()
        )
        return CsvTable(header, rows)
