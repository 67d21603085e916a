"""Drivers on the caller's default device, and on one that is taken to have no float64."""

import os
import subprocess
import sys

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._runs import placement
from tests.brute_force import Case
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
PETERSEN = rj.from_networkx(nx.petersen_graph())
ARCS = ((0, 2), (0, 3), (2, 3), (2, 4), (3, 4), (3, 1), (4, 1))


@pytest.fixture
def floats_used(monkeypatch):
    """Forces the path of a TPU. Collects how each compiled job ran: "float32", "host" or "float64"."""
    monkeypatch.setenv("RELJAX_FLOAT", "32")
    used = set()
    run = placement.Placement.run

    def watched(place, job, items):
        def watched_job(item):
            if not jax.config.jax_enable_x64:
                used.add("float32")
            else:
                used.add("float64" if jax.default_device.value is None else "host")
            return job(item)

        return run(place, watched_job, items)

    monkeypatch.setattr(placement.Placement, "run", watched)
    return used


def holds(estimate, truth, side="unreliability"):
    low, high = getattr(estimate, f"{side}_interval")
    return estimate.converged and low <= truth <= high


@pytest.mark.parametrize("method", ["contraction", *map(thorough, ["tree_packing", "permutation", "fpras"])])
@pytest.mark.parametrize(("p_fail", "where"), [(1e-20, "float32"), (1e-60, "host")])
def test_an_unreliability_far_below_the_range_of_float32(method, p_fail, where, floats_used):
    # The only cuts of three links are those around the ten nodes.
    found = rj.solve(PETERSEN, p_fail, method=method, key=KEY, rtol=0.05, confidence=0.999)
    assert holds(found, 10 * p_fail**3)
    assert floats_used == {where}


@pytest.mark.parametrize("method", ["dag_paths", thorough("splitting"), thorough("walks")])
def test_a_reliability_far_below_it(method, floats_used):
    # Sixty links in a row, each of which works one time in ten.
    chain = rj.from_edges([(node, node + 1) for node in range(60)], directed=True)
    options = {"method": method, "key": KEY, "rtol": 0.2, "confidence": 0.999, "reduce": False}
    assert holds(rj.solve(chain, 0.9, terminals=[0, 60], **options), 1e-60, "reliability")
    assert floats_used == {"float32"}


def test_exact_work_keeps_its_digits_on_the_host(floats_used):
    case = Case(5, ARCS, (1e-60,) * len(ARCS), (0, 1), directed=True)
    graph = case.graph.replace(terminals=[0, 1])
    found = rj.importance(graph, 1e-60)
    # The cuts of two arcs are those out of the source, those into the target, and no others.
    assert found.birnbaum[[0, 1, 5, 6]] == approx(np.full(4, 1e-60), rel=1e-12)
    p_values = np.geomspace(1e-60, 1e-30, 6)
    assert rj.sweep(graph, p_values).unreliability == approx(2 * p_values**2, rel=1e-12)
    assert floats_used == {"host"}


@pytest.mark.parametrize(("p_fail", "where"), [(1e-20, "float32"), thorough(1e-60, "host")])
def test_sampled_slopes(p_fail, where, floats_used):
    found = rj.importance(PETERSEN, p_fail, method="contraction", key=KEY, rtol=0.1, confidence=0.999)
    # A link lies in the cuts around its two ends. The errors are standard ones.
    assert np.all(abs(found.birnbaum - 2 * p_fail**2) <= 4 * found.birnbaum_error)
    assert np.all(found.birnbaum_error < p_fail**2)
    assert floats_used == {where}


@pytest.mark.parametrize(("rarest", "where"), [(1e-20, "float32"), thorough(1e-60, "host")])
def test_a_row_for_each_node(rarest, where, floats_used):
    graph = PETERSEN.replace(p_fail=[rarest] + [0.3] * 14, repair_hours=10, sources=[0])
    truth = rj.outages(graph, method="exact")
    found = rj.outages(graph, method="monte_carlo", key=KEY, rtol=0.1, atol=1e-3, confidence=0.9999)
    low, high = found.estimate.unreliability_interval
    assert np.all((low <= truth.estimate.unreliability) & (truth.estimate.unreliability <= high))
    assert np.all(abs(found.per_year - truth.per_year) <= 4 * found.per_year_error)
    assert floats_used == {where}


@pytest.mark.parametrize("method", ["top_down", thorough("bottom_up"), thorough("smc")])
def test_the_polynomial(method, floats_used):
    truth = rj.polynomial(PETERSEN)
    found = rj.polynomial(PETERSEN, method=method, key=KEY, rtol=0.05, confidence=0.999)
    is_positive = truth.log_counts > -np.inf
    ratios = np.exp(found.log_counts[is_positive] - truth.log_counts[is_positive])
    assert np.all(abs(ratios - 1) <= 4 * found.rel_error[is_positive] + 1e-12)
    low, high = found(1e-20).unreliability_interval
    assert low <= 1e-59 <= high
    assert floats_used == {"float32", "host"}


def test_a_tight_goal_or_a_guarantee_goes_to_the_host(floats_used):
    options = {"method": "monte_carlo", "key": KEY}
    rj.solve(PETERSEN, 0.4, rtol=0.1, stopping="dklr", **options)
    rj.solve(PETERSEN, 0.4, rtol=9e-4, **options)
    assert floats_used == {"host"}


def test_a_tpu_takes_that_path_by_itself(monkeypatch):
    monkeypatch.setattr(placement, "platform_of", lambda mesh: "tpu")
    assert placement.on_default_device().dtype == np.float32
    assert placement.needing_float64().platform == "cpu"
    monkeypatch.setenv("RELJAX_FLOAT", "64")
    assert placement.needing_float64().platform == "tpu"
    monkeypatch.setenv("RELJAX_FLOAT", "half")
    with pytest.raises(ValueError, match="RELJAX_FLOAT is 'half'"):
        placement.on_default_device()


ON_THE_SECOND_DEVICE = """
import jax, networkx as nx, reljax as rj
from reljax._runs.placement import Placement

seen = set()
run = Placement.run

def watched(place, job, items):
    def watched_job(item):
        result = job(item)
        seen.update(leaf.device.id for leaf in jax.tree.leaves(result) if isinstance(leaf, jax.Array))
        return result
    return run(place, watched_job, items)

Placement.run = watched
graph = rj.from_networkx(nx.petersen_graph()).replace(p_fail=0.3, sources=[0])
sampled = {"method": "monte_carlo", "key": jax.random.key(0), "rtol": 0.3}
with jax.default_device(jax.devices()[1]):
    rj.solve(graph, **sampled)
    rj.outages(graph, **sampled)
    rj.importance(graph)
    rj.sweep(graph, [0.1, 0.2, 0.3, 0.4])
    rj.polynomial(graph, **sampled | {"method": "top_down"})
print(sorted(seen))
"""


@pytest.mark.thorough
def test_every_driver_keeps_to_the_default_device():
    two_devices = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_THE_SECOND_DEVICE]
    assert subprocess.run(command, env=two_devices, capture_output=True, text=True).stdout == "[1]\n"


def test_the_default_device_reaches_the_workers():
    device = jax.devices()[0]
    with jax.default_device(device):
        place = placement.on_default_device()
    assert place.run(lambda _: jax.default_device.value is device, range(3)) == [True] * 3
