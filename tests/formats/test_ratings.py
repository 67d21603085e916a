"""The capacities and supplies that formats keep in places of their own."""

import numpy as np
import pytest

import reljax as rj
from tests.formats.samples import FILES, WRITERS, pandapower, published
from tests.tolerance import approx

INF = np.inf
CASE = """function mpc = case
mpc.bus = [1 3 0 0; 2 2 -5 0; 3 1 90 0; 4 1 -7 0];
mpc.gen = [
 1 10 0 0 0 1 100 1 40 0;
 1 10 0 0 0 1 100 1 30 0;
 1 10 0 0 0 1 100 0 500 0;
 2 10 0 0 0 1 100 1 20 0;
 3 0 0 0 0 1 100 1 0 0;
];
mpc.branch = [
 1 2 .1 .1 0 60 70 0 0 0 1;
 1 3 .1 .1 0 11 11 0 0 0 0;
 2 3 .1 .1 0 0 0 0 0 0 1;
 3 4 .1 .1 0 25 35 0 0 0 1;
];
"""


@pytest.fixture
def read(tmp_path):
    def read(name, text, **options):
        (tmp_path / name).write_text(text)
        return rj.read(tmp_path / name, **options)

    return read


def test_matpower(read):
    graph = read("case.m", CASE)
    assert graph.capacity.tolist() == [60, INF, 25]
    assert list(graph.sources) == [1, 2]
    assert graph.supply.tolist() == [70, 25, INF, 7]
    assert any("negative loads of 7 MW" in note for note in graph.notes)
    assert read("case.m", CASE, map="RATE_B=capacity").capacity.tolist() == [70, INF, 35]


def test_matpower_beside_demands_in_another_unit(read, tmp_path):
    (tmp_path / "loads.csv").write_text("bus,load_kw\n3,900\n")
    graph = read("case.m", CASE, nodes=tmp_path / "loads.csv")
    assert graph.capacity.tolist() == [60_000, INF, 25_000]
    assert graph.supply[0] == 70_000


@pytest.mark.parametrize(
    "statement", ["mpc.branch(:, RATE_A) = 9;", "mpc.gen(:, PMAX) = 2 * mpc.gen(:, PMAX);"]
)
def test_limits_that_a_statement_changes_are_not_used(read, statement):
    graph = read("case.m", CASE + statement)
    with pytest.raises(ValueError, match="never run"):
        rj.solve(graph, 0.1, criterion=rj.Flow())


def test_pandapower(read):
    windings = {"hv_bus": 0, "mv_bus": 1, "lv_bus": 3, "sn_hv_mva": 63, "sn_mv_mva": 40, "sn_lv_mva": 25}
    text = pandapower(
        bus=[{"vn_kv": 110}, {"vn_kv": 20}, {"vn_kv": 20}, {"vn_kv": 10}],
        line=[{"from_bus": 1, "to_bus": 2, "max_i_ka": 0.4, "df": 0.5, "parallel": 2}],
        trafo=[{"hv_bus": 0, "lv_bus": 1, "sn_mva": 16}],
        impedance=[{"from_bus": 2, "to_bus": 3, "sn_mva": 1}],
        trafo3w=[windings],
        switch=[{"bus": 1, "element": 2, "et": "b", "closed": True}],
        ext_grid=[{"bus": 0, "max_p_mw": None}, {"bus": 3, "max_p_mw": 8}],
        gen=[{"bus": 2, "p_mw": 1, "max_p_mw": 3}, {"bus": 2, "p_mw": 1, "max_p_mw": 2}],
    )
    graph = read("net.json", text)
    assert graph.capacity[:2].tolist() == approx([4 * 3**0.5] * 2)
    assert graph.capacity[2:].tolist() == [16, INF, 63, 40, 25, INF]
    assert graph.supply.tolist() == [INF, INF, 5, 8, INF]
    assert read("net.json", text, ignore="parallel").capacity[0] == approx(8 * 3**0.5)


def test_pypsa(tmp_path):
    files = {
        "buses": "name\na\nb\nc\n",
        "lines": "name,bus0,bus1,s_nom,s_max_pu,num_parallel\nl,a,b,200,0.7,2\n",
        "links": "name,bus0,bus1,p_nom,p_nom_extendable,p_nom_opt\nk,b,c,10,True,45\n",
        "generators": "name,bus,p_nom,carrier\ng,a,30,gas\nh,a,20,gas\nshed,a,999,load\n",
    }
    for stem, text in files.items():
        (tmp_path / f"{stem}.csv").write_text(text)
    graph = rj.read(tmp_path)
    assert graph.capacity.tolist() == approx([70, 70, 45])
    assert graph.supply.tolist() == [50, INF, INF]


@pytest.mark.parametrize(
    ("format", "old", "new"),
    [
        ("sndlib", ") 0.00", ") 40.00"),
        ("xml", "</link>", "<preInstalledModule><capacity>40</capacity></preInstalledModule></link>"),
    ],
)
def test_sndlib(read, format, old, new):
    text = WRITERS[format](3, [(1, 2), (2, 3)])
    assert read("net.txt", text.replace(old, new, 1)).capacity.tolist() == [40, 0]
    with pytest.raises(ValueError, match="only lists modules"):
        rj.solve(read("net.txt", text), 0.1, terminals=["1", "3"], criterion=rj.Flow(1))


def test_tntp(read):
    text = "<NUMBER OF LINKS> 2\n~\tInit node\tTerm node\tCapacity (veh/h)\t;\n1 2 900 ;\n2 1 800 ;\n"
    assert read("a_net.tntp", text).capacity.tolist() == [900, 800]


def test_epanet_states_the_unit_of_its_demands(read, tmp_path):
    (tmp_path / "wells.csv").write_text("node,supply (m3/h)\n1,36\n")
    text = (
        WRITERS["inp"](2, [(1, 2)]).replace(" 10 ;", " 10 4;").replace("[END]", "[OPTIONS]\nUnits LPS\n[END]")
    )
    assert read("net.inp", text, nodes=tmp_path / "wells.csv").supply[0] == approx(10)


@published
def test_published_case():
    graph = rj.read(FILES / "pglib_opf_case118_ieee.m")
    assert graph.capacity[0] == 151
    assert graph.supply[np.isfinite(graph.supply)].sum() == 6515
