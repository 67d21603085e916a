"""Time limits and Ctrl-C. A clock that the tests move stands in for slow work."""

import signal
import subprocess
import sys
import threading
import time

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._questions.importance import slopes
from reljax._questions.outages.runs.search import BeamSearchRun
from reljax._questions.solve import question as solve_question
from reljax._questions.solve.methods import BEAM, MONTE_CARLO
from reljax._questions.sweep import shared_plan
from reljax._questions.sweep.neighbours import between_neighbours, farthest
from reljax._questions.upgrades.search import UpgradeSearch
from reljax._runs import shutdown, workers
from reljax._runs.solution import LogGradient
from reljax._structure import deadline
from reljax._structure.deadline import OutOfTime, cut_off_after
from tests import large
from tests.tolerance import approx

KEY = jax.random.key(0)
GRID = rj.from_networkx(nx.grid_2d_graph(4, 4))
pytestmark = pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")


@pytest.fixture
def cut_off(monkeypatch):
    """`cut_off(n)`: the cutoff comes at the n-th look at the clock, and stays."""

    def after(looks):
        class Clock:
            left = looks

            def monotonic(self):
                self.left -= 1
                return 1e18 if self.left < 0 else 0

        monkeypatch.setattr(deadline, "time", Clock())

    return after


@pytest.mark.parametrize("looks", [0, 3, 20, 60, 90])
@pytest.mark.parametrize("method", ["auto", "exact", "frontier"])
def test_a_driver_that_is_cut_off_anywhere_still_holds_the_truth(cut_off, method, looks):
    ps = [0.3, 0.01, 0.1]
    options = {"method": method, "max_seconds": 1e3}
    truth = rj.sweep(GRID, ps).unreliability
    for run, wanted in (
        (lambda: rj.solve(GRID, 0.3, **options), truth[0]),
        (lambda: rj.sweep(GRID, ps, **options), truth),
    ):
        cut_off(looks)
        estimate = run()
        low, high = estimate.unreliability_interval
        assert np.all((low <= wanted * (1 + 1e-12)) & (wanted * (1 - 1e-12) <= high))
        assert looks > 20 or not np.any(estimate.converged)


@pytest.mark.parametrize("looks", [0, 30, 100])
def test_importance_that_is_cut_off_says_how_little_it_knows(cut_off, looks):
    truth = rj.importance(GRID, 0.3)
    cut_off(looks)
    found = rj.importance(GRID, 0.3, max_seconds=1e3)
    assert not found.estimate.converged
    assert np.all(abs(found.birnbaum - truth.birnbaum) <= found.birnbaum_error)


def test_a_polynomial_with_no_samples_leaves_its_value_open(cut_off):
    truth = rj.polynomial(GRID)(0.2).reliability
    cut_off(0)
    found = rj.polynomial(GRID, key=KEY, max_seconds=1e3)
    low, high = found(0.2).reliability_interval
    assert not found.converged and not found(0.2).converged and low < truth < high
    with pytest.raises(ValueError, match="ran out of time"):
        rj.polynomial(GRID, max_seconds=1e3)


def test_points_that_get_no_time_are_bounded_by_their_neighbours(monkeypatch):
    """Each point takes a quarter of the time."""
    ps = np.geomspace(1e-3, 0.2, 9)
    now = [time.monotonic()]
    truth = rj.sweep(GRID, ps).unreliability
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    curve = rj.sweep(GRID, ps, reduce=False, max_seconds=100, progress=lambda _: now.append(now.pop() + 26))
    low, high = curve.unreliability_interval
    assert curve.converged.sum() == 4 and curve.converged[[0, 4, 8]].all() and "neighbours 5" in curve.reason
    assert np.all((low <= truth * (1 + 1e-12)) & (truth * (1 - 1e-12) <= high) & (high < 1e3 * low))


def test_one_sampled_neighbour_a_side_bounds_a_point():
    """The tightest of several sampled ends would miss more often than each does."""
    values = np.array([0.2, 0.2999, 0.3, 0.3001, 0.4])
    sampled = {"method": "monte_carlo", "key": KEY}
    rough, fine = ({"rtol": rtol, **sampled} for rtol in (0.5, 0.001))
    answers = {i: rj.solve(GRID, values[i], **rough) for i in (1, 3)}
    answers |= {i: rj.solve(GRID, 0.3, **fine) for i in (0, 4)}
    found = between_neighbours(2, values, answers)
    nearest = answers[1].unreliability_interval[0], answers[3].unreliability_interval[1]
    assert found.kind == "statistical" and np.allclose(found.unreliability_interval, nearest, 1e-9, 0)


def test_a_sweep_that_runs_short_halves_its_widest_gap():
    assert farthest([1, 2, 3, 4], [0], np.arange(5)) == 4
    assert farthest([1, 2, 3], [0, 4], np.arange(5)) == 2


def test_jobs_that_are_cut_off_neither_start_nor_hold_up_later_ones():
    release = threading.Event()
    begun = []
    with pytest.raises(OutOfTime), cut_off_after(time.monotonic() - deadline.GRACE + 0.3):
        workers.on_workers(lambda i: begun.append(i) or release.wait(60), range(1000), 2)
    assert shutdown.has_abandoned_jobs() and workers.on_workers(abs, [-1, 2], 2) == [1, 2]
    release.set()
    assert len(begun) == 2


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_does_not_wait_for_a_job_and_loses_no_output(tmp_path):
    program = """
import os, sys, threading
from reljax._runs.workers import on_workers
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
file = open(sys.argv[1], "w")
file.write("kept")
on_workers(lambda _: os.kill(os.getpid(), signal.SIGINT) or threading.Event().wait(), [0], 1)
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "out"], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGINT and (tmp_path / "out").read_text() == "kept"


def test_a_long_loop_is_cut_off_within_it(cut_off):
    seen = []
    with cut_off_after(1), pytest.raises(OutOfTime):
        cut_off(2)
        seen.extend(deadline.watched(range(10**6)))
    assert 0 < len(seen) < 10**4 and seen == list(range(len(seen)))


def test_a_driver_inside_another_gets_no_grace_of_its_own():
    with cut_off_after(time.monotonic() - 2 * deadline.GRACE):
        assert rj.solve(GRID, 0.3, max_seconds=1e3).method == "none"


def take_all_the_time(monkeypatch):
    """A function that stands in for endless work: it moves the clock on, a second at a time."""
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def endless(*arguments, **options):
        while True:
            now[0] += 1
            deadline.check_time()

    return endless


def test_a_search_that_does_not_end_leaves_time_for_a_sampler(monkeypatch):
    options = {"sources": [(0, 0)], "rtol": 0.1}
    truth = rj.outages(GRID, 0.3, **options).unserved
    monkeypatch.setattr(BeamSearchRun, "improve", take_all_the_time(monkeypatch))
    started = time.monotonic()
    found = rj.outages(GRID, 0.3, key=KEY, max_seconds=100, **options)
    assert found.estimate.converged.all() and found.unserved == approx(truth, rel=0.1)
    assert 50 <= time.monotonic() - started <= 52


def test_loose_slopes_are_kept_if_a_sampler_is_cut_off(monkeypatch):
    graph = rj.from_networkx(nx.complete_graph(5))
    truth = rj.importance(graph, 0.3).birnbaum
    monkeypatch.setattr(slopes, "_RULES", [(BEAM, lambda _: True), (MONTE_CARLO, lambda _: True)])
    monkeypatch.setattr(LogGradient, "is_within_reach", lambda *arguments: False)
    monkeypatch.setattr(type(MONTE_CARLO), "gradient", take_all_the_time(monkeypatch))
    found = rj.importance(graph, 0.3, key=KEY, max_seconds=100)
    assert found.birnbaum == approx(truth, rel=0.1)


def test_steps_of_upgrades_that_get_no_time_are_bounded_by_the_others(monkeypatch):
    ring = large.ring(6).replace(p_fail=0.1)
    options = {"candidates": [(0, 3), (1, 4)], "budget": 2}
    endless = take_all_the_time(monkeypatch)
    truths = {}
    for chosen in (), (0,), (0, 1):
        links = [*ring.edges, *(options["candidates"][link] for link in chosen)]
        truths[chosen] = rj.solve(rj.from_edges(links), 0.1).unreliability
    monkeypatch.setattr(UpgradeSearch, "_in_order", endless)
    found = rj.upgrades(ring, max_seconds=100, **options)
    low, high = found.intervals[1]
    assert found.chosen == (0, 1) and np.isnan(found.values[1]) and not found.converged
    assert (low, high) == approx((truths[0, 1], truths[()])) and low < truths[0,] < high


def test_what_the_reductions_found_outlasts_a_cutoff(monkeypatch):
    graph = rj.from_edges([*large.complete(4).edges, (0, 4)])
    monkeypatch.setattr(solve_question, "witnessed", take_all_the_time(monkeypatch))
    monkeypatch.setattr(solve_question, "_search_shares", solve_question.witnessed)
    assert rj.solve(graph, 0.25, max_seconds=10).unreliability_interval == approx((0.25, 1))


def test_a_sweep_keeps_the_points_that_its_plan_had_time_for(monkeypatch):
    ps = np.geomspace(1e-3, 0.2, 25)
    truth = rj.sweep(GRID, ps).unreliability
    endless = take_all_the_time(monkeypatch)
    steps = iter([shared_plan._estimates_at, endless])
    monkeypatch.setattr(shared_plan, "_PROBABILITIES_AT_ONCE", 1)
    monkeypatch.setattr(shared_plan, "_estimates_at", lambda *given: next(steps, endless)(*given))
    monkeypatch.setattr(solve_question, "split", endless)
    curve = rj.sweep(GRID, ps, max_seconds=100)
    assert curve.converged.sum() == 10 and curve.unreliability[-10:] == approx(truth[-10:])
