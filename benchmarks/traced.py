"""Traced graphs, `subsets`, families, second derivatives and dead links, each beside what it replaces."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np

import reljax as rj
from benchmarks.common import clock, isolated, report, seconds, table, timed

REPEATS = 21
Pair = tuple[float, float]  # the seconds of the work, and of what it is compared with


def _median(function: Callable[..., Any], *arguments: Any, repeats: int = REPEATS) -> float:
    compiled = jax.jit(function)
    on_device = jax.device_put(arguments)
    return timed(lambda: compiled(*on_device), repeats).median


def _traced_simulation() -> Pair:
    graph = rj.from_networkx(nx.random_regular_graph(5, 100, seed=0))
    key = jax.random.key(0)

    def of_plan(plan: rj.Plan, key: jax.Array) -> jax.Array:
        return rj.evaluate(plan, 0.2, key=key, num_samples=4096).reliability

    def of_arrays(senders: jax.Array, receivers: jax.Array, mask: jax.Array, key: jax.Array) -> jax.Array:
        return of_plan(
            rj.prepare(rj.from_arrays(senders, receivers, 100, edge_mask=mask), "monte_carlo"), key
        )

    traced = _median(of_arrays, graph.senders, graph.receivers, graph.edge_mask, key)
    return traced, _median(of_plan, rj.prepare(graph, "monte_carlo"), key)


def _complete_graph() -> Pair:
    graph = rj.from_networkx(nx.complete_graph(14))
    both = jax.value_and_grad(lambda p, plan: rj.evaluate(plan, p).log_unreliability)
    p_fail = np.full(graph.num_edges, 0.3, np.float32)
    diagram = rj.prepare(graph, rj.Exact(max_states=16_000_000, node_failures=False))
    return _median(both, p_fail, rj.prepare(graph, "subsets")), _median(both, p_fail, diagram, repeats=3)


def _cubic_polynomials() -> Pair:
    family = [rj.from_networkx(nx.random_regular_graph(3, 10, seed=seed)) for seed in range(10_000)]
    at_once, stacked = clock(lambda: rj.polynomial(rj.stack(family)).counts)
    in_a_loop, one_by_one = clock(lambda: tuple(rj.polynomial(graph).counts for graph in family))
    assert stacked == one_by_one
    return at_once, in_a_loop


def _hessian_product(has_rows: bool) -> Pair:
    graph = rj.from_networkx(nx.grid_2d_graph(6, 40))
    plan = rj.prepare(graph, "exact", sources=[(0, 0)] if has_rows else None)
    p_fail = np.full(graph.num_edges, 0.05, np.float32)
    gradient = jax.grad(lambda p, plan: jnp.log(rj.evaluate(plan, p).unreliability.sum()))

    def product(p: jax.Array, plan: rj.Plan, direction: jax.Array) -> jax.Array:
        return jax.jvp(lambda p: gradient(p, plan), (p,), (direction,))[1]

    return _median(product, p_fail, plan, np.ones_like(p_fail)), _median(gradient, p_fail, plan)


def _dead_links(method: str) -> Pair:
    graph = rj.from_networkx(nx.complete_graph(60))
    is_built = nx.to_numpy_array(nx.random_regular_graph(5, 60, seed=0), range(60))
    p_fail = np.float32(np.where(is_built[graph.senders, graph.receivers], 0.2, 1))
    plan = rj.prepare(graph, method, p_fail=p_fail)

    def value(p: jax.Array) -> jax.Array:
        return rj.evaluate(plan, p, key=jax.random.key(0), num_samples=4096).unreliability

    return _median(jax.grad(value), p_fail, repeats=3), _median(value, p_fail, repeats=3)


CASES: tuple[tuple[str, str, Callable[..., Pair], tuple[Any, ...]], ...] = (
    (
        "`monte_carlo`, 4096 trials of a traced graph of 100 nodes and 250 links",
        "A prepared plan",
        _traced_simulation,
        (),
    ),
    ("`subsets`, value and gradient on K14", "The `exact` plan", _complete_graph, ()),
    ("Exact polynomials of 10,000 cubic graphs of 10 nodes, cold", "A loop", _cubic_polynomials, ()),
    ("A Hessian-vector product on the 6x40 grid", "A gradient", _hessian_product, (False,)),
    ("The same with a row for each node", "A gradient", _hessian_product, (True,)),
    (
        "A `monte_carlo` gradient on K60, with 1,620 links at `p_fail` 1",
        "The value",
        _dead_links,
        ("monte_carlo",),
    ),
    ("The same by `permutation`", "The value", _dead_links, ("permutation",)),
)


def speed() -> str:
    rows = []
    for work, other, measure, arguments in CASES:
        (own, others), _ = isolated(measure, *arguments, cores=1)
        ratio = f"{own / others:.1f}x as long" if own > others else f"{others / own:.1f}x faster"
        rows.append([work, seconds(own), other, seconds(others), ratio])
        report(*rows[-1])
    return table(["Work", "Time", "Beside", "Its time", "Ratio"], rows)
