"""A criterion's judge and its search for path sets must agree with trying every path."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reljax as rj
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import structure_function
from reljax._structure.state_order import lightest_states
from tests.criteria.brute_force import LIMITS, by_paths, nets

_judged = jax.jit(lambda judge, *state: judge(*state))


def verdict_of(structure, up, row):
    kinds = np.split(np.array(up), [structure.first_node, structure.first_group])
    return bool(_judged(structure.judge, *(np.pad(kind, (0, 64 - len(kind))) for kind in kinds))[row])


@settings(max_examples=60)
@given(nets(), LIMITS, st.randoms(use_true_random=False))
def test_within_is_judged_and_searched_as_its_paths_say(net, limits, random):
    sources = (0, 1) if random.random() < 0.3 else (0,)
    structure = structure_function(limits, net.graph, Connections.of_nodes(np.array(sources), net.num_nodes))
    for node, _ in itertools.product(range(net.num_nodes), range(6)):
        works = by_paths(net.within(sources, node, limits))
        up = [random.random() > 0.2 for _ in net.p]
        found = structure.path_set(node, np.flatnonzero(np.logical_not(up)).tolist(), np.ones(len(up), bool))
        assert verdict_of(structure, up, node) == (found is not None) == works(*net.applied(up))
        if found is not None:
            parts = {part for segment in found for part in segment}
            assert all(up[part] for part in parts)
            assert works(*net.applied([part in parts for part in range(len(up))]))


@settings(max_examples=150)
@given(nets(nodes=6, edges=10))
def test_the_default_protected_paths_share_least_and_are_then_shortest(net):
    def merit(first, second):
        return len(set(first) & set(second)), net.length(first) + net.length(second)

    for sources in ((0,), (0, 1)):
        nodes = Connections.of_nodes(np.array(sources), net.num_nodes)
        structure = structure_function(rj.Protected(), net.graph, nodes)
        for node in range(net.num_nodes):
            paths = [links for links, _ in net.paths(sources, node)]
            chosen = [tuple(route.links) for route in structure.routes(node)]
            assert set(chosen) <= set(paths) and len(chosen) == (2 if paths else 0)
            if paths:
                assert merit(*chosen) == min(itertools.starmap(merit, itertools.product(paths, paths)))


@given(st.lists(st.sampled_from([0.0, 0.7, 2.0, 9.0, 400.0]), max_size=7), st.integers(1, 140))
def test_the_lightest_states_and_their_boxes_cover_every_state_once(weights, count):
    weights = np.sort(weights)
    listed = lightest_states(weights, count)
    states = [tuple(rank for rank in flips if rank) for flips in listed.flips.tolist()]
    ranks = range(1, len(weights) + 1)
    in_boxes = [
        state + more
        for state, first in zip(states, listed.first_open.tolist(), strict=True)
        for size in ranks
        for more in itertools.combinations(ranks[first - 1 :], size)
    ]

    def weight(state):
        return sum(weights[rank - 1] for rank in state)

    assert len(states) <= count and (count < 2 ** len(weights) or not in_boxes)
    assert len(set(states + in_boxes)) == len(states + in_boxes) == 2 ** len(weights)
    assert max(map(weight, states)) <= min(map(weight, in_boxes), default=np.inf) + 1e-4


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({}, "needs a limit"),
        ({"hops": 2.5}, "whole number"),
        ({"hops": True}, "finite number"),
        ({"km": -1}, "from 0 up"),
        ({"km": float("nan")}, "finite number"),
        ({"stretch": 0.5}, "from 1 up"),
        ({"km": 5, "slack_km": 1}, "give stretch too"),
    ],
)
def test_a_limit_that_means_nothing_is_refused(limits, words):
    with pytest.raises(ValueError, match=words):
        rj.Within(**limits)
