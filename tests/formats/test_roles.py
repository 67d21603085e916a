"""The user has the last word on every column, and none is passed over in silence."""

import json
import re
import shlex

import networkx as nx
import pytest

import reljax as rj
from reljax._graph.graph import labels_of
from tests.formats.samples import saved, workbook
from tests.tolerance import approx

GERMAN = """Bericht 2024
Nr;Anfang;Ziel;Strecke;Störungen;Dauer (min);Phase
1;a;b;500;2;90;alt
2;b;c;250;4;30;alt
3;c;a;1;1;1;neu
"""
ROLES = {
    "Anfang": "from",
    "Ziel": "to",
    "Nr": "name",
    "Strecke": "length (m)",
    "Störungen": "failure rate (per 100 km year)",
    "Dauer (min)": "repair time",
    "Phase": "out_of_service: neu",
}


def ends(graph):
    return " ".join(f"{u}{v}" for u, v in graph.edges)


def unused_note(graph):
    (note,) = [note for note in graph.notes if "went unused" in note]
    return note


def offered(message):
    """The first --map that a message shows."""
    return shlex.split(re.search(r"""--map ("[^"]*"|'.*')""", str(message))[0])[1]


def test_any_column_of_the_links_takes_any_role(write, cli):
    graph = rj.read(write(GERMAN), map=ROLES)
    assert (ends(graph), labels_of(graph).edge_names) == ("ab bc", ("1", "2"))
    assert graph.p_fail == approx([0.015 / 8760.015, 0.005 / 8760.005])
    assert not any("went unused" in note for note in graph.notes)
    flags = [word for column, role in ROLES.items() for word in ("--map", f"{column}={role}")]
    record = json.loads(cli("solve", write(GERMAN), *flags, "--json")[1])
    assert record["unreliability"] == approx(1 - (1 - graph.p_fail).prod(), rel=1e-9)


def test_so_do_those_of_nodes_and_groups_in_files_and_in_sheets(write):
    tables = {
        "eins": [("von", "nach", "Trasse", "q"), ("a", "b", "T1", 0.1), ("b", "c", "", 0.2)],
        "zwei": [
            ("Ort", "Art", "Last", "q"),
            ("a", "Werk", 0, 0.99),
            ("b", "Haus", 3, 1),
            ("c", "Haus", 5, 1),
        ],
        "drei": [("Ereignis", "W", "trifft"), ("T1", 2, "b-c")],
    }
    roles = [
        *("links:q=p_fail", "Trasse=group"),
        *("Ort=node", "Art=source: Werk", "Last=demand", "nodes:q=availability"),
        *("Ereignis=group", "W=p_fail (‰)", "trifft=links"),
    ]
    links, nodes, groups = (
        write("\n".join(",".join(map(str, row)) for row in rows), f"{name}.csv")
        for name, rows in tables.items()
    )
    book = write(saved(workbook(tables)), "all.xlsx")
    for graph in (
        rj.read(links, nodes=nodes, groups=groups, map=roles),
        rj.read(book, group_sheet="drei", map=roles),
    ):
        assert graph.p_fail == approx([0.1, 0.2])
        assert graph.p_node_fail == approx([0.01, 0, 0])
        assert (graph.sources, graph.demand.tolist()) == (("a",), [0, 3, 5])
        assert [(group.p_fail, group.links) for group in graph.groups] == [(0.002, (0, 1))]


def test_so_do_attributes_and_unnamed_columns(write):
    network = nx.Graph([("a", "b", {"weight": 0.9, "label": "d1"})])
    network.nodes["b"]["size"] = 7
    text = "\n".join(nx.generate_graphml(network))
    roles = ["weight=availability", "size=demand", "label=group"]
    graph = rj.read(write(text, "n.graphml"), map=roles, p_group_fail=0.5)
    assert (graph.p_fail.tolist(), graph.demand.tolist(), graph.groups[0].name) == ([0.1], [0, 7], "d1")
    graph = rj.read(write("0.1 a b\n0.2 b c\n"), map={"1": "p_fail", "2": "from", "3": "to"})
    assert (ends(graph), graph.p_fail.tolist()) == ("ab bc", [0.1, 0.2])


def test_so_do_those_of_the_candidates(write, cli):
    links = write("from,to,p_fail\ns,a,0.1\n")
    offers = write("x,y,q,Aufwand\ns,a,0.5,1\ns,a,0.01,9\n", "offers.csv")
    roles = "--map", "x=from", "--map", "y=to", "--map", "q=p_fail", "--map", "candidates:Aufwand=cost"
    record = json.loads(cli("upgrade", links, "--candidates", offers, "--budget", 2, *roles, "--json")[1])
    assert record["values"] == approx([0.1, 0.05])
    assert "'z'" in cli("upgrade", links, "--candidates", offers, "--budget", 2, *roles, "--map", "z=cost")[2]


def test_a_role_displaces_a_guess(write):
    path = write("from,to,p_fail,q,length_km,real,failures_per_km_year,mttr_h\na,b,0.5,0.25,1,2,1,1\n")
    graph = rj.read(path, map=["q=p_fail", "real=length_km"])
    assert (graph.p_fail.tolist(), graph.length_km.tolist()) == ([0.25], [2])
    assert "'p_fail', 'length_km', 'failures_per_km_year' went unused" in unused_note(graph)
    # A rate for the whole link adds to one by the km.
    assert rj.read(path, map="q=failures_per_year").p_fail == approx([1.25 / 8761.25])
    assert rj.read(path, map="p_fail=availability").p_fail == approx([0.5])
    assert rj.read(write("from,to,availability\na,b,0.25\n"), map="availability=p_fail").p_fail == approx(
        [0.25]
    )


@pytest.mark.parametrize(
    ("role", "message"),
    [
        ("q", "COLUMN=ROLE"),
        ("q=availabilty", "did you mean availability"),
        ("q=length (kg)", "unit that is not known"),
        ("qq=p_fail", "no column 'qq'.*did you mean 'q'"),
        ("nodes:q=p_fail", "no column 'q'"),
        ("q=demand", "no column of the links can have"),
        ("q=length", "'q' has no unit"),
        ("q=from", None),
        ("word=p_fail", "line 2: 'word' is 'x1', which is not a number"),
        ("word=status", "line 2: 'word' is 'x1', which is no known status"),
        ("word=unit", "could not be used as unit"),
    ],
)
def test_a_role_that_cannot_hold_is_an_error(write, role, message):
    path = write("from,to,q,word\na,b,0.5,x1\n")
    if message is None:
        assert ends(rj.read(path, map=role)) == "0.5b"
        return
    with pytest.raises(ValueError, match=message):
        rj.read(path, map=role)


def test_one_line_of_every_answer_names_all_that_went_unused(write, cli):
    sheets = {
        "links": [("from", "to", "p_fail", "owner", "empty", "colour"), ("a", "b", 0.1, "us", "", "red")],
        "nodes": [("node", "demand", "owner"), ("a", 1, "us")],
        "old links": [("some", "words")],
    }
    book = write(saved(workbook(sheets)), "all.xlsx")
    note = unused_note(rj.read(book, ignore="colour"))
    assert note.startswith(
        "The links' column 'owner'; and the nodes' column 'owner'; and the sheet 'old links' went unused."
    )
    assert offered(note) == "links:owner=ROLE"
    for command in ("solve", "cuts", "importance", "pairs", "sweep", "polynomial", "bounds", "info"):
        assert note in cli(command, book, "--ignore", "colour")[1], command


@pytest.mark.parametrize(
    ("name", "values", "kept"),
    [
        ("Phase", "Existing Existing Planned", "ab bc"),
        ("lifecycle", "in-service Decommissioned repair", "ab ca"),
        ("Zustand", "active inactive active", "ab ca"),
        ("Switch position", "closed closed open", "ab bc"),
        ("type", "existing proposed existing", "ab ca"),
        ("lacp_state", "active inactive active", "ab bc ca"),
        ("tie", "NC NC NO", "ab bc"),
        ("access", "open open open", "ab bc ca"),
        ("direction_label", "up down up", "ab bc ca"),
    ],
)
def test_a_column_is_judged_by_its_values(write, name, values, kept):
    rows = [f"{u},{v},{value}" for (u, v), value in zip(["ab", "bc", "ca"], values.split(), strict=True)]
    graph = rj.read(write("\n".join([f"from,to,{name}", *rows])))
    assert ends(graph) == kept
    assert any(f'--map "{name}=' in note for note in graph.notes)


@pytest.mark.parametrize(
    ("values", "is_refused"),
    [(",,planned", True), ("closed,closed,open", True), ("river,road,planned", False)],
)
def test_a_column_that_leaves_a_doubt_shows_the_role_that_settles_it(write, values, is_refused):
    rows = [f"{u},{v},{value}" for (u, v), value in zip(["ab", "bc", "ca"], values.split(","), strict=True)]
    path = write("\n".join(["from,to,remark", *rows]))
    if is_refused:
        with pytest.raises(ValueError, match="may say what is in service") as refusal:
            rj.read(path)
        message = refusal.value
    else:
        message = rj.read(path).notes[0]
    assert ends(rj.read(path, map=offered(message))) == "ab bc"


@pytest.mark.parametrize(
    ("links", "nodes"),
    [
        ("from,to,num_parallel\na,b,0.5\n", None),
        ("from,to,p_fail\na,b,often\n", None),
        ("from,to,p_fail,availability\na,b,0.1,0.5\n", None),
        ("from,to,status\na,b,open\nb,c,closed\n", None),
        ("from,to,is_open\na,b,yes\nb,c,no\n", None),
        ("from,to,oneway\na,b,yes\nb,c,perhaps\n", None),
        ("from,to,srlg\na,b,#REF!\n", None),
        ("from,to,mtbf_years,mttr\na,b,1,2\n", None),
        ("from,to\na,b\n", "node,availability\na,tbd\nb,0.9\n"),
        ("from,to\na,b\nb,c\n", "node,source\na,yes\nb,no\nc,noo\n"),
        ("from,to\na,b\n", "id,label,demand\na,b,1\nb,a,2\n"),
    ],
)
def test_the_role_that_a_refusal_shows_settles_it(write, links, nodes):
    files = {"source": write(links), "nodes": nodes and write(nodes, "nodes.csv")}
    with pytest.raises(ValueError, match="--map") as refusal:
        rj.read(**files)
    assert rj.read(**files, map=offered(refusal.value)).num_edges


def test_the_repair_time_of_a_flag_goes_with_the_nodes_rates(write, cli):
    links = write("from,to,p_fail\na,b,0\n")
    nodes = write("node,failures_per_year,mttr_h\na,2,100\n", "nodes.csv")
    record = json.loads(cli("solve", links, "--nodes", nodes, "--node-repair-hours", 5, "--json")[1])
    assert record["unreliability"] == approx(10 / 8770)
    nodes = write("node,failures_per_year\na,2\nb,tbd\n", "nodes.csv")
    assert "line 3" in cli("solve", links, "--nodes", nodes, "--node-repair-hours", 5)[2]


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [
        ("inspection status", "ok", "planned"),
        ("replacement", "yes", "planned"),
        ("alarm_state", "active", "inactive"),
        ("contract", "active", "cancelled"),
        ("work order", "closed", "open"),
        ("remark", "", "Planned for 2027"),
        ("Schaltzustand", "geschlossen", "offen"),
    ],
)
def test_a_column_that_may_be_no_status_is_only_singled_out(write, name, usual, odd):
    path = write(f"from,to,{name}\na,b,{usual}\nb,c,{usual}\nc,a,{odd}\n")
    graph = rj.read(path)
    assert ends(graph) == "ab bc ca"
    (note,) = [note for note in graph.notes if "though it holds" in note]
    assert ends(rj.read(path, map=offered(note))) == "ab bc"


def test_a_column_of_unknown_name_is_led_to_its_role_and_its_unit(write):
    path = write("from,to,FOR (ppb)\na,b,0.5\n")
    with pytest.raises(ValueError, match="no failure probabilities") as refusal:
        rj.solve(rj.read(path))
    (note,) = [note for note in rj.read(path, map=offered(refusal.value)).notes if "no known unit" in note]
    assert rj.read(path, map=offered(note)).p_fail == approx([5e-10])


def test_a_labelled_rate_beside_a_plain_one_only_goes_unused(write):
    graph = rj.read(write("from,to,failures_per_year,failure rate (old),mttr_h\na,b,2,3,1\n"))
    assert graph.p_fail == approx([2 / 8762])
    assert "'failure rate (old)' went unused" in unused_note(graph)
    assert (
        rj.read(write("from,to,failures_per_year,failure rate (per rod),mttr_h\na,b,2,3,1\n")).p_fail is None
    )
