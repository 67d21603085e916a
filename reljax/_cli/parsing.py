"""Turn the words of the command line into plain data. Only this module sees an `argparse.Namespace`."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from importlib.metadata import version
from typing import TypeVar

from reljax._cli.command import Command
from reljax._cli.commands import COMMANDS
from reljax._cli.files import OutputFiles
from reljax._cli.output import tell
from reljax._cli.study import FailureInput, Investment, NetworkInput, Precision, Query, Study
from reljax._formats.source import Settings
from reljax._types import Value

T = TypeVar("T")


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
    values = vars(build_parser().parse_args(argv))
    study = Study(
        network=_filled(NetworkInput, values | {"reading": _filled(Settings, values)}),
        failures=_filled(FailureInput, values),
        question=_filled(Query, values),
        precision=_filled(Precision, values),
        investment=_filled(Investment, values),
    )
    commands_by_name = {command.name: command for command in COMMANDS}
    return Invocation(
        command=_filled(commands_by_name[values["command"]], values),
        study=study,
        output_files=_filled(OutputFiles, values),
        prints_json=values["json"],
        uses_cache=not values["no_cache"],
    )


def _filled(record_type: type[T], values: Mapping[str, Value]) -> T:
    """A dataclass whose fields take the values of the same names.

    A field keeps its default if the command has no such flag, or if the flag was not given.
    """
    given = {}
    for field in fields(record_type):  # type: ignore[arg-type]
        if values.get(field.name) is not None:
            given[field.name] = _frozen(values[field.name])
    return record_type(**given)


def _frozen(value: Value) -> Value:
    """The value with a tuple in place of each list."""
    if isinstance(value, list):
        return tuple(_frozen(item) for item in value)
    return value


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
