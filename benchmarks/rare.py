"""Rare failures: time to `rtol=0.02`, and how `fpras` scales."""

from functools import partial
from typing import Any

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import clock, seconds, table, timed, unit_b
from tests.known import known

CASES = (
    "grid_2d(32, 32, True) at 0.001",
    "grid_2d(100, 100, True) at 0.001",
    "hypercube(10) at 0.1",
    "complete(100) at 0.01",
    "cycle(10000) at 1e-07",
    "dodecahedral() at 1e-06",
)
METHODS = ("contraction", "tree_packing", "permutation")
KEY = jax.random.key(0)


def one_percent() -> str:
    rows = []
    for name in CASES:
        case = known(name)
        times = []
        for method in METHODS:
            estimates: list[rj.Estimate] = []

            def run(case: Any = case, method: str = method, estimates: list[rj.Estimate] = estimates) -> None:
                estimates.append(case.solve(method=method, key=KEY, rtol=0.02, reduce=False))

            times.append(timed(run, 1 if case.graph.num_edges > 9000 else 3))
            assert estimates[0].converged and abs(estimates[0].log_unreliability - case.low) < 0.04
        b = unit_b(case.graph, case.p_fail)
        best = min(each.median for each in times)
        rows.append(
            [
                name,
                *(f"{seconds(x.median)} ({seconds(x.first)})" for x in times),
                seconds(b),
                f"{best / b:.3f} B",
            ]
        )
    return table(["Graph and p_fail", *(f"`{m}`" for m in METHODS), "B", "Best"], rows)


def preparation() -> str:
    case = known(CASES[1])
    times = [
        seconds(clock(lambda m=m: rj.prepare(case.graph, m, p_fail=case.p_fail))[0])
        for m in (*METHODS[:2], rj.TreePacking("paper"))
    ]
    header = [
        "Gomory-Hu tree and pilot",
        "With packing and ranked cuts",
        "With the paper's two packings",
        "B",
    ]
    return table(header, [[*times, seconds(unit_b(case.graph, case.p_fail))]])


FAMILIES = {
    "cycles": (nx.cycle_graph, 2),
    "tori": (lambda n: nx.grid_2d_graph(round(n**0.5), round(n**0.5), periodic=True), 4),
    "4-regular": (lambda n: nx.random_regular_graph(4, n, seed=0), 4),
}
SIZES = (100, 316, 1000, 3162, 10_000)


def scaling() -> str:
    rows = []
    for family, (build, min_cut) in FAMILIES.items():
        graphs = [rj.from_networkx(build(n)) for n in SIZES]
        for power in (2.5, 3.5):
            times = []
            reasons = set()
            for graph in graphs:
                p_fail = graph.num_nodes ** (-power / min_cut)
                run = partial(rj.solve, graph, p_fail, method="fpras", key=KEY, rtol=0.2, reduce=False)
                run()  # compiles
                took, estimate = clock(run)
                assert estimate.converged
                times.append(took)
                reasons.add(estimate.reason.split("branch ")[1].split(",")[0])
            slope = np.polyfit(np.log(SIZES), np.log(times), 1)[0]
            rows.append(
                [family, f"n^-{power}", " and ".join(sorted(reasons)), *map(seconds, times), f"{slope:.2f}"]
            )
    return table(["Family", "p^λ", "Branch", *(f"n = {n:,}" for n in SIZES), "Exponent (paper: 1.5)"], rows)
