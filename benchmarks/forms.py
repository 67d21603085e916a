"""The wide kernels beside the scalar ones: a model of an accelerator, or where there is one, the real thing.

`python -m benchmarks.forms` times both forms on JAX's default device, and changes no file.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import isolated, report, seconds, table, timed
from benchmarks.serial_turns import serial_turns

KEY = np.zeros(2, np.uint32)
A_TURN = 5e-6  # seconds, about one kernel launch
Job = tuple[Callable[..., Any], tuple[Any, ...]]


def _torus(is_large: bool) -> rj.Graph:
    side = 51 if is_large else 16
    return rj.from_networkx(nx.grid_2d_graph(side, side, periodic=True))


def _planned(graph: rj.Graph, method: Any, p_fail: Any, samples: int | None, **more: Any) -> Job:
    def run(plan: rj.Plan, p_fail: jax.Array, key: jax.Array) -> rj.Estimate:
        return rj.evaluate(plan, p_fail, key=key, num_samples=samples)

    return run, (rj.prepare(graph, method, p_fail=p_fail, **more), np.asarray(p_fail, np.float32), KEY)


def _narrow(is_large: bool) -> rj.Graph:
    """The torus is too wide to be exact."""
    return rj.from_networkx(nx.grid_2d_graph(5, 100)) if is_large else rj.read("topohub:sndlib/germany50")


def _dag(is_large: bool) -> Job:
    graph = rj.generators.delaunay_dag(10_000 if is_large else 1000, 0.94, seed=0)
    return _planned(graph, "dag_paths", graph.p_fail, 1 << 19)


def _coefficients(graph: rj.Graph, method: str, samples: int) -> Job:
    return lambda graph, key: rj.sample_polynomial(graph, method, key=key, num_samples=samples).log_counts, (
        graph,
        KEY,
    )


def _states(is_large: bool) -> Job:
    graph = _torus(is_large)
    return rj.is_connected, (graph, np.random.default_rng(0).random((4096, graph.num_edges)) > 0.15)


# Each sampler draws the batch that a driver would.
JOBS: dict[str, Callable[[bool], Job]] = {
    "`monte_carlo`": lambda large: _planned(_torus(large), "monte_carlo", 0.05, 1 << 19 - 2 * large),
    "`monte_carlo`, by node": lambda large: _planned(
        _torus(large), "monte_carlo", 0.05, 1 << 19 - 2 * large, sources=[(0, 0)]
    ),
    "`contraction`": lambda large: _planned(_torus(large), "contraction", 1e-3, 4096 >> 2 * large),
    "`permutation`": lambda large: _planned(_torus(large), "permutation", 1e-3, 8192 >> 3 * large),
    "`splitting`": lambda large: _planned(_torus(large), "splitting", 1e-3, 64 >> 3 * large),
    "`dag_paths`": _dag,
    "`top_down`": lambda large: _coefficients(_torus(large), "top_down", 1024 >> 2 * large),
    "`bottom_up`": lambda large: _coefficients(
        rj.from_networkx(nx.grid_2d_graph(*[(16, 16), (32, 32)][large], periodic=True)),
        "bottom_up",
        256 >> 3 * large,
    ),
    "`is_connected`": _states,
    "`exact`": lambda large: _planned(_narrow(large), "exact", 0.01, None),
    "`exact`, by node": lambda large: _planned(
        _narrow(large), rj.Exact(node_failures=False), 0.01, None, sources=_narrow(large).nodes[:1]
    ),
    "`frontier`": lambda large: _planned(_torus(large), "frontier", 0.01, None),
}


def _in_form(job: Job, form: str) -> tuple[float, Callable[..., Any]]:
    """Its warm time, and the function that was timed."""
    os.environ["RELJAX_KERNELS"] = form
    function = jax.jit(partial(job[0]))
    return timed(partial(function, *jax.device_put(job[1])), 3).median, function


def _modelled(name: str, is_large: bool) -> list[str]:
    job = JOBS[name](is_large)
    (scalar, _), (wide, function) = (_in_form(job, form) for form in ("scalar", "wide"))
    turns = serial_turns(function, *job[1])
    memory = function.lower(*job[1]).compile().memory_analysis()
    is_plan = "exact" in name or "frontier" in name
    gain = (
        f"{turns / int(job[1][0]._lengths[0]):.1f} a link"
        if is_plan
        else f"{scalar / (turns * A_TURN):,.0f}x"
    )
    return [
        seconds(scalar),
        f"{turns:,.0f}",
        gain,
        f"{wide / scalar:.1f}x",
        f"{memory.temp_size_in_bytes / 1e6:,.0f} MB",
    ]


def model() -> str:
    rows = []
    for name in JOBS:
        for is_large in (False, True):
            rows.append([name, "10x" if is_large else "1x", *isolated(_modelled, name, is_large, cores=1)[0]])
            report(*rows[-1])
    return table(
        [
            "Kernel",
            "Size",
            "Scalar, one core",
            "Wide turns",
            "That time over the turns'",
            "Wide on this core",
            "Memory",
        ],
        rows,
    )


def _scalar_times(form: str) -> list[float]:
    return [_in_form(JOBS[name](False), form)[0] for name in _PLAIN]


_PLAIN = "`monte_carlo`", "`contraction`", "`top_down`", "`exact`"


def plain() -> str:
    whole, apart = (isolated(_scalar_times, form, cores=1)[0] for form in ("scalar", "plain"))
    return table(_PLAIN, [[f"{b / a:.1f}x" for a, b in zip(whole, apart, strict=True)]])


if __name__ == "__main__":
    print(
        f"On {jax.devices()[0].device_kind}: the kernel, its wide form, "
        "and its scalar form on this machine's CPU"
    )
    for title, make in JOBS.items():
        on_device = _in_form(work := make(False), "wide")[0]
        with jax.default_device(jax.devices("cpu")[0]):
            print(title, seconds(on_device), seconds(_in_form(work, "scalar")[0]), sep=" | ", flush=True)
