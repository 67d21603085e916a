"""Series and parallel reductions that can be undone, so that a node inside a reduced link gets its own value.

The reductions are the usual ones, of `_structure/reductions.py`. What is new is that a reduced `Link` keeps
the two halves that it was made from. The search then needs to find only a few numbers for the link, its
`EndValues`. From those of a link follow those of its halves and the value of the node between them, and so
on down to the network's own links. Every step only adds and multiplies.

For example, let node m lie on a chain between u and w, and let the nodes be perfect:

    u ------ m ------ w

    u-m up,   m-w down:  m has the value of u, given that the chain is down
    u-m down, m-w up:    m has the value of w, given that the chain is down
    both up:             m is served if either end is
    both down:           m is lost

A link is taken as two arcs, one into each end. They may be treated as independent even if they are not,
because a search outward from the sources would cross the link in at most one direction.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from reljax._structure.deadline import check_time
from reljax._structure.reductions import PartStates, in_parallel, in_series
from reljax._structure.tape import Slot
from reljax._types import Number

ABSENT = PartStates(up=0, down=1)  # the arc against the direction of a one-way link
PERFECT = PartStates(up=1, down=0)


@dataclass(eq=False, slots=True)
class Link:
    """A link of the network, or two links in series or in parallel.

    Attributes
    ----------
    into : for each of its two ends, the arc into that end. Both are one object if it works alike both ways.
    halves : the two links that it was reduced from, if any.
    middle : the node between halves that are in series. It is None if they are in parallel.
    hides_asked : whether the value of some node inside it is asked for.
    """

    into: dict[int, PartStates]
    halves: tuple["Link", ...] = ()
    middle: int | None = None
    hides_asked: bool = False

    @property
    def is_symmetric(self) -> bool:
        first, second = self.into.values()
        return first is second

    def other_end(self, node: int) -> int:
        first, second = self.into
        return second if node == first else first


Neighbours: TypeAlias = dict[int, dict[int, Link]]  # the link between u and w is at [u][w] and at [w][u]


class EndValues(NamedTuple):
    """All that the nodes inside a link need to know of the rest of the network.

    Attributes
    ----------
    of_end : for an end of the link, its value given that the arc into it is down, and given that it is up.
    of_either : the value of a point that is served if either end is. The link's own state cannot change that.
    """

    of_end: dict[int, tuple[Number, Number]]
    of_either: Number


def expectation(part: PartStates, if_down: Number, if_up: Number) -> Number:
    """The mean over a part's two states. Nothing is recorded where the part is certain or does not matter."""
    if not part.up:
        return if_down
    if not part.down or if_down is if_up:
        return if_up
    assert isinstance(part.up, Slot)
    return part.up.tape.new((part.down, if_down), (part.up, if_up))


def _series(first: PartStates, second: PartStates) -> PartStates:
    """`in_series`, except that `ABSENT` and `PERFECT` stay the objects that they are known by."""
    if second is PERFECT or first is ABSENT:
        return first
    if first is PERFECT or second is ABSENT:
        return second
    return in_series(first, second)


def _parallel(first: PartStates, second: PartStates) -> PartStates:
    """`in_parallel`, except that `ABSENT` and `PERFECT` stay the objects that they are known by."""
    if first is PERFECT or second is ABSENT:
        return first
    if second is PERFECT or first is ABSENT:
        return second
    return in_parallel(first, second)


def add_link(graph: Neighbours, link: Link) -> None:
    """Add a link to the graph, in parallel with any that is already between its ends."""
    u, w = link.into
    other = graph[u].get(w)
    if other is not None:
        is_symmetric = link.is_symmetric and other.is_symmetric
        into_u = _parallel(other.into[u], link.into[u])
        into_w = into_u if is_symmetric else _parallel(other.into[w], link.into[w])
        hides_asked = other.hides_asked or link.hides_asked
        link = Link({u: into_u, w: into_w}, halves=(other, link), hides_asked=hides_asked)
    graph[u][w] = graph[w][u] = link


def reduce_block(
    block: Neighbours,
    top: int,
    fragile: Mapping[int, PartStates],
    asked: Container[int],
    auxiliary: Container[int],
) -> None:
    """In place, take out the nodes that have two neighbours, until none is left or the block is one link.

    The top stays. So does an auxiliary node, which does not fail independently, and so do its neighbours.
    """
    waiting = list(block)
    while waiting and len(block) > 2:
        check_time()
        node = waiting.pop()
        if node == top or len(block.get(node, ())) != 2:
            continue
        if node in auxiliary or any(end in auxiliary for end in block[node]):
            continue
        (u, at_u), (w, at_w) = block.pop(node).items()
        del block[u][node], block[w][node]
        node_states = fragile.get(node, PERFECT)
        into_w = _series(_series(at_u.into[node], node_states), at_w.into[w])
        if at_u.is_symmetric and at_w.is_symmetric:
            into_u = into_w
        else:
            into_u = _series(_series(at_w.into[node], node_states), at_u.into[u])
        hides_asked = at_u.hides_asked or at_w.hides_asked or node in asked
        chain = Link({u: into_u, w: into_w}, halves=(at_u, at_w), middle=node, hides_asked=hides_asked)
        add_link(block, chain)
        waiting += (u, w)


def hidden_values(
    links: Iterable[tuple[Link, EndValues]], fragile: Mapping[int, PartStates], lost: Number
) -> dict[int, Number]:
    """The values of the nodes that are asked for inside those links, found by undoing the reductions."""
    values: dict[int, Number] = {}
    waiting = list(links)
    while waiting:
        check_time()
        link, around = waiting.pop()
        if not link.hides_asked:
            continue
        middle = link.middle
        for half, other in (link.halves, link.halves[::-1]):
            if middle is None:
                if half.hides_asked:
                    waiting.append((half, _beside(other, around)))
            elif half.hides_asked or middle not in values:
                chain = _Chain.of(half, middle, other, fragile.get(middle, PERFECT))
                of_middle = chain.value_of_middle(around, lost)
                if middle not in values:
                    values[middle] = expectation(half.into[middle], *of_middle)
                if half.hides_asked:
                    waiting.append((half, chain.around_near_half(around, of_middle)))
    return values


def _beside(other: Link, around: EndValues) -> EndValues:
    """The end values of a link that is in parallel with `other`, from those of the two together."""
    # If this link's arc is up, so is that of the two together. If it is down, the other link's arc decides.
    of_end = {
        end: (expectation(other.into[end], if_down, if_up), if_up)
        for end, (if_down, if_up) in around.of_end.items()
    }
    return EndValues(of_end, around.of_either)


class _Chain(NamedTuple):
    """Two links in series, near - middle - far, as they are seen from the near one.

    The methods take the end values `around` the whole chain.
    """

    near: int
    middle: int
    far: int
    middle_states: PartStates
    far_arc: PartStates  # from the far end into the middle
    from_far: PartStates  # that arc and the middle node, in series

    @classmethod
    def of(cls, near_half: Link, middle: int, far_half: Link, middle_states: PartStates) -> "_Chain":
        near = near_half.other_end(middle)
        far = far_half.other_end(middle)
        far_arc = far_half.into[middle]
        return cls(near, middle, far, middle_states, far_arc, _series(far_arc, middle_states))

    def value_of_middle(self, around: EndValues, lost: Number) -> tuple[Number, Number]:
        """Given that the arc into it from the near end is down, and given that it is up."""
        # An end "alone" gets nothing through the chain. That is so when the middle depends on it alone.
        near_alone, _ = around.of_end[self.near]
        far_alone, _ = around.of_end[self.far]
        if_down = expectation(self.from_far, lost, far_alone)
        if_middle_up = expectation(self.far_arc, near_alone, around.of_either)
        if_up = expectation(self.middle_states, lost, if_middle_up)
        return if_down, if_up

    def around_near_half(self, around: EndValues, of_middle: tuple[Number, Number]) -> EndValues:
        """The end values of the link between the near end and the middle."""
        # Unless the far end reaches the middle, this half has nothing to add to the near end's own service.
        near_alone, near_through_chain = around.of_end[self.near]
        of_near = (near_alone, expectation(self.from_far, near_alone, near_through_chain))
        of_either = expectation(self.from_far, near_alone, around.of_either)
        return EndValues({self.near: of_near, self.middle: of_middle}, of_either)
