"""The best answer so far, where the answer is one probability with its interval."""

from dataclasses import replace

from reljax._engine.evidence import Best
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._runs.run import Run

_TOO_LOOSE_TO_SCALE = 0.9  # a relative half-width past which the value itself is only a guess
_BLIND_WIDTH = 0.5  # stands for the relative half-width of a sampler that has not seen the rare outcome


class BestInterval(Best[Interval]):
    """The answer of the run in the lead, held within the certified bounds of all the runs.

    Attributes
    ----------
    bounds : the intersection of every certified bracket so far.
    """

    def __init__(self, rtol: float) -> None:
        super().__init__(UNKNOWN)
        self.rtol = rtol
        self.bounds = UNKNOWN

    @property
    def goal(self) -> float:
        """The relative half-width to reach. It differs from `rtol` where this is one block of several."""
        width = self.answer.rel_width
        if 0 < width < _TOO_LOOSE_TO_SCALE:
            return self.shrink * width
        return self.rtol

    def shrink_for(self, run: Run[Interval]) -> float:
        if run not in self.latest:
            return 1.0
        answer = self.latest[run]
        width = answer.rel_width if answer.value.smaller else _BLIND_WIDTH
        return min(self.goal / width, 1)

    def take(self, run: Run[Interval], answer: Interval) -> None:
        if answer.kind == "certified":
            self.bounds = replace(answer.clipped(self.bounds), trusted=True)
        elif answer.kind == "statistical":
            answer = answer.held_to(self.bounds)
        self.latest[run] = answer
        if self.leader is None or self._displaces(answer, self.latest[self.leader]):
            self.leader = run
        self.answer = self._within_bounds(self.latest[self.leader])

    def _displaces(self, answer: Interval, leading: Interval) -> bool:
        is_tighter = answer.half_width < leading.half_width
        # A bracket is always trusted, so one that is still loose must win on width alone.
        if answer.kind == "certified" and answer.rel_width > self.goal:
            return is_tighter
        if answer.trusted and not leading.trusted:
            return True
        # A sampler that never saw the rare outcome does not displace one that did, however low its limit.
        leader_saw_it = leading.kind == "statistical" and leading.value.smaller > 0
        is_blind = leader_saw_it and not answer.value.smaller
        return is_tighter and not is_blind

    def _within_bounds(self, leading: Interval) -> Interval:
        if leading.kind == "exact":
            return leading
        if leading.kind == "certified":
            return self.bounds
        sampled = leading.held_to(self.bounds)
        clipped = sampled.clipped(self.bounds)
        # To stop because the bounds have cut an interval short would favour the intervals that miss. So they
        # cut it only while it is still far from the goal.
        return clipped if clipped.rel_width > 2 * self.goal else sampled
