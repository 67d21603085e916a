"""Rare outcomes between a few terminals of wide networks, whose answers are known to leading order.

Each gives a graph that carries the whole question, and its unreliability to within 0.1%.
"""

import itertools
import math

import networkx as nx

import reljax as rj
from tests.brute_force import Case
from tests.formats.samples import FILES


def directed_bridge(p=1e-6):
    case = Case(4, ((0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 3)), (p,) * 6, (0, 3), directed=True)
    return case.graph.replace(p_fail=p, terminals=case.terminals), float(case.unreliability())


def one_way_torus(n=30, p=1e-4):
    """Arcs go right and down. Those out of the source fail, or those into the target."""
    cells = itertools.product(range(n), repeat=2)
    arcs = [((i, j), to) for i, j in cells for to in (((i + 1) % n, j), (i, (j + 1) % n))]
    return rj.from_edges(arcs, directed=True).replace(
        p_fail=p, terminals=[(0, 0), (n // 2, n // 2)]
    ), 2 * p**2


def expander(terminals=2, n=1000, p=1e-4, seed=1):
    """A terminal loses its four links."""
    graph = rj.from_networkx(nx.random_regular_graph(4, n, seed))
    return graph.replace(p_fail=p, terminals=list(range(terminals))), terminals * p**4


def grid_interior(n=100, p=1e-3):
    ends = [(n // 4, n // 4), (3 * n // 4, 3 * n // 4)]
    return rj.from_networkx(nx.grid_2d_graph(n, n)).replace(p_fail=p, terminals=ends), 2 * p**4


def french_grid():
    """Two buses of a transmission grid, with four cuts of seven lines between them."""
    return rj.read(FILES / "pglib_opf_case6470_rte.m").replace(p_fail=1e-3, terminals=[6070, 6084]), 3.996e-21


def fat_tree(k=16, p=1e-3):
    """A data centre whose links and upper switches fail. Some rack loses every way up."""
    h = k // 2
    cells = list(itertools.product(range(k), range(h), range(h)))
    links = [(("agg", pod, a), ("rack", pod, r)) for pod, a, r in cells]
    graph = rj.from_edges(links + [(("agg", pod, a), ("core", a, c)) for pod, a, c in cells])
    racks, switches = ([node for node in graph.nodes if (node[0] == "rack") == x] for x in (True, False))
    pod = p**h + sum(
        math.comb(h, down) * p**down * (1 - p) ** (h - down) * -math.expm1(h * math.log1p(-(p ** (h - down))))
        for down in range(h)
    )
    return graph.replace(p_fail=p, terminals=racks, p_node_fail=dict.fromkeys(switches, p)), k * pod


def holds(estimate, truth):
    low, high = estimate.unreliability_interval
    return low <= 1.001 * truth and truth <= 1.001 * high
