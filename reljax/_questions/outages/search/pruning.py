"""Choose the pairs of states that a pruned join keeps, and add up the probability of the rest.

A pair's probability is the product of those of its two states. To rank all pairs would cost as much as to
join them. So each side's states are sorted, heaviest first, and cut into *bands* of growing size. A pair of
bands is kept or dropped whole, by the product of their heaviest states. What is kept forms a staircase:

                    second's bands
                    x x x x .
    first's bands   x x x . .
                    x . . . .

The dropped probability is then a short sum over pairs of bands, which the tape records like any other. So
it bounds the error at all failure probabilities, and not only at those by which the states were ranked.
"""

from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.states import Pairs
from reljax._questions.outages.search.summaries import BranchSummary
from reljax._structure.tape import Slots, Tape
from reljax._structure.transitions import Transitions
from reljax._types import Number

# The rank at which each band starts. Each is about a quarter beyond the last, so a million states make only
# some 60 bands, and the heaviest states have one each.
_BAND_STARTS = np.unique(np.round(1.25 ** np.arange(100)).astype(int)) - 1
_TOO_FEW_TO_PRUNE = 64  # pairs, which are sooner joined than ranked


class Pruned(NamedTuple):
    pairs: Pairs  # those that are kept
    dropped: Number  # the slot with the probability of all the others


class _Bands(NamedTuple):
    order: np.ndarray  # (states,): the states, heaviest first
    sizes: np.ndarray  # (bands,)
    heaviest: np.ndarray  # (bands,): the guess for the first state of each

    @classmethod
    def of(cls, guesses: np.ndarray) -> "_Bands":
        order = np.argsort(-guesses, kind="stable")
        starts = _BAND_STARTS[: np.searchsorted(_BAND_STARTS, len(order))]
        return cls(order, np.diff(starts, append=len(order)), guesses[order[starts]])

    def by_state(self, by_band: np.ndarray) -> np.ndarray:
        """(states,): for each state, the entry of its band in a (bands,) array of integers."""
        result = np.empty(len(self.order), int)
        result[self.order] = np.repeat(by_band, self.sizes)
        return result

    def masses(self, tape: Tape, state_masses: Slots) -> Slots:
        """(bands,) slots with the probability of each band."""
        band_of_state = self.by_state(np.arange(len(self.sizes)))
        return tape.contract(
            Transitions(band_of_state[None]), [len(self.sizes), Slots(tape, [1]), state_masses]
        )


def prune(
    tape: Tape, first: BranchSummary, second: BranchSummary, max_pairs: float, least_mass: float
) -> Pruned | None:
    """Keep at most about `max_pairs` pairs, and none much lighter than `least_mass`. None means all pairs."""
    num_pairs = first.states.size * second.states.size
    if num_pairs <= max_pairs:
        if num_pairs <= _TOO_FEW_TO_PRUNE:
            return None
        if first.guesses.min() * second.guesses.min() >= least_mass:
            return None

    first_bands = _Bands.of(first.guesses)
    second_bands = _Bands.of(second.guesses)
    is_kept = _kept_bands(first_bands, second_bands, max_pairs, least_mass)
    if is_kept.all():
        return None

    # The table sends each pair of bands to one of two sums: 0 if it is dropped, and 1 if it is kept.
    band_masses = [first_bands.masses(tape, first.masses), second_bands.masses(tape, second.masses)]
    dropped = tape.contract(Transitions(is_kept.astype(int)), [2, *band_masses])[0]
    return Pruned(_pairs_in(is_kept, first_bands, second_bands), dropped)


def _kept_bands(first: _Bands, second: _Bands, max_pairs: float, least_mass: float) -> np.ndarray:
    """(first's bands, second's bands) mask. The heaviest pair is always kept, so the search can go on."""
    weight = np.outer(first.heaviest, second.heaviest)
    ranked = np.argsort(-weight.ravel(), kind="stable")
    fits = np.empty(weight.size, bool)
    fits[ranked] = np.cumsum(np.outer(first.sizes, second.sizes).take(ranked)) <= max_pairs
    is_kept = fits.reshape(weight.shape) & (weight >= least_mass)
    is_kept[0, 0] = True
    return is_kept


def _pairs_in(is_kept: np.ndarray, first: _Bands, second: _Bands) -> Pairs:
    """The pairs of states in the pairs of bands that are kept."""
    # As the mask is a staircase, each state of the first side meets the heaviest so many of the second.
    num_partners = first.by_state(is_kept @ second.sizes)
    first_state = np.repeat(np.arange(len(num_partners)), num_partners)
    first_pair = np.cumsum(num_partners) - num_partners
    partner_rank = np.arange(len(first_state)) - first_pair[first_state]
    return Pairs(first_state, second.order[partner_rank])
