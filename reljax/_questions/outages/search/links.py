"""Series and parallel steps that can be undone, so that a node inside a reduced link gets its own value.

A value is what a node is expected to be worth, if it is worth `lost` when it is not served. Every step only
adds and multiplies. For reach from a source, a link acts as two independent arcs.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from reljax._structure.deadline import check_time
from reljax._structure.reductions import PartStates, in_parallel, in_series
from reljax._structure.tape import Slot
from reljax._types import Number

ABSENT, PERFECT = PartStates(0, 1), PartStates(1, 0)


@dataclass(eq=False, slots=True)
class Link:
    """`into` holds the arc into each end, which is one object if the link works the same both ways."""

    into: dict[int, PartStates]
    halves: tuple["Link", ...] = ()
    middle: int | None = None  # the node between halves in series
    hides: bool = False  # whether some node that is asked for lies inside it

    @property
    def is_symmetric(self) -> bool:
        first, second = self.into.values()
        return first is second

    def across(self, node: int) -> int:
        first, second = self.into
        return second if node == first else first


class Outside(NamedTuple):
    """What the rest of the network makes of a point that is fed by a link's ends."""

    ends: dict[int, tuple[Number, Number]]  # by that end alone: with the arc into it down, and up
    either: Number  # by both


def mix(part: PartStates, if_down: Number, if_up: Number) -> Number:
    if if_down is if_up or not (part.down and part.up):
        return if_up if part.up else if_down
    assert isinstance(part.up, Slot)
    return part.up.tape.new((part.down, if_down), (part.up, if_up))


def through(first: PartStates, second: PartStates | None) -> PartStates:
    if second is None or second is PERFECT or first is ABSENT:
        return first
    return second if first is PERFECT or second is ABSENT else in_series(first, second)


def _either(a: PartStates, b: PartStates) -> PartStates:
    if a is PERFECT or b is ABSENT:
        return a
    return b if b is PERFECT or a is ABSENT else in_parallel(a, b)


Neighbours = dict[int, dict[int, Link]]


def join(graph: Neighbours, link: Link) -> None:
    """Add it, in parallel with any that is there."""
    u, w = link.into
    if (other := graph[u].get(w)) is not None:
        to_u = _either(other.into[u], link.into[u])
        to_w = to_u if link.is_symmetric and other.is_symmetric else _either(other.into[w], link.into[w])
        link = Link({u: to_u, w: to_w}, (other, link), None, other.hides or link.hides)
    graph[u][w] = graph[w][u] = link


def shrink(
    block: Neighbours,
    top: int,
    fragile: Mapping[int, PartStates],
    asked: Container[int],
    gates: Container[int],
) -> None:
    """Take out every node but the top and the `gates` that has two neighbours, until one link is left."""
    waiting = list(block)
    while waiting and len(block) > 2:
        check_time()
        node = waiting.pop()
        if (
            node == top
            or len(block.get(node, ())) != 2
            or node in gates
            or any(end in gates for end in block[node])
        ):
            continue
        (u, a), (w, b) = block.pop(node).items()
        del block[u][node], block[w][node]
        to_w = through(through(a.into[node], fragile.get(node)), b.into[w])
        is_symmetric = a.is_symmetric and b.is_symmetric
        to_u = to_w if is_symmetric else through(through(b.into[node], fragile.get(node)), a.into[u])
        join(block, Link({u: to_u, w: to_w}, (a, b), node, a.hides or b.hides or node in asked))
        waiting += (u, w)


def hidden_values(
    links: Iterable[tuple[Link, Outside]], fragile: Mapping[int, PartStates], lost: Number
) -> dict[int, Number]:
    """Undo the steps that made those links."""
    values, waiting = {}, list(links)
    while waiting:
        check_time()
        link, (ends, either) = waiting.pop()
        for one, other in (link.halves, link.halves[::-1]) if link.hides else ():
            if (node := link.middle) is None:
                if one.hides:
                    own = {end: (mix(other.into[end], *pair), pair[1]) for end, pair in ends.items()}
                    waiting.append((one, Outside(own, either)))
            elif one.hides or node not in values:
                near, far, states = one.across(node), other.across(node), fragile.get(node, PERFECT)
                (alone, fed), from_far = ends[near], through(other.into[node], states)
                middle = (
                    mix(from_far, lost, ends[far][0]),
                    mix(states, lost, mix(other.into[node], alone, either)),
                )
                if node not in values:
                    values[node] = mix(one.into[node], *middle)
                if one.hides:
                    own = {near: (alone, mix(from_far, alone, fed)), node: middle}
                    waiting.append((one, Outside(own, mix(from_far, alone, either))))
    return values
