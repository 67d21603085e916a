"""The warning that a driver stopped short of its goal, and a way for reljax's own callers to do without it.

`warnings.catch_warnings` will not do for that. It swaps the filters of the whole process, so two threads can
leave each other's in place for good. A context variable belongs to one thread.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from reljax._estimate.estimate import ConvergenceWarning

_is_wanted = ContextVar("warns_of_shortfall", default=True)


def warn_of_shortfall(message: str, stacklevel: int) -> None:
    """`stacklevel` is as the caller would give it to `warnings.warn`."""
    if _is_wanted.get():
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


@contextmanager
def shortfalls_unwarned() -> Iterator[None]:
    """For a caller of drivers that looks at `converged` itself."""
    token = _is_wanted.set(False)
    try:
        yield
    finally:
        _is_wanted.reset(token)
