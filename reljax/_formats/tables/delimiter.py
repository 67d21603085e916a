"""Guess what parts the cells of a table in text: tabs, semicolons, bars, commas or spaces.

The true delimiter splits nearly every line into the same number of cells. So each candidate is scored by its
*agreement*, the share of lines that it splits into the commonest number of cells. The hard cases are those in
which two agree well. In `a;b;0,5` the comma is as steady as the semicolon, and in `New York,Los Angeles` the
space is as steady as the comma. So the candidates are also ranked: a comma can be a decimal mark or part of a
name, and a space is part of many names.
"""

import re
from collections import Counter
from collections.abc import Iterable

from reljax._formats.tables.end_names import ends_by_name

# As a delimiter, this stands for any run of spaces and tabs.
SPACES = " "
# The other delimiters. Of two that score alike, the earlier wins.
DELIMITERS = ("\t", ";", "|", ",")
COMMENT_MARKS = ("#", "%", "//")
# A whole cell in single quotes.
SINGLE_QUOTED = re.compile(r"(?:^|(?<=[,;\t|])) ?'[^'\n]*'(?=[,;\t|]|$)", re.M)

# The guess looks at this many lines, among which a title or a header weighs little.
SAMPLE_LINES = 200
# A pattern is steady if it holds on half of the lines. No more can be asked, since the other half may be a
# header above a single link.
_STEADY = 0.5
# The agreement of commas is divided by this. As it is just under 2, commas on every line lose to another
# delimiter on clearly more than half of the lines, but beat one on just half, as on one line of two.
_COMMA_HANDICAP = 1.9
# NetworkX writes every line in one form, so nearly all must have it. The rest allows for a stray title.
_NETWORKX_SHARE = 0.9

# As NetworkX writes an edge: `a b` or `(0, 1) (0, 2) {'p': 0.1, 'q': 2}`, whose commas part no cells.
_NETWORKX_LINE = re.compile(r"(\([^()]*\)|[^\s,;]+) (\([^()]*\)|[^\s,;]+)( \{.*\})?")
# Two nodes and then numbers, parted by spaces. In `a b 0,5` the comma is a decimal mark.
_SPACED_NUMBERS_LINE = re.compile(r"[^\s,]+\s+[^\s,]+(\s+\d+(,\d+)?([eE][+-]?\d+)?%?)+")
_DOUBLE_QUOTED = re.compile(r'"[^"]*"')


def guess_delimiter(lines: list[str]) -> str:
    """One of `DELIMITERS`, or `SPACES`."""
    sample = _sample(lines)
    if not sample:
        return SPACES
    unquoted = [SINGLE_QUOTED.sub("", _DOUBLE_QUOTED.sub("", line)) for line in sample]
    agreement = {mark: _agreement(line.count(mark) + 1 for line in unquoted) for mark in DELIMITERS}
    agreement[SPACES] = _agreement(len(line.split()) for line in sample)

    # Two layouts with spaces have steady commas too, and are known by their form.
    if _share_matching(_NETWORKX_LINE, sample) > _NETWORKX_SHARE:
        return SPACES
    if _share_matching(_SPACED_NUMBERS_LINE, sample) >= _STEADY and agreement["\t"] < _STEADY:
        return SPACES

    # A header that names the ends, above rows that all fit it, outweighs a mark that is part of some names.
    for mark in DELIMITERS:
        if agreement[mark] == 1 and ends_by_name(unquoted[0].split(mark)):
            return mark

    score = agreement | {",": agreement[","] / _COMMA_HANDICAP}
    best = max(DELIMITERS, key=score.__getitem__)
    if not agreement[best]:
        return SPACES
    # Tabs are white space too. If all white space does better, the columns are aligned with a mix of both.
    if best == "\t" and agreement[SPACES] > agreement[best]:
        return SPACES
    # Spaces are the last resort. They win only where the best of the others is unsteady, and does worse.
    if agreement[best] < _STEADY and agreement[best] < agreement[SPACES]:
        return SPACES
    return best


def _sample(lines: list[str]) -> list[str]:
    """The first lines that hold data, without any comment at their end."""
    sample = []
    for line in lines:
        has_content = bool(line.strip(' \t,;|"'))
        if has_content and not line.lstrip(' "').startswith(COMMENT_MARKS):
            content, _, _ = line.partition(" # ")
            sample.append(content.strip(" "))
            if len(sample) == SAMPLE_LINES:
                break
    return sample


def _agreement(widths: Iterable[int]) -> float:
    """The share of lines that have the commonest number of cells, among the numbers from 2 up."""
    lines_by_width = Counter(widths)
    agreeing = max((count for width, count in lines_by_width.items() if width > 1), default=0)
    return agreeing / lines_by_width.total()


def _share_matching(pattern: re.Pattern[str], lines: list[str]) -> float:
    return sum(bool(pattern.fullmatch(line)) for line in lines) / len(lines)
