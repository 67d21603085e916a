"""Which two columns of a table hold the links' ends.

Neither names nor order can be trusted alone. `start` and `end` may be years, and the first column may number
the rows. The values give a check: in a network most nodes are the first end of one link and the second end of
another, so the two columns *overlap*, while few links join a node to itself.

The choice goes by the first of these that applies:

1. The columns that the user names.
2. Columns whose names speak for the ends (see `end_names`), and whose values could be nodes.
3. Columns that are named alike, such as v_id_1 and v_id_2, and overlap.
4. The first two *free* columns, which are those that are not known to hold something else.

A *rival* is another pair that makes as likely a network. Where there is one, the file is refused.
"""

import itertools
import operator
import re
from collections.abc import Iterable, Mapping, Sequence

from reljax._formats.attributes.cells import looks_numeric, word_of
from reljax._formats.attributes.names import FAILURE_KINDS, foremost, is_stated, kind_of, meant, simplified
from reljax._formats.attributes.roles import map_flag
from reljax._formats.attributes.topology import is_topological
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.end_names import Pair, ends_by_name, named_pairs, pairs_named_alike

# The cells of each column, by its name, in the order of the file.
TextColumns = Mapping[str, Sequence[str]]

_LINK_NOUN = "link|edge|line|pipe|branch|circuit"
# The simplified name of a column that names the links themselves.
LINK_NAME = re.compile(f"({_LINK_NOUN})?(name|id|label)|{_LINK_NOUN}|uid")
# That of a column that may number the rows. It may be empty, as pandas leaves it.
_ROW_NUMBER = re.compile(r"|unnamed\d+|index|idx|no|nr|num|row|fid|gid|objectid|key|[lep]id|n|lfdnr")
_DATE_OR_TIME = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4}))([ T].*)?|\d\d?:\d\d(:\d\d)?"
)
# The simplified name of a column that sorts things into classes.
_CLASSIFYING = re.compile(r".*(type|kind|class|category|colou?r|vendor|material|medium|owner|tenant|status)")
_QUANTITY_KINDS = (*FAILURE_KINDS, "length")

# What a column holds is judged from this many rows, so that judging costs little in a large file.
_SAMPLE_ROWS = 200
# With fewer links than this, whether two columns overlap is a matter of chance, and so is no evidence.
_FEWEST_TELLING_ROWS = 3
# Rivals are sought among this many pairs. Ends stand early in a table, and each further pair of a table with
# many columns is one more chance to overlap by accident.
_MOST_RIVALS = 12
# Small whole numbers, such as weights, meet a few numbered nodes by accident. To be taken for ends in spite
# of the column before them, two columns must have this share of their values in common.
_LEAST_RIVAL_OVERLAP = 1 / 3
# A first column that does not count 1, 2, 3 is less plainly one of row numbers, so its rival must then
# overlap this many times as much as the first two columns do.
_RIVAL_MARGIN = 2
# This many columns of 0 and 1 show a matrix, however many more it has.
_MATRIX_SAMPLE_COLUMNS = 10


class _Evidence:
    """The columns of a table, and what their values say of whether they hold nodes."""

    def __init__(self, table: TextColumns) -> None:
        self.names = list(table)
        self.columns = list(table.values())

    @property
    def has_telling_rows(self) -> bool:
        return len(self.columns[0]) >= _FEWEST_TELLING_ROWS

    def sample(self, j: int) -> Sequence[str]:
        return self.columns[j][:_SAMPLE_ROWS]

    def is_numeric(self, j: int) -> bool:
        return all(map(looks_numeric, self.sample(j)))

    def is_unique(self, j: int) -> bool:
        return len(set(self.columns[j])) == len(self.columns[j])

    def is_constant(self, j: int) -> bool:
        """Whether several rows all have one value. As an end, that would be the hub of a star."""
        cells = self.columns[j]
        return len(cells) > 1 and cells[0] == cells[-1] and len(set(cells)) == 1

    def is_classifying(self, j: int) -> bool:
        return bool(_CLASSIFYING.fullmatch(simplified(self.names[j])))

    def is_serial(self, j: int) -> bool:
        """Whether it counts the rows, from 0 or from 1."""
        cells = self.columns[j]
        if cells[0] not in ("0", "1"):
            return False
        return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))

    def is_mostly_bits(self, j: int) -> bool:
        """Whether it could be a column of an adjacency or incidence matrix, with at most one damaged cell."""
        words = [word_of(cell) for cell in self.sample(j)]
        num_bits = sum(word in ("", "0", "1", "-1") for word in words)
        return num_bits >= max(len(words) - 1, _FEWEST_TELLING_ROWS)

    def could_be_nodes(self, pair: Pair) -> bool:
        """Whether neither column is empty, or holds dates, or measurements with fractions."""
        for j in pair:
            filled = [cell for cell in self.sample(j) if cell]
            if not filled or all(map(_DATE_OR_TIME.fullmatch, filled)):
                return False
            are_numbers = all(map(looks_numeric, filled))
            if are_numbers and not all(word_of(cell).lstrip("-").isdecimal() for cell in filled):
                return False
        return True

    def overlap(self, pair: Pair) -> float:
        """The share of the larger set of values that the two columns have in common."""
        first, second = (set(self.columns[j]) - {""} for j in pair)
        return len(first & second) / max(len(first), len(second), 1)

    def has_loops(self, pair: Pair) -> bool:
        first, second = pair
        return any(map(operator.eq, self.sample(first), self.sample(second)))

    def are_stretches(self, pair: Pair) -> bool:
        """Whether they are numbers, and each row begins where the last ended, as km along a route do."""
        first, second = pair
        return self.is_numeric(first) and list(self.sample(first)[1:]) == list(self.sample(second)[:-1])

    def give_one_network(self, pair: Pair, other: Pair) -> bool:
        """Whether two pairs differ only in what they call the nodes, as ids and names do."""
        return self._renumbered(pair) == self._renumbered(other)

    def _renumbered(self, pair: Pair) -> list[int]:
        numbers: dict[str, int] = {}
        return [numbers.setdefault(cell, len(numbers)) for j in pair for cell in self.columns[j]]

    def first_likely_network(self, pairs: Iterable[Pair]) -> Pair | None:
        """The first pair whose columns share values, but never within a row."""
        for pair in itertools.islice(pairs, _MOST_RIVALS):
            if self.could_be_nodes(pair) and not self.has_loops(pair) and self.overlap(pair) > 0:
                return pair
        return None

    def doubt(self, chosen: Pair, rival: Pair, advice: str = "") -> FormatError:
        choices = " or ".join(f"{self.names[a]!r} and {self.names[b]!r}" for a, b in (chosen, rival))
        flags = _ends_flags(*(self.names[j] for j in chosen))
        return FormatError(
            f"the links' ends could be the columns {choices}; {advice}say which with --ends COLUMN COLUMN, "
            f"or with such as {flags}"
        )


def choose_ends(table: TextColumns, header: list[str] | None, source: Source) -> Pair:
    """The columns of the ends, by the steps in the module's description."""
    evidence = _Evidence(table)
    if stated := users_ends(evidence.names, source):
        return stated
    named = _suitable_named_ends(evidence) if header else None
    if named is None:
        return _unnamed_ends(evidence, header, source.notes)
    _refuse_rival_of_named(evidence, header, named)
    return named


def named_ends(table: TextColumns, source: Source) -> Pair | None:
    """The ends by the first two steps alone, for a format that has another way to find them."""
    evidence = _Evidence(table)
    if stated := users_ends(evidence.names, source):
        return stated
    return _suitable_named_ends(evidence)


def users_ends(names: list[str], source: Source) -> Pair | None:
    """By --ends, or else by the roles "from" and "to"."""
    if source.settings.ends:
        return _stated_ends(names, source.settings.ends)
    names = source.column_map.applied_to_all(names, source.item)
    firsts = foremost(name for name in names if meant(name) == "from")
    seconds = foremost(name for name in names if meant(name) == "to")
    # One of the two may be called so already.
    if not any(map(is_stated, firsts + seconds)):
        return None
    if len(firsts) != 1 or len(seconds) != 1:
        raise FormatError(f"a link has two ends; give one column each role, with {_ends_flags('A', 'B')}")
    return names.index(firsts[0]), names.index(seconds[0])


def _ends_flags(first: str, second: str) -> str:
    return f"{map_flag(first, 'from')} {map_flag(second, 'to')}"


def _stated_ends(names: list[str], stated: Sequence[str]) -> Pair:
    first, second = (_position(names, wanted) for wanted in stated)
    if first == second:
        raise FormatError("--ends names one column twice, but a link has two ends")
    return first, second


def _position(names: list[str], wanted: str) -> int:
    """The column with this name exactly, or else roughly, or else with this number from 1."""
    if wanted in names:
        return names.index(wanted)
    matches = [j for j, name in enumerate(names) if simplified(name) == simplified(wanted)]
    if len(matches) == 1:
        return matches[0]
    if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise FormatError(f"--ends names {wanted!r}, but the columns are {', '.join(map(repr, names))}")


def _suitable_named_ends(evidence: _Evidence) -> Pair | None:
    """The pair whose names and values both suit."""
    by_name = named_pairs(evidence.names)
    sure = [pair for pair in by_name.sure if evidence.could_be_nodes(pair)]
    likely = [pair for pair in by_name.likely if evidence.could_be_nodes(pair)]
    # Where there is a choice, values that overlap count for more than surer names.
    if len(sure) + len(likely) > 1:
        for pairs in (sure, likely):
            if overlapping := [pair for pair in pairs if evidence.overlap(pair) > 0]:
                return _agreed(evidence, overlapping)
    return _agreed(evidence, sure or likely)


def _agreed(evidence: _Evidence, pairs: list[Pair]) -> Pair | None:
    """The first of some pairs with equal claims, which must all give one network."""
    if not pairs:
        return None
    # Names may repeat where ids do not, so they give way to ids and need not agree with them.
    of_ids = [pair for pair in pairs if not simplified(evidence.names[pair[0]]).endswith("name")]
    if not of_ids:
        return pairs[0]
    chosen, *others = of_ids
    for other in others:
        if not evidence.give_one_network(chosen, other):
            raise evidence.doubt(chosen, other)
    return chosen


def _refuse_rival_of_named(evidence: _Evidence, header: list[str] | None, named: Pair) -> None:
    """Look again at named ends that do not overlap, or that run on from row to row.

    They may be a true star or chain. They may also be years or km posts, beside the true ends.
    """
    looks_like_a_network = evidence.overlap(named) > 0 and not evidence.are_stretches(named)
    if looks_like_a_network or not evidence.has_telling_rows:
        return
    has_weak_names = named in named_pairs(evidence.names).likely
    if not has_weak_names and not all(map(evidence.is_numeric, named)):
        return
    # Only columns of text can outweigh the names, since numbers often overlap by accident.
    of_text = [j for j in _free_columns(evidence, header) if j not in named and not evidence.is_numeric(j)]
    rival = evidence.first_likely_network(itertools.pairwise(of_text))
    if rival and not evidence.give_one_network(named, rival):
        raise evidence.doubt(named, rival)


def _unnamed_ends(evidence: _Evidence, header: list[str] | None, notes: list[str]) -> Pair:
    """The ends of a table in which no pair has both the names and the values for it."""
    free = _free_columns(evidence, header)
    # The names may be right after all, for nodes with ids such as 1.1 that look like measurements. They are
    # trusted if the columns overlap, or if there are no two other columns that the ends could be.
    by_name = ends_by_name(header or ())
    if by_name and by_name[0] in free and (len(free) < 4 or evidence.overlap(by_name) > 0):
        return by_name
    if len(free) < 2:
        return by_name or _first_two_columns(evidence)

    has_a_choice = len(free) > 2 and evidence.has_telling_rows
    if has_a_choice:
        _refuse_damaged_matrix(evidence, free)
    chosen = _ends_named_alike(evidence, header, free)
    if chosen is None:
        if has_a_choice:
            _refuse_rival_of_first_two(evidence, free, has_header=bool(header))
        chosen = free[0], free[1]

    unexplained = [name for name in evidence.names if kind_of(name) not in _QUANTITY_KINDS]
    if header and len(unexplained) > 2:
        first, second = (evidence.names[j] for j in chosen)
        notes.append(
            f"Columns {first!r} and {second!r} were read as the link ends. For others, pass --ends, or "
            f"{_ends_flags('A', 'B')}."
        )
    return chosen


def _first_two_columns(evidence: _Evidence) -> Pair:
    """The last resort, unless one of them plainly holds no nodes."""
    for j in (0, 1):
        if evidence.is_classifying(j) and evidence.is_constant(j):
            raise FormatError(
                f"{evidence.names[j]!r} is the same in every row, and no two other columns can be the ends; "
                f"name them with --ends COLUMN COLUMN, or with such as {_ends_flags('A', 'B')}"
            )
    return 0, 1


def _free_columns(evidence: _Evidence, header: list[str] | None) -> list[int]:
    """The columns that are not empty, and not known to hold something other than nodes."""
    free = []
    for j, column in enumerate(evidence.columns):
        heading = header[j] if header else None
        if any(column) and not _holds_something_else(evidence, j, heading):
            free.append(j)
    return free


def _holds_something_else(evidence: _Evidence, j: int, heading: str | None) -> bool:
    sample = evidence.sample(j)
    if is_stated(evidence.names[j]):
        return True
    if heading is not None:
        if kind_of(heading) in _QUANTITY_KINDS or LINK_NAME.fullmatch(simplified(heading)):
            return True
        if all(map(_DATE_OR_TIME.fullmatch, sample)):
            return True
        if evidence.is_classifying(j) and evidence.is_constant(j):
            return True
        if _ROW_NUMBER.fullmatch(simplified(heading)):
            return all(map(str.isdecimal, sample)) and evidence.is_unique(j)
    return is_topological(evidence.names[j], set(map(word_of, sample)))


def _refuse_damaged_matrix(evidence: _Evidence, free: list[int]) -> None:
    """A matrix that has lost a row would otherwise be read as links between the nodes 0 and 1."""
    # The first column may hold labels. It is passed over if that leaves three, since two may be flags.
    first = 1 if len(free) > 3 else 0
    if all(map(evidence.is_mostly_bits, free[first:_MATRIX_SAMPLE_COLUMNS])):
        raise FormatError(
            "this looks like a matrix, but is no square one of numbers; "
            "mend it, or if it lists links, name their columns with --ends"
        )


def _ends_named_alike(evidence: _Evidence, header: list[str] | None, free: list[int]) -> Pair | None:
    pairs = [
        (first, second)
        for first, second in pairs_named_alike(header or ())
        if first in free and second in free and evidence.could_be_nodes((first, second))
    ]
    # Names that are merely alike do not outweigh first columns that make a network themselves.
    first_two = free[0], free[1]
    if evidence.overlap(first_two) > 0 and not evidence.is_serial(free[0]):
        pairs = [pair for pair in pairs if pair == first_two]
    return _agreed(evidence, [pair for pair in pairs if evidence.overlap(pair) > 0])


def _refuse_rival_of_first_two(evidence: _Evidence, free: list[int], has_header: bool) -> None:
    """The first two free columns have no claim but their place, so better values elsewhere raise a doubt."""
    first, second, third = free[:3]
    chosen = first, second
    own_overlap = evidence.overlap(chosen)
    is_first_unique = evidence.is_unique(first)
    advice = "" if has_header else "add a header, or "

    # If the first two share no value, the ends may come later, or stand on either side of the second.
    if own_overlap == 0:
        rival = evidence.first_likely_network([*itertools.pairwise(free[1:]), (first, third)])
        if rival:
            # Whole weights meet numbered nodes by accident, as in a bare list "u v weight" of a star. Neither
            # way for that to happen is a reason for doubt.
            may_end_in_weights = not has_header and not is_first_unique and evidence.is_numeric(rival[1])
            pairs_numbers_across = rival[0] == first and evidence.is_numeric(first)
            if not may_end_in_weights and not pairs_numbers_across:
                raise evidence.doubt(chosen, rival, advice)

    # A constant or a class is hardly an end. Each end may have several columns, so the two can be far apart.
    if own_overlap == 0 and any(evidence.is_constant(j) or evidence.is_classifying(j) for j in chosen):
        of_text = [j for j in free if not evidence.is_constant(j) and not evidence.is_numeric(j)]
        if rival := evidence.first_likely_network(itertools.combinations(of_text, 2)):
            raise evidence.doubt(chosen, rival, advice)

    # A first column with no repeats may number the links, and then overlaps numbered nodes by accident.
    rival = evidence.first_likely_network([(second, third)]) if is_first_unique else None
    if rival and evidence.overlap(rival) >= _LEAST_RIVAL_OVERLAP:
        if evidence.is_serial(first):
            is_better = evidence.overlap(rival) > own_overlap or evidence.has_loops(chosen)
        else:
            is_better = evidence.overlap(rival) > _RIVAL_MARGIN * own_overlap
        if is_better:
            raise evidence.doubt(chosen, rival, advice)
