"""A model of what new links would gain: weighted states of the network, each given by its pieces.

It only proposes. Whatever is reported comes from a full evaluation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reljax._graph.candidates import Candidates
from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.traversal import components, reached_from_any

DOWN = -1  # in place of the piece of a node that has failed
_PROGRESS = 1e-9  # of a scenario's weight, for a link that joins two of its pieces but leaves others apart
_CELLS_AT_ONCE = 2_000_000


class Demands(NamedTuple):
    """Pairs that must be joined. Node `num_nodes` stands for the sources."""

    ends: np.ndarray
    weights: np.ndarray | None  # None if to lose any is to lose all


def pieces(network: Network, sources: np.ndarray, edge_up: np.ndarray, node_up: np.ndarray) -> np.ndarray:
    """(num_nodes + 1, scenarios) from masks with a row for each scenario.

    Over one-way links, what the sources reach is one piece, and directions are ignored in the rest.
    """
    n, size = network.num_nodes + 1, max(_CELLS_AT_ONCE // (network.num_edges + network.num_nodes + 1), 1)
    ends = np.vstack([network.ends, np.column_stack([np.full(len(sources), n - 1), sources])]).astype(
        np.int32
    )
    two_way, found = np.zeros(len(ends), bool), []
    two_way[: network.num_edges] = False if network.two_way is None else network.two_way
    for start in range(0, len(edge_up), size):
        check_time()
        is_up = np.pad(node_up[start : start + size], ((0, 0), (0, 1)), constant_values=True)
        usable = np.pad(edge_up[start : start + size], ((0, 0), (0, len(sources))), constant_values=True)
        row, edge = np.nonzero(usable & is_up[:, ends[:, 0]] & is_up[:, ends[:, 1]])
        arcs, firsts = ends[edge] + n * row[:, None], n * np.arange(len(is_up))
        if network.directed and len(sources):
            both = np.vstack([arcs, arcs[two_way[edge], ::-1]])
            is_served = reached_from_any(is_up.size, both[:, 0], both[:, 1], firsts + n - 1)
            arcs = arcs[is_served[arcs[:, 0]] == is_served[arcs[:, 1]]]
        label = components(is_up.size, arcs)[1].reshape(is_up.shape)
        found.append(
            np.where(is_up, label - label.min(axis=1, keepdims=True), DOWN).astype(
                np.int16 if n < 2**15 else np.int32
            )
        )
    return np.ascontiguousarray(np.concatenate(found).T)


@dataclass(frozen=True)
class Scenarios:
    pieces: np.ndarray
    weights: np.ndarray
    demands: Demands
    candidates: Candidates
    is_rooted: bool  # whether a one-way link must start in the sources' piece to help
    groups_down: np.ndarray  # (groups, scenarios), for the columns of `candidates.groups`

    def _keys(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where two ends are apart: which pair, which scenario, and a key for that and their two pieces."""
        first, second = self.pieces[ends[:, 0]], self.pieces[ends[:, 1]]
        pair, scenario = np.nonzero((first != second) | (first == DOWN))
        a, b = (x[pair, scenario].astype(np.int64) + 1 for x in (first, second))
        room = int(self.pieces.max(initial=0)) + 2
        return (
            pair,
            scenario,
            np.where(
                np.minimum(a, b) > 0,
                (scenario * room + np.minimum(a, b)) * room + np.maximum(a, b),
                -1 - scenario,
            ),
        )

    @cached_property
    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """(candidates,) each: the fall in the objective, and the weight of the scenarios that it changes at
        all.
        """
        check_time()
        pair, scenario, key = self._keys(self.demands.ends)
        keys, first, place = np.unique(key, return_index=True, return_inverse=True)
        if self.demands.weights is None:
            worth = np.where(np.bincount(scenario[first])[scenario[first]] == 1, 1, _PROGRESS)
        else:
            worth = np.bincount(place, self.demands.weights[pair])
        is_lost = np.bincount(scenario, minlength=len(self.weights)) > 0
        link, scenario, key = self._keys(self.candidates.ends)
        at, count = np.searchsorted(keys, key), len(self.candidates.ends)
        weight = (
            self.weights[scenario] * (1 - self.candidates.p_fail[link]) * ((key >= 0) & is_lost[scenario])
        )
        gain = np.where(
            (np.append(keys, -1)[at] == key) & self._can_join(link, scenario),
            weight * np.append(worth, 0)[at],
            0,
        )
        return np.bincount(link, gain, count), np.bincount(link, weight, count)

    def _can_join(self, link: np.ndarray, scenario: np.ndarray) -> np.ndarray:
        feeds_back = self.pieces[self.candidates.ends[link, 1], scenario] == self.pieces[-1, scenario]
        is_cut = (self.candidates.groups[link] & self.groups_down[:, scenario].T).any(axis=1)
        return ~is_cut & (self.candidates.two_way[link] | ~(feeds_back & self.is_rooted))

    def with_link(self, link: int) -> "Scenarios":
        """Each scenario that it changes becomes two, with it up and with it down."""
        (a, b), p = self.pieces[self.candidates.ends[link]], self.candidates.p_fail[link]
        changed = np.flatnonzero((a != b) & (np.minimum(a, b) != DOWN))
        changed = changed[self._can_join(np.full(len(changed), link), changed)]
        joined, weights = self.pieces[:, changed], self.weights.copy()
        joined = np.where(joined == b[changed], a[changed], joined)
        weights[changed] *= p
        first, second = joined[self.demands.ends.T]
        still = ((first != second) | (first == DOWN)).any(axis=0)
        return replace(
            self,
            pieces=np.hstack([self.pieces, joined[:, still]]),
            weights=np.append(weights, (1 - p) * self.weights[changed][still]),
            groups_down=np.hstack([self.groups_down, self.groups_down[:, changed[still]]]),
        )

    def heaviest(self, count: int) -> "Scenarios":
        kept = np.argsort(-self.weights, kind="stable")[:count]
        return replace(
            self,
            pieces=self.pieces[:, kept],
            weights=self.weights[kept],
            groups_down=self.groups_down[:, kept],
        )

    @cached_property
    def seconds(self) -> float:
        """A model of the time that `gains` and `with_link` take. Most goes to the pairs that are apart."""
        ends, step = np.vstack([self.demands.ends, self.candidates.ends]), len(self.weights) // 64 + 1
        first, second = self.pieces[:, ::step][ends.T]
        apart = step * np.count_nonzero(first != second)
        return float(3e-4 + 2e-9 * len(self.weights) * (len(ends) + len(self.pieces)) + 8e-8 * apart)
