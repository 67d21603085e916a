"""`Outages.chance_over`, against a series in decimals and a simulation of failures and repairs."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest

import reljax as rj
from tests.tolerance import approx

YEAR = 525_600
LINE = rj.from_edges([("plant", "town")])


def rows(mean_minutes, per_year):
    found = rj.outages(LINE, 0.1, sources=["plant"], repair_hours=1)
    labels = tuple(range(len(per_year)))
    return replace(found, labels=labels, minutes_a_year=np.array(mean_minutes), per_year=np.array(per_year))


def by_gamma_tails(per_year, mean_minutes, limit):
    """The sum over n of P(n outages) P(n exponential lengths add up to more than the limit)."""
    with localcontext(prec=50):
        rate = Decimal(per_year)
        lengths = Decimal(limit) * rate / Decimal(mean_minutes)
        chance_of_n = (-rate).exp()
        term = (-lengths).exp()
        tail = total = Decimal(0)
        for n in range(1, int(2 * max(rate, lengths)) + 200):
            chance_of_n *= rate / n
            tail += term
            term *= lengths / n
            total += chance_of_n * tail
        return float(total)


@pytest.mark.parametrize("per_year", [1e-30, 1e-12, 0.01, 1.0, 3.0, 40.0, 5000.0])
def test_it_keeps_its_digits(per_year):
    mean_minutes = 2 * per_year
    roots = np.maximum(np.sqrt(per_year) + np.array([-80, -5, -1, 0, 0.3, 2, 5, 8.3, 10]), 0)
    limits = 2 * roots**2
    found = rows([mean_minutes] * len(limits), [per_year] * len(limits)).chance_over(limits)
    expected = [by_gamma_tails(per_year, mean_minutes, limit) for limit in limits]
    assert min(expected) < 1e-30
    assert found == approx(expected, rel=1e-9, abs=1e-40)


def test_certain_and_unknown_rows():
    found = rows([YEAR, 0, np.nan, 3, 3, 1e5, 1e-300], [0, 0, 1, np.nan, 0, 1e12, 1])
    np.testing.assert_array_equal(found.chance_over(5), [1, 0, np.nan, np.nan, np.nan, 1, 0])
    assert not found.chance_over(YEAR).any()
    apart = rj.from_edges([("plant", "town"), ("far", "away")])
    found = rj.outages(apart, 0, sources=["plant"], repair_hours=1)
    assert found.chance_over(0).tolist() == [0, 0, 1, 1]


def test_what_is_refused():
    with pytest.raises(ValueError, match="repair_hours"):
        rj.outages(LINE, 0.1, sources=["plant"]).chance_over(5)
    for minutes in (-1, np.nan, [1, 2, 3]):
        with pytest.raises(ValueError, match="minutes"):
            rows([1, 1], [1, 1]).chance_over(minutes)


def simulated_years(p_fail, repair_hours, is_lost, num_years):
    """The minutes lost in each year, as each link goes down and comes back at exponential times."""
    rng = np.random.default_rng(0)
    changes = []
    for p, hours in zip(p_fail, repair_hours, strict=True):
        down = 60 * hours
        num_cycles = int(1.1 * num_years * YEAR * p / down)
        changes.append(rng.exponential([down * (1 - p) / p, down], (num_cycles, 2)).cumsum())
        assert changes[-1][-1] > num_years * YEAR
    times = np.sort(np.concatenate([[0], *changes]))
    is_down = [np.searchsorted(own, times[:-1], side="right") % 2 == 1 for own in changes]
    lost_so_far = np.append(0, np.cumsum(np.diff(times) * is_lost(*is_down)))
    return np.diff(np.interp(YEAR * np.arange(num_years + 1), times, lost_so_far))


def test_it_agrees_with_a_simulation_of_failures_and_repairs():
    # The town is lost with both of the parallel links, or with the last one.
    graph = rj.from_edges([("plant", "hub"), ("plant", "hub"), ("hub", "town")])
    p_fail = [0.006, 0.008, 4e-5]
    repair_hours = [12, 16, 8]
    found = rj.outages(graph, np.array(p_fail), sources=["plant"], repair_hours=np.array(repair_hours))
    years = simulated_years(p_fail, repair_hours, lambda a, b, c: a & b | c, 100_000)
    for limit in (5.256, 52.56, 525.6, 1000):
        share = np.mean(years > limit)
        # Three standard errors of the simulation, and 2% for the assumption.
        allowed = 3 * np.sqrt(share / len(years)) + 0.02 * share
        assert abs(found.chance_over(limit)[2] - share) < allowed


def test_unlike_repair_times_mislead_it_as_the_manual_says():
    graph = rj.from_edges([("plant", "hub"), ("hub", "town")])
    p_fail = [1e-5, 2e-4]
    repair_hours = [0.1, 100]
    found = rj.outages(graph, np.array(p_fail), sources=["plant"], repair_hours=np.array(repair_hours))
    years = simulated_years(p_fail, repair_hours, np.logical_or, 50_000)
    assert found.chance_over(120)[2] > 5 * np.mean(years > 120)
    assert found.chance_over(3000)[2] < np.mean(years > 3000) / 100
