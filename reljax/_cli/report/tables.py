"""The report's tables, in words and numbers. All of it is plain text, which the template escapes."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._cli.new_links import OBJECTIVES_IN_WORDS, ChosenLinks, capacity_text, how_chosen
from reljax._cli.notation import UNKNOWN_TEXT, counted
from reljax._cli.part_names import cut_set_texts, part_texts, ranked_parts
from reljax._cli.report.figures import NOTABLE_ERROR, downtimes, number, percent, time_a_year
from reljax._cli.report.findings import Findings
from reljax._estimate.estimate import show_log
from reljax._estimate.unknown import as_shown, known_shares
from reljax._graph.graph import labels_of
from reljax._graph.labels import shortened
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.importance.result import Importance
from reljax._questions.outages.driver import demand_of
from reljax._questions.outages.result import Outages

_MOST_ROWS = 50
# Up to this many nodes all get a row, so that a reader can look up any of them.
_MOST_NODES_ALL_LISTED = 200
_MOST_NAMES_IN_A_CELL = 3
# Values are rounded to be ranked, so that rounding errors do not decide ties.
_DECIMALS_OF_A_SHARE = 12
_DECIMALS_OF_A_LOG = 9
# A total of 0 is raised to this before it divides, so that its parts get shares of 0.
_LEAST_DIVISOR = 1e-300
# While any risk is left, a fall must not read as 100%, even if it rounds to 1.
_MOST_PARTIAL_FALL = 1 - 1e-9

_ROUGH = " These figures are rough, as their run stopped short."
_NONE_FOUND = "None was found."
_STOPPED_SHORT = "Unknown, as the run stopped short. Give it more --max-seconds."


class ReportCell(NamedTuple):
    text: str
    sort_key: float | None = None  # None if it is not a number


class Highlight(NamedTuple):
    """What the map shows while a row is chosen, by position. The page's script reads the fields in order."""

    links: Sequence[int] = ()
    nodes: Sequence[int] = ()
    nodes_cut_off: Sequence[int] = ()
    new_links: Sequence[int] = ()  # among the chosen upgrades


class ReportRow(NamedTuple):
    cells: Sequence[ReportCell]
    highlight: Highlight


class ReportTable(NamedTuple):
    id: str  # of its HTML element
    title: str
    about: str
    headers: Sequence[str]
    rows: Sequence[ReportRow]
    if_empty: str = _NONE_FOUND  # why there are no rows. Only a search that came to its end has found none


def tables(findings: Findings) -> list[ReportTable]:
    """A table for each result that was found. Some may have no rows."""
    listed = []
    if findings.outages is not None:
        listed.append(_worst_served_nodes(findings, findings.outages))
    if findings.cuts is not None:
        listed.append(_likeliest_cut_sets(findings, findings.cuts))
    if findings.outages is not None and findings.loaded.is_about_demand:
        listed.append(_where_demand_is_lost(findings, findings.outages))
    if findings.importance is not None:
        listed.append(_critical_parts(findings, findings.importance))
    if findings.new_links is not None:
        listed.append(_best_upgrades(findings.new_links, findings.budget))
    return listed


def _worst_served_nodes(findings: Findings, outages: Outages) -> ReportTable:
    labels = labels_of(findings.loaded.graph)
    unreliability = as_shown(outages.estimate).unreliability  # (nodes,), NaN where unknown
    total_loss = np.maximum(outages.demand.sum() * outages.unserved, _LEAST_DIVISOR)
    share_of_loss = outages.demand * unreliability / total_loss  # (nodes,)
    demands_differ = np.ptp(outages.demand) > 0
    times = downtimes(outages, findings.loaded.no_path)

    headers = ["Node", "Downtime a year"]
    if outages.per_year is not None:
        headers.append("Outages a year")
    if demands_differ:
        headers += ["Demand", "Share of the loss"]

    rows = []
    # If no loss is known, no node can be called the worst.
    is_blank = np.isnan(unreliability).any() and not np.any(unreliability > 0)
    for node in [] if is_blank else _nodes_to_list(unreliability, share_of_loss):
        cells = [ReportCell(labels.describe(node)), ReportCell(times[node], unreliability[node])]
        if outages.per_year is not None and outages.per_year_error is not None:
            cells.append(_frequency_cell(outages.per_year[node], outages.per_year_error[node]))
        if demands_differ:
            cells.append(_number_cell(outages.demand[node]))
            cells.append(_percent_cell(share_of_loss[node]))
        rows.append(ReportRow(cells, Highlight(nodes_cut_off=[node])))

    loss = "cut off from" if findings.loaded.criterion is None else "not served by"
    about = f"How long each node is down, or {loss} {_reference_in_words(findings)}."
    if len(rows) < len(unreliability):
        about += f" These are {len(rows):,} of the {len(unreliability):,}."
    about += _note_on_unknown(unreliability, "node")
    return ReportTable("nodes", "Worst-served nodes", about, headers, rows, _STOPPED_SHORT)


def _note_on_unknown(values: np.ndarray, noun: str) -> str:
    """A sentence on the NaN among the values by which a table is ranked, if there are any."""
    count = int(np.isnan(values).sum())
    return f" The run stopped short, so it is unknown for {counted(count, noun)}." if count else ""


def _nodes_to_list(unreliability: np.ndarray, share_of_loss: np.ndarray) -> list[int]:
    """All nodes, or in a large network those that lose most time or most demand. The worst come first."""
    if len(unreliability) <= _MOST_NODES_ALL_LISTED:
        nodes = np.arange(len(unreliability))
    else:
        by_time = _largest_first(unreliability)[:_MOST_ROWS]
        by_demand = _largest_first(share_of_loss)[:_MOST_ROWS]
        nodes = np.union1d(by_time, by_demand)
    return nodes[_largest_first(unreliability[nodes])].tolist()


def _reference_in_words(findings: Findings) -> str:
    loaded = findings.loaded
    if loaded.sources:
        return "any source"
    labels = labels_of(loaded.graph)
    names = shortened([labels.describe(node) for node in findings.reference_nodes])
    if loaded.terminals is None and not loaded.graph.directed and loaded.criterion is None:
        return f"{names}, which has the most links and stands for the rest of the network"
    return names


def _likeliest_cut_sets(findings: Findings, cuts: CutSets) -> ReportTable:
    labels = labels_of(findings.loaded.graph)
    demand = demand_of(findings.loaded.graph, None)  # (nodes,)
    texts = cut_set_texts(findings.main_graph, cuts)
    demand_by_label = dict(zip(labels.ids, demand.tolist(), strict=True))

    def likeliest_then_most_harmful(cut: int) -> tuple[float, float]:
        lost_demand = math.fsum(map(demand_by_label.__getitem__, cuts.cut_off[cut]))
        return -round(cuts.log_probability[cut], _DECIMALS_OF_A_LOG), -lost_demand

    rows = []
    for cut in sorted(range(len(cuts)), key=likeliest_then_most_harmful)[:_MOST_ROWS]:
        log_probability = cuts.log_probability[cut]
        cut_off = [labels.index(label) for label in cuts.cut_off[cut]]
        # One name more than fits tells `shortened` that there are others.
        first_names = [labels.describe(node) for node in cut_off[: _MOST_NAMES_IN_A_CELL + 1]]
        cells = [
            ReportCell("; ".join(texts[cut])),
            ReportCell(time_a_year(math.exp(log_probability)), log_probability),
            ReportCell(show_log(log_probability, 3), log_probability),
            ReportCell(f"{len(cut_off):,}", len(cut_off)),
            ReportCell(shortened(first_names, _MOST_NAMES_IN_A_CELL)),
        ]
        failing = _highlight_of(findings, cuts.links[cut], cuts.nodes[cut], cuts.groups[cut])
        rows.append(ReportRow(cells, failing._replace(nodes_cut_off=cut_off)))

    about = (
        "A cut set is a set of parts whose joint failure interrupts the service, with none to spare. "
        "The likeliest come first."
    )
    if findings.loaded.is_about_flow:
        about += " Some of the nodes behind the bottleneck are shed, and which ones is a policy."
    if not cuts.complete:
        about += f" {cuts.reason}"
    headers = ["Parts that fail together", "Time a year", "Chance", f"Nodes {findings.loaded.cut_off}", "Who"]
    return ReportTable(
        "cuts", "Likeliest cut sets", about, headers, rows, _NONE_FOUND if cuts.complete else cuts.reason
    )


def _where_demand_is_lost(findings: Findings, outages: Outages) -> ReportTable:
    graph = findings.loaded.graph
    texts = part_texts(graph)
    shares = known_shares(outages.link_share, outages.link_share_error, outages.estimate.kind)

    rows = []
    for link in _largest_first(shares.round(_DECIMALS_OF_A_SHARE))[:_MOST_ROWS].tolist():
        share = shares[link]
        if share > 0:
            cells = [ReportCell(texts["links"][link]), _percent_cell(share, outages.link_share_error[link])]
            rows.append(ReportRow(cells, Highlight(links=[link])))
    for group, share in findings.group_shares.items():
        cells = [ReportCell(texts["groups"][group]), _percent_cell(share)]
        rows.append(ReportRow(cells, _highlight_of(findings, groups=[group])))

    def largest_share_first(row: ReportRow) -> float:
        _, share_cell = row.cells
        return -round(share_cell.sort_key or 0, _DECIMALS_OF_A_SHARE)

    rows.sort(key=largest_share_first)
    about = (
        "The share of the unserved demand that would go if it never failed. A large customer counts for more."
    )
    if len(graph.groups or ()) > len(findings.group_shares):
        about += " Of the groups, only the most critical were tried."
    headers = ["Link or group" if graph.groups else "Link", "Share of the unserved demand"]
    about += _note_on_unknown(shares, "link")
    is_settled = outages.estimate.converged.all() and not np.isnan(shares).any()
    if_empty = _NONE_FOUND if is_settled else _STOPPED_SHORT
    return ReportTable("links", "Where demand is lost", about, headers, rows, if_empty)


def _critical_parts(findings: Findings, importance: Importance) -> ReportTable:
    parts = ranked_parts(findings.main_graph, importance, "criticality")
    shares = np.array([part.measures["criticality"] for part in parts])
    # Beside parts that are unknown, those that never fail must not be listed as the most critical.
    is_listed = shares > 0 if np.isnan(shares).any() else np.ones(len(parts), bool)

    rows = []
    for part in list(itertools.compress(parts, is_listed))[:_MOST_ROWS]:
        rise = part.measures["risk_achievement"]
        cells = [
            ReportCell(part.text),
            _percent_cell(part.measures["criticality"], part.measures["criticality_error"]),
            ReportCell(UNKNOWN_TEXT if math.isnan(rise) else f"{number(rise)}×", rise),
        ]
        # A part's kind is the name of the argument that takes it.
        rows.append(ReportRow(cells, _highlight_of(findings, **{part.kind: [part.position]})))

    about = (
        "The share of the downtime that would go if the part never failed, "
        "and by how much the risk rises while it is down."
    )
    if not importance.estimate.converged:
        about += _ROUGH
    headers = ["Part", "Share of the downtime", "Risk while it is down"]
    about += _note_on_unknown(shares, "part")
    if_empty = _NONE_FOUND if importance.estimate.converged else _STOPPED_SHORT
    return ReportTable("parts", "Critical parts", about, headers, rows, if_empty)


def _best_upgrades(new_links: ChosenLinks, budget: float) -> ReportTable:
    upgrades = new_links.upgrades
    value_now, *values_after = upgrades.values

    rows = []
    for step, candidate in enumerate(upgrades.chosen):
        value = values_after[step]
        fall = 1 - value / max(value_now, _LEAST_DIVISOR)
        if value > 0:
            fall = min(fall, _MOST_PARTIAL_FALL)
        cells = [
            ReportCell(str(step + 1), step),
            ReportCell(new_links.texts[step]),
            _number_cell(upgrades.costs[candidate]),
            ReportCell(time_a_year(value), value),
            _percent_cell(fall),
        ]
        if new_links.capacities is not None:
            capacity = new_links.capacities[step]
            cells.insert(2, ReportCell(capacity_text(capacity), capacity))
        rows.append(ReportRow(cells, Highlight(new_links=list(range(step + 1)))))

    now = UNKNOWN_TEXT if math.isnan(value_now) else f"{time_a_year(value_now)} a year"
    about = (
        f"The links to add, out of {len(upgrades.candidates):,} and within a budget of {number(budget)}, "
        f"to lower {OBJECTIVES_IN_WORDS[upgrades.objective]}, which is now {now}. "
        f"Each row includes those above it. {how_chosen(upgrades)} "
        "A new link is taken to have a route of its own, unless its row names a group."
    )
    if not upgrades.converged:
        about += _ROUGH
    value_header = "Downtime a year" if upgrades.objective == "unreliability" else "Unserved time a year"
    headers = ["Step", "New link", "Cost", value_header, "Less than now"]
    if new_links.capacities is not None:
        headers.insert(2, "Capacity")
    return ReportTable("upgrades", "Best upgrades", about, headers, rows)


def _highlight_of(
    findings: Findings, links: Sequence[int] = (), nodes: Sequence[int] = (), groups: Sequence[int] = ()
) -> Highlight:
    """Some parts of the main graph, as the map draws them: a group by its members, and no source merged."""
    labels = labels_of(findings.loaded.graph)
    main_ids = labels_of(findings.main_graph).ids
    all_links = list(links)
    node_labels = [main_ids[node] for node in nodes]
    for group in groups:
        all_links += labels.groups[group].links
        node_labels += labels.groups[group].nodes
    return Highlight(links=all_links, nodes=[labels.index(label) for label in node_labels])


def _largest_first(values: np.ndarray) -> np.ndarray:
    return np.argsort(-values, kind="stable")


def _number_cell(value: float) -> ReportCell:
    return ReportCell(number(value), value)


def _percent_cell(share: float, error: float = 0) -> ReportCell:
    return ReportCell(percent(share, error), share)


def _frequency_cell(per_year: float, error: float) -> ReportCell:
    if error == np.inf:
        return ReportCell(UNKNOWN_TEXT, per_year)
    if error > NOTABLE_ERROR * per_year:
        return ReportCell(f"{number(per_year)} ± {error:.1g}", per_year)
    return _number_cell(per_year)
