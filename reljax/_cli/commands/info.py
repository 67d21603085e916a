"""`reljax info`: what the reader made of a file, so that a user can check it before trusting an answer."""

from argparse import ArgumentParser
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.loading import GraphForm, LoadedStudy, load
from reljax._cli.notation import counted
from reljax._cli.output import Fact, print_facts
from reljax._cli.part_names import risk_groups_in_words
from reljax._cli.saved_study import save_study
from reljax._cli.study import Study
from reljax._formats.study.failures import FailureInput
from reljax._graph.graph import Graph, labels_of, model_of
from reljax._graph.labels import shortened
from reljax._graph.network import Network
from reljax._graph.views import network_of
from reljax._structure.blocks import count_bridges
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.heartbeat import now_doing
from reljax._structure.traversal import components
from reljax._types import Axes, Value

# The minimum cut takes maximum flows, which above this size would be slow for a mere look at a file.
_MOST_LINKS_FOR_MIN_CUT = 200_000
# The fields of the failure model whose sum over the network means something.
_FIELDS_WITH_A_TOTAL = ("length_km", "demand", "supply")
# What a column can describe, and the prefix of the record's fields for such columns.
_COLUMN_PREFIXES = {"link": "", "node": "node_", "group": "group_"}


@dataclass(frozen=True)
class InfoCommand(Command):
    name = "info"
    summary = "what was understood of a file"

    write_study: Path | None = None

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--write-study",
            type=flag_types.study_path,
            metavar="FILE",
            help="save the files, the flags and every meaning that was guessed as a .toml study, which every "
            "command then takes in place of the network",
        )
        flags.add_plot(parser, "the network")
        flags.add_failures(parser)
        flags.add_question(parser)
        # These three only go into the study.
        flags.add_sla(parser)
        flags.add_precision(parser)
        flags.add_investment(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "InfoResponse":
        # Merged sources would hide the supply of each.
        form = GraphForm.TERMINALS_AND_SOURCES if study.criterion.flow else GraphForm.TERMINALS
        loaded = load(study, form=form, uses_link_probabilities=study.failures != FailureInput())
        if self.write_study is not None:
            save_study(self.write_study, loaded)
        now_doing("finding bridges and cuts")
        network = network_of(loaded.graph)
        terminals = None
        if not network.all_terminal:
            labels = labels_of(loaded.graph)
            terminals = [labels.describe(node) for node in network.terminals.tolist()]
        return InfoResponse(loaded, _count_structure(network, loaded.graph.directed), terminals)


class StructureCounts(NamedTuple):
    """The names are those of the JSON fields. The last three ignore the direction of the links."""

    parallel_edges: int  # beyond the first of each pair of nodes
    loops: int
    components: int
    bridges: int
    min_cut: int | None  # None if it was not computed


def _count_structure(network: Network, directed: bool) -> StructureCounts:
    num_nodes = network.num_nodes
    is_loop = network.ends[:, 0] == network.ends[:, 1]
    ends = network.ends[~is_loop]  # (links, 2)

    # One number stands for each pair of ends, so that parallel links are repeats.
    ordered_ends = ends if directed else np.sort(ends, axis=1)
    pair_codes = ordered_ends @ np.array([num_nodes, 1])

    num_components, _ = components(num_nodes, ends)
    num_bridges = count_bridges(num_nodes, ends)
    min_cut = None
    if num_components > 1 or num_nodes == 1:
        min_cut = 0
    elif num_bridges:
        min_cut = 1
    elif len(ends) <= _MOST_LINKS_FOR_MIN_CUT:
        min_cut = int(gomory_hu(num_nodes, ends).min_cut())

    return StructureCounts(
        parallel_edges=len(pair_codes) - len(np.unique(pair_codes)),
        loops=network.num_edges - len(ends),
        components=int(num_components),
        bridges=num_bridges,
        min_cut=min_cut,
    )


@dataclass(frozen=True)
class InfoResponse(Response):
    loaded: LoadedStudy
    counts: StructureCounts
    terminals: list[str] | None  # as the drivers will see them; None for all nodes

    def print_text(self) -> None:
        graph = self.loaded.graph
        direction = "directed" if graph.directed else "undirected"
        facts: list[Fact] = [
            ("source", self.loaded.study.network.source),
            ("format", labels_of(graph).format),
            ("nodes", f"{graph.num_nodes:,}"),
            ("links", f"{graph.num_edges:,}, {direction}"),
            *self._structure_facts(),
            ("terminals", "all nodes" if self.terminals is None else shortened(self.terminals)),
            *self._criterion_facts(),
            ("p_fail", self._p_fail_in_words()),
            *_model_facts(graph),
            *_column_facts(graph),
            *(("note", note) for note in self.loaded.notes),
        ]
        print_facts(facts)

    def _structure_facts(self) -> list[Fact]:
        counts = self.counts
        caveat = " (ignoring direction)" if self.loaded.graph.directed else ""
        about_components = f"{counts.components:,}{caveat}"
        if counts.components > 1:
            about_components += "; --largest-component keeps the largest"
        if counts.min_cut is None:
            about_min_cut = f"not computed above {_MOST_LINKS_FOR_MIN_CUT:,} links"
        else:
            about_min_cut = f"{counts.min_cut}{caveat}"
        return [
            ("parallel links", f"{counts.parallel_edges:,} beyond the first of each pair"),
            ("loops", f"{counts.loops:,}"),
            ("components", about_components),
            ("bridges", f"{counts.bridges:,}{caveat}"),
            ("minimum cut", about_min_cut),
        ]

    def _criterion_facts(self) -> list[Fact]:
        loaded = self.loaded
        facts: list[Fact] = [] if loaded.criterion is None else [("criterion", loaded.criterion_in_words())]
        if loaded.paths is not None:
            as_pair = tuple if loaded.graph.directed else frozenset
            pairs = {as_pair((path.first, path.last)) for path in loaded.paths}
            facts.append(("paths", f"{len(loaded.paths):,}, for {counted(len(pairs), 'pair')}"))
        return facts

    def _p_fail_in_words(self) -> str:
        if _p_fail_range(self.loaded.graph) is not None:
            return _field_in_words(self.loaded.graph, "p_fail")
        hint = labels_of(self.loaded.graph).hint
        if hint and hint not in self.loaded.notes:
            return f"none in the file. {hint}"
        return "none in the file"

    def record(self) -> dict[str, Value]:
        graph = self.loaded.graph
        labels = labels_of(graph)
        record = {"format": labels.format, **self.loaded.record(), **self.counts._asdict()}

        # These three say what the file holds, even where the question makes no use of it.
        record["terminals"] = self.terminals
        record["sources"] = self.loaded.sources or _source_names(graph)
        record["probabilities"] = labels.origins.get("p_fail") or self.loaded.link_origin

        record["p_fail_range"] = _p_fail_range(graph)
        others = [name for name in ("sources", "traffic", "groups") if getattr(labels, name)]
        record["fields"] = [*model_of(graph), *others]
        for item, prefix in _COLUMN_PREFIXES.items():
            used, ignored = _columns_of(graph, item)
            record[f"{prefix}columns_used"] = used
            record[f"{prefix}columns_ignored"] = ignored
        return record

    def draw(self, ax: Axes) -> None:
        plot.network(self.loaded.graph, ax=ax)


def _p_fail_range(graph: Graph) -> tuple[float, float] | None:
    if graph.p_fail is None or not graph.num_edges:
        return None
    return graph.p_fail.min(), graph.p_fail.max()


def _source_names(graph: Graph) -> list[str] | None:
    labels = labels_of(graph)
    if labels.sources is None:
        return None
    return [labels.describe(node) for node in labels.sources]


def _field_in_words(graph: Graph, name: str) -> str:
    """The range of a field with one value a link or a node, and where the values came from."""
    values = getattr(graph, name)
    if name == "supply" and graph.sources:  # that of any other node is never used
        values = values[list(labels_of(graph).sources or ())]
    known = values[np.isfinite(values)]
    num_unlimited = np.count_nonzero(values == np.inf)
    text = f"{known.min():.6g} to {known.max():.6g}" if len(known) else "unknown"
    if name in _FIELDS_WITH_A_TOTAL:
        text += f", {known.sum():,.6g} in all"
    if num_unlimited:
        text = f"{text}, and {num_unlimited:,} unlimited" if len(known) else "unlimited"
    if origin := labels_of(graph).origins.get(name):
        text += f", from {origin}"
    return text


def _model_facts(graph: Graph) -> list[Fact]:
    """All that the graph carries beside its links and their `p_fail`."""
    facts: list[Fact] = []
    for name in model_of(graph):
        if name not in ("p_fail", "two_way"):
            facts.append((name, _field_in_words(graph, name)))
    if graph.two_way is not None:
        facts.append(("two-way links", f"{graph.two_way.sum():,}"))

    labels = labels_of(graph)
    if labels.groups:
        facts.append(("shared risk", risk_groups_in_words(graph)))
    if sources := _source_names(graph):
        facts.append(("sources", shortened(sources)))
    if labels.traffic:
        demands = counted(len(labels.traffic.ends), "demand")
        facts.append(("traffic", f"{demands}, {labels.traffic.volumes.sum():,.6g} in all"))
    return facts


def _columns_of(graph: Graph, item: str) -> tuple[dict[str, str], list[str]]:
    """The file's columns about links, nodes or groups: the use of each that was read, and those ignored."""
    columns = [column for column in labels_of(graph).columns if column.item == item]
    used = {column.name: column.use for column in columns if column.use}
    ignored = [column.name for column in columns if not column.use]
    return used, ignored


def _column_facts(graph: Graph) -> list[Fact]:
    facts: list[Fact] = []
    for item, prefix in _COLUMN_PREFIXES.items():
        used, ignored = _columns_of(graph, item)
        label = f"{prefix}columns".replace("_", " ")
        if used:
            facts.append((f"{label} used", ", ".join(f"{name} ({use})" for name, use in used.items())))
        if ignored:
            facts.append((f"{label} ignored", ", ".join(ignored)))
    return facts
