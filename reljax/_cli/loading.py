"""Load a study: read its network, apply its probabilities, terminals and sources, and say so in words.

The drivers take what they are not told from the graph. So the graph that comes out carries all that the study
says, and a command passes it on with no more than `driver_options`. Beside the graph goes an account
of what was asked and where each probability came from, which every answer repeats.
"""

import math
import time
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from reljax._cli.criterion import check_graph_suits, criterion_in_words, criterion_of, criterion_record
from reljax._cli.flow_question import flow_question
from reljax._cli.how_often import why_frequency_is_unknown
from reljax._cli.output import Fact
from reljax._cli.part_names import network_size, risk_groups_in_words
from reljax._cli.study import Study
from reljax._criteria.criterion import Criterion
from reljax._criteria.flow import Flow
from reljax._formats.candidate_table import candidate_columns
from reljax._formats.paths.reading import GivenPath, PathTable, read_paths
from reljax._formats.read import read_networks
from reljax._formats.source import Settings
from reljax._formats.study.failures import with_link_failures, with_node_failures
from reljax._formats.study.graph import split_at_commas
from reljax._graph.family import naming_member
from reljax._graph.graph import Graph, ends_of, labels_of, terminals_of
from reljax._graph.labels import node_indices, shortened
from reljax._questions.outages.service import fed_network
from reljax._runs.problem import PERFECT_NODES
from reljax._structure.deadline import cut_off_after
from reljax._structure.derived import fed_by, largest_component
from reljax._structure.heartbeat import now_doing
from reljax._types import Value

# A large answer takes a while to write, so a driver's grace after `max_seconds` is that much shorter.
_SECONDS_TO_WRITE_A_PART = 5e-6
_MOST_SECONDS_TO_WRITE = 1.5


class GraphForm(Enum):
    """How the graph is to carry the terminals and the sources. That depends on the driver that gets it."""

    # For `solve` and its like, which know only terminals. `with_sources` restates a question about sources as
    # one about terminals, and to do so it may merge the sources into one node.
    TERMINALS = auto()
    # For the search for upgrades, which adds links between the nodes of the file. None is merged.
    TERMINALS_AND_SOURCES = auto()
    # For `outages` and `pairwise`, which answer for every node or pair, and so have no terminals.
    SOURCES = auto()
    # For `outage_size`: the same, and the file's own sources count unless others are named.
    SOURCES_IF_ANY = auto()


@dataclass(frozen=True)
class LoadedStudy:
    """A study with its graph, and an account of it for people. Nodes are given by their shown names."""

    study: Study
    graph: Graph
    terminals: list[str] | None  # None for all nodes
    sources: list[str] | None  # None if the question is not about sources
    source_ids: list[Hashable]  # the same nodes, as they were before any were merged
    form: GraphForm
    criterion: Criterion | None  # None for plain connectivity
    paths: list[GivenPath] | None  # those of --paths, which `own_paths` puts into the criterion
    link_origin: str | None  # where the links' probabilities came from
    node_origin: str | None  # the same for the nodes; None if they never fail
    notes: list[str]  # what was decided on the user's behalf
    read_at: float  # when the file had been read, by `time.monotonic`

    @property
    def is_about_demand(self) -> bool:
        """Whether the sources must feed every node, so that a failure counts by the demand that is lost."""
        return self.sources is not None and self.terminals is None and not self.is_about_flow

    @property
    def is_about_flow(self) -> bool:
        return isinstance(self.criterion, Flow)

    def graph_to_solve(self) -> Graph:
        """The graph in the form `TERMINALS`, from either form that has terminals."""
        if self.form is GraphForm.TERMINALS or self.sources is None:
            return self.graph
        return fed_by(self.graph, None, None, may_merge=not self.is_about_flow)

    @property
    def num_parts(self) -> int:
        return int(self.graph.num_nodes + self.graph.num_edges) + len(self.graph.groups or ())

    def time_limit(self) -> AbstractContextManager[None]:
        """The context for all of a command's drivers. It gives them one cutoff, counted from the reading."""
        seconds = self.study.precision.max_seconds or math.inf
        to_write = min(_SECONDS_TO_WRITE_A_PART * self.num_parts, _MOST_SECONDS_TO_WRITE)
        return cut_off_after(self.read_at + seconds - to_write)

    def driver_options(self) -> dict[str, Value]:
        """The keyword arguments that every driver with a method takes, but `polynomial`."""
        return self.study.precision.driver_options() | {"criterion": self.criterion}

    def with_notes(self, notes: list[str]) -> "LoadedStudy":
        return replace(self, notes=self.notes + notes)

    def record(self) -> dict[str, Value]:
        """The fields that the JSON of every command has."""
        return {
            "source": self.study.network.source,
            "num_nodes": self.graph.num_nodes,
            "num_edges": self.graph.num_edges,
            "directed": self.graph.directed,
            "notes": self.notes,
            "terminals": self.terminals,
            "sources": self.sources,
            "criterion": criterion_record(self.criterion, self.study.criterion),
            "probabilities": self.link_origin,
            "node_probabilities": self.node_origin,
            "group_names": [group.name for group in self.graph.groups or ()],
        }

    def facts(self, question: str | None = None) -> list[Fact]:
        """The lines with which an answer begins. A command that asks its own `question` gives its words."""
        return [
            ("network", f"{self.study.network.source}: {network_size(self.graph)}"),
            *(("note", note) for note in self.notes),
            ("question", question or self.question_in_words()),
            ("criterion", self.criterion_in_words()),
            *self.failure_facts(),
        ]

    def failure_facts(self) -> list[Fact]:
        """Which parts can fail, and where their probabilities came from."""
        facts = [
            ("probabilities", self.link_origin),
            ("node failures", self.node_origin),
            ("shared risk", risk_groups_in_words(self.graph)),
        ]
        return [(label, text) for label, text in facts if text]

    def criterion_in_words(self) -> str:
        words = criterion_in_words(self.criterion, self.study.criterion)
        # That also names the unit, which every amount is in.
        capacities = labels_of(self.graph).origins.get("capacity")
        return f"{words}, from {capacities}" if self.is_about_flow and capacities else words

    @property
    def fed(self) -> str:
        """The word for a node that a source supplies. Under a criterion, a path to it may not be enough."""
        return "fed" if self.criterion is None else "served"

    @property
    def cut_off(self) -> str:
        """The words for a node that has lost its service. Under a criterion, it may still be connected."""
        if self.is_about_flow:
            return "behind the bottleneck"  # where some must go short, though who does is a policy
        return "cut off" if self.criterion is None else "not served"

    @property
    def no_path(self) -> str:
        """The words for a node or a pair that is not served even with all parts up."""
        if self.is_about_flow:
            return "no capacity"
        return "no path" if self.criterion is None else "no such path"

    def question_in_words(self) -> str:
        if isinstance(self.criterion, Flow):
            return flow_question(self.criterion, self.graph_to_solve(), self.sources, self.terminals)
        if self.sources is not None:
            return _feeding_in_words(self.sources, self.terminals, self.fed)
        if self.terminals is None:
            first_node = labels_of(self.graph).describe(0)
            if self.criterion is not None:
                return f"does {first_node}, the first node, serve every other node?"
            if self.graph.directed:
                return f"does {first_node} reach every other node?"
            return "do all nodes stay connected?"

        first, *others = self.terminals
        if not others:
            return f"is {first} up? It is the only terminal"
        if self.criterion is not None:
            return f"does {first} serve {shortened(others)}?"
        if self.graph.directed:
            return f"does {first} reach {shortened(others)}?"
        return f"do {shortened(self.terminals)} stay connected?"


def _feeding_in_words(sources: list[str], terminals: list[str] | None, verb: str) -> str:
    if terminals is None:
        fed = "every node"
    elif len(terminals) == 1:
        fed = terminals[0]
    else:
        fed = f"each of {shortened(terminals)}"

    if len(sources) > 1:
        return f"is {fed} {verb} by at least one of {shortened(sources)}?"
    return f"is {fed} {verb} by {shortened(sources)}?"


def about_sources(study: Study) -> Study:
    """The study as a question about sources. If it names none, it takes those of the file."""
    if study.question.sources is not None:
        return study
    return replace(study, question=replace(study.question, sources=()))


def load(
    study: Study,
    *,
    form: GraphForm = GraphForm.TERMINALS,
    uses_link_probabilities: bool = True,
    nodes_can_fail: bool = True,
) -> LoadedStudy:
    """Read the study's network, and make its graph carry the rest of the study.

    Parameters
    ----------
    form
        The form that the command's driver needs.
    uses_link_probabilities
        False for a command that has no use for the links' own probabilities, as when it tries a range.
    nodes_can_fail
        False for a command that counts sets of links. The nodes' probabilities are set aside, with a note.
    """
    (loaded,) = load_all(study, False, form, uses_link_probabilities, nodes_can_fail)
    return loaded


def load_all(
    study: Study,
    takes_many: bool = True,
    form: GraphForm = GraphForm.TERMINALS,
    uses_link_probabilities: bool = True,
    nodes_can_fail: bool = True,
) -> list[LoadedStudy]:
    """`load`, for each graph of a file that may hold a family of them."""
    criterion_of(study.criterion)  # so that a slip in the flags shows before a large file is read
    study = _with_candidate_columns(study)
    now_doing("reading the network")
    graphs = read_networks(study.network.source, study.network.format, study.network.reading, takes_many)
    if len(graphs) > 1 and study.criterion.paths is not None:
        raise ValueError(f"--paths is for one graph, but the file has {len(graphs):,}; use --protected")
    now_doing("setting up")
    read_at = time.monotonic()
    family = []
    for position, graph in enumerate(graphs):
        with naming_member(position) if len(graphs) > 1 else nullcontext():
            family.append(_applied(study, graph, read_at, form, uses_link_probabilities, nodes_can_fail))
    return family


def _applied(
    study: Study,
    graph: Graph,
    read_at: float,
    form: GraphForm,
    uses_link_probabilities: bool,
    nodes_can_fail: bool,
) -> LoadedStudy:
    as_read = graph
    if study.network.largest_component:
        graph = largest_component(graph)
    check_graph_suits(study.criterion, graph)
    notes: list[str] = []
    paths = None
    if study.criterion.paths is not None:
        paths, notes = _given_paths(study.criterion.paths, study, as_read, graph)
    link_origin = None
    if uses_link_probabilities:
        graph, link_origin = with_link_failures(graph, study.failures)

    # Sources are named before they can be merged. `sources` stays None if they are asked for and the file
    # has none, which is refused below or by the driver.
    labels = labels_of(graph)
    terminals = split_at_commas(graph, study.question.terminals)
    asks_about_sources = study.question.sources is not None or _takes_own_sources(study, graph, form)
    sources = None
    if asks_about_sources:
        sources = split_at_commas(graph, study.question.sources) or graph.sources
    source_positions = [] if sources is None else node_indices(labels, sources, "source").tolist()
    source_names = [labels.describe(node) for node in source_positions]

    # The nodes' probabilities come before the question, as sources that can fail are not merged.
    graph, node_origin = with_node_failures(graph, study.failures, source_positions)
    if node_origin and not nodes_can_fail:
        graph = graph.replace(p_node_fail=None)
        node_origin = None
        notes.append(PERFECT_NODES)

    terminal_names = _terminal_names(graph, terminals)
    if form in (GraphForm.SOURCES, GraphForm.SOURCES_IF_ANY):
        graph = graph.replace(sources=sources, terminals=None)
        terminal_names = None
    elif asks_about_sources:
        # Under a flow a source may be short itself, so each must keep its name.
        graph = _fed_by(
            graph, sources, terminals, form, may_merge=not isinstance(criterion_of(study.criterion), Flow)
        )
    elif terminals is not None:
        graph = graph.replace(terminals=terminals)
    elif graph.sources and terminal_names is None:
        notes.append(
            f"The file has {len(graph.sources):,} source(s). To ask whether they feed every node, "
            "pass --sources."
        )

    if uses_link_probabilities:
        notes += _notes_on_repair_times(graph)
    return LoadedStudy(
        study=study,
        graph=graph,
        terminals=terminal_names,
        sources=source_names or None,
        form=form,
        source_ids=[labels.ids[node] for node in source_positions],
        criterion=criterion_of(study.criterion),
        paths=paths,
        link_origin=link_origin,
        node_origin=node_origin,
        notes=[*graph.notes, *notes],
        read_at=read_at,
    )


def _takes_own_sources(study: Study, graph: Graph, form: GraphForm) -> bool:
    """Whether the question is about the file's sources, though no --sources says so."""
    if not graph.sources or form is GraphForm.SOURCES:
        return False
    if form is GraphForm.SOURCES_IF_ANY:
        return True
    # `Flow` takes them by itself unless there are terminals, and the answer must say what was asked.
    has_terminals = bool(study.question.terminals) or terminals_of(graph) is not None
    return bool(study.criterion.flow) and not has_terminals and study.investment.objective != "traffic"


def _given_paths(file: str, study: Study, as_read: Graph, graph: Graph) -> PathTable:
    """The paths in `graph`, which is `as_read` or its largest component. The file may have others."""
    settings = Settings(sheet=study.criterion.path_sheet, encoding=study.network.reading.encoding)
    paths, notes = read_paths(file, as_read, settings)
    if graph is as_read:
        return PathTable(paths, notes)

    # A piece is kept or left out whole, and the links that stay keep their order.
    kept_ids = set(labels_of(graph).ids)
    is_kept_node = np.array([label in kept_ids for label in labels_of(as_read).ids])
    new_position = np.cumsum(is_kept_node[ends_of(as_read)[:, 0]]) - 1  # (links,)
    kept = [
        path._replace(links=tuple(new_position[list(path.links)].tolist()))
        for path in paths
        if path.first in kept_ids
    ]
    if not kept:
        raise ValueError(f"no path of {file} lies in the largest component; leave out --largest-component")
    if len(kept) < len(paths):
        notes.append(f"Left out {len(paths) - len(kept):,} path(s) of {file} outside the largest component.")
    return PathTable(kept, notes)


def settings_for_candidates(study: Study) -> Settings:
    """Their table is read with the network's encoding, unit and roles. The rest is for its own file."""
    reading = study.network.reading
    return Settings(
        sheet=study.investment.candidate_sheet,
        encoding=reading.encoding,
        length_unit=reading.length_unit,
        missing_length_km=reading.missing_length_km,
        map=reading.map,
        study_map=reading.study_map,
        candidate_columns=reading.candidate_columns,
    )


def _with_candidate_columns(study: Study) -> Study:
    """--map may be about a column that only the candidates have, which the network then need not have."""
    network = study.network
    if not (study.investment.candidates and network.reading.map):
        return study
    names = candidate_columns(study.investment.candidates, settings_for_candidates(study))
    return replace(study, network=replace(network, reading=replace(network.reading, candidate_columns=names)))


def _terminal_names(graph: Graph, terminals: list[str] | None) -> list[str] | None:
    """The names of those terminals, or else of the file's own. None if every node is a terminal."""
    chosen = terminals_of(graph, terminals)
    if chosen is None:
        return None
    labels = labels_of(graph)
    return [labels.describe(node) for node in dict.fromkeys(chosen.nodes)]


def _fed_by(
    graph: Graph,
    sources: Sequence[Hashable] | None,
    terminals: list[str] | None,
    form: GraphForm,
    may_merge: bool,
) -> Graph:
    """The graph for the question whether the sources feed the terminals. It refuses if there is no source."""
    if form is GraphForm.TERMINALS:
        return fed_by(graph, sources, terminals, may_merge)
    fed_network(graph, sources)  # only for its check
    return graph.replace(sources=sources, terminals=terminals or graph.terminals)


def _notes_on_repair_times(graph: Graph) -> list[str]:
    """A user who gives the links repair times expects a frequency, and is told if a part lacks one."""
    if graph.repair_hours is None or graph.p_fail is None:
        return []
    obstacle = why_frequency_is_unknown(graph)
    return [] if obstacle is None else [f"How often it fails is not known: {obstacle}."]
