"""Many seeded runs of one plan against a known value."""

from typing import NamedTuple

import jax
import numpy as np

import reljax as rj
from tests.known import CASES, DODECAHEDRON, by_exact, known, spread_out

CYCLE = {"networkx": "cycle_graph", "args": [60]}
REGIMES = {
    "common": lambda: known("dodecahedral() at 0.1"),
    "rare": lambda: known("dodecahedral() at 1e-06"),
    "hidden": lambda: known("joined_cliques(10, 4) at 0.0001"),
    "cycle": lambda: by_exact(CYCLE, 1e-4),
    "spread": lambda: spread_out(DODECAHEDRON),
    "common spread": lambda: spread_out(DODECAHEDRON, 0.9),
    "two terminals": lambda: known("dodecahedral() at 0.001, 2 terminals"),
    "tiny": lambda: by_exact(DODECAHEDRON, 0.9),
    "tiny spread": lambda: by_exact(
        DODECAHEDRON, tuple(1 - np.geomspace(1e-3, 0.5, 30)[7 * np.arange(30) % 30])
    ),
    "tiny pair": lambda: by_exact(DODECAHEDRON, 0.9, [0, 15]),
    "acyclic": lambda: next(case for case in CASES if "layered_dag" in case.spec),
    "dense": lambda: known("complete(200) at 0.97"),
}
RARE = ("rare", "hidden", "cycle", "spread")  # the regimes of rare all-terminal failure


class Runs(NamedTuple):
    covered: float  # the share of 95% intervals that hold the truth
    converged: float
    bias: float  # the mean's relative error
    bias_error: float  # and its standard error
    half_width: float  # the median, relative to the truth
    variance: float  # of one sample, relative to the truth


def many_runs(case, method, runs, num_samples):
    """`case` is a `Known`. Plain calls of `evaluate` share their compiled code with every other test."""
    plan = rj.prepare(case.graph, method, terminals=case.terminals, p_fail=case.p_fail)
    with jax.enable_x64(True):
        keys = np.asarray(jax.random.key_data(jax.random.split(jax.random.key(0), runs)))
        p_fail = np.asarray(case.p_fail)
        each = [rj.evaluate(plan, p_fail, key=key, num_samples=num_samples) for key in keys]
    estimates = jax.tree.map(lambda *leaves: np.array(leaves), *each)
    truth = (case.low + case.high) / 2
    ratios = np.exp(getattr(estimates, f"log_{case.side}") - truth)
    low, high = np.exp(np.minimum(np.array(getattr(estimates, f"log_{case.side}_interval")) - truth, 700))
    error = np.hypot(ratios.std() / np.sqrt(runs), (case.high - case.low) / 2 + 1e-10)
    return Runs(
        case.holds(estimates).mean(),
        estimates.converged.mean(),
        ratios.mean() - 1,
        error,
        np.median(high - low) / 2,
        ratios.var(ddof=1) * num_samples,
    )
