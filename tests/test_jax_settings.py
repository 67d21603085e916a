"""Settings and meshes that JAX users turn on. The meshes here have one device; mesh_program.py has more."""

import contextlib
from functools import cache, partial

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import reljax as rj
from reljax import chip_firing
from tests.marks import thorough
from tests.methods.test_transforms import NAMES, case_of, plan_of
from tests.tolerance import approx

KEY = jax.random.key(0)
STATES = ("states of exact", "states of monte_carlo", "states of enumeration")
CYCLE = rj.from_networkx(nx.cycle_graph(5))


@contextlib.contextmanager
def strict():
    """For the whole process, so that a driver's threads are under it too."""
    rules = {"jax_numpy_rank_promotion": "raise", "jax_numpy_dtype_promotion": "strict"}
    before = {name: getattr(jax.config, name) for name in rules}
    try:
        for name, rule in rules.items():
            jax.config.update(name, rule)
        yield
    finally:
        for name, rule in before.items():
            jax.config.update(name, rule)


@cache
def pure_function(name):
    """Of a probability and a key."""
    if name in NAMES:
        plan = plan_of(name, case_of(name))
        return jax.value_and_grad(lambda p, key: rj.evaluate(plan, p, key=key).log_unreliability)
    if name in ("top_down", "hybrid", "smc"):
        return jax.grad(lambda p, key: rj.sample_polynomial(CYCLE, name, key=key)(p).reliability)
    if name.startswith("states of"):
        plan = rj.prepare(CYCLE, name.split()[-1])
        drawn = partial(rj.sample_states, plan, num_samples=8, given="failure")
        return jax.grad(lambda p, key: drawn(p, key=key).log_weight.max())
    games = chip_firing.stabilise, chip_firing.is_critical, chip_firing.monomials
    return lambda p, key: (
        rj.is_connected(CYCLE, rj.random_spanning_trees(CYCLE, key=key, num_samples=2)),
        rj.components(CYCLE, jax.random.bernoulli(key, p, (5,))),
        jax.grad(lambda length: rj.distances(CYCLE, np.ones(5), [0], lengths=length).sum())(p),
        jax.grad(lambda weight: rj.log_spanning_trees(CYCLE, weight))(p),
        [game(CYCLE, jax.random.randint(key, (2, 5), 0, 4)) for game in games],
    )


@pytest.mark.thorough
@pytest.mark.parametrize("how", ["shard_map", "sharded"])
@pytest.mark.parametrize(
    "name", [*NAMES[:3], "top_down", "tools", *map(thorough, [*NAMES[3:], "hybrid", "smc", *STATES])]
)
def test_pure_functions_trace_under_strict_promotion_on_a_mesh(name, how):
    mesh = jax.make_mesh((1,), ("x",))
    rows = PartitionSpec("x")
    given = jax.device_put((jnp.array([0.1, 0.2]), jax.random.split(KEY)), NamedSharding(mesh, rows))
    function = jax.vmap(pure_function(name))
    if how == "shard_map":
        function = jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows)
    with strict():
        shapes = jax.eval_shape(function, *given)
    assert {leaf.shape[0] for leaf in jax.tree.leaves(shapes)} == {2}


@pytest.mark.parametrize("setting", [strict, lambda: jax.transfer_guard("disallow")], ids=["strict", "guard"])
def test_drivers_give_the_same_answers(setting):
    def answers():
        sampled = rj.solve(CYCLE, 0.1, method="monte_carlo", key=KEY, reduce=False).unreliability
        return sampled, *rj.sweep(CYCLE, [0.1] * 4).reliability, *rj.importance(CYCLE, 0.1).birnbaum

    with setting():
        found = answers()
    assert found == answers()


def test_chip_firing_on_the_host_under_strict_promotion():
    with strict():
        assert chip_firing.h_vector(CYCLE) == (1, 4)


@pytest.mark.parametrize("impl", ["philox2x32", "philox4x32", "threefry4x32", "rbg"])
def test_every_kind_of_key(impl):
    try:
        keys = [jax.random.key(seed, impl=impl) for seed in range(2)]
    except ValueError:
        pytest.skip(f"this JAX has no {impl}")
    plan = rj.prepare(CYCLE, "monte_carlo")
    first, second = (rj.evaluate(plan, 0.5, key=key).reliability for key in keys)
    assert first != second
    np.testing.assert_allclose([first, second], 6 / 32, rtol=0.04)


def test_the_third_derivative_of_an_exact_plan():
    """The cycle's unreliability is 10 p^2 - 20 p^3 + 15 p^4 - 4 p^5."""
    plan = rj.prepare(CYCLE, "exact")
    third = jax.grad(jax.grad(jax.grad(lambda p: rj.evaluate(plan, p).unreliability)))
    assert [third(0.0), third(0.25)] == approx([-120, -45], rel=1e-5)
