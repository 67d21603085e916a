"""Parts that are not one link each: those in series with a link, and those with more than two ends.

A reader lists such parts among the links and marks them with a `LinkPart`, so that their columns are read as
any link's are. They are then turned into the links and groups that fail in the same way.

A part with more than two ends, such as a three-winding transformer, is listed as a *star*: a node, and an
*arm* from it to each end. Every arm has the values of the whole part. All arms but one become a group with
those values, so the part fails once, and then parts all its ends. The remaining arm never fails. It keeps the
centre, which is no real node, from being cut off while the real ones are joined in other ways.

A part in series, such as a breaker at the end of a line, is merged into its link. A node between the two
would be one more to keep connected. If the link is several parallel circuits, the part is a group of them.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from reljax._formats.parsed import LinkPart, Parsed
from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.groups import Group


def with_parts_joined(parsed: Parsed, notes: list[str]) -> Parsed:
    """The network with only real links, once their columns are read and their circuits are repeated."""
    parts = parsed.parts
    if parts is None:
        return parsed
    model = _PartModel(parsed)
    arms: dict[str, list[int]] = defaultdict(list)
    circuits: dict[Hashable, list[int]] = defaultdict(list)
    for link, part in enumerate(parts):
        # A link at a node that is out of service is about to be left out.
        is_kept = parsed.in_service is None or parsed.in_service[parsed.ends[link]].all()
        if is_kept and part.in_series is None:
            circuits[part.key].append(link)
            if part.whole is not None:
                arms[part.whole].append(link)

    for name, links in arms.items():
        model.join_star(name, _with_safest_first(links, parts, model.guarded))
    for row, part in enumerate(parts):
        if part.in_series is not None and circuits[part.key]:
            model.put_in_series(part.in_series, row, circuits[part.key])
    if model.approximated:
        notes.append(
            f"{len(model.approximated):,} part(s) that take down several links, such as "
            f"{model.approximated[0]!r}, have a rate but no repair time, so their rate went to one of those "
            "links. To have them take down all, add a column such as repair_hours."
        )

    joined = replace(
        parsed,
        capacity=None if parsed.capacity is None else model.capacity,
        p_fail=None if parsed.p_fail is None else model.p_fail,
        per_year=None if parsed.per_year is None else model.per_year,
        repair_hours=None if parsed.repair_hours is None else model.hours,
        link_groups=None if parsed.link_groups is None else model.link_groups,
        arm_of=[part.whole if part.in_series is None else None for part in parts],
        parts=None,
    )
    is_link = np.array([part.in_series is None for part in parts], bool)
    position = np.cumsum(is_link) - 1
    groups = [replace(group, links=tuple(position[list(group.links)].tolist())) for group in model.groups]
    return replace(joined.with_links_where(is_link), part_groups=groups)


def with_stars_failing_once(graph: Graph) -> Graph:
    """The graph after a value was given to every link, with each star as one part that has that value."""
    labels = labels_of(graph)
    arms: dict[str, list[int]] = defaultdict(list)
    for link, name in enumerate(labels.arm_of or ()):
        if name is not None:
            arms[name].append(link)
    if not arms:
        return graph

    model = model_of(graph)
    p_fail = model["p_fail"].copy()
    hours = model.get("repair_hours", np.full(len(p_fail), np.nan))
    groups = [group for group in labels.groups if group.name not in arms]
    for name, (anchor, *others) in arms.items():
        if len(others) > 1:
            groups.append(Group(name, float(p_fail[anchor]), tuple(others), (), float(hours[anchor])))
            p_fail[others] = 0
        if others:
            p_fail[anchor] = 0
    # The labels are replaced directly, since `Graph.replace` would forget where the probabilities came from.
    labels = replace(labels, groups=tuple(groups))
    model["p_fail"] = p_fail
    return build_graph(
        ends_of(graph), labels, directed=graph.directed, terminals=terminals_of(graph), **model
    )


def centres_of_stars(graph: Graph) -> list[int]:
    """The positions of the nodes that only hold a star together. Each arm starts at its centre."""
    arms = [link for link, name in enumerate(labels_of(graph).arm_of or ()) if name is not None]
    return np.unique(ends_of(graph)[arms, 0]).tolist()


def _with_safest_first(arms: list[int], parts: Sequence[LinkPart], guarded: set[Hashable]) -> list[int]:
    """The arm that holds the centre should have nothing in series that can fail."""
    return sorted(arms, key=lambda link: parts[link].key in guarded)


class _PartModel:
    """The failure model of the rows while it is being changed. Each array is (rows,).

    Attributes
    ----------
    guarded : the keys of the links that have a part in series.
    groups : those made so far, whose links are rows.
    approximated : the parts that should be groups, but have no probability to be one with.
    """

    def __init__(self, parsed: Parsed) -> None:
        count = len(parsed.ends)
        self.p_fail = np.zeros(count) if parsed.p_fail is None else parsed.p_fail.copy()
        self.per_year = np.zeros(count) if parsed.per_year is None else parsed.per_year.copy()
        self.hours = np.full(count, np.nan) if parsed.repair_hours is None else parsed.repair_hours.copy()
        self.capacity = np.full(count, np.nan) if parsed.capacity is None else parsed.capacity.copy()
        self.link_groups = [list(own) for own in parsed.link_groups or [()] * count]
        self.guarded = {part.key for part in parsed.parts or () if part.in_series is not None}
        self.groups: list[Group] = []
        self.approximated: list[str] = []

    def join_star(self, name: str, arms: list[int]) -> None:
        anchor, *others = arms
        self.link_groups[anchor] = []
        cleared = arms
        if len(others) == 1:
            cleared = [anchor]
        elif others and not self._add_group(name, anchor, others):
            cleared = others
        self.p_fail[cleared] = 0
        self.per_year[cleared] = 0

    def put_in_series(self, name: str, row: int, links: list[int]) -> None:
        """Have the part in a `row` take down the parallel `links`."""
        for link in links:
            self.link_groups[link] = list(dict.fromkeys(self.link_groups[link] + self.link_groups[row]))
        # Circuits that share the part are each held to their share of it, which is exact while all are up.
        self.capacity[links] = np.fmin(self.capacity[links], self.capacity[row] / len(links))
        if len(links) == 1 or not self._add_group(name, row, links):
            self._merge(row, links[0])

    def _add_group(self, name: str, row: int, links: list[int]) -> bool:
        """Make a group of `links` that fails as the `row` does. False if only its rate is known."""
        if self.p_fail[row] > 0:
            self.groups.append(Group(name, float(self.p_fail[row]), tuple(links), (), float(self.hours[row])))
        elif self.per_year[row] > 0 and np.isnan(self.hours[row]):
            self.approximated.append(name)
            return False
        return True

    def _merge(self, row: int, link: int) -> None:
        ours = self.p_fail[link]
        theirs = self.p_fail[row]
        both = ours + theirs * (1 - ours)
        if ours == 0 and theirs > 0:
            self.hours[link] = self.hours[row]
        elif theirs > 0:
            # A part fails p / hours times an hour, and the pair does so while the other part is up. The
            # pair's repair time is the one that keeps that frequency.
            with np.errstate(divide="ignore", invalid="ignore"):
                frequency = ours / self.hours[link] * (1 - theirs) + theirs / self.hours[row] * (1 - ours)
                self.hours[link] = both / frequency if frequency != 0 else np.nan
        self.p_fail[link] = both
        self.per_year[link] += self.per_year[row]
