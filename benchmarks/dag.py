"""Tiny s-t reliabilities in acyclic networks, beside a plain C++ version of the same algorithm."""

import math
import subprocess
import warnings
from typing import Any

import jax
import numpy as np

import reljax as rj
from benchmarks.common import DOCS, SCRATCH, clock, figure, isolated, pinned, program, seconds, table, timed
from reljax import generators
from reljax._estimate.estimate import show_log

GOAL: dict[str, Any] = {"rtol": 0.1, "confidence": 0.999}
FAMILIES = {
    "DEL": lambda n, p_fail=0.94: generators.delaunay_dag(n, p_fail, seed=0),
    "TC": lambda n, alpha=-1: generators.topological_dag(n, alpha, seed=0),
}


def run(family: str, n: int) -> list[Any]:
    made, graph = clock(lambda: FAMILIES[family](n))
    key = jax.random.key(0)
    estimates = []
    whole = timed(
        lambda: estimates.append(rj.solve(graph, method="dag_paths", key=key, reduce=False, **GOAL)), 2
    )
    estimate = estimates[0]
    path = f"{SCRATCH.name}/dag"
    assert estimate.converged and estimate.reliability < 1e-9
    order = np.argsort(graph.senders, kind="stable")
    with open(path, "wb") as file:
        for array in (
            np.int32([n, graph.num_edges]),
            graph.senders[order],
            graph.receivers[order],
            1 - graph.p_fail[order],
        ):
            array.tofile(file)
    command = [*pinned(1), program("lazy_paths"), path, str(estimate.num_samples)]
    log_r, error, plain = map(float, subprocess.check_output(command).split())
    assert abs(log_r - estimate.log_reliability) < 5 * math.hypot(error, estimate.rel_error)
    ratio = f"{plain / whole.median:.2f}x"
    return [
        seconds(made),
        show_log(estimate.log_reliability, 3),
        f"{estimate.num_samples:,}",
        seconds(whole.first),
        whole,
        seconds(plain),
        ratio,
    ]


def scale() -> str:
    rows = []
    for family in FAMILIES:
        for n in (10**3, 10**4, 10**5, 10**6):
            row, peak = isolated(run, family, n)
            rows.append([family, f"{n:,}", *row, f"{peak:,.0f} MB"])
    return table(
        [
            "Family",
            "Nodes",
            "Generating",
            "Reliability",
            "Samples",
            "Cold",
            "Warm",
            "C++",
            "C++ over warm",
            "Memory",
        ],
        rows,
    )


def against_simulation() -> str:
    drawing, axes = figure(2)
    settings = {
        "DEL": (0.5, 0.6, 0.65, 0.7, 0.73, 0.76, 0.8, 0.9),
        "TC": (1, 0.9, 0.8, 0.7, 0.6, 0.4, 0.2, 0),
    }
    for axis, (family, values) in zip(axes, settings.items(), strict=True):
        graphs = [FAMILIES[family](1000, value) for value in values]
        for method in ("dag_paths", "monte_carlo"):
            points = []
            for graph in [graphs[0], *graphs]:  # the first run compiles
                with warnings.catch_warnings(action="ignore"):
                    options = {
                        "method": method,
                        "key": jax.random.key(0),
                        "reduce": False,
                        "max_seconds": 1.5,
                    }
                    took, estimate = clock(
                        lambda graph=graph, options=options: rj.solve(graph, **options, **GOAL)
                    )
                points.append((estimate.reliability, took if estimate.converged else np.nan))
            axis.loglog(*np.array(points[1:]).T, "o-", label=method)
        axis.set(title=f"{family}, 1000 nodes", xlabel="reliability", ylabel="seconds")
        axis.legend()
    drawing.savefig(DOCS / "images/dag.png")
    return "![Time against reliability for path sampling and direct simulation](images/dag.png)"
