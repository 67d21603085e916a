"""What the report's map shows: nodes coloured by their downtime, and links by their share of the risk."""

import math
from typing import NamedTuple

import numpy as np

from reljax._cli.notation import UNKNOWN_TEXT
from reljax._cli.outage_table import has_no_path
from reljax._cli.part_names import link_texts, node_names
from reljax._cli.report.drawing import Drawing, draw, svg_path
from reljax._cli.report.figures import downtimes, percent, time_a_year
from reljax._cli.report.findings import Findings
from reljax._estimate.unknown import as_shown, known_shares
from reljax._graph.graph import labels_of
from reljax._structure.layout import has_coordinates

# From the least to the most. The template makes the CSS classes n0, n1, ... and l0, l1, ... of them.
NODE_COLOURS = ("#fde9a8", "#fbb95c", "#f07c3c", "#cf3a32", "#7d1240")
LINK_COLOURS = ("#c3cad3", "#8fb4d9", "#4f8cc9", "#245fa6", "#0b2f66")
# The ratio of a scale's two ends. Negligible values must not use up its colours, and nearly equal values must
# not be spread over all of them.
_MOST_RATIO = 10**4
_LEAST_RATIO = 2
# A new link is bent, so that it shows beside a present link between the same nodes.
_BEND_OF_A_NEW_LINK = 2


class ColourScale(NamedTuple):
    """A logarithmic scale. Values beyond its ends get the colours of the ends."""

    low: float
    high: float

    @classmethod
    def spanning(cls, values: np.ndarray) -> "ColourScale":
        high = float(np.nanmax(values, initial=1e-300))  # positive, even if no value is
        least_positive = float(values[values > 0].min(initial=high))
        low = max(least_positive, high / _MOST_RATIO)
        return cls(min(low, high / _LEAST_RATIO), high)

    def colours_of(self, values: np.ndarray, num_colours: int) -> list[int]:
        """The position of each value's colour. NaN has none, and gets the first."""
        clipped = np.clip(np.nan_to_num(values), self.low, self.high)
        way_along = np.log(clipped / self.low) / math.log(self.high / self.low)  # from 0 to 1
        return np.minimum(way_along * num_colours, num_colours - 1).astype(int).tolist()


class MapNode(NamedTuple):
    position: int
    x: float
    y: float
    css_class: str
    tooltip: str


class MapLink(NamedTuple):
    position: int
    path: str
    css_class: str
    tooltip: str


class NetworkMap(NamedTuple):
    """The nodes and links are in the order of painting, so that those that matter most lie on top."""

    drawing: Drawing
    nodes: list[MapNode]
    links: list[MapLink]
    new_link_paths: list[str]
    # The texts at the two ends of each scale in the legend. None if all its values are 0.
    node_legend: tuple[str, str] | None
    link_legend: tuple[str, str] | None
    has_node_with_no_path: bool
    has_unknown_node: bool
    has_unknown_link: bool
    has_coordinates: bool
    num_nodes_without_coordinates: int


def network_map(findings: Findings) -> NetworkMap:
    graph = findings.loaded.graph
    if findings.outages is None:
        unreliability = np.full(graph.num_nodes, np.nan)
        no_path = np.zeros(graph.num_nodes, bool)
    else:
        unreliability = as_shown(findings.outages.estimate).unreliability
        no_path = has_no_path(findings.outages)
    shares = _link_shares(findings)
    drawing = draw(graph, naming_order=np.argsort(-unreliability, kind="stable"))

    # A node with no path has a colour of its own, and must not stretch the scale of the others.
    node_scale = ColourScale.spanning(unreliability[~no_path])
    link_scale = ColourScale.spanning(shares)
    node_legend = (time_a_year(node_scale.low), time_a_year(node_scale.high))
    link_legend = (percent(link_scale.low), percent(link_scale.high))

    coordinates = labels_of(graph).positions  # (nodes, 2), NaN where unknown
    return NetworkMap(
        drawing=drawing,
        nodes=_map_nodes(findings, drawing, unreliability, no_path, node_scale),
        links=_map_links(findings, drawing, shares, link_scale),
        new_link_paths=_new_link_paths(findings, drawing),
        node_legend=node_legend if np.any(unreliability[~no_path] > 0) else None,
        link_legend=link_legend if np.any(shares > 0) else None,
        has_node_with_no_path=bool(no_path.any()),
        has_unknown_node=bool(np.isnan(unreliability).any()),
        has_unknown_link=bool(np.isnan(shares).any()),
        has_coordinates=has_coordinates(graph),
        num_nodes_without_coordinates=0 if coordinates is None else np.isnan(coordinates).any(axis=1).sum(),
    )


def _link_shares(findings: Findings) -> np.ndarray:
    """(links,): each link's share of the risk, or that of a group that it is in if that is larger.

    The risk is the unserved demand where the question is about demand, and otherwise the unreliability. A
    share that is unknown is NaN.
    """
    graph = findings.loaded.graph
    importance = findings.importance
    is_about_demand = findings.loaded.is_about_demand
    if is_about_demand and findings.outages is not None:
        outages = findings.outages
        shares = known_shares(outages.link_share, outages.link_share_error, outages.estimate.kind)
    elif importance is not None:
        shares = np.array(importance.criticality)
    else:
        # Where the outcome is certain, no link has a share in it. Otherwise the question was refused.
        is_certain = findings.estimate.unreliability_interval in ((0, 0), (1, 1))
        shares = np.full(graph.num_edges, 0.0 if is_certain else np.nan)

    if is_about_demand:
        group_shares = findings.group_shares
    elif importance is not None and importance.groups is not None:
        group_shares = dict(enumerate(importance.groups.criticality))
    else:
        group_shares = {}
    groups = labels_of(graph).groups
    for group, share in group_shares.items():
        members = list(groups[group].links)
        shares[members] = np.maximum(shares[members], share)
    return shares


def _map_nodes(
    findings: Findings, drawing: Drawing, unreliability: np.ndarray, no_path: np.ndarray, scale: ColourScale
) -> list[MapNode]:
    """`unreliability` and `no_path` are (nodes,)."""
    names = node_names(findings.loaded.graph)
    times = (
        [UNKNOWN_TEXT] * len(names)
        if findings.outages is None
        else downtimes(findings.outages, findings.loaded.no_path)
    )
    colours = scale.colours_of(unreliability, len(NODE_COLOURS))
    is_reference = np.isin(np.arange(len(names)), findings.reference_nodes)

    # The reference nodes are painted last, and before them the worst served.
    nodes = []
    for node in np.lexsort((np.nan_to_num(unreliability), is_reference)).tolist():
        if is_reference[node]:
            css_class = "source"
        elif no_path[node]:
            css_class = "nx"
        elif np.isnan(unreliability[node]):
            css_class = "nu"
        else:
            css_class = f"n{colours[node]}"
        x, y = drawing.points[node]
        nodes.append(MapNode(node, x, y, css_class, f"{names[node]}\nDowntime a year: {times[node]}"))
    return nodes


def _map_links(findings: Findings, drawing: Drawing, shares: np.ndarray, scale: ColourScale) -> list[MapLink]:
    """`shares` is (links,)."""
    graph = findings.loaded.graph
    texts = link_texts(graph)
    colours = scale.colours_of(shares, len(LINK_COLOURS))
    caption = "Share of the risk, or that of its group" if graph.groups else "Share of the risk"

    links = []
    for link in np.argsort(np.nan_to_num(shares), kind="stable").tolist():
        tooltip = f"{texts[link]}\n{caption}: {percent(shares[link])}"
        css_class = "lu" if np.isnan(shares[link]) else f"l{colours[link]}"
        links.append(MapLink(link, drawing.paths[link], css_class, tooltip))
    return links


def _new_link_paths(findings: Findings, drawing: Drawing) -> list[str]:
    if findings.new_links is None:
        return []
    labels = labels_of(findings.loaded.graph)
    upgrades = findings.new_links.upgrades
    paths = []
    for candidate in upgrades.chosen:
        u, v, _ = upgrades.candidates[candidate]
        start = drawing.points[labels.index(u)]
        end = drawing.points[labels.index(v)]
        paths.append(svg_path(start, end, _BEND_OF_A_NEW_LINK))
    return paths
