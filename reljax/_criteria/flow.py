"""`Flow`: what is up must have the capacity. This says what must flow, and `transport.py` judges it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, NewLinks, require_at_least
from reljax._criteria.structure import StructureFunction
from reljax._criteria.transport import PooledTransport, Shipment, Transport, TransportNetwork
from reljax._graph.graph import Graph, labels_of, model_of, terminals_of
from reljax._graph.network import Network
from reljax._graph.views import network_of

_ROUNDING = 1e-12  # of a sum of demands


@dataclass(frozen=True)
class Flow(Criterion):
    """A criterion: enough must be able to flow, within the links' `capacity` and the sources' `supply`.

    With sources, a `demand` and no named terminals, all of the demand must be met at once. Otherwise each
    pair is judged alone, with the network to itself. A source never sends more than its supply, and a link
    carries its capacity either way unless it is one-way. This is a transport model, with no voltages and
    no pressures. Amounts are rounded, in the network's favour, to about a billionth of the demand.

    Attributes
    ----------
    amount : float, optional
        What must flow between each pair, by default its own traffic. Where all the demand is asked about, how
        much of it must be met in all.
    share : float, optional
        In place of `amount`: the share of the traffic, or of the demand, that will do.

    Examples
    --------
    >>> import reljax as rj
    >>> graph = rj.from_edges([("plant", "town")] * 3)
    >>> graph = graph.replace(capacity=50, sources=["plant"], demand={"town": 100})
    >>> round(float(rj.solve(graph, 0.1, criterion=rj.Flow()).unreliability), 6)
    0.028
    """

    amount: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        for name in ("amount", "share"):
            require_at_least(self, name, 0)
            if getattr(self, name) == 0:
                raise ValueError(
                    f"Flow({name}=0) asks for nothing; give more, or for any path criterion=None"
                )
        if self.share is not None and (self.share > 1 or self.amount is not None):
            raise ValueError("Flow takes an amount, or a share from 0 to 1, and not both")

    def __str__(self) -> str:
        if self.amount is not None:
            return f"an amount of {self.amount:g} can flow"
        return (
            "all the demand can flow"
            if self.share is None
            else f"{100 * self.share:g}% of the demand can flow"
        )

    def _with_new_links(self, graph: Graph) -> NewLinks:
        # A second link adds its capacity, so it is worth more than that the first should never fail.
        return NewLinks(("capacity",), may_harm=False, twin_stands_in=False)

    def _bound(self, graph: Graph, connections: Connections) -> StructureFunction:
        if connections.item == "node":
            raise ValueError(
                "under Flow no node is served or not by itself, since who is shed is a policy; use "
                "outage_size (reljax size) for how much is lost, or solve for the chance that any is"
            )
        sources = labels_of(graph).sources or ()
        network = network_of(graph)
        names_none = connections.is_joint and not connections.is_named and terminals_of(graph) is None
        if names_none and sources:
            others = np.setdiff1d(np.arange(network.num_nodes), sources)
            connections = Connections.of_fed(sources, others)
        is_fed = connections.is_joint and set(connections.origins[0]) == set(sources)
        uses_supply = any(node in sources for origin in connections.origins for node in origin)
        links, supplies, demands = _transport_network(graph, network, uses_supply)
        givers = np.flatnonzero(np.isin(links.node_of, sources))
        if uses_supply:
            _require_no_bus_of_units(graph, links, givers[np.isinf(supplies[givers])])

        # Every node's demand counts, unless terminals say whose does.
        is_whole = is_fed and (names_none or (labels_of(graph).feeds_all and not connections.is_named))
        targets = connections.targets
        if is_fed and not is_whole and not connections.is_named:
            targets = _with_merged_terminals(graph, links, targets)
            connections = Connections.of_fed(connections.origins[0], links.node_of[targets])
        if not is_whole:
            demands = np.where(np.isin(np.arange(len(demands)), targets), demands, 0)
        if self.amount is None and names_none and not sources:
            _require_traffic_of_one_node(graph, connections)
        amounts = self._amounts(graph, connections)
        if is_fed and demands.any() and (is_whole or np.isnan(amounts).any()):
            takers = np.flatnonzero(demands)
            shipment = Shipment(givers, supplies[givers], takers, demands[takers], self._spare(demands.sum()))
            return PooledTransport(
                network, Connections.of_fed(sources, connections.targets[:1]), links, [shipment]
            )

        for connection in np.flatnonzero(np.isnan(amounts))[:1].tolist():
            labels_of(graph).require_sound("demand")
            raise ValueError(
                f"Flow does not know how much must flow from {connections.describe(connection, network)}; "
                "give an amount, as in Flow(10) or --flow 10, or else traffic; to meet the demand of "
                "some nodes from the sources, use with_sources(graph, terminals=...) or --sources"
            )
        shipments = []
        for (origin, _), target, amount in zip(connections.ends, targets, amounts.tolist(), strict=True):
            own = np.flatnonzero(np.isin(links.node_of, origin))
            shipments.append(Shipment(own, supplies[own], np.array([target]), np.array([amount])))
        return Transport(network, connections, links, shipments)

    def _amounts(self, graph: Graph, connections: Connections) -> np.ndarray:
        """(connections,): what each must carry alone, or NaN where nothing says."""
        if self.amount is not None:
            return np.full(len(connections), float(self.amount))
        volume_of: dict[tuple[int, ...], float] = {}
        traffic = labels_of(graph).traffic
        if traffic is not None:
            for (tail, head), volume in zip(traffic.ends.tolist(), traffic.volumes.tolist(), strict=True):
                volume_of[tail, head] = volume_of.get((tail, head), 0) + volume
            if not graph.directed:
                volume_of = {pair[::-1]: volume for pair, volume in volume_of.items()} | volume_of
        volumes = np.array([volume_of.get((*origin, target), np.nan) for origin, target in connections.ends])
        if connections.volumes is not None:
            volumes = np.where(np.isnan(connections.volumes), volumes, connections.volumes)
        return volumes * (self.share or 1)

    def _spare(self, total: float) -> float:
        """How much of the demand may go unmet."""
        needed = total * (self.share or 1) if self.amount is None else self.amount
        if needed > total * (1 + _ROUNDING):
            raise ValueError(
                f"Flow asks for {needed:g}, but the whole demand is {total:g}; ask for no more than that"
            )
        return total - needed if needed < total * (1 - _ROUNDING) else 0.0


def _with_merged_terminals(graph: Graph, links: TransportNetwork, targets: np.ndarray) -> np.ndarray:
    """The targets among the nodes of the flow. A terminal that was merged with other sources is one again."""
    labels = labels_of(graph)
    merged = labels.merged_sources
    if merged is None or not merged.terminals or len(links.node_of) == len(labels.ids):
        return targets
    node = labels.index(merged.node)
    apart = np.flatnonzero(links.node_of == node)
    return np.append(targets[targets != node], apart[list(merged.terminals)])


def _require_traffic_of_one_node(graph: Graph, connections: Connections) -> None:
    """One answer is for the first node and each of the others, which would leave out all other traffic."""
    traffic = labels_of(graph).traffic
    if traffic is not None and not np.isin(traffic.ends, connections.origins[0]).any(axis=1).all():
        raise ValueError(
            "one answer under Flow would judge only the first node's traffic; for all of it use outage_size "
            "(reljax size) or pairwise (reljax pairs), or else name the terminals"
        )


def _require_no_bus_of_units(graph: Graph, links: TransportNetwork, unlimited: np.ndarray) -> None:
    """As a source with no limit, a bus would bypass the generating units that stand at it."""
    labels = labels_of(graph)
    buses = links.network.ends[np.flatnonzero(np.array(labels.is_unit or (), bool)), 1]
    for bus in np.intersect1d(buses, unlimited)[:1].tolist():
        raise ValueError(
            f"{labels.describe(int(links.node_of[bus]))} supplies through its generating units, which are "
            "the sources; name none, or name the units"
        )


def _transport_network(
    graph: Graph, network: Network, uses_supply: bool
) -> tuple[TransportNetwork, np.ndarray, np.ndarray]:
    """With the (nodes,) supplies and demands. A node that is no source has no limit on what it sends."""
    labels = labels_of(graph)
    model = model_of(graph)
    for name in ("capacity", "supply") if uses_supply else ("capacity",):
        labels.require_sound(name)
    n = network.num_nodes
    capacities = model.get("capacity", np.full(network.num_edges, np.inf))
    supplies = np.where(np.isin(np.arange(n), labels.sources or ()), model.get("supply", np.inf), np.inf)
    demands = model.get("demand", np.zeros(n))
    node_of = np.arange(n)

    merged = labels.merged_sources
    if merged is not None and [labels.ids[node] for node in labels.sources or ()] == [merged.node]:
        # The first keeps the number of the merged node, and the others come last.
        node = labels.index(merged.node)
        apart = np.append(node, n + np.arange(len(merged.supplies) - 1))
        node_of = np.append(node_of, np.full(len(apart) - 1, node))
        which = np.array([pair or (0, 0) for pair in labels.source_at or ()], int).reshape(-1, 2)
        ends = np.where(network.ends == node, apart[which], network.ends)
        network = replace(network, num_nodes=len(node_of), ends=ends)
        own_supplies = _shared_out(float(supplies[node]), np.array(merged.supplies))
        supplies = supplies[node_of]
        demands = demands[node_of]
        supplies[apart] = own_supplies
        demands[apart] *= merged.demand_shares

    has_supply = uses_supply and np.isfinite(supplies).any()
    if not np.isfinite(capacities).any() and not has_supply:
        raise ValueError(
            "Flow needs capacities, and the graph has none; give the links a column capacity, or use "
            "graph.replace(capacity=...)" + labels.notes_on("capacit")
        )
    return TransportNetwork(network, node_of, capacities), supplies, demands


def _shared_out(supply: float, before: np.ndarray) -> np.ndarray:
    """The supplies of merged sources, whose sum may have been replaced since. They keep their shares."""
    if math.isclose(supply, before.sum(), rel_tol=_ROUNDING):
        return before
    if supply == np.inf:
        return np.full(len(before), np.inf)
    if not 0 < before.sum() < np.inf:
        raise ValueError(
            "the new supply cannot be shared among the merged sources; set it before with_sources"
        )
    return before * (supply / before.sum())
