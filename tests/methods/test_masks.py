"""Links that a vast logit, or a `p_fail` of exactly 1, takes away."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import reljax as rj
from reljax._graph.parts import Parts
from reljax._methods.sampling.sampler import Sampler
from tests.brute_force import Case
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

EDGES = ((0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (1, 3), (2, 4), (3, 3), (0, 1))
SOFT = Case(5, EDGES, (0.2, 0.3, 0.1, 0.25, 0.15, 1.0, 1.0, 1.0, 1.0, 1.0))
KEY = jax.random.key(0)


def logits_of(case, mask):
    p = np.array(case.p_fail)
    with np.errstate(divide="ignore"):
        return np.float32(np.clip(np.log(p / (1 - p)), -mask, mask))


@pytest.mark.parametrize("method", ["exact", thorough("subsets")])
def test_a_vast_logit_saturates(method):
    case = replace(SOFT, p_fail=(0.0, *SOFT.p_fail[1:]))
    plan = rj.prepare(case.graph, method)
    both = jax.jit(jax.value_and_grad(lambda x: rj.evaluate(plan, logit_fail=x).unreliability))
    p = np.array(case.p_fail)
    for mask in (100, 1e3, 1e9, 3e38, np.inf):
        value, slopes = both(logits_of(case, mask))
        assert value == approx(float(case.unreliability()), rel=1e-5)
        assert slopes.tolist() == approx((p * (1 - p) * case.slopes()).tolist(), rel=1e-5)
    assert rj.evaluate(plan, logit_fail=logits_of(case, 1e9)).unreliability == approx(float(value))
    assert rj.evaluate(plan, logit_fail=1e9).log_reliability == -np.inf
    assert rj.evaluate(plan, logit_fail=-1e9).unreliability == 0


def test_a_dropped_tail_is_refused_only_where_it_shows():
    plan = rj.prepare(rj.from_edges([(0, 1), (1, 2)]), "exact")
    log_u = jax.jit(jax.vmap(lambda x: rj.evaluate(plan, logit_fail=x).log_unreliability))
    harmless, shows = log_u(np.float32([[-90, -20], [-90, -85]]))
    assert harmless == approx(-20) and np.isnan(shows)
    with pytest.raises(ValueError, match="depends on a tail"):
        rj.gradient(plan, logit_fail=[-90.0, -85.0])


@pytest.mark.parametrize(
    ("method", "case"),
    [
        ("monte_carlo", replace(SOFT, terminals=(1, 4, 3), p_node_fail=(0.2, 0.0, 0.1, 0.05, 0.1))),
        thorough_in_both_forms("monte_carlo", SOFT),
        thorough_in_both_forms("monte_carlo", replace(SOFT, terminals=(3, 0), p_node_fail=(0.1,) * 5)),
        thorough("monte_carlo", replace(SOFT, directed=True)),
        thorough_in_both_forms("permutation", SOFT),
        thorough("permutation", replace(SOFT, terminals=(1, 4))),
        *(
            thorough(name, replace(SOFT, p_fail=(1, 1, *SOFT.p_fail[2:])))
            for name in ("monte_carlo", "permutation")
        ),
    ],
)
def test_a_dead_link_has_its_true_slope(method, case):
    plan = rj.prepare(case.graph.replace(p_node_fail=case.p_node_fail), method, terminals=case.terminals)
    found = rj.gradient(plan, np.float32(case.p_fail), of="unreliability", key=KEY)
    truth = np.array(case.slopes())
    assert np.all(abs(found.edges - truth) <= 5 * found.edges_error)
    assert found.edges_error.max() < 0.1 * truth.max()


@pytest.mark.thorough
@pytest.mark.both_forms
def test_a_dead_link_does_not_help_while_its_group_is_down():
    graph = rj.from_edges([(0, 1), (0, 1)]).replace(groups=[rj.Group("duct", 0.25, links=(1,))])
    found = rj.gradient(rj.prepare(graph, "monte_carlo"), np.float32([0.5, 1]), of="unreliability", key=KEY)
    assert abs(found.edges[1] - 0.5 * 0.75) < 5 * found.edges_error[1] < 0.02


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "by_logits"), [("monte_carlo", False), ("permutation", False), ("contraction", True)]
)
def test_no_dead_link_takes_runs_of_its_own(name, by_logits, monkeypatch):
    """The step that would force links is made to give back which they are."""
    plan = rj.prepare(SOFT.graph, name)
    method = plan._method
    monkeypatch.setattr(Sampler, "_with_forced", lambda self, scored, is_forced, *_: is_forced)
    parts = Parts.of(np.float32(SOFT.p_fail)).padded()
    parts = replace(parts, is_masked=parts.q == 0) if by_logits else parts
    seed, span = method.request(plan._arrays, KEY, None, None)
    is_forced = jax.jit(lambda *given: method.slopes(*given, (True, False)))(plan._arrays, parts, seed, span)
    assert is_forced.shape == parts.p.shape and not is_forced[parts.q == 0].any()
