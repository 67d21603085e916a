"""The chances of listed states and of their open boxes, on the host (`_structure/state_order.py`)."""

from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import safe_shift
from reljax._methods.states.open_boxes import drawn_flips
from reljax._methods.states.task import RowsTask
from reljax._structure.state_order import ListedStates, lightest_states

_LEAST_HAZARD = 1e-290  # under it, the chance that some part flips is the sum of theirs, taken in logs


class Boxes(NamedTuple):
    """Open boxes, which hold all the states that are not listed."""

    flips: np.ndarray  # (boxes, the most flips)
    first_open: np.ndarray  # (boxes,)
    shares: np.ndarray  # (boxes,): of the whole mass
    log_mass: float


class Ranking:
    """The parts that vary, with the likeliest to flip first. Arrays by rank have an entry for the rank 0."""

    @np.errstate(divide="ignore")
    def __init__(self, task: RowsTask) -> None:
        parts = task.parts
        self._usually_down = parts.log_p > parts.log_q
        varying = np.flatnonzero(task.varies)
        weights = abs(task.log_odds[varying])
        order = np.argsort(weights, kind="stable")
        self.parts = varying[order]
        self._weights = weights[order]
        self._log_odds = np.append(0, -self._weights)

        log_flips = np.minimum(parts.log_p, parts.log_q)[self.parts]
        log_usuals = np.maximum(parts.log_p, parts.log_q)[self.parts]
        self._log_flips = np.append(0, log_flips)
        # By the first open rank, up to one past the last: no flip before it, and some flip from it on.
        self._log_none_before = np.concatenate([[0, 0], np.cumsum(log_usuals)])
        hazards = -np.cumsum(log_usuals[::-1])[::-1]
        log_sums = np.logaddexp.accumulate(log_flips[::-1])[::-1]
        log_some = np.where(hazards > _LEAST_HAZARD, np.log(-np.expm1(-hazards)), log_sums)
        self._log_some_from = np.concatenate([[0], log_some, [-np.inf]])
        self._chances_first = np.exp(self._log_flips - self._log_some_from[:-1])
        self._chances_first[-1] = 1

    def listed(self, count: int) -> ListedStates:
        return lightest_states(self._weights, count)

    def _log_odds_of(self, flips: np.ndarray) -> np.ndarray:
        return sum((self._log_odds[column] for column in flips.T), np.zeros(len(flips)))

    def log_chances(self, flips: np.ndarray) -> np.ndarray:
        """(states,)."""
        return self._log_none_before[-1] + self._log_odds_of(flips)

    def boxes(self, listed: ListedStates | None) -> Boxes:
        """What the list leaves. With none, that is one box of all states."""
        if listed is None:
            return Boxes(np.zeros((1, 0), int), np.zeros(1, int), np.ones(1), 0.0)
        log_masses = self._log_odds_of(listed.flips)
        log_masses += (self._log_none_before + self._log_some_from)[listed.first_open]
        log_unit = safe_shift(log_masses.max(), np)
        masses = np.exp(log_masses - log_unit)
        total = masses.sum()
        if not total:
            return Boxes(listed.flips, listed.first_open, masses, -np.inf)
        return Boxes(listed.flips, listed.first_open, masses / total, float(np.log(total) + log_unit))

    def _mask(self, flips: np.ndarray) -> np.ndarray:
        mask = np.zeros((len(flips), len(self._log_flips)), bool)
        mask[np.arange(len(flips))[:, None], flips] = True
        return mask

    def down_in(self, flips: np.ndarray) -> np.ndarray:
        """(states, parts): the mask of the parts that are down."""
        # The rank 0 flips one more column, which is then dropped.
        is_down = np.tile(np.append(self._usually_down, False), (len(flips), 1))
        flipped = np.append(-1, self.parts)[flips]
        is_down[np.arange(len(flips))[:, None], flipped] ^= True
        return is_down[:, :-1]

    def drawn(self, boxes: Boxes, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(samples, parts): the same for a state from each of the (samples,) `chosen` boxes."""
        uniforms = 1 - rng.random((len(chosen), len(self._log_flips)))
        own = self._mask(boxes.flips[chosen])
        chances = np.exp(self._log_flips)
        flipped = drawn_flips(own, boxes.first_open[chosen], uniforms, chances, self._chances_first, np)
        is_down = np.tile(self._usually_down, (len(chosen), 1))
        is_down[:, self.parts] ^= flipped[:, 1:]
        return is_down

    @np.errstate(divide="ignore")
    def log_flipped(self, flips: np.ndarray, log_masses: np.ndarray) -> np.ndarray:
        """(parts,): the log of the mass of those states, or boxes, that have each among their own flips."""
        log_unit = safe_shift(log_masses.max(initial=-np.inf), np)
        masses = np.exp(log_masses - log_unit)
        count = len(self._log_flips)
        sums = sum((np.bincount(column, masses, count) for column in flips.T), np.zeros(count))
        return self._by_part(np.log(sums) + log_unit)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_flipped_in(self, boxes: Boxes) -> np.ndarray:
        """(parts,): the log of the mass of the states in the boxes in which each part is flipped."""
        by_first = np.log(np.bincount(boxes.first_open, boxes.shares, len(self._log_some_from)))
        # A part from the first open rank on flips as often as it would with no condition on the box.
        unconditioned = np.logaddexp.accumulate((by_first - self._log_some_from)[:-1])
        when_open = self._by_part(unconditioned + self._log_flips)
        return np.logaddexp(self.log_flipped(boxes.flips, np.log(boxes.shares)), when_open) + boxes.log_mass

    def _by_part(self, by_rank: np.ndarray) -> np.ndarray:
        logs = np.full(len(self._usually_down), -np.inf)
        logs[self.parts] = by_rank[1:]
        return logs
