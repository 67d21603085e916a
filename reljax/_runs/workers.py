"""Run a driver's compiled jobs on every core, while its own thread watches the clock and Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import cache, partial
from queue import SimpleQueue

from reljax._runs.shutdown import abandoned, interrupted
from reljax._structure.deadline import check_time
from reljax._types import PyTree

_POLL = 0.05  # seconds between looks at the clock


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Pool:
    """Compiled code cannot be stopped. So these threads are daemons, unlike those of the standard pool."""

    def __init__(self, size: int) -> None:
        self.jobs: SimpleQueue[tuple[Future, Callable[[], PyTree]]] = SimpleQueue()
        for _ in range(size):
            self.add_thread()

    def add_thread(self) -> None:
        threading.Thread(target=self._serve, name="reljax", daemon=True).start()

    def _serve(self) -> None:
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        """False if the job was abandoned, and so another thread has taken this one's place."""
        future, job = self.jobs.get()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)
        return future not in abandoned

    def submit(self, job: Callable[[], PyTree]) -> Future:
        future: Future[PyTree] = Future()
        self.jobs.put((future, job))
        return future

    def abandon(self, futures: list[Future]) -> None:
        """Cancel those that have not begun, and replace the threads that the others hold."""
        # All are cancelled first, or a new thread might start on one.
        running = [future for future in futures if not future.cancel() and not future.done()]
        for future in running:
            abandoned.add(future)
            self.add_thread()


@cache
def _pool(process: int, size: int) -> _Pool:
    """One for each process, since a forked child has none of its parent's threads."""
    return _Pool(size)


def on_workers(job: Callable[[PyTree], PyTree], items: Iterable[PyTree], threads: int) -> list[PyTree]:
    """`job` on each item, on so many threads at once, with the results in order.

    After Ctrl-C or the cutoff, jobs that have not begun are dropped, and the others are left to end by
    themselves.
    """
    check_time()
    pool = _pool(os.getpid(), threads)
    futures = [pool.submit(partial(job, item)) for item in items]
    try:
        while wait(futures, _POLL).not_done:
            check_time()
        return [future.result() for future in futures]
    except KeyboardInterrupt:
        interrupted.set()
        raise
    finally:
        pool.abandon(futures)
