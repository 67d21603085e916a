"""`--sla` of `reljax outages` and `reljax pairs`."""

import csv
import json
import math

import pytest

from tests.tolerance import approx

LINKS = "from,to,p_fail\nplant,near,1e-5\nplant,weak,1e-3\nfar,away,0.1\n"


def first_terms(p_fail, repair_minutes, limit):
    """The chance to miss by one, two or three outages, which is nearly all where they are rare."""
    n = 525_600 * p_fail / repair_minutes
    x = limit / repair_minutes
    return math.exp(-n - x) * (n + n**2 / 2 * (1 + x) + n**3 / 6 * (1 + x + x**2 / 2))


def test_rows_are_marked_and_have_their_chances(cli, write, tmp_path):
    words = "outages", write(LINKS), "--sources", "plant", "--repair-hours", 12, "--sla", "99.999%"
    status, text, _ = cli(*words, "--csv", tmp_path / "rows.csv")
    assert status == 0
    assert "99.999% allows 5.256 minutes a year; missed on average by 3 of the 5 rows" in text
    assert text.splitlines()[-2].split()[-2:] == ["meets", "0.00722"]
    sla = json.loads(cli(*words, "--json")[1])["sla"]
    # A row that is just at the limit meets it.
    assert sla["on_average"] == ["meets", "meets", "misses", "misses", "misses"]
    assert sla["chance_to_miss"][1] == approx(first_terms(1e-5, 720, 5.256), rel=1e-6)
    assert sla["chance_to_miss"][::4] == [0, 1]
    rows = {row["node"]: row for row in csv.DictReader((tmp_path / "rows.csv").open(encoding="utf-8-sig"))}
    assert rows["weak"]["sla_on_average"] == "misses"
    assert float(rows["near"]["sla_chance_to_miss"]) == approx(sla["chance_to_miss"][1])


def test_without_repair_times_it_marks_the_rows_and_a_study_keeps_it(cli, write, tmp_path):
    study = tmp_path / "study.toml"
    assert cli("info", write(LINKS), "--sla", 0.9999, "--write-study", study)[0] == 0
    assert "sla = 0.9999\n" in study.read_text()
    words = "pairs", study, "--pair", "plant", "near", "--pair", "near", "weak"
    assert "needs a repair time" in cli(*words)[1]
    sla = json.loads(cli(*words, "--json")[1])["sla"]
    assert sla["on_average"] == ["meets", "misses"]
    assert sla["chance_to_miss"] is None


def test_a_row_whose_interval_holds_the_limit_is_undecided(cli, write):
    words = "pairs", write("a b\nb c\nc a\n"), "--pair", "a", "b", "--p-fail", 0.5, "--sla", "62.5%"
    text = cli(*words, "--method", "monte_carlo", "--seed", 0, "--confidence", 0.9999, "--rtol", 0.1)[1]
    assert "by 0 of the 1 rows, and 1 undecided" in text


@pytest.mark.parametrize("sla", ["99.999", "1e-5", "0.99999%", "five"])
def test_what_is_ambiguous_is_refused(cli, write, sla):
    status, _, error = cli("pairs", write(LINKS), "--sla", sla)
    assert status == 2
    assert '"99.999%" or 0.99999' in error
