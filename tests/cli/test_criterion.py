"""Every command under a criterion, against a trial of every path in every state."""

import html
import json
from pathlib import Path

import pytest

import reljax as rj
from reljax._cli.parsing import parse
from reljax._cli.report.findings import investigate
from reljax._cli.report.page import render
from tests.criteria.brute_force import Net, Truth, by_paths
from tests.tolerance import approx

NAMES = "abcde"
NET = Net(
    num_nodes=5,
    edges=((0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (0, 4), (4, 3)),
    lengths=(1.0, 1.0, 2.0, 1.5, 0.5, 3.0, 3.0),
    p=(0.2, 0.1, 0.01, 0.02, 0.3, 0.04, 0.05, 0, 0, 0, 0, 0),
)
TWO_HOPS = rj.Within(hops=2)
PRECISE = ("--rtol", 1e-9, "--seed", 0)
BACKBONE = ("topohub:sndlib/germany50", "--failures-per-km-year", 0.002, "--repair-hours", 12, "--seed", 0)


def write_links(path, net, first_rows=""):
    rows = zip(net.edges, net.lengths, net.p, strict=False)
    lines = [f"{NAMES[u]},{NAMES[v]},{km},{p},12\n" for (u, v), km, p in rows]
    Path(path).write_text("from,to,length_km,p_fail,repair_hours\n" + first_rows + "".join(lines))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_links("links.csv", NET)
    Path("paths.csv").write_text("from,to,path\na,d,a>b>d\nd,a,d>c>b>a\nc,e,c>a>e\n")


@pytest.fixture
def record(cli):
    def run(*words):
        status, out, err = cli(*words, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def truth(limits, targets, sources=(0,), net=NET):
    return Truth(net, by_paths(*(net.within(sources, target, limits) for target in targets)))


def chance(*arguments, **options):
    return float(truth(*arguments, **options).unreliability)


# By hand: the two paths from a to d share a - b, and then take b - d, or b - c and c - d.
A_TO_D = 1 - 0.8 * (1 - 0.1 * (1 - 0.7 * 0.98))
C_TO_E = 1 - 0.99 * 0.96


@pytest.mark.parametrize(
    "flags, limits",
    [
        (("--max-hops", 2), TWO_HOPS),
        (("--max-km", 3.5), rj.Within(km=3.5)),
        (("--stretch", 1.5, "--slack-km", 1), rj.Within(stretch=1.5, slack_km=1)),
        (("--max-km", 3.5, "--max-hops", 2), rj.Within(km=3.5, hops=2)),
    ],
)
def test_solve_within_limits(record, flags, limits):
    found = record("solve", "links.csv", *flags, *PRECISE)
    expected = truth(limits, range(1, 5))
    assert found["unreliability"] == approx(float(expected.unreliability))
    assert found["per_year"] == approx(expected.per_year)
    assert found["criterion"]["kind"] == "within"
    assert rj.Within(**found["criterion"]["limits"]) == limits
    assert found["criterion"]["words"] == str(limits)


@pytest.mark.parametrize("method", ["auto", "enumeration"])
def test_each_command_takes_the_criterion(record, method):
    flags = ("links.csv", "--max-hops", 2, "--method", method, *PRECISE)
    to_b = truth(TWO_HOPS, [1])
    found = record("importance", *flags, "--terminals", "a", "b")
    assert found["birnbaum"] == approx([float(to_b.slope(link)) for link in range(7)], abs=1e-9)
    found = record("sweep", *flags, "--terminals", "a", "b", "--p-fail", 0.1)
    assert found["unreliability"] == approx([0.1 * 0.19])
    found = record("outages", *flags, "--sources", "a", "e")
    expected = [chance(TWO_HOPS, [NAMES.index(name)], sources=(0, 4)) for name in found["names"]]
    assert found["estimate"]["unreliability"] == approx(expected)
    found = record("pairs", *flags, "--pair", "e", "b")
    assert found["estimate"]["unreliability"] == approx([chance(TWO_HOPS, [1], sources=(4,))])
    found = record("solve", *flags, "--sources", "a", "e")
    assert found["unreliability"] == approx(chance(TWO_HOPS, [1, 2, 3], sources=(0, 4)))


def test_protected_takes_the_two_shortest_disjoint_paths(record):
    found = record("solve", "links.csv", "--protected", "--terminals", "a", "d")
    assert found["unreliability"] == approx((1 - 0.8 * 0.9) * (1 - 0.99 * 0.98))
    assert found["criterion"]["kind"] == "protected"


def test_given_paths_serve_terminals_either_way(record):
    found = record("solve", "links.csv", "--paths", "paths.csv", "--terminals", "d", "a")
    assert found["unreliability"] == approx(A_TO_D)
    assert found["criterion"]["paths"] == "paths.csv"
    assert "1 path of paths.csv went unused, for ends that are not asked about: line 4." in found["notes"]


@pytest.mark.parametrize("flags", [(), ("--largest-component",)])
def test_given_paths_start_at_any_source(record, flags):
    write_links("links.csv", NET, first_rows="x,y,1,0.5,12\n" if flags else "")
    Path("paths.csv").write_text("a b\ne d b\nc a\ne d\na e d\n" + ("x y" if flags else ""))
    flags = ("links.csv", "--paths", "paths.csv", "--sources", "a", "e", *flags)
    found = record("outages", *flags)
    by_name = dict(zip(found["names"], found["estimate"]["unreliability"], strict=True))
    assert [by_name[name] for name in NAMES] == approx([0, 0.2 * (1 - 0.95 * 0.9), 0.01, 0.05, 0])
    assert record("solve", *flags)["unreliability"] == approx(1 - 0.99 * 0.95 * (1 - 0.2 * 0.1))


def test_the_rows_of_pairs_are_those_of_the_paths(record):
    found = record("pairs", "links.csv", "--paths", "paths.csv")
    assert found["names"] == [["a", "d"], ["c", "e"]]
    assert found["estimate"]["unreliability"] == approx([A_TO_D, C_TO_E])
    found = record("pairs", "links.csv", "--paths", "paths.csv", "--pair", "e", "c")
    assert found["estimate"]["unreliability"] == approx([C_TO_E])


def test_pairs_with_paths_weigh_by_their_traffic(record):
    nodes = " ".join(f"{name} ( 0 {i} )\n" for i, name in enumerate(NAMES))
    links = " ".join(f"L{u}{v} ( {NAMES[u]} {NAMES[v]} ) 0 0 0 0 ( )\n" for u, v in NET.edges)
    demands = "D1 ( a d ) 1 2 UNLIMITED\nD2 ( d a ) 1 4 UNLIMITED\nD3 ( a b ) 1 2 UNLIMITED\n"
    Path("net.txt").write_text(f"NODES (\n{nodes})\nLINKS (\n{links})\nDEMANDS (\n{demands})\n")
    found = record("pairs", "net.txt", "--p-fail", 0.1, "--paths", "paths.csv")
    assert found["demand"] == [6, 0]
    assert found["unserved"] == approx(1 - 0.9 * (1 - 0.1 * 0.19))
    assert "no path in paths.csv, which are 25% of the volume: from a to b." in found["notes"][-2]
    assert "no traffic for 1 pair" in found["notes"][-1]


@pytest.mark.parametrize(
    "command, message",
    [
        ("solve --slack-km 5", "--slack-km adds to what --stretch allows"),
        ("solve --stretch 0.5", "--stretch is 0.5"),
        ("solve --max-hops 1.5", "not a whole number of links"),
        ("cuts --max-km 5 --protected", "--max-km lets any path count that is short enough, and --protected"),
        (
            "pairs --max-hops 5 --paths paths.csv",
            "--max-hops lets any path count that is short enough, and --paths",
        ),
        ("pairs --no-protected --paths paths.csv", "contradicts --no-protected"),
        ("pairs --path-sheet routes", "--path-sheet names a sheet"),
        ("sweep --bounds --plot curve.png --protected", "--bounds holds only if any path will do"),
        ("upgrade --budget 1 --paths paths.csv", "no new link can help"),
        ("solve --paths paths.csv", "paths.csv has no path from a to b, from a to c, from a to e (3 in all)"),
        (
            "outages --paths paths.csv --sources a c",
            "paths.csv has no path from a source to b; give each a row",
        ),
        ("pairs --paths paths.csv --pair a b", "paths.csv has no path from a to b"),
        ("pairs --paths paths.csv --csv paths.csv", "choose another name for the output"),
        ("info --paths links.csv", "links.csv, line 1: "),
        ("solve --ignore length_km --max-km 5", "--max-km needs the lengths of the links"),
        ("polynomial --max-hops 2", "unrecognized arguments"),
    ],
)
def test_refusals(cli, command, message):
    name, *flags = command.split()
    status, _, err = cli(name, "links.csv", *flags)
    assert status == 2
    assert message in err


def test_plain_connectivity_is_called_a_floor(cli, record):
    assert "floor under the real downtime" in cli("solve", "links.csv")[1]
    expected = {"kind": "connectivity", "limits": None, "paths": None, "words": "any path is up"}
    assert record("solve", "links.csv")["criterion"] == expected


def test_a_node_beyond_the_limit_is_not_called_disconnected(cli):
    _, out, _ = cli("solve", "links.csv", "--max-hops", 1)
    assert "does a, the first node, serve every other node?" in out
    assert "served if a path is up within 1 hop" in out
    assert "even with every part up, no path meets the criterion for 1 node: d" in out
    _, rows, _ = cli("outages", "links.csv", "--max-hops", 1, "--sources", "a")
    assert "no such path" in rows
    assert not any(word in out + rows for word in ("connected", " fed ", "floor"))


def test_a_study_keeps_the_criterion(cli, record):
    Path("saved").mkdir()
    record(
        "info", "links.csv", "--paths", "paths.csv", "--terminals", "a", "d", "--write-study", "saved/s.toml"
    )
    assert '[criterion]\npaths = "../paths.csv"' in Path("saved/s.toml").read_text()
    assert record("solve", "saved/s.toml")["unreliability"] == approx(A_TO_D)
    assert record("info", "saved/s.toml", "--max-hops", 2)["criterion"]["kind"] == "within"
    assert record("info", "saved/s.toml", "--no-protected")["criterion"]["kind"] == "connectivity"
    assert "criterion (paths) is not part of the graph" in rj.read("saved/s.toml").notes[-1]
    for command in ("polynomial", "bounds"):
        status, _, err = cli(command, "saved/s.toml")
        assert status == 2
        assert f"but {command} answers only whether any path is up" in err

    record("info", "links.csv", "--max-hops", 3, "--stretch", 2, "--write-study", "s.toml")
    limits = record("info", "s.toml", "--slack-km", 1)["criterion"]["limits"]
    assert limits == {"hops": 3, "km": None, "stretch": 2, "slack_km": 1}
    assert record("info", "s.toml", "--protected")["criterion"]["kind"] == "protected"


def test_germany50_within_a_latency_limit(record):
    """The values were found by enumeration and by factoring on paths, with no code from reljax."""
    found = record("pairs", *BACKBONE, "--stretch", 1.5, "--slack-km", 200)
    assert found["unserved"] == approx(1.4940e-5, rel=0.01)
    assert len(found["names"]) == 662
    assert sum(each > 1e-5 for each in found["estimate"]["unreliability"]) == 43


def test_germany50_on_protected_paths(record):
    found = record("pairs", *BACKBONE, "--protected")
    assert 8.945e-7 <= found["unserved"] <= 8.955e-7 + 1.3e-8
    assert max(found["estimate"]["unreliability"]) < 1e-5


def test_cuts(cli, record):
    flags = ("cuts", "links.csv", "--max-hops", 2, "--top", 0)
    assert set(map(tuple, record(*flags)["links"])) == truth(TWO_HOPS, range(1, 5)).cut_sets()
    assert "cut off" not in cli(*flags)[1]


def test_a_new_link_counts_only_if_it_is_short_enough(cli, record):
    Path("offers.csv").write_text("from,to,p_fail,length_km\na,d,0.001,9\na,d,0.5,2\n")
    flags = ("--terminals", "a", "d", "--candidates", "offers.csv", "--budget", 1, "--max-km", 3, *PRECISE)
    found = record("upgrade", "links.csv", *flags)
    now = chance(rj.Within(km=3), [3])
    assert found["chosen"] == [1]
    assert found["values"] == approx([now, now / 2])

    Path("offers.csv").write_text("from,to,p_fail\na,d,0.001\n")
    assert "offers.csv, line 2: the criterion goes by length" in cli("upgrade", "links.csv", *flags)[2]
    found = record("upgrade", "links.csv", *flags, "--missing-length-km", 2)
    assert found["values"] == approx([now, now / 1000])


def test_every_section_of_the_report_uses_the_criterion():
    # The node with the most links is not the first, which is the one that must serve the others.
    write_links("links.csv", NET, first_rows="e,a,3,1,12\n")
    words = ["report", "links.csv", "--max-hops", "2", "--budget", "1", *map(str, PRECISE)]
    findings = investigate(parse(words).study)
    expected = truth(TWO_HOPS, range(4), sources=(4,))
    assert findings.left_out == {}
    assert findings.estimate.unreliability == approx(float(expected.unreliability))
    assert findings.frequency.per_year == approx(expected.per_year)
    assert findings.importance.birnbaum[1] == approx(float(expected.slope(0)))
    assert findings.new_links.upgrades.values[0] == approx(float(expected.unreliability))
    assert {tuple(link - 1 for link in cut if link) for cut in findings.cuts.links} >= expected.cut_sets()
    by_node = [chance(TWO_HOPS, [NAMES.index(name)], sources=(4,)) for name in findings.outages.labels]
    assert findings.outages.estimate.unreliability == approx(by_node)

    text = html.unescape(render(findings).html.partition("<body>")[2].partition("<script")[0])
    assert "Served if a path is up within 2 hops." in text.partition("</header>")[0]
    assert not any(words in text for words in ("cut off", "most links", "Any path that is up will do"))


def test_a_report_leaves_out_what_given_paths_cannot_answer(record):
    found = record("report", "links.csv", "--paths", "paths.csv", "--terminals", "a", "d")
    assert found["estimate"]["unreliability"] == approx(A_TO_D)
    nodes, upgrades = found["left_out"]
    assert nodes.startswith("Worst-served nodes: paths.csv has no path from a to b")
    assert upgrades.startswith("Upgrades: --paths fixes the routes")
