"""Minimal cut sets, against every subset of the parts."""

import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.brute_force import ANY_RARITY, cases
from tests.marks import thorough
from tests.tolerance import approx


def by_subsets(n, arcs, p_fail, p_nodes, sources, needed):
    """Each minimal cut set with its log chance and who is not served. An arc is (tail, head, link)."""
    chances = {("link", i): p for i, p in enumerate(p_fail)} | {("node", i): p for i, p in enumerate(p_nodes)}
    parts = [part for part, p in chances.items() if p]
    found = {}
    for down in (set(x) for size in range(len(parts) + 1) for x in itertools.combinations(parts, size)):
        if any(cut <= down for cut in found):
            continue
        seen = {node for node in sources if ("node", node) not in down}
        for _ in range(n):
            seen |= {v for u, v, i in arcs if u in seen and not {("link", i), ("node", v)} & down}
        if lost := set(needed) - seen:
            found[frozenset(down)] = sum(math.log(chances[part]) for part in down), lost
    return found


def assert_lists(found, truth, top, max_order, is_rooted=True):
    truth = {cut: row for cut, row in truth.items() if len(cut) <= (max_order or math.inf)}
    likeliest = sorted((log for log, _ in truth.values()), reverse=True)[:top]
    assert found.complete and found.log_probability.tolist() == approx(likeliest, abs=1e-9)
    listed = [
        frozenset([*(("link", i) for i in links), *(("node", i) for i in nodes)])
        for links, nodes in zip(found.links, found.nodes, strict=True)
    ]
    assert len(set(listed)) == len(listed)
    for cut, log, lost in zip(listed, found.log_probability, found.cut_off, strict=True):
        assert log == approx(truth[cut][0], abs=1e-9)
        assert set(lost) == truth[cut][1] or not is_rooted


LIMITS = st.sampled_from([None, 1, 3, 7]), st.sampled_from([None, 1, 2, 3])


@settings(max_examples=400)
@given(cases(p=ANY_RARITY | st.just(0.1), nodes=6, edges=9), *LIMITS)
def test_any_terminals_directions_and_nodes(case, top, max_order):
    arcs = [(u, v, i) for i, (u, v) in enumerate(case.edges)]
    arcs += [] if case.directed else [(v, u, i) for u, v, i in arcs]
    needed = case.terminals or range(case.num_nodes)
    truth = by_subsets(case.num_nodes, arcs, case.p_fail, case.p_node_fail or (), needed[:1], needed)
    question = {"terminals": case.terminals, "p_node_fail": case.p_node_fail}
    found = rj.cut_sets(case.graph, case.p_fail, top=top, max_order=max_order, **question)
    assert_lists(found, truth, top, max_order, case.directed or case.terminals is not None)


@pytest.mark.parametrize("seed", range(30))
def test_sources_that_fail_and_links_that_go_both_ways(seed):
    rng = np.random.default_rng(seed)
    edges = [(int(rng.integers(v)), v) for v in range(1, 6)] + rng.integers(6, size=(4, 2)).tolist()
    two_way = rng.random(9) < 0.6
    p_fail = rng.choice([0.1, 0.02, 1e-5], 9)
    p_nodes = np.r_[0.01, 0.3, rng.choice([0, 0.1], 4)]
    graph = rj.from_edges(edges, nodes=range(6), directed=True)
    fed = rj.with_sources(
        graph.replace(two_way=two_way, p_fail=p_fail, p_node_fail=p_nodes), [0, 1], terminals=[4, 5]
    )
    arcs = [(u, v, i) for i, (u, v) in enumerate(edges)]
    arcs += [(v, u, i) for u, v, i in arcs if two_way[i]]
    assert_lists(rj.cut_sets(fed, top=None), by_subsets(6, arcs, p_fail, p_nodes, [0, 1], [4, 5]), None, None)


def test_every_cut_of_a_grid_that_is_searched_far():
    grid = nx.grid_2d_graph(3, 40)
    found = rj.cut_sets(rj.from_networkx(grid), 0.01, terminals=[(1, 0), (1, 39)], max_order=3)
    # Straight across, or at either end with one corner or both left behind.
    assert len(found) == 39 + 2 * 3 and found.complete


def test_with_no_terminals_the_smaller_piece_is_cut_off():
    graph = rj.from_edges([("spur", "a"), ("a", "b"), ("b", "c"), ("c", "a")])
    found = rj.cut_sets(graph, 0.1, p_node_fail={"a": 0.2}, max_order=1)
    assert (found.nodes, found.links) == (((1,), ()), ((), (0,)))
    assert found.cut_off == (("spur", "a"), ("spur",))


def test_max_order_lists_more_than_the_default_number():
    ring = rj.from_networkx(nx.cycle_graph(30))
    assert len(rj.cut_sets(ring, 0.1, max_order=2)) == 30 * 29 // 2
    for found in (rj.cut_sets(ring, 0.1), rj.cut_sets(ring, 0.1, max_order=2, top=20)):
        assert len(found) == 20 and found.complete and "as likely as the last" in found.reason


def test_the_likeliest_small_ones_hidden_behind_many_large():
    graph = rj.from_edges([*nx.complete_graph(9).edges, (0, "a"), (1, "b")])
    found = rj.cut_sets(graph, [0.9] * 36 + [1e-9, 1e-8], top=1, max_order=2)
    assert found.links == ((37,),) and found.complete


@pytest.mark.parametrize(
    ("limit", "value", "said"),
    [
        ("MOST_CUTS", 50, "50 cut sets"),
        ("MOST_NAMED", 99, "99 nodes"),
        thorough("LONGEST_LISTING", 0.01, "work"),
    ],
)
def test_a_limit_is_stated(limit, value, said, monkeypatch):
    monkeypatch.setattr(f"reljax._questions.cut_sets.listing.{limit}", value)
    with pytest.warns(rj.ConvergenceWarning, match=said):
        found = rj.cut_sets(rj.from_networkx(nx.complete_graph(25)), 0.1, top=None)
    assert not found.complete and said in found.reason and len(found.links[0]) == 24


def test_astronomically_many_end_in_time():
    with pytest.warns(rj.ConvergenceWarning, match="max_seconds"):
        assert not rj.cut_sets(
            rj.from_networkx(nx.complete_graph(40)), 0.1, max_order=400, max_seconds=0.2
        ).complete


@pytest.mark.parametrize("wrong", [{"top": 0}, {"top": 2.5}, {"max_order": -1}, {"max_order": True}])
def test_bad_limits_are_refused(wrong):
    with pytest.raises(ValueError, match="whole number"):
        rj.cut_sets(rj.from_edges([(0, 1)]), 0.1, **wrong)


def test_the_command(cli, write, tmp_path):
    path = write("from,to,p_fail\nlake,=hub,0.1\nlake,=hub,0.2\n=hub,town,0.001\n")
    status, text, _ = cli("cuts", path, "--sources", "lake", "--csv", tmp_path / "cuts.csv")
    assert status == 0 and "0.02  2: =hub, town  lake - =hub (link 1); lake - =hub (link 2)" in text
    assert "'=hub - town,1,town" in (tmp_path / "cuts.csv").read_text()
    record = json.loads(cli("cuts", path, "--sources", "lake", "--max-order", 1, "--json")[1])
    assert (record["links"], record["cut_off"], record["complete"]) == ([[2]], [["town"]], True)


@pytest.mark.parametrize("sources", [["lake"], ["lake", "river"]])
def test_a_source_that_fails_is_cut_off_only_if_it_is_a_terminal(sources):
    graph = rj.from_edges([("lake", "town"), ("river", "town")], p_fail=0.0)

    def cut_off(fed, **question):
        return rj.cut_sets(fed, p_node_fail={"lake": 0.1}, **question).cut_off

    fed = rj.with_sources(graph, sources, terminals=["town"])
    assert cut_off(fed) == (("town",),)
    assert "lake" not in cut_off(rj.with_sources(graph, sources))[0]
    both = ["lake", "town"]
    assert cut_off(rj.with_sources(graph, sources, terminals=both)) == (tuple(both),)
    assert cut_off(fed, terminals=both) == cut_off(fed.replace(terminals=both)) == (tuple(both),)
