"""Which two columns of a table hold the links' ends."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from reljax._formats.cells import looks_numeric, word_of
from reljax._formats.errors import FormatError
from reljax._formats.names import FAILURE_KINDS, kind_of, simplified
from reljax._formats.source import Source
from reljax._formats.topology import is_topological

Table = Mapping[str, Sequence[str]]
Pair = tuple[int, int]

NOUN = "node|vertex|bus|site|endpoint|end|station|substation|router|junction|city"
_SURE = (
    "source target,source destination,source dest,source sink,src dst,src dest,src tgt,from to,"
    "origin destination,sender receiver,von nach,fbus tbus,init term,upstream downstream"
)
_LIKELY = "start end,tail head,u v"  # these may be times, or anything else
_NUMBERED = (("1", "2"), ("a", "b"), ("a", "z"), ("i", "j"), ("0", "1"))
_LINK = "link|edge|line|pipe|branch|circuit"
LINK_NAME = re.compile(f"({_LINK})?(name|id|label)|{_LINK}|uid")
_ROW_NUMBER = re.compile(r"|unnamed\d+|index|idx|no|nr|num|row|fid|gid|objectid|key|[lep]id|n|lfdnr")
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4}))([ T].*)?|\d\d?:\d\d(:\d\d)?")
_SAMPLE = 200


def _named_pairs(header: Sequence[str]) -> tuple[list[Pair], list[Pair]]:
    """The pairs of columns whose names surely mean a link's ends, and those whose names may."""
    names = [simplified(cell) for cell in header]
    bare = [re.sub(f"(?<=.)({NOUN})?(id|name|number|no)?$", "", name) for name in names]
    bare = [stem if stem in ("end", "start") else re.sub(f"^({NOUN})(id)?(?=.)", "", stem) for stem in bare]
    numbered = [stem if stem != name else "" for stem, name in zip(bare, names, strict=True)]

    def among(spelled: list[str], pairs: Sequence[Sequence[str]]) -> list[Pair]:
        found = ([[j for j, name in enumerate(spelled) if name == word] for word in pair] for pair in pairs)
        return [pair for first, second in found for pair in zip(first, second, strict=False)]

    sure, likely = ([pair.split() for pair in text.split(",")] for text in (_SURE, _LIKELY))
    surely = among(names, sure) + among(bare, sure) + among(numbered, [*likely, *_NUMBERED])
    return list(dict.fromkeys(surely)), among(names, likely)


def end_columns(header: Sequence[str]) -> Pair | None:
    """Columns whose names say that they hold a link's ends."""
    return next(itertools.chain(*_named_pairs(header)), None)


def _can_be_nodes(cells: Sequence[str]) -> bool:
    """Not dates, nor measurements."""
    sample = [cell for cell in cells[:_SAMPLE] if cell]
    is_measured = all(map(looks_numeric, sample)) and any(not word_of(cell).isdecimal() for cell in sample)
    return bool(sample) and not is_measured and not all(map(_DATE.fullmatch, sample))


def _overlap(columns: list[Sequence[str]], pair: Pair) -> float:
    """The share of the larger set of values that the two columns have in common."""
    a, b = (set(columns[j]) - {""} for j in pair)
    return len(a & b) / max(len(a), len(b), 1)


def _shape(columns: list[Sequence[str]], pair: Pair) -> list[int]:
    """Equal for two pairs of columns that give one network under different names."""
    index: dict[str, int] = {}
    return [index.setdefault(cell, len(index)) for j in pair for cell in columns[j]]


def _in_doubt(names: list[str], *pairs: Pair, advice: str = "") -> FormatError:
    choices = " or ".join(f"{names[a]!r} and {names[b]!r}" for a, b in pairs)
    return FormatError(
        f"the links' ends could be the columns {choices}; {advice}say which with --ends COLUMN COLUMN"
    )


def named_ends(table: Table, source: Source) -> Pair | None:
    """Those of the settings, or those whose names and values both suit."""
    names, columns = list(table), list(table.values())
    if source.settings.ends:
        first, second = (_position(names, wanted) for wanted in source.settings.ends)
        if first == second:
            raise FormatError("--ends names one column twice, but a link has two ends")
        return first, second
    for pairs in _named_pairs(names):
        pairs = [pair for pair in pairs if all(_can_be_nodes(columns[j]) for j in pair)]
        if len(pairs) > 1:
            pairs = [pair for pair in pairs if _overlap(columns, pair)] or pairs
            # Names that repeat make fewer nodes than the ids beside them.
            pairs.sort(key=lambda pair: simplified(names[pair[0]]).endswith("name"))
            others = (pair for pair in pairs[1:] if not simplified(names[pair[0]]).endswith("name"))
            if rival := next(
                (pair for pair in others if _shape(columns, pair) != _shape(columns, pairs[0])), None
            ):
                raise _in_doubt(names, pairs[0], rival)
        if pairs:
            return pairs[0]
    return None


def _position(names: list[str], wanted: str) -> int:
    found = [j for j, name in enumerate(names) if name == wanted]
    found = found or [j for j, name in enumerate(names) if simplified(name) == simplified(wanted)]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if len(found) != 1:
        raise FormatError(f"--ends names {wanted!r}, but the columns are {', '.join(map(repr, names))}")
    return found[0]


def choose_ends(table: Table, header: list[str] | None, source: Source) -> Pair:
    """By their names if those tell, else the first two columns that can be. In doubt, refuse."""
    names, columns = list(table), list(table.values())
    if (header or source.settings.ends) and (pair := named_ends(table, source)):
        return pair
    free = [
        j
        for j in range(len(names))
        if any(columns[j]) and not (header and _is_something_else(header[j], columns[j]))
    ]
    by_name = end_columns(header or ())
    if (
        by_name
        and (len(set(free) - set(by_name)) < 2 or _overlap(columns, by_name))
        and by_name in _named_pairs(names)[0]
    ):
        return by_name  # whatever their ids look like
    if len(free) < 2:
        return 0, 1
    if len(free) > 2 and len(columns[0]) > 2 and all(_is_mostly_bits(columns[j]) for j in free[:10]):
        raise FormatError(
            "this looks like a matrix, but is not square or not all numbers; mend it, or if it lists links, "
            "name their columns with --ends"
        )
    if len(free) > 2 and header:
        alike = [
            pair
            for pair in _differing_by_a_suffix(names, free)
            if all(_can_be_nodes(columns[j]) for j in pair)
        ]
        alike = [pair for pair in alike if _overlap(columns, pair)]
        if len(alike) == 1 and (
            alike[0] == (free[0], free[1])
            or not _overlap(columns, (free[0], free[1]))
            or alike[0][0] == free[1]
        ):
            free = list(alike[0])
    chosen = free[0], free[1]
    if len(free) > 2 and len(columns[0]) > 2:
        _refuse_rivals(names, columns, free, bool(header))
    if header and len(names) > 2 and len([j for j in range(len(names)) if not kind_of(names[j])]) > 2:
        source.notes.append(
            f"Columns {names[chosen[0]]!r} and {names[chosen[1]]!r} were read as the link ends. For others, "
            "pass --ends."
        )
    return chosen


def _is_mostly_bits(cells: Sequence[str]) -> bool:
    sample = [word_of(cell) for cell in cells[:_SAMPLE]]
    return sum(word in ("", "0", "1", "-1") for word in sample) >= max(len(sample) - 1, 3)


def _is_serial(cells: Sequence[str]) -> bool:
    return cells[0] in ("0", "1") and all(cell == str(i) for i, cell in enumerate(cells, int(cells[0])))


def _is_something_else(name: str, cells: Sequence[str]) -> bool:
    plain = simplified(name)
    if kind_of(name) in (*FAILURE_KINDS, "length") or LINK_NAME.fullmatch(plain):
        return True
    if _ROW_NUMBER.fullmatch(plain):
        return all(map(str.isdecimal, cells[:_SAMPLE])) and len(set(cells)) == len(cells)
    return is_topological(name, set(map(word_of, cells[:_SAMPLE]))) or all(
        map(_DATE.fullmatch, cells[:_SAMPLE])
    )


def _differing_by_a_suffix(names: list[str], free: list[int]) -> list[Pair]:
    """Such as v_id_1 and v_id_2."""
    index = {simplified(names[j]): j for j in free}
    return [
        (j, index[name[:-1] + second])
        for name, j in index.items()
        for first, second in _NUMBERED
        if name.endswith(first) and name[:-1] + second in index
    ]


def _refuse_rivals(names: list[str], columns: list[Sequence[str]], free: list[int], has_header: bool) -> None:
    """The ends of links share many values, as two columns that merely come first do not."""
    chosen, first = (free[0], free[1]), columns[free[0]]
    is_unique, shared = len(set(first)) == len(first), _overlap(columns, chosen)
    for pair in itertools.pairwise(free[1:12]):
        if not all(_can_be_nodes(columns[j]) for j in pair) or np.any(
            np.equal(*(np.array(columns[j][:_SAMPLE]) for j in pair))
        ):
            continue
        overlap, is_text = _overlap(columns, pair), not all(map(looks_numeric, columns[pair[1]][:_SAMPLE]))
        follows_ids = (
            is_unique
            and pair[0] == free[1]
            and overlap >= 1 / 3
            and (_is_serial(first) or shared < overlap / 2)
        )
        if follows_ids or (not shared and overlap and (is_text or is_unique)):
            raise _in_doubt(names, chosen, pair, advice="" if has_header else "add a header, or ")
