"""The pictures and tables that commands write, and what Ctrl-C leaves."""

import csv
import io
import json

import pytest

from reljax._cli.commands import COMMANDS
from reljax._cli.commands import solve as command
from reljax._cli.main import main
from tests.tolerance import approx

TRIANGLE = "source,target\n=A1,b\nb,$\\frac$\n$\\frac$,=A1\n"


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "words",
    [
        ("solve", "--p-fail", 0.1),
        ("importance", "--p-fail", 0.1),
        ("sweep", "--points", 5, "--bounds"),
        ("polynomial",),
        ("bounds",),
    ],
    ids=lambda words: words[0],
)
def test_each_plot_is_written_whole(cli, write, tmp_path, words):
    status, _, errors = cli(words[0], write(TRIANGLE), *words[1:], "--plot", tmp_path / "out.png")
    assert (status, errors) == (0, "") and (tmp_path / "out.png").read_bytes().endswith(b"IEND\xaeB`\x82")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["links.csv", "out.png"]


def test_a_formula_stays_text(cli, write, tmp_path):
    cli("importance", write(TRIANGLE), "--p-fail", 0.1, "--csv", tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert "'=A1" in rows[0].values() and float(rows[0]["birnbaum"]) == approx(0.18)


def test_a_sweep_as_csv_and_json(cli, write, tmp_path):
    out = cli("sweep", write(TRIANGLE), "--p-fail", "0.1,0.5", "--csv", tmp_path / "out.csv", "--json")[1]
    written = [float(row["unreliability"]) for row in rows_of(tmp_path / "out.csv")]
    assert written == json.loads(out)["unreliability"] == approx([0.028, 0.5])


def test_the_source_is_never_overwritten(cli, write):
    path = write(TRIANGLE)
    status, _, errors = cli("sweep", path, "--csv", path)
    assert status == 2 and "network file" in errors and path.read_text() == TRIANGLE


@pytest.mark.parametrize("flag", ["--candidates", "--nodes", "--groups"])
def test_no_other_input_is_overwritten(cli, write, flag):
    text = "from,to\n=A1,b\n"
    path = write(text, "other.csv")
    words = "upgrade", write(TRIANGLE), "--p-fail", 0.1, "--budget", 1
    status, _, errors = cli(*words, flag, path, "--csv", path)
    assert status == 2
    assert "network file" in errors
    assert path.read_text() == text


def test_ctrl_c_prints_the_estimate_so_far(cli, monkeypatch):
    def interrupt(estimate):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "_relative_half_width", interrupt)
    words = "solve topohub:sndlib/germany50 --p-fail 0.05 --method monte_carlo --rtol 1e-6 --seed 0"
    status, out, _ = cli(*words.split())
    assert status == 130 and "95% interval" in out and "no: interrupted" in out


def test_an_input_is_not_overwritten_under_another_name(cli, write):
    # Where case is ignored the two names are one file already. Elsewhere a hard link makes them so.
    path = write(TRIANGLE, "Links.csv")
    other_name = path.with_name("links.csv")
    if not other_name.exists():
        other_name.hardlink_to(path)
    status, _, errors = cli("sweep", path, "--csv", other_name)
    assert status == 2 and "network file" in errors
    assert other_name.read_text() == TRIANGLE


@pytest.mark.parametrize("command", [command.name for command in COMMANDS])
def test_help_prints_in_an_encoding_that_lacks_some_letters(command, monkeypatch):
    printed = io.TextIOWrapper(io.BytesIO(), encoding="cp932")
    monkeypatch.setattr("sys.stdout", printed)
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    printed.flush()
    assert b"--no-cache" in printed.buffer.getvalue()
