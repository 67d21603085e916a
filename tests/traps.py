"""Networks with two unlike ways to work or to fail, where the way that shows first matters less.

Each truth comes from a transfer matrix or a closed form. Faint links between the two ways, where there are
any, change it by less than the width of its bracket.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import reljax as rj
from tests.known import Known


@dataclass(frozen=True)
class Trap(Known):
    @property
    def graph(self):
        return rj.from_edges(self.spec["edges"], directed=self.spec["directed"])

    def __str__(self):
        return self.spec["name"]


def trap(name, links, side, low, high, directed=False, terminals=("s", "t")):
    spec = {"name": name, "edges": [link[:2] for link in links], "directed": directed}
    return Trap(
        spec, tuple(link[2] for link in links), terminals and list(terminals), side, *np.log([low, high])
    )


def layers(name, widths, p_fail):
    """Arcs through complete layers, and the chance that they work."""
    stages = [["s"], *([(name, i, j) for j in range(width)] for i, width in enumerate(widths)), ["t"]]
    arcs = []
    reached = {1: 1.0}
    for a, b, p in zip(stages, stages[1:], p_fail, strict=False):
        arcs += [(u, v, p) for u in a for v in b]
        reached = {
            j: sum(
                mass * math.comb(len(b), j) * (-math.expm1(i * math.log(p))) ** j * p ** (i * (len(b) - j))
                for i, mass in reached.items()
            )
            for j in range(len(b) + 1)
        }
    return arcs, reached[1]


def two_routes(width=10, depth=18, length=58, poor=0.01, bad=2e-6, faint=0.0, directed=True):
    """A dense route of poor links, beside three bad links and a redundant strip."""
    dense, a = layers("dense", [width] * depth, [1 - poor] * (depth + 1))
    strip, b = layers("strip", [1] * 3 + [4] * length, [1 - bad] * 3 + [0.55] * (length + 1))
    # From late in the dense route into the strip. Each adds at most its chance times that of its tail.
    stages = range(depth - 3, depth) if faint else ()
    cross = [(("dense", i, 0), ("strip", length - depth + i, 0), 1 - faint) for i in stages]
    extra = sum(faint * poor * (width * poor) ** i for i in stages)
    # Undirected, the strip may work more often, but no more often than its three bad links.
    high = a + b + extra if directed else bad**3 + 100 * (a + extra)
    name = "two routes"
    if faint:
        name += ", cross-linked"
    if not directed:
        name += ", undirected"
    return trap(name, dense + strip + cross, "reliability", a + b - a * b, high, directed)


def bundle(name, paths, length, p_fail, ends):
    """Parallel chains, and the chance that all are broken."""
    chains = [[ends[0], *((name, k, i) for i in range(length - 1)), ends[1]] for k in range(paths)]
    links = [(u, v, p_fail) for chain in chains for u, v in itertools.pairwise(chain)]
    return links, (-math.expm1(length * math.log1p(-p_fail))) ** paths


def two_causes(paths=16, faint=0.0, directed=False):
    """Many chains of weak links, whose cuts show first, and then three of strong links, which fail more."""
    weak, a = bundle("weak", paths, 25, 1e-16 ** (1 / paths) / 25, ("s", "m"))
    strong, b = bundle("strong", 3, 30, 1e-6, ("m", "t"))
    u = a + b - a * b
    name = "two causes"
    cross = []
    if faint:
        name += ", cross-linked"
        cross.append((("weak", 0, 12), ("strong", 0, 15), 1 - faint))
    if directed:
        name += ", directed"
    return trap(name, weak + strong + cross, "unreliability", u * (1 - faint), u, directed)


def two_causes_for_all_nodes():
    """A long ring with very many cuts, glued to two cliques that a few strong links join."""
    ring = [(i, (i + 1) % 150, 1e-6) for i in range(150)]
    a = 1 - Fraction(1 - 1e-6) ** 149 * (Fraction(1 - 1e-6) + 150 * (1 - Fraction(1 - 1e-6)))
    sides = [0, *range(150, 157)], range(157, 165)
    cliques = [(u, v, 1e-3) for side in sides for u, v in itertools.combinations(side, 2)]
    u = float(a) + 3e-3**3  # the cliques' own cuts add under 1e-19
    joins = [(150 + i, 157 + i, 3e-3) for i in range(3)]
    return trap(
        "two causes, all nodes", ring + cliques + joins, "unreliability", u * (1 - 1e-6), u, terminals=None
    )


def two_ways_for_all_nodes():
    """Two strong rings, joined by many poor links at one end and by one fair link at the other."""
    rings = [((side, i), (side, (i + 1) % 20), 1e-7) for side in "ab" for i in range(20)]
    poor = [(("a", i), ("b", i), 1 - 2**-30) for i in range(8)]
    fair = (("a", 14), ("b", 14), 1 - 2**-21)
    r = 8 * 2**-30 + 2**-21
    return trap(
        "two ways, all nodes",
        [*rings, *poor, fair],
        "reliability",
        r * (1 - 1e-6),
        r * (1 + 1e-6),
        terminals=None,
    )


SMALL = {"width": 6, "depth": 10, "length": 24, "poor": 0.004, "bad": 2e-6}
SUBSET_TRAPS = [
    two_routes(**SMALL),
    two_routes(**SMALL, faint=1e-7),
    two_routes(**SMALL, directed=False),
    two_causes(),
    two_causes(faint=1e-6, directed=True),
]
SPANNING_TRAPS = [two_causes_for_all_nodes(), two_ways_for_all_nodes()]
