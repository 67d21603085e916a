"""The links that could be added to a graph."""

import numpy as np
import pytest

import reljax as rj
from reljax._graph.candidates import NO_GROUP, like_the_rest, listed_candidates, with_links
from tests.tolerance import approx

LENGTHS = np.array([1.0, 4.0, 20.0])
PATH = rj.from_edges([(0, 1), (1, 2), (2, 3)], p_fail=0.1).replace(length_km=LENGTHS)


@pytest.mark.parametrize(
    ("present", "expected", "by_length"),
    [(1 - 0.99**LENGTHS, 1 - 0.99**50, True), ([0.1, 0.11, 0.09], 0.1, False)],
)
def test_a_new_link_goes_by_length_only_if_the_present_ones_do(present, expected, by_length):
    p_fail, is_by_length = like_the_rest(PATH.replace(p_fail=present), np.array([(0, 3)]), np.array([50.0]))
    assert p_fail.tolist() == approx([expected], rel=1e-12)
    assert is_by_length == by_length


def test_an_added_link_joins_its_groups():
    graph = PATH.replace(groups=[rj.Group("duct", 0.01, links=[0]), rj.Group("bridge", 0.02, links=[1])])
    candidates = listed_candidates(graph, [(0, 2), (0, 3)])
    candidates = candidates._replace(groups=np.array([[0, 1], [1, NO_GROUP]]))
    assert [group.links for group in with_links(graph, candidates, [1]).groups] == [(0,), (1, 3)]
