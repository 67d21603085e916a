"""Networks with shared risk groups, and their answers by enumeration, with no code from reljax."""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import COMMON, states_of
from tests.service import Fed, fed, meshed


@dataclass(frozen=True)
class Shared:
    """`p` is of the links, the nodes and the groups. A group is its links and its nodes."""

    base: Fed
    groups: tuple
    p: tuple
    terminals: tuple = ()  # that the sources must serve

    @property
    def first_group(self):
        return len(self.base.p)

    @property
    def graph(self):
        groups = [
            rj.Group(f"g{i}", self.p[self.first_group + i], *each) for i, each in enumerate(self.groups)
        ]
        return replace(self.base, p=self.p[: self.first_group]).graph.replace(groups=groups)

    @property
    def asked(self):
        """With its question. Sources that never fail would be merged, so only the first counts."""
        return self.graph.replace(terminals=[self.base.sources[0], *self.terminals])

    def served(self, up, sources):
        base = self.base
        m = len(self.base.edges)
        up = list(up)
        for (links, nodes), is_up in zip(self.groups, up[self.first_group :], strict=True):
            for part in () if is_up else (*links, *(m + node for node in nodes)):
                up[part] = False
        arcs = [(u, v) for i, (u, v) in enumerate(base.edges) if up[i]]
        arcs += [
            (v, u) for i, (u, v) in enumerate(base.edges) if up[i] and (not base.two_way or base.two_way[i])
        ]
        seen = {node for node in sources if up[m + node]}
        while new := {v for u, v in arcs if u in seen and up[m + v]} - seen:
            seen |= new
        return seen

    def lost(self, up):
        return {self.base.sources[0], *self.terminals} - self.served(up, self.base.sources[:1])

    def unreliability(self):
        states, unit = states_of(self.p)
        return Fraction(sum(weight for up, weight in states if self.lost(up)), unit)

    def unserved(self):
        states, unit = states_of(self.p)
        totals = [0] * self.base.num_nodes
        for up, weight in states:
            for node in set(range(len(totals))) - self.served(up, self.base.sources):
                totals[node] += weight
        return [Fraction(total, unit) for total in totals]

    def slopes(self, of=unreliability):
        def at(i, p):
            return np.array(of(replace(self, p=(*self.p[:i], p, *self.p[i + 1 :]))))

        return np.array([at(i, 1) - at(i, 0) for i in range(len(self.p))], float)

    def minimal_cuts(self):
        parts = [i for i, p in enumerate(self.p) if p]
        found = {}
        for cut in (set(x) for size in range(len(parts) + 1) for x in itertools.combinations(parts, size)):
            if not any(cut >= other for other in found) and (
                lost := self.lost(i not in cut for i in range(len(self.p)))
            ):
                found[frozenset(cut)] = lost
        return found


@st.composite
def shared(draw, p=COMMON):
    base = draw(fed(p=p, nodes=5, edges=7))
    links = st.lists(st.sampled_from(range(len(base.edges) or 1)), max_size=4)
    node = st.integers(0, base.num_nodes - 1)
    members = st.tuples(links if base.edges else st.just([]), st.just([]) | st.lists(node, max_size=2))
    groups = tuple(draw(st.lists(members, min_size=1, max_size=3)))
    terminals = draw(st.just(range(base.num_nodes)) | st.lists(node, max_size=3))
    return Shared(base, groups, base.p + tuple(draw(p) for _ in groups), tuple(terminals))


def mesh_with_groups(seed, kind="undirected", nodes_fail=False, every_node=False):
    """Half of its links are perfect, so that it can be enumerated. One group also holds a node."""
    base = meshed(seed, kind, nodes_fail)
    rng = np.random.default_rng(seed)
    m, n = len(base.edges), base.num_nodes
    groups = []
    for size in (2, 3, 3):
        links = rng.choice(m, size, replace=False).tolist()
        node = int(rng.integers(n))
        groups.append((links, [node] if size == 2 else []))
    p = np.append(base.p, [0.05, 0.2, 1e-4])
    p[rng.choice(m, m - 7, replace=False)] = 0
    return Shared(base, tuple(groups), tuple(p.tolist()), tuple(range(n)) if every_node else (3, 4))


def local_groups(graph, count, p_fail, seed=0):
    """Each is two or three links at one node."""
    rng = np.random.default_rng(seed)
    at = [[] for _ in graph.nodes]
    for link, ends in enumerate(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)):
        for end in ends:
            at[end].append(link)
    at = [links for links in at if len(links) > 1]
    chosen = (at[i] for i in rng.integers(len(at), size=count))
    members = (rng.choice(links, min(rng.integers(2, 4), len(links)), replace=False) for links in chosen)
    return graph.replace(groups=[rj.Group(f"duct {i}", p_fail, links) for i, links in enumerate(members)])


def regional_groups(graph, count, p_fail, seed=0):
    """Each is all links that pass through a random disc, whose radius is 5% to 15% of the map's height."""
    rng = np.random.default_rng(seed)
    places = nx.get_node_attributes(rj.to_networkx(graph), "pos")
    points = np.array([places[node] for node in graph.nodes])
    groups = []
    along = np.linspace(points[graph.senders], points[graph.receivers], 50)
    while len(groups) < count:
        centre = rng.uniform(points.min(0), points.max(0))
        radius = rng.uniform(0.05, 0.15) * np.ptp(points[:, 1])
        if len(links := np.flatnonzero((np.linalg.norm(along - centre, axis=2) < radius).any(axis=0))):
            groups.append(rj.Group(f"region {len(groups)}", p_fail, links))
    return graph.replace(groups=groups)
