"""The rules of the series-parallel reductions, and the form of a network that has been reduced.

A reduction replaces some parts by one, and keeps the reliability (Satyanarayana and Wood, 1985). This module
has the arithmetic of each step, and `reducers` finds the places where a step applies.

The rules only add and multiply, so nothing cancels. They run on any numbers that can do both: decimals for an
answer, polynomials for counts, or the slots of a tape that records them for differentiation.

A link that is in groups is up only if it is up by itself and all of its groups are. Links in series keep that
form, with the groups of both. Links in parallel keep it only if their groups are the same.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from reljax._estimate.outcome import ALWAYS, Outcome
from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._types import Number


class PartStates(NamedTuple):
    """The chances of the states of a link or a node.

    A reduced link may have terminals inside it, and then has a third state.

    Attributes
    ----------
    up : it connects its ends, and every terminal inside it is connected to them.
    down : it does not connect its ends, but every terminal inside it is connected to one of them.
    lost : a terminal inside it is cut off from both ends, so the network fails whatever else happens.
    """

    up: Number
    down: Number
    lost: Number = 0

    @property
    def kept(self) -> Number:
        """The chance that no terminal inside it is lost."""
        return self.up + self.down

    @property
    def needed(self) -> Outcome:
        """The outcome if the network cannot do without this part."""
        return Outcome(self.up, self.down + self.lost)

    @property
    def spare(self) -> Outcome:
        """The outcome if only the terminals inside this part depend on it."""
        return Outcome(self.kept, self.lost)


def in_parallel(a: PartStates, b: PartStates) -> PartStates:
    """Two links between the same two nodes."""
    return PartStates(up=a.up * b.kept + a.down * b.up, down=a.down * b.down, lost=_either_lost(a, b))


def in_series(a: PartStates, b: PartStates) -> PartStates:
    """Two parts that must both be up, such as the two links at a node that is no terminal."""
    return PartStates(up=a.up * b.up, down=a.down * b.kept + a.up * b.down, lost=_either_lost(a, b))


def through_terminal(a: PartStates, b: PartStates) -> PartStates:
    """Two links in series between three terminals. The middle one is lost only if both links are down."""
    return PartStates(
        up=a.up * b.up,
        down=a.up * b.down + a.down * b.up,
        lost=_either_lost(a, b) + a.down * b.down,
    )


def _either_lost(a: PartStates, b: PartStates) -> Number:
    """The chance that either part loses a terminal, which is a.lost + a.kept * b.lost."""
    if not b.lost:
        return a.lost
    return a.spare.and_also(Outcome(0, b.lost)).fails


@dataclass
class Block:
    """A piece of a network that no reduction makes smaller, with the states of its parts.

    Attributes
    ----------
    links : the states of each edge of `network`.
    nodes : those of each node that can fail. No terminal is among them.
    groups : those of each group of `network`.
    original_nodes : each node's number in the network that was reduced. It is empty unless `reduce` cut this
        block out of that network in one piece.
    """

    network: Network
    links: list[PartStates]
    nodes: dict[int, PartStates]
    groups: list[PartStates] = field(default_factory=list)
    original_nodes: list[int] = field(default_factory=list)


@dataclass
class Reduced:
    """A network as independent requirements. It works when `factor` does, and every one of the `blocks`."""

    factor: Outcome = ALWAYS
    blocks: list[Block] = field(default_factory=list)

    def require(self, outcome: Outcome) -> None:
        """Add to the factor one more independent thing that must work."""
        check_time()
        self.factor = self.factor.and_also(outcome)
