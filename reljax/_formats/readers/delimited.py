"""Edge lists, CSV and TSV: split text into rows of cells."""

import ast
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import BROKEN, decimal_marks, looks_numeric
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows, same_spelling
from reljax._formats.tables.ends import end_columns
from reljax._formats.tables.link_table import parse_table
from reljax._types import Value

_SAMPLE = 200
_COMMENT = ("#", "%", "//")
_SPACES = " "
_WORD = re.compile(r"""\s*(?:(#\s.*|#$)|"((?:[^"]|"")*)"(?!\S)|(\([^()]*\)(?!\S)|\S+))""")
_DECIMAL_COMMA = re.compile(r"[^\s,]+\s+[^\s,]+(\s+\d+(,\d+)?([eE][+-]?\d+)?%?)+")
_SINGLE_QUOTED = re.compile(r"(?:^|(?<=[,;\t|])) ?'[^'\n]*'(?=[,;\t|]|$)", re.M)
_DIRECTED = re.compile(
    r"#\s*Directed\b.*|%\s*asym\b.*|[#%]\s*(?i:directed\s*(graph|network|[:=]\s*(true|yes|1))?)"
)
_NETWORKX = re.compile(r"(\([^()]*\)|[^\s,;]+) (\([^()]*\)|[^\s,;]+)( \{.*\})?")


def read_delimited(source: Source) -> Parsed:
    text = same_spelling(source.text)
    rows, comments, delimiter = _rows(text)
    if delimiter == _SPACES and any(cells[-1].startswith("{") for cells in rows.cells[:_SAMPLE]):
        rows = _spread_attributes(rows)
    elif source.settings.header is not False:
        _header_from_comment(rows, comments, delimiter, lambda row: len(row) > 2 and bool(end_columns(row)))
    parsed = parse_table(rows, source)
    if delimiter == ";":
        _note_points(parsed, source.notes)
    # As SNAP and KONECT say it.
    says_directed = any(_DIRECTED.fullmatch(text) for line, text in comments.items() if line < rows.lines[-1])
    return replace(parsed, two_way=np.zeros(len(parsed.ends), bool)) if says_directed else parsed


def _note_points(parsed: Parsed, notes: list[str]) -> None:
    """Semicolons go with decimal commas, and so with points between thousands."""
    columns = parsed.link_columns
    if not decimal_marks(text for name in columns.cells for text in columns.sample(name)):
        cells = (
            text
            for name in columns.named("length", "uptime", "repair", "rate")
            for text in columns.sample(name)
        )
        if text := next((text for text in cells if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text)), None):
            notes.append(
                f"The point in {text} was read as a decimal one. If it parts thousands, take it out."
            )


def headed_rows(source: Source, is_header: Callable[[Sequence[str]], bool]) -> Rows:
    """A table of nodes or of groups always has a header, which settles the separator."""
    text, first = same_spelling(source.text), None
    for wanted in (None, *"\t;|,", _SPACES):
        try:
            rows, comments, delimiter = _rows(text, wanted)
        except FormatError:
            if wanted is None:
                raise
            continue
        _header_from_comment(rows, comments, delimiter, is_header)
        if any(map(is_header, rows.cells[:SEARCHED])):
            return rows
        first = first or rows
    return first or rows


def _rows(text: str, delimiter: str | None = None) -> tuple[Rows, dict[int, str], str]:
    """With the comments by line, and the separator."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0], delimiter = "", declared[1]
    delimiter = delimiter or _delimiter(lines)
    comments, rows = _take_comments(lines, delimiter), Rows([], [])
    for line, cells in _split(lines, delimiter, _quote(text, lines, delimiter)):
        rows.add(cells, line)
    if delimiter != _SPACES and " #" in text:
        _cut_trailing_comments(rows)
    return rows, comments, delimiter


def _quote(text: str, lines: list[str], delimiter: str) -> str:
    """Single quotes count only where they hold the separator, and so keep rows from outgrowing the first."""
    if delimiter == _SPACES or "'" not in text:
        return '"'
    if not any(delimiter in cell for cell in _SINGLE_QUOTED.findall(text)):
        return '"'

    def fits(quote: str) -> bool:
        with suppress(FormatError):
            widths = [len(cells) for _, cells in _split(lines, delimiter, quote) if len(cells) > 1]
            return max(widths, default=0) == next((width for width in widths if width > 2), 2)
        return False

    return "'" if not fits('"') and fits("'") else '"'


def _delimiter(lines: list[str]) -> str:
    sample = []
    for line in lines:
        if line.strip(' \t,;|"') and not line.lstrip(' "').startswith(_COMMENT):
            sample.append(line.partition(" # ")[0].strip(" "))
            if len(sample) == _SAMPLE:
                break
    if not sample:
        return _SPACES

    unquoted = [_SINGLE_QUOTED.sub("", re.sub(r'"[^"]*"', "", line)) for line in sample]

    def share(pattern: re.Pattern[str]) -> float:
        return sum(bool(pattern.fullmatch(line)) for line in sample) / len(sample)

    def agreement(delimiter: str) -> float:
        """The share of lines that split into the commonest number of cells, if that is two or more."""
        if delimiter == _SPACES:
            widths = Counter(len(line.split()) for line in sample)
        else:
            widths = Counter(line.count(delimiter) + 1 for line in unquoted)
        return max((count for width, count in widths.items() if width > 1), default=0) / len(sample)

    if share(_NETWORKX) > 0.9 or (share(_DECIMAL_COMMA) >= 0.5 and agreement("\t") < 0.5):
        return _SPACES
    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    # Commas can be decimal marks or parts of names, so they lose to any other steady separator.
    best = max(scores, key=lambda d: scores[d] if d != "," else scores[d] / 1.9)
    if best == "\t" and agreement(_SPACES) > scores[best]:
        return _SPACES
    return best if scores[best] >= min(0.5, agreement(_SPACES)) and scores[best] else _SPACES


def _take_comments(lines: list[str], delimiter: str) -> dict[int, str]:
    """Blank the comment lines and return them by line. A line that starts with a node such as #7 stays."""
    marked = {i: line.strip() for i, line in enumerate(lines) if line.lstrip().startswith(_COMMENT)}
    separator = None if delimiter == _SPACES else delimiter
    marked = {i: line for i, line in marked.items() if line.split(separator)[0].strip() not in BROKEN}
    suspects = {i: line.split(separator)[0].strip() for i, line in marked.items() if line[1:2].isalnum()}
    if suspects:
        second = {cell.strip(' "') for line in lines for cell in line.split(separator)[1:2]}
        if not second.isdisjoint(suspects.values()):
            marked = {i: line for i, line in marked.items() if i not in suspects}
    for i in marked:
        lines[i] = ""
    return {i + 1: line for i, line in marked.items()}


def _split(lines: list[str], delimiter: str, quote: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == _SPACES:
        for number, line in enumerate(lines, 1):
            plain = "#" not in line and '"' not in line and "(" not in line and "{" not in line
            yield number, line.split() if plain else _words(line, number)
        return
    padding = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)')
    reader = csv.reader(
        (padding.sub("", line) + "\n" if '" ' in line else line + "\n" for line in lines),
        delimiter=delimiter,
        quotechar=quote,
        skipinitialspace=True,
        strict=True,
    )
    start = 1
    try:
        for cells in reader:
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(
            f"a quote is not closed properly, or a cell is far too long ({error})", start
        ) from None


def _words(line: str, number: int) -> list[str]:
    line, brace, attributes = line.partition(" {")
    words: list[str] = []
    for found in _WORD.finditer(line):
        if found[1]:
            return words
        if found[3] and found[3].startswith('"'):
            raise FormatError("a quote is not closed", number)
        words.append(found[3] or found[2].replace('""', '"').strip())
    return [*words, "{" + attributes] if brace else words


def _cut_trailing_comments(rows: Rows) -> None:
    """Cut " # text" from a last cell if that leaves a number or a known cell. "Pump # 3" is a name."""
    known = {cell for row in rows.cells for cell in row}
    for row in rows.cells:
        value, mark, _ = row[-1].partition(" # ")
        if mark and (value.strip() in known or looks_numeric(value)):
            row[-1] = value.strip()


def _spread_attributes(rows: Rows) -> Rows:
    """Turn the dictionaries that `networkx.write_edgelist` appends into columns. They are never run."""
    attributes: list[Value] = []
    for cells, line in zip(rows.cells, rows.lines, strict=True):
        try:
            text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cells[2]) if len(cells) == 3 else ""
            attributes.append({} if text == "{}" else dict(ast.literal_eval(text[:10_000])))
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise FormatError("expected two nodes and a dictionary of plain values", line) from None
    names = list(dict.fromkeys(name for data in attributes for name in data))
    cells_ = [
        [*row[:2], *(str(data.get(n, "")) for n in names)]
        for row, data in zip(rows.cells, attributes, strict=True)
    ]
    return Rows([["from node", "to node", *map(str, names)], *cells_], [0, *rows.lines])


def _header_from_comment(
    rows: Rows, comments: dict[int, str], delimiter: str, is_header: Callable[[list[str]], bool]
) -> None:
    """Use a header such as "# source target p_fail" that stands just above the rows."""
    above = [line for line in comments if rows.cells and line < rows.lines[0]]
    if not above or is_header(rows.cells[0]):
        return
    text = comments[above[-1]].lstrip("#%/ ")
    cells = [cell.strip(' "') for cell in text.split(None if delimiter == _SPACES else delimiter)]
    if len(cells) == len(rows.cells[0]) and is_header(cells):
        rows.cells.insert(0, cells)
        rows.lines.insert(0, above[-1])
