import pytest

from tests.known import CASES, known
from tests.marks import thorough

TOO_WIDE = (
    "complete(30",
    "complete(100",
    "complete(200",
    "True",
    "hypercube",
    "20, 20",
    "gabriel",
    "europe",
    "world",
    "caida",
    "layered_dag(30",
    "layered_dag(100",
)
SLOW = ("complete(12",)


@pytest.mark.parametrize(
    "case", [c for c in CASES if not any(word in str(c) for word in TOO_WIDE + SLOW)], ids=str
)
def test_exact(case):
    estimate = case.solve(method="exact")
    assert estimate.kind == "exact"
    assert case.holds(estimate)


@pytest.mark.parametrize(
    "name",
    [
        "grid_2d(20, 20) at 0.01",
        "gabriel/500/0 at 0.01",
        "backbone/europe at 0.01",
        thorough("backbone/world at 0.001"),
        "caida/2024-08/3356 at 0.001",
        "sndlib/germany50 at 1e-08",
        "sndlib/germany50 at 0.2, 5 terminals",
    ],
)
def test_frontier(name):
    estimate = known(name).solve(method="frontier", rtol=1e-5)
    assert estimate.kind == "certified"
    assert estimate.rel_error <= 1e-5
    assert known(name).holds(estimate)
