"""`reljax size`, on a chain whose answers are worked out by hand."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import reljax as rj
from tests.tolerance import approx

# Two lines feed a hub that takes 60, and one goes on to a town that takes 40.
LINKS = "from,to,capacity,p_fail\nplant,hub,70,0.1\nplant,hub,70,0.1\nhub,town,45,0.02\n"
NODES = "node,demand,source\nplant,0,yes\nhub,60,no\ntown,40,no\n"
CHAIN = ("size", "links.csv", "--nodes", "nodes.csv", "--rtol", 1e-9, "--seed", 0)
TOWN_LOST = 1 - 0.99 * 0.98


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
        return text, json.loads(cli(*words, "--json")[1])

    return run


def test_it_takes_the_sources_of_the_file(answer):
    words = "--thresholds", 0, "40%", 1, "--repair-hours", 12, "--csv", "rows.csv", "--plot", "rows.png"
    text, record = answer(*CHAIN, *words)
    assert record["sources"] == ["plant"]
    assert record["estimate"]["unreliability"] == approx([TOWN_LOST, 0.01, 0])
    assert record["mean"] == approx(0.6 * 0.01 + 0.4 * TOWN_LOST)
    # Both lines are down for 87.6 hours a year, in spells of 6.
    assert text.splitlines()[-2].split() == ["40%", "40", "0.01", "3.65", "days", "14.6"]
    assert "loss-of-load" not in text
    rows = list(csv.DictReader(Path("rows.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["threshold"]) for row in rows] == [0, 0.4, 1]
    assert float(rows[1]["per_year"]) == approx(14.6)
    assert Path("rows.png").stat().st_size > 5000


def test_sources_that_go_unnamed_do_not_fail_with_the_other_nodes(answer):
    _, record = answer(*CHAIN, "--p-node-fail", 0.5, "--thresholds", 0.5)
    assert record["estimate"]["unreliability"] == approx([1 - 0.99 * 0.5])


def test_under_flow_it_names_the_indices(answer):
    text, record = answer(*CHAIN, "--thresholds", 0, 0.3, "--flow")
    shortfall = 0.01 * 100 + 0.99 * 0.02 * 40 + 0.18 * 0.98 * 30
    assert record["estimate"]["unreliability"] == approx([1 - 0.81 * 0.98, TOWN_LOST])
    assert record["mean"] * record["total_demand"] == approx(shortfall)
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "loss-of-load probability 0.2062" in lines
    assert "expected demand not served 7.084 of 100" in lines


@pytest.mark.parametrize(
    ("words", "chances"),
    [
        (("--all-pairs",), [TOWN_LOST, 0.01 * 0.02]),
        (("--pair", "hub", "town"), [0.02, 0.02]),
        (("--pair", "plant", "hub", "--flow", 100), [0.19, 0.19]),
        (("--sources", "town"), [0.02, 0]),
        (("--max-hops", 1), [1, 0.01]),
        (("--paths", "paths.csv"), [1 - 0.9 * 0.98, 0.1]),
    ],
)
def test_who_is_asked_about_and_under_which_criterion(answer, words, chances):
    Path("links.csv").write_text(
        "name,from,to,capacity,p_fail\nA,plant,hub,70,0.1\nB,plant,hub,70,0.1\nC,hub,town,45,0.02\n"
    )
    Path("paths.csv").write_text("from,to,links\nplant,hub,A\nplant,town,A>C\n")
    text, record = answer(*CHAIN, "--thresholds", 0, 0.7, *words)
    assert record["estimate"]["unreliability"] == approx(chances)
    assert "loss-of-load" not in text


def test_traffic_is_asked_about_without_sources_or_in_their_place(answer):
    Path("nodes.csv").write_text("node,source\nNYCMng,yes\n")
    words = "size", "topohub:sndlib/abilene", "--p-fail", 0.01, "--thresholds", 0, "--seed", 0
    text, plain = answer(*words)
    assert "132 traffic demands" in text
    assert answer(*words, "--nodes", "nodes.csv")[1]["sources"] == ["NYCMng"]
    assert answer(*words, "--nodes", "nodes.csv", "--traffic")[1]["mean"] == plain["mean"]


def with_bounds(sizes, low, high, converged):
    """As if a search had stopped with these bounds."""
    low, high = np.array([low, high], float)
    with np.errstate(divide="ignore"):
        estimate = replace(
            sizes.estimate,
            kind="certified",
            converged=np.array(converged),
            unreliability=(low + high) / 2,
            log_unreliability=np.log((low + high) / 2),
            unreliability_interval=(low, high),
            log_unreliability_interval=(np.log(low), np.log(high)),
            log_reliability_interval=(np.log1p(-high), np.log1p(-low)),
        )
    return replace(
        sizes,
        estimate=estimate,
        mean=np.nan,
        mean_interval=(1e-4, 0.7),
        converged=False,
        per_year=np.zeros(5),
        per_year_error=np.array([0, np.inf, 2e-3, 2e-6, 0]),
    )


def test_limits_and_unknown_rows_are_not_shown_as_values(answer, monkeypatch):
    thresholds = [0, 0.1, 0.2, 0.5, 1]
    exact = rj.outage_size(rj.read("links.csv"), sources=["plant"], thresholds=thresholds)
    sizes = with_bounds(
        exact, [0.1, 0.01, 0, 0, 0], [0.1, 0.7, 1e-4, 1e-10, 0], [True, False, False, True, True]
    )
    monkeypatch.setattr("reljax._cli.commands.size.outage_size", lambda *_, **__: sizes)
    text, record = answer(*CHAIN)
    rows = [" ".join(line.split()[2:]) for line in text.splitlines()[-4:]]
    assert rows[0] == "unknown 0.01 to 0.7 unknown unknown"
    assert rows[1] == "unknown 0 to 0.0001 unknown at most 0.002"
    assert rows[2] == "at most 1e-10 0 to 1e-10 at most 0.0032 s at most 2e-06"
    assert "the row(s) of 10%, 20% stopped short" in text
    assert record["estimate"]["unreliability"][1:3] == [None, None]
    assert record["is_upper_limit"] == [False, False, True, True, False]
    assert record["mean"] is None

    ax = rj.plot.outage_size(sizes, ax=Figure().subplots())
    heights = {}
    for line in ax.lines:
        drawn = [y for y in line.get_ydata() if np.isfinite(y)]
        heights.setdefault(line.get_marker(), []).extend(drawn)
    assert heights["o"] == approx([-1])
    assert heights["v"] == approx([-4, -10])
    assert heights["x"] == [ax.get_ylim()[0]]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["any", "10%", "20%", "50%", "100%"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--thresholds", 10), "have a % sign"),
        (("--flow", "90%"), "give --flow no amount"),
        (("--traffic",), "the file has none"),
        (("--sources", "--all-pairs"), "not allowed with"),
    ],
)
def test_what_is_refused(cli, words, message):
    status, _, error = cli(*CHAIN, *words)
    assert status == 2
    assert message in error
