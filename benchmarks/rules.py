"""What each rule of `auto` is worth: one case that is solved with the rule, and then without it."""

import itertools
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import TIMED_OUT, clock, isolated, report, seconds, table
from reljax._engine.rules import Rule
from reljax._questions.solve.question import Reliability
from reljax._questions.solve.rules import RULES
from tests import hard
from tests.groups import local_groups
from tests.known import graph_of

LONGEST = 60  # seconds for a case with all the rules
MUCH_SLOWER = 3  # without its rule, a case is stopped after so many times as long


class Witness(NamedTuple):
    """A case that needs a rule. `options` are for `solve`, and `kernels` is the form that they must take."""

    name: str
    graph: Callable[[], rj.Graph]
    options: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    kernels: str = "auto"


def _grid(side: int, p_fail: Any, terminals: Any = None, is_torus: bool = False) -> rj.Graph:
    graph = rj.from_networkx(nx.grid_2d_graph(side, side, periodic=is_torus))
    return graph.replace(p_fail=p_fail, terminals=terminals)


def _complete(size: int, p_fail: float, terminals: Any = None) -> rj.Graph:
    return rj.from_networkx(nx.complete_graph(size)).replace(p_fail=p_fail, terminals=terminals)


def _backbone(name: str, p_fail: float, terminals: Any = None) -> rj.Graph:
    return rj.read(f"topohub:{name}").replace(p_fail=p_fail, terminals=terminals)


def _grid_with_a_dead_cut(side: int) -> rj.Graph:
    graph = _grid(side, 0.1)
    is_left = np.array([column < side // 2 for _, column in graph.nodes])
    crosses = is_left[graph.senders] != is_left[graph.receivers]
    return graph.replace(p_fail=np.where(crosses, 1, 0.1))


def _two_expanders(size: int, joins: int, p_fail: float) -> rj.Graph:
    """The minimum cut lies between the two, and not around a node."""
    graph = nx.disjoint_union(nx.random_regular_graph(10, size, 0), nx.random_regular_graph(10, size, 1))
    graph.add_edges_from((node, size + node) for node in range(joins))
    return rj.from_networkx(graph).replace(p_fail=p_fail)


def _layers(width: int, layers: int, p_fail: float) -> rj.Graph:
    graph = graph_of({"layered_dag": {"width": width, "layers": layers}})
    return graph.replace(p_fail=p_fail, terminals=[0, 1])


def _torus_of_cliques(side: int, p_fail: float) -> rj.Graph:
    """Each clique of six has four links out, so the risk lies in many equal cuts, none around a node."""
    graph = nx.Graph()
    for row, column in itertools.product(range(side), repeat=2):
        clique = [(row, column, member) for member in range(6)]
        graph.add_edges_from(itertools.combinations(clique, 2))
        graph.add_edge(clique[0], ((row + 1) % side, column, 1))
        graph.add_edge(clique[2], (row, (column + 1) % side, 3))
    return rj.from_networkx(graph).replace(p_fail=p_fail)


def _strip_with_groups() -> rj.Graph:
    strip = rj.from_networkx(nx.grid_2d_graph(5, 1200))
    return local_groups(strip.replace(p_fail=1e-4, terminals=[(2, 5), (2, 1190)]), 1000, 1e-4)


def name_of(rule: Rule) -> tuple[str, str]:
    """A rule's method and its condition, which together tell it from the others."""
    return rule.method.name, rule.applies.__name__.removeprefix("_")


WITNESSES = {
    ("subsets", "is_small_and_dense"): Witness("K14 at 0.5", lambda: _complete(14, 0.5)),
    ("exact", "is_narrow"): Witness("The 10x10 grid at 0.01", lambda: _grid(10, 0.01)),
    ("factoring", "is_quickly_factored"): Witness(
        "The 32x32 torus at 0.001", lambda: _grid(32, 1e-3, is_torus=True)
    ),
    ("frontier", "suits_a_beam"): Witness(
        "Three nodes of gabriel/200/0 at 0.03", lambda: _backbone("gabriel/200/0", 0.03, [0, 100, 150])
    ),
    ("exact", "is_certain"): Witness(
        "The 60x60 grid with a dead cut, unreduced", lambda: _grid_with_a_dead_cut(60), {"reduce": False}
    ),
    ("dag_paths", "has_few_paths"): Witness("100 layers of 100 at 0.999", lambda: _layers(100, 100, 0.999)),
    ("monte_carlo", "suits_simulation"): Witness("K200 at 0.97", lambda: _complete(200, 0.97)),
    ("monte_carlo", "needs_a_limit_first"): Witness(
        "Two nodes of the 100x100 grid at 0.04, in 5 s",
        lambda: _grid(100, 0.04, [(25, 25), (75, 75)]),
        {"max_seconds": 5},
    ),
    ("factoring", "suits_long_factoring"): Witness("The racks of a fat tree", lambda: hard.fat_tree()[0]),
    ("scenarios", "has_groups"): Witness(
        "K40 at 0.5, with 3 groups", lambda: local_groups(_complete(40, 0.5), 3, 1e-5)
    ),
    ("frontier", "has_groups_and_seldom_fails"): Witness(
        "Along the 5x1200 grid at 1e-4, with 1,000 groups", _strip_with_groups
    ),
    ("sequential", "suits_particles"): Witness("K40 at 0.99", lambda: _complete(40, 0.99)),
    ("frontier", "suits_resampling"): Witness(
        "The 16x16 grid at 0.5, to 5%, in the wide form", lambda: _grid(16, 0.5), {"rtol": 0.05}, "wide"
    ),
    ("permutation", "suits_merging"): Witness(
        "K30 at 0.99, to 20%, in the wide form", lambda: _complete(30, 0.99), {"rtol": 0.2}, "wide"
    ),
    ("walks", "seldom_works"): Witness(
        "Across the 30x30 grid at 0.8", lambda: _grid(30, 0.8, [(0, 0), (29, 29)])
    ),
    ("splitting", "seldom_works"): Witness(
        "Three nodes of K40 at 0.9995, to 20%", lambda: _complete(40, 0.9995, [0, 1, 2]), {"rtol": 0.2}
    ),
    ("node_cuts", "is_very_rare"): Witness(
        "The 100x100 torus at 0.001", lambda: _grid(100, 1e-3, is_torus=True)
    ),
    ("contraction", "ends_before_a_packing"): Witness(
        "A torus of 400 cliques at 1e-5, to 20%", lambda: _torus_of_cliques(20, 1e-5), {"rtol": 0.2}
    ),
    ("tree_packing", "suits_a_packing"): Witness(
        "Two expanders of 200 nodes with 8 joins at 0.001, to 0.2%",
        lambda: _two_expanders(200, 8, 1e-3),
        {"rtol": 0.002},
    ),
    ("contraction", "seldom_fails"): Witness(
        "The 30x30 torus at 0.03, to 3%", lambda: _grid(30, 0.03, is_torus=True), {"rtol": 0.03}
    ),
    ("splitting", "suits_splitting_failures"): Witness(
        "100 nodes of K150 at 0.87, to 30%", lambda: _complete(150, 0.87, list(range(100))), {"rtol": 0.3}
    ),
    ("monte_carlo", "has_no_headway"): Witness(
        "Three corners of the 200x200 grid at 0.7, in 6 s",
        lambda: _grid(200, 0.7, [(0, 0), (199, 199), (0, 199)]),
        {"max_seconds": 6},
    ),
}


def first_call(name: tuple[str, str], has_rule: bool, limit: float) -> tuple[float, rj.Estimate]:
    """The time and the answer for that rule's case. Past `limit` the process ends."""
    witness = WITNESSES[name]
    os.environ["RELJAX_KERNELS"] = witness.kernels
    if not has_rule:
        others = tuple(rule for rule in RULES.rules if name_of(rule) != name)
        Reliability.rules = replace(RULES, rules=others)
    graph = witness.graph()
    key = jax.random.key(0)
    timer = threading.Timer(limit, os._exit, [TIMED_OUT])
    timer.start()
    with warnings.catch_warnings(action="ignore"):
        timing = clock(lambda: rj.solve(graph, key=key, **witness.options))
    timer.cancel()
    return timing


def _tried(name: tuple[str, str], has_rule: bool, limit: float) -> tuple[float, str]:
    """The seconds that the case took, and a cell of the table."""
    finished = isolated(first_call, name, has_rule, limit)
    if finished is None:
        return limit, f"over {seconds(limit)}"
    (took, estimate), _ = finished
    # The smaller probability is the one that `rtol` is about.
    side = "unreliability" if estimate.unreliability <= 0.5 else "reliability"
    log_low, log_high = getattr(estimate, f"log_{side}_interval")
    if estimate.kind == "exact":
        return took, f"{seconds(took)}, exact"
    if estimate.converged:
        half_width = np.tanh((log_high - log_low) / 2)
        return took, f"{seconds(took)}, within {100 * half_width:.2g}%"
    return took, f"{seconds(took)}, stops at [{np.exp(log_low):.2g}, {np.exp(log_high):.2g}]"


def row(name: tuple[str, str]) -> list[str]:
    took, with_rule = _tried(name, True, LONGEST)
    _, without_rule = _tried(name, False, max(MUCH_SLOWER * took, 2))
    cells = [f"`{name[0]}`", WITNESSES[name].name, with_rule, without_rule]
    report(*cells)
    return cells


def worth() -> str:
    rows = [[number, *row(name_of(rule))] for number, rule in enumerate(RULES.rules, 1)]
    return table(["Rule", "Method", "Case", "With it", "Without it"], rows)
