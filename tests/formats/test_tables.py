"""Tables in text: their delimiters, headers and column names, and links listed in both directions."""

import csv
import gzip
import io

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reljax as rj

LINKS = [("Köln", "007"), ("007", "NA"), ("NA", "Köln"), ("007", "NA"), ("NA", "NA")]
P_FAIL = [0.01, 0.02, 0.5, 0.125, 1.0]
CLEAN = "source,target,p_fail\n" + "".join(f"{u},{v},{p}\n" for (u, v), p in zip(LINKS, P_FAIL, strict=True))


def pairs(graph):
    return [(graph.nodes[u], graph.nodes[v]) for u, v in zip(graph.senders, graph.receivers, strict=True)]


def as_people_save(clean):
    """A table of three columns whose cells include Köln, NA, 0.01 and 0.125."""
    return [
        clean,
        *(
            clean.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        clean.replace("\n", "\r\n"),
        clean.replace("\n", "\r"),
        clean.replace(",", ";").replace(".", ","),
        clean.replace(",", "\t").replace(".", ","),
        clean.replace(",", " ").replace(".", ","),
        clean.replace(",", "   "),
        clean.replace(",", " , "),
        clean.replace("\n", ",,\n"),
        "sep=;\n" + clean.replace(",", ";"),
        "".join('"' + line.replace(",", '" , "') + '"\n' for line in clean.splitlines()),
        clean.replace("source,target", "From Node,TO NODE").replace("p_fail", "P Fail"),
        "Backbone links, spring\n\n" + clean,
        "# exported\n" + clean.replace("\nNA", "\n\n,,\n# 007,Köln,0.1\nNA"),
        "# " + clean,
        clean.encode().replace("ö".encode(), b"\xf6", 1),
        clean.replace("Köln", "Ko\u0308ln", 1),
        clean.replace("0.01", "1%").replace("0.02", "2 %").replace("0.125", "1.25E-01"),
        gzip.compress(clean.encode(), mtime=0),
    ]


@pytest.mark.parametrize("content", as_people_save(CLEAN))
def test_a_file_as_people_save_it(write, content):
    graph = rj.read(write(content))
    assert pairs(graph) == LINKS
    assert graph.p_fail.tolist() == P_FAIL


@pytest.mark.parametrize(
    "content", as_people_save("node,demand,p_fail\n007,2.5,0.01\nNA,0,0.02\nKöln,4,0.125\n")
)
def test_so_is_a_table_of_nodes(write, content):
    graph = rj.read(write(CLEAN), nodes=write(content, "nodes.csv"))
    assert (graph.p_node_fail.tolist(), graph.demand.tolist()) == ([0.125, 0.01, 0.02], [4, 2.5, 0])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\nc,d\n", "ab cd"),
        ("u v\nv w\n", "uv vw"),
        ("u v\n1 2\n", "12"),
        ("s a\na t\n", "sa at"),
        ("left,right\n1,2\n2,3\n", "12 23"),
        ("1 2 # a comment\n2\t3\n", "12 23"),
        ("a,b # spare\nb,c # 1\n", "ab bc # 1"),
        ("link,to,from\nL1,b,a\n", "ab"),
        ("node1,node2\nx,y\n", "xy"),
        ("a,#1\n#1,b\n", "a#1 #1b"),
        ("node1 node2\nnode3 node4\n", "node1node2 node3node4"),
    ],
)
def test_headers_are_told_from_links(write, content, expected):
    assert " ".join(u + v for u, v in pairs(rj.read(write(content)))) == expected


@pytest.mark.parametrize(
    ("columns", "cells", "p_fail"),
    [
        ("unavailability", "1e-3", 1e-3),
        ("reliability", "0.9", 0.1),
        ("availability", "0.999999999999", 1e-12),
        ("Availability (%)", "99.9", 0.001),
        ("availability", "99.999%", 1e-5),
        ("mtbf,mttr", "990,10", 0.01),
        ("MTBF (years),MTTR [h]", "1,40", 40 / 8800),
        ("mtbf,mttr", '"9,990.0",10', 0.001),
        ("availability,p_fail,km", "0.99,0.01,7", 0.01),
    ],
)
def test_names_decide_the_meaning(write, columns, cells, p_fail):
    assert rj.read(write(f"from,to,{columns}\na,b,{cells}\n")).p_fail.tolist() == [p_fail]


@pytest.mark.parametrize(
    "content", ["a b 0.9\nb c 0.9\n", "u,v,p\na,b,0.9\nb,c,0.9", "u,v,km,weight\na,b,5,.9\nb,c,5,.9"]
)
def test_a_bare_column_is_never_guessed(write, content):
    path = write(content)
    with pytest.raises(ValueError, match="--column-is"):
        rj.solve(rj.read(path))
    assert rj.read(path, column_is="availability").p_fail.tolist() == [0.1, 0.1]
    assert rj.read(path, column_is="p_fail").p_fail.tolist() == [0.9, 0.9]


def test_links_listed_in_both_directions(write):
    path = write("1 2\n2 3\n3 2\n2 1\n")
    assert pairs(rj.read(path)) == [("1", "2"), ("2", "3")]
    assert "--keep-both-directions" in rj.read(path).notes[0]
    assert rj.read(path, keep_both_directions=True).num_edges == rj.read(path, directed=True).num_edges == 4
    assert rj.read(write("1 2\n2 1\n2 3\n")).num_edges == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nc\nb,c\n", "line 2: this row has 1 cell"),
        ("a\nb c\nc a\n", "line 1: this row has 1 cell"),
        ("from,to\na,b\nc,\n", "line 3: this row is short"),
        ("from,to,p_fail\na,b,0,01\n", "line 2: this row has 4"),
        ("from,to,p_fail\na,b,0.1\nb,c,\n", "line 3: 'p_fail' is empty"),
        ("from,to,p_fail\na,b,nan\n", "line 2.*not a number"),
        ("from,to,availability\na,b,99.9\n", "line 2.*percentage"),
        ("from,to,availability,p_fail\na,b,0.9,0.5\n", "different probabilities"),
        ("from,to,p_fail\na,b,0.1\nb,a,0.2\n", "--directed"),
        ('from,to,mtbf,mttr\na,b,"8,760",4\n', "line 2.*ambiguous"),
        ("from,to,mtbf_years,mttr\na,b,1,4\n", "share a unit"),
        ('from,to\na,b\n"c,d\ne,f\n', "line 3: a quote"),
        ("L1,a,b\nL2,b,c\nL3,c,a\n", "add a header"),
        ("4 3\n0 1\n1 2\n2 3\n", "numbers of nodes and links"),
        ("from,to\n", "no links"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
    ],
)
def test_damage_is_one_line_that_names_the_file(write, content, message):
    with pytest.raises(ValueError, match=rf"links\.csv.*{message}") as caught:
        rj.read(write(content))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("data", [True, False])
def test_edge_lists_from_networkx(tmp_path, data):
    grid = nx.grid_2d_graph(3, 3)
    nx.set_edge_attributes(grid, np.float64(0.25), "p_fail")
    nx.set_edge_attributes(grid, "a, b", "kind")
    nx.write_edgelist(grid, tmp_path / "grid.txt", data=data)
    graph = rj.read(tmp_path / "grid.txt")
    assert pairs(graph) == [(str(u), str(v)) for u, v in grid.edges]
    assert graph.p_fail.tolist() == [0.25] * 12 if data else graph.p_fail is None


NAMES = st.text("abÄ07 ,;\"=.-'", min_size=1, max_size=6).map(str.strip).filter(bool)


@given(st.lists(st.tuples(NAMES, NAMES, st.floats(0, 1)), min_size=1, max_size=8), st.sampled_from(",;\t"))
def test_round_trip(write, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("source", "target", "p_fail"), *rows])
    graph = rj.read(write(text.getvalue()), keep_both_directions=True)
    assert [(*pair, p) for pair, p in zip(pairs(graph), graph.p_fail, strict=True)] == rows


def test_topohub_names_and_ids():
    graph = rj.read("topohub:sndlib/germany50")
    assert (graph.num_nodes, graph.num_edges) == (50, 88)
    by_name, by_id = (rj.prepare(graph, "monte_carlo", terminals=t) for t in (["Aachen", "1"], [0, 1]))
    assert (by_name._arrays.terminals == by_id._arrays.terminals).all()
    with pytest.raises(ValueError, match="try topohub:sndlib/germany50"):
        rj.read("topohub:germany50")


def test_a_header_shows_the_delimiter_where_names_hold_another(write):
    graph = rj.read(write("source,target,p_fail\na;1,b,0.5\nb,c;2,0.25\n"))
    assert graph.nodes == ("a;1", "b", "c;2")
