"""How commands name links, nodes and groups."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from reljax._graph.graph import Graph, ends_of, labels_of
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.importance.result import ERRORS, MEASURES, Importance


def links(graph: Graph) -> list[dict[str, object]]:
    labels, blank = labels_of(graph), (None,) * graph.num_edges
    rows = zip(ends_of(graph).tolist(), labels.stated_ends or blank, labels.edge_names or blank, strict=True)
    return [
        dict(zip(("source", "target", "name"), (*(stated or map(labels.describe, ends)), name), strict=True))
        for ends, stated, name in rows
    ]


def link_texts(graph: Graph) -> list[str]:
    """Such as "P12: a - b". Parallel links with no names are told apart by their rows, counted from 1."""
    is_one_way = np.full(graph.num_edges, graph.directed) if graph.two_way is None else ~graph.two_way
    texts = []
    for link, one_way in zip(links(graph), is_one_way.tolist(), strict=True):
        ends = f"{link['source']} {'->' if one_way else '-'} {link['target']}"
        is_unnamed = link["name"] in (None, "", f"{link['source']} - {link['target']}")
        texts.append(ends if is_unnamed else f"{link['name']}: {ends}")
    counts = Counter(texts)
    return [f"{text} (link {i})" if counts[text] > 1 else text for i, text in enumerate(texts, 1)]


def part_texts(graph: Graph) -> dict[str, list[str]]:
    """By kind, under the names that results use."""
    labels = labels_of(graph)
    return {
        "links": link_texts(graph),
        "nodes": [f"node {labels.describe(node)}" for node in range(len(labels.ids))],
        "groups": [f"group {group.name}" for group in labels.groups],
    }


def cut_texts(graph: Graph, found: CutSets) -> list[list[str]]:
    texts = part_texts(graph)
    return [
        [texts[kind][i] for kind in texts for i in getattr(found, kind)[row]] for row in range(len(found))
    ]


class Ranked(NamedTuple):
    kind: str
    position: int
    text: str
    measures: dict[str, float]


def ranked(graph: Graph, result: Importance, measure: str) -> list[Ranked]:
    """The links, nodes and groups together.

    Those that are equal but for the last digits keep the file's order.
    """
    texts, parts = part_texts(graph), []
    for kind, own in {"links": result, "nodes": result.nodes, "groups": result.groups}.items():
        rows = zip(*(getattr(own, name).tolist() for name in MEASURES + ERRORS), strict=True) if own else ()
        parts += [
            Ranked(kind, i, texts[kind][i], dict(zip(MEASURES + ERRORS, row, strict=True)))
            for i, row in enumerate(rows)
        ]
    return sorted(
        parts, key=lambda part: [-float(f"{part.measures[name]:.10e}") for name in (measure, "birnbaum")]
    )
