"""Shared risk groups: parts that fail together.

A `Group` knows nothing of any graph. `model.checked_groups` checks its members against one.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reljax._graph.probabilities import as_numbers, checked, in_range
from reljax._types import ArrayLike, Value


@dataclass(frozen=True)
class Group:
    """A shared risk group: one independent event, such as a dig at a duct, that takes down all its members.

    A member can still fail by itself. Groups may overlap. Put them on a graph with `graph.replace(groups=)`.

    Attributes
    ----------
    name : str
    p_fail : float
        The chance that the group is down.
    links : tuple of int
        Positions in `graph.edges`.
    nodes : tuple of labels
    repair_hours : float or None
        The mean time for which it stays down.

    Raises
    ------
    ValueError
        If `p_fail` is no probability, or a link is not given by its position.

    Examples
    --------
    >>> import reljax as rj
    >>> pair = rj.from_edges([("a", "b"), ("a", "b")]).replace(groups=[rj.Group("duct", 0.001, links=[0, 1])])
    >>> round(float(rj.solve(pair, 0.01).unreliability), 7)
    0.0010999
    """

    name: str
    p_fail: float
    links: tuple[int, ...] = ()
    nodes: tuple[Hashable, ...] = ()
    repair_hours: float | None = None

    def __post_init__(self) -> None:
        links = self._distinct_members("links")
        nodes = self._distinct_members("nodes")
        for link in links:
            # Not `isinstance`, which would take the True and False of a mask for positions.
            if type(link) is not int:
                raise ValueError(
                    f"group {self.name!r} has the link {link!r}; give each by its position in graph.edges"
                )

        p_fail = in_range(self.p_fail, f"p_fail of group {self.name!r}")
        hours = as_numbers(math.nan if self.repair_hours is None else self.repair_hours, "repair_hours")
        if p_fail.ndim or hours.ndim or hours < 0 or hours == math.inf:
            raise ValueError(
                f"group {self.name!r} needs one p_fail, "
                "and repair_hours that is None or one finite number from 0 up"
            )

        # Plain Python values let groups be compared and hashed, whatever they were made from.
        object.__setattr__(self, "p_fail", float(p_fail))
        object.__setattr__(self, "links", links)
        object.__setattr__(self, "nodes", nodes)
        object.__setattr__(self, "repair_hours", None if np.isnan(hours) else float(hours))

    def _distinct_members(self, field_name: str) -> tuple[Value, ...]:
        """The "links" or the "nodes" as Python values, each once, in the order given."""
        members = getattr(self, field_name)
        if isinstance(members, str | bytes) or not np.iterable(members):
            raise TypeError(f"the {field_name} of group {self.name!r} must be a list, such as [{members!r}]")
        if hasattr(members, "tolist"):
            members = members.tolist()
        plain = (member.item() if isinstance(member, np.generic) else member for member in members)
        return tuple(dict.fromkeys(plain))


def group_probabilities(groups: Sequence[Group], given: ArrayLike) -> np.ndarray:
    """(groups,): each group's chance to be down.

    `given` is a scalar, a vector, a mapping from the names of the groups that are to change, or None to leave
    every group its own.
    """
    own = {group.name: group.p_fail for group in groups}
    if given is None:
        return np.array(list(own.values()), float)
    if not groups:
        raise no_groups()
    if isinstance(given, Mapping):
        for name in given:
            if name not in own:
                raise ValueError(f"p_group_fail names {name!r}, which is no group of the graph")
        changed = own | dict(given)
        given = list(changed.values())
    return checked(given, len(groups), "p_group_fail", "group")


def no_groups() -> ValueError:
    """The error to raise where `p_group_fail` has nothing to apply to."""
    return ValueError(
        "p_group_fail is given, but the graph has no groups; add them with graph.replace(groups=), "
        "or for those of a file, pass it to read"
    )


def restricted_groups(
    groups: Sequence[Group], kept_edges: np.ndarray, kept_ids: Iterable[Hashable]
) -> tuple[Group, ...]:
    """The groups of a subgraph that keeps those edges, in that order, and the nodes with those ids.

    A group that loses all its members stays, so that per-group arrays keep their order.
    """
    if not groups:
        return ()
    new_position = {edge: position for position, edge in enumerate(kept_edges.tolist())}
    kept_nodes = set(kept_ids)
    restricted = []
    for group in groups:
        links = tuple(new_position[link] for link in group.links if link in new_position)
        nodes = tuple(node for node in group.nodes if node in kept_nodes)
        # To make a group checks all of it again, so one that does not change is kept.
        is_same = links == group.links and nodes == group.nodes
        restricted.append(group if is_same else replace(group, links=links, nodes=nodes))
    return tuple(restricted)
