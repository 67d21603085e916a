"""A run under a criterion that is stopped early, or spread over devices."""

import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import pytest

import reljax as rj
from tests.criteria.test_known_answers import DODECAHEDRON

ON_A_MESH = """
import jax
jax.config.update("jax_num_cpu_devices", 3)
import networkx as nx, numpy as np, reljax as rj
graph = rj.from_networkx(nx.dodecahedral_graph())
asked = dict(sources=[0], criterion=rj.Within(hops=7), method=rj.Enumeration(500), rtol=0.5)
asked["key"] = jax.random.key(0)
alone = rj.outages(graph, 0.1, **asked)
shared = rj.outages(graph, 0.1, mesh=jax.sharding.Mesh(jax.devices(), "x"), **asked)
assert alone.estimate.kind == "statistical" and alone.unserved > 1e-3
assert np.array_equal(alone.estimate.unreliability, shared.estimate.unreliability)
assert np.array_equal(alone.link_share, shared.link_share)
"""


@pytest.mark.thorough
def test_a_mesh_does_not_change_the_answer():
    subprocess.run([sys.executable, "-c", ON_A_MESH], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize("method", ["auto", "exact", "factoring", "enumeration", "monte_carlo"])
def test_what_is_known_at_the_time_limit_holds(method):
    graph = rj.from_networkx(nx.dodecahedral_graph())
    limits = {"key": jax.random.key(0), "rtol": 1e-9, "max_seconds": 1e-3, "confidence": 0.9999}
    with pytest.warns(rj.ConvergenceWarning):
        found = rj.solve(graph, 0.1, terminals=[0, 15], criterion=rj.Within(hops=9), method=method, **limits)
    low, high = found.unreliability_interval
    assert not found.converged and low <= DODECAHEDRON[9, 0.1] <= high


def test_a_key_repeats_a_run():
    graph = rj.from_networkx(nx.dodecahedral_graph())

    def solved(seed):
        asked = {"criterion": rj.Within(hops=7), "method": "monte_carlo", "rtol": 0.2}
        return rj.solve(graph, 0.2, key=jax.random.key(seed), **asked).unreliability

    assert solved(0) == solved(0) != solved(1)
