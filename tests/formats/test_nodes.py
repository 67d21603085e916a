"""Node attributes, tables of nodes, and the places that give lengths."""

import json

import networkx as nx
import numpy as np
import pytest

import reljax as rj
from tests.formats.samples import saved, workbook
from tests.tolerance import approx

LINKS = "from,to\n1,2\n2,3\n"
WRITERS = {
    "gml": nx.generate_gml,
    "graphml": nx.generate_graphml,
    "gexf": nx.generate_gexf,
    "json": lambda graph: [json.dumps(nx.node_link_data(graph, edges="edges"))],
}


def through(write, kind, *nodes):
    graph = nx.path_graph(len(nodes))
    nx.set_node_attributes(graph, dict(enumerate(nodes)))
    return rj.read(write("\n".join(WRITERS[kind](graph)), "network"))


@pytest.mark.parametrize("kind", WRITERS)
def test_attributes(write, kind):
    graph = through(
        write, kind, {"type": "source"}, {"mtbf_hours": 990, "mttr_hours": 10, "load": 2.5}, {"load": 1.0}
    )
    assert (graph.p_node_fail.tolist(), graph.demand.tolist()) == ([0, 0.01, 0], [0, 2.5, 1])
    assert graph.sources == graph.nodes[:1] and graph.node_repair_hours[1] == 10
    assert any("2 node(s) have no value" in note for note in graph.notes)
    assert through(write, kind, {"reliability": "high"}, {"reliability": "low"}).p_node_fail is None
    scored = through(write, kind, {"reliability": 5, "state": 0}, {"reliability": 3, "state": 1})
    assert scored.p_node_fail is None and scored.num_nodes == 2


@pytest.mark.parametrize("kind", WRITERS)
def test_only_degrees_give_lengths(write, kind):
    places = {"Longitude": 0.0, "Latitude": 0.0}, {"Longitude": 90.0, "Latitude": 45.0}, {}
    np.testing.assert_allclose(through(write, kind, *places).length_km, [10_007.557, np.nan], rtol=1e-6)
    assert through(write, kind, {"x": 1.5, "y": 2.5}, {"x": 3.5, "y": 4.5}).length_km is None
    assert through(write, kind, {"lon": 5e5, "lat": 4e6}, {"lon": 6e5, "lat": 4e6}).length_km is None


def test_topohub_gives_lengths_and_traffic_but_not_those_of_a_drawing():
    graph = rj.read("topohub:sndlib/germany50")
    assert (graph.length_km[0], len(graph.traffic), graph.traffic[0]) == (61.63, 662, (14, 12, 34))
    assert all(rj.read(f"topohub:sndlib/{name}").length_km is None for name in ("atlanta", "india35"))


@pytest.mark.parametrize(
    ("table", "p_node_fail"),
    [
        ("bus,availability\n3,99%\n1.0,90%\n", [0.1, 0, 0.01]),
        ("node availability\n3 0,99\n1 0,9\n2 1\n", [0.1, 0, 0.01]),
        ("id,node,p_fail\n1,3,0.3\n2,1,0.1\n3,2,\n", [0.1, 0, 0.3]),
        ("id,node_code,p_fail\n1,3,0.3\n2,1,0.1\n3,2,0\n", [0.1, 0, 0.3]),
        ("p_fail,site\n0.2,2\n", [0, 0.2, 0]),
        ("name,FIT,mttr_h\n2,1e6,1000\n", [0, 0.5, 0]),
    ],
)
def test_a_table_of_nodes(write, table, p_node_fail):
    assert rj.read(write(LINKS), nodes=write(table, "nodes.txt")).p_node_fail.tolist() == approx(p_node_fail)


def test_a_second_table_adds_to_the_first(write):
    tables = [write(f"node,p_fail,uptime\n{node},0.{node},1\n", f"{node}.csv") for node in (1, 3)]
    graph = rj.read(write(LINKS), nodes=tables)
    assert graph.p_node_fail.tolist() == [0.1, 0, 0.3] and any(
        "'uptime' went unused" in x for x in graph.notes
    )


def test_it_gives_names_places_sources_and_status(write):
    table = "Bus ID;Bus Name;lat;lng;MW Load;source;in service\n"
    table += "1;Ash;0;10,125;5;x;1\n2;Elm;0;11,125;-1;;1\n3;Oak;;;2;;0\n"
    graph = rj.read(write(LINKS), nodes=write(table, "nodes.csv"))
    assert (graph.nodes, graph.sources, graph.demand.tolist()) == (("1", "2"), ("1",), [5, 0])
    assert graph.length_km.tolist() == approx([111.195], rel=1e-5)
    assert rj.solve(graph, 0.5, terminals=["Ash", "Elm"]).unreliability == 0.5


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("node,p_fail\n1,0.1\n2,0.1\n33,0.1\n", r"nodes\.csv, line 4: unknown node '33'"),
        ("node,p_fail\nx,0.1\n", "line 2: unknown node 'x'"),
        ("node,p_fail\n1,0.1\n2,0.1\n1,0.2\n", "line 4: node '1' has two rows"),
        ("node,availability\n1,0.9\n2,99.9\n", r"nodes\.csv, line 3.*percentage"),
        ("1,0.9\n2,0.9\n", "needs a header"),
        ("left,right,p_fail\n1,2,0.1\n2,1,0.2\n", "call the one that does 'node'"),
    ],
)
def test_a_bad_one_is_refused(write, table, message):
    with pytest.raises(ValueError, match=message):
        rj.read(write(LINKS), nodes=write(table, "nodes.csv"))


def test_sheets_of_nodes(write):
    links = [("a", "b"), ("b", "c")]
    nodes = [("Sites",), ("site", "p_fail"), ("b", 0.5)]
    assert rj.read(write(saved(workbook({"Nodes": nodes, "Net": links})), "x.xlsx")).p_node_fail[1] == 0.5
    assert (
        rj.read(write("a b\nb c\n"), nodes=write(saved(workbook({"1": nodes})), "x.xlsx")).p_node_fail[1]
        == 0.5
    )
    two = write(
        saved(workbook({"links": [("from", "to"), *links], "now": nodes, "then": [*nodes[:2], ("c", 0.1)]})),
        "x.xlsx",
    )
    assert rj.read(two, node_sheet="then").p_node_fail.tolist() == [0, 0, 0.1]
    with pytest.raises(ValueError, match="--node-sheet"):
        rj.read(two)


@pytest.mark.parametrize("header", ["node,lifecycle", "Knoten,Phase"])
def test_a_row_with_a_status_is_not_taken_for_the_header(write, header):
    nodes = write(f"{header}\na,live\nb,planned\nc,live\n", "nodes.csv")
    graph = rj.read(write("from,to\na,b\nb,c\nc,a\n"), nodes=nodes)
    assert list(graph.edges) == [("c", "a")]
