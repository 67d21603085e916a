"""The flags that say what is asked, and that the answer says it back."""

import json
import re

import pytest

from tests.tolerance import approx

WATER = "[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR 0\nS 0\n[PIPES]\n1 R J 2000 1 1\n"
WATER += "[PUMPS]\n2 S J\n[OPTIONS]\nUNITS LPS\n[END]"
RATES = "from,to,failures_per_year\na,b,73\n"


def answer(cli, *words):
    status, out, err = cli(*words, "--json")
    assert (status, err) == (0, "")
    return json.loads(out)


@pytest.mark.parametrize(
    ("flags", "unreliability"),
    [
        ("--availability 99.9999999999%", 1e-24),
        ("--failures-per-year 876 --repair-hours 10", 0.25),
        ("--failures-per-km-year 438 --repair-hours 10", 0),
        ("--failures-per-km-year 438 --repair-hours 10 --missing-length-km 6", 0.375),
        ("--failures-per-km-year 876 --failures-per-year 876 --repair-hours 10", 0.375),
    ],
)
def test_the_links_probabilities_from_flags(cli, write, flags, unreliability):
    record = answer(cli, "solve", write(WATER, "x.inp"), *flags.split(), "--sources")
    assert record["unreliability"] == approx(unreliability, rel=1e-12)
    assert (record["sources"], record["terminals"]) == (["R", "S"], None)
    assert record["minutes_a_year"] == approx(unreliability * 525_600)


def test_the_files_rates_take_a_repair_time(cli, write):
    record = answer(cli, "solve", write(RATES), "--repair-hours", 30)
    assert record["unreliability"] == approx(0.2) and "'failures_per_year'" in record["probabilities"]


def test_text_says_what_was_asked(cli, write):
    path = write(WATER, "x.inp")
    text = cli("solve", path, "--p-fail", "1e-3", "--sources", "R", "--sources", "S", "--terminals", "J")[1]
    assert "is J fed by at least one of R, S?" in text and "0.001 for every link, from --p-fail" in text
    assert re.search(r"downtime +31.54 seconds a year", text)
    text = cli("solve", path, "--p-fail", 0.1)[1]
    assert "do all nodes stay connected?" in text and "pass --sources" in text and "69.35 days a year" in text
    assert "does J reach every other node?" in cli("solve", path, "--p-fail", 0.1, "--directed")[1]


def test_sources_of_the_file_can_fail_and_those_of_the_flag_cannot(cli, write):
    words = write(WATER, "x.inp"), "--p-fail", 0, "--sources", "--nodes", write("id,p_fail\nR,0.5\nS,0.25\n")
    record = answer(cli, "solve", *words)
    assert record["unreliability"] == 0.125 and "'p_fail'" in record["node_probabilities"]
    assert answer(cli, "solve", *words, "--p-node-fail", 0.5)["unreliability"] == 0.5


@pytest.mark.parametrize("command", ["polynomial", "bounds"])
def test_counting_links_notes_that_nodes_are_perfect(cli, write, command):
    record = answer(cli, command, write(RATES), "--nodes", write("node,p_fail\na,0.5\n", "nodes.csv"))
    assert any("perfect" in note for note in record["notes"])


def test_repeated_flags(cli, write):
    assert answer(cli, "sweep", write(RATES), "--p-fail", 0.1, "--p-fail", 0.2)["p_fail"] == [0.1, 0.2]
    status, out, err = cli("solve", write(RATES), "--p-fail", 0.1, "--p-fail", 0.2)
    assert status == 0 and "p_fail 0.2" in out and "--p-fail is given more than once" in err


def test_info_lists_the_columns(cli, write):
    path = write("id,near,far,km,owner\nL1,a,b,3,us\n")
    record = answer(cli, "info", path, "--ends", "far", "near")
    assert record["columns_used"] == {"far": "end", "near": "end", "id": "name", "km": "length"}
    assert (record["columns_ignored"], record["fields"]) == (["owner"], ["length_km"])
    assert re.search(r"columns ignored +owner", cli("info", path)[1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--p-fail 0.1 --availability 0.9", "one of"),
        ("--failures-per-year 1", "--repair-hours"),
        ("--failures-per-km-year 1 --repair-hours 1", "needs lengths"),
        ("--p-fail 0.1 --sources", "no sources"),
        ("--p-fail 0.1 --ends from nowhere", "the columns are 'from', 'to'"),
        ("--p-fail 0.1 --ignore nothing", "no column 'nothing'"),
    ],
)
def test_flags_that_do_not_fit(cli, write, flags, message):
    status, out, err = cli("solve", write(RATES), *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_link_to_a_merged_source_keeps_its_own_ends(cli, write):
    words = (
        write("from,to,name\nS1,X,P1\nS2,Y,P2\nX,Y,\nS2,X,\n"),
        "--p-fail",
        0.1,
        "--sources",
        "S1",
        "S2",
        "--json",
    )
    parts = {part for cut in json.loads(cli("cuts", *words)[1])["parts"] for part in cut}
    assert parts == {"P1: S1 - X", "P2: S2 - Y", "X - Y", "S2 - X"}
