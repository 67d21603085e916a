"""Who is served, by enumeration in exact fractions and with no code from reljax."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import COMMON, cases, states_of


@dataclass(frozen=True)
class Fed:
    num_nodes: int
    edges: tuple
    p: tuple  # of the links, and then of the nodes
    sources: tuple
    two_way: tuple | None = None  # None if undirected

    @property
    def graph(self):
        graph = rj.from_edges(self.edges, nodes=range(self.num_nodes), directed=self.two_way is not None)
        m = len(self.edges)
        return graph.replace(
            p_fail=self.p[:m], p_node_fail=self.p[m:], two_way=self.two_way, sources=self.sources
        )

    def unserved(self):
        m = len(self.edges)
        states, unit = states_of(self.p)
        totals = [0] * self.num_nodes
        arcs = [(u, v, i) for i, (u, v) in enumerate(self.edges)]
        arcs += [(v, u, i) for u, v, i in arcs if self.two_way is None or self.two_way[i]]
        for up, weight in states:
            seen = {node for node in self.sources if up[m + node]}
            while new := {v for u, v, i in arcs if u in seen and up[i] and up[m + v]} - seen:
                seen |= new
            for node in set(range(self.num_nodes)) - seen:
                totals[node] += weight
        return [Fraction(total, unit) for total in totals]

    def jacobian(self):
        """(nodes, parts)."""

        def at(i, p):
            return np.array(replace(self, p=(*self.p[:i], p, *self.p[i + 1 :])).unserved())

        return np.array([at(i, 1) - at(i, 0) for i in range(len(self.p))], float).T


@st.composite
def fed(draw, p=COMMON, nodes=6, edges=9):
    case = draw(cases(p=p, nodes=nodes, edges=edges, all_terminal=True))
    sources = draw(st.lists(st.integers(0, case.num_nodes - 1), min_size=1, max_size=2, unique=True))
    two_way = tuple(draw(st.booleans()) for _ in case.edges) if case.directed else None
    return Fed(
        case.num_nodes,
        case.edges,
        case.p_fail + (case.p_node_fail or (0,) * case.num_nodes),
        tuple(sources),
        two_way,
    )


def meshed(seed, kind, nodes_fail):
    """A core that no reduction removes, with chains and a spur on it, and links that span five decades."""
    rng = np.random.default_rng(seed)
    edges = []
    n = 5
    for u, v in [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (1, 4), (3, 4), (2, 4)]:
        inner = list(range(n, n + (rng.random() < 0.3 and n < 7)))
        edges += zip([u, *inner], [*inner, v], strict=True)
        n += len(inner)
    edges = [edge[:: rng.choice([1, 1, -1])] for edge in [*edges, (int(rng.integers(n)), n)]]
    two_way = (
        None
        if kind == "undirected"
        else tuple((rng.random(len(edges)) < (0.7 if kind == "mixed" else 0.2)).tolist())
    )
    p_nodes = np.zeros(n + 1)
    p_nodes[rng.choice(n + 1, 3 * nodes_fail, replace=False)] = 0.1
    p = np.append(rng.choice([0.4, 0.1, 0.02, 1e-5], len(edges)), p_nodes)
    return Fed(
        n + 1,
        tuple(edges),
        tuple(p.tolist()),
        tuple(rng.choice(n, 1 + (seed % 3 == 0), replace=False).tolist()),
        two_way,
    )
