from decimal import Decimal

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import Outcome
from reljax._runs import placement
from reljax._runs.refine import Refinement
from reljax._runs.run import Settled
from tests.brute_force import BRIDGE
from tests.marks import thorough

KEY = jax.random.key(0)
DIRECT = {"method": "monte_carlo", "reduce": False}


def test_it_stops_at_rtol_in_float64():
    estimate = rj.solve(BRIDGE.graph, BRIDGE.p_fail, key=KEY, rtol=0.002, confidence=0.999, **DIRECT)
    low, high = estimate.unreliability_interval
    assert low < BRIDGE.unreliability() < high
    assert 0.0015 < (high - low) / 2 / estimate.unreliability <= 0.002
    assert (estimate.kind, estimate.method, estimate.converged) == ("statistical", "monte_carlo", True)
    assert estimate.unreliability.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_rtol_applies_to_a_small_reliability():
    estimate = rj.solve(BRIDGE.graph, 0.95, key=KEY, rtol=0.05, **DIRECT)
    assert np.diff(estimate.reliability_interval)[0] / 2 <= 0.05 * estimate.reliability < 0.001


def test_coverage_while_stopping():
    graph = rj.from_edges([(0, 1), (0, 1)])
    u = 0.003**2
    runs = [rj.solve(graph, 0.003, key=key, rtol=0.4, **DIRECT) for key in jax.random.split(KEY, 400)]
    assert np.mean([e.unreliability_interval[0] <= u <= e.unreliability_interval[1] for e in runs]) >= 0.93


@pytest.mark.thorough
@pytest.mark.parametrize(("u", "rtol"), [thorough(2e-6, 0.9), (1e-5, 0.3), (1e-4, 0.1), (1e-3, 0.01)])
def test_the_stopping_rule_keeps_its_coverage_on_ideal_coins(u, rtol, monkeypatch):
    rng = np.random.default_rng(0)

    def coins(place, job, spans):
        trials = [int(span.stop - span.first) * span.size for span in spans]
        return [
            Counts(np.float64(k), np.float64(n - k))
            for n, k in zip(trials, rng.binomial(trials, u), strict=True)
        ]

    monkeypatch.setattr(placement.Placement, "run", coins)
    runs = [rj.solve(BRIDGE.graph, 0.1, key=KEY, rtol=rtol, **DIRECT) for _ in range(1000)]
    assert np.mean([e.unreliability_interval[0] <= u <= e.unreliability_interval[1] for e in runs]) >= 0.935


def test_the_number_of_cores_does_not_change_the_answer(monkeypatch):
    answers = set()
    for cores in (1, 3):
        monkeypatch.setattr(placement, "cores", lambda cores=cores: cores)
        answers.add(rj.solve(BRIDGE.graph, 0.05, key=KEY, **DIRECT).unreliability)
    assert len(answers) == 1


@pytest.mark.parametrize("max_seconds", [None, 0.2])
def test_out_of_budget_warns_and_gives_an_upper_limit(max_seconds):
    with pytest.warns(rj.ConvergenceWarning):
        estimate = rj.solve(BRIDGE.graph, 1e-9, key=KEY, max_seconds=max_seconds, **DIRECT)
    assert not estimate.converged
    assert estimate.unreliability_interval[0] == 0 < 1e-18 < estimate.unreliability_interval[1]


def test_progress_gets_the_estimates_so_far():
    seen = []
    rj.solve(rj.from_networkx(nx.petersen_graph()), 0.05, key=KEY, progress=seen.append, **DIRECT)
    counts = [estimate.num_samples for estimate in seen]
    assert len(counts) > 1
    assert counts == sorted(set(counts))


@pytest.mark.parametrize(("rtol", "is_precise"), [(0.01, True), (1e-5, False)])
def test_a_doubtful_block_that_hardly_matters_does_not_hold_up_the_whole(rtol, is_precise):
    low, value, high = (Outcome(1 - x, x) for x in map(Decimal, ("1e-8", "2e-8", "9e-8")))
    doubtful = Settled("sampler", Interval(value, high, low, Decimal("1e-8"), "statistical", trusted=False))
    bridges = Interval.exactly(Outcome(Decimal("0.99"), Decimal("0.01")))
    assert Refinement(bridges, [doubtful], rtol).is_precise() == is_precise
