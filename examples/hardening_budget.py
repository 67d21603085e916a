"""Spend a hardening budget by gradient descent. Each unit spent on a link halves its p_fail."""

import jax
import jax.numpy as jnp
import optax

import reljax as rj

BUDGET = 30.0
graph = rj.read("topohub:sndlib/germany50")
plan = rj.prepare(graph, "exact")
optimiser = optax.adam(0.1)


def spending(logits: jax.Array) -> jax.Array:
    return BUDGET * jax.nn.softmax(logits)


def loss(logits: jax.Array) -> jax.Array:
    return rj.evaluate(plan, 0.01 * 0.5 ** spending(logits)).log_unreliability


def step(carry: tuple, _: None) -> tuple:
    logits, state = carry
    value, gradient = jax.value_and_grad(loss)(logits)
    updates, state = optimiser.update(gradient, state)
    return (optax.apply_updates(logits, updates), state), value


start = jnp.zeros(graph.num_edges)
(logits, _), losses = jax.lax.scan(step, (start, optimiser.init(start)), length=200)
print(f"unreliability: {jnp.exp(losses[0]):.2e} if spread evenly, {jnp.exp(losses[-1]):.2e} if optimised")
name = dict(rj.to_networkx(graph).nodes(data="name"))
for i in jnp.argsort(-logits)[:5].tolist():
    print(f"{spending(logits)[i]:.1f} units on {' - '.join(map(name.get, graph.edges[i]))}")
assert losses[-1] < losses[0]
