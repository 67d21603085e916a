"""`reljax outages`, `reljax pairs`, and the frequency that `reljax solve` prints."""

import csv
import json

import pytest

from tests.tolerance import approx

LINKS = "from,to\nlake,=hub\nlake,=hub\n=hub,town\nfar,away\n"


def test_outages(cli, write, tmp_path):
    words = write(LINKS), "--sources", "lake", "--p-fail", 0.1, "--repair-hours", 8760
    status, text, _ = cli("outages", *words, "--csv", tmp_path / "rows.csv", "--plot", tmp_path / "map.png")
    assert status == 0 and "2, never served: far, away" in text
    assert text.splitlines()[-3].split() == ["1", "town", "0.109", "5.729e+04", "0.117"]
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text("utf-8-sig").splitlines()))
    assert [row["node"] for row in rows] == ["far", "away", "town", "'=hub", "lake"]
    assert (tmp_path / "map.png").stat().st_size > 5000
    record = json.loads(cli("outages", *words, "--json")[1])
    assert record["estimate"]["unreliability"] == approx([0, 0.01, 0.109, 1, 1])
    assert record["sources"] == ["lake"]


def test_sorting_by_demand_puts_a_large_customer_first(cli, write):
    links = write("from,to\nlake,city\ncity,farm\n")
    nodes = write("node,demand\nlake,0\ncity,100\nfarm,1\n", "nodes.csv")
    words = "outages", links, "--nodes", nodes, "--sources", "lake", "--p-fail", 0.1, "--json"
    assert json.loads(cli(*words)[1])["ranking"] == [2, 1, 0]
    assert json.loads(cli(*words, "--sort", "demand")[1])["ranking"] == [1, 2, 0]


def test_outages_needs_sources(cli, write):
    status, _, error = cli("outages", write(LINKS), "--p-fail", 0.1)
    assert status == 2 and "--sources" in error


@pytest.mark.parametrize(
    ("words", "rows"), [((), 132), (("--all-pairs",), 66), (("--pair", "ATLAM5", "STTLng"), 1)]
)
def test_pairs(cli, words, rows, tmp_path):
    words = "pairs", "topohub:sndlib/abilene", "--p-fail", 0.01, *words
    record = json.loads(cli(*words, "--json")[1])
    assert len(record["minutes_a_year"]) == rows and record["estimate"]["kind"] == "exact"
    assert "ATLAM5" in cli(*words, "--top", 1, "--plot", tmp_path / "map.svg")[1].split("rank")[1]


def test_solve_says_how_often(cli, write):
    words = "solve", write("a b\na b\n"), "--p-fail", 0.01
    assert "0.146 a year, lasting 6 hours" in cli(*words, "--repair-hours", 12)[1]
    assert json.loads(cli(*words, "--json")[1])["per_year"] is None
