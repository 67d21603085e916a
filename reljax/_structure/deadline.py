"""The cutoff: the moment at which a driver drops whatever it is doing.

A run stops by itself between two rounds, once its deadline of `max_seconds` has passed. But much work on the
host has no rounds, such as a reduction or an exact search. So a driver sets a cutoff a little after the
deadline, and every long loop calls `check_time`, which raises past it. The cutoff is held in a context
variable, so that it need not be handed down through every call.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from reljax._structure.heartbeat import beat_if_due

GRACE = 2.0  # seconds from the deadline to the cutoff, in which a compile or a first round may still end
_LAST_MOMENTS = 0.4  # seconds past the cutoff, for a quick bound where a run has left none

_cutoff = ContextVar("cutoff", default=math.inf)


class OutOfTime(Exception):
    """Raised past the cutoff. A driver catches it, and returns what it has."""


@contextmanager
def cut_off_after(deadline: float) -> Iterator[None]:
    """Within this context, the cutoff is `GRACE` seconds after the deadline, a time by `time.monotonic`."""
    token = _cutoff.set(deadline + GRACE)
    try:
        yield
    finally:
        _cutoff.reset(token)


def last_moments() -> AbstractContextManager[None]:
    """A context with a slightly later cutoff, for making the best of a run that was cut off."""
    deadline = _cutoff.get() - GRACE
    return cut_off_after(deadline + _LAST_MOMENTS)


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
