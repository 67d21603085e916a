"""The look-ahead: a rough chance that a frontier state ends connected.

Where the reliability is tiny, the heaviest states are those with many edges down, and they will nearly all
fail. Resampling should rather keep the states that are likely to count. It is unbiased with any look-ahead,
so a rough one costs only variance.

If every node is a terminal, each component needs one of its undecided edges to work and to lead on. An edge
has the *weight* -log(p_fail), and less where little lies beyond it: weights add in parallel, and p / q adds
in series. A component whose undecided edges weigh w in all is given the chance 1 - exp(-w), as it would have
on a tree. `Scale` computes this for `ByComponents` here, and for the compiled sampler `sequential`.

With a subset of terminals, `ByPaths` judges a state by the frontier nodes that it has reached.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._structure.frontier.states import StateSpace
from reljax._structure.frontier.steps import FrontierStep, NodeStep
from reljax._structure.message_passing import log_reach_bounds
from reljax._structure.traversal import cycle_on_terminal_paths
from reljax._structure.witnesses import HEAVIEST_PART, lengths_to
from reljax._types import AnyArray, Namespace, PyTree

TICKS = 256  # weights are whole numbers of *ticks*, and the typical one has this many
LOG_MOST = 4  # no edge is taken to weigh more than exp(this) typical ones

_HORIZON = 48  # how many edges ahead a weight looks
_SUREST = 60.0  # the weight of an edge that cannot fail
_LOG_TINY_Q = -15  # below it, an edge's weight is its chance to work, to seven digits
_LOG_LEAST_TYPICAL = -10  # below it, chances are in proportion to weights, so only their ratios matter
_LEAST_WEIGHT = 1e-20  # which float32 can still divide by
_MOST_WEIGHT = 1e3  # of a component, whose fourth power float32 can still hold
_MOST_TABULATED = 2**18  # ticks; a heavier component gets the chance of this many

_FARTHEST = 1e9  # a finite length for a node with no path to the terminal
_LEAST_CHANCE = 1e-200  # of a state that has reached nothing, so that it may still be kept


def log_edge_weights(edges: Parts, xp: Namespace) -> AnyArray:
    """(edges,): the logs of the weights -log(p_fail). `xp` is NumPy or `jax.numpy`."""
    # The lower clip only keeps the branch that is not taken finite.
    return xp.where(edges.log_q < _LOG_TINY_Q, edges.log_q, xp.log(xp.clip(-edges.log_p, 1e-9, _SUREST)))


class Scale(NamedTuple):
    """The typical weight of an edge, which sets the size of a tick.

    It is the median weight of the strongest edges, as many as there are nodes, or 1 if that is less. In each
    method, `xp` is NumPy or `jax.numpy`, and `real` is an (edges,) mask that leaves out loops and padding.
    """

    log_typical: AnyArray
    typical: AnyArray  # in float32, and at least exp(`_LOG_LEAST_TYPICAL`)

    @classmethod
    def of(cls, edges: Parts, real: AnyArray, num_nodes: AnyArray, xp: Namespace) -> "Scale":
        usable = real & (edges.log_q > -xp.inf)
        strongest_first = -xp.sort(xp.where(usable, -log_edge_weights(edges, xp), xp.inf))
        log_median = strongest_first[xp.minimum(usable.sum(), num_nodes) // 2]
        log_typical = xp.where(usable.any(), xp.minimum(log_median, 0), 0)
        return cls(log_typical, xp.exp(xp.maximum(log_typical, _LOG_LEAST_TYPICAL)).astype(np.float32))

    def ticks(
        self,
        ends: AnyArray,
        edges: Parts,
        real: AnyArray,
        add_up: Callable[[AnyArray], AnyArray],
        loop: Callable[..., AnyArray],
        xp: Namespace,
    ) -> AnyArray:
        """(edges, 2) whole numbers: what each edge is worth to each of its `ends`.

        `add_up` sums such an array into one over the nodes, and `loop` is as that of `_kernels.loops`.
        """
        log_relative = xp.minimum(log_edge_weights(edges, xp) - self.log_typical, LOG_MOST)
        own = self.typical * xp.exp(log_relative)[:, None]

        def look_further(_: AnyArray, weights: AnyArray) -> AnyArray:
            # Seen from one end, an edge is in series with all the other edges at its other end.
            others = xp.clip(add_up(weights)[ends] - weights, _LEAST_WEIGHT, _SUREST)
            beyond = others[:, ::-1]
            # A weight w has the odds p / q = 1 / expm1(w).
            odds_of_failure = 1 / xp.expm1(xp.maximum(own, _LEAST_WEIGHT)) + 1 / xp.expm1(beyond)
            return xp.log1p(1 / odds_of_failure) * real[:, None]

        weights = loop(_HORIZON, look_further, xp.tile(own * real[:, None], 2))
        return xp.maximum(xp.round(TICKS / self.typical * weights), 1) * real[:, None]

    def chance(self, ticks: AnyArray, xp: Namespace) -> AnyArray:
        """About 1 - exp(-w), for a component whose undecided edges weigh that many ticks."""
        w = xp.minimum(self.typical / TICKS * xp.maximum(ticks, 1).astype(np.float32), _MOST_WEIGHT)
        odds = w * (1 + w * (1 / 2 + w * (1 / 6 + w / 24)))  # near expm1(w), and cheaper
        return odds / (1 + odds)

    def log_chance(self, ticks: AnyArray, xp: Namespace) -> AnyArray:
        """The same in logs, where `typical` need not stand in for a smaller weight."""
        log_true_over_typical = xp.minimum(self.log_typical - _LOG_LEAST_TYPICAL, 0)
        return xp.log(self.chance(ticks, xp)) + log_true_over_typical.astype(np.float32)


class LookAhead(ABC):
    """Follows a search on the host, step by step, and judges its states."""

    def __init__(self) -> None:
        self.frontier: set[int] = set()

    def restart(self) -> None:
        """Call it before each search."""
        self.frontier.clear()

    def follow(self, step: FrontierStep) -> None:
        """Call it after each step."""
        self.frontier.update(step.entering)
        self.frontier.difference_update(step.leaving)

    @abstractmethod
    def log2_chance(self, space: StateSpace) -> np.ndarray:
        """(states,): log2 of each state's rough chance to end connected, up to a common term."""

    def log2_bound(self, space: StateSpace) -> AnyArray:
        """Log2 of a true upper bound on that chance, for each state or for all."""
        return 0.0


class ByComponents(LookAhead):
    """Where every node is a terminal: the product, over a state's components, of the chance to lead on."""

    def __init__(self, network: Network, edges: Parts) -> None:
        super().__init__()
        self.ends = network.ends
        real = network.ends[:, 0] != network.ends[:, 1]
        scale = Scale.of(edges, real, network.num_nodes, np)

        def add_up(values: np.ndarray) -> np.ndarray:
            return np.bincount(network.ends.ravel(), values.ravel(), network.num_nodes)

        self.ticks = scale.ticks(network.ends, edges, real, add_up, _host_loop, np)
        self.ticks_by_node = add_up(self.ticks)
        # A slot that leads no component has no ticks, and must not count. So the table starts with 0.
        tabulated = np.arange(1, min(self.ticks.sum(), _MOST_TABULATED) + 1)
        self.log2_chance_by_ticks = np.append(0, scale.log_chance(tabulated, np) / np.log(2))

    def restart(self) -> None:
        super().restart()
        self.undecided_ticks = self.ticks_by_node.copy()

    def follow(self, step: FrontierStep) -> None:
        super().follow(step)
        if not isinstance(step.item, NodeStep):
            self.undecided_ticks[self.ends[step.item]] -= self.ticks[step.item]

    def log2_chance(self, space: StateSpace) -> np.ndarray:
        nodes = list(self.frontier)
        ticks = space.component_sums(nodes, self.undecided_ticks[nodes])
        return self.log2_chance_by_ticks.take(ticks.astype(np.intp), mode="clip").sum(axis=0)


def _host_loop(count: int, body: Callable[..., PyTree], state: PyTree) -> PyTree:
    for i in range(count):
        state = body(i, state)
    return state


class ByPaths(LookAhead):
    """With a subset of terminals: the number of frontier nodes that a state has reached.

    While the search has met one of just two terminals, each such node counts by its chance to get to the
    other.
    """

    def __init__(self, network: Network, edges: Parts) -> None:
        super().__init__()
        self.is_acyclic = network.directed and not cycle_on_terminal_paths(network)
        # Both have (num_nodes,) values for each of two terminals. A length is -log of a rough chance.
        self.log_bounds: dict[int, np.ndarray] = {}
        self.lengths: dict[int, np.ndarray] = {}
        if len(network.terminals) != 2:
            return
        edge_lengths = np.minimum(-edges.log_q, HEAVIEST_PART)
        for terminal in network.terminals.tolist():
            self.log_bounds[terminal] = log_reach_bounds(network, edges.log_q, terminal)
            # To message passing, a cycle of strong links seems to lead on. So where there are cycles, a node
            # is judged by its likeliest path instead.
            if self.is_acyclic:
                self.lengths[terminal] = -self.log_bounds[terminal]
            else:
                self.lengths[terminal] = lengths_to(network, edge_lengths, terminal)

    def restart(self) -> None:
        super().restart()
        self.unmet = set(self.log_bounds)

    def follow(self, step: FrontierStep) -> None:
        super().follow(step)
        self.unmet.difference_update(step.entering)

    def log2_chance(self, space: StateSpace) -> np.ndarray:
        nodes = list(self.frontier)
        if len(self.unmet) == 1:
            (terminal,) = self.unmet
            lengths = np.minimum(self.lengths[terminal][nodes], _FARTHEST)
        else:
            lengths = np.zeros(len(nodes))
        return np.log2(np.exp(lengths.min() - lengths) @ space.reached(nodes) + _LEAST_CHANCE)

    def log2_bound(self, space: StateSpace) -> AnyArray:
        """The terminal to come must be joined to a frontier node, and with no cycle, to a reached one."""
        if len(self.unmet) != 1:
            return 0.0
        (terminal,) = self.unmet
        nodes = list(self.frontier)
        log_bounds = self.log_bounds[terminal][nodes, None]
        if self.is_acyclic:
            log_bounds = np.where(space.reached(nodes), log_bounds, -np.inf)
        return np.minimum(np.logaddexp.reduce(log_bounds, axis=0), 0) / np.log(2)
