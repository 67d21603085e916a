"""The question that a command answers: the graph with all that the flags say, and that in words."""

import argparse
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from reljax._cli.output import graph_facts, graph_record, group_facts
from reljax._formats.read import read
from reljax._formats.source import Settings
from reljax._graph.graph import Graph, labels_of, node_indices, terminals_of
from reljax._graph.labels import shortened
from reljax._graph.rates import NoRepairTime, going_down, with_rates
from reljax._questions.outages.service import fed_network
from reljax._runs.problem import PERFECT_NODES, has_failing_nodes, probabilities_of
from reljax._structure.derived import largest_component, with_sources
from reljax._types import Value


class Question(NamedTuple):
    """`graph` carries the terminals and the probabilities. The rest is for people."""

    graph: Graph
    file: str
    terminals: list[str] | None  # None for all nodes
    sources: list[str] | None
    probabilities: str | None  # where those of the links came from
    node_probabilities: str | None
    notes: list[str]
    words: str | None = None  # where it is not one about terminals

    def record(self) -> dict[str, Value]:
        said = {
            name: getattr(self, name)
            for name in ("terminals", "sources", "probabilities", "node_probabilities")
        }
        return (
            graph_record(self.file, self.graph)
            | said
            | {"notes": self.notes, "group_names": [x.name for x in self.graph.groups or ()]}
        )

    def facts(self) -> list[tuple[str, object]]:
        chances = [
            ("probabilities", self.probabilities),
            ("node failures", self.node_probabilities),
            ("shared risk", group_facts(self.graph)),
        ]
        notes = [("note", note) for note in self.notes]
        return [
            *graph_facts(self.file, self.graph),
            *notes,
            ("question", self.words or self.in_words()),
            *(fact for fact in chances if fact[1]),
        ]

    def in_words(self) -> str:
        named = self.terminals
        if self.sources is not None:
            who = (
                "every node"
                if named is None
                else named[0]
                if len(named) == 1
                else f"each of {shortened(named)}"
            )
            return f"is {who} fed by {'at least one of ' * (len(self.sources) > 1)}{shortened(self.sources)}?"
        if named is not None and len(named) == 1:
            return f"is {named[0]} up? It is the only terminal"
        if self.graph.directed:
            root = labels_of(self.graph).describe(0) if named is None else named[0]
            return f"does {root} reach {'every other node' if named is None else shortened(named[1:])}?"
        return f"do {'all nodes' if named is None else shortened(named)} stay connected?"


def load(args: argparse.Namespace, *, nodes_fail: bool = True, keeps_sources: bool = False) -> Question:
    """Unless `nodes_fail`, the nodes' probabilities are set aside with a note.

    For a command without `--terminals`, the graph keeps every node, and carries the sources that were named.
    So it does if it `keeps_sources`.
    """
    settings = {field.name: getattr(args, field.name) for field in fields(Settings)}
    graph, notes = read(args.source, format=args.format, **settings), list[str]()
    if args.largest_component:
        graph = largest_component(graph)
    graph, probabilities = _with_link_flags(graph, args) if "repair_hours" in args else (graph, None)
    labels, needed = labels_of(graph), _node_list(graph, getattr(args, "terminals", None))
    words = getattr(args, "sources", None)
    if words is None and getattr(args, "objective", None) == "unserved":
        words = []
    sources = None if words is None else _node_list(graph, words) or graph.sources
    if getattr(args, "node_repair_hours", None) is not None:
        graph = graph.replace(node_repair_hours=args.node_repair_hours)
    roots = [] if sources is None else node_indices(labels, sources, "source").tolist()
    of_nodes = f"from {labels.origins.get('p_node_fail')}" if has_failing_nodes(graph) else None
    if (p_node_fail := getattr(args, "p_node_fail", None)) is not None:
        graph = graph.replace(
            p_node_fail=np.where(np.isin(np.arange(graph.num_nodes), roots), 0, p_node_fail)
        )
        of_nodes = f"{p_node_fail:g} for every node{' but the sources' * bool(roots)}, from --p-node-fail"
    if not nodes_fail and of_nodes:
        graph, of_nodes, notes = graph.replace(p_node_fail=None), None, [PERFECT_NODES]
    chosen = terminals_of(graph, needed)
    terminals = chosen and [labels.describe(node) for node in dict.fromkeys(chosen.nodes)]
    if "terminals" not in args:
        graph, terminals = graph.replace(sources=sources, terminals=None), None
    elif words is not None and keeps_sources:
        fed_network(graph, sources)
        graph = graph.replace(sources=sources, terminals=needed or graph.terminals)
    elif words is not None:
        graph = with_sources(graph, sources, terminals=needed)
    elif needed is not None:
        graph = graph.replace(terminals=needed)
    elif graph.sources and chosen is None:
        notes.append(
            f"The file has {len(graph.sources):,} source(s). To ask whether they feed every node, "
            "pass --sources."
        )
    if graph.repair_hours is not None and "repair_hours" in args and graph.p_fail is not None:
        try:
            going_down(graph, np.concatenate(probabilities_of(graph)), None, None)
        except NoRepairTime as error:
            notes.append(f"How often it fails is not known: {error}.")
    named = list(map(labels.describe, roots)) or None
    return Question(graph, args.source, terminals, named, probabilities, of_nodes, [*graph.notes, *notes])


def _with_link_flags(graph: Graph, args: argparse.Namespace) -> tuple[Graph, str | None]:
    """With the links' probabilities of the flags, and where they came from."""
    rates = {"per_year": args.failures_per_year, "per_km_year": args.failures_per_km_year}
    has_rates, labels = any(rate is not None for rate in rates.values()), labels_of(graph)
    stated = {
        flag: p
        for flag, p in (("--p-fail", args.p_fail), ("--availability", args.availability))
        if p is not None
    }
    if len(stated) + has_rates > 1:
        raise ValueError("give the links one of --p-fail, --availability, or failure rates, and not several")
    if has_rates or (not stated and args.repair_hours is not None and labels.per_year is not None):
        graph = with_rates(graph, **rates, repair_hours=args.repair_hours)
        by_length = f"; lengths from {labels.origins.get('length_km')}" * (rates["per_km_year"] is not None)
        from_file = "" if has_rates else f"; rates from {labels.origins.get('p_fail', 'the file')}"
        return graph, f"{labels_of(graph).origins['p_fail']}{by_length}{from_file}"
    if args.repair_hours is not None:
        graph = graph.replace(repair_hours=args.repair_hours)
    for flag, p_fail in stated.items():
        return graph.replace(p_fail=p_fail), f"p_fail {p_fail:g} for every link, from {flag}"
    alone = ", which --repair-hours does not change" * (args.repair_hours is not None)
    return graph, None if graph.p_fail is None else f"from {labels.origins.get('p_fail', 'the file')}{alone}"


def _node_list(graph: Graph, words: list[str] | None) -> list[str] | None:
    """Nodes given as separate words or joined by commas. A name that holds a comma wins."""
    if words is None:
        return None
    labels = labels_of(graph)
    known = {*map(str, labels.ids), *(labels.names or ())}
    pieces = ([word] if word in known else [part.strip() for part in word.split(",")] for word in words)
    return [node for piece in pieces for node in piece if node]
