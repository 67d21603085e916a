"""Water, power and road networks, each by the rules of its own program."""

import json

import numpy as np
import pytest

import reljax as rj
from reljax._graph.graph import labels_of
from tests.formats.samples import FILES, pandapower, published
from tests.tolerance import approx

WATER = """[JUNCTIONS]
A 0 2
"B 1" 0 3
[TANKS]
T 0 1 0 2 5 0
[RESERVOIRS]
R 10
[PIPES]
8 R A 1000 1 1
9 A "B 1" 2000 1 1 0 CV
10 "B 1" T 500 1 1 closed
P1 A T 500 1 1
[PUMPS]
P2 R T HEAD 1 SPEED 1
[VALVES]
V A "B 1" 1 prv 5
"""
POWER = """function mpc = c
mpc.version = '2'; mpc.bus = [1 3 5; 2 1 10; 3 1 20];
mpc.gen = [1 0 0 0 0 1 100 1 9; 3 0 0 0 0 1 100 0 9; 1 0 0 0 0 1 100 1 9];
mpc.branch = [1 2 0 0 0 0 0 0 0 0 1; 2 1 0 0 0 0 0 0 0 0 1; 2 3 0 0 0 0 0 0 0 0 1];
"""


def test_epanet_gives_its_whole_model(write):
    graph = rj.read(write(WATER + "[DEMANDS]\nA 4\nA 0.5\n[END]", "x.inp"), directed=True)
    assert (graph.nodes, graph.sources, graph.demand.tolist()) == (
        ("A", "B 1", "T", "R"),
        ("T", "R"),
        [4.5, 3, 0, 0],
    )
    np.testing.assert_allclose(graph.length_km, [0.3048, 0.6096, 0.1524, 0.1524, np.nan, np.nan])
    assert graph.two_way.tolist() == [True, False, True, True, False, False]
    metric = rj.read(write(WATER + "[OPTIONS]\nunits lps\n[STATUS]\nV Open\n[END]", "x.inp"), directed=True)
    assert metric.length_km[0] == 1 and metric.two_way[-1]


@pytest.mark.parametrize(
    ("status", "kept"),
    [
        ("", "8 9 P1 P2 V"),
        ("10 OPEN\nV closed", "8 9 10 P1 P2"),
        ("8 10 Closed", "9 P1 P2 V"),
        ("P1 P9 CLOSED", "8 9 V"),
        ("P2 0.0\nV 0\nP1 0", "8 9 P1 V"),
        ("P2 CLOSED\nP2 1.2", "8 9 P1 P2 V"),
    ],
)
def test_epanet_status(write, status, kept):
    graph = rj.read(write(f"{WATER}[STATUS]\n{status}\n[END]", "x.inp"), drop_closed=True)
    assert " ".join(labels_of(graph).edge_names) == kept


@pytest.mark.parametrize(
    ("statement", "demand", "sources"),
    [
        ("", [5, 10, 20], (1,)),
        ("x = 1; mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e1;", [0.5, 1, 2], (1,)),
        ("mpc.bus(2, PD) = 0;", None, (1,)),
        ("mpc.gen(2, GEN_STATUS) = 1;", [5, 10, 20], None),
        ("mpc.branch(mpc.branch(:, 1) == 2, RATE_A:RATE_C) = 0; mpc.gen(:, 9) = 1;", [5, 10, 20], (1,)),
        ("disp('mpc.branch(1, 11) = 0; %'); branch = 3; y = mpc.branch(1, 11) == 0;", [5, 10, 20], (1,)),
    ],
)
def test_matpower_statements_that_leave_the_links(write, statement, demand, sources):
    graph = rj.read(write(POWER + statement, "case.m"))
    assert (graph.num_edges, graph.sources) == (3, sources)
    assert graph.demand is None if demand is None else graph.demand.tolist() == approx(demand)


@pytest.mark.parametrize(
    "statement",
    [
        "k = 2; mpc.branch(k, 11) = 0;",
        "if true, mpc.branch(1, :) = []; end",
        "y = x'; mpc.branch(1, 9:11) = 0; z = x';",
        "mpc.branch(end+1, 3) = 1;",
        "mpc.branch(:, column) = 0;",
        "mpc.bus(3, BUS_TYPE) ...\n = 4;",
        "mpc.branch = mpc.branch(1:2, :);",
        "if 1 mpc = apply_changes(1, mpc, table); end",
        "[mpc.branch(3, 11), x] = deal(0, 1);",
        "mpc.('branch')(3, 11) = 0;",
    ],
)
def test_matpower_statements_that_may_not(write, statement):
    with pytest.raises(ValueError, match="line 5.*never run"):
        rj.read(write(POWER + statement, "case.m"))


def test_pandapower(write):
    text = pandapower(
        bus=[{"name": f"B{i}", "in_service": i < 5} for i in range(6)],
        line=[
            {"from_bus": u, "to_bus": v, "length_km": 2.0, "parallel": n, "in_service": on, "p_fail": 0.1}
            for u, v, n, on in [
                (0, 1, 2, True),
                (1, 0, 1, True),
                (1, 2, 1, True),
                (0, 2, 1, False),
                (4, 5, 1, True),
            ]
        ],
        trafo3w=[{"hv_bus": 1, "mv_bus": 2, "lv_bus": 3}],
        switch=[
            {"bus": bus, "element": element, "et": kind, "closed": closed}
            for bus, element, kind, closed in [
                (2, 2, "l", False),
                (0, 0, "l", True),
                (3, 4, "b", True),
                (0, 4, "b", False),
                (3, 0, "t3", False),
            ]
        ],
        ext_grid=[{"bus": 0, "in_service": True}, {"bus": 4, "in_service": False}],
        load=[{"bus": 2, "p_mw": 3.0, "scaling": 0.5, "in_service": on} for on in (True, True, False)],
    )
    graph = rj.read(write(text, "net.json"))
    star = "trafo3w 0"
    assert graph.edges == ((0, 1), (0, 1), (1, 0), (star, 1), (star, 2), (3, 4))
    assert (graph.sources, graph.demand.tolist(), graph.p_fail.tolist()) == (
        (0,),
        [0, 0, 3, 0, 0, 0],
        [0.1] * 3 + [0] * 3,
    )
    assert rj.read(write(text, "net.json"), keep_out_of_service=True).num_edges == 11
    with pytest.raises(ValueError, match="not a whole pandapower network.*to_bus"):
        rj.read(write(text.replace("to_bus", "to"), "net.json"))


def test_tntp(write):
    text = "<NUMBER OF NODES> 4\n<FIRST THRU NODE> 2\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
    text += "~ \tInit node\tTerm node\tLength (mi)\t;\n"
    graph = rj.read(write(text + "\t1\t2\t1\t;\n\t2\t3\t2;\n", "roads"))
    assert (graph.edges, graph.directed, graph.length_km[0]) == (((1, 2), (2, 3)), True, 1.609344)
    assert "1 declared node" in graph.notes[0] and "zones" in graph.notes[1]
    with pytest.raises(ValueError, match="2 links are declared, but there are 1"):
        rj.read(write(text + "\t1\t2\t1\t;\n", "roads"))


def layer(*features, **more):
    def feature(coordinates, properties=None):
        kind = ("Point", "LineString", "MultiLineString")[
            str(coordinates[:1]).partition(",")[0].count("[") - 1
        ]
        return {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": kind, "coordinates": coordinates},
        }

    return json.dumps(
        {"type": "FeatureCollection", "features": [feature(*each) for each in features], **more}
    )


def test_geojson_lines_are_joined_by_their_ends(write):
    text = layer(
        ([[0, 0], [0.5, 0], [1, 0]], {"name": "first"}),
        ([[[1, 5e-7], [1, 1]], [[1, 1], [1, 2]]],),
        ([[1, 2.00001], [0, 0]],),
        ([[0.5, 0], [0.5, -1]],),
        ([1, 0], {"name": "Mill", "availability": 0.9}),
    )
    graph = rj.read(path := write(text, "layer"))
    assert graph.edges == ((1, 2), (2, 3), (4, 1), (5, 6)) and graph.p_node_fail.tolist() == [
        0,
        0.1,
        0,
        0,
        0,
        0,
    ]
    assert graph.length_km[:2].tolist() == approx([111.195, 222.39], rel=1e-5)
    assert (
        "within 0.1 m" in graph.notes[0]
        and "2 loose end(s)" in graph.notes[1]
        and "1 node(s) lie on" in graph.notes[2]
    )
    assert rj.read(path, tolerance=2).edges[2] == (3, 1) and rj.read(path, tolerance=0).edges[1] == (3, 4)


def test_geojson_ends_by_name_and_projected_lengths(write):
    lines = ([[0, 0], [3, 4]], {"from": "a", "to": "b"}), ([[9, 9], [9, 10]], {"from": "b", "to": "c"})
    path = write(
        layer(*lines, ([5, 5], {"id": "c", "demand": 2}), crs={"properties": {"name": "EPSG:3547"}}),
        "x.geojson",
    )
    graph = rj.read(path)
    assert (graph.edges, graph.length_km, graph.demand.tolist()) == (
        (("a", "b"), ("b", "c")),
        None,
        [0, 0, 2],
    )
    assert rj.read(path, length_unit="m").length_km.tolist() == [0.005, 0.001]


@pytest.mark.parametrize(
    ("back", "count"), [([[1, 0], [0.5, 1], [0, 0]], 1), ([[1, 0], [0.5, -1], [0, 0]], 2)]
)
def test_geojson_folds_a_line_and_its_reverse_but_not_twins(write, back, count):
    assert rj.read(write(layer(([[0, 0], [0.5, 1], [1, 0]],), (back,)), "x.json")).num_edges == count


@pytest.mark.parametrize("names", [[("A", "B")] * 3, [(1, 99), (101, 199), (201, 299)]])
def test_geojson_names_that_the_geometry_contradicts_are_not_the_ends(write, names):
    corners = [0, 0], [1, 0], [0, 1]
    lines = (([corners[i - 1], corners[i]], {"from": u, "to": v}) for i, (u, v) in enumerate(names))
    graph = rj.read(write(layer(*lines), "x.geojson"))
    assert graph.edges == ((1, 2), (2, 3), (3, 1)) and "--ends" in graph.notes[0]


@pytest.mark.parametrize(
    ("code", "line", "unit", "km"),
    [
        (4277, [[0, 0], [0.01, 0]], None, 1.112),
        (7844, [[0, 0], [0.01, 0]], "km", 1.112),
        (3857, [[0, 8399738], [1000, 8399738]], None, 0.5),
        (None, [[0, 0], [30, 40]], "m", 0.05),
    ],
)
def test_geojson_in_other_coordinates(write, code, line, unit, km):
    graph = rj.read(
        write(layer((line,), crs=code and {"properties": {"name": f"EPSG:{code}"}}), "x.json"),
        length_unit=unit,
    )
    assert graph.num_nodes == 2 and graph.length_km[0] == approx(km, rel=2e-3)


@published
def test_the_publishers_models():
    pipes = rj.read(FILES / "ky4_pipes.geojson", length_unit="m")
    water = rj.read(FILES / "Net3.inp")
    assert (pipes.num_edges, pipes.edges[0], pipes.length_km[0]) == (1156, ("J-1", "J-34"), approx(0.5364879))
    assert water.sources == ("River", "Lake", "1", "2", "3") and np.isnan(water.length_km).sum() == 2
    assert rj.read(FILES / "case33bw.m").demand.sum() == approx(3.715)
    assert len(rj.read(FILES / "pglib_opf_case118_ieee.m").sources) == 19
    # By WNTR: its `average_expected_demand`, in gallons a minute.
    assert water.demand.sum() == approx(10947.7, rel=1e-5)
    for name, hub in (("sndlib_abilene.xml", "abilene"), ("sndlib_janos-us.txt", "janos-us")):
        graph = rj.read(FILES / name)
        other = rj.read(f"topohub:sndlib/{hub}")
        assert graph.length_km.sum() == approx(other.length_km.sum(), rel=1e-3)
        assert len(graph.traffic) == len(other.traffic)
