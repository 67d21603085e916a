"""`reljax pairs`: for each pair of nodes, the chance that it loses its connection."""

from argparse import ArgumentParser
from dataclasses import dataclass

from reljax._cli.loading import GraphForm, load
from reljax._cli.outage_table import OutageTableCommand, OutageTableResponse
from reljax._cli.own_paths import with_pairs_as_traffic, with_paths_of_pairs
from reljax._cli.part_names import node_names_by_label
from reljax._cli.study import Study
from reljax._graph.graph import labels_of
from reljax._questions.outages.pairwise import pairwise


@dataclass(frozen=True)
class PairsCommand(OutageTableCommand):
    name = "pairs"
    summary = "the availability of each traffic demand, or of all pairs of nodes"

    # With neither, the pairs are those of --paths, or else of the file's traffic, or else all pairs.
    pairs: tuple[tuple[str, str], ...] | None = None
    all_pairs: bool = False

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        either = parser.add_mutually_exclusive_group()
        either.add_argument(
            "--pair",
            dest="pairs",
            nargs=2,
            action="append",
            metavar="NODE",
            help="a pair of nodes to ask about; repeat the flag for more "
            "(default: the pairs of --paths, or else the file's traffic)",
        )
        either.add_argument(
            "--all-pairs", action="store_true", help="ask about every pair, even if the file has traffic"
        )
        cls.add_shared_flags(parser, "the map, with each link's share of the lost traffic,")

    def run(self, study: Study) -> OutageTableResponse:
        loaded = load(study, form=GraphForm.SOURCES)
        are_pairs_of_paths = loaded.paths is not None and not (self.pairs or self.all_pairs)
        if are_pairs_of_paths:
            loaded = with_pairs_as_traffic(loaded)
        graph = loaded.graph.replace(traffic=None) if self.all_pairs else loaded.graph
        loaded = with_paths_of_pairs(loaded, graph, self.pairs)
        with loaded.time_limit():
            result = pairwise(graph, pairs=self.pairs, atol=study.precision.atol, **loaded.driver_options())

        if self.pairs:
            kind_of_rows = "named pair(s)"
        elif are_pairs_of_paths:
            kind_of_rows = "pair(s) with paths"
        elif labels_of(graph).traffic is None:
            kind_of_rows = "pairs of nodes"
        else:
            kind_of_rows = "traffic demands"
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
