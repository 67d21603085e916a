"""`reljax info`."""

import argparse

import numpy as np

from reljax import plot
from reljax._cli import files, flags
from reljax._cli.loading import load
from reljax._cli.output import counted, group_facts, print_facts, print_json
from reljax._graph.graph import Graph, labels_of, model_of, network_of
from reljax._graph.labels import shortened
from reljax._structure.blocks import count_bridges
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.traversal import components
from reljax._types import Value

HELP = "what was understood of a file"
_MOST_EDGES_FOR_CUT = 200_000


def configure(parser: argparse.ArgumentParser) -> None:
    files.add_plot(parser, "the network")
    flags.add_terminals(parser)
    flags.add_source(parser)


def run(args: argparse.Namespace) -> int:
    question = load(args)
    graph = question.graph
    network, labels = network_of(graph), labels_of(graph)
    n, links = network.num_nodes, network.ends[network.ends[:, 0] != network.ends[:, 1]]
    pairs = (links if graph.directed else np.sort(links, axis=1)) @ np.array([n, 1])
    pieces, bridges = int(components(n, links)[0]), count_bridges(n, links)
    if pieces > 1 or n == 1 or bridges:
        min_cut: int | None = int(pieces == 1 and n > 1)
    else:
        min_cut = int(gomory_hu(n, links).min_cut()) if len(links) <= _MOST_EDGES_FOR_CUT else None
    counts = {
        "parallel_edges": len(pairs) - len(np.unique(pairs)),
        "loops": network.num_edges - len(links),
        "components": pieces,
        "bridges": bridges,
        "min_cut": min_cut,
    }
    terminals = None if network.all_terminal else list(map(labels.describe, network.terminals.tolist()))
    spread = None if graph.p_fail is None or not graph.num_edges else (graph.p_fail.min(), graph.p_fail.max())
    files.save_plot(args.plot, lambda ax: plot.network(graph, ax=ax))
    if args.json:
        record = {"format": labels.format} | question.record() | counts
        sources = labels.sources and list(map(labels.describe, labels.sources))
        record |= {"terminals": terminals, "sources": question.sources or sources, "p_fail_range": spread}
        print_json(record | {"probabilities": labels.origins.get("p_fail")} | _model_record(graph))
        return 0
    undirected = " (ignoring direction)" * graph.directed
    unused = f". {labels.hint}" if labels.hint and labels.hint not in question.notes else ""
    print_facts(
        [
            ("source", args.source),
            ("format", labels.format),
            ("nodes", f"{n:,}"),
            ("links", f"{network.num_edges:,}, {'directed' if graph.directed else 'undirected'}"),
            ("parallel links", f"{counts['parallel_edges']:,} beyond the first of each pair"),
            ("loops", f"{counts['loops']:,}"),
            (
                "components",
                f"{pieces:,}{undirected}" + "; --largest-component keeps the largest" * (pieces > 1),
            ),
            ("bridges", f"{bridges:,}{undirected}"),
            (
                "minimum cut",
                f"not computed above {_MOST_EDGES_FOR_CUT:,} links"
                if min_cut is None
                else f"{min_cut}{undirected}",
            ),
            ("terminals", "all nodes" if terminals is None else shortened(terminals)),
            (
                "p_fail",
                f"none in the file{unused}" if spread is None else _spread(graph, "p_fail"),
            ),
            *_model_facts(graph),
            *(("note", note) for note in question.notes),
        ]
    )
    return 0


def _spread(graph: Graph, name: str) -> str:
    values, origin = getattr(graph, name), labels_of(graph).origins.get(name)
    known = values[~np.isnan(values)]
    text = f"{known.min():.6g} to {known.max():.6g}" if len(known) else "unknown"
    return (
        text
        + f", {known.sum():,.6g} in all" * (name in ("length_km", "demand"))
        + f", from {origin}" * bool(origin)
    )


def _model_record(graph: Graph) -> dict[str, Value]:
    """The fields that the file gave, and its columns."""
    labels = labels_of(graph)
    carried = [
        *model_of(graph),
        *(name for name in ("sources", "traffic", "groups") if getattr(labels, name)),
    ]
    record: dict[str, Value] = {"fields": carried}
    for prefix, item in (("", "link"), ("node_", "node"), ("group_", "group")):
        own = [column for column in labels.columns if column.item == item]
        record[f"{prefix}columns_used"] = {column.name: column.use for column in own if column.use}
        record[f"{prefix}columns_ignored"] = [column.name for column in own if not column.use]
    return record


def _model_facts(graph: Graph) -> list[tuple[str, object]]:
    labels = labels_of(graph)
    facts: list[tuple[str, object]] = [
        (name, _spread(graph, name)) for name in model_of(graph) if name not in ("p_fail", "two_way")
    ]
    if graph.two_way is not None:
        facts.append(("two-way links", f"{graph.two_way.sum():,}"))
    if labels.groups:
        facts.append(("shared risk", group_facts(graph)))
    if labels.sources:
        facts.append(("sources", shortened(list(map(labels.describe, labels.sources)))))
    if labels.traffic:
        facts.append(
            (
                "traffic",
                f"{counted(len(labels.traffic.ends), 'demand')}, {labels.traffic.volumes.sum():,.6g} in all",
            )
        )
    for name, columns in _model_record(graph).items():
        if columns and name != "fields":
            shown = (
                [f"{column} ({use})" for column, use in columns.items()]
                if isinstance(columns, dict)
                else columns
            )
            facts.append((name.replace("_", " "), ", ".join(shown)))
    return facts
