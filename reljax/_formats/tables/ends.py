"""Which two columns of a table hold the links' ends."""

import itertools
import operator
import re
from collections.abc import Iterable, Mapping, Sequence

from reljax._formats.attributes.cells import looks_numeric, word_of
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of, simplified
from reljax._formats.attributes.topology import is_topological
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._types import Value

Table = Mapping[str, Sequence[str]]
Pair = tuple[int, int]

NOUN = "node|vertex|bus|site|endpoint|end|station|substation|router|junction|city|device|pop"
_SURE = (
    "source target,source destination,source dest,source sink,src dst,src dest,src tgt,from to,"
    "origin destination,sender receiver,von nach,fbus tbus,init term,upstream downstream,fnode tnode"
)
_LIKELY = "start end,tail head,u v"  # these may be times, or anything else
_NUMBERED = "1 2,a b,a z,i j,0 1"
_PAIRED = "start stop,us ds,up down,inlet outlet,sending receiving,hv lv,parent child,f t,left right,near far"
_PAIRED += ",local remote"
_NO_NODE = re.compile(
    r"(port|interface|if|lat|lon|lng|long|latitude|longitude|x|y|date|time|year|km|kv)(id|name)?"
)
_LINK = "link|edge|line|pipe|branch|circuit"
LINK_NAME = re.compile(f"({_LINK})?(name|id|label)|{_LINK}|uid")
_ROW_NUMBER = re.compile(r"|unnamed\d+|index|idx|no|nr|num|row|fid|gid|objectid|key|[lep]id|n|lfdnr")
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4}))([ T].*)?|\d\d?:\d\d(:\d\d)?")
_SAMPLE = 200


def _split(*texts: str) -> list[list[str]]:
    return [pair.split() for text in texts for pair in text.split(",")]


def _named_pairs(header: Sequence[str]) -> tuple[list[Pair], list[Pair]]:
    """The pairs of columns whose names surely mean a link's ends, and those whose names may."""
    names = [simplified(cell) for cell in header]
    bare = [re.sub(f"(?<=.)({NOUN})?(id|name|number|no)?$", "", name) for name in names]
    bare = [stem if stem in ("end", "start") else re.sub(f"^({NOUN})(id)?(?=.)", "", stem) for stem in bare]
    numbered = [stem if stem != name else "" for stem, name in zip(bare, names, strict=True)]

    def among(spelled: list[str], *texts: str) -> list[Pair]:
        found = (
            [[j for j, name in enumerate(spelled) if name == word] for word in pair]
            for pair in _split(*texts)
        )
        return [pair for first, second in found for pair in zip(first, second, strict=False)]

    surely = among(names, _SURE) + among(bare, _SURE) + among(numbered, _LIKELY, _NUMBERED, _PAIRED)
    return list(dict.fromkeys(surely)), among(names, _LIKELY)


def _paired_names(header: Sequence[str]) -> list[Pair]:
    """Those that differ only in such a word, as v_id_1 and v_id_2 do, or From MH and To MH."""
    index, found = {simplified(name): j for j, name in enumerate(header)}, []
    for name, j in index.items():
        for first, second in _split(_SURE, _LIKELY, _NUMBERED, _PAIRED):
            after, before = name.removeprefix(first), name.removesuffix(first)
            for rest, other in ((after, second + after), (before, before + second)):
                if rest != name and other in index and not _NO_NODE.fullmatch(rest):
                    found.append((j, index[other]))
    return list(dict.fromkeys(found))


def end_columns(header: Sequence[str]) -> Pair | None:
    """Columns whose names say that they hold a link's ends."""
    return next(itertools.chain(*_named_pairs(header)), None)


def _can_be_nodes(cells: Sequence[str]) -> bool:
    """Not dates, nor measurements."""
    sample = [cell for cell in cells[:_SAMPLE] if cell]
    is_measured = _are_numbers(sample) and not all(word_of(cell).lstrip("-").isdecimal() for cell in sample)
    return bool(sample) and not is_measured and not all(map(_DATE.fullmatch, sample))


def _are_numbers(cells: Sequence[str]) -> bool:
    return all(map(looks_numeric, cells[:_SAMPLE]))


def _are_stretches(columns: list[Sequence[str]], pair: Pair) -> bool:
    """Whether each row begins where the one before it ends, as distances along a route do."""
    first, second = (columns[j][:_SAMPLE] for j in pair)
    return _are_numbers(first) and list(first[1:]) == list(second[:-1])


def _has_loops(columns: list[Sequence[str]], pair: Pair) -> bool:
    return any(map(operator.eq, *(columns[j][:_SAMPLE] for j in pair)))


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
    tiers = [
        [pair for pair in pairs if all(_can_be_nodes(columns[j]) for j in pair)]
        for pairs in _named_pairs(names)
    ]
    if sum(map(len, tiers)) > 1:  # the ends of links share values
        tiers = [[pair for pair in pairs if _overlap(columns, pair)] for pairs in tiers] + tiers
    return _agreeing(names, columns, next(filter(None, tiers), []))


def _agreeing(names: list[str], columns: list[Sequence[str]], pairs: list[Pair]) -> Pair | None:
    """The first, if all give one network. Ids come before names, which may repeat."""
    pairs = [pair for pair in pairs if not simplified(names[pair[0]]).endswith("name")] or pairs[:1]
    if rival := next(
        (pair for pair in pairs[1:] if _shape(columns, pair) != _shape(columns, pairs[0])), None
    ):
        raise _in_doubt(names, pairs[0], rival)
    return pairs[0] if pairs else None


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
    named = named_ends(table, source) if header or source.settings.ends else None
    is_usual = named and _overlap(columns, named) and not _are_stretches(columns, named)
    if named and (source.settings.ends or len(columns[0]) < 3 or is_usual):
        return named
    free = [
        j
        for j, name in enumerate(names)
        if any(columns[j]) and not _is_something_else(name, header and header[j], columns[j])
    ]
    if named:  # as in a star or a chain, or as years or km posts beside the true ends
        others = [j for j in free if j not in named and not _are_numbers(columns[j])]
        may_be_other = named in _named_pairs(names)[1] or all(_are_numbers(columns[j]) for j in named)
        rival = _rival(columns, itertools.pairwise(others)) if may_be_other else None
        if rival and _shape(columns, rival) != _shape(columns, named):
            raise _in_doubt(names, named, rival)
        return named
    by_name = end_columns(header or ())
    if by_name and by_name[0] in free and (len(free) < 4 or _overlap(columns, by_name)):
        return by_name  # whatever their ids look like
    if len(free) < 2:
        return by_name or (0, 1)
    if (
        len(free) > 2
        and len(columns[0]) > 2
        and all(_is_mostly_bits(columns[j]) for j in free[len(free) > 3 : 10])
    ):
        raise FormatError(
            "this looks like a matrix, but is no square one of numbers; mend it, or if it lists links, "
            "name their "
            "columns with --ends"
        )
    alike = [
        pair
        for pair in _paired_names(header or ())
        if all(j in free and _can_be_nodes(columns[j]) for j in pair)
    ]
    first_two = free[0], free[1]
    if _overlap(columns, first_two) and not _is_serial(columns[free[0]]):
        alike = [pair for pair in alike if pair == first_two]
    chosen = _agreeing(names, columns, [pair for pair in alike if _overlap(columns, pair)])
    if chosen is None and len(free) > 2 and len(columns[0]) > 2:
        _refuse_rivals(names, columns, free, bool(header))
    first, second = chosen or first_two
    if header and len([name for name in names if kind_of(name) not in (*FAILURE_KINDS, "length")]) > 2:
        source.notes.append(
            f"Columns {names[first]!r} and {names[second]!r} were read as the link ends. For others, "
            "pass --ends."
        )
    return first, second


def _is_mostly_bits(cells: Sequence[str]) -> bool:
    sample = [word_of(cell) for cell in cells[:_SAMPLE]]
    return sum(word in ("", "0", "1", "-1") for word in sample) >= max(len(sample) - 1, 3)


def _is_serial(cells: Sequence[str]) -> bool:
    return cells[0] in ("0", "1") and all(cell == str(i) for i, cell in enumerate(cells, int(cells[0])))


def _is_something_else(name: str, heading: Value, cells: Sequence[str]) -> bool:
    """`heading` is the cell of the header, if there is one."""
    if isinstance(heading, str):
        plain = simplified(heading)
        if (
            kind_of(heading) in (*FAILURE_KINDS, "length")
            or LINK_NAME.fullmatch(plain)
            or all(map(_DATE.fullmatch, cells[:_SAMPLE]))
        ):
            return True
        if _ROW_NUMBER.fullmatch(plain):
            return all(map(str.isdecimal, cells[:_SAMPLE])) and len(set(cells)) == len(cells)
    return is_topological(name, set(map(word_of, cells[:_SAMPLE])))


def _rival(columns: list[Sequence[str]], pairs: Iterable[Pair]) -> Pair | None:
    """The first pair that makes a likely network: its columns share values, but not within a row."""
    for pair in itertools.islice(pairs, 12):
        if (
            all(_can_be_nodes(columns[j]) for j in pair)
            and not _has_loops(columns, pair)
            and _overlap(columns, pair)
        ):
            return pair
    return None


def _refuse_rivals(names: list[str], columns: list[Sequence[str]], free: list[int], has_header: bool) -> None:
    """The ends of links share many values, as two columns that merely come first do not."""
    chosen, first, advice = (free[0], free[1]), columns[free[0]], "" if has_header else "add a header, or "
    is_unique, shared = len(set(first)) == len(first), _overlap(columns, chosen)
    if not shared and (rival := _rival(columns, [*itertools.pairwise(free[1:]), (free[0], free[2])])):
        is_plain = has_header or is_unique or not _are_numbers(columns[rival[1]])
        if is_plain and (rival[0] != free[0] or not _are_numbers(first)):
            raise _in_doubt(names, chosen, rival, advice=advice)
    if is_unique and (rival := _rival(columns, [(free[1], free[2])])):  # the first may number the rows
        overlap, is_serial = _overlap(columns, rival), _is_serial(first)
        if overlap >= 1 / 3 and (
            overlap > shared * (1 if is_serial else 2) or (is_serial and _has_loops(columns, chosen))
        ):
            raise _in_doubt(names, chosen, rival, advice=advice)
