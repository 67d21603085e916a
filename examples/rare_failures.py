"""Failures that plain simulation never sees: the 8-dimensional hypercube."""

import jax
import networkx as nx

import reljax as rj

graph = rj.from_networkx(nx.hypercube_graph(8))
key = jax.random.key(0)
plain = rj.evaluate(rj.prepare(graph, "monte_carlo"), 0.01, key=key, num_samples=10**6)
print(f"A million trials see no failure, and say only: below {plain.unreliability_interval[1]:.1e}")

estimate = rj.solve(graph, 0.01, key=key)
print(estimate, estimate.reason, sep="\n")
assert plain.unreliability == 0 and abs(estimate.unreliability / (256 * 0.01**8) - 1) < 0.03
