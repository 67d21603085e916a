"""How often each estimator's 95% interval holds the truth."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import jax
import numpy as np

import reljax as rj
from benchmarks.common import report, table
from reljax._methods.scope import Refusal
from tests.coverage import RARE, REGIMES, many_runs
from tests.polynomial.graphs import COUNTED
from tests.traps import SPANNING_TRAPS, SUBSET_TRAPS

RUNS = 1000
ESTIMATORS = [
    ("monte_carlo", 4096, ("common", "common spread")),
    (rj.Enumeration(max_states=500), 4096, ("common", "rare", "spread")),
    ("two_step", 1024, ("common", "common spread")),
    ("contraction", 256, RARE),
    (rj.Contraction("paper"), 32, RARE),
    (rj.Contraction("karger"), 32, ("rare", "cycle")),
    ("tree_packing", 256, RARE),
    (rj.TreePacking("paper"), 256, RARE),
    ("permutation", 256, (*RARE, "tiny")),
    ("dag_paths", 512, ("acyclic",)),
    ("splitting", 8, ("two terminals", "tiny")),
    ("sequential", 32, ("tiny", "tiny spread")),
]
# What only `solve` runs, with the arguments that differ from rtol=0.1.
DRIVERS = [
    ("fpras", {}, ("common", "rare", "hidden")),
    (rj.Frontier(max_states=16, resample=True), {"rtol": 0.2}, ("tiny",)),
    ("monte_carlo", {}, ("common",)),
    ("contraction", {}, ("hidden",)),
    (rj.Enumeration(max_states=500), {}, ("common", "rare", "spread")),
    (rj.Factoring(sample=True), {}, ("two terminals", "common", "spread")),
    ("walks", {}, ("acyclic", "tiny pair")),
    ("dag_paths", {"stopping": "dklr"}, ("acyclic",)),
    ("dag_paths", {"stopping": "aa"}, ("acyclic",)),
]
TRAP_RUNS = 20
TRAP_SOLVES = 3
ON_TRAPS = [
    ("auto", None),
    ("fpras", None),
    (rj.Frontier(max_states=16, resample=True), None),
    (rj.Factoring(sample=True), None),
    (rj.Enumeration(max_states=500), None),
    ("walks", None),
    ("monte_carlo", 4096),
    ("two_step", 1024),
    ("contraction", 256),
    ("tree_packing", 256),
    ("permutation", 256),
    ("dag_paths", 512),
    ("splitting", 8),
    ("sequential", 32),
]


def _row(method: Any, samples: int, name: str) -> list[Any]:
    runs = many_runs(REGIMES[name](), method, RUNS, samples)
    bias = f"{runs.bias:+.2%} ±{runs.bias_error:.2%}"
    row = [f"`{method}`", name, samples, f"{runs.covered:.1%}", f"{runs.half_width:.1%}", bias]
    report(*row)
    return row


def estimators() -> str:
    jobs = [(method, samples, name) for method, samples, names in ESTIMATORS for name in names]
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda job: _row(*job), jobs))
    return table(["Method", "Case", "Samples", "Covered", "Half-width", "Bias"], rows)


def drivers() -> str:
    rows = []
    keys = jax.random.split(jax.random.key(0), 200)
    for method, more, names in DRIVERS:
        for name in names:
            case = REGIMES[name]()
            options = {"method": method, "rtol": 0.1, "reduce": False} | more
            runs = [case.solve(key=key, **options) for key in keys]
            shares = np.mean([[run.converged, case.holds(run)] for run in runs], axis=0)
            given = ", ".join(f"{argument}={value!r}" for argument, value in more.items())
            label = f"`{method}`, `{given}`" if more else f"`{method}`"
            rows.append([label, name, *(f"{share:.1%}" for share in shares)])
            report(*rows[-1])
    return table(["Method", "Case", "Converged", "Covered"], rows)


def _on_a_trap(method: Any, samples: int | None, trap: Any) -> tuple[float, float]:
    """The shares that converged and that held the truth: of `evaluate`, or with no `samples` of `solve`."""
    if samples:
        runs = many_runs(trap, method, TRAP_RUNS, samples)
        return runs.converged, runs.covered
    options = {"method": method, "rtol": 0.3, "reduce": False, "max_seconds": 3}
    with warnings.catch_warnings(action="ignore", category=rj.ConvergenceWarning):
        solved = [trap.solve(key=jax.random.key(seed), **options) for seed in range(TRAP_SOLVES)]
    return np.mean([run.converged for run in solved]), np.mean([trap.holds(run) for run in solved])


def traps() -> str:
    rows = []
    for method, samples in ON_TRAPS:
        shares = []
        for trap in SUBSET_TRAPS + SPANNING_TRAPS:
            with suppress(Refusal):  # outside the method's scope
                shares.append(_on_a_trap(method, samples, trap))
        converged, covered = np.transpose(shares)
        cells = (f"{share:.0%}" for share in (converged.mean(), covered.mean(), covered.min()))
        rows.append([f"`{method}`", samples or "`solve`", len(shares), *cells])
        report(*rows[-1])
    return table(["Method", "Samples", "Traps", "Converged", "Covered", "Covered, worst trap"], rows)


def coefficients() -> str:
    runs = 100
    rows = []
    graphs = rj.stack(COUNTED.values())
    truths = [rj.polynomial(graph) for graph in COUNTED.values()]
    for method, samples in (("top_down", 1024), ("bottom_up", 256), ("hybrid", 256), (rj.Smc(16), 32)):

        def sample(row: jax.Array, method: object = method, samples: int = samples) -> rj.Polynomial:
            return jax.vmap(lambda g, key: rj.sample_polynomial(g, method, key=key, num_samples=samples))(
                graphs, row
            )

        polys = jax.lax.map(sample, jax.random.split(jax.random.key(0), (runs, len(COUNTED))))
        cells = []
        for i, truth in enumerate(truths):
            t = np.flatnonzero(np.isfinite(truth.log_counts))
            ratios = np.exp(np.asarray(polys.log_counts)[:, i, t] - truth.log_counts[t])
            errors = np.asarray(polys.rel_error)[:, i, t]
            usable = (np.median(errors, axis=0) > 1e-5) & (np.median(errors, axis=0) < 0.2)
            held = abs(ratios - 1)[:, usable] <= 1.96 * (errors * ratios)[:, usable] + 1e-6
            cells.append(f"{held.mean():.1%} ({usable.sum()})" if usable.any() else "no variance")
        rows.append([f"`{method}`", samples, *cells])
    return table(["Method", "Samples", *COUNTED], rows)
