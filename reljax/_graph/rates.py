"""From failure rates and repair times to probabilities, and back.

A part alternates between being up and being under repair. If it fails λ times in a year of uptime, and a
repair takes r hours, then in the long run it is down for a share p = λr / (8760 + λr) of the time. It is then
down for 8760 p hours a year, in spells of r hours, and so goes down 8760 p / r times a year.
"""

from dataclasses import replace

import numpy as np

from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.labels import Labels
from reljax._graph.model import amounts, checked_field, without_masked
from reljax._graph.probabilities import check_shape
from reljax._types import ArrayLike

HOURS_A_YEAR = 8760
MINUTES_A_YEAR = 60 * HOURS_A_YEAR
_MOST_HOURS_DOWN = 1e300  # as good as infinite, where a true infinity would give inf / inf


class NoRepairTime(ValueError):
    """A part that can fail has no repair time, so how often a service fails cannot be told."""


def unavailability(per_year: np.ndarray, repair_hours: np.ndarray) -> np.ndarray:
    """The long-run share of time under repair. The rate counts failures in a year of uptime."""
    with np.errstate(over="ignore"):
        hours_down = np.minimum(per_year * repair_hours, _MOST_HOURS_DOWN)
    return hours_down / (HOURS_A_YEAR + hours_down)


def lengthless_note(length_km: np.ndarray) -> list[str]:
    """A note on the links whose (num_edges,) length is NaN, or no note if there are none."""
    count = np.count_nonzero(np.isnan(length_km))
    if not count:
        return []
    return [
        f"{count:,} link(s) have no length, so a rate by the km adds no failures to them. To give them one, "
        "pass --missing-length-km."
    ]


def with_rates(
    graph: Graph, *, per_year: ArrayLike = None, per_km_year: ArrayLike = None, repair_hours: ArrayLike
) -> Graph:
    """The graph with the `p_fail` and `repair_hours` of links that fail at these rates.

    A link that fails λ times in a year of uptime, and takes r hours to repair, is down for a share
    λr / (8760 + λr) of the time.

    Parameters
    ----------
    graph : Graph
    per_year, per_km_year : float or (num_edges,) array, optional
        λ is `per_year + per_km_year * graph.length_km`. A link with no length, such as a pump, has
        `per_year` alone, and a note counts such links. With neither, the rates are those of the graph's file.
    repair_hours : float, (num_edges,) array or None
        None means those that the graph carries.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If a value is negative, or the graph lacks the lengths, rates or repair times that are called for.

    Examples
    --------
    >>> import reljax as rj
    >>> line = rj.from_edges([("a", "b")]).replace(length_km=40)
    >>> rj.with_rates(line, per_km_year=0.25, repair_hours=12).p_fail.round(5).tolist()
    [0.01351]
    """
    labels = labels_of(graph)
    model = model_of(graph)
    num_edges = int(graph.num_edges)
    if per_year is None and per_km_year is None:
        if labels.per_year is None:
            raise ValueError("the graph's file gave no failure rates; pass per_year or per_km_year")
        per_year = labels.per_year

    rates = np.zeros(num_edges)
    rate_phrases = []
    notes = list(labels.notes)
    if per_year is not None:
        rates, phrase = _by_link(per_year, graph, "per_year", "failures a year")
        rate_phrases.append(phrase)
    if per_km_year is not None:
        lengths = _required_lengths(model, labels, num_edges)
        rates_by_km, phrase = _by_link(per_km_year, graph, "per_km_year", "failures a km and year")
        rates = rates + rates_by_km * np.nan_to_num(lengths)
        rate_phrases.append(phrase)
        notes += lengthless_note(lengths)

    if repair_hours is None:
        repair_hours = model.get("repair_hours")
    if repair_hours is None:
        labels.require_sound("repair_hours")
        raise ValueError(
            "a rate needs a repair time, and the graph has none; pass repair_hours (--repair-hours)"
        )
    hours, hours_phrase = _by_link(repair_hours, graph, "repair_hours", "hours to repair")

    # The rates are kept, so that a later call can give them other repair times.
    labels = replace(
        labels,
        per_year=np.array(rates),
        origins={**labels.origins, "p_fail": f"{' plus '.join(rate_phrases)}, with {hours_phrase}"},
        notes=tuple(dict.fromkeys(notes)),
    )
    model["p_fail"] = unavailability(rates, hours)
    model["repair_hours"] = hours
    terminals = terminals_of(graph)
    return build_graph(ends_of(graph), labels, directed=graph.directed, terminals=terminals, **model)


def with_node_repair_hours(graph: Graph, hours: float) -> Graph:
    """The graph with one repair time for all nodes. Where its file gave rates, the probabilities follow."""
    labels = labels_of(graph)
    labels.require_sound("node_per_year")
    if labels.node_per_year is None:
        return graph.replace(node_repair_hours=hours)
    model = model_of(graph)
    by_rate = unavailability(labels.node_per_year, np.full(len(labels.ids), hours))
    model["p_node_fail"] = np.where(np.isnan(by_rate), model.get("p_node_fail", 0.0), by_rate)
    model["node_repair_hours"] = np.full(len(labels.ids), hours)
    origin = f"the rates of {labels.origins['node_per_year']}, with {hours:g} hours to repair"
    labels = replace(
        labels,
        origins={**labels.origins, "p_node_fail": origin},
        notes=tuple(note for note in labels.notes if "--node-repair-hours" not in note),
    )
    return build_graph(
        ends_of(graph), labels, directed=graph.directed, terminals=terminals_of(graph), **model
    )


def _by_link(values: ArrayLike, graph: Graph, name: str, unit: str) -> tuple[np.ndarray, str]:
    """An argument as a checked (num_edges,) vector, and as a phrase such as "4 to 12 hours to repair"."""
    num_edges = int(graph.num_edges)
    array = amounts(without_masked(values, graph.edge_mask), name)
    check_shape(array.shape, {num_edges}, name, "edge")
    low = f"{array.min(initial=np.inf):g}"
    high = f"{array.max(initial=0):g}"
    phrase = f"{low} {unit}" if low == high else f"{low} to {high} {unit}"
    return np.broadcast_to(array, num_edges), phrase


def _required_lengths(model: dict[str, np.ndarray], labels: Labels, num_edges: int) -> np.ndarray:
    """(num_edges,) km, NaN where unknown. It raises if no link has a length."""
    lengths = model.get("length_km", np.full(num_edges, np.nan))
    if num_edges and np.isnan(lengths).all():
        labels.require_sound("length_km")
        labels.require_sound("positions")
        raise ValueError(
            "a rate by the km needs lengths, and the graph has none; give it length_km (a column such as "
            "length_km, or --length-unit for one with no unit), or give a rate a year"
            + labels.notes_on("len")
        )
    return lengths


def failures_a_year(
    graph: Graph, p: np.ndarray, repair_hours: ArrayLike, node_repair_hours: ArrayLike
) -> np.ndarray:
    """How often each part goes down in a year, given its chance `p` to be down.

    `p` and the result are (links + nodes + groups,). Hours that are None are those that the graph carries.
    """
    labels = labels_of(graph)
    model = model_of(graph)
    num_edges = int(graph.num_edges)

    def checked_hours(name: str, given: ArrayLike) -> np.ndarray:
        values = model.get(name, np.nan) if given is None else given
        return checked_field(name, values, labels, num_edges)

    link_hours = checked_hours("repair_hours", repair_hours)
    node_hours = checked_hours("node_repair_hours", node_repair_hours)
    group_hours = np.array([group.repair_hours or np.nan for group in labels.groups])
    hours = np.concatenate([link_hours, node_hours, group_hours])

    # A part that is always up, or never up, does not go down, and so needs no repair time.
    alternates = (p > 0) & (p < 1)
    lacking = np.flatnonzero(alternates & ~(hours > 0))
    if len(lacking):
        raise _no_repair_time(graph, lacking)
    hours_down = HOURS_A_YEAR * np.where(p < 1, p, 0)
    return hours_down / np.where(alternates, hours, 1)


def _no_repair_time(graph: Graph, lacking: np.ndarray) -> NoRepairTime:
    """The error for those parts, which are numbered with the links first, then nodes, then groups."""
    labels = labels_of(graph)
    first_node = int(graph.num_edges)
    first_group = first_node + len(labels.ids)
    part = int(lacking[0])
    if part < first_node:
        tail, head = ends_of(graph)[part].tolist()
        name = f"link {labels.describe(tail)} - {labels.describe(head)}"
        remedy = "repair_hours (--repair-hours)"
    elif part < first_group:
        name = f"node {labels.describe(part - first_node)}"
        remedy = "node_repair_hours (--node-repair-hours)"
    else:
        name = f"group {labels.groups[part - first_group].name}"
        remedy = "each Group its repair_hours (--group-repair-hours)"
    return NoRepairTime(
        f"{len(lacking):,} part(s) can fail but have no repair time above 0, such as {name}; pass {remedy}"
    )
