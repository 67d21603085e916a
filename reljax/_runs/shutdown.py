"""Leave the process cleanly while compiled code that nobody waits for is still running."""

import atexit
import gc
import io
import signal
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from weakref import WeakSet

_AFTER_CTRL_C = 0.5  # seconds, if the program has caught it

abandoned: WeakSet[Future] = WeakSet()
interrupted = threading.Event()


def has_abandoned_jobs() -> bool:
    """Whether compiled code that nobody waits for is still running."""
    return not all(future.done() for future in abandoned)


@atexit.register
def _wait_at_exit() -> None:
    """A job that ends while the interpreter shuts down aborts it. After Ctrl-C, leaving soon matters more."""
    if has_abandoned_jobs() and isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        for each in gc.get_objects():  # what the shutdown would have done for open files
            if issubclass(type(each), io.IOBase):
                with suppress(Exception):
                    each.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    wait(list(abandoned), _AFTER_CTRL_C if interrupted.is_set() else None)
