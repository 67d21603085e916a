"""Answers under a criterion, by trying every path in every state, with no code from reljax."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import COMMON, states_of


@dataclass(frozen=True)
class Net:
    """`p` is of the links, the nodes and the groups. A group is its links and its nodes."""

    num_nodes: int
    edges: tuple
    lengths: tuple
    p: tuple
    two_way: tuple | None = None  # None if it is undirected
    groups: tuple = ()

    @property
    def first_group(self):
        return len(self.edges) + self.num_nodes

    @property
    def graph(self):
        m = len(self.edges)
        graph = rj.from_edges(self.edges, nodes=range(self.num_nodes), directed=self.two_way is not None)
        groups = [
            rj.Group(f"g{i}", self.p[self.first_group + i], *members, repair_hours=5)
            for i, members in enumerate(self.groups)
        ]
        return graph.replace(
            p_fail=self.p[:m],
            p_node_fail=self.p[m : self.first_group],
            length_km=self.lengths,
            two_way=self.two_way,
            groups=groups,
            repair_hours=12,
            node_repair_hours=3,
        )

    @property
    def rates(self):
        hours = [12] * len(self.edges) + [3] * self.num_nodes + [5] * len(self.groups)
        return [8760 * p / each if p < 1 else 0 for p, each in zip(self.p, hours, strict=True)]

    def paths(self, sources, target):
        """Every simple path, as its links and its nodes."""
        arcs = [(u, v, link) for link, (u, v) in enumerate(self.edges)]
        arcs += [(v, u, link) for u, v, link in arcs if self.two_way is None or self.two_way[link]]

        def onward(links, nodes):
            if nodes[-1] == target:
                yield links, nodes
                return
            for u, v, link in arcs:
                if u == nodes[-1] and v not in nodes:
                    yield from onward((*links, link), (*nodes, v))

        return [path for source in sources for path in onward((), (source,))]

    def length(self, links):
        return sum(Fraction(str(self.lengths[link])) for link in links)

    def within(self, sources, target, limits):
        """Those that meet the limits of a `Within`. With None, all."""
        paths = self.paths(sources, target)
        if limits is None or not paths:
            return paths
        longest = math.inf if limits.km is None else Fraction(str(limits.km))
        if limits.stretch is not None:
            shortest = min(self.length(links) for links, _ in paths)
            longest = min(longest, Fraction(str(limits.stretch)) * shortest + Fraction(str(limits.slack_km)))
        hops = math.inf if limits.hops is None else limits.hops
        return [path for path in paths if len(path[0]) <= hops and self.length(path[0]) <= longest]

    def applied(self, up):
        """Whether each link and each node is up, with the groups applied."""
        m = len(self.edges)
        own = list(up[: self.first_group])
        for (links, nodes), is_up in zip(self.groups, up[self.first_group :], strict=True):
            for part in () if is_up else (*links, *(m + node for node in nodes)):
                own[part] = False
        return own[:m], own[m:]


def by_paths(*paths_by_pair):
    """The function of a state that says whether each of the pairs has one of its paths up."""

    def works(edge_up, node_up):
        return all(
            any(
                all(edge_up[link] for link in links) and all(node_up[node] for node in nodes)
                for links, nodes in own
            )
            for own in paths_by_pair
        )

    return works


def unmet(net, capacities, supplies, demands, edge_up, node_up):
    """The most by which any set of nodes needs more than it has and can be sent. None is unlimited."""

    def exactly(amount):
        return 10**6 if amount is None else Fraction(str(amount))

    arcs = [
        (u, v, link) for link, (u, v) in enumerate(net.edges) if edge_up[link] and node_up[u] and node_up[v]
    ]
    arcs += [(v, u, link) for u, v, link in arcs if net.two_way is None or net.two_way[link]]
    most = 0
    for inside in itertools.product([False, True], repeat=net.num_nodes):
        needs = sum(exactly(demand) for node, demand in demands.items() if inside[node])
        has = sum(exactly(supply) for node, supply in supplies.items() if inside[node] and node_up[node])
        if needs - has > most:
            sent = sum(exactly(capacities[link]) for u, v, link in arcs if inside[v] and not inside[u])
            most = max(most, needs - has - sent)
    return most


@dataclass(frozen=True)
class Truth:
    """Of one row, which `works(edge_up, node_up)` judges."""

    net: Net
    works: object

    @cached_property
    def _verdicts(self):
        return {}

    def fails(self, up):
        if up not in self._verdicts:
            self._verdicts[up] = not self.works(*self.net.applied(up))
        return self._verdicts[up]

    def _chance(self, p):
        states, unit = states_of(p)
        return Fraction(sum(weight for up, weight in states if self.fails(up)), unit)

    @cached_property
    def unreliability(self):
        return self._chance(self.net.p)

    def given(self, part, is_down):
        p = self.net.p
        return self._chance((*p[:part], int(is_down), *p[part + 1 :]))

    def slope(self, part):
        return self.given(part, True) - self.given(part, False)

    def risk(self, part):
        p = self.net.p[part]
        return Fraction(p) * self.slope(part) if p else 0

    @property
    def per_year(self):
        return sum(rate * float(self.slope(part)) for part, rate in enumerate(self.net.rates) if rate)

    def cut_sets(self):
        parts = [part for part, p in enumerate(self.net.p) if p]
        found = []
        for size in range(len(parts) + 1):
            for cut in map(set, itertools.combinations(parts, size)):
                up = tuple(part not in cut for part in range(len(self.net.p)))
                if not any(smaller <= cut for smaller in found) and self.fails(up):
                    found.append(cut)
        return {tuple(sorted(cut)) for cut in found}


LENGTHS = st.sampled_from([0.0, 0.1, 0.2, 0.3, 1.0, 2.5])
CAPACITIES = st.sampled_from([0.0, 0.1, 0.2, 0.3, 1.0, None])
LIMITS = st.sampled_from(
    [
        rj.Within(hops=1),
        rj.Within(hops=2),
        rj.Within(km=0.3),
        rj.Within(km=1.3, hops=2),
        rj.Within(stretch=1),
        rj.Within(stretch=1.5, slack_km=0.2),
        rj.Within(stretch=3, km=2.6, hops=3),
    ]
)


@st.composite
def nets(draw, p=COMMON, nodes=5, edges=7):
    """Small multigraphs with loops, directed or not. A few nodes fail, and there are a few groups."""
    n = draw(st.integers(2, nodes))
    node = st.integers(0, n - 1)
    pairs = [(draw(st.integers(0, v - 1)), v) for v in range(1, n)] if draw(st.integers(0, 7)) else [(0, 1)]
    pairs += [(draw(node), draw(node)) for _ in range(edges - len(pairs) - draw(st.integers(0, 3)))]
    link = st.integers(0, len(pairs) - 1)
    two_way = tuple(draw(st.booleans()) for _ in pairs) if draw(st.booleans()) else None
    failing = draw(st.sets(node, max_size=2))
    groups = tuple(
        (tuple(draw(st.sets(link, min_size=1, max_size=3))), tuple(draw(st.sets(node, max_size=1))))
        for _ in range(draw(st.integers(0, 2)))
    )
    chances = [draw(p) for _ in pairs] + [draw(p) if v in failing else 0.0 for v in range(n)]
    chances += [draw(p) for _ in groups]
    return Net(n, tuple(pairs), tuple(draw(LENGTHS) for _ in pairs), tuple(chances), two_way, groups)


# Two unlike ways from 0 to 3: a short one of weak links, and long ones of strong links. One duct.
TWO_WAYS = Net(
    num_nodes=5,
    edges=((0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (0, 4), (4, 3), (0, 1)),
    lengths=(1.0, 1.0, 2.0, 1.5, 0.5, 3.0, 3.0, 2.5),
    p=(0.2, 0.1, 1e-3, 0.02, 0.3, 1e-6, 0.05, 0.4, 0.0, 0.01, 0.0, 0.0, 1e-4, 0.003),
    groups=(((0, 2), ()),),
)


def with_links_at(net, p_fail):
    return replace(net, p=(p_fail,) * len(net.edges) + net.p[len(net.edges) :])
