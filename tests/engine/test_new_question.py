"""The recipe of docs/contributing.md for adding a question."""

import itertools
import math
import re
from fractions import Fraction
from pathlib import Path

import networkx as nx
import pytest

import reljax as rj
from tests.tolerance import approx

PAGE = (Path(__file__).parents[2] / "docs/contributing.md").read_text()
# A square with a chord, a leaf and a loop.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4), (4, 4)]
P_FAIL = [0.3, 0.1, 0.4, 0.2, 0.5, 0.05, 0.5]


@pytest.fixture(scope="module")
def isolation():
    names = {}
    exec(re.findall(r"```python\n(.*?)```", PAGE, re.S)[0], names)
    return names["isolation"]


def by_inclusion_and_exclusion(edges, p_fail):
    total = Fraction(0)
    nodes = {node for edge in edges for node in edge}
    for size in range(1, len(nodes) + 1):
        for alone in map(set, itertools.combinations(nodes, size)):
            down = [Fraction(p) for (u, v), p in zip(edges, p_fail, strict=True) if u != v and {u, v} & alone]
            total += (-1) ** (size + 1) * math.prod(down)
    return float(total)


def test_its_rules_take_their_turns_until_it_is_precise(isolation):
    truth = by_inclusion_and_exclusion(EDGES, P_FAIL)
    seen = []
    found = isolation(rj.from_edges(EDGES), P_FAIL, progress=seen.append)
    assert found.kind == "exact" and found.unreliability == approx(truth, rel=1e-12)
    (bracket,) = seen
    low, high = bracket.unreliability_interval
    assert bracket.kind == "certified" and not bracket.converged and low < truth < high


def test_a_loose_goal_stops_at_the_first_rule(isolation):
    found = isolation(rj.from_edges(EDGES), P_FAIL, rtol=0.9)
    assert found.converged and found.kind == "certified"


def test_where_no_further_rule_applies_it_warns(isolation):
    with pytest.warns(rj.ConvergenceWarning):
        found = isolation(rj.from_networkx(nx.complete_graph(6)), 0.5)
    assert found.unreliability_interval == approx((2**-5, 1 - (1 - 2**-5) ** 6), rel=1e-12)


def test_it_has_a_time_limit(isolation):
    with pytest.warns(rj.ConvergenceWarning):
        found = isolation(rj.from_edges(EDGES), P_FAIL, max_seconds=1e-9)
    assert found.unreliability_interval == (0, 1)


def test_methods_that_do_not_name_it_refuse_it(isolation):
    with pytest.raises(ValueError, match="'exact' does not answer this question; choose one of auto$"):
        isolation(rj.from_edges(EDGES), P_FAIL, method="exact")


@pytest.mark.parametrize(
    "graph",
    [
        rj.from_edges(EDGES, directed=True),
        rj.from_edges(EDGES).replace(groups=[rj.Group("duct", 0.1, links=[0, 1])]),
        rj.from_edges(EDGES).replace(p_node_fail=0.1),
    ],
    ids=["directed", "groups", "nodes"],
)
def test_it_refuses_a_network_that_none_of_its_methods_takes(isolation, graph):
    with pytest.raises(ValueError, match="links alone fail"):
        isolation(graph, P_FAIL)
