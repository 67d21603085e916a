"""Every method under every transform, against brute force."""

from dataclasses import replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import reljax as rj
from reljax._methods.table import PLANNED
from tests.brute_force import Case
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

NAMES = [method.name for method in PLANNED]
QUICK_TO_COMPILE = ("exact", "frontier", "monte_carlo", "dag_paths")
RING = ((0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (7, 8), (8, 0), (0, 4), (2, 6), (2, 6))
ARCS = ((0, 2), (0, 3), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5), (4, 1), (5, 1))
SAMPLES = {
    "two_step": 4096,
    "monte_carlo": 1 << 17,
    "splitting": 4,  # the fewest that give an interval
    "sequential": 16,
    "exact": None,
    "frontier": None,
    "subsets": None,
}
RUNS = 16


@cache
def case_of(name):
    if name == "dag_paths":
        return Case(6, ARCS, tuple(np.linspace(0.75, 0.9, len(ARCS))), (0, 1), directed=True)
    low = 0.5 if name == "sequential" else 0.03
    return Case(9, RING, tuple(np.linspace(low, low + 0.03, len(RING))))


@cache
def truth(case):
    return float(case.unreliability()), np.array(case.slopes())


def plan_of(name, case):
    return rj.prepare(case.graph, name, terminals=case.terminals, p_fail=case.p_fail)


def unreliability(plan, p_fail, key):
    """And the top of its interval."""
    samples = SAMPLES.get(plan.method, 512)
    estimate = rj.evaluate(plan, p_fail, key=key, num_samples=samples)
    return estimate.unreliability, estimate.unreliability_interval[1]


def assert_near(runs, expected):
    """Within five standard errors, and these are small enough to mean something."""
    runs = np.asarray(runs, float)
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(abs(runs.mean(axis=0) - expected) <= 5 * error + 1e-5 * abs(expected))
    assert np.max(error) < 0.1 * np.max(abs(expected))


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *((name, "float32") for name in QUICK_TO_COMPILE),
        *(thorough_in_both_forms(name, "float32") for name in NAMES if name not in QUICK_TO_COMPILE),
        *(thorough(name, "float64") for name in NAMES),
    ],
)
def test_jit_of_vmap_of_grad_and_jvp(name, dtype):
    """Over a stack of two graphs, each with many keys, and then at three extremes."""
    case = case_of(name)
    family = [case, replace(case, edges=case.edges[:-1], p_fail=case.p_fail[:-1])]
    plans = rj.stack([plan_of(name, member) for member in family])

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None, 0))
    def run(plan, p_fail, key):  # float32 goes in reverse mode, and float64 forward
        if dtype == "float32":
            (value, top), gradient = jax.value_and_grad(unreliability, 1, has_aux=True)(plan, p_fail, key)
            return value, gradient, top
        return jax.jvp(
            lambda p: unreliability(plan, p, key), (p_fail,), (jnp.ones_like(p_fail),), has_aux=True
        )

    with jax.enable_x64(dtype == "float64"):
        keys = np.asarray(jax.random.key_data(jax.random.split(jax.random.key(0), 2 * RUNS))).reshape(
            RUNS, 2, -1
        )
        p_fail = np.array(case.p_fail, dtype)
        values, gradients, _ = map(
            np.concatenate, zip(*(run(plans, p_fail, pair) for pair in keys), strict=True)
        )
        ends = [0 * p_fail, 1 + 0 * p_fail, np.r_[0, 1, p_fail[2:]].astype(dtype)]
        extreme = np.array([[np.asarray(part)[0].sum() for part in run(plans, p, keys[0])] for p in ends])
    assert values.dtype == gradients.dtype == dtype
    for i, (value, slopes) in enumerate(map(truth, family)):
        assert_near(values[i::2], value)
        assert_near(gradients[i::2], np.pad(slopes, (0, i)) if dtype == "float32" else slopes.sum())
    assert np.isfinite(extreme).all() and extreme[0, 0] == 0 and extreme[1, 2] == approx(1, abs=1e-6)


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("name", [*NAMES[:3], *map(thorough, NAMES[3:])])
def test_a_stack_of_different_graphs_with_a_scalar_gradient(name):
    p = case_of(name).p_fail[0]
    whole = replace(case_of(name), p_fail=(p,) * len(case_of(name).edges))
    family = [whole, replace(whole, edges=whole.edges[1:], p_fail=whole.p_fail[1:])]
    plans = rj.stack([plan_of(name, case) for case in family] * RUNS)
    values, slopes = jax.jvp(lambda p: unreliability(plans, p, jax.random.key(1))[0], (p,), (1.0,))
    for i, case in enumerate(family):
        assert_near(values[i::2], truth(case)[0])
        assert_near(slopes[i::2], truth(case)[1].sum())


@pytest.mark.parametrize("name", [name if name in QUICK_TO_COMPILE else thorough(name) for name in NAMES])
def test_export_for_cuda_and_tpu_needs_no_custom_call(name, monkeypatch):
    monkeypatch.delenv("RELJAX_KERNELS", raising=False)
    case = case_of(name)
    plan = plan_of(name, case)
    function = jax.jit(jax.value_and_grad(lambda p, key: unreliability(plan, p, key)[0]))
    exported = jax.export.export(function, platforms=["cuda", "tpu"])(
        np.float32(case.p_fail), jax.random.key(0)
    )
    text = exported.mlir_module()
    assert exported.platforms == ("cuda", "tpu") and "callback" not in text and "xf64" not in text
    assert "stablehlo.custom_call" not in text
    assert ("xla_cpu_small_call" in text) == (name in ("two_step", "tree_packing", "sequential"))  # scalar


@pytest.mark.parametrize("name", ["top_down", *map(thorough, ["bottom_up", "hybrid", "smc"])])
def test_export_of_the_polynomial_samplers(name, monkeypatch):
    monkeypatch.delenv("RELJAX_KERNELS", raising=False)
    graph = case_of("exact").graph
    function = jax.jit(lambda key: rj.sample_polynomial(graph, name, key=key, num_samples=64).log_counts)
    exported = jax.export.export(function, platforms=["cuda", "tpu"])(jax.random.key(0))
    assert exported.out_avals[0].shape == (len(RING) + 1,) and "callback" not in exported.mlir_module()
    assert ("xla_cpu_small_call" in exported.mlir_module()) == (name == "smc")
