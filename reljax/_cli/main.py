"""The `reljax` command: run what the command line asks for, and turn each error or warning into one line."""

import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from reljax._cli import files
from reljax._cli.cache import compilation_cache
from reljax._cli.command import BAD_INPUT, INTERRUPTED, OUT_OF_MEMORY, SUCCESS
from reljax._cli.output import print_json, tell
from reljax._cli.parsing import Invocation, parse
from reljax._runs.progress_bar import progress_bar
from reljax._runs.shutdown import has_abandoned_jobs
from reljax._structure.heartbeat import now_doing

_JAX_OUT_OF_MEMORY = re.compile(
    r"RESOURCE_EXHAUSTED|(INTERNAL|UNKNOWN): .*(Out of memory|bad_alloc)", re.DOTALL
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns the exit status: 0, 1 out of memory, 2 for bad input, 130 after Ctrl-C.

    With `argv`, the caller is taken to be another program, whose process and JAX settings are left alone.
    """
    # A node's name, or the help, may hold characters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    owns_process = argv is None
    status = _run_and_report_errors(argv, owns_process)
    if owns_process and has_abandoned_jobs():
        # A normal exit would wait for compiled code whose result nobody needs. All output has been written.
        sys.stderr.flush()
        os._exit(status)
    return status


def _run_and_report_errors(argv: Sequence[str] | None, owns_process: bool) -> int:
    # The exact counts of `polynomial` run to many thousands of digits.
    sys.set_int_max_str_digits(0)
    try:
        invocation = parse(argv)
        cache = compilation_cache() if owns_process and invocation.uses_cache else nullcontext()
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            files.check_no_input_is_overwritten(invocation.output_files, invocation.study)
            with cache, _as_memory_errors():
                status = _run(invocation)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. The flush of stdout on exit must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SUCCESS
    except OSError as error:
        tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return BAD_INPUT
    except (ValueError, ImportError) as error:
        tell("error", error)
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("error", "interrupted before there was an answer")
        return INTERRUPTED
    except MemoryError:
        pass  # it is told below, once the traceback has let go of what filled the memory
    tell("error", "out of memory; allow the process more, or try a smaller --max-seconds or another --method")
    return OUT_OF_MEMORY


@contextmanager
def _as_memory_errors() -> Iterator[None]:
    """JAX has no class of error for a lack of memory, and says so only in the text of others."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if _JAX_OUT_OF_MEMORY.match(str(error)):
            raise MemoryError from None
        raise


def _run(invocation: Invocation) -> int:
    # One bar serves the whole command, so that reading and drawing show signs of life too.
    with progress_bar(None):
        response = invocation.command.run(invocation.study)

        # The files come first, so that they are written even if the reader of stdout stops early.
        now_doing("writing files")
        paths = invocation.output_files
        if paths.plot is not None:
            files.save_plot(paths.plot, response.draw)
        if paths.csv is not None:
            files.save_csv(paths.csv, response.csv_table())

    if invocation.prints_json:
        print_json(response.record())
    else:
        response.print_text()
    return response.exit_status
