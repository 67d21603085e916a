"""What other programs export: NetBox, PyPSA, LEMON, GNPy, Gephi, SNDlib and Pajek."""

import json
import random

import numpy as np
import pytest

import reljax as rj
from reljax._formats.errors import FormatError
from reljax._graph.graph import labels_of
from tests.formats.samples import WRITERS
from tests.formats.test_layers import DEGREES, UTM, fibre_network, named, noted
from tests.formats.test_utilities import layer
from tests.tolerance import approx

CABLES = [
    "side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status,length,length_unit\n"
    "r1,dcim.interface,e0,r2,dcim.interface,e1,connected,2,km\n"
    "r2,dcim.interface,e0,r1,dcim.interface,e1,,50,cm\n"
    "r2,dcim.interface,e2,r3,dcim.interface,e1,decommissioning,1,mi\n",
    "ID,Label,Termination A,Termination B,Device A,Device B,Site A,Site B,Status,Type,Length\n"
    "1,,e0,e1,r1,r2,X,Y,Connected,CAT6,2.00 km\n"
    "2,,e0,e1,r2,r1,Y,X,Connected,CAT6,50 cm\n"
    "3,,e2,e1,r2,r3,Y,Y,Planned,CAT6,\n",
    "ID,Side A,Termination A,Side B,Termination B,Status,Type,Length,Length unit\n"
    "1,r1,e0,r2,e1,Connected,CAT6,2,Kilometers\n"
    "2,r2,e0,r1,e1,Connected,CAT6,50,Centimeters\n",
]


@pytest.mark.parametrize("text", CABLES, ids=["import", "export", "old export"])
def test_netbox_cables_join_devices(write, text):
    graph = rj.read(write(text))
    assert graph.edges == (("r1", "r2"), ("r2", "r1")) and graph.length_km.tolist() == approx([2, 5e-4])


def test_netbox_namesakes_at_two_sites_are_two_nodes(write):
    graph = rj.read(write("side_a_site,side_a_device,side_b_site,side_b_device\nX,sw,X,r1\nY,sw,Y,r2\n"))
    assert graph.edges == (("X/sw", "r1"), ("Y/sw", "r2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ID,Label,Termination A,Termination B,Status,Type\n1,,e0,e1,Connected,CAT6\n", "NetBox.*no devices"),
        ("termination_a_type,termination_a_id,termination_b_type,termination_b_id\nx,1,x,2\n", "no devices"),
        (CABLES[1].replace("r1,r2", '"r1,r3",r2'), "line 2: .*several devices"),
        (CABLES[1].replace("r2,r1", "r2,"), "line 3: .*no 'Device B'"),
        ("box,sort,port,peer,km\na,x,p,b,1\nb,x,q,c,1\nc,x,r,a,1\n", "could be .* 'box' and 'peer'"),
        ("device,type,p_fail\na,router,0.1\nb,router,0.1\n", "'type' is the same in every row"),
        ('{"elements": [], "connections": []}', "GNPy"),
    ],
    ids=lambda value: value[:20],
)
def test_what_names_no_two_nodes_is_refused(write, text, message):
    with pytest.raises(ValueError, match=message):
        rj.read(write(text))


def test_a_constant_type_is_no_end_but_a_hub_is(write):
    assert rj.read(write("box,type,peer,km\na,x,b,1\nb,x,c,1\n")).edges == (("a", "b"), ("b", "c"))
    assert rj.read(write("hub,leaf,note,km\nh,a,x,1\nh,b,y,1\nh,c,z,1\n")).edges[0] == ("h", "a")


PYPSA = {
    "buses": "name,v_nom,carrier,availability\nA,380,AC,\nB,380,AC,0.9\nC,110,AC,\nD,110,AC,\n",
    "lines": "name,bus0,bus1,x,num_parallel,length,active,p_fail,owner\n"
    "0,A,B,0.1,1.5,40,True,0.1,me\n1,A,B,0.1,0.0,30,True,0.2,\n2,B,A,0.1,1,20,False,0.3,\n",
    "transformers": "name,bus0,bus1,s_nom,p_fail\n0,B,C,500,0.4\n",
    "links": "name,bus0,bus1,p_nom,length,p_fail\ndc,C,D,100,7,0.5\n",
    "loads": "name,bus,p_set,active\nl1,B,1,True\nl2,B,2,True\nl3,C,100,True\nl4,D,9,False\n",
    "loads-p_set": ",l3\n0,10\n1,2\n",
    "snapshots": ",snapshot,objective,generators\n0,a,1,1\n1,b,3,3\n",
    "generators": "name,bus,p_nom,carrier,active\ng1,A,50,gas,True\ng2,B,0,gas,True\n"
    "g3,C,inf,load,True\ng4,D,5,gas,False\n",
    "generators-p_max_pu": ",g1\n0,1\n1,1\n",
    "storage_units": "name,bus\ns,D\n",
}


def pypsa_folder(write, **changes):
    paths = [write(text, f"{stem}.csv") for stem, text in (PYPSA | changes).items()]
    return paths[0].parent


def test_a_pypsa_folder(write):
    graph = rj.read(folder := pypsa_folder(write))
    assert graph.edges == (("A", "B"), ("A", "B"), ("B", "C"), ("C", "D")) and not graph.directed
    assert labels_of(graph).edge_names == ("line 0", "line 0", "transformer 0", "dc")
    assert graph.p_fail.tolist() == [0.1, 0.1, 0.4, 0.5] and graph.p_node_fail.tolist() == [0, 0.1, 0, 0]
    assert np.array_equal(graph.length_km, [40, 40, np.nan, 7], equal_nan=True)
    assert graph.demand.tolist() == [0, 3, 4, 0] and graph.sources == ("A",)
    assert noted(graph, "The links' column 'owner'; and the file storage_units.csv went unused")
    assert ("D", "C") not in rj.read(folder, directed=True).edges
    assert rj.read(folder, map={"x": "length (km)"}).length_km[0] == 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transformers": "name,bus0,bus1,p_fail\n0,B,Z,0.4\n"}, "transformers.csv, line 2: 'bus1' is 'Z'"),
        ({"transformers": "name,bus0,bus1,p_fail\n0,B,C,tbd\n"}, "line 2 of transformers.csv: 'p_fail'"),
        ({"links": "name,bus0,bus1,bus2\nchp,A,B,C\n"}, "links.csv, line 2: this link has a bus2"),
        ({"loads-p_set": ",l3\n0,10\n1,x\n"}, "loads-p_set.csv, line 3: 'l3' is 'x'"),
    ],
)
def test_a_fault_in_a_pypsa_folder_names_its_file(write, changes, message):
    with pytest.raises(ValueError, match=message):
        rj.read(pypsa_folder(write, **changes))


LEMON = (
    '# a path\n@nodes\nlabel demand\n"a b" 1\nc 2\n@arcs\n label p_fail\nc "a b" e 0.25\n'
    "@attributes\nsource c\n"
)


def test_lemon(write):
    graph = rj.read(write(LEMON, "network"))
    assert (graph.edges, graph.directed, graph.p_fail.tolist()) == ((("c", "a b"),), True, [0.25])
    assert graph.demand.tolist() == [1, 2] and noted(graph, "section @attributes went unused")


def timed(title, first, second):
    return (
        f'<gexf><graph><attributes class="edge"><attribute id="0" title="{title}"/></attributes>'
        '<node id="g"/><node id="a" pid="g"/><node id="b"/><edge source="a" target="b"><attvalues>'
        f'<attvalue for="0" value="{first}" end="9"/><attvalue for="0" value="{second}" start="9"/>'
        "</attvalues></edge></graph></gexf>"
    )


def test_gexf_boxes_and_values_in_time(write):
    assert rj.read(write(timed("p_fail", 0.1, 0.1))).nodes == ("a", "b")
    path = write(timed("q", 0.1, 0.5))
    assert noted(rj.read(path), "'q' went unused")
    with pytest.raises(ValueError, match="'q' changes in time"):
        rj.read(path, map="q=p_fail")
    for case in (("stage", "planned", "built"), ("km", 1, 2)):
        with pytest.raises(ValueError, match=f'changes in time.*--map "links:{case[0]}=ignore"'):
            rj.read(path := write(timed(*case)))
    assert rj.read(path, map="links:km=ignore").length_km is None


def test_sndlib_accounts_for_what_it_does_not_read(write):
    native = WRITERS["sndlib"](2, [(1, 2)])
    assert not noted(rj.read(write(native + "META (\n unit = MBIT\n)\nADMISSIBLE_PATHS (\n)\n")), "unused")
    graph = rj.read(write(native.replace("UNLIMITED", "3") + "ADMISSIBLE_PATHS (\n D0 ( P ( L0 ) )\n)\n"))
    assert noted(graph, "demands' paths; and the section ADMISSIBLE_PATHS went unused")
    xml = WRITERS["xml"](2, [(1, 2)]).replace("</link>", "<p_fail>0.25</p_fail></link>")
    assert rj.read(write(xml)).p_fail.tolist() == [0.25]


def test_pajek_passes_on_all_keys_but_those_of_the_drawing(write):
    text = '*Vertices 2\n1 "a" 0.1 0.2 box ic Red need 3\n2 "b" need 4\n*Edges\n1 2 1 c Blue\n'
    path = write(text)
    assert noted(rj.read(path), "column 'weight'; and the nodes' column 'need' went unused")
    assert rj.read(path, map="need=demand").demand.tolist() == [3, 4]
    with pytest.raises(ValueError, match="line 5: the network changes in time"):
        rj.read(write(text.replace("c Blue", "[3-5]")))


def sample(write, kind):
    """The path to read, the file of nodes if there is one, and the files that make up the sample."""
    if kind == "pypsa":
        folder = pypsa_folder(write)
        return folder, None, sorted(folder.glob("*.csv"))
    if kind == "points":
        lines = write(layer(([UTM[1:], UTM[:2]],), crs=named(32632)), "lines.json")
        points = write(layer((DEGREES[0], {"name": "a", "demand": 1}), crs=named(4258)), "points.json")
        return lines, points, [lines, points]
    texts = {"netbox": CABLES[0], "lemon": LEMON, "ofds": json.dumps({"networks": [fibre_network()]})}
    path = write(texts[kind], "network")
    return path, None, [path]


KINDS = ["pypsa", "points", "netbox", "lemon", "ofds"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_study_reads_the_same(cli, write, tmp_path, kind):
    path, nodes, _ = sample(write, kind)
    study = tmp_path / "study.toml"
    status, _, err = cli("info", path, *(["--nodes", nodes] if nodes else []), "--write-study", study)
    assert status == 0, err
    first = rj.read(path, nodes=nodes)
    again = rj.read(study)
    assert first.edges == again.edges
    np.testing.assert_equal((first.length_km, first.demand), (again.length_km, again.demand))


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_export_gives_a_graph_or_one_line(write, kind):
    path, nodes, files = sample(write, kind)
    rng = random.Random(0)
    for _ in range(60):
        file = rng.choice(files)
        content = file.read_bytes()
        at = rng.randrange(len(content))
        piece = rng.choice([b"", b"\n", b'"', b"]", b"-", b"9" * 30, b"\xff", b" ", b",", b"e99", b"0"])
        file.write_bytes(content[:at] + piece + content[at + rng.randrange(4) :])
        try:
            assert rj.read(path, nodes=nodes).num_nodes > 0
        except FormatError as error:
            assert "\n" not in str(error)
        file.write_bytes(content)


@pytest.mark.parametrize("ends", ["Termination A,Termination B", "a_terminations,b_terminations"])
def test_netbox_ports_are_refused_without_a_column_of_types(write, ends):
    with pytest.raises(FormatError, match="names ports and no devices"):
        rj.read(write(f"ID,{ends},Status\n1,eth0,eth1,Connected\n2,eth1,eth2,Connected\n"))


def test_pypsa_columns_may_be_moved_but_not_renamed(write):
    folder = write("name\na\nb\n", "buses.csv").parent
    write("p_fail,bus0,bus1,name\n0.25,a,b,first\n", "lines.csv")
    assert list(rj.read(folder).p_fail) == [0.25]
    write("name;bus0;bus1\nfirst;a;b\n", "lines.csv")
    with pytest.raises(FormatError, match="there is no column 'bus0'"):
        rj.read(folder)
