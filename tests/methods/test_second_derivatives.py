"""Higher derivatives of exact plans, in every nesting of the modes, against exact differences."""

import itertools
from dataclasses import replace
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import reljax as rj
from tests.brute_force import BRIDGE
from tests.marks import thorough, thorough_in_both_forms
from tests.tolerance import approx

CASE = replace(BRIDGE, p_fail=(1e-9, 0.0, 0.3, 1.0, 0.15, 0.6, 0.5), terminals=(0, 3))
WORTH = np.array([0.0, 1.0, 2.0, 4.0])  # of each node
DIRECTION = np.array([1.0, -2.0, 0.5, 3.0, -1.0, 0.25, 7.0])


def derivative(function, p_fail, links):
    """A function that is linear in each probability has differences for its derivatives."""
    if not links:
        return function(p_fail)
    link, *others = links
    down, up = (derivative(function, (*p_fail[:link], p, *p_fail[link + 1 :]), others) for p in (1, 0))
    return down - up


def tensor(function, p_fail, order):
    links = range(len(p_fail))
    entries = [float(derivative(function, p_fail, each)) for each in itertools.product(links, repeat=order)]
    return np.reshape(entries, (len(p_fail),) * order)


def unreliability(p_fail):
    return replace(CASE, p_fail=p_fail).unreliability()


def unserved(p_fail):
    by_node = (replace(CASE, p_fail=p_fail, terminals=(0, node)).unreliability() for node in range(4))
    return sum(Fraction(worth) * chance for worth, chance in zip(WORTH, by_node, strict=True))


def functions(kind):
    """As reljax has it, and exactly."""
    if kind == "rows":
        plan = rj.prepare(CASE.graph, "exact", sources=[0])
        return lambda p: WORTH @ rj.evaluate(plan, p).unreliability, unserved
    plan = rj.prepare(CASE.graph, kind, terminals=CASE.terminals)
    return lambda p: rj.evaluate(plan, p).unreliability, unreliability


def along(function):
    return lambda p: jax.jvp(function, (p,), (jnp.asarray(DIRECTION),))[1]


PRODUCTS = {
    "forward over reverse": lambda f: along(jax.grad(f)),
    "reverse over reverse": lambda f: jax.grad(lambda p: jax.grad(f)(p) @ DIRECTION),
    "reverse over forward": lambda f: jax.grad(along(f)),
    "forward over forward": lambda f: jax.jacfwd(along(f)),
}
QUICK = [("exact", "forward over reverse"), ("rows", "reverse over reverse")]


@pytest.mark.parametrize(
    ("kind", "modes"),
    [
        *QUICK,
        *(
            thorough_in_both_forms(*case)
            for case in itertools.product(("exact", "rows"), PRODUCTS)
            if case not in QUICK
        ),
        thorough("subsets", "forward over reverse"),
    ],
)
def test_a_hessian_vector_product(kind, modes):
    function, exactly = functions(kind)
    with jax.enable_x64():
        found = jax.jit(PRODUCTS[modes](function))(np.array(CASE.p_fail))
    assert np.asarray(found) == approx(tensor(exactly, CASE.p_fail, 2) @ DIRECTION, abs=1e-13)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["exact", "rows", "subsets"])
def test_third_derivatives(kind):
    function, exactly = functions(kind)
    with jax.enable_x64():
        found = jax.jit(jax.jacrev(jax.hessian(function)))(np.array(CASE.p_fail))
    assert np.asarray(found) == approx(tensor(exactly, CASE.p_fail, 3), abs=1e-13)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["exact", "rows", "subsets"])
def test_the_curvature_of_a_log_whose_value_underflows(kind):
    """Six parallel links fail with chance p^6, whose log has the second derivative -6 / p^2."""
    graph = rj.from_edges([(0, 1)] * 6)
    plan = rj.prepare(graph, "exact", sources=[0]) if kind == "rows" else rj.prepare(graph, kind)
    curvature = jax.grad(jax.grad(lambda p: rj.evaluate(plan, p).log_unreliability.ravel()[-1]))
    points = np.float32([1e-10, 1e-5, 0.1])
    assert np.asarray(jax.jit(jax.vmap(curvature))(points)) == approx(-6 / points**2, rel=1e-4)
