"""What a MATPOWER case's generators, switches and further tables mean."""

import pytest

import reljax as rj
from tests.tolerance import approx

CASE = """function mpc = c
mpc.bus = [1 3 0 0 0 0 7; 2 2 10 0 0 0 7; 3 1 20 0 0 0 8];
mpc.branch = [
1 2 0 0 0 0 0 0 0 0 1 0 0;
2 3 0 0 0 0 0 0 0 0 1 0 0];
"""


def read(write, more, **settings):
    return rj.read(write(CASE + more, "case.m"), **settings)


def generators(*rows):
    """Each is a bus, an output, and its upper and lower limits."""
    listed = "; ".join(f"{bus} {output} 0 0 0 1 100 1 {most} {least}" for bus, output, most, least in rows)
    return f"mpc.gen = [{listed}];\n"


@pytest.mark.parametrize(
    ("more", "sources", "demand"),
    [
        (generators((1, 5, 9, 0), (2, 0, 0, 0)), (1,), [0, 10, 20]),
        (generators((1, 5, 9, 0), (2, 0, 0, 0), (2, 0, "Inf", 0)), (1, 2), [0, 10, 20]),
        (generators((1, 0, 0, 0), (2, 5, 9, 0)), (1, 2), [0, 10, 20]),  # the reference bus
        (generators((1, 5, 9, 0), (3, -2, 0, -7)), (1,), [0, 10, 27]),
        (generators((1, 5, 9, 0), (3, -2, 4, -7)), (1, 3), [0, 10, 20]),  # pumped storage
        (generators((1, 0, 0, 0), (2, 5, 0, 0), (3, 0, 0, 0)), (1, 2), [0, 10, 20]),  # no limits are given
        (generators((1, 5, 9, 0), (2, 5, 9, 0)) + "mpc.gen(2, PMAX) = 0;", (1,), [0, 10, 20]),
        (generators((1, 5, 9, 0), (2, 0, 0, 0)) + "mpc.gen(:, 9) = 50;", (1, 2), [0, 10, 20]),
    ],
)
def test_only_a_generator_that_makes_power_is_a_source(write, more, sources, demand):
    graph = read(write, more)
    assert graph.sources == sources
    assert graph.demand.tolist() == demand


def test_a_change_of_power_that_cannot_be_followed_is_noted(write):
    graph = read(write, generators((1, 5, 9, 0)) + "mpc.gen(k, PMAX) = 0;")
    assert graph.notes[0].startswith("Line 7 changes the generators' power")


def test_a_switch_is_a_link_if_it_is_closed_and_in_service(write):
    switches = "mpc.switch = [3 1 0 0 1 9 1; 1 2 0 0 0 9 1; 2 3 0 0 1 9 0];\n"
    assert read(write, switches).edges == ((1, 2), (2, 3), (3, 1))
    assert read(write, switches, keep_out_of_service=True).num_edges == 5
    with pytest.raises(ValueError, match="line 7.*changes the switch matrix"):
        read(write, switches + "mpc.switch(1, 5) = 0;")


@pytest.mark.parametrize(
    "more",
    [
        "%column_names% owner p_fail\nmpc.branch_data = {\n'A; ] ''s' 0.1\n'B' 0.2\n};",
        "%% branch data\nmpc.branch_availability = [0.9; 0.8];",
        "mpc.branch_p_fail = [0.1 0.2]';",
    ],
)
def test_the_users_own_columns_beside_a_matrix(write, more):
    assert read(write, more).p_fail.tolist() == approx([0.1, 0.2])


def test_the_users_own_columns_within_a_matrix(write):
    header = "% f t r x b A B C ratio angle status min max q\nmpc.branch"
    path = write(CASE.replace("mpc.branch", header).replace("1 0 0", "1 0 0 0.25"), "case.m")
    assert "column 'q' went unused" in rj.read(path).notes[0]
    assert rj.read(path, map="q=p_fail").p_fail.tolist() == [0.25, 0.25]


def test_columns_of_the_buses(write):
    graph = read(write, "mpc.bus_p_fail = [0; 0; 0.5];", map="BUS_AREA=group", p_group_fail=0.1)
    assert graph.p_node_fail.tolist() == [0, 0, 0.5]
    assert [group.nodes for group in graph.groups] == [(1, 2), (3,)]


def test_other_tables_are_named_unless_they_cannot_matter(write):
    more = "mpc.gencost = [2 0];\nmpc.if.map = [1 2];\nmpc.ne_branch = [];\nmpc.storage = [3 0];\n"
    more += "mpc.branch_p_fail = [0.1; 0.2] / 10;"
    graph = read(write, more)
    assert graph.notes == ("The table mpc.storage; and the table mpc.branch_p_fail went unused.",)
    assert graph.p_fail is None


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("mpc.branchdc = [1 2];", "line 6: the table mpc.branchdc is part of the network"),
        ("mpc.branch_p_fail = [\n0.1\n1.2];", "line 8: .*1.2"),
        ("%column_names% p_fail\nmpc.branch_data = [0.1];", "line 7: mpc.branch_data has 1 row"),
    ],
)
def test_refusals(write, more, cause):
    with pytest.raises(ValueError, match=cause):
        read(write, more)


def test_a_source_that_is_set_to_make_nothing_is_noted(write):
    graph = read(write, generators((1, 5, 9, 0), (2, 0, 100, 0), (3, 0, 0, 0)))
    assert graph.sources == (1, 2)
    assert any(note.startswith("1 generator(s) are set to make no power") for note in graph.notes)
