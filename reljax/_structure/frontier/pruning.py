"""Two ways to hold a search along a line to a *beam* of so many states.

`Heaviest` drops the lightest states, and leaves their mass undecided, which gives certified bounds.
`Resample` keeps light states by chance and makes up for the others, which gives an unbiased estimate.
"""

from dataclasses import dataclass

import numpy as np

from reljax._structure.frontier.lookahead import LookAhead
from reljax._structure.frontier.search import Pruner
from reljax._structure.frontier.states import StateSpace
from reljax._structure.frontier.steps import FrontierStep
from reljax._structure.frontier.tracks import Track

_SLACK = 1.5  # times its size, to which a beam may grow before it is resampled; each time adds variance
_LOG2_LEAST_PRIORITY = -900  # beside the largest, so that no state with a mass has a chance of 0


@dataclass
class Heaviest(Pruner):
    """Keep the `size` heaviest states by the first track. The rest become undecided."""

    size: int
    keep_weightless: bool = False  # a plan must, since they weigh something at other probabilities

    def choose_states(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray | None:
        masses = tracks[0].masses
        keep = np.ones(len(masses.value), bool) if self.keep_weightless else masses.value > 0
        if np.count_nonzero(keep) > self.size:
            lightest = np.argpartition(masses.ranking(), -self.size)[: -self.size]
            keep[lightest] = False
        elif keep.all():
            return None
        kept = np.flatnonzero(keep)
        dropped = np.flatnonzero(~keep)
        for track in tracks:
            track.keep(kept, dropped)
        return kept


@dataclass
class Resample(Pruner):
    """Keep about `size` states by the resampling of Fearnhead and Clifford (2003). It serves one search.

    Each state is kept with a chance in proportion to its priority, but at most 1. Its mass is then divided by
    that chance, so that the expected mass stays as it was. The priority is the state's mass, times its chance
    to connect by `look_ahead`, if that is given.

    Attributes
    ----------
    log2_heaviest : the most that a state left to chance could have added to the result by surviving.
    is_exact : whether nothing was left to chance.
    """

    size: int
    look_ahead: LookAhead | None
    rng: np.random.Generator
    log2_heaviest: float = -np.inf
    is_exact: bool = True

    def __post_init__(self) -> None:
        if self.look_ahead is not None:
            self.look_ahead.restart()

    def choose_states(self, space: StateSpace, tracks: list[Track], step: FrontierStep) -> np.ndarray | None:
        (track,) = tracks
        if self.look_ahead is not None:
            self.look_ahead.follow(step)
        if space.states.shape[1] <= _SLACK * self.size:
            return None

        log2_mass = track.masses.log2()
        chance = self._chances(space, log2_mass)
        if chance is None:
            return None
        kept = self._draw(chance)
        self._note_what_was_risked(space, log2_mass, chance)
        track.masses = track.masses.take(kept).times(1 / chance[kept])
        return kept

    def _chances(self, space: StateSpace, log2_mass: np.ndarray) -> np.ndarray | None:
        """(states,): the chance of each to be kept. None if no state has any priority."""
        log2_priority = log2_mass
        if self.look_ahead is not None:
            log2_priority = log2_mass + self.look_ahead.log2_chance(space)
        log2_top = log2_priority.max()
        if log2_top == -np.inf:
            return None
        priority = np.exp2(np.maximum(log2_priority - log2_top, _LOG2_LEAST_PRIORITY))
        priority[log2_mass == -np.inf] = 0
        return np.minimum(priority / _sure_priority(priority, self.size), 1)

    def _draw(self, chance: np.ndarray) -> np.ndarray:
        """The positions of the states that are kept."""
        keep = chance == 1
        # Systematic sampling: lay the other chances end to end from a random start, and keep each state whose
        # stretch holds a whole number. The count that is kept then varies by at most 1.
        unsure = np.flatnonzero(chance < 1)
        stretch_ends = np.cumsum(chance[unsure]) + self.rng.random()
        keep[unsure] = np.diff(np.floor(stretch_ends), prepend=0) > 0
        return np.flatnonzero(keep)

    def _note_what_was_risked(self, space: StateSpace, log2_mass: np.ndarray, chance: np.ndarray) -> None:
        """Update the two attributes, by which an interval allows for states that no search kept."""
        risked = np.flatnonzero((chance > 0) & (chance < 1))
        log2_most = log2_mass
        if self.look_ahead is not None:
            log2_most = log2_mass + self.look_ahead.log2_bound(space)
        self.log2_heaviest = (log2_most[risked] - np.log2(chance[risked])).max(initial=self.log2_heaviest)
        if len(risked):
            self.is_exact = False


def _sure_priority(priority: np.ndarray, size: int) -> float:
    """The priority c from which a state is sure to stay. The chances min(priority / c, 1) add to `size`."""
    # If all but k of the places went to sure states, c would be the sum of the other priorities over k.
    # No k gives less than the true c, and the right k gives c itself.
    candidates = np.cumsum(np.sort(priority))[-size:] / np.arange(1, size + 1)
    # With fewer than `size` positive priorities, that is 0, and all of those are kept.
    return max(candidates.min(), 2.0 ** (_LOG2_LEAST_PRIORITY - 1))
