"""Run a driver's compiled jobs on every core, while its own thread watches the clock and Ctrl-C.

JAX's settings are local to a thread. So the workers can compute in float64 without changing the user's.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import cache, partial
from queue import SimpleQueue

import jax
import numpy as np

from reljax._runs.shutdown import abandoned, interrupted
from reljax._structure.deadline import check_time
from reljax._types import PyTree

_POLL = 0.05  # seconds between looks at the clock


def threads() -> int:
    """How many jobs run at once: one a core on a CPU, and otherwise one."""
    if jax.default_backend() != "cpu":
        return 1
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
                with jax.enable_x64(True), jax.transfer_guard("allow"):
                    future.set_result(jax.tree.map(np.asarray, job()))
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


def on_all_cores(
    job: Callable[[PyTree], PyTree], items: Iterable[PyTree], in_turn: bool = False
) -> list[PyTree]:
    """`job` on each item with float64 on, as NumPy pytrees in order.

    One CPU device runs the calls of one thread in turn, but those of different threads side by side.
    Jobs on a mesh must go `in_turn`, since every process has to make them in one order. After Ctrl-C or the
    cutoff, jobs that have not begun are dropped, and the others are left to end by themselves.
    """
    check_time()
    pool = _pool(os.getpid(), 1 if in_turn else threads())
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


def on_device(tree: PyTree) -> PyTree:
    """`tree` copied to the device once, with its float64 intact."""
    with jax.enable_x64(True):
        return jax.device_put(tree)
