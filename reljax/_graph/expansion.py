"""Turn two-way links and several roots into a plain network, which is all that methods know."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network

PERFECT = -1


class Expansion(NamedTuple):
    """The graph's own edges and nodes come first. Any that follow stand for a link, or never fail."""

    network: Network
    links: np.ndarray | None  # (edges,): the link that each stands for, or PERFECT. None if none was added


def expanded(network: Network, nodes_fail: bool = True) -> Expansion:
    """A two-way link becomes two opposed arcs, and several roots get one perfect root before them.

    A search from the root tries a link in one direction at most, so it cannot tell whether the two arcs fail
    together or apart. Unless `nodes_fail`, the roots are merged, which adds no edge.
    """
    two_way, others, ends = network.two_way, network.other_roots, network.ends
    if two_way is None and others is None:
        return Expansion(network, None)
    roots = np.append(network.root, () if others is None else others).astype(int)
    plain, links = replace(network, two_way=None, other_roots=None), np.arange(len(ends))
    if two_way is not None and np.isin(ends[~two_way, 0], roots).all():  # no way back to a root helps
        plain = replace(plain, directed=False)
    elif two_way is not None:
        ends, links = np.vstack([ends, ends[two_way, ::-1]]), np.append(links, np.flatnonzero(two_way))
    if others is not None and nodes_fail:
        new = network.num_nodes
        ends = np.vstack([ends, np.column_stack([np.full(len(roots), new), roots])])
        links, terminals = np.append(links, np.full(len(roots), PERFECT)), np.append(new, plain.terminals[1:])

        def name_of(node: int) -> str:
            return "the sources" if node == new else network.name_of(node)

        plain = replace(plain, num_nodes=new + 1, terminals=terminals, name_of=name_of)
    elif others is not None:
        ends = np.where(np.isin(ends, others), network.root, ends)
        plain = replace(
            plain, terminals=np.append(network.root, plain.terminals[~np.isin(plain.terminals, roots)])
        )
    return Expansion(replace(plain, ends=ends), links if len(links) > network.num_edges else None)


def by_edge(p_fail: np.ndarray, links: np.ndarray | None) -> np.ndarray:
    """The links' probabilities, for the edges of an expansion."""
    return p_fail if links is None else np.append(p_fail, 0.0)[links]
