"""`sample_states`, against the exact chance of every state."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import reljax as rj
from tests.criteria.brute_force import LIMITS, TWO_WAYS, Net, Truth, by_paths, nets
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
COUNT = 5000
# Two-way links on a cycle, a node that fails, and a group with a link and a node.
MIXED = Net(
    num_nodes=5,
    edges=((0, 1), (0, 2), (2, 1), (1, 3), (3, 2), (3, 4), (2, 4)),
    lengths=(1.0,) * 7,
    p=(0.4, 0.3, 0.5, 0.2, 0.6, 0.3, 0.7, 0.0, 0.1, 0.0, 0.0, 0.0, 0.15),
    two_way=(False, False, True, True, True, False, False),
    groups=(((0,), (3,)),),
)
TRIANGLE = rj.from_edges([(0, 1), (1, 2), (2, 0)])


def truth_of(net, sources, targets, limits=None):
    return Truth(net, by_paths(*(net.within(sources, node, limits) for node in targets)))


def chances_of(truth, outcome):
    """Of each state of the links and nodes, given the outcome. It is empty if that cannot occur."""
    net = truth.net
    chances = Counter()
    choices = [[(True, 1 - Fraction(p)), (False, Fraction(p))] for p in net.p]
    for state in itertools.product(*([pair for pair in own if pair[1]] for own in choices)):
        up, factors = zip(*state, strict=True)
        if outcome is None or truth.fails(up) == (outcome == "failure"):
            chances[tuple(itertools.chain(*net.applied(up)))] += math.prod(factors)
    total = chances.total()
    return {state: float(chance / total) for state, chance in chances.items()}


def assert_drawn_from(states, chances):
    """Those that have a weight. The states that are expected under five times count as one."""
    weights = np.exp(states.log_weight)
    if not chances:
        assert np.isnan(weights).all()
        return
    rows = np.hstack([states.edge_up, states.node_up])[weights > 0]
    assert weights[weights > 0] == approx(1 / len(rows), rel=1e-5)
    seen = Counter(map(tuple, rows.tolist()))
    assert seen.keys() <= chances.keys()
    observed, expected = np.array([(seen[state], len(rows) * p) for state, p in chances.items()]).T
    is_rare = expected < 5
    statistic = ((observed - expected)[~is_rare] ** 2 / expected[~is_rare]).sum()
    assert stats.chi2.sf(statistic, max((~is_rare).sum(), 1)) > 1e-4
    assert stats.poisson.sf(observed[is_rare].sum() - 1, expected[is_rare].sum()) > 1e-4


@pytest.mark.parametrize(
    ("method", "outcome"),
    [
        ("exact", "failure"),
        thorough("monte_carlo", "failure"),
        thorough("exact", "success"),
        thorough("exact", None),
        thorough("monte_carlo", "success"),
    ],
)
def test_states_have_their_exact_chances(method, outcome):
    plan = rj.prepare(MIXED.graph, method, terminals=[0, 4])
    states = rj.sample_states(plan, key=KEY, num_samples=4 * COUNT, given=outcome)
    assert_drawn_from(states, chances_of(truth_of(MIXED, [0], [4]), outcome))


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize("outcome", ["failure", "success"])
@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@settings(max_examples=12)
@given(nets(p=st.sampled_from([0.0, 0.1, 0.3, 0.5, 0.8, 1.0])), st.none() | LIMITS, st.integers(0, 2))
def test_states_of_multigraphs(method, outcome, net, limits, question):
    last = net.num_nodes - 1
    graph = net.graph
    if question == 0 and last > 1 and net.p[len(net.edges)]:
        # With a source that fails, the graph keeps its nodes and has several roots.
        graph = rj.with_sources(graph, [0, 1])
        truth = truth_of(net, [0, 1], range(2, last + 1), limits)
    else:
        targets = [last] if question == 1 else range(1, last + 1)
        graph = graph.replace(terminals=[0, *targets])
        truth = truth_of(net, [0], targets, limits)
    plan = rj.prepare(graph, method, criterion=limits)
    states = rj.sample_states(plan, key=KEY, num_samples=COUNT, given=outcome)
    if method == "exact" or not np.isnan(states.log_weight).all():
        assert_drawn_from(states, chances_of(truth, outcome))


@pytest.mark.parametrize(("dtype", "scale"), [thorough("float32", 1e-30), thorough("float64", 1e-100)])
def test_failures_are_drawn_at_any_rarity(dtype, scale):
    net = replace(MIXED, p=tuple(scale * p for p in MIXED.p[:7]) + (0.0,) * 6)
    plan = rj.prepare(net.graph, "exact", terminals=[0, 4])
    with jax.enable_x64(dtype == "float64"):
        states = rj.sample_states(plan, key=KEY, num_samples=4 * COUNT, given="failure")
    assert states.log_weight.dtype == dtype
    assert_drawn_from(states, chances_of(truth_of(net, [0], [4]), "failure"))


def links_down(edge_up, node_up):
    return sum(~np.array(edge_up[:3])) * node_up[1]


@pytest.mark.parametrize(
    ("method", "outcome"),
    [
        thorough(rj.Enumeration(24), None),
        thorough(rj.Enumeration(24), "failure"),
        thorough("monte_carlo", None),
        thorough("monte_carlo", "success"),
        thorough("exact", "failure"),
    ],
)
def test_a_weighted_sum_and_its_gradient_are_those_of_the_mean(method, outcome):
    plan = rj.prepare(MIXED.graph, method, terminals=[0, 4])

    def exact(p):
        chances = chances_of(truth_of(replace(MIXED, p=tuple(p)), [0], [4]), outcome)
        return sum(chance * links_down(state[:7], state[7:]) for state, chance in chances.items())

    def mean(p, key):
        kinds = {"p_node_fail": p[7:12], "p_group_fail": p[12:]}
        states = rj.sample_states(plan, p[:7], **kinds, key=key, num_samples=COUNT, given=outcome)
        return jnp.exp(states.log_weight) @ ((~states.edge_up[:, :3]).sum(axis=1) * states.node_up[:, 1])

    p = np.array(MIXED.p)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(mean), (None, 0)))(p, jax.random.split(KEY, 30))
    assert (np.isnan(slopes) == (p == 0)).all()
    steps = 1e-5 * np.eye(len(p))[p > 0]
    expected = [exact(p), *((exact(p + step) - exact(p - step)) / 2e-5 for step in steps)]
    found = np.column_stack([values, slopes[:, p > 0]])
    error = found.std(axis=0) / math.sqrt(len(found))
    assert (abs(found.mean(axis=0) - expected) < 4.5 * error).all() and error.max() < 0.02


@pytest.mark.thorough
def test_a_list_that_fits_is_exact_and_a_sure_part_spoils_only_its_own_derivative():
    plan = rj.prepare(TRIANGLE, "enumeration")

    def mean_largest(p_fail):
        states = rj.sample_states(plan, p_fail, key=KEY, num_samples=5)
        labels = rj.components(TRIANGLE, states.edge_up, states.node_up)
        return jnp.exp(states.log_weight) @ (labels == 0).sum(axis=1)

    p_fail = jnp.array([0, 0.25, 0.5])
    assert mean_largest(p_fail) == approx(3 - 0.125, rel=1e-6)
    slopes = jax.jit(jax.jacfwd(mean_largest))(p_fail)
    assert np.isnan(slopes[0]) and slopes[1:] == approx([-0.5, -0.25], rel=1e-5)


@pytest.mark.thorough
def test_a_list_shows_failures_too_rare_to_draw():
    plan = rj.prepare(TWO_WAYS.graph.replace(p_node_fail=None, groups=None), "enumeration", terminals=[0, 3])
    states = rj.sample_states(plan, 1e-9, key=KEY, num_samples=200)
    fails = rj.components(TWO_WAYS.graph, states.edge_up)[:, 3] != 0
    net = replace(TWO_WAYS, p=(1e-9,) * 8 + (0,) * 6)
    assert np.exp(states.log_weight) @ fails == approx(float(truth_of(net, [0], [3]).unreliability), rel=1e-4)


def test_a_traced_and_masked_graph():
    @jax.jit
    def drawn(senders, node_mask, p_fail):
        graph = rj.from_arrays(senders, jnp.array([1, 2, 3]), 4, node_mask=node_mask)
        return rj.sample_states(
            rj.prepare(graph, "monte_carlo"), p_fail, key=KEY, num_samples=64, given="success"
        )

    senders = np.array([0, 1, 2])
    node_mask = np.arange(4) > 0
    states = drawn(senders, node_mask, np.array([0, 0, 0.5]))
    assert (states.node_up == node_mask).all() and (states.edge_up[:, :2] == np.array([False, True])).all()
    assert (np.isfinite(states.log_weight) == states.edge_up[:, 2]).all() and 9 < states.edge_up[
        :, 2
    ].sum() < 55
    assert np.isnan(drawn(senders, node_mask, np.array([0, 0, 1.5])).log_weight).all()
    assert np.isnan(drawn(senders, node_mask, np.array([0, 0, 1.0])).log_weight).all()


@pytest.mark.thorough
def test_stacks_and_compiled_code_that_meets_a_longer_plan():
    plans = [rj.prepare(graph, "exact") for graph in (TRIANGLE, rj.from_edges([(0, 1)] * 4))]
    drawn = jax.jit(lambda plan: rj.sample_states(plan, 1e-9, key=KEY, num_samples=3, given="failure"))
    assert np.isfinite(drawn(plans[0]).log_weight).all() and np.isnan(drawn(plans[1]).log_weight).all()
    assert jax.vmap(drawn.__wrapped__)(rj.stack(plans)).edge_up.sum(axis=2).tolist() == [[1] * 3, [0] * 3]
    with pytest.raises(ValueError, match="too small"):
        rj.sample_states(plans[0], logit_fail=[-100, -100, -1], key=KEY, num_samples=3, given="failure")


@pytest.mark.parametrize(
    ("plan", "outcome", "words"),
    [
        (lambda: rj.prepare(TRIANGLE, "permutation"), None, "prepare one of monte_carlo, enumeration, exact"),
        (lambda: rj.prepare(TRIANGLE, "monte_carlo", sources=[0]), "failure", "no one outcome"),
        (lambda: rj.stack([rj.prepare(TRIANGLE, "exact")]), None, "vmap it over a stack"),
        (lambda: rj.prepare(TRIANGLE, "exact"), "fails", "must be None, 'failure' or 'success'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(plan, outcome, words):
    with pytest.raises(ValueError, match=words):
        rj.sample_states(plan(), 0.1, key=KEY, num_samples=4, given=outcome)
