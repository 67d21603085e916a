"""The chances of listed states and of their open boxes, on the host (`_structure/state_order.py`).

A state is held as the few parts that it flips, so that its cost does not grow with the network.
"""

from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import safe_shift
from reljax._methods.states.task import NO_PART, RowsTask
from reljax._structure.state_order import ListedStates, lightest_states

_LEAST_HAZARD = 1e-290  # under it, the chance that some part flips is the sum of theirs, taken in logs


class Boxes(NamedTuple):
    """Open boxes, which hold all the states that are not listed."""

    flips: np.ndarray  # (boxes, the most flips)
    first_open: np.ndarray  # (boxes,). The box that begins at 0 has no condition, and holds every state
    shares: np.ndarray  # (boxes,): of the whole mass
    log_mass: float


def later_flips(hazards: np.ndarray, lasts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(samples, the most flips): the ranks past the (samples,) `lasts` that flip, filled up with 0.

    `hazards` has, for each rank from 0, the sum of -log(chance not to flip) up to it. So the next flip lies
    an exponential distance further along it.
    """
    columns = [np.zeros(len(lasts), int)]
    going_on = np.arange(len(lasts))
    while len(going_on):
        ranks = hazards.searchsorted(hazards[lasts] + rng.standard_exponential(len(lasts)), "right")
        is_rank = ranks < len(hazards)
        going_on = going_on[is_rank]
        lasts = ranks[is_rank]
        columns[-1][going_on] = lasts
        columns.append(np.zeros_like(columns[0]))
    return np.column_stack(columns)[:, :-2]


class Ranking:
    """The parts that vary, with the likeliest to flip first. Arrays by rank have an entry for the rank 0.

    Attributes
    ----------
    parts : by rank.
    """

    @np.errstate(divide="ignore")
    def __init__(self, task: RowsTask) -> None:
        parts = task.parts
        self._num_parts = len(parts.p)
        varying = np.flatnonzero(task.varies)
        weights = abs(task.log_odds[varying])
        order = np.argsort(weights, kind="stable")
        self.parts = np.append(NO_PART, varying[order])
        self._weights = weights[order]
        self._log_odds = np.append(0, -self._weights)

        log_flips = np.minimum(parts.log_p, parts.log_q)[varying[order]]
        log_usuals = np.maximum(parts.log_p, parts.log_q)[varying[order]]
        self._log_flips = np.append(0, log_flips)
        # By the first open rank, up to one past the last: no flip before it, and some flip from it on.
        self._log_none_before = np.concatenate([[0, 0], np.cumsum(log_usuals)])
        hazards = -np.cumsum(log_usuals[::-1])[::-1]
        log_sums = np.logaddexp.accumulate(log_flips[::-1])[::-1]
        log_some = np.where(hazards > _LEAST_HAZARD, np.log(-np.expm1(-hazards)), log_sums)
        self._log_some_from = np.concatenate([[0], log_some, [-np.inf]])
        # Minus the log of the chance that the first flip is at a rank or later. It rises, even when rounded.
        self._lateness = np.maximum.accumulate(-self._log_none_before - self._log_some_from)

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

    def drawn(self, boxes: Boxes, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(samples, the most flips): the ranks that flip in a state from each of the `chosen` boxes.

        To draw and reject would take ever longer as failures get rarer. So the first flip that a box must
        have is drawn from its own distribution, and the ranks after that are free.
        """
        first_open = boxes.first_open[chosen]
        lateness = self._lateness[first_open] + rng.standard_exponential(len(chosen))
        firsts = np.where(first_open > 0, self._lateness.searchsorted(lateness, "right") - 1, 0)
        later = later_flips(-self._log_none_before[1:], firsts, rng)
        return np.column_stack([boxes.flips[chosen], firsts, later])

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
        logs = np.full(self._num_parts, -np.inf)
        logs[self.parts[1:]] = by_rank[1:]
        return logs
