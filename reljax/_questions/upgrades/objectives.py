"""What `upgrades` can lower: how to evaluate each objective in full, and how to set up its cheap model."""

from typing import NamedTuple

import numpy as np

from reljax._criteria.connections import Connections
from reljax._estimate.unknown import is_unknown
from reljax._graph.candidates import NO_GROUP, Candidates
from reljax._graph.graph import Graph, terminals_of
from reljax._graph.views import network_of
from reljax._questions.outages.driver import demand_of, outages
from reljax._questions.outages.pairwise import pairwise, traffic_of
from reljax._questions.outages.service import fed_network, weights_of
from reljax._questions.solve.driver import solve
from reljax._questions.upgrades import costs
from reljax._questions.upgrades.likely_states import likely_states
from reljax._questions.upgrades.scenarios import Demands, Scenarios, pieces_of
from reljax._runs.shortfall import shortfalls_unwarned
from reljax._structure.deadline import check_time
from reljax._structure.derived import with_sources
from reljax._types import Value

OBJECTIVES = "unreliability", "unserved", "traffic"
_MOST_CELLS = 8e7  # of the model: scenarios times nodes, demands and candidates
_MOST_PART_STATES = 2e8  # scenarios times links, nodes and groups, from which it is built


class Evaluated(NamedTuple):
    """The objective of one network, by a full evaluation."""

    value: float  # only a placeholder within the interval, unless `is_known`
    interval: tuple[float, float]
    complement: float  # 1 - value, which for the unreliability has digits of its own
    converged: bool
    is_sampled: bool
    is_known: bool
    link_share: np.ndarray | None = None  # (links,): that of `Outages`, where the evaluation gives it


class Objective:
    """One of the `OBJECTIVES` on one graph. If `is_fed`, "unreliability" asks whether the sources feed it.

    Attributes
    ----------
    sources : the nodes that serve the others. Traffic has none, and plain connectivity has its root.
    demands : the pairs that must be joined.
    seconds : the modelled time of one full evaluation.
    """

    def __init__(self, graph: Graph, name: str, is_fed: bool) -> None:
        self.graph = graph
        self.name = name
        self.is_fed = is_fed
        self.network = network_of(graph)
        self.seconds = costs.SOLVE_SECONDS + costs.SOLVE_SECONDS_PER_EDGE * self.network.num_edges
        if name == "traffic":
            traffic = traffic_of(graph, None)
            self.sources = np.zeros(0, int)
            self.demands = Demands(traffic.ends, weights_of(traffic.volumes))
            num_origins = min(len(np.unique(ends)) for ends in traffic.ends.T)
            self.seconds *= costs.SOLVES_PER_TRAFFIC_ORIGIN * num_origins
        elif name == "unserved":
            self.sources = fed_network(graph, None).terminals
            demand = weights_of(demand_of(graph, None))
            self.demands = self._from_sources(np.flatnonzero(demand), demand[demand > 0])
            self.seconds *= costs.SOLVES_PER_OUTAGES
        else:
            self.sources, needed = _sources_and_terminals(graph, is_fed)
            self.demands = self._from_sources(needed, None)

    def _from_sources(self, needed: np.ndarray, weights: np.ndarray | None) -> Demands:
        all_sources = np.full(len(needed), int(self.graph.num_nodes))
        return Demands(np.column_stack([all_sources, needed]), weights)

    @property
    def weights(self) -> np.ndarray:
        """(rows,): the share that each row of `asked` has in the objective."""
        return np.ones(1) if self.demands.weights is None else self.demands.weights

    def asked(self, graph: Graph) -> tuple[Graph, Connections]:
        """For a criterion: the graph that a full evaluation of `graph` judges, and its connections."""
        if self.name == "traffic":
            return graph, Connections.of_pairs(
                self.demands.ends, None if graph.traffic is None else traffic_of(graph, None).volumes
            )
        if self.name == "unserved":
            return graph, Connections.of_nodes(self.sources, self.network.num_nodes).only(
                self.demands.ends[:, 1]
            )
        fed = with_sources(graph) if self.is_fed else graph
        return fed, Connections.of_terminals(network_of(fed))

    def evaluate(self, graph: Graph, options: dict[str, Value]) -> Evaluated:
        """The objective of `graph`, which is its own with some links added. `options` go to the driver."""
        # `upgrades` warns once, and only about the values that it reports.
        with shortfalls_unwarned():
            if self.name == "unreliability":
                return self._unreliability(graph, options)
            return self._lost_share(graph, options)

    def _unreliability(self, graph: Graph, options: dict[str, Value]) -> Evaluated:
        found = solve(with_sources(graph) if self.is_fed else graph, **options)
        return Evaluated(
            value=found.unreliability,
            interval=found.unreliability_interval,
            complement=found.reliability,
            converged=bool(found.converged),
            is_sampled=found.kind == "statistical",
            is_known=not is_unknown(found),
        )

    def _lost_share(self, graph: Graph, options: dict[str, Value]) -> Evaluated:
        driver = outages if self.name == "unserved" else pairwise
        # Without repair times, the driver does not also work out how often each row is lost.
        found = driver(graph.replace(repair_hours=None), **options)
        low, high = found.unserved_interval
        # Only the total matters here, and it can be precise while some rows are not.
        is_precise = high - low <= 2 * options["rtol"] * found.unserved
        is_known = not np.isnan(found.unserved)
        value = found.unserved if is_known else float(weights_of(found.demand) @ found.estimate.unreliability)
        return Evaluated(
            value=value,
            interval=(low, high),
            complement=1 - value,
            converged=bool(found.estimate.converged.all() or is_precise),
            is_sampled=found.estimate.kind == "statistical",
            is_known=is_known,
            link_share=np.nan_to_num(found.link_share),
        )

    def model(self, candidates: Candidates) -> Scenarios:
        """The cheap model of what each candidate would gain."""
        check_time()
        cells_per_scenario = self.network.num_nodes + len(self.demands.ends) + len(candidates.ends)
        num_parts = self.network.num_edges + self.network.num_nodes + len(self.network.groups)
        most = max(int(min(_MOST_CELLS / cells_per_scenario, _MOST_PART_STATES / num_parts)), 1)
        states = likely_states(self.graph, self.network, self.sources, self.demands.ends, most)
        # The model needs to follow only the groups that some candidate would join.
        joined = np.setdiff1d(candidates.groups, NO_GROUP)
        among_joined = np.where(
            candidates.groups == NO_GROUP, NO_GROUP, joined.searchsorted(candidates.groups)
        )
        return Scenarios(
            pieces=pieces_of(self.network, self.sources, states.edge_up, states.node_up),
            weights=states.weights,
            groups_down=~states.group_up[:, joined].T,
            demands=self.demands,
            candidates=candidates._replace(groups=among_joined),
            follows_directions=self.network.directed and len(self.sources) > 0,
        )


def _sources_and_terminals(graph: Graph, is_fed: bool) -> tuple[np.ndarray, np.ndarray]:
    """For the unreliability: the nodes that serve, and those that all need to be served."""
    every_node = np.arange(int(graph.num_nodes))
    named = terminals_of(graph)
    if is_fed:
        sources = fed_network(graph, None).terminals
        return sources, np.setdiff1d(every_node, sources) if named is None else np.array(named.nodes)
    if named is None:
        return every_node[:1], every_node
    roots = np.array(named.nodes[: named.num_roots])
    # A single root must be up itself. One of several need not, unless it is listed again among the rest.
    needed = named.nodes if named.num_roots == 1 else named.nodes[named.num_roots :]
    return roots, np.array(needed, int)
