"""Two ways to keep a search's states few: drop the lightest, or resample them without bias."""

from dataclasses import dataclass

import numpy as np

from reljax._structure.frontier.lookahead import LookAhead
from reljax._structure.frontier.search import Track
from reljax._structure.frontier.steps import StateSpace, Step


@dataclass
class Heaviest:
    """Keep the `size` heaviest states by the first track. The rest become undecided."""

    size: int
    keep_weightless: bool = False  # a plan must, since they weigh something at other probabilities

    def __call__(self, space: StateSpace, tracks: list[Track], step: Step) -> np.ndarray | None:
        weight = tracks[0].masses.ranking()
        keep = np.ones(len(weight), bool) if self.keep_weightless else tracks[0].masses.value > 0
        if np.count_nonzero(keep) > self.size:
            keep[np.argpartition(weight, -self.size)[: -self.size]] = False
        elif keep.all():
            return None
        kept, dropped = np.flatnonzero(keep), np.flatnonzero(~keep)
        for track in tracks:
            track.keep(kept, dropped)
        return kept


@dataclass
class Resample:
    """Keep about `size` states, each with a chance in proportion to its priority but at most 1, and divide
    its mass by that chance (Fearnhead and Clifford, 2003).

    A state's priority is its mass, times its chance to connect by `look_ahead`, if that is given.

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

    def __call__(self, space: StateSpace, tracks: list[Track], step: Step) -> np.ndarray | None:
        (track,) = tracks
        if self.look_ahead is not None:
            self.look_ahead.follow(step)
        if space.states.shape[1] <= 1.5 * self.size:
            return None
        log2_mass = track.masses.log2()
        log2_priority = log2_mass + (0 if self.look_ahead is None else self.look_ahead.log2(space))
        if log2_priority.max() == -np.inf:
            return None
        priority = np.exp2(np.maximum(log2_priority - log2_priority.max(), -900)) * (log2_mass > -np.inf)
        chance = np.minimum(priority / _threshold(priority, self.size), 1)
        unsure = np.flatnonzero(chance < 1)
        keep = chance == 1
        keep[unsure] = np.diff(np.floor(np.cumsum(chance[unsure]) + self.rng.random()), prepend=0) > 0
        kept = np.flatnonzero(keep)
        unsure = unsure[chance[unsure] > 0]
        log2_most = log2_mass + (0 if self.look_ahead is None else self.look_ahead.log2_most(space))
        self.log2_heaviest = (log2_most[unsure] - np.log2(chance[unsure])).max(initial=self.log2_heaviest)
        self.is_exact &= not len(unsure)
        track.masses = track.masses.take(kept).times(1 / chance[kept])
        return kept


def _threshold(priority: np.ndarray, size: int) -> float:
    """The c for which the sum of min(priority / c, 1) is `size`."""
    ordered = np.sort(priority)
    candidates = np.cumsum(ordered)[-size:] / np.arange(1, size + 1)
    return max(candidates.min(), 2.0**-901)
