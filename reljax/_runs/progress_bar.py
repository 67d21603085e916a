"""The progress bar on stderr. A thread of its own redraws it, so it moves whatever the work is doing."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple

from reljax._structure.heartbeat import Activity, following_activity

QUIET_SECONDS = 1.0  # a shorter run shows no bar
_SECONDS_BETWEEN_DRAWS = 0.25
_NO_PRECISION = 10  # a relative half-width from which a percentage would say nothing
_USUAL_TERMINAL = {"ncols": 79, "nrows": 24}  # a column short of 80, so that the line never wraps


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


def _size_if_unknown() -> dict[str, int]:
    """A terminal that nobody has sized, as under `script` in a job, says 0 by 0. There tqdm draws nothing."""
    try:
        size = os.get_terminal_size(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return {}
    return {} if size.columns and size.lines else _USUAL_TERMINAL


class _Bar:
    def __init__(self, activity: Activity) -> None:
        self._activity = activity
        self._headway = Headway(0.0)
        self._started = time.monotonic()
        self._drawn: Any = None
        self._drawing = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_drawing, name="reljax progress", daemon=True).start()

    def show(self, headway: Headway) -> None:
        self._headway = headway
        self._draw()

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        with self._drawing:
            if self._drawn is not None:
                self._drawn.clear()
            yield

    def close(self) -> None:
        with self._drawing:
            self._closed.set()
            if self._drawn is not None:
                self._drawn.close()

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_SECONDS_BETWEEN_DRAWS):
            self._draw()

    def _draw(self) -> None:
        seconds = time.monotonic() - self._started
        with self._drawing:
            if self._closed.is_set() or seconds < QUIET_SECONDS:
                return
            if self._drawn is None:
                from tqdm import tqdm  # here, since most runs never need it

                layout = "{percentage:3.0f}%|{bar}| {desc}"
                self._drawn = tqdm(total=100, leave=False, bar_format=layout, **_size_if_unknown())
            self._drawn.n = 100 * self._headway.share
            phrases = [self._activity.words, self._headway.words, f"{seconds:.0f} s"]
            self._drawn.set_description_str(", ".join(phrase for phrase in phrases if phrase))


_open_bar: ContextVar[_Bar | None] = ContextVar("open_bar", default=None)


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[Headway], None]]:
    """Yields a function that shows the headway. `wanted=None` draws a bar if stderr is a terminal.

    The bar appears only once a run has proved to be long. A bar within another takes the other's place.
    """
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda headway: None
        return
    outer = _open_bar.get()
    if outer is not None:
        outer.show(Headway(0.0))
        yield outer.show
        return
    with following_activity() as activity:
        bar = _Bar(activity)
        token = _open_bar.set(bar)
        try:
            yield bar.show
        finally:
            _open_bar.reset(token)
            bar.close()


@contextmanager
def bar_cleared() -> Iterator[None]:
    """For printing a line to stderr while a bar may be showing."""
    bar = _open_bar.get()
    with nullcontext() if bar is None else bar.out_of_the_way():
        yield
