"""GeoJSON: lines in parts, layers of points, reference systems, and the Open Fibre Data Standard."""

import itertools
import json
import sys

import pytest

import reljax as rj
from reljax._graph.graph import labels_of
from tests.formats.samples import FILES, published
from tests.formats.test_utilities import layer
from tests.tolerance import approx

DEGREE_KM = 111.19508


def named(code):
    return {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}


def noted(graph, words):
    return any(words in note for note in graph.notes)


def test_parts_are_one_link_in_any_order_and_direction(write):
    parts = [[[0, 0], [1, 0]], [[1, 0], [2, 0]], [[2, 5e-7], [3, 0]]]
    for order, turns in itertools.product(
        itertools.permutations(parts), itertools.product((1, -1), repeat=3)
    ):
        drawn = [part[::turn] for part, turn in zip(order, turns, strict=True)]
        graph = rj.read(write(layer((drawn,), ([[3, 0], [0, 0]],)), "x.json"), keep_both_directions=True)
        assert graph.num_nodes == 2 and graph.length_km.tolist() == approx([3 * DEGREE_KM] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("parts", "nodes", "links"),
    [
        ([[[179, 0], [180, 0]], [[-179, 0], [-180, 0]]], 2, 1),
        ([[[0, 0], [1, 0]], [[1, 0], [2, 0]], [[1, 0], [1, 1]]], 4, 3),
        ([[[0, 0], [1, 0]], [[2, 0], [3, 0]]], 4, 2),
        ([[[0, 0], [1, 0]], [[0, 0], [1, 0]]], 2, 1),
        ([[[0, 0], [1, 0]], [[0, 0], [1, 1], [1, 0]]], 1, 1),
    ],
    ids=["antimeridian", "fork", "gap", "drawn twice", "ring"],
)
def test_shapes_of_parts(write, parts, nodes, links):
    graph = rj.read(write(layer((parts,)), "x.json"))
    assert (graph.num_nodes, graph.num_edges, noted(graph, "gap(s)")) == (nodes, links, links > 1)


def test_lines_meet_at_the_antimeridian(write):
    path = write(layer(([[179, 0], [180, 0]],), ([[-180, 0], [-179, 0]],)), "x.json")
    assert rj.read(path, tolerance=0).edges == ((1, 2), (2, 3))


# On the central meridian of UTM zone 32, at 9 degrees east, the latitudes 0, 1 and 2 have these northings.
UTM = [[500000, 0], [500000, 110530.159], [500000, 221060.987]]
DEGREES = [[9, 0], [9, 1], [9, 2]]


@pytest.mark.parametrize(("of_lines", "of_points"), list(itertools.product((None, 32632), repeat=2)))
def test_points_go_by_place_in_either_system(write, of_lines, of_points):
    a, b, c = UTM if of_lines else DEGREES
    lines = write(layer(([a, b],), ([b, c],), crs=of_lines and named(of_lines)), "lines.json")
    # The ids would fit the numbers that the nodes get, but the wrong way round.
    places = reversed(UTM if of_points else DEGREES)
    points = [(place, {"id": i, "demand": i}) for i, place in enumerate(places, 1)]
    nodes = write(layer(*points, crs=of_points and named(of_points)), "points.json")
    assert rj.read(lines, nodes=nodes).demand.tolist() == [3, 2, 1]


def test_points_go_by_a_key_or_by_lines_that_are_drawn_backward(write):
    a, b, c = DEGREES
    lines = write(layer(([b, a], {"from": "a", "to": "b"}), ([b, c], {"from": "b", "to": "c"})), "lines.json")
    by_key = write(layer((a, {"site": "c", "demand": 1}), (c, {"site": "b", "demand": 2})), "key.json")
    by_place = write(layer((a, {"demand": 1}), (b, {"demand": 2}), ([5, 5], {"kind": "tree"})), "place.json")
    assert rj.read(lines, nodes=by_key).demand.tolist() == [0, 2, 1]
    assert rj.read(lines, nodes=by_place).demand.tolist() == [1, 2, 0]

    table = write("from,to\nb,c\n", "links.csv")
    assert rj.read(table, nodes=by_key).length_km.tolist() == approx([2 * DEGREE_KM], rel=1e-6)
    with pytest.raises(ValueError, match="place.json: no property of the points names the nodes"):
        rj.read(table, nodes=by_place)
    with pytest.raises(ValueError, match="stray.json: point 2 names no node, .* within 0.1 m"):
        rj.read(lines, nodes=write(layer((a, {"demand": 1}), ([5, 5], {"demand": 2})), "stray.json"))


@pytest.mark.parametrize(
    ("code", "line", "unit", "km"),
    [
        (None, [[12.5, 0], [13.5, 0]], "m", DEGREE_KM),
        (None, [[12, 0], [13, 0]], "km", DEGREE_KM),
        (9057, [[12, 0], [13, 0]], "m", DEGREE_KM),
        (32632, [[12.5, 0], [13.5, 0]], "m", DEGREE_KM),  # a label that is out of date
        (4807, [[2, 50], [2, 51]], None, 0.9 * DEGREE_KM),  # grads
        (32632, [[500000, 5e6], [503000, 5004000]], None, 5),
        (2263, [[1e6, 2e5], [1e6, 2.1e5]], "m", 3.048006),  # survey feet
        (3395, [[0, 0], [0, 8362698.549]], "m", 6654.0728),  # the meridian up to 60 degrees
        (102100, [[0, 0], [0, 8399737.890]], None, 6654.0728),
    ],
)
def test_lengths_by_the_reference_system(write, code, line, unit, km):
    path = write(layer((line, {"Shape_Length": 1.0}), crs=code and named(code)), "x.json")
    assert rj.read(path, length_unit=unit).length_km.tolist() == approx([km], rel=1e-6)


def test_without_pyproj(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    graph = rj.read(write(layer(([[1.5, 0], [2.5, 0]],), crs=named(4269)), "x.json"), length_unit="m")
    assert graph.length_km[0] == approx(DEGREE_KM, rel=1e-6) and noted(graph, "pip install pyproj")
    lines = write(layer((UTM[:2],), crs=named(32632)), "x.json")
    assert rj.read(lines).length_km is None
    assert rj.read(lines, length_unit="m").length_km[0] == approx(110.530159)
    with pytest.raises(ValueError, match="pip install pyproj"):
        rj.read(lines, nodes=write(layer((DEGREES[0], {"demand": 1})), "points.json"))


def test_a_system_that_is_far_from_the_layer_gives_no_lengths(write):
    graph = rj.read(write(layer(([[9e6, 5e6], [9.1e6, 5e6]],), crs=named(2263)), "x.json"))
    assert graph.length_km is None and noted(graph, "does not fit")


@published
def test_measured_lengths_agree_with_a_publishers():
    measured = rj.read(FILES / "ky4_pipes.geojson").length_km
    stated = rj.read(FILES / "ky4_pipes.geojson", length_unit="m").length_km
    assert measured.sum() == approx(stated.sum(), rel=1e-2)


def fibre_network():
    nodes = [{"id": str(i), "name": name, "status": "operational"} for i, name in enumerate("ABCD")]
    nodes[3]["status"] = "planned"
    route = {"type": "LineString", "coordinates": [[0.5, 0], [1.5, 0]]}
    spans = [
        {
            "id": "s1",
            "start": "0",
            "end": "1",
            "status": "operational",
            "fibreLength": 120000,
            "route": route,
        },
        {"id": "s2", "start": "1", "end": "2", "status": "operational", "route": route},
        {"id": "s3", "start": "2", "end": "0", "status": "underConstruction"},
        {"id": "s4", "start": "2", "end": "3", "status": "operational", "fibreLength": 5},
    ]
    return {"nodes": nodes, "spans": spans}


@pytest.mark.parametrize("is_package", [True, False])
def test_open_fibre_data(write, is_package):
    network = fibre_network()
    features = [
        {
            "geometry": span.get("route"),
            "properties": span | {side: network["nodes"][int(span[side])] for side in ("start", "end")},
        }
        for span in network["spans"]
    ]
    data = {"networks": [network]} if is_package else {"type": "FeatureCollection", "features": features}
    graph = rj.read(write(json.dumps(data), "x.json"))
    assert (graph.edges, labels_of(graph).names) == ((("0", "1"), ("1", "2")), ("A", "B", "C"))
    assert graph.length_km.tolist() == approx([120, DEGREE_KM], rel=1e-6)


def test_networks_that_share_ids_are_not_joined(write):
    with pytest.raises(ValueError, match="several networks have a node with the id '0'"):
        rj.read(write(json.dumps({"networks": [fibre_network()] * 2}), "x.json"))


def test_a_column_of_lengths_in_degrees_is_not_read_as_metres(write):
    line = [[10.5, 0], [11.5, 0]]
    graph = rj.read(write(layer((line, {"length": 1.0})), "x.json"), length_unit="m")
    with pytest.raises(ValueError, match="seems to be in degrees"):
        rj.with_rates(graph, per_km_year=1, repair_hours=1)
    graph = rj.read(write(layer((line, {"length": 120_000})), "x.json"), length_unit="m")
    assert graph.length_km == approx([120])
