"""The wide form of each kernel: that it agrees with the scalar one, and takes few turns."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from benchmarks.serial_turns import serial_turns
from reljax._kernels import hint
from reljax._kernels.forests import kruskal
from reljax._kernels.forms import batch_size
from reljax._methods.monte_carlo import MonteCarloMethod
from reljax._questions.polynomial.covers import Rings, cover_times
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
TORUS = rj.from_networkx(nx.grid_2d_graph(16, 16, periodic=True))


@pytest.fixture
def wide(monkeypatch):
    monkeypatch.setenv("RELJAX_KERNELS", "wide")


def in_both_forms(function, monkeypatch):
    results = []
    for form in ("scalar", "wide"):
        monkeypatch.setenv("RELJAX_KERNELS", form)
        results.append(function())
    return results


@pytest.mark.thorough
def test_simulation_gives_the_same_bits(monkeypatch):
    """With hubs, long detours, directions, failing nodes, and chances on both sides of 1/16."""
    for seed in range(6):
        network = (
            nx.barabasi_albert_graph(30, 2, seed)
            if seed % 2
            else nx.connected_watts_strogatz_graph(30, 4, 0.1, seed=seed)
        )
        graph = rj.from_edges([*network.edges, (3, 3), (0, 1)], directed=seed > 3)
        plan = rj.prepare(graph, "monte_carlo", terminals=[0, 29, 20])
        p_fail = np.geomspace(1e-3, 0.9, graph.num_edges)
        scalar, wide = in_both_forms(
            lambda plan=plan, p=p_fail: (
                rj.evaluate(plan, p, p_node_fail=0.05, key=KEY, num_samples=5000).reliability
            ),
            monkeypatch,
        )
        assert scalar == wide and (0 < wide < 1 or graph.directed)


def test_the_forest_and_its_covers():
    nodes = 12

    @jax.jit
    def run(ends):
        forest = kruskal(*ends.T, jnp.arange(nodes) % 5 == 0)
        others = jnp.argsort(forest.is_taken).astype(jnp.int32)
        return forest, cover_times(
            Rings.of(ends, len(ends), nodes), ends, forest.is_taken, others, len(ends) - nodes + 1
        )

    for seed in range(30):
        rng = np.random.default_rng(seed)
        tree = [(v, max(v - 1 - int(rng.integers(2 + seed % 5)), 0)) for v in range(1, nodes)]
        ends = rng.permutation([*tree, *rng.integers(nodes, size=(6, 2))]).astype(np.int32)
        forest, times = run(ends)
        grown = [
            nx.MultiGraph([*((v, v) for v in range(nodes)), *ends[:t].tolist()]) for t in range(len(ends) + 1)
        ]
        assert forest.joined.tolist() == [
            sum(not nx.has_path(g, u, v) for g in grown) - 1 for u, v in ends.tolist()
        ]
        assert forest.meeting == sum(not (nx.has_path(g, 0, 5) and nx.has_path(g, 0, 10)) for g in grown) - 1
        order = ends[np.argsort(~np.asarray(forest.is_taken), kind="stable")].tolist()
        bridges = [len(list(nx.bridges(nx.MultiGraph(order[: nodes + k])))) for k in range(6)]
        assert bridges == [np.sum(times[1:] > k) for k in range(6)]


def test_an_exact_plan_takes_few_turns_and_vmap_adds_none(wide):
    graph = rj.read("topohub:sndlib/germany50")
    plan = rj.prepare(graph, "exact")
    ps = np.array([1e-3, 0.01, 0.1], np.float32)

    def value(p):
        return rj.evaluate(plan, p).unreliability

    assert serial_turns(jax.vmap(value), ps) == serial_turns(value, ps[1]) <= 4 * graph.num_edges
    slope = jax.jit(jax.grad(lambda p: rj.evaluate(plan, p).log_unreliability))(1e-30)
    assert slope == approx(2e30, rel=1e-4)  # its least cuts have two links


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "samples", "most"),
    [
        ("contraction", 512, 30),
        thorough("monte_carlo", 1 << 16, 90),
        thorough("permutation", 512, 50),
        thorough("splitting", 4, 4000),
    ],
)
def test_samples_and_keys_add_width_and_no_turns(method, samples, most, wide):
    plan = rj.prepare(TORUS, method, p_fail=1e-3)
    each = jax.vmap(lambda key: rj.evaluate(plan, 1e-3, key=key, num_samples=samples).unreliability)
    assert serial_turns(each, jax.random.split(KEY, 4)) <= most


@pytest.mark.thorough
@pytest.mark.parametrize(("method", "samples"), [("contraction", 512), thorough("monte_carlo", 1 << 16)])
def test_a_family_takes_the_turns_of_its_slowest_member(method, samples, wide):
    graphs = [rj.from_networkx(nx.random_regular_graph(4, 60, seed=seed)) for seed in range(6)]
    family = rj.stack([rj.prepare(graph, method, p_fail=0.01) for graph in graphs])

    def value(plan):
        return rj.evaluate(plan, 0.01, key=KEY, num_samples=samples).unreliability

    alone = [serial_turns(value, jax.tree.map(lambda x, i=i: x[i], family)) for i in range(6)]
    # Each loop runs until the last member is done, and that need not be the same member in every loop.
    assert serial_turns(jax.vmap(value), family) <= 1.5 * max(alone) < sum(alone)


@pytest.mark.thorough
def test_paths_of_many_arcs_a_node(monkeypatch):
    graph = rj.generators.topological_dag(18, -0.3, seed=0, density=1.0)
    plan = rj.prepare(graph, "dag_paths")
    truth = rj.solve(graph, method="exact").reliability
    scalar, wide = in_both_forms(lambda: float(rj.log_expected_paths(plan)), monkeypatch)
    found = rj.evaluate(plan, key=KEY, num_samples=1 << 15)
    assert wide == approx(scalar, rel=1e-5) and found.reliability == approx(
        truth, rel=4 * float(found.rel_error)
    )


@pytest.mark.thorough
def test_auto_keeps_to_what_has_a_wide_form(wide):
    found = rj.solve(rj.from_networkx(nx.complete_graph(20)), 0.01, key=KEY)
    assert found.method == "contraction" and found.unreliability == approx(20 * 0.01**19, rel=0.03)


def test_a_batch_keeps_to_its_budget(wide, monkeypatch):
    plan = rj.prepare(TORUS, "monte_carlo")
    monkeypatch.setenv("RELJAX_BATCH_MB", "20")
    assert MonteCarloMethod(rj.MonteCarlo(), is_wide=True).batch(plan._arrays, 10**9) < 1 << 15
    compiled = (
        jax.jit(lambda key: rj.evaluate(plan, 0.1, key=key, num_samples=10**9).reliability)
        .lower(KEY)
        .compile()
    )
    assert 1e6 < compiled.memory_analysis().temp_size_in_bytes < 20e6


@pytest.mark.parametrize("name", ["RELJAX_KERNELS", "RELJAX_BATCH_MB"])
def test_a_bad_setting_is_named(name, wide, monkeypatch):
    monkeypatch.setenv(name, "much")
    with pytest.raises(ValueError, match=name):
        rj.is_connected(TORUS, TORUS.edge_mask) and batch_size(1, 1)


def test_a_pass_on_one_platform_does_not_count_on_another(monkeypatch):
    monkeypatch.setattr(hint, "PASSED", {("Linux", "x86_64"): (hint.jaxlib.__version__,)})
    monkeypatch.setattr(hint, "_passes_in_own_process", lambda: False)
    monkeypatch.setattr(hint.platform, "system", lambda: "Linux")
    monkeypatch.setattr(hint.platform, "machine", lambda: "x86_64")
    assert hint.is_safe.__wrapped__()
    monkeypatch.setattr(hint.platform, "machine", lambda: "aarch64")
    with pytest.warns(RuntimeWarning, match="slower"):
        assert not hint.is_safe.__wrapped__()


@pytest.mark.thorough
def test_an_unknown_release_is_probed_apart(monkeypatch):
    monkeypatch.setattr(hint, "PASSED", {})
    assert hint.is_safe.__wrapped__()
    monkeypatch.setattr(hint, "__file__", os.devnull + ".absent")
    with pytest.warns(RuntimeWarning, match="slower"):
        assert not hint.is_safe.__wrapped__()


@pytest.mark.thorough
def test_without_the_attribute_the_answer_is_the_same():
    program = """
import jax, networkx as nx, reljax as rj
plan = rj.prepare(rj.from_networkx(nx.petersen_graph()), "contraction")
run = jax.jit(lambda key: rj.evaluate(plan, 0.01, key=key).unreliability)
print("small_call" in run.lower(jax.random.key(0)).as_text(), f"{run(jax.random.key(0)):.4g}")
"""
    (has, value), (lacks, same) = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"RELJAX_KERNELS": form}, text=True
        ).split()
        for form in ("scalar", "plain")
    )
    assert (has, lacks) == ("True", "False") and value == same
