"""Exact and certified answers beside Graphillion."""

import json
import os
import select
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import networkx as nx
import numpy as np
import topohub

import reljax as rj
from benchmarks.common import Timing, clock, isolated, seconds, table, timed

LIMIT = 5.0  # seconds
REPEATED = 0.1  # seconds


def topohub_names() -> list[str]:
    root = Path(topohub.__file__).parent / "data"
    files = [
        path
        for group in ("sndlib", "topozoo", "caida", "backbone")
        for path in sorted((root / group).rglob("*.json"))
    ]
    names = [path.relative_to(root).with_suffix("").as_posix() for path in files]
    return names + [f"gabriel/{n}/0" for n in range(25, 501, 25)]


def graphillion_unreliability(graph: rj.Graph, p_fail: Any, traversal: str = "greedy") -> float:
    from graphillion import GraphSet

    edges = list(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True))
    GraphSet.set_universe(edges, traversal=traversal)
    up = dict(zip(edges, np.broadcast_to(1 - p_fail, len(edges)).tolist(), strict=True))
    return 1 - GraphSet.reliability(up, list(range(graph.num_nodes)))


class Solved(NamedTuple):
    first: float  # seconds, which include the page faults of a process that was just forked
    value: float
    warm: float  # those of a second call, or of the first if it was long


def _solved(job: Callable[[], float]) -> Solved:
    first, value = clock(job)
    return Solved(first, value, clock(job)[0] if first < REPEATED else first)


def within_limit(job: Callable[[], float], limit: float = LIMIT) -> Solved | None:
    """A job in a forked process. None if it refuses or overruns."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(writing, json.dumps(_solved(job)).encode())
        finally:
            os._exit(0)
    os.close(writing)
    reply = os.read(reading, 200) if select.select([reading], [], [], limit)[0] else b""
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    os.close(reading)
    return Solved(*json.loads(reply)) if reply else None


def survey(peer: bool) -> dict[str, Any]:
    graphs = {name: rj.read(f"topohub:{name}") for name in topohub_names()}

    def answer(graph: rj.Graph) -> float:
        return (
            graphillion_unreliability(graph, 0.01)
            if peer
            else rj.solve(graph, 0.01, method="exact").unreliability
        )

    answer(graphs["sndlib/germany50"])  # imports are not timed
    return {name: within_limit(lambda graph=graph: answer(graph)) for name, graph in graphs.items()}


def backbones() -> str:
    ours, theirs = (isolated(survey, peer, cores=1)[0] for peer in (False, True))
    both = [name for name in ours if ours[name] and theirs[name]]
    gap = max(abs(ours[name].value - theirs[name].value) for name in both)
    rows = [
        [tool, sum(map(bool, runs.values())), sum(bool(runs[name]) and not others[name] for name in runs)]
        + [seconds(np.median([runs[name].first for name in both]))]
        + [seconds(f([runs[name].warm for name in both])) for f in (np.median, np.sum)]
        for tool, runs, others in (("reljax", ours, theirs), ("Graphillion", theirs, ours))
    ]
    header = [
        "Tool",
        f"Solved, of {len(ours)}",
        "Solved by it alone",
        "Median first call, where both solve",
        "Median warm call",
        "Total of the warm calls",
    ]
    return f"{table(header, rows)}\n\nWhere both solve a graph, the answers differ by at most {gap:.0e}."


def brackets(p_fail: float, rtol: float) -> dict[str, Any]:
    graphs = {name: rj.read(f"topohub:{name}") for name in topohub_names()}

    def width(graph: rj.Graph) -> float:
        return rj.solve(graph, p_fail, method="frontier", rtol=rtol).rel_error

    width(graphs["sndlib/germany50"])
    return {name: within_limit(lambda graph=graph: width(graph)) for name, graph in graphs.items()}


def certified() -> str:
    rows = []
    for p_fail, rtol in ((1e-3, 1e-6), (0.01, 1e-9)):
        runs = isolated(brackets, p_fail, rtol, cores=1)[0]
        good = {name: run.first for name, run in runs.items() if run and run.value <= rtol}
        rest = ", ".join(name for name in runs if name not in good) or "none"
        rows.append(
            [p_fail, rtol, f"{len(good)} of {len(runs)}", seconds(np.median(list(good.values()))), rest]
        )
    return table(["`p_fail`", "`rtol`", "Certified", "Median time", "The rest"], rows)


def grid_times(side: int) -> tuple[Timing, Timing]:
    graph = rj.from_edges(sorted(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges))
    ours = timed(lambda: rj.solve(graph, 0.01, method="exact"), 3)
    return ours, timed(lambda: graphillion_unreliability(graph, 0.01, "as-is"), 2)


def vector_times() -> tuple[Timing, Timing]:
    jax.config.update("jax_enable_x64", True)
    graph = rj.read("topohub:sndlib/germany50")
    p_fail = np.random.default_rng(0).uniform(0, 0.1, (1000, graph.num_edges))
    plan = rj.prepare(graph, "exact")
    run = jax.jit(jax.vmap(lambda p: rj.evaluate(plan, p).unreliability))
    return timed(lambda: run(p_fail)), timed(lambda: [graphillion_unreliability(graph, p) for p in p_fail], 2)


def speed() -> str:
    jobs = [(f"`solve`, {side}x{side} grid", (grid_times, side)) for side in (11, 12)]
    rows = []
    for name, job in [*jobs, ("A plan of germany50 on 1000 vectors, float64", (vector_times,))]:
        ours, theirs = isolated(*job, cores=1)[0]
        compile_time = seconds(ours.first - ours.median) if "plan" in name else "none"
        ratio = theirs.median / ours.median
        rows.append([name, ours, theirs, f"{ratio:.1f}x", compile_time])
    return table(["Work", "reljax", "Graphillion", "Ratio", "Compile"], rows)
