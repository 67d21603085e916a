"""One compiled call over a family: how much does a ring gain from random chords?"""

import jax
import networkx as nx

import reljax as rj

CHANCES = (0.0, 0.1, 0.2, 0.4)
EACH = 50
family = [nx.newman_watts_strogatz_graph(30, 2, chance, seed) for chance in CHANCES for seed in range(EACH)]
plans = rj.stack([rj.prepare(rj.from_networkx(graph), "monte_carlo") for graph in family])
keys = jax.random.split(jax.random.key(0), len(family))

estimates = jax.vmap(lambda plan, key: rj.evaluate(plan, 0.05, key=key, num_samples=4096))(plans, keys)
means = estimates.reliability.reshape(len(CHANCES), EACH).mean(axis=1)
for chance, mean in zip(CHANCES, means, strict=True):
    print(f"{chance:.1f} chords a node: mean reliability {mean:.3f}")
assert abs(means[0] - (0.95**30 + 30 * 0.05 * 0.95**29)) < 0.01
