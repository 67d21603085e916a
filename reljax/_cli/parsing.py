"""Turn the words of the command line into plain data. Only this module sees an `argparse.Namespace`."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, fields
from importlib.metadata import version

from reljax._cli.command import Command
from reljax._cli.commands import COMMANDS
from reljax._cli.files import OutputFiles
from reljax._cli.output import tell
from reljax._cli.study import CriterionInput, Investment, NetworkInput, Precision, Query, Study
from reljax._formats.source import Settings
from reljax._formats.study.failures import FailureInput
from reljax._formats.study.graph import filled
from reljax._formats.study.reading import is_study, overridden, read_study
from reljax._types import Value


@dataclass(frozen=True)
class Invocation:
    """All that one command line says."""

    command: Command
    study: Study
    output_files: OutputFiles
    prints_json: bool
    uses_cache: bool


def parse(argv: Sequence[str] | None) -> Invocation:
    """Read `argv`, or the process's arguments if it is None. It exits after `--help` or a misused flag."""
    values = _with_study_file(vars(build_parser().parse_args(argv)))
    # This default depends on the command, and yields to a study as the others do.
    if values.get("rtol") is None:
        values["rtol"] = values.get("default_rtol")
    study = Study(
        network=filled(NetworkInput, values | {"reading": filled(Settings, values)}),
        failures=filled(FailureInput, values),
        question=filled(Query, values),
        criterion=filled(CriterionInput, values),
        precision=filled(Precision, values),
        investment=filled(Investment, values),
        file=values.get("study_file"),
    )
    commands_by_name = {command.name: command for command in COMMANDS}
    return Invocation(
        command=filled(commands_by_name[values["command"]], values),
        study=study,
        output_files=filled(OutputFiles, values),
        prints_json=values["json"],
        uses_cache=not values["no_cache"],
    )


def _with_study_file(flags: dict[str, Value]) -> dict[str, Value]:
    """The command's flags by name. If its source is a study, that fills those which were not given."""
    path = flags["source"]
    if not is_study(path):
        return flags
    given = {name: value for name, value in flags.items() if value is not None and name != "source"}
    values = overridden(read_study(path), given)
    # A command with no flags for the criterion must still learn of it, or it would answer another question.
    taken = {*flags, *(each.name for each in fields(CriterionInput))}
    own = {name: value for name, value in values.items() if name in taken}
    return flags | own | {"study_file": path, "study_map": values.get("study_map")}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="reljax",
        description="How likely is a network to stay connected when its links fail?",
        epilog="example: reljax solve topohub:sndlib/germany50 --p-fail 0.01",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in COMMANDS:
        subparser = subparsers.add_parser(
            command.name, help=command.summary, description=command.summary, allow_abbrev=False
        )
        # This becomes the action of every flag that names none.
        subparser.register("action", None, _StoreAndWarnOfRepeats)
        command.add_flags(subparser)
        subparser.add_argument(
            "--no-cache", action="store_true", help="neither read nor write the cache of compiled code"
        )
    return parser


class _PrintVersion(argparse.Action):
    """Unlike argparse's own action, it looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"reljax {version('reljax')}")
        parser.exit()


class _StoreAndWarnOfRepeats(argparse.Action):
    """Store a flag's one value. If it is repeated the last wins, as scripts rely on, but not in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: Value, flag: str | None = None
    ) -> None:
        first_values = vars(args).setdefault("first_values", {})
        first_value = first_values.setdefault(self.dest, value)
        if value != first_value:
            tell("warning", f"{flag} is given more than once, and only its last value counts")
        setattr(args, self.dest, value)
