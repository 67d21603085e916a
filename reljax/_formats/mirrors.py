"""Whether a network is directed, and which of its links a file lists once in each direction.

Two entries u-v and v-u are *mirrors* of each other. They may be one link that is listed from both ends, as in
a symmetric matrix or a map of streets. They may also be two parallel links, which fail one by one. The choice
matters: a link of probability p that is read as two has p squared. To *fold* a pair is to keep one entry.

A program that lists links from both ends does so for nearly all of them, while true parallel links are the
exception in a network. So pairs are folded if most links are in one. `a-b, b-a, b-c, c-b, c-d` has three
links, of which two are mirrored, and is folded. `a-b, b-a, b-c, c-d` is read as four links.

A reader that knows better says so in `Parsed.mirrors`, and the user's flags overrule both.
"""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes.limit_columns import record_fault
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source

# The two directions of one link may be measured a little apart. Entries whose lengths differ by more than
# this share of the longer are taken for two routes, and are no evidence that the file lists links twice.
_LENGTH_TOLERANCE = 0.2


def with_mirrors_folded(parsed: Parsed, source: Source, has_stated_probabilities: bool) -> Parsed:
    """The network with its direction settled, and one entry for each link that was listed both ways.

    If the two entries of a link disagree, that is an error where the file states probabilities. Where they
    were worked out from rates, they are dropped with a note, since the user may be about to give others.
    """
    settings = source.settings
    directed = _is_directed(parsed, source)
    two_way = parsed.two_way if parsed.two_way is not None and parsed.two_way.any() else None
    settled = replace(parsed, directed=directed, two_way=two_way if directed else None)

    # Opposed one-way arcs are never one link.
    if settings.keep_both_directions or (directed and two_way is None):
        return settled
    if parsed.mirrors == "never" and not settings.fold_both_directions:
        return settled
    may_fold = _is_no_loop(parsed)
    if two_way is not None:
        may_fold &= two_way
    pairs = _mirrored_pairs(parsed, may_fold)
    if not len(pairs):
        return settled

    # A directed file, such as OSMnx's, that marks a link as two-way and lists it both ways means one link.
    lists_both_arcs = parsed.directed and two_way is not None
    is_certain = settings.fold_both_directions or parsed.mirrors == "always" or lists_both_arcs
    if not is_certain and not _are_most_links_mirrored(parsed, pairs, may_fold):
        source.notes.append(
            f"{len(pairs):,} pair(s) of entries join two nodes in opposite directions, and were kept as "
            "parallel links. If each pair is one link, pass --fold-both-directions."
        )
        return settled

    differs = _differ_in_probability(parsed, pairs)
    if differs.any():
        if settled.two_way is not None:
            # In a directed network, two directions with their own probabilities can stay, as one-way arcs.
            is_arc = np.isin(np.arange(len(parsed.ends)), pairs[differs])
            settled = replace(settled, two_way=settled.two_way & ~is_arc)
            pairs = pairs[~differs]
        else:
            cause = _disagreement(parsed, link=pairs[np.argmax(differs), 0])
            if has_stated_probabilities:
                raise FormatError(cause)
            hint = f"The rates were not used: {cause}."
            source.notes.append(hint)
            settled = replace(settled, p_fail=None, per_year=None, hint=hint)
    return _folded(_with_capacities_compared(settled, pairs, source), pairs, source.notes)


def _with_capacities_compared(parsed: Parsed, pairs: np.ndarray, source: Source) -> Parsed:
    """A link carries one capacity either way, so it has none if its two entries disagree."""
    if parsed.capacity is None:
        return parsed
    p_fail = np.zeros(len(parsed.ends)) if parsed.p_fail is None else parsed.p_fail
    capacity = np.where(np.isnan(parsed.capacity), np.inf, parsed.capacity)
    # Parallel links that fail alike were paired in any order, so each side is sorted first.
    keys = np.vstack([capacity, p_fail, *np.sort(parsed.ends, axis=1).T])
    kept, dropped = (side[np.lexsort(keys[:, side])] for side in pairs.T)
    differs = capacity[kept] != capacity[dropped]
    if not differs.any():
        return parsed
    u, v = parsed.ends[kept[np.argmax(differs)]]
    cause = (
        f"links are listed in both directions, but {parsed.ids[u]!r} - {parsed.ids[v]!r} has two different "
        "capacities; pass --directed for arcs, or --keep-both-directions for parallel links"
    )
    record_fault("capacity", cause, source)
    return replace(parsed, capacity=None, origins=parsed.origins | {"capacity": ""})


def _is_directed(parsed: Parsed, source: Source) -> bool:
    """The user decides, or else the format, or else the marks on single links."""
    if source.settings.directed is not None:
        return source.settings.directed
    if parsed.directed:
        return True
    two_way = parsed.two_way
    if two_way is None or two_way.all():
        return False
    if not two_way.any() and _is_symmetric(parsed):
        return False
    source.notes.append(
        f"{np.count_nonzero(~two_way):,} link(s) are marked as one-way, so the network is directed. "
        "To ignore that, pass --no-directed."
    )
    return True


def _is_symmetric(parsed: Parsed) -> bool:
    """Whether every arc has an opposed one of the same probability, as if there were no directions."""
    is_no_loop = _is_no_loop(parsed)
    pairs = _mirrored_pairs(parsed, is_no_loop)
    if 2 * len(pairs) != is_no_loop.sum():
        return False
    return parsed.p_fail is None or not np.ptp(parsed.p_fail[pairs], axis=1).any()


def _is_no_loop(parsed: Parsed) -> np.ndarray:
    return parsed.ends[:, 0] != parsed.ends[:, 1]


def _mirrored_pairs(parsed: Parsed, among: np.ndarray) -> np.ndarray:
    """(pairs, 2) positions of entries that mirror each other, the earlier first.

    Only the entries of the (num_edges,) mask `among` count. Between two nodes, the k-th entry u-v is matched
    with the k-th entry v-u. Both are taken in order of probability, so that parallel links that are each
    listed twice find their own mirrors.
    """
    tails, heads = parsed.ends.T
    num_edges = len(tails)
    unordered_code = np.minimum(tails, heads) * len(parsed.ids) + np.maximum(tails, heads)
    # Numbering the pairs of nodes from 0 keeps the keys below within 64 bits.
    _, node_pair = np.unique(unordered_code, return_inverse=True)
    p_fail = np.zeros(num_edges) if parsed.p_fail is None else parsed.p_fail

    def ranked(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries of one direction, each with a key made of its pair of nodes and its k."""
        entries = np.flatnonzero(mask)
        entries = entries[np.lexsort((p_fail[entries], node_pair[entries]))]
        own_pair = node_pair[entries]
        rank = np.arange(len(entries)) - np.searchsorted(own_pair, own_pair)
        return entries, own_pair * num_edges + rank

    forward, forward_keys = ranked(among & (tails < heads))
    backward, backward_keys = ranked(among & (tails > heads))
    _, in_forward, in_backward = np.intersect1d(
        forward_keys, backward_keys, assume_unique=True, return_indices=True
    )
    return np.sort(np.column_stack([forward[in_forward], backward[in_backward]]), axis=1)


def _are_most_links_mirrored(parsed: Parsed, pairs: np.ndarray, may_fold: np.ndarray) -> bool:
    """Whether pairs of like length make up over half of the links that folding would leave."""
    num_links = np.count_nonzero(may_fold) - len(pairs)
    num_alike = len(pairs)
    if parsed.length_km is not None:
        lengths = parsed.length_km[pairs]
        # An unknown length is NaN, and so does not count as unlike.
        is_unlike = np.ptp(lengths, axis=1) > _LENGTH_TOLERANCE * lengths.max(axis=1)
        num_alike -= int(is_unlike.sum())
    return bool(2 * num_alike > num_links)


def _differ_in_probability(parsed: Parsed, pairs: np.ndarray) -> np.ndarray:
    """(pairs,) mask."""
    if parsed.p_fail is None:
        return np.zeros(len(pairs), bool)
    return np.ptp(parsed.p_fail[pairs], axis=1) > 0


def _disagreement(parsed: Parsed, link: int) -> str:
    u, v = parsed.ends[link]
    return (
        f"links are listed in both directions, but {parsed.ids[u]!r} - {parsed.ids[v]!r} has two different "
        "probabilities; pass --directed for arcs, or --keep-both-directions for parallel links"
    )


def _folded(parsed: Parsed, pairs: np.ndarray, notes: list[str]) -> Parsed:
    """Keep the earlier entry of each pair, in the shared risk groups of both."""
    if parsed.link_groups is not None:
        link_groups = list(parsed.link_groups)
        for earlier, later in pairs.tolist():
            link_groups[earlier] = [*link_groups[earlier], *link_groups[later]]
        parsed = replace(parsed, link_groups=link_groups)
    keep = np.ones(len(parsed.ends), bool)
    keep[pairs[:, 1]] = False
    notes.append(
        f"{len(pairs):,} link(s) are listed once in each direction, so {len(keep):,} entries were read as "
        f"{keep.sum():,} links. To keep both as parallel links, pass --keep-both-directions."
    )
    return parsed.with_links_where(keep)
