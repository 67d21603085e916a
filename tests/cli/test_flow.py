"""Every command under `--flow`, on a network whose answers are worked out by hand."""

import csv
import html
import json
from pathlib import Path

import pytest

from tests.tolerance import approx

# Three units of 50 feed a hub that takes 60, and a line of 45 goes on to a town that takes 40.
LINKS = "from,to,capacity,p_fail\n" + 3 * "plant,hub,50,0.1\n" + "hub,town,45,0.02\n"
NODES = "node,demand,source\nplant,0,yes\nhub,60,no\ntown,40,no\n"
GRID = ("links.csv", "--nodes", "nodes.csv")
PRECISE = ("--rtol", 1e-9, "--seed", 0)
TWO_UNITS_UP = 0.9**3 + 3 * 0.9**2 * 0.1
ALL_DEMAND = 1 - TWO_UNITS_UP * 0.98


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(LINKS)
    Path("nodes.csv").write_text(NODES)


@pytest.fixture
def answer(cli):
    def run(*words):
        status, text, error = cli(*words)
        assert status == 0, error
        assert "connected" not in text
        return text, json.loads(cli(*words, "--json")[1])

    return run


@pytest.mark.parametrize(
    ("words", "question", "chance"),
    [
        ((), "can all the demand, 100 in all, be met at once from plant?", ALL_DEMAND),
        (("50%",), "can 50 of the demand, 100 in all, be met at once from plant?", 0.001),
        ((60,), "can 60 of the demand, 100 in all, be met at once from plant?", 1 - TWO_UNITS_UP),
        (("--sources", "--terminals", "town"), "all the demand of town, 40 in all", 1 - 0.999 * 0.98),
        ((120, "--terminals", "hub", "plant"), "can 120 flow from hub to plant?", 1 - 0.9**3),
        ((45, "--terminals", "hub,plant,town"), "each of plant, town, taken alone, can 45", 1 - 0.999 * 0.98),
        ((46, "--terminals", "hub", "town"), "even with every part up, too little can flow", 1),
    ],
)
def test_solve_words_the_real_question(answer, words, question, chance):
    text, record = answer("solve", *GRID, *PRECISE, "--flow", *words)
    assert question in text
    assert "pass --sources" not in text
    assert record["unreliability"] == approx(chance)
    assert record["criterion"]["kind"] == "flow"


def test_several_sources_keep_their_own_supplies(answer):
    Path("links.csv").write_text("from,to,p_fail\nbig,town,0.1\nsmall,town,0.2\n")
    Path("nodes.csv").write_text("node,demand,source,supply\nbig,0,yes,10\nsmall,0,yes,4\ntown,8,no,\n")
    text, record = answer("solve", *GRID, "--flow")
    assert "at once from big, small?" in text
    assert record["unreliability"] == approx(0.1)
    assert "4 to 10, 14 in all" in answer("info", *GRID, "--flow")[0]


def test_sweep_importance_and_cuts(answer):
    _, record = answer("sweep", *GRID, *PRECISE, "--p-fail", 0.1, "--flow")
    assert record["unreliability"] == approx([1 - TWO_UNITS_UP * 0.9])
    assert "be met at once" in answer("importance", *GRID, *PRECISE, "--flow")[0]
    text, record = answer("cuts", *GRID, "--flow")
    assert "behind the bottleneck" in text
    assert record["cut_off_names"] == [["town"], *3 * [["hub", "town"]]]


def test_pairs_are_judged_alone(answer):
    pairs = "--pair", "plant", "hub", "--pair", "hub", "town"
    text, record = answer("pairs", *GRID, *PRECISE, *pairs, "--flow", 100)
    assert "each with the network to itself" in text
    assert record["estimate"]["unreliability"] == approx([1 - TWO_UNITS_UP, 1])


def test_upgrade_adds_a_unit_and_gives_its_capacity(answer):
    text, record = answer("upgrade", *GRID, *PRECISE, "--budget", 1, "--csv", "plan.csv", "--flow")
    assert record["objective"] == "unreliability"
    assert record["values"] == approx([ALL_DEMAND, 1 - (1 - 0.1**4 - 4 * 0.1**3 * 0.9) * 0.98])
    assert record["capacities"] == [50]
    assert text.splitlines()[-1].split()[-5] == "50"
    (row,) = csv.DictReader(Path("plan.csv").read_text("utf-8-sig").splitlines())
    assert float(row["capacity"]) == 50


def test_the_report_leaves_out_the_nodes_and_says_why(cli):
    status, text, error = cli("report", *GRID, *PRECISE, "--budget", 1, "--flow")
    assert status == 0, error
    assert "Worst-served nodes: Where capacity is short, who is shed is a policy" in text
    page = html.unescape(Path("report.html").read_text("utf-8"))
    for words in ("Can all the demand, 100 in all", "Critical parts", "Nodes behind the bottleneck"):
        assert words in page
    assert "Capacity, pressure" not in page


@pytest.mark.parametrize(
    ("words", "key", "limits"),
    [
        ((), "true", {"amount": None, "share": None}),
        ((1,), "1", {"amount": 1, "share": None}),
        (("90%",), '"90%"', {"amount": None, "share": 0.9}),
    ],
)
def test_a_study_keeps_it_and_a_flag_displaces_it(answer, cli, words, key, limits):
    text, _ = answer("info", *GRID, "--write-study", "study.toml", "--flow", *words)
    assert "45 to 50" in text
    assert f"flow = {key}\n" in Path("study.toml").read_text()
    assert answer("info", "study.toml")[1]["criterion"]["limits"] == limits
    assert answer("info", "study.toml", "--max-hops", 2)[1]["criterion"]["kind"] == "within"
    assert answer("info", "study.toml", "--no-flow")[1]["criterion"]["kind"] == "connectivity"
    assert cli("bounds", "study.toml")[0] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("outages", *GRID, "--flow"), "reljax size"),
        (("solve", "--flow", *GRID), "put it before --flow"),
        (("solve", *GRID, "--flow", 0), "not an amount over 0"),
        (("solve", *GRID, "--flow", "nan"), "not an amount over 0"),
        (("solve", *GRID, "--flow", "110%"), "a percentage of the demand"),
        (("solve", *GRID, "--flow", 101), "the whole demand is 100"),
        (("solve", *GRID, "--flow", "--protected"), "--protected lets only some count"),
        (("solve", "links.csv", "--flow"), "--flow 10"),
    ],
)
def test_what_is_refused(cli, words, message):
    status, _, error = cli(*words)
    assert status == 2
    assert message in error


def test_an_answer_names_the_unit_of_its_amount(tmp_path, cli):
    (tmp_path / "links.csv").write_text("from,to,capacity,p_fail\nA,B,400 Mbit/s,0.1\nA,B,10 Gbit/s,0.1\n")
    _, printed, _ = cli("solve", tmp_path / "links.csv", "--flow", 1, "--terminals", "A", "B")
    assert "from the column 'capacity', in Mbit per s" in printed
