"""The plans that take a criterion, against brute force."""

import math
from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.criteria.brute_force import LIMITS, TWO_WAYS, Net, Truth, by_paths, nets
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
SHORT = rj.Within(km=4)
WITHIN = Truth(TWO_WAYS, by_paths(TWO_WAYS.within([0], 3, SHORT)))
EVEN = rj.Custom(lambda state: (state.edge_up[:5].sum() % 2 == 1) & state.node_up[1])
PARITY = Truth(TWO_WAYS, lambda edge_up, node_up: sum(edge_up[:5]) % 2 == 1 and node_up[1])
DECADES = st.sampled_from([0.0, 1e-30, 1e-9, 1e-3, 0.3, 0.9, 1 - 2**-40, 1.0])
FEW = rj.Enumeration(max_states=24)


@cache
def plan_of(method, criterion=SHORT):
    return rj.prepare(TWO_WAYS.graph, method, terminals=[0, 3], criterion=criterion)


def by_kind(net, p):
    """The probabilities of all the parts, as arguments."""
    m = len(net.edges)
    groups = p[net.first_group :] if net.groups else None
    return {"p_fail": p[:m], "p_node_fail": p[m : net.first_group], "p_group_fail": groups}


@cache
def slopes_of(truth):
    return np.array([float(truth.slope(part)) for part in range(len(truth.net.p))])


def gradient_of(plan, net, dtype=float, **arguments):
    """The slopes of all the parts, their errors, and the estimate."""
    found = rj.gradient(plan, **by_kind(net, np.array(net.p, dtype)), of="unreliability", **arguments)
    kinds = ("edges", "nodes", "groups")[: 2 + bool(net.groups)]
    slopes, errors = (
        np.concatenate([getattr(found, kind + end) for kind in kinds]) for end in ("", "_error")
    )
    return slopes, errors, found.estimate


def assert_exact(net, limits, method):
    """The plan is made for a graph with other probabilities, and perfect nodes."""
    terminals = [0, net.num_nodes - 1, 1]
    truth = Truth(net, by_paths(*(net.within([0], node, limits) for node in terminals[1:])))
    graph = net.graph.replace(p_fail=0.6, p_node_fail=None)
    with jax.enable_x64(True):
        plan = rj.prepare(graph, method, terminals=terminals, criterion=limits)
        slopes, _, estimate = gradient_of(plan, net)
    low, high = map(float, estimate.unreliability_interval)
    assert method == "exact" or low <= truth.unreliability <= high
    assert [low, high] == approx([float(truth.unreliability)] * 2, rel=1e-10, abs=1e-300)
    assert float(estimate.reliability) == approx(float(1 - truth.unreliability), rel=1e-10)
    smaller = float(min(truth.unreliability, 1 - truth.unreliability))
    # A list counts just the pivotal states, where a diagram takes a difference.
    assert slopes == approx(slopes_of(truth), rel=1e-10, abs=1e-12 * smaller if method == "exact" else 0)


@pytest.mark.parametrize("method", ["enumeration", "exact"])
@pytest.mark.parametrize("limits", [SHORT, thorough(None)], ids=str)
def test_a_complete_plan_is_exact_at_other_probabilities(method, limits):
    p = (1e-40, 0, 1e-3, 1, 0.3, 1e-6, 1e-90, 1e-12, 0, 1e-70, 1e-8, 0, 1e-4, 1e-50)
    assert_exact(replace(TWO_WAYS, p=p), limits, method)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["enumeration", "exact"])
@settings(max_examples=10)
@given(nets(p=DECADES), LIMITS | st.none())
def test_complete_plans_of_multigraphs(method, net, limits):
    assert_exact(net, limits, method)


@pytest.mark.thorough
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_short_list_gives_a_bracket_and_bounds_on_its_slopes(dtype):
    widths = []
    for states in (1, 24, 400):
        with jax.enable_x64(dtype == "float64"):
            slopes, errors, estimate = gradient_of(plan_of(rj.Enumeration(states)), TWO_WAYS, dtype)
        low, high = map(float, estimate.unreliability_interval)
        assert estimate.kind == "certified" and estimate.unreliability.dtype == dtype
        assert low <= WITHIN.unreliability <= high and (abs(slopes - slopes_of(WITHIN)) <= errors).all()
        widths.append((high - low, errors[0]))
    assert (np.diff(widths, axis=0) < 0).all() and max(widths[-1]) < 1e-4


@pytest.mark.thorough
def test_logs_and_slopes_do_not_underflow_in_float32():
    plan = rj.prepare(rj.from_edges([(0, 1)] * 3), "enumeration")
    p = np.array([1e-30, 1e-25, 1e-5], np.float32)

    def sides(p):
        estimate = rj.evaluate(plan, p)
        return jnp.array([estimate.log_unreliability, estimate.unreliability]), estimate

    (of_log, of_value), estimate = jax.jacrev(sides, has_aux=True)(p)
    low, high = estimate.log_unreliability_interval
    assert low < np.log(p.astype(float)).sum() < high < low * (1 - 2e-5)
    assert of_log == approx(1 / p, rel=1e-4) and of_value == approx([1e-30, 1e-35, 0], rel=1e-4)


@pytest.mark.parametrize(
    ("method", "truth"),
    [
        thorough(FEW, PARITY),
        thorough(FEW, WITHIN),
        thorough("monte_carlo", PARITY),
        thorough("monte_carlo", WITHIN),
    ],
)
def test_samples_of_what_is_left_are_unbiased_and_so_is_their_gradient(method, truth):
    """Some parts are sure to be up, and some hardly ever fail, so those are forced."""
    plan = plan_of(method, SHORT if truth is WITHIN else EVEN)

    def unreliability(p, key):
        estimate = rj.evaluate(plan, **by_kind(TWO_WAYS, p), key=key, num_samples=1500)
        return estimate.unreliability, estimate

    run = jax.jit(jax.value_and_grad(unreliability, has_aux=True))
    runs = [run(np.float32(TWO_WAYS.p), key) for key in jax.random.split(KEY, 60)]
    (values, estimates), slopes = jax.tree.map(lambda *each: np.array(each, float), *runs)
    expected = float(truth.unreliability)
    low, high = estimates.unreliability_interval
    assert np.mean((low <= expected) & (expected <= high)) >= 0.88 and (estimates.num_samples == 1500).all()
    assert (estimates.rel_error * values).mean() == approx(values.std(), rel=0.3)
    for found, true in ((values, expected), (slopes, slopes_of(truth))):
        error = found.std(axis=0) / math.sqrt(len(found))
        assert np.all(abs(found.mean(axis=0) - true) <= 4.5 * error + 2e-5) and np.max(error) < 0.06


@pytest.mark.thorough
@pytest.mark.parametrize("method", [FEW, "monte_carlo"], ids=["enumeration", "monte_carlo"])
def test_the_errors_of_a_sampled_gradient_hold(method):
    for criterion, truth in ((SHORT, WITHIN), (EVEN, PARITY)):
        slopes, errors, _ = gradient_of(plan_of(method, criterion), TWO_WAYS, key=KEY)
        assert (abs(slopes - slopes_of(truth)) <= 4 * errors).all() and errors.max() < 0.08
    assert slopes.min() < -0.01


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["enumeration", FEW, "monte_carlo"])
def test_a_row_for_each_node(method):
    sources = [0, 4]
    plan = rj.prepare(TWO_WAYS.graph, method, sources=sources, criterion=SHORT)
    key = None if method == "enumeration" else KEY
    truths = [Truth(TWO_WAYS, by_paths(TWO_WAYS.within(sources, node, SHORT))) for node in range(5)]

    def rows(p_fail):
        estimate = rj.evaluate(plan, p_fail, key=key)
        return estimate.unreliability, estimate.unreliability_interval

    direction = np.float32([1, 0, 0, 2, 0, 0, 0, 0])
    _, rises, (low, high) = jax.jvp(rows, (np.float32(TWO_WAYS.p[:8]),), (direction,), has_aux=True)
    expected = np.array([float(truth.unreliability) for truth in truths])
    assert (low <= expected).all() and (expected <= high).all() and (high - low < 3e-3).all()
    slopes = [float(truth.slope(0) + 2 * truth.slope(3)) for truth in truths]
    assert rises == approx(slopes, rel=1e-4, abs=0 if key is None else 0.02)


def test_protected_paths_that_share_parts_are_exact(x64):
    paths = [[0, 1], [2, 3], [7, 4, 3]]
    truth = Truth(TWO_WAYS, by_paths([path for path in TWO_WAYS.paths([0], 3) if list(path[0]) in paths]))
    slopes, errors, estimate = gradient_of(plan_of("exact", rj.Protected(paths)), TWO_WAYS)
    assert estimate.kind == "exact" and not errors.any()
    assert float(estimate.unreliability) == approx(float(truth.unreliability), rel=1e-12)
    assert slopes == approx(slopes_of(truth), rel=1e-9, abs=1e-17)


@pytest.mark.thorough
def test_masked_graphs_stack_and_can_be_prepared_while_tracing():
    square = rj.from_arrays(
        np.array([0, 0, 2, 3, 4]), np.array([1, 2, 3, 4, 0]), 5, node_mask=np.arange(5) != 1
    )
    truth = Truth(Net(4, ((0, 1), (1, 2), (2, 3), (3, 0)), (1,) * 4, (0.1, 0.2, 0.3, 0.4, 0, 0, 0, 0)), None)
    limits = rj.Within(hops=2)
    expected = replace(truth, works=by_paths(truth.net.within([0], 2, limits))).unreliability
    p_fail = np.array([0.9, 0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 0.5])
    for method in ("enumeration", "exact"):

        def prepared(graph, method=method):
            return rj.prepare(graph, method, terminals=[0, 3], criterion=limits)

        plans = rj.stack([prepared(square.replace(p_fail=0.5)), prepared(TWO_WAYS.graph)])
        assert rj.evaluate(plans, p_fail).unreliability[0] == approx(float(expected), rel=1e-5)
        inside = jax.jit(lambda p: rj.evaluate(prepared(square.replace(p_fail=p))).unreliability)
        assert inside(p_fail[:5]) == approx(float(expected), rel=1e-5)


@pytest.mark.thorough
def test_sample_forces_either_kind():
    assert rj.evaluate(plan_of(rj.Enumeration(24, sample=False)), key=KEY).kind == "certified"
    with pytest.raises(ValueError, match="needs a key"):
        rj.evaluate(plan_of(rj.Enumeration(24, sample=True)))


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("frontier", {}, "choose 'enumeration' or 'monte_carlo'"),
        ("exact", {"sources": [0]}, "no row for each node; use 'enumeration'"),
        ("exact", {"criterion": EVEN}, "needs a monotone criterion"),
        (rj.Exact(max_states=3), {}, "branches under this criterion; use method 'enumeration'"),
    ],
)
def test_what_a_method_does_not_take_is_refused(method, arguments, words):
    with pytest.raises(ValueError, match=words):
        rj.prepare(TWO_WAYS.graph, method, **{"criterion": SHORT} | arguments)


def test_a_traced_graph_and_a_stack_of_unlike_criteria_are_refused():
    with pytest.raises(TypeError, match="criterion is prepared on the host"):
        jax.jit(lambda graph: rj.prepare(graph, "monte_carlo", criterion=SHORT))(TWO_WAYS.graph)
    with pytest.raises(ValueError, match="differ in their criterion"):
        rj.stack([plan_of(FEW), plan_of(FEW, EVEN)])
