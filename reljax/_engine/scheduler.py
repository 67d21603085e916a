"""The scheduler, which runs every question.

It asks a question for ever better answers, until one is precise, or time is up, or there is no better one.
Time ends in two steps. No round of work starts after the *deadline*, which is `max_seconds` from the start.
A round that is under way then has a little longer, until the *cutoff*, at which it is dropped by `OutOfTime`.
However the work ends, the result is made from the best answer so far.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from reljax._engine.question import Question, Result
from reljax._estimate.outcome import precise_decimals
from reljax._runs.progress import reporter
from reljax._runs.run import Answer
from reljax._structure.deadline import OutOfTime, cut_off_after
from reljax._types import Progress


def schedule(question: Question[Answer, Result], progress: Progress = False) -> Result:
    """Answer a driver's question within its time limit."""
    with cut_off_after(question.settings.deadline):
        return answer_within(question, progress)


def answer_within(question: Question[Answer, Result], progress: Progress = False) -> Result:
    """Answer a question that is part of another. It has its own deadline, but the other's cutoff."""
    # The function reads `best` when it is called, so it always has the latest answer.
    with precise_decimals(), reporter(progress, lambda reason: question.interim(best, reason)) as report:
        best = question.unknown()
        for best in rounds(question):
            # A precise answer needs no report, since it is about to be returned.
            headway = None if question.is_precise(best) else question.headway(best)
            if headway is not None:
                report(headway, partial(question.preview, best))
        return question.result(best)


def rounds(question: Question[Answer, Result]) -> Iterator[Answer]:
    """The question's answers, for as long as it is worth asking for more."""
    with suppress(OutOfTime):
        for answer in question.answers():
            yield answer
            is_late = question.settings.seconds_left <= 0 and not question.shares_out_time
            if is_late or question.is_precise(answer):
                return
