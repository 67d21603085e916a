"""Commands and the report run from a plain `Study`, and the parser does nothing but make one."""

import dataclasses
import json
from pathlib import Path

import pytest

import reljax._cli
from reljax._cli.commands import COMMANDS
from reljax._cli.commands.outages import OutagesCommand
from reljax._cli.commands.pairs import PairsCommand
from reljax._cli.commands.solve import SolveCommand
from reljax._cli.commands.upgrade import UpgradeCommand
from reljax._cli.files import OutputFiles
from reljax._cli.parsing import build_parser, parse
from reljax._cli.report.findings import investigate
from reljax._cli.report.page import render
from reljax._cli.study import CriterionInput, Investment, NetworkInput, Precision, Query, Study
from reljax._formats.source import Settings
from reljax._formats.study.failures import FailureInput
from tests.tolerance import approx


@pytest.fixture
def study(write):
    return Study(
        network=NetworkInput(str(write("from,to\nlake,hub\nhub,town\n"))),
        failures=FailureInput(p_fail=0.1),
        question=Query(sources=("lake",)),
        precision=Precision(seed=0),
        investment=Investment(budget=1),
    )


def test_a_study_built_by_hand_gives_records(study):
    record = SolveCommand().run(study).record()
    assert record["unreliability"] == approx(0.19)
    assert record["sources"] == ["lake"]

    record = OutagesCommand().run(study).record()
    assert record["estimate"]["unreliability"] == approx([0, 0.1, 0.19])
    assert UpgradeCommand().run(study).record()["links"] == ["beside lake - hub"]


def test_a_study_built_by_hand_gives_the_report_of_the_command_line(study, cli, tmp_path):
    page = render(investigate(study))
    assert "Is every node fed by lake?" in page.html
    assert "81.0%" in page.html
    assert list(page.left_out) == ["Frequency"]

    path = tmp_path / "page.html"
    cli("report", study.network.source, "--p-fail", 0.1, "--sources", "lake", "--budget", 1, "-o", path)
    assert path.read_text("utf-8") == page.html


def test_an_upgrade_needs_a_budget(study):
    with pytest.raises(ValueError, match="no budget"):
        UpgradeCommand().run(dataclasses.replace(study, investment=Investment()))


def test_the_parser_gives_plain_data():
    words = "pairs net.csv --availability 75% --ignore owner --pair a b --rtol 0.2 --seed 7"
    invocation = parse(words.split())
    expected = Study(
        network=NetworkInput("net.csv", reading=Settings(ignore=("owner",))),
        failures=FailureInput(p_fail_from_availability=0.25),
        precision=Precision(rtol=0.2, seed=7),
    )
    assert invocation.command == PairsCommand(pairs=(("a", "b"),))
    assert invocation.study == expected
    assert hash(invocation.study) == hash(expected)
    assert json.loads(json.dumps(dataclasses.asdict(expected)))["precision"]["seed"] == 7


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_every_flag_fills_a_field(command):
    """Fields are filled by name, so a flag whose name no field has would be ignored in silence."""
    records = [
        command,
        NetworkInput,
        Settings,
        FailureInput,
        Query,
        Precision,
        CriterionInput,
        Investment,
        OutputFiles,
    ]
    field_names = {field.name for record in records for field in dataclasses.fields(record)}
    subparser = build_parser()._subparsers._group_actions[0].choices[command.name]
    flag_names = {action.dest for action in subparser._actions}
    assert flag_names - field_names == {"help", "json", "no_cache"}
    assert {field.name for field in dataclasses.fields(command)} <= flag_names
    assert command.summary in " ".join(subparser.format_help().split())


def test_only_the_parser_sees_a_namespace():
    modules = Path(reljax._cli.__file__).parent.rglob("*.py")
    assert [path.name for path in modules if "Namespace" in path.read_text("utf-8")] == ["parsing.py"]
