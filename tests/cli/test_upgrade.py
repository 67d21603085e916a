"""`reljax upgrade`, and its tables of candidates."""

import csv
import json

import pytest

from reljax._cli import new_links
from tests.tolerance import approx

LINKS = "from,to,p_fail\nlake,=hub,0.1\n=hub,town,0.1\n"


def test_candidates_with_costs(cli, write, tmp_path):
    offers = write(
        "From;To;Cost (EUR);p_fail\nlake;town;€ 900;0,01\nlake;=hub;200;0,2\n=hub;town;300;0,2\n",
        "offers.csv",
    )
    words = "upgrade", write(LINKS), "--candidates", offers, "--budget"
    assert json.loads(cli(*words, 900, "--json")[1])["values"] == approx([0.19, 0.01 + 0.18 * 0.01])
    status, text, _ = cli(*words, 899, "--csv", tmp_path / "plan.csv")
    assert status == 0 and "2 link(s) for 500" in text and "Every choice" in text
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines()))
    assert [row["to"] for row in rows] == ["'=hub", "town"]
    assert float(rows[-1]["unreliability"]) == approx(1 - 0.98**2)


def test_with_sources_it_lowers_the_unserved_demand(cli, write):
    record = json.loads(cli("upgrade", write(LINKS), "--sources", "lake", "--budget", 1, "--json")[1])
    assert record["objective"] == "unserved" and record["links"] == ["beside lake - =hub"]


def test_candidates_without_probabilities_get_a_note(cli, write):
    offers = write("from,to,owner\nlake,town,us\n", "offers.csv")
    record = json.loads(cli("upgrade", write(LINKS), "--candidates", offers, "--budget", 1, "--json")[1])
    assert record["candidates"] == [["lake", "town", 0.1]]
    notes = " ".join(record["notes"])
    assert "'owner'" in notes and "median of the present links" in notes


@pytest.mark.parametrize(
    ("offers", "message"),
    [
        ("from,to\nlake,town\nlake,twon\n", "line 3"),
        ("from,to,cost\nlake,town,\nlake,town,2\n", "needs a cost"),
        ("from,to,cost\nlake,town,-2\n", "cost"),
        ("from,to,cost,price\nlake,town,1,2\n", "keep one"),
        ("from;to;Construction cost\nlake;town;€ 260.000\n", "ambiguous"),
        ("from,to,cost\nlake,town,$2\nlake,town,£2\n", "one currency"),
        ("from,to,cost per km\nlake,town,2\n", "whole cost"),
        ("from,to,oneway\nlake,town,yes\n", "undirected"),
    ],
)
def test_bad_candidates(cli, write, offers, message):
    status, _, error = cli(
        "upgrade", write(LINKS), "--candidates", write(offers, "offers.csv"), "--budget", 1
    )
    assert status == 2 and message in error and "offers.csv" in error


def candidates(cli, write, offers, *words, links=LINKS):
    words = (
        "upgrade",
        write(links),
        "--candidates",
        write(offers, "offers.csv"),
        "--budget",
        1,
        "--json",
        *words,
    )
    return json.loads(cli(*words)[1])


@pytest.mark.parametrize("words", [(), ("--failures-per-km-year", 0.01, "--repair-hours", 12)])
def test_a_long_candidate_is_less_reliable(cli, write, words):
    links = "from,to,km,failures_per_km_year,mttr_hours\n" + "".join(
        f"{u},{v},10,0.01,12\n" for u, v in ("ab", "bc", "ca", "cd")
    )
    record = candidates(
        cli, write, "from,to,length\na,d,1000\nc,d,1\n", "--length-unit", "km", *words, links=links
    )
    assert record["chosen"] == [1] and record["candidates"][0][2] == approx(120 / 8880, rel=0.01)


def test_a_candidate_in_a_duct_shares_its_risk(cli, write):
    links = "from,to,p_fail,duct\na,b,0.001,bridge\n"
    offers = "from,to,p_fail,duct,circuits\na,b,0,bridge,1\na,b,0.5,,2\n"
    record = candidates(cli, write, offers, "--p-group-fail", 0.1, links=links)
    assert record["chosen"] == [1] and record["values"] == approx([0.1009, 0.1009 / 4])


def test_candidates_in_the_duct_that_fails_are_not_proposed(cli, write, monkeypatch):
    """They never fail by themselves, so without their group they would seem the best."""
    monkeypatch.setattr(new_links, "EFFORT", 0.0)  # so that the model alone chooses
    links = "from,to,p_fail,duct\na,b,0.001,bridge\n"
    offers = "from,to,p_fail,duct\n" + "a,b,0,bridge\n" * 40 + "a,b,0.5,\n"
    record = candidates(cli, write, offers, "--p-group-fail", 0.1, links=links)
    assert not record["exhaustive"]
    assert record["chosen"] == [40] and record["values"] == approx([0.1009, 0.1009 / 2])


def test_a_one_way_candidate(cli, write):
    links = "from,to,p_fail,oneway\na,b,0.1,yes\nb,c,0.1,no\n"
    offers = "from,to,p_fail,oneway\nc,a,0,yes\nb,a,0.5,no\n"
    assert candidates(cli, write, offers, links=links)["values"] == approx([0.19, 1 - 0.95 * 0.9])


def test_candidates_on_a_sheet_of_the_networks_workbook(cli, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, p_fail in (book.active, 0.1), (book.create_sheet("Options"), 0.2):
        sheet.append(["from", "to", "p_fail"])
        sheet.append(["a", "b", p_fail])
    path = tmp_path / "all.xlsx"
    book.save(path)
    words = "upgrade", path, "--sheet", "Sheet", "--candidates", path, "--budget", 1, "--json"
    assert json.loads(cli(*words)[1])["values"] == approx([0.1, 0.02])
    assert json.loads(cli(*words, "--candidate-sheet", "Sheet")[1])["values"] == approx([0.1, 0.01])


def test_the_files_sources_count_only_when_asked_for(cli, write):
    words = (
        "upgrade",
        write(LINKS),
        "--nodes",
        write("node,source\nlake,yes\ntown,yes\n", "n.csv"),
        "--budget",
        0,
        "--json",
    )
    assert json.loads(cli(*words)[1])["values"] == approx([0.19])
    assert json.loads(cli(*words, "--sources", "--objective", "unreliability")[1])["values"] == approx([0.01])
