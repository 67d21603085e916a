"""The pairs of column names that speak for a link's two ends, such as `from` and `to`.

Only the names count here. `ends` weighs them against the values in the columns.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from reljax._formats.attributes.names import meant

# The positions of two columns.
Pair = tuple[int, int]

NODE_NOUN = "node|vertex|bus|site|endpoint|end|station|substation|router|junction|city|device|pop"


def _word_pairs(text: str) -> list[list[str]]:
    return [pair.split() for pair in text.split(",")]


# These mean the ends, alone or with a noun: from and to, or from_bus and to_bus.
_SURE = _word_pairs(
    "source target, source destination, source dest, source sink, src dst, src dest, src tgt, from to, "
    "origin destination, sender receiver, von nach, fbus tbus, init term, upstream downstream, fnode tnode"
)
# These mean the ends with a noun. Alone they may also be times, or anything else.
_LIKELY = _word_pairs("start end, tail head, u v, sidea sideb, terminationa terminationb")
# These mean the ends only with a noun: bus0 and bus1, or Site A and Site Z.
_WITH_A_NOUN = _word_pairs(
    "1 2, a b, a z, i j, 0 1, start stop, us ds, up down, inlet outlet, sending receiving, hv lv, "
    "parent child, f t, left right, near far, local remote"
)
# What a link has one of at each end, but is not a node, as in from_port and to_port.
_NOT_A_NODE = re.compile(
    r"(port|interface|if|lat|lon|lng|long|latitude|longitude|x|y|date|time|year|km|kv|type|kind|class)(id|name)?"
)


class NamedPairs(NamedTuple):
    """The pairs of columns whose names surely mean a link's ends, and those whose names may."""

    sure: list[Pair]
    likely: list[Pair]


def named_pairs(header: Sequence[str]) -> NamedPairs:
    names = [meant(cell) for cell in header]
    stems = [_without_noun(name) for name in names]
    stems_of_nouns = [stem if stem != name else "" for stem, name in zip(stems, names, strict=True)]
    sure = [
        *_pairs_among(names, _SURE),
        *_pairs_among(stems, _SURE),
        *_pairs_among(stems_of_nouns, _LIKELY + _WITH_A_NOUN),
    ]
    return NamedPairs(sure=list(dict.fromkeys(sure)), likely=_pairs_among(names, _LIKELY))


def ends_by_name(header: Sequence[str]) -> Pair | None:
    """The pair of columns whose names speak most for a link's ends, if any do."""
    pairs = named_pairs(header)
    return next(iter(pairs.sure + pairs.likely), None)


def _without_noun(name: str) -> str:
    """Such as "from" for "frombusid", or "a" for "sitea"."""
    stem = re.sub(f"(?<=.)({NODE_NOUN})?(id|name|number|no)?$", "", name)
    # "end" is among the nouns, but in "endnode" it is the stem.
    if stem in ("end", "start"):
        return stem
    return re.sub(f"^({NODE_NOUN})(id)?(?=.)", "", stem)


def _pairs_among(names: list[str], word_pairs: list[list[str]]) -> list[Pair]:
    """Where a word names several columns, the k-th of the one goes with the k-th of the other."""
    pairs: list[Pair] = []
    for first_word, second_word in word_pairs:
        firsts = [j for j, name in enumerate(names) if name == first_word]
        seconds = [j for j, name in enumerate(names) if name == second_word]
        pairs += zip(firsts, seconds, strict=False)
    return pairs


def pairs_named_alike(header: Sequence[str]) -> list[Pair]:
    """The columns whose names differ only in a pair of these words, as v_id_1 and v_id_2 do.

    The rest of such a name is no known noun, so this is weaker evidence than `named_pairs`.
    """
    position_of = {meant(name): j for j, name in enumerate(header)}
    pairs = []
    for name, j in position_of.items():
        for first_word, second_word in _SURE + _LIKELY + _WITH_A_NOUN:
            # The word may lead the name, as in From MH, or close it.
            after = name.removeprefix(first_word)
            before = name.removesuffix(first_word)
            for rest, partner in ((after, second_word + after), (before, before + second_word)):
                if rest != name and partner in position_of and not _NOT_A_NODE.fullmatch(rest):
                    pairs.append((j, position_of[partner]))
    return list(dict.fromkeys(pairs))
