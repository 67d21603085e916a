"""The moment at which a driver drops whatever it is doing.

Runs stop by themselves between rounds, at `max_seconds`. This later cutoff is for work that has no rounds.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

GRACE = 2.0  # seconds past the deadline, in which a compile or a first round may still end
_LAST_MOMENTS = 0.4

_cutoff = ContextVar("cutoff", default=math.inf)


class OutOfTime(Exception):
    """Raised past the cutoff. A driver catches it, and returns what it has."""


@contextmanager
def cut_off_after(deadline: float) -> Iterator[None]:
    """`deadline` is by `time.monotonic`."""
    token = _cutoff.set(deadline + GRACE)
    try:
        yield
    finally:
        _cutoff.reset(token)


def last_moments() -> AbstractContextManager[None]:
    """A little more time, for making the best of a run that was cut off."""
    return cut_off_after(_cutoff.get() - GRACE + _LAST_MOMENTS)


def is_cut_off() -> bool:
    return time.monotonic() > _cutoff.get()


def check_time() -> None:
    """For every host loop that can take long."""
    if is_cut_off():
        raise OutOfTime
