"""`reljax pairs`: for each pair of nodes, the chance that it loses its connection."""

from argparse import ArgumentParser
from dataclasses import dataclass

from reljax._cli.loading import GraphForm, load
from reljax._cli.outage_table import OutageTableCommand, OutageTableResponse
from reljax._cli.pair_rows import about_pairs, add_pair_flags
from reljax._cli.part_names import node_names_by_label
from reljax._cli.study import Study
from reljax._questions.outages.pairwise import pairwise


@dataclass(frozen=True)
class PairsCommand(OutageTableCommand):
    name = "pairs"
    summary = "the availability of each traffic demand, or of all pairs of nodes"

    pairs: tuple[tuple[str, str], ...] | None = None
    all_pairs: bool = False

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        add_pair_flags(parser.add_mutually_exclusive_group())
        cls.add_shared_flags(parser, "the map, with each link's share of the lost traffic,")

    def run(self, study: Study) -> OutageTableResponse:
        loaded, kind_of_rows = about_pairs(load(study, form=GraphForm.SOURCES), self.pairs, self.all_pairs)
        graph = loaded.graph
        with loaded.time_limit():
            result = pairwise(graph, pairs=self.pairs, atol=study.precision.atol, **loaded.driver_options())

        loss = "lose their connection" if loaded.criterion is None else "are not served"
        if loaded.is_about_flow:
            loss = "lack the capacity, each with the network to itself"
        names = node_names_by_label(graph)
        return OutageTableResponse(
            command=self,
            loaded=loaded,
            question=f"which of the {len(result.labels):,} {kind_of_rows} {loss}?",
            outages=result,
            name_headers=("from", "to"),
            names=[[names[u], names[v]] for u, v in result.labels],
        )
