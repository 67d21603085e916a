"""How commands name links."""

from collections import Counter

import numpy as np

from reljax._graph.graph import Graph, labels_of


def links(graph: Graph) -> list[dict[str, object]]:
    labels = labels_of(graph)
    names = labels.edge_names or (None,) * graph.num_edges
    return [
        {"source": labels.describe(u), "target": labels.describe(v), "name": name}
        for u, v, name in zip(graph.senders.tolist(), graph.receivers.tolist(), names, strict=True)
    ]


def link_texts(graph: Graph) -> list[str]:
    """Such as "P12: a - b". Parallel links with no names are told apart by their rows, counted from 1."""
    is_one_way = np.full(graph.num_edges, graph.directed) if graph.two_way is None else ~graph.two_way
    texts = []
    for link, one_way in zip(links(graph), is_one_way.tolist(), strict=True):
        ends = f"{link['source']} {'->' if one_way else '-'} {link['target']}"
        texts.append(ends if link["name"] in (None, "") else f"{link['name']}: {ends}")
    counts = Counter(texts)
    return [f"{text} (link {i})" if counts[text] > 1 else text for i, text in enumerate(texts, 1)]
