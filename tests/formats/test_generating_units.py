"""Tables of generating units, which fail one by one and without their buses."""

import csv
import json

import jax
import pytest

import reljax as rj
from tests.formats.samples import FILES, published
from tests.formats.test_ratings import CASE
from tests.tolerance import approx

LINKS = "from,to,capacity,p_fail\na,b,100,0.01\n"
BUSES = "bus,load_mw,source\na,0,yes\nb,50,no\n"


@pytest.fixture
def read(tmp_path):
    def read(*nodes, links=LINKS, name="links.csv", **options):
        paths = [tmp_path / name, *(tmp_path / f"table{i}.csv" for i in range(len(nodes)))]
        for path, text in zip(paths, (links, *nodes), strict=True):
            path.write_text(text)
        return rj.read(paths[0], nodes=paths[1:], **options)

    return read


@pytest.mark.parametrize(
    "units",
    [
        "bus,size,FOR\na,30,0.1\na,30,0.1\na,30,0.1\n",
        "bus,MW,count,Forced outage rate (%)\na,30,3,10\n",
        "node,unit,p_max (kW),availability,units\na,1,30000,0.9,2\na,2,30000,0.9,1\n",
        "bus,capacity,MTTF (h),MTTR (h),status\na,30,90,10,on\na,99,9,1,off\na,30,90,10,on\na,30,9,1,on\n",
        "bus,supply,unit,outage rate\na,0.03,GW,0.1\na,30,MW,0.1\na,30,MW,0.1\n",
    ],
)
def test_two_of_three_units_and_a_line(read, units):
    graph = read(BUSES, units)
    assert graph.capacity.tolist() == approx([100, 30, 30, 30])
    assert graph.p_node_fail is None
    assert list(graph.sources) == list(graph.nodes[2:])
    lost = 1 - 0.99 * (0.9**3 + 3 * 0.9**2 * 0.1)
    assert float(rj.solve(graph, criterion=rj.Flow()).unreliability) == approx(lost)


def test_names_are_unique(read):
    graph = read("bus,name,size,FOR\na,b,1,0\na,gas,1,0\na,gas,1,0\nb,oil,1,0\nb,7,1,0\nb,,1,0\n")
    assert graph.nodes[2:] == ("b #1 at a", "gas #1 at a", "gas #2 at a", "oil", "unit 7", "unit #1 at b")


def test_many_numbered_units_at_one_bus(read):
    units = "unit,bus,size,FOR\n1,4,5,0.1\n2,4,5,0.1\n3,4,5,0.1\n"
    graph = read(units, links="from,to\n1,2\n2,3\n3,4\n")
    assert [bus for _, bus in graph.edges[3:]] == ["4"] * 3


def test_one_row_a_node_is_a_table_of_nodes_unless_the_user_says_otherwise(read):
    table = "bus,generator,p_max,p_fail\na,G1,60,0.1\n"
    graph = read(table)
    assert graph.p_node_fail.tolist() == [0.1, 0]
    assert any("nodes:p_max=size" in note for note in graph.notes)
    assert read(table, map="nodes:p_max=size").edges == (("a", "b"), ("G1", "a"))


def test_beside_a_matpower_case(read):
    graph = read("bus,size,FOR\n1,40,0.1\n1,30,0.2\n", links=CASE, name="case.m")
    assert list(graph.sources) == [2, "unit #1 at 1", "unit #2 at 1"]
    assert graph.p_fail.tolist() == [0, 0, 0, 0.1, 0.2]
    assert any("--p-fail" in note for note in graph.notes)
    # Bus 2 gives 25 and the line from bus 1 carries 60, so 60 needs the larger unit.
    assert float(rj.solve(graph, criterion=rj.Flow(60)).unreliability) == approx(0.1)


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ("bus,size,FOR\na,1,0.1\na,1,0.1\nb,1,0\nz,1,0.1\n", "line 5.*unknown node 'z'"),
        ("bus,size,FOR\na,1,10\na,1,2\n", "percentage"),
        ("bus,size,failures_per_year\na,1,3\na,1,3\n", "cannot be worked out"),
        ("bus,size,count,FOR\na,1,1.5,0.1\n", "no count"),
        ("bus,size,FOR\na,,0.1\na,1,0.1\n", "every unit needs a size"),
        ("bus,size (l/s),FOR\na,1,0.1\n", "is in l per s, but the column 'load_mw'"),
    ],
)
def test_faults(read, units, words):
    with pytest.raises(ValueError, match=words):
        rj.solve(read(BUSES, units), criterion=rj.Flow())


def test_links_with_unusable_rates_do_not_pass_as_perfect(read):
    with pytest.raises(ValueError, match="the links need theirs"):
        read("bus,size,FOR\na,1,0.1\n", links="from,to,failures_per_year\na,b,2\n")


@published
@pytest.mark.thorough
def test_the_system_of_1979(read):
    header, *rows = (FILES / "rts79_links.csv").read_text().splitlines()
    lines = [row for row in rows if not row.startswith("generation")]
    units = [row.removeprefix("generation,") for row in rows if row not in lines]
    loads = list(csv.reader((FILES / "rts79_nodes.csv").read_text().splitlines()))[2:]
    buses = "\n".join(["bus,load", *(f"{bus},{load}" for bus, load, _ in loads)])
    by_units = read(buses, "\n".join(["bus,size,FOR", *units]), links="\n".join([header, *lines]))
    for graph in (by_units, rj.read(FILES / "rts79_links.csv", nodes=FILES / "rts79_nodes.csv")):
        result = rj.solve(graph, criterion=rj.Flow(), key=jax.random.key(0))
        assert float(result.unreliability) == approx(0.0846, rel=0.02)


@pytest.mark.parametrize("flags", [["--p-fail", 0.5], ["--failures-per-year", 876, "--repair-hours", 10]])
def test_a_flag_for_every_link_leaves_the_units_their_own_rates(read, tmp_path, cli, flags):
    read(BUSES, "bus,size,FOR\na,60,0.1\na,60,0.1\n")
    tables = ["--nodes", tmp_path / "table0.csv", "--nodes", tmp_path / "table1.csv"]
    _, printed, _ = cli("solve", tmp_path / "links.csv", *tables, "--flow", "--json", *flags)
    assert json.loads(printed)["unreliability"] == approx(1 - 0.5 * 0.99)


def test_a_count_makes_one_row_a_bus_a_table_of_units(read):
    graph = read(BUSES, "bus,unit,size,count,FOR,mttr\na,gas,30,2,0.1,50\n")
    assert rj.solve(graph, criterion=rj.Flow()).unreliability == approx(1 - 0.99 * 0.81)
    with pytest.raises(ValueError, match="a supplies through its generating units"):
        rj.solve(rj.with_sources(graph, ["a"]), criterion=rj.Flow())


def test_the_command_line_names_a_source_that_is_short(tmp_path, cli):
    (tmp_path / "links.csv").write_text("from,to,capacity,p_fail\nP,a,100,0.01\nP,b,100,0.1\n")
    (tmp_path / "nodes.csv").write_text("node,demand,supply\nP,,100\na,50,\nb,30,5\n")
    asked = [tmp_path / "links.csv", "--nodes", tmp_path / "nodes.csv", "--flow", "--json"]
    found = json.loads(cli("solve", *asked, "--sources", "--terminals", "a", "b")[1])
    assert found["unreliability"] == approx(0.109)
    assert json.loads(cli("cuts", *asked)[1])["cut_off"] == [["b"], ["a"]]
