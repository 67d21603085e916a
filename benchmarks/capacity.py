"""Capacities, and the sizes of outages."""

from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx

import reljax as rj
from benchmarks.common import isolated, report, seconds, table
from benchmarks.criteria import backbone, cold_cells, timed_call
from tests.formats.samples import FILES

THRESHOLDS = [0, 0.045, 0.105, 0.505]


def _system_of_1979() -> rj.Graph:
    return rj.read(FILES / "rts79_links.csv", nodes=FILES / "rts79_nodes.csv")


def _across_a_grid() -> Callable[..., Any]:
    grid = rj.from_networkx(nx.grid_2d_graph(20, 20)).replace(capacity=1)
    return partial(rj.solve, grid, 1e-4, terminals=[(5, 5), (14, 14)], criterion=rj.Flow(3))


def _from_the_first_node(name: str) -> Callable[..., Any]:
    graph = rj.read(f"topohub:{name}")
    return partial(
        rj.outage_size, graph, 1e-3, sources=graph.nodes[:1], demand=1, thresholds=THRESHOLDS, atol=0
    )


def _water() -> Callable[..., Any]:
    return partial(
        rj.outage_size, rj.with_rates(rj.read(FILES / "Net6.inp"), per_km_year=0.1, repair_hours=12)
    )


# Each builds its graph, and returns the call that is timed.
WORK: dict[str, Callable[[], Callable[..., Any]]] = {
    "`outage_size` of the 1979 test system under `Flow()`": lambda: partial(
        rj.outage_size, _system_of_1979(), criterion=rj.Flow()
    ),
    "`Flow(3)` across the 20x20 grid, at 1e-4": _across_a_grid,
    "Four sizes of germany50 from one node, at 1e-3, with `atol=0`": partial(
        _from_the_first_node, "sndlib/germany50"
    ),
    "The same of TataNld": partial(_from_the_first_node, "topozoo/TataNld"),
    "The sizes of Net6.inp, at 0.1 failures a km and year and 12 hours": _water,
    "The sizes of germany50's traffic on protected paths": lambda: partial(
        rj.outage_size, backbone(), criterion=rj.Protected()
    ),
}
# Without a key, the largest outages of these are only bounded.
NEEDS_A_KEY = ("1979", "Net6")


def _call(name: str, seed: int | None) -> tuple[float, str]:
    return timed_call(WORK[name](), seed)


def cold() -> str:
    rows = []
    for name in WORK:
        needs_key = any(word in name for word in NEEDS_A_KEY)
        without_key = "Not run" if needs_key else seconds(isolated(_call, name, None)[0][0])
        rows.append([name, *cold_cells(_call, name), without_key])
        report(*rows[-1])
    return table(["Work", "With a key", "Kind", "Peak memory", "Without a key"], rows)
