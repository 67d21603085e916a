"""Two-way links among arcs, and several sources that can fail, against enumeration."""

import itertools
from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import Case, cases
from tests.marks import thorough
from tests.tolerance import approx

KEY = jax.random.key(0)


@dataclass(frozen=True)
class Mixed(Case):
    """With `sources`, every terminal must be reached from one that is up. By default none is a terminal."""

    two_way: tuple = ()
    sources: tuple = ()

    @property
    def graph(self):
        fields = {
            "two_way": self.two_way or None,
            "p_node_fail": self.p_node_fail,
            "terminals": self.terminals,
        }
        graph = super().graph.replace(p_fail=self.p_fail, **fields)
        return rj.with_sources(graph, self.sources) if self.sources else graph

    def works(self, edge_up, node_up=None):
        terminals = self.terminals or range(self.num_nodes)
        node_up = node_up or [True] * self.num_nodes
        both = self.two_way or [not self.directed] * len(self.edges)
        arcs = [edge for edge, up in zip(self.edges, edge_up, strict=True) if up]
        arcs += [(v, u) for (u, v), up, back in zip(self.edges, edge_up, both, strict=True) if up and back]
        seen = {root for root in self.sources or terminals[:1] if node_up[root]}
        while new := {v for u, v in arcs if u in seen and node_up[v]} - seen:
            seen |= new
        return bool(seen) and seen >= set(terminals) - set(() if self.terminals else self.sources)


EDGES = ((0, 1), (0, 2), (2, 1), (1, 3), (3, 2), (3, 4), (2, 4))
P_FAIL = (0.1, 0.2, 0.3, 0.15, 0.25, 0.1, 0.4)
STREETS = Mixed(
    5, EDGES, P_FAIL, (0, 4), directed=True, two_way=(False, True, True, False, True, False, True)
)
SPUR = Mixed(
    4,
    ((0, 1), (1, 2), (3, 2), (0, 2)),
    P_FAIL[:4],
    (0, 3),
    directed=True,
    two_way=(False, False, True, False),
)
FED = Mixed(5, EDGES, P_FAIL, None, (0.3, 0.1, 0.0, 0.4, 0.05), sources=(3, 0))


@st.composite
def mixed_cases(draw, **options):
    case = draw(cases(nodes=5, edges=6, **options))
    two_way = tuple(draw(st.booleans()) for _ in case.edges) if case.directed else ()
    sources = draw(st.lists(st.integers(0, case.num_nodes - 1), max_size=3, unique=True))
    assume(not sources or set(case.terminals or range(case.num_nodes)) - set(sources))
    return Mixed(**vars(case), two_way=two_way, sources=tuple(sources))


@settings(max_examples=300)
@given(mixed_cases())
def test_exact_answers_agree_with_enumeration(case):
    found = rj.solve(case.graph)
    counts = rj.polynomial(case.graph.replace(p_node_fail=None)).counts
    assert found.unreliability == approx(float(case.unreliability()), rel=1e-12, abs=1e-300)
    assert list(counts) == case.counts()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "case", [STREETS, FED, replace(STREETS, p_node_fail=FED.p_node_fail, sources=(1, 0))]
)
def test_a_link_is_one_part_in_every_sampled_answer(case):
    truth = float(case.unreliability())
    slopes = np.array(case.slopes())
    graph = case.graph
    found = rj.importance(graph, method="monte_carlo", key=KEY, confidence=0.9999)
    low, high = found.estimate.unreliability_interval
    assert low < truth < high and (abs(found.birnbaum - slopes) < 5 * found.birnbaum_error + 1e-12).all()
    curve = rj.sweep(graph, [case.p_fail, [0.0] * 7], key=KEY)
    assert curve.unreliability == approx(
        [truth, float(replace(case, p_fail=(0,) * 7).unreliability())], rel=0.03
    )
    pure = rj.gradient(
        rj.prepare(graph, "monte_carlo"), case.p_fail, of="unreliability", key=KEY, num_samples=1 << 20
    )
    assert float(pure.estimate.unreliability) == approx(truth, rel=0.02)
    assert (abs(pure.edges - slopes) < 5 * pure.edges_error + 1e-6).all() and pure.edges_error.max() < 0.01


@pytest.mark.thorough
def test_exact_plans_in_a_stack_and_their_derivatives():
    plain = Mixed(4, SPUR.edges, SPUR.p_fail, (0, 2), directed=True)
    plans = [rj.prepare(case.graph, "exact") for case in (SPUR, FED, plain)]
    truths = [float(case.unreliability()) for case in (SPUR, FED, plain)]
    assert rj.evaluate(rj.stack(plans)).unreliability.tolist() == approx(truths, rel=1e-5)
    for case, plan in zip((SPUR, FED), plans, strict=False):
        slopes = jax.grad(lambda p, plan=plan: rj.evaluate(plan, p).unreliability)(np.float32(case.p_fail))
        assert slopes.tolist() == approx(case.slopes(), rel=1e-4, abs=1e-7)
        assert rj.importance(case.graph).birnbaum == approx(case.slopes(), rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(
    "case", [STREETS, thorough(FED), replace(STREETS, p_node_fail=FED.p_node_fail, sources=(1, 0))]
)
def test_is_connected(case):
    states = list(itertools.product([False, True], repeat=7))
    assert rj.is_connected(case.graph, states).tolist() == [case.works(up) for up in states]


def test_sources_that_can_fail_stay_apart_through_other_changes():
    truth = float(FED.unreliability())
    for graph in (rj.from_networkx(rj.to_networkx(FED.graph)), FED.graph.replace(demand=1)):
        assert graph.sources == (3, 0) and rj.solve(graph).unreliability == approx(truth, rel=1e-12)
    named = replace(FED, terminals=(0, 4))
    for graph in (named.graph, rj.from_networkx(rj.to_networkx(named.graph)), rj.with_sources(named.graph)):
        assert rj.solve(graph).unreliability == approx(float(named.unreliability()), rel=1e-12)
    only = float(replace(FED, terminals=(4,)).unreliability())
    assert rj.solve(FED.graph, terminals=[3, 4]).unreliability == approx(only, rel=1e-12)


def test_a_lone_terminal_fails_with_its_group():
    graph = rj.from_edges([(0, 1)], p_fail=0.5).replace(groups=[rj.Group("flood", 0.25, nodes=[0])])
    assert rj.solve(graph, terminals=[0]).unreliability == approx(0.25, rel=1e-12)


def test_a_group_takes_down_its_own_source_and_no_other():
    graph = rj.from_edges([("lake", "town"), ("well", "town")], p_fail=0.1)
    fed = rj.with_sources(graph.replace(groups=[rj.Group("drought", 0.5, nodes=["lake"])]), ["lake", "well"])
    assert rj.solve(fed).unreliability == approx((1 - 0.5 * 0.9) * 0.1, rel=1e-12)
