"""A list of the likeliest states, as a plan holds it.

Parts are known here by their ranks, and a state by the parts that it *flips* from their usual state.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria.structure import Judge, StructureFunction
from reljax._graph.padding import bucket, group_capacity, padded, snug_bucket
from reljax._graph.parts import ByKind, Parts
from reljax._kernels.isolation import isolated_jit
from reljax._structure.state_order import ListedStates, lightest_states
from reljax._types import AnyArray

# A batch of states is a power of two of them, with about so many ranks in all.
_RANKS_A_BATCH = 1 << 20
_LARGEST_BATCH = 1 << 10  # a longer sum would widen a bracket in float32, and be no quicker
_SMALLEST_BATCH = 1 << 5
# Shorter lists, and those with fewer flips a state, are padded to these sizes and share their compiled code.
_LEAST_STATES = 1 << 12
_LEAST_FLIPS = 4


class StateList(NamedTuple):
    """The arrays of a plan. Those by rank have an entry for the rank 0, and for one past the last."""

    judge: Judge
    ranks: ByKind  # for the links, the nodes and the groups: the (capacity,) rank of each, or 0 for padding
    is_usually_down: AnyArray  # (ranks,)
    flips: AnyArray  # (states, the most flips): ranks, filled up with 0
    first_open: AnyArray  # (states,): where each one's box begins
    partners: AnyArray  # like `flips`: the row of the state that lacks just that flip, which is always listed
    last_paired: AnyArray  # (states,): with one more flip, a state is still listed if that is up to this rank
    works: AnyArray  # (states, rows): the verdicts
    num_listed: AnyArray
    num_boxes: AnyArray  # the same, but that an empty list has one box

    @property
    def num_ranks(self) -> int:
        return len(self.is_usually_down)

    @property
    def batch(self) -> int:
        """How many states are handled at once. It divides the list's capacity."""
        return min(max(bucket(_RANKS_A_BATCH // self.num_ranks, 1), _SMALLEST_BATCH), _LARGEST_BATCH)

    def ranks_of(self, parts: Parts) -> Array:
        """(parts,): the rank of each."""
        by_kind = zip(self.ranks, parts.sizes, strict=False)
        return jnp.concatenate([ranks for ranks, size in by_kind if size])

    def as_mask(self, flips: Array) -> Array:
        """(states, ranks), from some rows of `flips`."""
        states = jnp.arange(len(flips))[:, None]
        return jnp.zeros((len(flips), self.num_ranks), bool).at[states, flips].set(True)

    def parts_up(self, is_flipped: Array) -> ByKind:
        """For each kind, the (states, capacity) parts that are up by themselves, from the mask of flips."""
        is_up = is_flipped == self.is_usually_down
        return tuple(is_up[:, ranks] for ranks in self.ranks)

    def judged(self, is_flipped: Array) -> Array:
        """(states, rows): whether each row works."""
        edge_up, node_up, group_up = self.parts_up(is_flipped)
        return jax.vmap(self.judge)(edge_up, node_up, group_up if group_up.size else None)


def state_list(structure: StructureFunction, p_fail: np.ndarray, max_states: int) -> StateList:
    """The list of at most so many states, which may be 0. `p_fail` is the (parts,) chances to tune at."""
    network = structure.network
    weights = _weights(p_fail, max_states)
    order = np.argsort(weights, kind="stable")
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(1, len(order) + 1)
    by_kind = np.split(ranks, [structure.first_node, structure.first_group])
    capacities = (bucket(network.num_edges), bucket(network.num_nodes), group_capacity(network))

    if max_states:
        listed = lightest_states(weights[order], max_states)
    else:
        # The box that begins at the rank 0 holds every state.
        listed = ListedStates(np.zeros((1, 0), np.int32), np.zeros(1, np.int32), np.zeros(1, np.int64))
    count, most_flips = listed.flips.shape
    capacity = bucket(count, _LEAST_STATES if max_states else _LARGEST_BATCH)
    flips = np.zeros((capacity, bucket(most_flips, _LEAST_FLIPS)), np.int32)
    flips[:count, :most_flips] = listed.flips
    first_open = padded(listed.first_open.astype(np.int32), capacity)
    partners = _partners(flips, first_open)
    last_paired = np.zeros(capacity, np.int32)
    np.maximum.at(last_paired, partners.ravel(), flips.ravel())

    unjudged = StateList(
        judge=structure.judge,
        ranks=tuple(map(padded, by_kind, capacities)),
        is_usually_down=padded(np.append(False, p_fail[order] > 0.5), snug_bucket(len(order) + 2)),
        flips=flips,
        first_open=first_open,
        partners=partners,
        last_paired=last_paired,
        works=None,
        num_listed=np.int32(count if max_states else 0),
        num_boxes=np.int32(count),
    )
    return unjudged._replace(works=_verdicts(unjudged))


def _weights(p_fail: np.ndarray, max_states: int) -> np.ndarray:
    """(parts,): minus the log of the odds that each is not in its usual state."""
    with np.errstate(divide="ignore"):
        weights = abs(np.log(p_fail) - np.log1p(-p_fail))
    # A part that is sure of its state here may not be so later. So it has a rank too, after all the others,
    # and is flipped in the list only if every state of theirs has found room.
    finite = np.sort(weights[weights < np.inf])
    past_the_list = finite[: max_states.bit_length()].sum() + finite.max(initial=0) + 1
    return np.minimum(weights, past_the_list)


def _partners(flips: np.ndarray, first_open: np.ndarray) -> np.ndarray:
    """`StateList.partners`, each found by a descent of the tree of states along the other flips."""
    # The list has the children of each state side by side, in the order of their parents and of their ranks.
    lasts = flips.max(axis=1)
    num_children = np.maximum(first_open - 1 - lasts, 0)
    child_less_rank = np.cumsum(num_children) - num_children - lasts
    partners = np.zeros_like(flips)
    for place, ranks in enumerate(flips.T[:, :, None]):
        goes_down = (ranks > 0) & (np.arange(flips.shape[1]) != place)
        partners = np.where(goes_down, child_less_rank[partners] + ranks, partners)
    return partners.astype(np.int32)


def _verdicts(states: StateList) -> np.ndarray:
    """`StateList.works`."""
    batch = states.batch
    # The list itself is left out, so that lists of any length share the compiled judge.
    judging = states._replace(flips=None, first_open=None, partners=None, last_paired=None)
    works = np.zeros(
        (len(states.flips), *jax.eval_shape(_judged, judging, states.flips[:batch]).shape[1:]), bool
    )
    for first in range(0, int(states.num_listed), batch):
        works[first : first + batch] = _judged(judging, states.flips[first : first + batch])
    return works


@isolated_jit
def _judged(states: StateList, flips: Array) -> Array:
    return states.judged(states.as_mask(flips))
