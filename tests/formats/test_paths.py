"""The table of paths."""

import openpyxl
import pytest

import reljax as rj
from reljax._formats.errors import FormatError
from reljax._formats.paths.reading import read_paths
from reljax._formats.source import Settings

NETWORK = """from,to,name
New York,Winston-Salem,L 1
Winston-Salem,Salt Lake City,L-2
New York,"Washington, DC",L3
"Washington, DC",Salt Lake City,L4
New,York,L5
York,Salt Lake City,L6
Salt Lake City,NA,L7
Salt Lake City,NA,L8
"""
BOTH_PATHS = [("New York", "Salt Lake City", (0, 1)), ("New York", "Salt Lake City", (2, 3))]
WORKING = ["New York", "Winston-Salem", "Salt Lake City"]
BACKUP = ["New York", "Washington, DC", "Salt Lake City"]
ENDS = "New York,Salt Lake City"


@pytest.fixture
def table(tmp_path):
    def read(text, network=NETWORK, **options):
        graph = network
        if isinstance(network, str):
            (tmp_path / "links.csv").write_text(network)
            graph = rj.read(tmp_path / "links.csv", keep_both_directions=True, **options)
        (tmp_path / "paths.csv").write_text(text)
        return read_paths(tmp_path / "paths.csv", graph, Settings())

    return read


def found(table):
    return [path[:3] for path in table.paths]


@pytest.mark.parametrize("separator", [";", ">", " -> ", "|", ",", ", ", " → ", " - ", "-", "\t"])
@pytest.mark.parametrize(
    "layout", ["{}\n{}", "path\n{}\n{}", f'from,to,Working,Backup\n{ENDS},"{{}}","{{}}"']
)
def test_any_separator_parts_names_that_hold_separators(table, separator, layout):
    assert found(table(layout.format(separator.join(WORKING), separator.join(BACKUP)))) == BOTH_PATHS


@pytest.mark.parametrize(
    "text",
    [
        "links\nL 1 L-2\nL3 L4",
        "L 1,L-2\nL3,L4,,",
        f"from,to,route\n{ENDS},L-2;L 1\n{ENDS},L4;L3",
        f"from,to,route\n{ENDS},L 1,L-2\n{ENDS},New York,Washington, DC,Salt Lake City",
        "A end;Z end;path\nNew York;Salt Lake City;L 1;L-2\n;;L3;L4",
        f"Routes\n\nfrom,to,working path,protection path,protection\n{ENDS},L 1>L-2,L3>L4,1+1",
        f"# from,to,path 1,path 2\n{ENDS},L 1>L-2,L3>L4",
        f'from,to,via\n{ENDS},Winston-Salem\n{ENDS},"Washington, DC"',
        f"path,nodes,links\nP1,{'>'.join(WORKING)},\nP2,New York,L3>L4",
        "path,link 1,link 2,link 3\nP1,L 1,L-2,-\nP2,L3,L4",
        "hop1\thop2\thop3\n" + "\t".join(WORKING) + "\n" + "\t".join(BACKUP),
        f'nodes\n"{WORKING}"\n"{BACKUP}"',
        f'from,to,path\n{ENDS},{">".join(WORKING[::-1])}\n{ENDS},"{">".join(BACKUP[::-1])}"',
        "path\nNew York-Winston-Salem; Winston-Salem-Salt Lake City\nL3>L4",
        '"New York" "Winston-Salem" "Salt Lake City"\nNew York Washington, DC Salt Lake City',
    ],
)
def test_layouts(table, text):
    assert found(table(text)) == BOTH_PATHS


def test_what_is_not_read_gets_a_note(table):
    notes = table("Our services\nservice,path,bakup\ngold,L 1>L-2,L3>L4").notes
    assert "Skipped 1 line" in notes[0]
    assert "In paths.csv: The column(s) 'service', 'bakup' went unused" in notes[1]


def test_ids_and_display_names_mix(table, tmp_path):
    nodes = "".join(f'node [ id {i} label "{name}" ]' for i, name in enumerate(["Bad Ems", "Ulm", "Ulm"]))
    (tmp_path / "net.gml").write_text(
        f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]"
    )
    graph = rj.read(tmp_path / "net.gml")
    assert [path.links for path in table("Bad Ems 1 2.0\nUlm (2) > 1", graph).paths] == [(0, 1), (1,)]
    with pytest.raises(FormatError, match="'Ulm' names the nodes with ids 1, 2"):
        table("Bad Ems > Ulm", graph)


@pytest.mark.parametrize(
    "row, message",
    [
        (
            ",,New York>Winston-Salme>Salt Lake City",
            "'Winston-Salme' is no node.*did you mean 'Winston-Salem'",
        ),
        (",,L 1>L-22", "'L-22' is no link.*did you mean 'L-2'"),
        (",,New York>L 1", "'L 1' is among the links"),
        ("New Yrok,,L 1", "'New Yrok' is no node"),
        (",,New York>Salt Lake City", "no link joins New York and Salt Lake City; list every node"),
        (",,L 1>L4", "breaks off at Winston-Salem"),
        (",,L 1>L-2>L4>L3", "lead back to where they start"),
        (",,New York>Winston-Salem>New York", "comes to New York twice"),
        (
            f"{ENDS},L 1",
            "runs from New York to Winston-Salem, but its row is for New York and Salt Lake City",
        ),
        (",,Salt Lake City>NA", "2 links join Salt Lake City and NA.*by its links, with one of L7, L8"),
        (",,New York", "only one node"),
        (f"{ENDS},", "has no path"),
    ],
)
def test_a_path_that_is_no_path_names_its_row(table, row, message):
    with pytest.raises(FormatError, match=rf"paths\.csv, line 4: .*{message}"):
        table(f"from,to,path\n,,L8\n\n{row}")


@pytest.mark.parametrize(
    "text, message",
    [
        ("New York,?,Winston-Salem", "'\\?' is no node"),
        ("from,to,path", "holds no path"),
        (f"from,to,working,backup\n{ENDS},L 1,L-2,L3,L4", "line 2: this row has 6 cells"),
        ("von,nach,Weg\nNew,York,L5", "line 1: .*with no header such as"),
        ("New,York,L5\nfrom,to,path\nNew,York,L5", "line 1: .*above the header"),
    ],
)
def test_a_table_that_is_in_doubt_is_refused(table, text, message):
    with pytest.raises(FormatError, match=message):
        table(text)


def test_a_space_parts_names_only_if_nothing_surer_does(table):
    network = "from,to\nNew,York\nYork,Boston\nNew York,Boston"
    assert found(table("New York; Boston", network)) == [("New York", "Boston", (2,))]
    with pytest.raises(FormatError, match="two ways that are both paths"):
        table("New York Boston", network)


def test_one_way_links_are_followed_only_forward(table):
    network = "from,to,name,oneway\na,b,x,yes\nb,c,y,no\nb,a,z,yes\nc,d,w,yes"
    paths = table("a b c\nc b a\nc b\ny x", network).paths
    assert [path[:4] for path in paths] == [
        ("a", "c", (0, 1), False),
        ("c", "a", (1, 2), False),
        ("c", "b", (1,), True),
        ("a", "c", (0, 1), False),
    ]
    for text in ("d c b", "from,to,links\nd,b,w y"):
        with pytest.raises(FormatError, match="against the one-way link c -> d"):
            table(text, network)


def test_numbers_are_nodes_or_links_by_the_whole_file(table):
    network = "from,to,name\n1,2,1\n2,3,2\n3,4,3\n1,3,4"
    assert [path.links for path in table("1 2\n1 3", network).paths] == [(0,), (3,)]
    assert [path.links for path in table("1 2\n1 4", network).paths] == [(0, 1), (0, 3)]
    assert [path.links for path in table("links\n1 2", network).paths] == [(0, 1)]
    with pytest.raises(FormatError, match="could list nodes or links"):
        table("1 2", network)


def test_the_sheet_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["remarks"])
    for name, rows in {"Routes": [[0, 1, 2], [0, 2]], "old": [["path"], ["0>1"], ["0>3"]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    graph = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    assert found(read_paths(tmp_path / "book.xlsx", graph, Settings())) == [(0, 2, (0, 1)), (0, 2, (2,))]
    with pytest.raises(FormatError, match=r"book\.xlsx, line 3: .*'3' is no node"):
        read_paths(tmp_path / "book.xlsx", graph, Settings(sheet="old"))
    with pytest.raises(FormatError, match="--path-sheet: 'Sheet', 'Routes', 'old'"):
        read_paths(tmp_path / "book.xlsx", graph, Settings(sheet="new"))


def test_an_empty_via_is_the_direct_link_even_beside_a_backup(table):
    read = table("from,to,via,backup via\na,b,,c\na,c,,\n", network="from,to\na,b\na,c\nb,c\n")
    assert found(read) == [("a", "b", (0,)), ("a", "b", (1, 2)), ("a", "c", (1,))]
