"""The small files of `cases` and `meanings`, each one way to misread. Their cases.json has the answers."""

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


MEANINGS = Path(__file__).with_name("meanings")


@pytest.mark.parametrize(
    "case", json.loads((MEANINGS / "cases.json").read_text()), ids=lambda case: case["file"]
)
def test_a_file_means_what_its_author_meant(cli, monkeypatch, case):
    """A `value` of null must be refused. One that `may_refuse` must then be told how to settle the matter."""
    monkeypatch.chdir(MEANINGS)
    status, out, err = cli(case["command"], case["file"], *shlex.split(case["args"]), "--json")
    if case["value"] is None or (status and case.get("may_refuse")):
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert case.get("message_names", " --" if case["value"] else "") in err
    else:
        assert json.loads(out)[case["field"]] == approx(case["value"], rel=1e-8)
        assert json.loads(out)["notes"] or not case.get("needs_note")


@pytest.mark.parametrize("flags", ["--p-fail 0.2", "--failures-per-year 219 --repair-hours 10"])
def test_a_flag_for_every_link_fails_a_three_winding_transformer_once(cli, flags):
    record = json.loads(cli("solve", MEANINGS / "pp_trafo3w_p.json", *flags.split(), "--json")[1])
    assert record["unreliability"] == approx(0.2)
