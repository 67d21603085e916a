"""Progress reports for long runs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from reljax._types import Progress

QUIET_SECONDS = 1.0


@contextmanager
def reporter(progress: Progress, rtol: float) -> Iterator[Callable[[float, Callable[[], object]], object]]:
    """Yields `report(rel_width, result)`, where `result()` builds the result so far.

    `progress` is None (a bar if stderr is a terminal), a bool, or a function of the result so far.
    """
    if callable(progress):
        yield lambda width, result: progress(result())
        return
    if progress not in (None, True, False):
        raise TypeError(f"progress must be None, True, False or a function, not {progress!r}")
    with bar(progress, rtol) as show:
        yield lambda width, result: show(width)


@contextmanager
def bar(wanted: bool | None, rtol: float) -> Iterator[Callable[[float], None]]:
    """Yields `show(rel_width)`. The bar appears only once a run has proved to be long."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    started = time.monotonic()
    bars: list[Any] = []

    def show(width: float) -> None:
        if not wanted or time.monotonic() - started < QUIET_SECONDS:
            return
        if not bars:
            from tqdm import tqdm

            bars.append(tqdm(total=100, leave=False, bar_format="{percentage:3.0f}%|{bar}| {desc}"))
        bars[0].n = 100 * (rtol / max(width, rtol)) ** 2  # the share of the samples needed
        now = f"within {100 * width:.3g}%" if width < 10 else "no precision yet"
        precision = f"{now}, goal {100 * rtol:.3g}%, " if rtol != 1 else ""  # a sweep counts points
        bars[0].set_description_str(f"{precision}{time.monotonic() - started:.0f} s")

    try:
        yield show
    finally:
        for each in bars:
            each.close()
