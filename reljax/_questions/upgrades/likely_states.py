"""The states of the network on which the model of `scenarios.py` is built.

Where failures are rare, nearly all the risk lies in the likeliest minimal cut sets. So there is one state for
each of those, weighted by its probability. Where failures are common, states are drawn at random instead.

Parts are numbered here as the graph has them: its links, then its nodes, and then its groups.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._graph.expansion import by_edge, expanded
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.parts import Parts, Problem
from reljax._questions.cut_sets.listing import CutLister
from reljax._runs.problem import probabilities_of
from reljax._structure.deadline import check_time, watched
from reljax._structure.traversal import served_nodes

_COMMON = 0.03  # a mean p_fail from which drawn states show more than the likeliest cut sets do
_NUM_DRAWN = 2000
_NUM_CUTS = 2000  # or `_CUTS_PER_LINK` for each link, if that is more
_CUTS_PER_LINK = 3
_LONGEST_LISTING = 3.0  # modelled seconds


class LikelyStates(NamedTuple):
    """A row a state. A link or a node of a group that is down is down itself."""

    edge_up: np.ndarray  # (states, links)
    node_up: np.ndarray  # (states, nodes)
    group_up: np.ndarray  # (states, groups)
    weights: np.ndarray  # (states,): about the chance of each


def likely_states(
    graph: Graph, network: Network, sources: np.ndarray, pairs: np.ndarray, most: int
) -> LikelyStates:
    """About `most` states at the most, for the question whether the (pairs, 2) nodes are joined."""
    m = network.num_edges
    n = network.num_nodes
    p_fail = np.concatenate(probabilities_of(graph))

    # A part that nearly always fails is as predictable as one that nearly never does.
    if m and np.minimum(p_fail, 1 - p_fail)[:m].mean() > _COMMON:
        # The seed is fixed, since the model only proposes, and so needs no key.
        rng = np.random.default_rng(0)
        is_up = np.empty((min(_NUM_DRAWN, most), len(p_fail)), bool)
        for row in is_up:
            check_time()
            row[:] = rng.random(len(p_fail)) >= p_fail
        weights = np.full(len(is_up), 1 / len(is_up))
    else:
        # The first state has every part as it is likelier to be, and each other one has a cut set down too.
        is_usually_up = p_fail <= 0.5
        count = min(max(_NUM_CUTS, _CUTS_PER_LINK * m), most)
        cuts = [(), *_likeliest_cuts(network, sources, pairs, np.where(is_usually_up, p_fail, 1), count)]
        check_time()  # a list of cut sets that is cut off returns what it has
        is_up = np.tile(is_usually_up, (len(cuts), 1))
        for row, cut in zip(is_up, cuts, strict=True):
            row[list(cut)] = False
        weights = np.array([p_fail[list(cut)].prod() for cut in cuts])

    for i, group in enumerate(watched(network.groups)):
        members = [*group.edges, *(m + node for node in group.nodes)]
        is_up[:, members] &= is_up[:, [m + n + i]]
    edge_up, node_up, group_up = np.split(is_up, [m, m + n], axis=1)
    return LikelyStates(edge_up, node_up, group_up, weights)


def _likeliest_cuts(
    network: Network, sources: np.ndarray, pairs: np.ndarray, p_fail: np.ndarray, count: int
) -> list[tuple[int, ...]]:
    """The parts of up to `count` cut sets that separate some node of the `pairs` from the sources.

    With no sources, the first node of the first pair stands in for them.
    """
    m = network.num_edges
    n = network.num_nodes
    p_edges, p_nodes, p_groups = np.split(p_fail, [m, m + n])
    roots = sources if len(sources) else pairs[:1, 0]

    # A node that is never served would make the empty set the only cut set, so such nodes are left out.
    is_served = served_nodes(replace(network, terminals=roots), p_edges < 1, p_nodes < 1, p_groups < 1)
    needed = np.setdiff1d(np.intersect1d(pairs, np.flatnonzero(is_served)), roots)
    if not len(needed):
        return []

    other_roots = roots[1:] if len(roots) > 1 else None
    asked = replace(network, terminals=np.append(roots[0], needed), other_roots=other_roots)
    nodes_fail = bool(p_nodes.any())
    plain, links = expanded(asked, nodes_fail=nodes_fail)
    p_plain_nodes = np.pad(p_nodes, (0, plain.num_nodes - n)) if nodes_fail else None
    parts = Parts.of(by_edge(p_edges, links), p_plain_nodes, p_groups)
    lister = CutLister(
        Problem(plain, parts, links), is_rooted=True, deadline=np.inf, longest=_LONGEST_LISTING
    )

    # The lister may have more nodes than the graph, or none, so its groups begin at another number.
    def part_of(member: int) -> int:
        return member if member < lister.first_group else m + n + member - lister.first_group

    return [tuple(map(part_of, cut.members)) for cut in lister.listed(count, None).rows]
