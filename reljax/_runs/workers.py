"""Run compiled jobs on every core."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import numpy as np

from reljax._types import PyTree


def threads() -> int:
    """How many jobs run at once: one a core on a CPU, and otherwise one."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="reljax")


def on_all_cores(
    job: Callable[[PyTree], PyTree], items: Iterable[PyTree], in_turn: bool = False
) -> list[PyTree]:
    """`job` on each item with float64 on, as NumPy pytrees in order.

    One CPU device runs the calls of one thread in turn, but those of different threads side by side.
    Jobs on a mesh must go `in_turn`, since every process has to make them in one order.
    """

    def run(item: PyTree) -> PyTree:
        with jax.enable_x64(True), jax.transfer_guard("allow"):
            return jax.tree.map(np.asarray, job(item))

    return list(_pool(os.getpid(), 1 if in_turn else threads()).map(run, items))


def on_device(tree: PyTree) -> PyTree:
    """`tree` copied to the device once, with its float64 intact."""
    with jax.enable_x64(True):
        return jax.device_put(tree)
