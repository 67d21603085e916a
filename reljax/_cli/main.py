"""The `reljax` command: parse, dispatch, and turn errors into one line."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version

from reljax._cli.cache import compilation_cache
from reljax._cli.commands import (
    bounds,
    cuts,
    importance,
    info,
    outages,
    pairs,
    polynomial,
    report,
    solve,
    sweep,
    upgrade,
)
from reljax._cli.files import check_not_the_source
from reljax._cli.flags import Once
from reljax._cli.output import tell
from reljax._runs.shutdown import has_abandoned_jobs

COMMANDS = {
    m.__name__.split(".")[-1]: m
    for m in (report, solve, sweep, importance, cuts, outages, pairs, upgrade, polynomial, bounds, info)
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"reljax {version('reljax')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="reljax",
        description="How likely is a network to stay connected when its links fail?",
        epilog="example: reljax solve topohub:sndlib/germany50 --p-fail 0.01",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        own = commands.add_parser(name, help=command.HELP, description=command.HELP, allow_abbrev=False)
        own.register("action", None, Once)
        command.configure(own)
        own.add_argument("--no-cache", action="store_true", help="neither read nor keep compiled code")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 2 for bad input, or 130 after Ctrl-C."""
    status = _run(build_parser().parse_args(argv), is_ours=argv is None)
    if argv is None and has_abandoned_jobs():  # the process is ours, and all of its output is written
        sys.stderr.flush()
        os._exit(status)
    return status


def _run(args: argparse.Namespace, is_ours: bool) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.set_int_max_str_digits(0)  # exact counts run to many thousands of digits
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            check_not_the_source(args)
            with compilation_cache() if is_ours and not args.no_cache else nullcontext():
                status = COMMANDS[args.command].run(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, ImportError) as error:
        tell("error", error)
    except KeyboardInterrupt:
        tell("error", "interrupted before there was an answer")
        return solve.INTERRUPTED
    return 2
