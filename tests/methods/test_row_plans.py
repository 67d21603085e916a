"""Plans with a row for each node, under JAX's transforms."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._structure.tape import Slots, Tape
from reljax._structure.transitions import Transitions
from tests.brute_force import log_of
from tests.marks import thorough_in_both_forms
from tests.service import Fed, meshed
from tests.tolerance import approx

KEY = jax.random.key(0)
# Two sources, links of both kinds, a chain, a spur, and a node with no path.
EDGES = (0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (4, 0), (3, 5)
CASE = Fed(
    7,
    EDGES,
    (0.3, 0.1, 0.2, 0.4, 1e-7, 0.25, 0.1, 0.7, 0.1, 0, 0.2, 0, 0.05, 0, 0),
    (0, 4),
    (1, 0, 1, 1, 0, 1, 1, 0),
)
P_FAIL, P_NODES = np.split(np.array(CASE.p), [len(EDGES)])


def plan_of(case, method):
    return rj.prepare(case.graph, method, sources=case.sources)


def unserved(plan, p_fail, p_nodes=P_NODES):
    return rj.evaluate(plan, p_fail, p_node_fail=p_nodes, key=KEY, num_samples=1 << 18).unreliability


@pytest.mark.parametrize(
    ("method", "error"),
    [
        ("exact", 1e-12),
        thorough_in_both_forms("frontier", 1e-12),
        thorough_in_both_forms("monte_carlo", 0.02),
    ],
)
def test_values_and_both_modes(method, error, x64):
    plan = plan_of(CASE, method)
    truth = CASE.jacobian()
    demand = np.linspace(0, 0.3, 7)
    forward = jax.jit(jax.jacfwd(unserved, (1, 2)))(plan, P_FAIL, P_NODES)
    backward = jax.jit(jax.grad(lambda *p: demand @ unserved(plan, *p), (0, 1)))(P_FAIL, P_NODES)
    assert unserved(plan, P_FAIL).tolist() == approx(list(map(float, CASE.unserved())), abs=error / 4)
    assert np.hstack(forward) == approx(truth, abs=error)
    assert np.hstack(backward) == approx(demand @ np.hstack(forward), abs=1e-6 * error + 1e-15)


@pytest.mark.thorough
@pytest.mark.both_forms
def test_logs_and_their_slopes_in_float32():
    plan = rj.prepare(rj.from_networkx(nx.complete_graph(4)), "exact", sources=[0])

    def logs(p):
        return rj.evaluate(plan, p).log_unreliability[1:].mean()

    ps = jnp.array([1e-30, 1e-4])
    values, slopes = jax.vmap(jax.value_and_grad(logs))(ps)
    assert values.tolist() == approx((np.log(2) + 3 * np.log(ps)).tolist(), rel=1e-4)
    assert slopes.tolist() == approx((3 / ps).tolist(), rel=1e-3)
    assert rj.evaluate(plan, logit_fail=60.0).log_reliability.tolist() == approx([0, -60, -60, -60], rel=1e-5)
    assert jax.hessian(logs)(1e-4) == approx(-3 / 1e-4**2, rel=1e-3)


@pytest.mark.parametrize("kind", ["undirected", "mixed", "directed"])
def test_a_narrow_beam_brackets_every_row(kind, x64):
    for seed in range(3):
        case = meshed(seed, kind, True)
        found = rj.evaluate(plan_of(case, rj.Frontier(max_states=4)))
        truth = np.array(list(map(log_of, case.unserved())))
        low, high = found.log_unreliability_interval
        assert np.all((low <= truth + 1e-15) & (truth <= high + 1e-15))


def test_a_wide_beam_brackets_every_row(x64):
    graph = rj.from_networkx(nx.grid_2d_graph(5, 5, periodic=True))
    source, *others = graph.nodes
    found = rj.evaluate(rj.prepare(graph, "frontier", sources=[source], p_fail=0.1), 0.1)
    truth = [rj.solve(graph, 0.1, terminals=[source, v], method="exact").log_unreliability for v in others]
    low, high = (np.asarray(end)[1:25] for end in found.log_unreliability_interval)
    assert np.all((low <= truth) & (truth <= high) & (high - low < 0.7))


@pytest.mark.parametrize("size", [65_000, 70_000])
def test_a_tape_outgrows_the_integers_of_a_kept_table(size):
    tape = Tape(size // 2)
    entries = np.arange(3000)
    start = tape.size
    table = Transitions(0 * entries, 0 * entries, entries).compact()
    assert table.i.dtype == np.uint16
    sums = tape.contract(table, [Slots(tape, [1]), Slots(tape, [1]), 3000])
    assert tape.pieces()[0].operations[:, 0].tolist() == sums.index.tolist() == (start + entries).tolist()


def test_a_family(x64):
    graphs = [rj.from_networkx(nx.cycle_graph(n)) for n in (3, 5)]
    found = rj.evaluate(rj.stack([rj.prepare(graph, "exact", sources=[0]) for graph in graphs]), 0.1)
    rings = [[(1 - 0.9**i) * (1 - 0.9 ** (n - i)) * (i < n) for i in range(5)] for n in (3, 5)]
    assert np.asarray(found.unreliability) == approx(np.array(rings), abs=1e-15)


def test_refusals():
    graph = CASE.graph
    with pytest.raises(ValueError, match="no row for each node"):
        rj.prepare(graph, "splitting", sources=[0])
    with pytest.raises(ValueError, match="leave terminals out"):
        rj.prepare(graph, "exact", sources=[0], terminals=[0, 1])
    with pytest.raises(ValueError, match="node_failures=True"):
        rj.evaluate(plan_of(CASE, rj.Exact(node_failures=False)))
    with pytest.raises(ValueError, match="'frontier'"):
        rj.prepare(rj.from_networkx(nx.complete_graph(30)), "exact", sources=[0])
