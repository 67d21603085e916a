"""Progress reports for long runs: a bar on stderr, or calls of the user's own function."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from reljax._types import Progress

QUIET_SECONDS = 1.0  # a shorter run shows no bar
_NO_PRECISION = 10  # a relative half-width from which a percentage would say nothing


class Headway(NamedTuple):
    """How far a run has come: the share of its work that is done, and a few words on where it stands."""

    share: float
    words: str = ""

    @classmethod
    def by_width(cls, rel_width: float, rtol: float) -> "Headway":
        """For a run that narrows an interval. A sampler's work grows as one over the width squared."""
        share = (rtol / max(rel_width, rtol)) ** 2
        now = f"within {100 * rel_width:.3g}%" if rel_width < _NO_PRECISION else "no precision yet"
        return cls(share, f"{now}, goal {100 * rtol:.3g}%")

    @classmethod
    def by_count(cls, done: float, total: float) -> "Headway":
        """For a run that works through a list."""
        return cls(min(done / total, 1) if total else 1)


# Takes the headway, and a function that builds the result so far. That can be costly, and a bar has no use
# for it.
Report = Callable[[Headway, Callable[[], object]], object]


@contextmanager
def reporter(progress: Progress) -> Iterator[Report]:
    """`progress` is None (a bar if stderr is a terminal), a bool, or a function of the result so far."""
    if callable(progress):
        yield lambda headway, result: progress(result())
        return
    if progress not in (None, True, False):
        raise TypeError(f"progress must be None, True, False or a function, not {progress!r}")
    with progress_bar(progress) as show:
        yield lambda headway, result: show(headway)


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[Headway], None]]:
    """Yields a function that shows the headway. The bar appears only once a run has proved to be long."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    started = time.monotonic()
    drawn: Any = None

    def show(headway: Headway) -> None:
        nonlocal drawn
        seconds = time.monotonic() - started
        if not wanted or seconds < QUIET_SECONDS:
            return
        if drawn is None:
            from tqdm import tqdm  # here, since most runs never need it

            drawn = tqdm(total=100, leave=False, bar_format="{percentage:3.0f}%|{bar}| {desc}")
        drawn.n = 100 * headway.share
        words = f"{headway.words}, " if headway.words else ""
        drawn.set_description_str(f"{words}{seconds:.0f} s")

    try:
        yield show
    finally:
        if drawn is not None:
            drawn.close()
