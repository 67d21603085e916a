"""Arguments that several commands share."""

import argparse
import math
import secrets
from decimal import Decimal

import numpy as np

from reljax._cli.output import tell
from reljax._formats.read import READERS
from reljax._methods.table import METHODS
from reljax._types import Value

METHOD_NAMES = ", ".join(method.name for method in METHODS[1:])


class Once(argparse.Action):
    """A flag that takes one value. The last wins, as scripts rely on, but not in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: Value, flag: str | None = None
    ) -> None:
        given = vars(args).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            tell("warning", f"{flag} is given more than once, and only its last value counts")
        setattr(args, self.dest, value)


def _exact_probability(text: str) -> Decimal:
    try:
        value = Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= value <= 1:
            return value
    except ArithmeticError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; write it as 0.01, 1e-2 or 1%") from None
    raise argparse.ArgumentTypeError(f"{text} is not a probability; it must lie in [0, 1], or have a % sign")


def probability(text: str) -> float:
    return float(_exact_probability(text))


def complement(text: str) -> float:
    """In decimal, so that 0.999999999999 keeps its digits."""
    return float(1 - _exact_probability(text))


def amount(text: str) -> float:
    if not 0 <= (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} must be finite and not negative")
    return value


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of rows; give one, or 0 for all")
    return int(text)


def seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**64):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")
    return int(text)


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a file, - for standard input, or a name such as topohub:sndlib/germany50",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    group = parser.add_argument_group("reading the file")
    add, either = group.add_argument, argparse.BooleanOptionalAction
    add("--format", choices=list(READERS), metavar="NAME", help=f"one of {', '.join(READERS)}")
    add("--directed", action=either, help="whether links are one-way (default: as the file says)")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--header", action=either, help="whether a table starts with a header")
    add(
        "--ends", nargs=2, metavar="COLUMN", help="the two columns that hold a link's ends, by name or number"
    )
    add("--column", metavar="NAME", help="the column that holds probabilities or rates, by name or number")
    add(
        "--column-is", metavar="KIND", help="what it holds: p_fail, availability, failures_per_year, fit, ..."
    )
    add(
        "--ignore",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="columns that do not mean what they say",
    )
    add(
        "--nodes", action="append", metavar="FILE", help="a table of nodes, with their availability or demand"
    )
    add(
        "--groups",
        metavar="FILE",
        help="a table of shared risk groups: each one's probability or rate, and members",
    )
    add(
        "--p-group-fail",
        type=probability,
        metavar="P",
        help="of each group that the files name, as in an srlg column",
    )
    add(
        "--group-repair-hours",
        type=amount,
        metavar="H",
        help="the mean time to repair a group (default: the table's)",
    )
    add("--no-groups", action="store_true", help="leave all groups out")
    add("--length-unit", choices=("km", "m", "mi", "ft"), help="of lengths that the file gives no unit")
    add("--missing-length-km", type=amount, metavar="KM", help="for links with no length, such as pumps")
    add("--keep-both-directions", action="store_true", help="read u-v and v-u as two parallel links")
    add("--fold-both-directions", action="store_true", help="read u-v and v-u as one link")
    add("--keep-out-of-service", action="store_true", help="keep links and nodes that are out of service")
    add("--out-of-service", nargs="+", action="extend", metavar="VALUE", help="statuses that take a link out")
    add("--drop-closed", action="store_true", help="leave out pipes, pumps and valves that start closed")
    add("--entries", choices=("weights", "multiplicities"), help="what the entries of a matrix are")
    add("--tolerance", type=amount, metavar="M", help="join GeoJSON lines whose ends lie this close")
    add("--sheet", metavar="NAME", help="the sheet of a workbook that holds the links")
    add("--node-sheet", metavar="NAME", help="the one that holds the nodes")
    add("--group-sheet", metavar="NAME", help="the one that holds the groups")
    add("--terminal-file", metavar="FILE", help="TdZdd's terminals (default: NAME_t.dat)")
    add("--probability-file", metavar="FILE", help="TdZdd's up probabilities (default: NAME_p.dat)")
    add("--largest-component", action="store_true", help="keep only the largest connected piece")


def add_terminals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--terminals",
        nargs="+",
        action="extend",
        metavar="NODE",
        help="the nodes that must stay connected, by id or name (default: all); if directed, the first "
        "must reach the others",
    )
    parser.add_argument(
        "--sources",
        nargs="*",
        action="extend",
        metavar="NODE",
        help="ask instead that each terminal is fed by one of these (with none named: the file's own)",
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
    add("--availability", type=complement, metavar="A", help="of each link, such as 99.9%%, in its place")
    add("--failures-per-year", type=amount, metavar="N", help="of each link, in its place")
    add("--failures-per-km-year", type=amount, metavar="N", help="the same by length; the two rates add")
    add(
        "--repair-hours",
        type=amount,
        metavar="H",
        help="the mean time to repair a link (default: the file's)",
    )
    add_node_probability(parser)
    add("--node-repair-hours", type=amount, metavar="H", help="the same for a node (default: the file's)")


def add_node_probability(parser: argparse.ArgumentParser) -> None:
    what = "of each node but the sources (default: the file's values, or else nodes never fail)"
    parser.add_argument("--p-node-fail", type=probability, metavar="P", help=what)


def driver_options(args: argparse.Namespace) -> dict[str, Value]:
    """The keyword arguments that every driver takes. Draws `args.seed` if there is none."""
    if args.seed is None:
        args.seed = secrets.randbelow(2**31)
    options = {name: getattr(args, name) for name in ("method", "rtol", "confidence", "max_seconds")}
    key = np.array(divmod(args.seed, 2**32), np.uint32)  # jax.random.key(seed), without its compile
    return options | {"key": key}
