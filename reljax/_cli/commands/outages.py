"""`reljax outages`: for each node, the chance that no source feeds it."""

from argparse import ArgumentParser
from dataclasses import dataclass

from reljax._cli.loading import GraphForm, about_sources, load
from reljax._cli.outage_table import OutageTableCommand, OutageTableResponse
from reljax._cli.own_paths import with_paths_of_nodes
from reljax._cli.part_names import node_names
from reljax._cli.study import Study
from reljax._graph.labels import shortened
from reljax._questions.outages.driver import outages


@dataclass(frozen=True)
class OutagesCommand(OutageTableCommand):
    name = "outages"
    summary = "who loses service: each node's chance and time without a source"

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--sources",
            nargs="*",
            action="extend",
            metavar="NODE",
            help="the nodes that supply the others (default: the file's own sources)",
        )
        cls.add_shared_flags(parser, "the map, with nodes coloured by downtime,")

    def run(self, study: Study) -> OutageTableResponse:
        if study.criterion.flow:
            raise ValueError(
                "under --flow no node is served or not by itself, since who is shed is a policy; use "
                "reljax size for how much is lost, or reljax solve for the chance that any is"
            )
        loaded = load(about_sources(study), form=GraphForm.SOURCES)
        loaded = with_paths_of_nodes(loaded, loaded.source_ids)
        with loaded.time_limit():
            result = outages(loaded.graph, atol=study.precision.atol, **loaded.driver_options())

        sources = loaded.sources or []
        feeders = f"any of {shortened(sources)}" if len(sources) > 1 else shortened(sources)
        return OutageTableResponse(
            command=self,
            loaded=loaded,
            question=f"which nodes are not {loaded.fed} by {feeders}?",
            outages=result,
            name_headers=("node",),
            names=[[name] for name in node_names(loaded.graph)],
        )
