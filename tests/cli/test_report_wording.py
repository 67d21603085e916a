"""What the report's page claims, read from its HTML with no browser."""

import re
from dataclasses import replace

import pytest

from reljax._cli.report.findings import investigate
from reljax._cli.report.page import render
from reljax._cli.study import Investment, NetworkInput, Precision, Query, Study


@pytest.fixture
def findings(write):
    """The unreliability is 0.28. A second link to the town makes it 0.136, and one to the hub 0.0496."""
    links = write("from,to,p_fail\nlake,hub,0.1\nhub,town,0.2\n")
    study = Study(
        network=NetworkInput(str(links)),
        question=Query(terminals=("lake", "town")),
        precision=Precision(confidence=0.9, seed=0),
        investment=Investment(budget=2),
    )
    return investigate(study)


def columns_of(html, table_id):
    """The texts of a table's cells, by the header of their column."""
    table = html.split(f'<section id="{table_id}">')[1].split("</table>")[0]
    headers = re.findall(r"<button>(.*?)</button>", table)
    cells = [re.sub(r"<.*?>", "", cell) for cell in re.findall(r"<td.*?>(.*?)</td>", table)]
    return {header: cells[place :: len(headers)] for place, header in enumerate(headers)}


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("exact", "Exact for this model."),
        ("certified", "Certified between 98.5 days and 106 days."),
        ("statistical", "Sampled, and with 90% confidence between 98.5 days and 106 days."),
    ],
)
def test_the_downtime_says_what_kind_of_promise_it_is(findings, kind, claim):
    estimate = replace(findings.estimate, kind=kind, unreliability_interval=(0.27, 0.29))
    html = render(replace(findings, estimate=estimate)).html
    assert f'<dd class="value">102 days</dd><dd class="aside">{claim}</dd>' in html


def test_each_upgrade_says_by_how_much_the_downtime_has_fallen(findings):
    columns = columns_of(render(findings).html, "upgrades")
    assert columns["New link"] == ["beside hub - town", "beside lake - hub"]
    assert columns["Downtime a year"] == ["49.6 days", "18.1 days"]
    assert columns["Less than now"] == ["51.4%", "82.3%"]


def test_the_map_gives_the_strongest_colours_to_the_worst_node_and_link(findings):
    classes = dict(re.findall(r'id="([nl]\d)" class="(\w+)"', render(findings).html))
    assert classes == {"n0": "source", "n1": "n0", "n2": "n4", "l0": "l0", "l1": "l4"}


def test_a_cut_set_says_whom_it_cuts_off(findings):
    columns = columns_of(render(findings).html, "cuts")
    assert columns["Parts that fail together"] == ["hub - town", "lake - hub"]
    assert columns["Chance"] == ["0.2", "0.1"]
    assert columns["Who"] == ["town", "town"]
