"""Every coefficient of the reliability polynomial, and the three figures of Harris and Sullivan."""

import os
from typing import Any
from unittest.mock import patch

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import DOCS, Timing, clock, figure, isolated, seconds, table, timed, unit_b

KEY = jax.random.key(0)
TEN_PERCENT = 0.196  # the 95% half-width of a 10% standard error


def random_graph(n: int, m: int) -> rj.Graph:
    """The first connected G(n, m) by seed."""
    graphs = (nx.gnm_random_graph(n, m, seed=seed) for seed in range(1000))
    return rj.from_networkx(next(filter(nx.is_connected, graphs)))


def preferential(n: int) -> rj.Graph:
    return rj.from_networkx(nx.barabasi_albert_graph(n, 5, seed=0))


GRAPHS = {
    "G(150, 750)": lambda: random_graph(150, 750),
    "Barabási-Albert, 150 nodes, degree 10": lambda: preferential(150),
    "Watts-Strogatz, 1000 nodes, 2000 edges": lambda: rj.from_networkx(
        nx.connected_watts_strogatz_graph(1000, 4, 0.5, seed=0)
    ),
}


def run(name: str, method: str) -> tuple[Timing, str, float, float]:
    graph = GRAPHS[name]()
    results = []

    def job() -> None:
        results.append(
            rj.polynomial(graph, method=method, key=jax.random.key(len(results)), rtol=TEN_PERCENT)
        )

    is_slow = graph.num_nodes > 500 or method == "hybrid"
    timing = Timing(*[clock(job)[0]] * 4) if is_slow else timed(job, 7 if method == "auto" else 2)
    poly = results[0]
    trees = graph.num_nodes - 1
    with jax.enable_x64(True):
        gap = float(poly.log_counts[trees] - rj.log_spanning_trees(graph))
    return (
        timing,
        poly.method,
        float(poly.rel_error.max()),
        gap / poly.rel_error[trees] if poly.rel_error[trees] else 0.0,
    )


def ten_percent() -> str:
    rows = []
    narrow = "auto", "one core, 256-bit vectors"
    for name, (method, *how) in [
        ("G(150, 750)", narrow),
        *zip(GRAPHS, (["auto"], ["auto"], ["smc"]), strict=True),
        ("G(150, 750)", ["hybrid"]),
        ("G(150, 750)", ["smc"]),
    ]:
        with patch.dict(os.environ, {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"} if how else {}):
            (timing, used, error, gap), peak = isolated(run, name, method, cores=1 if how else 2)
        b = unit_b(GRAPHS[name](), 0.5)
        shown = seconds(timing.first), timing if timing.first != timing.median else ""
        trees = f"{gap:+.1f}" if gap else "pinned"
        rows.append(
            [
                ", ".join([name, *how]),
                f"`auto`: {used}" if method == "auto" else f"`{method}`",
                *shown,
                f"{timing.median / b:.2f} B",
                f"{error:.1%}",
                trees,
                f"{peak:.0f} MB",
            ]
        )
    return table(
        [
            "Graph",
            "Method",
            "Cold",
            "Warm",
            "The last of those, in B",
            "Worst standard error",
            "Spanning trees, in errors",
            "Memory",
        ],
        rows,
    )


def figures() -> str:
    sizes = (20, 50, 100, 150)
    samples = 2048
    drawing, axes = figure(3)
    for axis, (family, build) in zip(
        axes,
        {"G(n, 5n)": lambda n: random_graph(n, 5 * n), "Barabási-Albert": preferential}.items(),
        strict=False,
    ):
        for method in ("top_down", "hybrid"):
            errors = []
            times = []
            for n in sizes:

                def job(graph: rj.Graph = build(n), method: str = method) -> Any:  # noqa: B008
                    return rj.sample_polynomial(graph, method, key=KEY, num_samples=samples)

                errors.append(float(np.max(job().rel_error)))
                times.append(clock(job)[0] / samples)
            axis.semilogy(sizes, errors, "o-", label=method)
            axes[2].loglog(sizes, times, "o-", label=f"{method}, {family}")
        axis.set(title=family, xlabel="nodes", ylabel=f"worst relative error, {samples} samples")
    axes[2].set(title="Cost", xlabel="nodes", ylabel="seconds a sample")
    axes[2].set_xticks(sizes, map(str, sizes))
    axes[2].set_xticks([], minor=True)
    for axis in axes:
        axis.legend()
    drawing.savefig(DOCS / "images/polynomial.png")
    return "![Error against size for two families of degree 10, and time a sample](images/polynomial.png)"
