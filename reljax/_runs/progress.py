"""A driver's `progress` argument: a bar on stderr, or calls of the user's own function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from reljax._runs.progress_bar import Headway, progress_bar
from reljax._structure.heartbeat import following_activity, listening
from reljax._types import Progress

IN_PROGRESS = "In progress:"  # how the reason of a sign of life begins

# Takes the headway, and a function that builds the result so far. That can be costly, and a bar has no use
# for it.
Report = Callable[[Headway, Callable[[], object]], object]


@contextmanager
def reporter(progress: Progress, interim: Callable[[str], object]) -> Iterator[Report]:
    """`progress` is None (a bar if stderr is a terminal), a bool, or a function of the result so far.

    The function is also called after each second without a report. It is then given `interim(reason)`, where
    the reason is a sentence that says what the run is doing.
    """
    if not callable(progress):
        if progress not in (None, True, False):
            raise TypeError(f"progress must be None, True, False or a function, not {progress!r}")
        with progress_bar(progress) as show:
            yield lambda headway, result: show(headway)
        return

    def sign_of_life() -> None:
        progress(interim(f"{IN_PROGRESS} {activity.words}."))

    def report(headway: Headway, result: Callable[[], object]) -> None:
        with heartbeat.held():
            progress(result())

    with following_activity() as activity, listening(sign_of_life) as heartbeat:
        yield report
