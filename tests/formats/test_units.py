"""A unit is understood whole or refused, alike in a header, a cell, a row of units and a column of units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reljax as rj
from reljax._formats.attributes.names import DIMENSIONS, meaning_of
from reljax._formats.attributes.quantities import role_of
from reljax._graph.graph import labels_of
from tests.tolerance import approx

HOURS = 8760
MILE = 1.609344


def table(header, *rows):
    lines = [f"from|to|{header}", *(f"n{i}|n{i + 1}|{row}" for i, row in enumerate(rows))]
    return "\n".join(lines).replace("|", "\t")


def in_each_place(name, unit, value, more_names="", more_cells=""):
    """One quantity with its unit in the header, the cell, a column of units, and a row of units."""
    yield table(f"{name} ({unit}){more_names}", f"{value}{more_cells}")
    yield table(f"{name}{more_names}", f"{value} ({unit}){more_cells}")
    yield table(f"{name}|unit{more_names}", f"{value}|{unit}{more_cells}")
    yield table(f"{name}{more_names}", f"{value}{more_cells}").replace("\n", f"\n\t\t{unit}\n", 1)


@pytest.mark.parametrize(
    ("unit", "per_year"),
    [
        ("1/yr", 1),
        ("1e-10/h", 1e-10 * HOURS),
        ("1E-06 per hour", 1e-6 * HOURS),
        ("per 1,000,000 h", 1e-6 * HOURS),
        ("f/million hours", 1e-6 * HOURS),
        ("%/year", 0.01),
        ("‰ per day", 0.365),
        ("FIT", 1e-9 * HOURS),
        ("FIT/km", 3e-9 * HOURS),
        ("/100 km/a", 0.03),
        ("per 1 000 mi·year", 0.003 / MILE),
        ("km-1 yr-1", 3),
    ],
)
def test_rates(write, unit, per_year):
    for text in in_each_place("failure rate", unit, 2, "|length_km|mttr_h", "|3|1"):
        assert labels_of(rj.read(write(text))).per_year == approx([2 * per_year]), text


@pytest.mark.parametrize(
    ("name", "per_year"),
    [
        ("Failure rate (×10⁻⁶/h)", 1e-6 * HOURS),
        ("Failure rate ×10⁶ (1/h)", 1e-6 * HOURS),
        ("λ [10^-9 h⁻¹]", 1e-9 * HOURS),
        ("failures per year (x 10^-3)", 1e-3),
        ("failure rate (x10-12/h)", 1e-12 * HOURS),
        ("failures_km_yr", 3),
        ("Annual failure rate (%)", 0.01),
        ("Failures a year", 1),
        ("Outages per year", 1),
        ("Annual failure rate in percent", 0.01),
        ("Annual failure rate (km-1 yr-1)", 3),
        ("Frequency (1/yr)", 1),
    ],
)
def test_a_rates_name(write, name, per_year):
    graph = rj.read(write(table(f"{name}|length_km|mttr_h", "2|3|1")))
    assert labels_of(graph).per_year == approx([2 * per_year])


@pytest.mark.parametrize(
    ("name", "unit", "value", "p_fail"),
    [
        ("unavailability", "‰", 0.5, 5e-4),
        ("unavailability", "ppm", 20, 2e-5),
        ("unavailability", "min/year", 5.256, 1e-5),
        ("unavailability", "hours per year", 8.76, 1e-3),
        ("availability", "per mille", 999.9, 1e-4),
        ("availability", "%", 99.9999999999, 1e-12),
        ("availability", "%/100km", 99, 1 - 0.99**0.03),
    ],
)
def test_probabilities(write, name, unit, value, p_fail):
    for text in in_each_place(name, unit, value, "|length_km", "|3"):
        assert rj.read(write(text)).p_fail == approx([p_fail]), text


@pytest.mark.parametrize(("unit", "km"), [("cm", 1e-5), ("in", 2.54e-5), ("yd", 9.144e-4), ("miles", MILE)])
def test_lengths_with_thousands(write, unit, km):
    for text in list(in_each_place("length", unit, "1,200.5"))[:3]:
        assert rj.read(write(text)).length_km == approx([1200.5 * km]), text


@pytest.mark.parametrize(
    "name",
    [
        "Outage rate (%)",
        "Failure rate (per furlong)",
        "Failure rate (×10⁻⁶)",
        "Failure rate (10e-6/h)",
        "failure rate (per 25 km year)",
        "Unavailability (nines)",
        "Availability [%²]",
    ],
)
def test_a_unit_that_is_half_understood_gives_no_probability(write, name):
    graph = rj.read(write(table(f"{name}|length_km|mttr_h", "0.5|3|1")))
    with pytest.raises(ValueError, match="unit") as refusal:
        rj.solve(graph)
    assert f'--map "{name}=' in str(refusal.value)


@pytest.mark.parametrize("cell", ["5-10", "2 x 10 km", "5/10", "5 kg", "5 %", "5 (10)", "3 h"])
def test_a_cell_that_is_half_understood_is_an_error_with_its_line(write, cell):
    graph = rj.read(write(table("length_km|failures_per_km_year|mttr_h", "1|1|1", f"{cell}|1|1")))
    assert graph.length_km is None
    with pytest.raises(ValueError, match="line 3: 'length_km'"):
        rj.solve(graph)
    with pytest.raises(ValueError, match="line 3: 'length_km'"):
        rj.with_rates(graph, per_km_year=1, repair_hours=1)


@pytest.mark.parametrize(
    "name",
    [
        "outage hours",
        "failures_min_year",
        "repairs",
        "Repair (EUR)",
        "repair cost",
        "availability_2",
        "km10",
        "pipe_mm",
        "load_a",
    ],
)
def test_a_name_that_only_begins_like_a_quantity_means_nothing(name):
    assert meaning_of(name) is None


def test_each_row_may_have_its_own_unit(write):
    text = table("length|units|failure rate|mttr|unit", "2|km|1 /km/yr|1|day", "500|m|0.5 /yr|90|min")
    graph = rj.read(write(text))
    assert graph.length_km == approx([2, 0.5])
    assert graph.repair_hours == approx([24, 1.5])
    assert labels_of(graph).per_year == approx([2, 0.5])


def test_a_column_of_units_goes_to_its_own_quantity(write):
    graph = rj.read(write(table("diameter|unit|length_km|business unit", "300|mm|2|North")))
    assert graph.length_km == approx([2])
    assert rj.read(write(table("length_km|unit", "2|km"))).length_km == approx([2])
    with pytest.raises(ValueError, match='--map "unit=unit of length_km"'):
        rj.read(write(table("length_km|unit", "2|m")))
    assert rj.read(write(table("length_km|unit", "2|m")), map="unit=unit of length_km").length_km == approx(
        [2e-3]
    )
    with pytest.raises(ValueError, match="line 2.*has the unit 'm' below it"):
        rj.read(write("from,to,length_km\n,,m\na,b,2\nb,c,3\n"))


@pytest.mark.parametrize(
    ("nodes", "demand"),
    [
        ("node,demand\nn0,500 kW\nn1,3 MW", [500, 3000]),
        ("node,load (MW)\nn0,500 kW\nn1,3", [0.5, 3]),
        ("node,demand,unit\nn0,3.6,m³/h\nn1,2,l/s", [3.6, 7.2]),
        ("node,demand\nn0,0\nn1,2 Gbit/s", [0, 2]),
        ('node,customers\nn0,"1,200"\nn1,300', [1200, 300]),
        ("name,bus,p_mw,scaling\na,n0,2,0.5\nb,n1,3,", [1, 3]),
        ("node;customers\nn0;1.200\nn1;300", [1200, 300]),
        ("name,bus,p_set,in_service\na,n0,1,1\nb,n1,2,1\nc,n1,4,1\nd,n0,8,0", [1, 6]),
    ],
)
def test_demands(write, nodes, demand):
    graph = rj.read(write(table("p_fail", 0.1)), nodes=write(nodes, "nodes.csv"))
    assert graph.demand == approx(demand)


@pytest.mark.parametrize(
    "nodes",
    [
        "node,demand\nn0,3 MW\nn1,500",
        "node,demand\nn0,3 MW\nn1,2 l/s",
        "node,demand,load\nn0,3,1\nn1,tbd,1",
        "node;demand\nn0;1.200\nn1;300",
        "node,Load (Mvar)\nn0,1\nn1,2",
    ],
)
def test_a_demand_that_is_at_fault_never_lets_the_nodes_weigh_alike(write, nodes):
    graph = rj.read(write(table("p_fail", 0.1)), nodes=write(nodes, "nodes.csv"))
    assert rj.solve(graph).unreliability == approx(0.1)
    with pytest.raises(ValueError, match=r"nodes\.csv.*--map"):
        rj.outages(graph, sources=["n0"])
    assert rj.outages(graph.replace(demand=[0, 1]), sources=["n0"]).unserved == approx(0.1)


@pytest.mark.parametrize(
    "columns", ["frequency (1/yr),duration (h)\ng,0.5,48", "return period,duration (days)\ng,2,2"]
)
def test_a_group_is_an_event(write, columns):
    groups = write(f"group,{columns}", "groups.csv")
    graph = rj.read(write(table("p_fail|srlg", "0|g")), groups=groups)
    assert graph.p_group_fail == approx([24 / (HOURS + 24)])


WORDS = [
    "%",
    "‰",
    "ppm",
    "per",
    "/",
    "100",
    "1e-6",
    "10^3",
    "km",
    "mi",
    "m",
    "h",
    "a",
    "year",
    "FIT",
    "MW",
    "l",
    "s",
]


@given(st.sampled_from(sorted(set(DIMENSIONS) - {"duration"})), st.lists(st.sampled_from(WORDS), max_size=4))
def test_the_plain_spelling_of_a_unit_reads_as_that_unit(kind, words):
    """A study file keeps a unit by that spelling."""
    meaning = meaning_of(role_of(kind, " ".join(words)))
    if meaning and meaning.unit and meaning.unit.text:
        again = meaning_of(role_of(kind, meaning.unit.text))
        assert (again.kind, again.unit) == (kind, meaning.unit)
        assert np.isfinite(float(meaning.unit.size))


@pytest.mark.parametrize("name", ["Units", "unit_id", "community"])
@pytest.mark.parametrize(("first", "second"), [("1", "2"), ("100", "100"), ("A", "B")])
def test_counts_and_letters_are_no_units(write, name, first, second):
    nodes = write(
        f"node,p_fail,demand,mttr_hours,{name}\na,0.001,3,5,{first}\nb,0.002,4,5,{second}\n", "n.csv"
    )
    graph = rj.read(write("from,to\na,b\n"), nodes=nodes)
    assert graph.p_node_fail == approx([0.001, 0.002])
    assert graph.demand == approx([3, 4])


def test_cells_whose_units_are_all_unknown_do_not_void_their_column(write, cli):
    links = write("from,to,length\na,b,3 chains\nb,c,4 chains\n")
    nodes = write("node,demand\nb,5 acre-ft\nc,70 acre-ft\n", "nodes.csv")
    status, _, error = cli("outages", links, "--nodes", nodes, "--sources", "a", "--p-fail", 0.1)
    assert status == 2 and "line 2: 'demand' is '5 acre-ft'" in error
    status, _, error = cli("solve", links, "--failures-per-km-year", 1, "--repair-hours", 1)
    assert status == 2 and "'length' has a unit that is not known" in error


def test_a_probability_with_a_remark_does_not_void_the_rates_beside_it(write):
    graph = rj.read(write("from,to,failures_per_year,repair_hours,availability (target)\na,b,2,10,99.9\n"))
    assert graph.p_fail == approx([20 / 8780])
    assert any("'availability (target)' went unused" in note for note in graph.notes)
