"""The small files of `cases`, each an instance of one way to misread. cases.json has their right answers."""

import json
import shlex
from pathlib import Path

import pytest

from tests.tolerance import approx

FOLDER = Path(__file__).with_name("cases")


@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "cases.json").read_text()), ids=lambda case: case["kind"]
)
def test_case(cli, monkeypatch, case):
    monkeypatch.chdir(FOLDER)
    status, out, err = cli("solve", case["file"], *shlex.split(case["args"]), "--json")
    if case["unreliability"] is None or case["file"] == "mask.m":  # that file would have to be run
        assert (status, out, err.count("\n")) == (2, "", 1)
    else:
        assert json.loads(out)["unreliability"] == approx(case["unreliability"], rel=1e-9)
        assert json.loads(out)["notes"] or not case.get("needs_note")
