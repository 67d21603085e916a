"""One call for any network: `auto` on the known cases, sweeps, families, and a tiny reliability."""

import math
import os
import threading
import time
import warnings
from contextlib import suppress

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import TIMED_OUT, clock, isolated, report, seconds, table, timed, verdict
from reljax._estimate.estimate import show_log
from reljax._methods.table import METHODS
from reljax._runs.workers import on_all_cores
from tests.known import CASES, Known

KEY = jax.random.key(0)
SPARE = 1.0  # the seconds that `auto` may take beyond three times the best named method
REPEATING = 12.0  # the seconds a case spent on further seeds


def first_call(index: int, method: str, limit: float) -> tuple[float, rj.Estimate | None]:
    """The time of a process's first call, and its estimate if that converged. Past `limit` the process
    ends.
    """
    case = CASES[index]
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


def best_named(index: int, chosen: str) -> tuple[float, str]:
    """Each method is given as long as the best before it, starting with the one that `auto` chose."""
    best = 60.0, "none"
    for method in sorted((method.name for method in METHODS[1:]), key=lambda name: name != chosen):
        if (run := isolated(first_call, index, method, best[0])) and run[0][1] is not None:
            best = min(best, (run[0][0], method))
    return best


def further_seeds(case: Known) -> list[bool]:
    held, end = list[bool](), time.perf_counter() + REPEATING
    while len(held) < 3 or (len(held) < 200 and time.perf_counter() < end):
        held.append(bool(case.holds(case.solve(key=jax.random.key(len(held) + 1)))))
    return held


def known_cases() -> str:
    rows, held, longest = [], [], 0.0
    for index, case in enumerate(CASES):
        whole, ((took, estimate), _) = clock(lambda index=index: isolated(first_call, index, "auto", 600))
        assert estimate is not None, f"{case} did not converge"
        sampled = estimate.kind == "statistical"
        assert sampled or case.holds(estimate), f"{case} is wrong"
        if not sampled and took <= SPARE:  # no method can be fast enough to matter
            longest = max(longest, whole)
            continue
        runs = [bool(case.holds(estimate)), *further_seeds(case)] if sampled else []
        best, rival = best_named(index, estimate.method)
        covered, met = f"{sum(runs)} of {len(runs)}" if runs else estimate.kind, took <= 3 * best + SPARE
        cells = [f"`{estimate.method}`", seconds(whole), seconds(took), f"`{rival}`, {seconds(best)}"]
        rows.append([case, *cells, verdict(met and whole <= 30), covered])
        held += runs
        report(*rows[-1])
    header = [
        "Case",
        "Chosen",
        "Whole process",
        "The call",
        "Best named call",
        "Both goals",
        "Intervals that hold",
    ]
    return (
        f"All {len(CASES)} cases converge. {len(CASES) - len(rows)} are exact or certified, hold the "
        "truth, and "
        f"take under a second, or {seconds(longest)} at most for the whole process. These are the "
        "others, where "
        f"{np.mean(held):.1%} of {len(held)} sampled intervals hold:\n\n{table(header, rows)}"
    )


def sweep() -> str:
    ps, rows = np.geomspace(1e-9, 0.9, 100), []
    graphs = {
        "germany50": rj.read("topohub:sndlib/germany50"),
        "8x8 grid": rj.from_networkx(nx.grid_2d_graph(8, 8)),
        "gabriel/100/0": rj.read("topohub:gabriel/100/0"),
    }
    for name, graph in graphs.items():
        whole = timed(lambda graph=graph: rj.sweep(graph, ps, key=KEY), 9)
        point = max(timed(lambda graph=graph, p=p: rj.solve(graph, p, key=KEY), 9).median for p in ps[::33])
        ratio = whole.median / point
        rows.append([name, whole, seconds(point), f"{ratio:.1f}x", verdict(ratio <= 5), seconds(whole.first)])
    return table(["Graph", "100 points", "Dearest point", "Ratio", "At most 5x", "First call"], rows)


def family() -> str:
    rng, count, trials, timed_graphs = np.random.default_rng(0), 10_000, 1024, 20
    networks = [
        nx.newman_watts_strogatz_graph(int(n), 2, 0.7, seed)
        for seed, n in enumerate(rng.integers(20, 51, count))
    ]

    def loop(network: nx.Graph) -> float:
        edges, working = list(network.edges), 0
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
    if method != "smc":
        took, estimate = clock(lambda: rj.solve(graph, 0.5, method=method, key=KEY, rtol=0.1))
        assert estimate.converged
        return took, estimate.method, estimate.log_reliability, estimate.rel_error

    def half(
        key: jax.Array,
    ) -> rj.Estimate:  # the lowest counts carry no weight at 0.5, and need not converge
        return rj.sample_polynomial(graph, rj.Smc(128, 1), key=key, num_samples=64)(0.5)

    took, halves = clock(lambda: on_all_cores(half, jax.random.split(KEY)))
    values = np.array([each.reliability for each in halves])
    error = np.hypot(*(values * [each.rel_error for each in halves])) / values.sum()
    return took, method, math.log(values.mean()), error


def tiny() -> str:
    runs, rows = {method: isolated(grid_by, method)[0] for method in ("auto", "frontier", "smc")}, []
    *_, first_log, first_error = runs["auto"]
    for method, (took, used, log, error) in runs.items():
        gap = "" if method == "auto" else f"{(log - first_log) / math.hypot(error, first_error):+.1f}"
        name = f"`{method}`" + f": {used}" * (method == "auto")
        rows.append([name, show_log(log, 3), f"{error:.1%}", seconds(took), gap])
    return table(["Method", "Reliability", "Standard error", "Time, cold", "From the first, in errors"], rows)
