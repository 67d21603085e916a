"""Leave the process cleanly while compiled code that nobody waits for is still running.

Compiled code cannot be stopped, so after a time limit or Ctrl-C its job is *abandoned*, and runs on in its
thread. If such a job ends while the interpreter is shutting down, the process aborts. So the exit waits for
it, unless the user has pressed Ctrl-C, and then leaving soon matters more.
"""

import atexit
import gc
import io
import signal
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from weakref import WeakSet

_AFTER_CTRL_C = 0.5  # seconds that the exit still waits, if the program has caught the interrupt

abandoned: WeakSet[Future] = WeakSet()
interrupted = threading.Event()


def has_abandoned_jobs() -> bool:
    """Whether compiled code that nobody waits for is still running."""
    return not all(future.done() for future in abandoned)


@atexit.register
def _wait_at_exit() -> None:
    ends_by_ctrl_c = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    if ends_by_ctrl_c and has_abandoned_jobs():
        _die_by_the_signal()
    wait(list(abandoned), _AFTER_CTRL_C if interrupted.is_set() else None)


def _die_by_the_signal() -> None:
    """This skips the interpreter's shutdown, so open files are flushed here instead."""
    for each in gc.get_objects():
        if issubclass(type(each), io.IOBase):
            with suppress(Exception):
                each.flush()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)
