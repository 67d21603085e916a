"""How commands name the parts of a network: its links, nodes and shared risk groups.

The kind of a part is "links", "nodes" or "groups", as in the fields of `CutSets` and `Importance`.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from reljax._cli.notation import counted, distinct
from reljax._cli.on_demand import OnDemand
from reljax._graph.graph import Graph, ends_of, labels_of
from reljax._graph.labels import Labels
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.importance.result import ERRORS, MEASURES, Importance
from reljax._structure.ragged import ragged_ranges

MEASURES_AND_ERRORS = MEASURES + ERRORS
_RANKING_BITS = 34  # of a measure, which are about ten digits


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
    return [_link_record(labels, link, ends) for link, ends in enumerate(ends_of(graph).tolist())]


def _link_record(labels: Labels, link: int, ends: list[int]) -> dict[str, str | None]:
    # A link to a source that was merged into another keeps the ends that the file gave it.
    stated_ends = labels.stated_ends[link] if labels.stated_ends else None
    source, target = stated_ends or map(labels.describe, ends)
    name = labels.edge_names[link] if labels.edge_names else None
    return {"source": source, "target": target, "name": name}


def link_texts(graph: Graph) -> Sequence[str]:
    """Each link in a few words, such as "P12: a - b"."""
    labels = labels_of(graph)
    ends = ends_of(graph)
    one_way = is_one_way(graph)
    pairs = ends.astype(np.int64) @ [len(labels.ids), 1]  # both ends in one number
    _, pair_of_link, num_parallel = np.unique(pairs, return_inverse=True, return_counts=True)
    by_pair = np.argsort(pairs)
    stops = np.cumsum(num_parallel)

    def plain_text(link: int) -> str:
        record = _link_record(labels, link, ends[link].tolist())
        arrow = "->" if one_way[link] else "-"
        text = f"{record['source']} {arrow} {record['target']}"
        # `with_sources` names a link after its ends, and such a name would only repeat them.
        is_unnamed = record["name"] in (None, "", f"{record['source']} - {record['target']}")
        return text if is_unnamed else f"{record['name']}: {text}"

    @cache
    def uses(pair: int) -> Counter[str]:
        links = by_pair[stops[pair] - num_parallel[pair] : stops[pair]]
        return Counter(map(plain_text, links.tolist()))

    def distinct_text(link: int) -> str:
        """Parallel links that read alike are told apart by their places in the file, counted from 1."""
        text = plain_text(link)
        pair = pair_of_link[link]
        if num_parallel[pair] > 1 and uses(pair)[text] > 1:
            return f"{text} (link {link + 1})"
        return text

    return OnDemand(len(ends), distinct_text)


def part_texts(graph: Graph) -> dict[str, Sequence[str]]:
    """Each part in a few words, by its kind and then its position."""
    labels = labels_of(graph)
    return {
        "links": link_texts(graph),
        "nodes": OnDemand(len(labels.ids), lambda node: f"node {labels.describe(node)}"),
        "groups": OnDemand(len(labels.groups), lambda group: f"group {labels.groups[group].name}"),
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


def ranked_parts(graph: Graph, importance: Importance, measure: str) -> Sequence[RankedPart]:
    """The links, nodes and groups in one list, with the largest `measure` first, and NaN last."""
    texts = part_texts(graph)
    results_by_kind = {"links": importance, "nodes": importance.nodes, "groups": importance.groups}
    results = {kind: result for kind, result in results_by_kind.items() if result is not None}
    counts = [len(result.birnbaum) for result in results.values()]
    kinds = np.repeat(list(results), counts)
    _, positions = ragged_ranges(np.array(counts))
    columns = {
        name: np.concatenate([getattr(result, name) for result in results.values()])
        for name in MEASURES_AND_ERRORS
    }
    # Birnbaum importance breaks ties. Parts that differ only by rounding errors keep the order of the file.
    order = np.lexsort((-_without_last_digits(columns["birnbaum"]), -_without_last_digits(columns[measure])))

    def part_at(rank: int) -> RankedPart:
        part = order.item(rank)
        kind = kinds.item(part)
        position = positions.item(part)
        measures = {name: column.item(part) for name, column in columns.items()}
        return RankedPart(kind, position, texts[kind][position], measures)

    return OnDemand(len(order), part_at)


def _without_last_digits(values: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(values)
    rounded = np.ldexp(np.round(np.ldexp(mantissas, _RANKING_BITS)), exponents - _RANKING_BITS)
    return np.where(np.isnan(values), -np.inf, rounded)
