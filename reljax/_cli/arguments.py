"""Arguments that several commands share, and what they stand for."""

import argparse
import secrets
from dataclasses import fields
from decimal import Decimal, InvalidOperation

import numpy as np

from reljax._formats.read import READERS, read
from reljax._formats.source import Settings
from reljax._graph.graph import Graph, labels_of, network_of
from reljax._methods.table import METHODS
from reljax._structure.derived import largest_component, with_sources
from reljax._types import Value

METHOD_NAMES = ", ".join(method.name for method in METHODS[1:])


def probability(text: str) -> float:
    try:
        value = float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except InvalidOperation:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; write it as 0.01, 1e-2 or 1%") from None
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not a probability; it must lie in [0, 1]")
    return value


def seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**64):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")
    return int(text)


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file, or a name such as topohub:sndlib/germany50")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    group = parser.add_argument_group("reading the file")
    add, either = group.add_argument, argparse.BooleanOptionalAction
    add("--format", choices=list(READERS), metavar="NAME", help=f"one of {', '.join(READERS)}")
    add("--directed", action=either, help="whether links are one-way (default: as the file says)")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--header", action=either, help="whether a table starts with a header")
    add("--column", metavar="NAME", help="the column that holds probabilities, by name or number")
    add("--column-is", metavar="KIND", help="what that column holds: p_fail or availability")
    add("--keep-both-directions", action="store_true", help="read u-v and v-u as two parallel links")
    add("--keep-out-of-service", action="store_true", help="keep MATPOWER branches that are out of service")
    add("--drop-closed", action="store_true", help="leave out EPANET links that start closed")
    add("--entries", choices=("weights", "multiplicities"), help="what whole Matrix Market entries are")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--terminal-file", metavar="FILE", help="TdZdd's terminals (default: NAME_t.dat)")
    add("--probability-file", metavar="FILE", help="TdZdd's up probabilities (default: NAME_p.dat)")
    add("--largest-component", action="store_true", help="keep only the largest connected piece")


def add_terminals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--terminals",
        nargs="+",
        metavar="NODE",
        help="the nodes that must stay connected, by id or name (default: all); if directed, the first "
        "must reach the others",
    )
    parser.add_argument(
        "--sources",
        nargs="+",
        metavar="NODE",
        help="ask instead that each terminal is fed by one of these, which never fail",
    )


def add_precision(parser: argparse.ArgumentParser, rtol: float, methods: str) -> None:
    add = parser.add_argument
    add("--method", default="auto", metavar="NAME", help=f"{methods} (default: auto)")
    add("--rtol", type=float, default=rtol, help=f"the relative half-width to reach (default: {rtol})")
    add("--confidence", type=float, default=0.95, help="of a sampled interval (default: 0.95)")
    add("--max-seconds", type=float, metavar="S", help="stop after this long, with the answer so far")
    add("--seed", type=seed, help="repeat a run exactly (default: draw one, and print it)")


def add_probabilities(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--p-fail", type=probability, metavar="P", help="of each link (default: the file's values)")
    add("--p-node-fail", type=probability, metavar="P", help="of each node (default: nodes never fail)")


def load(args: argparse.Namespace) -> Graph:
    """The graph of the question. With sources, it carries the terminals."""
    settings = {field.name: getattr(args, field.name) for field in fields(Settings)}
    graph = read(args.source, format=args.format, **settings)
    if args.largest_component:
        graph = largest_component(graph)
    if args.sources:
        sources, needed = _node_list(graph, args.sources), _node_list(graph, args.terminals)
        graph = with_sources(graph, sources, terminals=needed)
    return graph


def terminals(args: argparse.Namespace, graph: Graph) -> list[str] | None:
    return None if args.sources else _node_list(graph, args.terminals)


def p_node_fail(args: argparse.Namespace, graph: Graph) -> Value:
    if args.p_node_fail is None or not args.sources:
        return args.p_node_fail
    return np.where(np.arange(graph.num_nodes) == network_of(graph).root, 0, args.p_node_fail)


def _node_list(graph: Graph, words: list[str] | None) -> list[str] | None:
    """Nodes given as separate words or joined by commas. A name that holds a comma wins."""
    if words is None:
        return None
    labels = labels_of(graph)
    known = {*map(str, labels.ids), *(labels.names or ())}
    pieces = ([word] if word in known else [part.strip() for part in word.split(",")] for word in words)
    return [node for piece in pieces for node in piece if node]


def driver_options(args: argparse.Namespace, graph: Graph) -> dict[str, Value]:
    """The keyword arguments that every driver takes. Draws `args.seed` if there is none."""
    if args.seed is None:
        args.seed = secrets.randbelow(2**31)
    options = {name: getattr(args, name) for name in ("method", "rtol", "confidence", "max_seconds")}
    key = np.array(divmod(args.seed, 2**32), np.uint32)  # jax.random.key(seed), without its compile
    return options | {"terminals": terminals(args, graph), "key": key}
