"""Direct simulation beside the scalar and the hand-vectorised C++."""

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import Timing, baseline_rate, clock, isolated, seconds, table, timed

CASES = {
    "germany50": (lambda: rj.read("topohub:sndlib/germany50"), 0.05),
    "32x32 grid": (lambda: rj.from_networkx(nx.grid_2d_graph(32, 32)), 0.05),
    "6-regular, 1000 nodes": (lambda: rj.from_networkx(nx.random_regular_graph(6, 1000, seed=1)), 0.2),
    "shuffled path, 10,000 nodes": (lambda: shuffled(nx.path_graph(10_000)), 1e-5),
    "shuffled cycle, 10,000 nodes": (lambda: shuffled(nx.cycle_graph(10_000)), 1e-4),
}


def shuffled(graph: nx.Graph) -> rj.Graph:
    rng = np.random.default_rng(0)
    return rj.from_edges(rng.permutation(len(graph))[rng.permutation(np.array(graph.edges))])


def rates(name: str) -> tuple[int, Timing, Timing]:
    build, p_fail = CASES[name]
    graph = build()
    key = jax.random.key(0)
    plan = rj.prepare(graph, "monte_carlo")
    trials = 4096 * (600_000 // graph.num_edges)

    def run(key: jax.Array) -> rj.Estimate:
        return rj.evaluate(plan, p_fail, key=key, num_samples=trials)

    inside = jax.jit(run)
    return trials, timed(lambda: run(key)), timed(lambda: inside(key))


def speed() -> str:
    rows = []
    for name, (build, p_fail) in CASES.items():
        scalar = baseline_rate("scalar", build(), p_fail)
        # On shuffled labels the sliced baseline is quadratic, and no yardstick.
        sliced = None if "shuffled" in name else baseline_rate("sliced", build(), p_fail)
        trials, direct, inside = isolated(rates, name, cores=1)[0]
        ratios = [
            f"{rate / scalar:.0f}x" + (f", {rate / sliced:.0%}" if sliced else "")
            for rate in (trials / direct.median, trials / inside.median)
        ]
        spread = f"±{50 * (direct.most - direct.least) / direct.median:.0f}%"
        rows.append(
            [
                name,
                p_fail,
                f"{scalar:.3g}",
                f"{sliced:.3g}" if sliced else "",
                f"{trials / direct.median:.3g} {spread}",
                *ratios,
                seconds(direct.first - direct.median),
            ]
        )
    header = [
        "Graph",
        "p_fail",
        "Scalar",
        "Sliced",
        "reljax",
        "Against scalar, sliced",
        "Inside a caller's `jit`",
        "Compile",
    ]
    return table(header, rows)


def solve_times(name: str) -> list[float]:
    """Of warm solves of about a second on one core."""
    build, p_fail = CASES[name]
    graph = build()
    options = {"method": "monte_carlo", "key": jax.random.key(0), "reduce": False}
    rtol = {"germany50": 1e-3, "32x32 grid": 3.5e-3}.get(name, 4e-3)
    return [clock(lambda: rj.solve(graph, p_fail, rtol=rtol, **options))[0] for _ in range(4)][1:]


def cores() -> str:
    rows = []
    for name in list(CASES)[:3]:
        times: dict[int, list[float]] = {1: [], 2: []}
        for count in (1, 2) * 2:  # in turn, since the machine's speed drifts
            times[count] += isolated(solve_times, name, cores=count)[0]
        one, two = (Timing(each[0], float(np.median(each)), min(each), max(each)) for each in times.values())
        rows.append([name, one, two, f"{one.median / two.median:.2f}x"])
    return table(["Graph", "One core", "Two cores", "Gain"], rows)


def long_run(large: bool) -> float:
    if large:
        ring = np.arange(200_000)
        chords = np.random.default_rng(0).integers(0, len(ring), (800_000, 2))
        graph = rj.from_edges(np.concatenate([np.stack([ring, np.roll(ring, 1)], axis=1), chords]))
    else:
        graph = CASES["germany50"][0]()
    plan = rj.prepare(graph, "monte_carlo")
    trials = 1 << 16 if large else 10**9
    return clock(lambda: rj.evaluate(plan, 0.05, key=jax.random.key(0), num_samples=trials))[0]


def memory() -> str:
    rows = []
    for large, name in enumerate(["germany50, 10^9 trials", "10^6 edges, 65,536 trials"]):
        took, peak = isolated(long_run, large, cores=1)
        rows.append([name, seconds(took), f"{peak:.0f} MB"])
    return table(["Run", "Time, with compile", "Peak memory of the process"], rows)
