"""The cutoff: the moment at which a driver drops whatever it is doing.

A run stops by itself between two rounds, once its deadline of `max_seconds` has passed. But much work on the
host has no rounds, such as a reduction or an exact search. So a driver sets a cutoff a little after the
deadline, and every long loop calls `check_time`, which raises past it. The cutoff is held in a context
variable, so that it need not be handed down through every call.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from reljax._structure.heartbeat import beat_if_due

T = TypeVar("T")

GRACE = 2.0  # seconds from the deadline to the cutoff, in which a compile or a first round may still end
_LAST_MOMENTS = 0.4  # seconds past the cutoff, for a quick bound where a run has left none
_ITEMS_A_LOOK = 1024  # of a loop whose turns are too quick for each to look at the clock

_cutoff = ContextVar("cutoff", default=math.inf)


class OutOfTime(Exception):
    """Raised past the cutoff. A driver catches it, and returns what it has."""


@contextmanager
def _cut_off_at(moment: float) -> Iterator[None]:
    token = _cutoff.set(moment)
    try:
        yield
    finally:
        _cutoff.reset(token)


def cut_off_after(deadline: float) -> AbstractContextManager[None]:
    """Within this context, the cutoff is `GRACE` seconds after the deadline, a time by `time.monotonic`.

    An earlier cutoff that is in force stays. So a driver that calls others has one grace, and not one each.
    """
    return _cut_off_at(min(deadline + GRACE, _cutoff.get()))


def last_moments() -> AbstractContextManager[None]:
    """A context with a slightly later cutoff, for making the best of a run that was cut off."""
    return _cut_off_at(_cutoff.get() + _LAST_MOMENTS)


def is_cut_off() -> bool:
    return time.monotonic() > _cutoff.get()


def check_time() -> None:
    """Raise `OutOfTime` if the cutoff has passed. Every host loop that can take long calls this.

    That makes it the place for signs of life too.
    """
    now = time.monotonic()
    if now > _cutoff.get():
        raise OutOfTime
    beat_if_due(now)


def watched(items: Iterable[T]) -> Iterator[T]:
    """The items, with `check_time` now and then. It is for a loop over all the nodes or all the links."""
    for count, item in enumerate(items, 1):
        if not count % _ITEMS_A_LOOK:
            check_time()
        yield item


def fits_before_cutoff(seconds: float) -> bool:
    """Whether work of that length would end in time. Compiled code cannot be stopped, so it asks first."""
    return _cutoff.get() == math.inf or time.monotonic() + seconds <= _cutoff.get()
