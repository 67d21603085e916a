"""What `upgrades` can lower: how to evaluate each objective, and a model of it."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import ConvergenceWarning
from reljax._graph.candidates import Candidates
from reljax._graph.expansion import by_edge, expanded
from reljax._graph.graph import Graph, network_of, terminals_of
from reljax._graph.network import Network
from reljax._graph.parts import Parts, Problem
from reljax._questions.cut_sets.listing import CutLister
from reljax._questions.outages.driver import demand_of, outages
from reljax._questions.outages.pairwise import pairwise, traffic_of
from reljax._questions.outages.question import weights_of
from reljax._questions.outages.service import fed_network
from reljax._questions.solve.driver import solve
from reljax._questions.upgrades.scenarios import Demands, Scenarios, pieces
from reljax._runs.problem import probabilities_of
from reljax._structure.traversal import served_nodes
from reljax._types import Value

OBJECTIVES = "unreliability", "unserved", "traffic"
_A_CALL, _AN_EDGE = 2e-3, 2e-4  # modelled seconds of one solve
_MOST_CELLS = 8e7  # of the model: scenarios times nodes, demands and candidates
_MOST_CUTS = 2000  # unless there are more links
_COMMON = 0.03  # a mean p_fail from which drawn states show more than the likeliest cuts do
_DRAWN = 2000
_LISTING = 3.0  # modelled seconds


class Evaluated(NamedTuple):
    value: float
    interval: tuple[float, float]
    reliability: float
    converged: bool
    is_sampled: bool
    link_share: np.ndarray | None = None


class Objective:
    """`seconds` is a model of one evaluation."""

    def __init__(self, graph: Graph, name: str, is_fed: bool) -> None:
        self.graph, self.name, self.network, n = graph, name, network_of(graph), int(graph.num_nodes)
        self.seconds, weights = _A_CALL + _AN_EDGE * self.network.num_edges, None
        if name == "traffic":
            traffic = traffic_of(graph, None)
            self.sources, self.demands = np.zeros(0, int), Demands(traffic.ends, weights_of(traffic.volumes))
            self.seconds *= 1.5 * min(len(np.unique(ends)) for ends in traffic.ends.T)
            return
        if name == "unserved":
            self.sources, demand = fed_network(graph, None).terminals, weights_of(demand_of(graph, None))
            needed, weights, self.seconds = np.flatnonzero(demand), demand[demand > 0], 3 * self.seconds
        elif is_fed:
            self.sources, named = fed_network(graph, None).terminals, terminals_of(graph)
            needed = np.setdiff1d(np.arange(n), self.sources) if named is None else np.array(named.nodes)
        else:
            nodes, roots = terminals_of(graph) or (range(n), 1)
            self.sources, needed = np.array(nodes[:roots]), np.array(nodes[roots * (roots > 1) :], int)
        self.demands = Demands(np.column_stack([np.full(len(needed), n), needed]), weights)

    def evaluate(self, graph: Graph, options: dict[str, Value]) -> Evaluated:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if self.name == "unreliability":
                found = solve(graph, **options)
                return Evaluated(
                    found.unreliability,
                    found.unreliability_interval,
                    found.reliability,
                    bool(found.converged),
                    found.kind == "statistical",
                )
            rows = (outages if self.name == "unserved" else pairwise)(
                graph.replace(repair_hours=None), **options
            )
        (low, high), is_sampled = rows.unserved_interval, rows.estimate.kind == "statistical"
        converged = rows.estimate.converged.all() or high - low <= 2 * options["rtol"] * rows.unserved
        return Evaluated(
            rows.unserved, (low, high), 1 - rows.unserved, bool(converged), is_sampled, rows.link_share
        )

    def model(self, candidates: Candidates) -> Scenarios:
        """With every part in its likelier state, and with each of the likeliest cuts down too; or else drawn
        states.
        """
        network, chances = self.network, probabilities_of(self.graph)
        p, (m, n, _) = np.concatenate(chances), map(len, chances)
        most = max(int(_MOST_CELLS / (n + len(self.demands.ends) + len(candidates.ends))), 1)
        if m and np.minimum(p, 1 - p)[:m].mean() > _COMMON:
            is_up = np.random.default_rng(0).random((min(_DRAWN, most), len(p))) >= p
            weights = np.full(len(is_up), 1 / len(is_up))
        else:
            cuts = [(), *self._cuts(np.where(p > 0.5, 1, p), min(max(_MOST_CUTS, 3 * m), most))]
            is_up = np.tile(p <= 0.5, (len(cuts), 1))
            weights = np.array([p[list(cut)].prod() for cut in cuts])
            for row, cut in zip(is_up, cuts, strict=True):
                row[list(cut)] = False
        for group, members in enumerate(network.groups):
            is_up[:, [*members.edges, *(m + node for node in members.nodes)]] &= is_up[:, [m + n + group]]
        found = pieces(network, self.sources, is_up[:, :m], is_up[:, m : m + n])
        joined, is_rooted = candidates.groups.any(axis=0), network.directed and bool(len(self.sources))
        candidates = candidates._replace(groups=candidates.groups[:, joined])
        return Scenarios(found, weights, self.demands, candidates, is_rooted, ~is_up[:, m + n :][:, joined].T)

    def _cuts(self, p: np.ndarray, count: int) -> list[tuple[int, ...]]:
        """Among the nodes that are served with every part up, by their numbers among the links, nodes and
        groups.
        """
        m, n = (self.network.num_edges, self.network.num_nodes)
        roots = self.sources if len(self.sources) else self.demands.ends[:1, 0]
        edges, nodes, groups = np.split(p, [m, m + n])
        is_served = served_nodes(replace(self.network, terminals=roots), edges < 1, nodes < 1, groups < 1)
        needed = np.setdiff1d(np.intersect1d(self.demands.ends, np.flatnonzero(is_served)), roots)
        if not len(needed):
            return []
        asked: Network = replace(
            self.network,
            terminals=np.append(roots[0], needed),
            other_roots=roots[1:] if len(roots) > 1 else None,
        )
        network, links = expanded(asked, nodes_fail=bool(nodes.any()))
        parts = Parts.of(
            by_edge(edges, links), np.pad(nodes, (0, network.num_nodes - n)) if nodes.any() else None, groups
        )
        lister = CutLister(Problem(network, parts, links), True, np.inf, longest=_LISTING)
        shift = m + n - lister.first_group
        return [
            tuple(x + shift * (x >= lister.first_group) for x in row.members)
            for row in lister.listed(count, None).rows
        ]
