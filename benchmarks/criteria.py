"""Length limits, protected paths and a user's function, beside Graphillion and MBNpy."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import clock, isolated, report, seconds, table
from benchmarks.exact import Solved, within_limit

KEY = np.zeros(2, np.uint32)
LATENCY = rj.Within(stretch=1.5, slack_km=200)
PEER_LIMIT = 15.0  # seconds
DEMANDS_COMPARED = 7
AGREEMENT = 0.021  # of two values that are each within 1%


def backbone() -> rj.Graph:
    return rj.with_rates(rj.read("topohub:sndlib/germany50"), per_km_year=0.002, repair_hours=12)


def dodecahedron(p_fail: float) -> rj.Graph:
    """With two opposite nodes as its terminals, and links of 1 km."""
    return rj.from_networkx(nx.dodecahedral_graph()).replace(p_fail=p_fail, length_km=1, terminals=[0, 15])


def _gabriel() -> Callable[..., Any]:
    graph = rj.read("topohub:gabriel/500/0")
    return partial(rj.outages, graph, 1e-5, sources=graph.nodes[:4], criterion=rj.Within(stretch=1.5))


def _copy_of_connectivity() -> Callable[..., Any]:
    graph = rj.read("topohub:sndlib/germany50")
    return partial(
        rj.solve, graph, 1e-3, criterion=rj.Custom(lambda state: rj.is_connected(graph, state.edge_up))
    )


# Each builds its graph, and returns the call that is timed.
WORK: dict[str, Callable[[], Callable[..., Any]]] = {
    "All 662 demands of germany50, within 1.5x their shortest length plus 200 km": lambda: partial(
        rj.pairwise, backbone(), criterion=LATENCY
    ),
    "The same on their protected paths": lambda: partial(rj.pairwise, backbone(), criterion=rj.Protected()),
    "Every node of gabriel/500/0, within 1.5x its distance from four sources, at 1e-5": _gabriel,
    "The dodecahedron within 7 hops, at 0.1": lambda: partial(
        rj.solve, dodecahedron(0.1), criterion=rj.Within(7)
    ),
    "The same at 1e-6": lambda: partial(rj.solve, dodecahedron(1e-6), criterion=rj.Within(7)),
    "A `Custom` copy of connectivity on germany50, at 1e-3": _copy_of_connectivity,
}


def timed_call(call: Callable[..., Any], seed: int | None) -> tuple[float, str]:
    """The seconds, and the kind of the answer."""
    took, found = clock(lambda: call(key=None if seed is None else KEY + np.uint32(seed)))
    estimate = getattr(found, "estimate", found)
    assert np.all(getattr(found, "converged", estimate.converged))
    return took, f"{estimate.kind}, by `{estimate.method}`"


def _call(name: str, seed: int | None) -> tuple[float, str]:
    return timed_call(WORK[name](), seed)


def cold_cells(call: Callable[[str, int | None], tuple[float, str]], name: str) -> list[str]:
    """The time and the kind with a key, and the memory. If it samples, the time is that of ten keys."""
    (took, kind), megabytes = isolated(call, name, 0)
    time = seconds(took)
    if kind.startswith("statistical"):
        times = [took, *(isolated(call, name, seed)[0][0] for seed in range(1, 10))]
        time = f"{seconds(np.median(times))}, at worst {seconds(max(times))}"
    return [time, kind, f"{megabytes:,.0f} MB"]


def cold() -> str:
    rows = []
    for name in WORK:
        (without_key, _), _ = isolated(_call, name, None)
        rows.append([name, *cold_cells(_call, name), seconds(without_key)])
        report(*rows[-1])
    return table(["Work", "With a key", "Kind", "Peak memory", "Without a key"], rows)


def _as_networkx(graph: rj.Graph) -> nx.Graph:
    plain = nx.Graph()
    for link, ends in enumerate(graph.edges):
        plain.add_edge(*ends, link=link, km=float(graph.length_km[link]))
    return plain


def _by_reljax(graph: rj.Graph, km: float) -> float:
    return float(rj.solve(graph, criterion=rj.Within(km=km)).unreliability)


def _by_graphillion(graph: rj.Graph, km: float) -> float:
    """The diagram of the paths, cut to those within the limit, and then that of the sets that hold none."""
    from graphillion import GraphSet

    GraphSet.set_universe(list(graph.edges))
    metres = {ends: round(1000 * km) for ends, km in zip(graph.edges, graph.length_km.tolist(), strict=True)}
    paths = GraphSet.paths(*graph.terminals).cost_le(metres, round(1000 * km))
    up = dict(zip(graph.edges, (1 - graph.p_fail).tolist(), strict=True))
    return GraphSet({}).non_supergraphs(paths).probability(up)


def _by_mbnpy(graph: rj.Graph, km: float) -> float:
    """Its branch and bound, until the bounds are 2% apart. That is a half-width of 1%, as for reljax."""
    from mbnpy import brc

    plain = _as_networkx(graph)

    def system(state: dict[str, int]) -> tuple[float | None, str, dict[str, int] | None]:
        def length(tail: object, head: object, link: dict[str, Any]) -> float | None:
            return link["km"] if state[str(link["link"])] else None

        try:
            total, path = nx.single_source_dijkstra(plain, *graph.terminals, cutoff=km, weight=length)
        except nx.NetworkXNoPath:
            return None, "f", None
        return total, "s", {str(plain.edges[step]["link"]): 1 for step in nx.utils.pairwise(path)}

    chances = {str(link): {0: p, 1: 1 - p} for link, p in enumerate(graph.p_fail.tolist())}
    with contextlib.redirect_stdout(io.StringIO()):
        *_, monitor = brc.run(chances, system, pf_bnd_wr=0.02, max_rules=np.inf, autosave=0)
    return (monitor["pf_low"][-1] + monitor["pf_up"][-1]) / 2


TOOLS = {"reljax": _by_reljax, "Graphillion": _by_graphillion, "MBNpy": _by_mbnpy}


def _problems() -> dict[str, list[tuple[rj.Graph, float]]]:
    """Graphs with their terminals, and the limits in km."""
    graph = backbone()
    shortest = dict(nx.all_pairs_dijkstra_path_length(_as_networkx(graph), weight="km"))
    by_length = sorted((shortest[u][v], u, v) for u, v, _ in graph.traffic)
    demands = [(graph.replace(terminals=[u, v]), 1.5 * km + 200) for km, u, v in by_length]
    return {
        f"{DEMANDS_COMPARED} demands of germany50, evenly spread by length: the median": demands[
            :: len(demands) // DEMANDS_COMPARED + 1
        ],
        "Its longest demand": demands[-1:],
        "The dodecahedron within 7 hops, at 0.1": [(dodecahedron(0.1), 7)],
        "The same at 1e-6": [(dodecahedron(1e-6), 7)],
    }


def _survey(tool: str) -> dict[str, list[Solved | None]]:
    TOOLS[tool](dodecahedron(1e-3), 5)  # imports are not timed
    return {
        name: [within_limit(partial(TOOLS[tool], *problem), PEER_LIMIT) for problem in problems]
        for name, problems in _problems().items()
    }


def peers() -> str:
    found = {tool: isolated(_survey, tool, cores=1)[0] for tool in TOOLS}
    rows = []
    for name, ours in found["reljax"].items():
        cells = []
        for runs in (found[tool][name] for tool in TOOLS):
            median = np.median([run.warm if run else np.inf for run in runs])
            cells.append(seconds(median) if median < np.inf else f"over {PEER_LIMIT:.0f} s")
            for run, own in zip(runs, ours, strict=True):
                if run and abs(run.value / own.value - 1) > AGREEMENT:
                    cells[-1] += f", giving {run.value:.3g} for {own.value:.3g}"
        rows.append([name, *cells])
    return table(["One pair", *TOOLS], rows)
