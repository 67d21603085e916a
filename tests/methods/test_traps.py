"""No sampler may be sure of an answer that leaves out the likelier of two unlike ways."""

import warnings
from decimal import Decimal

import jax
import numpy as np
import pytest

import reljax as rj
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import Outcome, precise_decimals
from tests.coverage import many_runs
from tests.known import DODECAHEDRON, by_exact
from tests.marks import thorough
from tests.traps import SPANNING_TRAPS, SUBSET_TRAPS, two_routes

KEY = jax.random.key(0)


def quietly(trap, **options):
    with warnings.catch_warnings(action="ignore", category=rj.ConvergenceWarning):
        return trap.solve(key=KEY, **options)


@pytest.mark.thorough
@pytest.mark.parametrize("trap", [SUBSET_TRAPS[0], *map(thorough, SUBSET_TRAPS[1:])], ids=str)
def test_splitting_allows_for_what_its_populations_lose(trap):
    runs = many_runs(trap, "splitting", 3, 8)
    assert (runs.covered, runs.converged) == (1, 0)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["auto", "splitting"])
@pytest.mark.parametrize(
    "trap", [two_routes(), two_routes(directed=False), two_routes(faint=1e-3), *SUBSET_TRAPS[3:]], ids=str
)
def test_a_driver_holds_the_truth(trap, method):
    assert trap.holds(quietly(trap, method=method, reduce=False, rtol=0.3, max_seconds=15))


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["contraction", "tree_packing", "permutation", "sequential", "splitting"])
@pytest.mark.parametrize("trap", SPANNING_TRAPS, ids=str)
def test_the_samplers_for_all_nodes(trap, method):
    assert many_runs(trap, method, 10, 16 if method == "splitting" else 512).covered >= 0.8


@pytest.mark.parametrize("directed", [True, thorough(False)])
def test_a_resampled_beam_allows_for_a_route_that_it_drops(directed):
    trap = two_routes(width=6, depth=6, length=10, poor=0.004, bad=4e-4, faint=1e-9, directed=directed)
    estimate = quietly(trap, method=rj.Frontier(4, resample=True), rtol=0.5, reduce=False)
    assert trap.holds(estimate) and estimate.converged == directed  # over arcs, its look-ahead sees both


@pytest.mark.parametrize(("method", "p", "samples"), [("contraction", 0.999, 1024), ("sequential", 1e-3, 64)])
def test_a_sampler_that_has_not_found_the_smaller_side_has_not_converged(method, p, samples):
    runs = many_runs(by_exact(DODECAHEDRON, p), method, 4, samples)
    assert (runs.covered, runs.converged) == (1, 0)


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize(
    ("sampled", "trusted", "expected"),
    [
        ((1, 2, 3), True, (5, 5, 9, False)),
        ((4, 6, 7), True, (4, 6, 7, True)),
        ((0, 4, 90), False, (5, 5, 9, False)),
        ((6, 7, 90), False, (6, 7, 9, False)),
    ],
)
def test_a_sampled_answer_is_held_to_certified_bounds(sampled, trusted, expected, flip):
    def interval(ends, **more):
        low, value, high = (
            Outcome(*np.array([1 - x, x])[:: -1 if flip else 1])
            for x in Decimal("1e-40") * np.array(ends, object)
        )
        return Interval(value, *((low, high) if flip else (high, low)), Decimal(0), "statistical", **more)

    with precise_decimals():
        held = interval(sampled, trusted=trusted).held_to(interval((5, 7, 9)))
        assert held == interval(expected[:3], trusted=expected[3])
