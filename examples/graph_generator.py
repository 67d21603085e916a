"""Train a generator of graphs in one `scan`, with the exact reliability of its draws in the loss."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax

import reljax as rj

NUM_NODES = 7
P_FAIL = 0.1
PRICE = 0.05  # of a unit of length, in unreliability
BATCH = 32
STEPS = 300

sites = np.random.default_rng(0).random((NUM_NODES, 2))
senders, receivers = np.array(list(itertools.combinations(range(NUM_NODES), 2))).T
lengths = np.linalg.norm(sites[senders] - sites[receivers], axis=1)


def cost(is_built: jax.Array) -> jax.Array:
    graph = rj.from_arrays(senders, receivers, NUM_NODES, edge_mask=is_built)
    return rj.evaluate(rj.prepare(graph, "subsets"), P_FAIL).unreliability + PRICE * (lengths @ is_built)


def loss(logits: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A draw has no derivative, so this takes the score function, with the mean cost as its baseline."""
    is_built = jax.random.bernoulli(key, jax.nn.sigmoid(logits), (BATCH, len(logits)))
    costs = jax.vmap(cost)(is_built)
    log_chances = jax.nn.log_sigmoid(jnp.where(is_built, logits, -logits)).sum(axis=1)
    return jnp.mean((costs - costs.mean()) * log_chances), costs.mean()


def step(carry: tuple, key: jax.Array) -> tuple[tuple, jax.Array]:
    logits, state = carry
    slopes, mean_cost = jax.grad(loss, has_aux=True)(logits, key)
    updates, state = optimiser.update(slopes, state)
    return (optax.apply_updates(logits, updates), state), mean_cost


optimiser = optax.adam(0.1)
start = jnp.zeros(len(senders))
keys = jax.random.split(jax.random.key(0), STEPS)
(logits, _), mean_costs = jax.lax.scan(step, (start, optimiser.init(start)), keys)

# The likeliest graph is judged again, by another method.
is_built = np.asarray(logits > 0)
design = rj.from_arrays(senders, receivers, NUM_NODES, edge_mask=is_built)
unreliability = rj.solve(design, P_FAIL, method="exact").unreliability
print(f"mean cost {mean_costs[0]:.3f} at first, and {mean_costs[-1]:.3f} in the end")
print(f"{is_built.sum()} links, with an unreliability of {unreliability:.4f}")
assert mean_costs[-1] < 0.7 * mean_costs[0]
assert abs(unreliability + PRICE * (lengths @ is_built) - mean_costs[-1]) < 0.02
