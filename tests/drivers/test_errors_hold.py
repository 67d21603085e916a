"""Every field with an error or an interval holds the truth, for every driver and method.

Small networks combine all the features, with probabilities from 0 to 1 that are as extreme as a float allows.
The truth is by enumeration in exact fractions. Beams are starved and time is short, so that errors are large.
What is exact or certified must always hold. What is sampled is asked for at a confidence of 1 - 1e-7.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from statistics import NormalDist
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._methods.scope import Refusal
from reljax._structure import deadline
from tests.brute_force import log_of
from tests.marks import thorough

pytestmark = pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")

CONFIDENCE = 1 - 1e-7
STANDARD_ERRORS = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
ROUNDING = 1e-11  # relative; an exact field has an error of 0, and is still a float
TINY = 1e-305  # under it, floats lose their digits
REPAIR_HOURS = 12
ORDINARY = st.sampled_from([0.03, 0.1, 0.25, 0.395, 0.5, 0.7, 0.92])
EXTREME = st.sampled_from([0.0, 1.0, 1e-300, 1 - 1e-15, 1e-150, 1e-17, 1e-3])


@dataclass(frozen=True)
class Network:
    """`p` is of the links, the nodes and the groups. A group is its links and its nodes."""

    num_nodes: int
    links: tuple
    two_way: tuple | None  # None if undirected
    groups: tuple
    p: tuple
    sources: tuple
    terminals: tuple
    demand: tuple

    @property
    def graph(self):
        p_links, p_nodes, p_groups = self.by_kind(self.p)
        groups = [
            rj.Group(f"g{i}", p_groups[i], links, nodes, repair_hours=REPAIR_HOURS)
            for i, (links, nodes) in enumerate(self.groups)
        ]
        graph = rj.from_edges(self.links, nodes=range(self.num_nodes), directed=self.two_way is not None)
        return graph.replace(
            p_fail=p_links,
            p_node_fail=p_nodes,
            two_way=self.two_way,
            groups=groups,
            terminals=self.terminals,
            repair_hours=REPAIR_HOURS,
            node_repair_hours=REPAIR_HOURS,
        )

    def by_kind(self, values):
        first_node = len(self.links)
        first_group = first_node + self.num_nodes
        return values[:first_node], values[first_node:first_group], values[first_group:]

    def with_links_at(self, p_fail):
        return replace(self, p=(p_fail,) * len(self.links) + self.p[len(self.links) :])

    def lost(self, sources):
        """(nodes, 2, 2, ...): whether each node is not served. A part's axis has it down, and then up."""
        links_up, nodes_up, groups_up = self.by_kind(np.indices((2,) * len(self.p), bool))
        for (links, nodes), is_up in zip(self.groups, groups_up, strict=True):
            links_up[list(links)] &= is_up
            nodes_up[list(nodes)] &= is_up
        served = np.zeros_like(nodes_up)
        served[list(sources)] = nodes_up[list(sources)]
        for _, (link, (u, v)) in itertools.product(range(self.num_nodes), enumerate(self.links)):
            served[v] |= served[u] & links_up[link] & nodes_up[v]
            if self.two_way is None or self.two_way[link]:
                served[u] |= served[v] & links_up[link] & nodes_up[u]
        return ~served

    @property
    def failure(self):
        return Event(self.lost(self.terminals[:1])[list(self.terminals)].any(axis=0), self.p)


@dataclass(frozen=True)
class Event:
    """A mask of the states of the parts, and what follows from their chances `p` to be down."""

    mask: np.ndarray
    p: tuple

    @cached_property
    def chance(self):
        table = self.mask[tuple(slice(None) if 0 < p < 1 else int(p == 0) for p in self.p)]
        table = np.array(table, int).astype(object)
        unit = 1
        for p in (Fraction(p) for p in self.p if 0 < p < 1):
            table = table[0] * p.numerator + table[1] * (p.denominator - p.numerator)
            unit *= p.denominator
        return Fraction(int(table), unit)

    def given(self, part, p):
        return Event(self.mask, (*self.p[:part], p, *self.p[part + 1 :])).chance

    @cached_property
    def slopes(self):
        return [self.given(part, 1) - self.given(part, 0) for part in range(len(self.p))]

    @property
    def per_year(self):
        terms = (Fraction(p) * slope for p, slope in zip(self.p, self.slopes, strict=True) if p < 1)
        return sum(terms, Fraction(0)) * 8760 / REPAIR_HOURS


@st.composite
def networks(draw):
    """Multigraphs with loops. A tree comes first, since a network in pieces is soon answered."""
    n = draw(st.sampled_from([4, 5, 3, 2]))
    node = st.integers(0, n - 1)
    links = [(draw(st.integers(0, v - 1)), v) for v in range(1, n)]
    for _ in range(draw(st.sampled_from([4, 3, 4, 2, 0]))):
        u = draw(node)
        links.append((u, (u + draw(st.sampled_from([1, 2, 3, 4]))) % n))
    two_way = None
    kind = draw(st.sampled_from(["undirected", "undirected", "mixed", "acyclic"]))
    if kind == "mixed":
        two_way = tuple(draw(st.booleans()) for _ in links)
    elif kind == "acyclic":
        links = [tuple(sorted(link)) for link in links]
        two_way = (False,) * len(links)

    members = st.tuples(st.lists(st.integers(0, len(links) - 1), max_size=3), st.lists(node, max_size=1))
    groups = [draw(members) for _ in range(draw(st.sampled_from([0, 0, 0, 1, 2])))]
    p = draw(st.sampled_from([ORDINARY | EXTREME, ORDINARY | EXTREME, ORDINARY, EXTREME]))
    p_node = draw(st.sampled_from([st.just(0.0), st.just(0.0) | p]))
    some_nodes = st.lists(node, min_size=1, max_size=3, unique=True).map(tuple)
    return Network(
        num_nodes=n,
        links=tuple(links),
        two_way=two_way,
        groups=tuple(groups),
        p=(*(draw(p) for _ in links), *(draw(p_node) for _ in range(n)), *(draw(p) for _ in groups)),
        sources=draw(some_nodes),
        terminals=draw(st.just((0, n - 1)) | st.just(tuple(range(n))) | some_nodes),
        demand=(*(draw(st.sampled_from([1, 0, 7])) for _ in range(n - 1)), 1),
    )


def as_float(fraction):
    return math.inf if fraction > 1e308 else float(fraction)


def ratio(above, below, if_both_are_zero):
    if below:
        return above / below
    return math.inf if above else if_both_are_zero


def assert_between(truth, low, high):
    truth = as_float(truth)
    assert low * (1 - ROUNDING) - TINY <= truth <= high * (1 + ROUNDING) + TINY


def assert_near(truth, value, error, estimate, scale=0):
    """Rounding is relative to the truth, or to a `scale` of the terms that cancel in it."""
    truth = as_float(truth)
    reach = float(error) * (STANDARD_ERRORS if estimate.kind == "statistical" else 1)
    if value == truth or reach == math.inf:
        return
    if math.isnan(value):  # unknown, which a run may say only if it stopped short
        assert not np.all(estimate.converged)
        return
    size = min(max(truth, value, as_float(scale)), 1e308)
    assert abs(float(value) - truth) <= reach + ROUNDING * size + TINY


def assert_estimate(unreliability, estimate, row=()):
    for side, truth in (("unreliability", unreliability), ("reliability", 1 - unreliability)):
        value = getattr(estimate, side)[row]
        low, high = (end[row] for end in getattr(estimate, f"{side}_interval"))
        assert_between(truth, low, high)
        assert low <= value <= high
        log_low, log_high = (end[row] for end in getattr(estimate, f"log_{side}_interval"))
        assert_between(-log_of(truth), -log_high, -log_low)


def check_solve(network, options):
    assert_estimate(network.failure.chance, rj.solve(network.graph, **options))


def check_sweep(network, options):
    points = [0, 1e-300, 0.02, 0.6, 1 - 1e-15, 1]
    found = rj.sweep(network.graph, points, **options)
    for row, p_fail in enumerate(points):
        assert_estimate(network.with_links_at(p_fail).failure.chance, found, row)


def check_importance(network, options):
    found = rj.importance(network.graph, **options)
    failure = network.failure
    risk = failure.chance
    assert_estimate(risk, found.estimate)
    for result, parts in zip((found, found.nodes, found.groups), network.by_kind(range(len(network.p)))):  # noqa: B905
        for position, part in enumerate(() if result is None else parts):
            if_down = failure.given(part, 1)
            if_up = failure.given(part, 0)
            # A risk reduction is 1 / (1 - criticality) unless that would magnify rounding 1000 times.
            reduction = ratio(risk, if_up, 1)
            truths = {
                "birnbaum": (if_down - if_up, min(if_down, 1 - if_up)),
                "criticality": (ratio(risk - if_up, risk, 0), 1),
                "risk_achievement": (ratio(if_down, risk, 1), 0),
                "risk_reduction": (reduction, reduction * min(reduction, 1000)),
            }
            for measure, (truth, scale) in truths.items():
                error = getattr(result, f"{measure}_error")[position]
                assert_near(truth, getattr(result, measure)[position], error, found.estimate, scale)


def check_frequency(network, options):
    found = rj.frequency(network.graph, **options)
    failure = network.failure
    assert_estimate(failure.chance, found.estimate)
    low, high = found.per_year_interval
    rounding = ROUNDING * 8760 * float(min(failure.chance, 1 - failure.chance))
    assert_between(failure.per_year, low - rounding, high + rounding)


def assert_outages(network, events, demand, found):
    for row, event in enumerate(events):
        assert_estimate(event.chance, found.estimate, row)
        scale = 8760 * min(event.chance, 1 - event.chance)
        assert_near(event.per_year, found.per_year[row], found.per_year_error[row], found.estimate, scale)
    lost = sum(weight * event.chance for weight, event in zip(demand, events, strict=True))
    assert_between(lost / sum(demand), *found.unserved_interval)
    for link in range(len(network.links)):
        slope = sum(weight * event.slopes[link] for weight, event in zip(demand, events, strict=True))
        share = ratio(Fraction(network.p[link]) * slope, lost, 0)
        assert_near(share, found.link_share[link], found.link_share_error[link], found.estimate, 1)


def check_outages(network, options):
    found = rj.outages(network.graph, sources=network.sources, demand=network.demand, **options)
    events = [Event(mask, network.p) for mask in network.lost(network.sources)]
    assert_outages(network, events, network.demand, found)


def check_pairwise(network, options):
    pairs = [(0, 1), (1, network.num_nodes - 1), (network.num_nodes - 1, 0)]
    demand = (*network.demand[:2], 1)
    found = rj.pairwise(network.graph, pairs=pairs, demand=demand, **options)
    assert_outages(network, [Event(network.lost([u])[v], network.p) for u, v in pairs], demand, found)


def check_upgrades(network, options):
    last = network.num_nodes - 1
    candidates = [(0, last, 0.3), (0, 1, 1e-300)]
    is_about_demand = len(network.sources) > 1
    question = {}
    if is_about_demand:
        question = {"objective": "unserved", "sources": network.sources, "demand": network.demand}
    found = rj.upgrades(network.graph, candidates=candidates, budget=1, **question, **options)

    steps = [network]
    for u, v, p_fail in (candidates[position] for position in found.chosen):
        m = len(network.links)
        two_way = network.two_way and (*network.two_way, any(network.two_way))
        p = (*network.p[:m], p_fail, *network.p[m:])
        steps.append(replace(network, links=(*network.links, (u, v)), two_way=two_way, p=p))
    for step, interval in zip(steps, found.intervals, strict=True):
        truth = step.failure.chance
        if is_about_demand:
            chances = [Event(mask, step.p).chance for mask in step.lost(step.sources)]
            truth = np.dot(chances, step.demand) / sum(step.demand)
        assert_between(truth, *interval)


def check_polynomial(network, options):
    m = len(network.links)
    network = replace(network, groups=(), p=(0.5,) * m + (0,) * network.num_nodes)
    found = rj.polynomial(network.graph, **options)
    for p_fail in (0, 1e-300, 0.02, 0.6, 1 - 1e-15, 1):
        assert_estimate(network.with_links_at(p_fail).failure.chance, found(p_fail))

    works = ~network.failure.mask[(..., *[1] * network.num_nodes)]
    counts = np.bincount(np.indices(works.shape).sum(axis=0)[works], minlength=m + 1)
    for count, log_value, rel_error in zip(counts, found.log_counts, found.rel_error, strict=True):
        value = math.exp(log_value)
        assert_near(count, value, math.inf if rel_error == math.inf else value * rel_error, found)


def check_gradient(network, options):
    """In float64, as the plan is tuned at other probabilities than those that it is given."""
    p_links, p_nodes, p_groups = map(np.array, network.by_kind(network.p))
    plan = rj.prepare(network.graph.replace(p_fail=0.1), options["method"])
    with jax.enable_x64(True):
        parts = {"p_node_fail": p_nodes, "p_group_fail": p_groups if network.groups else None}
        found = jax.device_get(rj.gradient(plan, p_links, of="unreliability", **parts))
    failure = network.failure
    assert_estimate(failure.chance, found.estimate)
    values = np.concatenate([found.edges, found.nodes])
    errors = np.concatenate([found.edges_error, found.nodes_error])
    for part, (value, error) in enumerate(zip(values, errors, strict=True)):
        assert_near(failure.slopes[part], value, error, found.estimate, failure.given(part, 1))


STARVED = [rj.Frontier(max_states=states, resample=False) for states in (1, 2, 3)]
CERTAIN = ["auto", "exact", "factoring", *STARVED]
BY_ROW = ["auto", "monte_carlo"]
ON_THE_HOST = ["walks", rj.Factoring(sample=True), rj.Frontier(max_states=2, resample=True)]
COMPILED = ["permutation", "two_step", "contraction", "tree_packing", "dag_paths", "splitting", "sequential"]
SAMPLERS = [*BY_ROW, *ON_THE_HOST, *COMPILED, "fpras"]


@pytest.mark.parametrize(
    ("check", "methods", "is_sampled", "examples"),
    [
        (check_solve, CERTAIN, False, 40),
        (check_outages, CERTAIN, False, 40),
        (check_pairwise, CERTAIN, False, 20),
        (check_importance, ["factoring"], False, 20),
        (check_frequency, ["factoring"], False, 20),
        (check_upgrades, CERTAIN, False, 10),
        (check_polynomial, ["exact"], False, 10),
        thorough(check_solve, CERTAIN, False, 300),
        thorough(check_sweep, CERTAIN, False, 40),
        thorough(check_outages, CERTAIN, False, 300),
        thorough(check_pairwise, CERTAIN, False, 150),
        thorough(check_importance, CERTAIN, False, 100),
        thorough(check_frequency, CERTAIN, False, 100),
        thorough(check_upgrades, CERTAIN, False, 50),
        thorough(check_gradient, ["exact", *STARVED], False, 15),
        thorough(check_solve, SAMPLERS, True, 100),
        thorough(check_sweep, BY_ROW + ON_THE_HOST, True, 10),
        thorough(check_outages, BY_ROW, True, 20),
        thorough(check_pairwise, BY_ROW, True, 10),
        thorough(check_importance, SAMPLERS, True, 20),
        thorough(check_frequency, SAMPLERS, True, 20),
        thorough(check_upgrades, BY_ROW, True, 10),
        thorough(check_polynomial, ["auto", "top_down", "bottom_up", "hybrid", "smc"], True, 20),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_every_error_holds(check, methods, is_sampled, examples):
    @settings(max_examples=examples)
    @given(
        networks(), st.sampled_from(methods), st.booleans(), st.sampled_from([0.5, 0.05]), st.integers(0, 99)
    )
    def holds(network, method, reduce, rtol, seed):
        options = {"method": method, "reduce": reduce, "rtol": rtol}
        if is_sampled:
            # Some of these outcomes are too rare for any sampler, so a limit must end the run.
            options |= {"key": jax.random.key(seed), "confidence": CONFIDENCE, "max_seconds": 0.2}
        # A method may refuse a network, but any answer that it gives must hold.
        with suppress(Refusal):
            check(network, options)

    holds()


@pytest.mark.parametrize("examples", [40, thorough(300)])
def test_every_error_holds_wherever_a_run_is_cut_off(examples):
    checks = [check_solve, check_outages, check_pairwise, check_importance, check_frequency, check_upgrades]

    @settings(max_examples=examples)
    @given(networks(), st.sampled_from(checks), st.integers(0, 60))
    def holds(network, check, looks):
        # The cutoff comes at that look at the clock.
        times = itertools.chain([0] * looks, itertools.repeat(1e18))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(times)))
            with suppress(Refusal):
                check(network, {"method": "factoring", "reduce": False, "max_seconds": 1e3})

    holds()


def network_of(links, p_links, p_nodes, groups=(), p_groups=(), sources=(0,), terminals=(0,), demand=None):
    p = (*p_links, *p_nodes, *p_groups)
    return Network(len(p_nodes), links, None, groups, p, sources, terminals, demand or (1,) * len(p_nodes))


def test_a_risk_achievement_that_is_clipped_has_the_error_of_the_clipped_value():
    network = network_of(
        links=[(1, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1), (2, 0), (0, 1), (1, 0)],
        p_links=[0.41, 0.83, 0.68, 0.38, 0.36, 0.91, 0.87, 0.23, 0.44],
        p_nodes=[0.4775, 0.245, 0],
        groups=[([1], []), ([], [1]), ([6, 4], [])],
        p_groups=[0.54, 0.92, 0.11],
    )
    check_importance(network, {"method": "factoring", "reduce": False})


def test_a_share_allows_for_both_ends_of_its_divisor():
    network = network_of([(2, 1), (0, 1), (0, 2)], [0.0935, 0.395, 0.924], [0.479, 0.435, 0.984])
    found = rj.pairwise(network.graph, pairs=[(0, 1), (1, 2)], method="factoring")
    events = [Event(network.lost([u])[u + 1], network.p) for u in (0, 1)]
    assert_outages(network, events, (1, 1), found)


def test_a_share_near_underflow():
    network = network_of(
        links=[
            (0, 4),
            (3, 2),
            (4, 2),
            (0, 1),
            (2, 5),
            (1, 2),
            (0, 5),
            (3, 4),
            (4, 5),
            (2, 5),
            (0, 3),
            (3, 1),
        ],
        p_links=[1e-300, 0.03, 0.16, 1, 0, 1e-300, 0.19, 0.02, 0.73, 0.63, 1e-17, 1e-300],
        p_nodes=[0, 0, 0, 0.5, 0, 0],
        sources=(0, 5),
        demand=(0, 35, 5, 0, 5, 4),
    )
    check_outages(network, {"method": "factoring"})


def test_a_row_with_no_path_adds_to_no_share():
    network = network_of(
        links=[
            (2, 3),
            (0, 1),
            (1, 2),
            (2, 4),
            (2, 3),
            (1, 5),
            (2, 4),
            (1, 3),
            (1, 3),
            (5, 0),
            (1, 1),
            (5, 0),
        ],
        p_links=[0.53, 1 - 1e-15, 0, 0.43, 1 - 1e-15, 0.14, 0.5, 0.12, 0.11, 0.58, 1e-150, 1e-300],
        p_nodes=[0] * 6,
        groups=[([], [5, 3]), ([0], [])],
        p_groups=[1, 1e-17],
        sources=(1, 2, 4),
        demand=(10, 0, 45, 0, 0, 46),
    )
    check_outages(network, {"method": rj.Frontier(max_states=2)})


@pytest.mark.thorough
def test_rows_that_are_certain_need_no_sample():
    graph = rj.from_edges([(0, 1), (1, 2)], p_fail=[1, 0.1])
    found = rj.outages(graph, sources=[0], repair_hours=12, method="monte_carlo", key=jax.random.key(0))
    assert found.per_year.tolist() == [0, 0, 0] and found.link_share_error.tolist() == [1, 0]


def test_a_cut_of_links_that_are_always_down_has_a_weight():
    network = network_of([(0, 1)], [1], [0.1, 0.001], [([0], [])] * 2, [0, 0.85], terminals=(0, 1))
    check_solve(network, {"method": STARVED[0], "reduce": False})


@pytest.mark.thorough
def test_permutation_allows_for_a_weak_link_that_seldom_comes_up_first():
    """One order in 2,000 starts with a link to node 1, and those orders hold a sixth of the answer."""
    network = network_of(
        links=[(0, 1), (0, 2), (0, 2), (0, 1), (2, 0)],
        p_links=[0.91, 0.24, 0.001, 0.92, 1e-150],
        p_nodes=[0, 0, 0],
        terminals=(0, 2),
    )
    plan = rj.prepare(network.graph, "permutation")
    for seed in range(10):
        with jax.enable_x64(True):
            found = rj.evaluate(plan, network.p[:5], key=jax.random.key(seed), num_samples=512)
            assert_between(network.failure.chance, *map(float, found.unreliability_interval))


@pytest.mark.thorough
def test_samples_that_are_all_alike_still_have_their_rounding():
    network = network_of([(0, 1), (1, 1), (1, 1)], [0.5] * 3, [0, 0], terminals=(0, 1))
    check_polynomial(network, {"method": "bottom_up", "key": jax.random.key(0), "reduce": False})


@pytest.mark.thorough
@pytest.mark.parametrize("driver", [rj.importance, rj.frequency])
def test_sampled_slopes_beside_an_exact_answer_are_called_statistical(driver):
    graph = network_of([(0, 1), (1, 2)], [0.03, 0.03], [0, 0, 0], terminals=(0, 2)).graph
    assert driver(graph, method="monte_carlo", key=jax.random.key(0), rtol=0.1).estimate.kind == "statistical"
