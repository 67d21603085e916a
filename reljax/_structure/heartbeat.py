"""Signs of life from work that has no answer to show yet.

A round of work can take many seconds, and so can the reductions before the first. Each long step therefore
says what it is about to do, by `now_doing`. And every long loop already calls `check_time`, which gives
whoever is listening a *beat* about once a second. Both go through context variables, so nothing has to be
handed down, and the calls of different threads stay apart.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

SECONDS_BETWEEN_BEATS = 1.0


@dataclass
class Activity:
    """What the work is doing, in words for the user. Another thread may read them."""

    words: str = "setting up"


class Heartbeat:
    """Calls `listener` whenever a second has passed since it last heard anything."""

    def __init__(self, listener: Callable[[], object]) -> None:
        self._listener = listener
        self._due = time.monotonic() + SECONDS_BETWEEN_BEATS

    @contextmanager
    def held(self) -> Iterator[None]:
        """No beat comes within this context, nor in the second after it."""
        self._due = math.inf
        try:
            yield
        finally:
            self._due = time.monotonic() + SECONDS_BETWEEN_BEATS

    def beat_if_due(self, now: float) -> None:
        if now >= self._due:
            # The listener may itself run code that checks the time.
            with self.held():
                self._listener()


_activity: ContextVar[Activity | None] = ContextVar("activity", default=None)
_heartbeat: ContextVar[Heartbeat | None] = ContextVar("heartbeat", default=None)


def now_doing(words: str) -> None:
    """Say what comes next, such as "reducing the network"."""
    activity = _activity.get()
    if activity is not None:
        activity.words = words


def beat_if_due(now: float) -> None:
    """`now` is the time by `time.monotonic`."""
    heartbeat = _heartbeat.get()
    if heartbeat is not None:
        heartbeat.beat_if_due(now)


@contextmanager
def following_activity() -> Iterator[Activity]:
    """Yields the record that `now_doing` writes to. Contexts within this one share it."""
    activity = _activity.get() or Activity()
    token = _activity.set(activity)
    try:
        yield activity
    finally:
        _activity.reset(token)


@contextmanager
def listening(listener: Callable[[], object]) -> Iterator[Heartbeat]:
    """Within this context the beats go to `listener`, on the thread that does the work."""
    heartbeat = Heartbeat(listener)
    token = _heartbeat.set(heartbeat)
    try:
        yield heartbeat
    finally:
        _heartbeat.reset(token)
