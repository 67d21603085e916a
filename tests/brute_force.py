"""Answers by enumeration, in exact fractions and with no code from reljax."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

from hypothesis import strategies as st

import reljax as rj


@dataclass(frozen=True)
class Case:
    num_nodes: int
    edges: tuple
    p_fail: tuple
    terminals: tuple | None = None
    p_node_fail: tuple | None = None
    directed: bool = False

    @property
    def graph(self):
        return rj.from_edges(self.edges, nodes=range(self.num_nodes), directed=self.directed)

    def works(self, edge_up, node_up=None):
        terminals = self.terminals or range(self.num_nodes)
        node_up = node_up or [True] * self.num_nodes
        arcs = [edge for edge, up in zip(self.edges, edge_up, strict=True) if up]
        arcs += [] if self.directed else [(v, u) for u, v in arcs]
        seen = {terminals[0]} if node_up[terminals[0]] else set()
        while new := {v for u, v in arcs if u in seen and node_up[v]} - seen:
            seen |= new
        return seen.issuperset(terminals)

    def unreliability(self):
        nodes, node_unit = states_of(self.p_node_fail or [0] * self.num_nodes)
        edges, edge_unit = states_of(self.p_fail)
        total = sum(
            node_weight * sum(weight for edge_up, weight in edges if not self.works(edge_up, node_up))
            for node_up, node_weight in nodes
        )
        return Fraction(total, node_unit * edge_unit)

    def slopes(self, field="p_fail"):
        """The unreliability is linear in each probability, so a difference is its derivative."""
        values = getattr(self, field)

        def at(i, p):
            return replace(self, **{field: (*values[:i], p, *values[i + 1 :])}).unreliability()

        return [float(at(i, 1) - at(i, 0)) for i in range(len(values))]

    def counts(self):
        """The number of working edge sets of each size."""
        counts = [0] * (len(self.edges) + 1)
        for up in itertools.product([False, True], repeat=len(self.edges)):
            counts[sum(up)] += self.works(up)
        return counts


def states_of(p_fail):
    """Each possible state with the numerator of its chance, and their common denominator."""
    states = [((), 1)]
    unit = 1
    for p in map(Fraction, p_fail):
        outcomes = (False, p.numerator), (True, p.denominator - p.numerator)
        states = [((*up, now), w * each) for up, w in states for now, each in outcomes if each]
        unit *= p.denominator
    return states, unit


def log_of(fraction):
    if fraction > 0.5:
        return math.log1p(-float(1 - fraction))
    return math.log(fraction.numerator) - math.log(fraction.denominator) if fraction else -math.inf


COMMON = st.sampled_from([0.0, 0.05, 0.1, 0.25, 0.3, 0.5, 0.7, 0.9, 1.0])
ANY_RARITY = COMMON | st.sampled_from([1e-3, 1e-9, 1e-30, 1e-200, 1 - 1e-6, 1 - 2**-50])


@st.composite
def cases(
    draw, directed=None, acyclic=False, all_terminal=False, nodes_fail=None, p=COMMON, nodes=6, edges=9
):
    """Small multigraphs with loops. Most are connected, since the rest are soon answered."""
    n = draw(st.integers(1, nodes))
    node = st.integers(0, n - 1)
    directed = draw(st.booleans()) if directed is None else directed
    pairs = [(draw(st.integers(0, v - 1)), v) for v in range(1, n)] if draw(st.integers(0, 7)) else []
    pairs += [(draw(node), draw(node)) for _ in range(draw(st.integers(0, edges - len(pairs))))]
    pairs = draw(st.permutations([tuple(sorted(pair)) for pair in pairs] if acyclic else pairs))
    terminals = None
    if not all_terminal and draw(st.integers(0, 3)):
        terminals = draw(st.lists(node, min_size=min(n, 2), max_size=4, unique=True))
        terminals = tuple(sorted(terminals) if acyclic else terminals)
    nodes_fail = draw(st.booleans()) if nodes_fail is None else nodes_fail
    p_nodes = tuple(draw(st.just(0.0) | p) for _ in range(n)) if nodes_fail else None
    return Case(n, tuple(pairs), tuple(draw(p) for _ in pairs), terminals, p_nodes, directed)


BRIDGE = Case(
    4, ((0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (1, 3), (2, 2)), (0.1, 0.2, 0.3, 0.4, 0.15, 0.6, 0.5)
)
