"""The share of the demand that is lost in a state, as a function with a row for each threshold.

One more row, the last, has the share itself as its outcome. So its chance to fail is the mean.
"""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria import costs as criterion_costs
from reljax._criteria.connections import Connections
from reljax._criteria.state import GroupMembers, State
from reljax._criteria.structure import Judge, Loads, StateFunction, StructureFunction, arcs_up
from reljax._criteria.transport import FlowVerdicts, PooledTransport
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded, snug_bucket
from reljax._graph.parts import EDGES, Parts
from reljax._kernels.forests import component_labels
from reljax._kernels.loops import gathered
from reljax._questions.outage_size import costs
from reljax._structure.cycle_space import MOST_FAILED, CutOffDemand
from reljax._structure.deadline import watched
from reljax._structure.traversal import served_nodes
from reljax._types import AnyArray

TIE = 1e-12  # a loss that is within this share of a threshold is not over it
WHOLE = 2**62  # the units of all the demand. Their sums are exact, in whatever order
_FEW_DOWN = 3  # links at once, on average, up to which their labels are quicker than a search


def whole_weights(weights: np.ndarray) -> np.ndarray:
    """Shares in whole units, rounded down so that a tie stays one. One under a unit still counts."""
    return np.maximum(np.floor(weights * WHOLE), weights > 0).astype(np.int64)


class Losses(StateFunction):
    """Of the `served` structure function, with (thresholds,) shares."""

    def __init__(self, served: StructureFunction, thresholds: np.ndarray) -> None:
        super().__init__(served.network)
        self.served = served
        self.thresholds = thresholds
        self.kind = served.kind
        self.is_monotone = served.is_monotone

    @property
    def num_rows(self) -> int:
        return len(self.thresholds) + 1

    @property
    def seconds_a_state(self) -> float:
        return self.served.seconds_a_state

    @abstractmethod
    def shares(self, verdicts: np.ndarray) -> np.ndarray:
        """(states,): what is lost."""

    @abstractmethod
    def _unmet_and_loads(self, never_up: Collection[int], can_fail: np.ndarray) -> tuple[float, np.ndarray]:
        """One way to serve the demand: the share that it leaves unmet, and the share on each part."""

    def loads(self, never_up: Collection[int], can_fail: np.ndarray) -> Loads:
        unmet, by_part = self._unmet_and_loads(never_up, can_fail)
        # The mean's row has an outcome only if anything is lost, and that is the loss itself.
        is_share = np.arange(self.num_rows) == len(self.thresholds)
        return Loads(by_part, np.append(self.thresholds, 0) - unmet, is_share)

    def outcomes(self, verdicts: np.ndarray) -> np.ndarray:
        return self.rows_of(self.shares(verdicts))

    def rows_of(self, shares: np.ndarray) -> np.ndarray:
        """(states, rows)."""
        return np.column_stack([shares[:, None] > self.thresholds * (1 + TIE), np.minimum(shares, 1)])


class LostConnections(Losses):
    """Each connection is served or lost whole, with its share of the (connections,) `weights`."""

    def __init__(self, served: StructureFunction, thresholds: np.ndarray, weights: np.ndarray) -> None:
        super().__init__(served, thresholds)
        self.weights = weights

    @property
    def judge(self) -> Judge:
        return self.served.judge

    def shares(self, verdicts: np.ndarray) -> np.ndarray:
        is_lost = ~verdicts[:, : len(self.weights)]
        has_loss = is_lost.any(axis=1)
        shares = np.zeros(len(verdicts))
        shares[has_loss] = is_lost[has_loss] @ self.weights
        return shares

    def _unmet_and_loads(self, never_up: Collection[int], can_fail: np.ndarray) -> tuple[float, np.ndarray]:
        unmet = 0.0
        by_part = np.zeros(self.num_parts)
        for connection in watched(np.flatnonzero(self.weights).tolist()):
            path_set = self.served.path_set(connection, never_up, can_fail)
            if path_set is None:
                unmet += self.weights[connection]
            else:
                by_part[[part for segment in path_set for part in segment]] += self.weights[connection]
        return unmet, by_part


class _JoinedVerdicts(NamedTuple):
    """Connectivity in an undirected network, from its components. That is one search for all the pairs."""

    ends: AnyArray  # (links, 2)
    sources: AnyArray  # (connections,), or (1, sources) if they all have the same
    targets: AnyArray

    def __call__(self, state: State) -> Array:
        tails, heads = self.ends.T
        is_up = arcs_up(tails, heads, jnp.arange(len(tails)), state)
        labels = component_labels((tails, heads, jnp.zeros(len(state.node_up))), is_up[:, None])[:, 0]
        own = gathered(labels, self.targets)
        if self.sources.ndim == 1:
            is_joined = own == gathered(labels, self.sources)
        else:
            is_joined = gathered(
                jnp.zeros(len(labels), bool).at[gathered(labels, self.sources)].set(True), own
            )
        # A node that is down is a component by itself.
        return is_joined & gathered(state.node_up, self.targets)


class CutOffConnections(LostConnections):
    """The same under plain connectivity in an undirected network, which has quicker judges."""

    def __init__(
        self, served: StructureFunction, thresholds: np.ndarray, weights: np.ndarray, parts: Parts
    ) -> None:
        super().__init__(served, thresholds, weights)
        self.parts = parts
        links = parts.edges
        only_links_fail = not parts.p[parts.sizes[EDGES] :].any()
        has_few_down = ((links.p <= 0.5) | (links.q == 0)).all() and links.p.sum(
            where=links.q > 0
        ) <= _FEW_DOWN
        if served.connections.item == "node" and only_links_fail and has_few_down:
            self.on_host = self._by_labels

    @cached_property
    def judge(self) -> Judge:
        network = self.network
        connections: Connections = self.served.connections
        room = bucket(len(connections))
        sources = np.array(connections.origins, np.int32)
        if connections.item == "pair":
            sources = padded(connections.as_pairs[:, 0], room)
        verdicts = _JoinedVerdicts(
            padded(network.ends, snug_bucket(network.num_edges)), sources, padded(connections.targets, room)
        )
        return Judge(verdicts, GroupMembers.of(network.groups), is_joint=False)

    @property
    def seconds_a_state(self) -> float:
        if self.on_host:
            return costs.A_STATE_BY_LABELS
        return criterion_costs.A_PART_OF_A_FUNCTION * self.first_group + costs.A_CONNECTION * len(
            self.weights
        )

    @cached_property
    def _cut_off(self) -> CutOffDemand:
        """The sources are merged, and a link that is never up becomes a loop."""
        (sources,) = self.served.connections.origins
        ends = np.where(np.isin(self.network.ends, sources), sources[0], self.network.ends)
        ends[self.parts.edges.q == 0] = sources[0]
        demands = whole_weights(self.weights)
        demands[list(sources)] = 0
        return CutOffDemand(ends, sources[0], demands)

    def _by_labels(self, failed: np.ndarray) -> np.ndarray:
        if failed.shape[1] <= MOST_FAILED:
            return self.rows_of(self._cut_off.lost(failed) / WHOLE)
        shares = [self._by_search(links[links >= 0]) for links in failed]
        return self.rows_of(np.array(shares))

    def _by_search(self, failed: np.ndarray) -> float:
        edge_up = self.parts.edges.q > 0
        edge_up[failed] = False
        fed: Network = replace(self.network, terminals=np.array(self.served.connections.origins[0]))
        return self.weights[~served_nodes(fed, edge_up)].sum()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Unmet:
    """In place of verdicts, how much is short."""

    verdicts: FlowVerdicts

    def __call__(self, state: State) -> Array:
        return self.verdicts.unmet(state)


class ShedDemand(Losses):
    """Under `Flow` from sources, the loss is the least demand that must be shed."""

    served: PooledTransport

    @cached_property
    def judge(self) -> Judge:
        return Judge(_Unmet(self.served.verdicts()), GroupMembers.of(self.network.groups), is_joint=False)

    def shares(self, verdicts: np.ndarray) -> np.ndarray:
        return self.served.shares_unmet(verdicts[:, 0])

    def _unmet_and_loads(self, never_up: Collection[int], can_fail: np.ndarray) -> tuple[float, np.ndarray]:
        return self.served.spread_flow(never_up)
