"""What a run did not find is shown as unknown, in every form of every command."""

import csv
import json
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import reljax as rj
from reljax._cli.estimate_text import estimate_record
from reljax._cli.new_links import choose_links
from reljax._estimate.unknown import is_unknown
from reljax._questions.importance import question as importance_question
from reljax._questions.importance.result import known_measures
from reljax._questions.outages.passes import Passes
from reljax._questions.upgrades.objectives import Objective
from reljax._runs.solution import LogGradient
from reljax._structure import deadline
from tests.tolerance import approx

pytestmark = pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")

GRID = rj.from_networkx(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)))
FAILURES = "--p-fail", 0.01, "--repair-hours", 12


@pytest.fixture
def no_time(monkeypatch):
    """`no_time()`: from then on, every cutoff has passed."""

    class Clock:
        def monotonic(self):
            return 1e18

    return lambda: monkeypatch.setattr(deadline, "time", Clock())


@pytest.fixture
def late(cli, write, no_time):
    """Runs a command on the grid with no time at all, and gives what it prints."""
    path = write("from,to\n" + "".join(f"{u},{v}\n" for u, v in GRID.edges))
    no_time()

    def run(command, *words):
        status, text, _ = cli(command, path, "--max-seconds", 100, *words)
        assert status == 0 and "nan" not in text.split()
        return json.loads(text) if "--json" in words else text

    return run


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def fact(text, label):
    return next(line.removeprefix(label).strip() for line in text.splitlines() if line.startswith(label))


def test_solve(late):
    text = late("solve", *FAILURES)
    assert [fact(text, label) for label in ("unreliability", "reliability", "downtime")] == ["unknown"] * 3
    assert fact(text, "outages") == "unknown, at most 124 a year"
    record = late("solve", *FAILURES, "--json")
    for name in ("unreliability", "log_reliability", "minutes_a_year", "per_year", "mean_outage_hours"):
        assert record[name] is None
    assert record["unreliability_interval"] == [0, 1]


def test_sweep(late, tmp_path):
    text = late("sweep", "--p-fail", 0.1, "--csv", tmp_path / "rows.csv")
    assert text.splitlines()[-1].split()[:4] == ["0.1", "unknown", "unknown", "unknown"]
    (row,) = rows_of(tmp_path / "rows.csv")
    assert row["unreliability"] == row["log_reliability"] == "" and float(row["unreliability_high"]) == 1
    assert late("sweep", "--p-fail", 0.1, "--json")["reliability"] == [None]


@pytest.mark.parametrize("words", [("outages", "--sources", 0), ("pairs", "--pair", 0, 5, "--pair", 1, 7)])
def test_outages_and_pairs(late, tmp_path, words):
    text = late(*words, *FAILURES, "--csv", tmp_path / "rows.csv")
    assert fact(text, "unserved").startswith("unknown") and "owed to" not in text
    assert text.splitlines()[-1].split()[-3:] == ["unknown"] * 3
    last = rows_of(tmp_path / "rows.csv")[-1]
    assert last["unreliability"] == last["minutes_a_year"] == last["per_year"] == ""
    record = late(*words, *FAILURES, "--json")
    assert record["unserved"] is None and set(record["link_share"]) == {None}
    assert record["estimate"]["unreliability"][-1] is record["minutes_a_year"][-1] is None


def test_importance(late, tmp_path):
    text = late("importance", "--p-fail", 0.01, "--csv", tmp_path / "rows.csv")
    assert text.splitlines()[-1].split()[3:7] == ["unknown"] * 4
    assert {row["criticality"] + row["risk_achievement"] for row in rows_of(tmp_path / "rows.csv")} == {""}
    assert set(late("importance", "--p-fail", 0.01, "--json")["birnbaum"]) == {None}


def test_polynomial(late):
    assert "unknown" in late("polynomial").splitlines()[-2]
    record = late("polynomial", "--p-fail", 0.1, "--json")
    assert record["log_counts"][-2] is None and record["estimate"]["reliability"] is None


def test_upgrade_and_cuts(late):
    text = late("upgrade", "--p-fail", 0.01, "--budget", 1)
    assert "stopped short before" in text and text.split()[-2:] == ["unknown"] * 2
    assert late("upgrade", "--p-fail", 0.01, "--budget", 1, "--json")["values"] == [None]
    assert "may lack cut sets" in late("cuts", "--p-fail", 0.01)


def test_upgrade_shows_the_ends_of_a_value_that_stopped_short(cli, write):
    path = write("from,to\n" + "".join(f"{u},{v}\n" for u, v in GRID.edges))
    words = "upgrade", path, "--p-fail", 0.1, "--budget", 0, "--seed", 0
    assert " to " not in cli(*words)[1].splitlines()[-1]

    def stopped_short(*arguments):
        chosen = choose_links(*arguments)
        bracket = {"values": np.array([1.0]), "intervals": np.array([[0.67, 1.0]]), "converged": False}
        return chosen._replace(upgrades=replace(chosen.upgrades, **bracket))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reljax._cli.commands.upgrade.choose_links", stopped_short)
        row = cli(*words)[1].splitlines()[-1]
    assert "0.67 to 1 " in row and "3.522e+05 to 5.256e+05" in row


@pytest.mark.parametrize("words", [(), ("--sources", 0)])
def test_the_report_makes_no_finding(late, tmp_path, words):
    late("report", *FAILURES, *words, "--output", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8").split("<script")[0]
    assert page.count('<dd class="value">') == page.count('<dd class="value">unknown<') >= 3
    assert "<table>" not in page and "None was found" not in page and "found to help" not in page
    assert page.count('class="lu" d=') == 17 and page.count('class="nu" cx=') == 11


def test_plots_draw_no_point(no_time):
    no_time()
    options = {"max_seconds": 100}
    ax = rj.plot.outages(GRID, rj.outages(GRID, 0.1, sources=[0], **options), ax=Figure().subplots())
    dots = [each.get_offsets() for each in ax.collections if isinstance(each, PathCollection)]
    assert sum(map(len, dots)) == 1 and len(ax.figure.axes) == 1  # the source, and no colour bar
    ax = rj.plot.curve([0.1, 0.2], rj.sweep(GRID, [0.1, 0.2], **options), ax=Figure().subplots())
    assert np.isnan([line.get_ydata() for line in ax.lines]).all()
    ax = rj.plot.network(
        GRID, rj.importance(GRID, 0.1, **options), measure="risk_reduction", ax=Figure().subplots()
    )
    assert len(ax.figure.axes) == 1


@pytest.mark.parametrize(("volume", "is_known"), [(1, False), (1e-9, True)])
def test_a_pass_that_never_began_matters_by_its_demand(monkeypatch, no_time, volume, is_known):
    question = {"pairs": [(0, 5, 1), (1, 7, volume)], "repair_hours": 12, "max_seconds": 100}
    truth = rj.pairwise(GRID, 0.1, **question)
    start_pass = Passes._pass

    def late_after_the_first(self, index):
        if index:
            no_time()
        return start_pass(self, index)

    monkeypatch.setattr(Passes, "_pass", late_after_the_first)
    found = rj.pairwise(GRID, 0.1, **question)
    low, high = found.unserved_interval
    assert 0 < low <= truth.unserved <= high
    for name in ("minutes_a_year", "per_year"):
        first, second = getattr(found, name)
        assert first == approx(getattr(truth, name)[0]) and math.isnan(second)
    if is_known:
        assert found.unserved == approx(truth.unserved)
        assert np.all(abs(found.link_share - truth.link_share) <= found.link_share_error)
    else:
        assert (
            math.isnan(found.unserved) and np.isnan(found.link_share).all() and "unserved in [" in repr(found)
        )


def test_slopes_that_are_unknown_beside_an_exact_answer(monkeypatch, no_time):
    def no_slopes(solution, *_):
        no_time()
        return LogGradient.unknown(solution.problem.parts)

    monkeypatch.setattr(importance_question, "slopes_of", no_slopes)
    monkeypatch.setattr(importance_question, "repaired", lambda slopes, *_: slopes)
    found = rj.importance(GRID, [0, *[1e-4] * 16], p_node_fail=1e-9, max_seconds=100)
    known = known_measures(found)
    assert found.estimate.kind == "exact" and known.criticality[0] == 0  # it never fails
    assert np.isnan([*known.criticality[1:], *known.birnbaum, *known.nodes.risk_achievement]).all()


def test_candidates_whose_values_are_unknown_have_not_been_tried(monkeypatch):
    evaluate = Objective.evaluate

    def only_as_it_is(self, graph, options):
        found = evaluate(self, graph, options)
        if graph.num_edges == GRID.num_edges:
            return found
        return found._replace(value=0.5, complement=0.5, interval=(0, 1), converged=False, is_known=False)

    monkeypatch.setattr(Objective, "evaluate", only_as_it_is)
    found = rj.upgrades(GRID, 0.01, candidates=[(0, 11), (3, 8)], budget=1)
    assert found.chosen == () and not found.converged and not found.exhaustive


def test_an_upper_limit_is_unknown_unless_it_was_sampled_or_is_enough():
    limit = replace(
        rj.solve(GRID, 0.01),
        unreliability_interval=(0, 1e-3),
        log_unreliability_interval=(-math.inf, math.log(1e-3)),
        converged=False,
    )
    assert is_unknown(limit)
    assert not is_unknown(replace(limit, num_samples=3000)) and not is_unknown(replace(limit, converged=True))


def test_the_middle_of_a_loose_bracket_is_not_recorded():
    loose = replace(
        rj.solve(GRID, 0.01),
        unreliability_interval=(1e-9, 1e-3),
        log_unreliability_interval=(math.log(1e-9), math.log(1e-3)),
        converged=False,
    )
    record = estimate_record(loose)
    assert math.isnan(record["unreliability"]) and tuple(record["unreliability_interval"]) == (1e-9, 1e-3)
    assert estimate_record(replace(loose, num_samples=3000))["unreliability"] == loose.unreliability
