"""The look-ahead: a rough chance that a frontier state ends connected. Resampling by any one is unbiased.

If every node is a terminal, each component needs one of its undecided edges to work and to lead on. An edge
weighs -log(p_fail), and less where little lies beyond it: weights add in parallel, and p / q adds in series.
A component whose undecided edges weigh w in all is given the chance 1 - exp(-w), as it would have on a tree.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._structure.frontier.steps import Node, StateSpace, Step
from reljax._structure.message_passing import log_reach_bounds
from reljax._structure.traversal import cycle_on_terminal_paths
from reljax._structure.witnesses import HEAVIEST_PART, lengths_to
from reljax._types import AnyArray, Namespace, PyTree

TICKS = 256  # weights are whole numbers of ticks, and the typical one has this many
_SUREST = 60.0  # the weight of an edge that cannot fail

LOG_MOST = 4  # no edge is taken to weigh more than exp(this) typical ones
_HORIZON = 48  # how many edges ahead a weight looks


def log_edge_weights(edges: Parts, xp: Namespace) -> AnyArray:
    """The logs of -log(p_fail), which is q where that is tiny."""
    return xp.where(edges.log_q < -15, edges.log_q, xp.log(xp.clip(-edges.log_p, 1e-9, _SUREST)))


class Scale(NamedTuple):
    """The median weight of the strongest edges, one a node, or 1 if that is less.

    `xp` is NumPy or `jax.numpy`.
    """

    log_typical: AnyArray
    typical: AnyArray  # in float32, and no smaller than where a chance has become proportional to it

    @classmethod
    def of(cls, edges: Parts, real: AnyArray, num_nodes: AnyArray, xp: Namespace) -> "Scale":
        usable = real & (edges.log_q > -xp.inf)
        ranked = -xp.sort(xp.where(usable, -log_edge_weights(edges, xp), xp.inf))
        median = xp.where(usable.any(), xp.minimum(ranked[xp.minimum(usable.sum(), num_nodes) // 2], 0), 0)
        return cls(median, xp.exp(xp.maximum(median, -10)).astype(np.float32))

    def ticks(
        self,
        ends: AnyArray,
        edges: Parts,
        real: AnyArray,
        add_up: Callable[[AnyArray], AnyArray],
        loop: Callable[..., AnyArray],
        xp: Namespace,
    ) -> AnyArray:
        """(edges, 2) whole numbers: each edge's weight to each of its ends.

        `add_up` sums such an array into one over the nodes, and `loop` is that of `_kernels.loops`.
        """
        relative = xp.minimum(log_edge_weights(edges, xp) - self.log_typical, LOG_MOST)
        own = self.typical * xp.exp(relative)[:, None]

        def look_further(_: AnyArray, weights: AnyArray) -> AnyArray:
            beyond = xp.clip(add_up(weights)[ends] - weights, 1e-20, _SUREST)[:, ::-1]
            return xp.log1p(1 / (1 / xp.expm1(xp.maximum(own, 1e-20)) + 1 / xp.expm1(beyond))) * real[:, None]

        weights = loop(_HORIZON, look_further, xp.tile(own * real[:, None], 2))
        return xp.maximum(xp.round(TICKS / self.typical * weights), 1) * real[:, None]

    def chance(self, ticks: AnyArray, xp: Namespace) -> AnyArray:
        """For a component whose undecided edges add up to that many ticks."""
        hazard = xp.minimum(self.typical / TICKS * xp.maximum(ticks, 1).astype(np.float32), 1e3)
        ratio = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6 + hazard / 24)))  # near expm1, and cheaper
        return ratio / (1 + ratio)

    def log_chance(self, ticks: AnyArray, xp: Namespace) -> AnyArray:
        """The same in logs, where `typical` need not stand in for a smaller weight."""
        return xp.log(self.chance(ticks, xp)) + xp.minimum(self.log_typical + 10, 0).astype(np.float32)


class LookAhead(ABC):
    """Follows a search on the host, step by step."""

    def __init__(self) -> None:
        self.nodes: set[int] = set()  # of the frontier

    def restart(self) -> None:
        """Before each search."""
        self.nodes.clear()

    def follow(self, step: Step) -> None:
        self.nodes.update(step.entering)
        self.nodes.difference_update(step.leaving)

    @abstractmethod
    def log2(self, space: StateSpace) -> np.ndarray:
        """Of each state's chance to end connected, up to a common term."""

    def log2_most(self, space: StateSpace) -> AnyArray:
        """Of an upper bound on that chance."""
        return 0.0


class ByComponents(LookAhead):
    """Where every node is a terminal."""

    def __init__(self, network: Network, edges: Parts) -> None:
        super().__init__()
        self.ends, real = network.ends, network.ends[:, 0] != network.ends[:, 1]
        scale = Scale.of(edges, real, network.num_nodes, np)

        def add_up(values: np.ndarray) -> np.ndarray:
            return np.bincount(network.ends.ravel(), values.ravel(), network.num_nodes)

        def loop(count: int, body: Callable[..., AnyArray], start: PyTree) -> AnyArray:
            return functools.reduce(lambda state, i: body(i, state), range(count), start)

        self.ticks = scale.ticks(network.ends, edges, real, add_up, loop, np)
        self.totals = add_up(self.ticks)
        sums = np.arange(1, min(self.ticks.sum(), 2**18) + 1)
        self.table = np.append(0, scale.log_chance(sums, np) / np.log(2))

    def restart(self) -> None:
        super().restart()
        self.undecided = self.totals.copy()

    def follow(self, step: Step) -> None:
        super().follow(step)
        if not isinstance(step.item, Node):
            self.undecided[self.ends[step.item]] -= self.ticks[step.item]

    def log2(self, space: StateSpace) -> np.ndarray:
        nodes = list(self.nodes)
        sums = space.component_sums(nodes, self.undecided[nodes])
        return self.table.take(sums.astype(np.intp), mode="clip").sum(axis=0)


class ByPaths(LookAhead):
    """With a terminal subset: the frontier nodes that are reached, each counted by its chance to get to the
    other terminal while the search has met one of two."""

    def __init__(self, network: Network, edges: Parts) -> None:
        super().__init__()
        self.is_acyclic = network.directed and not cycle_on_terminal_paths(network)
        pair = network.terminals.tolist() if len(network.terminals) == 2 else []
        self.bounds = {target: log_reach_bounds(network, edges.log_q, target) for target in pair}
        # To message passing, a cycle of strong links seems to lead on. So it ranks only where there is none.
        weights = np.minimum(-edges.log_q, HEAVIEST_PART)
        self.lengths = {
            target: -bounds if self.is_acyclic else lengths_to(network, weights, target)
            for target, bounds in self.bounds.items()
        }

    def restart(self) -> None:
        super().restart()
        self.unmet = set(self.bounds)

    def follow(self, step: Step) -> None:
        super().follow(step)
        self.unmet.difference_update(step.entering)

    def log2(self, space: StateSpace) -> np.ndarray:
        nodes = list(self.nodes)
        lengths = self.lengths[min(self.unmet)][nodes] if len(self.unmet) == 1 else np.zeros(len(nodes))
        lengths = np.minimum(lengths, 1e9)
        return np.log2(np.exp(lengths.min() - lengths) @ space.reached(nodes) + 1e-200)

    def log2_most(self, space: StateSpace) -> AnyArray:
        """The terminal to come must be joined to a frontier node, and with no cycle to a reached one."""
        if len(self.unmet) != 1:
            return 0.0
        nodes = list(self.nodes)
        bounds = self.bounds[min(self.unmet)][nodes, None]
        if self.is_acyclic:
            bounds = np.where(space.reached(nodes), bounds, -np.inf)
        return np.minimum(np.logaddexp.reduce(bounds, axis=0), 0) / np.log(2)
