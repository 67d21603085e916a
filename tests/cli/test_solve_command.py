"""`reljax solve`, and through it the seeds, errors and progress bar of every command."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import pytest

import reljax as rj
from reljax._cli.estimate_text import seed_if_sampled
from reljax._cli.study import Precision
from reljax._runs import progress_bar
from tests.tolerance import approx

GERMANY = ("solve", "topohub:sndlib/germany50", "--p-fail", "0.01")
SAMPLED = (*GERMANY, "--method", "monte_carlo", "--rtol", "0.05")


def test_the_main_job_as_a_process(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "reljax", *GERMANY, "--seed", "0"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert float(re.search(r"unreliability +(\S+)", done.stdout)[1]) == approx(1.1245e-3, rel=0.02)


def test_a_drawn_seed_is_printed_and_repeats_the_run(cli):
    text = cli(*SAMPLED)[1]
    assert "95% interval" in text
    assert cli(*SAMPLED, "--seed", re.search(r"seed +(\d+)", text)[1])[1] == text


def test_json_is_strict_and_names_the_pieces(cli, write):
    path = write("a,b\nb,c\nx,y\n")
    record = json.loads(cli("solve", path, "--p-fail", "1%", "--json")[1], parse_constant=pytest.fail)
    assert (record["reliability"], record["log_reliability"]) == (0, "-Infinity")
    assert record["pieces"] == [["a", "b", "c"], ["x", "y"]]
    assert re.search(r"piece 2 +2 nodes: x, y", cli("solve", path, "--p-fail", "0.1")[1])


@pytest.mark.parametrize("terminals", [["a,b"], ["a", "b"]])
def test_terminals_by_commas_or_words(cli, write, terminals):
    out = cli(
        "solve", write("a,b\nb,c\nx,y\n"), "--p-fail", "0.5", "--json", "--seed", 1, "--terminals", *terminals
    )[1]
    assert json.loads(out)["reliability"] == approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.csv"], "missing.csv: No such file"),
        (GERMANY[:2], "--p-fail"),
        ([*GERMANY, "--terminals", "Berlin,Munchen"], "did you mean 'Muenchen'"),
        ([*GERMANY, "--method", "magic"], "unknown method"),
    ],
)
def test_errors_are_one_line(cli, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_bar_shows_on_a_terminal_only(cli, monkeypatch):
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", 0)
    assert cli(*SAMPLED)[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "goal 5%" in cli(*SAMPLED)[2]


def test_a_loose_interval_is_shown_as_its_ends(cli):
    out = cli(*GERMANY[:3], "1e-9", "--method", "monte_carlo", "--seed", 0, "--max-seconds", 0.5)[1]
    assert re.search(r"\nunreliability +between \S+ and \S+ +\(95% interval\)\n", out)


def test_the_seed_is_shown_if_only_the_slopes_were_sampled():
    exact = rj.solve(rj.from_edges([(0, 1)]), 0.1)
    assert seed_if_sampled(Precision(seed=7), exact) is None
    assert seed_if_sampled(Precision(seed=7), exact, replace(exact, kind="statistical")) == 7
