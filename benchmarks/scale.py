"""Start-up, recompiles, bounds, readers, and each method at ten times the size."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import SCRATCH, Timing, clock, isolated, report, seconds, table, timed
from benchmarks.polynomial import preferential, random_graph
from reljax._methods.table import PLANNED

KEY = jax.random.key(0)


def start_up() -> str:
    """Whole processes."""

    def process(*words: str, cache: str = "off") -> Timing:
        return timed(
            lambda: subprocess.check_output(
                [sys.executable, *words], env=os.environ | {"RELJAX_CACHE": cache}
            ),
            3,
        )

    solve = "-m", "reljax", "solve", "topohub:sndlib/germany50", "--p-fail", "0.01"
    sampling = *solve, "--method", "contraction", "--seed", "0"
    runs = {
        "`import jax`": process("-c", "import jax"),
        "`reljax solve` on germany50": process(*solve),
        "With `--method contraction`, and no cache": process(*sampling),
        "The same, from the cache": process(*sampling, cache=SCRATCH.name),
    }
    base = runs["`import jax`"].median
    return table(
        ["Process", "Time", "Over `import jax`"],
        [[name, x, f"{x.median / base:.1f}x"] for name, x in runs.items()],
    )


def bounds() -> str:
    graphs = {
        "K4,5,6": rj.from_networkx(nx.complete_multipartite_graph(4, 5, 6)),
        "G(200, 600)": random_graph(200, 600),
    }
    methods = ("sperner", "kruskal_katona", "ball_provan", "clements_lindstrom", "bcn")
    rows = [
        [name, *(timed(lambda graph=graph, m=m: rj.bounds(graph, method=m), 2) for m in methods)]
        for name, graph in graphs.items()
    ]
    return table(["Graph", *(f"`{method}`" for method in methods)], rows)


# The text before the nodes, of a node, between nodes and links, of a link, and after.
LAYOUTS = {
    "csv": ("source,target,p_fail\n", "", "", "{},{},0.01\n", ""),
    "gml": ("graph [\n", "node [ id {} ]\n", "", "edge [ source {} target {} ]\n", "]\n"),
    "graphml": (
        '<graphml><graph edgedefault="undirected">\n',
        '<node id="{}"/>\n',
        "",
        '<edge source="{}" target="{}"/>\n',
        "</graph></graphml>",
    ),
    "json": (
        '{"nodes": [{"id": 0}',
        ',{{"id": {}}}',
        '], "links": [{"source": 0, "target": 1}',
        ',{{"source": {}, "target": {}}}',
        "]}",
    ),
    "rates.csv": (
        "from,to,length_km,failures_per_km_year,mttr_h,status\n",
        "",
        "",
        "{},{},{}.5,0.1,8,active\n",
        "",
    ),
    "geojson": (
        '{"type": "FeatureCollection", "features": [{"geometry": {"type": "Point", "coordinates": [0, 0]}}',
        "",
        "",
        ',{{"geometry": {{"type": "LineString", "coordinates": [[{0}, 0], [{1}, 0]]}}}}',
        "]}",
    ),
    "m": ("mpc.bus = [\n", "{} 1 0;\n", "];\nmpc.branch = [\n", "{} {} 0 0 0 0 0 0 0 0 1;\n", "];\n"),
    "tntp": ("<END OF METADATA>\n", "", "", "{} {} 900 1 ;\n", ""),
    "inp": ("[JUNCTIONS]\n", "{} 0\n", "[PIPES]\n", "P{2} {0} {1} 1 1 1\n", "[END]\n"),
}


def read_time(path: str) -> float:
    return clock(lambda: rj.read(path))[0]


def readers() -> str:
    rows = []
    for suffix, (head, node, middle, link, tail) in LAYOUTS.items():
        path = Path(SCRATCH.name, f"network.{suffix}")
        cells = []
        for m in (10**5, 10**6):
            ends = np.random.default_rng(0).integers(1, m // 4, (m, 2)).tolist()
            links = (link.format(*pair, i) for i, pair in enumerate(ends))
            path.write_text("".join([head, *map(node.format, range(1, m // 4)), middle, *links, tail]))
            took, peak = isolated(read_time, str(path))
            cells.append(f"{seconds(took)}, {peak:,.0f} MB")
        rows.append([suffix, *cells])
    return table(["Format", "10^5 links", "10^6 links"], rows)


def torus(n: int) -> rj.Graph:
    return rj.from_networkx(nx.grid_2d_graph(round(n**0.5), round(n**0.5), periodic=True))


FAMILIES = {
    "grid of 8 rows": lambda n: rj.from_networkx(nx.grid_2d_graph(8, n // 8)),
    "grid of 20 rows": lambda n: rj.from_networkx(nx.grid_2d_graph(20, n // 20)),
    "torus": torus,
    "TC": lambda n: rj.generators.topological_dag(n, -1, seed=0),
    "Barabási-Albert": preferential,
}
# The family, the usual number of nodes, p_fail, and the number of samples.
WORK = {
    "exact": ("grid of 8 rows", 400, 0.01, None),
    "frontier": ("grid of 20 rows", 400, 0.01, None),
    "monte_carlo": ("torus", 1024, 0.1, 1 << 18),
    "two_step": ("torus", 1024, 0.1, 256),
    "contraction": ("torus", 1024, 0.001, 1024),
    "tree_packing": ("torus", 1024, 0.001, 256),
    "permutation": ("torus", 1024, 0.001, 256),
    "splitting": ("torus", 1024, 0.001, 4),
    "sequential": ("torus", 256, 0.5, 16),
    "fpras": ("torus", 256, 0.001, None),
    "dag_paths": ("TC", 100_000, None, 8192),
    "top_down": ("Barabási-Albert", 150, None, 1024),
    "bottom_up": ("Barabási-Albert", 50, None, 32),
    "hybrid": ("Barabási-Albert", 50, None, 32),
    "smc": ("Barabási-Albert", 50, None, 32),
}


def at_size(method: str, factor: int) -> str:
    family, nodes, p_fail, samples = WORK[method]
    graph = FAMILIES[family](factor * nodes)
    options = {"key": KEY, "num_samples": samples}
    if method == "fpras":
        return seconds(timed(lambda: rj.solve(graph, p_fail, method=method, key=KEY, rtol=0.2), 1).median)
    if method in ("top_down", "bottom_up", "hybrid", "smc"):
        chosen = rj.Smc(32) if method == "smc" else method
        return seconds(timed(lambda: rj.sample_polynomial(graph, chosen, **options), 1).median)
    preparing, plan = clock(lambda: rj.prepare(graph, method, p_fail=p_fail))
    return f"{seconds(preparing)} + {seconds(timed(lambda: rj.evaluate(plan, p_fail, **options), 1).median)}"


def ten_times() -> str:
    rows = []
    for method, (family, nodes, _, samples) in WORK.items():
        cells = ["{}, {:,.0f} MB".format(*isolated(at_size, method, factor)) for factor in (1, 10)]
        rows.append([f"`{method}`", f"{family}, {nodes:,}", f"{samples:,}" if samples else "", *cells])
        report(*rows[-1])
    return table(["Method", "Graph and its nodes", "Samples", "That size", "Ten times the nodes"], rows)


def second_graph() -> str:
    compiles: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiles.append(event))

    def call(method: str, seed: int) -> tuple[float, str]:
        n = 26 + 2 * (seed % 4)
        graph = nx.random_regular_graph(3, n, seed=seed)
        terminals = None
        if method == "dag_paths":
            graph = nx.DiGraph([*map(sorted, graph.edges), (0, n - 1)])
            terminals = [0, n - 1]
        plan = rj.prepare(rj.from_networkx(graph), method, terminals=terminals)
        return clock(lambda: rj.evaluate(plan, 0.01, key=KEY))[0], str(
            [*map(np.shape, jax.tree.leaves(plan))]
        )

    jax.clear_caches()
    rows = []
    for method in PLANNED:
        compiles.clear()
        times, shapes = zip(*(call(method.name, seed) for seed in range(20)), strict=True)
        count = sum("backend_compile" in event for event in compiles)
        buckets = len(set(shapes))
        cells = [seconds(times[0]), seconds(np.median(times)), buckets, count]
        rows.append([f"`{method.name}`", *cells])
    return table(["Method", "First call", "Median call", "Buckets", "Compiles"], rows)
