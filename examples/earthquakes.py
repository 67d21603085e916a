"""A hazard whose scenarios exclude each other: at most one earthquake is being repaired at a time.

Given a scenario, links fail independently, and more often the nearer they are to it. So one plan serves every
scenario, and the answer is their weighted sum. The rates and the distance law are made up.
"""

import jax
import jax.numpy as jnp
import numpy as np

import reljax as rj

P_FAIL = 1e-4  # the share of the time for which a link is down
QUAKE = 2e-4  # the share of the time for which some earthquake's damage lasts
graph = rj.read("topohub:sndlib/germany50")
plan = rj.prepare(graph, "exact")
network = rj.to_networkx(graph)
places = np.array([place for _, place in network.nodes(data="pos")]) * [70, 111]  # degrees to km
middles = (places[graph.senders] + places[graph.receivers]) / 2

epicentres = np.random.default_rng(0).uniform(places.min(axis=0), places.max(axis=0), (100, 2))
magnitudes = np.array([5.0, 6.0, 7.0])
weights = np.tile(10**-magnitudes, len(epicentres))  # the Gutenberg-Richter law, with b = 1
weights *= QUAKE / weights.sum()
scenarios = np.repeat(epicentres, len(magnitudes), axis=0), np.tile(magnitudes, len(epicentres))


def unreliability(epicentre: jax.Array, magnitude: jax.Array) -> jax.Array:
    reach_km = 10 ** (0.5 * magnitude - 1.3)
    broken = jnp.exp(-jnp.linalg.norm(middles - epicentre, axis=1) / reach_km)
    return rj.evaluate(plan, P_FAIL + (1 - P_FAIL) * broken).unreliability


calm = rj.evaluate(plan, P_FAIL).unreliability
shaken = jax.vmap(unreliability)(*scenarios)
total = (1 - QUAKE) * calm + weights @ shaken
print(f"unreliability: {calm:.2e} without earthquakes, {total:.2e} with them")
for i, magnitude in enumerate(magnitudes):
    print(f"magnitude {magnitude}: {weights[i::3] @ shaken[i::3] / total:.0%} of the risk")
assert calm < total < calm + QUAKE
