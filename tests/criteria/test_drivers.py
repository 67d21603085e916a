"""Every driver under a criterion, against trying every path in every state."""

import itertools
import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY, log_of
from tests.criteria.brute_force import LIMITS, TWO_WAYS, Truth, by_paths, nets, with_links_at
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)
SHORT = rj.Within(km=4.5)


def truth_of(net, limits, targets, sources=(0,)):
    return Truth(net, by_paths(*(net.within(sources, target, limits) for target in targets)))


def assert_holds(estimate, unreliability, row=()):
    """In logs and on both sides, since either may be far too small for a float."""
    sides = (estimate.log_unreliability_interval, estimate.log_reliability_interval)
    for (low, high), true in zip(sides, (unreliability, 1 - unreliability), strict=True):
        log = log_of(true)
        slack = 1e-11 * abs(log) + 1e-300 if true else 0
        assert low[row] - slack <= log <= high[row] + slack
    assert estimate.converged[row]


def assert_rows_hold(found, truths, reach=1):
    """`reach` is how many errors a derivative may be off."""
    net = truths[0].net
    weights = found.demand / found.demand.sum()
    unserved = sum(weight * truth.unreliability for weight, truth in zip(weights, truths, strict=True))
    for row, truth in enumerate(truths):
        assert_holds(found.estimate, truth.unreliability, row)
        if found.per_year is not None:
            off = abs(found.per_year[row] - truth.per_year)
            assert off <= reach * found.per_year_error[row] + 1e-9 * truth.per_year
    for link in range(len(net.edges)) if unserved > 1e-250 else ():
        risk = sum(weight * truth.risk(link) for weight, truth in zip(weights, truths, strict=True))
        assert abs(found.link_share[link] - risk / unserved) <= reach * found.link_share_error[link] + 1e-9


@pytest.mark.parametrize("method", ["auto", "exact", "enumeration"])
@settings(max_examples=30)
@given(nets(p=ANY_RARITY), LIMITS, st.data())
def test_solve_within_limits(method, net, limits, data):
    terminals = data.draw(st.lists(st.integers(0, net.num_nodes - 1), min_size=1, max_size=3, unique=True))
    found = rj.solve(net.graph, terminals=terminals, criterion=limits, method=method)
    assert_holds(found, truth_of(net, limits, terminals, terminals[:1]).unreliability)
    assert method != "exact" or found.kind == "exact"


@pytest.mark.parametrize("method", ["factoring", "enumeration"])
@settings(max_examples=15)
@given(nets(p=ANY_RARITY, edges=6), LIMITS, st.sampled_from([(0,), (0, 1)]))
def test_outages_within_limits(method, net, limits, sources):
    demand = 1 + np.arange(net.num_nodes)
    found = rj.outages(net.graph, sources=sources, demand=demand, criterion=limits, method=method, atol=0)
    assert_rows_hold(found, [truth_of(net, limits, [node], sources) for node in range(net.num_nodes)])


@pytest.mark.parametrize("method", ["auto", thorough("enumeration")])
@settings(max_examples=20)
@given(nets(p=ANY_RARITY, edges=6), st.data())
def test_protected_paths_may_share_links_nodes_and_groups(method, net, data):
    pairs = [(0, node) for node in range(1, net.num_nodes) if net.paths([0], node)]
    own = [data.draw(st.lists(st.sampled_from(net.paths([0], v)), min_size=1, max_size=4)) for _, v in pairs]
    criterion = rj.Protected([[data.draw(st.permutations(links)) for links, _ in paths] for paths in own])
    found = rj.pairwise(net.graph, pairs=pairs, criterion=criterion, method=method, atol=0)
    assert_rows_hold(found, [Truth(net, by_paths(paths)) for paths in own])
    assert method != "auto" or found.estimate.kind == "exact"

    jointly = rj.solve(net.graph, terminals=[0, *(v for _, v in pairs)], criterion=criterion, method=method)
    assert_holds(jointly, Truth(net, by_paths(*own)).unreliability)


@settings(max_examples=20)
@given(nets(p=ANY_RARITY))
def test_enumeration_takes_plain_connectivity(net):
    found = rj.solve(rj.with_sources(net.graph, [0, 1], terminals=[net.num_nodes - 1]), method="enumeration")
    assert_holds(found, truth_of(net, None, [net.num_nodes - 1], (0, 1)).unreliability)
    rows = rj.outages(net.graph, sources=[0], method="enumeration", atol=0)
    for node in range(net.num_nodes):
        assert_holds(rows.estimate, truth_of(net, None, [node]).unreliability, node)


def test_a_chain_keeps_its_length_and_unlike_parallel_links_stay_apart():
    graph = rj.from_edges([(0, 1), (1, 2), (2, 3), (0, 3), (0, 3)]).replace(length_km=[1, 1, 1, 2, 5])
    by_km = {2: 0.1, 3: 0.1 * (1 - 0.9**3), 5: 0.01 * (1 - 0.9**3)}
    for km, unreliability in by_km.items():
        found = rj.solve(graph, 0.1, terminals=[0, 3], criterion=rj.Within(km=km))
        assert found.unreliability == approx(unreliability, 1e-12)


def test_long_chains_count_as_one_part_each():
    """Three routes of 400 links have 64 million cut sets."""
    routes = [["s", *((route, step) for step in range(399)), "t"] for route in range(3)]
    graph = rj.from_edges([edge for route in routes for edge in itertools.pairwise(route)])
    found = rj.solve(graph, 1e-3, terminals=["s", "t"], criterion=rj.Within(hops=400), method=rj.Exact(20))
    assert found.unreliability == approx((1 - 0.999**400) ** 3, 1e-10)


def three_links_up(state):
    return (state.edge_up[:4].sum() >= 3) | (state.edge_up[5] & state.node_up[4] & state.edge_up[7])


def an_even_number_up(state):
    return (state.edge_up[:3].sum() % 2 == 0) & state.node_up[1] & state.edge_up[7]


def truth_of_function(net, works):
    return Truth(net, lambda edge_up, node_up: works(rj.State(np.array(edge_up), np.array(node_up))))


CRITERIA = {
    "within": (SHORT, truth_of(TWO_WAYS, SHORT, [3])),
    "monotone": (rj.Custom(three_links_up, monotone=True), truth_of_function(TWO_WAYS, three_links_up)),
    "not monotone": (rj.Custom(an_even_number_up), truth_of_function(TWO_WAYS, an_even_number_up)),
}
# Few states are listed, so that bounds stay open or the rest is sampled.
METHODS = [
    "auto",
    "factoring",
    thorough("monte_carlo"),
    rj.Enumeration(max_states=24),
    rj.Enumeration(400, sample=False),
]


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("name", ["within", "not monotone", thorough("monotone")])
def test_every_measure_of_importance_is_within_its_error(name, method):
    criterion, truth = CRITERIA[name]
    arguments = {"terminals": [0, 3], "criterion": criterion, "method": method, "key": KEY, "rtol": 0.05}
    if name == "not monotone" and method == "factoring":
        with pytest.raises(ValueError, match=r"does not take a function that is not monotone.*enumeration"):
            rj.importance(TWO_WAYS.graph, **arguments)
        return
    found = rj.importance(TWO_WAYS.graph, **arguments)
    reach = 4 if found.estimate.kind == "statistical" else 1
    risk = truth.unreliability
    rows = [(kind, i) for kind in (found, found.nodes, found.groups) for i in range(len(kind.birnbaum))]
    for part, (kind, i) in enumerate(rows):
        if_up = truth.given(part, False)
        expected = {
            "birnbaum": truth.slope(part),
            "criticality": truth.risk(part) / risk,
            "risk_achievement": truth.given(part, True) / risk,
            "risk_reduction": risk / if_up if if_up else math.inf,
        }
        for measure, value in expected.items():
            error = getattr(kind, f"{measure}_error")[i]
            assert getattr(kind, measure)[i] == approx(float(value), 1e-9, reach * error + 1e-12)
    assert (found.birnbaum.min() < -0.1) == (name == "not monotone")


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("name", ["within", thorough("monotone")])
def test_frequency(name, method):
    criterion, truth = CRITERIA[name]
    found = rj.frequency(
        TWO_WAYS.graph, terminals=[0, 3], criterion=criterion, method=method, key=KEY, rtol=0.05
    )
    low, high = found.per_year_interval
    # A sampled interval is given twice its width, so that the test does not hang on its key.
    more = (high - low) / 2 * (found.estimate.kind == "statistical") + 1e-12 * high
    assert low - more <= truth.per_year <= high + more
    assert found.estimate.converged


@pytest.mark.parametrize("name", CRITERIA)
def test_a_sweep_spans_many_decades(name):
    criterion, truth = CRITERIA[name]
    values = [1e-250, 1e-9, 1e-3, 0.5, 1 - 1e-9, 1]
    found = rj.sweep(TWO_WAYS.graph, values, terminals=[0, 3], criterion=criterion)
    for point, p_fail in enumerate(values):
        assert_holds(found, Truth(with_links_at(TWO_WAYS, p_fail), truth.works).unreliability, point)


def test_a_family_takes_a_criterion():
    rings = [rj.from_edges([(i, (i + 1) % n) for i in range(n)]) for n in (3, 5)]
    found = rj.solve(rings, 0.1, terminals=[0, 1], criterion=rj.Within(hops=2))
    assert found.unreliability == approx([0.1 * 0.19, 0.1], 1e-12)


@pytest.mark.parametrize("p_fail", [1e-3, 1e-100])
def test_the_sampled_error_does_not_grow_with_rarity(p_fail):
    """Any three of 30 links fail it if they include the first. Only the states with two down are listed."""
    graph = rj.from_edges([(0, 1)] * 30)
    criterion = rj.Custom(lambda state: state.edge_up[0] | ((~state.edge_up).sum() < 3))
    found = rj.solve(graph, p_fail, criterion=criterion, method=rj.Enumeration(466), key=KEY)
    others = sum(math.comb(29, k) * p_fail ** (k - 2) * (1 - p_fail) ** (29 - k) for k in range(2, 30))
    assert found.kind == "statistical" and found.converged and found.num_samples < 500_000
    assert abs(found.log_unreliability - 3 * math.log(p_fail) - math.log(others)) < 4 * found.rel_error


@pytest.mark.parametrize("method", ["monte_carlo", rj.Enumeration(24)], ids=str)
def test_sampled_rows_and_their_derivatives_are_within_their_errors(method):
    net = replace(TWO_WAYS, p=tuple(0.1 if 0 < p < 0.1 else p for p in TWO_WAYS.p))
    found = rj.outages(
        net.graph, sources=[0], criterion=SHORT, method=method, key=KEY, confidence=0.9999, rtol=0.05
    )
    assert found.estimate.kind == "statistical" and found.link_share_error.max() < 0.03
    assert_rows_hold(found, [truth_of(net, SHORT, [node]) for node in range(net.num_nodes)], reach=4)


@pytest.mark.parametrize("p_fail", [None, 1e-4, 0.9])
def test_what_factoring_leaves_open_bounds_the_derivatives(p_fail, monkeypatch):
    monkeypatch.setattr("reljax._methods.states.path_factoring._FREE_BRANCHES", 0)
    net = TWO_WAYS if p_fail is None else with_links_at(TWO_WAYS, p_fail)
    limits = rj.Within(km=6)
    for node in (2, 3):
        found = rj.pairwise(
            net.graph, pairs=[(0, node)], criterion=limits, method="factoring", rtol=0.9, atol=0
        )
        assert found.estimate.kind == "certified"
        assert_rows_hold(found, [truth_of(net, limits, [node])])
        ranked = rj.importance(net.graph, terminals=[0, node], criterion=limits, method="factoring", rtol=0.9)
        slopes = [float(truth_of(net, limits, [node]).slope(link)) for link in (5, 6)]
        assert np.all(abs(ranked.birnbaum[5:7] - slopes) <= ranked.birnbaum_error[5:7] + 1e-12)


def test_what_is_not_listed_is_drawn_with_its_own_chances():
    """Only the likeliest state is listed. Each row is one state of the first three links."""
    p_fail = np.array([0.3, 0.02, 0.1, 0.6, 0.05])
    states = np.array(list(itertools.product([False, True], repeat=3)))
    criterion = rj.Custom(lambda state: (state.edge_up[:3] != states).any(axis=1))
    asked = {
        "criterion": criterion,
        "method": rj.Enumeration(1),
        "key": KEY,
        "rtol": 0.1,
        "confidence": 0.9999,
    }
    found = rj.pairwise(rj.from_edges([(0, 1)] * 5), p_fail, pairs=[(0, 1)] * 8, **asked)
    low, high = found.estimate.unreliability_interval
    chances = np.where(states, 1 - p_fail[:3], p_fail[:3]).prod(axis=1)
    assert np.all((low <= chances) & (chances <= high)) and found.estimate.converged.all()


def test_a_function_may_judge_each_node():
    def is_served(state):
        return state.node_up & (state.edge_up[:5] != state.edge_up[1:6])

    found = rj.outages(TWO_WAYS.graph, criterion=rj.Custom(is_served), atol=0)
    truths = [
        truth_of_function(TWO_WAYS, lambda state, node=node: is_served(state)[node]) for node in range(5)
    ]
    assert_rows_hold(found, truths)
    assert found.per_year is None and found.link_share.min() < 0


def test_a_function_sees_the_slots_of_a_masked_graph():
    graph = rj.from_arrays(
        [0, 0, 0], [2, 2, 2], 3, edge_mask=[True, False, True], node_mask=[True, False, True]
    )
    criterion = rj.Custom(lambda state: state.edge_up[2] & ~state.edge_up[1] & ~state.node_up[1])
    assert rj.solve(graph, [0.1, 0.2, 0.3], criterion=criterion).unreliability == approx(0.3)
    last = rj.Protected([[2]])
    assert rj.solve(graph, [0.1, 0.2, 0.3], criterion=last).unreliability == approx(0.3)


def test_a_function_whose_variables_have_changed_is_traced_again():
    least = [1]
    criterion = rj.Custom(lambda state: state.edge_up.sum() >= least[0])
    graph = rj.from_edges([(0, 1)] * 2)
    assert rj.solve(graph, 0.1, criterion=criterion).unreliability == approx(0.01)
    least[0] = 2
    assert rj.solve(graph, 0.1, criterion=criterion).unreliability == approx(0.19)


@pytest.mark.parametrize(
    ("criterion", "words"),
    [
        (rj.Custom(lambda state: state.edge_up), r"shape \(8,\).*one boolean"),
        (rj.Custom(lambda state: state.edge_up.sum()), "dtype int.*must return bool"),
        (rj.Custom(lambda state: None), "returned NoneType"),
        (rj.Custom(lambda state: bool(state.edge_up[0])), "must be a JAX function"),
        (rj.Custom(an_even_number_up, monotone=True), "is not monotone: it is true with the links"),
        (lambda state: jnp.all(state.edge_up), r"Custom\(function\)"),
        ("within", "must be None or an object"),
        (rj.Protected([[0, 3]]), r"paths\[0\]\[0\] is no path from 0 to 3: it breaks off at 1"),
        (rj.Protected([[0, 1], [2]]), r"paths\[0\]\[1\] is no path from 0 to 3: it ends at 2"),
        (rj.Protected([[0, 8]]), "no link 8"),
        (rj.Protected([[[0, 1]], [[0, 1]]]), "has 2 entries"),
        (rj.Protected([[]]), "is empty"),
    ],
)
def test_a_criterion_that_does_not_fit_is_refused(criterion, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rj.solve(TWO_WAYS.graph, terminals=[0, 3], criterion=criterion)


def test_what_makes_no_sense_is_refused_with_the_reason():
    graph = TWO_WAYS.graph
    with pytest.raises(ValueError, match="a repair can begin one too"):
        rj.frequency(graph, criterion=rj.Custom(an_even_number_up))
    with pytest.raises(ValueError, match="one boolean for each of the 5 nodes"):
        rj.outages(graph, criterion=rj.Custom(an_even_number_up))
    with pytest.raises(ValueError, match=r"'frontier' does not take a limit on the path.*factoring"):
        rj.solve(graph, criterion=SHORT, method="frontier")
    with pytest.raises(TypeError, match="as a list, not a set"):
        rj.solve(graph, terminals={0, 3}, criterion=SHORT)
    with pytest.raises(ValueError, match="needs the lengths of the links"):
        rj.solve(graph.replace(length_km=None), criterion=SHORT)
    with pytest.raises(ValueError, match="1 have none, such as 0 - 1"):
        rj.solve(graph.replace(length_km=[np.nan, *range(7)]), criterion=rj.Protected())
    with pytest.raises(ValueError, match="would need over 3 branches"):
        rj.solve(graph, criterion=SHORT, method=rj.Exact(max_states=3))


def test_a_list_that_is_too_short_says_so():
    with pytest.warns(rj.ConvergenceWarning, match="pass a key"):
        found = rj.solve(TWO_WAYS.graph, terminals=[0, 3], criterion=SHORT, method=rj.Enumeration(4))
    low, high = found.unreliability_interval
    assert not found.converged and low <= CRITERIA["within"][1].unreliability <= high < 0.5
