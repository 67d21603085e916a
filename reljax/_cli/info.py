"""`reljax info`."""

import argparse

import numpy as np

from reljax import plot
from reljax._cli import arguments, files
from reljax._cli.output import graph_record, print_facts, print_json
from reljax._graph.graph import labels_of, network_of
from reljax._graph.labels import shortened
from reljax._structure.blocks import count_bridges
from reljax._structure.cuts.gomory_hu import gomory_hu
from reljax._structure.traversal import components

HELP = "what was understood of a file"
_MOST_EDGES_FOR_CUT = 200_000


def configure(parser: argparse.ArgumentParser) -> None:
    files.add_plot(parser, "the network")
    arguments.add_terminals(parser)
    arguments.add_source(parser)


def run(args: argparse.Namespace) -> int:
    graph = arguments.load(args)
    network, labels = network_of(graph, arguments.terminals(args, graph)), labels_of(graph)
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
        record = {"format": labels.format} | graph_record(args.source, graph) | counts
        print_json(record | {"terminals": terminals, "p_fail_range": spread})
        return 0
    undirected = " (ignoring direction)" * graph.directed
    unused = f". {labels.hint}" if labels.hint else ""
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
                f"none in the file{unused}" if spread is None else f"{spread[0]:.6g} to {spread[1]:.6g}",
            ),
            *(("note", note) for note in graph.notes),
        ]
    )
    return 0
