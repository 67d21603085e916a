"""The input of reliability_tdzdd, a tool that computes reliability with the decision diagrams of TdZdd.

It is three files. NAME.dat has the two vertices of a link on each line, NAME_t.dat has the terminals, and
NAME_p.dat has each link's chance of being *up*, in the same order. The last two may be missing, and the
chances may also stand in a third column of the first. As in TdZdd, a repeat of an edge is left out.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed, arc_codes
from reljax._formats.readers.solver_inputs import (
    Word,
    rows_of_words,
    vertex_label,
    with_terminals,
    with_up_probabilities,
)
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import CellRows
from reljax._graph.convert import number_pairs


class CompanionFiles(NamedTuple):
    terminals: Path | None
    probabilities: Path | None


def companion_files(source: Source) -> CompanionFiles:
    """The files that the settings name, or else those that lie beside the file of edges."""

    def find(stated: str | os.PathLike[str] | None, ending: str) -> Path | None:
        if stated is not None:
            return Path(stated)
        beside = source.path.parent / f"{source.path.stem}{ending}{source.path.suffix}"
        return beside if beside.is_file() else None

    settings = source.settings
    return CompanionFiles(find(settings.terminal_file, "_t"), find(settings.probability_file, "_p"))


def read_tdzdd(source: Source) -> Parsed:
    rows = rows_of_words(source)
    width = len(rows.cells[0]) if rows.cells else 0
    for words, line in zip(rows.cells, rows.lines, strict=True):
        if len(words) != width or width not in (2, 3):
            raise FormatError(
                "expected the two vertices of an edge, and on every line or none its chance of being up", line
            )
    ids, ends = number_pairs([(vertex_label(u), vertex_label(v)) for u, v, *_ in rows.cells])
    parsed = _without_repeats(Parsed(ids, ends, mirrors="never"), source)

    files = companion_files(source)
    if files.terminals is not None:
        with in_file(files.terminals):
            terminal_rows = rows_of_words(Source(files.terminals, source.settings))
            parsed = with_terminals(parsed, _terminal_words(terminal_rows))
        source.notes.append(f"Terminals come from {files.terminals.name}.")

    if files.probabilities is not None:
        with in_file(files.probabilities):
            probabilities = _all_words(rows_of_words(Source(files.probabilities, source.settings)))
            parsed = _with_one_probability_each(parsed, probabilities, num_listed=len(rows.cells))
        source.notes.append(f"Up probabilities come from {files.probabilities.name}.")
    elif width == 3:
        with in_file(source.path):
            probabilities = [Word(row[2], line) for row, line in zip(rows.cells, rows.lines, strict=True)]
            parsed = _with_one_probability_each(parsed, probabilities, num_listed=len(rows.cells))
        source.notes.append("Up probabilities come from the third column.")
    return parsed


def _without_repeats(parsed: Parsed, source: Source) -> Parsed:
    """TdZdd keeps the first edge between two vertices, and its probabilities are for those that it keeps."""
    if source.settings.keep_both_directions or source.settings.directed:
        return parsed
    unordered = arc_codes(np.sort(parsed.ends, axis=1), len(parsed.ids))
    _, firsts = np.unique(unordered, return_index=True)
    num_repeats = len(parsed.ends) - len(firsts)
    if not num_repeats:
        return parsed
    source.notes.append(
        f"Left out {num_repeats:,} repeated edge(s), as TdZdd does. "
        "To keep them as parallel links, pass --keep-both-directions."
    )
    return parsed.with_links_at(np.sort(firsts))


def _all_words(rows: CellRows) -> list[Word]:
    return [Word(text, line) for row, line in zip(rows.cells, rows.lines, strict=True) for text in row]


def _terminal_words(rows: CellRows) -> list[Word]:
    if len(rows.cells) > 1:
        raise FormatError(
            "to TdZdd each line is a group of terminals that must stay apart from the others, "
            "which is another question; put them all on one line",
            rows.lines[1],
        )
    return _all_words(rows)


def _with_one_probability_each(parsed: Parsed, probabilities: list[Word], num_listed: int) -> Parsed:
    """`num_listed` is the number of edges before the repeats were left out."""
    if len(probabilities) != len(parsed.ends):
        cause = f"there are {len(probabilities)} probabilities for {len(parsed.ends)} edges"
        if len(probabilities) == num_listed:
            cause += "; if the repeats are parallel links, pass --keep-both-directions"
        raise FormatError(cause, probabilities[-1].line if probabilities else 1)
    return with_up_probabilities(parsed, probabilities)
