"""One call for any network: `auto` on the known cases, sweeps, families, and a tiny reliability."""

import math
import os
import threading
import warnings
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import TIMED_OUT, clock, isolated, report, seconds, table, timed
from benchmarks.terminals import RARE
from reljax._estimate.estimate import show_log
from reljax._methods.table import METHODS
from reljax._runs.problem import problem_of
from tests import hard
from tests.known import CASES, Known

KEY = jax.random.key(0)
SPARE = 0.5  # seconds, under which no method can be faster by much
REPEATING = 5.0  # the seconds a case spent on further seeds


class Hard(NamedTuple):
    """One of tests/hard.py, with the interface of a known case."""

    name: str

    @property
    def graph(self) -> rj.Graph:
        return _hard(self.name)[0]

    def solve(self, **options: Any) -> rj.Estimate:
        return rj.solve(self.graph, **options)

    def holds(self, estimate: rj.Estimate) -> bool:
        return hard.holds(estimate, _hard(self.name)[1])

    def __str__(self) -> str:
        return self.name


@cache
def _hard(name: str) -> tuple[rj.Graph, float]:
    return RARE[name]()


ALL: list[Any] = [*CASES, *map(Hard, RARE)]


def first_call(index: int, method: str, limit: float) -> tuple[float, rj.Estimate | None]:
    """The time of a process's first call, and its estimate if that converged.

    Past `limit` the process ends.
    """
    case = ALL[index]
    _ = case.graph
    timer = threading.Timer(limit, os._exit, [TIMED_OUT])
    timer.start()
    try:
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            took, estimate = clock(lambda: case.solve(method=method, key=KEY))
            return took, estimate if estimate.converged else None
        return limit, None
    finally:
        timer.cancel()


def best_named(index: int, limit: float) -> tuple[float, str | None]:
    """Each method that takes the network is given as long as the best before it."""
    case = ALL[index]
    best = limit
    name = None
    network = problem_of(case.graph, 0.5, getattr(case, "terminals", None), None).network
    for method in (method.name for method in METHODS if not method.scope.lack(network)):
        if (run := isolated(first_call, index, method, best)) and run[0][1] is not None and run[0][0] < best:
            best = run[0][0]
            name = method
    return best, name


def further_seeds(case: Known | Hard) -> tuple[list[bool], float]:
    """Whether each interval holds, and the median time."""
    held: list[bool] = []
    times: list[float] = []
    while len(held) < 3 or (len(held) < 200 and sum(times) < REPEATING):
        took, estimate = clock(partial(case.solve, key=jax.random.key(len(held) + 1)))
        held.append(bool(case.holds(estimate)))
        times.append(took)
    return held, float(np.median(times))


def known_cases() -> str:
    rows = []
    held = []
    for index, case in enumerate(ALL):
        (took, estimate), _ = isolated(first_call, index, "auto", 600)
        assert estimate is not None, f"{case} did not converge"
        sampled = estimate.kind == "statistical"
        assert sampled or case.holds(estimate), f"{case} is wrong"
        if not sampled and took <= SPARE:
            continue
        runs, warm = further_seeds(case) if sampled else ([], clock(lambda case=case: case.solve(key=KEY))[0])
        best, rival = best_named(index, took)
        faster = f"`{rival}`, {seconds(best)}" if rival else "none"
        covered = f"{sum(runs)} of {len(runs)}" if runs else estimate.kind
        rows.append([case, f"`{estimate.method}`", seconds(took), seconds(warm), faster, covered])
        held += runs
        report(*rows[-1])
    header = ["Case", "Chosen", "Cold", "Warm", "A named method that is faster, cold", "Intervals that hold"]
    return (
        f"All {len(ALL)} cases converge. {len(ALL) - len(rows)} are exact or certified, "
        "hold the truth, and take "
        "under half a second. These are the others, "
        f"where {np.mean(held):.1%} of {len(held)} sampled intervals "
        f"hold:\n\n{table(header, rows)}"
    )


def sweep() -> str:
    ps = np.geomspace(1e-9, 0.9, 100)
    rows = []
    graphs = {
        "germany50": rj.read("topohub:sndlib/germany50"),
        "8x8 grid": rj.from_networkx(nx.grid_2d_graph(8, 8)),
        "gabriel/100/0": rj.read("topohub:gabriel/100/0"),
    }
    for name, graph in graphs.items():
        whole = timed(lambda graph=graph: rj.sweep(graph, ps, key=KEY), 9)
        point = max(timed(lambda graph=graph, p=p: rj.solve(graph, p, key=KEY), 9).median for p in ps[::33])
        ratio = whole.median / point
        rows.append([name, whole, seconds(point), f"{ratio:.1f}x", seconds(whole.first)])
    return table(["Graph", "100 points", "Dearest point", "Ratio", "First call, with compile"], rows)


def family() -> str:
    rng = np.random.default_rng(0)
    count = 10_000
    trials = 1024
    timed_graphs = 20
    networks = [
        nx.newman_watts_strogatz_graph(int(n), 2, 0.7, seed)
        for seed, n in enumerate(rng.integers(20, 51, count))
    ]

    def loop(network: nx.Graph) -> float:
        edges = list(network.edges)
        working = 0
        for up in (rng.random((trials, len(edges))) >= 0.05).tolist():
            trial = nx.empty_graph(len(network))
            trial.add_edges_from(edge for edge, kept in zip(edges, up, strict=True) if kept)
            working += nx.is_connected(trial)
        return working / trials

    def prepare() -> rj.Plan:
        return rj.stack([rj.prepare(rj.from_networkx(network), "monte_carlo") for network in networks])

    plain, theirs = clock(lambda: [loop(network) for network in networks[:timed_graphs]])
    preparing, plans = clock(prepare)
    ours: list[rj.Estimate] = []
    call = timed(lambda: ours.append(rj.evaluate(plans, 0.05, key=KEY, num_samples=trials)) or ours[-1], 3)
    assert abs(np.mean(theirs) - ours[0].reliability[:timed_graphs].mean()) < 0.01
    plain *= count / timed_graphs
    ratios = [f"{plain / (preparing + took):.0f}x" for took in (call.median, call.first)]
    return table(
        ["Converting and preparing", "One call", "Compile", "NetworkX", "Ratio", "With compile"],
        [[seconds(preparing), call, seconds(call.first - call.median), seconds(plain), *ratios]],
    )


def grid_by(method: str) -> tuple[float, str, float, float]:
    """Seconds, the method that ran, the log reliability and its error."""
    graph = rj.from_networkx(nx.grid_2d_graph(50, 50))
    took, estimate = clock(
        lambda: rj.solve(graph, 0.5, method=method, key=KEY, rtol=0.1 if method == "auto" else 0.3)
    )
    assert estimate.converged
    return took, estimate.method, estimate.log_reliability, estimate.rel_error


def tiny() -> str:
    runs = {method: isolated(grid_by, method)[0] for method in ("auto", "frontier")}
    rows = []
    *_, first_log, first_error = runs["auto"]
    for method, (took, used, log, error) in runs.items():
        gap = "" if method == "auto" else f"{(log - first_log) / math.hypot(error, first_error):+.1f}"
        name = f"`auto`: {used}" if method == "auto" else f"`{method}`"
        rows.append([name, show_log(log, 3), 0.1 if method == "auto" else 0.3, seconds(took), gap])
    return table(["Method", "Reliability", "`rtol`", "Cold", "From the first, in standard errors"], rows)
