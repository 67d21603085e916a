"""Capacities and supplies in columns, and the one unit that they share with the demand."""

import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._formats.candidate_table import Defaults, read_candidates
from reljax._formats.source import Settings
from tests.tolerance import approx

INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read(links, *nodes, **options):
        paths = [tmp_path / f"table{i}.csv" for i in range(1 + len(nodes))]
        for path, text in zip(paths, (links, *nodes), strict=True):
            path.write_text(text)
        return rj.read(paths[0], nodes=paths[1:], **options)

    return read


def noted(graph, words):
    return any(words in note for note in graph.notes)


def assert_only_flow_is_refused(graph, words):
    assert float(rj.solve(graph, 0.1).unreliability) > 0
    with pytest.raises(ValueError, match=words):
        rj.solve(graph.replace(sources=["a"], demand={"b": 1}), 0.1, criterion=rj.Flow())


@pytest.mark.parametrize(
    "name",
    ["capacity", "Cap", "rating", "RATE_A", "s_nom", "max_flow", "Bandwidth (Gbit/s)", "Thermal limit MW"],
)
def test_names_of_a_capacity(read, name):
    graph = read(f"from,to,{name}\na,b,50\nb,c,\nc,d,unlimited\n")
    assert graph.capacity.tolist() == [50, INF, INF]
    assert noted(graph, "1 link(s) have no value")


@pytest.mark.parametrize("name", ["rating_kv", "capacitance", "capacity_used", "rate_b", "size", "weight"])
def test_other_names_are_not_guessed(read, name):
    assert read(f"from,to,{name}\na,b,5\n").capacity is None
    assert read(f"from,to,{name}\na,b,5\n", map={name: "capacity"}).capacity.tolist() == [5]


def test_a_small_rate_a_is_still_a_rate(read):
    graph = read("from,to,rate_a,mttr_hours\na,b,0.5,10\n")
    assert graph.capacity is None
    assert graph.p_fail.tolist() == approx([5 / 8765])


def test_a_row_of_units(read):
    graph = read("from,to,length,capacity\n,,km,kW\na,b,2,500\n", "node,load,supply\n,MW,GW\na,1,2\n")
    assert graph.capacity.tolist() == [0.5]
    assert graph.supply.tolist() == [2000, INF]


def test_zero_is_no_limit_only_under_matpowers_name(read):
    assert read("from,to,rateA\na,b,0\nb,c,90\n").capacity.tolist() == [INF, 90]
    assert read("from,to,capacity\na,b,0\nb,c,2\n").capacity.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ("from,to,capacity\na,b,5\nb,c,lots\n", "line 3.*not a number"),
        ("from,to,capacity\na,b,-1\n", "negative"),
        ("from,to,capacity\na,b,0\n", "0 for every link"),
        ("from,to,rating (A)\na,b,400\n", "none of power"),
        ("from,to,capacity\na,b,80%\n", "is an amount"),
        ("from,to,capacity\na,b,5\nb,a,6\n", "two different capacities"),
    ],
)
def test_a_fault_waits_for_a_flow(read, links, words):
    assert_only_flow_is_refused(read(links), words)


def test_parallel_links_that_are_listed_both_ways_in_any_order(read):
    assert read("from,to,capacity\na,b,5\na,b,7\nb,a,7\nb,a,5\n").capacity.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("name", "each", "words"), [("capacity", 60, "each circuit"), ("total capacity", 30, "shared")]
)
def test_circuits(read, name, each, words):
    graph = read(f"from,to,circuits,{name}\na,b,2,60\nb,c,1,10\n")
    assert graph.capacity.tolist() == [each, each, 10]
    assert noted(graph, words)


@pytest.mark.parametrize(
    ("capacity", "cell", "demand", "expected"),
    [
        ("capacity (kW)", "300", "load_mw", 0.3),
        ("rating_mva", "2", "demand (kW)", 2000),
        ("bandwidth", "10 Gbit/s", "demand (Mbps)", 10_000),
        ("capacity,unit", "36,m3/h", "demand (L/s)", 10),
        ("capacity,capacity_unit", "2,GW", "demand (MW)", 2000),
    ],
)
def test_capacities_come_in_the_unit_of_the_demand(read, capacity, cell, demand, expected):
    graph = read(f"from,to,{capacity}\na,b,{cell}\n", f"node,{demand}\nb,7\n")
    assert graph.capacity.tolist() == approx([expected])
    assert graph.demand.tolist() == [0, 7]
    assert noted(graph, "converted")


@pytest.mark.parametrize("demand", ["demand (l/s)", "customers"])
def test_units_of_different_kinds_are_refused(read, demand):
    graph = read("from,to,capacity_mw\na,b,5\n", f"node,{demand}\nb,7\n")
    assert_only_flow_is_refused(graph, "'capacity_mw' is in MW, but the column '(demand|customers)")


@pytest.mark.parametrize("name", ["supply", "p_max", "Generation capacity (MW)"])
def test_supplies_name_the_sources(read, name):
    graph = read("from,to\na,b\nb,c\n", f"node,{name}\na,100\nb,0\n")
    assert graph.supply.tolist() == [100, 0, INF]
    assert list(graph.sources) == ["a"]


def test_supplies_beside_named_sources(read):
    nodes = "node,source,Leistung (kW),load_mw\na,yes,500,0\nb,no,200,1\n"
    graph = read("from,to\na,b\n", nodes, map={"Leistung (kW)": "supply"})
    assert graph.supply.tolist() == approx([0.5, 0.2])
    assert list(graph.sources) == ["a"]
    assert noted(graph, "are no sources")


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("1", "0")])
def test_a_supply_of_ticks_only_marks_the_sources(read, yes, no):
    graph = read("from,to\na,b\n", f"node,supply\na,{yes}\nb,{no}\n")
    assert graph.supply is None
    assert list(graph.sources) == ["a"]


def test_networkx_and_its_files(tmp_path):
    graph = rj.from_edges([("a", "b"), ("b", "c")]).replace(capacity=[4, None], supply={"a": 9})
    nx.write_graphml(rj.to_networkx(graph), tmp_path / "net.graphml")
    for back in (rj.from_networkx(rj.to_networkx(graph)), rj.read(tmp_path / "net.graphml")):
        assert back.capacity.tolist() == [4, INF]
        assert back.supply.tolist() == [9, INF, INF]


def test_a_networkx_capacity_that_is_no_number():
    graph = rj.from_networkx(nx.Graph([("a", "b", {"capacity": "high"})]))
    assert_only_flow_is_refused(graph.replace(supply=5), "'capacity' was left out")


def test_candidates(read, tmp_path):
    graph = read("from,to,p_fail,capacity_mw\na,b,0.1,5\nb,c,0.1,5\n")
    path = tmp_path / "new.csv"
    path.write_text("from,to,capacity (kW)\na,c,2000\na,b,\n")
    np.testing.assert_equal(read_candidates(path, graph, Settings(), Defaults()).links.capacity, [2, np.nan])
    path.write_text("from,to,capacity (Gbps)\na,c,2\n")
    with pytest.raises(ValueError, match="in Gbps"):
        read_candidates(path, graph, Settings(), Defaults(), needs_capacities=True)
