"""How commands name the parts of a network: its links, nodes and shared risk groups.

The kind of a part is "links", "nodes" or "groups", as in the fields of `CutSets` and `Importance`.
"""

import math
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from reljax._cli.notation import counted, distinct
from reljax._graph.graph import Graph, ends_of, labels_of
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.importance.result import ERRORS, MEASURES, Importance

MEASURES_AND_ERRORS = MEASURES + ERRORS


def network_size(graph: Graph) -> str:
    """Such as "12 nodes, 15 links"."""
    if graph.two_way is not None:
        links = f"{counted(graph.num_edges, 'link')}, {np.count_nonzero(~graph.two_way):,} of them one-way"
    elif graph.directed:
        links = counted(graph.num_edges, "directed link")
    else:
        links = counted(graph.num_edges, "link")
    return f"{counted(graph.num_nodes, 'node')}, {links}"


def risk_groups_in_words(graph: Graph) -> str | None:
    """Such as "2 groups over 5 links, with p_fail 0.001 to 0.01". None if there is no group."""
    p_fail = graph.p_group_fail
    if p_fail is None:
        return None
    groups = graph.groups or ()
    links = {link for group in groups for link in group.links}
    nodes = {node for group in groups for node in group.nodes}
    members = counted(len(links), "link")
    if nodes:
        members += f" and {counted(len(nodes), 'node')}"
    spread = " to ".join(distinct([f"{p_fail.min():.4g}", f"{p_fail.max():.4g}"]))
    return f"{counted(len(p_fail), 'group')} over {members}, with p_fail {spread}"


def node_names(graph: Graph) -> list[str]:
    """The name that each node shows, by its position."""
    labels = labels_of(graph)
    return [labels.describe(node) for node in range(len(labels.ids))]


def node_names_by_label(graph: Graph) -> dict[Hashable, str]:
    """The name that each node shows, by the label that results give it."""
    return dict(zip(labels_of(graph).ids, node_names(graph), strict=True))


def is_one_way(graph: Graph) -> np.ndarray:
    """(links,) bool."""
    if graph.two_way is None:
        return np.full(graph.num_edges, graph.directed)
    return ~np.asarray(graph.two_way)


def link_records(graph: Graph) -> list[dict[str, str | None]]:
    """The "source", "target" and "name" of each link, for JSON and CSV."""
    labels = labels_of(graph)
    records = []
    for link, ends in enumerate(ends_of(graph).tolist()):
        # A link to a source that was merged into another keeps the ends that the file gave it.
        stated_ends = labels.stated_ends[link] if labels.stated_ends else None
        source, target = stated_ends or map(labels.describe, ends)
        name = labels.edge_names[link] if labels.edge_names else None
        records.append({"source": source, "target": target, "name": name})
    return records


def link_texts(graph: Graph) -> list[str]:
    """Each link in a few words, such as "P12: a - b"."""
    texts = []
    for link, one_way in zip(link_records(graph), is_one_way(graph).tolist(), strict=True):
        arrow = "->" if one_way else "-"
        ends = f"{link['source']} {arrow} {link['target']}"
        # `with_sources` names a link after its ends, and such a name would only repeat them.
        is_unnamed = link["name"] in (None, "", f"{link['source']} - {link['target']}")
        texts.append(ends if is_unnamed else f"{link['name']}: {ends}")

    # Parallel links that read alike are told apart by their places in the file, counted from 1.
    uses = Counter(texts)
    return [f"{text} (link {place})" if uses[text] > 1 else text for place, text in enumerate(texts, 1)]


def part_texts(graph: Graph) -> dict[str, list[str]]:
    """Each part in a few words, by its kind and then its position."""
    return {
        "links": link_texts(graph),
        "nodes": [f"node {name}" for name in node_names(graph)],
        "groups": [f"group {group.name}" for group in labels_of(graph).groups],
    }


def cut_set_texts(graph: Graph, cuts: CutSets) -> list[list[str]]:
    """For each cut set, the texts of its parts."""
    texts = part_texts(graph)
    described = []
    for links, nodes, groups in zip(cuts.links, cuts.nodes, cuts.groups, strict=True):
        parts = [texts["links"][link] for link in links]
        parts += [texts["nodes"][node] for node in nodes]
        parts += [texts["groups"][group] for group in groups]
        described.append(parts)
    return described


class RankedPart(NamedTuple):
    kind: str
    position: int  # among the parts of its kind
    text: str
    measures: dict[str, float]  # by the names in MEASURES_AND_ERRORS


def ranked_parts(graph: Graph, importance: Importance, measure: str) -> list[RankedPart]:
    """The links, nodes and groups in one list, with the largest `measure` first, and NaN last."""
    texts = part_texts(graph)
    results_by_kind = {"links": importance, "nodes": importance.nodes, "groups": importance.groups}
    parts = []
    for kind, result in results_by_kind.items():
        if result is None:
            continue
        columns = [getattr(result, name).tolist() for name in MEASURES_AND_ERRORS]
        for position, values in enumerate(zip(*columns, strict=True)):
            measures = dict(zip(MEASURES_AND_ERRORS, values, strict=True))
            parts.append(RankedPart(kind, position, texts[kind][position], measures))

    # Birnbaum importance breaks ties. Parts that differ only by rounding errors keep the order of the file.
    def rank(part: RankedPart) -> tuple[float, float]:
        return -_without_last_digits(part.measures[measure]), -_without_last_digits(part.measures["birnbaum"])

    return sorted(parts, key=rank)


def _without_last_digits(value: float) -> float:
    return -math.inf if math.isnan(value) else float(f"{value:.10e}")
