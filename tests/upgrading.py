"""Small questions of which links to add, and their best answers by trying every choice."""

import itertools
from typing import NamedTuple

import networkx as nx
import numpy as np

import reljax as rj


class Offer(NamedTuple):
    graph: rj.Graph
    candidates: list
    costs: np.ndarray
    budget: float
    objective: str

    def upgrades(self):
        asked = self._asdict()
        return rj.upgrades(asked.pop("graph"), **asked)

    def value(self, choice):
        graph = self.graph
        added = [self.candidates[i] for i in choice]
        grown = rj.from_edges([*graph.edges, *(link[:2] for link in added)], nodes=graph.nodes)
        p_fail = [*graph.p_fail, *(link[2] for link in added)]
        if self.objective == "unreliability":
            return rj.solve(grown, p_fail, method="exact").unreliability
        if self.objective == "traffic":
            return rj.pairwise(grown.replace(traffic=graph.traffic), p_fail, method="exact").unserved
        return rj.outages(grown, p_fail, sources=graph.sources, demand=graph.demand, method="exact").unserved

    def best(self):
        """A link never harms, so only choices to which none can be added are tried."""

        def is_full(choice):
            return (
                0
                <= self.budget - self.costs[list(choice)].sum()
                < np.delete(self.costs, choice).min(initial=np.inf)
            )

        sizes = range(int(self.budget / self.costs.min()) + 1)
        choices = (
            choice for size in sizes for choice in itertools.combinations(range(len(self.costs)), size)
        )
        return min(map(self.value, filter(is_full, choices)))


def offer(seed, objective, has_costs, nodes=10, count=16):
    """A tree with a few more links, whose probabilities span three decades."""
    rng = np.random.default_rng(seed)
    pairs = [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(count + 7)]
    links = [*nx.random_labeled_tree(nodes, seed=seed).edges, *pairs[count + 3 :]]
    p_fail = 10 ** (rng.uniform(-3, 0, len(links) + count) - 0.5 - seed % 3)
    graph = rj.from_edges(links, nodes=range(nodes), p_fail=p_fail[count:])
    if objective == "unserved":
        graph = graph.replace(sources=[0], demand=rng.integers(1, 10, nodes))
    if objective == "traffic":
        graph = graph.replace(traffic=[(*pair, i + 1) for i, pair in enumerate(pairs[count : count + 3])])
    costs = rng.integers(2, 6, count) if has_costs else np.full(count, 3)
    candidates = [(*pair, p) for pair, p in zip(pairs[:count], p_fail[:count], strict=True)]
    return Offer(graph, candidates, costs.astype(float), 10 if has_costs else 12, objective)
