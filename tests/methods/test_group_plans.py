"""Plans of networks with shared risk groups."""

import jax
import numpy as np
import pytest

import reljax as rj
from tests.groups import Shared, mesh_with_groups
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

KEY = jax.random.key(0)
CASE = mesh_with_groups(1, "mixed", True)


@pytest.mark.parametrize(
    ("method", "rel"),
    [
        ("exact", 1e-12),
        thorough("frontier", 1e-9),
        thorough_in_both_forms("monte_carlo", 0.03),
        thorough("splitting", 0.1),
    ],
)
def test_values_and_slopes(method, rel, x64):
    plan = rj.prepare(CASE.asked, method)
    slopes = CASE.slopes()[CASE.first_group :]
    graph = CASE.graph
    options = {"key": KEY, "num_samples": 1 << 20 if method == "monte_carlo" else 64}
    value, found = jax.value_and_grad(lambda p: rj.evaluate(plan, p_group_fail=p, **options).unreliability)(
        graph.p_group_fail
    )
    assert value == approx(float(CASE.unreliability()), rel=rel) and found == approx(
        slopes, abs=rel * slopes.max()
    )


@pytest.mark.thorough
def test_gradient_has_the_groups(x64):
    found = rj.gradient(
        rj.prepare(CASE.asked, "exact"),
        CASE.graph.p_fail,
        p_group_fail=CASE.graph.p_group_fail,
        of="unreliability",
    )
    assert found.nodes is None and found.groups == approx(CASE.slopes()[CASE.first_group :], rel=1e-12)


@pytest.mark.thorough
@pytest.mark.both_forms
@pytest.mark.parametrize(
    ("method", "rel"), [("exact", 1e-12), thorough("frontier", 1e-9), thorough("monte_carlo", 0.03)]
)
def test_rows(method, rel, x64):
    plan = rj.prepare(CASE.graph, method, sources=CASE.base.sources)
    slopes = CASE.slopes(Shared.unserved).sum(axis=1)[CASE.first_group :]
    total = jax.value_and_grad(
        lambda p: rj.evaluate(plan, p_group_fail=p, key=KEY, num_samples=1 << 20).unreliability.sum()
    )
    value, found = total(CASE.graph.p_group_fail)
    assert value == approx(float(sum(CASE.unserved())), rel=rel) and found == approx(
        slopes, abs=rel * slopes.max()
    )


@pytest.mark.parametrize("method", ["exact", thorough("monte_carlo")])
def test_a_stack_in_which_some_have_groups(method):
    graphs = [CASE.asked, CASE.asked.replace(groups=None), mesh_with_groups(2, "mixed").asked]
    found = rj.evaluate(
        rj.stack([rj.prepare(graph, method) for graph in graphs]), key=KEY, num_samples=1 << 18
    )
    assert np.asarray(found.unreliability) == approx(
        [rj.solve(x).unreliability for x in graphs], rel=1e-5, abs=0.004 * (method != "exact")
    )


@pytest.mark.thorough
def test_both_forms_give_the_same_bits(monkeypatch):
    plan = rj.prepare(CASE.asked, "monte_carlo")
    found = set()
    for form in ("scalar", "wide"):
        monkeypatch.setenv("RELJAX_KERNELS", form)
        found.add(float(rj.evaluate(plan, key=KEY, num_samples=5000).unreliability))
    assert len(found) == 1
