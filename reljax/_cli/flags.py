"""Declare the flags that several commands share.

A flag fills the field of the same name in a part of the `Study` or in `OutputFiles`. The defaults are those
of the fields, so a flag states none of its own. It is None if it was not given, and a study may then fill it.
"""

from argparse import ArgumentParser, BooleanOptionalAction

from reljax._cli import flag_types
from reljax._cli.study import Precision
from reljax._formats.read import READERS
from reljax._methods.table import METHODS
from reljax._questions.upgrades.objectives import OBJECTIVES

_SOLVE_METHODS = ", ".join(method.name for method in METHODS)


def add_network(parser: ArgumentParser) -> None:
    """The flags of `NetworkInput`, and `--json`. Every command has them."""
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="the network: a file, a study (.toml), - for standard input, or a name "
        "such as topohub:sndlib/germany50",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the text")

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--format",
        choices=list(READERS),
        metavar="NAME",
        help=f"the file's format, one of {', '.join(READERS)} (default: told from its name and content)",
    )
    add(
        "--directed",
        action=BooleanOptionalAction,
        help="whether the links are one-way (default: as the file says)",
    )
    add("--encoding", metavar="NAME", help="the file's text encoding, such as cp1250")

    # The columns of a table of links.
    add("--header", action=BooleanOptionalAction, help="whether a table starts with a row of column names")
    add(
        "--ends", nargs=2, metavar="COLUMN", help="the two columns that hold a link's ends, by name or number"
    )
    add(
        "--map",
        action="append",
        type=flag_types.column_role,
        metavar="COLUMN=ROLE",
        help='say what a column of any table holds, with its unit, as in "q=availability", "L=length (ft)", '
        '"phase=out_of_service: planned" or "nodes:type=ignore"; repeat it for more',
    )
    add("--column", metavar="NAME", help="the column that holds probabilities or rates, by name or number")
    add(
        "--column-is",
        metavar="KIND",
        help="what the column of probabilities or rates holds, if its name does not say: p_fail, "
        "availability, or a rate such as failures_per_year or fit",
    )
    add(
        "--ignore",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="columns to leave unread, because they do not mean what their names say",
    )

    # Nodes and shared risk groups.
    add(
        "--nodes",
        action="append",
        metavar="FILE",
        help="a table of nodes or a layer of points, with their availability or demand",
    )
    add(
        "--groups",
        metavar="FILE",
        help="a table of shared risk groups, with the probability or rate and the members of each",
    )
    add(
        "--p-group-fail",
        type=flag_types.probability,
        metavar="P",
        help="the failure probability of every shared risk group that the files name, as in an srlg column",
    )
    add(
        "--group-repair-hours",
        type=flag_types.amount,
        metavar="H",
        help="the mean time to repair a shared risk group (default: as the table of groups says)",
    )
    add("--no-groups", action="store_true", default=None, help="leave out all shared risk groups")

    # Lengths.
    add(
        "--length-unit",
        choices=("km", "m", "mi", "ft"),
        help="the unit of the lengths, if the file names none",
    )
    add(
        "--missing-length-km",
        type=flag_types.amount,
        metavar="KM",
        help="the length to give each link that has none, such as a pump",
    )

    # Which rows become links.
    add(
        "--keep-both-directions",
        action="store_true",
        default=None,
        help="read u-v and v-u as two parallel links",
    )
    add("--fold-both-directions", action="store_true", default=None, help="read u-v and v-u as one link")
    add(
        "--keep-out-of-service",
        action=BooleanOptionalAction,
        help="keep links and nodes that are out of service",
    )
    add(
        "--out-of-service",
        nargs="+",
        action="extend",
        metavar="VALUE",
        help="further values of a status column which mean that a link is out of service",
    )
    add(
        "--drop-closed",
        action=BooleanOptionalAction,
        help="leave out pipes, pumps and valves that start closed",
    )

    # Flags for one format each.
    add(
        "--entries",
        choices=("weights", "multiplicities"),
        help="whether the entries of an adjacency matrix are weights, or numbers of parallel links",
    )
    add(
        "--tolerance",
        type=flag_types.amount,
        metavar="M",
        help="join GeoJSON lines whose ends lie this close, in metres or in the unit of a projected layer",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook that holds the links")
    add("--node-sheet", metavar="NAME", help="the sheet of a workbook that holds the nodes")
    add("--group-sheet", metavar="NAME", help="the sheet of a workbook that holds the shared risk groups")
    add("--terminal-file", metavar="FILE", help="TdZdd's file of terminals (default: NAME_t.dat)")
    add(
        "--probability-file",
        metavar="FILE",
        help="TdZdd's file of the probabilities that the links are up (default: NAME_p.dat)",
    )

    add("--largest-component", action=BooleanOptionalAction, help="keep only the largest connected piece")


def add_failures(parser: ArgumentParser) -> None:
    """The flags of `FailureInput`."""
    parser.add_argument(
        "--p-fail",
        type=flag_types.probability,
        metavar="P",
        help="the failure probability of every link (default: the file's values)",
    )
    parser.add_argument(
        "--availability",
        dest="p_fail_from_availability",
        type=flag_types.complement,
        metavar="A",
        help="the availability of every link, such as 99.9%%, in place of --p-fail",
    )
    parser.add_argument(
        "--failures-per-year",
        type=flag_types.amount,
        metavar="N",
        help="how often every link fails, in place of --p-fail; it needs a repair time",
    )
    parser.add_argument(
        "--failures-per-km-year",
        type=flag_types.amount,
        metavar="N",
        help="how often each km of a link fails, in place of --p-fail; it adds to --failures-per-year",
    )
    parser.add_argument(
        "--repair-hours",
        type=flag_types.amount,
        metavar="H",
        help="the mean time to repair a link (default: the file's values)",
    )
    add_node_probability(parser)
    parser.add_argument(
        "--node-repair-hours",
        type=flag_types.amount,
        metavar="H",
        help="the mean time to repair a node (default: the file's values)",
    )


def add_node_probability(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--p-node-fail",
        type=flag_types.probability,
        metavar="P",
        help="the failure probability of every node but the sources (default: the file's values, or else "
        "nodes never fail)",
    )


def add_question(parser: ArgumentParser) -> None:
    """The flags of `Query`."""
    parser.add_argument(
        "--terminals",
        nargs="+",
        action="extend",
        metavar="NODE",
        help="the nodes that must stay connected, by id or name (default: all); in a directed network, the "
        "first must reach the others",
    )
    parser.add_argument(
        "--sources",
        nargs="*",
        action="extend",
        metavar="NODE",
        help="ask instead whether each terminal is fed by at least one of these nodes; with none named, by "
        "one of the file's own sources",
    )


def add_sla(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--sla",
        dest="allowed_downtime",
        type=flag_types.sla,
        metavar="A",
        help="a promised availability, such as 99.999%%: mark the nodes or pairs that miss it on average, "
        "and with repair times give each one's chance to miss it in a year",
    )


def add_criterion(parser: ArgumentParser) -> None:
    """The flags of `CriterionInput`."""
    about = (
        "By default any path that is up will do, which gives a floor under the real downtime. With limits, "
        "one path must meet them all. Where there are terminals, the first must serve each of the others."
    )
    add = parser.add_argument_group("what counts as working", about).add_argument
    add("--max-hops", type=flag_types.hop_count, metavar="N", help="count only paths of at most N links")
    add("--max-km", type=flag_types.amount, metavar="KM", help="count only paths that are at most KM km long")
    add(
        "--stretch",
        type=flag_types.amount,
        metavar="X",
        help="count only paths that are at most X times as long, in km, as the shortest with all parts up",
    )
    add(
        "--slack-km",
        type=flag_types.amount,
        metavar="KM",
        help="let a path be this many km longer than --stretch allows (default: 0)",
    )
    add(
        "--protected",
        action=BooleanOptionalAction,
        help="count only two fixed paths, as under 1+1 protection: the two link-disjoint ones of least "
        "total length",
    )
    add(
        "--paths",
        metavar="FILE",
        help="count only the fixed paths of this table, which has a row for each with the names of its nodes "
        "or its links, as in a > b > c; it implies --protected",
    )
    add("--path-sheet", metavar="NAME", help="the sheet that holds the paths, if --paths names a workbook")
    add(
        "--flow",
        nargs="?",
        const=True,
        type=flag_types.flow,
        metavar="AMOUNT",
        help="require that enough can flow, within the links' capacity and the sources' supply: all the "
        "demand at once, or else each pair's own traffic; or only this amount, or a percentage such as 90%%",
    )
    add("--no-flow", dest="flow", action="store_const", const=False, help="set aside the flow of a study")


def add_precision(
    parser: ArgumentParser, *, methods: str = _SOLVE_METHODS, default_rtol: float = Precision.rtol
) -> None:
    """The flags of `Precision` that every driver with a method takes. `methods` names those for the help."""
    parser.add_argument(
        "--method", metavar="NAME", help=f"how to compute the answer: {methods} (default: {Precision.method})"
    )
    parser.set_defaults(default_rtol=default_rtol)
    parser.add_argument(
        "--rtol",
        type=float,
        help="stop once the half-width of the interval is at most this share of the value "
        f"(default: {default_rtol})",
    )
    parser.add_argument(
        "--confidence",
        type=float,
        help=f"the confidence level of a sampled interval (default: {Precision.confidence})",
    )
    parser.add_argument(
        "--max-seconds", type=float, metavar="S", help="stop after this long, with the answer so far"
    )
    parser.add_argument(
        "--seed",
        type=flag_types.seed,
        help="the seed of the random numbers, to repeat a run exactly (default: draw one, and print it)",
    )


def add_atol(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--atol",
        type=flag_types.amount,
        help="a row is also precise enough once the half-width of its interval is at most this "
        f"(default: {Precision.atol})",
    )


def add_investment(parser: ArgumentParser, *, default_budget: str | None = None) -> None:
    """The flags of `Investment`. `default_budget` words it for the help."""
    about_budget = "the most to spend on new links; if the candidates have no costs, the number of new links"
    if default_budget is not None:
        about_budget += f" (default: {default_budget})"
    parser.add_argument("--budget", type=flag_types.amount, metavar="B", help=about_budget)
    parser.add_argument(
        "--candidates",
        metavar="FILE",
        help="a table of the links that could be added, with their cost and p_fail (default: a second link "
        "beside each present one, and short new links if the nodes have coordinates)",
    )
    parser.add_argument(
        "--candidate-sheet",
        metavar="NAME",
        help="the sheet that holds the candidates, if they are in a workbook",
    )
    parser.add_argument(
        "--objective",
        choices=OBJECTIVES,
        help="what the new links should lower (default: unserved with --sources and no --terminals or "
        "--flow, and otherwise unreliability)",
    )


def add_plot(parser: ArgumentParser, subject: str) -> None:
    parser.add_argument(
        "--plot", type=flag_types.picture_path, metavar="FILE", help=f"draw {subject} to a .png, .svg or .pdf"
    )


def add_csv(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--csv", type=flag_types.writable_path, metavar="FILE", help="write the whole table to a CSV file"
    )
