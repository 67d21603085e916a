"""The recipe of docs/contributing.md, followed with a method that is neither a sampler nor a diagram."""

import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._engine.rules import Rule
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import Outcome
from reljax._methods import table
from reljax._methods.sampling.sampler import Sampler
from reljax._questions.solve.question import Reliability
from reljax._runs.run import Settled
from tests.brute_force import Case
from tests.tolerance import approx

PAGE = (Path(__file__).parents[2] / "docs/contributing.md").read_text()
# Two complete graphs that share a node, with a leaf: two blocks and a factor.
EDGES = (*nx.complete_graph(4).edges, *nx.complete_graph(range(3, 7)).edges, (0, 7))
CASE = Case(8, EDGES, tuple(np.geomspace(1e-3, 0.5, len(EDGES))))


@pytest.fixture(scope="module")
def recipe():
    names = {}
    exec(re.findall(r"```python\n(.*?)```", PAGE, re.S)[1], names)
    return names


@pytest.fixture
def toy(recipe, monkeypatch):
    monkeypatch.setattr(table, "METHODS", (*table.METHODS, recipe["AllStatesMethod"]))
    return recipe["AllStates"]()


def test_every_driver_takes_a_new_method(toy, cli, write):
    for method in ("all_states", toy):
        estimate = rj.solve(CASE.graph, CASE.p_fail, method=method)
        assert estimate.unreliability == approx(float(CASE.unreliability()), rel=1e-12)
        assert (estimate.method, estimate.kind) == ("all_states", "exact")
    curve = rj.sweep(CASE.graph, [0.1, 0.2, 0.3, 0.4], method=toy)
    np.testing.assert_allclose(curve.reliability, rj.sweep(CASE.graph, [0.1, 0.2, 0.3, 0.4]).reliability)
    ranked = rj.importance(CASE.graph, CASE.p_fail, method=toy)
    np.testing.assert_allclose(ranked.birnbaum, rj.importance(CASE.graph, CASE.p_fail).birnbaum)
    assert curve.method == ranked.estimate.method == "all_states"
    assert "all_states" in cli("solve", write("1 2\n"), "--p-fail", 0.1, "--method", "all_states")[1]


def test_a_new_method_is_held_to_what_it_supports(toy):
    with pytest.raises(ValueError, match="'all_states' needs an undirected graph"):
        rj.solve(replace(CASE, directed=True).graph, 0.1, method=toy)
    with pytest.raises(ValueError, match="no plan"):
        rj.prepare(CASE.graph, toy)
    with pytest.raises(ValueError, match="needs a sampler"):
        rj.solve(CASE.graph, 0.1, method=toy, stopping="aa")


def test_auto_follows_its_table(recipe, toy, monkeypatch):
    rule = Rule(recipe["AllStatesMethod"](toy), lambda e: e.network.num_edges <= 6, "it is tiny")
    monkeypatch.setattr(
        Reliability, "rules", replace(Reliability.rules, rules=(rule, *Reliability.rules.rules))
    )
    graph = rj.from_edges([*nx.complete_graph(4).edges, *nx.complete_graph(range(3, 8)).edges])
    assert rj.solve(graph, 0.1).method == "all_states+exact"


@pytest.mark.parametrize(("p", "expected"), [(0.75, "monte_carlo"), (0.6, "contraction")])
def test_importance_chooses_by_the_thresholds_of_solve(p, expected, monkeypatch):
    """The unreliability is 0.08, and then 0.0012: between the thresholds for subsets and for all nodes."""
    chosen = []

    def spy(method, *_):
        chosen.append(method.name)
        raise KeyboardInterrupt

    monkeypatch.setattr(Sampler, "gradient", spy)
    with pytest.raises(KeyboardInterrupt):
        rj.importance(rj.from_networkx(nx.complete_graph(20)), p, key=jax.random.key(0), rtol=0.2)
    assert chosen == [expected]


def test_a_method_with_one_wide_bracket_ends_unconverged(recipe, toy, monkeypatch):
    bracket = Interval.bracket(Outcome(Decimal("0.7"), Decimal("0.1"), Decimal("0.2")), 10)
    monkeypatch.setattr(recipe["AllStatesMethod"], "start", lambda *_: Settled("all_states", bracket))
    with pytest.warns(rj.ConvergenceWarning):
        estimate = rj.solve(rj.from_networkx(nx.complete_graph(4)), 0.35, method=toy)
    assert estimate.kind == "certified" and estimate.unreliability_interval == approx((0.1, 0.3))
