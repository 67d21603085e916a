"""Answers computed without reljax. Each entry of known_values.json names its source."""

import itertools
import json
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np

import reljax as rj

VALUES = json.loads(Path(__file__).with_name("known_values.json").read_text())


@cache
def _build(text):
    spec = json.loads(text)
    if "topohub" in spec:
        return rj.read(f"topohub:{spec['topohub']}")
    if "joined_cliques" in spec:
        size, links = spec["joined_cliques"]
        graph = nx.disjoint_union(nx.complete_graph(size), nx.complete_graph(size))
        graph.add_edges_from((i, size + i) for i in range(links))
        return rj.from_networkx(graph)
    if "layered_dag" in spec:
        width = spec["layered_dag"]["width"]
        layers = spec["layered_dag"]["layers"]
        stages = [[0], *(range(2 + i * width, 2 + (i + 1) * width) for i in range(layers)), [1]]
        return rj.from_edges(
            [arc for pair in itertools.pairwise(stages) for arc in itertools.product(*pair)], directed=True
        )
    return rj.from_networkx(getattr(nx, spec["networkx"])(*spec["args"]))


def graph_of(spec):
    return _build(json.dumps(spec))


def name_of(spec):
    if "networkx" in spec:
        return f"{spec['networkx'].removesuffix('_graph')}({', '.join(map(str, spec['args']))})"
    ((kind, value),) = spec.items()
    return (
        value if kind == "topohub" else f"{kind}{tuple(value.values() if isinstance(value, dict) else value)}"
    )


@dataclass(frozen=True)
class Known:
    """The log of `side` lies between `low` and `high`."""

    spec: dict
    p_fail: float | tuple
    terminals: list | None
    side: str
    low: float
    high: float

    @property
    def graph(self):
        return graph_of(self.spec)

    def __str__(self):
        where = (
            f"{self.p_fail:g}"
            if isinstance(self.p_fail, float)
            else f"{min(self.p_fail):.0e} to {max(self.p_fail):.0e}"
        )
        return f"{name_of(self.spec)} at {where}" + (
            f", {len(self.terminals)} terminals" if self.terminals else ""
        )

    def solve(self, **options):
        return rj.solve(self.graph, self.p_fail, terminals=self.terminals, **options)

    def holds(self, estimate):
        """Whether the estimate's interval meets the known one, which is good to 1e-12."""
        low, high = getattr(estimate, f"log_{self.side}_interval")
        return (low <= self.high + 1e-12) & (self.low - 1e-12 <= high)


CASES = [
    *(
        Known(
            c["graph"], c["p_fail"], c.get("terminals"), "unreliability", *map(math.log, c["unreliability"])
        )
        for c in VALUES["unreliability"]
    ),
    *(
        Known(
            c["graph"],
            c["p_fail"],
            [0, 1] if "layered_dag" in c["graph"] else None,
            "reliability",
            *[c["log_reliability"]] * 2,
        )
        for c in VALUES["small_reliability"]
    ),
]


def known(name):
    """The case that prints as `name`."""
    return next(case for case in CASES if str(case) == name)


def by_exact(spec, p_fail, terminals=None):
    """A further case, from method `exact`, which other tests hold to brute force and the known values."""
    estimate = rj.solve(graph_of(spec), p_fail, terminals=terminals, method="exact")
    side = "unreliability" if estimate.unreliability < 0.5 else "reliability"
    return Known(spec, p_fail, terminals, side, *[float(getattr(estimate, f"log_{side}"))] * 2)


def spread_out(spec, high=1e-2):
    """A case whose probabilities span six orders of magnitude."""
    exponents = np.random.default_rng(0).permutation(np.linspace(-6, 0, graph_of(spec).num_edges))
    return by_exact(spec, tuple(high * 10**exponents))


DODECAHEDRON = {"networkx": "dodecahedral_graph", "args": []}
TABLES = json.loads(Path(__file__).with_name("paper_tables.json").read_text())
