"""The cost model of `exact` and `frontier`: what their searches take, and how long they may take.

All times are in modelled seconds. They build on the model of one exact search, which is in
`reljax._structure.frontier.cost`.
"""

import math

from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, STEP_COST, Candidate

# The most that is spent on finding an order: for an exact search, for a beam, and for a threshold.
EXACT_ORDER_SECONDS = 1.2
BEAM_ORDER_SECONDS = 0.4
TREE_ORDER_SECONDS = 0.3

# An exact search tries a threshold first only if it would take longer than this, and for at most this long.
WORTH_PRUNING_SECONDS = 0.5
LONGEST_PRUNED_SECONDS = 30.0

# The most that one search with a beam may take.
LONGEST_BEAM_SECONDS = 60.0  # unless the caller set max_seconds or max_states
LONGEST_BEAM_SECONDS_WITH_KEY = 5.0  # where resampling could take over
LONGEST_RESAMPLED_SECONDS = 15.0  # as many such searches are needed

# A plan under a criterion, which is recorded by factoring on path sets.
LONGEST_FACTORED_SECONDS = 10.0
A_RECORDED_BRANCH = 1e-5  # beside the searches for path sets

# A search with a beam.
_PRUNED_STEP_COST = 2 * STEP_COST  # the fixed cost of a step and of choosing its states, in transitions
_LOG2_PEAK_A_WORD = 40  # a state takes one more word for each such rise in log2 of the exact search's states
_WORDS_FOR_GROUPS = 2  # what a state's forced edges cost, as so many more words
LOOK_AHEAD_FACTOR = 2.5  # on the time of the transitions, if the states are also judged by a look-ahead

# A search with a threshold, along a tree.
TREE_ORDER_SECONDS_A_LINK = 1.5e-4  # to make one tree
_TREE_SECONDS_A_LINK = 2e-4  # to search it, beside its transitions
_TREE_SECONDS_A_TRANSITION = 2.5e-7
_SEARCHES_TO_START_A_TREE = 5  # finding it and its first, rough searches take as long as so many bare ones


def beam_seconds(order: Candidate, size: float, has_groups: bool) -> float:
    """One search along `order` that keeps `size` states."""
    words = 1 + math.log2(order.peak) / _LOG2_PEAK_A_WORD
    if has_groups:
        # The order's peak does not count what groups add, so it is no limit on the states.
        words += _WORDS_FOR_GROUPS
        states = size
    else:
        states = min(size, order.peak)
    transitions = len(order.order) * (_PRUNED_STEP_COST + 2 * words * states)
    return SECONDS_A_TRANSITION * transitions


def tree_seconds(num_links: int, transitions: float) -> float:
    """One search with a threshold."""
    return _TREE_SECONDS_A_LINK * num_links + _TREE_SECONDS_A_TRANSITION * transitions


def seconds_to_start_a_tree(num_links: int) -> float:
    return _SEARCHES_TO_START_A_TREE * _TREE_SECONDS_A_LINK * num_links
