"""The graph that `read` gives for a study: its network, with its failures, its terminals and its sources."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TypeVar

from reljax._formats.study.failures import FailureInput, with_link_failures, with_node_failures
from reljax._formats.study.schema import SECTIONS
from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.labels import node_indices
from reljax._structure.derived import largest_component, with_sources
from reljax._types import Value

T = TypeVar("T")


def filled(record_type: type[T], values: Mapping[str, Value]) -> T:
    """A dataclass whose fields take the values of the same names. One with no value keeps its default."""
    given = {}
    for field in fields(record_type):  # type: ignore[arg-type]
        if values.get(field.name) is not None:
            given[field.name] = _frozen(values[field.name])
    return record_type(**given)


def _frozen(value: Value) -> Value:
    """The value with a tuple in place of each list."""
    if isinstance(value, list):
        return tuple(_frozen(item) for item in value)
    return value


def with_study_applied(graph: Graph, values: Mapping[str, Value]) -> Graph:
    """`graph` is as the study's files give it."""
    if values.get("largest_component"):
        graph = largest_component(graph)
    graph = _with_note_on_criterion(graph, values)
    failures = filled(FailureInput, values)
    graph, _ = with_link_failures(graph, failures)

    terminals = split_at_commas(graph, values.get("terminals"))
    sources = None
    if values.get("sources") is not None:
        sources = split_at_commas(graph, values["sources"]) or graph.sources
    positions = [] if sources is None else node_indices(labels_of(graph), sources, "source").tolist()
    graph, _ = with_node_failures(graph, failures, positions)

    # Terminals that are to be fed mean nothing without their sources, so the graph must ask that question.
    if terminals and values.get("sources") is not None:
        return with_sources(graph, sources, terminals=terminals)
    if terminals:
        return graph.replace(terminals=terminals)
    return graph if sources is None else graph.replace(sources=sources)


def _with_note_on_criterion(graph: Graph, values: Mapping[str, Value]) -> Graph:
    """A criterion is an argument of a driver, which a graph cannot carry."""
    stated = [name for name in SECTIONS["criterion"] if values.get(name, False) is not False]
    if not stated:
        return graph
    labels = labels_of(graph)
    note = f"The study's criterion ({', '.join(stated)}) is not part of the graph. Pass it as criterion=."
    labels = replace(labels, notes=(*labels.notes, note))
    return build_graph(
        ends_of(graph), labels, directed=graph.directed, terminals=terminals_of(graph), **model_of(graph)
    )


def split_at_commas(graph: Graph, words: Sequence[str] | None) -> list[str] | None:
    """The nodes that `words` list, one a word or joined by commas. A name that holds a comma stays whole."""
    if words is None:
        return None
    labels = labels_of(graph)
    known_names = {*map(str, labels.ids), *(labels.names or ())}
    nodes = []
    for word in words:
        if word in known_names:
            nodes.append(word)
        else:
            nodes += [part.strip() for part in word.split(",")]
    return [node for node in nodes if node]
