"""No piece of work outgrows the memory or the time. The sizes of arrays and of jobs stand in for both."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import reljax as rj
from reljax._graph.candidates import default_candidates, listed_candidates
from reljax._methods.factoring import broken_paths, factoring
from reljax._methods.sampling import gradient
from reljax._questions.outages import trials
from reljax._questions.outages.runs import simulation
from reljax._questions.polynomial import runs as polynomial_runs
from reljax._questions.upgrades import scenarios
from reljax._questions.upgrades.objectives import Objective
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from tests import large
from tests.tolerance import approx

KEY = jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("ignore::reljax.ConvergenceWarning")


class Stop(Exception):
    """Ends a run once the test has seen what it wanted."""


def branches_to_sample(monkeypatch, max_seconds):
    """Those that factoring would sample on a dense graph with weak links, where its tree closes slowly."""
    graph = large.complete(40).replace(p_node_fail=dict.fromkeys(range(2, 40), 0.3))
    settings = settings_of(0.01, 0.95, max_seconds, KEY, None)
    run = factoring.FactoringRun(problem_of(graph, 0.5, [0, 1], None), settings, sample=True)

    def stop(problem, tree, branches):
        raise Stop(branches)

    monkeypatch.setattr(factoring, "BrokenPaths", stop)
    with pytest.raises(Stop) as stopped:
        while run.improve(run.goal / run.bounds.interval().rel_width if run.rounds else 1):
            assert run.tree.seconds < 1
    return stopped.value.args[0]


def test_factoring_samples_before_its_tree_is_too_large_to_set_up(monkeypatch):
    monkeypatch.setattr(factoring, "_LARGEST_SAMPLER", 1e6)
    assert 4e5 < sum(branch.size for branch in branches_to_sample(monkeypatch, None)) < 1e6


def test_factoring_samples_while_there_is_time(monkeypatch):
    monkeypatch.setattr(factoring.RunSettings, "seconds_left", 0.5)
    assert branches_to_sample(monkeypatch, 0.5)


def test_short_chunks_of_factoring_are_right(monkeypatch):
    graph = large.complete(5)
    sizes = set()
    hits = broken_paths.BrokenPaths.hits
    monkeypatch.setattr(broken_paths, "_LONGEST_CHUNK", 1e-3)
    monkeypatch.setattr(
        broken_paths.BrokenPaths, "hits", lambda own, rng: sizes.add(own.size) or hits(own, rng)
    )
    found = rj.solve(graph, 0.5, method=rj.Factoring(sample=True), key=KEY, rtol=0.02)
    assert max(sizes) < broken_paths.TRIALS
    assert found.unreliability == approx(rj.solve(graph, 0.5).unreliability, rel=0.04)


def test_sums_over_bits_in_slabs_are_right_and_small(monkeypatch):
    monkeypatch.setattr(trials, "_BITS_AT_ONCE", 1 << 12)
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2**32, (1001, 4), np.uint32)
    unpacked = (bits[:, None] >> np.arange(32)[:, None]) & 1  # (rows, 32, words)
    weights = rng.random(1001, np.float32)
    values = rng.random((32, 4), np.float32)
    for function, given, truth in (
        (trials._sum_by_trial, weights, np.tensordot(weights, unpacked, 1)),
        (trials._sum_by_row, values, np.tensordot(unpacked, values, 2)),
    ):
        compiled = jax.jit(function).lower(bits, given).compile()
        assert np.allclose(compiled(bits, given), truth, 1e-5, 0)
        assert compiled.memory_analysis().temp_size_in_bytes < unpacked.size


def test_the_first_round_of_outages_is_short_on_a_large_network(monkeypatch):
    def stop(run, shrink):
        raise Stop(simulation._LEAST_CHUNKS * run._chunk_seconds)

    monkeypatch.setenv("RELJAX_KERNELS", "scalar")
    monkeypatch.setattr(simulation.RowSimulationRun, "improve", stop)
    with pytest.raises(Stop) as stopped:
        rj.outages(large.ring(50_000), 1e-3, sources=[0], method="monte_carlo", key=KEY)
    assert 0.5 < stopped.value.args[0] <= 1


def test_a_job_of_the_polynomial_that_cannot_end_in_time_is_not_begun(monkeypatch):
    monkeypatch.setattr(polynomial_runs.costs, "sample_seconds", lambda *arguments: 1e3)
    found = rj.polynomial(large.complete(5), method="top_down", key=KEY, max_seconds=1e3)
    assert found.num_samples == 0 and not found.converged


def test_candidates_take_no_room_for_groups_that_they_do_not_join():
    assert default_candidates(large.segments(200)).groups.size == 0


def test_the_model_of_upgrades_is_the_same_in_slices_and_keeps_to_its_size(monkeypatch):
    graph = large.ring(12).replace(p_fail=0.2, sources=[0])
    model = Objective(graph, "unserved", is_fed=False).model(listed_candidates(graph, [(2, 6), (0, 4)]))
    whole = model.gains
    assert whole.direct.all() and model.with_link(0).pieces.size > model.pieces.size
    monkeypatch.setattr(scenarios, "_PAIRS_AT_ONCE", 100)
    monkeypatch.setattr(scenarios, "_MOST_PIECES", model.pieces.size)
    assert np.allclose(replace(model).gains, whole, 1e-12, 0)
    assert model.with_link(0).pieces.size == model.pieces.size


def test_sampled_slopes_that_cannot_end_in_time_are_not_begun(monkeypatch):
    monkeypatch.setenv("RELJAX_KERNELS", "scalar")
    # One chunk takes some 450 modelled seconds, and a round has 32.
    monkeypatch.setattr(gradient, "_SECONDS_WITH_SLOPES_A_NANOSECOND", 0.044)
    monkeypatch.setattr(gradient.GradientRun, "_draw", lambda *arguments: pytest.fail("a round was begun"))
    found = rj.importance(large.complete(5), 0.5, method="monte_carlo", key=KEY, rtol=0.1, max_seconds=1e3)
    truth = rj.importance(large.complete(5), 0.5).birnbaum
    assert np.all(abs(found.birnbaum - truth) <= 4 * found.birnbaum_error)
