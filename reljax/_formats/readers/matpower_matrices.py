"""The rows of a matrix or a cell array that a MATPOWER case writes out, parsed as text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.readers.matpower_statements import Statements, column_of, scan_statements
from reljax._formats.source import MAX_MAGNITUDE

# Right after a value, an apostrophe transposes it and does not open a string.
_STRING = r"(?<![\w\])}.'])'(?:[^'\n]|'')*'" + r'|"[^"\n]*"'
# A block from %{ to %}, or the rest of a line, as after "...". Strings are matched too, since a % within one
# is no comment.
_COMMENT_OR_STRING = re.compile(
    rf"^[ \t]*%\{{[ \t]*$.*?(?:^[ \t]*%\}}[ \t]*$|\Z)|(?P<string>{_STRING})|[%#][^\n]*|(?<=\.\.\.)[^\n]+",
    re.M | re.S,
)
# A string in the code is this character, as often as the string is long.
_BLANKED = "\x01"
# PowerModels writes this before the names of a table's columns. MATPOWER's own cases have a plain comment.
_NAMES_MARK = "column_names%"


class MatrixRow(NamedTuple):
    matrix: str
    line: int
    words: list[str]

    def number(self, column: str) -> float:
        """The value in a column, or NaN if the row ends before it or it is no plain finite number."""
        try:
            value = float(self.words[column_of(self.matrix, column)])
        except (IndexError, ValueError):
            return np.nan
        return value if abs(value) < MAX_MAGNITUDE else np.nan

    def whole_number(self, column: str) -> int:
        """MATLAB has only floats, so a bus may be written as 1.0 or 1e3."""
        value = self.number(column)
        if not value.is_integer():
            word = self.words[column_of(self.matrix, column)]
            raise FormatError(f"expected a whole number, not {word!r:.40}", self.line)
        return int(value)


class CaseText:
    """A case, with its statements followed.

    Attributes
    ----------
    text : the file without its comments. Lines keep their numbers.
    code : the same with its strings blanked at their own length, so that an offset in one is so in the other.
    """

    def __init__(self, whole: str) -> None:
        self._lines = whole.split("\n")
        self.text = _COMMENT_OR_STRING.sub(_without_comment, whole)
        self.code = re.sub(_STRING, lambda string: _BLANKED * len(string[0]), self.text)
        self.statements: Statements = scan_statements(self.code)

    def rows(self, matrix: str, last_needed: str | None = None) -> Iterator[MatrixRow]:
        """Those of a matrix, which must reach the column `last_needed`. One that the case lacks has none."""
        table = self.statements.tables.get(matrix)
        if table is None:
            return
        if table.stop is None:
            cause = f"the {matrix} matrix that starts here is never closed; the file is cut short"
            raise FormatError(cause, table.line)

        body = self.code[table.start : table.stop]
        blanks = re.compile(f"{_BLANKED}+").finditer(self.code, table.start, table.stop)
        strings = (self.text[blank.start() : blank.end()] for blank in blanks)
        least_width = 0 if last_needed is None else column_of(matrix, last_needed) + 1
        width = None
        for line, row in _split_rows(body, table.line):
            words = row.replace(",", " ").split()
            if not words:
                continue
            if _BLANKED in row:
                words = [_with_strings(word, strings) for word in words]
            if width is None:
                width = max(len(words), least_width)
            if len(words) != width:
                raise FormatError(
                    f"this {matrix} row has {len(words)} numbers where {width} are needed", line
                )
            yield MatrixRow(matrix, line, words)

    def column_names(self, matrix: str, width: int) -> list[str] | None:
        """The words of the comment just above a matrix, if there is one for each of its columns."""
        line = self.statements.tables[matrix].line - 1
        while line > 0 and not self._lines[line - 1].strip():
            line -= 1
        above = self._lines[line - 1].strip() if line > 0 else ""
        comment = above.lstrip("% \t")
        names = comment.removeprefix(_NAMES_MARK).replace(",", " ").split()
        # After %% comes a title, such as "branch data", which may have as many words by chance.
        is_header = comment.startswith(_NAMES_MARK) or (above.startswith("%") and not above.startswith("%%"))
        return names if is_header and len(names) == width else None


def _without_comment(match: re.Match[str]) -> str:
    """A string stays. Of a comment only the line breaks do, so that lines keep their numbers."""
    return match["string"] or "\n" * match[0].count("\n")


def _split_rows(body: str, first_line: int) -> Iterator[tuple[int, str]]:
    """A row ends at a semicolon, or at the end of a line that is not continued by "..."."""
    unfinished = ""
    for line, whole in enumerate(body.split("\n"), first_line):
        content, continuation, _ = whole.partition("...")
        if not continuation:
            content += ";"
        *finished, unfinished = f"{unfinished} {content}".split(";")
        for row in finished:
            yield line, row


def _with_strings(word: str, strings: Iterator[str]) -> str:
    """A word in which each blanked string is replaced by the next of `strings`, without its quotes."""
    return re.sub(f"{_BLANKED}+", lambda _: next(strings)[1:-1].replace("''", "'"), word)
