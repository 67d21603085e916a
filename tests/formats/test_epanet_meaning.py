"""What an EPANET file's demands, patterns and further sections mean."""

import pytest

import reljax as rj
from tests.tolerance import approx

NETWORK = """[JUNCTIONS]
A 0 10
B 0 2 day
[RESERVOIRS]
R 10
[PIPES]
1 R A 100 1 1
2 A B 100 1 1
[PATTERNS]
day 1 2 3
night 0.5
day 6
"""


def read(write, more, text=NETWORK, **settings):
    return rj.read(write(f"{text}{more}\n[END]", "x.inp"), **settings)


@pytest.mark.parametrize(
    ("more", "demand"),
    [
        ("", [10, 6, 0]),
        ("1 2 6", [40, 6, 0]),
        ("1 2 6\n[OPTIONS]\nPattern night", [5, 6, 0]),
        ("1 2 6\n[OPTIONS]\nPattern absent", [10, 6, 0]),
        ("[OPTIONS]\nDemand Multiplier 1.5\nDemand Model PDA", [15, 9, 0]),
        ("[DEMANDS]\nMULTIPLY 2", [20, 12, 0]),
        ("[DEMANDS]\nB 4 night ;homes\nB 1\nR 7", [10, 3, 0]),
        ("empty\n[DEMANDS]\nB 4 empty", [10, 4, 0]),
        ("[DEMANDS]\nB 0.3\nB -0.1\nB -0.2", [10, 0, 0]),
    ],
)
def test_a_demand_is_its_base_times_its_patterns_mean_and_the_multiplier(write, more, demand):
    graph = read(write, more)
    assert graph.demand.tolist() == approx(demand)
    assert graph.sources == ("R",)


@pytest.mark.parametrize("more", ["[DEMANDS]\nB -4", "in -1 -3\n[DEMANDS]\nB 4 in\nB 1"])
def test_a_negative_demand_is_a_source(write, more):
    graph = read(write, more)
    assert graph.sources == ("R", "B")
    assert graph.demand.tolist() == [10, 0, 0]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[DEMANDS]\nA 4 dya", "line 14: there is no pattern 'dya'"),
        ("[DEMANDS]\nA four", "line 14: the demand is 'four'"),
        ("[DEMANDS]\nC 4", "line 14: there is no junction 'C'"),
        ("night 1,5", "line 13: a pattern's factor is '1,5'"),
        ("[OPTIONS]\nDemand Multiplier -1", "line 14: the demand multiplier"),
    ],
)
def test_a_fault_in_the_demands_is_an_error_once_they_are_needed(write, more, cause):
    graph = read(write, more, NETWORK.replace("B 0 2", "B 0 -2"))
    assert graph.sources == ("R", "B")
    with pytest.raises(ValueError, match=cause):
        rj.outages(graph, 0.1)


def test_a_bad_length_is_an_error_once_it_is_needed(write):
    graph = read(write, "[PIPES]\n3 R B 1oo 1 1")
    with pytest.raises(ValueError, match="line 14: '1oo' is no length"):
        rj.with_rates(graph, per_km_year=0.1, repair_hours=1)


def test_sections_that_could_matter_are_named(write):
    graph = read(write, "[CONTROLS]\nLINK 1 CLOSED AT TIME 2\n[RULES]\n;none\n[CURVES]\nc 1 2")
    assert graph.notes == ("The section [CONTROLS] went unused.",)


def test_tags_are_a_column(write):
    tags = "[TAGS]\nLINK 1 bridge\nLINK 2 bridge"
    assert "'tag'" in read(write, tags).notes[0]
    (group,) = read(write, tags, map="tag=group", p_group_fail=0.1).groups
    assert (group.name, group.links) == ("bridge", (0, 1))
