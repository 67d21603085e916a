"""The graph formats: round trips, what is peculiar to each, and files that are damaged."""

import io
import json
import random
import zipfile
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from tests.formats.samples import FILES, WRITERS, as_networkx, pandapower, published, saved, workbook
from tests.known import VALUES
from tests.tolerance import approx

EDGES = [(1, 2), (2, 3), (3, 1), (2, 3), (3, 3), (3, 4)]


def pairs(graph):
    return Counter(
        tuple(sorted(int(graph.nodes[end]) for end in ends))
        for ends in zip(graph.senders, graph.receivers, strict=True)
    )


@published
@pytest.mark.parametrize("entry", VALUES["files"], ids=lambda entry: entry["file"])
def test_the_publishers_files(entry, write):
    graph = rj.read(FILES / entry["file"])
    assert (graph.num_nodes, graph.num_edges) == (entry["nodes"], entry["edges"])
    assert rj.solve(graph, entry.get("p_fail")).unreliability == approx(entry["unreliability"][0], rel=1e-11)
    if "tdzdd" not in entry["file"]:  # by content alone
        assert rj.read(write((FILES / entry["file"]).read_bytes(), "network")).num_edges == entry["edges"]


@published
def test_each_decision_has_a_note_and_a_flag(cli):
    for name, flag, edges in (
        ("case33bw.m", "--keep-out-of-service", 37),
        ("Net3.inp", "--drop-closed", 117),
        ("sndlib_janos-us.txt", "--keep-both-directions", 84),
    ):
        assert flag in cli("info", FILES / name)[1]
        assert json.loads(cli("info", FILES / name, flag, "--json")[1])["num_edges"] == edges


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=30)
@given(
    edges=st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)), min_size=1, max_size=10),
    named=st.booleans(),
)
def test_round_trip(write, kind, edges, named):
    path = write(WRITERS[kind](7, edges), f"network.{kind}" if named else "network")
    graph = rj.read(path, keep_both_directions=True, entries="multiplicities")
    assert (graph.num_nodes, graph.directed) == (7, False)
    assert pairs(graph) == Counter(tuple(sorted(edge)) for edge in edges)


def content_of(kind):
    content = WRITERS[kind](4, EDGES)
    return content if isinstance(content, bytes) else content.encode()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused_or_whole_or_flagged(write, kind):
    content = content_of(kind)
    for length in range(0, len(content), 3):
        try:
            graph = rj.read(
                write(content[:length], f"network.{kind}"),
                entries="multiplicities",
                format="sndlib" if kind in ("sndlib", "xml") else None,
            )
        except ValueError as error:
            assert "network." in str(error)
        else:
            assert graph.num_edges == len(EDGES) or any("[END]" in note for note in graph.notes)


@pytest.mark.parametrize(
    "kind", [*WRITERS, "csv", "txt", "s6", "xlsx", "net", "tntp", "geojson", "pp", "case", "water"]
)
def test_a_mutated_file_never_crashes(write, kind):
    others = {
        "csv": b'name,from,to,mtbf,mttr\nL1,a,b,"8,760.5",4\nL2,b,c,100,1\n',
        "txt": b"p g\nT 1 3\ne 1 2 0.5\ne 2 3 0.625\n",
        "net": b'*Vertices 3\n1 "a" 0.1 0.2\n*Arcs\n1 2 1 l "x"\n*Edgeslist\n2 3 1\n',
        "tntp": b"<NUMBER OF LINKS> 2\n<END OF METADATA>\n~\ta\tb\tlength\t;\n\t1\t2\t5\t;\n\t2\t3\t5\t;\n",
        "geojson": b'{"type":"FeatureCollection","features":[{"geometry":{"type":"LineString","coordinates":'
        b'[[0,1],[2,3.5]]},"properties":{"km":2}},{"geometry":{"type":"Point","coordinates":[0,1]},"id":7}]}',
        "pp": pandapower(
            bus=[{"name": "a"}] * 3,
            line=[{"from_bus": 0, "to_bus": 1, "parallel": 2}],
            trafo3w=[{"hv_bus": 0, "mv_bus": 1, "lv_bus": 2, "p_fail": 0.1}],
            switch=[{"bus": 0, "element": 0, "et": "l", "closed": True, "p_fail": 0.1}],
            gen=[{"bus": 0, "p_mw": 1}],
            motor=[{"bus": 1, "pn_mech_mw": 1, "efficiency_percent": 90}],
            sgen=[{"bus": 0}],
        ).encode(),
        "case": b"mpc.bus = [1 3 0; 2 1 5];\nmpc.gen = [1 1 0 0 0 1 1 1 9 0];\nmpc.branch = [];\n"
        b"mpc.switch = [1 2 0 0 1 9 1];\n%column_names% p_fail name\nmpc.switch_data = {0.1 'a b'};\n"
        b"mpc.gen(1, PMAX) = 2;\n",
        "water": b"[JUNCTIONS]\nA 0 1 p\nB 0 -1\n[PIPES]\n1 A B 5\n[DEMANDS]\nA 2 p\n[PATTERNS]\np 1 2\n"
        b"[TAGS]\nLINK 1 x\n[OPTIONS]\nDemand Multiplier 2\nPattern p\n[END]",
        "s6": nx.to_sparse6_bytes(nx.petersen_graph()),
        "xlsx": saved(workbook({"links": [("from", "to"), *EDGES]})),
    }
    content = others.get(kind) or content_of(kind)
    rng = random.Random(0)
    for _ in range(300):
        at = rng.randrange(len(content))
        size = rng.randrange(4)
        piece = rng.choice(
            [
                b"",
                b"\n",
                b'"',
                b"]",
                b"[",
                b"-",
                b"9" * 30,
                b"\xff",
                b" ",
                b",",
                b"<",
                b"{",
                content[at - 9 : at],
            ]
        )
        try:
            assert (
                rj.read(write(content[:at] + piece + content[at + size :], f"network.{kind}")).num_nodes > 0
            )
        except ValueError as error:
            assert f"network.{kind}" in str(error)
            assert "\n" not in str(error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", sorted(set(WRITERS) - {"mtx"}))
def test_encodings_and_crlf(write, kind, encoding):
    text = WRITERS[kind](4, EDGES).replace("\n", "\r\n").replace('"X"', '"Köln"')
    assert rj.read(write(text.encode(encoding), "network")).num_edges == len(EDGES)


@pytest.mark.parametrize("kind", ["gml", "graphml", "json"])
def test_attributes_direction_and_labels_from_networkx(write, kind):
    original = nx.DiGraph([("a", "b", {"availability": 0.999999999999}), ("b", "a", {"availability": 0.9})])
    text = {
        "gml": nx.generate_gml,
        "graphml": nx.generate_graphml,
        "json": lambda g: [json.dumps(nx.node_link_data(g, edges="edges"))],
    }[kind](original)
    graph = rj.read(write("\n".join(text), f"network.{kind}"))
    assert (graph.directed, graph.p_fail.tolist()) == (True, [1e-12, 0.1])
    assert rj.solve(graph, terminals=["b", "a"]).unreliability == approx(0.1)


def test_a_repeated_label_lists_its_candidates(write):
    with pytest.raises(ValueError, match="ambiguous.*1, 2, 3, 4"):
        rj.solve(rj.read(write(WRITERS["gml"](4, EDGES), "x.gml")), 0.1, terminals=["X", 1])


def test_graph6_and_sparse6(write):
    assert rj.read(write(nx.to_graph6_bytes(nx.petersen_graph(), header=False), "network")).num_edges == 15
    multigraph = nx.convert_node_labels_to_integers(as_networkx(70, EDGES))
    graph = rj.read(write(nx.to_sparse6_bytes(multigraph), "network.s6"))
    assert (graph.num_nodes, graph.num_edges) == (70, len(EDGES))


def test_matrix_market_forms(write):
    def read(rest, **options):
        return rj.read(write("%%MatrixMarket matrix " + rest, "x.mtx"), **options)

    assert read("coordinate pattern general\n3 3 2\n1 2\n2 3\n").directed
    assert read("coordinate pattern general\n3 3 2\n1 2\n2 1\n").num_edges == 1
    assert read("coordinate pattern symmetric\n3 3 1\n2 1\n", directed=True).num_edges == 2
    assert read("coordinate real symmetric\n3 3 1\n2 1 0.25\n", column_is="availability").p_fail.tolist() == [
        0.75
    ]
    dense = read("array integer general\n2 2\n0\n0\n1\n0\n")
    assert (dense.senders.tolist(), dense.receivers.tolist()) == ([0], [1])


def test_a_matrix_that_stores_both_triangles_has_each_link_once(write):
    path = write("%%MatrixMarket matrix coordinate pattern symmetric\n4 4 4\n2 1\n1 2\n3 2\n4 3\n", "x.mtx")
    assert (rj.read(path).num_edges, rj.read(path, directed=True).num_edges) == (3, 6)


@pytest.mark.parametrize(
    ("name", "content", "two_way"),
    [
        (
            "x.gml",
            "graph [ Directed 0 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 directed 1 ] edge [ "
            "source 2 target 1 ] ]",
            [False, True],
        ),
        (
            "x.gml",
            'graph [ directed "false" multigraph 1 node [ id 1 ] node [ id 2 ] '
            "edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]",
            None,
        ),
        (
            "x.graphml",
            '<graphml><graph edgedefault="directed"><node id="1"/><node id="2"/>'
            '<edge source="1" target="2"/><edge source="2" target="1" directed="false"/></graph></graphml>',
            [False, True],
        ),
        (
            "x.gexf",
            '<gexf><graph><node id="1"/><node id="2"/>'
            '<edge source="1" target="2" type="directed"/><edge source="2" target="1"/></graph></gexf>',
            [False, True],
        ),
        ("x.net", "*Vertices 2\n*Arcs\n1 2\n*Edges\n2 1\n", [False, True]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 10 else "",
)
def test_each_link_may_have_its_own_direction(write, name, content, two_way):
    graph = rj.read(write(content, name))
    assert (graph.num_edges, graph.directed) == (2, two_way is not None)
    assert two_way is None or graph.two_way.tolist() == two_way


def test_a_box_in_graphml_is_no_node_and_d3_may_link_by_position(write):
    box = '<node id="g" yfiles.foldertype="group"><graph><node id="a"/><node id="b"/></graph></node>'
    text = f'<graphml><graph>{box}<edge source="a" target="b"/></graph></graphml>'
    assert rj.read(write(text, "x.graphml")).nodes == ("a", "b")
    text = '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert rj.read(write(text, "x.json")).edges == (("b", "a"),)


def test_pajek_from_networkx(write):
    original = nx.MultiGraph([("a b", "c", {"p_fail": "0.5"}), ("c", "a b", {"p_fail": "0.25"})])
    original.nodes["c"]["availability"] = "0.5"
    graph = rj.read(write("\n".join(nx.generate_pajek(original)), "network"))
    assert rj.solve(graph, terminals=["a b", "c"]).reliability == 0.875 * 0.5


@pytest.mark.parametrize(
    ("shown", "p_fail"), [("0.0%", 0.5), ('0.0" %"', 0.005), ("0.0\\%", 0.005), ("0.0_%", 0.5)]
)
def test_a_percent_sign_in_a_cells_format(write, shown, p_fail):
    book = workbook({"links": [("from", "to", "p_fail", "remark"), ("a", "b", 0.5, "=1/0")]})
    book["links"]["C2"].number_format = shown
    assert rj.read(write(saved(book), "x.xlsx")).p_fail.tolist() == [p_fail]


def test_workbooks(write):
    rows = [
        ("Backbone",),
        (),
        (None, "From", "To", "Availability (%)"),
        (None, "007", 2.0, 0.999),
        (None, 2, "NA", 99.5),
    ]
    book = workbook(
        {
            "notes": [("read me",)],
            "links": [(None, *row[1:]) if len(row) > 1 else (None, *row) for row in rows],
        }
    )
    book["links"]["D4"].number_format = "0.0%"
    graph = rj.read(write(saved(book), "network.bin"))
    assert (graph.nodes, graph.p_fail.tolist()) == (("007", "2", "NA"), [0.001, 0.005])
    twice = write(saved(workbook({"old": [("a", "b")], "new": [("a", "c")]})), "x.xlsx")
    assert rj.read(twice, sheet="new").nodes == ("a", "c")
    with pytest.raises(ValueError, match="--sheet"):
        rj.read(twice)


def test_tdzdd_files_by_name(write):
    graph = rj.read(
        write("1 2\n2 3\n", "g.txt"),
        terminal_file=write("1 2", "t.txt"),
        probability_file=write("0.9\n0.8", "p.txt"),
    )
    assert (graph.terminals, graph.p_fail.tolist()) == ((1, 2), [0.1, 0.2])
    with pytest.raises(ValueError, match=r"p\.txt, line 1: there are 1 probabilities for 2 edges"):
        rj.read(write("1 2\n2 3\n", "g.txt"), probability_file=write("0.9", "p.txt"))


def test_tdzdd_keeps_one_edge_between_two_vertices(write):
    path = write("1 2\n2 1\n2 3\n", "g.txt")
    chances = write("0.9 0.8", "p.txt")
    assert rj.read(path, probability_file=chances).edges == ((1, 2), (2, 3))
    with pytest.raises(ValueError, match="3 probabilities for 2 edges.*--keep-both-directions"):
        rj.read(path, probability_file=write("0.9 0.8 0.7", "p.txt"))


def workbook_with_an_entity():
    original = zipfile.ZipFile(io.BytesIO(saved(workbook({"links": [(1, 2)]}))))
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as copy:
        for name in original.namelist():
            doctype = b'<!DOCTYPE x [<!ENTITY a "1">]>' if "sheet1" in name else b""
            copy.writestr(name, doctype + original.read(name))
    return data.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", "line 3: link 1 ends at 2"),
        ("x.gml", "graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", "line 3: node 1 is declared twice"),
        ("x.gml", "graph [ " + "a [ " * 100, "nested more than 64"),
        ("x.json", '{"nodes": ' + "[" * 100_000, "nested more than 64"),
        ("x.graphml", "<graphml>" + "<a>" * 100, "nested more than 64"),
        (
            "x.graphml",
            '<!DOCTYPE g [<!ENTITY a "b">]>\n<graphml><graph><node id="&a;"/></graph></graphml>',
            "line 1.*entity",
        ),
        ("x.xlsx", workbook_with_an_entity(), "not a whole xlsx"),
        (
            "x.mtx",
            "%%MatrixMarket matrix coordinate pattern symmetric\n99999999999 99999999999 0\n",
            "line 2.*over the limit",
        ),
        ("x.mtx", "%%MatrixMarket matrix coordinate integer symmetric\n2 2 1\n2 1 3\n", "line 3.*--entries"),
        ("x.s6", ":~~~~~~~~", "over the limit"),
        ("x.m", WRITERS["m"](4, EDGES) + "mpc.branch(2, BR_STATUS) = 0;\n", "line 16.*never run"),
        ("x.inp", "[JUNCTIONS]\n1\n[PIPES]\nP1 1\n[END]", "line 4: this row is short"),
        ("x.txt", "p g\nT 1 9\ne 1 2 0.5\n", "line 2: terminal 9"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_damage_and_limits(cli, write, name, content, message):
    with pytest.raises(ValueError, match=message):
        rj.read(write(content, name))
    status, out, err = cli("info", write(content, name))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert name in err


def test_info_and_the_largest_component(cli, write):
    path = write(WRITERS["gml"](5, EDGES), "x.gml")
    record = json.loads(cli("info", path, "--json")[1])
    expected = {
        "format": "gml",
        "num_nodes": 5,
        "parallel_edges": 1,
        "loops": 1,
        "components": 2,
        "bridges": 1,
        "min_cut": 0,
    }
    assert record.items() >= expected.items()
    assert "--largest-component" in cli("solve", path, "--p-fail", 0.1)[1]
    assert json.loads(cli("info", path, "--largest-component", "--json")[1])["min_cut"] == 1
    assert json.loads(cli("info", write("1 2\n2 3\n3 1\n1 2\n"), "--json")[1])["min_cut"] == 2


@pytest.mark.parametrize(
    ("options", "reliability"),
    [
        ([], 0.972),
        (["--terminals", "a"], 0.981),
        (["--terminals", "a", "--p-node-fail", 0.5], 0.5 * (0.9 + 0.1 * 0.405)),
        (["--directed"], 0.81),
    ],
)
def test_sources(cli, write, options, reliability):
    out = cli(
        "solve",
        write("lake a\na b\nb river\n"),
        "--p-fail",
        0.1,
        "--sources",
        "lake,river",
        "--json",
        *options,
    )[1]
    assert json.loads(out)["reliability"] == approx(reliability)


def test_sources_keep_the_edges_in_order():
    fed = rj.with_sources(
        rj.from_edges([("a", "b"), ("a", "c"), ("b", "c")], p_fail=[0.1, 0.2, 0.3]), ["a", "b"]
    )
    np.testing.assert_allclose(rj.importance(fed).birnbaum, [0, 0.3, 0.2], atol=1e-15)
