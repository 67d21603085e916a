"""Which pairs of nodes a command is about, as `reljax pairs` and `reljax size` both ask."""

from argparse import _MutuallyExclusiveGroup
from collections.abc import Sequence
from dataclasses import replace

from reljax._cli.loading import LoadedStudy
from reljax._cli.own_paths import Pair, with_pairs_as_traffic, with_paths_of_pairs
from reljax._graph.graph import labels_of


def add_pair_flags(either: _MutuallyExclusiveGroup) -> None:
    either.add_argument(
        "--pair",
        dest="pairs",
        nargs=2,
        action="append",
        metavar="NODE",
        help="a pair of nodes to ask about; repeat the flag for more "
        "(default: the pairs of --paths, or else the file's traffic)",
    )
    either.add_argument(
        "--all-pairs", action="store_true", help="ask about every pair, even if the file has traffic"
    )


def about_pairs(
    loaded: LoadedStudy, pairs: Sequence[Pair] | None, all_pairs: bool
) -> tuple[LoadedStudy, str]:
    """The study as a driver needs it beside `pairs`, and what its pairs are called.

    With neither flag, they are those of --paths, or else of the file's traffic, or else all pairs.
    """
    are_pairs_of_paths = loaded.paths is not None and not (pairs or all_pairs)
    if are_pairs_of_paths:
        loaded = with_pairs_as_traffic(loaded)
    if all_pairs:
        loaded = replace(loaded, graph=loaded.graph.replace(traffic=None))
    loaded = with_paths_of_pairs(loaded, loaded.graph, pairs)

    if pairs:
        return loaded, "named pair(s)"
    if are_pairs_of_paths:
        return loaded, "pair(s) with paths"
    return loaded, "pairs of nodes" if labels_of(loaded.graph).traffic is None else "traffic demands"
