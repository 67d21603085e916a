"""Work in growing rounds until a result is precise.

Costs are in seconds of a model, and never of a clock, so that a key gives the same answer on any machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from reljax._runs.settings import RunSettings
from reljax._structure.deadline import OutOfTime

LONGEST_ROUND = 0.5  # so that a deadline, a report or Ctrl-C never waits long
LEAST_EFFORT = 2.0  # spent before giving up
MOST_EFFORT = 600.0  # without max_seconds, a run that would need more gives up
_A_SOLVE = 0.02  # to reduce a network and give each block its first round
_A_SOLVE_AN_EDGE = 2e-4


def seconds_of_a_rough_solve(num_edges: int) -> float:
    """For work that solves a network many times over, each time with a few parts changed."""
    return _A_SOLVE + _A_SOLVE_AN_EDGE * num_edges


def until_precise(is_precise: Callable[[], bool], improve: Callable[[], bool], settings: RunSettings) -> bool:
    """The loop of a method that refines something within one round, such as its slopes.

    Returns False if time ran out, or `improve` gave up, before the result was precise.
    """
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
    longest: float = LONGEST_ROUND  # the seconds of one round
    patience: float = MOST_EFFORT  # the seconds of all

    def next_round(self, done: float, needed: float, seconds: float) -> float:
        """The work of the next round, where `done` is the work so far and `needed` the forecast in all."""
        wanted = max(self.margin * needed - done, self.least * done)
        return min(wanted, self.most * done, self.longest / seconds)

    def is_hopeless(self, done: float, needed: float, seconds: float) -> bool:
        """Not before a fair try, since the first forecasts are rough."""
        return done * seconds >= LEAST_EFFORT and needed * seconds > self.patience


@dataclass
class BeamWidth:
    """How many states a frontier-based search keeps. It grows from one search to the next."""

    size: int
    largest: int
    is_affordable: Callable[[int], bool] = lambda size: True

    def __post_init__(self) -> None:
        self.size = self.times(1)

    def times(self, factor: float) -> int:
        return min(int(factor * self.size), self.largest)

    def widen(self, factor: float = 4) -> bool:
        """False if it can grow no more."""
        size = self.times(factor)
        if size == self.size or not self.is_affordable(size):
            return False
        self.size = size
        return True
