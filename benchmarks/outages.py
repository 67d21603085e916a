"""Every node and every pair at once."""

from collections.abc import Callable
from functools import partial

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import clock, isolated, seconds, table, timed
from tests.formats.samples import FILES


def _grid(rows: int, columns: int) -> rj.Graph:
    return rj.from_networkx(nx.grid_2d_graph(rows, columns)).replace(sources=[(0, 0)])


def exact() -> str:
    graphs = {
        "germany50": rj.read("topohub:sndlib/germany50"),
        "Kdl.gml": rj.read(FILES / "Kdl.gml"),
        "10x10 grid": _grid(10, 10),
    }
    rows = []
    for name, graph in graphs.items():
        ends = [graph.nodes[0], graph.nodes[-1]]
        every = timed(lambda g=graph, ends=ends: rj.outages(g, 0.01, sources=ends[:1], method="exact"))
        one = timed(lambda g=graph, ends=ends: rj.solve(g, 0.01, terminals=ends, method="exact"))
        rows.append([name, every, one, f"{every.median / one.median:.1f}x"])
    return table(["Graph", "Every node", "One pair", "Ratio"], rows)


def _world() -> rj.Graph:
    graph = rj.read("topohub:backbone/world")
    return graph.replace(
        sources=[graph.nodes[i] for i in np.random.default_rng(0).choice(graph.num_nodes, 4)]
    )


COLD: dict[str, tuple[Callable[[], rj.Graph], Callable[..., rj.Outages], float]] = {
    "Net6.inp from its sources": (lambda: rj.read(FILES / "Net6.inp"), rj.outages, 1e-3),
    "case6470_rte from its generators": (
        lambda: rj.read(FILES / "pglib_opf_case6470_rte.m"),
        rj.outages,
        1e-3,
    ),
    "backbone/world from four sources": (_world, rj.outages, 1e-4),
    "All pairs of germany50": (
        lambda: rj.read("topohub:sndlib/germany50").replace(traffic=None),
        rj.pairwise,
        0.01,
    ),
    "8x50 grid from a corner": (lambda: _grid(8, 50), rj.outages, 0.01),
    "8x500 grid from a corner": (lambda: _grid(8, 500), rj.outages, 0.01),
}


def _cold(name: str) -> tuple[float, rj.Estimate]:
    build, driver, p_fail = COLD[name]
    graph = build()
    took, found = clock(lambda: driver(graph, p_fail, key=np.zeros(2, np.uint32)))
    assert found.estimate.converged.all(), name
    return took, found.estimate


def cold() -> str:
    rows = []
    for name, (*_, p_fail) in COLD.items():
        (took, found), memory = isolated(_cold, name)
        rows.append(
            [name, p_fail, f"{len(found.converged):,}", found.kind, seconds(took), f"{memory:,.0f} MB"]
        )
    return table(["Work", "`p_fail`", "Rows", "Kind", "The call", "Peak memory"], rows)


def gradients() -> str:
    graph = rj.read("topohub:sndlib/germany50")
    rows = []

    def unserved(p: jax.Array, plan: rj.Plan) -> jax.Array:
        return rj.evaluate(plan, p, key=jax.random.key(0)).unreliability.mean()

    for method in ("exact", "frontier", "monte_carlo"):
        given = (
            np.full(graph.num_edges, 0.01, np.float32),
            jax.device_put(rj.prepare(graph, method, sources=graph.nodes[:1])),
        )
        value, slopes = (timed(partial(jax.jit(f), *given)) for f in (unserved, jax.grad(unserved)))
        rows.append([f"`{method}`", value, slopes, f"{slopes.median / value.median:.1f}x"])
    return table(["Plan", "Unserved demand", "Its gradient", "Ratio"], rows)
