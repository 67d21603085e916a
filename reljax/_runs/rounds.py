"""Work in growing rounds until a result is precise.

Costs are in seconds of a model, and never of a clock, so that a key gives the same answer on any machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from reljax._runs.settings import RunSettings
from reljax._structure.deadline import OutOfTime

LONGEST_ROUND = 0.5
LEAST_EFFORT = 2.0  # spent before giving up
MOST_EFFORT = 600.0  # without max_seconds, a run that would need more gives up


def until_precise(is_precise: Callable[[], bool], improve: Callable[[], bool], settings: RunSettings) -> bool:
    """Call `improve` until the result is precise. False if time ran out, or `improve` gave up, first."""
    while not is_precise():
        try:
            if settings.seconds_left <= 0 or not improve():
                return False
        except OutOfTime:
            return False
    return True


class Growth(NamedTuple):
    """How the rounds of a sampler grow. Work is counted in any unit that takes `seconds`."""

    margin: float  # on the work that seems to be needed, so that the last round seldom falls just short
    least: float  # a round, as a share of the work so far
    most: float  # likewise, since the need is itself estimated from that work
    longest: float = LONGEST_ROUND
    patience: float = MOST_EFFORT

    def next_round(self, done: float, needed: float, seconds: float) -> float:
        wanted = max(self.margin * needed - done, self.least * done)
        return min(wanted, self.most * done, self.longest / seconds)

    def is_hopeless(self, done: float, needed: float, seconds: float) -> bool:
        return done * seconds >= LEAST_EFFORT and needed * seconds > self.patience


@dataclass
class BeamWidth:
    """The states that a frontier-based search keeps, which grow from one search to the next."""

    size: int
    widest: int
    is_affordable: Callable[[int], bool] = lambda size: True

    def __post_init__(self) -> None:
        self.size = self.times(1)

    def times(self, factor: float) -> int:
        return min(int(factor * self.size), self.widest)

    def widen(self, factor: float = 4) -> bool:
        """False if it can grow no more."""
        size = self.times(factor)
        if size == self.size or not self.is_affordable(size):
            return False
        self.size = size
        return True
