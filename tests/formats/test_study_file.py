"""The study file. `study_v1` is frozen: every later release must read it as this one does."""

import json
import random
import shutil
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

import reljax as rj
from reljax._cli.commands import COMMANDS
from reljax._cli.study import CriterionInput, Investment, NetworkInput, Precision, Query
from reljax._formats.source import Settings
from reljax._formats.study.failures import FailureInput
from reljax._formats.study.schema import SECTIONS
from tests.tolerance import approx

FROZEN = Path(__file__).with_name("study_v1")
# Failures a year times hours, for the three links in service.
P_LINKS = [hours / (8760 + hours) for hours in (0.6 * 8, 0.45 * 8, 0.4 * 6)]
P_DUCT = 48 / (50 * 8760 + 48)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A copy of the frozen study, seen from another folder."""
    shutil.copytree(FROZEN, tmp_path / "copy")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return Path("../copy/study.toml")


@pytest.fixture
def record(cli):
    def run(*words):
        status, out, err = cli(*words, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def triangle(a, b, c):
    """The chance that two of three links are down."""
    return a * b + a * c + b * c - 2 * a * b * c


def with_nodes_and_duct(p_links):
    return 1 - (1 - p_links) * (1 - P_DUCT) * 0.9999**2


def test_version_1_reads_as_it_always_did(study, record):
    graph = rj.read(study)
    assert graph.p_fail == approx(P_LINKS)
    assert graph.p_node_fail == approx([0, 1e-4, 1e-4])
    assert graph.p_group_fail == approx([P_DUCT])
    assert graph.node_repair_hours.tolist() == [4, 4, 4]
    assert (graph.sources, graph.demand.tolist()) == (("plant",), [0, 1200, 700])

    assert record("solve", study)["unreliability"] == approx(with_nodes_and_duct(triangle(*P_LINKS)))
    upgrades = record("upgrade", study)
    assert (upgrades["chosen"], upgrades["objective"]) == ([1], "unserved")
    assert record("solve", study, "--p-fail", 0.3, "--method", "monte_carlo")["seed"] == 7


@pytest.mark.parametrize("command", [command.name for command in COMMANDS])
def test_every_command_takes_a_study_as_it_takes_the_flags(command, write, record, tmp_path):
    links = write("a,b,c\nx,y,0.9\ny,z,0.8\nz,x,0.7\n")
    flags = ["--map", "c=availability"] if command != "bounds" else []
    asked = [] if command in ("pairs", "bounds") else ["--sources", "x"]
    own = {"upgrade": ["--budget", 1], "report": ["--budget", 1, "-o", tmp_path / "page.html"]}.get(
        command, []
    )
    path = tmp_path / "study.toml"
    record("info", links, *flags, *asked, "--write-study", path)
    by_study = record(command, path, *own)
    by_flags = record(command, links, *flags, *asked, *own)
    for each in (by_study, by_flags):
        del each["notes"]  # a study leaves less to guess
    assert by_study == by_flags


def test_flags_override_it(study, record):
    by_flag = with_nodes_and_duct(triangle(0.1, 0.1, 0.1))
    assert record("solve", study, "--p-fail", 0.1)["unreliability"] == approx(by_flag)
    edit(study, "[failures]", "[failures]\navailability = 0.999999999999")
    assert rj.read(study).p_fail.tolist() == [1e-12] * 3
    rates = "--failures-per-year", 8760 / 9, "--repair-hours", 1
    assert record("solve", study, *rates)["unreliability"] == approx(by_flag)

    assert record("solve", study, "--sources", "north")["sources"] == ["north"]
    assert record("solve", study, "--no-groups")["group_names"] == []
    assert record("solve", study, "--map", "PHASE=ignore")["num_edges"] == 4
    assert rj.read(study, keep_out_of_service=True).num_edges == 4
    edit(study, "[network]", "[network]\nkeep_out_of_service = true")
    assert record("solve", study, "--no-keep-out-of-service")["num_edges"] == 3

    # Another column for a role, and another table of nodes, which has other columns.
    assert rj.read(study, map={"homes": "ignore", "uptime": "demand"}).demand.tolist() == [100, 99.99, 99.99]
    assert rj.read(study, map=["mttr=length (km)", "span=repair time"]).length_km.tolist() == [8, 8, 6, 6]
    Path("other.csv").write_text("node,demand\nnorth,5\n")
    assert rj.read(study, nodes="other.csv").demand.tolist() == [0, 5, 0]


def test_a_role_can_be_corrected(study):
    edit(study, 'mttr = "repair time (h)"', 'mttr = "repair time (days)"')
    assert rj.read(study).repair_hours.tolist() == [192, 192, 144]


def test_terminals_with_sources_ask_whether_they_are_fed(study):
    edit(study, "[question]", '[question]\nterminals = ["north"]')
    a, b, c = P_LINKS
    by_links = a * (1 - (1 - b) * (1 - 1e-4) * (1 - c))
    assert rj.solve(rj.read(study)).unreliability == approx(1 - (1 - by_links) * (1 - P_DUCT) * 0.9999)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version 2, and this reljax reads those up to 1; upgrade"),
        ("version = 1", "", "must begin with its version"),
        ("version = 1", "version = 2\n[future]\nkey = 1", "version 2"),
        ("node_repair_hours", "node_repair_hour", "unknown key 'node_repair_hour'.*'node_repair_hours'"),
        ("node_repair_hours", "p-fail", "unknown key 'p-fail'.*'p_fail'"),
        ("seed = 7", "p_fail = 0.1", r"belongs under \[failures\]"),
        ("[precision]", "[precison]", "nearest known one is 'precision'"),
        ("[columns.nodes]", "[columns.node]", "nearest known one is 'nodes'"),
        ("seed = 7", 'seed = "7"', "seed is '7', but must be a whole number"),
        ("node_repair_hours = 4", "p_fail = 4", "must be a probability"),
        ("node_repair_hours = 4", "node_repair_hours = nan", "must be a number"),
        ('"length (m)"', '"lenght"', "unknown role"),
        (
            "span =",
            "spam =",
            "no column 'spam' for the role 'length \\(m\\)' that the study gives it.*'span'",
        ),
        ("homes =", "households =", "no column 'households'"),
        ('file = "data/links.csv"', "", "names no network"),
        ("data/links.csv", "study.toml", "another study"),
        ("[network]", "[network", "not a valid study.*line 5"),
    ],
)
def test_a_fault_is_one_line(study, cli, old, new, message):
    edit(study, old, new)
    with pytest.raises(ValueError, match=message) as refusal:
        rj.read(study)
    assert cli("solve", study) == (2, "", f"reljax: error: {refusal.value}\n")


def test_a_damaged_study_gives_a_graph_or_one_line(study):
    content = study.read_bytes().partition(b"# What else")[0]
    pieces = [
        b"",
        b"\n",
        b'"',
        b"]",
        b"[",
        b"-",
        b"9" * 30,
        b"\xff",
        b"\0",
        b" ",
        b",",
        b"=",
        b".",
        b"{",
        b"1e999",
    ]
    rng = random.Random(0)
    outcomes = set()
    for _ in range(400):
        at = rng.randrange(len(content))
        study.write_bytes(content[:at] + rng.choice(pieces) + content[at + rng.randrange(6) :])
        try:
            outcomes.add(type(rj.read(study)))
        except (ValueError, OSError) as error:
            outcomes.add(ValueError)
            assert "\n" not in str(error)
    assert outcomes == {rj.Graph, ValueError}


def test_users_text_stays_text(write, record, tmp_path):
    names = ['say "q"', "back\\slash", "two\nversion = 9", "a=b", "[x]", "Größe"]
    header = ",".join('"' + name.replace('"', '""') + '"' for name in names)
    links = write(f"from,to,{header}\nx,y,0.25,1,1,1,1,1\n", "my 'links'.csv")
    path = tmp_path / "study.toml"
    record("info", links, "--map", 'say "q"=p_fail', "--map", "a=b=length_km", "--write-study", path)
    assert tomllib.loads(path.read_text("utf-8"))["version"] == 1
    graph = rj.read(path)
    assert (graph.p_fail.tolist(), graph.length_km.tolist()) == ([0.25], [1])


def test_what_is_not_written(study, cli, write):
    before = study.read_bytes()
    assert "is read" in cli("info", study, "--write-study", study)[2]
    assert study.read_bytes() == before
    assert ".toml" in cli("info", study, "--write-study", "study.txt")[2]
    cli("info", "topohub:sndlib/abilene", "--availability", "99.9999999999%", "--write-study", "new.toml")
    assert "seed" not in Path("new.toml").read_text()
    assert set(rj.read("new.toml").p_fail.tolist()) == {1e-12}


def test_every_flag_of_a_study_has_a_key():
    parts = NetworkInput, Settings, FailureInput, Query, CriterionInput, Precision, Investment
    flags = {field.name for part in parts for field in fields(part)}
    keys = {key.field or name for section in SECTIONS.values() for name, key in section.items()}
    assert flags - keys == {"reading", "map", "study_map", "candidate_columns"}
    assert keys <= flags
