"""What a pandapower network's elements and the user's own columns mean, in JSON and in a workbook."""

import json

import pytest

import reljax as rj
from tests.formats.samples import pandapower, pandapower_workbook, saved, workbook
from tests.tolerance import approx

BUSES = [{"vn_kv": 20, "zone": "west"}] * 3
GRID = [{"bus": 0}]
WINDINGS = {"hv_bus": 0, "mv_bus": 1, "lv_bus": 2}


@pytest.fixture(params=["json", "xlsx"])
def read(request, write):
    def read_tables(settings=(), **tables):
        writer = pandapower if request.param == "json" else pandapower_workbook
        return rj.read(write(writer(**{"bus": BUSES} | tables), f"net.{request.param}"), **dict(settings))

    return read_tables


def chain(**columns):
    return [{"from_bus": bus, "to_bus": bus + 1, **columns} for bus in (0, 1)]


def switch(bus, element, kind, closed=True, **columns):
    return {"bus": bus, "element": element, "et": kind, "closed": closed, **columns}


def unreliability(graph):
    return float(rj.solve(graph, method="exact").unreliability)


@pytest.mark.parametrize(
    ("generator", "is_source", "load"),
    [
        ({"p_mw": 2.0}, True, 0),
        ({"p_mw": 0.0}, False, 0),
        ({"p_mw": 0.0, "max_p_mw": 5.0}, True, 0),
        ({"p_mw": 0.0, "max_p_mw": 0.0, "slack": False}, False, 0),
        ({"p_mw": 0.0, "max_p_mw": None, "slack": True}, True, 0),
        ({"p_mw": -1.0, "min_p_mw": -4.0, "max_p_mw": 0.0}, False, 4),
        ({"p_mw": -1.0, "scaling": 3.0}, False, 3),
        ({"p_kw": -500.0}, True, 0),
    ],
)
def test_only_a_generator_that_makes_power_is_a_source(read, generator, is_source, load):
    graph = read(line=chain(), ext_grid=GRID, gen=[{"bus": 2, **generator}])
    assert graph.sources == ((0, 2) if is_source else (0,))
    assert graph.demand.tolist() == [0, 0, load]


def test_motors_and_wards_are_demand(read):
    motor = {"bus": 0, "pn_mech_mw": 4.0, "loading_percent": 60, "efficiency_percent": 80, "scaling": 0.5}
    graph = read(
        line=chain(),
        motor=[motor | {"in_service": True}, motor | {"in_service": False}],
        ward=[{"bus": 1, "ps_mw": 1.0, "pz_mw": 0.5}],
        xward=[{"bus": 2, "ps_mw": 2.0, "pz_mw": 0.25}],
    )
    assert graph.demand.tolist() == approx([1.5, 1.5, 2.25])


@pytest.mark.parametrize("count", [1, 2])
def test_a_three_winding_transformer_fails_once(read, count):
    graph = read({"column": "q", "column_is": "p_fail"}, trafo3w=[WINDINGS | {"q": 0.1}] * count)
    assert unreliability(graph) == approx(0.1**count)


def test_a_failed_three_winding_transformer_parts_all_its_buses(read):
    graph = read(trafo3w=[WINDINGS | {"p_fail": 0.1}], switch=[switch(0, 0, "t3", p_fail=0.2)])
    assert unreliability(graph.replace(terminals=[1, 2])) == approx(0.1)
    assert unreliability(graph) == approx(1 - 0.9 * 0.8)


def test_a_three_winding_transformer_with_only_a_rate_counts_it_once(read):
    graph = read(trafo3w=[WINDINGS | {"failures_per_year": 876}])
    assert unreliability(rj.with_rates(graph, repair_hours=10)) == approx(0.5)
    assert any("rate but no repair time" in note for note in graph.notes)


def test_a_switch_is_in_series_with_its_line(read):
    graph = read(
        line=chain(failures_per_year=1.0, repair_hours=10.0),
        switch=[switch(bus, 0, "l", failures_per_year=0.5, repair_hours=4.0) for bus in (0, 1)],
    )
    line_up = 8760 / (8760 + 10)
    all_up = line_up * (8760 / (8760 + 2)) ** 2
    assert graph.edges == ((0, 1), (1, 2))
    assert graph.p_fail.tolist() == approx([1 - all_up, 1 - line_up])
    # The three fail twice in a year of uptime.
    assert 8760 * graph.p_fail[0] / graph.repair_hours[0] == approx(2 * all_up)


def test_a_switch_takes_down_all_parallel_circuits(read):
    graph = read(line=chain(p_fail=0.1, parallel=2), switch=[switch(2, 1, "l", p_fail=0.2)])
    assert unreliability(graph) == approx(1 - 0.99**2 * 0.8)


def test_a_switch_between_buses_can_fail_and_an_open_one_is_out(read):
    switches = [switch(2, 0, "b", p_fail=0.3), switch(1, 1, "l", closed=False, p_fail=0.2)]
    graph = read(line=chain(p_fail=0.1), switch=switches)
    assert graph.edges == ((0, 1), (2, 0))
    assert graph.p_fail.tolist() == [0.1, 0.3]


def test_the_users_own_columns_and_those_that_the_user_names(read):
    graph = read(
        {"map": ["zone=group", "up=availability"], "p_group_fail": 0.1},
        bus=[bus | {"up": 0.75} for bus in BUSES],
        line=chain(),
        trafo=[{"hv_bus": 0, "lv_bus": 2, "duct": "D"}],
        switch=[switch(0, 0, "l", duct="D")],
    )
    assert graph.p_node_fail.tolist() == [0.25] * 3
    assert {(g.name, g.links, g.nodes) for g in graph.groups} == {("D", (0, 2), ()), ("west", (), (0, 1, 2))}


def test_what_went_unused_is_named_unless_it_cannot_matter(read):
    (note,) = read(
        line=chain(r_ohm_per_km=0.1, owner="us"),
        load=[{"bus": 1, "p_mw": 1.0, "homes": 30}],
        sgen=[{"bus": 1, "p_mw": 1.0}],
        shunt=[{"bus": 1}],
        res_bus=[{"vm_pu": 1.0}],
    ).notes
    assert note.startswith(
        "The links' column 'owner'; and the table 'sgen'; and the column 'homes' of the table 'load' (which"
    )


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"line": chain(p_fail=1.5)}, "table 'line', index 0: .*1.5"),
        ({"line": chain(), "load": [{"bus": 1, "p_mw": "lots"}]}, "table 'load', index 0: 'p_mw' is 'lots'"),
        ({"line": chain(), "load": [{"bus": 7, "p_mw": 1}]}, "table 'load', index 0: there is no bus 7"),
        ({"switch": [switch(0, 1, "b", closed="ajar")]}, "table 'switch', index 0: 'closed' is 'ajar'"),
        ({"line": chain(), "vsc_bipolar": [{"bus": 0}]}, "'vsc_bipolar' are not read"),
    ],
)
def test_refusals(read, tables, cause):
    with pytest.raises(ValueError, match=cause):
        read(**tables)


def test_a_workbook_may_have_the_users_sheet_of_groups(write):
    data = pandapower_workbook(bus=BUSES, line=chain(duct="D"), risks=[{"group": "D", "p_fail": 0.1}])
    (group,) = rj.read(write(data, "net.xlsx"), format="pandapower").groups
    assert (group.p_fail, group.links) == (0.1, (0, 1))


def test_a_flag_for_every_node_spares_the_centre_of_a_transformer(write, cli):
    path = write(pandapower(bus=BUSES, trafo3w=[WINDINGS, WINDINGS]), "net.json")
    _, output, _ = cli("solve", path, "--p-fail", 0.1, "--p-node-fail", 0.01, "--json")
    assert json.loads(output)["unreliability"] == approx(1 - 0.99**3 * (1 - 0.1**2))


def test_a_workbook_with_an_edited_header_is_no_plain_table(write):
    sheets = {
        "bus": [["Our buses"], [None, "vn_kv"], [0, 20], [1, 20]],
        "line": [[None, "from_bus", "to_bus"], [0, 0, 1]],
        "dtypes": [[None, "element", "column", "dtype"], [0, "bus", "vn_kv", "float64"]],
    }
    path = write(saved(workbook(sheets)), "net.xlsx")
    with pytest.raises(ValueError, match="pandapower's workbook"):
        rj.read(path)
    assert rj.read(path, sheet="line").num_edges == 1


def test_a_column_of_the_loads_can_be_the_demand(write):
    loads = [(0, 5, True), (1, 20, True), (1, 300, True), (1, 4000, False)]
    text = pandapower(
        bus=[{"name": "a"}, {"name": "b"}],
        line=[{"from_bus": 0, "to_bus": 1}],
        load=[{"bus": bus, "p_mw": 1, "homes": homes, "in_service": on} for bus, homes, on in loads],
    )
    path = write(text, "net.json")
    assert any('--map "homes=demand"' in note for note in rj.read(path).notes)
    graph = rj.read(path, map="homes=demand")
    assert (graph.demand.tolist(), graph.notes) == ([5, 320], ())
