"""What a command does when time or memory runs out."""

import json
import math
import time

import jax
import numpy as np
import pytest

from reljax._cli.commands import solve
from reljax._cli.json_output import json_text
from reljax._cli.main import main
from reljax._cli.report import findings
from reljax._structure import deadline


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("from,to,p_fail\na,b,0.1\nb,c,0.1\nc,a,0.1\n")
    return str(path)


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 4294967296 bytes.\nmore"),
        ValueError("RESOURCE_EXHAUSTED: Out of memory allocating 4294967296 bytes."),
        jax.errors.JaxRuntimeError(
            "INTERNAL: Error dispatching computation: Out of memory allocating 8 bytes."
        ),
    ],
)
def test_a_lack_of_memory_is_told_in_one_line(monkeypatch, capsys, triangle, error):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(solve, "solve", fail)
    assert main(["solve", triangle]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("reljax: error: out of memory")


def test_the_questions_of_a_report_share_one_grace(monkeypatch, capsys, triangle, tmp_path):
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def endless(*arguments, **options):
        with deadline.cut_off_after(now[0] + 1e3):
            while not deadline.is_cut_off():
                now[0] += 0.5

    monkeypatch.setattr(findings, "outages", endless)
    started = now[0]
    assert main(["report", triangle, "--max-seconds", "10", "-o", str(tmp_path / "page.html")]) == 0
    assert now[0] - started < 13 and capsys.readouterr().out.count("Time ran out before it") == 3


@pytest.mark.parametrize(("seconds", "has_map"), [("11", False), ("12", True)])
def test_a_report_has_a_map_only_if_there_is_time_to_draw_it(
    monkeypatch, triangle, tmp_path, seconds, has_map
):
    monkeypatch.setattr(findings, "_SECONDS_TO_DRAW_A_PART", 1)
    page = tmp_path / "page.html"
    assert main(["report", triangle, "--max-seconds", seconds, "-o", str(page)]) == 0
    html = page.read_text("utf-8")
    assert ("<svg" in html) == has_map != ("needs --max-seconds 12" in html)
    assert "Likeliest cut sets" in html and "function sort" in html


def test_quick_json_is_that_of_the_standard_encoder():
    tricky = '},\n      {"],\n      [ NaN'
    record = {
        "rows": [{"a": tricky, "b": None}, {"a": "}", "b": 0.5}],
        "pairs": [["]", 1], ("[", True)],
        "ragged": [[], [1], {}, {"a": [2.5]}],
        "texts": ["NaN", "Infinity", "é"],
    }
    odd = [math.nan, math.inf, -math.inf, 1e-300]
    strict = [None, "Infinity", "-Infinity", 1e-300]
    given = {"array": np.array(odd), "table": np.array([odd]), "none": np.zeros(0), "one": np.float32(2)}
    wanted = {"array": strict, "table": [strict], "none": [], "one": 2.0}
    assert json_text(record | given) == json.dumps(record | wanted, indent=2)
